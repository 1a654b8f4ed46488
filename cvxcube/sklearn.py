"""The adaptive hypercube estimator as a scikit-learn regressor."""

import re
from typing import Any, Self

import numpy as np
import pandas as pd

import cvxcube as cc
from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import MissingExtraError
from cvxcube.design.factors.base import Factor
from cvxcube.design.factors.nominal import declared
from cvxcube.design.tables import frames
from cvxcube.design.tables.levels import distinct, find
from cvxcube.design.tables.values import kind_of, measured

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError:
    raise MissingExtraError("cvxcube.sklearn", "sklearn") from None

__all__ = ["HypercubeRegressor"]


class HypercubeRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Treat the columns of ``X`` as the factors of a layout, or of a formula.

    Parameters
    ----------
    factors : list of str, Nominal or Ordinal, optional
        How to treat some columns; an array's are named ``x0``, ``x1``, and so on. Of the other
        columns, text and categories are nominal, and numbers and dates are ordinal.
    over, sigma2
        As for `cvxcube.Hypercube`.
    unseen : {"error", "ignore"}
        As for `cvxcube.Fit.predict`. Cross-validation usually needs ``"ignore"``.
    solver : str
    interactions : int, optional
        Fit as `cvxcube.fit` does, with all terms up to this order. Numbers are then continuous.
    formula : str, optional
        The same for the right side of a formula, such as ``"a * x + log(z)"``.

    Attributes
    ----------
    fit_ : Fit
        The result. A column that is constant in the training data has no part in it.

    Examples
    --------
    >>> import cvxcube as cc
    >>> rats = cc.rat_litter()
    >>> regressor = HypercubeRegressor().fit(rats[["mother", "litter"]], rats["weight"])
    >>> round(regressor.fit_.risk, 2)
    16.15
    """

    def __init__(
        self,
        *,
        factors: Any = None,
        over: cc.ClosedSet | None = None,
        sigma2: float | None = None,
        unseen: str = "error",
        solver: str = "auto",
        interactions: int | None = None,
        formula: str | None = None,
    ) -> None:
        self.factors = factors
        self.over = over
        self.sigma2 = sigma2
        self.unseen = unseen
        self.solver = solver
        self.interactions = interactions
        self.formula = formula

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit. ``sample_weight`` holds precisions: a row has variance ``sigma2 / weight``."""
        if y is None:
            raise cc.InputError(
                "HypercubeRegressor requires y to be passed, but the target y is None"
            )
        table = self._table(X, reset=True)
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)
        weights = checks.numbers(1 if sample_weight is None else sample_weight, "sample_weight")
        weights = column_or_1d(weights) if weights.ndim else np.full(len(y), weights)
        check_consistent_length(table, y, weights)
        if not weights.any():
            raise cc.InputError("every sample_weight is zero, so there is nothing to fit")
        levels = {name: distinct(column, name)[0] for name, column in table[weights != 0].items()}
        self._constants = {name: found for name, found in levels.items() if len(found) == 1}
        if len(self._constants) == len(levels):
            raise cc.InputError(f"no column of X varies over the {len(y)} sample(s)")
        columns = [name for name in table if name not in self._constants]
        factors = [f for f in self._factors(table) if f.name in columns]
        response, weight = (checks.free_name(name, table) for name in ("y", "weight"))
        table[response], table[weight] = y, weights
        if self.interactions is None and self.formula is None:
            layout = cc.Layout.from_frame(table, response, factors, weight)
            problem = cc.Hypercube(layout, over=self.over, sigma2=self.sigma2)
        else:
            stated = (
                [f for f in declared(self.factors, len(table.T)) if f in factors]
                if self.factors
                else []
            )
            used = table if self.formula else table[[*columns, response, weight]]
            model = cc.FormulaModel(
                f"{response} ~ {self._terms()}", used, factors=stated, weights=weight
            )
            over = cc.BlockPenalty() if self.over is None else self.over
            problem = cc.Hypercube(model, over=over, sigma2=self.sigma2, criterion="posterior")
            self._constants = (
                {}
                if self.formula
                else {k: v for k, v in self._constants.items() if kind_of(v) == "text"}
            )
        self.fit_ = problem.solve(self.solver)
        return self

    def _terms(self) -> str:
        if self.formula is None:
            return f".**{checks.whole(self.interactions, 'interactions', 1)}"
        if self.interactions is not None:
            raise cc.InputError("give interactions or formula, not both")
        if not isinstance(self.formula, str) or "~" in re.sub("`[^`]*`", "", self.formula):
            raise cc.InputError('formula is the right side alone, as in "a * x"')
        return self.formula

    def predict(self, X: Any) -> Array:
        """Return the fitted means, interpolated between ordinal levels."""
        check_is_fitted(self, "fit_")
        table = self._table(X, reset=False)
        for name, level in self._constants.items():
            values = distinct(table[name], name)[0]
            if len(others := values[find(level, values, name)[0] < 0]) and self.unseen == "error":
                raise cc.InputError(
                    f"no prediction for {checks.listing(others)} of {name!r}, which was "
                    "constant in the training data; with unseen='ignore' it gets no effect"
                )
        return self.fit_.predict(table, unseen=self.unseen)

    def _table(self, X: Any, *, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):
            table = X.reset_index(drop=True)
        elif hasattr(X, "columns"):
            table = pd.DataFrame(frames.columns(X, list(frames.wrap(X).columns)))
        else:
            X = np.array(X, dtype=object) if isinstance(X, list | tuple) else X  # keeps numbers
            table = pd.DataFrame(X := check_array(X, dtype=None, ensure_all_finite=False))
        validate_data(self, X, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(table.shape[1])])
        table = table.set_axis(list(names), axis=1).infer_objects()
        if table.isna().any(axis=None) or np.isinf(table.select_dtypes(float)).any(axis=None):
            raise cc.InputError("X holds NaN or infinity; impute or drop those rows")
        return table

    def _factors(self, table: pd.DataFrame) -> list[Factor]:
        stated = {f.name: f for f in declared(self.factors, len(table.T))} if self.factors else {}
        frames.require_columns(table, list(stated))
        return [
            stated.get(name) or (cc.Ordinal if measured(column) else cc.Nominal)(name)
            for name, column in table.items()
        ]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags
