"""One pass over the rows that gives each environment's means and centred cross-products."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from igr.core.arrays import Floats, Indices

_CHUNK_CELLS = 2**17
_ORIGIN_ROWS = 15


def accumulate(X: NDArray[Any], Y: NDArray[Any], codes: Indices, counts: Indices) -> tuple[Floats, Floats]:
    """Means (E, p) and cross-products (E, p, p) of the p columns of [X, Y]."""
    columns = X.shape[1] + Y.shape[1]
    means = np.empty((len(counts), columns))
    cross = np.empty((len(counts), columns, columns))
    grouped = bool(np.all(codes[1:] >= codes[:-1]))
    order = None if grouped else np.argsort(codes.astype(np.uint16), kind="stable")
    with np.errstate(invalid="ignore", over="ignore"):  # The caller finds the cell that is not finite.
        for code, stop in enumerate(np.cumsum(counts)):
            means[code], cross[code] = _one_environment(X, Y, order, range(stop - counts[code], stop))
    return means, cross


def _one_environment(X: NDArray[Any], Y: NDArray[Any], order: Indices | None, span: range) -> tuple[Floats, Floats]:
    def rows(part: range) -> slice | Indices:
        where = slice(part.start, part.stop, part.step)
        return where if order is None else order[where]

    # Measuring from a typical cell of each column cancels a huge offset, and makes a constant column exactly zero.
    sample = rows(span[:: max(1, len(span) // _ORIGIN_ROWS)])
    typical = np.sort(np.hstack([X[sample], Y[sample]], dtype=np.float64), axis=0)
    origin = typical[len(typical) // 2]

    d, columns = X.shape[1], len(origin)
    step = min(len(span), max(_CHUNK_CELLS // columns, 4 * columns))
    buffer = np.ones((step, columns + 1))  # The column of ones yields the sums in the same product.
    total = None
    for start in range(0, len(span), step):
        part = span[start : start + step]
        chunk = buffer[: len(part)]
        np.subtract(X[rows(part)], origin[:d], out=chunk[:, :d])
        np.subtract(Y[rows(part)], origin[d:], out=chunk[:, d:columns])
        total = chunk.T @ chunk if total is None else np.add(total, chunk.T @ chunk, out=total)
    assert total is not None
    sums = total[columns, :columns]
    scaled = sums / np.sqrt(len(span))
    return origin + sums / len(span), total[:columns, :columns] - np.outer(scaled, scaled)
