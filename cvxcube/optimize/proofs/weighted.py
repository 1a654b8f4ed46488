"""A piece of a set as a box of weights, and the estimated risk as a function of those."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints, Mask, null_space
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.coordinates import penalty_of_d, shrinkage_pair
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import Region, WeightBox, monotone_envelope


@dataclass(frozen=True, eq=False)
class Weights:
    """Eigenspace ``k`` has the penalty ``nu[of[k]] * eigenvalues[k]``, or else ``fixed[k]``.

    ``of`` is -1 where no weight acts. Each ``nu`` lies in ``[low, high]``, and rises along
    ``edges``.
    """

    piece: Region | WeightBox
    of: Ints
    eigenvalues: Array
    fixed: Array
    low: Array
    high: Array
    edges: Ints
    moving: Mask  # which of the piece's groups these are

    @classmethod
    def of_piece(cls, piece: Region | WeightBox) -> "Weights":
        """The eigenspaces on a cycle of a region's orders are one group."""
        if isinstance(piece, WeightBox):
            of, values, edges = piece.groups.of, piece.groups.eigenvalues, np.empty((0, 2), np.intp)
            low, high = piece.low, piece.high
        else:
            size, edges = piece.space.size, piece.edges
            graph = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(size, size))
            of, values = connected_components(graph, connection="strong")[1], np.ones(size)
            first = np.unique(of, return_index=True)[1]
            high, low = (penalty_of_d(d[first]) for d in piece.bounds)
        moving = low < high
        numbers = np.where(moving, np.cumsum(moving) - 1, -1)
        edges = numbers[of[edges]]
        edges = np.unique(edges[(edges.min(axis=1) >= 0) & (edges[:, 0] != edges[:, 1])], axis=0)
        fixed = np.where(values > 0, low[of], 0.0) * values
        acting = np.where(values > 0, numbers[of], -1)
        return cls(piece, acting, values, fixed, low[moving], high[moving], edges, moving)

    def point(self, nu: Array) -> CubePoint:
        piece = self.piece
        if isinstance(piece, Region):
            return CubePoint(
                piece.space, np.where(self.of < 0, self.fixed, np.append(nu, 0.0)[self.of])
            )
        every = piece.low.copy()
        every[self.moving] = nu
        return CubePoint(piece.space, nu=every, grouped=piece.groups)

    def ordered(self, nu: Array, *, down: bool = False) -> Array:
        """Raise each row of weights, or lower it, until it keeps the orders."""
        if down:
            return -monotone_envelope(-nu.T, self.edges[:, ::-1]).T
        return monotone_envelope(nu.T, self.edges).T


class WeightedRisk:
    """The columns that the weights act on, once all the others have been fitted.

    With ``R`` the residual maker of those others, ``X`` is scaled so that ``gram = X'RX`` has a
    unit diagonal, and ``Y = X'R``. A column's penalty is then ``nu / strength``. The scores are in
    units of the errors, and are held as ``X beta + e``, so that a large signal costs the residuals
    no digits.
    """

    def __init__(self, weights: Weights, statistics: Statistics, sigma2: float) -> None:
        space = weights.piece.space
        X, of = statistics.matrix(space), weights.of[space.owner]
        self.complement, spanned = _complement(X[:, of < 0], weights.fixed[space.owner][of < 0])
        root, lengths = self.complement.T @ X, np.linalg.norm(X, axis=0)
        left = np.linalg.norm(root, axis=0)
        acts = (of >= 0) & (left > tolerances.RANK * lengths)
        self.root, self.group = root[:, acts] / left[acts], of[acts]
        self.strength = left[acts] ** 2 / weights.eigenvalues[space.owner][acts]
        self.member: Array = np.equal.outer(self.group, np.arange(len(weights.low))) * 1.0
        self.gram, self.Y = self.root.T @ self.root, self.root.T @ self.complement.T
        self.offset = total_risk(0.0, spanned, statistics.rank)  # of the risk

        passes = space.has_mean and of[0] < 0 and not weights.fixed[0]
        z = statistics.scores(centred=bool(passes))[:, 0] / np.sqrt(sigma2)
        self.z = self.complement.T @ z
        ridge = self.gram + tolerances.WELL_CONDITIONED * np.eye(len(self.gram))
        self.beta = np.linalg.solve(ridge, self.root.T @ self.z)
        self.e = self.complement @ (self.z - self.root @ self.beta)
        self.scores_of_e = self.root.T @ (self.z - self.root @ self.beta)
        self.blur = EPS * float(np.linalg.norm(z))  # how far rounding may have moved the scores

    def shrinkage(self, nu: Array) -> tuple[Array, Array]:
        """Return each column's ``c`` and ``1 - c`` at its own precision, for rows of weights."""
        return shrinkage_pair(nu[:, self.group], self.strength)

    @property
    def precisions(self) -> Array:
        """A typical strength for each group."""
        counts = self.member.sum(axis=0).clip(min=1)
        return np.asarray(np.exp(np.log(self.strength) @ self.member / counts))


def _complement(X: Array, penalties: Array) -> tuple[Array, float]:
    """Return ``L`` with ``LL' = I - S`` for penalised least squares on some columns, and
    ``tr(S)``."""
    lengths = np.linalg.norm(X, axis=0).clip(min=tolerances.NEGLIGIBLE)
    c, rest = shrinkage_pair(penalties, lengths**2)
    stacked = np.vstack([X / lengths * np.sqrt(c), np.diag(np.sqrt(rest))[rest > 0]])
    L = null_space(stacked.T, tolerances.RANK)[: len(X)]
    return L, len(X) - float(np.sum(L**2))
