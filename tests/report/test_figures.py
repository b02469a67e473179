"""What is drawn, against the same numbers worked out from the rows."""

import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from report_cases import fitted, simulated
from sklearn.linear_model import LinearRegression

from igr import IGR, IGRCV, InputError, Moments
from igr.io import read_moments
from igr.report import (
    draw_environment_coefficients,
    draw_errors,
    draw_path,
    draw_scores,
    draw_stability,
    draw_tradeoff,
    draw_tuning,
)
from igr.report.style import number, shortened, text_width
from igr.report.view import view_of
from igr.studies.demo import demo_rows

NAMES, X, Y, FARMS = demo_rows()
FARMS = np.array(FARMS)
MOMENTS = Moments.from_data(X, Y, FARMS, feature_names=NAMES)
GROUPS = [farm == FARMS for farm in sorted(set(FARMS))]
UNITS = X.std(axis=0) / Y.std()


def drawn(draw, *arguments):
    axis = Figure().add_subplot()
    draw(axis, *arguments)
    return axis


def curves(axis):
    return [line for line in axis.lines if len(line.get_xdata()) > 10]


@pytest.mark.parametrize("settings", [{}, {"standardize": False, "ridge": 0.1, "always": ["radio"]}])
def test_the_path_is_the_model_at_each_gamma_and_its_own_is_marked(settings):
    axis = drawn(draw_path, IGR(gamma=1.5, alpha=0.01, **settings).fit_moments(MOMENTS))
    places, lines = curves(axis)[0].get_xdata(), np.array([line.get_ydata() for line in curves(axis)])
    for step in (0, 8, 16, 21):
        model = IGR(gamma=10 ** places[step] * (step > 0), alpha=0.01, **settings).fit_moments(MOMENTS)
        assert np.sort(lines[:, step]) == pytest.approx(np.sort(model.coef_ * UNITS), abs=1e-6)
    (mark,) = (text for text in axis.texts if text.get_text() == "γ = 1.5")
    assert mark.xy[0] == pytest.approx(np.log10(1.5))
    by_height = sorted((text for text in axis.texts if text is not mark), key=lambda text: text.xy[1])
    start = IGR(gamma=0, alpha=0.01, **settings).fit_moments(MOMENTS).coef_ * UNITS
    assert np.all(np.diff([start[NAMES.index(text.get_text())] for text in by_height]) >= 0)


def test_a_grid_in_any_order_is_drawn_in_rising_order():
    model = IGRCV(gammas=[2, 0, 8, 0.5], alphas=[0.0], select="holdout").fit_moments(MOMENTS)
    expected = [IGR(gamma=gamma).fit_moments(MOMENTS).coef_ for gamma in (0, 0.5, 2, 8)]
    assert view_of(model, None).fit.along.coef[:, 0] == pytest.approx(np.array(expected), abs=1e-6)
    assert drawn(draw_tuning, model).lines[0].get_ydata() == pytest.approx(model.tuning_errors_[[1, 3, 0, 2], 0])


def test_strength_is_the_correlation_and_the_effects_are_set_aside():
    model = fitted("invariant")
    axis, strength = drawn(draw_stability, model), np.abs(np.corrcoef(X.T, Y)[-1, :-1])
    points = np.column_stack([model.weights_, strength])
    for line, features in zip(axis.lines, ([0, 1, 2], [3, 4], [5, 6]), strict=False):
        assert line.get_xydata() == pytest.approx(points[features])
    assert {"rain", "with sun", "trucks"} <= {text.get_text() for text in axis.texts}


def test_what_alpha_removes_is_not_called_unstable():
    by_alpha, by_gamma = (view_of(IGR(gamma=g, alpha=a).fit_moments(MOMENTS), None) for g, a in ((1e-6, 0.4), (4, 0)))
    assert not by_alpha.kept[:5].all() and not by_alpha.set_aside.any()
    assert np.flatnonzero(by_gamma.set_aside).tolist() == [3, 4]


def test_the_light_tunnel_s_faint_causes_are_not_called_unstable(data):
    sensors = ["ir_1", "ir_2", "vis_1", "vis_2", "vis_3"]
    files = [data / "light_tunnel" / f"uniform_{name}.csv" for name in ("reference", *(f"t_{s}_weak" for s in sensors))]
    table = read_moments(files, target="ir_3", features=["red", "green", "blue", "pol_1", "pol_2", *sensors])
    view = view_of(IGRCV().fit_moments(table.moments), None)
    assert set() < {view.features[j] for j in np.flatnonzero(view.set_aside)} <= set(sensors)


@pytest.mark.parametrize("center", ["pooled", "environment", "none"])
def test_each_environment_s_coefficients_and_intervals_are_those_of_statsmodels(center):
    model = IGR(gamma=4, center=center).fit_moments(MOMENTS)
    axis, view = drawn(draw_environment_coefficients, model), view_of(model, None)
    shown = [NAMES.index(label.get_text()) for label in axis.get_yticklabels()]
    assert sorted(shown) == [0, 1, 2, 3, 4]
    for rows, intervals in zip(GROUPS, axis.collections, strict=False):
        for j, segment in zip(shown, intervals.get_segments(), strict=True):
            design = X[rows][:, [j, *np.setdiff1d(np.flatnonzero(model.coef_), j)]]
            fit = sm.OLS(Y[rows], design if center == "none" else sm.add_constant(design, prepend=False)).fit()
            assert segment[:, 0] == pytest.approx(fit.conf_int()[0] * view.units[j])


def test_a_feature_that_is_constant_in_an_environment_has_no_coefficient_there():
    features = np.column_stack([X[:, 0], X[:, 1] * ~GROUPS[1]])
    coef, _ = view_of(IGR(gamma=0).fit(features, Y, FARMS), None).own_fits(np.array([0, 1]))
    assert np.argwhere(np.isnan(coef)).tolist() == [[1, 1]]


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_a_full_set_of_dummies_has_the_coefficients_of_least_norm_in_each_environment(levels, unit):
    dummies = np.eye(levels)[np.arange(len(Y)) % levels]
    features, y = np.column_stack([dummies, X[:, 0], X[:, 1] * unit]), Y + dummies @ [1.0, -2.0, 0.5][:levels]
    view = view_of(IGR(gamma=0, standardize=False).fit(features, y, FARMS), None)
    coef, half = view.own_fits(np.arange(levels + 2))
    # Least norm is sum-to-zero coding, in which the last level is minus the sum of the others.
    coding = np.eye(levels + 2)[:, np.arange(levels + 2) != levels - 1]
    coding[levels - 1, : levels - 1] = -1
    for at, rows in enumerate(GROUPS):
        fit = sm.OLS(y[rows], sm.add_constant(features[rows] @ coding, prepend=False)).fit()
        intervals = fit.t_test(np.column_stack([coding, np.zeros(levels + 2)])).conf_int()
        assert np.column_stack([coef[:, at] - half[:, at], coef[:, at] + half[:, at]]) == pytest.approx(intervals)


def test_errors_are_those_of_the_predictions():
    model = IGRCV().fit(X, Y, FARMS)
    for bars, each in zip(drawn(draw_errors, model).containers, (model, LinearRegression().fit(X, Y)), strict=True):
        assert bars.datavalues == pytest.approx([np.mean((each.predict(X) - Y)[rows] ** 2) for rows in GROUPS])


def test_the_worst_case_is_least_at_the_model_s_gamma():
    model = IGR(gamma=2.0).fit(X, Y, FARMS)
    worst_case, pooled, worst = curves(drawn(draw_tradeoff, model))
    at, errors = worst_case.get_ydata().argmin(), (model.predict(X) - Y) ** 2
    assert 10 ** pooled.get_xdata()[at] == pytest.approx(2.0)
    assert pooled.get_ydata()[at] == pytest.approx(errors.mean())
    assert worst.get_ydata()[at] == pytest.approx(max(errors[rows].mean() for rows in GROUPS))


def test_the_validation_choice_is_ringed_on_a_darkest_cell():
    model = fitted("validation")
    axis = drawn(draw_tuning, model)
    ((column, row),) = axis.lines[0].get_xydata().astype(int)
    assert (model.gammas_[column], model.alphas_[row]) == (model.gamma_, model.alpha_)
    levels = axis.collections[0].get_array()
    assert levels[row, column] == 0 and levels[-1, -1] > 0


def test_a_target_is_chosen_by_name_or_position():
    model = IGR().fit_moments(simulated(4, 2, 100, targets=2))
    for target in ("y1", 1):
        assert drawn(draw_errors, model, target).containers[0].datavalues == pytest.approx(model.env_errors_[1])
    for target in (None, "z", 2):
        with pytest.raises(InputError, match='one of "y0", "y1"'):
            drawn(draw_path, model, target)


def test_a_figure_that_cannot_be_drawn_says_why_and_leaves_the_axis_empty():
    for draw in (draw_path, draw_stability, draw_environment_coefficients, draw_tradeoff):
        with pytest.raises(InputError, match="training moments"):
            draw(axis := Figure().add_subplot(), fitted("loaded"))
        assert not axis.lines and not axis.get_xlabel()


def test_scores_far_apart_get_a_log_scale():
    assert drawn(draw_scores, {"a": [1, 2], "b": [900]}).get_xscale() == "log"
    assert drawn(draw_scores, {"a": [0, 2], "b": [900]}).get_xscale() == "linear"
    with pytest.raises(InputError, match="finite errors"):
        drawn(draw_scores, {"a": [np.nan]})


def test_long_names_that_differ_in_the_middle_stay_different():
    names = [f"uniform_intervention_on_{sensor}_weak_strength" for sensor in ("ir_1", "ir_2", "vis_1", "vis_2")]
    labels = shortened(names, 100)
    assert len(set(labels)) == 4 and max(map(text_width, labels)) <= 100


def test_numbers():
    values = (-0.0, -1234.6, 999.7, 0.000012345, 2.5e9, np.nan)
    assert [number(value) for value in values] == ["0", "−1,235", "1,000", "1.23e−5", "2.5e9", "–"]
    assert (number(100, 2), number(99.7, 2), number(5349.2, 4), number(1, zeros=True)) == (
        "100",
        "100",
        "5,349",
        "1.00",
    )
