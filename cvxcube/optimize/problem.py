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

_LOOSEST_TOL = 0.01
# On a problem of higher order cvxpy would fail as the direct route did, only much later.
_MOST_ORDER_TO_FALL_BACK = 200


@dataclass(frozen=True)
class Route:
    """The solver, tolerance and clock of one solve, and whether the solver was left to us."""

    solver: str
    tol: float | None
    clock: Clock
    automatic: bool = False

    @property
    def gateway(self) -> "Gateway":
        """The way to cvxpy.

        The direct route borrows Clarabel to test users' constraints. Unless a solver was named,
        the conic route borrows the direct one's method for small QPs.
        """
        from cvxcube.optimize.conic.gateway import Gateway
        from cvxcube.optimize.direct.polyhedra import least_on_polyhedron

        solver = "clarabel" if self.solver == "direct" else self.solver
        scout = least_on_polyhedron if self.automatic else None
        return Gateway(solver, self.tol, self.clock, scout)


class Problem(ABC, Generic[Result]):
    """An estimator, posed as an optimisation problem."""

    @abstractmethod
    def _refusals(self) -> dict[str, str | None]:
        """Name the solvers, best first, each with the reason why it does not apply, if any."""

    @abstractmethod
    def _solve(self, route: Route) -> Result:
        """Solve by one solver, or raise `SolverError` so that the next is tried."""

    @property
    @abstractmethod
    def _order(self) -> int:
        """The order of the largest dense matrices, roughly."""

    @abstractmethod
    def _forecast(self, solver: str) -> Forecast:
        """Guess what a solver would take, so that a long solve is announced or refused."""

    @property
    def _preparation(self) -> Forecast:
        """What the model has still to do before anything can be asked of it."""
        return Forecast()

    def solvers(self) -> list[str]:
        """Return the names of the solvers that apply.

        Returns
        -------
        list of str
            The names, best first. `solve` takes any of them.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([1.0, 3.0, 2.0, 4.0], [cc.Ordinal("dose")])
        >>> cc.PLS(layout, 1).solvers()
        ['direct', 'clarabel', 'scs']
        >>> cc.PLS(layout, 1, constraints=lambda m: [m >= 2]).solvers()
        ['clarabel', 'scs']
        """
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

        Returns
        -------
        result
            The estimator's own kind of result, such as a `Fit`. Its ``solver`` names the solver
            that gave it.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([1.0, 3.0, 2.0, 4.0], [cc.Ordinal("dose")])
        >>> line = cc.PLS(layout, float("inf"))
        >>> line.solve().solver
        'direct'
        >>> line.solve("clarabel").means.round(6)
        array([1.3, 2.1, 2.9, 3.7])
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
        """Check the options, and call ``solve`` with each solver in turn until one converges."""
        if tol is not None and checks.scalar(tol, "tol", positive=True) > _LOOSEST_TOL:
            raise InputError(f"tol must be at most {_LOOSEST_TOL}, not {tol:g}")
        if time_limit is not None:
            checks.scalar(time_limit, "time_limit", positive=True, finite=False)
        clock = Clock(time_limit)
        self._preparation.require_time(clock)
        automatic = str(solver).lower() == "auto"
        *earlier, last = [Route(name, tol, clock, automatic) for name in self.attempts(solver)]
        with clock, blas_threads(self._order):
            for route in earlier:
                try:
                    return solve(route)
                except SolverError:
                    if clock.expired:
                        raise
            return solve(last)

    def attempts(self, solver: str) -> list[str]:
        """Return the solvers to try in turn for a ``solver`` argument, or refuse it."""
        refusals = self._refusals()
        name = str(solver).lower()
        if name == "auto":
            return self._automatic_attempts(refusals)
        if name not in refusals:
            from cvxcube.optimize.conic.backends import installed

            if name not in installed():
                raise checks.unknown("solver", solver, dict.fromkeys([*refusals, *installed()]))
        refusal = refusals.get(name, refusals["clarabel"])  # any of cvxpy's applies where it does
        if refusal is not None:
            raise InputError(f"the solver {name!r} does not apply: {refusal}")
        return [name]

    def _automatic_attempts(self, refusals: dict[str, str | None]) -> list[str]:
        applicable = [name for name, refusal in refusals.items() if refusal is None]
        usable = [name for name in applicable if name in ("direct", *CONIC)]
        if not usable:
            raise InputError(f"no solver applies: {refusals['scs']}")
        if usable[0] == "direct" and self._order > _MOST_ORDER_TO_FALL_BACK:
            return ["direct"]
        return usable
