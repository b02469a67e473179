import subprocess
import sys

import numpy as np
import pytest

from igr import InputError
from igr.theory import LinearSCM, population_moments, sample_environments, three_variable_example


@pytest.fixture
def scm():
    edges = {"y": {"x1": 1.0, "h": 2.0}, "x2": {"y": 0.5}, "x1": {"h": -1.0}}
    return LinearSCM(edges, target="y", noise={"x2": 0.5}, shift={"x1": 3.0}, hidden=["h"])


def test_moments_are_those_worked_out_by_hand(scm):
    assert scm.feature_names == ("x1", "x2")
    assert scm.causal_coef.tolist() == [1.0, 0.0]
    assert scm.mean.tolist() == [3.0, 1.5, 3.0]
    np.testing.assert_allclose(scm.covariance, [[2, 0, 0], [0, 1, 1.5], [0, 1.5, 3]])
    assert scm.risk([1, 0]) == pytest.approx(5)
    assert scm.risk([0, 0], intercept=1.0) == pytest.approx(3 + 2**2)


def test_samples_have_the_exact_moments_and_risk(scm):
    X, y = scm.sample(200_000, 0)
    rows = np.column_stack([X, y])
    np.testing.assert_allclose(rows.mean(axis=0), scm.mean, atol=0.02)
    np.testing.assert_allclose(np.cov(rows.T), scm.covariance, atol=0.04)
    assert np.mean((y - X @ [0.3, 0.9] - 0.2) ** 2) == pytest.approx(scm.risk([0.3, 0.9], 0.2), rel=0.02)


def test_a_seed_repeats_and_a_generator_moves_on(scm):
    generator = np.random.default_rng(4)
    first, second = scm.sample(3, generator)[1], scm.sample(3, generator)[1]
    assert first.tolist() == scm.sample(3, 4)[1].tolist() != second.tolist()


def test_an_intervention_changes_only_what_it_names(scm):
    other = scm.intervene(edges={"y": {"h": 0.0}}, noise={"x1": 2.0})
    assert other.edges["y"] == {"x1": 1.0}
    assert (other.noise["x1"], other.noise["x2"], other.shift["x1"]) == (2.0, 0.5, 3.0)
    assert scm.edges["y"] == {"x1": 1.0, "h": 2.0}


def test_do_cuts_a_variable_from_its_parents(scm):
    X, _ = scm.intervene(do={"x1": 7.0}).sample(5, 0)
    assert X[:, 0].tolist() == [7.0] * 5
    randomized = scm.intervene(do={"x1": 0.0}, noise={"x1": 1.0})
    assert randomized.covariance[0].tolist() == [1.0, 0.5, 1.0]


def test_a_new_edge_does_not_move_the_columns():
    scm = LinearSCM({"y": {"a": 1.0}, "b": {}, "c": {}}, noise={"b": 2.0, "c": 3.0})
    other = scm.intervene(edges={"y": {"c": 1.0}}).intervene(shift={"b": 1.0})
    assert other.feature_names == ("a", "b", "c")
    assert other.covariance.diagonal().tolist() == [1.0, 4.0, 9.0, 11.0]
    assert other.mean.tolist() == [0.0, 1.0, 0.0, 0.0]


def test_environments_are_stacked_and_independent(scm):
    X, y, env = sample_environments([scm, scm], [2, 3], 0)
    assert (X.shape, env.tolist()) == ((5, 2), [0, 0, 1, 1, 1])
    assert len(set(y)) == 5


def test_population_moments_are_raw_unless_centred(scm):
    assert population_moments([scm]).cross[0, 0].tolist() == [11.0, 4.5, 9.0]
    np.testing.assert_allclose(population_moments([scm], center="environment").cross[0], scm.covariance)


def test_the_running_example_has_unit_variances():
    cross = population_moments(three_variable_example()).cross
    np.testing.assert_allclose(np.einsum("ejj->ej", cross), [[1, 1, 1, 2]] * 2)
    np.testing.assert_allclose(cross[:, -1, :-1], [[1, 4 / 3, 4 / 3], [1, 1, 0.5]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda scm: LinearSCM({"y": {"x": 1}, "x": {"y": 1}}), "cycle"),
        (lambda scm: LinearSCM({"z": {"x": 1}}), 'target names "y"'),
        (lambda scm: LinearSCM({"y": {"x": np.nan}}), "finite"),
        (lambda scm: LinearSCM({"y": ["x"]}), "edges must map"),
        (lambda scm: LinearSCM({"y": {"x": 1}}, hidden="x"), "at least one observed"),
        (lambda scm: scm.intervene(noise={"x1": -1}), "not negative"),
        (lambda scm: scm.intervene(shift={"x11": 1}), 'Did you mean "x1"'),
        (lambda scm: scm.intervene(do={"x1": 1}, shift={"x1": 1}), "do fixes"),
        (lambda scm: scm.sample(5, -1), "seed"),
        (lambda scm: scm.risk([1.0]), "one number per feature"),
        (lambda scm: sample_environments([scm, scm], [5], 0), "1 counts for 2 models"),
        (lambda scm: population_moments([scm, three_variable_example()[0]]), "same features"),
    ],
)
def test_bad_input_is_explained(scm, call, message):
    with pytest.raises(InputError, match=message):
        call(scm)


def test_importing_the_package_loads_no_solver():
    code = "import sys, igr.theory; print({'highspy', 'numba', 'scipy.optimize', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
