"""The adaptive hypercube estimator."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.errors import InputError, warn
from cvxcube.core.progress import Clock
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import ByEigenspace, On, as_penalties, coordinate
from cvxcube.design.formulas.basis_advice import review_basis
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.models.arguments import one_response
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.estimators.candidates import candidate_table
from cvxcube.estimators.demands import needs
from cvxcube.estimators.losses.fits import (
    loss_fit,
    refuse_variance,
    require_likelihood_criterion,
    with_loss_refusal,
)
from cvxcube.estimators.losses.penalised import Penalised
from cvxcube.estimators.losses.tuning import judged, tune
from cvxcube.estimators.membership import MEMBER, contains
from cvxcube.estimators.oracle import Oracle
from cvxcube.estimators.pieces import Best, Outcome
from cvxcube.estimators.proof import SECONDS, Proof, refusal
from cvxcube.estimators.set_problem import SetProblem
from cvxcube.estimators.shaped import held_to_shapes
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.criterion import Criterion
from cvxcube.objective.criteria.definitions import Definition, define
from cvxcube.objective.criteria.setting import Setting
from cvxcube.objective.sets.base import ClosedSet, as_set
from cvxcube.objective.sets.families import Penalty
from cvxcube.objective.sets.pieces import Finite, Piece, Region
from cvxcube.objective.sets.properties import listed, relaxed
from cvxcube.objective.sets.regions import Cube
from cvxcube.objective.smoothers.choose import choose
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.optimize.problem import Route
from cvxcube.optimize.search.membership import into_cube
from cvxcube.results.fit import Fit, Minimised

_MANY_OF_RANK_ONE = 10  # eigenspaces, from which on Cube() is said to fit noise


@dataclass(frozen=True, eq=False)
class Hypercube(SetProblem):
    """Minimise a criterion over a closed set of ``d`` (Beran, Hypercube estimators, §4).

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
        The data, with one response.
    over : ClosedSet, optional
        The values of ``d`` to choose among. The default is `Penalty`.
    sigma2 : float or Variance, optional
        The error variance. The default is ``model.variance()``, or the criterion's own estimate.
    criterion : {"risk", "gcv", "reml", "posterior"} or Criterion
        Estimated risk; generalised cross-validation; the restricted likelihood; that with a weak
        prior on each weight, which `Fit.bands` needs to be reliable; or one of your own.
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
    criterion: str | Criterion = "risk"
    cost: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        one_response(self.model, "Hypercube")
        object.__setattr__(self, "over", Penalty() if self.over is None else as_set(self.over))
        optional_variance(self.sigma2)
        refuse_variance(self.model, self.sigma2)
        require_likelihood_criterion(self.model, self._definition.name, self._kind.likelihood)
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

        Returns
        -------
        Fit

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
        >>> cc.Hypercube(layout).solve(prove=True).optimality
        'global'
        """
        fit = self.solve_unreviewed(solver, tol, time_limit, prove)
        statistics = fit.model.sampled.statistics
        if isinstance(statistics, FormulaStatistics):
            review_basis(statistics, fit.coef, fit.model.loss)
        return held_to_shapes(fit, solver, tol)

    def solve_unreviewed(
        self, solver: str, tol: Any = None, time_limit: Any = None, prove: bool = False
    ) -> Fit:
        """As `solve`, but a formula's basis is not reviewed, and its shapes are not held."""
        if not checks.flag(prove, "prove"):
            return super().solve(solver, tol=tol, time_limit=time_limit)
        if self.proof_refusal is not None:
            raise InputError(f"prove=True does not apply: {self.proof_refusal}")
        return self._run(self._prove, solver, tol, SECONDS if time_limit is None else time_limit)

    def at(self, d: Any, on: On = "d") -> Fit:
        """Return the fit at a given ``d``, which need not lie in the set.

        Parameters
        ----------
        d : array or dict
            A vector, a fit's ``d`` or ``shrinkage``, or ``{term: value}`` with 1 for a term that
            is left out.
        on : {"d", "shrinkage"}
            What the values are.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
        >>> round(cc.Hypercube(layout).at({"mother:litter": 0}).edf)
        7
        """
        return held_to_shapes(self._free_fit_at(self._point(d, on)))

    def _free_fit_at(self, point: CubePoint) -> Fit:
        title = "Hypercube fit at a given d"
        if self.model.loss is not None:
            route = Route(self.solvers()[0], None, Clock())
            tuned = judged(Penalised(self.model, point, route).settle(), self._on_working_model)
            return loss_fit(tuned.settled, "fixed", title, tuned.minimised)
        if self._kind.is_risk and self.cost is None:
            # A fit knows its own risk, and needs no variance until that is read.
            self.model.warn_of_gaps(point.shrinks_mean)
            estimate = Estimate.at(self.model.statistics, point)
            minimised = Minimised(self._definition.name, is_risk=True)
            given = self._setting.given
            return Fit(self.model, "fixed", "direct", title, estimate, given, _minimised=minimised)
        criterion = self.criterion_on(Finite(Region(point.space), point.penalties[None]))
        outcome = Outcome(Best(point, criterion), lower=None, proved=False)
        return self._fit(outcome, "fixed", "direct", title)

    def contains(self, d: Any, on: On = "d") -> bool:
        """Say whether a ``d`` is in the set, to within 1e-6.

        Parameters
        ----------
        d, on
            As for `at`.

        Returns
        -------
        bool

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
        >>> cc.Hypercube(layout, over=cc.Submodels()).contains({"mother": 0.5})
        False
        """
        outside, inside = into_cube(self.space_of(d), d, coordinate(on))
        return outside.amount <= MEMBER and contains(self.pieces, self._point(inside, on))

    def candidates(self) -> pd.DataFrame:
        """List every member of a finite set, best first.

        Returns
        -------
        DataFrame
            A row for each member, with its ``d``, its ``edf`` and the value of the criterion.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
        >>> table = cc.Hypercube(layout, over=cc.Submodels()).candidates()
        >>> len(table), round(float(table["edf"][0]))
        (16, 4)
        """
        self.model.require_squared_loss("a table of candidates", "use at(d).objective for each")
        pieces = list(filter(None, map(listed, self.pieces)))
        if len(pieces) < len(self.pieces):
            raise InputError(f"{self.over!r} is not finite; Submodels and Points are")
        with Clock() as clock:
            return candidate_table(pieces, self.criterion_on, Route("direct", None, clock))

    def oracle(self, truth: Any, sigma2: float | Variance | None = None) -> Fit:
        """Return the fit at the ``d`` of least true risk. The criterion and cost play no part.

        Parameters
        ----------
        truth : array
            The grid of true means, or the true coefficients.
        sigma2 : float or Variance, optional
            The true variance; by default, the one that the problem was given.

        Returns
        -------
        Fit
            Its ``risk`` is that true risk.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([1.0, 2.0, 6.0], ["group"])
        >>> round(cc.Hypercube(layout).oracle([2.0, 3.0, 4.0], sigma2=1.0).shrinkage["group"], 3)
        0.5
        """
        self.model.require_squared_loss("an oracle", "build the model without loss=")
        given = optional_variance(self.sigma2 if sigma2 is None else sigma2)
        if given is None:
            raise InputError("an oracle knows the true variance; pass sigma2")
        return Oracle(self.model, self.over, truth, self.model.usable_variance(given)).solve()

    def to_cvxpy(self) -> Any:
        """Pose the problem in cvxpy, if it is one convex problem.

        Returns
        -------
        cvxpy.Problem
            Its value is the objective. Its variable is ``var_dict["shrinkage"]``, in the order of
            ``d.vector``; for submodels it is ``var_dict["kept"]``, with an entry per term.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([1.0, 2.0, 6.0], ["group"])
        >>> round(float(cc.Hypercube(layout, sigma2=1.0).to_cvxpy().solve()), 3)
        0.905
        """
        from cvxcube.optimize.conic import balanced

        piece = self.pieces[0]
        if not self._kind.is_risk:
            cause = f"the criterion {self._definition.name!r} is not convex"
        elif not self.model.statistics.balanced:
            cause = "the design is not balanced"
        elif len(self.pieces) > 1:
            cause = "it is a choice among several pieces or difference orders"
        elif isinstance(piece, Region) and not piece.on_d:
            return balanced.shrinkage_problem(piece, self.criterion_on(piece))
        elif isinstance(piece, Finite) and piece.is_lattice and self.cost is None:
            return balanced.submodel_problem(piece, self.criterion_on(piece))
        else:
            cause = "the set is not convex in the shrinkage"
        raise InputError(f"this is not one convex problem, since {cause}; use solve()")

    # For the cross-check.

    @property
    def proof_refusal(self) -> str | None:
        """Why ``prove=True`` does not apply, or None if it does."""
        if self.model.loss is not None:
            return str(self.model.loss.refuse("a proof", "leave it out"))
        if not self._kind.is_risk:
            name = self._definition.name
            return f"only estimated risk has a bound, not {name!r}; use criterion='risk'"
        return refusal(self.pieces, self.model.statistics, costed=self.cost is not None)

    def space_of(self, d: Any) -> Eigenspaces:
        """Return the eigenspaces to which a user's ``d`` refers."""
        spaces = self.model.statistics.spaces
        if isinstance(d, ByEigenspace):
            spaces = tuple(space for space in spaces if space.orders == d.space.orders) or spaces
        if len(spaces) > 1:
            raise InputError("d depends on the difference order; use a layout with a single one")
        return spaces[0]

    def _point(self, d: Any, on: On) -> CubePoint:
        space = self.space_of(d)
        return CubePoint(space, as_penalties(space, d, coordinate(on)))

    # The criterion.

    @cached_property
    def _definition(self) -> Definition:
        return define(self.criterion)

    @property
    def _kind(self) -> type[Objective]:
        return self._definition.kind

    @cached_property
    def _setting(self) -> Setting:
        unpenalised = self._unpenalised() if self._kind.likelihood else None
        return Setting(self.model, optional_variance(self.sigma2), unpenalised)

    def _build_criterion(self, piece: Piece) -> Objective:
        smoother = choose(self.model.statistics, piece.space, needs(relaxed(piece), self._kind))
        criterion = self._definition.build(smoother, self._setting)
        if self.cost is not None:
            from cvxcube.optimize.conic.cost import StatedCost

            criterion.cost = StatedCost(self.cost, piece.space)
        return criterion

    # From a search to a fit.

    def _refusals(self) -> dict[str, str | None]:
        return with_loss_refusal(self.model, super()._refusals())

    def _solve(self, route: Route) -> Fit:
        if self.model.loss is None:
            return super()._solve(route)
        tuned = tune(self.model, self._on_working_model, route)
        return loss_fit(tuned.settled, "local", self._title, tuned.minimised)

    def _on_working_model(self, model: Model, variance: Variance) -> "Hypercube":
        return replace(self, model=model, sigma2=variance)

    @property
    def _title(self) -> str:
        return f"Hypercube fit over {self.over!r}"

    def _prove(self, route: Route) -> Fit:
        return self._solved(Proof(self.pieces, self.criterion_on, route).from_scratch(), route)

    def _best_fit(self, outcome: Outcome, solver: str) -> Fit:
        fit = self._fit(outcome, outcome.optimality, solver, self._title)
        space = fit.point.space
        of_rank_one = np.count_nonzero(space.rank == 1) if isinstance(self.over, Cube) else 0
        if of_rank_one >= _MANY_OF_RANK_ONE:
            warn(
                f"Cube() adapts to each of {of_rank_one:,} eigenspaces of rank one, so it fits "
                "noise and its estimated risk is far too low; use Penalty() or Polytone()"
            )
        if fit.point.by_term and not space.flat:
            self.model.warn_of_freedom(space, fit.edf)
        if outcome.optimality == "local":
            outcome.best.criterion.review(outcome.best.solution)
        return fit

    def _fit(self, outcome: Outcome, optimality: str, solver: str, title: str) -> Fit:
        best = outcome.best
        estimate = Estimate.of(best.solution, best.criterion.smoother)
        self.model.warn_of_gaps(best.point.shrinks_mean)
        setting = self._setting
        variance = setting.given or best.criterion.variance(best.solution) or setting.variance
        minimised = outcome.minimised()
        return Fit(self.model, optimality, solver, title, estimate, variance, _minimised=minimised)
