"""What a cross-check learns from a quadratic estimator."""

from typing import Any

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, symmetric
from cvxcube.nmbe.bayes import BayesQuadratic
from cvxcube.nmbe.estimator import NMBE
from cvxcube.nmbe.result import QuadraticFit
from cvxcube.objective.sets.pieces import NO_BREACH, Breach
from cvxcube.studies import reference
from cvxcube.studies.evidence import LEAST_SCALE, Evidence, evidence
from cvxcube.studies.reference import BLUR


def cone_breach(problem: NMBE | BayesQuadratic, C: Array, c: float) -> Breach:
    """Measure how far ``C`` and ``c`` are from what any estimator of the problem must be."""
    size, least = np.abs(C).max() or 1.0, np.linalg.eigvalsh(symmetric(C))[0]
    span = "H" if getattr(problem, "invariant", False) else "X'"
    return max(
        NO_BREACH,
        Breach(float(np.abs(C - C.T).max() / size), "C is not symmetric"),
        Breach(float(-least / size), f"C is not semidefinite: it has the eigenvalue {least:.6g}"),
        Breach(-c, f"c = {c:.6g} is negative"),
        Breach(problem.coordinates.outside(C), f"C reaches outside the range of {span}"),
    )


def _quadratic(
    problem: NMBE | BayesQuadratic,
    fit: QuadraticFit,
    recomputed: float,
    floor: float,
    outside: Breach,
) -> Evidence:
    outside = max(outside, cone_breach(problem, fit.C, fit.c))
    # On a logarithmic scale, so that the estimates are compared relatively.
    answer = np.log([fit.estimate + LEAST_SCALE * fit.naive + tolerances.TINY])
    compared = "the objective and the estimate"
    return Evidence(
        compared, fit.objective, fit.objective + floor, outside, recomputed, answer=answer
    )


@evidence.register
def _(problem: NMBE, result: Any) -> Evidence:
    fit: QuadraticFit = result
    H, B = problem.estimand.H, reference.covariance(problem.model, problem.estimand.sample)
    D = np.eye(len(H)) if problem.metric is None else problem.metric
    gap, bias = (H - fit.C) @ D, np.sum(fit.C * B) + fit.c - problem.h
    objective, outside = float(np.sum(gap * gap.T) + problem.weight * bias**2), NO_BREACH
    if problem.constraints is not None:
        from cvxcube.studies.violations import Subject, breach

        # Neither C nor c can leave its unconstrained value by more than the objective's root.
        reach = np.sqrt(max(fit.objective, EPS / 2 * float(np.sum(H**2)), tolerances.TINY))
        lengths = np.sqrt(np.abs(H.diagonal()) + fit.C.diagonal())
        most = np.sqrt(reach / np.where(D.diagonal() > 0, D.diagonal(), 1.0))
        columns = np.linalg.norm(problem.estimand.sample.root, axis=0)
        moves = np.minimum(most, np.sqrt(problem.h + reach) * columns)
        unit = np.outer(moves, moves) + BLUR * np.outer(lengths, lengths)
        c = Subject("c", np.array(fit.c), np.array(reach / np.sqrt(problem.weight)))
        outside = breach(problem.constraints, Subject("C", fit.C, unit, symmetric=True), c)
    # The plain formula cancels on a badly scaled design; this bounds what that can cost.
    blurs = 2 * EPS * np.array([np.linalg.norm(np.abs(H) @ np.abs(D)), np.sum(np.abs(fit.C * B))])
    sizes = np.array([np.sqrt(abs(np.sum(gap * gap.T))), abs(bias)]) + 10 * len(H) * blurs
    blur = 2 * (blurs * sizes) @ [1.0, problem.weight] + 20 * EPS**2 * problem.weight * problem.h**2
    return _quadratic(problem, fit, objective, 1e6 * float(blur), outside)


@evidence.register
def _(problem: BayesQuadratic, result: Any) -> Evidence:
    fit: QuadraticFit = result
    prior, H, df = problem.draws, problem.estimand.H, problem.estimand.sample.df
    CB, betas, sigma2 = (
        fit.C @ reference.covariance(problem.model, problem.estimand.sample),
        prior.betas,
        prior.sigma2,
    )
    bias = np.sum((betas @ (fit.C - H)) * betas, axis=1) + sigma2 * (
        np.trace(CB) + fit.c - problem.h
    )
    variance = 2 * sigma2**2 * (np.sum(CB * CB.T) + fit.c**2 / df)
    variance += 4 * sigma2 * np.sum((betas @ CB @ fit.C) * betas, axis=1)
    risk = float(prior.weights @ (bias**2 + variance))
    return _quadratic(problem, fit, risk, 0.0, _bayes_breach(problem, fit))


def _bayes_breach(problem: BayesQuadratic, fit: QuadraticFit) -> Breach:
    """Judge each entry of ``C`` by its own size, or by a small share of the most that it can be."""
    if problem.constraints is None:
        return NO_BREACH
    from cvxcube.studies.violations import Subject, breach

    # The noise alone would exceed the risk, were c much above this, or C above this times X'X.
    most = np.sqrt(fit.objective / problem.draws.mean_sigma4) or 1.0
    gram_diagonal = np.sum(problem.estimand.sample.root**2, axis=0)
    lengths = np.sqrt(fit.C.diagonal() + LEAST_SCALE * most * gram_diagonal)
    C = Subject("C", fit.C, np.outer(lengths, lengths), symmetric=True)
    return breach(problem.constraints, C, Subject("c", np.array(fit.c), np.array(most)))
