"""The normal equations of a grid, as a banded system along one ordinal factor.

The other factors are taken in their eigenbasis. Each of their components is then a column ``x``
along the factor, with the penalty ``omega |A x|^2 + sum(kappa (P'x)^2)`` for its differences ``A``
and the polynomials ``P`` that those kill. Write ``x = P theta + v u``, with ``u`` zero at a few
levels and ``v^2 = 1 / (1 + omega)``. The system for ``u`` is banded, and its condition is bounded
for every ``omega``. ``theta``, and a multiplier for each ``kappa``, form its border.
"""

from functools import cached_property, reduce
from typing import Any

import numpy as np

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.annihilators import difference_matrix
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.tridiagonal import BlockTridiagonal


class Chain:
    """What no weight changes. Arrays have an axis for the factor, and one for the columns."""

    def __init__(self, grid: GridStatistics, space: Eigenspaces, axis: int) -> None:
        basis, positions = space.bases[axis], grid.axes[axis].positions
        assert basis.order is not None and positions is not None
        self.axis, self.order, self.shape, size = axis, basis.order, grid.shape, grid.shape[axis]
        self.B = reduce(np.kron, [b.matrix for k, b in enumerate(space.bases) if k != axis])
        self.n = self.arranged(grid.on_grid(grid.cells.weights / grid.n0))[..., 0]
        self.G = (self.B.T * self.n[:, None]) @ self.B
        self.P, self.largest = basis.matrix[:, : self.order], basis.eigenvalues[-1]
        owners = self.arranged(space.owner)[..., 0]
        self.polynomial, self.rough = owners[: self.order].ravel(), owners[-1]
        pinned = np.linspace(0, size - 1, self.order).round().astype(np.intp)
        self.free = np.delete(np.arange(size), pinned)
        self.blocks = -(-len(self.free) // self.order)
        A = difference_matrix(positions, self.order)[:, self.free]
        spare = self.blocks * self.order - len(self.free)
        self.padding = np.arange(self.blocks * self.order) >= len(self.free)
        band = np.pad((A.T @ A).toarray(), (0, spare)).reshape([self.blocks, self.order] * 2)
        at = np.arange(self.blocks)
        self.bands = band[at, :, at], band[at, :, at - 1]
        self.log_volume = 2 * np.linalg.slogdet(self.P[pinned])[1]
        self.log_rough = float(np.log(basis.eigenvalues[self.order :]).sum())
        # The Gram matrix of the columns and theta, and that of theta.
        self.across = np.einsum("ij,ilm->iljm", self.P, self.G).reshape(size, len(self.B), -1)
        self.corner = self.to_polynomials(self.across)

    def arranged(self, values: Array | Ints) -> Any:
        """Arrange some columns of values on the grid."""
        moved = np.moveaxis(values.reshape(*self.shape, -1), self.axis, 0)
        return moved.reshape(len(moved), len(self.B), -1)

    def on_grid(self, values: Array) -> Array:
        """Undo `arranged`."""
        shape = [self.shape[self.axis], *np.delete(self.shape, self.axis)]
        return np.moveaxis(values.reshape(*shape, -1), 0, self.axis)

    def to_polynomials(self, values: Array) -> Array:
        return np.tensordot(self.P, values, (0, 0)).reshape(-1, values.shape[-1])

    def in_blocks(self, values: Array) -> Array:
        """Take the levels at which ``u`` is free, ``order`` at a time."""
        found = np.zeros((len(self.padding), *values.shape[1:]))
        found[: len(self.free)] = values[self.free]
        return found.reshape(self.blocks, -1, values.shape[-1])

    def by_level(self, blocks: Array) -> Array:
        """Undo `in_blocks`, with zeros at the other levels."""
        found = np.zeros((len(self.P), len(self.B), blocks.shape[-1]))
        found[self.free] = blocks.reshape(-1, *found.shape[1:])[: len(self.free)]
        return found


class ChainSystem:
    """The factorised system at some penalties. ``Z`` inverts the Schur complement on the border."""

    def __init__(self, chain: Chain, penalties: Array) -> None:
        self.chain, r, width = chain, chain.order, len(chain.B)
        c, self.rest = shrinkage_pair(penalties[chain.rough], chain.largest)
        self.v = v = np.sqrt(c)
        self.held = np.flatnonzero(penalties[chain.polynomial])
        self.c_held, self.rest_held = shrinkage_pair(penalties[chain.polynomial[self.held]], 1.0)
        diagonal, below = np.zeros((2, chain.blocks, r * width, r * width))
        for blocks, band in zip((diagonal, below), chain.bands, strict=True):
            view = np.einsum("kiljl->kijl", blocks.reshape(-1, r, width, r, width))
            view[...] = band[..., None] * self.rest
        data = chain.in_blocks(chain.G * np.outer(v, v)).reshape(-1, width, width)
        data[chain.padding] = np.eye(width)
        for j in range(r):
            at = slice(j * width, (j + 1) * width)
            diagonal[:, at, at] += data[j::r]
        self.band = BlockTridiagonal(diagonal, below)
        picked = np.eye(r * width)[:, self.held] * np.sqrt(self.rest_held)
        border = np.concatenate(
            [chain.across, np.tensordot(chain.P, picked.reshape(r, width, -1), 1)], 2
        )
        self.half = self.band.forward(chain.in_blocks(v[:, None] * border))
        flat = self.half.reshape(-1, border.shape[-1])
        self.schur = (
            np.block([[chain.corner, picked], [picked.T, -np.diag(self.c_held)]]) - flat.T @ flat
        )
        self.Z = np.linalg.inv(self.schur)

    def solve(self, right: Array) -> Array:
        """Apply ``(N + penalty)^-1`` to some arranged values."""
        chain, v, right = self.chain, self.v[:, None], self.chain.B.T @ right
        half, ends = self.band.forward(chain.in_blocks(v * right)), chain.to_polynomials(right)
        ends = np.pad(ends, [(0, len(self.held)), (0, 0)])
        border = self.Z @ (ends - np.tensordot(self.half, half, ([0, 1], [0, 1])))
        x = v * chain.by_level(self.band.backward(half - self.half @ border))
        theta = border[: len(chain.corner)].reshape(chain.order, len(chain.B), -1)
        return np.asarray(chain.B @ (x + np.tensordot(chain.P, theta, 1)))

    @cached_property
    def leverage(self) -> tuple[Array, Array]:
        """The degrees of freedom of each polynomial's component, and of the rest of each column."""
        chain, r, width = self.chain, self.chain.order, len(self.v)
        blocks = self.band.inverse_blocks().reshape(chain.blocks, r, width, r, width)
        own = np.einsum("kjljm->kjlm", blocks).reshape(-1, width, width)[: len(chain.free)]
        columns = self.v * (np.einsum("ilm,ilm->lm", own, chain.G[chain.free]) @ self.v)
        moves = -self.v[:, None] * chain.by_level(self.band.backward(self.half.copy()))
        for j in range(r):
            moves[:, np.arange(width), j * width + np.arange(width)] += chain.P[:, [j]]
        scaled = (moves.reshape(-1, len(self.Z)) @ self.Z).reshape(moves.shape)
        columns += np.einsum("ilk,ilk->l", scaled, chain.G @ moves)
        polynomial = np.ones(r * width)
        polynomial[self.held] = -self.c_held * self.Z.diagonal()[r * width :]
        return polynomial, columns - polynomial.reshape(r, width).sum(axis=0)
