"""The calls of the solvers themselves. Nothing that they return is trusted yet."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scs
from scipy import sparse

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, SolverError
from cvxcube.core.progress import Clock
from cvxcube.core.threads import quiet_scs
from cvxcube.optimize.conic.cone_program import ConeProgram

_MOMENT = 1e-3  # seconds; a limit of zero would mean none
# What other solvers call their tolerances, and their time limit in seconds.
OPTIONS: dict[str, tuple[tuple[str, ...], str | None]] = {
    "osqp": (("eps_abs", "eps_rel"), "time_limit"),
    "highs": (("primal_feasibility_tolerance", "dual_feasibility_tolerance"), "time_limit"),
    "ecos": (("abstol", "reltol", "feastol"), None),
    "cvxopt": (("abstol", "reltol", "feastol"), None),
    "piqp": (("eps_abs", "eps_rel"), None),
    "proxqp": (("eps_abs", "eps_rel"), None),
    "gurobi": (("BarConvTol", "BarQCPConvTol"), "TimeLimit"),
}


@dataclass(frozen=True)
class Answer:
    x: Array
    z: Array
    status: str

    @property
    def infeasible(self) -> bool:
        """Whether ``z`` is offered as proof that no point is feasible."""
        return "infeasible" in self.status.lower() and "Dual" not in self.status

    @property
    def exhausted(self) -> bool:
        """Whether SCS ran out of iterations, which is slow and seldom mended by rescaling."""
        return "max_iters" in self.status


def installed() -> list[str]:
    """Name the solvers that cvxpy can reach."""
    return [name.lower() for name in cp.installed_solvers()]


def call(solver: str, program: ConeProgram, tol: float, clock: Clock, attempt: int = 0) -> Answer:
    """Solve by Clarabel or SCS, which take their second-order cones unrotated."""
    back = program.cones.rotation(0.5) if program.cones.q else None
    if back is not None:
        program = replace(program, A=back @ program.A, b=back @ program.b)
    if solver == "clarabel":
        answer = _clarabel(program, tol, clock, attempt)
    else:
        answer = _scs(program, tol, clock)
    return answer if back is None else replace(answer, z=back.T @ answer.z)


def _clarabel(program: ConeProgram, tol: float, clock: Clock, attempt: int) -> Answer:
    """Call Clarabel itself, since cvxpy offers no way to interrupt it."""
    settings, sizes = clarabel.DefaultSettings(), program.cones
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    if attempt:  # long steps stall near the edge of a semidefinite cone
        settings.max_step_fraction = max(0.9 - 0.1 * attempt, 0.6)
        settings.equilibrate_enable = attempt % 3 == 2
    cones = [
        clarabel.ZeroConeT(sizes.z),
        clarabel.NonnegativeConeT(sizes.l),
        *map(clarabel.SecondOrderConeT, sizes.q),
        *map(clarabel.PSDTriangleConeT, sizes.s),
        *[clarabel.ExponentialConeT()] * sizes.ep,
        *map(clarabel.PowerConeT, sizes.p),
    ]
    order = np.arange(len(program.b))
    for rows, i, j in sizes.triangles():  # Clarabel lists a triangle by columns, and SCS by rows
        order[rows] = rows[np.lexsort((i, j))]
    A = (program.A[order] if sizes.s else program.A).tocsc()
    solver = clarabel.DefaultSolver(
        _upper(program), program.c, A, program.b[order], cones, settings
    )
    with _deferred_interrupt() as interrupted:

        def stop(_: object) -> bool:
            clock.count()
            return interrupted.is_set() or clock.remaining < 0

        solver.set_termination_callback(stop)
        found = solver.solve()
    return Answer(np.array(found.x), np.array(found.z)[np.argsort(order)], str(found.status))


def _upper(program: ConeProgram) -> Any:
    return sparse.triu(program.P, format="csc")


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


def _scs(program: ConeProgram, tol: float, clock: Clock) -> Answer:
    options: dict[str, Any] = {
        "eps_abs": tol,
        "eps_rel": tol,
        "max_iters": 10_000,
        "verbose": False,
    }
    if clock.remaining < np.inf:
        options["time_limit_secs"] = max(clock.remaining, _MOMENT)
    data = {"P": _upper(program), "c": program.c, "A": program.A.tocsc(), "b": program.b}
    cones, rows = asdict(program.cones), len(program.b)
    if not rows:  # SCS insists on a constraint
        data |= {"A": sparse.csc_array((1, len(program.c))), "b": np.ones(1)}
        cones["l"] = 1
    with quiet_scs():
        found = scs.solve(data, cones, **options)
    if found["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    return Answer(found["x"], found["y"][:rows], found["info"]["status"])


def through_cvxpy(solver: str, program: ConeProgram, tol: float, clock: Clock) -> Array:
    """Return the point that any other solver finds. Its multipliers differ in form."""
    x, cones = cp.Variable(len(program.c)), program.cones
    back = cones.rotation(0.5)
    s = back @ program.b - (back @ program.A) @ x
    constraints = [s[: cones.z] == 0, s[cones.z : cones.linear] >= 0]
    for first, size in zip(cones.starts[cones.numbers[0]], cones.q, strict=True):
        constraints.append(cp.SOC(s[first], s[first + 1 : first + size]))
    for rows, i, j in cones.triangles():
        matrix = cp.Variable((j[-1] + 1,) * 2, PSD=True)
        constraints.append(cp.multiply(np.where(i == j, 1.0, 2**0.5), matrix[i, j]) == s[rows])
    at, powers = cones.exponentials, cones.starts[cones.numbers[3]]
    if cones.ep:
        constraints.append(cp.ExpCone(s[at], s[at + 1], s[at + 2]))
    if cones.p:
        constraints.append(cp.PowCone3D(s[powers], s[powers + 1], s[powers + 2], np.array(cones.p)))
    objective = program.c @ x + (cp.quad_form(x, program.P, True) / 2 if program.P.nnz else 0)
    problem = cp.Problem(cp.Minimize(objective), [each for each in constraints if each.size])
    tolerances, time_limit = OPTIONS.get(solver, ((), None))
    options: dict[str, Any] = dict.fromkeys(tolerances, tol)
    if time_limit and clock.remaining < np.inf:
        options[time_limit] = max(clock.remaining, _MOMENT)
    try:
        problem.get_problem_data(solver.upper())
    except cp.SolverError as error:
        raise InputError(f"{solver} cannot take this problem: {error}") from None
    try:
        problem.solve(solver.upper(), warm_start=False, **options)
    except cp.SolverError as error:
        clock.tick()
        raise SolverError(f"{solver} failed on this problem: {error}") from None
    return np.full(x.size, np.nan) if x.value is None else np.asarray(x.value)
