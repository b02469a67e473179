"""The default `IGRCV` on the yardstick's families of problems, and its cost beside `LassoCV`.

    ./dev python benchmarks/yardstick_scores.py [--seeds 100] [--first 0]

yardstick.py is imported from the folder that holds IGR_DATA. A score is the worst test error over the causal model's.
"""

import argparse
import sys
import time
from importlib import import_module
from typing import Any

import numpy as np
from real_tables import DATA
from sklearn.linear_model import LassoCV

from igr import IGRCV


def cost_ratio(problems: list[Any]) -> tuple[float, float]:
    """Median seconds of IGRCV and of LassoCV, taking turns on each problem."""
    seconds = []
    for problem in problems:
        start = time.perf_counter()
        IGRCV().fit(problem.X, problem.y, env=problem.env)
        middle = time.perf_counter()
        LassoCV().fit(problem.X, problem.y)
        seconds.append((middle - start, time.perf_counter() - middle))
    ours, theirs = np.median(seconds, axis=0)
    return ours, theirs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    sys.path.append(str(DATA.parent))
    yardstick = import_module("yardstick")

    print("| Family | Environments × rows | Features | Least squares | IGRCV | 90th percentile | Exact causes |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, family in yardstick.FAMILIES.items():
        plain = yardstick.evaluate(yardstick.least_squares, family, seeds)[0]
        median, high, exact = yardstick.evaluate(yardstick.igr_default, family, seeds)
        size = f"{family.environments} × {family.rows:,} | {family.features}"
        print(f"| {name} | {size} | {plain:.2f} | {median:.3f} | {high:.2f} | {exact:.0%} |", flush=True)
    ours, theirs = cost_ratio([yardstick.draw(yardstick.FAMILIES["usual"], seed) for seed in seeds[:30]])
    print(f"\nA usual fit takes {ours * 1e3:.0f} ms, {ours / theirs:.1f} times LassoCV's {theirs * 1e3:.0f} ms.")


if __name__ == "__main__":
    main()
