"""A proof of a local optimum, for as long as it costs about what a few solves do."""

from cvxcube.core.progress import Clock
from cvxcube.core.threads import blas_threads
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.pieces import Best, Outcome
from cvxcube.estimators.proof import Proof
from cvxcube.objective.sets.pieces import WeightBox
from cvxcube.optimize.problem import Route
from cvxcube.results.fit import Fit
from cvxcube.studies.evidence import FEASIBLE
from cvxcube.studies.neighbours import Place

_OPERATIONS, _MOST_BOXES, _LEAST_BOXES = 1.2e8, 2_000, 20


def cheap_proof(problem: Hypercube, fit: Fit, time_limit: float | None) -> Outcome | None:
    """Branch and bound from a fit. It may find a lower risk, prove this one, or do neither."""
    model = problem.model
    separable = model.statistics.balanced and all(
        isinstance(piece, WeightBox) for piece in problem.pieces
    )
    boxes = (
        _MOST_BOXES if separable else min(_OPERATIONS / (model.design.size + 30) ** 3, _MOST_BOXES)
    )
    if (
        problem.proof_refusal
        or boxes < _LEAST_BOXES
        or fit.point.space.basis_cost > 10 * _OPERATIONS
    ):
        return None
    with Clock(time_limit) as clock, blas_threads(model.design.size):
        proof = Proof(
            problem.pieces, problem.criterion_on, Route(problem.solvers()[0], None, clock)
        )
        found = proof.from_point(
            Best(fit.point, problem.criterion_on(Place.find(problem, fit.point).piece)), boxes
        )
    return found if Place.find(problem, found.best.point).breach.amount <= FEASIBLE else None
