"""Time and peak memory of `igr fit` on large files, against Polars reading the same file.

    python benchmarks/streaming.py [--rows 10000000] [--features 50] [--format parquet|csv] [--folder DIR]

Each measurement is a new process, so times include starting Python. The default files take 4.5 GB of disk, and Polars
needs as much memory to hold the larger one.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ENVIRONMENTS = 5
BLOCK_ROWS = 200_000


def write_file(path: Path, rows: int, features: int) -> None:
    """Environments are interleaved, the slower case, and y = x0 + 2·x1 + noise."""
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(0)
    block = min(rows, BLOCK_ROWS)
    env = rng.integers(ENVIRONMENTS, size=block)
    X = rng.normal(size=(block, features))
    y = X[:, 0] + 2 * X[:, 1] + rng.normal(size=block)
    X[:, 2] += y * (env - 1) / 2
    frame = pl.DataFrame(X, schema=[f"x{j}" for j in range(features)])
    frame = frame.with_columns(y=y, site=pl.Series([f"site {label}" for label in env]))
    # A block holds more than a row group, so repeating it does not make the file compress better.
    table = pl.concat([frame.lazy()] * -(-rows // block)).head(rows)
    if path.suffix == ".csv":
        table.sink_csv(path, float_precision=6)
    else:
        table.sink_parquet(path)


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def measure(*arguments: object) -> tuple[Usage, str]:
    """What a Python process took, and its output."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=errors)
        _, process.returncode, used = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"Failed: {arguments}\n{errors.read()}")
        peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Usage(seconds, used.ru_utime + used.ru_stime, peak / 1e6), output.read()


def run(path: Path, rows: int, repeats: int) -> dict[str, Usage]:
    """The best time and the worst memory of each task. They take turns, so that a slow spell hits all alike."""
    model = path.with_suffix(".json")
    tasks = {
        "Polars reads it": ("-c", f"import polars, sys; polars.read_{path.suffix[1:]}(sys.argv[1])", path),
        "igr fit": ("-m", "igr", "fit", path, "--target", "y", "--env", "site", "--out", model, "--json"),
        "igr predict": ("-m", "igr", "predict", model, path, "--out", path.with_name("predictions.csv")),
    }
    runs = [{name: measure(*task) for name, task in tasks.items()} for _ in range(repeats)]
    fitted = json.loads(runs[0]["igr fit"][1])
    if fitted["rows"] != rows:
        sys.exit(f"igr fit used {fitted['rows']} rows of {rows}.")
    usages = {name: [each[name][0] for each in runs] for name in tasks}
    return {name: min(each)._replace(megabytes=max(one.megabytes for one in each)) for name, each in usages.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--features", type=int, default=50)
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--folder", type=Path, help="where to write the files")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_file(arguments.write, arguments.rows, arguments.features)
        return
    print("| Rows | Task | Seconds | Against Polars | CPU seconds | Peak MB | Against a tenth of the rows |")
    print("|---:|---|---:|---:|---:|---:|---:|")
    tenth: dict[str, Usage] = {}
    for rows in (arguments.rows // 10, arguments.rows):
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            path = Path(folder, f"table.{arguments.format}")
            # Written by another process, because a child's peak memory starts from its parent's.
            measure(__file__, "--write", path, "--rows", rows, "--features", arguments.features)
            results = run(path, rows, arguments.repeats)
        for name, (seconds, cpu, memory) in results.items():
            growth = f"{memory / tenth[name].megabytes:.2f}" if tenth else ""
            ratio = seconds / results["Polars reads it"].seconds
            print(
                f"| {rows:,} | {name} | {seconds:.1f} | {ratio:.2f} | {cpu:.1f} | {memory:,.0f} | {growth} |",
                flush=True,
            )
        tenth = results


if __name__ == "__main__":
    main()
