"""Each script in examples/ runs in an empty folder, and prints and writes what it promises."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parents[1]
SCRIPTS = [*sorted((ROOT / "examples").glob("*.py")), ROOT / "docs" / "draw_demo.py"]
EXPECTED = {
    "draw_demo.py": (["demo.png"], r"Worst error: 1\.0\d for IGR"),
    "from_csv.py": (["farms.csv", "farms.html", "model.json"], r"both\W+(0\.9|1\.0)"),
    "paper_figure.py": (["paper_figure.png"], r"(?s)0\.1667, 0\.4167.*γ = 3\.5\..*FAIR-linear is \[1\.0, 0\.0, 0\.0\]"),
    "quickstart.py": (["quickstart.html"], r"IGR in the unseen environment: (0\.9|1\.0)"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    files, printed = EXPECTED[script.name]
    assert sorted(path.name for path in tmp_path.iterdir()) == files
    assert re.search(printed, capsys.readouterr().out)
    assert all(imread(picture).std() > 0.05 for picture in tmp_path.glob("*.png"))
