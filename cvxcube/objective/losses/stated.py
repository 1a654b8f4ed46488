"""A loss that the user writes in cvxpy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.objective.losses.residual import ResidualLoss


@dataclass(frozen=True)
class Loss(ResidualLoss):
    """A convex loss of your own. The fit minimises its sum over the rows, and a penalty.

    Parameters
    ----------
    function : callable
        Takes the array of responses ``y`` and the cvxpy vector of fitted values ``eta``. It
        returns a cvxpy expression that is convex in ``eta``, with a value for each row.

    Examples
    --------
    Here a residual of up to 2 costs nothing.

    >>> import cvxcube as cc, cvxpy as cp
    >>> tube = cc.Loss(lambda y, eta: cp.pos(cp.abs(y - eta) - 2))
    >>> cc.fit("weight ~ mother", cc.rat_litter(), loss=tube).solver
    'clarabel'
    """

    function: Callable[[Array, Any], Any]

    name = "your own"
    smooth = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("Loss takes a function, as in Loss(lambda y, eta: cp.abs(y - eta))")

    def value(self, y: Array, eta: Array) -> Array:
        """cvxpy's functions take arrays too. A value outside their domain costs infinity."""
        with np.errstate(all="ignore"):
            found = self.function(y, eta)
            values = np.asarray(getattr(found, "value", found), dtype=float)
        return np.where(np.isnan(values), np.inf, values)

    def posed(self, cp: Any, y: Array, eta: Any) -> Any:
        return self.function(y, eta)

    @property
    def title(self) -> str:
        return f"your own, {getattr(self.function, '__name__', 'a function')}"
