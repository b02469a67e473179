"""Invariance as a mixed-integer program.

A binary zⱼ says whether feature j is in the set. If it is not, βⱼ = 0; if it is, j's equation holds in every
environment. Each step only relaxes this or adds a consequence of it, so no invariant set is lost. The program may
admit sets that are not invariant, and the search checks every one.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from igr.core.arrays import Floats, Indices
from igr.theory.bounds import Bounds, Conditions, linear_range, tightest_bounds
from igr.theory.equations import Equations, Mask
from igr.theory.program import Deadline, Program, clique_rows

# A coefficient known to within this fraction needs no column of its own: it is a multiple of zⱼ.
_PINNED = 1e-4
# Equations with this few terms left are solved by trying every pattern.
_FEW_TERMS = 10
# HiGHS drops entries below 1e-9 without loosening the row, so they are dropped here first, and it is loosened.
_NEGLIGIBLE = 1e-8
_ROUNDS = 3


class Formulation:
    """The rows are worked out once, and each `program()` is a fresh solver that holds them."""

    def __init__(self, equations: Equations, deadline: Deadline) -> None:
        self._deadline = deadline
        bounds, conditions = tightest_bounds(equations)
        d, width = equations.d, bounds.high - bounds.low
        pinned = width <= _PINNED * np.abs(bounds.low + bounds.high)
        terms, conflicts, needs = _deduce(_Terms.of(conditions, bounds, pinned), deadline)

        free = np.flatnonzero(~pinned)
        columns = d + len(free)
        # β = expand·(z, continuous columns), up to half the width of a pinned coefficient's interval.
        where = np.arange(d)
        where[free] = d + np.arange(len(free))
        values = np.where(pinned, (bounds.low + bounds.high) / 2, 1.0)
        expand = sparse.csr_array((values, (np.arange(d), where)), (d, columns))
        self._possible = bounds.possible
        self._low, self._high = (side[free] for side in bounds.hull)

        def z(features: Indices, weights: Floats | float = 1.0) -> sparse.csr_array:
            rows = np.arange(len(features))
            return sparse.csr_array((np.ones(len(rows)) * weights, (rows, features)), (len(rows), columns))

        first, second = needs.nonzero()
        self._rows: list[tuple[sparse.csr_array, Floats | float]] = [
            (clique_rows(conflicts, deadline), 1.0),
            (z(first) - z(second), 0.0),
            (expand[free] - z(free, bounds.high[free]), 0.0),
            (z(free, bounds.low[free]) - expand[free], 0.0),
        ]
        matrix = terms.matrix()
        blur = abs(matrix) @ np.where(pinned, width / 2, 0.0)
        on, off = terms.reach(), terms.reach(owner_in=False)
        if len(free):
            ellipsoid = linear_range(equations, matrix)
            off = np.maximum(off[0], ellipsoid[0]), np.minimum(off[1], ellipsoid[1])
        for sign, limit, chosen, unchosen in ((1, terms.high, on[1], off[1]), (-1, terms.low, on[0], off[0])):
            # sign·row·β ≤ tight if the owner is chosen, and ≤ loose if not. A side that always holds is left out.
            at = np.flatnonzero(sign * chosen > sign * limit)
            tight, loose = sign * limit[at] + blur[at], sign * unchosen[at] + blur[at]
            rows = sign * matrix[at] @ expand + z(terms.owner[at], loose - tight)
            self._rows.append((rows, loose))
        sizes = np.append(np.ones(d), np.maximum(-self._low, self._high))
        self._rows[2:] = [_normalized(rows, limit, sizes) for rows, limit in self._rows[2:]]

    def program(self) -> Program:
        program = Program(self._possible, self._deadline, self._low, self._high)
        for rows, limit in self._rows:
            program.add_rows(rows, high=limit)
        return program


@dataclass(frozen=True)
class _Terms:
    """If feature `owner[r]` is chosen, the sum of weight·β[column] over row r's terms is in [low[r], high[r]]."""

    owner: Indices
    low: Floats
    high: Floats
    row: Indices
    column: Indices
    weight: Floats
    bounds: Bounds
    pinned: Mask

    @classmethod
    def of(cls, conditions: Conditions, bounds: Bounds, pinned: Mask) -> "_Terms":
        owner, others = conditions.owner, conditions.others.tocoo()
        row, column = np.append(np.arange(len(owner)), others.row), np.append(owner, others.col)
        low, high = conditions.target - conditions.slack, conditions.target + conditions.slack
        terms = cls(owner, low, high, row, column, np.append(conditions.own, others.data), bounds, pinned)
        return terms.settle(~bounds.possible[column] | (terms.weight == 0), column == owner[row])

    def when_chosen(self) -> Floats:
        """The least and greatest value of each term when its feature is chosen."""
        return np.sort(self.weight * [self.bounds.low[self.column], self.bounds.high[self.column]], axis=0)

    def extremes(self, *, owner_in: bool = True) -> tuple[Floats, Floats]:
        least, most = self.when_chosen()
        own = self.column == self.owner[self.row]
        return (
            np.where(own, owner_in * least, np.minimum(least, 0.0)),
            np.where(own, owner_in * most, np.maximum(most, 0.0)),
        )

    def reach(self, *, owner_in: bool = True) -> tuple[Floats, Floats]:
        """The least and greatest value of each row."""
        least, most = self.extremes(owner_in=owner_in)
        return self._sums(least), self._sums(most)

    def settle(self, absent: Mask, present: Mask) -> "_Terms":
        """Remove the terms that are known, given the owner: absent ones, and present ones with a pinned value."""
        known = present & self.pinned[self.column] & ~absent
        least, most = self.when_chosen() * known
        kept = ~(absent | known)
        low, high = self.low - self._sums(most), self.high - self._sums(least)
        return replace(self, low=low, high=high, row=self.row[kept], column=self.column[kept], weight=self.weight[kept])

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.weight, (self.row, self.column)), (len(self.owner), len(self.pinned)))

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self.row, values, len(self.owner)).astype(float)


def _deduce(terms: _Terms, deadline: Deadline) -> tuple[_Terms, sparse.csr_array, sparse.csr_array]:
    """Find the pairs of features that exclude each other, and those where the first needs the second."""
    d = len(terms.pinned)
    conflicts = needs = sparse.csr_array((d, d), dtype=bool)
    for _ in range(_ROUNDS):
        deadline.check()
        owner = terms.owner[terms.row]
        (least, most), (row_least, row_most) = terms.extremes(), terms.reach()
        # What the rest of its row leaves for each term.
        floor = (terms.low - row_most)[terms.row] + most
        ceiling = (terms.high - row_least)[terms.row] + least
        chosen_least, chosen_most = terms.when_chosen()
        absent, present = (chosen_least > ceiling) | (chosen_most < floor), (floor > 0) | (ceiling < 0)
        _try_patterns(terms, absent, present)
        other = terms.column != owner
        absent, present = absent & other, present & other
        conflicts, needs = (
            pairs + sparse.csr_array((found[found], (owner[found], terms.column[found])), (d, d))
            for pairs, found in ((conflicts, absent), (needs, present))
        )
        before, terms = terms, terms.settle(absent, present)
        if len(terms.row) == len(before.row):
            break
    return terms, conflicts, needs


def _try_patterns(terms: _Terms, absent: Mask, present: Mask) -> None:
    """Mark what holds in every solution of a short equation in pinned terms. Intervals alone miss divisibility."""
    rows = len(terms.owner)
    lengths = np.bincount(terms.row, minlength=rows)
    lengths[terms.row[~terms.pinned[terms.column]]] = 0
    order, ends = np.argsort(terms.row, kind="stable"), terms.when_chosen()
    for length in range(2, _FEW_TERMS + 1):
        groups = order[lengths[terms.row[order]] == length].reshape(-1, length)
        patterns = _patterns(length)
        for at in np.array_split(groups, 1 + len(groups) // 1000):
            row = terms.row[at[:, :1]]
            solves = (ends[0][at] @ patterns.T <= terms.high[row]) & (ends[1][at] @ patterns.T >= terms.low[row])
            absent[at] |= solves @ patterns == 0
            present[at] |= solves @ (1 - patterns) == 0


@cache
def _patterns(length: int) -> Floats:
    return (np.arange(2**length)[:, None] >> np.arange(length) & 1).astype(float)


def _normalized(rows: sparse.csr_array, limit: Floats | float, sizes: Floats) -> tuple[sparse.csr_array, Floats]:
    """Scale each row of rows·x ≤ limit so that the solver's absolute tolerances suit it."""
    largest = abs(rows).max(axis=1).toarray().ravel()
    scale = 1 / np.where(largest > 0, largest, 1.0)
    scaled = (sparse.diags_array(scale) @ rows).tocsr()
    tiny = scaled.copy()
    tiny.data[np.abs(tiny.data) >= _NEGLIGIBLE] = 0.0
    return scaled - tiny, limit * scale + abs(tiny) @ sizes
