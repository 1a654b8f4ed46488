"""Normal errors at a model's observations, and the model that has them as its responses.

The observations are the model's rows or, where it holds none, its cells. Errors have two
independent parts. The part *between* cells makes the scores, which are all that a fit depends on.
The part *within* cells only informs on the variance. In a linear model those are the part in the
span of the columns, and the residual.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.design.base.dense_statistics import DenseStatistics
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.models.base import Model
from cvxcube.design.models.table import TableModel


class Noise(NamedTuple):
    """The two parts of some errors, each with an entry per observation."""

    between: Array
    within: Array


def sum_of_squares(model: Model, values: Array) -> float:
    """Return ``sum(weight * value^2)`` over the observations."""
    return float(model.observations.weights @ values**2)


def rescaled(model: Model, values: Array, squares: float) -> Array:
    """Return the multiple of some values whose `sum_of_squares` is ``squares``."""
    length = np.sqrt(sum_of_squares(model, values))
    return np.asarray(values / max(length, tolerances.NEGLIGIBLE) * np.sqrt(squares))


def draw_noise(model: Model, rng: np.random.Generator) -> Noise:
    """Draw independent normal errors, each of variance ``1 / weight``.

    The cells of a table draw first, so their errors do not depend on whether it holds its rows.
    """
    weights = model.observations.weights
    if not isinstance(model, TableModel):
        errors = rng.normal(size=len(weights)) / np.sqrt(weights)
        between = _projected(model, errors)
        return Noise(between, errors - between)
    cell = _cell_numbers(model)
    cell_weights = model.cells.weights
    between = rng.normal(size=model.rank) / np.sqrt(cell_weights)
    errors = rng.normal(size=len(weights)) / np.sqrt(weights)
    cell_means = np.bincount(cell, weights * errors) / cell_weights
    return Noise(between[cell], errors - cell_means[cell])


def errors_with(model: Model, scores: Array, within: float, rng: np.random.Generator) -> Array:
    """Draw normal errors, given their scores and their sum of squares within cells.

    Those fix the part in the span of ``X``, and the lengths of the other parts, whose directions
    are uniformly distributed.
    """
    statistics = model.statistics
    noise = draw_noise(model, rng)
    within_cells = rescaled(model, noise.within, within)
    if isinstance(statistics, GridStatistics):
        cell_means = scores / np.sqrt(statistics.cells.weights)
        return np.asarray(cell_means[_cell_numbers(model)] + within_cells)
    coef = _least_squares(model, scores)
    unreached = scores - statistics.image(coef[:, None])[:, 0]
    direction = noise.between - _projected(model, noise.between)
    lack_of_fit = rescaled(model, direction, float(unreached @ unreached))
    return np.asarray(model.observations.X.times(coef) + lack_of_fit + within_cells)


def with_observed(model: Model, y: Array, within: float | None) -> Model:
    """Return the model with other responses at its observations.

    A model without rows cannot work out the sum of squares ``within`` its cells, so it is told.
    """
    if model.rows is not None:
        return model.with_responses(y)
    statistics = model.statistics
    assert isinstance(statistics, GridStatistics | FormulaStatistics)
    centre = np.average(y, weights=statistics.cells.weights, keepdims=True)
    squares = None if within is None else np.array([[within]])
    return model.with_parts(statistics.with_means((y - centre)[:, None], centre, squares), None)


def _cell_numbers(model: Model) -> Ints:
    """Return the cell of each observation of a table."""
    return np.arange(model.rank)[model.observations.X.repeats]


def _least_squares(model: Model, scores: Array) -> Array:
    """Return coefficients that fit some scores as nearly as any do."""
    assert isinstance(model.statistics, DenseStatistics)
    return model.statistics.left_inverse @ scores


def _projected(model: Model, values: Array) -> Array:
    """Return the least-squares fit of some values at the observations."""
    observed = model.observations
    scores = model.statistics.of_rows(replace(observed, y=values[:, None])).scores()[:, 0]
    return observed.X.times(_least_squares(model, scores))
