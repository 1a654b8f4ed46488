"""The subsets of least NMBE, by branch and bound.

For the error of the fitted values, ``b'Hb`` is the rise in the residual sum of squares, which only
grows as columns are dropped. With ``s`` of the ``p`` columns kept, ``tr(HB) - h`` is ``p - 2s``.
Where that is not positive the NMBE is the unbiased estimate; elsewhere it is at least
``b'Hb - (p - 2s) lean``.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from heapq import heappush, heappushpop
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Mask
from cvxcube.nmbe.forms import Sample

Subset = tuple[int, ...]
BEST = 20  # subsets that a search returns
_ENTRIES = 1_000_000  # in a batch of nodes
_MOST_ENTRIES, _MOST_SCORED = 6e8, 65_536  # after which the proof is given up


class _Nodes(NamedTuple):
    """Columns are decided in turn. ``b`` and ``B`` are those of the rest, while all are in."""

    kept: Mask
    rise: Array
    b: Array
    B: Array

    def take(self, rows: Any) -> "_Nodes":
        return _Nodes(self.kept[rows], self.rise[rows], self.b[rows], self.B[rows])

    def split(self) -> "_Nodes":
        """Keep the next column, or drop it by a step of elimination."""
        column, pivot, first = self.B[:, 1:, 0], self.B[:, 0, 0], self.b[:, 0]
        b, B, ratio = self.b[:, 1:], self.B[:, 1:, 1:], column / pivot[:, None]
        marks = np.repeat([True, False], len(pivot))
        return _Nodes(
            np.column_stack([np.vstack([self.kept] * 2), marks]),
            np.append(self.rise, self.rise + first**2 / pivot),
            np.vstack([b, b - ratio * first[:, None]]),
            np.vstack([B, B - ratio[:, :, None] * column[:, None]]),
        )


class SubsetSearch:
    """It starts with exchanges from the best subset so far, which prove nothing."""

    def __init__(
        self, sample: Sample, fixed: list[int], most: int, score: Callable[[Subset], float]
    ) -> None:
        self._sample, self._fixed, self._most, self._score = sample, fixed, most, score
        self._free = [j for j in range(len(sample.coef)) if j not in fixed]
        self._seen, self._best, self._work = dict[Subset, float](), list[float](), 0
        self._spent = 0.0  # in units of scoring a subset of 20 columns
        for start in (fixed + self._free, fixed)[most < len(sample.coef) :]:
            self._exchange(set(start))

    @property
    def _cutoff(self) -> float:
        return (
            -self._best[0] * (1 + tolerances.WELL_CONDITIONED)
            if len(self._best) == BEST
            else np.inf
        )

    @property
    def _price(self) -> float:
        return max(len(self._sample.coef) / 20, 1.0) ** 2

    def _value(self, columns: Iterable[int]) -> float:
        if (chosen := tuple(sorted(columns))) not in self._seen:
            self._seen[chosen] = self._score(chosen)
            self._spent += self._price / (1 if 2 * len(chosen) < len(self._sample.coef) else 10)
            (heappushpop if len(self._best) == BEST else heappush)(self._best, -self._seen[chosen])
        return self._seen[chosen]

    def _exchange(self, chosen: set[int]) -> None:
        """Add or drop a column while that pays, and then swap two."""
        while self._spent < _MOST_SCORED / 3:
            swaps = (
                {i, j} for i in self._free if i in chosen for j in self._free if j not in chosen
            )
            for moves in (({j} for j in self._free), swaps):
                near = [chosen ^ move for move in moves if len(chosen ^ move) <= self._most]
                if self._value(best := min(near, key=self._value, default=chosen)) < self._value(
                    chosen
                ):
                    chosen = best
                    break
            else:
                return

    def prove(self, lean: float) -> bool:
        """Score every subset that the bound cannot exclude, unless they are too many.

        Those with half the columns or more come first, since their bound is exact.
        """
        if self._slack > 0.1:
            return False
        excess = len(self._sample.coef) - 2 * np.arange(len(self._sample.coef) + 1.0)
        allowed = np.arange(len(excess)) <= self._most
        large = np.where(allowed & (excess <= 0), -excess * self._sample.variance, np.inf)
        small = np.where(allowed & (excess > 0), -excess * lean, np.inf)
        for bounds, subsets in self._leaves(large):
            self._score_below(bounds, subsets)
            if self._spent > _MOST_SCORED:
                return False
        held: list[tuple[Array, Mask]] = []
        for batch in self._leaves(small):
            held.append(batch)
            if sum(len(bounds) for bounds, _ in held) * self._price > _MOST_SCORED:
                return False
        if held and self._work <= _MOST_ENTRIES:
            self._score_below(*map(np.concatenate, zip(*held, strict=True)))
        return self._work <= _MOST_ENTRIES

    @cached_property
    def _slack(self) -> float:
        """The relative rounding of elimination, which squares the condition number."""
        inverse = self._sample.inverse / np.linalg.norm(self._sample.inverse, axis=1)[:, None]
        return tolerances.WELL_CONDITIONED + 100 * EPS * float(np.linalg.cond(inverse)) ** 2

    def _score_below(self, bounds: Array, subsets: Mask) -> None:
        for k in np.argsort(bounds):
            if bounds[k] < self._cutoff:
                self._value(np.flatnonzero(subsets[k]).tolist())

    def _leaves(self, by_size: Array) -> Iterator[tuple[Array, Mask]]:
        """Yield batches of the subsets whose bound is below the cutoff, depth first."""
        lengths = np.linalg.norm(self._sample.inverse, axis=1)
        b, inverse = self._sample.coef / lengths, self._sample.inverse / lengths[:, None]
        order = np.array(sorted(self._free, key=lambda j: -abs(b[j])))
        B = (inverse[order] @ inverse[order].T)[None]
        waiting = [_Nodes(np.zeros((1, 0), bool), np.zeros(1), b[None, order], B)]
        while waiting and self._work <= _MOST_ENTRIES:
            nodes = waiting.pop()
            self._work += nodes.B.size + 100 * len(nodes.rise)
            bounds = self._bounds(nodes, by_size)
            ranked = np.argsort(bounds)[: np.count_nonzero(bounds < self._cutoff)]
            if nodes.b.shape[1]:
                step = max(_ENTRIES // (nodes.b.shape[1] ** 2 + 100), 1)
                parts = [ranked[k : k + step] for k in range(0, len(ranked), step)]
                waiting += [nodes.take(rows).split() for rows in parts[::-1]]
            else:
                subsets = np.ones((len(ranked), len(b)), bool)
                subsets[:, order] = nodes.kept[ranked]
                yield bounds[ranked], subsets

    def _bounds(self, nodes: _Nodes, by_size: Array) -> Array:
        """Dropping ``t`` more columns costs at least what the ``t``-th cheapest does alone."""
        alone = np.sort(nodes.b**2 / nodes.B.diagonal(0, 1, 2), axis=1)
        rises = nodes.rise[:, None] + np.pad(alone, [(0, 0), (1, 0)])
        whole = len(self._fixed) + nodes.kept.sum(axis=1) + alone.shape[1]
        sizes = whole[:, None] - np.arange(rises.shape[1])
        return np.asarray(np.min(rises * (1 - self._slack) + by_size[sizes], axis=1))
