"""What a cross-check learns from one answer, for each kind of problem."""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from cvxcube.arrays import Array
from cvxcube.errors import InputError
from cvxcube.estimators.affine import AffinePLS
from cvxcube.estimators.affine_fit import AffineFit
from cvxcube.estimators.bayes import BayesQuadratic
from cvxcube.estimators.fit import Fit
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.least_squares import LeastSquares
from cvxcube.estimators.nmbe import NMBE
from cvxcube.estimators.pls import PLS
from cvxcube.estimators.problem import Route
from cvxcube.estimators.quadratic_fit import QuadraticFit
from cvxcube.progress import Clock
from cvxcube.studies import neighbours, reference
from cvxcube.studies.reference import Dense


@dataclass(frozen=True, eq=False)
class Evidence:
    """``scale`` is the size against which differences in the objective are judged."""

    compared: str
    objective: float
    scale: float
    violation: float = 0.0
    recomputed: float | None = None  # the objective, by a plain dense formula
    misfit: float = 0.0  # the answer's relative distance from that formula's
    descent: float = 0.0  # how much lower the objective is at a neighbouring point of the set
    answer: Array | None = None  # of unit size, and given only where the optimum is unique


def _gateway() -> Any:
    return Route("clarabel", None, Clock()).gateway


def _dense(model: Any, width: int = 1) -> Dense | None:
    return Dense(model) if model.size * width <= reference.ORDER else None


def _fitted(fit: Fit | AffineFit) -> Array:
    """Return the fitted scores about the data's, scaled to the spread of the data."""
    model = fit.model
    size = np.linalg.norm(model.scores(centred=True), axis=0)
    size = size + 1e-7 * np.linalg.norm(model.scores(), axis=0)
    apart = model.image(fit.coef.reshape(model.size, -1)) - model.scores()
    return np.asarray(apart / size.clip(min=1e-300))


@singledispatch
def evidence(problem: object, result: Any) -> Evidence:
    raise InputError(
        f"crosscheck takes a problem, such as Hypercube(layout), not {type(problem).__name__}"
    )


@evidence.register
def _(problem: Hypercube, result: Any) -> Evidence:
    fit: Fit = result
    setting, model, dense = fit._setting, fit.model, _dense(fit.model)
    place = neighbours.Place.find(problem, setting, _gateway)
    unique = place.unique and len(problem._pieces) == 1
    compared = "the estimated risk" + ", and the shrinkage, which is unique" * unique
    scale, answer = fit.sigma2 + abs(fit.risk), setting.shrinkage if unique else None
    found = Evidence(compared, fit.risk, scale, place.violation, answer=answer)
    if dense is None:
        return found
    hat = dense.smoother(setting.space, setting.penalties)
    risk = dense.risk(hat, fit.sigma2)
    nearby = [
        dense.risk(dense.smoother(other.space, other.penalties), fit.sigma2)
        for other in place.neighbours(int(2e9 / (model.size + 100) ** 3))
    ]
    misfit = dense.misfit(fit.coef, dense.z[:, 0] - dense.residuals(hat))
    return replace(found, recomputed=risk, misfit=misfit, descent=risk - min([risk, *nearby]))


def _squares(fit: Fit) -> float:
    model = fit.model
    return float(np.sum(model.scores(centred=True) ** 2) + 1e-14 * np.sum(model.scores() ** 2))


def _linear(fit: Fit, dense: Dense | None, hat: Array | None) -> Evidence:
    """Check a fit whose smoother is known, and whose minimum is ``z'(I - S)z``."""
    compared = "the lack of fit, and the fitted values"
    rss, scale = fit._estimate.rss, _squares(fit) + fit._estimate.rss
    if dense is None or hat is None:
        return Evidence(compared, rss, scale, answer=_fitted(fit))
    residuals = dense.residuals(hat)
    misfit = max(
        dense.misfit(fit.coef, dense.z[:, 0] - residuals), abs(np.trace(hat) - fit.edf) / len(hat)
    )
    return Evidence(
        compared, rss, scale, 0.0, float(residuals @ residuals), misfit, 0.0, _fitted(fit)
    )


@evidence.register
def _(problem: LeastSquares, result: Any) -> Evidence:
    dense, basis = _dense(problem.model), problem._submodel
    hat = dense.hat(basis.basis, np.zeros(basis.basis.shape[1])) if dense else None
    return _linear(result, dense, hat)


@evidence.register
def _(problem: PLS, result: Any) -> Evidence:
    fit: Fit = result
    setting, dense = fit._setting, _dense(problem.model)
    if problem.constraints is None:
        hat = dense.smoother(setting.space, setting.penalties) if dense else None
        return _linear(fit, dense, hat)
    from cvxcube.conic.penalized import violation

    found = _linear(fit, None, None)
    recomputed = float(np.sum((dense.z[:, 0] - dense.X @ fit.coef.ravel()) ** 2)) if dense else None
    outside = violation(fit.model, problem.constraints, fit.coef, _gateway())
    return replace(found, violation=outside, recomputed=recomputed)


@evidence.register
def _(problem: AffinePLS, result: Any) -> Evidence:
    fit: AffineFit = result
    compared = "the estimated risk and the fitted values"
    if not problem._convex:
        compared += " at the weights of the direct search, which only that route can choose"
    width = len(fit.covariance)
    scale, dense = width + abs(fit.risk), _dense(fit.model, width)
    if dense is None:
        return Evidence(compared, fit.risk, scale, answer=_fitted(fit))
    weights = [(values, vectors) for values, vectors in fit.penalty.values()]
    risk, fitted = reference.affine_fit(dense, fit._space, weights, problem.ridge, fit.covariance)
    misfit = dense.misfit(fit.coef, fitted)
    return Evidence(compared, fit.risk, scale, 0.0, risk, misfit, 0.0, _fitted(fit))


def _quadratic(fit: QuadraticFit, recomputed: float, floor: float, outside: float) -> Evidence:
    size = np.abs(fit.C).max() or 1.0
    outside = max(outside, -np.linalg.eigvalsh(fit.C)[0] / size, -fit.c, 0.0)
    # On a logarithmic scale, so that the estimates are compared relatively.
    answer = np.log([fit.estimate + 1e-4 * fit.naive + 1e-300])
    compared = "the objective and the estimate"
    return Evidence(
        compared, fit.objective, fit.objective + floor, outside, recomputed, answer=answer
    )


@evidence.register
def _(problem: NMBE, result: Any) -> Evidence:
    fit: QuadraticFit = result
    H, B = problem._estimand.H, reference.covariance(problem.model)
    D = np.eye(len(H)) if problem._D is None else problem._D
    gap, bias = (H - fit.C) @ D, np.sum(fit.C * B) + fit.c - problem.h
    outside = 0.0
    if problem.constraints is not None:
        from cvxcube.conic.nmbe import violation

        outside = violation(problem.constraints, fit.C, fit.c, _gateway())
    # The plain formula cancels on a badly scaled design; this bounds what that can cost.
    blur = (
        1e-15
        * problem.weight
        * np.sum(np.abs(fit.C * B))
        * (abs(bias) + 1e-15 * np.sum(np.abs(fit.C * B)))
    )
    floor = (
        1e-12 * (np.sum((np.abs(H) @ np.abs(D)) ** 2) + problem.weight * problem.h**2) + 1e7 * blur
    )
    return _quadratic(fit, float(np.sum(gap * gap.T) + problem.weight * bias**2), floor, outside)


@evidence.register
def _(problem: BayesQuadratic, result: Any) -> Evidence:
    fit: QuadraticFit = result
    prior, H, df = problem._prior, problem._estimand.H, problem._estimand.sample.df
    CB, betas, sigma2 = fit.C @ reference.covariance(problem.model), prior.betas, prior.sigma2
    bias = np.sum((betas @ (fit.C - H)) * betas, axis=1) + sigma2 * (
        np.trace(CB) + fit.c - problem.h
    )
    variance = 2 * sigma2**2 * (np.sum(CB * CB.T) + fit.c**2 / df)
    variance += 4 * sigma2 * np.sum((betas @ CB @ fit.C) * betas, axis=1)
    return _quadratic(fit, float(prior.weights @ (bias**2 + variance)), 0.0, 0.0)
