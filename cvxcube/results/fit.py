"""The result of fitting one response."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import limits
from cvxcube.core.arrays import frozen
from cvxcube.core.errors import InputError, silenced, warn
from cvxcube.design.base.rows import DesignRows
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import ByEigenspace, ByTerm, Shrinkage
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.variance.variance import Variance, as_variance
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk, total_risk
from cvxcube.objective.criteria.true_risk import TrueRisk
from cvxcube.objective.smoothers.choose import smoother_for
from cvxcube.objective.smoothers.estimate import condition_number
from cvxcube.results.conclusions import bands
from cvxcube.results.conclusions.satterthwaite import Satterthwaite
from cvxcube.results.conclusions.uncertainty import Posterior, Uncertainty
from cvxcube.results.report.fits import risk_notes, variance_note
from cvxcube.results.report.pictured import NO_PATH, Band, Pictured
from cvxcube.results.reported import Reported

_MOST_BAND_ENTRIES = limits.DENSE_ENTRIES // 4  # rows times coefficients, in a picture


class Minimised(NamedTuple):
    """The criterion by which ``d`` was chosen, and its value; None stands for the fit's risk."""

    name: str
    value: float | None = None
    lower_bound: float | None = None
    boxes: int = 0  # that a proof went through
    cost: float | None = None  # the part of the value that is a user's cost
    interrupted: bool = False  # the time limit ended the search
    is_risk: bool = False  # the criterion is the risk that the fit reports
    calibrated: bool = False  # intervals at the d that it chose cover at about their level


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reported):
    """A fit of one response. An attribute that this fit cannot have raises `InputError`.

    Attributes
    ----------
    optimality : {"global", "local", "fixed"}
        What is proved of the optimum; ``"fixed"`` for a ``d`` that was given.
    solver : str

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_array([1.0, 2.0, 6.0], ["group"])
    >>> fit = cc.Hypercube(layout, sigma2=1.0).solve()
    >>> fit.means.round(3), round(fit.shrinkage["group"], 3), fit.optimality
    (array([1.286, 2.143, 5.571]), 0.857, 'global')
    """

    _given: Variance | None = None
    _true_risk: float | None = None  # an oracle's
    _linear: bool = True  # constraints on the coefficients make a fit nonlinear in the data
    _minimised: Minimised | None = None

    @property
    def criterion(self) -> str:
        """The name of what `Hypercube` minimised."""
        if self._minimised is None:
            raise InputError("only a fit by Hypercube has a criterion and an objective")
        return self._minimised.name

    @property
    def objective(self) -> float:
        """The value of `criterion`, with any cost."""
        value = self._minimised.value if self.criterion and self._minimised else None
        return self.risk if value is None else value

    @property
    def lower_bound(self) -> float | None:
        """What `objective` is proved to be at least, anywhere in the set; None without a proof."""
        return None if self._minimised is None else self._minimised.lower_bound

    @property
    def boxes(self) -> int:
        return 0 if self._minimised is None else self._minimised.boxes

    @property
    def interrupted(self) -> bool:
        return self._minimised is not None and self._minimised.interrupted

    @cached_property
    def variance(self) -> Variance:
        """The error variance behind `risk`, with its degrees of freedom and its method."""
        return self.model.usable_variance(self._given)

    @property
    def sigma2(self) -> float:
        """The value of `variance`."""
        return float(self.variance)

    @property
    def risk(self) -> float:
        """The estimated risk per observed cell; least squares scores `sigma2`.

        It can be negative, and smaller is better. An oracle's is its true risk.
        """
        if self._true_risk is not None:
            return self._true_risk
        rank = self.model.rank
        return float(total_risk(self.record.rss, self.edf, rank, self.sigma2)) / rank

    @cached_property
    def nonnegative_risk(self) -> float:
        """`risk`, with its estimate of squared bias raised to zero where it is negative."""
        return max(self.risk, self.sigma2 * self._noise_kept / self.model.rank)

    @property
    def _noise_kept(self) -> float:
        """``tr(S^2)``: the variance of the fit, in units of the errors'."""
        if not self._linear:
            raise InputError("a constrained fit is not linear, so its variance has no formula")
        return smoother_for(self.model.statistics, self.point).squared_trace(self.point)

    @property
    def point(self) -> CubePoint:
        if self.record.point is None:
            raise InputError("this submodel is not made of whole terms, so it has no d")
        return self.record.point

    @cached_property
    def d(self) -> ByEigenspace:
        """The point of the hypercube, by term: ``d["a"]``, ``d["a", "b"]``, ``d[()]``."""
        return ByEigenspace(self.point.space, frozen(self.point.d))

    @cached_property
    def shrinkage(self) -> ByEigenspace:
        """The factor that would multiply each component in a balanced design; indexed like `d`."""
        point = self.point
        return Shrinkage(point.space, frozen(point.shrinkage), point.penalties)

    @cached_property
    def penalty(self) -> ByTerm:
        """The weight ``nu`` of each term, or of each block, for which `PLS` gives this fit."""
        weights = self.point.named_weights
        if np.isnan(weights).any():
            raise InputError("this d does not follow from one penalty weight per term; read d")
        return ByTerm(self.point.groups.names, weights.tolist())

    @property
    def orders(self) -> dict[str, int]:
        """The difference order of each ordinal factor."""
        return {} if self.record.point is None else self.point.space.orders

    @property
    def parameters(self) -> Any:
        """Where on a `Curve` the optimum lies, as an array."""
        if self.point.parameters is None:
            raise InputError("only an optimum on a Curve has parameters")
        return frozen(self.point.parameters)

    @cached_property
    def condition(self) -> float:
        """The condition number of the hypercube matrix ``V X'X V + I - V^2``."""
        return condition_number(self.model.statistics, self.point)

    def loss(self, truth: Any) -> float:
        """Return the squared error per observed cell.

        Parameters
        ----------
        truth : array_like
            The grid of true means, or the true coefficients.

        Returns
        -------
        float

        Examples
        --------
        >>> import cvxcube as cc
        >>> cc.LeastSquares(cc.Layout.from_array([1.0, 3.0], ["group"])).solve().loss([2.0, 2.0])
        1.0
        """
        return self.record.loss(truth)

    def true_risk(self, truth: Any, sigma2: float | Variance) -> float:
        """Return the expected `loss` of the estimator that holds this ``d``, or submodel, fixed.

        Parameters
        ----------
        truth : array_like
            The grid of true means, or the true coefficients.
        sigma2 : float or Variance
            The true error variance.

        Returns
        -------
        float

        Examples
        --------
        >>> import cvxcube as cc
        >>> fit = cc.LeastSquares(cc.Layout.from_array([1.0, 3.0], ["group"])).solve()
        >>> fit.true_risk([2.0, 2.0], sigma2=4.0)
        4.0
        """
        return self._expected_loss(truth, sigma2)

    def _expected_loss(self, truth: Any, sigma2: float | Variance) -> float:
        if not self._linear:
            raise InputError("a constrained fit is not linear, so its true risk has no formula")
        variance = float(self.model.usable_variance(as_variance(sigma2)))
        risk = TrueRisk(self.model.statistics, self.point.space, truth, variance)
        return risk(self.point) * risk.unit

    @property
    def _error(self) -> Variance:
        return self.variance

    @property
    def _uncertainty(self) -> Uncertainty:
        """Constraints are left out of it, so an interval is as wide as the free fit's."""
        if self.record.edf is None and self.model.loss is None:
            raise InputError("intervals need constraints that are linear, and these are not")
        statistics = self.model.statistics
        if statistics.design.random_terms.any() and self.point.space is statistics.spaces[0]:
            return self._with_groups(observed=False, estimated=self.variance.df < np.inf)
        solution = smoother_for(statistics, self.point, solves=True).at(self.point)
        return Posterior(self.variance, solution)

    def _with_groups(self, *, observed: bool, estimated: bool) -> Satterthwaite:
        statistics = self.model.statistics
        assert isinstance(statistics, FormulaStatistics)
        return Satterthwaite(
            self.variance, statistics, self.point, observed=observed, estimated=estimated
        )

    def _warn_of_chosen_d(self) -> None:
        if self._minimised is None or not self._minimised.calibrated:
            warn(
                "these intervals take d as known, so they are too narrow, most of all for a term "
                "that is shrunk to nothing; use criterion='posterior' for intervals"
            )

    def _risk_first_notes(self) -> dict[str, str]:
        label = "estimated risk" if self._true_risk is None else "true risk"
        try:
            risk = risk_notes(label, self.risk, self.sigma2) | variance_note(self.variance)
        except InputError as error:
            risk = {label: f"none: {error}"}
        return self._objective_note() | risk | self._closing_notes(self.orders) | self._bound_note()

    def _criterion_notes(self) -> dict[str, str]:
        # A risk is per cell, and a formula's cells are no model to compare it with.
        notes = self._objective_note()
        if self._true_risk is not None:
            notes["true risk"] = f"{self._true_risk:.4g}"
        elif self._minimised is not None and self._minimised.is_risk:
            with suppress(InputError):
                notes["estimated risk"] = f"{self.risk:.4g} (it can be negative; smaller is better)"
        return notes | self._bound_note()

    def _objective_note(self) -> dict[str, str]:
        """Give the value that was minimised, unless that is the risk."""
        minimised = self._minimised
        if minimised is not None and minimised.cost is not None:
            value = f"{self.objective:.6g}, of which the cost is {minimised.cost:.6g}"
            return {"criterion": f"{self.criterion} plus cost, {value}"}
        if minimised is None or minimised.is_risk:
            return {}
        return {"criterion": f"{self.criterion}, {self.objective:.6g}"}

    def _bound_note(self) -> dict[str, str]:
        is_exact = self.optimality != "local" and not self.boxes
        if self.lower_bound is None or is_exact:
            return {}
        gap = (self.objective - self.lower_bound) / self.sigma2
        return {"lower bound": f"{self.lower_bound:.7g}, a gap of {gap:.1e} of the variance"}

    def _pictured(self) -> Pictured:
        return Pictured(
            self.model.sampled,
            self.record,
            d=lambda: self.d,
            shrinkage=lambda: self.shrinkage,
            path=self._path,
            band=self._band_to_draw,
            differences=self.differences,
            sizes=lambda: {name: each["size"] for name, each in self.term_records().items()},
        )

    def _band_to_draw(self, new: DesignRows) -> Band | None:
        """A picture does without a band that this fit lacks, or that would take long."""
        if new.count * self.model.design.size <= _MOST_BAND_ENTRIES:
            with silenced(), suppress(InputError):
                table = bands.band_table(self.model.design, new, self.coef, self._uncertainty, 0.95)
                return table["low"].to_numpy(), table["high"].to_numpy()
        return None

    def _path(self) -> tuple[Objective, CubePoint]:
        self.model.require_squared_loss("a path of the estimated risk", "draw another kind")
        if not self._linear or self.record.point is None:
            raise InputError(NO_PATH)
        nu = np.array(list(self.penalty.values()))
        space = self.point.space
        point = CubePoint(space, nu=nu, grouped=type(self.point.groups)(space))
        return EstimatedRisk(smoother_for(self.model.statistics, point), self.sigma2), point
