"""The adaptive hypercube estimator as a scikit-learn regressor, and as a classifier."""

from typing import Any, Self

import numpy as np

import cvxcube as cc
from cvxcube._sklearn_base import TableEstimator, row_weights
from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import MissingExtraError
from cvxcube.design.base.row_loss import RowLoss

try:
    from sklearn.base import ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d
except ImportError:
    raise MissingExtraError("cvxcube.sklearn", "sklearn") from None

__all__ = ["HypercubeClassifier", "HypercubeRegressor"]


class HypercubeRegressor(RegressorMixin, TableEstimator):  # type: ignore[misc]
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
    loss : str, Huber, Quantile or Loss
        As for `cvxcube.fit`. Any but ``"squared"`` fits a formula, by default of the main effects.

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
        loss: str | RowLoss = "squared",
    ) -> None:
        self.factors = factors
        self.over = over
        self.sigma2 = sigma2
        self.unseen = unseen
        self.solver = solver
        self.interactions = interactions
        self.formula = formula
        self.loss = loss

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
        table = self._table_to_fit(X, y)
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)
        return self._fit(table, y, sample_weight, self.loss)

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
        return self._predict(X)


class HypercubeClassifier(ClassifierMixin, TableEstimator):  # type: ignore[misc]
    """Fit the chance of one of two classes, as `cvxcube.fit` does under the binomial loss.

    Parameters
    ----------
    factors, over, unseen, solver, interactions, formula
        As for `HypercubeRegressor`. With neither of the last two, the main effects are fitted.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels, in order.
    fit_ : Fit
        The result, for the chance of the later label.

    Examples
    --------
    >>> import cvxcube as cc
    >>> rats = cc.rat_litter()
    >>> HypercubeClassifier().fit(rats[["mother"]], rats["weight"] > 55).classes_
    array([False,  True])
    """

    def __init__(
        self,
        *,
        factors: Any = None,
        over: cc.ClosedSet | None = None,
        unseen: str = "error",
        solver: str = "auto",
        interactions: int | None = None,
        formula: str | None = None,
    ) -> None:
        self.factors = factors
        self.over = over
        self.unseen = unseen
        self.solver = solver
        self.interactions = interactions
        self.formula = formula

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to the rows of ``X``.

        Parameters
        ----------
        X : dataframe or array of shape (n, k)
            The predictors, with no missing values.
        y : array of shape (n,)
            Two labels, of any type.
        sample_weight : array of shape (n,), optional
            How many trials each row stands for.

        Returns
        -------
        HypercubeClassifier
            This classifier, with its ``fit_``.

        Examples
        --------
        >>> rats = cc.rat_litter()
        >>> HypercubeClassifier().fit(rats[["mother"]], rats["weight"] > 55).fit_.criterion
        'posterior'
        """
        table = self._table_to_fit(X, y)
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
        check_classification_targets(y)
        classes, events = np.unique(y, return_inverse=True)
        if len(classes) > 2:
            raise cc.InputError(
                f"Only binary classification is supported. y has {checks.listing(classes)}"
            )
        weights = row_weights(sample_weight, len(y))
        check_consistent_length(y, weights)
        if np.ptp(events[weights != 0]) == 0:
            raise cc.InputError("y has only one class among the rows with weight; it needs two")
        self._fit(table, events.astype(float), sample_weight, "binomial")
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return the chance of each class.

        Parameters
        ----------
        X : dataframe or array of shape (m, k)
            The columns that were fitted, at new rows.

        Returns
        -------
        ndarray of shape (m, 2)
            A column for each of ``classes_``.

        Examples
        --------
        >>> rats = cc.rat_litter()
        >>> X = rats[["mother"]]
        >>> HypercubeClassifier().fit(X, rats["weight"] > 55).predict_proba(X[:3]).shape
        (3, 2)
        """
        chance = self._predict(X)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> Any:
        """Return the likelier class.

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
        >>> X = rats[["mother"]]
        >>> HypercubeClassifier().fit(X, rats["weight"] > 55).predict(X[:3]).shape
        (3,)
        """
        chances = self.predict_proba(X)
        if np.isnan(chances).any():
            raise cc.InputError("a row with an unseen level has no class; use predict_proba")
        return self.classes_[chances.argmax(axis=1)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
