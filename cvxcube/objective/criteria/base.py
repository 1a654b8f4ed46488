"""A criterion on some data: a function of a smoother's totals, which the searches minimise."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Protocol

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.criteria.dense import DenseFits
from cvxcube.objective.smoothers.base import Smoother
from cvxcube.objective.smoothers.solution import Partials, Solution, Totals


class Cost(Protocol):
    """A user's convex function of the shrinkage, in the units of the reported criterion."""

    def __call__(self, shrinkage: Array) -> float:
        """It is infinite outside its domain."""

    def posed(self, shrinkage: Any) -> Any:
        """Return it as a cvxpy expression of another."""


class Added(NamedTuple):
    """A part of a criterion that depends on ``d`` alone, such as a prior."""

    value: float
    gradient: Array  # in the shrinkage of each eigenspace


class Objective(ABC):
    """What a search minimises, scaled so that a degree of freedom costs about one.

    ``sigma2`` is the error variance; a criterion that estimates its own takes it as a first guess.
    The class variables say what a kind of criterion needs and allows. Other code asks them, and
    never the name.
    """

    name: str
    # It needs the log determinant, and grows without limit as d nears 1.
    likelihood: ClassVar[bool] = False
    # It stays finite as d nears 0.
    bounded: ClassVar[bool] = True
    # It is the risk that a fit reports: a quadratic in a balanced design, with a bound in any.
    is_risk: ClassVar[bool] = False
    # Intervals that take its choice of d as known cover at about their level.
    calibrated: ClassVar[bool] = False

    cost: Cost | None = None  # it counts in every value, and in no gradient

    def __init__(self, smoother: Smoother, sigma2: float) -> None:
        self.smoother = smoother
        self.sigma2 = sigma2

    # What each criterion must state.

    @abstractmethod
    def of(self, totals: Totals) -> float:
        """Return the value, less anything `added` and any `cost`."""

    @abstractmethod
    def partials(self, totals: Totals) -> Partials:
        """Return its derivative in each of the totals."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """The factor that turns a value into the one that is reported."""

    @abstractmethod
    def dense_value(self, dense: DenseFits, point: CubePoint) -> float:
        """Return the reported value, less any `cost`, without the help of a smoother."""

    # What a criterion may state.

    @property
    def title(self) -> str:
        """What a sentence calls it."""
        return self.name

    def scale(self, reported: float) -> float:
        """Return the size against which a difference from a reported value is judged.

        It is what the model's degrees of freedom cost together. The value's own size would not
        do, since most of it may be a constant that no ``d`` changes.
        """
        return self.unit * self.smoother.statistics.rank

    def added(self, point: CubePoint) -> Added | None:
        """Return any part that depends on ``d`` alone."""
        return None

    def variance(self, totals: Totals) -> Variance | None:
        """Return its own estimate of the error variance, if it makes one."""
        return None

    def log_weight_hessian(self, solution: Solution) -> Array:
        """Return the second derivatives in each ``log(nu)``. A `likelihood` must have them."""
        raise TypeError(f"{self.name} has no second derivatives")

    def review(self, totals: Totals) -> None:
        """Warn if the end of a local search, which has these totals, may not be a minimum."""
        return

    # What the searches ask.

    @property
    def quadratic(self) -> bool:
        """Whether it is ``sum(energy x^2 - 2 rank x)`` and a constant, for ``x = 1 - c``."""
        return self.is_risk and self.smoother.statistics.balanced

    @property
    def separable(self) -> bool:
        """Whether, with its cost, it is a sum over the eigenspaces."""
        return self.quadratic and self.cost is None

    @property
    def energy(self) -> Array:
        """``|P z|^2 / sigma2`` for each eigenprojection ``P``, were the design balanced."""
        return self.smoother.approximation.energy / self.sigma2

    def charge(self, shrinkage: Array) -> float:
        """Return the `cost`, in the units of a value."""
        if self.cost is None:
            return 0.0
        return self.cost(shrinkage) / self.unit

    def value(self, totals: Totals, point: CubePoint) -> float:
        """Return the whole value at a point, given the totals there."""
        value = self.of(totals)
        added = self.added(point)
        if added is not None:
            value += added.value
        if self.cost is not None:
            value += self.charge(point.shrinkage)
        return value

    def __call__(self, point: CubePoint) -> float:
        return self.value(self.smoother.at(point), point)

    def of_submodel(self, kept: Mask) -> tuple[float, float]:
        """Return the value and the degrees of freedom of least squares on some whole terms."""
        point = CubePoint.of_submodel(self.smoother.space, kept)
        totals = self.smoother.at(point) if self.likelihood else self.smoother.of_submodel(kept)
        return self.value(totals, point), totals.trace

    def value_and_gradient(self, point: CubePoint) -> tuple[float, Array]:
        """Return the value, and its gradient in the shrinkage of each eigenspace."""
        solution = self.smoother.at(point)
        gradient = solution.gradient(self.partials(solution))
        added = self.added(point)
        if added is not None:
            gradient = gradient + added.gradient
        return self.value(solution, point), gradient

    def value_and_log_weight_gradient(self, point: CubePoint) -> tuple[float, Array]:
        """Return the value, and its `log_weight_gradient`."""
        solution = self.smoother.at(point)
        return self.value(solution, point), self.log_weight_gradient(solution)

    def log_weight_gradient(self, solution: Solution) -> Array:
        """Return the gradient in each group's ``log(nu)``, by ``dc = -c (1 - c) dlog(nu)``."""
        point = solution.point
        gradient = solution.log_weight_gradient(self.partials(solution))
        added = self.added(point)
        if added is None:
            return gradient
        return gradient - point.groups.sum(added.gradient * solution.c * solution.one_minus_c)
