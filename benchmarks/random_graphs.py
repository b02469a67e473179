"""The default `IGRCV` on random causal graphs, most of them built to break one of its assumptions.

    ./dev python benchmarks/random_graphs.py [--seeds 40] [--first 0]

A score is the worst error over ten test environments, shifted three times as far as the training ones, over that of
the true causal model. It is exact, from population moments.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
from sklearn.linear_model import LassoCV

from igr import IGR, IGRCV
from igr.theory import LinearSCM, sample_environments


@dataclass(frozen=True)
class Case:
    environments: int = 5
    rows: int | tuple[int, ...] = 400
    features: int = 20
    causes: int = 3
    cause_size: float = 1.0
    effects: int = 2
    effect_noise: float = 1.0
    effect_shift: float = 0.3  # of the strength of target -> effect
    feature_shift: float = 0.3  # of every feature's mean and log noise
    noise_shift: float = 0.0  # of the target's log noise
    slope_shift: float = 0.0  # of the causes' own coefficients
    level_shift: float = 0.0  # of the target's mean
    tails: str = "normal"  # of the target's noise; others only without effects
    confounding: float = 0.0
    quiet_training: bool = False


# Every feature is a cause, so least squares is hard to beat and any feature dropped does harm.
PLAIN = Case(environments=3, rows=300, features=6, causes=6, effects=0, feature_shift=0.0)
CASES = {
    "Assumptions hold": Case(),
    "Sizes from 50 to 3,000 rows": Case(rows=(50, 100, 200, 500, 3000)),
    "60 environments of 30 rows": Case(environments=60, rows=30),
    "15 causes": Case(features=40, causes=15, cause_size=0.5),
    "Effects that nearly copy the target": Case(effect_noise=0.15),
    "The target's noise differs by environment": Case(noise_shift=0.3),
    "Only the effects change": Case(feature_shift=0.0),
    "40 rows an environment": Case(rows=40),
    "Weak causes": Case(cause_size=0.15),
    "60 faint causes, no effects": Case(features=80, causes=60, cause_size=0.06, effects=0),
    "A hidden confounder": Case(confounding=1.0),
    "The target's own equation changes": Case(slope_shift=0.2),
    "The effects change only after training": Case(quiet_training=True),
    "Only causes; heavy-tailed noise (t₃)": replace(PLAIN, tails="t"),
    "Only causes; lognormal noise": replace(PLAIN, tails="lognormal"),
    "Only causes; 50 environments of 12 rows": replace(PLAIN, environments=50, rows=12),
    "Only causes; the target's mean shifts": replace(PLAIN, cause_size=5.0, level_shift=0.5),
    "Only causes; all means shift": replace(PLAIN, cause_size=5.0, level_shift=0.5, feature_shift=0.3),
    "Only causes; 12 slopes drift": replace(PLAIN, features=12, causes=12, slope_shift=0.15),
}


def draw(case: Case, seed: int) -> tuple[LinearSCM, list[LinearSCM], list[LinearSCM]]:
    """The base model, and the training and test environments. Any feature may have two earlier ones as parents."""
    rng = np.random.default_rng(seed)
    names = [f"x{index}" for index in range(case.features)]
    before = max(case.causes, case.features // 2)
    causes, effects = rng.choice(names[:before], case.causes, replace=False), rng.permutation(names[before:])
    effects = effects[: case.effects].tolist()

    def weight() -> float:
        return float(rng.uniform(0.4, 1.4) * rng.choice([-1, 1]))

    edges = {
        name: {names[parent]: 0.5 * weight() for parent in rng.permutation(place)[: rng.integers(3)]}
        for place, name in enumerate(names)
    }
    edges["y"] = {str(name): case.cause_size * weight() for name in causes} | {"hidden": case.confounding}
    edges[str(causes[0])]["hidden"] = case.confounding
    for name in effects:
        edges[name]["y"] = weight()
    base = LinearSCM(edges, noise=dict.fromkeys(effects, case.effect_noise), hidden=["hidden"])

    def shifted(size: float, moved: list[str]) -> LinearSCM:
        def factor(spread: float) -> float:
            return 1 + size * spread * rng.normal()

        changed = {name: {"y": edges[name]["y"] * factor(case.effect_shift)} for name in effects if name in moved}
        changed["y"] = {str(name): edges["y"][name] * factor(case.slope_shift) for name in causes}
        noise = {name: base.noise[name] * np.exp(0.5 * case.feature_shift * rng.normal()) for name in moved}
        shift = {name: size * case.feature_shift * rng.normal() for name in moved}
        shift |= {"y": size * case.level_shift * rng.normal()} if case.level_shift else {}
        return base.intervene(edges=changed, noise=noise | {"y": np.exp(case.noise_shift * rng.normal())}, shift=shift)

    seen = [name for name in names if not (case.quiet_training and name in effects)]
    return base, [shifted(1, seen) for _ in range(case.environments)], [shifted(3, names) for _ in range(10)]


def other_noise(tails: str, rows: int, seed: int) -> np.ndarray:
    """Noise with mean 0 and variance 1, so that the exact scores still hold."""
    rng = np.random.default_rng([seed, 1])
    if tails == "t":
        return rng.standard_t(3, rows) / np.sqrt(3)
    return (rng.lognormal(size=rows) - np.sqrt(np.e)) / np.sqrt(np.e * (np.e - 1))


def score(base: LinearSCM, tests: list[LinearSCM], coef: np.ndarray, intercept: float) -> float:
    return max(test.risk(coef, intercept) for test in tests) / max(test.risk(base.causal_coef) for test in tests)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    print("| Case | Least squares | LassoCV | IGRCV | IGRCV, 90th percentile | Invariant set found |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, case in CASES.items():
        scores, found = [], []
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            base, train, tests = draw(case, seed)
            X, y, env = sample_environments(train, case.rows, seed)
            if case.tails != "normal":
                y = X @ base.causal_coef + other_noise(case.tails, len(y), seed)
            models = IGR(gamma=0.0).fit(X, y, env), LassoCV(max_iter=10_000).fit(X, y), IGRCV().fit(X, y, env)
            scores.append([score(base, tests, model.coef_, model.intercept_) for model in models])
            found.append(models[-1].selected_by_ == "invariant")
        medians = " | ".join(f"{median:.2f}" for median in np.median(scores, axis=0))
        print(f"| {name} | {medians} | {np.quantile(scores, 0.9, axis=0)[-1]:.2f} | {np.mean(found):.0%} |", flush=True)


if __name__ == "__main__":
    main()
