import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

from igr import IGR, InputError, Moments, igr_path, prediction_variation
from igr.theory import population_moments, three_variable_example

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def violation(problem, weights, gammas, alphas, path):
    """How far the optimality conditions are from holding."""
    penalty = np.multiply.outer(gammas, weights)[:, None] + np.asarray(alphas)[:, None]
    gradient = problem.products[0] - path @ problem.gram
    return np.where(path == 0, np.abs(gradient) - penalty, np.abs(gradient - penalty * np.sign(path))).max()


def test_the_papers_example():
    moments = population_moments(three_variable_example())
    path = igr_path(moments, prediction_variation(moments, 1).weights, [0, 0.4, 0.57, 2, 3.5, 50], [0])
    expected = [
        [0.428091, 0.749832, 0.293471],
        [0.526991, 0.744447, 0.084541],
        [0.568211, 0.740211, 0],
        [0.778947, 0.378947, 0],
        [1, 0, 0],
        [1, 0, 0],
    ]
    np.testing.assert_allclose(path[:, 0], expected, atol=1e-6)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    d=st.integers(1, 30),
    rows=st.sampled_from([4, 40]),
    ridge=st.sampled_from([0.0, 0.0, 0.3]),
    always=st.booleans(),
    standardize=st.booleans(),
)
def test_solutions_equal_cvxpys(seed, d, rows, ridge, always, standardize):
    X, y, env = reference.random_rows(seed, d, 2, rows)
    rng = np.random.default_rng(seed)
    weights = rng.exponential(0.1, d) * (rng.random(d) > 0.15)
    gammas, alphas = rng.permutation([0, 0.02, 0.5, 4]), rng.permutation([0, 0.001, 0.1])
    problem = Moments.from_data(X, y, env).standardized(scale=standardize)
    path = igr_path(problem, weights, gammas, alphas, ridge=ridge, always=[0] if always else None)
    Xs, ys, mass, *_ = reference.prepare(X, y, env, standardize=standardize)
    penalised = np.arange(d) >= always
    for g, a in rng.integers((4, 3), size=(3, 2)):
        penalty, ridges = (gammas[g] * weights + alphas[a]) * penalised, ridge * penalised
        expected = reference.convex_solution(Xs, ys, mass, penalty, ridges)
        terms = Xs.T @ (mass[:, None] * Xs), Xs.T @ (mass * ys), penalty, ridges
        assert reference.objective(*terms, path[g, a]) <= reference.objective(*terms, expected) + 1e-10
        np.testing.assert_allclose(Xs @ path[g, a], Xs @ expected, atol=1e-4)
        if rows > d:
            np.testing.assert_allclose(path[g, a], expected, atol=1e-4)


@settings(max_examples=30)
@given(seed=st.integers(0, 10_000), shape=st.sampled_from([(60, 20), (199, 60), (700, 25)]), ties=st.booleans())
def test_optimality_with_more_features_than_rows(seed, shape, ties):
    X, y, env = reference.random_rows(seed, shape[0], 2, shape[1])
    rng = np.random.default_rng(seed)
    weights = rng.exponential(0.05, shape[0]) * (rng.random(shape[0]) > 0.03)
    if ties:
        X = (X > 0).astype(float)
        X[:, :10], X[:, 10], weights[:] = X[:, 20:30], X[:, 11] + X[:, 12], 0.1
    problem = Moments.from_data(X, y, env).standardized()
    gammas, alphas = np.append(0, 4.0 ** np.arange(-6, 2)), [0, 1e-6, 0.01]
    assert violation(problem, weights, gammas, alphas, igr_path(problem, weights, gammas, alphas)) < 1e-8


@pytest.mark.parametrize("closeness", [1e-3, 1e-5, 1e-6, 1e-7, 1e-9])
def test_nearly_collinear_features_converge(closeness):
    X, y, env = reference.random_rows(0, 12)
    X[:, 6:] = X[:, :6] + closeness * X[:, 6:]
    problem, grid = Moments.from_data(X, y, env).standardized(), [0, 1e-8, 1e-4, 0.1]
    assert violation(problem, np.ones(12), grid, [0], igr_path(problem, np.ones(12), grid, [0])) < 1e-6


@pytest.mark.parametrize("d", [8, 60])
def test_no_penalty_gives_the_least_squares_solution_of_least_norm(d):
    X, y, env = reference.random_rows(0, d, 2, 10)
    X[:, 1] = 3 * X[:, 0]
    Xs, ys, mass, *_ = reference.prepare(X, y, env)
    expected = np.linalg.lstsq(Xs * np.sqrt(mass)[:, None], ys * np.sqrt(mass), rcond=1e-9)[0]
    path = igr_path(Moments.from_data(X, y, env).standardized(), np.ones(d), [0, 0.1], [0])
    np.testing.assert_allclose(path[0, 0], expected, atol=1e-9)


def test_an_infinite_weight_excludes_a_feature_even_at_zero():
    X, y, env = reference.random_rows(0, 4)
    path = igr_path(Moments.from_data(X, y, env), [0.1, np.inf, 0, 0.2], [0, 1], [0, 0.1])
    without = igr_path(Moments.from_data(X[:, [0, 2, 3]], y, env), [0.1, 0, 0.2], [0, 1], [0, 0.1])
    np.testing.assert_allclose(path, np.insert(without, 1, 0, axis=2), atol=1e-12)


@pytest.mark.parametrize("targets", [None, 3])
def test_moments_give_the_estimators_coefficients(targets):
    X, y, env = reference.random_rows(0, targets=targets)
    moments = Moments.from_data(X * 100, y, env)
    path = igr_path(moments, prediction_variation(moments, 2).weights, [0.1, 0.5], [0.01], n_jobs=2)
    np.testing.assert_allclose(path[0, 0], IGR(2, 0.1, 0.01).fit_moments(moments).coef_, atol=1e-14)


def test_warns_when_stopped_early():
    with pytest.warns(ConvergenceWarning, match="max_iter = 1"):
        igr_path(Moments.from_data(*reference.random_rows(0, 30)), np.ones(30), [0.001], [0], max_iter=1)


def test_warns_when_there_is_no_minimum():
    with pytest.warns(ConvergenceWarning, match="singular"):
        igr_path(Moments.from_covariances([np.ones((2, 2))], [[1.0, -1.0]]), [0, 0], [0], [0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 1], [1], [0]), "each of the 3 features"),
        (([1, -1, 1], [1], [0]), '"x1"'),
        (([1, 1, np.nan], [1], [0]), '"x2"'),
        (([1, 1, 1], [-1], [0]), "gammas"),
        (([1, 1, 1], [1], []), "alphas"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        igr_path(Moments.from_data(*reference.random_rows(0, 3)), *arguments)
