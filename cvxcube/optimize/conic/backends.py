"""The calls of the solvers themselves. Nothing that they return is trusted yet."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scs
from scipy import sparse

from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import CvxcubeError, InputError, SolverError
from cvxcube.core.progress import Clock
from cvxcube.core.threads import quiet_scs
from cvxcube.optimize.conic.cone_program import ConeProgram
from cvxcube.optimize.conic.cones import Cones
from cvxcube.optimize.conic.internals import failing_as

_LEAST_SECONDS = 1e-3  # a time limit of zero would mean none
_SCS_ITERATIONS = 10_000


class _OptionNames(NamedTuple):
    """What a solver calls its tolerances, and its time limit in seconds."""

    tolerances: tuple[str, ...] = ()
    time_limit: str | None = None


_OPTION_NAMES = {
    "osqp": _OptionNames(("eps_abs", "eps_rel"), "time_limit"),
    "highs": _OptionNames(
        ("primal_feasibility_tolerance", "dual_feasibility_tolerance"), "time_limit"
    ),
    "ecos": _OptionNames(("abstol", "reltol", "feastol")),
    "cvxopt": _OptionNames(("abstol", "reltol", "feastol")),
    "piqp": _OptionNames(("eps_abs", "eps_rel")),
    "proxqp": _OptionNames(("eps_abs", "eps_rel")),
    "gurobi": _OptionNames(("BarConvTol", "BarQCPConvTol"), "TimeLimit"),
}


@dataclass(frozen=True)
class Answer:
    """A solver's point ``x``, its multipliers ``z``, and what it says of them."""

    x: Array
    z: Array
    status: str

    @property
    def infeasible(self) -> bool:
        """Whether ``z`` is offered as proof that no point is feasible."""
        said = "infeasible" in self.status.lower() and "Dual" not in self.status
        return said and not self.crashed

    @property
    def has_point(self) -> bool:
        return not self.infeasible and bool(np.isfinite(self.x).all() and np.isfinite(self.z).all())

    @property
    def crashed(self) -> bool:
        return self.status.startswith("crashed")

    @property
    def exhausted(self) -> bool:
        """Whether SCS ran out of iterations, which is slow and seldom mended by rescaling."""
        return "max_iters" in self.status


def installed() -> list[str]:
    """Name the solvers that cvxpy can reach."""
    return [name.lower() for name in cp.installed_solvers()]


def call(solver: str, program: ConeProgram, tol: float, clock: Clock, attempt: int = 0) -> Answer:
    """Solve by Clarabel or SCS. A crash is an answer without a point, so it can be tried again."""
    back = None
    if program.cones.second_order:  # the solvers take these unrotated
        back = program.cones.inverse_rotation()
        program = replace(program, A=back @ program.A, b=back @ program.b)
    try:
        with failing_as(SolverError, "crashed: {}"):
            if solver == "clarabel":
                answer = _clarabel(program, tol, clock, attempt)
            else:
                answer = _scs(program, tol, clock)
    except SolverError as crash:
        return Answer(np.full(len(program.c), np.nan), np.full(len(program.b), np.nan), str(crash))
    return answer if back is None else replace(answer, z=back.T @ answer.z)


def _clarabel(program: ConeProgram, tol: float, clock: Clock, attempt: int) -> Answer:
    """Call Clarabel itself, since cvxpy offers no way to interrupt it."""
    order = _clarabel_row_order(program.cones)
    A = program.A[order] if program.cones.semidefinite else program.A
    solver = clarabel.DefaultSolver(
        program.P.tocsc(),  # it reads the upper triangle
        program.c,
        A.tocsc(),
        program.b[order],
        _clarabel_cones(program.cones),
        _clarabel_settings(tol, attempt),
    )
    with _deferred_interrupt() as interrupted:

        def should_stop(_: object) -> bool:
            clock.count()
            return interrupted.is_set() or clock.remaining < 0

        solver.set_termination_callback(should_stop)
        found = solver.solve()
    z = np.empty(len(order))
    z[order] = found.z
    return Answer(np.array(found.x), z, str(found.status))


def _clarabel_settings(tol: float, attempt: int) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = tol
    settings.tol_gap_rel = tol
    settings.tol_feas = tol
    if attempt:
        # Long steps stall near the edge of a semidefinite cone, so each attempt takes shorter ones.
        settings.max_step_fraction = max(0.9 - 0.1 * attempt, 0.6)
        # Clarabel's own scaling can undo ours, so only every third attempt has it.
        settings.equilibrate_enable = attempt % 3 == 2
    return settings


def _clarabel_cones(cones: Cones) -> list[Any]:
    return [
        clarabel.ZeroConeT(cones.zero),
        clarabel.NonnegativeConeT(cones.nonnegative),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite),
        *[clarabel.ExponentialConeT() for _ in range(cones.exponential)],
        *map(clarabel.PowerConeT, cones.power),
    ]


def _clarabel_row_order(cones: Cones) -> Ints:
    """Clarabel lists a triangle by columns, and SCS by rows."""
    order = np.arange(len(cones.of_row))
    for cone in cones.triangles:
        order[cone.rows] = cone.rows[np.lexsort((cone.i, cone.j))]
    return order


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Hold Ctrl-C back until the block ends; raised in a callback, it would be swallowed."""
    pressed = threading.Event()
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not (on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


def _scs(program: ConeProgram, tol: float, clock: Clock) -> Answer:
    options: dict[str, Any] = {
        "eps_abs": tol,
        "eps_rel": tol,
        "max_iters": _SCS_ITERATIONS,
        "verbose": False,
    }
    if clock.remaining < np.inf:
        options["time_limit_secs"] = max(clock.remaining, _LEAST_SECONDS)
    data = {
        "P": sparse.triu(program.P, format="csc"),
        "c": program.c,
        "A": program.A.tocsc(),
        "b": program.b,
    }
    cones = program.cones
    if not len(program.b):  # SCS insists on a constraint, so it gets 0 <= 1
        data |= {"A": sparse.csc_array((1, len(program.c))), "b": np.ones(1)}
        cones = Cones(nonnegative=1)
    sizes = {
        "z": cones.zero,
        "l": cones.nonnegative,
        "q": cones.second_order,
        "s": cones.semidefinite,
        "ep": cones.exponential,
        "p": cones.power,
    }
    with quiet_scs():
        found = scs.solve(data, sizes, **options)
    if found["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    return Answer(found["x"], found["y"][: len(program.b)], found["info"]["status"])


def through_cvxpy(solver: str, program: ConeProgram, tol: float, clock: Clock) -> Array:
    """Return the point that any other solver finds. Its multipliers differ in form."""
    x = cp.Variable(len(program.c))
    problem = _as_cvxpy(program, x)
    names = _OPTION_NAMES.get(solver, _OptionNames())
    options: dict[str, Any] = dict.fromkeys(names.tolerances, tol)
    if names.time_limit and clock.remaining < np.inf:
        options[names.time_limit] = max(clock.remaining, _LEAST_SECONDS)
    with failing_as(InputError, f"{solver} cannot take this problem: {{}}"):
        problem.get_problem_data(solver.upper())
    try:
        with failing_as(SolverError, f"{solver} failed on this problem: {{}}"):
            problem.solve(solver.upper(), warm_start=False, **options)
    except CvxcubeError:
        clock.tick()  # if the time limit is the cause, this says so
        raise
    return np.full(x.size, np.nan) if x.value is None else np.asarray(x.value)


def _as_cvxpy(program: ConeProgram, x: cp.Variable) -> cp.Problem:
    cones = program.cones
    back = cones.inverse_rotation()
    slack = back @ program.b - (back @ program.A) @ x
    constraints = [slack[: cones.zero] == 0, slack[cones.inequalities] >= 0]
    for number in cones.numbers.second_order:
        first = cones.starts[number]
        constraints.append(cp.SOC(slack[first], slack[first + 1 : first + cones.lengths[number]]))
    for cone in cones.triangles:
        matrix = cp.Variable((cone.order, cone.order), PSD=True)
        weights = np.where(cone.on_diagonal, 1.0, 2**0.5)
        constraints.append(cp.multiply(weights, matrix[cone.i, cone.j]) == slack[cone.rows])
    if cones.exponential:
        rows = cones.exponentials
        constraints.append(cp.ExpCone(slack[rows.x], slack[rows.y], slack[rows.z]))
    if cones.power:
        p = cones.starts[cones.numbers.power]
        alpha = np.array(cones.power)
        constraints.append(cp.PowCone3D(slack[p], slack[p + 1], slack[p + 2], alpha))
    objective = program.c @ x
    if program.P.nnz:
        objective += cp.quad_form(x, program.P, assume_PSD=True) / 2
    return cp.Problem(cp.Minimize(objective), [each for each in constraints if each.size])
