"""The linear model for any design matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cvxcube.core import checks
from cvxcube.core.arrays import Array, frozen
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.base.rows import MatrixRows, Rows, index_of
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.matrices.design import MatrixDesign
from cvxcube.design.matrices.reading import design_matrix, entries, usable_rows
from cvxcube.design.matrices.statistics import Factorisation, MatrixStatistics, matrix_effort
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, mean_square

_LISTED_COEFFICIENTS = 30  # the most that a summary prints

_SPANNED = 1e-12  # the share of a constant's sum of squares that a design may miss by rounding


@dataclass(frozen=True, eq=False, repr=False)
class MatrixModel(Model):
    """A `LinearModel` that is made from its parts."""

    statistics: MatrixStatistics

    def with_parts(self, statistics: Statistics, rows: Rows | None) -> "MatrixModel":
        assert isinstance(statistics, MatrixStatistics)
        return MatrixModel(statistics, rows, self.responses)

    def __repr__(self) -> str:
        return f"linear model: {self.n:,} rows, {self.design.size:,} columns, rank {self.rank:,}"

    @cached_property
    def X(self) -> Array:
        """The rows of the design that are used."""
        return frozen(self.require_rows().X.dense(slice(None)))

    @property
    def y(self) -> Array:
        """The responses that are used."""
        return frozen(self.require_rows().y[:, 0])

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns."""
        return self.statistics.design.names

    def total_squares(self) -> float:
        """As in R, it is about zero unless the columns span a constant."""
        y = self.require_rows().y[:, 0]
        of_constant, _ = self.with_responses(np.ones(len(y))).statistics.within
        if of_constant[0, 0] <= _SPANNED * len(y):
            return float(np.sum((y - y.mean()) ** 2))
        return super().total_squares()

    def variance(self) -> Variance:
        """Estimate the error variance by the residual mean square of least squares.

        Returns
        -------
        Variance

        Examples
        --------
        >>> round(LinearModel([[1.0]] * 11, range(11)).variance().value, 6)
        11.0
        """
        squares, df = self.statistics.within
        if not df:
            raise InputError(
                f"X has rank {self.rank} on {self.n} rows, which leaves no residual to estimate "
                "the variance from; pass sigma2"
            )
        return mean_square(squares, df, "least-squares residuals")

    def fit_frame(self, coef: Array) -> pd.DataFrame:
        least_squares = self.statistics.regression.coef
        return pd.DataFrame({"name": self.names, "least_squares": least_squares, "coef": coef})

    def notes(self, coef: Array) -> dict[str, str]:
        if len(self.design.terms) > 1 or len(coef) > _LISTED_COEFFICIENTS:
            return {}
        return {"coefficients": ", ".join(f"{each:.6g}" for each in coef)}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LinearModel(MatrixModel):
    """The model ``y = X @ beta + e``, for a design of any rank.

    It does not add an intercept. If ``X`` has one, it is shrunk like any other column, unless you
    give it a block of its own. Without blocks or a penalty there is one block, called ``coef``.

    Parameters
    ----------
    X : array_like, sparse matrix or dataframe, shape (n, p)
        A sparse one stays sparse; only the attribute ``X`` is a dense copy, made when it is read.
    y : array_like, shape (n,)
        The responses. A row with a missing value is left out, with a warning.
    blocks : dict, optional
        The eigenspaces by name, in order. Each is a list of columns, or a ``p × p``
        projection; together they must split the coefficient space.
    penalty : array_like, optional
        A semidefinite matrix, whose eigenspaces are used by rising eigenvalue.
    penalty_root : array_like, optional
        ``A`` for the penalty ``A.T @ A``; more accurate than passing the product.

    Examples
    --------
    >>> X = [[1, 0], [1, 1], [1, 2], [1, 3]]
    >>> LinearModel(X, [0.1, 0.9, 2.1, 2.9], blocks={"intercept": [0], "slope": [1]})
    linear model: 4 rows, 2 columns, rank 2
    """

    def __init__(
        self, X: Any, y: Any, blocks: Any = None, penalty: Any = None, penalty_root: Any = None
    ) -> None:
        if (isinstance(X, np.ndarray) or sparse.issparse(X)) and X.ndim == 2:
            _require_dense(X.shape[1])  # before a copy is made
        matrix, names = design_matrix(X)
        checks.in_order(y, "y", checks.labels_of(X)[:1])
        matrix, responses, positions = usable_rows(matrix, y)
        n, size = matrix.shape
        _require_dense(size)
        design = MatrixDesign.of_arguments(size, names, blocks, penalty, penalty_root)
        if not entries(matrix).any():
            raise InputError("X is zero, so there is nothing to estimate")
        statistics = MatrixStatistics(Factorisation(design, matrix, responses, n))
        index = index_of(X if isinstance(X, pd.DataFrame) else y, positions)
        rows = Rows(MatrixRows(matrix), responses[:, None], np.ones(n), index)
        super().__init__(statistics, rows, ("y",))


def _require_dense(columns: int) -> None:
    matrix_effort(columns, Forecast()).require_dense(columns)
