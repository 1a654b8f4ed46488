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
    """One row of ``betas`` per draw; the weights sum to 1."""

    betas: Array
    sigma2: Array
    weights: Array

    @classmethod
    def read(cls, given: Any, size: int) -> "Prior":
        if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
            raise InputError(_FORMS)
        parts = list(given)
        if parts and not _is_table(parts[0]):
            lengths = {len(draw) if isinstance(draw, tuple | list) else 0 for draw in parts}
            parts = list(zip(*parts, strict=True)) if lengths in ({2}, {3}) else []
        if len(parts) not in (2, 3):
            raise InputError(_FORMS)
        betas = checks.numbers(parts[0], "the prior's draws of beta")
        if not betas.size or betas.size != len(betas) * size:
            raise InputError(f"each draw of beta must have {size} entries; {_FORMS}")
        sigma2 = _per_draw(parts[1], len(betas), "sigma2")
        weights = _per_draw(parts[2] if len(parts) == 3 else 1.0, len(betas), "weights")
        if not weights @ sigma2 > 0:
            raise InputError("the prior must give some weight to a positive sigma2")
        return cls(betas.reshape(-1, size), sigma2, weights / weights.sum())

    def of(self, T: Array) -> "Prior":
        """Return the prior on ``T' beta``."""
        return replace(self, betas=self.betas @ T)

    def risk(self, estimand: Estimand, estimator: Quadratic) -> float:
        """Return the Bayes risk: the mean squared error, averaged over the draws."""
        bias, variance = estimand.errors(estimator, self.betas, self.sigma2)
        return float(self.weights @ (bias**2 + variance))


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
