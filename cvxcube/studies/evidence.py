"""What a cross-check learns from one answer, for each kind of problem."""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import term_name
from cvxcube.design.models.base import Model
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.least_squares import LeastSquares
from cvxcube.estimators.pls import PLS
from cvxcube.multiresponse.arguments import nominal_terms, on_matrices
from cvxcube.multiresponse.estimator import AffinePLS
from cvxcube.multiresponse.result import AffineFit
from cvxcube.objective.sets.pieces import NO_BREACH, Breach
from cvxcube.results.fit import Fit
from cvxcube.results.least_squares_fit import MixedFit
from cvxcube.studies import neighbours, reference
from cvxcube.studies.reference import BLUR, Dense

OBJECTIVE, ANSWER = 1e-6, 1e-4  # the relative differences that count as agreement
FEASIBLE = 1e-5  # and the relative violation that counts as none
LEAST_SCALE = 1e-4  # of its natural size, for a quantity that may happen to be zero


@dataclass(frozen=True, eq=False)
class Evidence:
    """Differences in the objective are judged against ``scale``: its size, and its rounding."""

    compared: str
    objective: float
    scale: float
    breach: Breach = NO_BREACH
    recomputed: float | None = None  # the objective, by a plain dense formula
    misfit: float = 0.0  # the answer's relative distance from that formula's
    descent: float = 0.0  # how much lower the objective is at a neighbouring point of the set
    answer: Array | None = None  # of unit size, and given only where the optimum is unique
    where: str = ""  # a candidate differs most from the reference


def _dense(model: Any, width: int = 1) -> Dense | None:
    return Dense(model) if model.design.size * width <= reference.ORDER else None


def fitted_scores(model: Model, coef: Array) -> Array:
    """Return the fitted scores about the data's, scaled to the spread of the data."""
    size = np.linalg.norm(model.statistics.scores(centred=True), axis=0)
    size = size + BLUR * np.linalg.norm(model.statistics.scores(), axis=0)
    apart = model.statistics.image(coef.reshape(model.design.size, -1)) - model.statistics.scores()
    return np.asarray(apart / size.clip(min=tolerances.TINY))


def coefficient_breach(problem: PLS, coef: Array) -> Breach:
    if problem.constraints is None:
        return NO_BREACH
    from cvxcube.studies.violations import Subject, breach

    spread = reference.spreads(problem.model)
    unit = np.abs(coef).clip(tolerances.ROUGH * spread, spread)
    return breach(problem.constraints, Subject("coef", coef, unit))


@singledispatch
def evidence(problem: object, result: Any) -> Evidence:
    raise InputError(
        f"crosscheck takes a problem, such as Hypercube(layout), not {type(problem).__name__}"
    )


@evidence.register
def _(problem: Hypercube, result: Any) -> Evidence:
    fit: Fit = result
    point, model, dense = fit.point, fit.model, _dense(fit.model)
    place = neighbours.Place.find(problem, point)
    unique = place.unique and len(problem.pieces) == 1
    criterion = problem.criterion_on(place.piece)
    compared = criterion.title
    if unique:
        compared += ", and the shrinkage, which is unique"
    scale = criterion.scale(fit.objective)
    found = Evidence(
        compared, fit.objective, scale, place.breach, answer=point.shrinkage if unique else None
    )
    if dense is None:
        return found

    def recomputed(at: CubePoint) -> float:
        return criterion.dense_value(dense, at) + _cost(problem, at)

    value = recomputed(point)
    others = place.neighbours(int(2e9 / (model.design.size + 100) ** 3))
    least = min([value, *map(recomputed, others)])
    hat = dense.smoother(point.space, point.penalties)
    misfit = dense.misfit(fit.coef, dense.z[:, 0] - dense.residuals(hat))
    return replace(found, recomputed=value, misfit=misfit, descent=value - least)


def _cost(problem: Hypercube, point: CubePoint) -> float:
    if problem.cost is None:
        return 0.0
    from cvxcube.studies.violations import cost_at

    return cost_at(problem.cost, point)


def _risk_scale(risk: float, least_squares: float) -> float:
    """An estimated risk is a difference, which may happen to be zero."""
    return max(abs(risk), LEAST_SCALE * least_squares)


def _squares_scale(squares: float, fit: Fit) -> float:
    """Coefficients are rounded to the size of the data, which blurs a small sum of squares."""
    spread, whole = (
        np.linalg.norm(fit.model.statistics.scores(centred=each)) for each in (True, False)
    )
    return float(
        squares
        + 10 * EPS / OBJECTIVE * whole * np.sqrt(squares)
        + (tolerances.VERIFIED / 10 * spread + 100 * tolerances.ROUNDING * whole) ** 2
    )


def _linear(fit: Fit, dense: Dense | None, hat: Array | None) -> Evidence:
    """Check a fit whose smoother is known, and whose minimum is ``z'(I - S)z``."""
    compared = "the lack of fit, and the fitted values"
    rss, scale = fit.record.rss, _squares_scale(fit.record.rss, fit)
    if dense is None or hat is None:
        return Evidence(compared, rss, scale, answer=fitted_scores(fit.model, fit.coef))
    residuals = dense.residuals(hat)
    misfit = max(
        dense.misfit(fit.coef, dense.z[:, 0] - residuals), abs(np.trace(hat) - fit.edf) / len(hat)
    )
    return Evidence(
        compared,
        rss,
        scale,
        NO_BREACH,
        float(residuals @ residuals),
        misfit,
        0.0,
        fitted_scores(fit.model, fit.coef),
    )


def at_its_weights(fit: MixedFit) -> PLS:
    """Return the problem that least squares with random terms solves, once REML has weights."""
    return PLS(fit.model, fit.point)


@evidence.register
def _(problem: LeastSquares, result: Any) -> Evidence:
    if isinstance(result, MixedFit):
        return evidence(at_its_weights(result), result)
    dense = _dense(problem.model)
    basis = problem.submodel.basis
    hat = dense.hat(basis, np.zeros(basis.shape[1])) if dense else None
    return _linear(result, dense, hat)


@evidence.register
def _(problem: PLS, result: Any) -> Evidence:
    fit: Fit = result
    point, dense = fit.point, _dense(problem.model)
    if problem.constraints is None:
        hat = dense.smoother(point.space, point.penalties) if dense else None
        return _linear(fit, dense, hat)
    objective = fit.record.objective
    assert objective is not None
    return Evidence(
        "the penalized sum of squares, and the fitted values",
        objective,
        _squares_scale(objective, fit),
        coefficient_breach(problem, fit.coef),
        dense.penalized(fit.coef, point.space, point.penalties) if dense else None,
        answer=fitted_scores(fit.model, fit.coef),
    )


@evidence.register
def _(problem: AffinePLS, result: Any) -> Evidence:
    fit: AffineFit = result
    compared = "the estimated risk and the fitted values"
    width = len(fit.covariance)
    scale, dense = _risk_scale(fit.risk, width), _dense(fit.model, width)
    breach = _shrinkage_breach(problem, fit)
    answer = fitted_scores(fit.model, fit.coef)
    if dense is None:
        return Evidence(compared, fit.risk, scale, breach, answer=answer)
    weights = [(values, vectors) for values, vectors in fit.penalty.values()]
    risk, fitted = reference.affine_fit(dense, fit.d.space, weights, problem.ridge, fit.covariance)
    misfit = dense.misfit(fit.coef, fitted)
    return Evidence(compared, fit.risk, scale, breach, risk, misfit, 0.0, answer)


def _shrinkage_breach(problem: AffinePLS, fit: AffineFit) -> Breach:
    if problem.constraints is None:
        return NO_BREACH
    from cvxcube.studies.violations import Subject, breach

    space = fit.shrinkage.space
    subjects = []
    for number in nominal_terms(space):
        term = space.terms[number]
        matrix = fit.shrinkage[term]
        subjects.append(Subject(term_name(term), matrix, np.ones(matrix.shape), symmetric=True))
    return breach(on_matrices(problem.constraints, space), *subjects)
