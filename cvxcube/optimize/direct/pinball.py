"""A primal-dual interior-point method for the pinball loss, by penalised least squares.

Write each residual as ``u - v``, with both parts positive, and let ``a`` be the row's slope,
between ``level - 1`` and ``level``. With the slacks ``s = level - a`` and ``t = 1 - level + a``,
the minimum has ``X'(weight a) = 2 W beta`` and ``u s = v t = 0``. Newton's method for
``u s = v t = mu`` is least squares with the weights ``1 / (2 q)``, where ``q = u / s + v / t``.
Each step lowers ``mu``.
"""

from dataclasses import replace

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import SolverError
from cvxcube.objective.losses.data import Iterate
from cvxcube.optimize.direct.reweighting import Reweighted

_MOST_STEPS = 200
_TO_BOUNDARY = 0.99  # the share of the way to the nearest bound that a step may go
_LEAST_CENTRING = 0.03  # mu falls to this share of the mean product after a full step
# Duality gaps, as shares of the objective: of an answer, and of a step toward choosing a penalty.
EXACT = 1e-9
ROUGH = 1e-6


def minimise(problem: Reweighted, level: float, at: Iterate, accuracy: float = EXACT) -> Iterate:
    """Return a point whose duality gap is at most ``accuracy`` of the objective.

    If rounding prevents that, the gap is at most `ROUGH`.
    """
    data = problem.data
    rows = data.rows
    y, weights = data.outcomes
    residuals = y - at.eta
    margin = np.abs(residuals).mean() + problem.floor / weights.sum() + tolerances.NEGLIGIBLE
    u = residuals.clip(min=0) + margin * (1 - level)
    v = (-residuals).clip(min=0) + margin * level
    s = np.full(len(y), level)
    t = 1 - s
    unmet = 1.0  # the share that is left of the start's violation of the linear equations
    length = 0.5
    for _ in range(_MOST_STEPS):
        problem.clock.tick()
        gap = float(weights @ (u * s + v * t))
        size = problem.objective(at) + problem.floor
        if gap <= accuracy * size and unmet <= accuracy:
            return at
        mu = max((1 - length) ** 2, _LEAST_CENTRING) * gap / (2 * weights.sum())
        q = u / s + v / t
        a = level - s
        response = y - mu / s + mu / t + q * a
        working = replace(rows, y=(response - rows.offset)[:, None], weights=weights / (2 * q))
        target = data.at(problem.solve(data.model.statistics.of_rows(working)))

        da = (response - target.eta) / q - a
        du = (mu + u * da) / s - u
        dv = (mu - v * da) / t - v
        length = _longest(np.concatenate([u, v, s, t]), np.concatenate([du, dv, -da, da]))
        u = u + length * du
        v = v + length * dv
        s = s - length * da
        t = t + length * da
        coef = at.coef + length * (target.coef - at.coef)
        at = Iterate(coef, at.eta + length * (target.eta - at.eta))
        unmet *= 1 - length
    if gap <= ROUGH * size and unmet <= ROUGH:  # rounding in the weights has stalled the steps
        return at
    raise SolverError("the interior-point method did not converge; try solver='clarabel'")


def _longest(values: Array, changes: Array) -> float:
    """Return the length of a step, up to 1, that keeps some values positive."""
    fastest_fall = float(np.max(-changes / values))
    return 1.0 if fastest_fall <= _TO_BOUNDARY else _TO_BOUNDARY / fastest_fall
