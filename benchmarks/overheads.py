"""What surrounds the method: reducing rows to moments, starting up, the first compile, and stopping on Ctrl-C.

./dev python benchmarks/overheads.py
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, print_table, seconds, simulate

from igr import Moments

IGR = [sys.executable, "-m", "igr"]
# Installed packages have their bytecode cached, so ours must too.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
run = partial(subprocess.run, check=True, capture_output=True, env=ENVIRONMENT)


def moments_rows() -> Iterator[list[str]]:
    X, y, env = simulate(100, 4, 250_000)
    shuffled = np.random.default_rng(0).permutation(env)
    jobs = {
        "peer": lambda: X.T @ X,
        "grouped by environment": lambda: Moments.from_data(X, y, env),
        "environments interleaved": lambda: Moments.from_data(X, y, shuffled),
    }
    times = best_times(jobs, 12)
    peer = times.pop("peer")
    for name, spent in times.items():
        yield [
            f"Moments of 1,000,000 × 100, {name}",
            seconds(spent),
            f"`X.T @ X`, {seconds(peer)}",
            f"{spent / peer:.2f}×",
        ]


def write_table(path: Path, d: int) -> list[str]:
    header = ",".join([*(f"x{j}" for j in range(d)), "y", "site"])
    np.savetxt(path, np.column_stack(simulate(d, 4, 250)), "%.6g", ",", header=header, comments="")
    return [*IGR, "fit", str(path), "--target", "y", "--env", "site"]


def command_rows(folder: Path) -> Iterator[list[str]]:
    fit = write_table(folder / "small.csv", 10)
    commands = {
        "peer": [sys.executable, "-c", "import sklearn.linear_model"],
        "`igr fit` of 1,000 × 10, γ given": [*fit, "--gamma", "1"],
        "`igr fit` of 1,000 × 10, γ chosen": fit,
        "`igr --help`": [*IGR, "--help"],
    }
    times = best_times({name: partial(run, command) for name, command in commands.items()}, 7)
    peer = times.pop("peer")
    for name, spent in times.items():
        yield [name, seconds(spent), f"`import sklearn.linear_model`, {seconds(peer)}", f"{spent / peer:.2f}×"]

    def cold(k: str) -> None:
        run([*fit, "--k", k], env=ENVIRONMENT | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)})

    for k, spent in best_times({k: partial(cold, k) for k in ("2", "3")}, 2).items():
        yield [f"The first `igr fit`, which compiles, k = {k}", seconds(spent), "", ""]

    long_scan = [*write_table(folder / "wide.csv", 400), "--gamma", "1", "--k", "5"]
    with subprocess.Popen(long_scan, stderr=subprocess.PIPE, env=ENVIRONMENT, preexec_fn=_allow_interrupts) as child:
        next(line for line in child.stderr or () if b"to go" in line)
        start = time.perf_counter()
        child.send_signal(signal.SIGINT)
        child.wait()
    yield ["From Ctrl-C in a scan to the end of the process", seconds(time.perf_counter() - start), "", ""]


def _allow_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A shell's background jobs start with them ignored.


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["Work", "igr", "Compared with", "Time over the peer's"], [*moments_rows(), *command_rows(Path(scratch))]
        )
