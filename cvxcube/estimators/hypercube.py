"""The adaptive hypercube estimator."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks, limits
from cvxcube.core.errors import InputError, warn
from cvxcube.core.forecast import Forecast
from cvxcube.core.progress import Clock
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import ByEigenspace, On, as_penalties, coordinate
from cvxcube.design.models.arguments import one_response
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.estimators.candidates import candidate_table
from cvxcube.estimators.pieces import MEMBER, Best, Outcome, contains, evaluations, needs, search
from cvxcube.estimators.proof import SECONDS, Proof, refusal
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk
from cvxcube.objective.criteria.named import NAMED, rough_variance
from cvxcube.objective.criteria.reml import REML
from cvxcube.objective.criteria.true_risk import TrueRisk
from cvxcube.objective.sets.base import ClosedSet, as_set, no_member, nonempty_pieces
from cvxcube.objective.sets.families import Penalty
from cvxcube.objective.sets.pieces import Finite, Piece, Region
from cvxcube.objective.sets.properties import conditions_of, listed, most_shrunk, relaxed
from cvxcube.objective.sets.regions import Cube
from cvxcube.objective.smoothers.choose import choose, forecast, smoother_for
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.optimize.problem import CONIC, Problem, Route
from cvxcube.optimize.search.membership import into_cube
from cvxcube.results.fit import Fit, Minimised


@dataclass(frozen=True, eq=False)
class Hypercube(Problem[Fit]):
    """Minimise a criterion over a closed set of ``d`` (Beran, Hypercube estimators, §4).

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
    over : ClosedSet, optional
        The default is `Penalty`.
    sigma2 : float or Variance, optional
        The error variance. The default is ``model.variance()``, or the criterion's own estimate.
    criterion : {"risk", "gcv", "reml", "posterior"}
        Estimated risk; generalised cross-validation; the restricted likelihood; or that with a weak
        prior on each weight, which `Fit.bands` needs to be reliable.
    cost : callable, optional
        Takes the cvxpy shrinkage, indexed like ``fit.shrinkage``, and returns a convex expression
        that is added to the criterion.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> fit = cc.Hypercube(layout, over=cc.Cube()).solve()
    >>> round(fit.risk, 1), round(fit.d["mother"], 3)
    (16.1, 0.693)
    """

    model: Model
    _: KW_ONLY
    over: ClosedSet | None = None
    sigma2: float | Variance | None = None
    criterion: str = "risk"
    cost: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        one_response(self.model, "Hypercube")
        object.__setattr__(self, "over", Penalty() if self.over is None else as_set(self.over))
        optional_variance(self.sigma2)
        if not isinstance(self.criterion, str) or self.criterion not in NAMED:
            raise checks.unknown("criterion", self.criterion, NAMED)
        if self.cost is not None and not callable(self.cost):
            raise InputError("cost must be a function, as in lambda c: 0.1 * c.vector.sum()")

    def solve(
        self,
        solver: str = "auto",
        *,
        tol: float | None = None,
        time_limit: float | None = None,
        prove: bool = False,
    ) -> Fit:
        """Solve the problem, and prove the optimum if asked.

        Parameters
        ----------
        solver, tol, time_limit
            As in `PLS.solve`. The time limit of a proof is 60 seconds by default; it then
            returns the best fit found, with its `Fit.lower_bound`.
        prove : bool
            Branch and bound until the bound is within ``1e-6 * sigma2`` of the risk.
        """
        if not checks.flag(prove, "prove"):
            return super().solve(solver, tol=tol, time_limit=time_limit)
        if reason := self.proof_refusal:
            raise InputError(f"prove=True does not apply: {reason}")
        return self._run(self._prove, solver, tol, SECONDS if time_limit is None else time_limit)

    @property
    def proof_refusal(self) -> str | None:
        return refusal(
            self.pieces, self.criterion, self.model.statistics, costed=self.cost is not None
        )

    def at(self, d: Any, on: On = "d") -> Fit:
        """Return the fit at a given ``d``, or shrinkage, which need not lie in the set.

        It is a vector, a fit's ``d`` or ``shrinkage``, or ``{term: value}`` with 1 for a term left
        out.
        """
        point = self._point(d, on)
        title, given = "Hypercube fit at a given d", optional_variance(self.sigma2)
        if self.criterion == "risk" and self.cost is None:  # it needs no variance until it is read
            return Fit(
                self.model,
                "fixed",
                "direct",
                title,
                self._estimate(point),
                given,
                _minimised=Minimised("risk"),
            )
        criterion = self.criterion_on(Finite(Region(point.space), point.penalties[None]))
        return self._fit(Outcome(Best(point, criterion), None, False), "direct", title, fixed=True)

    def contains(self, d: Any, on: On = "d") -> bool:
        """Whether a ``d``, given as for `at`, is within 1e-6 of the set."""
        outside, d = into_cube(self.space_of(d), d, coordinate(on))
        return outside.amount <= MEMBER and contains(self.pieces, self._point(d, on))

    def space_of(self, d: Any) -> Eigenspaces:
        spaces = self.model.statistics.spaces
        if isinstance(d, ByEigenspace):
            spaces = tuple(space for space in spaces if space.orders == d.space.orders) or spaces
        if len(spaces) > 1:
            raise InputError("d depends on the difference order; use a layout with a single one")
        return spaces[0]

    def _point(self, d: Any, on: On) -> CubePoint:
        space = self.space_of(d)
        return CubePoint(space, as_penalties(space, d, coordinate(on)))

    def candidates(self) -> pd.DataFrame:
        """Return every member of a finite set, best first, with its ``edf`` and ``risk``."""
        pieces = list(filter(None, map(listed, self.pieces)))
        if len(pieces) < len(self.pieces):
            raise InputError(f"{self.over!r} is not finite; Submodels and Points are")
        with Clock() as clock:
            return candidate_table(pieces, self.criterion_on, Route("direct", None, clock))

    def oracle(self, truth: Any, sigma2: float | Variance | None = None) -> Fit:
        """Return the fit at the ``d`` of least true risk; its ``risk`` is that true risk.

        ``truth`` is the grid of true means, or the true coefficients, and ``sigma2`` the true
        variance, by default the problem's. A cost plays no part.
        """
        given = optional_variance(self.sigma2 if sigma2 is None else sigma2)
        if given is None:
            raise InputError("an oracle knows the true variance; pass sigma2")
        return _Oracle(self.model, truth=truth, over=self.over, sigma2=given).solve()

    def to_cvxpy(self) -> Any:
        """Return a convex problem as a `cvxpy.Problem`, whose value is the objective.

        Its variable is ``var_dict["shrinkage"]``, in the order of ``d.vector``; for submodels it
        is ``var_dict["kept"]``, with an entry per term.
        """
        from cvxcube.optimize.conic import balanced

        piece, cause = self.pieces[0], "the set is not convex in the shrinkage"
        if self.criterion != "risk":
            cause = f"the criterion {self.criterion!r} is not convex"
        elif not self.model.statistics.balanced:
            cause = "the design is not balanced"
        elif len(self.pieces) > 1:
            cause = "it is a choice among several pieces or difference orders"
        elif isinstance(piece, Region) and not piece.on_d:
            return balanced.shrinkage_problem(piece, self.criterion_on(piece))
        elif isinstance(piece, Finite) and piece.is_lattice and self.cost is None:
            return balanced.submodel_problem(piece, self.criterion_on(piece))
        raise InputError(f"this is not one convex problem, since {cause}; use solve()")

    @cached_property
    def pieces(self) -> list[Piece]:
        return nonempty_pieces(as_set(self.over), self.model.statistics.spaces)

    @cached_property
    def _variance(self) -> Variance:
        return self.model.usable_variance(optional_variance(self.sigma2))

    @property
    def _order(self) -> int:
        return self.model.statistics.effort.dense_order

    @cached_property
    def _criteria(self) -> dict[Piece, Criterion]:
        return {}

    def criterion_on(self, piece: Piece) -> Criterion:
        """Return the criterion, on the smoother that suits a piece. The last one is kept."""
        if piece not in self._criteria:
            self._criteria.clear()
            self._criteria[piece] = self._criterion_on(piece)
        return self._criteria[piece]

    def _criterion_on(self, piece: Piece) -> Criterion:
        kind, model, given = NAMED[self.criterion], self.model, self.sigma2 is not None
        sigma2 = (
            float(self._variance)
            if given or kind is EstimatedRisk
            else rough_variance(model.statistics)
        )
        smoother = choose(model.statistics, piece.space, needs(relaxed(piece), kind))
        criterion: Criterion
        if issubclass(kind, REML):
            criterion = kind(smoother, sigma2, self.fixed_rank, known=given)
        else:
            criterion = kind(smoother, sigma2)
        if self.cost is not None:
            from cvxcube.optimize.conic.cost import StatedCost

            criterion.cost = StatedCost(self.cost, piece.space)
        return criterion

    @cached_property
    def fixed_rank(self) -> int:
        """The rank of the part of the design that no member of the set penalises."""
        ranks = []
        for point in map(most_shrunk, map(relaxed, self.pieces)):
            alone = point.space.has_mean and not point.by_term and point.penalties[1:].all()
            trace = (
                point.shrinkage[0]
                if alone
                else smoother_for(self.model.statistics, point).at(point).trace
            )
            ranks.append(round(trace))
        return min(ranks)

    def _refusals(self) -> dict[str, str | None]:
        refusals: dict[str, str | None] = dict.fromkeys(["direct", *CONIC])
        if any(conditions_of(piece) for piece in self.pieces):
            refusals["direct"] = "cvxpy constraints need solver='clarabel' or 'scs'"
        separable = (
            self.model.statistics.balanced and self.criterion == "risk" and self.cost is None
        )
        for piece in map(relaxed, self.pieces):
            if self.cost is not None and isinstance(piece, Region):
                refusals["direct"] = "a cost over a convex set needs solver='clarabel' or 'scs'"
            fitted = isinstance(piece, Finite) and not (piece.is_lattice and separable)
            size = self.model.design.size
            if fitted and size > limits.CONIC_ORDER:
                too_large = (
                    f"each candidate would be a dense QP in {size:,} coefficients, over "
                    f"the limit of {limits.CONIC_ORDER:,}; use solver='direct', without Convex"
                )
                refusals |= dict.fromkeys(CONIC, too_large)
        return refusals

    @property
    def _preparation(self) -> Forecast:
        return self.model.statistics.effort.preparation

    def _forecast(self, solver: str) -> Forecast:
        """All pieces are taken to be like the first."""
        piece = self.pieces[0]
        criterion = self.criterion_on(piece)
        found = forecast(criterion.smoother, len(self.pieces) * evaluations(piece, criterion))
        if listed(piece):
            return found._replace(instead="Penalty() would be quicker, or fewer submodels")
        return found

    def _solve(self, route: Route) -> Fit:
        return self._solved(search(self.pieces, self.criterion_on, route), route)

    def _prove(self, route: Route) -> Fit:
        return self._solved(Proof(self.pieces, self.criterion_on, route).from_scratch(), route)

    def _solved(self, outcome: Outcome | None, route: Route) -> Fit:
        if outcome is None:
            raise no_member(as_set(self.over), self.pieces)
        fit = self._fit(outcome, route.solver, f"Hypercube fit over {self.over!r}")
        self._warn(fit)
        return fit

    def _warn(self, fit: Fit) -> None:
        if isinstance(self.over, Cube):
            _warn_of_rank_one(fit.point.space)
        if fit.point.by_term and not fit.point.space.flat:
            self.model.warn_of_freedom(fit.point.space, fit.edf)

    def _fit(self, outcome: Outcome, solver: str, title: str, *, fixed: bool = False) -> Fit:
        best, criterion = outcome.best, outcome.best.criterion
        estimate = Estimate.of(best.solution, criterion.smoother)
        self.model.warn_of_gaps(best.point.shrinks_mean)
        variance = (
            optional_variance(self.sigma2) or criterion.variance(best.solution) or self._variance
        )
        optimality = "fixed" if fixed else outcome.optimality
        return Fit(
            self.model,
            optimality,
            solver,
            title,
            estimate,
            variance,
            _minimised=outcome.minimised(self.criterion),
        )

    def _estimate(self, point: CubePoint) -> Estimate:
        self.model.warn_of_gaps(point.shrinks_mean)
        return Estimate.at(self.model.statistics, point)


@dataclass(frozen=True, eq=False)
class _Oracle(Hypercube):
    """The same search, on the true risk."""

    _: KW_ONLY
    truth: Any

    def _criterion_on(self, piece: Piece) -> Criterion:
        return TrueRisk(self.model.statistics, piece.space, self.truth, float(self._variance))

    def _fit(self, outcome: Outcome, solver: str, title: str, *, fixed: bool = False) -> Fit:
        title, least = f"Oracle fit over {self.over!r}", outcome.minimised("true risk")
        estimate = self._estimate(outcome.best.point)
        return Fit(
            self.model,
            outcome.optimality,
            solver,
            title,
            estimate,
            self._variance,
            least.value,
            _minimised=least,
        )

    def _warn(self, fit: Fit) -> None:
        """What is said of a fit that adapts to the data does not hold of an oracle."""


def _warn_of_rank_one(space: Eigenspaces) -> None:
    count = np.count_nonzero(space.rank == 1)
    if count >= 10:
        warn(
            f"Cube() adapts to each of {count:,} eigenspaces of rank one, so it fits noise and its "
            "estimated risk is far too low; use Penalty() or Polytone()"
        )
