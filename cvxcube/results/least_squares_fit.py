"""The result of least squares."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core.arrays import EPS, Array
from cvxcube.core.errors import InputError
from cvxcube.design.models.arguments import true_scores
from cvxcube.design.models.submodels import Submodel
from cvxcube.design.variance.variance import Variance, as_variance, drawn_from, error_terms
from cvxcube.results.fit import Fit
from cvxcube.results.inference import FTest, f_test


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquaresFit(Fit):
    """A `Fit` with tests and intervals.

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

    def estimable(self, contrast: Any) -> bool:
        """Whether the data determine ``sum(contrast * coef)`` within the submodel."""
        return self.submodel.variance_factor(self._contrast(contrast)) is not None

    @property
    def _error(self) -> Variance:
        return self.residual_variance if self._given is None else self.variance

    def _variances(self) -> Callable[[Array], Array]:
        return lambda rows: np.array(list(map(self.submodel.variance_factor, rows)), dtype=float)

    def f_test(self) -> FTest:
        """Test the submodel against the full model, less any terms pooled for ``sigma2``."""
        model, kept = self.model, self.submodel.kept
        used, whole = error_terms(self._given, model.design.terms)
        squares, full_df = model.parametric.statistics.lack_of_fit(np.zeros(len(used), dtype=bool))
        df = model.rank - round(self.edf)
        if df == full_df:
            raise InputError("this fit is the full model; choose a submodel to test against it")
        error = self._given or model.least_squares_variance()
        if error is None:
            raise InputError("the full model leaves no residual to test against; pass sigma2")
        if used.any():
            squares, full_df = model.parametric.statistics.lack_of_fit(used)
            if not (whole and kept is not None and not (used & kept).any() and full_df < df):
                raise InputError(
                    f"sigma2 ({error.method}) is drawn from the lack of fit under test; "
                    "use an independent variance, or pool only some of the terms that are dropped"
                )
        rise = max(self.record.rss - float(squares[0, 0]), 0.0)
        return f_test(rise, df - full_df, model.usable_variance(error))

    @property
    def _noise_kept(self) -> float:
        return self.edf

    def true_risk(self, truth: Any, sigma2: float | Variance) -> float:
        """Return the expected loss of this submodel's fit."""
        sigma2, scores = float(as_variance(sigma2)), true_scores(self.model.statistics, truth)
        bias = 0.0 if self.submodel.full or not scores.any() else self.submodel.regress(scores).rss
        return (bias + sigma2 * self.edf) / self.model.rank

    @cached_property
    def residual_variance(self) -> Variance:
        """The submodel's residual mean square, which other problems accept as ``sigma2``."""
        within, df = self.model.statistics.within
        df += self.model.rank - round(self.edf)
        if not df:
            raise InputError("the fit leaves no residual to estimate a variance from; pass sigma2")
        rss = self.record.rss * (
            self.record.rss > EPS**2 * np.sum(self.model.statistics.scores() ** 2)
        )
        variance = Variance((float(within[0, 0]) + rss) / df, df, "the submodel's residuals")
        terms, kept = self.model.design.terms, self.submodel.kept
        used = np.array([bool(term) for term in terms]) if kept is None else ~kept
        return drawn_from(variance, terms, used, whole=kept is not None)
