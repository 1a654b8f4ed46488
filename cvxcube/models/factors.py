"""How a user declares the factors of a layout."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvxcube import checks, limits
from cvxcube.arrays import frozen
from cvxcube.errors import InputError


@dataclass(frozen=True)
class Nominal:
    """A factor whose levels are labels, with no order.

    Examples
    --------
    >>> Nominal("mother")
    Nominal(name='mother')
    """

    name: str


@dataclass(frozen=True)
class Ordinal:
    """A factor along whose levels the means are expected to vary smoothly.

    Parameters
    ----------
    name : str
        The column.
    order : int or sequence of int, optional
        The order of the differences that are penalised; polynomials of lower degree go free.
        The default is 2, or 1 with two levels. Given several, the risk chooses.
    levels : sequence, optional
        The levels in order. Text needs this, and is then taken as equally spaced. A level
        without data is an empty cell.
    annihilator : array_like, optional
        A matrix of contrasts with one column per level, to penalise in place of differences.

    Examples
    --------
    >>> Ordinal("dose", levels=["low", "medium", "high"]).levels
    ('low', 'medium', 'high')
    """

    name: str
    order: int | Sequence[int] | None = None
    levels: Sequence[Any] | None = None
    annihilator: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.order is not None:
            if self.annihilator is not None:
                raise InputError(f"give {self.name!r} an order or an annihilator, not both")
            several = isinstance(self.order, Iterable)
            given = list(self.order) if isinstance(self.order, Iterable) else [self.order]
            if not given:
                raise InputError(f"the sequence of orders of {self.name!r} is empty")
            orders = sorted({checks.whole(r, f"the order of {self.name!r}", 1) for r in given})
            object.__setattr__(self, "order", tuple(orders) if several else orders[0])
        if self.levels is not None:
            if isinstance(self.levels, str | set) or not isinstance(self.levels, Iterable):
                raise InputError(f"the levels of {self.name!r} must be a list, in their order")
            object.__setattr__(self, "levels", tuple(self.levels))
        if self.annihilator is not None:
            matrix = checks.numbers(self.annihilator, f"the annihilator of {self.name!r}")
            if matrix.ndim != 2 or not matrix.any():
                raise InputError(f"the annihilator of {self.name!r} must be a nonzero matrix")
            if (np.abs(matrix.sum(axis=1)) > 1e-8 * np.abs(matrix).sum(axis=1).max()).any():
                raise InputError(
                    f"the rows of the annihilator of {self.name!r} must be contrasts: "
                    "each must sum to zero"
                )
            object.__setattr__(self, "annihilator", frozen(matrix))


Factor = Nominal | Ordinal
Factors = str | Factor | Iterable[str | Factor]


def declared(factors: Factors) -> tuple[Factor, ...]:
    """Check a list of factors, reading a bare name as nominal."""
    given = list(factors) if isinstance(factors, Iterable) and not isinstance(factors, str) else []
    if isinstance(factors, str | Nominal | Ordinal):
        given = [factors]
    if not given:
        raise InputError("a layout needs at least one factor")
    limits.require(len(given), limits.FACTORS, "the number of factors", "drop or merge some")
    result = tuple(f if isinstance(f, Nominal | Ordinal) else Nominal(f) for f in given)
    names = [factor.name for factor in result]
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"a factor's name must be a string, not {name!r}; rename the column")
        if names.count(name) > 1:
            raise InputError(f"the factor {name!r} is listed twice")
    return result
