"""The one way to a solver. An answer is held against the problem as stated before it is used.

Callers pose their variables so that a step of one changes the objective by about one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InfeasibleError, SolverError
from cvxcube.core.progress import Clock
from cvxcube.core.threads import quiet_cvxpy
from cvxcube.optimize.conic import backends, scaling, violations
from cvxcube.optimize.conic.backends import Answer
from cvxcube.optimize.conic.compiled import Compiled
from cvxcube.optimize.conic.cone_program import ConeProgram
from cvxcube.optimize.conic.faces import refined
from cvxcube.optimize.conic.internals import Point, evaluate
from cvxcube.optimize.conic.scaling import Scaled
from cvxcube.optimize.conic.violations import Probes

# The solvers that give us multipliers, and the tolerances that their attempts cycle through.
# Asked for more than it can reach, Clarabel may stall past its best point; so it is asked again.
TOLERANCE = {"clarabel": (1e-11, 1e-11, 1e-9), "scs": (1e-10, 1e-9)}
_ATTEMPTS = {"clarabel": 9, "scs": 5}
_TIGHTENING = 1e-3  # what a user's ``tol`` is multiplied by, after each attempt that fails

# An answer is held to this multiple of a user's ``tol``, but never to less than the next two.
_ALLOWANCE = 100
_LOOSEST_VIOLATION = 1e-5
_LOOSEST_GAP = 1e-2

# The most that the guessed size of the objective changes from one attempt to the next.
_GROWTH_WITHOUT_A_POINT = 1e8
_MOST_SHRINKING = 1e-12
# A point this near to feasible guides the scaling better than any later one that is not.
_NEARLY_FEASIBLE = 1e-3

# From a solver's point to the stated objective and violation, at the answer that it stands for.
Reading = Callable[[Probes], tuple[float, float]]
# From B, g, rows and offsets to the u of least g'u + u'Bu / 2 with rows @ u >= offsets; all dense.
SmallQP = Callable[[Array, Array, Array, Array], Array]


class Unverified(SolverError):
    """No answer passed. ``objective`` is that of the last, which may guide a better scaling."""

    objective = np.nan


@dataclass(frozen=True, eq=False)
class Verified:
    """The stated objective at an answer, and how far from the least that may be.

    ``active`` marks the binding rows of the program, where its answer was made exact.
    """

    objective: float
    gap: float
    compiled: Compiled
    active: Mask | None = None


@dataclass(frozen=True, eq=False)
class _Trial:
    """A point of the compiled program, measured against the stated problem."""

    x: Array
    objective: float
    violation: float
    gap: float
    active: Mask | None = None


@dataclass(frozen=True)
class Gateway:
    """One solver, with the tolerance and the clock of one solve.

    If the user named no solver, a search may look around by the quicker ``scout``. The solver
    still has the last word on the point that is returned.
    """

    solver: str
    tol: float | None
    clock: Clock
    scout: SmallQP | None = None
    _last: dict[str, Any] = field(default_factory=dict, compare=False)  # for a repeated problem

    @property
    def accuracy(self) -> float:
        """What the duality gap is held to, relative to the objective."""
        return min(max(_ALLOWANCE * (self.tol or 0.0), tolerances.VERIFIED), _LOOSEST_GAP)

    @property
    def feasibility(self) -> float:
        """What each entry of a constraint is held to, relative to its own size."""
        return min(self.accuracy, _LOOSEST_VIOLATION)

    @property
    def prover(self) -> str:
        """The solver whose multipliers bound the objective. Clarabel does so for any other."""
        return self.solver if self.solver in TOLERANCE else "clarabel"

    def prover_tolerance(self, attempt: int = 0) -> float:
        """What the `prover` is asked for. A user's ``tol`` tightens toward the usual one."""
        cycle = TOLERANCE[self.prover]
        usual = cycle[attempt % len(cycle)]
        if not self.tol or self.prover != self.solver:
            return usual
        return max(usual, self.tol * _TIGHTENING**attempt) if attempt else self.tol

    def solve(
        self,
        problem: cp.Problem,
        what: str = "the constraints",
        *,
        floor: float = 1.0,
        reading: Reading | None = None,
        start: Point | None = None,
        repeated: bool = False,
        exact: bool = False,
    ) -> Verified:
        """Leave a verified answer in the problem's variables, or raise.

        Parameters
        ----------
        problem : cvxpy.Problem
            A minimisation.
        what : str
            Names the constraints, should they be proved to contradict each other.
        floor : float
            Added to the objective that the gap is judged by. It is the part of the stated
            objective that the problem leaves out, or else the size of its rounding error.
        reading : callable, optional
            Judges a point. By default the problem's own objective and constraints do.
        start : dict, optional
            Values of some variables, by id, about which to scale. The others start at zero.
        repeated : bool
            The problem is DPP, and is compiled only once.
        exact : bool
            Under linear constraints, go on until it is plain which of them bind.
        """
        self.clock.tick()
        with quiet_cvxpy(), np.errstate(all="ignore"):
            compiled = Compiled(problem, repeated=repeated)
            exact = exact and compiled.program.cones.polyhedral
            judge = _Judge(self, compiled, reading or self._as_posed(problem), floor, exact)
            trial = judge.first_to_pass(compiled.vector(start or {}), what)
            problem.unpack(compiled.solution(trial.x))
        return Verified(trial.objective, trial.gap, compiled, trial.active)

    def solve_as_scaled(self, program: ConeProgram) -> Array | None:
        """Solve a QP under linear constraints, whose variables and rows are of unit size already.

        It takes one attempt by the `prover`. The answer is held to the usual tolerances, but
        against this program alone, and None means that it failed them.
        """
        self.clock.tick()
        answer = backends.call(self.prover, program, self.prover_tolerance(), self.clock)
        if not answer.has_point:
            return None
        slack = program.b - program.A @ answer.x
        excess = np.append(np.abs(slack[: program.cones.zero]), -slack[program.cones.inequalities])
        allowed_gap = self.accuracy * (abs(program.value(answer.x)) + 1.0)
        passes = excess.max() <= self.feasibility and program.gap(answer.x, answer.z) <= allowed_gap
        return answer.x if passes else None

    def _as_posed(self, problem: cp.Problem) -> Reading:
        """Return the reading by a problem's own objective and constraints."""
        if self._last.get("problem") is not problem:
            self._last["required"] = violations.requirements(problem.constraints)
            self._last["problem"] = problem
        required = self._last["required"]

        def reading(probes: Probes) -> tuple[float, float]:
            objective = float(evaluate(problem.objective.expr, probes.point))
            return objective, violations.violation(required, probes)

        return reading


@dataclass(frozen=True, eq=False)
class _Judge:
    """Solves, judges, and rescales about the answer until one passes."""

    gateway: Gateway
    compiled: Compiled
    reading: Reading
    floor: float
    exact: bool

    def first_to_pass(self, origin: Array, what: str) -> _Trial:
        gateway = self.gateway
        program = self.compiled.program
        size = 1.0  # of the objective, as guessed
        last_objective = np.nan
        violation_at_origin = np.inf
        for attempt in range(_ATTEMPTS[gateway.prover]):
            tight = attempt > 1 and attempt % 2 == 0
            scaled = scaling.about(program, origin, self.compiled.in_objective, size, tight=tight)
            tol = gateway.prover_tolerance(attempt)
            answer = backends.call(gateway.prover, scaled.program, tol, gateway.clock, attempt)
            if answer.infeasible and program.proves_infeasible(scaled.rows.T @ answer.z):
                raise InfeasibleError(f"{what} contradict each other; relax one of them")
            if answer.has_point:
                trial = self._sharpened(scaled, answer, self._measured(scaled, answer))
                if self._passes(trial):
                    return self._by_named_solver(scaled, answer, trial)
                fault = f"its answer (status {answer.status!r}) {self._fault(trial)}"
                went_astray = trial.violation > _NEARLY_FEASIBLE > violation_at_origin
                if not went_astray:
                    origin = trial.x
                    violation_at_origin = trial.violation
                    last_objective = trial.objective
                    if np.isfinite(trial.objective):
                        size = max(abs(trial.objective), self.floor, _MOST_SHRINKING * scaled.size)
            else:
                fault = f"it found no point (status {answer.status!r}), nor proof that none exists"
                if not answer.crashed:  # what is feasible may lie far away
                    size = _GROWTH_WITHOUT_A_POINT * scaled.size
            gateway.clock.tick()
            if attempt and answer.exhausted:
                break
        failure = Unverified(
            f"{gateway.prover} did not converge: {fault}; try another solver, or a looser tol"
        )
        failure.objective = last_objective
        raise failure

    def _by_named_solver(self, scaled: Scaled, answer: Answer, proved: _Trial) -> _Trial:
        """If the prover is not the solver that was named, give that one the scaling that served."""
        gateway = self.gateway
        solver = gateway.solver
        if solver == gateway.prover:
            return proved
        asked = [gateway.tol, tolerances.SOLVER] if gateway.tol else [tolerances.SOLVER]
        for tol in asked:
            u = backends.through_cvxpy(solver, scaled.program, tol, gateway.clock)
            gateway.clock.tick()
            if not np.isfinite(u).all():
                raise SolverError(f"{solver} did not converge: it found no point")
            trial = self._measured_beside(proved, scaled, replace(answer, x=u))
            if self._passes(trial):
                return replace(trial, active=proved.active)
        raise SolverError(
            f"{solver} did not converge: its answer {self._fault(trial)}; try solver='clarabel'"
        )

    def _sharpened(self, scaled: Scaled, answer: Answer, trial: _Trial) -> _Trial:
        """Where an exact answer is wanted, refine one that is already near the least."""
        if not (self.exact and self._near_least(trial)):
            return trial
        u, active = refined(scaled.program, answer, self.gateway.prover, self.gateway.clock)
        sharp = self._measured_beside(trial, scaled, replace(answer, x=u))
        return replace(sharp if self._passes(sharp) else trial, active=active)

    def _measured(self, scaled: Scaled, answer: Answer) -> _Trial:
        compiled = self.compiled
        x = scaled.point(answer.x)
        solution = compiled.solution(x)
        probes = Probes(solution.primal_vars, compiled.by_variable(scaled.units), {})
        objective, violation = self.reading(probes)
        # The multipliers bound the compiled objective, which may not be the stated one.
        mismatch = abs(objective - compiled.program.value(x) - solution.opt_val)
        gap = mismatch + scaled.size * scaled.program.gap(answer.x, answer.z)
        return _Trial(x, objective, violation, gap)

    def _measured_beside(self, proved: _Trial, scaled: Scaled, answer: Answer) -> _Trial:
        """Judge a point by the bound that was proved at another."""
        trial = self._measured(scaled, answer)
        return replace(trial, gap=proved.gap + abs(trial.objective - proved.objective))

    def _near_least(self, trial: _Trial) -> bool:
        allowed = self.gateway.accuracy * (abs(trial.objective) + self.floor)
        return trial.gap <= allowed < np.inf

    def _feasible(self, trial: _Trial) -> bool:
        return trial.violation <= self.gateway.feasibility

    def _passes(self, trial: _Trial) -> bool:
        return self._near_least(trial) and self._feasible(trial)

    def _fault(self, trial: _Trial) -> str:
        if not self._feasible(trial):
            return f"breaks a constraint by {trial.violation:.1e} of its size"
        gap = np.divide(trial.gap, abs(trial.objective) + self.floor)
        return f"may be above the minimum by {gap:.1e} of its objective"
