"""The linear model for any design matrix."""

import copy
from dataclasses import FrozenInstanceError
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import EPS, Array, frozen
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.bases.basis import Basis, root_spectrum
from cvxcube.design.bases.eigenspaces import Eigenspaces, PenaltyEigenspaces
from cvxcube.design.bases.terms import Term
from cvxcube.design.bases.termvalues import ByTerm
from cvxcube.design.grids.new_rows import NewRows
from cvxcube.design.models.arguments import penalty_space
from cvxcube.design.models.base import Model
from cvxcube.design.models.blocks import block_space, column_numbers
from cvxcube.design.models.design_matrices import (
    dense,
    design_matrix,
    entries,
    new_design,
    usable_rows,
)
from cvxcube.design.models.records import Subspace
from cvxcube.design.models.regression import Regression, compressed, spread_or_size
from cvxcube.design.variance.variance import Variance, mean_square


class LinearModel(Model):
    """``y = X @ beta + e``, for a design of any rank. No intercept is added or spared.

    Parameters
    ----------
    X : array_like, sparse matrix or dataframe, shape (n, p)
        A sparse one stays sparse; only the attribute ``X`` is a dense copy, made when it is read.
    y : array_like, shape (n,)
    blocks : dict, optional
        The eigenspaces by name, in order. Each is a list of columns, or a ``p × p``
        projection; together they must split the coefficient space.
    penalty : array_like, optional
        A semidefinite matrix, whose eigenspaces are used by rising eigenvalue.
    penalty_root : array_like, optional
        ``A`` for the penalty ``A.T @ A``; more accurate than passing the product.

    Without blocks or a penalty there is one block. The single term is called ``coef``.

    Examples
    --------
    >>> X = [[1, 0], [1, 1], [1, 2], [1, 3]]
    >>> LinearModel(X, [0.1, 0.9, 2.1, 2.9], blocks={"intercept": [0], "slope": [1]})
    linear model: 4 rows, 2 columns, rank 2
    """

    responses = ("y",)
    own_units = True

    def __init__(
        self, X: Any, y: Any, blocks: Any = None, penalty: Any = None, penalty_root: Any = None
    ) -> None:
        if isinstance(X, np.ndarray) or sparse.issparse(X):
            self.require_dense(X.shape[-1] if X.ndim == 2 else 0)
        matrix, self.columns = design_matrix(X)
        checks.in_order(y, "y", checks.labels_of(X)[:1])
        self._X, self.y = usable_rows(matrix, y)
        self.require_dense(self.size)
        if sum(given is not None for given in (blocks, penalty, penalty_root)) > 1:
            raise InputError("give one of blocks, penalty and penalty_root")
        if not entries(self._X).any():
            raise InputError("X is zero, so there is nothing to estimate")
        if blocks is not None:
            vars(self)["spaces"] = (block_space(self, blocks),)
        elif penalty is not None:
            vars(self)["spaces"] = (penalty_space(self, penalty),)
        elif penalty_root is not None:
            labels = [(), *self.labels]
            root = np.atleast_2d(checks.numbers(penalty_root, "penalty_root", labels=labels))
            if root.ndim != 2 or root.shape[1] != self.size or not len(root):
                raise InputError(f"penalty_root must have {self.size} columns, as X has")
            vars(self)["spaces"] = (PenaltyEigenspaces(Basis(root_spectrum(root)), self.n0),)
        self._built = True

    def __setattr__(self, name: str, value: object) -> None:
        if "_built" in vars(self):  # fits refer to their model
            raise FrozenInstanceError(f"cannot assign to {name!r}; build another LinearModel")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete {name!r}")

    def variance(self) -> Variance:
        """Return the residual mean square of least squares."""
        squares, df = self.within
        if not df:
            raise InputError(
                f"X has rank {self.rank} on {self.n} rows, which leaves no residual to estimate "
                "the variance from; pass sigma2"
            )
        return mean_square(squares, df, "least-squares residuals")

    def __repr__(self) -> str:
        return f"linear model: {self.n:,} rows, {self.size:,} columns, rank {self.rank:,}"

    @cached_property
    def X(self) -> Array:
        """The rows of the design that are used."""
        return frozen(dense(self._X))

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._X.shape[1],)

    @property
    def preparation(self) -> Forecast:
        if "regression" in vars(self):
            return Forecast()
        order, rows = self.size, self.size if sparse.issparse(self._X) else self.n
        operations, memory = (
            order**2 * (2.0 * rows + 50 * order),
            order * (24.0 * rows + 70 * order),
        )
        instead = "fewer columns would be quicker, or for factors with many levels cc.fit"
        return Forecast(operations, memory=memory, instead=instead)

    @cached_property
    def regression(self) -> Regression:
        self.preparation.announce()
        if sparse.issparse(self._X):
            return Regression(*compressed(self._X, self.y), rows=self.n)
        return Regression(self._X, self.y)

    @property
    def rank(self) -> int:
        return self.regression.rank

    @cached_property
    def n0(self) -> float:
        return float(np.sum(self.regression.root**2)) / self.rank

    @cached_property
    def within(self) -> tuple[Array, int]:
        rss = self.regression.rss
        exact = self.n == self.rank or rss <= self.n * EPS**2 * (self.y @ self.y)
        return np.array([[0.0 if exact else rss]]), self.n - self.rank

    @cached_property
    def _scores(self) -> Array:
        return self.regression.scores

    @cached_property
    def spaces(self) -> tuple[Eigenspaces, ...]:
        return (block_space(self, {"coef": range(self.size)}),)

    @property
    def names(self) -> tuple[str, ...]:
        return self.columns or tuple(f"x{j}" for j in range(self.size))

    @property
    def labels(self) -> checks.Labels:
        return [self.names]

    @property
    def complete(self) -> bool:
        return bool(self.regression.full)

    @cached_property
    def balanced(self) -> bool:
        least, most = self.precision_range
        return bool(self.complete and most - least <= 10 * tolerances.ROUNDING * most)

    @cached_property
    def precision_range(self) -> tuple[float, float]:
        most = np.linalg.norm(self.regression.root, 2)
        return float(np.linalg.norm(self.regression.inverse, 2) ** -2), float(most**2)

    @cached_property
    def _unit_blocks(self) -> tuple[Array, Array]:
        """The mean square length of each block's columns, and the inverse of ``X`` at length 1."""
        space = self.spaces[0]
        design = self.design(space)
        squares = space.collect(np.sum(design**2, axis=0)) / space.rank
        squares = np.where(squares > 0, squares, self.n0)
        return squares, np.linalg.pinv(design / np.sqrt(squares[space.owner]), EPS)

    @cached_property
    def _block_precisions(self) -> tuple[Array, Array]:
        squares, inverse = self._unit_blocks
        values = np.linalg.svd(inverse, compute_uv=False)
        return frozen(squares / values[0] ** 2), frozen(squares / values[-1] ** 2)

    def precisions(self, space: Eigenspaces) -> tuple[Array | float, Array | float]:
        if not space.flat or space.size == 1:
            return self.precision_range
        return self._block_precisions

    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        if not space.flat or space.size == 1:
            return super().components(space)
        squares, inverse = self._unit_blocks
        variances = np.maximum(np.sum(inverse**2, axis=1), tolerances.ROUGH / self.size)
        scaled = inverse @ self.scores() / np.sqrt(variances)[:, None]
        return scaled, squares[space.owner] / variances

    def scores(self, *, centred: bool = False) -> Array:
        return self._scores[:, None]

    def image(self, coef: Array) -> Array:
        return self.regression.root @ coef

    def design(self, space: Eigenspaces) -> Array:
        return space.forward(self.regression.root.T).T

    @property
    def design_in_own_basis(self) -> Array:
        return self.regression.root

    @property
    def left_inverse(self) -> Array:
        return self.regression.inverse

    def subspace(self, terms: Any, degree: Any) -> Subspace:
        """Its terms are its named blocks or, if it has none, its columns."""
        if degree is not None:
            raise InputError("degree needs a Layout with an ordinal factor")
        if terms is None:
            return Subspace(partial(np.eye, self.size), np.ones(len(self.terms), bool), False, True)
        space = self.spaces[0]
        basis: Array
        if len(self.terms) == 1:
            columns = sorted(set(column_numbers(self, terms, "terms")))
            kept, basis = None, np.eye(self.size)[:, columns]
        else:
            kept = np.isin(np.arange(len(self.terms)), self.terms.numbers(terms))
            basis = space.bases[0].matrix[:, kept[space.term_of][space.owner]]
        return Subspace(basis.copy, kept, own_units=bool(np.isin(basis, (0, 1)).all()))

    @property
    def effect_terms(self) -> list[Term]:
        return list(self.terms) if len(self.terms) > 1 else [(name,) for name in self.names]

    def effect_root(self, term: object) -> Array:
        """Without blocks, each column is a term."""
        column = any(term in (name, (name,)) for name in self.names)
        if len(self.terms) > 1 or (not column and term in ByTerm(self.terms, self.terms)):
            return super().effect_root(term)
        columns = np.eye(self.size)[column_numbers(self, term, "the term")]
        return np.asarray(self.regression.root @ columns.T @ columns / np.sqrt(self.n))

    def column_spreads(self) -> Array:
        if not sparse.issparse(self._X):
            return super().column_spreads()
        X, mean = self._X, self._X.mean(axis=0)
        stored = np.bincount(X.indices, (X.data - mean[X.indices]) ** 2, self.size)
        zeros = self.n - np.bincount(X.indices, minlength=self.size)
        return spread_or_size(np.sqrt((stored + zeros * mean**2) / self.n), mean)

    def at_rows(self, coef: Array) -> Array:
        return np.asarray(self._X @ coef)

    def observations(self) -> tuple[Array, Array]:
        return self.y[:, None], np.ones(self.n)

    def predict(self, coef: Array, frame: Any, *, lenient: bool) -> Array:
        return np.asarray(new_design(frame, self.names, named=bool(self.columns)) @ coef)

    def new_rows(self, frame: Any, *, lenient: bool) -> NewRows:
        X = self._X if frame is None else new_design(frame, self.names, named=bool(self.columns))
        return NewRows(X.shape[0], lambda at: dense(X[at]))

    def fit_frame(self, coef: Array) -> pd.DataFrame:
        return pd.DataFrame(
            {"name": self.names, "least_squares": self.regression.coef, "coef": coef}
        )

    def notes(self, coef: Array) -> dict[str, str]:
        few = len(self.terms) < 2 and self.size <= 30
        return {"coefficients": ", ".join(f"{each:.6g}" for each in coef)} if few else {}

    def with_scores(self, scores: Array, within: Array | None = None) -> Self:
        _, other = self.regression, copy.copy(self)
        squares = (np.zeros((1, 1)), 0) if within is None else (within, self.n - self.rank)
        vars(other).update(_scores=scores, within=squares)
        return other
