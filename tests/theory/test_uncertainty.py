from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from theory.brute_force import random_models

from igr import InputError, Moments, igr_path, prediction_variation
from igr.theory import (
    LinearSCM,
    UncertaintySet,
    critical_gamma,
    population_moments,
    restricted_invariance,
    three_variable_example,
    two_variable_example,
)


def pooled(moments):
    cross = moments.cross.mean(axis=0)
    return cross[:-1, :-1], cross[-1, :-1]


def corners(theta):
    return np.array(list(product(*zip(theta.lower, theta.upper, strict=True))))


@pytest.fixture(params=[(1, 1, 0.3), (2, 2, 1.0), (3, 3, 2.0), (5, 2, 0.1)], ids=str)
def case(request):
    seed, k, gamma = request.param
    moments = population_moments(random_models(seed, d=5, edges=0.8, intervened=0.7))
    theta = UncertaintySet(moments, gamma, k)
    assert theta.weights.max() > 0.01
    return theta, *pooled(moments)


def test_igr_minimises_the_worst_risk_over_the_corners(case):
    theta, sigma, _ = case
    beta = cp.Variable(5)
    minimax = cp.Problem(cp.Minimize(cp.quad_form(beta, sigma) + cp.max(-2 * corners(theta) @ beta)))
    minimax.solve(cp.CLARABEL)
    np.testing.assert_allclose(theta.projection(), beta.value, atol=1e-4)
    assert theta.worst_case_risk(theta.projection()) == pytest.approx(minimax.value, abs=1e-6)


def test_igr_is_the_projection_of_zero(case):
    theta, sigma, u = case
    beta = cp.Variable(5)
    inside = [cp.abs(sigma @ beta - u) <= theta.gamma * theta.weights]
    cp.Problem(cp.Minimize(cp.quad_form(beta, sigma)), inside).solve(cp.CLARABEL)
    np.testing.assert_allclose(theta.projection(), beta.value, atol=1e-4)
    assert theta.contains(theta.projection()) and theta.contains(theta.center)
    assert not theta.contains(0.999 * theta.projection())


def test_the_worst_model_is_in_the_set_and_attains_the_worst_risk(case):
    theta, sigma, _ = case
    beta = np.array([0.5, -1.0, 0.0, 2.0, -0.1])
    worst = theta.worst_case(beta, noise=0.3)
    np.testing.assert_allclose(worst.covariance[:-1, :-1], sigma, atol=1e-10)
    assert theta.contains(worst.causal_coef)
    assert worst.risk(beta) - worst.covariance[-1, -1] == pytest.approx(theta.worst_case_risk(beta))
    assert theta.worst_case_risk(beta) == pytest.approx(np.max(beta @ sigma @ beta - 2 * corners(theta) @ beta))


def test_igr_and_its_worst_model_are_a_saddle_point(case):
    theta = case[0]
    np.testing.assert_allclose(theta.worst_case(theta.projection()).causal_coef, theta.projection(), atol=1e-7)


def test_the_running_example():
    moments = population_moments(three_variable_example())
    theta = UncertaintySet(moments, 0.4, k=1)
    np.testing.assert_allclose(theta.weights, [0, 1 / 6, 5 / 12], atol=1e-9)
    np.testing.assert_allclose(theta.center, [0.428091, 0.749832, 0.293471], atol=1e-6)
    np.testing.assert_allclose(theta.projection(), [0.526991, 0.744447, 0.084541], atol=1e-6)
    assert critical_gamma(moments, [1, 0, 0], k=1) == pytest.approx(3.5)


@pytest.mark.parametrize("seed", range(5))
def test_the_causal_fit_is_identified_from_the_critical_gamma_on(seed):
    a, b, c, e = np.random.default_rng(seed).uniform(0.5, 1.5, 4)
    first = LinearSCM({"y": {"x1": a, "x2": -b}, "x2": {"x1": c}, "x3": {"y": e}, "x4": {"y": a, "x3": b}, "x5": {}})
    second = first.intervene(edges={"x2": {"x1": -c}, "x3": {"y": 0.1}, "x4": {"y": 0.2}}, noise={"x1": 2.0})
    moments, causal = population_moments([first, second]), first.causal_coef

    def estimate(k, factor):
        gamma = factor * critical_gamma(moments, causal, k)
        return igr_path(moments, prediction_variation(moments, k).weights, [gamma]).ravel()

    assert restricted_invariance(moments, ["x1", "x2"], k=2)
    np.testing.assert_allclose([estimate(2, 1), estimate(2, 10)], [causal, causal], atol=1e-7)
    assert np.abs(estimate(2, 0.98) - causal).max() > 1e-4
    assert not restricted_invariance(moments, ["x1", "x2"], k=1)
    assert np.abs(estimate(1, 1) - causal).max() > 0.01


def test_the_critical_gamma_at_its_extremes():
    assert critical_gamma(population_moments(two_variable_example()), [1, 0], k=1) == np.inf
    assert critical_gamma(population_moments([LinearSCM({"y": {"x": 2.0}, "z": {"x": 1.0}})] * 2), [2, 0]) == 0


def test_a_feature_may_be_named_like_the_target():
    moments = Moments.from_covariances([np.eye(2)], [[1.0, 2.0]], feature_names=["y", "z"])
    assert UncertaintySet(moments, 1.0, weights=[0.5, 0]).worst_case([1, 1]).causal_coef.tolist() == [0.5, 2.0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda moments: UncertaintySet(moments, -1), "gamma"),
        (lambda moments: UncertaintySet(moments, 1, weights=[1, -1, 0]), "not be negative"),
        (lambda moments: UncertaintySet(moments, 1).worst_case_risk([1, np.nan, 0]), "NaN"),
        (lambda moments: critical_gamma(moments, [1, 1, 0]), "not an invariant fit"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(population_moments(three_variable_example()))
