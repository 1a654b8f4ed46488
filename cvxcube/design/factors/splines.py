"""A line and a natural cubic spline, in the basis that makes its penalty diagonal."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, linalg

from cvxcube.core.arrays import Array, stacked_root
from cvxcube.core.errors import InputError, warn
from cvxcube.design.factors import local_powers
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.factors.shapes import shape_words
from cvxcube.design.tables import frames
from cvxcube.design.tables.values import kind_of

_TRANSFORMS: dict[str, Callable[[Array], Array]] = {"log": np.log, "sqrt": np.sqrt}
_LEAST_KNOTS = 40  # where there are as many distinct values
_KNOTS_PER_CURVE = 1.5  # the roughest curves on a set of knots are poor, so some go unused
_FAINTEST_CURVE = 1e-9  # relative to the smoothest; a fainter one is rounding error on the data
_MANY_PER_INTERVAL = 50  # values; so many are summed by interval before they are factorised


class Spline(CurveColumns):
    """A line, and then eigenfunctions of the penalty, all orthonormal on the data.

    The penalty is the integrated squared second derivative. Eigenvalues are scaled so that their
    reciprocals sum to 1. The coordinate runs from 0 to 1 over the data, after any ``transform``.
    `fit_to` or `set_pieces` gives it its columns.
    """

    knots: Array
    polynomials: Array  # by power, interval and column

    def __init__(self, axis: Axis, transform: str | None) -> None:
        assert axis.positions is not None
        self.axis = axis
        self._transform = transform
        measures = axis.measures if axis.measured else axis.positions
        ends = self._transformed(measures[[0, -1]])
        self._start = ends[0]
        self._range = ends[1] - ends[0]
        self.level_coordinates = self._rescaled(measures)

    def fit_to(self, weights: Array, most_curves: int) -> "Spline":
        """Choose its columns, given the total weight of each level."""
        knots = _knots(self.level_coordinates, most_curves)
        splines = _unit_cost_splines(knots)
        root = _root_on_data(splines, self.level_coordinates, weights)
        combinations, sizes = _orthonormal_combinations(root, most_curves)
        eigenvalues = np.append(0.0, np.sum(sizes**2) / sizes**2)
        return self.set_pieces(knots, splines.c @ combinations, eigenvalues)

    def set_pieces(self, knots: Array, polynomials: Array, eigenvalues: Array) -> "Spline":
        self.knots = knots
        self.polynomials = polynomials
        self.eigenvalues = eigenvalues
        self.ranks = np.ones(len(eigenvalues), dtype=np.intp)
        return self

    @property
    def shape(self) -> tuple[str, ...]:
        """The words, such as "increasing", for what a fit must be along this factor."""
        return shape_words(getattr(self.axis.factor, "shape", None), self.axis.name)

    @property
    def pieces(self) -> Any:
        """All its columns within the range of the data, as a `PPoly`."""
        return interpolate.PPoly(self.polynomials, self.knots)

    def widened(self, width: int, weights: Array) -> "Spline":
        return Spline(self.axis, self._transform).fit_to(weights, width - 1)

    def _transformed(self, measures: Array) -> Array:
        if self._transform is None:
            return measures
        if not (self.axis.measured and kind_of(self.axis.levels) == "numbers"):
            raise InputError(f"{self.axis.name} needs a column of numbers")
        return transformed(self._transform, measures, self.axis.name)

    def _rescaled(self, measures: Array) -> Array:
        return np.asarray((self._transformed(measures) - self._start) / self._range)

    def at(self, x: Array, width: int) -> Array:
        nearest = x.clip(0, 1)
        rows = local_powers.evaluated(self.knots, self.polynomials[..., :width], nearest)
        beyond = np.flatnonzero(x != nearest)
        if len(beyond):
            slopes = self.pieces(nearest[beyond], 1)[:, :width]
            rows[beyond] += (x - nearest)[beyond, None] * slopes
        return rows

    def locate(self, values: pd.Series, *, lenient: bool) -> Array:
        x = super().locate(values, lenient=lenient)
        beyond = int(np.count_nonzero((x < 0) | (x > 1)))
        if beyond:
            warn(
                f"{self.axis.name!r} lies beyond the data, {self.axis.levels[0]} to "
                f"{self.axis.levels[-1]}, in {frames.rows(beyond)}; there it continues as a line"
            )
        return x

    @property
    def parametric(self) -> int:
        return 1


def transformed(function: str, values: Array, label: str) -> Array:
    """Apply ``log`` or ``sqrt``, and refuse a value at which it is undefined."""
    with np.errstate(all="ignore"):
        result = _TRANSFORMS[function](values)
    undefined = values[np.isfinite(values) & ~np.isfinite(result)]
    if len(undefined):
        raise InputError(f"{label} is undefined at {undefined[0]:g}; correct or remove those rows")
    return result


def _knots(x: Array, most_curves: int) -> Array:
    """Place knots at quantiles of the distinct values. A line needs only the two ends."""
    count = 2
    if most_curves:
        count = min(len(x), max(_LEAST_KNOTS, int(_KNOTS_PER_CURVE * most_curves)))
    places = np.linspace(0, len(x) - 1, count)  # x is sorted, so its quantiles need no search
    below = places.astype(np.intp).clip(max=len(x) - 2)
    knots = x[below] + (places - below) * (x[below + 1] - x[below])
    knots[-1] = x[-1]
    return np.unique(knots)


def _unit_cost_splines(knots: Array) -> Any:
    """Return 1, ``x``, and splines whose second derivatives are orthonormal, as one `PPoly`.

    A natural spline's second derivative is zero at the ends, and linear between the knots. If it
    is ``gamma`` at the inner knots, its squared integral is ``gamma' B gamma`` for a tridiagonal
    ``B``. With ``B = U'U``, the columns of ``U^-1`` therefore each cost 1.
    """
    count = len(knots)
    gaps = np.diff(knots)
    gamma = np.zeros((count, count))  # by knot and function; 1 and x have no second derivative
    if count > 2:
        upper_B = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1)
        gamma[1:-1, 2:] = linalg.solve_triangular(linalg.cholesky(upper_B), np.eye(count - 2))
    slopes = np.diff(gamma, axis=0) / gaps[:, None]
    splines = interpolate.PPoly(np.array([slopes, gamma[:-1]]), knots).antiderivative(2)
    # On each interval, c holds the coefficients of the powers 3, 2, 1 and 0 of (x - knot).
    splines.c[3, :, 0] = 1.0
    splines.c[2, :, 1] = 1.0
    splines.c[3, :, 1] = knots[:-1]
    return splines


def _root_on_data(splines: Any, x: Array, weights: Array) -> Array:
    """Return a triangular ``R`` for which ``R'R`` holds the splines' weighted mean products."""
    shares = weights / weights.sum()
    if len(x) < _MANY_PER_INTERVAL * len(splines.x):
        return stacked_root([np.sqrt(shares)[:, None] * splines(x)])
    moments = local_powers.moments_of(splines.x, x, shares)
    return stacked_root([local_powers.condensed(moments, splines.c)])


def _orthonormal_combinations(R: Array, most_curves: int) -> tuple[Array, Array]:
    """Combine the unit-cost splines into the line and the smoothest curves, orthonormal on data.

    ``R[2:, 2:]`` is what remains of the splines once 1 and ``x`` are regressed out. Its singular
    vectors are the curves. Also return its singular values: the size that each curve has on the
    data at unit cost, which is ``eigenvalue^(-1/2)``.
    """
    _, sizes, right = np.linalg.svd(R[2:, 2:], full_matrices=False)
    sizes = sizes[sizes > _FAINTEST_CURVE * sizes.max(initial=0.0)][:most_curves]
    curves = right[: len(sizes)].T / sizes

    line = [0.0, np.sign(R[1, 1])]  # centred, of unit size, and rising
    cancelling = -R[:2, 2:] @ curves  # what takes 1 and x out of each curve
    of_one_and_x = linalg.solve_triangular(R[:2, :2], np.column_stack([line, cancelling]))
    of_splines = np.column_stack([np.zeros(len(curves)), curves])
    return np.vstack([of_one_and_x, of_splines]), sizes
