"""The result of least squares, with random terms or without."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core.arrays import EPS, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.base.design import Design
from cvxcube.design.models.arguments import true_scores
from cvxcube.design.models.submodels import Submodel
from cvxcube.design.variance.variance import Variance, as_variance, drawn_from, error_terms
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.results.conclusions.uncertainty import Uncertainty, Unshrunk
from cvxcube.results.conclusions.units import warn_of_fixed_units
from cvxcube.results.fit import Fit
from cvxcube.results.inference import FTest, f_test

FULL_MODEL = "this fit is the full model; choose a submodel to test against it"


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquaresFit(Fit):
    """A `Fit` whose fixed terms are not shrunk, so that it has tests as well as intervals.

    A contrast is an array shaped like ``coef``. An interval assumes that the submodel is true,
    and uses `residual_variance` unless ``sigma2`` was given. The risk and the F test assume
    only the full model.

    Examples
    --------
    >>> import cvxcube as cc
    >>> line = cc.LinearModel([[1, 0], [1, 1], [1, 2], [1, 3]], [0.1, 0.9, 2.1, 2.9])
    >>> slope = cc.LeastSquares(line).solve().interval([0, 1])
    >>> round(slope.low, 2), round(slope.high, 2)
    (0.72, 1.2)
    """

    _: KW_ONLY
    submodel: Submodel

    _has_p_values = True
    _shrinks = False

    def estimable(self, contrast: Any) -> bool:
        """Say whether the data determine ``sum(contrast * coef)`` within the submodel.

        Parameters
        ----------
        contrast : array_like
            It has the shape of `coef`.

        Returns
        -------
        bool

        Examples
        --------
        >>> import cvxcube as cc
        >>> twins = cc.LeastSquares(cc.LinearModel([[1, 1], [2, 2]], [1.0, 3.0])).solve()
        >>> twins.estimable([1, 1]), twins.estimable([1, 0])
        (True, False)
        """
        _, estimable = self.submodel.whitened(self._contrast(contrast)[None])
        return bool(estimable[0])

    @property
    def _design_for_new_rows(self) -> Design:
        """It has no curves, and a product of lines goes on beyond the data as it does in R."""
        design = self.model.design
        return design if design.shapes else design.continued

    @property
    def _error(self) -> Variance:
        return self.residual_variance if self._given is None else self.variance

    @property
    def _uncertainty(self) -> Uncertainty:
        return Unshrunk(self._error, self.submodel, self.record.point)

    def _warn_of_chosen_d(self) -> None:
        """Least squares has no ``d`` that the data chose."""

    def f_test(self) -> FTest:
        """Test the submodel against the full model, less any terms pooled for ``sigma2``.

        Returns
        -------
        FTest
            With ``F``, ``df``, ``error_df`` and ``p_value``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
        >>> test = cc.LeastSquares(layout, terms=["mother"]).solve().f_test()
        >>> round(test.F, 2), test.df, test.error_df
        (1.36, 12, 45)
        """
        test = self._against_full_model()
        kept = self._fitted_terms
        dropped = [term for term in self.model.design.terms if term not in kept]
        warn_of_fixed_units(self.model, dropped, self.model.design.terms)
        return test

    @property
    def _free(self) -> Estimate:
        """Tests and the variance come from the fit without any shapes."""
        return self.record.free or self.record

    @property
    def _fitted_rank(self) -> int:
        return round(self._free.edf or 0)

    def _against_full_model(self) -> FTest:
        model = self.model
        full = model.parametric.statistics
        in_error, wholly = error_terms(self._given, model.design.terms)
        full_squares, full_df = full.lack_of_fit(np.zeros(len(in_error), dtype=bool))
        df = model.rank - self._fitted_rank
        if df == full_df:
            raise InputError(FULL_MODEL)
        error = self._given or model.least_squares_variance()
        if error is None:
            raise InputError("the full model leaves no residual to test against; pass sigma2")
        if in_error.any():
            full_squares, full_df = full.lack_of_fit(in_error)
            if not (wholly and self._drops(in_error) and full_df < df):
                raise InputError(
                    f"sigma2 ({error.method}) is drawn from the lack of fit under test; "
                    "use an independent variance, or pool only some of the terms that are dropped"
                )
        squares = max(self._free.rss - float(full_squares[0, 0]), 0.0)
        return f_test(squares, df - full_df, model.usable_variance(error))

    def _drops(self, terms: Mask) -> bool:
        kept = self.submodel.kept
        return kept is not None and not (terms & kept).any()

    @property
    def _noise_kept(self) -> float:
        return self.edf

    def _expected_loss(self, truth: Any, sigma2: float | Variance) -> float:
        variance = float(as_variance(sigma2))
        scores = true_scores(self.model.statistics, truth)
        bias = 0.0 if self.submodel.full or not scores.any() else self.submodel.regress(scores).rss
        return (bias + variance * self.edf) / self.model.rank

    @cached_property
    def residual_variance(self) -> Variance:
        """The submodel's residual mean square, which other problems accept as ``sigma2``."""
        return self._residual_variance()

    def _residual_variance(self) -> Variance:
        statistics = self.model.statistics
        within, within_df = statistics.within
        df = within_df + statistics.rank - self._fitted_rank
        if not df:
            raise InputError("the fit leaves no residual to estimate a variance from; pass sigma2")
        rss = self._free.rss
        if rss <= EPS**2 * statistics.sum_of_squares(centred=False):
            rss = 0.0  # it is only the rounding of an exact fit
        variance = Variance((float(within[0, 0]) + rss) / df, df, "the submodel's residuals")
        terms = self.model.design.terms
        kept = self.submodel.kept
        in_error = np.array([bool(term) for term in terms]) if kept is None else ~kept
        return drawn_from(variance, terms, in_error, whole=kept is not None)


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(LeastSquaresFit):
    """Least squares with random terms, whose variances are REML's.

    ``full_test`` tests the fixed terms that are dropped, in the model that has them.
    """

    _: KW_ONLY
    full_test: Callable[[], FTest]
    estimated: bool  # the error variance came with the others, and was not given

    def estimable(self, contrast: Any) -> bool:
        variances = self._uncertainty.unit_variances(self._contrast(contrast)[None])
        return bool(np.isfinite(variances[0]))

    @property
    def _uncertainty(self) -> Uncertainty:
        return self._with_groups(observed=True, estimated=self.estimated)

    def _against_full_model(self) -> FTest:
        return self.full_test()

    @property
    def _noise_kept(self) -> float:
        return super(LeastSquaresFit, self)._noise_kept

    def _expected_loss(self, truth: Any, sigma2: float | Variance) -> float:
        return super(LeastSquaresFit, self)._expected_loss(truth, sigma2)

    def _residual_variance(self) -> Variance:
        if self.estimated:
            return self.variance
        within, _ = self.model.statistics.within
        df = self.model.n - self.edf
        return Variance((float(within[0, 0]) + self.record.rss) / df, df, "the fit's residuals")
