"""A factor of labels, which is what a bare name declares."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxcube.core import limits
from cvxcube.core.arrays import Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis, FlatBasis
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.tables.levels import distinct, report_lookalikes, usable_labels


@dataclass(frozen=True)
class Nominal(Factor):
    """A factor whose levels are labels, with no order.

    Parameters
    ----------
    name : str
        The column.

    Examples
    --------
    >>> Nominal("mother")
    Nominal(name='mother')
    """

    smooth = False

    def encode(self, column: pd.Series) -> tuple[Axis, Ints]:
        levels, codes = distinct(column, self.name)
        report_lookalikes(self.name, levels)
        return Axis(self, levels, None), codes

    def of_labels(self, size: int, labels: pd.Index | None) -> tuple[Axis, Ints]:
        return Axis(self, usable_labels(size, labels, self.name), None), np.arange(size)

    def bases(self, axis: Axis) -> list[Basis]:
        return [FlatBasis(axis.size)]


Factors = str | Factor | Iterable[str | Factor]


def declared(factors: Factors, most: int = limits.FACTORS) -> tuple[Factor, ...]:
    """Check a list of factors, reading a bare name as nominal."""
    given: list[str | Factor] = []
    if isinstance(factors, str | Factor):
        given = [factors]
    elif isinstance(factors, Iterable):
        given = list(factors)
    if not given:
        raise InputError("a model needs at least one factor")
    limits.require(len(given), most, "the number of factors", "drop or merge some, or use cc.fit")
    checked = tuple(each if isinstance(each, Factor) else Nominal(each) for each in given)
    names = [factor.name for factor in checked]
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"a factor's name must be a string, not {name!r}; rename the column")
        if names.count(name) > 1:
            raise InputError(f"the factor {name!r} is listed twice")
    return checked
