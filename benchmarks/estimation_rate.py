"""How fast IGR's estimation error falls with the number of rows. The theory says as n^(-1/2).

Run: python benchmarks/estimation_rate.py [--plot docs/images/estimation_rate.png]

The error is the distance from the population estimate at the same k and γ, as a root mean square over repeats. Data
are neither centred nor scaled, as in the paper's theorems.
"""

import argparse
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from igr import IGR
from igr.theory import LinearSCM, UncertaintySet, critical_gamma, population_moments, sample_environments

K = 2


@dataclass
class Setting:
    features: int
    share_of_critical_gamma: float
    sparse: bool
    rows: list[int]

    @property
    def name(self) -> str:
        return f"d = {self.features:,}, γ = {self.share_of_critical_gamma:g}γ*"


SETTINGS = [
    Setting(10, 0.5, False, [500, 2_000, 8_000, 32_000, 128_000]),
    Setting(10, 1.5, False, [500, 2_000, 8_000, 32_000, 128_000]),
    Setting(2_000, 1.5, True, [200, 400, 800, 1_600]),
]


def environments(features: int) -> list[LinearSCM]:
    """Two correlated causes, two effects whose links to y change, and noise for the remaining features."""
    edges = {"y": {"x1": 1.5, "x2": 1.0}, "x2": {"x1": 0.3}, "x3": {"y": 0.6}, "x4": {"y": -0.5}}
    first = LinearSCM(edges | {f"x{j}": {} for j in range(5, features + 1)}, noise={"y": 0.5})
    return [first, first.intervene(edges={"x3": {"y": -0.1}, "x4": {"y": 0.1}}, noise={"x1": 1.3})]


def errors(setting: Setting, repeats: int) -> NDArray[np.float64]:
    """Squared errors, shape (repeats, sample sizes)."""
    models = environments(setting.features)
    moments = population_moments(models)
    gamma = setting.share_of_critical_gamma * critical_gamma(moments, models[0].causal_coef, K)
    target = UncertaintySet(moments, gamma, K).projection()
    generator, squared = np.random.default_rng(0), np.zeros((repeats, len(setting.rows)))
    for place, rows in enumerate(setting.rows):
        # The theorem's α is a constant times √(log d / n). This is the lasso's usual one, σ√(2 log d / all rows).
        alpha = 0.5 * math.sqrt(2 * math.log(setting.features) / (2 * rows)) if setting.sparse else 0.0
        for repeat in range(repeats):
            X, y, env = sample_environments(models, rows, generator)
            model = IGR(K, gamma, alpha, center="none", standardize=False).fit(X, y, env=env)
            squared[repeat, place] = np.sum((model.coef_ - target) ** 2)
    return squared


def slope(rows: list[int], squared: NDArray[np.float64]) -> float:
    return float(np.polyfit(np.log(rows), np.log(squared.mean(axis=0)) / 2, 1)[0])


def plot(curves: list[NDArray[np.float64]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for setting, curve, style in zip(SETTINGS, curves, ["o-", "s-", "^-"], strict=True):
        axes.plot(setting.rows, curve, style, label=setting.name)
    ends = np.array([min(setting.rows[0] for setting in SETTINGS), max(setting.rows[-1] for setting in SETTINGS)])
    below = min(curve[0] * math.sqrt(setting.rows[0]) for setting, curve in zip(SETTINGS, curves, strict=True)) / 1.6
    axes.plot(ends, below / np.sqrt(ends), ":", color="grey", label="Slope −1/2")
    axes.set(xscale="log", yscale="log", xlabel="Rows in each environment", ylabel="Error of the coefficients")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()

    print("| Setting | Rows in each environment | Error, first | Error, last | Slope (± bootstrap s.e.) |")
    print("|---|--:|--:|--:|--:|")
    curves = []
    for setting in SETTINGS:
        squared = errors(setting, options.repeats)
        resampled = np.random.default_rng(0).choice(squared, (200, options.repeats))
        spread = np.std([slope(setting.rows, sample) for sample in resampled])
        curves.append(np.sqrt(squared.mean(axis=0)))
        print(
            f"| {setting.name} | {setting.rows[0]:,} to {setting.rows[-1]:,} | {curves[-1][0]:.3g} | "
            f"{curves[-1][-1]:.3g} | {slope(setting.rows, squared):.2f} ± {spread:.2f} |",
            flush=True,
        )
    if options.plot:
        plot(curves, options.plot)


if __name__ == "__main__":
    main()
