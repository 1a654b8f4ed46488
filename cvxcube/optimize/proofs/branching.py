"""Branch and bound over a box of weights, lowest bound first."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.points import CubePoint
from cvxcube.optimize.proofs.bounds import Boxes, Quadratics, by_corners, under_risk
from cvxcube.optimize.proofs.relaxation import Relaxed, order_rows, relax
from cvxcube.optimize.proofs.weighted import WeightedRisk, Weights

_BATCH, _ENTRIES = 256, 500_000  # the most boxes at a time, and the most entries in a stack
_ROUGH = 10.0  # where the quadratic loses more than this, the cruder bound is tried too
_SHRUNK = 0.5  # a box whose bound would lose this much less is bounded again, and not halved


class Tightened(NamedTuple):
    """The least of a box's quadratic under a user's constraints, within ``gap``, and its place."""

    bound: float
    gap: float
    y: Array
    blame: Array


Tighten = Callable[[Boxes, Quadratics], Tightened | None]


class Candidate(NamedTuple):
    """A point worth a look, and the bound that was claimed for its box."""

    point: CubePoint
    bound: float


class Branching:
    """The boxes of one piece that may still hold a risk below the cutoff."""

    def __init__(self, weights: Weights, risk: WeightedRisk, tighten: Tighten | None) -> None:
        self._weights, self._risk, self._tighten = weights, risk, tighten
        size, edges = len(weights.low), weights.edges
        graph = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(size, size))
        linked = connected_components(graph, directed=False)[1]
        self._shared = np.equal.outer(linked, linked) / np.bincount(linked)[linked]
        n = np.full(size, weights.piece.space.n0) if tighten else self._common(risk.precisions)
        self._open = [(float(risk.offset), 0, np.array([weights.low, weights.high, n]))]
        self._numbers, self.boxes = count(1), 0
        self.batch = (
            8 if tighten else int(np.clip(_ENTRIES // (len(risk.gram) + 1) ** 2, 1, _BATCH))
        )

    @property
    def lower(self) -> float:
        """The least risk that any open box may hold."""
        return self._open[0][0] if self._open else np.inf

    def _common(self, n: Array) -> Array:
        """Orders are linear only among weights that share their ``n``."""
        return np.exp(np.log(n) @ self._shared) if len(self._weights.edges) else n

    def step(self, cutoff: float, most: int) -> Candidate | None:
        """Bound the lowest boxes, cut from each what lies above ``cutoff``, and split the rest."""
        taken = [heappop(self._open) for _ in range(min(most, self.batch, len(self._open)))]
        taken = [each for each in taken if each[0] < cutoff]
        if not taken:
            return None
        self.boxes += len(taken)
        known, _, ends = zip(*taken, strict=True)
        boxes = Boxes(*np.stack(ends, axis=1))
        with np.errstate(all="ignore"):
            under = under_risk(self._risk, boxes)
            relaxed = relax(under, *order_rows(boxes, self._weights.edges), cutoff)
            bounds, (down, up) = np.fmax(relaxed.bound, known), relaxed.reach(under.Q, cutoff)
        trusted, y, blame = np.isfinite(under.constant), relaxed.y, under.blame
        if len(
            rough := np.flatnonzero((bounds < cutoff) & (~trusted | (blame.sum(axis=1) > _ROUGH)))
        ):
            bounds[rough] = np.fmax(bounds[rough], by_corners(self._risk, boxes.take(rough)))
        for k in np.flatnonzero(bounds < cutoff).tolist() if self._tighten else ():
            one = Quadratics(*(each[[k]] for each in under))
            if self._tighten and (found := self._tighten(boxes.take(np.array([k])), one)):
                bounds[k], y[k], blame[k] = (
                    max(bounds[k], found.bound),
                    found.y,
                    blame[k] + found.blame,
                )
                if trusted[k] and bounds[k] < cutoff:
                    least, most_ = _near(found, one.Q, cutoff)
                    down[k], up[k] = np.maximum(down[k], least), np.minimum(up[k], most_)
        if not len(left := np.flatnonzero((bounds < cutoff) & (down <= up).all(axis=1))):
            return None
        n = boxes.n if self._tighten else self._common(under.n)
        smaller = Boxes(boxes.weights(up), boxes.weights(down), n).take(left)
        self._split(smaller, bounds[left], blame[left], (up - down)[left] / 2)
        guesses = np.where(trusted, relaxed.value + blame.sum(axis=1) / 2, np.inf)
        best = left[np.argmin(guesses[left])]
        nu = self._weights.ordered(boxes.weights(y)[[best]])[0]
        return Candidate(self._weights.point(nu), -np.inf if self._tighten else float(bounds[best]))

    def _split(self, boxes: Boxes, bounds: Array, blame: Array, shares: Array) -> None:
        """Halve the coordinate most to blame, given the share of each that is left."""
        blame = blame + tolerances.TINY * boxes.radius
        whole = np.sum(blame * shares**2, axis=1) < _SHRUNK * blame.sum(axis=1)
        chosen = np.arange(blame.shape[1]) == np.argmax(blame * shares**2, axis=1)[:, None]
        chosen &= ~whole[:, None]
        middle = boxes.weights(0.0)
        low = np.concatenate([boxes.low, np.where(chosen, middle, boxes.low)[~whole]])
        high = np.concatenate([np.where(chosen, middle, boxes.high), boxes.high[~whole]])
        parent = np.append(np.arange(len(whole)), np.flatnonzero(~whole))
        low, high = self._weights.ordered(low), self._weights.ordered(high, down=True)
        children = np.stack([low, high, boxes.n[parent]], axis=1)
        for k in np.flatnonzero((low <= high).all(axis=1)):
            heappush(
                self._open, (float(bounds[parent[k]]), next(self._numbers), children[k].copy())
            )


def _near(found: Tightened, Q: Array, cutoff: float) -> tuple[Array, Array]:
    """A feasible point is above the minimum by at least its squared distance from it in ``Q``."""
    room = (np.sqrt(cutoff - found.bound) + np.sqrt(found.gap)) ** 2
    y = found.y[None]
    down, up = Relaxed(y, np.zeros(1), 0 * y).reach(Q, room)
    return down[0], up[0]
