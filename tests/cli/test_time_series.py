import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from igr import IGR, IGRCV, load

FIT = ("--target", "y", "--time", "date", "--lags", "1-2")
FIXED = (*FIT, "--gamma", 0.5)
NAMES = ["x[t-1]", "y[t-1]", "x[t-2]", "y[t-2]"]


def simulate(start="2021-10-01", days=200, seed=0, frequency="D"):
    x, y = np.random.default_rng(seed).normal(size=(2, days))
    for day in range(2, days):
        y[day] += 0.5 * y[day - 1] + 2 * x[day - 2]
    return pd.DataFrame({"date": pd.date_range(start, periods=days, freq=frequency), "x": x, "y": y})


def by_hand(frame, groups):
    shifted = {f"{name}[t-{lag}]": frame.groupby(groups)[name].shift(lag) for lag in (1, 2) for name in "xy"}
    return frame.assign(**shifted, env=groups).dropna(subset=NAMES)


def fitted_by_hand(rows):
    return dict(zip(NAMES, IGR(gamma=0.5).fit(rows[NAMES], rows["y"], env=rows["env"]).coef_, strict=True))


def predictions(run):
    assert run.status == 0, run.err
    return pd.read_csv(io.StringIO(run.out), skip_blank_lines=False)


@pytest.fixture
def save(tmp_path):
    def write(frame, name="data.csv", **options):
        frame.to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return write


@pytest.fixture
def model(cli, save, tmp_path):
    assert cli("fit", save(simulate()), *FIT, "--gamma", 0, "--out", tmp_path / "model.json").status == 0
    return tmp_path / "model.json"


@pytest.mark.parametrize(
    ("flags", "groups"),
    [
        ((), lambda date: date.dt.year),
        (("--period", "quarter"), lambda date: date.dt.quarter),
        (("--period", "month"), lambda date: date.dt.month),
        (("--blocks", 4), lambda date: date.index // 50),
        (("--breaks", "2021-11-15,2022"), lambda date: (date >= "2021-11-15").astype(int) + (date >= "2022")),
    ],
)
def test_shuffled_rows_give_the_fit_of_lags_made_by_hand(cli, save, flags, groups):
    frame = simulate()
    result = cli("fit", save(frame.sample(frac=1, random_state=0)), *FIXED, *flags, "--json").json
    rows = by_hand(frame, groups(frame["date"]))
    assert result["coef"] == pytest.approx(fitted_by_hand(rows)) and result["rows"] == len(rows)
    assert sum(result["dropped_rows"].values()) == len(frame) - len(rows)


def test_panels_from_a_column_or_from_files(cli, save):
    sites = [simulate(seed=seed).assign(site=name) for seed, name in enumerate("pq")]
    frame = pd.concat(sites, ignore_index=True).sort_values("date")
    panel, year = save(frame), frame["date"].dt.year.astype(str)
    files = [save(site.drop(columns="site"), f"{name}.csv") for site, name in zip(sites, "pq", strict=True)]
    by_site, by_both = by_hand(frame, frame["site"]), by_hand(frame, frame["site"] + year)
    for arguments, rows in [
        ((panel, "--env", "site"), by_site),
        (files, by_site),
        ((panel, "--env", "site", "--period", "year"), by_both),
        ((panel, "--series", "site"), by_both.assign(env=year)),
        ((*files, "--period", "year"), by_both.assign(env=year)),
    ]:
        assert cli("fit", *arguments, *FIXED, "--json").json["coef"] == pytest.approx(fitted_by_hand(rows))
    without_time = cli("fit", panel, "--env", "site", "--target", "y", "--lags", 2, "--gamma", 0.5, "--json")
    assert without_time.json["coef"] == pytest.approx(fitted_by_hand(by_site))
    assert "The time 2021-10-01 appears more than once" in cli("fit", panel, *FIXED).err


def test_gaps_and_missing_values_cost_only_the_rows_that_need_them(cli, save):
    frame = simulate()
    frame.loc[30, "x"], frame.loc[40, "y"], frame.loc[50, "date"] = np.nan, np.nan, pd.NaT
    assert cli("fit", save(frame.drop(20)), *FIXED, "--json").json["rows"] == 196 - 3 - 2 - 3 - 3


def test_same_day_values_are_those_of_the_other_series(cli, save):
    assert list(cli("fit", save(simulate()), *FIXED, "--same-day", "--json").json["coef"]) == ["x[t]", *NAMES]


def test_a_lone_series_is_predicted_from_its_own_past(cli, save, tmp_path):
    path, out = save(simulate().drop(columns="x")), tmp_path / "own.json"
    assert list(cli("fit", path, *FIXED, "--out", out, "--json").json["coef"]) == ["y[t-1]", "y[t-2]"]
    assert predictions(cli("predict", out, path))["prediction"].notna().sum() == 198


def test_weekends_are_not_gaps_in_working_days_and_holidays_can_be_ignored(cli, save):
    path = save(simulate(frequency="B").drop(100))
    assert cli("fit", path, *FIXED, "--json").json["rows"] == 199 - 4 - 2
    assert cli("fit", path, *FIXED, "--step", "row", "--json").json["rows"] == 199 - 4


def test_numbers_as_times_get_blocks(cli, save):
    path = save(simulate().assign(date=range(200)))
    assert cli("fit", path, *FIXED, "--json").json["rows"] == 200 - 4 * 2
    assert cli("fit", path, *FIXED, "--breaks", 120, "--json").json["rows"] == 200 - 2 * 2


def test_a_stub_of_a_period_is_left_out_by_name(cli, save):
    run = cli("fit", save(simulate("2021-01-29")), *FIXED, "--period", "month")
    assert run.status == 0 and 'fewer than 2 usable rows: environment "2021-01"' in run.err


def test_time_without_lags_only_sets_the_environments(cli, save, tmp_path):
    frame, out = simulate(), tmp_path / "plain.json"
    assert cli("fit", save(frame), *FIT[:4], "--gamma", 0, "--out", out).status == 0
    assert (load(out).environments_, load(out).feature_names_) == (("2021", "2022"), ("x",))
    assert predictions(cli("predict", out, save(frame[["x"]])))["prediction"].notna().sum() == 200


def test_validation_rows_are_lagged_apart_and_never_fitted(cli, save):
    frame = simulate(days=260)
    early, late = frame[:200], frame[200:]
    result = cli("fit", save(early), *FIT, "--validation", save(late, "late.csv"), "--json").json
    rows, held_out = by_hand(early, early["date"].dt.year), by_hand(late, np.zeros(60))
    expected = IGRCV().fit(rows[NAMES], rows["y"], env=rows["env"], validation=(held_out[NAMES], held_out["y"]))
    assert (result["rows"], result["gamma"]) == (196, pytest.approx(expected.gamma_))
    assert list(result["coef"].values()) == pytest.approx(expected.coef_.tolist())

    overlap = cli("fit", save(early), *FIT, "--validation", save(frame[190:], "late.csv"))
    assert overlap.status == 2 and '10 rows of "late", from 2022-04-09 on, are training rows too' in overlap.err
    assert cli("fit", save(early), *FIT, "--validation", save(simulate(seed=1), "elsewhere.csv")).status == 0


def test_predict_rebuilds_the_lags_and_keeps_the_rows_in_their_order(cli, save, model):
    frame = simulate("2022-12-20", 30, seed=1).drop(15)
    frame.loc[29, ["x", "y"]] = np.nan  # Tomorrow, of which only the date is known.
    frame.loc[5, "x"] = np.nan
    rows = by_hand(frame, frame.index > 15)
    expected = pd.Series(load(model).predict(rows[NAMES]), rows.index)
    frame = frame.sample(frac=1, random_state=0)
    run = cli("predict", model, save(frame, "new.csv", date_format="%d/%m/%Y"), "--keep", "date")
    table = predictions(run)
    assert table["date"].tolist() == frame["date"].dt.strftime("%d/%m/%Y").tolist()
    assert np.allclose(table["prediction"], expected.reindex(frame.index), equal_nan=True)
    assert 29 in expected.index and "No prediction for 6 of 29 rows" in run.err


def test_predict_keeps_blank_rows_and_takes_the_fitted_step(cli, save, model, tmp_path):
    (tmp_path / "new.csv").write_text("date,x,y\n2024-01-01,1,2\n,,\n2024-01-02,3,4\n2024-01-03,,\n")
    assert predictions(cli("predict", model, tmp_path / "new.csv"))["prediction"].notna().tolist() == [0, 0, 0, 1]
    weekly = cli("predict", model, save(simulate(frequency="W")))
    assert weekly.status == 2 and 'steps of "1d"' in weekly.err
    assert '"y"' in cli("predict", model, save(simulate().drop(columns="y"))).err


def test_a_panel_with_text_and_two_targets_predicts_inside_each_series(cli, save, tmp_path):
    sky = np.random.default_rng(0).choice(["sun", "rain"], 400)
    frame = pd.concat([simulate(seed=seed).assign(site=name) for seed, name in enumerate("pq")]).assign(sky=sky)
    path, out = save(frame), tmp_path / "panel.json"
    result = cli("fit", path, "--target", "y,x", *FIXED[2:], "--env", "site", "--out", out)
    assert result.status == 0 and "sky=rain[t-1]" in load(out).feature_names_
    table = predictions(cli("predict", out, path))
    assert table.columns.tolist() == ["prediction_y", "prediction_x"]
    assert np.flatnonzero(table["prediction_y"].isna()).tolist() == [0, 1, 200, 201]
    one_site = predictions(cli("predict", out, save(frame[200:].drop(columns="site"))))
    assert np.allclose(one_site, table[200:], equal_nan=True)


def test_a_stored_model_of_version_1_still_predicts(cli, save, stored):
    frame = pd.DataFrame({"date": ["2024-01-01", "2024-01-02", "2024-01-03"], "x": [1, 2, 3], "y": [4, 5, 6]})
    document = json.loads((stored / "lags-1.json").read_text())
    expected = np.dot(document["coef"][0], [2, 5, 1, 4]) + document["intercept"][0]
    assert predictions(cli("predict", stored / "lags-1.json", save(frame)))["prediction"][2] == pytest.approx(expected)


@pytest.mark.parametrize("damage", [{"lags": [1]}, {"lags": None}, {"time": 3}, {"table": None}, {"version": 2}])
def test_a_damaged_recipe_is_refused(cli, save, model, damage):
    document = json.loads(model.read_text())
    document["metadata"]["lags"] |= damage
    model.write_text(json.dumps(document))
    run = cli("predict", model, save(simulate()))
    assert run.status == 2 and "The model file" in run.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--period", "year"), "--period needs --time"),
        (("--time", "date", "--same-day"), "--same-day needs --lags"),
        (("--time", "dat"), '"date"'),
        (("--time", "y", "--lags", 1), "--time"),
        (("--time", "date", "--lags", "a-b"), "lags must be"),
        (("--time", "date", "--lags", 150), "No time has 150"),
        (("--time", "date", "--period", "year", "--blocks", 2), "Leave out one"),
        (("--time", "date", "--blocks", 0), "at least 2"),
        (("--time", "date", "--period", "week"), '"quarter"'),
        (("--time", "date", "--breaks", "2030-01-01"), "breakpoint 2030-01-01 leaves"),
        (("--time", "date", "--breaks", "soon"), '"soon" is not a date'),
        (("--time", "x", "--lags", 1, "--period", "year"), "times are numbers"),
    ],
)
def test_slips_are_named(cli, save, flags, message):
    run = cli("fit", save(simulate()), "--target", "y", *flags)
    assert run.status == 2 and message in run.err


@pytest.mark.parametrize("frequency", ["D", "B", "h"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_periods_are_local_and_lags_survive_summer_time(cli, save, tmp_path, form, frequency):
    start = pd.Timestamp("2021-10-01", tz="Europe/Berlin")
    frame = simulate(start, 2400 if frequency == "h" else 300, frequency=frequency)
    path = save(frame)
    if form == "parquet":
        pl.read_csv(path, try_parse_dates=True).with_columns(
            pl.col("date").dt.convert_time_zone("Europe/Berlin")
        ).write_parquet(path := tmp_path / "data.parquet")
    rows = by_hand(frame, frame["date"].dt.year)
    for flags in (("--period", "year"), ("--breaks", "2022")):
        result = cli("fit", path, *FIXED, *flags, "--json", "--out", tmp_path / "m.json").json
        assert result["coef"] == pytest.approx(fitted_by_hand(rows)) and result["rows"] == len(frame) - 4
    assert predictions(cli("predict", tmp_path / "m.json", path))["prediction"].isna().sum() == 2


@pytest.mark.parametrize("flags", [("--period", "year"), ("--breaks", "20220101")])
def test_dates_without_dashes(cli, save, flags):
    frame = simulate()
    result = cli("fit", save(frame, date_format="%Y%m%d"), *FIXED, *flags, "--json").json
    assert result["coef"] == pytest.approx(fitted_by_hand(by_hand(frame, frame["date"].dt.year)))


def test_dropping_the_target_drops_its_lags(cli, save, tmp_path):
    frame, names = simulate(), ["x[t-1]", "x[t-2]"]
    rows = by_hand(frame, frame["date"].dt.year).drop(index=50)
    frame.loc[50, "y"] = np.nan  # This costs its own row only.
    expected = IGR(gamma=0.5).fit(rows[names], rows["y"], env=rows["env"])
    result = cli("fit", save(frame), *FIXED, "--drop", "Y", "--json", "--out", tmp_path / "m.json").json
    assert result["coef"] == pytest.approx(dict(zip(names, expected.coef_, strict=True)))
    found = predictions(cli("predict", tmp_path / "m.json", save(frame.drop(columns="y"), "new.csv")))
    assert found["prediction"][rows.index].tolist() == pytest.approx(expected.predict(rows[names]))
    assert "no feature is left" in cli("fit", save(frame), *FIXED, "--drop", "x,y").err


def test_a_row_of_empty_cells_is_a_step_whose_values_are_missing(cli, save):
    frames = [simulate(seed=seed)[["x", "y"]] for seed in (0, 1)]
    for frame in frames:
        frame.iloc[5::7] = np.nan
    files = [save(frame, f"{at}.csv") for at, frame in enumerate(frames)]
    rows = by_hand(pd.concat(frames, ignore_index=True), np.repeat([0, 1], 200)).dropna()
    found = cli("fit", *files, "--target", "y", "--lags", 2, "--gamma", 0.5, "--json").json
    assert found["coef"] == pytest.approx(fitted_by_hand(rows))


@pytest.mark.parametrize("panel", [False, True])
def test_without_times_lags_stop_where_the_label_changes_unless_labels_take_turns(cli, save, tmp_path, panel):
    frame = simulate(days=400)
    frame["kind"] = np.where(frame.index % 2 if panel else frame.index % 12 < 5, "a", "b")
    runs = frame["kind"] if panel else (frame["kind"] != frame["kind"].shift()).cumsum()
    rows = by_hand(frame, runs).assign(env=frame["kind"])
    file, out = save(frame.drop(columns="date")), tmp_path / "m.json"
    run = cli("fit", file, "--target", "y", "--env", "kind", "--lags", 2, "--gamma", 0.5, "--json", "--out", out)
    assert run.json["coef"] == pytest.approx(fitted_by_hand(rows))
    assert ("take turns" in run.err) == panel
    predicted = predictions(cli("predict", out, file))["prediction"].dropna()
    assert predicted.index.equals(rows.index)
    assert predicted.to_numpy() == pytest.approx(rows[NAMES] @ load(out).coef_ + load(out).intercept_)


@pytest.mark.parametrize("by", [["date"], ["year", "month"], ["site", "month"]])
def test_partitions_by_time_are_pieces_of_one_series(cli, tmp_path, by):
    frame = simulate("2021-11-20", days=80)
    keys = {"year": frame["date"].dt.year, "month": frame["date"].dt.month, "site": "a"}
    table = pl.from_pandas(frame.assign(**{key: keys[key] for key in by if key in keys})).cast({"date": pl.Date})
    table.write_parquet(tmp_path / "parts", partition_by=by)
    run = cli("fit", tmp_path / "parts", *FIXED, "--period", "year", "--json", "--out", tmp_path / "m.json")
    assert run.json["coef"] == pytest.approx(fitted_by_hand(by_hand(frame, frame["date"].dt.year)))
    assert predictions(cli("predict", tmp_path / "m.json", tmp_path / "parts"))["prediction"].count() == 78


def test_lags_that_jump_a_row_with_no_time_are_mentioned(cli, save):
    frame = simulate()
    file = save(frame.assign(date=frame["date"].mask(frame.index == 50)))
    assert "lags jump over" in cli("fit", file, *FIXED, "--step", "row").err
    assert "lags jump over" not in cli("fit", file, *FIXED).err


def test_too_short_a_history_is_refused_in_the_terms_of_predict(cli, save, model):
    run = cli("predict", model, save(simulate(days=2), "short.csv"))
    assert run.status == 2 and 'needs the 2 steps of "1d"' in run.err and "--step" not in run.err


def test_a_label_with_a_comma_can_be_given_a_weight(cli, save):
    frame = pd.concat([simulate(seed=seed).assign(site=site) for seed, site in enumerate("AB")], ignore_index=True)
    weights = {"A, 2021": 1.0, "A, 2022": 2.0, "B, 2021": 3.0, "B, 2022": 4.0}
    flag = ",".join(f"{label}={weight}" for label, weight in weights.items())
    rows = by_hand(frame, frame["site"] + ", " + frame["date"].dt.year.astype(str))
    expected = IGR(gamma=0.5, env_weights=weights).fit(rows[NAMES], rows["y"], env=rows["env"]).coef_
    run = cli("fit", save(frame), *FIXED, "--env", "site", "--period", "year", "--env-weights", flag, "--json")
    assert list(run.json["coef"].values()) == pytest.approx(expected)
