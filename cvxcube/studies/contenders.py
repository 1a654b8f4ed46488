"""The estimators that a study sets against each other: sets of ``d``, and users' functions."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.grids.design import GridDesign
from cvxcube.design.models.base import Model
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.base import ClosedSet, as_set
from cvxcube.optimize.problem import Problem
from cvxcube.results.fitted import Fitted
from cvxcube.studies.noise import sum_of_squares

LEAST_SQUARES = "least squares"  # the name of the row that every study adds

Estimator = ClosedSet | Callable[[Any, float], Any]
Estimators = Estimator | Iterable[Estimator] | Mapping[str, Estimator]


class Answer(NamedTuple):
    """An estimate of the mean at each of a model's observations.

    ``edf`` is its effective degrees of freedom, or NaN if the estimator does not know them.
    """

    means: Array
    edf: float


@dataclass(frozen=True, eq=False)
class Contender:
    """An estimator with its name. A set stands for the least estimated risk over that set."""

    name: str
    estimator: Estimator

    @property
    def is_set(self) -> bool:
        """A set needs only a model's statistics, while a function may read its rows too."""
        return isinstance(self.estimator, ClosedSet)

    def fit(self, model: Model, sigma2: float) -> Any:
        """Return the set's fit, or whatever the function returns."""
        try:
            if isinstance(self.estimator, ClosedSet):
                return Hypercube(model, over=self.estimator, sigma2=sigma2).solve()
            return self.estimator(model, sigma2)
        except Exception as error:
            error.add_note(f"in the estimator {self.name!r}")
            raise

    def answer(self, model: Model, sigma2: float) -> Answer:
        """Fit the model, and read the result as means at its observations."""
        result = self.fit(model, sigma2)
        if not isinstance(result, Fitted):
            return Answer(self._observed_means(model, result), np.nan)
        if result.model.design is model.design:
            means = at_observations(model, result.coef)
        elif _is_grid(model) and _is_grid(result.model):
            means = self._observed_means(model, result.means)
        else:
            means = self._observed_means(model, result.fitted)
        edf = result.record.edf
        return Answer(means, np.nan if edf is None else edf)

    def _observed_means(self, model: Model, result: Any) -> Array:
        """Read a layout's grid of means, a mean for each observation, or coefficients.

        Where a shape could be two of these, it is taken for the earlier.
        """
        what = f"the result of the estimator {self.name!r}"
        if isinstance(result, Problem | ClosedSet):
            raise InputError(f"{what} is not a fit; return Hypercube(...).solve(), or its means")
        design = model.design
        observed = model.observations
        values = checks.numbers(result, what, finite=False, labels=design.labels)
        is_grid_of_means = _is_grid(model) and values.shape == design.shape
        if values.shape == (len(observed.y),) and not is_grid_of_means:
            means = values
        elif values.shape in (design.shape, (design.size,)):
            means = at_observations(model, values)
        else:
            by_coefficient = "a grid of means" if _is_grid(model) else "coefficients"
            raise InputError(
                f"{what} has shape {values.shape}; it must be a fit, {by_coefficient} of shape "
                f"{design.shape}, or a mean for each of the {len(observed.y):,} observations"
            )
        if not np.isfinite(means).all():
            raise InputError(f"{what} holds NaN or infinity; only an empty cell may lack a value")
        return means


def _is_grid(model: Model) -> bool:
    return isinstance(model.design, GridDesign)


def at_observations(model: Model, coef: Array) -> Array:
    """Return ``X @ coef``, with NaN at just those observations that use an entry that is NaN."""
    X = model.observations.X
    coef = coef.reshape(model.design.shape)
    known = np.isfinite(coef)
    if known.all():
        return X.times(coef)
    uses_unknown = X.times(np.where(known, 0.0, 1.0)) != 0
    return np.where(uses_unknown, np.nan, X.times(np.where(known, coef, 0.0)))


def estimated_risk(model: Model, means: Array, edf: float, sigma2: float) -> float:
    """Return ``(lack of fit + (2 edf - rank) sigma2) / rank``, for means at the observations.

    The lack of fit is their residual sum of squares, less the part that lies within cells.
    """
    residuals = model.observations.y[:, 0] - means
    lack_of_fit = sum_of_squares(model, residuals)
    if model.rows is not None:
        lack_of_fit -= float(model.statistics.within[0][0, 0])
    return float(total_risk(lack_of_fit, edf, model.rank, sigma2)) / model.rank


def contenders(estimators: Any, argument: str) -> list[Contender]:
    """Check and name what a user gave as ``argument``: one estimator, a list, or a dict."""
    if isinstance(estimators, Mapping):
        pairs = [(str(name), each) for name, each in estimators.items()]
    elif isinstance(estimators, Iterable) and not isinstance(estimators, str):
        pairs = [(_default_name(each), each) for each in estimators]
    else:
        pairs = [(_default_name(estimators), estimators)]
    if not pairs:
        raise InputError(f"{argument} must hold at least one set or function")
    found: list[Contender] = []
    for name, estimator in pairs:
        taken = [LEAST_SQUARES, *(each.name for each in found)]
        found.append(Contender(checks.free_name(name, taken), _checked(name, estimator)))
    return found


def _default_name(estimator: Any) -> str:
    return str(getattr(estimator, "__name__", repr(estimator)))


def _checked(name: str, estimator: Any) -> Estimator:
    if isinstance(estimator, ClosedSet | type) or not callable(estimator):
        return as_set(estimator)
    if not takes_model_and_variance(estimator):
        raise InputError(
            f"the estimator {name!r} must be a function of (model, sigma2); "
            "a function of d that returns constraints goes inside Convex(...)"
        )
    function: Estimator = estimator
    return function


def takes_model_and_variance(function: Callable[..., Any]) -> bool:
    """Whether a function can be called with two arguments."""
    try:
        inspect.signature(function).bind("model", "sigma2")
    except TypeError:
        return False
    return True
