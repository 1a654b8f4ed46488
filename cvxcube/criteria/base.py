"""The protocol of a criterion: a function of a smoother's totals."""

from abc import ABC, abstractmethod

from cvxcube.bases.points import CubePoint
from cvxcube.core.arrays import Array, Mask
from cvxcube.smoothers.base import Partials, Smoother, Totals


class Criterion(ABC):
    """What a search minimises, scaled so that a degree of freedom costs about one.

    ``sigma2`` is the error variance; a criterion that estimates its own takes it as a first guess.
    """

    def __init__(self, smoother: Smoother, sigma2: float) -> None:
        self.smoother, self.sigma2 = smoother, sigma2

    @abstractmethod
    def of(self, totals: Totals) -> float:
        """Return the value."""

    @abstractmethod
    def partials(self, totals: Totals) -> Partials:
        """Return its derivative in each of the totals."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """The factor that turns a value into the one that is reported."""

    @property
    def quadratic(self) -> bool:
        """Whether it is ``sum(energy x^2 - 2 rank x)`` and a constant, for ``x = 1 - c``."""
        return False

    @property
    def energy(self) -> Array:
        """``|P z|^2 / sigma2`` for each eigenprojection ``P``, were the design balanced."""
        return self.smoother.approximation.energy / self.sigma2

    def __call__(self, point: CubePoint) -> float:
        return self.of(self.smoother.at(point))

    def of_submodel(self, kept: Mask) -> tuple[float, float]:
        """Return the value and the degrees of freedom of least squares on some whole terms."""
        totals = self.smoother.of_submodel(kept)
        return self.of(totals), totals.trace

    def value_and_gradient(self, point: CubePoint) -> tuple[float, Array]:
        """The gradient is in the shrinkage of each eigenspace."""
        solution = self.smoother.at(point)
        return self.of(solution), solution.gradient(self.partials(solution))

    def value_and_log_weight_gradient(self, point: CubePoint) -> tuple[float, Array]:
        solution = self.smoother.at(point)
        return self.of(solution), solution.log_weight_gradient(self.partials(solution))
