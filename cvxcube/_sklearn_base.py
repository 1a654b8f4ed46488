"""What the scikit-learn estimators share: reading ``X``, and making a model of its columns."""

import re
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

import cvxcube as cc
from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import MissingExtraError
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.factors.base import Factor
from cvxcube.design.factors.nominal import declared
from cvxcube.design.formulas.parsing import Formula, parse
from cvxcube.design.tables import frames
from cvxcube.design.tables.levels import distinct, find
from cvxcube.design.tables.values import kind_of, measured
from cvxcube.estimators.growth import solve_with_growth

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError:
    raise MissingExtraError("cvxcube.sklearn", "sklearn") from None


_QUOTED_NAME = re.compile("`[^`]*`")


class TableEstimator(BaseEstimator):  # type: ignore[misc]
    """A subclass sets these attributes in its constructor."""

    factors: Any
    over: cc.ClosedSet | None
    unseen: str
    solver: str
    interactions: int | None
    formula: str | None
    sigma2: float | None = None

    def _table_to_fit(self, X: Any, y: Any) -> pd.DataFrame:
        if y is None:
            name = type(self).__name__
            raise cc.InputError(f"{name} requires y to be passed, but the target y is None")
        return self._table(X, reset=True)

    def _fit(self, table: pd.DataFrame, y: Array, sample_weight: Any, loss: str | RowLoss) -> Self:
        weights = row_weights(sample_weight, len(y))
        check_consistent_length(table, y, weights)
        stated = self._stated_factors(table)

        # A column may well be constant in one fold of a cross-validation.
        levels = {name: distinct(column, name)[0] for name, column in table[weights != 0].items()}
        constants = {name: found for name, found in levels.items() if len(found) == 1}
        if len(constants) == len(levels):
            raise cc.InputError(f"no column of X varies over the {len(y)} sample(s)")

        if self.interactions is None and self.formula is None and loss == "squared":
            problem = self._layout_problem(table, y, weights, stated, constants)
        else:
            problem = self._formula_problem(table, y, weights, stated, constants, loss)
        self.fit_ = solve_with_growth(problem, self.solver)
        return self

    def _predict(self, X: Any) -> Array:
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
        loss: str | RowLoss,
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
        model = cc.FormulaModel(text, rows, factors=factors, weights=weight, loss=loss)
        # A formula predicts at any number, but not at a new label.
        self._only_levels = {
            name: level for name, level in constants.items() if kind_of(level) == "text"
        }
        over = cc.BlockPenalty() if self.over is None else self.over
        return cc.Hypercube(model, over=over, sigma2=self.sigma2, criterion="posterior")

    def _right_side(self) -> str:
        if self.formula is None:
            order = 1 if self.interactions is None else self.interactions
            return f".**{checks.whole(order, 'interactions', 1)}"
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


def row_weights(sample_weight: Any, n: int) -> Array:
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

    def spelled(term: Sequence[str]) -> str:
        return ":".join(spellings[name] for name in term if name in spellings)

    pieces = [spelled(term) for term in formula.terms]
    for bar in formula.bars:
        slopes = [spellings[name] for name in spellings if name == bar.slope]
        if spelled(bar.group) and (slopes or bar.intercept):
            effects = " + ".join(["1" if bar.intercept else "0", *slopes])
            pieces.append(f"({effects} | {spelled(bar.group)})")
    pieces += [f"offset({offset.spelling})" for offset in formula.offsets]
    return " + ".join(dict.fromkeys(filter(None, pieces)))
