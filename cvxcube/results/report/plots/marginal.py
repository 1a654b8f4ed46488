"""The marginal means of some factors, and the observations to draw behind them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.terms import Term
from cvxcube.design.factors.base import Axis
from cvxcube.results.report.ordering import natural_places
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.plots.canvas import is_quantity, place_levels, shade


class Places(NamedTuple):
    """Where the marginal means lie along one axis of a panel, and where the observations do."""

    of_means: Any
    of_data: Any


class MarginalMeans:
    """The ``fit`` and its ``band`` on a grid of some factors, whose ``values`` are listed by axis.

    ``points`` has each observation's residual, added to the marginal mean at its own values.
    ``codes`` has its level on each axis.
    """

    def __init__(self, result: Pictured, axes: Sequence[Axis]) -> None:
        table = result.table
        assert table is not None
        design = table.design
        term = tuple(axis.name for axis in axes)
        self.result = result
        self.axes = axes
        self.response = table.responses[0]

        grid, rows = design.effect_rows(term)
        self.values = [grid.iloc[:, k] for k in range(len(axes))]
        self.fit = result.link.inverse(rows.times(result.coef))
        self.band = result.band(rows)
        if self.band is not None:
            self.band = (result.link.inverse(self.band[0]), result.link.inverse(self.band[1]))

        self.points: Array = np.empty(0)  # a saved fit has no observations
        self.codes = [np.empty(0, dtype=np.intp) for _ in term]
        if table.has_observations:
            self.points = _partial_residuals(result, term)
            self.codes = [table.observed_levels(name) for name in term]
        has_every_factor = len(axes) == len(result.axes_of(design.factors))
        self.points_name = "data" if has_every_factor else "partial residual"

    def column(self, k: int) -> str:
        return self.result.column_of(self.axes[k])

    def levels(self, k: int) -> Ints:
        """Return each mean's level on one axis."""
        codes, _ = self.axes[k].locate(self.values[k])
        return codes

    def places(self, along: Any, k: int) -> Places:
        """Lay one factor along one of matplotlib's axes."""
        axis = self.axes[k]
        log = self.result.is_logarithmic(axis)
        of_levels = place_levels(along, axis, log=log, order=self._order_of_groups(k))
        if is_quantity(axis):
            return Places(self.values[k].to_numpy(), of_levels[self.codes[k]])
        return Places(self._among_levels(k, of_levels), of_levels[self.codes[k]])

    def _among_levels(self, k: int, of_levels: Ints) -> Any:
        """Place the means of a factor that is labelled by level. Durations may lie between two."""
        levels, share = self.axes[k].place(self.values[k], lenient=True)
        return of_levels[levels] + share

    def _order_of_groups(self, k: int) -> Ints | None:
        """Random groups have no order of their own, so they go from the lowest to the highest."""
        if not self.result.is_group(self.axes[k]):
            return None
        levels = self.levels(k)
        return np.argsort(np.bincount(levels, self.fit) / np.bincount(levels))

    def sort_keys(self, k: int) -> Any:
        """Return numbers that put the means in the natural order of one axis."""
        if self.axes[k].ordinal:
            return self.values[k].factorize()[0]  # the grid runs in order
        return natural_places(self.axes[k])[self.levels(k)]

    def draw(
        self, ax: Any, x: Any, chosen: Mask, colour: Any, *, faint: bool = False
    ) -> dict[str, Any]:
        """Draw some of the means along the last axis, and return the marks for a key.

        One curve of many is ``faint``: it is thin, and has no band.
        """
        joined = self.axes[-1].ordinal
        style: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 5}
        if joined:
            style = {"linewidth": 1 if faint else 2}
        (line,) = ax.plot(x[chosen], self.fit[chosen], color=colour, **style)
        if self.band is None or faint:
            return {"fit": line}
        low, high = self.band
        band = shade(ax, x[chosen], (low[chosen], high[chosen]), colour, joined=joined)
        return {"fit": line, "95% interval": band}


def _partial_residuals(result: Pictured, term: Term) -> Array:
    """Add each residual to the marginal mean. Like that mean, it is taken at an offset of zero."""
    link = result.link
    rows, y, eta, fitted = result.observed
    margin = rows.X.times(result.model.design.margin(term, result.coef))
    residuals = (y - fitted)[:, 0]
    if link.name == "log":  # a residual is then in proportion to its mean
        residuals = residuals * link.inverse(margin - eta[:, 0])
    return np.asarray(link.inverse(margin) + residuals)
