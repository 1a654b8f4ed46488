"""A number that enters a formula by a line, or by a line and a cubic spline."""

from dataclasses import dataclass, field

import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis
from cvxcube.design.factors.base import Axis, Columns, Factor
from cvxcube.design.factors.ordinal_levels import ordered_column
from cvxcube.design.factors.shapes import shape_words
from cvxcube.design.factors.splines import Spline

_DEFAULT_SIZE = 26


@dataclass(frozen=True)
class Continuous(Factor):
    """A line and a cubic spline, penalised by its integrated squared second derivative.

    Beyond the data it continues as a line. It is for formulas; a `Layout` takes `Ordinal`.

    Parameters
    ----------
    name : str
        The column.
    size : int, optional
        The most columns, the line included, in its main effect and in its interactions. By default
        it starts at 26, and at fewer in an interaction, and `fit` enlarges it where the residuals
        ask for more.
    shape : str or pair of str, optional
        "increasing", "decreasing", "convex" or "concave", or one of the first two with one of the
        last two. The fit has that shape along this column, between the data and beyond them.

    Examples
    --------
    >>> Continuous("age", size=10)
    Continuous(name='age', size=10)
    >>> Continuous("dose", shape=("increasing", "concave"))
    Continuous(name='dose', size=None, shape=('increasing', 'concave'))
    """

    size: int | None = None
    shape: str | tuple[str, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.size is not None:
            checks.whole(self.size, f"the size of {self.name!r}", 1)
        words = shape_words(self.shape, self.name)
        if not isinstance(self.shape, str):
            object.__setattr__(self, "shape", words or None)

    def __repr__(self) -> str:
        shape = "" if self.shape is None else f", shape={self.shape!r}"
        return f"{type(self).__name__}(name={self.name!r}, size={self.size!r}{shape})"

    def encode(self, column: pd.Series) -> tuple[Axis, Ints]:
        return ordered_column(self, None, column)

    def bases(self, axis: Axis) -> list[Basis]:
        raise InputError(
            f"{type(self).__name__}({self.name!r}) is for a formula; in a Layout, use Ordinal"
        )

    def columns(self, axis: Axis, weights: Array, transform: str | None = None) -> Columns:
        size = self.size or _DEFAULT_SIZE
        spline = Spline(axis, transform).fit_to(weights, size - 1)
        spline.size_stated = self.size is not None
        spline.bends = not isinstance(self, Linear)
        return spline


@dataclass(frozen=True)
class Linear(Continuous):
    """A number that enters a formula by its line alone.

    Parameters
    ----------
    name : str
        The column.

    Examples
    --------
    >>> Linear("age")
    Linear(name='age')
    """

    size: int | None = field(default=1, init=False, repr=False)
    shape: str | tuple[str, ...] | None = field(default=None, init=False, repr=False)
