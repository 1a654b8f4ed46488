"""A number that enters a formula by a line, or by a line and a cubic spline."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, linalg

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array, Ints, stacked_root
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.basis import Basis
from cvxcube.design.factors.base import Axis, Columns, Factor
from cvxcube.design.factors.ordinal_levels import ordered_column
from cvxcube.design.tables import frames
from cvxcube.design.tables.values import kind_of

KNOTS, DIRECTIONS = 40, 25  # by default, the most of each
TRANSFORMS: dict[str, Callable[[Array], Array]] = {"log": np.log, "sqrt": np.sqrt}


@dataclass(frozen=True)
class Continuous(Factor):
    """A line and a cubic spline, penalised by its integrated squared second derivative.

    Beyond the data it continues as a line. It is for formulas; a `Layout` takes `Ordinal`.

    Parameters
    ----------
    name : str
    size : int, optional
        The most columns, the line included. The default is 26, or as many as the data allow.

    Examples
    --------
    >>> Continuous("age", size=10)
    Continuous(name='age', size=10)
    """

    size: int | None = None

    def __post_init__(self) -> None:
        if self.size is not None:
            checks.whole(self.size, f"the size of {self.name!r}", 1)

    def encode(self, column: pd.Series) -> tuple[Axis, Ints]:
        return ordered_column(self, None, column)

    def bases(self, axis: Axis) -> list[Basis]:
        raise InputError(
            f"{type(self).__name__}({self.name!r}) is for a formula; in a Layout, use Ordinal"
        )

    def columns(self, axis: Axis, weights: Array, transform: str | None = None) -> Columns:
        return Spline(axis, weights, (self.size or DIRECTIONS + 1) - 1, transform)


@dataclass(frozen=True)
class Linear(Continuous):
    """A number that enters a formula by its line alone.

    Examples
    --------
    >>> Linear("age")
    Linear(name='age')
    """

    size: int | None = field(default=1, init=False, repr=False)


class Spline(Columns):
    """The line, then the eigenfunctions of the penalty that are orthonormal on the data.

    Let ``gamma`` be the second derivatives of a natural spline at its inner knots. The penalty is
    ``gamma' B gamma`` for a tridiagonal ``B``, so the splines with ``gamma = chol(B)^-T e`` cost
    ``|e|^2``. Take the line out of those; their singular values on the data are then
    ``eigenvalue^(-1/2)``. Eigenvalues are scaled so that their reciprocals sum to 1.
    """

    truncates = True

    def __init__(self, axis: Axis, weights: Array, most: int, transform: str | None) -> None:
        assert axis.positions is not None
        self.axis, self._transform = axis, transform
        x = self._transformed(axis.measures if axis.measured else axis.positions)
        self._low, self._span = x[0], x[-1] - x[0]
        self.own = x = (x - self._low) / self._span
        count = min(axis.size, max(KNOTS, 3 * most // 2)) if most else 2
        knots = np.unique(np.quantile(x, np.linspace(0, 1, count)))
        splines, root = _unit_cost_splines(knots), np.sqrt(weights / weights.sum())[:, None]
        R = stacked_root(
            root[k : k + 50_000] * splines(x[k : k + 50_000]) for k in range(0, len(x), 50_000)
        )
        _, singular, right = np.linalg.svd(R[2:, 2:], full_matrices=False)
        singular = singular[singular > tolerances.INSIDE * singular.max(initial=0.0)][:most]
        mix = np.zeros((len(knots), 1 + len(singular)))
        mix[2:, 1:] = right[: len(singular)].T / singular
        mix[:2, 0], mix[:2, 1:] = [0.0, np.sign(R[1, 1])], -R[:2, 2:] @ mix[2:, 1:]
        mix[:2] = linalg.solve_triangular(R[:2, :2], mix[:2])
        self._pieces, self._knots = splines.c @ mix, knots
        self.eigenvalues = np.append(0.0, np.sum(singular**2) / singular**2)
        self.ranks = np.ones(len(self.eigenvalues), dtype=np.intp)

    def _transformed(self, x: Array) -> Array:
        if self._transform is None:
            return x
        if not (self.axis.measured and kind_of(self.axis.levels) == "numbers"):
            raise InputError(f"{self.axis.name} needs a column of numbers")
        return transformed(self._transform, x, self.axis.name)

    def at(self, x: Array, width: int) -> Array:
        spline, inside = interpolate.PPoly(self._pieces[..., :width], self._knots), x.clip(0, 1)
        rows, beyond = spline(inside), np.flatnonzero(x != inside)
        rows[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], 1)
        return np.asarray(rows)

    def locate(self, values: pd.Series, *, lenient: bool) -> Array:
        codes, x = self.axis.locate(values)
        x = np.where(codes < 0, (self._transformed(x) - self._low) / self._span, self.own[codes])
        if np.isinf(x).any() or (np.isnan(x).any() and not lenient):
            raise self.axis.unseen(values[~np.isfinite(x)])
        if beyond := np.count_nonzero((x < 0) | (x > 1)):
            warn(
                f"{self.axis.name!r} lies beyond the data, {self.axis.levels[0]} to "
                f"{self.axis.levels[-1]}, in {frames.rows(int(beyond))}; "
                "there it continues as a line"
            )
        return x

    def grid(self, points: int) -> pd.Index:
        return even_levels(self.axis, self.own, points)

    @property
    def parametric(self) -> int:
        return 1


def even_levels(axis: Axis, positions: Array, points: int) -> pd.Index:
    """Return values whose positions are equally spaced, if there are values between the levels."""
    levels = axis.levels
    if (
        not axis.measured
        or kind_of(levels) not in ("numbers", "dates", "durations")
        or axis.size == 2
    ):
        return levels[np.unique(np.linspace(0, axis.size - 1, max(points, 24)).round().astype(int))]
    x = np.interp(np.linspace(positions[0], positions[-1], points), positions, axis.measures)
    if kind_of(levels) == "numbers":
        return pd.Index(x + (levels[0] - axis.measures[0]))
    return pd.Index([*(levels[0] + pd.to_timedelta(x[:-1].round(), "s").as_unit("s")), levels[-1]])


def transformed(name: str, values: Array, label: str) -> Array:
    with np.errstate(all="ignore"):
        result = TRANSFORMS[name](values)
    if len(bad := values[np.isfinite(values) & ~np.isfinite(result)]):
        raise InputError(f"{label} is undefined at {bad[0]:g}; correct or remove those rows")
    return result


def _unit_cost_splines(knots: Array) -> Any:
    """Return 1, ``x``, and splines whose second derivatives are orthonormal, as one polynomial."""
    h, count = np.diff(knots)[:, None], len(knots)
    B = np.diag((h[:-1, 0] + h[1:, 0]) / 3) + np.diag(h[1:-1, 0] / 6, 1)[: count - 2, : count - 2]
    gamma = np.zeros((count, count))
    if count > 2:
        gamma[1:-1, 2:] = linalg.solve_triangular(linalg.cholesky(B), np.eye(count - 2))
    splines = interpolate.PPoly(np.array([np.diff(gamma, axis=0) / h, gamma[:-1]]), knots)
    splines = splines.antiderivative(2)
    splines.c[3, :, 0], splines.c[2:, :, 1] = 1.0, [np.ones(count - 1), knots[:-1]]
    return splines
