"""A user's constraints on ``C`` and ``c``, for the SDPs of `NMBE` and `BayesQuadratic` alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array, null_space
from cvxcube.core.errors import InfeasibleError
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.forms import Quadratic
from cvxcube.nmbe.sdp_implied import implied_bounds
from cvxcube.optimize.conic.gateway import Gateway, Unverified
from cvxcube.optimize.conic.internals import Point, renamed
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes

Constraints = Callable[[Any, Any], Any]
Answer = tuple[Quadratic, float]  # an estimator, and its objective
# Solves in some axes, from a guess at the reach, which is the root of the least objective.
Attempt = Callable[[float], Answer]

_ON_C = "the constraints on C and c"
_DENSE_ORDER = 30  # up to here V G V' is written out, with order^4 coefficients
_IMPLIED_SLACK = 10  # an implied bound is held this much less tightly than a stated one
_GUESSES = 3  # at the reach
_LARGEST_CORRECTION = 1e6  # of one guess to the next
_MISJUDGED = 10  # a guess that is off by this factor is worth correcting


def plain_variables(at: Coordinates, constraints: Constraints | None) -> tuple[Any, Any, list[Any]]:
    """Return ``C`` and ``c`` as a user meets them, with all the constraints on them."""
    order = len(at.scale)
    C = cp.Variable((order, order), PSD=True, name="C")
    c = cp.Variable(nonneg=True, name="c")
    required = [] if constraints is None else list(Stated(constraints, C, c).constraints)
    if at.basis is not None:  # keep C to what these coordinates can hold
        outside = null_space(at.basis.T, 0.5).T / at.scale
        required.append(outside @ C == 0)
    return C, c, required


def stated_in(at: Coordinates, constraints: Constraints) -> Stated:
    """Call a user's function on ``C = T G T'``. The subjects of the result are ``G`` and ``c``."""
    order = at.T.shape[1]
    subjects = [cp.Variable((order, order), symmetric=True, name="C"), cp.Variable(name="c")]
    if at.plain:
        return Stated(constraints, *subjects)
    T = sparse.csr_array(at.T)

    def on_G(G: Any, c: Any) -> Any:
        return constraints(renamed(cp.symmetric_wrap(T @ G @ T.T), "C"), c)

    return Stated(on_G, *subjects)


def plainly_holds(stated: Stated, estimator: Quadratic) -> bool:
    """Whether an estimator meets the constraints, with no search for variables of their own."""
    if stated.auxiliary:
        return False
    values = [estimator.C, np.array(estimator.c)]
    return not stated.violation(values, values, values, Probes({}, {}, {}))


def projected_root(matrix: Array) -> Array:
    """Return a factor of the nearest semidefinite matrix to a solver's answer."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(values.clip(min=0)))[:, values > 0])


def congruent(V: Array, G: Any) -> tuple[Any, list[Any]]:
    """Return ``V G V'`` as an expression, and any constraint that defines it."""
    if len(V) <= _DENSE_ORDER:
        return V @ G @ V.T, []
    half = cp.Variable(V.shape)  # one product at a time keeps the coefficients to order^3
    return V @ half, [half == G @ V.T]


@dataclass(frozen=True, eq=False)
class ScaledSDP:
    """An SDP in a solver's variables, and how ``C`` and ``c`` follow from them.

    ``C = axes @ K @ axes'``, where no entry of ``K`` is expected to be much above 1.
    """

    objective: Any
    floor: float  # the rounding error of the objective
    required: list[Any]  # the cone, and the constraints that define C
    C: Any
    c: Any
    K: Any
    axes: Array
    C_units: Array  # a typical change in each entry of C
    c_unit: float
    c_size: float  # how large c may be
    answer: Callable[[Point], Answer]  # with the objective in the solver's units


class ConstrainedSDP:
    """A `ScaledSDP` under a user's constraints. Its answers are held against them as stated.

    With ``turned``, the solver gets each matrix inequality in the axes of the SDP. It can scale
    only rows and columns, which is not enough if the matrix is nearly singular.
    """

    def __init__(self, sdp: ScaledSDP, stated: Stated, *, turned: bool = False) -> None:
        self._sdp = sdp
        self._stated = stated
        self._last = Quadratic(sdp.axes, 0.0)  # the last answer; at first, that with K = I
        posed = stated.posed(sdp.C, sdp.c)
        if turned:
            posed = [_turned(each, sdp.axes) for each in posed]
        self.constraints = [*sdp.required, *posed]

    def reading(self, probes: Probes) -> tuple[float, float]:
        """Return the objective and the violation, at the estimator that a point stands for."""
        sdp = self._sdp
        estimator, objective = sdp.answer(probes.point)
        lengths = np.linalg.norm(sdp.axes, axis=1)
        values = [estimator.C, np.array(estimator.c)]
        units = [sdp.C_units, np.array(sdp.c_unit)]
        sources = [len(lengths) * np.outer(lengths, lengths), np.array(sdp.c_size)]
        return objective, self._stated.violation(values, units, sources, probes)

    def solve(self, gateway: Gateway) -> Answer:
        """Return the minimiser and its scaled objective.

        If that fails, the bounds that the constraints imply are spelled out for a second try.
        """
        try:
            return self._solve(gateway)
        except Unverified:
            bounds = list(implied_bounds(self._stated, self._last, self._sdp.axes))
            if not bounds:
                raise
        self.constraints += [bound.posed(self._sdp.K) for bound in bounds]
        return self._solve(gateway)

    def _solve(self, gateway: Gateway) -> Answer:
        sdp = self._sdp
        problem = cp.Problem(cp.Minimize(sdp.objective), self.constraints)
        gateway.solve(problem, _ON_C, floor=sdp.floor, reading=self.reading)
        estimator, objective = sdp.answer(point_of(problem))
        K_root = np.linalg.solve(sdp.axes, estimator.factor)
        for bound in implied_bounds(self._stated, estimator, sdp.axes):
            if bound.excess(K_root) > _IMPLIED_SLACK * gateway.feasibility:
                self._last = estimator
                failure = Unverified(
                    f"{gateway.solver} did not converge: its answer breaks a constraint where the "
                    "coefficients are tiny; centre and scale the columns of X"
                )
                failure.objective = objective
                raise failure
        return estimator, objective


def rotated(attempt: Attempt, in_users_axes: Attempt) -> Attempt:
    """Mark an attempt whose axes are rotated. That rounds, so it cannot prove infeasibility."""

    def guarded(reach: float) -> Answer:
        try:
            return attempt(reach)
        except InfeasibleError:
            in_users_axes(reach)
            raise Unverified("the solver did not converge; try another solver") from None

    return guarded


def first_verified(attempts: list[Attempt], first_reach: float) -> Answer:
    """Make each attempt in turn. The objective of one that fails corrects the reach."""
    reach = first_reach
    for _ in range(_GUESSES):
        guess = reach
        for attempt in attempts:
            try:
                estimator, objective = attempt(reach)
                true_reach = max(float(np.sqrt(objective)), first_reach)
                if reach > _MISJUDGED * true_reach:  # in such coarse units, anything would pass
                    reach = true_reach
                    estimator, objective = attempt(reach)
                return estimator, objective
            except Unverified as error:
                failure = error
            if failure.objective > 0:
                correction = np.sqrt(failure.objective)
                reach *= float(np.clip(correction, 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION))
        if 1 / _MISJUDGED < reach / guess < _MISJUDGED:  # the guess was not at fault
            break
    raise failure


def has_matrix_inequality(stated: Stated) -> bool:
    """Whether ``turned`` would change anything, at an order that allows it."""
    shape = stated.subjects[0].shape
    found = any(_is_matrix_inequality(each, shape) for each in stated.constraints)
    return found and shape[0] <= _DENSE_ORDER


def point_of(problem: cp.Problem) -> Point:
    return {variable.id: variable.value for variable in problem.variables()}


def _is_matrix_inequality(constraint: Any, shape: tuple[int, ...]) -> bool:
    return isinstance(constraint, cp.constraints.PSD) and constraint.shape == shape


def _turned(constraint: Any, axes: Array) -> Any:
    """Restate ``M >> 0`` as ``axes^-1 M axes^-T >> 0``, which is the same constraint."""
    if not _is_matrix_inequality(constraint, axes.shape):
        return constraint
    inverse = np.linalg.inv(axes)
    return inverse @ constraint.expr @ inverse.T >> 0
