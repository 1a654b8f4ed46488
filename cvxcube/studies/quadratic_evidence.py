"""What a cross-check learns from a quadratic estimator ``b'Cb + c s^2``.

``b`` is least squares, ``s^2`` its estimate of ``sigma2``, and ``B = (X'X)^-1``. The estimand is
``beta'H beta + h sigma2``.
"""

from typing import Any

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, symmetric
from cvxcube.nmbe.bayes import BayesQuadratic
from cvxcube.nmbe.estimator import NMBE
from cvxcube.nmbe.result import QuadraticFit
from cvxcube.objective.sets.pieces import NO_BREACH, Breach
from cvxcube.studies import reference
from cvxcube.studies.evidence import LEAST_SCALE, SAME_OBJECTIVE, Evidence, evidence
from cvxcube.studies.reference import BLUR

_ROUNDINGS = 10  # that an error is allowed to gather, for each row of a matrix product


def cone_breach(problem: NMBE | BayesQuadratic, C: Array, c: float) -> Breach:
    """Measure how far ``C`` and ``c`` are from what any estimator of the problem must be."""
    size = np.abs(C).max() or 1.0
    least = np.linalg.eigvalsh(symmetric(C))[0]
    span = "H" if getattr(problem, "invariant", False) else "X'"
    return max(
        NO_BREACH,
        Breach(float(np.abs(C - C.T).max() / size), "C is not symmetric"),
        Breach(float(-least / size), f"C is not semidefinite: it has the eigenvalue {least:.6g}"),
        Breach(-c, f"c = {c:.6g} is negative"),
        Breach(problem.coordinates.outside(C), f"C reaches outside the range of {span}"),
    )


def _of_quadratic(
    problem: NMBE | BayesQuadratic,
    fit: QuadraticFit,
    recomputed: float,
    breach: Breach,
    rounding: float = 0.0,
) -> Evidence:
    """``breach`` is that of the user's constraints, and ``rounding`` that of ``recomputed``."""
    # On a logarithmic scale, so that the estimates are compared relatively.
    answer = np.log([fit.estimate + LEAST_SCALE * fit.naive + tolerances.TINY])
    return Evidence(
        "the objective and the estimate",
        fit.objective,
        scale=fit.objective + rounding / SAME_OBJECTIVE,
        breach=max(breach, cone_breach(problem, fit.C, fit.c)),
        recomputed=recomputed,
        answer=answer,
    )


@evidence.register
def _of_nmbe(problem: NMBE, result: Any) -> Evidence:
    """The objective is ``tr(((H - C) D)^2) + weight (tr(CB) + c - h)^2``, for the metric ``D``."""
    fit: QuadraticFit = result
    H = problem.estimand.H
    B = reference.covariance(problem.model, problem.estimand.sample)
    D = np.eye(len(H)) if problem.metric is None else problem.metric
    gap = (H - fit.C) @ D
    signal_part = np.sum(gap * gap.T)
    noise_bias = np.sum(fit.C * B) + fit.c - problem.h
    objective = float(signal_part + problem.weight * noise_bias**2)

    # Each part is the square of a difference, which cancels on a badly scaled design.
    size_of_gap = np.linalg.norm(np.abs(H) @ np.abs(D))
    size_of_trace = np.sum(np.abs(fit.C * B))
    in_signal = _rounding_of_square(np.sqrt(abs(signal_part)), size_of_gap, len(H))
    in_noise = _rounding_of_square(noise_bias, size_of_trace, len(H))
    in_noise += 2 * _ROUNDINGS * (EPS * problem.h) ** 2
    rounding = in_signal + problem.weight * in_noise
    return _of_quadratic(problem, fit, objective, _nmbe_breach(problem, fit, D), rounding)


def _rounding_of_square(difference: Any, size: Any, order: int) -> float:
    """Bound the error in the square of a difference of two numbers of about this size."""
    error = 2 * EPS * size
    return float(2 * error * (abs(difference) + _ROUNDINGS * order * error))


def _nmbe_breach(problem: NMBE, fit: QuadraticFit, D: Array) -> Breach:
    """Judge each entry of ``C``, and ``c``, by how far the constraints can have moved it."""
    if problem.constraints is None:
        return NO_BREACH
    from cvxcube.studies.violations import Subject, breach

    # Neither part of the objective is above the whole, so neither bias is above its root.
    H = problem.estimand.H
    least_objective = EPS / 2 * float(np.sum(H**2))
    most_bias = np.sqrt(max(fit.objective, least_objective, tolerances.TINY))

    # Each part bounds the root of a change on the diagonal of C.
    by_signal = np.sqrt(most_bias / np.where(D.diagonal() > 0, D.diagonal(), 1.0))
    column_lengths = np.linalg.norm(problem.estimand.sample.root, axis=0)
    by_noise = np.sqrt(problem.h + most_bias) * column_lengths
    moves = np.minimum(by_signal, by_noise)

    sizes = np.sqrt(np.abs(H.diagonal()) + fit.C.diagonal())
    unit = np.outer(moves, moves) + BLUR * np.outer(sizes, sizes)
    C = Subject("C", fit.C, unit, symmetric=True)
    c = Subject("c", np.array(fit.c), np.array(most_bias / np.sqrt(problem.weight)))
    return breach(problem.constraints, C, c)


@evidence.register
def _of_bayes(problem: BayesQuadratic, result: Any) -> Evidence:
    """The objective is the prior mean of ``bias^2 + variance``, for normal errors.

    The bias is ``beta'(C - H)beta + sigma2 (tr(CB) + c - h)``. The variance is
    ``2 sigma2^2 (tr(CBCB) + c^2 / df) + 4 sigma2 beta'CBC beta``, where ``s^2`` has ``df``.
    """
    fit: QuadraticFit = result
    sample = problem.estimand.sample
    betas = problem.draws.betas
    sigma2 = problem.draws.sigma2
    CB = fit.C @ reference.covariance(problem.model, sample)

    bias = _forms(fit.C - problem.estimand.H, betas)
    bias += sigma2 * (np.trace(CB) + fit.c - problem.h)
    variance = 4 * sigma2 * _forms(CB @ fit.C, betas)
    variance += 2 * sigma2**2 * (np.sum(CB * CB.T) + fit.c**2 / sample.df)
    risk = float(problem.draws.weights @ (bias**2 + variance))
    return _of_quadratic(problem, fit, risk, _bayes_breach(problem, fit))


def _forms(A: Array, betas: Array) -> Array:
    """Return ``beta'A beta`` for each row of ``betas``."""
    return np.asarray(np.sum((betas @ A) * betas, axis=1))


def _bayes_breach(problem: BayesQuadratic, fit: QuadraticFit) -> Breach:
    """Judge each entry of ``C`` by its own size, or by a small share of the most that it can be."""
    if problem.constraints is None:
        return NO_BREACH
    from cvxcube.studies.violations import Subject, breach

    # The noise alone would exceed the risk, were c much above this, or C above this times X'X.
    largest_c = np.sqrt(fit.objective / problem.draws.mean_sigma4) or 1.0
    gram_diagonal = np.sum(problem.estimand.sample.root**2, axis=0)
    sizes = np.sqrt(fit.C.diagonal() + LEAST_SCALE * largest_c * gram_diagonal)
    C = Subject("C", fit.C, np.outer(sizes, sizes), symmetric=True)
    c = Subject("c", np.array(fit.c), np.array(largest_c))
    return breach(problem.constraints, C, c)
