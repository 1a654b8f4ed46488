"""Several responses on an unbalanced layout, with no system of the grid's order times theirs.

Along the directions of the top term's weight the responses come apart: that is the base problem,
with the shrinkage ``C0`` and the smoother ``S0``. The lower terms, whose basis is ``L``, differ
from it by a small matrix ``delta`` for each of their components. With ``E = X'X - I`` and
``A = (I + C0 E)^-1``, by Woodbury's identity the smoother is

    S = S0 + X A L R L' A' X',    R = delta Q,    Q = (I + K delta)^-1,    K = L' E A L.

Arrays have a first axis for those directions. In an einsum, ``a`` and ``b`` number directions,
``i`` and ``j`` the lower components, and ``k`` the coordinates of the base problem.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, inverted, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.multiresponse.smoother import (
    AffineSmoother,
    TermWeights,
    eigenspace_penalties,
    with_spectrum,
)


class _Base(NamedTuple):
    """The products of the base problem that the correction needs. ``G`` is ``X'X``."""

    times_At: Callable[[Array], Array]  # multiplies by A'
    EAL: Array
    AtGAL: Array
    AtGL: Array
    AtGA_diagonal: Array
    edf: float  # the trace of S0


class Split:
    """A layout in the coordinates of the base problem: cells if nominal, or else components."""

    def __init__(self, layout: GridStatistics, space: Eigenspaces) -> None:
        self.layout = layout
        self.space = space
        self.lower = np.flatnonzero(space.term_of[space.owner] != layout.interaction)
        self.order = len(self.lower)

    @cached_property
    def L(self) -> Array:
        """A column for each component of the lower terms."""
        columns = np.zeros((self.layout.size, self.order))
        columns[self.lower, np.arange(self.order)] = 1.0
        return self.space.backward(columns).reshape(columns.shape) if self.space.flat else columns

    @cached_property
    def cell_weights(self) -> Array:
        """In units of the typical one; an empty cell has zero."""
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
            gram = (self.L.T * self.cell_weights) @ self.L
        else:
            unpenalised = np.flatnonzero(self.space.eigenvalues[self.space.owner] == 0)
            unreached = np.union1d(self.lower, unpenalised)
            gram = self._gram[np.ix_(unreached, unreached)]
        return bool(np.linalg.eigvalsh(gram)[0] > tolerances.WELL_CONDITIONED)

    def from_cells(self, values: Array) -> Array:
        if self.space.flat:
            return values
        return self.space.forward(values.T.reshape(*self.space.grid, -1)).T

    def to_cells(self, values: Array) -> Array:
        if self.space.flat:
            return values
        return self.space.backward(values.T).reshape(-1, len(values)).T

    def base(self, c: Array, rest: Array) -> _Base:
        """Solve the base problem for the shrinkage ``c``, where ``rest = 1 - c``."""
        if self.space.flat:
            return self._diagonal_base(c, rest)
        At = np.linalg.inv(self._gram * c[:, None] + rest[:, None] * np.eye(self.layout.size))
        AtG = At @ self._gram
        return _Base(
            times_At=lambda values: (At @ values[..., None])[..., 0],
            EAL=(AtG - At)[..., self.lower],
            AtGAL=AtG @ At[:, self.lower].swapaxes(1, 2),
            AtGL=AtG[..., self.lower],
            AtGA_diagonal=np.einsum("akl,akl->ak", AtG, At),
            edf=float(np.einsum("akk,ak->", AtG, c)),
        )

    def _diagonal_base(self, c: Array, rest: Array) -> _Base:
        """If nominal, ``C0`` is a number, so among the cells ``G`` and ``A`` are diagonal."""
        G = self.cell_weights
        A = 1 / (c * G + rest)
        return _Base(
            times_At=lambda values: A * values,
            EAL=(A * (G - 1))[..., None] * self.L,
            AtGAL=(A**2 * G)[..., None] * self.L,
            AtGL=(A * G)[..., None] * self.L,
            AtGA_diagonal=A**2 * G,
            edf=float(np.sum(c * A * G)),
        )


class SplitSystem:
    """The smoother at given weights. It has the interface of `AffineSystem`."""

    def __init__(self, smoother: AffineSmoother, split: Split, weights: TermWeights) -> None:
        space = smoother.space
        layout = smoother.layout
        self._smoother = smoother
        self._split = split
        self._weights = weights
        self._top_directions = weights[layout.interaction].eigenvectors

        penalties, directions = eigenspace_penalties(space, weights, smoother.ridge)
        c, rest = shrinkage_pair(penalties, space.n0)
        lower = space.owner[split.lower]
        # Each lower component's own directions, and its shrinkage, along the top term's.
        self._lower_directions = self._top_directions.T @ directions[lower]
        self._lower_C = with_spectrum(c[lower], self._lower_directions)
        in_top = space.term_of == layout.interaction
        if space.flat:  # the base problem shrinks every component as the top term does
            c0 = c[in_top].T
            rest0 = rest[in_top].T
            self._delta = self._lower_C - np.diag(c0[:, 0])
        else:  # it drops the lower components
            c0 = np.where(in_top[:, None], c, 0.0)[space.owner].T
            rest0 = np.where(in_top[:, None], rest, 1.0)[space.owner].T
            self._delta = self._lower_C
        self._base = split.base(c0, rest0)

        size = smoother.width * split.order
        K = split.L.T @ self._base.EAL
        K_delta = np.einsum("aij,jab->aibj", K, self._delta).reshape(size, size)
        self._Q = inverted(K_delta + np.eye(size)).reshape(smoother.width, split.order, size)
        self._R = (self._delta @ self._Q.swapaxes(0, 1)).swapaxes(0, 1)
        self._F = split.L.T @ self._base.AtGAL  # so that edf = tr(S0) + tr(R F)

        means = layout.on_grid(smoother.means(weights) @ self._top_directions)
        self._means = means.reshape(-1, smoother.width).T
        self._J_means, self._lower_J_means = self._times_J(self._means)
        correction = self._times_delta(self._lower_J_means) @ split.L.T
        self._fitted = split.to_cells(c0 * self._J_means + correction)

    @property
    def rss(self) -> float:
        squares = self._split.cell_weights * (self._means - self._fitted) ** 2
        return self._smoother.space.n0 * float(np.sum(squares))

    @property
    def edf(self) -> float:
        return self._base.edf + float(np.einsum("aiaj,aji->", self._in_blocks(self._R), self._F))

    def gradient(self) -> Array:
        """Differentiate ``rss + 2 edf`` in each eigenspace's shrinkage, in its own directions.

        As in `AffineSystem.gradient`, each component adds its block of ``2 (J J' - J r z'J')``.
        """
        space = self._smoother.space
        width = self._smoother.width
        split = self._split
        J_residuals, lower_J_residuals = self._times_J(self._means - self._fitted)
        blocks = self._JJ_blocks()
        blocks -= space.n0 * np.einsum("ak,bk->kab", J_residuals, self._J_means)
        QF = self._times_blocks(self._Q, self._F)
        lower_blocks = QF.swapaxes(0, 1) @ self._Q.transpose(1, 2, 0)
        lower_blocks -= space.n0 * np.einsum("aj,bj->jab", lower_J_residuals, self._lower_J_means)

        gradient = np.zeros((space.size, width, width))
        if space.flat:  # the top term is what the lower ones leave of all the cells
            in_top = space.term_of == self._smoother.layout.interaction
            gradient[in_top] = blocks.sum(axis=0) - lower_blocks.sum(axis=0)
        else:
            blocks[split.lower] = 0.0
            np.add.at(gradient, space.owner, blocks)
        own = self._lower_directions
        np.add.at(gradient, space.owner[split.lower], own.swapaxes(1, 2) @ lower_blocks @ own)
        return 2 * symmetric(gradient)

    def fit(self) -> tuple[Array, Array]:
        """Return the grid of means, and each term's degrees of freedom."""
        smoother = self._smoother
        space = smoother.space
        split = self._split
        lower_JXL = self._in_blocks(self._times_blocks(self._Q, split.L.T @ self._base.AtGL))
        lower_edf = np.einsum("jab,bjaj->j", self._lower_C, lower_JXL)
        edf = np.zeros(len(space.terms))
        np.add.at(edf, space.term_of[space.owner[split.lower]], lower_edf)
        edf[smoother.layout.interaction] = self.edf - lower_edf.sum()
        grid = (self._top_directions @ self._fitted).T.reshape(*smoother.layout.shape, -1)
        return grid + smoother.centre(self._weights), edf

    def _times_J(self, means: Array) -> tuple[Array, Array]:
        """Multiply cell means by ``J = (I - EAL R L') A'X'``; return ``L'`` times that too.

        A change ``dC`` in the shrinkage changes the smoother by ``J' dC J``.
        """
        split = self._split
        in_base = self._base.times_At(split.from_cells(split.cell_weights * means))
        lower = self._Q @ (in_base @ split.L).ravel()
        correction = self._base.EAL @ self._times_delta(lower)[..., None]
        return in_base - correction[..., 0], lower

    def _JJ_blocks(self) -> Array:
        """Return each coordinate's block of ``J J'``, up to a part that is not symmetric.

        That is ``A'GA + EAL (R F R) (EAL)' - 2 EAL R (A'GAL)'``.
        """
        base = self._base
        width, order, size = self._R.shape
        RFR = self._times_blocks(self._R, self._F) @ self._R.reshape(size, size)
        blocks = np.einsum("ak,ab->kab", base.AtGA_diagonal, np.eye(width))
        for a in range(width):
            EAL_RFR = (base.EAL[a] @ RFR[a]).reshape(-1, width, order)
            blocks[:, a] += np.einsum("kbj,bkj->kb", EAL_RFR, base.EAL)
            EAL_R = (base.EAL[a] @ self._R[a]).reshape(-1, width, order)
            blocks[:, a] -= 2 * np.einsum("kbj,bkj->kb", EAL_R, base.AtGAL)
        return np.asarray(blocks)

    def _times_delta(self, lower: Array) -> Array:
        return np.asarray(np.einsum("jab,bj->aj", self._delta, lower))

    def _times_blocks(self, matrix: Array, blocks: Array) -> Array:
        """Multiply on the right by a block-diagonal matrix, with a block for each direction."""
        columns = matrix.reshape(-1, *blocks.shape[:2]).swapaxes(0, 1)
        return np.asarray((columns @ blocks).swapaxes(0, 1).reshape(matrix.shape))

    def _in_blocks(self, matrix: Array) -> Array:
        """Index a matrix such as ``R`` by direction and component, for its rows and its columns."""
        width, order, _ = matrix.shape
        return matrix.reshape(width, order, width, order)
