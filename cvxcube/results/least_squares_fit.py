"""The result of least squares."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from cvxcube.core import checks
from cvxcube.core.arrays import EPS
from cvxcube.core.errors import InputError
from cvxcube.models.base import true_scores
from cvxcube.models.submodels import Submodel
from cvxcube.results.fit import Fit
from cvxcube.results.inference import FTest, Interval, f_test
from cvxcube.variance.variance import Variance, as_variance, drawn_from, error_terms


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

    def interval(self, contrast: Any, *, level: float = 0.95) -> Interval:
        """Return the t interval for an estimable ``sum(contrast * coef)``."""
        if not checks.scalar(level, "level", positive=True) < 1:
            raise InputError(f"level must be below 1, such as 0.95, not {level:g}")
        vector = self._contrast(contrast)
        factor = self.submodel.variance_factor(vector)
        if factor is None:
            raise InputError(
                "this contrast is not estimable: it involves an empty cell or redundant columns, "
                "so the data do not determine it"
            )
        error = self.residual_variance if self._given is None else self.variance
        centre = float(vector @ self.coef.ravel())
        spread = float(np.sqrt(factor * float(error)))
        tail = (1 + level) / 2
        t = float(special.ndtri(tail) if error.df == np.inf else special.stdtrit(error.df, tail))
        return Interval(centre, spread, centre - t * spread, centre + t * spread, error.df)

    def f_test(self) -> FTest:
        """Test the submodel against the full model, less any terms pooled for ``sigma2``."""
        df = self.model.rank - round(self.edf)
        if not df:
            raise InputError("this fit is the full model; choose a submodel to test against it")
        if self._given is None and not self.model.within[1]:
            raise InputError("the full model leaves no residual to test against; pass sigma2")
        pooled, pooled_df = self._pooled_lack_of_fit(df)
        return f_test(max(self.record.rss - pooled, 0.0), df - pooled_df, self.variance)

    def _pooled_lack_of_fit(self, df: int) -> tuple[float, int]:
        """Return the lack of fit that is in the variance, which must leave some to test."""
        model, kept = self.model, self.submodel.kept
        used, whole = error_terms(self._given, model.terms)
        if not used.any():
            return 0.0, 0
        if whole and kept is not None and not (used & kept).any():
            squares, pooled_df = model.lack_of_fit(used)
            if pooled_df < df:
                return float(squares[0, 0]), pooled_df
        raise InputError(
            f"sigma2 ({self.variance.method}) is drawn from the lack of fit under test; "
            "use an independent variance, or pool only some of the terms that are dropped"
        )

    @property
    def _noise_kept(self) -> float:
        return self.edf

    def true_risk(self, truth: Any, sigma2: float | Variance) -> float:
        """Return the expected loss of this submodel's fit."""
        sigma2, scores = float(as_variance(sigma2)), true_scores(self.model, truth)
        bias = 0.0 if self.submodel.full or not scores.any() else self.submodel.regress(scores).rss
        return (bias + sigma2 * self.edf) / self.model.rank

    @cached_property
    def residual_variance(self) -> Variance:
        """The submodel's residual mean square, which other problems accept as ``sigma2``."""
        within, df = self.model.within
        df += self.model.rank - round(self.edf)
        if not df:
            raise InputError("the fit leaves no residual to estimate a variance from; pass sigma2")
        rss = self.record.rss * (self.record.rss > EPS**2 * np.sum(self.model.scores() ** 2))
        variance = Variance((float(within[0, 0]) + rss) / df, df, "the submodel's residuals")
        terms, kept = self.model.terms, self.submodel.kept
        used = np.array([bool(term) for term in terms]) if kept is None else ~kept
        return drawn_from(variance, terms, used, whole=kept is not None)

    def _contrast(self, contrast: Any) -> Any:
        vector = checks.numbers(contrast, "the contrast", labels=self.model.labels)
        if vector.shape not in (self.model.shape, (self.model.size,)):
            raise InputError(f"the contrast must have shape {self.model.shape}, not {vector.shape}")
        return vector.ravel()
