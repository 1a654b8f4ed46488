"""What a model must know of a loss other than squared error. `objective.losses` has each one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.rows import Outcomes
from cvxcube.design.tables import frames


class Link(NamedTuple):
    """The map between a mean and the linear predictor ``eta``, which the design gives."""

    name: str
    of: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    inverse_slope: Callable[[Array], Array]


IDENTITY = Link("identity", np.asarray, np.asarray, np.ones_like)


class Derivatives(NamedTuple):
    """The first and the second derivative of each row's loss, in its linear predictor."""

    slope: Array
    curvature: Array


class Linearised(NamedTuple):
    """The weighted least-squares problem that behaves as a fit does from sample to sample.

    Its curvatures are the expected ones, and ``variance`` is that of an error of unit weight.
    """

    derivatives: Derivatives
    variance: float


@dataclass(frozen=True)
class RowLoss(ABC):
    """A fit minimises ``sum(weight * value(y, eta))`` and a penalty.

    An instance holds plain values alone. Those that depend on the data, such as a dispersion, are
    set by `refitted`, which returns a new one.
    """

    name: ClassVar[str]
    link: ClassVar[Link] = IDENTITY
    # It has a continuous derivative that we know, so Newton's method applies.
    smooth: ClassVar[bool] = True
    discrete: ClassVar[bool] = False  # whether the response is a count or a label
    # The errors have no variance of their own, so effects are sized on the link's scale.
    unit_variance: ClassVar[bool] = False

    # Reading a response.

    def for_response(self, column: pd.Series, what: str) -> Self:
        """Return it with any labels of a response noted. ``what`` names the response."""
        return self

    def encode(self, column: pd.Series, what: str) -> Array:
        """Return a response as numbers, with NaN for those missing."""
        return frames.numeric(column, what)

    def check(self, outcomes: Outcomes, what: str) -> None:  # noqa: B027
        """Refuse a value that this loss cannot take."""

    # The loss.

    @abstractmethod
    def value(self, y: Array, eta: Array) -> Array:
        """Return each row's loss. For a likelihood it is the deviance."""

    @abstractmethod
    def posed(self, cp: Any, y: Array, eta: Any) -> Any:
        """Return `value` for a cvxpy ``eta``. ``cp`` is cvxpy, which only its own route loads."""

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        """Return those of `value`. Only a loss that is `smooth` has them."""
        raise TypeError(f"the {self.name} loss has no derivatives")

    # Estimation.

    @abstractmethod
    def rough_constant(self, outcomes: Outcomes, offset: Array | float) -> float:
        """Return a constant that fits the rows roughly, when it is added to their offset."""

    @property
    def parameter(self) -> float:
        """The positive number that `refitted` estimates, or 1 if there is none."""
        return 1.0

    def refitted(self, outcomes: Outcomes, eta: Array, edf: float, shrunk_edf: float) -> Self:
        """Return it with any parameter of its own estimated from a fit.

        ``shrunk_edf`` is the part of the fit's degrees of freedom that is penalised.
        """
        return self

    @abstractmethod
    def linearised(self, outcomes: Outcomes, eta: Array, edf: float) -> Linearised:
        """Return the problem by which the weights of a fit near ``eta`` are chosen."""

    @abstractmethod
    def dispersion_of(self, variance: float) -> float:
        """Return `Fit.dispersion`, given the `Linearised` variance."""

    # Conclusions.

    def review(self, outcomes: Outcomes, eta: Array, edf: float) -> None:  # noqa: B027
        """Warn if a fit's residuals show that this loss does not suit them."""

    def finished(self, outcomes: Outcomes, eta: Array, edf: float) -> Self:
        """Return it with whatever `prediction_interval` needs to know of a fit's rows."""
        return self

    @abstractmethod
    def prediction_interval(
        self, eta: Array, standard_errors: Array, weights: Array, level: float
    ) -> tuple[Array, Array]:
        """Return the ends of intervals for new observations, given estimates of their ``eta``."""

    @abstractmethod
    def normal_scores(self, outcomes: Outcomes, eta: Array, leverage: Array) -> Array:
        """Return residuals that are about standard normal if the model is right."""

    @property
    def title(self) -> str:
        """What a summary says of it."""
        return f"{self.name}, with the {self.link.name} link"

    def refuse(self, what: str, instead: str) -> InputError:
        """Return the error for something that only squared loss has."""
        return InputError(f"{what} needs squared loss, and this model's is {self.name}; {instead}")
