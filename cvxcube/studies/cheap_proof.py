"""A proof of a local optimum, for as long as it costs about what a few solves do."""

from cvxcube.core.errors import SolverError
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

# The bound on one box takes about (p + _OVERHEAD)^3 operations for p coefficients, and all the
# boxes may take this many.
_OPERATIONS = 1.2e8
_OVERHEAD = 30
_MOST_BOXES = 2_000
_LEAST_BOXES = 20  # with fewer, a proof is not worth starting
_MOST_BASIS_OPERATIONS = 1.2e9  # to find the eigenvectors, which every bound needs


def cheap_proof(problem: Hypercube, fit: Fit, time_limit: float | None) -> Outcome | None:
    """Branch and bound from a fit. It may find a lower risk, prove this one, or do neither."""
    boxes = _affordable_boxes(problem)
    if problem.proof_refusal or boxes < _LEAST_BOXES:
        return None
    if fit.point.space.basis_cost > _MOST_BASIS_OPERATIONS:
        return None
    try:
        outcome = _branch_and_bound(problem, fit, boxes, time_limit)
    except SolverError:
        return None
    # A lower point is evidence against the routes only if it is in the set.
    breach = Place.find(problem, outcome.best.point).breach
    return outcome if breach.amount <= FEASIBLE else None


def _affordable_boxes(problem: Hypercube) -> float:
    model = problem.model
    only_weights = all(isinstance(piece, WeightBox) for piece in problem.pieces)
    if model.statistics.balanced and only_weights:
        return _MOST_BOXES  # the risk is a sum over the terms, and a bound needs no matrix
    return min(_OPERATIONS / (model.design.size + _OVERHEAD) ** 3, _MOST_BOXES)


def _branch_and_bound(
    problem: Hypercube, fit: Fit, boxes: float, time_limit: float | None
) -> Outcome:
    with Clock(time_limit) as clock, blas_threads(problem.model.design.size):
        route = Route(problem.solvers()[0], None, clock)
        proof = Proof(problem.pieces, problem.criterion_on, route)
        piece = Place.find(problem, fit.point).piece
        return proof.from_point(Best(fit.point, problem.criterion_on(piece)), boxes)
