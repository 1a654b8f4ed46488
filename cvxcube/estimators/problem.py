"""What all problems share: choosing a solver, and finding the error variance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from cvxcube import checks
from cvxcube.errors import InputError, SolverError, warn
from cvxcube.models.layout import Layout
from cvxcube.models.linear import Model
from cvxcube.models.variance import Variance
from cvxcube.progress import Clock
from cvxcube.threads import blas_threads

if TYPE_CHECKING:
    from cvxcube.conic.gateway import Gateway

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
        from cvxcube.conic.gateway import Gateway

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
        if tol is not None and checks.scalar(tol, "tol", positive=True) > 1e-2:
            raise InputError(f"tol must be at most 0.01, not {tol:g}")
        if time_limit is not None:
            checks.scalar(time_limit, "time_limit", positive=True, finite=False)
        *first, last = self._attempts(solver)
        with Clock(time_limit) as clock, blas_threads(self._order):
            for name in first:
                try:
                    return self._solve(Route(name, tol, clock))
                except SolverError:
                    if clock.remaining < 0:
                        raise
            return self._solve(Route(last, tol, clock))

    def _attempts(self, solver: str) -> list[str]:
        refusals, name = self._refusals(), str(solver).lower()
        if name == "auto":
            usable = [n for n, why in refusals.items() if why is None and n in ("direct", *CONIC)]
            if not usable:
                raise InputError(f"no solver applies: {refusals['scs']}")
            # On a large problem cvxpy would fail as the direct route did, only much later.
            return usable[:1] if usable[0] == "direct" and self._order > 200 else usable
        if name not in refusals:
            from cvxcube.conic.backends import installed

            if name not in installed():
                raise checks.unknown("solver", solver, dict.fromkeys([*refusals, *installed()]))
        refusal = refusals.get(name, refusals["clarabel"])
        if refusal is not None:
            raise InputError(f"the solver {name!r} does not apply: {refusal}")
        return [name]


def given_variance(sigma2: Any) -> Variance | None:
    """Check a ``sigma2`` argument."""
    if isinstance(sigma2, Variance):
        if np.ndim(sigma2.value):
            raise InputError("sigma2 is the covariance of several responses; use AffinePLS")
        return sigma2
    if sigma2 is None:
        return None
    return Variance(checks.scalar(sigma2, "sigma2", positive=True), np.inf, "given")


def usable_variance(model: Model, given: Variance | None) -> Variance:
    """Return the variance that risks are estimated with."""
    variance = given or model.variance()
    if not variance.value > 0:
        raise InputError(
            f"the variance estimate ({variance.method}) is zero, so risks cannot be estimated; "
            "pass sigma2"
        )
    return variance


def warn_of_gaps(model: Model, mean_shrunk: bool) -> None:
    """Say where the values given to empty cells deserve doubt."""
    if not isinstance(model, Layout) or model.complete:
        return
    if model.groups > 1:
        warn(
            f"the observed cells fall into {model.groups} disconnected groups that share no level, "
            "so differences between the groups cannot be assigned to one factor"
        )
    if mean_shrunk:
        warn(
            "the grand mean is shrunk, which pulls the empty cells toward zero; "
            "use Penalty(), or intersect the set with Bounds({(): 1})"
        )
