"""A layout: observations on a grid of factors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term, TermKey
from cvxcube.design.factors.nominal import Factors, declared
from cvxcube.design.grids.filling import filled_grid
from cvxcube.design.grids.grid import Grid, check_grid
from cvxcube.design.grids.lack_of_fit import lack_of_fit
from cvxcube.design.grids.new_rows import NewRows
from cvxcube.design.grids.prediction import averaging_rows, interpolate_grid, located
from cvxcube.design.grids.rows import encode_rows
from cvxcube.design.grids.subspaces import read_degrees, term_basis, term_rows, term_widths
from cvxcube.design.grids.table import cell_frame, formula_call, grid_codes, read_frame
from cvxcube.design.models.base import Model
from cvxcube.design.models.records import SquareRoot, Subspace
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import tabulate
from cvxcube.design.variance.estimators import estimate_variance
from cvxcube.design.variance.variance import Variance


@dataclass(frozen=True, eq=False, repr=False)
class Layout(Grid, Model):
    """Cell counts, cell means and within-cell variation on a grid of factors.

    Build one with `from_frame`, `from_array` or `from_summary`.

    Examples
    --------
    >>> frame = {"group": ["a", "a", "b", "b", "b"], "y": [1.0, 2.0, 4.0, 5.0, 6.0]}
    >>> layout = Layout.from_frame(frame, response="y", factors=["group"])
    >>> layout.counts, layout.means
    (array([2., 3.]), array([1.5, 5. ]))
    """

    coefficients_are = "cell means"

    @classmethod
    def from_frame(
        cls, frame: Any, response: str | Sequence[str], factors: Factors, weights: str | None = None
    ) -> "Layout":
        """Tabulate a dataframe with one row per observation.

        Parameters
        ----------
        frame : dataframe or dict of columns
            pandas, Polars, PyArrow, DuckDB or Dask. A lazy frame is aggregated by its engine.
        response : str or list of str
        factors : list of str, Nominal or Ordinal
            A bare name is nominal.
        weights : str, optional
            A column of precisions: a row has variance ``sigma2 / weight``.
        """
        responses = tuple(response) if isinstance(response, list | tuple) else (response,)
        if not responses:
            raise InputError("name at least one response column")
        given = declared(factors)
        call = formula_call(str(responses[0]), [factor.name for factor in given])
        axes, cells = read_frame(frame, responses, given, weights, partial(check_grid, call=call))
        return cls(axes, cells, tuple(map(str, responses)))

    @classmethod
    def from_array(cls, means: Any, factors: Factors, counts: Any = None) -> "Layout":
        """Take a grid of cell means, with one axis per factor and NaN in empty cells.

        One more axis, last, holds several responses. ``counts`` are the replications behind
        each mean: one number, or a grid. A pandas object's labels become the levels, sorted
        along an ordinal factor, and its axes go by their names.
        """
        given = declared(factors)
        means, counts = (_oriented(each, [f.name for f in given]) for each in (means, counts))
        stated = [getattr(factor, "levels", None) or () for factor in given]
        grid = checks.numbers(means, "means", finite=False, labels=stated)
        if grid.ndim not in (len(given), len(given) + 1) or not grid.size:
            raise InputError(f"means has shape {grid.shape}, but there are {len(given)} factors")
        shape = grid.shape[: len(given)]
        check_grid({factor.name: size for factor, size in zip(given, shape, strict=True)})
        labels = [*checks.labels_of(means), *[None] * len(given)]
        axes, places = zip(
            *(f.of_labels(n, named) for f, n, named in zip(given, shape, labels, strict=False)),
            strict=True,
        )
        levels = checks.labels_of(means) or [axis.levels for axis in axes]
        n = checks.numbers(1 if counts is None else counts, "counts", labels=levels)
        if n.ndim and n.shape != shape:
            raise InputError(f"counts must be a number or have shape {shape}, not {n.shape}")
        n, y = np.broadcast_to(n, shape).ravel(), grid.reshape(prod(shape), -1)
        frames.refuse_infinite(int(np.isinf(y).sum()), "means")
        frames.refuse_negative(int((n < 0).sum()), "counts")
        absent = np.isnan(y)
        kept = np.flatnonzero(~absent.any(axis=1) & (n > 0))
        partly = int(np.count_nonzero(absent.any(axis=1) & ~absent.all(axis=1)))
        frames.report_missing(partly, len(y), len(kept))
        codes = [at[k] for at, k in zip(places, np.unravel_index(kept, shape), strict=True)]
        cells = tabulate([axis.size for axis in axes], codes, y[kept], n[kept], kept)
        if (n[kept] != 1).any():
            cells = replace(cells, counts=cells.weights, within=None, rows=None)
        names = [f"y{i + 1}" for i in range(y.shape[1])] if y.shape[1] > 1 else ["y"]
        return cls(axes, cells, tuple(names))

    @classmethod
    def from_summary(
        cls, frame: Any, mean: str, factors: Factors, count: str, variance: str | None = None
    ) -> "Layout":
        """Take a table of per-cell counts, means and sample variances (divisor ``count - 1``).

        Rows that describe the same cell are merged.
        """
        given = declared(factors)
        if not isinstance(mean, str):
            raise InputError("mean must name one column; several responses need from_frame")
        names = [mean, count, *(f.name for f in given), *filter(None, [variance])]
        table = frames.columns(frame, names)
        y = frames.numeric(table[mean], f"the mean {mean!r}")
        n = frames.numeric(table[count], f"the count {count!r}")
        frames.refuse_negative(int((n < 0).sum()), f"the count {count!r}")
        axes, cells = encode_rows(table, given, y[:, None], n, check_grid)
        assert cells.rows is not None and cells.within is not None
        within = None
        if variance is not None:
            replicated = cells.rows.kept[n[cells.rows.kept] > 1]
            spread = frames.numeric(table[variance], f"the variance {variance!r}")[replicated]
            if not (spread >= 0).all():
                raise InputError(
                    f"the variance {variance!r} is negative or missing where the count exceeds 1"
                )
            within = cells.within + (n[replicated] - 1) @ spread
        return cls(axes, replace(cells, counts=cells.weights, within=within, rows=None), (mean,))

    def variance(
        self,
        *,
        pool: Sequence[TermKey] | None = None,
        score_above: float | None = None,
        keep: int | None = None,
    ) -> Variance:
        """Estimate the error variance, or the covariance of several responses.

        By default this is the within-cell variance; without replication, it comes from
        differences of the cell means, or else from the top interaction. Each option pools
        some components with whatever within-cell variation there is.

        Parameters
        ----------
        pool : list of terms, optional
            Pool these terms.
        score_above : float, optional
            Pool the components whose penalty eigenvalue is at least this: those of the top term,
            or of the terms in ``pool``.
        keep : int, optional
            Pool all but this many of the smoothest components of a single ordinal factor.
        """
        return estimate_variance(self, pool, score_above, keep)

    def with_scores(self, scores: Array, within: Array | None = None) -> Self:
        means = scores / np.sqrt(self.cells.weights)
        centre = means.mean(keepdims=True)
        deviations = (means - centre)[:, None]
        cells = replace(self.cells, deviations=deviations, centre=centre, within=within, rows=None)
        return self.with_cells(cells)

    @property
    def column_scale(self) -> float:
        return float(self.size)

    @property
    def dense_order(self) -> int:
        smooth = [axis.size for axis in self.axes if axis.factor.smooth]
        if len(self.axes) == 1 or self.balanced:
            return max(smooth, default=1)
        top = 0 if smooth else int(self.spaces[0].term_ranks[self.interaction])
        return min(self.rank, self.size - top)

    @property
    def cheaper_way(self) -> str:
        return f"fewer levels would be quicker, or {self.formula_call}"

    def square_root(self, wanted: Mask) -> SquareRoot:
        (rows, weights), coef = self.observed_design, self.on_grid(self.cells.deviations[:, 0])
        return SquareRoot(np.sqrt(weights)[:, None] * rows, rows.T / np.sqrt(weights), coef.ravel())

    def effect_root(self, term: object) -> Array:
        own = self.terms[self.terms.number(term)]
        return np.asarray(term_rows(self, [own], np.arange(self.size)).T / np.sqrt(self.size))

    @property
    def observed_design(self) -> tuple[Array, Array]:
        return np.equal.outer(self.cell_index, np.arange(self.size)) * 1.0, self.cells.weights

    def least_squares(self, *, centred: bool = False) -> Array:
        return self.cells.deviations[:, 0] + self.centre * (not centred)

    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        grid, n = filled_grid(self)
        if space.has_mean:
            estimates = space.forward(grid)
            estimates[0] += self.cells.centre * np.sqrt(self.size)
        else:
            estimates = space.forward((grid + self.cells.centre).reshape(self.size, -1))
        return estimates * np.sqrt(n), np.full(self.size, n)

    def lack_of_fit(self, dropped: Mask) -> tuple[Array, int]:
        return lack_of_fit(self, dropped)

    def mean_squares(self, space: Eigenspaces) -> Array:
        """They are taken over the grid, at the rows' mean weight."""
        return np.asarray(space.rank * self.cells.weights.sum() / self.n / self.size)

    @property
    def parametric(self) -> Self:
        return self.observed  # a level without data would confound every other term

    def new_rows(self, frame: Any, *, lenient: bool) -> NewRows:
        if frame is not None:
            return _averaging(self, located(self, frame, lenient=lenient))
        return replace(_averaging(self, _at_levels(self.codes)), repeats=self.observed_cells)

    def effect_rows(self, term: object) -> tuple[pd.DataFrame, NewRows]:
        axes = [self.axes[self.factors.index(name)] for name in self.terms.spell(term)]
        codes = dict(zip(axes, grid_codes([axis.size for axis in axes]), strict=True))
        frame = pd.DataFrame(
            {axis.name: axis.levels[at] for axis, at in codes.items()}, [0] * (not axes) or None
        )
        every = np.full(len(frame), -1)
        return frame, _averaging(self, _at_levels([codes.get(axis, every) for axis in self.axes]))

    def effect_at_observations(self, term: Term, coef: Array) -> Array:
        others = tuple(k for k, name in enumerate(self.factors) if name not in term)
        return self.at_observations(np.broadcast_to(coef.mean(others, keepdims=True), coef.shape))

    def column_lengths(self) -> Array:
        return np.full(self.size, np.sqrt(self.n0))

    def sparse_design(self, scales: Array) -> Any:
        entries = np.sqrt(self.cells.weights) * scales[self.cell_index]
        places = np.arange(self.rank), self.cell_index
        return sparse.csr_array((entries, places), shape=(self.rank, self.size))

    def subspace(self, terms: Any, degree: Any) -> Subspace:
        degrees, kept = read_degrees(self, degree), self.terms.with_mean(terms)
        chosen = [term for term, keep in zip(self.terms, kept, strict=True) if keep]
        orders = np.repeat(list(map(len, chosen)), term_widths(self, chosen, degrees))
        build = partial(term_basis, self, chosen, degrees)
        return Subspace(build, None if degrees else kept, True, column_orders=orders)

    def at_rows(self, coef: Array) -> Array:
        return self._at_cells(coef)[self.rows.cell]

    def at_observations(self, coef: Array) -> Array:
        return self._at_cells(coef)[self.observed_cells]

    def _at_cells(self, coef: Array) -> Array:
        return coef.reshape(self.size, *coef.shape[len(self.shape) :])[self.cell_index]

    def predict(self, coef: Array, frame: Any, *, lenient: bool) -> Array:
        return interpolate_grid(self, coef, frame, lenient=lenient)

    def grid_means(self, coef: Array) -> Array:
        return coef

    def fit_frame(self, coef: Array) -> pd.DataFrame:
        means, fits = (grid.reshape(self.size, -1) for grid in (self.means, coef))
        suffixes = [f"_{name}" * (coef.ndim > len(self.shape)) for name in self.responses]
        return cell_frame(self.level_frame(), self.counts.ravel(), means, fits, suffixes)

    def notes(self, coef: Array) -> dict[str, str]:
        empty = {"empty cells": f"{self.size - self.rank:,}, filled in from the other cells"}
        return self.level_orders() | ({} if self.complete else empty)

    def warn_of_freedom(self, space: Eigenspaces, edf: float) -> None:
        free = 1 + self.size - prod(1 + a.size - space.orders.get(a.name, 1) for a in self.axes)
        if 2 * min(free, edf) >= self.rank and (self.rank >= 20 or not self.complete):
            warn(
                f"Penalty() leaves {free:,} components unpenalised, beside {self.rank:,} observed "
                f"cells, so the fit is near least squares; use {self.formula_call}"
            )

    def warn_of_gaps(self, mean_shrunk: bool) -> None:
        if self.groups > 1:
            warn(
                f"the observed cells fall into {self.groups} disconnected groups that share no "
                "level, so differences between the groups cannot be assigned to one factor"
            )
        if mean_shrunk and not self.complete:
            warn(
                "the grand mean is shrunk, which pulls the empty cells toward zero; "
                "use Penalty(), or intersect the set with Bounds({(): 1})"
            )


def _oriented(grid: Any, factors: list[str]) -> Any:
    """Transpose a dataframe whose axes are named for the factors the other way round."""
    names = [labels.name for labels in checks.labels_of(grid)]
    if all(name not in factors or factors.index(name) == k for k, name in enumerate(names)):
        return grid
    if all(name not in factors or factors.index(name) == k for k, name in enumerate(names[::-1])):
        return grid.T
    raise InputError(f"the axes are named {names}, but the factors are {factors}")


def _at_levels(codes: Sequence[Ints]) -> list[tuple[Ints, Array]]:
    return [(at, np.zeros(len(at))) for at in codes]


def _averaging(layout: Layout, places: list[tuple[Ints, Array]]) -> NewRows:
    return NewRows(len(places[0][0]), partial(averaging_rows, layout.shape, places))
