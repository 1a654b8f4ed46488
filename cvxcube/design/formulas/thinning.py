"""A design without most values of its continuous factors, to be saved or sent to a worker.

A curve is a function of its coordinate. Of its levels it needs only the two ends, and those between
which the grid of an effect is interpolated.
"""

from dataclasses import replace

import numpy as np

from cvxcube.design.factors.base import Axis, Columns
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.effect_grids import grid_sizes


def thinned(design: FormulaDesign) -> FormulaDesign:
    """Return a design that gives the same rows and the same effects."""
    grouped = {name for bar in design.formula.bars for name in bar.group}  # by number of level
    columns = {
        name: factor if name in grouped else _thinned(factor)
        for name, factor in design.columns.items()
    }
    parts = [
        replace(part, columns=tuple(columns[factor.axis.name] for factor in part.columns))
        for part in design.matrix.parts
    ]
    coordinates = replace(design.coordinates, columns=columns)
    return FormulaDesign(coordinates, parts, design.random, design.widths)


def _thinned(factor: Columns) -> Columns:
    if not (isinstance(factor, CurveColumns) and factor.is_divisible):
        return factor
    axis = factor.axis
    assert axis.positions is not None
    coordinates = factor.level_coordinates
    grids = [np.linspace(coordinates[0], coordinates[-1], n) for n in grid_sizes(factor.width)]
    above = np.searchsorted(coordinates, np.concatenate(grids))
    kept = np.unique(np.concatenate([above - 1, above]).clip(0, axis.size - 1))
    return factor.on_axis(Axis(axis.factor, axis.levels[kept], axis.positions[kept], True), kept)
