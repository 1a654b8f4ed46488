"""What the plots may know of a fit."""

from collections.abc import Callable
from dataclasses import dataclass

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.rows import DesignRows
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import ByEigenspace
from cvxcube.design.models.base import Model
from cvxcube.design.models.layout import Layout
from cvxcube.design.models.table import TableModel
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.smoothers.estimate import Estimate

NO_PATH = "a penalty path needs an unconstrained fit of one response, by terms"


def _no_path() -> tuple[Objective, CubePoint]:
    raise InputError(NO_PATH)


@dataclass(frozen=True, eq=False)
class Pictured:
    """The functions compute what only some plots need, and raise where a fit does not have it."""

    model: Model
    estimate: Estimate
    d: Callable[[], ByEigenspace]
    shrinkage: Callable[[], ByEigenspace]
    path: Callable[[], tuple[Objective, CubePoint]] = _no_path
    band: Callable[[DesignRows], tuple[Array, Array] | None] = lambda rows: None  # the 95% limits

    @property
    def coef(self) -> Array:
        return self.estimate.coef

    @property
    def grid(self) -> Layout | None:
        """The model, if its coefficients are a grid of means."""
        return self.model if isinstance(self.model, Layout) else None

    @property
    def table(self) -> TableModel | None:
        """The model, if it has factors."""
        return self.model if isinstance(self.model, TableModel) else None
