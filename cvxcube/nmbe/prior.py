"""A prior on ``(beta, sigma2)``, given as weighted draws."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.nmbe.forms import Estimand, Quadratic

_FORMS = (
    "a prior is (betas, sigma2s) or (betas, sigma2s, weights), with a row of betas per draw, "
    "or a list of (beta, sigma2) or (beta, sigma2, weight)"
)


@dataclass(frozen=True, eq=False)
class Prior:
    """Each draw has a row of ``betas``, a ``sigma2`` and a weight. The weights sum to 1."""

    betas: Array
    sigma2: Array
    weights: Array

    @classmethod
    def read(cls, given: Any, size: int) -> "Prior":
        """Check a user's prior, for a model with ``size`` coefficients."""
        given_betas, given_sigma2, given_weights = _columns(given)
        betas = checks.numbers(given_betas, "the prior's draws of beta")
        if not betas.size or betas.size != len(betas) * size:
            raise InputError(f"each draw of beta must have {size} entries; {_FORMS}")
        sigma2 = _per_draw(given_sigma2, len(betas), "sigma2")
        weights = _per_draw(given_weights, len(betas), "weights")
        if not weights @ sigma2 > 0:
            raise InputError("the prior must give some weight to a positive sigma2")
        return cls(betas.reshape(-1, size), sigma2, weights / weights.sum())

    @property
    def mean_sigma4(self) -> float:
        """The prior mean of ``sigma2^2``."""
        return float(self.weights @ self.sigma2**2)

    def of(self, T: Array) -> "Prior":
        """Return the prior on ``T' beta``."""
        return replace(self, betas=self.betas @ T)

    def risk(self, estimand: Estimand, estimator: Quadratic) -> float:
        """Return the Bayes risk: the mean squared error, averaged over the draws."""
        bias, variance = estimand.errors(estimator, self.betas, self.sigma2)
        return float(self.weights @ (bias**2 + variance))


def _columns(given: Any) -> list[Any]:
    """Return the betas, variances and weights, whichever of its forms the prior has."""
    if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
        raise InputError(_FORMS)
    columns = list(given)
    if columns and not _is_table(columns[0]):
        draws = columns
        lengths = {len(draw) if isinstance(draw, tuple | list) else 0 for draw in draws}
        if lengths not in ({2}, {3}):
            raise InputError(_FORMS)
        columns = list(zip(*draws, strict=True))
    if len(columns) == 2:
        columns.append(1.0)
    if len(columns) != 3:
        raise InputError(_FORMS)
    return columns


def _is_table(value: Any) -> bool:
    try:
        return np.ndim(value) >= 2
    except ValueError:  # a ragged pair, which is one draw
        return False


def _per_draw(value: Any, count: int, name: str) -> Array:
    array = checks.numbers(value, f"the prior's {name}")
    if array.shape not in ((), (count,)) or (array < 0).any():
        raise InputError(f"the prior's {name} must be nonnegative, one for each of {count} draws")
    return np.broadcast_to(array, count)
