"""What statistics have in common when they hold ``R`` as a dense matrix."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces

LEAST_VARIANCE = 1e-3  # of a rough component, relative to that of the best determined direction


class OtherResponse(NamedTuple):
    """A response that is known only by its scores, and perhaps its sum of squares about them."""

    scores: Array
    within: Array | None


class DenseStatistics(Statistics):
    @property
    @abstractmethod
    def root(self) -> Array:
        """``R``."""

    @property
    @abstractmethod
    def left_inverse(self) -> Array:
        """The pseudoinverse of ``R``."""

    def image(self, coef: Array) -> Array:
        return self.root @ coef

    def matrix(self, space: Eigenspaces) -> Array:
        return space.forward(self.root.T).T

    def column_lengths(self) -> Array:
        lengths = np.linalg.norm(self.root, axis=0)
        return np.asarray(np.where(lengths > 0, lengths, lengths.max()))

    def scaled(self, scales: Array) -> Array:
        return self.root * scales

    def mean_squares(self, space: Eigenspaces) -> Array:
        return space.collect(np.sum(self.matrix(space) ** 2, axis=0)) / self.n

    def least_squares(self, *, centred: bool = False) -> Array:
        return np.asarray(self.left_inverse @ self.scores(centred=centred)[:, 0])

    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        inverse = space.forward(self.left_inverse)
        floor = LEAST_VARIANCE / self.precision_range[1]
        variances = np.maximum(np.sum(inverse**2, axis=1), floor)
        return inverse @ self.scores() / np.sqrt(variances)[:, None], 1 / variances
