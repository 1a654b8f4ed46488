"""A user's `Criterion` as an objective: its unit and its derivatives are found from its values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np

from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.criterion import Criterion
from cvxcube.objective.criteria.dense import DenseFits
from cvxcube.objective.criteria.residuals import OfResiduals
from cvxcube.objective.criteria.setting import Setting
from cvxcube.objective.smoothers.base import Smoother
from cvxcube.objective.smoothers.solution import Partials, Totals

# The relative step of a central difference. Near the cube root of the machine's precision, its
# rounding and its truncation are alike.
_STEP = 1e-5
_AT_EDGE = 1e-3  # a fit this near, in edf, to one that is ruled out lies at the edge


@dataclass(frozen=True)
class _RowTotals:
    """The `FitTotals` that a user's function is given."""

    n: int
    rss: float
    edf: float
    _setting: Setting = field(repr=False)

    @property
    def sigma2(self) -> float:
        return float(self._setting.variance)


class Stated(OfResiduals):
    """``criterion.value(totals)``, over the `unit` in which a residual of variance 1 costs 1."""

    def __init__(self, criterion: Criterion, smoother: Smoother, setting: Setting) -> None:
        super().__init__(smoother, setting.rough_variance)
        self.name = criterion.name
        self._criterion = criterion
        self._setting = setting

    def _reported(self, rss: float, edf: float) -> float:
        """Call the user's function at the rows' ``rss``, and check what it returns."""
        # Rounding can take a trace just outside its range.
        edf = min(max(float(edf), 0.0), self.n - self.residual_df(self.n))
        totals = _RowTotals(self.n, float(rss), edf, self._setting)
        value = self._criterion.value(totals)
        if not isinstance(value, Real) or not float(value) > -math.inf:
            raise InputError(
                f"the criterion {self.name!r} returned {value!r} at n={self.n}, rss={rss:.6g} and "
                f"edf={edf:.6g}; it must return a number, or infinity to rule a fit out"
            )
        return float(value)

    def of(self, totals: Totals) -> float:
        return self._reported(self.row_rss(totals.rss), totals.trace) / self.unit

    def partials(self, totals: Totals) -> Partials:
        rss = self.row_rss(totals.rss)
        edf = totals.trace
        if self._reported(rss, edf) == math.inf:
            return Partials(trace=1.0)  # fewer degrees of freedom are the way back
        # A criterion bends on the scale of edf itself, or of the degrees of freedom that are left.
        edf_step = _STEP * min(edf + 1, self.residual_df(edf))
        in_edf = _slope(
            lambda at: self._reported(rss, at), max(edf - edf_step, 0.0), edf, edf + edf_step
        )
        return Partials(rss=self._slope_in_rss(rss, edf) / self.unit, trace=in_edf / self.unit)

    def review(self, totals: Totals) -> None:
        rss = self.row_rss(totals.rss)
        neighbours = [totals.trace - _AT_EDGE, totals.trace + _AT_EDGE]
        if any(self._reported(rss, edf) == math.inf for edf in neighbours):
            warn(
                f"the search stopped at edf {totals.trace:.4g}, beside fits that the criterion "
                f"{self.name!r} rules out, and a better fit may lie along that edge; state such a "
                "cap in the set, as with Convex, or let the criterion rise smoothly toward it"
            )

    def _slope_in_rss(self, rss: float, edf: float) -> float:
        step = _STEP * rss
        return _slope(lambda at: self._reported(at, edf), rss - step, rss, rss + step)

    @cached_property
    def unit(self) -> float:
        """``sigma2`` times the derivative in ``rss``, at a fit that leaves only noise.

        That fit has one degree of freedom, or as many more as it takes for a finite value.
        """
        for edf in range(1, self.smoother.statistics.rank + 1):
            rss = self.sigma2 * max(self.n - edf, 1)
            if self._reported(rss, edf) == math.inf:
                continue
            slope = self._slope_in_rss(rss, edf)
            if not slope > 0:
                raise InputError(
                    f"the criterion {self.name!r} must rise with rss, since smaller is better; at "
                    f"rss={rss:.6g} and edf={edf} its slope is {slope:.3g}"
                )
            return self.sigma2 * slope
        raise InputError(
            f"the criterion {self.name!r} is infinite at every edf from 1 up, with n={self.n}; "
            "it needs more rows"
        )

    def dense_value(self, dense: DenseFits, point: CubePoint) -> float:
        hat = dense.smoother(point.space, point.penalties)
        score_rss = float(np.sum(dense.residuals(hat) ** 2))
        return self._reported(self.row_rss(score_rss), float(np.trace(hat)))


def _slope(function: Callable[[float], float], low: float, at: float, high: float) -> float:
    """Return a central difference, or a one-sided one beside an infinite value."""
    values = {x: function(x) for x in (low, at, high)}
    finite = [x for x, value in values.items() if value < math.inf]
    if len(finite) < 2:
        return 0.0
    return (values[finite[-1]] - values[finite[0]]) / (finite[-1] - finite[0])
