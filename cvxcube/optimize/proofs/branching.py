"""Branch and bound over a box of weights, lowest bound first."""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.points import CubePoint
from cvxcube.optimize.proofs.bounds import Boxes, Quadratics, by_corners, under_risk
from cvxcube.optimize.proofs.relaxation import Relaxed, order_rows, relax
from cvxcube.optimize.proofs.weighted import WeightedRisk, Weights

_BATCH = 256  # the most boxes that are bounded at a time
_CONIC_BATCH = 8  # the same, where each needs a conic solver
_STACK_ENTRIES = 500_000  # the most entries in a batch's stack of matrices
_LARGE_LOSS = 10.0  # where the quadratic loses more than this, the cruder bound is tried too
_RETRY_SHARE = 0.5  # a box that was cut to below this share of its loss is not halved yet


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


class _Open(NamedTuple):
    """A box that waits for its turn. ``number`` breaks ties between bounds."""

    bound: float
    number: int
    box: Array  # its rows are those of `Boxes`


class _Bounded(NamedTuple):
    """What is known of a batch of boxes, in their coordinates from -1 to 1."""

    bound: Array
    y: Array  # where each quadratic is least
    down: Array  # the risk can be below the cutoff only between these two
    up: Array
    blame: Array  # each coordinate's part in what the bound loses
    promise: Array  # a guess at the risk at y
    n: Array  # the precisions for the box's parts


class Branching:
    """The boxes of one piece that may still hold a risk below the cutoff.

    ``tighten`` brings in a user's constraints, if there are any.
    """

    def __init__(self, weights: Weights, risk: WeightedRisk, tighten: Tighten | None) -> None:
        self._weights = weights
        self._risk = risk
        self._tighten = tighten
        self._linked_mean = _linked_mean(weights.edges, len(weights.low))
        if tighten is None:
            n = self._shared(risk.precisions)
            fitting = _STACK_ENTRIES // (len(risk.gram) + 1) ** 2
            self.batch = int(np.clip(fitting, 1, _BATCH))
        else:  # the constraints are stated on the shrinkage, whose n is n0
            n = np.full(len(weights.low), weights.piece.space.n0)
            self.batch = _CONIC_BATCH
        self._open = [_Open(float(risk.offset), 0, np.array([weights.low, weights.high, n]))]
        self._numbers = count(1)
        self.boxes = 0  # bounded so far

    @property
    def lower(self) -> float:
        """The least risk that any open box may hold."""
        return self._open[0].bound if self._open else np.inf

    def step(self, cutoff: float, most_boxes: int) -> Candidate | None:
        """Bound the lowest boxes, cut from each what lies above ``cutoff``, and split the rest."""
        taken = [heappop(self._open) for _ in range(min(most_boxes, self.batch, len(self._open)))]
        taken = [each for each in taken if each.bound < cutoff]
        if not taken:
            return None
        self.boxes += len(taken)
        boxes = Boxes(*np.stack([each.box for each in taken], axis=1))
        found = self._bounded(boxes, np.array([each.bound for each in taken]), cutoff)
        alive = np.flatnonzero((found.bound < cutoff) & (found.down <= found.up).all(axis=1))
        if not len(alive):
            return None
        cut = Boxes(boxes.weights(found.up), boxes.weights(found.down), found.n)
        shares = (found.up - found.down) / 2
        self._split(cut.take(alive), found.bound[alive], found.blame[alive], shares[alive])

        best = alive[np.argmin(found.promise[alive])]
        nu = self._weights.ordered(boxes.weights(found.y)[[best]])[0]
        # Under a user's constraints the point may lie outside the set, where no bound was claimed.
        claimed = -np.inf if self._tighten else float(found.bound[best])
        return Candidate(self._weights.point(nu), claimed)

    def _bounded(self, boxes: Boxes, inherited: Array, cutoff: float) -> _Bounded:
        with np.errstate(all="ignore"):
            under = under_risk(self._risk, boxes)
            relaxed = relax(under, *order_rows(boxes, self._weights.edges), cutoff)
            bound = np.fmax(relaxed.bound, inherited)
            down, up = relaxed.reach(under.Q, cutoff)
        trusted = np.isfinite(under.constant)
        loose = ~trusted | (under.blame.sum(axis=1) > _LARGE_LOSS)
        doubtful = loose & (bound < cutoff)
        if doubtful.any():
            bound[doubtful] = np.fmax(bound[doubtful], by_corners(self._risk, boxes.take(doubtful)))

        y = relaxed.y
        blame = under.blame
        for k, tightened in self._tightened(boxes, under, np.flatnonzero(bound < cutoff)):
            bound[k] = max(bound[k], tightened.bound)
            y[k] = tightened.y
            blame[k] += tightened.blame
            if trusted[k] and bound[k] < cutoff:
                nearest_down, nearest_up = _reach(tightened, under.Q[[k]], cutoff)
                down[k] = np.maximum(down[k], nearest_down)
                up[k] = np.minimum(up[k], nearest_up)

        promise = np.where(trusted, relaxed.value + blame.sum(axis=1) / 2, np.inf)
        n = boxes.n if self._tighten else self._shared(under.n)
        return _Bounded(bound, y, down, up, blame, promise, n)

    def _tightened(
        self, boxes: Boxes, under: Quadratics, rows: Ints
    ) -> Iterator[tuple[int, Tightened]]:
        """Yield those of some boxes for which a user's constraints give a bound."""
        if self._tighten is None:
            return
        for k in rows.tolist():
            row = np.array([k])
            found = self._tighten(boxes.take(row), under.take(row))
            if found is not None:
                yield k, found

    def _shared(self, n: Array) -> Array:
        """Give weights that orders link their geometric mean ``n``, so that those are linear."""
        if not len(self._weights.edges):
            return n
        return np.exp(np.log(n) @ self._linked_mean)

    def _split(self, boxes: Boxes, bounds: Array, blame: Array, shares: Array) -> None:
        """Halve the coordinate most to blame, given the share of each that the cut has left."""
        blame = blame + tolerances.TINY * boxes.radius  # if none is to blame, the widest
        blame_left = blame * shares**2
        stays_whole = blame_left.sum(axis=1) < _RETRY_SHARE * blame.sum(axis=1)
        halved = np.flatnonzero(~stays_whole)
        chosen = np.zeros(blame.shape, dtype=bool)
        chosen[halved, np.argmax(blame_left[halved], axis=1)] = True
        middle = boxes.weights(0.0)
        # First each whole box or lower half, and then the upper halves.
        low = np.concatenate([boxes.low, np.where(chosen, middle, boxes.low)[halved]])
        high = np.concatenate([np.where(chosen, middle, boxes.high), boxes.high[halved]])
        parent = np.append(np.arange(len(bounds)), halved)
        low = self._weights.ordered(low)
        high = self._weights.ordered(high, down=True)
        children = np.stack([low, high, boxes.n[parent]], axis=1)
        for k in np.flatnonzero((low <= high).all(axis=1)):
            child = _Open(float(bounds[parent[k]]), next(self._numbers), children[k].copy())
            heappush(self._open, child)


def _linked_mean(edges: Ints, size: int) -> Array:
    """Return the matrix that averages over each set of weights that edges link."""
    graph = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(size, size))
    _, component = connected_components(graph, directed=False)
    return np.asarray(np.equal.outer(component, component) / np.bincount(component)[component])


def _reach(found: Tightened, Q: Array, cutoff: float) -> tuple[Array, Array]:
    """A feasible point is above the minimum by at least its squared distance from it in ``Q``."""
    room = (np.sqrt(cutoff - found.bound) + np.sqrt(found.gap)) ** 2
    y = found.y[None]
    down, up = Relaxed(y, value=np.zeros(1), slope=np.zeros_like(y)).reach(Q, room)
    return down[0], up[0]
