"""The statistics of a linear model: a QR factorisation of its design matrix and response."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import EPS, Array, Mask, frozen
from cvxcube.core.forecast import Forecast
from cvxcube.design.base.dense_statistics import LEAST_VARIANCE, DenseStatistics, OtherResponse
from cvxcube.design.base.regression import Regression, compressed
from cvxcube.design.base.rows import MatrixRows, Rows
from cvxcube.design.base.statistics import Effort
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.matrices.design import MatrixDesign

_BALANCED = 1e-12  # the relative spread of the eigenvalues of X'X that rounding accounts for


def matrix_effort(columns: int, preparation: Forecast) -> Effort:
    return Effort(columns, "the number of columns of X", "use fewer", preparation=preparation)


class Factorisation:
    """Least squares of ``y`` on ``X``, which stand for ``n`` rows, and what follows for ``X'X``.

    All of it is costly, so it is made on demand, and is shared between responses.
    """

    def __init__(self, design: MatrixDesign, X: Any, y: Array, n: int) -> None:
        self.design = design
        self.n = n
        self.sum_of_squares = float(y @ y)
        self._X = X
        self._y = y
        self._regression: Regression | None = None

    @property
    def forecast(self) -> Forecast:
        """The cost of `regression`, if that is still to be paid."""
        if self._regression is not None:
            return Forecast()
        order = self.design.size
        dense_rows = order if sparse.issparse(self._X) else len(self._y)
        return Forecast(
            step=order**2 * (2.0 * dense_rows + 50 * order),
            memory=order * (24.0 * dense_rows + 70 * order),
            instead="fewer columns would be quicker, or for factors with many levels cc.fit",
        )

    @property
    def regression(self) -> Regression:
        if self._regression is None:
            self.forecast.announce()
            if sparse.issparse(self._X):
                self._regression = Regression(*compressed(self._X, self._y), rows=self.n)
            else:
                self._regression = Regression(self._X, self._y, rows=self.n)
        return self._regression

    @cached_property
    def spaces(self) -> tuple[Eigenspaces]:
        n0 = float(np.sum(self.regression.root**2)) / self.regression.rank
        return self.design.eigenspaces(n0)

    @cached_property
    def precision_range(self) -> tuple[float, float]:
        least = np.linalg.norm(self.regression.inverse, 2) ** -2
        greatest = np.linalg.norm(self.regression.root, 2) ** 2
        return float(least), float(greatest)

    @cached_property
    def unit_blocks(self) -> tuple[Array, Array]:
        """The mean square length of each block's columns, and the inverse of ``R`` at length 1."""
        space = self.spaces[0]
        matrix = space.forward(self.regression.root.T).T
        squares = space.collect(np.sum(matrix**2, axis=0)) / space.rank
        squares = np.where(squares > 0, squares, space.n0)
        return squares, np.linalg.pinv(matrix / np.sqrt(squares[space.owner]), EPS)

    @cached_property
    def block_precisions(self) -> tuple[Array, Array]:
        """`precision_range` of the `unit_blocks`, in each block's own units."""
        squares, inverse = self.unit_blocks
        singular = np.linalg.svd(inverse, compute_uv=False)
        return frozen(squares / singular[0] ** 2), frozen(squares / singular[-1] ** 2)


class MatrixStatistics(DenseStatistics):
    """An ``other`` response replaces the one that was factorised."""

    design: MatrixDesign

    def __init__(self, factorisation: Factorisation, other: OtherResponse | None = None) -> None:
        self.design = factorisation.design
        self._factorisation = factorisation
        self._other = other

    def of_rows(self, rows: Rows) -> "MatrixStatistics":
        assert isinstance(rows.X, MatrixRows)
        root_weights = np.sqrt(rows.weights)
        X = sparse.diags_array(root_weights) @ rows.X.matrix
        y = root_weights * rows.y[:, 0]
        return MatrixStatistics(Factorisation(self.design, X, y, len(y)))

    def __add__(self, other: "MatrixStatistics") -> "MatrixStatistics":
        """A last row, of zeros, carries what neither batch can fit."""
        X = np.vstack([self.root, other.root, np.zeros(self.size)])
        residual = np.sqrt(self.within[0] + other.within[0])
        y = np.vstack([self.scores(), other.scores(), residual])[:, 0]
        return MatrixStatistics(Factorisation(self.design, X, y, self.n + other.n))

    def with_scores(self, scores: Array, within: Array | None = None) -> "MatrixStatistics":
        return MatrixStatistics(self._factorisation, OtherResponse(scores, within))

    @property
    def regression(self) -> Regression:
        """Least squares on every column."""
        if self._other is None:
            return self._factorisation.regression
        return Regression(self.root, self._other.scores, rows=self.n)

    @property
    def n(self) -> int:
        return self._factorisation.n

    @property
    def rank(self) -> int:
        return len(self.root)

    @property
    def spaces(self) -> tuple[Eigenspaces]:
        return self._factorisation.spaces

    @property
    def effort(self) -> Effort:
        return matrix_effort(self.size, self._factorisation.forecast)

    @property
    def root(self) -> Array:
        return self._factorisation.regression.root

    @property
    def left_inverse(self) -> Array:
        return self._factorisation.regression.inverse

    @property
    def complete(self) -> bool:
        return self.rank == self.size

    @property
    def balanced(self) -> bool:
        least, greatest = self.precision_range
        return self.complete and greatest - least <= _BALANCED * greatest

    @property
    def precision_range(self) -> tuple[float, float]:
        return self._factorisation.precision_range

    def precisions(self, space: Eigenspaces) -> tuple[Array | float, Array | float]:
        if _has_blocks(space):
            return self._factorisation.block_precisions
        return self.precision_range

    def scores(self, *, centred: bool = False) -> Array:
        return (self._other or self._factorisation.regression).scores[:, None]

    @property
    def within(self) -> tuple[Array, int]:
        df = self.n - self.rank
        if self._other is not None:
            known = self._other.within
            return (np.zeros((1, 1)), 0) if known is None else (known, df)
        rss = self._factorisation.regression.rss
        if not df or rss <= self.n * EPS**2 * self._factorisation.sum_of_squares:
            rss = 0.0  # it is only the rounding of an exact fit
        return np.array([[rss]]), df

    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        if not _has_blocks(space):
            return super().components(space)
        squares, inverse = self._factorisation.unit_blocks
        variances = np.maximum(np.sum(inverse**2, axis=1), LEAST_VARIANCE / self.size)
        scaled = inverse @ self.scores() / np.sqrt(variances)[:, None]
        return scaled, squares[space.owner] / variances

    def lack_of_fit(self, dropped: Mask) -> tuple[Array, int]:
        space = self.spaces[0]
        kept = ~dropped[space.term_of][space.owner]
        fit = Regression(self.matrix(space)[:, kept], self.scores()[:, 0])
        return np.array([[fit.rss]]), self.rank - fit.rank


def _has_blocks(space: Eigenspaces) -> bool:
    return space.flat and space.size > 1
