"""What all problems share: choosing a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from cvxcube.core import checks
from cvxcube.core.errors import InputError, SolverError
from cvxcube.core.forecast import Forecast
from cvxcube.core.progress import Clock
from cvxcube.core.threads import blas_threads

if TYPE_CHECKING:  # cvxpy is loaded only for the route that uses it
    from cvxcube.optimize.conic.gateway import Gateway

Result = TypeVar("Result")
CONIC = ("clarabel", "scs")


@dataclass(frozen=True)
class Route:
    """The solver, tolerance and clock of one solve."""

    solver: str
    tol: float | None
    clock: Clock

    @property
    def gateway(self) -> "Gateway":
        """The way to cvxpy; the direct route borrows Clarabel to test users' constraints."""
        from cvxcube.optimize.conic.gateway import Gateway

        return Gateway("clarabel" if self.solver == "direct" else self.solver, self.tol, self.clock)


class Problem(ABC, Generic[Result]):
    """An estimator, posed as an optimisation problem."""

    @abstractmethod
    def _refusals(self) -> dict[str, str | None]:
        """Name the solvers, best first, each with the reason why it does not apply, if any."""

    @abstractmethod
    def _solve(self, route: Route) -> Result: ...

    @property
    @abstractmethod
    def _order(self) -> int:
        """The order of the largest dense matrices, roughly."""

    @abstractmethod
    def _forecast(self, solver: str) -> Forecast: ...

    @property
    def _preparation(self) -> Forecast:
        """What the model has still to do before anything can be asked of it."""
        return Forecast()

    def solvers(self) -> list[str]:
        """Return the names of the solvers that apply, best first."""
        return [name for name, refusal in self._refusals().items() if refusal is None]

    def solve(
        self, solver: str = "auto", *, tol: float | None = None, time_limit: float | None = None
    ) -> Result:
        """Solve the problem.

        Parameters
        ----------
        solver : str
            One of `solvers`, or another solver that cvxpy has installed. ``"auto"`` tries
            ``"direct"``, ``"clarabel"`` and ``"scs"``, best first, until one converges.
        tol : float, optional
            The relative tolerance of an iterative method.
        time_limit : float, optional
            Seconds, after which `SolverError` is raised.
        """

        def announced(route: Route) -> Result:
            forecast = self._forecast(route.solver)
            forecast.require_time(route.clock)
            forecast.announce()
            return self._solve(route)

        return self._run(announced, solver, tol, time_limit)

    def _run(
        self,
        solve: Callable[[Route], Result],
        solver: str,
        tol: float | None,
        time_limit: float | None,
    ) -> Result:
        if tol is not None and checks.scalar(tol, "tol", positive=True) > 1e-2:
            raise InputError(f"tol must be at most 0.01, not {tol:g}")
        if time_limit is not None:
            checks.scalar(time_limit, "time_limit", positive=True, finite=False)
        clock = Clock(time_limit)
        self._preparation.require_time(clock)
        *first, last = self.attempts(solver)
        with clock, blas_threads(self._order):
            for name in first:
                try:
                    return solve(Route(name, tol, clock))
                except SolverError:
                    if clock.expired:
                        raise
            return solve(Route(last, tol, clock))

    def attempts(self, solver: str) -> list[str]:
        refusals, name = self._refusals(), str(solver).lower()
        if name == "auto":
            usable = [n for n, why in refusals.items() if why is None and n in ("direct", *CONIC)]
            if not usable:
                raise InputError(f"no solver applies: {refusals['scs']}")
            # On a large problem cvxpy would fail as the direct route did, only much later.
            return usable[:1] if usable[0] == "direct" and self._order > 200 else usable
        if name not in refusals:
            from cvxcube.optimize.conic.backends import installed

            if name not in installed():
                raise checks.unknown("solver", solver, dict.fromkeys([*refusals, *installed()]))
        refusal = refusals.get(name, refusals["clarabel"])
        if refusal is not None:
            raise InputError(f"the solver {name!r} does not apply: {refusal}")
        return [name]
