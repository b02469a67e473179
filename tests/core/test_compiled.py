import os
import shutil
import subprocess
import sys
from pathlib import Path

import igr

PROGRAM = """
import numpy as np, igr
print(igr.prediction_variation(igr.Moments.from_covariances([np.eye(2)] * 2, [[1, 0.2], [1, 0.8]]), 2).weights.round(6))
"""


def run_copy(folder, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", PROGRAM]
    run = subprocess.run(command, cwd=folder, env=inherited | variables, capture_output=True, text=True, check=True)
    assert run.stdout == "[0.  0.3]\n"
    return run.stderr


def test_a_read_only_install_works_and_says_when_it_compiles(tmp_path):
    """A file stands where each cache folder would go, since permissions do not bind root."""
    package = shutil.copytree(Path(igr.__file__).parent, tmp_path / "igr", ignore=shutil.ignore_patterns("__pycache__"))
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(package / "py.typed"))
    assert "set NUMBA_CACHE_DIR" in run_copy(tmp_path, **nowhere)

    cache = {**nowhere, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run_copy(tmp_path, **cache).count("Compiling igr") == 1
    assert run_copy(tmp_path, **cache) == ""
