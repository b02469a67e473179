"""The least value over subsets S of a quadratic whose own matrix depends on S, as that of EILLS does.

On S the matrix is base + γ·Σⱼ termⱼ, summed over j in S. The last column is the target, so the value is what an
elimination of S leaves in the corner.
"""

import numpy as np

from igr.core.arrays import Floats, Indices
from igr.core.compiled import kernel
from igr.core.elimination import SINGULAR


_LANES = 32  # Subsets of one size are eliminated side by side, since each alone is too small to vectorise.
_LOW_BITS = 6  # The sums of the terms of the first features are tabulated.


@kernel(reorder=True, allocates=False)
def _settle(batch: Floats, size: int, owners: Indices, toll: float, inverse: Floats, best: Floats, at: Indices) -> None:
    """Eliminate a batch of packed lower triangles, and keep what improves. An owner is a subset and a place of γ."""
    lanes, top = len(owners), 0
    for row in range(size):
        diagonal = batch[top + row]
        for lane in range(lanes):
            inverse[row, lane] = SINGULAR * diagonal[lane]
        corner = 0
        for column in range(row):
            entry = batch[top + column]
            for k in range(column):
                own, earlier = batch[top + k], batch[corner + k]
                for lane in range(lanes):
                    entry[lane] -= own[lane] * earlier[lane]
            scaled = inverse[column]
            for lane in range(lanes):
                entry[lane] *= scaled[lane]
                diagonal[lane] -= entry[lane] * entry[lane]
            corner += column + 1
        scaled = inverse[row]
        for lane in range(lanes):
            scaled[lane] = 1 / np.sqrt(diagonal[lane]) if diagonal[lane] > scaled[lane] else 0.0
        top += row + 1
    for lane in range(lanes):
        value, g = batch[top - 1, lane] + toll * size, owners[lane, 1]
        if value < best[g]:
            best[g], at[g] = value, owners[lane, 0]


@kernel(reorder=True)
def improve(
    base: Floats,
    terms: Floats,
    gammas: Floats,
    subsets: Indices,
    bounds: Floats,
    toll: float,
    best: Floats,
    at: Indices,
) -> None:
    """Lower `best[g]`, and set `at[g]`, wherever one of `subsets` has a smaller value at `gammas[g]`.

    Args:
        base: Shape (p, p). The columns after the features are in every subset.
        terms: Shape (features + 1, p, p). The last is added for every subset.
        gammas: Shape (G,).
        subsets: Shape (N,).
        bounds: Shape (2, N). The value is known to be at least bounds[0] + γ·bounds[1], which spares most solves.
        toll: Added for each member, so that the smaller of two equal subsets wins.
        best: Shape (G,).
        at: Shape (G,).
    """
    features, p = len(terms) - 1, len(base)
    flat, bits = terms.reshape(features + 1, p * p), min(features, _LOW_BITS)
    lows, high, summed = np.zeros((1 << bits, p * p)), np.empty(p * p), -1
    for j in range(bits):
        for low in range(1 << j):
            for cell in range(p * p):
                lows[low + (1 << j), cell] = lows[low, cell] + flat[j, cell]
    batches, owners = np.empty((p + 1, p * (p + 1) // 2, _LANES)), np.empty((p + 1, _LANES, 2), dtype=np.intp)
    waiting, columns, inverse = np.zeros(p + 1, dtype=np.intp), np.empty(p, dtype=np.uintp), np.empty((p, _LANES))
    plain, width = base.reshape(p * p), np.uintp(p)

    for index, subset in enumerate(subsets):
        for g, gamma in enumerate(gammas):
            if bounds[0, index] + gamma * bounds[1, index] > best[g]:
                continue
            if summed != subset >> bits:
                summed = subset >> bits
                high[:] = 0.0
                for j in range(bits, features + 1):
                    if j == features or subset >> j & 1:
                        for cell in range(p * p):
                            high[cell] += flat[j, cell]
            size = 0
            for j in range(p):
                columns[size] = j
                size += 1 if j >= features else subset >> j & 1
            lane, low, top = waiting[size], subset & ((1 << bits) - 1), 0
            for row in range(size):
                for column in range(row + 1):
                    place = columns[row] * width + columns[column]
                    batches[size, top + column, lane] = plain[place] + gamma * (high[place] + lows[low, place])
                top += row + 1
            owners[size, lane, 0], owners[size, lane, 1] = subset, g
            waiting[size] = (lane + 1) % _LANES
            if waiting[size] == 0:
                _settle(batches[size], size, owners[size], toll, inverse, best, at)
    for size in range(1, p + 1):
        if waiting[size]:
            _settle(batches[size], size, owners[size, : waiting[size]], toll, inverse, best, at)
