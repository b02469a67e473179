"""The methods that solve a convex problem, against general solvers working on the rows."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from ivmodels.models.anchor_regression import AnchorRegression as PeerAnchor
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet, LinearRegression, Ridge

from igr import IGRWarning, InputError, Moments
from igr.baselines import (
    DRIG,
    AnchorRegression,
    CausalDantzig,
    IndefiniteError,
    InfeasibleError,
    Maximin,
    MethodError,
    PooledRegression,
    dantzig,
)
from igr.baselines.dantzig import dantzig_path
from igr.baselines.pooled import ridge_path

CENTERS = ["pooled", "environment", "none"]


def solved(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(solver="CLARABEL")
    return problem


def risks(parts, beta, constant=0.0):
    return [cp.sum_squares(y - X @ beta - constant) / len(y) for X, y in parts]


@pytest.mark.parametrize(
    ("alpha", "ridge", "peer"),
    [(0, 0, LinearRegression()), (0, 0.5, Ridge(0.5 * 480)), (0.1, 0.3, ElasticNet(0.4, l1_ratio=0.25, tol=1e-12))],
)
def test_pooled_regression_equals_scikit_learn(shifted, alpha, ridge, peer):
    X, y, env = shifted()
    ours = PooledRegression(alpha, ridge, standardize=False, env_weights="size").fit(X, y, env=env)
    assert_allclose(ours.predict(X), peer.fit(X, y).predict(X), atol=1e-8)


def test_the_ridge_refit_uses_only_each_target_s_selection(shifted):
    X, y, env = shifted()
    Y, masks = np.column_stack([y, X[:, 0] + y, y**2]), np.array([[1, 0, 1, 0, 0], [0, 1, 1, 1, 0], [0] * 5], bool)
    problem = Moments.from_data(X, Y, env).standardized(scale=False, env_weights="size")
    beta = ridge_path(problem, [0.0, 0.2], masks).beta
    for target in range(2):
        assert_allclose(beta[1, target, masks[target]], Ridge(0.2 * 480).fit(X[:, masks[target]], Y[:, target]).coef_)
    assert not beta[:, ~masks].any()


@pytest.mark.parametrize("gamma", [0.1, 1.0, 3.0, 100.0])
def test_anchor_regression_equals_ivmodels(shifted, gamma):
    X, y, env = shifted()
    peer = PeerAnchor(gamma=gamma).fit(X, y, Z=np.eye(3)[env][:, 1:])
    ours = AnchorRegression(gamma).fit(X, y, env=env)
    assert_allclose(ours.coef_, peer.coef_, rtol=1e-7)
    assert_allclose(ours.intercept_, peer.intercept_, rtol=1e-7)


@pytest.mark.parametrize("center", CENTERS)
def test_sparse_anchor_regression_minimises_its_objective(shifted, scaled, center):
    X, y, env = shifted()
    (parts, predict), beta = scaled(X, y, env, center, by_size=True), cp.Variable(5)
    loss = sum(cp.sum_squares(b - A @ beta) + 4 * len(b) * cp.square(cp.mean(b - A @ beta)) for A, b in parts)
    solved(loss / len(y) / 2 + 0.08 * cp.norm1(beta))
    model = AnchorRegression(5.0, 0.08, center=center).fit(X, y, env=env)
    assert_allclose(model.predict(X), predict(beta.value), atol=1e-4)
    assert 0 < np.count_nonzero(model.coef_) < 5


@pytest.mark.parametrize("center", CENTERS)
@pytest.mark.parametrize("gamma", [0.0, 0.6, 1.4])
def test_drig_minimises_its_objective(shifted, scaled, center, gamma):
    X, y, env = shifted()
    (parts, predict), beta, constant = scaled(X, y, env, center), cp.Variable(5), cp.Variable()
    shares = gamma / 3 + (1 - gamma) * np.eye(3)[1]
    loss = sum(float(share) * risk for share, risk in zip(shares, risks(parts, beta, constant), strict=True))
    solved(loss / 2 + 0.03 * cp.norm1(beta), [] if center == "pooled" else [constant == 0])
    model = DRIG(gamma, 0.03, reference=1, center=center).fit(X, y, env=env)
    assert_allclose(model.predict(X), predict(beta.value, constant.value), atol=1e-4)


def test_drig_finds_the_causes_despite_confounding_as_gamma_grows():
    confounded, beta = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([1.0, 0.0])
    sigmas = [confounded, confounded + np.diag([1.0, 2.0])]
    moments = Moments.from_covariances(sigmas, [sigma @ beta + [0.4, 0.6] for sigma in sigmas])
    assert_allclose(DRIG(1e7).fit_moments(moments).coef_, beta, atol=1e-6)
    assert_allclose(CausalDantzig().fit_moments(moments).coef_, beta, atol=1e-12)


def test_an_indefinite_drig_problem_is_named_and_its_saddle_given_only_on_request():
    moments = Moments.from_covariances([np.diag([3.0, 1.0]), np.eye(2)], [[1.0, 1.0], [2.0, 1.0]])
    assert_allclose(DRIG(2.9).fit_moments(moments).coef_, [2.45 / 0.1, 1.0])
    with pytest.raises(IndefiniteError, match=r'indefinite at gamma = 4.*reference environment "0".*up to 2\.'):
        DRIG(4.0).fit_moments(moments)
    with pytest.warns(IGRWarning, match="saddle"):
        assert_allclose(DRIG(4.0, indefinite="stationary").fit_moments(moments).coef_, [-3.0, 1.0])
    with pytest.raises(IndefiniteError):
        DRIG(4.0, 0.1, indefinite="stationary").fit_moments(moments)
    with pytest.raises(InputError, match='reference "north" is not one'):
        DRIG(reference="north").fit_moments(moments)


def dantzig_gaps(parts, beta):
    gradients = [X.T @ (y - X @ beta) / len(y) for X, y in parts]
    rests = [sum(g for g in gradients if g is not own) / (len(parts) - 1) for own in gradients]
    return cp.norm_inf(cp.hstack([own - rest for own, rest in zip(gradients, rests, strict=True)]))


@pytest.mark.parametrize("center", CENTERS)
@pytest.mark.parametrize("sizes", [(120, 200), (120, 200, 160, 90), (9, 9)])
def test_the_dantzig_path_equals_separate_linear_programmes(shifted, scaled, sizes, center):
    X, y, env = shifted(d=20, sizes=sizes)
    (parts, _), beta, lams = scaled(X, y, env, center), cp.Variable(20), [0.3, 0.0, 9.0, 0.1, 0.02]
    path = dantzig_path(Moments.from_data(X, y, env).standardized(center), lams)
    for at, lam in enumerate(lams):
        peer = solved(cp.norm1(beta), [dantzig_gaps(parts, beta) <= lam + 1e-9])
        assert (at in path.failures) == peer.status.startswith("infeasible")
        if at not in path.failures:
            assert np.abs(path.beta[at]).sum() == pytest.approx(peer.value, rel=1e-4, abs=1e-6)
            assert dantzig_gaps(parts, path.beta[at, 0]).value <= lam + 1e-6
    assert bool(path.failures) == (len(sizes) > 2)


def test_an_infeasible_lambda_names_the_smallest_feasible_one_which_the_plain_estimator_uses(shifted, scaled):
    X, y, env = shifted()
    (parts, predict), beta = scaled(X, y, env), cp.Variable(5)
    smallest = solved(dantzig_gaps(parts, beta)).value
    plain = CausalDantzig().fit(X, y, env=env)
    assert plain.lam_ == pytest.approx(smallest, rel=1e-5)
    assert_allclose(plain.predict(X), predict(beta.value), atol=1e-3)
    with pytest.raises(InfeasibleError, match="infeasible") as raised:
        CausalDantzig(0.99 * smallest).fit(X, y, env=env)
    assert float(str(raised.value).split("above ")[1].split(",")[0]) == pytest.approx(smallest, rel=1e-4)


@pytest.mark.filterwarnings("ignore::igr.IGRWarning")
@pytest.mark.parametrize(("decided", "failure"), [(1, MethodError), (2, InfeasibleError)])
def test_a_programme_that_the_solver_cannot_decide_costs_only_the_smaller_lambdas(
    shifted, monkeypatch, decided, failure
):
    """HiGHS gives up on some large programmes, and rounding decides which. So it is made to here."""
    problem, descend = Moments.from_data(*shifted()).standardized(), dantzig._descend
    lams = CausalDantzig().fit(*shifted()).lam_ * np.array([1.2, 1.1, 0.5])
    whole = dantzig_path(problem, lams)

    def giving_up(*arguments):
        yield from islice(descend(*arguments), decided)
        raise MethodError("not solved")

    monkeypatch.setattr(dantzig, "_descend", giving_up)
    path = dantzig_path(problem, lams)
    assert whole.beta[:decided].any() and np.array_equal(path.beta[:decided], whole.beta[:decided])
    assert {at: type(error) for at, error in path.failures.items()} == dict.fromkeys(range(decided, 3), failure)


def test_the_causal_dantzig_needs_two_environments(shifted):
    with pytest.raises(MethodError, match="at least two"):
        CausalDantzig().fit(*shifted()[:2])


@pytest.mark.parametrize("sizes", [(120, 200), (60,) * 9])
def test_maximin_equals_a_quadratic_programme(shifted, scaled, sizes):
    X, y, env = shifted(d=4, sizes=sizes)
    (parts, predict), shares = scaled(X, y, env), cp.Variable(len(sizes), nonneg=True)
    fits = np.array([LinearRegression().fit(*part).coef_ for part in parts])
    solved(sum(cp.sum_squares(A @ fits.T @ shares) / len(A) for A, _ in parts), [cp.sum(shares) == 1])
    model = Maximin().fit(X, y, env=env)
    assert_allclose(model.predict(X), predict(shares.value @ fits), atol=1e-3)
    assert_allclose(model.mixture_, shares.value, atol=1e-3)


def test_maximin_is_zero_when_the_environments_share_no_effect():
    model = Maximin().fit_moments(Moments.from_covariances([[[1.0]], [[1.0]]], [[1.0], [-3.0]]))
    assert_allclose([*model.coef_, *model.mixture_], [0.0, 0.75, 0.25], atol=1e-9)
