"""How often the 95% intervals of `resample` hold the causal coefficients.

    ./dev python benchmarks/interval_coverage.py [--datasets 40] [--repeats 40]

Three causes, two effects whose strength differs among three environments, and one unrelated feature.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from igr import IGRCV, resample
from igr.theory import LinearSCM, sample_environments

BASE = LinearSCM({"a": {}, "b": {"a": 0.5}, "y": {"a": 1, "b": -0.7, "c": 0.5}, "d": {"y": 1}, "e": {"y": 1}, "f": {}})


@dataclass(frozen=True)
class Case:
    rows: int = 500
    memory: float = 0.0
    block: int | None = None
    spread: float = 0.5


CASES = {
    "500 rows an environment": Case(),
    "60 rows an environment": Case(rows=60),
    "Autocorrelation 0.6, single rows": Case(memory=0.6),
    "Autocorrelation 0.6, blocks of 25": Case(memory=0.6, block=25),
    "The effects never change": Case(spread=0.0),
}


def draw(case: Case, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    slopes = 1 + case.spread * np.array([[-1, 0], [0, 1], [1, -1]])
    X, y, env = sample_environments(
        [BASE.intervene(edges={"d": {"y": d}, "e": {"y": e}}) for d, e in slopes], case.rows, seed
    )
    # One filter on every column keeps the equations, and makes the rows depend on each other.
    table = lfilter([1], [1, -case.memory], np.column_stack([X, y]), axis=0)
    return table[:, :-1], table[:, -1], env


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=40)
    parser.add_argument("--repeats", type=int, default=40)
    arguments, truth = parser.parse_args(), BASE.causal_coef
    causes = truth != 0
    print("| Case | Causes covered | Others covered | Median width, causes | Causes kept | Others kept |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, case in CASES.items():
        results = [
            resample(IGRCV(), *draw(case, seed), repeats=arguments.repeats, block=case.block, seed=seed)
            for seed in range(arguments.datasets)
        ]
        lower, upper, kept = (np.array([getattr(r, key) for r in results]) for key in ("lower", "upper", "frequency"))
        covered, width = (lower <= truth) & (truth <= upper), np.median((upper - lower)[:, causes])
        shares = [f"{part[:, mask].mean():.0%}" for part in (covered, kept) for mask in (causes, ~causes)]
        print(f"| {name} | {shares[0]} | {shares[1]} | {width:.2f} | {shares[2]} | {shares[3]} |", flush=True)


if __name__ == "__main__":
    main()
