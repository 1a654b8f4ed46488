"""The coordinates in which a term's weight matrix is searched.

A weight's eigenvalues range over ``[0, inf]``. A search moves a bounded symmetric matrix ``Y`` with
the same eigenvectors, each of whose eigenvalues stands for one of the weight's.
"""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.smoother import Weight, with_spectrum

_START_MARGIN = 1e-3  # a start keeps this far from the ends of the scale
_TIED = 1e-7  # between eigenvalues that are closer, a divided difference is taken as a slope


class WeightMap:
    """A matrix ``0 <= Y <= I`` stands for a weight. Its eigenvalues are on a `PenaltyScale`."""

    def __init__(self, risk: AffineRisk, term: int) -> None:
        self.risk = risk
        self.term = term
        # The eigenvalue of the term's penalty matrix on each of its eigenspaces, as a column.
        self._roughness = risk.space.eigenvalues[risk.positions[term]][:, None]
        self.scale = self._penalty_scale()
        # Where cells are empty the risk has kinks at zero weight, so keep just inside.
        self._floor = 0.0 if risk.layout.complete else tolerances.INSIDE

    def _penalty_scale(self) -> PenaltyScale:
        """Span the weights at which some eigenspace of some cell is shrunk by half."""
        positive = self._roughness[self._roughness > 0]
        least, most = self.risk.layout.precision_range
        return PenaltyScale(least / positive.max(), most / positive.min())

    @staticmethod
    def to_unit(values: Array) -> Array:
        """Map eigenvalues of ``Y`` into [0, 1]."""
        return values.clip(0, 1)

    @staticmethod
    def to_unit_slope(values: Array) -> Array:
        return np.ones(len(values))

    @staticmethod
    def from_unit(x: Array) -> Array:
        return x

    def weight(self, Y: Array) -> Weight:
        values, vectors = np.linalg.eigh(Y)
        return Weight(self.scale.penalty(self._position(values)), vectors)

    def start_near(self, weight: Weight) -> Array:
        """Return a ``Y`` near a weight, and off the ends of the scale."""
        x = self.scale.position(weight.eigenvalues).clip(_START_MARGIN, 1 - _START_MARGIN)
        return with_spectrum(self.from_unit(x), weight.eigenvectors)

    def shrinkage_at(self, x: Array, n: float) -> tuple[Array, Array]:
        """Return ``c`` and ``1 - c``: a row for each eigenspace, a column for each position."""
        return shrinkage_pair(self.risk.penalties(self.term, self.scale.penalty(x)), n)

    def pull_back(self, Y: Array, gradient: Array, n: float) -> Array:
        """Turn a gradient in the eigenspaces' shrinkage matrices into one in ``Y``.

        Each such matrix is a function ``c`` of ``Y``'s eigenvalues ``y``. In ``Y``'s eigenvectors,
        its derivative multiplies entry ``(i, j)`` by ``(c_i - c_j) / (y_i - y_j)``.
        """
        values, vectors = np.linalg.eigh(Y)
        x = self._position(values)
        c, rest = self.shrinkage_at(x, n)
        rises = c[:, :, None] * rest[:, None, :] - rest[:, :, None] * c[:, None, :]  # c_i - c_j
        runs = np.subtract.outer(values, values)
        tied = np.abs(runs) < _TIED
        slopes = self._shrinkage_slopes(x, n) * (1 - self._floor) * self.to_unit_slope(values)
        divided = np.where(tied, slopes[:, :, None], rises / np.where(tied, 1.0, runs))
        return np.asarray(vectors @ symmetric(np.sum(gradient * divided, axis=0)) @ vectors.T)

    def _position(self, values: Array) -> Array:
        return np.asarray(self._floor + (1 - self._floor) * self.to_unit(values))

    def _shrinkage_slopes(self, x: Array, n: float) -> Array:
        """Differentiate ``n / (n + ridge + roughness * penalty(x))``, at the ends too."""
        top, bottom = self.scale.ratio(x)
        denominator = (n + self.risk.ridge) * bottom + self._roughness * top
        with np.errstate(invalid="ignore"):  # 0 / 0 where no penalty reaches an eigenspace
            slopes = -n * self._roughness * self.scale.cross(x) / denominator**2
        return np.asarray(np.nan_to_num(slopes))


class AngleMap(WeightMap):
    """Any symmetric ``Y`` stands for ``sin(Y)^2``, so that a search needs no constraints."""

    @staticmethod
    def to_unit(values: Array) -> Array:
        return np.sin(values) ** 2

    @staticmethod
    def to_unit_slope(values: Array) -> Array:
        return np.sin(2 * values)

    @staticmethod
    def from_unit(x: Array) -> Array:
        return np.arcsin(np.sqrt(x))


class ShrinkageMap(WeightMap):
    """For a nominal term: its shrinkage matrix is ``most_kept * (I - Y)``.

    That is linear, so a convex constraint on the shrinkage is convex in ``Y``.
    """

    def _penalty_scale(self) -> PenaltyScale:
        halving = (self.risk.space.n0 + self.risk.ridge) / self._roughness.item()
        return PenaltyScale(halving, halving)
