"""Several responses on an unbalanced layout, with no system of the grid's order times theirs.

Along the eigenvectors of the top term's weight the responses come apart: that is the base problem,
with the shrinkage ``C0``. The lower terms, whose basis is ``L``, differ from it by a small matrix
``delta`` for each component. With ``A = (I + C0 E)^-1`` and ``E = X'X - I``, by Woodbury's identity

    S = S0 + X A L R L' A' X',    R = delta Q,    Q = (I + K delta)^-1,    K = L' E A L.

Arrays have a first axis for those eigenvectors.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, inverted, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.multiresponse.smoother import AffineSmoother, TermWeights, spread


class Split:
    """A layout in the coordinates of the base problem: cells if nominal, or else components."""

    def __init__(self, layout: GridStatistics, space: Eigenspaces) -> None:
        self.layout, self.space = layout, space
        self.lower = np.flatnonzero(space.term_of[space.owner] != layout.interaction)
        self.order = len(self.lower)

    @cached_property
    def L(self) -> Array:
        units = np.equal.outer(np.arange(self.layout.size), self.lower) * 1.0
        return self.space.backward(units).reshape(units.shape) if self.space.flat else units

    @cached_property
    def n(self) -> Array:
        return self.layout.on_grid(self.layout.cells.weights / self.space.n0).ravel()

    @cached_property
    def _gram(self) -> Array:
        X = self.layout.matrix(self.space)
        return np.asarray(X.T @ X / self.space.n0)

    @cached_property
    def identified(self) -> bool:
        """Whether the data settle all that the top term's penalty does not reach."""
        if self.layout.complete:
            return True
        gram: Array
        if self.space.flat:
            gram = (self.L.T * self.n) @ self.L
        else:
            at = np.union1d(
                self.lower, np.flatnonzero(self.space.eigenvalues[self.space.owner] == 0)
            )
            gram = self._gram[np.ix_(at, at)]
        return bool(np.linalg.eigvalsh(gram)[0] > tolerances.WELL_CONDITIONED)

    def from_cells(self, values: Array) -> Array:
        return (
            values
            if self.space.flat
            else self.space.forward(values.T.reshape(*self.space.grid, -1)).T
        )

    def to_cells(self, values: Array) -> Array:
        return (
            values if self.space.flat else self.space.backward(values.T).reshape(-1, len(values)).T
        )

    def base(self, c: Array, rest: Array) -> "_Base":
        L = self.L
        if self.space.flat:
            D = 1 / (c * self.n + rest)
            seen, leverage = D * self.n, D**2 * self.n
            parts = (
                (D * (self.n - 1))[..., None] * L,
                leverage[..., None] * L,
                seen[..., None] * L,
            )
            return _Base(partial(np.multiply, D), *parts, leverage, float(np.sum(c * seen)))
        At = np.linalg.inv(self._gram * c[:, None] + rest[:, None] * np.eye(len(L)))
        seen, at = At @ self._gram, self.lower
        parts = (seen - At)[..., at], seen @ At[:, at].swapaxes(1, 2), seen[..., at]
        leverage, trace = np.einsum("aij,aij->ai", seen, At), np.einsum("aii,ai->", seen, c)
        return _Base(lambda b: (At @ b[..., None])[..., 0], *parts, leverage, float(trace))


class _Base(NamedTuple):
    """``A'`` as a function; ``EAL``, ``A'X'XAL`` and ``A'X'XL``; ``diag(A'X'XA)``; ``tr(S0)``."""

    respond: Callable[[Array], Array]
    u: Array
    f: Array
    seen: Array
    leverage: Array
    trace: float


class SplitSystem:
    """It has the interface of `AffineSystem`."""

    def __init__(self, smoother: AffineSmoother, split: Split, weights: TermWeights) -> None:
        space, layout, width = smoother.space, smoother.layout, smoother.width
        self._smoother, self._split, self._weights = smoother, split, weights
        self._U, L = weights[layout.interaction].eigenvectors, split.L
        penalties, directions = spread(space, weights, smoother.ridge)
        c, rest = shrinkage_pair(penalties, space.n0)
        lower, top = space.owner[split.lower], space.term_of == layout.interaction
        self._turn = turn = self._U.T @ directions[lower]
        self._C = (turn * c[lower, None]) @ turn.swapaxes(1, 2)
        if space.flat:
            self._c0, rest0, self._delta = c[top].T, rest[top].T, self._C - np.diag(c[top][0])
        else:
            self._c0, self._delta = (c * top[:, None])[space.owner].T, self._C
            rest0 = np.where(top[:, None], rest, 1.0)[space.owner].T
        self._base = split.base(self._c0, rest0)
        size = width * split.order
        system = np.einsum("aij,jab->aibj", L.T @ self._base.u, self._delta).reshape(size, size)
        self._Q = inverted(system + np.eye(size)).reshape(width, split.order, size)
        self._R = (self._delta @ self._Q.swapaxes(0, 1)).swapaxes(0, 1)
        self._F = L.T @ self._base.f
        self._means = layout.on_grid(smoother.means(weights) @ self._U).reshape(-1, width).T
        self._w, self._low = self._response(self._means)
        self._fit = split.to_cells(self._c0 * self._w + self._moved(self._low) @ L.T)

    def _moved(self, low: Array) -> Array:
        return np.asarray(np.einsum("jab,bj->aj", self._delta, low))

    def _response(self, means: Array) -> tuple[Array, Array]:
        """Return ``J`` times some cell means, for ``dS = J' dC J``, and its lower components."""
        split = self._split
        first = self._base.respond(split.from_cells(split.n * means))
        low = self._Q @ (first @ split.L).ravel()
        return first - (self._base.u @ self._moved(low)[..., None])[..., 0], low

    def _times(self, matrix: Array, blocks: Array) -> Array:
        """Multiply on the right by a matrix with a block for each direction."""
        columns = matrix.reshape(-1, *blocks.shape[:2]).swapaxes(0, 1)
        return np.asarray((columns @ blocks).swapaxes(0, 1).reshape(matrix.shape))

    @property
    def rss(self) -> float:
        return self._smoother.space.n0 * float(
            np.sum(self._split.n * (self._means - self._fit) ** 2)
        )

    @property
    def edf(self) -> float:
        R = self._R.reshape(*self._F.shape[:2] * 2)
        return self._base.trace + float(np.einsum("aiaj,aji->", R, self._F))

    def gradient(self) -> Array:
        """Differentiate ``rss + 2 edf`` in each eigenspace's shrinkage, in its own eigenvectors."""
        space, split, base, R = self._smoother.space, self._split, self._base, self._R
        (width, order), (pull, low_pull) = R.shape[:2], self._response(self._means - self._fit)
        low = self._times(self._Q, self._F).swapaxes(0, 1) @ self._Q.transpose(1, 2, 0)
        low -= space.n0 * np.einsum("aj,bj->jab", low_pull, self._low)
        rows = np.einsum("ak,ab->kab", base.leverage, np.eye(width))
        rows -= space.n0 * np.einsum("ak,bk->kab", pull, self._w)
        both = self._times(R, self._F) @ R.reshape(width * order, -1)
        for a in range(width):
            for matrix, right, factor in ((both, base.u, 1), (R, base.f, -2)):
                left = (base.u[a] @ matrix[a]).reshape(-1, width, order)
                rows[:, a] += factor * np.einsum("kbj,bkj->kb", left, right)
        gradient, lower = np.zeros((space.size, width, width)), space.owner[split.lower]
        if space.flat:
            gradient[space.positions(self._smoother.layout.design.factors)] = rows.sum(0) - low.sum(
                0
            )
        else:
            rows[split.lower] = 0.0
            np.add.at(gradient, space.owner, rows)
        np.add.at(gradient, lower, self._turn.swapaxes(1, 2) @ low @ self._turn)
        return 2 * symmetric(gradient)

    def fit(self) -> tuple[Array, Array]:
        smoother, split, space = self._smoother, self._split, self._smoother.space
        seen = self._times(self._Q, split.L.T @ self._base.seen).reshape(*self._F.shape[:2] * 2)
        leverage = np.einsum("jab,bjaj->j", self._C, seen)
        edf = np.bincount(space.term_of[space.owner[split.lower]], leverage, len(space.terms)) * 1.0
        edf[smoother.layout.interaction] = self.edf - leverage.sum()
        grid = (self._U @ self._fit).T.reshape(*smoother.layout.shape, -1)
        return grid + smoother.centre(self._weights), edf
