"""Time to find an invariant set, or to show that there is none, against the size of the instance.

Run: python benchmarks/hardness.py [--plot docs/images/hardness.png]

Each instance is the basic reduction of a random formula, with its features shuffled. Every answer is checked against
python-sat. Times are CPU seconds on one core. Enumeration tries all 2^d sets, so only the smallest get it.
"""

import argparse
import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path

from pysat.solvers import Minisat22

from igr.theory import Formula, UndecidedError, invariant_sets, random_formula, reduce_formula

# Fewer than eight clauses of three different variables always have a solution, so the smallest are written out.
TINY_UNSATISFIABLE = {2: [[1], [-1]], 3: [[1], [-1, 2], [-2]], 5: [[1], [-1, 2], [-2, 3], [-3, 4], [-4]]}
ENUMERATED_CLAUSES = 3


@dataclass
class Timing:
    clauses: int
    method: str
    satisfiable: bool
    seconds: float
    decided: bool

    @property
    def features(self) -> int:
        return 7 * self.clauses + 1


def formulas(clauses: int, satisfiable: bool) -> Iterator[Formula]:
    """Formulas with the wanted answer, from the first seeds that give one.

    Those with a solution take turns at 4.3, 2.5 and 1.5 clauses a variable, since all three occur among hard cases.
    """
    if not satisfiable and clauses < 10:
        yield from [Formula(TINY_UNSATISFIABLE[clauses])] if clauses in TINY_UNSATISFIABLE else []
        return
    for seed in count():
        density = (4.3, 2.5, 1.5)[seed % 3] if satisfiable else 4.3
        formula = random_formula(max(3, round(clauses / density)), clauses, seed)
        with Minisat22(bootstrap_with=formula.clauses) as solver:
            if solver.solve() == satisfiable:
                yield formula


def measure(formula: Formula, satisfiable: bool, method: str, limit: float) -> Timing:
    instance = reduce_formula(formula).shuffled(0)
    start = time.process_time()
    try:
        sets = invariant_sets(instance, limit=1, method=method, time_limit=limit)
    except UndecidedError:
        return Timing(len(formula.clauses), method, satisfiable, limit, decided=False)
    seconds = time.process_time() - start
    if bool(sets) != satisfiable or not all(formula.is_satisfied_by(instance.assignment(found)) for found in sets):
        raise SystemExit(f"Wrong answer for {formula.clauses}")
    return Timing(len(formula.clauses), method, satisfiable, seconds, decided=True)


def cell(timings: list[Timing]) -> str:
    if not timings:
        return "–"
    seconds, unknown = [timing.seconds for timing in timings], sum(not timing.decided for timing in timings)
    worst = f" (worst {max(seconds):.2g})" if len(seconds) > 1 else ""
    return f"{statistics.median(seconds):.2g}{worst}" + (f", {unknown} unknown" if unknown else "")


def plot(timings: list[Timing], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    series = [
        ("enumerate", False, "Enumeration, no invariant set", "s-", "#D55E00"),
        ("milp", True, "igr, a set exists", "o", "#0072B2"),
        ("milp", False, "igr, no invariant set", "^", "#009E73"),
    ]
    for method, satisfiable, label, style, colour in series:
        shown = [t for t in timings if (t.method, t.satisfiable, t.decided) == (method, satisfiable, True)]
        axes.plot([t.features for t in shown], [t.seconds for t in shown], style, color=colour, label=label, alpha=0.8)
    if unknown := [t for t in timings if not t.decided]:
        axes.plot([t.features for t in unknown], [t.seconds for t in unknown], "kx", label="Stopped: unknown")
    if enumerated := [t for t in timings if t.method == "enumerate" and not t.satisfiable and t.decided]:
        last = enumerated[-1]
        sizes = range(last.features, last.features + 11)
        doubled = [last.seconds * 2.0 ** (d - last.features) for d in sizes]
        axes.plot(sizes, doubled, ":", color="#D55E00", label="Enumeration, projected as $2^d$")
    axes.axhline(60, color="grey", linewidth=0.8)
    axes.annotate("one minute", (1, 60), xycoords=("axes fraction", "data"), ha="right", va="bottom", color="grey")
    axes.set(yscale="log", xlabel="Features d (7 × clauses + 1)", ylabel="CPU seconds", xlim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--clauses", type=int, nargs="+", default=[2, 3, 5, 10, 20, 30, 40, 50])
    parser.add_argument("--repeats", type=int, default=3, help="formulas of each size with each answer")
    parser.add_argument("--time-limit", type=float, default=180.0)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()

    measure(Formula([[1]]), True, "milp", options.time_limit)  # Loads the solver.
    print("| Clauses | Features | CPU seconds to find a set | To show there is none | The same by enumeration |")
    print("|--:|--:|--:|--:|--:|")
    timings: list[Timing] = []
    for clauses in options.clauses:
        cases = [(True, "milp"), (False, "milp"), (False, "enumerate")]
        row = [
            [
                measure(formula, satisfiable, method, options.time_limit)
                for formula in islice(formulas(clauses, satisfiable), options.repeats)
                if method == "milp" or clauses <= ENUMERATED_CLAUSES
            ]
            for satisfiable, method in cases
        ]
        timings += [timing for group in row for timing in group]
        print(f"| {clauses} | {7 * clauses + 1} | {' | '.join(map(cell, row))} |", flush=True)
    if options.plot:
        plot(timings, options.plot)


if __name__ == "__main__":
    main()
