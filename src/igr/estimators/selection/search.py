"""A local search for the best-scoring feature sets, from the Markov blanket and the supports along the IGR path."""

import heapq

import numpy as np
from numpy.typing import NDArray

from igr.estimators.selection.score import SetScorer

Members = tuple[int, ...]
Move = tuple[float, Members, int]  # The score that it promises, the set, and the feature to add or drop.

_STARTS = 16
_VISITS = 50
# Multiplications, about a second's worth. Only sets of a hundred features or so come near it.
_WORK = 4e9


def search_sets(scorer: SetScorer, supports: NDArray[np.bool_]) -> list[Members]:
    """The sets visited that could be tested, best first. `supports` has a row for each point of the path."""
    search, blanket = _Search(scorer), tuple(scorer.blanket.members.tolist())
    # The blanket comes first. Shifts in the means make every feature look predictive, which misleads a wider search.
    search.allow(set(blanket))
    search.descend(blanket)
    search.work_left = _WORK
    search.explore(_VISITS)
    search.allow(set(range(len(scorer.always))))
    for start in _starts(scorer, supports):
        search.descend(start)
    search.explore(_VISITS)
    scores = search.scores
    return sorted((members for members in scores if scores[members] < np.inf), key=scores.__getitem__)


def _starts(scorer: SetScorer, supports: NDArray[np.bool_]) -> list[Members]:
    """Supports evenly spread over the sizes that the rows can fit, largest first, and then the empty set."""
    found = dict.fromkeys(tuple(np.flatnonzero(row | scorer.always).tolist()) for row in supports)
    fitting = sorted((members for members in found if len(members) <= scorer.rows.sum() / 2), key=len)
    places = np.linspace(0, len(fitting) - 1, min(_STARTS, len(fitting))).round().astype(int)
    return [*(fitting[place] for place in places[::-1]), tuple(np.flatnonzero(scorer.always).tolist())]


class _Search:
    def __init__(self, scorer: SetScorer) -> None:
        self.scorer, self.work_left = scorer, np.inf
        self.scores: dict[Members, float] = {}
        self.tried: set[Members] = set()
        self.allowed: set[int] = set()
        self.waiting: list[Move] = []
        self.deferred: list[Move] = []

    def allow(self, features: set[int]) -> None:
        """Let moves use these features from now on."""
        self.allowed, moves, self.deferred = features, self.deferred, []
        self._queue(moves)

    def descend(self, start: Members) -> None:
        move = self._visit(start)
        while move:
            move = self._visit(_after(move))

    def explore(self, visits: int) -> None:
        """Follow the most promising moves, uphill too: a drop and then an add make a swap."""
        limit = len(self.tried) + visits
        while self.waiting and len(self.tried) < limit and self.work_left > 0:
            self.descend(_after(heapq.heappop(self.waiting)))

    def _visit(self, proposal: Members) -> Move | None:
        """Prune and score a set, and queue its moves. Returns the best of them if it promises a lower score."""
        if proposal in self.tried or self.work_left <= 0:
            return None
        members = self.scorer.pruned(np.array(proposal, dtype=np.intp))
        key = tuple(members.tolist())
        self.tried |= {proposal, key}
        self.work_left -= len(proposal) ** 3
        if key in self.scores:
            return None
        self.work_left -= (len(self.scorer.rows) + 2) * len(key) ** 2 * len(self.scorer.always)
        self.scores[key], moves = self.scorer.around(members)
        best = self._queue([(float(moves[j]), key, j) for j in np.flatnonzero(moves < np.inf).tolist()])
        return best if best and best[0] < self.scores[key] else None

    def _queue(self, moves: list[Move]) -> Move | None:
        self.deferred += [move for move in moves if move[2] not in self.allowed]
        allowed = [move for move in moves if move[2] in self.allowed]
        for move in allowed:
            heapq.heappush(self.waiting, move)
        return min(allowed, default=None)


def _after(move: Move) -> Members:
    return tuple(sorted({*move[1]} ^ {move[2]}))
