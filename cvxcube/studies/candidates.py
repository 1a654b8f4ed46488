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
from cvxcube.design.bases.points import CubePoint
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
    PENALIZED,
    Evidence,
    at_its_weights,
    coefficient_breach,
    evidence,
    fitted_scores,
)
from cvxcube.studies.loss_evidence import loss_evidence
from cvxcube.studies.quadratic_evidence import cone_breach
from cvxcube.studies.reference import spread

# A penalty above this, times the replication, holds its component at zero. The component is then
# judged as a constraint, since the penalty would magnify its rounding.
_HOLDING_PENALTY = 1e10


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
    """Examine a user's own answer to a problem."""
    raise InputError(f"a {type(problem).__name__} takes no candidate")


def _infeasible(given: Given, breach: Breach, where: str = "") -> Judged:
    """A candidate that is far outside the set has no objective."""
    best = given.reference
    return Judged(Evidence(best.compared, np.nan, best.scale, breach, where=where))


def _largest_difference(
    name: str, axes: list[Any], optimum: Array, candidate: Array, weights: Any = 1.0
) -> str:
    """Describe the entry that differs most, by the labels along each of the ``axes``."""
    differences = np.abs(candidate - optimum) * weights
    at = np.unravel_index(np.argmax(differences), optimum.shape)
    place = ", ".join(str(labels[k]) for labels, k in zip(axes, at, strict=False))
    return f"{name}[{place}] = {candidate[at]:.6g}, against {optimum[at]:.6g}"


def _coefficient_axes(model: Model) -> list[Any]:
    return [*model.design.labels, model.responses]


# A d.


@judge.register
def _judge_d(problem: Hypercube, given: Given) -> Judged:
    value = given.value.shrinkage if isinstance(given.value, Fit) else given.value
    outside, clipped = into_cube(problem.space_of(value), value, given.on)
    if outside.amount > FEASIBLE:
        return _infeasible(given, outside)
    fit = problem.at(clipped, given.on)
    where = _where_d_differs(given.best.point, fit.point, given.on)
    # The optimum is known, so a lower neighbour would say less than the distance from it does.
    return Judged(replace(evidence(problem, fit), descent=0.0, where=where))


def _where_d_differs(optimum: CubePoint, candidate: CubePoint, on: On) -> str:
    if candidate.space is not optimum.space:
        return "its difference order"
    at = int(np.argmax(np.abs(candidate.shrinkage - optimum.shrinkage)))
    described = entry(candidate.space, getattr(candidate, on), at, on)
    return f"{described}, against {getattr(optimum, on)[at]:.6g}"


# Coefficients.


def _coefficients(given: Given) -> Array:
    shape = given.best.coef.shape
    value = given.value.coef if isinstance(given.value, Fitted) else given.value
    coef = checks.numbers(value, "the candidate", labels=given.best.model.design.labels)
    if coef.shape not in (shape, (prod(shape),)):
        raise InputError(f"the candidate must be coefficients of shape {shape}, not {coef.shape}")
    return coef.reshape(shape)


def _of_coefficients(given: Given, coef: Array, objective: float, breach: Breach) -> Evidence:
    model = given.best.model
    lengths = model.statistics.column_lengths() if model.design.own_units else 1.0
    return Evidence(
        given.reference.compared,
        objective,
        given.reference.scale,
        breach,
        answer=fitted_scores(model, coef),
        where=_largest_difference("coef", _coefficient_axes(model), given.best.coef, coef, lengths),
    )


def _added_rss(model: Model, optimum: Array, candidate: Array) -> float:
    """Return ``|r - s|^2 - |r|^2``, without cancellation.

    ``r`` holds the residuals of the optimum, and ``s`` is the step from its fit to the candidate's.
    """
    statistics = model.statistics
    residuals = statistics.scores() - statistics.image(optimum.reshape(-1, 1))
    step = statistics.image((candidate - optimum).reshape(-1, 1))
    return float(np.sum(step * (step - 2 * residuals)))


@judge.register
def _judge_least_squares(problem: LeastSquares, given: Given) -> Judged:
    if isinstance(given.best, MixedFit) or problem.model.design.shapes:
        return judge(at_its_weights(given.best), given)
    coef = _coefficients(given)
    objective = given.best.record.rss + _added_rss(problem.model, given.best.coef, coef)
    return Judged(_of_coefficients(given, coef, objective, _submodel_breach(problem, coef.ravel())))


def judge_under_loss(problem: object, given: Given) -> Judged:
    """Under a loss a candidate is coefficients, which are judged at the best fit's weights."""
    coef = _coefficients(given)
    where = _largest_difference("coef", _coefficient_axes(given.best.model), given.best.coef, coef)
    return Judged(replace(loss_evidence(problem, given.best, coef), where=where))


def _submodel_breach(problem: LeastSquares, coef: Array) -> Breach:
    if problem.submodel.full:
        return NO_BREACH
    model = problem.model
    basis = problem.submodel.basis
    outside = coef - basis @ (coef @ basis)
    length = np.linalg.norm(outside * model.statistics.column_lengths())
    return Breach(float(length / spread(model).item()), "it is not in the submodel")


@judge.register
def _judge_pls(problem: PLS, given: Given) -> Judged:
    model = problem.model
    coef = _coefficients(given)
    space = given.best.point.space
    penalties = given.best.point.component_penalties
    best_components = space.forward(given.best.coef.reshape(space.grid))
    components = space.forward(coef.reshape(space.grid))

    held = penalties > _HOLDING_PENALTY * space.n0
    moved = np.where(held, np.abs(components - best_components), 0.0)
    label = space.labels[space.owner[np.argmax(moved)]]
    amount = float(moved.max() * np.sqrt(space.n0) / spread(model).item())
    breach = Breach(amount, f"it has a part in {label}, where the penalty allows none")
    breach = max(breach, coefficient_breach(problem, coef))

    best_penalty = float(penalties[~held] @ best_components[~held] ** 2)
    penalty = float(penalties[~held] @ components[~held] ** 2)
    excess = _added_rss(model, given.best.coef, coef) + penalty - best_penalty
    found = _of_coefficients(given, coef, given.reference.objective + excess, breach)
    # Without constraints the routes were compared by their lack of fit, which has no penalty in it.
    shift = best_penalty if given.best.record.objective is None else 0.0
    return Judged(found.shifted(shift, PENALIZED), shift)


@judge.register
def _judge_affine_pls(problem: AffinePLS, given: Given) -> Judged:
    value = given.value.penalty if isinstance(given.value, AffineFit) else given.value
    if not isinstance(value, Mapping):  # means have no estimated risk, and are only compared
        return Judged(_of_coefficients(given, _coefficients(given), np.nan, NO_BREACH))
    fit = problem.at(value)
    found = evidence(problem, fit)
    breach = found.breach
    if not problem.shrink_mean and fit.penalty[()].eigenvalues.any():
        breach = max(breach, Breach(1.0, "it shrinks the grand mean"))
    where = _largest_difference("coef", _coefficient_axes(fit.model), given.best.coef, fit.coef)
    return Judged(replace(found, breach=breach, where=where))


# A quadratic form.


@judge.register(NMBE)
@judge.register(BayesQuadratic)
def _judge_quadratic(problem: NMBE | BayesQuadratic, given: Given) -> Judged:
    C, c = _form_and_constant(problem.model, given.value)
    where = _where_form_differs(problem.model, given.best, C, c)
    breach = cone_breach(problem, C, c)
    if breach.amount > FEASIBLE:
        return _infeasible(given, breach, where)
    # It is in the cone but for rounding, which is removed before it is evaluated.
    coordinates = problem.coordinates
    root = semidefinite_root(coordinates.form(symmetric(C)))
    nearest = coordinates.estimator(Quadratic(root, max(c, 0.0)))
    found = evidence(problem, problem.at(nearest.C, nearest.c))
    return Judged(replace(found, where=where))


def _form_and_constant(model: Model, value: Any) -> tuple[Array, float]:
    """Read ``(C, c)``, ``C`` alone, or a result that holds them."""
    if isinstance(value, QuadraticFit):
        value = (value.C, value.c)
    is_pair = isinstance(value, tuple | list) and len(value) == 2 and np.ndim(value[1]) == 0
    if not is_pair:
        value = (value, 0.0)
    C = checks.numbers(value[0], "C", labels=[*model.design.labels[:1]] * 2)
    c = checks.numbers(value[1], "c").item()
    order = model.design.size
    if C.shape != (order, order):
        raise InputError(f"the candidate must be C of order {order}, or (C, c), not {C.shape}")
    return C, c


def _where_form_differs(model: Model, best: QuadraticFit, C: Array, c: float) -> str:
    if abs(c - best.c) > np.abs(C - best.C).max():
        return f"c = {c:.6g}, against {best.c:.6g}"
    axes = model.design.labels
    labels = axes[0] if len(axes) == 1 else range(len(C))
    return _largest_difference("C", [labels, labels], best.C, C)
