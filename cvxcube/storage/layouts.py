"""The record of a layout. Its statistics are its cells, which are as many as its coefficients."""

import numpy as np

from cvxcube.design.grids.design import GridDesign, check_grid
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.models.layout import Layout
from cvxcube.design.tables.cells import Cells
from cvxcube.storage.archive import Record
from cvxcube.storage.factors import axis_from, axis_record
from cvxcube.storage.points import require_shape


def layout_record(layout: Layout) -> Record:
    cells = layout.cells
    return {
        "responses": layout.responses,
        "axes": [axis_record(axis) for axis in layout.design.axes],
        "observed_cells": layout.statistics.cell_index,
        "counts": cells.counts,
        "weights": cells.weights,
        "centre": cells.centre,
        "deviations": cells.deviations,
        "within": cells.within,
    }


def layout_from(record: Record) -> Layout:
    responses = tuple(record["responses"])
    design = GridDesign(tuple(map(axis_from, record["axes"])))
    check_grid(dict(zip(design.factors, design.shape, strict=True)))
    observed = record["observed_cells"]
    require_shape(record["deviations"].shape, (len(observed), len(responses)), "cell means")
    cells = Cells(
        codes=tuple(map(np.asarray, np.unravel_index(observed, design.shape))),
        counts=record["counts"],
        weights=record["weights"],
        deviations=record["deviations"],
        centre=record["centre"],
        within=record["within"],
    )
    return Layout(GridStatistics(design, cells, responses), None, responses)
