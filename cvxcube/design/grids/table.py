"""Observations reduced to their distinct combinations of levels, with no grid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.annihilators import equally_spaced
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.grids.lazy import aggregate
from cvxcube.design.grids.rows import SizeCheck, read_rows
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import Cells, Rows
from cvxcube.design.tables.values import kind_of


@dataclass(frozen=True, eq=False, repr=False)
class CellTable:
    axes: tuple[Axis, ...]
    cells: Cells
    responses: tuple[str, ...]

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors' names, in order."""
        return tuple(axis.name for axis in self.axes)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """Each factor's levels, in grid order."""
        return {axis.name: axis.levels.tolist() for axis in self.axes}

    @property
    def n(self) -> int:
        """The number of rows."""
        return round(float(self.cells.counts.sum()))

    @property
    def rank(self) -> int:
        """The number of observed cells."""
        return len(self.cells.weights)

    @property
    def within(self) -> tuple[Array, int]:
        """Sums of squares about the full least-squares fit, and their degrees of freedom."""
        if self.cells.within is None or self.n <= self.rank:
            return np.zeros((len(self.responses),) * 2), 0
        return self.cells.within, self.n - self.rank

    @property
    def rows(self) -> Rows:
        if self.cells.rows is None:
            raise InputError(
                "this model holds cell summaries and no rows, so there is nothing per row; "
                "use means, to_frame() or predict(frame)"
            )
        return self.cells.rows

    @property
    def column_levels(self) -> dict[str, pd.Index]:
        """The levels in each column of a frame that the factors are read from."""
        return {str(axis.levels.name or axis.name): axis.levels for axis in self.axes}

    @property
    def codes(self) -> tuple[Ints, ...]:
        """Each observed cell's level on each axis."""
        return self.cells.codes

    @property
    def centre(self) -> float:
        """The mean of the first response."""
        return float(self.cells.centre[0])

    @property
    def observed_cells(self) -> Ints | slice:
        """The cell of each of `observations`."""
        return slice(None) if self.cells.rows is None else self.cells.rows.cell

    @property
    def formula_call(self) -> str:
        """The call of `cvxcube.fit` for the same columns."""
        few = (a for a in self.axes if not a.factor.smooth and 2 * a.size <= self.n)
        labels = [axis.name for axis in few if kind_of(axis.levels) != "text"]
        return formula_call(self.responses[0], self.factors, labels)

    def cell_scores(self, *, centred: bool = False) -> Array:
        """Return ``sqrt(weight) * mean`` for each cell, with a column per response."""
        means = self.cells.deviations + (0.0 if centred else self.cells.centre)
        return np.asarray(np.sqrt(self.cells.weights)[:, None] * means)

    def level_orders(self) -> dict[str, str]:
        """Describe the order given to each factor whose labels do not show it."""
        return {
            f"order of {axis.name}": _order(axis.levels.tolist(), axis.positions)
            for axis in self.axes
            if axis.positions is not None and not axis.measured
        }

    def observations(self) -> tuple[Array, Array]:
        """Return the responses and weights of the rows, or else of the cell means."""
        cells = self.cells
        if cells.rows is None:
            return cells.deviations + cells.centre, cells.weights
        return cells.rows.y, cells.rows.weights


def read_frame(
    frame: Any, responses: Sequence[str], factors: Sequence[Factor], weights: Any, check: SizeCheck
) -> tuple[tuple[Axis, ...], Cells]:
    """Tabulate any dataframe; a lazy one is aggregated by its own engine."""
    if not isinstance(weights, str | None):
        raise InputError("weights must be the name of a column; add them to the frame")
    frame = frames.wrap(frame)
    read = aggregate if isinstance(frame, nw.LazyFrame) else read_rows
    return read(frame, responses, factors, weights, check)


def _order(levels: list[Any], positions: Array) -> str:
    """List ordered labels, with their positions unless those are equally spaced."""
    even = equally_spaced(positions)
    names = [f"{a}" if even else f"{a} at {x:g}" for a, x in zip(levels, positions, strict=True)]
    shown = names if len(names) <= 24 else [*names[:12], "...", *names[-3:]]
    return ", ".join(shown) + "; equally spaced" * even


def cell_frame(
    frame: pd.DataFrame, counts: Array, means: Array, fits: Array, suffixes: Sequence[str]
) -> pd.DataFrame:
    """Add to a frame of levels each cell's count, and its mean and fit for each response."""
    added = {"count": counts.astype(np.int64) if (counts % 1 == 0).all() else counts}
    for k, suffix in enumerate(suffixes):
        added |= {f"mean{suffix}": means[:, k], f"fit{suffix}": fits[:, k]}
    for name, values in (added | {"empty": counts == 0}).items():
        frame[checks.free_name(name, frame.columns)] = values
    return frame


def formula_call(response: str, factors: Sequence[str], nominal: Sequence[str] = ()) -> str:
    """Spell the call that fits all two-way terms."""
    quoted = {n: n if re.fullmatch(r"[A-Za-z_]\w*", n) else f"`{n}`" for n in [response, *factors]}
    right = " + ".join(
        f"C({quoted[name]})" if name in nominal else quoted[name] for name in factors
    )
    right = f"({right})**2" if len(factors) > 1 else right
    return f'cc.fit("{quoted[response]} ~ {right}", frame)'


def grid_codes(sizes: Sequence[int]) -> Ints:
    """Return a row for each factor, with its level in every combination of levels, in C order."""
    limits.require(prod(sizes), limits.CELLS, "the number of combinations", "ask for fewer factors")
    return np.indices(sizes).reshape(len(sizes), prod(sizes))
