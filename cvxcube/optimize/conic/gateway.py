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
from cvxcube.optimize.conic.faces import refined
from cvxcube.optimize.conic.internals import Point, evaluate
from cvxcube.optimize.conic.scaling import Scaled
from cvxcube.optimize.conic.violations import Probes

# Asked for more than it can reach, Clarabel may stall past its best point; so it is asked again.
TOLERANCE = {"clarabel": (1e-11, 1e-11, 1e-9), "scs": (1e-10, 1e-9)}
LOOSEST_VIOLATION, LOOSEST_GAP = 1e-5, 1e-2  # whatever the tolerance
_ROUNDS = {"clarabel": 9, "scs": 5}

# From a solver's point to the stated objective and violation, at the answer that it stands for.
Reading = Callable[[Probes], tuple[float, float]]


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
    x: Array
    objective: float
    violation: float
    gap: float
    active: Mask | None = None


@dataclass(frozen=True)
class Gateway:
    """One solver, with the tolerance and the clock of one solve."""

    solver: str
    tol: float | None
    clock: Clock
    _last: dict[str, Any] = field(default_factory=dict, compare=False)  # for a repeated problem

    @property
    def accuracy(self) -> float:
        """What the duality gap is held to, relative to the objective."""
        return float(np.clip(100 * (self.tol or 0.0), tolerances.VERIFIED, LOOSEST_GAP))

    @property
    def feasibility(self) -> float:
        """What each entry of a constraint is held to, relative to its own size."""
        return min(self.accuracy, LOOSEST_VIOLATION)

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
            trial = judge.search(compiled.vector(start or {}), what)
            problem.unpack(compiled.solution(trial.x))
        return Verified(trial.objective, trial.gap, compiled, trial.active)

    def _as_posed(self, problem: cp.Problem) -> Reading:
        if self._last.get("problem") is not problem:
            self._last.update(
                problem=problem, required=violations.requirements(problem.constraints)
            )
        required = self._last["required"]
        return lambda probes: (
            float(evaluate(problem.objective.expr, probes.point)),
            violations.violation(required, probes),
        )


@dataclass(frozen=True, eq=False)
class _Judge:
    """Solves, judges, and rescales about the answer until one passes."""

    gateway: Gateway
    compiled: Compiled
    reading: Reading
    floor: float
    exact: bool

    @property
    def _solver(self) -> str:
        """Only these two give multipliers. Any other is held to the bound that Clarabel proves."""
        return self.gateway.solver if self.gateway.solver in TOLERANCE else "clarabel"

    def search(self, origin: Array, what: str) -> _Trial:
        gateway, program, solver = self.gateway, self.compiled.program, self._solver
        size, failure = 1.0, Unverified()
        for attempt in range(_ROUNDS[solver]):
            tight = attempt > 1 and attempt % 2 == 0
            scaled = scaling.about(program, origin, self.compiled.own, size, tight=tight)
            tol = TOLERANCE[solver][attempt % len(TOLERANCE[solver])]
            if gateway.tol and solver == gateway.solver:
                tol = max(tol, gateway.tol * tolerances.ROUGH**attempt) if attempt else gateway.tol
            answer = backends.call(solver, scaled.program, tol, gateway.clock, attempt)
            if answer.infeasible and program.certificate(scaled.rows.T @ answer.z):
                raise InfeasibleError(f"{what} contradict each other; relax one of them")
            if answer.infeasible or not np.isfinite(answer.x).all():
                size = 1e8 * scaled.size  # what is feasible may lie far away
                fault = f"it found no point (status {answer.status!r}), nor proof that none exists"
            else:
                trial = self._sharpened(scaled, answer, self._trial(scaled, answer))
                if self._passes(trial):
                    return trial if solver == gateway.solver else self._other(scaled, answer, trial)
                fault = f"its answer (status {answer.status!r}) {self._fault(trial)}"
                origin, failure.objective = trial.x, trial.objective
                if np.isfinite(trial.objective):
                    size = max(abs(trial.objective), self.floor, tolerances.RANK * scaled.size)
            gateway.clock.tick()
            if attempt and answer.exhausted:
                break
        failure.args = (f"{solver} did not converge: {fault}; try another solver, or a looser tol",)
        raise failure

    def _other(self, scaled: Scaled, bound: Answer, proved: _Trial) -> _Trial:
        """Give the solver that was named the scaling that served Clarabel."""
        solver, tol, clock = self.gateway.solver, self.gateway.tol, self.gateway.clock
        for each in [tol, tolerances.SOLVER] if tol else [tolerances.SOLVER]:
            u = backends.through_cvxpy(solver, scaled.program, each, clock)
            clock.tick()
            if not np.isfinite(u).all():
                raise SolverError(f"{solver} did not converge: it found no point")
            trial = self._beside(proved, scaled, replace(bound, x=u))
            if self._passes(trial):
                return replace(trial, active=proved.active)
        raise SolverError(
            f"{solver} did not converge: its answer {self._fault(trial)}; try solver='clarabel'"
        )

    def _sharpened(self, scaled: Scaled, answer: Answer, trial: _Trial) -> _Trial:
        if not (self.exact and self._passes(replace(trial, violation=0.0))):
            return trial
        u, active = refined(scaled.program, answer, self._solver, self.gateway.clock)
        sharp = self._beside(trial, scaled, replace(answer, x=u))
        return replace(sharp if self._passes(sharp) else trial, active=active)

    def _beside(self, proved: _Trial, scaled: Scaled, answer: Answer) -> _Trial:
        """Judge a point by the bound that was proved at another."""
        trial = self._trial(scaled, answer)
        return replace(trial, gap=proved.gap + abs(trial.objective - proved.objective))

    def _trial(self, scaled: Scaled, answer: Answer) -> _Trial:
        x, compiled = scaled.point(answer.x), self.compiled
        solution = compiled.solution(x)
        objective, violation = self.reading(
            Probes(solution.primal_vars, compiled.by_variable(scaled.units), {})
        )
        lost = abs(objective - compiled.program.value(x) - solution.opt_val)
        gap = lost + scaled.size * scaled.program.gap(answer.x, answer.z)
        return _Trial(x, objective, violation, gap)

    def _passes(self, trial: _Trial) -> bool:
        close = trial.gap <= self.gateway.accuracy * (abs(trial.objective) + self.floor) < np.inf
        return close and trial.violation <= self.gateway.feasibility

    def _fault(self, trial: _Trial) -> str:
        if not trial.violation <= self.gateway.feasibility:
            return f"breaks a constraint by {trial.violation:.1e} of its size"
        gap = trial.gap / (abs(trial.objective) + self.floor)
        return f"may be above the minimum by {gap:.1e} of its objective"
