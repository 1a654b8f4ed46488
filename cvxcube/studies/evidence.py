"""What a cross-check learns from one answer, for each kind of problem.

A new kind of problem registers a function with `evidence`, and one with `candidates.judge`.
"""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.core.errors import InputError, silenced
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import term_name
from cvxcube.design.models.base import Model
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.least_squares import LeastSquares
from cvxcube.estimators.pls import PLS
from cvxcube.multiresponse.arguments import nominal_terms, on_matrices
from cvxcube.multiresponse.estimator import AffinePLS
from cvxcube.multiresponse.result import AffineFit
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import NO_BREACH, Breach
from cvxcube.results.fit import Fit
from cvxcube.results.least_squares_fit import MixedFit
from cvxcube.studies import reference
from cvxcube.studies.neighbours import Place
from cvxcube.studies.reference import Dense, dense_if_small

# What counts as agreement. docs/solvers.md states these to users.
SAME_OBJECTIVE = 1e-6  # a share of `Evidence.scale`
SAME_ANSWER = 1e-4  # in any entry of `Evidence.answer`
SAME_FIT = 0.01  # standard errors, by `TunedFit.distance_to`
FEASIBLE = 1e-5  # the relative violation of a constraint that counts as none

LEAST_SCALE = 1e-4  # of its natural size, for a quantity that may happen to be zero
PENALIZED = "the penalized sum of squares, and the fitted values"

_TIE = 1e-12  # values of a criterion that differ by this share of their size are equal
_LEAST_UNIT = 1e-3  # of the change in a coefficient that would move the fit by the data's spread
_COEFFICIENT_ROUNDING = 10 * EPS  # of the uncentred data
# A sum of squares counts as no smaller than that of residuals with these shares of the length of
# the centred data, which is a conic solver's accuracy, and of the uncentred, which is rounding.
_LEAST_RESIDUAL = 1e-8
_LEAST_UNCENTRED_RESIDUAL = 1e-11


@dataclass(frozen=True, eq=False)
class TunedFit:
    """The fit that a criterion chose, and the units in which another is told from it."""

    residuals: Array  # of the scores
    standard_error: float  # sigma sqrt(edf): the length of the noise in the fitted values
    tie: float  # the difference between values of the criterion that rounding can make

    def distance_to(self, other: "TunedFit") -> float:
        """Return ``sqrt(sum(weight * (other fitted - fitted)^2) / (sigma2 * edf))``."""
        return float(np.linalg.norm(other.residuals - self.residuals) / self.standard_error)


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that is known of one answer before it meets the others."""

    compared: str  # what the report says was compared
    objective: float
    scale: float  # the size against which differences in the objective are judged
    breach: Breach = NO_BREACH
    recomputed: float | None = None  # the objective, by a plain dense formula
    misfit: float = 0.0  # the answer's relative distance from that formula's
    descent: float = 0.0  # how much lower the objective is at a neighbouring point of the set
    answer: Array | None = None  # of unit size, and given only where the optimum is unique
    tuned: TunedFit | None = None  # given where a criterion chose d
    where: str = ""  # a candidate differs most from the reference

    @property
    def tolerance(self) -> float:
        """The largest difference in the objective that counts as none."""
        return SAME_OBJECTIVE * self.scale

    def shifted(self, shift: float, compared: str) -> "Evidence":
        """Return the evidence for an objective that is larger by a constant."""
        return replace(
            self,
            compared=compared,
            objective=self.objective + shift,
            scale=self.scale + shift,
            recomputed=None if self.recomputed is None else self.recomputed + shift,
        )


def not_a_problem(given: object) -> InputError:
    kind = type(given).__name__
    return InputError(f"crosscheck takes a problem, such as Hypercube(layout), not {kind}")


@singledispatch
def evidence(problem: object, result: Any) -> Evidence:
    """Examine the result that one route gave for a problem."""
    raise not_a_problem(problem)


def _score_residuals(model: Model, coef: Array) -> Array:
    """Return the scores less their fit, with a column per response."""
    statistics = model.statistics
    return statistics.scores() - statistics.image(coef.reshape(model.design.size, -1))


def fitted_scores(model: Model, coef: Array) -> Array:
    """Return the fitted scores about the data's, scaled to the spread of the data."""
    return -_score_residuals(model, coef) / reference.spread(model)


def coefficient_breach(problem: PLS, coef: Array) -> Breach:
    """Measure how far some coefficients break the user's constraints, or a formula's shapes."""
    of_shapes = shape_breach(problem.model, coef)
    if problem.constraints is None:
        return of_shapes
    from cvxcube.studies.violations import Subject, breach

    largest_unit = reference.coefficient_spreads(problem.model)
    unit = np.abs(coef).clip(_LEAST_UNIT * largest_unit, largest_unit)
    return max(of_shapes, breach(problem.constraints, Subject("coef", coef, unit)))


# A criterion over a set.


@evidence.register
def _of_hypercube(problem: Hypercube, result: Any) -> Evidence:
    fit: Fit = result
    point = fit.point
    place = Place.find(problem, point)
    criterion = problem.criterion_on(place.piece)
    scale = criterion.scale(fit.objective)
    breach = max(place.breach, shape_breach(fit.model, fit.coef))
    found = Evidence(criterion.title, fit.objective, scale, breach, tuned=_tuned(fit, criterion))
    if place.unique:
        compared = f"{criterion.title}, and the shrinkage, which is unique"
        found = replace(found, compared=compared, answer=point.shrinkage)
    dense = dense_if_small(fit.model)
    if dense is None:
        return found

    def dense_objective(at: CubePoint) -> float:
        return criterion.dense_value(dense, at) + _cost(problem, at)

    recomputed = dense_objective(point)
    least_nearby = min([recomputed, *map(dense_objective, place.neighbours())])
    hat = dense.smoother(point.space, point.penalties)
    misfit = dense.misfit((fit.record.free or fit.record).coef, dense.fitted(hat))
    if fit.record.free is not None:
        misfit = max(misfit, _misfit_of_shape(fit, dense))
    return replace(found, recomputed=recomputed, misfit=misfit, descent=recomputed - least_nearby)


def _misfit_of_shape(fit: Fit, dense: Dense) -> float:
    """Hold a shaped fit against that of the other route, at the same ``d``."""
    solver = "clarabel" if fit.solver == "direct" else "direct"
    with silenced():
        other = PLS(fit.model, fit.point).solve(solver)
    return dense.misfit(fit.coef, dense.X @ other.coef)


def shape_breach(model: Model, coef: Array) -> Breach:
    """Measure how far some coefficients break a formula's shapes, beside their own size."""
    breaches = [NO_BREACH]
    for shape in model.design.shapes:
        rows, _ = shape.weakest(coef)
        sizes = np.sqrt(rows.power(2).sum(axis=1)) * np.linalg.norm(coef[1:]) + tolerances.TINY
        amount = float(np.max(-(rows @ coef) / sizes))
        breaches.append(Breach(amount, f"it is not {shape.word} in {shape.name!r}"))
    return max(breaches)


def _tuned(fit: Fit, criterion: Objective) -> TunedFit:
    model = fit.model
    noise = np.sqrt(fit.sigma2 * max(fit.edf, 1.0))
    # Where the data are fitted exactly, rounding takes the place of their noise.
    rounding = reference.BLUR * np.linalg.norm(model.statistics.scores())
    tie = _TIE * (abs(fit.objective) + criterion.unit * model.rank)
    return TunedFit(_score_residuals(model, fit.coef), float(noise + rounding), tie)


def _cost(problem: Hypercube, point: CubePoint) -> float:
    if problem.cost is None:
        return 0.0
    from cvxcube.studies.violations import cost_at

    return cost_at(problem.cost, point)


# Least squares, with or without a penalty.


def at_its_weights(fit: Fit) -> PLS:
    """Return the problem that least squares solves with shapes, or once REML has weights."""
    return PLS(fit.model, fit.point)


@evidence.register
def _of_least_squares(problem: LeastSquares, result: Any) -> Evidence:
    if isinstance(result, MixedFit) or problem.model.design.shapes:
        return evidence(at_its_weights(result), result)
    dense = dense_if_small(problem.model)
    if dense is None:
        return _of_linear_fit(result)
    basis = problem.submodel.basis
    no_penalties = np.zeros(basis.shape[1])
    return _against_hat_matrix(result, dense, dense.hat(basis, no_penalties))


@evidence.register
def _of_pls(problem: PLS, result: Any) -> Evidence:
    fit: Fit = result
    point = fit.point
    dense = dense_if_small(problem.model)
    if problem.constraints is None and fit.record.free is None:
        if dense is None:
            return _of_linear_fit(fit)
        return _against_hat_matrix(fit, dense, dense.smoother(point.space, point.penalties))
    objective = fit.record.objective
    assert objective is not None
    return Evidence(
        PENALIZED,
        objective,
        squares_scale(objective, fit.model),
        coefficient_breach(problem, fit.coef),
        recomputed=dense.penalized(fit.coef, point.space, point.penalties) if dense else None,
        answer=fitted_scores(fit.model, fit.coef),
    )


def _of_linear_fit(fit: Fit) -> Evidence:
    rss = fit.record.rss
    return Evidence(
        "the lack of fit, and the fitted values",
        rss,
        squares_scale(rss, fit.model),
        answer=fitted_scores(fit.model, fit.coef),
    )


def _against_hat_matrix(fit: Fit, dense: Dense, hat: Array) -> Evidence:
    """Check a linear fit's residuals, fitted values and degrees of freedom."""
    residuals = dense.residuals(hat)
    fitted_misfit = dense.misfit(fit.coef, dense.fitted(hat))
    edf_misfit = abs(np.trace(hat) - fit.edf) / len(hat)
    return replace(
        _of_linear_fit(fit),
        recomputed=float(residuals @ residuals),
        misfit=max(fitted_misfit, edf_misfit),
    )


def squares_scale(squares: float, model: Model) -> float:
    """Return the scale of a sum of squares: itself, and more where it is too small to resolve.

    An error ``e`` in the fit changes a sum of squares ``s`` by about ``e sqrt(s) + e^2``.
    """
    centred = np.linalg.norm(model.statistics.scores(centred=True))
    uncentred = np.linalg.norm(model.statistics.scores())
    rounding = _COEFFICIENT_ROUNDING * uncentred * np.sqrt(squares)
    least_residual = _LEAST_RESIDUAL * centred + _LEAST_UNCENTRED_RESIDUAL * uncentred
    return float(squares + rounding / SAME_OBJECTIVE + least_residual**2)


# Several responses.


@evidence.register
def _of_affine_pls(problem: AffinePLS, result: Any) -> Evidence:
    fit: AffineFit = result
    responses = len(fit.covariance)
    # The risk may happen to be zero. That of least squares is the number of responses.
    scale = max(abs(fit.risk), LEAST_SCALE * responses)
    found = Evidence(
        "the estimated risk and the fitted values",
        fit.risk,
        scale,
        _shrinkage_breach(problem, fit),
        answer=fitted_scores(fit.model, fit.coef),
    )
    dense = dense_if_small(fit.model, responses)
    if dense is None:
        return found
    weights = [(values, vectors) for values, vectors in fit.penalty.values()]
    risk, fitted = reference.affine_fit(dense, fit.d.space, weights, problem.ridge, fit.covariance)
    return replace(found, recomputed=risk, misfit=dense.misfit(fit.coef, fitted))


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
