"""Other lasso solvers on a grid of weighted penalties. `path.py` runs this file; it does not import igr.

    python path_peers.py PEER PROBLEM.npz SECONDS

prints, as JSON, the peer's fastest form at the loosest tolerance that meets the optimality gap.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

GAP = 1e-7
Array = np.ndarray


@dataclass
class Grid:
    """½‖y − Xβ‖²/n + Σ (γ·w + α)·|β|, with its Gram form ready made."""

    X: Array
    y: Array
    gram: Array
    products: Array
    weights: Array
    gammas: Array
    alphas: Array

    def points(self) -> Iterator[Array]:
        """Penalties in an order in which each is a neighbour of the last."""
        for turn, alpha in enumerate(np.sort(self.alphas)[::-1]):
            for gamma in np.sort(self.gammas)[:: 1 if turn % 2 else -1]:
                yield gamma * self.weights + alpha

    def rays(self) -> Iterator[tuple[Array, Array]]:
        """Points with one ratio of γ to α form an ordinary lasso path: its weights, and its falling multipliers."""
        ratios = self.gammas[:, None] / self.alphas
        for ratio in np.unique(ratios):
            yield ratio * self.weights + 1, np.sort(self.alphas[np.nonzero(ratios == ratio)[1]])[::-1].copy()

    def gap(self, penalty: Array, beta: Array) -> float:
        gradient = self.X.T @ (self.y - self.X @ beta) / len(self.y)
        return np.where(beta == 0, np.abs(gradient) - penalty, np.abs(gradient - penalty * np.sign(beta))).max()


Solutions = Iterator[tuple[Array, Array]]
Form = Callable[[Grid, float], Solutions]


def _sklearn(grid: Grid, tol: float, weights: Array, scales: Array, start: Array | None, gram: bool) -> Array:
    from sklearn.linear_model import lasso_path

    n, options = len(grid.y), {"precompute": False}
    if gram:
        options = {"precompute": grid.gram * np.outer(n / weights, 1 / weights), "Xy": n * grid.products / weights}
    X = grid.X if gram else grid.X / weights
    coef = lasso_path(X, grid.y, alphas=scales, coef_init=start, tol=tol, max_iter=10**6, check_input=False, **options)
    return coef[1].T / weights


def sklearn_points(grid: Grid, tol: float, gram: bool) -> Solutions:
    beta = np.zeros(len(grid.weights))
    for penalty in grid.points():
        beta = _sklearn(grid, tol, penalty, np.ones(1), beta * penalty, gram)[0]
        yield penalty, beta


def sklearn_rays(grid: Grid, tol: float, gram: bool) -> Solutions:
    for weights, scales in grid.rays():
        yield from zip(np.outer(scales, weights), _sklearn(grid, tol, weights, scales, None, gram), strict=True)


def sklearn_lars(grid: Grid, tol: float) -> Solutions:
    from sklearn.linear_model import lars_path

    for weights, scales in grid.rays():
        gram = grid.gram * np.outer(len(grid.y) / weights, 1 / weights) if len(weights) < 1000 else None
        # It stops at a fixed absolute distance from the last multiplier, so that is made large.
        knots, _, coef = lars_path(
            grid.X / weights, grid.y * 1e4, Gram=gram, alpha_min=scales[-1] * 1e4, method="lasso", max_iter=10**5
        )
        for scale in scales:
            place = np.interp(-scale * 1e4, -knots, np.arange(len(knots)))
            low, high = coef[:, int(place)], coef[:, int(np.ceil(place))]
            beta = (low + place % 1 * (high - low)) / weights / 1e4
            yield scale * weights, np.where(np.abs(beta) > 1e-14, beta, 0)


def _estimator_points(grid: Grid, model: object) -> Solutions:
    for penalty in grid.points():
        model.weights = penalty
        yield penalty, model.fit(grid.X, grid.y).coef_.copy()


def celer_points(grid: Grid, tol: float) -> Solutions:
    from celer import Lasso

    return _estimator_points(grid, Lasso(1.0, 1000, 10**6, tol=tol, fit_intercept=False, warm_start=True))


def celer_rays(grid: Grid, tol: float) -> Solutions:
    from celer import celer_path

    for weights, scales in grid.rays():
        options = {"alphas": scales, "weights": weights, "tol": tol, "max_iter": 1000, "max_epochs": 10**6}
        yield from zip(np.outer(scales, weights), celer_path(grid.X, grid.y, "lasso", **options)[1].T, strict=True)


def skglm_points(grid: Grid, tol: float, gram: bool) -> Solutions:
    from skglm.datafits import Quadratic
    from skglm.penalties import WeightedL1
    from skglm.solvers import AndersonCD, GramCD

    beta = np.zeros(len(grid.weights))
    solver = (
        GramCD(10**6, use_acc=True, greedy_cd=False, tol=tol, fit_intercept=False)
        if gram
        else AndersonCD(1000, 10**6, tol=tol, fit_intercept=False)
    )
    for penalty in grid.points():
        datafit = None if gram else Quadratic()
        beta = solver.solve(grid.X, grid.y, datafit, WeightedL1(1.0, penalty), beta.copy(), grid.X @ beta)[0]
        yield penalty, beta


def adelie_rays(grid: Grid, tol: float, gram: bool) -> Solutions:
    import adelie

    for weights, scales in grid.rays():
        options = {"penalty": weights, "lmda_path": scales, "tol": tol**2, "max_iters": 10**9}
        options |= {"early_exit": False, "progress_bar": False}
        if gram:
            state = adelie.gaussian_cov(grid.gram.T, grid.products, **options)
        else:
            state = adelie.grpnet(grid.X, adelie.glm.gaussian(grid.y), intercept=False, **options)
        yield from zip(np.outer(scales, weights), state.betas.toarray()[-len(scales) :], strict=True)


PEERS: dict[str, dict[str, Form]] = {
    "scikit-learn": {
        "LARS along rays": sklearn_lars,
        "Gram, point to point": partial(sklearn_points, gram=True),
        "Gram, along rays": partial(sklearn_rays, gram=True),
        "rows, point to point": partial(sklearn_points, gram=False),
        "rows, along rays": partial(sklearn_rays, gram=False),
    },
    "celer": {"rows, point to point": celer_points, "rows, along rays": celer_rays},
    "skglm": {
        "rows, point to point": partial(skglm_points, gram=False),
        "Gram, point to point": partial(skglm_points, gram=True),
    },
    "adelie": {
        "Gram, along rays": partial(adelie_rays, gram=True),
        "rows, along rays": partial(adelie_rays, gram=False),
    },
}


def attempt(form: Form, grid: Grid, tol: float, limit: float) -> float | None:
    """The time spent solving: None if a solution misses the gap, infinite if it runs past `limit`."""
    spent, start = 0.0, time.perf_counter()
    for penalty, beta in form(grid, tol):
        spent += time.perf_counter() - start
        if spent > limit:
            return np.inf
        if grid.gap(penalty, beta) > GAP:
            return None
        start = time.perf_counter()
    return spent


def fastest(peer: str, grid: Grid, limit: float) -> tuple[str | None, float]:
    best = None
    for name, form in PEERS[peer].items():
        attempt(form, grid, 1e-2, 0.0)  # Imports and compiles.
        for tol in 10.0 ** -np.arange(5, 15):
            if (spent := attempt(form, grid, tol, limit)) is not None:
                if spent < limit:
                    best, limit = name, min(spent, attempt(form, grid, tol, limit) or spent)
                break
    return best, limit


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(fastest(sys.argv[1], Grid(**np.load(sys.argv[2])), float(sys.argv[3]))))
