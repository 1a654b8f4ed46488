"""What a cross-check learns from a fit under a loss other than squared error.

Every route fits at the same penalty, since the weights are chosen once. So what is compared is the
penalised loss, which is recomputed here from a dense design and the loss's cvxpy form.
"""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.estimators.pls import PLS
from cvxcube.objective.losses.family import Family
from cvxcube.objective.losses.working import outcomes_of, predictor, total_loss
from cvxcube.objective.sets.pieces import NO_BREACH, Breach
from cvxcube.results.loss_fit import LossFit
from cvxcube.studies import reference
from cvxcube.studies.evidence import LEAST_SCALE, Evidence, coefficient_breach, shape_breach

_COMPARED = "the penalized loss at the same weights"
# Fits under a smooth loss agree if they differ by less than this share of the spread of eta,
# divided by `SAME_ANSWER`. A conic solver has only half the digits of its objective there.
_ANSWER_UNIT = 10.0


def loss_evidence(problem: object, fit: LossFit, coef: Array) -> Evidence:
    """Examine some coefficients for a problem, at the weights of its ``fit``."""
    loss = fit.model.loss
    assert loss is not None
    rows = fit.model.require_rows()
    outcomes = outcomes_of(rows)
    eta = predictor(rows, coef)
    objective = total_loss(loss, outcomes, eta) + fit.point.penalty_of(coef)
    scale = max(abs(objective), LEAST_SCALE * abs(fit.deviances.of_constant))
    stated = coefficient_breach(problem, coef) if isinstance(problem, PLS) else NO_BREACH
    breach = max(stated, shape_breach(fit.model, coef), _dropped_breach(fit, coef))
    recomputed = _by_dense_formula(fit, coef) if coef.size <= reference.ORDER else None
    if not isinstance(loss, Family):  # a loss with a straight part may have several minima
        return Evidence(_COMPARED, objective, scale, breach, recomputed)
    means = loss.link.inverse(eta) / (_ANSWER_UNIT * np.abs(outcomes.y).max())
    compared = f"{_COMPARED}, and the fitted means"
    return Evidence(compared, objective, scale, breach, recomputed, answer=means)


def _dropped_breach(fit: LossFit, coef: Array) -> Breach:
    """Measure the part of some coefficients that an infinite penalty forbids."""
    space = fit.point.space
    dropped = np.isinf(fit.point.component_penalties)
    share = np.linalg.norm(space.forward(coef)[dropped]) / (np.linalg.norm(coef) + tolerances.TINY)
    return Breach(float(share), "it has a part where the penalty allows none")


def _by_dense_formula(fit: LossFit, coef: Array) -> float:
    import cvxpy as cp

    loss = fit.model.loss
    assert loss is not None
    rows = fit.model.require_rows()
    y, weights = outcomes_of(rows)
    at_cells = np.concatenate([rows.X.dense(at) @ coef for at in rows.X.slices(coef.size)])
    eta = at_cells[rows.X.repeats] + rows.offset
    values = loss.posed(cp, y, cp.Constant(eta)).value
    return float(weights @ values + fit.point.penalty_of(coef))
