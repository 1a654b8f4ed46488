"""`AffinePLS` under a user's constraints on the shrinkage matrices of its nominal terms.

A balanced layout takes one SDP for all those terms. Any other takes a sequence of SDPs, each step
of which keeps to the constraints.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import SolverError
from cvxcube.multiresponse import search
from cvxcube.multiresponse.arguments import nominal_terms, on_matrices
from cvxcube.multiresponse.conic import (
    SEARCH_TOLERANCE,
    BalancedTerm,
    SequentialSDP,
    plain_problem,
    shrinkage_variable,
)
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.smoother import TermWeights, Weight, eigenspace_matrices
from cvxcube.multiresponse.weight_maps import ShrinkageMap, WeightMap
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes

ON_SHRINKAGE = "the constraints on the shrinkage matrices"
_SLACK = 10  # a fit is held this much less tightly than one answer of a solver


class ShrinkageConstraints:
    """A user's constraints, as stated. ``function`` takes the nominal terms' matrices, by term."""

    def __init__(self, risk: AffineRisk, shrink_mean: bool, function: Callable[..., Any]) -> None:
        self._risk = risk
        self._shrink_mean = shrink_mean
        self._nominal = nominal_terms(risk.space)
        self._unpenalised = risk.most_kept * np.eye(risk.width)
        variables = [shrinkage_variable(risk, term) for term in self._nominal]
        self._stated = Stated(on_matrices(function, risk.space), *variables)

    def plain_problem(self) -> cp.Problem:
        """Return the SDP of a balanced nominal layout, with the constraints as they were stated."""
        free = plain_problem(self._risk, self._shrink_mean, self._stated.subjects)
        return cp.Problem(free.objective, [*free.constraints, *self._stated.constraints])

    def minimise(self, gateway: Gateway) -> TermWeights:
        """Return weights whose shrinkage matrices are verified to meet the constraints."""
        risk = self._risk
        accuracy = (gateway.tol or SEARCH_TOLERANCE) * risk.layout.rank
        if risk.layout.balanced:
            weights = self._balanced(accuracy, gateway)
        else:
            weights = self._unbalanced(accuracy, gateway)
        for each in (search.snapped_to_ends(risk, weights, self._shrink_mean), weights):
            violation = self._violation(each, gateway)
            if violation <= _SLACK * gateway.feasibility:
                return search.in_rising_order(each)
        raise SolverError(
            f"{gateway.solver} did not converge: its answer breaks a constraint by "
            f"{violation:.1e} of its size; try another solver"
        )

    def _posed(self, matrices: dict[int, Any]) -> list[Any]:
        """Pose the constraints on some terms' matrices. A grand mean left out is not shrunk."""
        unshrunk = cp.Constant(self._unpenalised)
        return self._stated.posed(*(matrices.get(term, unshrunk) for term in self._nominal))

    def _balanced(self, accuracy: float, gateway: Gateway) -> list[Weight]:
        """The risk is a sum over the terms, so the ordinal ones are searched freely."""
        risk = self._risk
        terms = risk.searched_terms(self._shrink_mean)
        parts = {term: BalancedTerm(risk, term) for term in terms if term in self._nominal}
        if parts:
            objective = sum(part.rank * part.objective for part in parts.values())
            required = [each for part in parts.values() for each in part.cone]
            required += self._posed({term: part.shrinkage for term, part in parts.items()})
            problem = cp.Problem(cp.Minimize(objective / risk.layout.rank), required)
            gateway.solve(problem, ON_SHRINKAGE)
        descend = SequentialSDP(risk.width, gateway)
        weights = []
        for term in terms:
            if term in parts:
                weights.append(parts[term].weight())
            else:
                weights.append(search.balanced_minimum(WeightMap(risk, term), accuracy, descend))
        return search.with_mean(risk, weights)

    def _unbalanced(self, accuracy: float, gateway: Gateway) -> list[Weight]:
        """Search from the usual starts, each moved to the nearest point that is allowed."""
        risk = self._risk
        terms = risk.searched_terms(self._shrink_mean)
        maps = [
            ShrinkageMap(risk, term) if term in self._nominal else WeightMap(risk, term)
            for term in terms
        ]
        self._distance([self._unpenalised] * len(self._nominal), gateway)  # is any point allowed?
        descend = SequentialSDP(risk.width, gateway, partial(self._posed_on_Y, terms))
        free_starts = search.joint_starts(maps, SequentialSDP(risk.width, gateway))
        starts = [descend.nearest(start) for start in free_starts]
        return search.joint_minimum(maps, starts, accuracy, descend)

    def _posed_on_Y(self, terms: Sequence[int], stack: list[Any]) -> list[Any]:
        shrinkages = [self._unpenalised - self._risk.most_kept * Y for Y in stack]
        return self._posed(dict(zip(terms, map(cp.symmetric_wrap, shrinkages), strict=True)))

    def _violation(self, weights: TermWeights, gateway: Gateway) -> float:
        """Return the relative violation; with variables of the user's own, the distance."""
        risk = self._risk
        by_eigenspace = eigenspace_matrices(risk.space, weights, risk.ridge, risk.space.n0)
        matrices = [by_eigenspace[risk.positions[term][0]] for term in self._nominal]
        if self._stated.auxiliary:
            return self._distance(matrices, gateway)
        units = [np.ones_like(each) for each in matrices]
        return self._stated.violation(matrices, units, units, Probes({}, {}, {}))

    def _distance(self, matrices: list[Array], gateway: Gateway) -> float:
        """Return how far some matrices are from shrinkage matrices that meet the constraints."""
        variables = self._stated.subjects
        required = list(self._stated.constraints)
        for term, A in zip(self._nominal, variables, strict=True):
            if term in self._risk.searched_terms(self._shrink_mean):
                required += [A >> 0, A << self._unpenalised]
            else:
                required.append(A == self._unpenalised)
        squares = [cp.sum_squares(A - each) for A, each in zip(variables, matrices, strict=True)]
        nearest = cp.Problem(cp.Minimize(sum(squares)), required)
        found = gateway.solve(nearest, ON_SHRINKAGE, floor=tolerances.VERIFIED)
        return float(np.sqrt(found.objective))
