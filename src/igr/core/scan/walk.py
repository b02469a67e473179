"""The kernel that walks a range of subsets of one size, in order, reusing each shared elimination.

A subset's "head" is all of it but its two lowest features. Ranges are given by their first and last heads.
"""

from typing import NamedTuple

import numpy as np

from igr.core.arrays import Floats, Indices
from igr.core.compiled import kernel
from igr.core.lanes import WIDTH, Lanes, aligned_zeros, any_at_most, larger, load, repeat, splat
from igr.core.scan.best import offer
from igr.core.scan.panels import GROUP
from igr.core.scan.pivots import eliminate_prefix, prepare_state
from igr.core.scan.tiles import one_target, share_denominators, two_targets

_BATCH = 8  # Values of i that share each read of the panels, which are too large for the fast caches.
_RUN_ONE, _RUN_MANY = 128, 64  # Values of j in a tile, so that it stays in the first-level cache.


class Workspace(NamedTuple):
    """One thread's scratch memory."""

    levels: Floats
    level_v: Floats
    states: Floats
    pair_v: Floats
    shared: Floats
    out: Floats

    @classmethod
    def allocate(cls, panels: Floats, targets: int, size: int) -> "Workspace":
        groups, strips = panels.shape[:2]
        depth, batch = max(size - 3, 0), _BATCH if size > 2 else 1
        run = _RUN_ONE if targets == 1 else _RUN_MANY
        return cls(
            levels=aligned_zeros(depth, *panels.shape),
            level_v=np.zeros((depth, targets)),
            states=aligned_zeros(batch, groups, 2 + targets, strips, 2, GROUP, WIDTH),
            pair_v=aligned_zeros(batch, targets, strips * WIDTH),
            shared=aligned_zeros(groups if targets > 1 else 0, run, 2, GROUP, WIDTH),
            out=aligned_zeros(2, run, WIDTH),
        )


@kernel(inline=True, allocates=False)
def _bar(values: Floats, target: int, subset: Indices, strip: int) -> Lanes:
    """The highest v that would improve a member of the head, or the l of a lane."""
    highest = -np.inf
    for place in range(len(subset) - 2):
        highest = max(highest, values[target, subset[place]])
    return larger(splat(highest), load(values, target * values.shape[1] + strip * WIDTH))


@kernel(internal=True, allocates=False)
def _record(
    out: Floats, values: Floats, subsets: Indices, target: int, subset: Indices, strip: int, start: int, stop: int
) -> None:
    bar = _bar(values, target, subset, strip)
    for j in range(start, stop):
        if any_at_most(load(out, (j - start) * WIDTH), larger(bar, repeat(values, target * values.shape[1] + j))):
            for lane in range(min(WIDTH, j - strip * WIDTH)):
                subset[-2], subset[-1] = j, strip * WIDTH + lane
                offer(values, subsets, target, subset, out[j - start, lane])
            bar = _bar(values, target, subset, strip)


@kernel(internal=True, allocates=False)
def _scan_batch(
    panels: Floats, low: int, high: int, subset: Indices, work: Workspace, values: Floats, subsets: Indices
) -> None:
    """Every pair j > l below each i in [low, high), whose states are ready."""
    targets, out = len(values), work.out
    run = out.shape[1]
    for strip in range((high - 3) // WIDTH + 1):
        for start in range(strip * WIDTH + 1, high - 1, run):
            for i in range(max(low, start + 1), high):
                stop, state, pair_v = min(i, start + run), work.states[i - low], work.pair_v[i - low]
                if len(subset) > 2:
                    subset[-3] = i
                if targets == 1:
                    only = targets - 1  # A literal 0 would make numba compile the callees twice.
                    if one_target(
                        panels, state, pair_v, values, _bar(values, only, subset, strip), strip, start, stop, out
                    ):
                        _record(out[0], values, subsets, only, subset, strip, start, stop)
                    continue
                share_denominators(panels, state, strip, start, stop, work.shared)
                for a in range(0, targets, 2):
                    b = min(a + 1, targets - 1)
                    bar = _bar(values, a, subset, strip), _bar(values, b, subset, strip)
                    hit_a, hit_b = two_targets(work.shared, state, pair_v, values, bar, (a, b), strip, start, stop, out)
                    if hit_a:
                        _record(out[0], values, subsets, a, subset, strip, start, stop)
                    if hit_b:
                        _record(out[1], values, subsets, b, subset, strip, start, stop)


@kernel(allocates=False)
def walk(
    panels: Floats, empty: Floats, subset: Indices, last: Indices, work: Workspace, values: Floats, subsets: Indices
) -> None:
    """Scan from the head in `subset`, which is overwritten, up to and including the head `last`."""
    depth, n = max(len(subset) - 3, 0), subsets.shape[1]
    stale = 0
    while True:
        current, current_v = panels, empty
        for level in range(depth):
            if level >= stale:
                eliminate_prefix(current, current_v, subset[level], work.levels[level], work.level_v[level])
            current, current_v = work.levels[level], work.level_v[level]

        final = True
        for level in range(depth):
            final &= subset[level] == last[level]
        first, end = n, n + 1
        if len(subset) > 2:
            first, end = subset[depth], last[depth] + 1 if final else subset[depth - 1]
        for low in range(first, end, _BATCH):
            high = min(low + _BATCH, end)
            for i in range(low, high):
                prepare_state(current, current_v, i, work.states[i - low], work.pair_v[i - low])
            _scan_batch(current, low, high, subset, work, values, subsets)
        if final:
            return

        stale = depth - 1
        while stale > 0 and subset[stale] + 1 == subset[stale - 1]:
            stale -= 1
        subset[stale] += 1
        for level in range(stale + 1, depth + 1):
            subset[level] = len(subset) - 1 - level
