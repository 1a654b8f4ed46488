"""Columns that number the rows or the subjects, and so should not be fitted as quantities."""

import re

import numpy as np
from scipy import special

from cvxcube.core.arrays import Ints
from cvxcube.core.errors import warn
from cvxcube.design.factors.base import Axis
from cvxcube.design.formulas.syntax import quoted
from cvxcube.design.tables.cells import Cells
from cvxcube.design.tables.values import kind_of

_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|row[\W_]?(names?|num(ber)?)|unnamed: 0"
    r"|(subj(ect)?|patient|participant)([\W_]?(id|no|nr|num(ber)?))?)|.*[a-z]I[Dd]"
)
_LEAST_LEVELS = 10  # fewer cannot show that neighbours are unrelated
_SIGNIFICANCE = 1e-4  # of the differences between levels
_UNRELATED = 0.7  # the ratio in `_neighbours_unrelated`: 1 for labels, near 0 for a curve
_YEARS = (1800, 2100)  # their effects are often erratic, and yet they are no identifiers


def warn_if_identifier(axis: Axis, codes: Ints, cells: Cells, *, named: bool) -> None:
    """Warn if a column whose kind nobody stated looks like a row number or an identifier.

    ``codes`` are its level in each cell. ``named`` is False if only a dot brought it in.
    """
    name = quoted(axis.name)
    by_name = _IDENTIFIER_NAME.fullmatch(axis.name) is not None
    leave_out = "leave it out" if named else f'to leave it out, add "- {name}" to the formula'
    level_per_row = axis.size == cells.counts.sum()
    if not axis.factor.smooth:
        if level_per_row and not named:
            warn(f"{axis.name!r} has a level for each row, so it predicts nothing; {leave_out}")
        return
    if not _whole_numbers(axis):
        return
    if level_per_row:
        if by_name or (not named and _counts_rows(axis, codes, cells)):
            warn(
                f"{axis.name!r} looks like a row number, but is fitted by a curve; {leave_out}. "
                f"If it is a quantity, write s({name})"
            )
    elif by_name or (
        _like_codes(axis) and _in_runs(axis, codes, cells) and _neighbours_unrelated(codes, cells)
    ):
        warn(
            f"{axis.name!r} looks like an identifier, but it holds numbers and so is fitted by a "
            f"curve. For an effect of each level, write C({name}); if it is a quantity, write "
            f"s({name})"
        )


def _whole_numbers(axis: Axis) -> bool:
    if kind_of(axis.levels) != "numbers":
        return False
    return not (np.asarray(axis.levels, dtype=float) % 1).any()


def _counts_rows(axis: Axis, codes: Ints, cells: Cells) -> bool:
    """Whether a column holds each row's position in the table, counted from 0 or from 1."""
    if cells.rows is None:  # a lazy frame has no order
        return axis.levels[0] in (0, 1) and axis.levels[-1] - axis.levels[0] == axis.size - 1
    values = np.asarray(axis.levels, dtype=float)[codes[cells.rows.cell]]
    return any(np.array_equal(values, cells.rows.kept + first) for first in (0, 1))


def _like_codes(axis: Axis) -> bool:
    """Whether there are many levels, most of them consecutive, and they are not years."""
    values = np.asarray(axis.levels, dtype=float)
    years = _YEARS[0] <= values[0] and values[-1] <= _YEARS[1]
    return axis.size >= _LEAST_LEVELS and np.median(np.diff(values)) == 1 and not years


def _in_runs(axis: Axis, codes: Ints, cells: Cells) -> bool:
    """Whether each level's rows stand together, as a subject's do but those of an age do not."""
    if cells.rows is None:
        return False
    changes = np.count_nonzero(np.diff(codes[cells.rows.cell]))
    return bool(changes == axis.size - 1)


def _neighbours_unrelated(codes: Ints, cells: Cells) -> bool:
    """Whether the levels' means clearly differ, and neighbours as much as any other two.

    With ``m`` the centred means and ``w`` their weights, the mean square between levels is
    ``sum(w m^2) / df``. That between neighbours is the mean of ``diff(m)^2 / (1/w + 1/w')``, where
    ``w'`` is the next level's weight. The two agree if the order of the levels means nothing.
    """
    deviations = cells.deviations[:, 0]
    weights = np.bincount(codes, cells.weights)
    means = np.bincount(codes, cells.weights * deviations) / weights
    level_df = len(means) - 1
    between_levels = weights @ means**2 / level_df
    between_neighbours = np.mean(np.diff(means) ** 2 / (1 / weights[1:] + 1 / weights[:-1]))

    squares_within = cells.weights @ (deviations - means[codes]) ** 2
    if cells.within is not None:
        squares_within += cells.within[0, 0]
    error_df = cells.counts.sum() - len(means)
    critical = special.fdtri(level_df, error_df, 1 - _SIGNIFICANCE)
    differ = between_neighbours > critical * squares_within / error_df
    return bool(differ and between_neighbours > _UNRELATED * between_levels)
