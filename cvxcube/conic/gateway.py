"""The one place that calls a solver. It scales the problem and verifies the answer."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from cvxcube.arrays import Array
from cvxcube.conic.cone_program import ConeProgram
from cvxcube.errors import InfeasibleError, InputError, SolverError
from cvxcube.progress import Clock

# Asked for more than it can reach, Clarabel may stall past its best point; so it is asked again.
TOLERANCE = {"clarabel": (1e-11, 1e-9, 1e-8), "scs": (1e-10,)}
VERIFIED = 1e-7  # the largest failure of the optimality conditions at the default tolerance
_OPTIONS = {"osqp": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000}}
_SCS_INTERRUPTED = -5


class ClaimedInfeasible(SolverError):
    """A solver found no feasible point, which bad scaling alone can cause."""


def installed() -> list[str]:
    """Name the solvers that cvxpy can reach."""
    return [name.lower() for name in cp.installed_solvers()]


def compiled(problem: cp.Problem, solver: str, *, repeated: bool = False) -> Any:
    """Return a problem's standard form, with what maps its solution back."""
    try:
        with _quiet():
            return problem.get_problem_data(
                solver.upper(), enforce_dpp=repeated, ignore_dpp=not repeated, solver_opts={}
            )
    except cp.SolverError as error:
        raise InputError(f"{solver} cannot take this problem: {error}") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """cvxpy's advice is for those who call it themselves."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@dataclass(frozen=True)
class _Answer:
    x: Array
    s: Array
    z: Array
    status: str


@dataclass(frozen=True)
class Gateway:
    """One solver, with the tolerance and the clock of one solve."""

    solver: str
    tol: float | None
    clock: Clock

    @property
    def accuracy(self) -> float:
        """What the optimality conditions of an answer are held to."""
        return max(VERIFIED, 100 * (self.tol or 0.0))

    def solve(self, problem: cp.Problem, *, unit: float = 1.0, repeated: bool = False) -> None:
        """Leave a verified answer in the problem's variables, or raise `SolverError`.

        ``unit`` is the size of the variables, whose square is that of the objective.
        A ``repeated`` problem must be DPP, so that it is compiled only once.
        """
        self.clock.tick()
        with _quiet():
            if self.solver in TOLERANCE:
                self._solve_and_verify(problem, unit, repeated)
            else:
                self._solve_and_compare(problem, unit)

    def require_feasible(self, constraints: list[Any], what: str, unit: float = 1.0) -> None:
        """Raise `InfeasibleError` if the constraints alone, with no objective, have no solution."""
        try:
            self.solve(cp.Problem(cp.Minimize(0), constraints), unit=unit)
        except ClaimedInfeasible:
            raise InfeasibleError(f"{what} contradict each other; relax one of them") from None

    def _solve_and_verify(self, problem: cp.Problem, unit: float, repeated: bool) -> None:
        data, chain, inverse = compiled(problem, self.solver, repeated=repeated)
        program = ConeProgram.scaled(data, unit)
        for tol in [self.tol] if self.tol else TOLERANCE[self.solver]:
            if self.solver == "clarabel":
                answer = _clarabel(program, tol, self.clock)
            else:
                answer = _scs(program, tol, self.clock, chain.solver)
            error = program.error(answer.x, answer.s, answer.z)
            if error <= self.accuracy or "infeasible" in answer.status.lower():
                break
        if not error <= self.accuracy:
            self.clock.tick()
            infeasible = "infeasible" in answer.status.lower() and "Dual" not in answer.status
            raise (ClaimedInfeasible if infeasible else SolverError)(
                f"{self.solver} did not converge: its answer (status {answer.status!r}) misses the "
                f"optimality conditions by {error:.1e}; try another solver, or a looser tol"
            )
        x, z = answer.x * unit, answer.z * program.row_scale * unit
        problem.unpack(chain.invert(_as_solved(self.solver, x, z), inverse))

    def _solve_and_compare(self, problem: cp.Problem, unit: float) -> None:
        """Other solvers' duals differ in form, so their answers are held against Clarabel's."""
        replace(self, solver="clarabel").solve(problem, unit=unit)
        best = problem.value
        try:
            problem.solve(self.solver.upper(), warm_start=False, **_OPTIONS.get(self.solver, {}))
        except cp.SolverError as error:
            raise SolverError(f"{self.solver} failed on this problem: {error}") from None
        miss = np.inf
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            violations = [np.max(each.violation()) / unit for each in problem.constraints]
            miss = max([abs(problem.objective.value - best) / (unit**2 + abs(best)), *violations])
        if not miss <= 10 * self.accuracy:
            raise SolverError(
                f"{self.solver} did not converge: its answer (status {problem.status!r}) is off by "
                f"{miss:.1e}; try solver='clarabel', or a looser tol"
            )


def _clarabel(program: ConeProgram, tol: float, clock: Clock) -> _Answer:
    """Call Clarabel itself, since cvxpy offers no way to interrupt it."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    cones = dims_to_solver_cones(program.dims)
    upper = sparse.triu(program.P, format="csc")
    solver = clarabel.DefaultSolver(upper, program.c, program.A, program.b, cones, settings)
    with _deferred_interrupt() as interrupted:

        def stop(_: object) -> bool:
            clock.count()
            return interrupted.is_set() or clock.remaining < 0

        solver.set_termination_callback(stop)
        found = solver.solve()
    return _Answer(np.array(found.x), np.array(found.s), np.array(found.z), str(found.status))


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Hold Ctrl-C back until the block ends; raised in a callback, it would be swallowed."""
    pressed = threading.Event()
    ours = threading.current_thread() is threading.main_thread()
    if not (ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


def _scs(program: ConeProgram, tol: float, clock: Clock, interface: Any) -> _Answer:
    options: dict[str, float] = {"eps_abs": tol, "eps_rel": tol}
    if clock.remaining < np.inf:
        options["time_limit_secs"] = max(clock.remaining, 1e-3)
    data = {"P": program.P, "c": program.c, "A": program.A, "b": program.b, "dims": program.dims}
    if not len(program.b):  # SCS insists on a constraint
        data |= {"A": sparse.csc_array((1, len(program.c))), "b": np.ones(1)}
        data["dims"] = SimpleNamespace(**vars(program.dims) | {"nonneg": 1})
    found = interface.solve_via_data(data, False, False, options)
    if found["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt
    rows = len(program.b)
    return _Answer(found["x"], found["s"][:rows], found["y"][:rows], found["info"]["status"])


def _as_solved(solver: str, x: Array, z: Array) -> Any:
    """Dress a verified answer as the solver's own, for cvxpy to map back to its variables."""
    if solver == "clarabel":
        return SimpleNamespace(status="Solved", x=x, z=z, obj_val=0.0, solve_time=0, iterations=0)
    info = {"status_val": 1, "pobj": 0.0, "solve_time": 0, "setup_time": 0, "iter": 0}
    return {"x": x, "y": z, "info": info}
