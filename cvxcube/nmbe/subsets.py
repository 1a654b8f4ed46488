"""The search for the subsets of columns that have the least NMBE."""

from collections.abc import Callable, Iterable, Iterator
from heapq import heappush, heappushpop
from itertools import combinations
from math import comb

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.progress import Clock
from cvxcube.nmbe.forms import Estimates, Sample
from cvxcube.nmbe.subset_bounds import SubsetTree

Subset = tuple[int, ...]  # column numbers, rising
BEST = 20  # how many subsets a search returns, if it does not score them all

# Work is counted in scores of a subset of a model with this many columns.
_UNIT_COLUMNS = 20
_PROOF_WORK = 65_536  # after which the proof is given up
_EXCHANGE_WORK = _PROOF_WORK / 3  # the part of that which exchanges may use
_UNBIASED_SAVING = 10  # a score that needs no root search is this much cheaper


class OutOfTime(Exception):
    """Ends a search at its time limit. What it has scored by then stands."""


class SubsetSearch:
    """Scores subsets that have the ``fixed`` columns, and at most ``max_size`` in all.

    ``scored`` holds every subset that was tried. None is scored twice.
    """

    def __init__(
        self,
        sample: Sample,
        fixed: set[int],
        max_size: int,
        score: Callable[[Subset], Estimates],
        clock: Clock,
    ) -> None:
        self._sample = sample
        self._columns = len(sample.coef)
        self._fixed = fixed
        self._free = [column for column in range(self._columns) if column not in fixed]
        self._max_size = min(max_size, self._columns)
        self._score = score
        self._clock = clock
        self.scored: dict[Subset, Estimates] = {}
        self._leaders: list[float] = []  # a heap of the best NMBEs, negated: the worst is on top
        self._work = 0.0
        self._work_per_score = max(self._columns / _UNIT_COLUMNS, 1.0) ** 2

    @property
    def count(self) -> int:
        """How many subsets there are."""
        return sum(comb(len(self._free), added) for added in self._numbers_added)

    @property
    def _numbers_added(self) -> range:
        return range(self._max_size - len(self._fixed) + 1)

    def score_all(self) -> None:
        """Score every subset, and leave them in ``scored`` from the smallest up."""
        for number in self._numbers_added:
            for added in combinations(self._free, number):
                subset = tuple(sorted([*self._fixed, *added]))
                self._nmbe(subset)
                self.scored[subset] = self.scored.pop(subset)

    def exchange(self) -> None:
        """Descend from the largest subset and from the smallest. This proves nothing."""
        if self._max_size == self._columns:
            self._descend(set(range(self._columns)))
        self._descend(self._fixed)

    def prove(self, shortfall: float) -> bool:
        """Score every subset that a bound cannot exclude; return False if they are too many.

        With ``s`` of the ``p`` columns kept, the excess ``tr(HB) - h`` is ``p - 2s``. Where that is
        not positive the NMBE is the unbiased estimate, ``b'Hb - excess * s^2``. Elsewhere it is at
        least ``b'Hb - excess * shortfall``.
        """
        tree = SubsetTree(self._sample, self._free)
        if not tree.accurate:
            return False
        sizes = np.arange(self._columns + 1)
        excess = self._columns - 2.0 * sizes
        allowed = sizes <= self._max_size

        # The large subsets come first: their bound is exact, so they bring the cutoff down.
        offsets = np.where(allowed & (excess <= 0), -excess * self._sample.variance, np.inf)
        for bounds, subsets in tree.leaves(offsets, self._cutoff):
            self._score_promising(bounds, subsets)
            if self._work > _PROOF_WORK:
                return False

        # The small ones are costly to score, so they are counted before any is.
        offsets = np.where(allowed & (excess > 0), -excess * shortfall, np.inf)
        all_bounds: list[Array] = [np.zeros(0)]
        all_subsets: list[Mask] = [np.zeros((0, self._columns), bool)]
        for bounds, subsets in tree.leaves(offsets, self._cutoff):
            all_bounds.append(bounds)
            all_subsets.append(subsets)
            if sum(map(len, all_bounds)) * self._work_per_score > _PROOF_WORK:
                return False
        if tree.given_up:
            return False
        self._score_promising(np.concatenate(all_bounds), np.concatenate(all_subsets))
        return True

    def _nmbe(self, columns: Iterable[int]) -> float:
        subset = tuple(sorted(columns))
        if subset in self.scored:
            return self.scored[subset].nmbe
        self._require_time()
        self._clock.count()
        estimates = self.scored[subset] = self._score(subset)
        if 2 * len(subset) < self._columns:
            self._work += self._work_per_score
        else:
            self._work += self._work_per_score / _UNBIASED_SAVING
        if len(self._leaders) < BEST:
            heappush(self._leaders, -estimates.nmbe)
        else:
            heappushpop(self._leaders, -estimates.nmbe)
        return estimates.nmbe

    def _require_time(self) -> None:
        if self.scored and self._clock.expired:  # there must be a subset to return
            raise OutOfTime

    def _cutoff(self) -> float:
        """Return the NMBE that a subset must be under to be among the best."""
        self._require_time()
        if len(self._leaders) < BEST:
            return np.inf
        return -self._leaders[0] * (1 + tolerances.WELL_CONDITIONED)

    def _score_promising(self, bounds: Array, subsets: Mask) -> None:
        for row in np.argsort(bounds):
            if bounds[row] >= self._cutoff():
                break
            self._nmbe(np.flatnonzero(subsets[row]).tolist())

    def _descend(self, chosen: set[int]) -> None:
        """Add or drop a column while that pays; when it does not, try swapping two."""
        while self._work < _EXCHANGE_WORK:
            better = self._better(chosen, ({column} for column in self._free))
            if better is None:
                better = self._better(chosen, self._swaps(chosen))
            if better is None:
                return
            chosen = better

    def _swaps(self, chosen: set[int]) -> Iterator[set[int]]:
        inside = [column for column in self._free if column in chosen]
        outside = [column for column in self._free if column not in chosen]
        return ({dropped, added} for dropped in inside for added in outside)

    def _better(self, chosen: set[int], moves: Iterable[set[int]]) -> set[int] | None:
        """Return the best neighbour, if it is better. A move names columns to put in or out."""
        current = self._nmbe(chosen)
        neighbours = (chosen ^ move for move in moves)
        allowed = (each for each in neighbours if len(each) <= self._max_size)
        best = min(allowed, key=self._nmbe, default=chosen)
        return best if self._nmbe(best) < current else None
