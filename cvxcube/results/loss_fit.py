"""The fit of a model whose loss is not squared error."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array, frozen
from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import IDENTITY, RowLoss
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.losses.data import loss_data
from cvxcube.objective.losses.family import Family
from cvxcube.objective.losses.working import best_constant, outcomes_of, predictor, total_loss
from cvxcube.objective.smoothers.choose import smoother_for
from cvxcube.results.conclusions.diagnostics import INTERPOLATED
from cvxcube.results.conclusions.uncertainty import Posterior, Uncertainty
from cvxcube.results.fit import Fit
from cvxcube.results.inference import FTest
from cvxcube.results.least_squares_fit import LeastSquaresFit

_NO_RISK = "compare fits by their loss on rows that were held out"


class Deviances(NamedTuple):
    """The total loss of a fit, and that of the best constant."""

    of_fit: float
    of_constant: float


@dataclass(frozen=True, eq=False, repr=False)
class LossFit(Fit):
    """Its model holds the working rows and statistics, on the link's scale and less any offset.

    So every interval is found as for squared loss, and is then taken to the response's scale.
    """

    _known_deviances: Deviances | None = field(default=None, kw_only=True)  # of a saved fit

    @property
    def _row_loss(self) -> RowLoss:
        assert self.model.loss is not None
        return self.model.loss

    @cached_property
    def _eta(self) -> Array:
        return predictor(self.model.require_rows(), self.record.coef)

    @cached_property
    def fitted(self) -> Array:
        return frozen(self._row_loss.link.inverse(self._eta))

    @cached_property
    def residuals(self) -> Array:
        return frozen(outcomes_of(self.model.require_rows()).y - self.fitted)

    def predict(self, frame: Any, *, unseen: str = "error") -> Array:
        return self._row_loss.link.inverse(super().predict(frame, unseen=unseen))

    def bands(
        self, frame: Any = None, *, level: float = 0.95, unseen: str = "error"
    ) -> pd.DataFrame:
        table = super().bands(frame, level=level, unseen=unseen)
        weights: Array = np.ones(len(table))
        if frame is None:
            weights = outcomes_of(self.model.require_rows()).weights
        known = table["fit"].notna().to_numpy()
        eta, standard_errors = table.loc[known, ["fit", "standard_error"]].to_numpy().T
        ends = self._row_loss.prediction_interval(eta, standard_errors, weights[known], level)
        table.loc[known, ["prediction_low", "prediction_high"]] = np.column_stack(ends)
        return self._on_response_scale(table, first=0)

    def effect(self, term: Any, *, level: float = 0.95) -> pd.DataFrame:
        table = super().effect(term, level=level)
        return self._on_response_scale(table, first=table.shape[1] - 4)

    def _on_response_scale(self, table: pd.DataFrame, first: int) -> pd.DataFrame:
        """Transform the fit, its standard error and its two ends, which begin at a column."""
        link = self._row_loss.link
        fit, error, low, high = table.columns[first : first + 4]
        table[error] *= link.inverse_slope(table[fit].to_numpy())
        for name in (fit, low, high):
            table[name] = link.inverse(table[name].to_numpy())
        return table

    def diagnostics(self) -> pd.DataFrame:
        table = super().diagnostics()
        judged = table["leverage"].to_numpy() < 1 - INTERPOLATED
        leverage = np.where(judged, table["leverage"], np.nan)
        outcomes = outcomes_of(self.model.require_rows())
        scores = self._row_loss.normal_scores(outcomes, self._eta, leverage)
        return table.assign(fitted=self.fitted, residual=self.residuals, studentized=scores)

    def variance_components(self) -> pd.DataFrame:
        """The working errors have a variance, but the response's errors have no single one."""
        return super().variance_components().drop(index="residual")

    def to_frame(self) -> pd.DataFrame:
        table = super().to_frame()
        rows = self.model.require_rows()
        y, weights = outcomes_of(rows)
        cell = np.arange(rows.X.count)[rows.X.repeats]
        _, mean, fit, _ = table.columns[-4:]
        table[mean] = np.bincount(cell, weights * y) / np.bincount(cell, weights)
        table[fit] = np.bincount(cell, weights * self.fitted) / np.bincount(cell, weights)
        return table

    @property
    def dispersion(self) -> float:
        return self._row_loss.dispersion_of(self.sigma2)

    @cached_property
    def deviances(self) -> Deviances:
        if self._known_deviances is not None:
            return self._known_deviances
        loss = self._row_loss
        data = loss_data(self.model)
        constant = best_constant(loss, data.rows) * self.model.design.constant
        of_fit, of_constant = (
            data.total(partial(total_loss, loss), data.at(np.asarray(coef)))
            for coef in (self.record.coef, constant)
        )
        return Deviances(of_fit, of_constant)

    @property
    def deviance(self) -> float:
        return self.deviances.of_fit

    @property
    def r_squared(self) -> float:
        if not self.deviances.of_constant > 0:
            raise InputError("r_squared needs a loss that is positive for a constant fit")
        return 1 - self.deviance / self.deviances.of_constant

    # Its summary.

    @property
    def _size_units(self) -> str:
        link = self._row_loss.link
        return super()._size_units if link is IDENTITY else f"on the {link.name} scale"

    @property
    def _noise(self) -> float:
        """That of a working error of average weight."""
        statistics = cast(FormulaStatistics, self.model.statistics)
        return float(np.sqrt(float(self._error) * statistics.n / statistics.sums.totals.weight))

    def _findings(self) -> dict[str, str]:
        notes = self.model.notes(self.coef) | {"loss": self._row_loss.title}
        with suppress(InputError):
            what = "deviance" if isinstance(self._row_loss, Family) else "loss"
            notes["explained"] = f"{self.r_squared:.1%} of the {what} in these rows"
        return notes

    @property
    def risk(self) -> float:
        raise self._row_loss.refuse("estimated risk", _NO_RISK)

    def loss(self, truth: Any) -> float:
        raise self._row_loss.refuse("the loss against a truth", _NO_RISK)

    def _expected_loss(self, truth: Any, sigma2: float | Variance) -> float:
        raise self._row_loss.refuse("true risk", _NO_RISK)


@dataclass(frozen=True, eq=False, repr=False)
class UnshrunkLossFit(LossFit, LeastSquaresFit):
    """One whose fixed terms have no penalty. ``full_test`` tests the terms that it drops."""

    _: KW_ONLY
    full_test: Callable[[], FTest]

    def estimable(self, contrast: Any) -> bool:
        variances = self._uncertainty.unit_variances(self._contrast(contrast)[None])
        return bool(np.isfinite(variances[0]))

    @property
    def _uncertainty(self) -> Uncertainty:
        if not self.model.design.random_terms.any():
            return super()._uncertainty
        if not self._row_loss.unit_variance:
            return self._with_groups(observed=False, estimated=True)
        smoother = smoother_for(self.model.statistics, self.point, solves=True)
        return Posterior(self.variance, smoother.at(self.point))

    @property
    def _error(self) -> Variance:
        return self.variance

    def _against_full_model(self) -> FTest:
        return self.full_test()

    def _residual_variance(self) -> Variance:
        raise self._row_loss.refuse("a residual variance", "read fit.deviance or fit.dispersion")
