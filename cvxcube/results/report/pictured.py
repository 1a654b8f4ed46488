"""What the plots may know of a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import IDENTITY, Link
from cvxcube.design.base.rows import DesignRows, Rows
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import Term
from cvxcube.design.bases.termvalues import ByEigenspace
from cvxcube.design.factors.base import Axis
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.models.base import Model
from cvxcube.design.models.layout import Layout
from cvxcube.design.models.table import TableModel
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.smoothers.estimate import Estimate

Band = tuple[Array, Array]  # the low and the high ends of 95% intervals

NO_PATH = "a penalty path needs an unconstrained fit of one response, by terms"


def _no_path() -> NoReturn:
    raise InputError(NO_PATH)


def _no_band(rows: DesignRows) -> None:
    return None


def _no_differences(*_: object, **__: object) -> NoReturn:
    raise InputError("differences need a fit of one response")


class Observed(NamedTuple):
    """Some rows' responses, linear predictors and fitted means, each with a column per response."""

    rows: Rows
    y: Array
    eta: Array
    fitted: Array


@dataclass(frozen=True, eq=False)
class Pictured:
    """The functions compute what only some plots need, and raise where a fit does not have it.

    ``term`` names the factors to draw, if the user chose some.
    """

    model: Model
    estimate: Estimate
    d: Callable[[], ByEigenspace]
    shrinkage: Callable[[], ByEigenspace]
    path: Callable[[], tuple[Objective, CubePoint]] = _no_path
    band: Callable[[DesignRows], Band | None] = _no_band
    differences: Callable[..., pd.DataFrame] = _no_differences
    sizes: Callable[[], dict[str, float]] = dict  # of a formula's terms, by name
    term: Term | None = None

    @property
    def coef(self) -> Array:
        return self.estimate.coef

    @property
    def link(self) -> Link:
        return IDENTITY if self.model.loss is None else self.model.loss.link

    @cached_property
    def observed(self) -> Observed:
        """The observations, on the response's own scale."""
        rows = self.model.observations
        y = rows.y + np.reshape(rows.offset, (-1, 1))
        eta = rows.X.times(self.coef).reshape(y.shape) + np.reshape(rows.offset, (-1, 1))
        if rows.outcomes is not None:
            y = rows.outcomes.y[:, None]
        return Observed(rows, y, eta, self.link.inverse(eta))

    @property
    def grid(self) -> Layout | None:
        """The model, if its coefficients are a grid of means."""
        return self.model if isinstance(self.model, Layout) else None

    @property
    def table(self) -> TableModel | None:
        """The model, if it has factors."""
        return self.model if isinstance(self.model, TableModel) else None

    @property
    def formula(self) -> FormulaDesign | None:
        """The design, if it is a formula's."""
        design = self.model.design
        return design if isinstance(design, FormulaDesign) else None

    @property
    def fixed_terms(self) -> list[Term]:
        """The terms that are not random, without the grand mean."""
        design = self.model.design
        pairs = zip(design.terms, design.random_terms, strict=True)
        return [term for term, is_random in pairs if term and not is_random]

    def column_of(self, axis: Axis) -> str:
        """Return the column whose values are an axis' levels: ``conc`` for ``log(conc)``."""
        if self.formula is None:
            return axis.name
        variables = self.formula.formula.variables
        return next(each.column for each in variables if each.name == axis.name)

    def axes_of(self, names: Term) -> list[Axis]:
        """Return the axes of some factors. Two of one column move together, so one is enough."""
        by_column: dict[str, Axis] = {}
        for axis in self.model.design.axes:
            if axis.name in names:
                by_column.setdefault(self.column_of(axis), axis)
        return list(by_column.values())

    def is_logarithmic(self, axis: Axis) -> bool:
        """Whether a column enters the fit through its logarithm alone."""
        if self.formula is None:
            return False
        column = self.column_of(axis)
        variables = self.formula.formula.variables
        return {each.transform for each in variables if each.column == column} == {"log"}

    def is_group(self, axis: Axis) -> bool:
        """Whether a factor does nothing but name random groups."""
        return self.formula is not None and axis.name in self.formula.coordinates.only_group
