import numpy as np
import pytest

from igr.studies.demo import demo_rows, run_demo


@pytest.fixture(scope="module")
def demo():
    return run_demo()


def test_igr_keeps_exactly_the_causes(demo):
    kept = [name for name, coef in zip(demo.roles, demo.model.coef_, strict=True) if coef]
    assert kept == [name for name, role in demo.roles.items() if role == "cause"] == ["rain", "sun", "pests"]
    assert demo.model.coef_[:3] == pytest.approx([1.0, 0.8, -0.6], abs=0.05)


def test_igr_loses_in_training_and_wins_on_every_new_farm(demo):
    (plain, guided, _), *shifted = demo.errors.values()
    assert plain < guided and len(shifted) == 3
    for plain, guided, causal in shifted:
        assert guided == pytest.approx(causal, rel=0.01) and plain > 1.3 * guided


def test_the_exact_errors_are_those_on_fresh_rows(demo):
    _, X, y, farms = demo_rows(50_000, shifted=True)
    for farm in set(farms):
        rows = np.array(farms) == farm
        fits = (demo.least_squares, demo.model)
        errors = [np.mean((X[rows] @ fit.coef_ + fit.intercept_ - y[rows]) ** 2) for fit in fits]
        assert errors == pytest.approx(demo.errors[f"new farm: {farm}"][:2], rel=0.03)


def test_the_new_farms_have_rows_of_their_own():
    assert not np.isin(demo_rows(shifted=True)[2], demo_rows()[2]).any()


def test_the_default_seed_is_not_a_lucky_one():
    demos = [run_demo(seed=seed) for seed in range(1, 11)]
    assert sum(np.array_equal(each.model.coef_ != 0, each.causal_coef != 0) for each in demos) >= 8
    assert all(each.errors["new farm: both"][1] < each.errors["new farm: both"][0] for each in demos)
