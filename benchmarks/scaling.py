"""Time and peak memory of a fit at ten times the rows, features and environments; and how close a bounded search comes.

./dev python benchmarks/scaling.py
"""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import best_times, print_table, seconds, simulate

from igr import IGR, Moments, prediction_variation
from igr.core.scan.exact import subset_count


def growth() -> Iterator[list[str]]:
    cases = {
        "usual": (2000, 200, 4),
        "10× rows": (20_000, 200, 4),
        "10× features": (2000, 2000, 4),
        "10× environments": (2000, 200, 40),
    }
    for name, (rows, d, environments) in cases.items():
        fit = partial(IGR(k=3, alpha=0.01).fit, *simulate(d, environments, rows))
        spent = best_times({"fit": fit}, 3)["fit"]
        tracemalloc.start()  # The kernels allocate nothing: all their memory is NumPy's, which this traces.
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        sizes = [f"{value:,}" for value in (rows * environments, d, environments, subset_count(d, 3))]
        yield [name, *sizes, seconds(spent), f"{peak / 1e6:,.0f} MB", f"{peak / (8 * (environments + 1) * d * d):.1f}"]


def closeness() -> Iterator[list[str]]:
    """The search is held to an exact k − 2, as it is for k = 5 at d = 1,000."""
    for d, environments, k in [(100, 4, 5), (200, 2, 5), (200, 4, 5), (500, 4, 4)]:
        moments = Moments.from_data(*simulate(d, environments, 1000))
        exact, smaller = (prediction_variation(moments, size).weights for size in (k, k - 2))
        bounded = prediction_variation(moments, k, search="bounded", max_subsets=subset_count(d, k - 2)).weights
        excess = bounded - exact
        figures = [
            f"{value:.4f}" for value in (np.median(exact), np.median(excess), excess.max(), np.median(smaller - exact))
        ]
        yield [f"k = {k}, d = {d}, {environments} environments", f"{np.mean(excess < 1e-9):.0%}", *figures]


if __name__ == "__main__":
    print_table(["Fit, k = 3", "Rows", "d", "E", "Subsets", "Time", "Peak memory", "In (E + 1)·d² floats"], growth())
    headers = [
        "Bounded search",
        "Weights exact",
        "Median weight",
        "Median excess",
        "Largest excess",
        "Median excess of k − 2",
    ]
    print_table(headers, closeness())
    large = partial(prediction_variation, Moments.from_data(*simulate(1000, 4, 1000)), 5, search="bounded")
    print(f"A bounded search at k = 5, d = 1,000, 4 environments takes {seconds(best_times({'': large}, 1)[''])}.")
