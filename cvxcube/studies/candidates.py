"""A user's own answer as evidence, for each kind of problem."""

from collections.abc import Mapping
from dataclasses import replace
from functools import singledispatch
from math import prod
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array, symmetric
from cvxcube.core.errors import InputError
from cvxcube.design.bases.termvalues import On
from cvxcube.design.models.base import Model
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.least_squares import LeastSquares
from cvxcube.estimators.pls import PLS
from cvxcube.multiresponse.estimator import AffinePLS
from cvxcube.multiresponse.result import AffineFit
from cvxcube.nmbe.bayes import BayesQuadratic
from cvxcube.nmbe.estimator import NMBE
from cvxcube.nmbe.forms import Quadratic, semidefinite_root
from cvxcube.nmbe.result import QuadraticFit
from cvxcube.objective.sets.pieces import NO_BREACH, Breach, entry
from cvxcube.optimize.search.membership import into_cube
from cvxcube.results.fit import Fit
from cvxcube.results.fitted import Fitted
from cvxcube.results.least_squares_fit import MixedFit
from cvxcube.studies.evidence import (
    FEASIBLE,
    Evidence,
    at_its_weights,
    coefficient_breach,
    evidence,
    fitted_scores,
)
from cvxcube.studies.quadratic_evidence import cone_breach
from cvxcube.studies.reference import BLUR

_HELD = 1e10  # times the replication: under such a penalty, rounding must not count as a component


class Given(NamedTuple):
    """A candidate, and the best result of the routes with its evidence."""

    value: Any
    on: On
    best: Any
    reference: Evidence


class Judged(NamedTuple):
    """``shift`` turns the routes' objective into the one by which the candidate is judged."""

    evidence: Evidence
    shift: float = 0.0


@singledispatch
def judge(problem: object, given: Given) -> Judged:
    raise InputError(f"a {type(problem).__name__} takes no candidate")


def _infeasible(given: Given, breach: Breach) -> Judged:
    return Judged(Evidence(given.reference.compared, np.nan, given.reference.scale, breach))


def _where(name: str, model: Model, ours: Array, theirs: Array, weights: Any = 1.0) -> str:
    at = np.unravel_index(np.argmax(np.abs(theirs - ours) * weights), ours.shape)
    axes = [*model.design.labels, model.responses] if name == "coef" else [range(len(ours))] * 2
    if name == "C" and len(model.design.labels) == 1:
        axes = [*model.design.labels] * 2
    place = ", ".join(str(axis[k]) for axis, k in zip(axes, at, strict=False))
    return f"{name}[{place}] = {theirs[at]:.6g}, against {ours[at]:.6g}"


@judge.register
def _(problem: Hypercube, given: Given) -> Judged:
    value, on = given.value.shrinkage if isinstance(given.value, Fit) else given.value, given.on
    space = problem.space_of(value)
    outside, value = into_cube(space, value, on)
    if outside.amount > FEASIBLE:
        return _infeasible(given, outside)
    fit = problem.at(value, on)
    ours, theirs, where = given.best.point, fit.point, "its difference order"
    if ours.space is space:
        at = int(np.argmax(np.abs(theirs.shrinkage - ours.shrinkage)))
        where = f"{entry(space, getattr(theirs, on), at, on)}, against {getattr(ours, on)[at]:.6g}"
    return Judged(replace(evidence(problem, fit), descent=0.0, where=where))


def _coefficients(given: Given) -> Array:
    shape = given.best.coef.shape
    value = given.value.coef if isinstance(given.value, Fitted) else given.value
    coef = checks.numbers(value, "the candidate", labels=given.best.model.design.labels)
    if coef.shape not in (shape, (prod(shape),)):
        raise InputError(f"the candidate must be coefficients of shape {shape}, not {coef.shape}")
    return coef.reshape(shape)


def _of_coefficients(given: Given, coef: Array, objective: float, breach: Breach) -> Evidence:
    model, ours = given.best.model, given.best.coef
    lengths = model.statistics.column_lengths() if model.design.own_units else 1.0
    return Evidence(
        given.reference.compared,
        objective,
        given.reference.scale,
        breach,
        answer=fitted_scores(model, coef),
        where=_where("coef", model, ours, coef, lengths),
    )


def _rss_rise(model: Model, ours: Array, theirs: Array) -> float:
    """Return how much larger the residual sum of squares is, without cancellation."""
    step = model.statistics.image((theirs - ours).reshape(-1, 1))
    return float(
        np.sum(
            step
            * (step + 2 * (model.statistics.image(ours.reshape(-1, 1)) - model.statistics.scores()))
        )
    )


@judge.register
def _(problem: LeastSquares, given: Given) -> Judged:
    if isinstance(given.best, MixedFit):
        return judge(at_its_weights(given.best), given)
    coef, model, breach = _coefficients(given), problem.model, NO_BREACH
    if not problem.submodel.full:
        basis, lengths = problem.submodel.basis, model.statistics.column_lengths()
        lost = (coef.ravel() - basis @ (coef.ravel() @ basis)) * lengths
        amount = float(np.linalg.norm(lost) / _spread(model))
        breach = Breach(amount, "it is not in the submodel")
    objective = given.best.record.rss + _rss_rise(model, given.best.coef, coef)
    return Judged(_of_coefficients(given, coef, objective, breach))


def _spread(model: Model) -> float:
    whole, centred = (
        np.linalg.norm(model.statistics.scores(centred=each)) for each in (False, True)
    )
    return float(centred + BLUR * whole) or 1.0


@judge.register
def _(problem: PLS, given: Given) -> Judged:
    coef, model, point = _coefficients(given), problem.model, given.best.point
    space, t = point.space, point.penalties[point.space.owner]
    ours, theirs = (space.forward(each.reshape(space.grid)) for each in (given.best.coef, coef))
    held = t > _HELD * space.n0
    amounts = np.abs(theirs - ours) * held * np.sqrt(space.n0) / _spread(model)
    label = space.labels[space.owner[np.argmax(amounts)]]
    breach = Breach(
        float(amounts.max()), f"it has a part in {label}, where the penalty allows none"
    )
    before, after = (float(t[~held] @ each[~held] ** 2) for each in (ours, theirs))
    shift = before * (problem.constraints is None)
    objective = given.reference.objective + shift
    objective += _rss_rise(model, given.best.coef, coef) + after - before
    found = _of_coefficients(given, coef, objective, max(breach, coefficient_breach(problem, coef)))
    compared = "the penalized sum of squares, and the fitted values"
    return Judged(replace(found, compared=compared, scale=found.scale + shift), shift)


@judge.register
def _(problem: AffinePLS, given: Given) -> Judged:
    value = given.value.penalty if isinstance(given.value, AffineFit) else given.value
    if not isinstance(value, Mapping):  # means have no estimated risk, and are only compared
        return Judged(_of_coefficients(given, _coefficients(given), np.nan, NO_BREACH))
    fit = problem.at(value)
    shrunk = not problem.shrink_mean and fit.penalty[()].eigenvalues.any()
    breach = Breach(float(shrunk), "it shrinks the grand mean")
    where = _where("coef", fit.model, given.best.coef, fit.coef)
    found = evidence(problem, fit)
    return Judged(replace(found, breach=max(breach, found.breach), where=where))


@judge.register(NMBE)
@judge.register(BayesQuadratic)
def _(problem: NMBE | BayesQuadratic, given: Given) -> Judged:
    value, model = given.value, problem.model
    if isinstance(value, QuadraticFit):
        value = value.C, value.c
    paired = isinstance(value, tuple | list) and len(value) == 2 and np.ndim(value[1]) == 0
    C, c = value if paired else (value, 0.0)
    C, c = (
        checks.numbers(C, "C", labels=[*model.design.labels[:1]] * 2),
        checks.numbers(c, "c").item(),
    )
    if C.shape != (model.design.size,) * 2:
        raise InputError(
            f"the candidate must be C of order {model.design.size}, or (C, c), not {C.shape}"
        )
    where = _where("C", model, given.best.C, C)
    if abs(c - given.best.c) > np.abs(C - given.best.C).max():
        where = f"c = {c:.6g}, against {given.best.c:.6g}"
    if (breach := cone_breach(problem, C, c)).amount > FEASIBLE:
        return Judged(replace(_infeasible(given, breach).evidence, where=where))
    at = problem.coordinates
    nearest = at.estimator(Quadratic(semidefinite_root(at.form(symmetric(C))), max(c, 0.0)))
    return Judged(replace(evidence(problem, problem.at(nearest.C, nearest.c)), where=where))
