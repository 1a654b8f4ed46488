"""Working rows: the weighted least-squares problem that agrees with a loss to second order.

With the slope ``g`` and the curvature ``c`` of a row's loss at ``eta``, its working response is
``eta - g / c`` and its weight is multiplied by ``c / 2``. Each row is treated by itself, so the
statistics of these rows can be added up over batches.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from cvxcube.core.arrays import Array
from cvxcube.design.base.row_loss import IDENTITY, Derivatives, RowLoss
from cvxcube.design.base.rows import Outcomes, Rows

# Where a mean is all but 0 or 1 the curvature vanishes. It is kept above this, and above the
# value at which a working response would lie this far from eta.
_LEAST_CURVATURE = 1e-15
_LONGEST_STEP = 1e8


def outcomes_of(rows: Rows) -> Outcomes:
    assert rows.outcomes is not None
    return rows.outcomes


def predictor(rows: Rows, coef: Array) -> Array:
    """Return the linear predictor ``eta`` of each row."""
    return np.asarray(rows.X.times(coef) + rows.offset)


def total_loss(loss: RowLoss, outcomes: Outcomes, eta: Array) -> float:
    return float(outcomes.weights @ loss.value(outcomes.y, eta))


def working_rows(loss: RowLoss, rows: Rows, eta: Array, derivatives: Derivatives) -> Rows:
    """Return the working rows of a loss that has these derivatives at ``eta``."""
    slope, curvature = derivatives
    if loss.link is not IDENTITY:  # only then does the curvature have no unit
        curvature = np.maximum(curvature, _LEAST_CURVATURE + np.abs(slope) / _LONGEST_STEP)
    response = eta - rows.offset - slope / curvature
    return replace(rows, y=response[:, None], weights=outcomes_of(rows).weights * curvature / 2)


def newton_rows(loss: RowLoss, rows: Rows, eta: Array) -> Rows:
    """Return the rows on which penalised least squares is one step of Newton's method."""
    return working_rows(loss, rows, eta, loss.derivatives(outcomes_of(rows).y, eta))


def best_constant(loss: RowLoss, rows: Rows) -> float:
    """Return the constant that has the least total loss, when it is added to the offsets."""
    outcomes = outcomes_of(rows)
    start = loss.rough_constant(outcomes, rows.offset)
    stride = float(np.std(outcomes.y - rows.offset)) if loss.link is IDENTITY else 1.0

    def total(strides: float) -> float:
        eta = np.full(len(outcomes.y), start + strides * stride) + rows.offset
        return total_loss(loss, outcomes, eta)

    found = optimize.minimize_scalar(total, bracket=(0.0, 0.1))
    return start + float(found.x) * stride if found.fun < total(0.0) else start
