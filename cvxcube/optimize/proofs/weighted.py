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
from cvxcube.objective.sets.orderings import monotone_envelope
from cvxcube.objective.sets.pieces import Region, WeightBox

_RIDGE = 1e-6  # any beta is exact together with its e; this only keeps beta moderate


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
            group_of = piece.groups.of
            eigenvalues = piece.groups.eigenvalues
            edges = np.empty((0, 2), np.intp)
            low, high = piece.low, piece.high
        else:
            size = piece.space.size
            edges = piece.edges
            graph = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(size, size))
            _, group_of = connected_components(graph, connection="strong")
            eigenvalues = np.ones(size)
            _, first = np.unique(group_of, return_index=True)
            least_d, most_d = piece.bounds
            low = penalty_of_d(most_d[first])
            high = penalty_of_d(least_d[first])
        moving = low < high
        number_of = np.where(moving, np.cumsum(moving) - 1, -1)  # each group, among the moving
        edges = number_of[group_of[edges]]
        binding = (edges.min(axis=1) >= 0) & (edges[:, 0] != edges[:, 1])
        reached = eigenvalues > 0
        return cls(
            piece,
            of=np.where(reached, number_of[group_of], -1),
            eigenvalues=eigenvalues,
            fixed=np.where(reached, low[group_of], 0.0) * eigenvalues,
            low=low[moving],
            high=high[moving],
            edges=np.unique(edges[binding], axis=0),
            moving=moving,
        )

    def point(self, nu: Array) -> CubePoint:
        """Return the ``d`` at these values of the weights that move."""
        piece = self.piece
        if isinstance(piece, Region):
            penalties = self.fixed.copy()
            weighted = self.of >= 0
            penalties[weighted] = nu[self.of[weighted]]
            return CubePoint(piece.space, penalties)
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
        X = statistics.matrix(space)
        group_of = weights.of[space.owner]
        fixed = group_of < 0
        penalties = weights.fixed[space.owner]
        self.complement, fixed_trace = _complement(X[:, fixed], penalties[fixed])  # R = LL'
        self.offset = total_risk(0.0, fixed_trace, statistics.rank)  # of the risk

        # A column that the fixed ones span has no effect, whatever its weight.
        remainder = self.complement.T @ X
        lengths = np.linalg.norm(remainder, axis=0)
        acts = ~fixed & (lengths > tolerances.RANK * np.linalg.norm(X, axis=0))
        self.root = remainder[:, acts] / lengths[acts]  # L'X
        self.strength = lengths[acts] ** 2 / weights.eigenvalues[space.owner][acts]
        self.group = group_of[acts]
        self.member: Array = np.eye(len(weights.low))[self.group]  # a column's group, as a row
        self.gram = self.root.T @ self.root
        self.Y = self.root.T @ self.complement.T

        mean_unshrunk = space.has_mean and fixed[0] and not weights.fixed[0]
        z = statistics.scores(centred=bool(mean_unshrunk))[:, 0] / np.sqrt(sigma2)
        self.z = self.complement.T @ z
        ridged = self.gram + _RIDGE * np.eye(len(self.gram))
        self.beta = np.linalg.solve(ridged, self.root.T @ self.z)
        residuals = self.z - self.root @ self.beta
        self.e = self.complement @ residuals
        self.scores_of_e = self.root.T @ residuals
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
    """Return ``L`` and ``tr(S)``, where ``S = I - LL'`` is the penalised smoother on ``X``."""
    lengths = np.linalg.norm(X, axis=0).clip(min=tolerances.NEGLIGIBLE)
    c, rest = shrinkage_pair(penalties, lengths**2)
    stacked = np.vstack([X / lengths * np.sqrt(c), np.diag(np.sqrt(rest))[rest > 0]])
    L = null_space(stacked.T, tolerances.RANK)[: len(X)]
    return L, len(X) - float(np.sum(L**2))
