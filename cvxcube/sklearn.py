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
from cvxcube.design.formulas.parsing import Formula, parse
from cvxcube.design.tables import frames
from cvxcube.design.tables.levels import distinct, find
from cvxcube.design.tables.values import kind_of, measured
from cvxcube.estimators.growth import solve_with_growth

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

_QUOTED_NAME = re.compile("`[^`]*`")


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
        As for `cvxcube.Hypercube.solve`.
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
        """Fit the model to the rows of ``X``.

        Parameters
        ----------
        X : dataframe or array of shape (n, k)
            The factors, with no missing values.
        y : array of shape (n,)
            The response.
        sample_weight : array of shape (n,), optional
            Precisions: a row has variance ``sigma2 / weight``.

        Returns
        -------
        HypercubeRegressor
            This regressor, with its ``fit_``.

        Examples
        --------
        >>> rats = cc.rat_litter()
        >>> regressor = HypercubeRegressor(formula="mother + litter")
        >>> regressor.fit(rats[["mother", "litter"]], rats["weight"]).fit_.criterion
        'posterior'
        """
        if y is None:
            raise cc.InputError(
                "HypercubeRegressor requires y to be passed, but the target y is None"
            )
        table = self._table(X, reset=True)
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)
        weights = _weights(sample_weight, len(y))
        check_consistent_length(table, y, weights)
        stated = self._stated_factors(table)

        # A column may well be constant in one fold of a cross-validation.
        levels = {name: distinct(column, name)[0] for name, column in table[weights != 0].items()}
        constants = {name: found for name, found in levels.items() if len(found) == 1}
        if len(constants) == len(levels):
            raise cc.InputError(f"no column of X varies over the {len(y)} sample(s)")

        if self.interactions is None and self.formula is None:
            problem = self._layout_problem(table, y, weights, stated, constants)
        else:
            problem = self._formula_problem(table, y, weights, stated, constants)
        self.fit_ = solve_with_growth(problem, self.solver)
        return self

    def predict(self, X: Any) -> Array:
        """Return the fitted means, interpolated between ordinal levels.

        Parameters
        ----------
        X : dataframe or array of shape (m, k)
            The columns that were fitted, at new rows.

        Returns
        -------
        ndarray of shape (m,)

        Examples
        --------
        >>> rats = cc.rat_litter()
        >>> X = rats[["mother", "litter"]]
        >>> HypercubeRegressor().fit(X, rats["weight"]).predict(X[:3]).shape
        (3,)
        """
        check_is_fitted(self, "fit_")
        table = self._table(X, reset=False)
        for name, level in self._only_levels.items():
            values, _ = distinct(table[name], name)
            codes, _ = find(level, values, name)
            others = values[codes < 0]
            if len(others) and self.unseen == "error":
                raise cc.InputError(
                    f"no prediction for {checks.listing(others)} of {name!r}, which was "
                    "constant in the training data; with unseen='ignore' it gets no effect"
                )
        return self.fit_.predict(table, unseen=self.unseen)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags

    def _layout_problem(
        self,
        table: pd.DataFrame,
        y: Array,
        weights: Array,
        stated: dict[str, Factor],
        constants: dict[str, pd.Index],
    ) -> cc.Hypercube:
        factors = [
            stated.get(name) or _default_factor(name, column)
            for name, column in table.items()
            if name not in constants
        ]
        rows, response, weight = _with_response(table, y, weights)
        layout = cc.Layout.from_frame(rows, response, factors, weight)
        self._only_levels = constants
        return cc.Hypercube(layout, over=self.over, sigma2=self.sigma2)

    def _formula_problem(
        self,
        table: pd.DataFrame,
        y: Array,
        weights: Array,
        stated: dict[str, Factor],
        constants: dict[str, pd.Index],
    ) -> cc.Hypercube:
        rows, response, weight = _with_response(table, y, weights)
        text = f"{response} ~ {self._right_side()}"
        if self.formula is None:
            rows = rows.drop(columns=list(constants))
        elif constants:
            formula = parse(text, list(rows.columns), aside=[weight])
            used = [name for name in constants if name in formula.columns]
            if used:
                text = f"{response} ~ {_right_side_without(used, formula)}"
            stated = {name: factor for name, factor in stated.items() if name not in constants}
            constants = {name: constants[name] for name in used}
        factors = [factor for name, factor in stated.items() if name not in constants]
        model = cc.FormulaModel(text, rows, factors=factors, weights=weight)
        # A formula predicts at any number, but not at a new label.
        self._only_levels = {
            name: level for name, level in constants.items() if kind_of(level) == "text"
        }
        over = cc.BlockPenalty() if self.over is None else self.over
        return cc.Hypercube(model, over=over, sigma2=self.sigma2, criterion="posterior")

    def _right_side(self) -> str:
        if self.formula is None:
            return f".**{checks.whole(self.interactions, 'interactions', 1)}"
        if self.interactions is not None:
            raise cc.InputError("give interactions or formula, not both")
        if not isinstance(self.formula, str) or "~" in _QUOTED_NAME.sub("", self.formula):
            raise cc.InputError('formula is the right side alone, as in "a * x"')
        return self.formula

    def _stated_factors(self, table: pd.DataFrame) -> dict[str, Factor]:
        if not self.factors:
            return {}
        stated = {factor.name: factor for factor in declared(self.factors, len(table.columns))}
        frames.require_columns(table, list(stated))
        return stated

    def _table(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """Check ``X``, and return it as a frame with named columns. ``reset`` is true in a fit."""
        if hasattr(X, "columns"):
            table = _as_pandas(X)
        else:
            if isinstance(X, list | tuple):
                X = np.array(X, dtype=object)  # or numbers beside text would become text
            X = check_array(X, dtype=None, ensure_all_finite=False)
            table = pd.DataFrame(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(table.shape[1])])
        table = table.set_axis(list(names), axis=1).infer_objects()
        table = pd.DataFrame(frames.columns(table, list(names)))  # in which NaN is missing
        if table.isna().any(axis=None) or np.isinf(table.select_dtypes(float)).any(axis=None):
            raise cc.InputError("X holds NaN or infinity; impute or drop those rows")
        return table


def _as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame.reset_index(drop=True)
    return pd.DataFrame(frames.columns(frame, list(frames.wrap(frame).columns)))


def _weights(sample_weight: Any, n: int) -> Array:
    weights = checks.numbers(1 if sample_weight is None else sample_weight, "sample_weight")
    weights = column_or_1d(weights) if weights.ndim else np.full(n, weights)
    if not weights.any():
        raise cc.InputError("every sample_weight is zero, so there is nothing to fit")
    return weights


def _with_response(table: pd.DataFrame, y: Array, weights: Array) -> tuple[pd.DataFrame, str, str]:
    """Add the response and the weights to a table, and return it with their names."""
    response = checks.free_name("y", table.columns)
    weight = checks.free_name("weight", table.columns)
    return table.assign(**{response: y, weight: weights}), response, weight


def _default_factor(name: str, column: pd.Series) -> Factor:
    return cc.Ordinal(name) if measured(column) else cc.Nominal(name)


def _right_side_without(constants: list[str], formula: Formula) -> str:
    """Spell a formula's terms without some constant columns, so that ``a:k`` becomes ``a``."""
    spellings = {
        variable.name: variable.spelling
        for variable in formula.variables
        if variable.column not in constants
    }
    if not spellings:
        raise cc.InputError(f"no column of the formula varies: {checks.listing(constants)}")
    terms = [
        ":".join(spellings[name] for name in term if name in spellings) for term in formula.terms
    ]
    return " + ".join(dict.fromkeys(filter(None, terms)))
