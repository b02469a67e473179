"""The exact scan: sizes 1 to k in turn, each having to beat the smaller ones."""

from collections.abc import Callable
from contextvars import ContextVar
from math import comb

import numpy as np

from igr.core import progress
from igr.core.arrays import Floats, Indices
from igr.core.elimination import SINGULAR
from igr.core.scan.best import Best
from igr.core.scan.blocks import Stage, run_blocks
from igr.core.scan.panels import ScanInput, pack
from igr.core.threads import thread_count

_WORTH_THREADS = 2**23

StageRunner = Callable[[Stage, range, Best, int, progress.Advance], Best]
# A cluster or a checkpoint replaces this to decide where and when the blocks run.
stage_runner: ContextVar[StageRunner] = ContextVar("stage_runner", default=run_blocks)


def subset_count(features: int, k: int) -> int:
    return sum(comb(features, size) for size in range(1, min(k, features) + 1))


def scan_exactly(scan: ScanInput, k: int, n_jobs: int | None) -> tuple[Floats, Indices]:
    """The least v of each target and feature (targets, n), and its subset (targets, n, k), padded with -1."""
    _, targets, n = scan.products.shape
    variances = np.einsum("mjj->mj", scan.grams)[:, None]
    gains = scan.products**2 / np.where(variances > SINGULAR, variances, np.inf)
    values = scan.empty[:, None] + gains[1:].sum(axis=0) - gains[0]
    witnesses = np.full((targets, n, k), -1, dtype=np.intp)
    witnesses[:, :, 0] = np.arange(n)
    if k == 1:
        return values, witnesses

    panels, noise = pack(scan), scan.noise[:, None]
    with progress.task(f"Scanning {subset_count(n, k):,} subsets", subset_count(n, k) - n) as advance:
        for size in range(2, k + 1):
            if np.all(values <= noise):
                break
            stage = Stage(panels, scan.empty, size)
            threads = thread_count(n_jobs, worthwhile=stage.subsets * targets * len(panels) > _WORTH_THREADS)
            # A larger subset must win by more than rounding, so that a witness has no idle member.
            bars = Best.to_beat(np.where(values > noise, values - noise, -np.inf), size)
            best = stage_runner.get()(stage, range(stage.blocks), bars, threads, advance)
            improved = best.subsets[:, :, 0] >= 0
            values[improved] = best.values[:, :n][improved]
            witnesses[improved, :size] = best.subsets[improved]
    return values, witnesses
