import polars as pl
import pytest

from igr.studies.demo import run_demo


def test_the_demo_prints_the_truth_beside_the_fit(cli):
    run = cli("demo")
    rows = {line.split()[0]: line.split()[1:] for line in run.out.splitlines() if line.strip()}
    assert (run.status, run.err) == (0, "") and run_demo().verdict in run.out
    assert rows["rain"][:2] == ["cause", "1.00"] and (rows["trucks"][0], rows["trucks"][3]) == ("effect", "-")


def test_its_files_lead_from_a_csv_to_the_same_model_and_to_predictions(cli, tmp_path):
    farms, new, model, out = (tmp_path / name for name in ("farms.csv", "new.csv", "model.json", "out.csv"))
    farms.write_text("The rows of an earlier run, which are replaced.")
    assert cli("demo", "--csv", farms, "--new-csv", new, "--seed", 3).status == 0
    fit = cli("fit", farms, "--target", "harvest", "--env", "farm", "--out", model, "--json").json
    assert list(fit["coef"].values()) == pytest.approx(run_demo(seed=3).model.coef_)
    assert cli("predict", model, new, "--out", out).status == 0
    assert ((pl.read_csv(out)["prediction"] - pl.read_csv(new)["harvest"]) ** 2).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rows", "3"], "at least 10"),
        (["--seed", "-1"], "at least 0"),
        (["--csv", "rows.xlsx"], "End the name with .csv"),
        (["--csv", "absent/rows.csv"], "does not exist"),
        (["--csv", "a.csv", "--new-csv", "./a.csv"], "its own name"),
    ],
)
def test_slips_are_refused_before_anything_is_written(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    run = cli("demo", *arguments)
    assert (run.status, run.out) == (2, "") and message in run.err and not any(tmp_path.iterdir())
