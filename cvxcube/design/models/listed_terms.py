"""A model of some listed terms, on a table of cells with no grid."""

import copy
from dataclasses import replace
from functools import cached_property, partial
from math import prod
from typing import Any, Self

import networkx as nx
import numpy as np

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import EPS, Array, Ints, Mask, stacked_root
from cvxcube.core.errors import InputError
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import term_name
from cvxcube.design.factors.base import Axis, LevelColumns
from cvxcube.design.formulas.normal_equations import NormalEquations
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.parts import FormulaEigenspaces
from cvxcube.design.formulas.table import FormulaTable
from cvxcube.design.models.base import Model
from cvxcube.design.models.records import SquareRoot, Subspace
from cvxcube.design.models.regression import Regression
from cvxcube.design.tables.cells import Cells
from cvxcube.design.variance.variance import Variance, mean_square


class TermModel(FormulaTable, Model):
    """Its coefficients are the components, and its rank is its number of cells.

    Where there are more cells than coefficients, ``X`` is replaced by a triangular factor of it,
    and one last score holds all that it cannot reach. That is computed only if a smoother asks.
    """

    def __init__(self, formula: Formula, axes: tuple[Axis, ...], cells: Cells) -> None:
        super().__init__(axes, cells, (formula.response.name,))
        vars(self).update(_formula=formula, _parametric=False, _other_scores=None)
        main = [part.width for part in self._design.wide if len(part.factors) == 1]
        self.require_dense(self.size - max(main, default=0))

    _other_scores: Array | None

    @property
    def graph(self) -> nx.DiGraph:
        """The terms with their ``rank``, and edges to the smallest terms that contain them."""
        return self.spaces[0].hierarchy

    def design_matrix(self, frame: Any, *, unseen: str = "error") -> Array:
        """Return the matrix that maps ``fit.coef`` to the means at the rows of a frame."""
        return self.new_rows(frame, lenient=checks.is_lenient(unseen)).rows(slice(None))

    def effect_matrix(self, term: Any) -> Array:
        """Return the matrix that maps ``fit.coef`` to the marginal means of
        ``fit.effect(term)``."""
        return self.effect_rows(term)[1].rows(slice(None))

    def __repr__(self) -> str:
        kinds = [f"{a.name} ({a.size:,} {a.kind})" for a in self.axes]
        return (
            f"{self.responses[0]} by {', '.join(kinds)}: {self.n:,} rows in {self.rank:,} cells, "
            f"{self.size:,} coefficients"
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._design.size,)

    @property
    def labels(self) -> checks.Labels:
        return [self.names]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A name for each coefficient: its term, and its number within that."""
        space = self.spaces[0]
        terms = space.term_of[space.owner]
        numbers = np.arange(self.size) - np.searchsorted(terms, terms)
        return tuple(
            f"{term_name(space.terms[t])}[{k}]" for t, k in zip(terms, numbers, strict=True)
        )

    @cached_property
    def spaces(self) -> tuple[FormulaEigenspaces]:
        return (
            FormulaEigenspaces(self._formula.terms, self._design.parts, self._columns, self.n0),
        )

    @cached_property
    def n0(self) -> float:
        """Each column has unit mean square over its factors' levels, before it is scaled."""
        return (
            float(self.cells.weights.sum()) / self._design.volume * max(self.size / self.rank, 1.0)
        )

    @property
    def column_scale(self) -> float:
        return self._design.volume

    @property
    def centre(self) -> float:
        return super().centre if self._other_scores is None else 0.0

    @property
    def constant(self) -> Array:
        return np.asarray(np.sqrt(self._design.volume) * (np.arange(self.size) == 0))

    @cached_property
    def balanced(self) -> bool:
        """Whether all columns go by level, every combination is observed equally, and none
        repeats."""
        by_level = all(type(own) is LevelColumns for own in self._columns.values())
        even = np.ptp(self.cells.weights) <= tolerances.ROUNDING * self.cells.weights[0]
        margins = [part.factors for part in self._design.parts]
        whole = self.rank == prod(axis.size for axis in self.axes) and len(set(margins)) == len(
            margins
        )
        return bool(by_level and even and whole)

    @property
    def precision_range(self) -> tuple[float, float]:
        return (self.n0, self.n0) if self.balanced else (self.n0 / 30, 3 * self.n0)

    @property
    def complete(self) -> bool:
        return self.balanced or (self.size <= self.rank and bool(self.regression.full))

    @property
    def well_conditioned(self) -> bool:
        return self.balanced

    def require_dense(self, order: int) -> None:
        what, instead = (
            "the number of coefficients",
            "list fewer terms; a Layout takes a full factorial",
        )
        limits.require(order, limits.DENSE_ORDER, what, instead)

    @cached_property
    def normal_equations(self) -> NormalEquations:
        return NormalEquations(
            self._design, self._values, self.cells.weights, self.cells.deviations[:, 0]
        )

    def cross_products(self, *, centred: bool) -> tuple[Array, float]:
        if (z := self._other_scores) is not None:
            return z @ self._root[0], float(z @ z)
        equations, centre = self.normal_equations, self.centre * (not centred)
        return equations.scores + centre * equations.constant, float(
            np.sum(self.cell_scores(centred=centred) ** 2)
        )

    def mean_squares(self, space: Eigenspaces) -> Array:
        if space is not self.spaces[0]:
            return super().mean_squares(space)
        return space.collect(self.normal_equations.diagonal) / self.n

    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        """Each column is taken on its own, as if they were orthogonal."""
        if space is not self.spaces[0]:
            return super().components(space)
        equations, (b, _) = self.normal_equations, self.cross_products(centred=False)
        rest = np.where(self.constant > 0, b, b - b[0] / equations.constant[0] * equations.constant)
        n = equations.diagonal.clip(min=tolerances.WELL_CONDITIONED * self.n0)
        return (rest / np.sqrt(n))[:, None], n

    @cached_property
    def _root(self) -> tuple[Array, Array]:
        """``X`` and the centred ``z``."""
        self.require_dense(self.size)
        z, root = self.cell_scores(centred=True), np.sqrt(self.cells.weights)[:, None]
        step = max(4 * self.size, limits.CHUNK_ENTRIES // self.size)
        slices = (slice(k, k + step) for k in range(0, self.rank, step))
        blocks = (
            np.hstack([root[at] * self._design.rows(self._values, at), z[at]]) for at in slices
        )
        both = stacked_root(blocks) if self.rank > self.size else next(blocks)
        return both[:, :-1], both[:, -1]

    def scores(self, *, centred: bool = False) -> Array:
        X, z = self._root
        if self._other_scores is not None:
            return self._other_scores[:, None]
        return np.asarray(z + self.centre * (not centred) * (X @ self.constant))[:, None]

    @property
    def unreachable(self) -> float:
        return float(self.scores(centred=True)[-1, 0] ** 2) if self.rank > self.size else 0.0

    def with_scores(self, scores: Array, within: Array | None = None) -> Self:
        _, other = (self._root, self.normal_equations, self.spaces), copy.copy(self)
        vars(other).update(
            _other_scores=scores, cells=replace(self.cells, within=within, rows=None)
        )
        vars(other).pop("regression", None)
        return other

    def image(self, coef: Array) -> Array:
        return self._root[0] @ coef

    @property
    def design_in_own_basis(self) -> Array:
        return self._root[0]

    def design(self, space: Eigenspaces) -> Array:
        return space.forward(self._root[0].T).T

    @cached_property
    def regression(self) -> Regression:
        return Regression(self._root[0], self.scores()[:, 0], np.sqrt(self.precision_range[1]))

    def lack_of_fit(self, dropped: Mask) -> tuple[Array, int]:
        space = self.spaces[0]
        columns = self._root[0][:, ~dropped[space.term_of][space.owner]]
        z = self.scores(centred=not dropped[0])[:, 0]
        fit = Regression(columns, z, np.sqrt(self.precision_range[1]))
        return np.array([[fit.rss]]), self.rank - fit.rank

    @cached_property
    def parametric(self) -> Self:
        other = object.__new__(type(self))
        shared = ("axes", "cells", "responses", "_formula", "_columns", "_values")
        vars(other).update(
            {name: getattr(self, name) for name in shared}, _parametric=True, _other_scores=None
        )
        return other

    def least_squares_variance(self) -> Variance | None:
        squares, df = self.parametric.lack_of_fit(np.zeros(len(self.terms), dtype=bool))
        squares, df = squares + self.within[0], df + self.within[1]
        real = squares > EPS * tolerances.ROUNDING * np.sum(self.cell_scores(centred=True) ** 2)
        return mean_square(squares * real, df, "least-squares residuals") if df else None

    def square_root(self, wanted: Mask) -> SquareRoot:
        """Least squares takes a smooth factor's line alone, unless its curve is wanted."""
        space = self.spaces[0]
        used = space.parametric[space.owner]
        used = used | wanted[~used].any()
        X, z = self._root[0][:, used], self.scores(centred=True)[:, 0]
        fit, columns = (
            Regression(X, z, np.sqrt(self.precision_range[1])),
            np.eye(self.size)[:, used],
        )
        return SquareRoot(fit.root @ columns.T, columns @ fit.inverse, columns @ fit.coef, fit.rss)

    def effect_root(self, term: object) -> Array:
        space = self.spaces[0]
        chosen = ((space.term_of == self.terms.number(term)) & space.parametric)[space.owner]
        root = np.linalg.qr(self._root[0][:, chosen], "r") / np.sqrt(self.cells.weights.sum())
        return np.asarray(root @ np.eye(self.size)[chosen])

    def subspace(self, terms: Any, degree: Any) -> Subspace:
        if degree is not None:
            raise InputError(
                "degree needs a Layout; in a formula, least squares takes a number's line"
            )
        space, kept = self.spaces[0], self.terms.with_mean(terms)
        spanned = kept[space.term_of] & space.parametric
        at = np.flatnonzero(spanned[space.owner])
        orders = space.term_orders[space.term_of[space.owner[at]]]
        return Subspace(partial(_unit_columns, self.size, at), kept, True, False, orders, spanned)

    def notes(self, coef: Array) -> dict[str, str]:
        return self.level_orders()


def _unit_columns(size: int, at: Ints) -> Array:
    return np.asarray(np.equal.outer(np.arange(size), at) * 1.0)
