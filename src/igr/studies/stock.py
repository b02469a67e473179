"""The paper's stock study: predict one stock's return from the others', and score the worst of four later windows."""

from dataclasses import dataclass

import numpy as np

from igr.core import progress
from igr.core.arrays import Floats
from igr.core.errors import check_count
from igr.core.moments import Moments
from igr.estimators.cv import IGRCV
from igr.studies.stock_data import Stocks

TICKERS = ("AMT", "SPG")
TRAINING = ((650, 750), (750, 850))
VALIDATION = ((850, 1050),)
TESTS = ((1050, 1150), (1150, 1250), (1250, 1350), (1350, 1450))
ROWS_DRAWN = 90
GAMMAS, ALPHAS = 2.0 ** np.arange(-7, 6), 4.0 ** np.arange(-5, 3)

# Mean and standard deviation of the worst test R², from Gu et al. (2025).
PAPER_IGR = {
    1: {"AMT": (0.135, 0.068), "SPG": (0.036, 0.034)},
    2: {"AMT": (0.131, 0.074), "SPG": (0.048, 0.039)},
    3: {"AMT": (0.129, 0.094), "SPG": (0.051, 0.040)},
}


@dataclass(frozen=True)
class Score:
    """The worst test R² over the repeats."""

    mean: float
    std: float


def window(returns: Floats, target: int, start: int, stop: int) -> tuple[Floats, Floats]:
    """X is the other stocks that day, then every stock the day before."""
    days = returns[:, start:stop].T
    return np.hstack([np.delete(days[1:], target, axis=1), days[:-1]]), days[1:, target]


def window_moments(
    returns: Floats, target: int, spans: tuple[tuple[int, int], ...], seed: int | None = None
) -> Moments:
    """Each window as an environment: whole, or the paper's draw of rows for a seed."""
    windows = [window(returns, target, *span) for span in spans]
    if seed is not None:
        state = np.random.RandomState(seed)
        draws = [state.choice(len(y), ROWS_DRAWN, replace=False) for _, y in windows]
        windows = [(X[rows], y[rows]) for (X, y), rows in zip(windows, draws, strict=True)]
    env = np.repeat(np.arange(len(spans)), [len(y) for _, y in windows])
    return Moments.from_data(np.vstack([X for X, _ in windows]), np.concatenate([y for _, y in windows]), env)


def worst_r2(coef: Floats, tests: Moments) -> float:
    return float(np.min(1 - tests.errors(coef) / tests.errors(np.zeros_like(coef))))


def run_stock_study(stocks: Stocks, k: int = 2, repeats: int = 100) -> dict[str, dict[str, Score]]:
    """Scores by ticker and method."""
    repeats = check_count("repeats", repeats)
    results = {}
    with progress.task("Stock study", len(TICKERS) * repeats) as advance:
        for ticker in TICKERS:
            target = stocks.tickers.index(ticker)
            validation, tests = (window_moments(stocks.returns, target, spans) for spans in (VALIDATION, TESTS))
            scores = []
            for seed in range(repeats):
                model = IGRCV(k, GAMMAS, ALPHAS, select="validation", center="environment")
                model.fit_moments(window_moments(stocks.returns, target, TRAINING, seed), validation)
                scores.append(worst_r2(model.coef_, tests))
                advance(1)
            results[ticker] = {"igr": Score(float(np.mean(scores)), float(np.std(scores)))}
    return results
