"""The least value over subsets S of a quadratic whose own matrix depends on S, as that of EILLS does.

On S the matrix is base + γ·Σⱼ termⱼ, summed over j in S. The last column is the target, so the value is what an
elimination of S leaves in the corner.
"""

import numpy as np

from igr.core.arrays import Floats, Indices
from igr.core.cholesky import dot
from igr.core.compiled import kernel
from igr.core.elimination import SINGULAR


@kernel(reorder=True, inline=True, allocates=False)
def _corner(base: Floats, penalty: Floats, gamma: float, size: int, factor: Floats, inverse: Floats) -> float:
    left = 0.0
    for row in range(size):
        for column in range(row):
            entry = base[row, column] + gamma * penalty[row, column]
            factor[row, column] = (entry - dot(factor[row, :column], factor[column, :column])) * inverse[column]
        diagonal = base[row, row] + gamma * penalty[row, row]
        left = diagonal - dot(factor[row, :row], factor[row, :row])
        inverse[row] = 1 / np.sqrt(left) if left > SINGULAR * diagonal else 0.0
    return left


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
    columns, inverse = np.empty(p, dtype=np.intp), np.empty(p)
    plain, penalty, factor, total = np.empty((p, p)), np.empty((p, p)), np.empty((p, p)), np.empty(p * p)
    flat = terms.reshape(features + 1, p * p)
    for index, subset in enumerate(subsets):
        size = 0
        for g, gamma in enumerate(gammas):
            if bounds[0, index] + gamma * bounds[1, index] > best[g]:
                continue
            if size == 0:
                for cell in range(p * p):
                    total[cell] = flat[features, cell]
                for j in range(p):
                    if j >= features or subset >> j & 1:
                        columns[size] = j
                        size += 1
                for j in columns[: size - (p - features)]:
                    for cell in range(p * p):
                        total[cell] += flat[j, cell]
                for row in range(size):
                    for column in range(row + 1):
                        plain[row, column] = base[columns[row], columns[column]]
                        penalty[row, column] = total[columns[row] * p + columns[column]]
            value = _corner(plain, penalty, gamma, size, factor, inverse) + toll * size
            if value < best[g]:
                best[g], at[g] = value, subset
