"""The protocol of a criterion: a function of a smoother's totals."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.smoothers.base import Partials, Smoother, Solution, Totals


class Cost(Protocol):
    """A user's convex function of the shrinkage, in the units of the reported criterion."""

    def __call__(self, shrinkage: Array) -> float:
        """It is infinite outside its domain."""

    def posed(self, shrinkage: Any) -> Any:
        """Return it as a cvxpy expression of another."""


class Criterion(ABC):
    """What a search minimises, scaled so that a degree of freedom costs about one.

    ``sigma2`` is the error variance; a criterion that estimates its own takes it as a first guess.
    """

    name: ClassVar[str]
    likelihood: ClassVar[bool] = False  # it needs the log determinant, and is infinite at d = 1
    bounded: ClassVar[bool] = True  # it is finite at d = 0
    cost: Cost | None = None  # it counts in every value, and in no gradient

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
    def separable(self) -> bool:
        """Whether, with its cost, it is a sum over the eigenspaces."""
        return self.quadratic and self.cost is None

    def charge(self, shrinkage: Array) -> float:
        """Return the `cost`, in the units of a value."""
        return 0.0 if self.cost is None else self.cost(shrinkage) / self.unit

    @property
    def energy(self) -> Array:
        """``|P z|^2 / sigma2`` for each eigenprojection ``P``, were the design balanced."""
        return self.smoother.approximation.energy / self.sigma2

    def added(self, point: CubePoint) -> tuple[float, Array] | None:
        """Return any part that depends on ``d`` alone, and its gradient in the shrinkage."""
        return None

    def variance(self, totals: Totals) -> Variance | None:
        """Return its own estimate of the error variance, if it makes one."""
        return None

    def value(self, totals: Totals, point: CubePoint) -> float:
        value = self.of(totals) + (added[0] if (added := self.added(point)) else 0.0)
        return value if self.cost is None else value + self.charge(point.shrinkage)

    def __call__(self, point: CubePoint) -> float:
        return self.value(self.smoother.at(point), point)

    def of_submodel(self, kept: Mask) -> tuple[float, float]:
        """Return the value and the degrees of freedom of least squares on some whole terms."""
        point = CubePoint.of_submodel(self.smoother.space, kept)
        totals = self.smoother.at(point) if self.likelihood else self.smoother.of_submodel(kept)
        return self.value(totals, point), totals.trace

    def value_and_gradient(self, point: CubePoint) -> tuple[float, Array]:
        """The gradient is in the shrinkage of each eigenspace."""
        solution, added = self.smoother.at(point), self.added(point)
        gradient = solution.gradient(self.partials(solution))
        return self.value(solution, point), gradient if added is None else gradient + added[1]

    def value_and_log_weight_gradient(self, point: CubePoint) -> tuple[float, Array]:
        solution = self.smoother.at(point)
        return self.value(solution, point), self.log_weight_gradient(solution)

    def log_weight_gradient(self, solution: Solution) -> Array:
        gradient = solution.log_weight_gradient(self.partials(solution))
        if added := self.added(solution.point):
            c, rest = solution.shrinkage
            gradient = gradient - solution.point.groups.sum(added[1] * c * rest)
        return gradient

    def log_weight_hessian(self, solution: Solution) -> Array:
        """Only a `likelihood` has one."""
        raise TypeError(f"{self.name} has no second derivatives")
