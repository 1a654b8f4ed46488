"""A layout: observations on a grid of factors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import narwhals.stable.v2 as nw
import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvxcube import checks, limits
from cvxcube.arrays import Array, Ints, Mask
from cvxcube.errors import InputError
from cvxcube.models import frames, lazy, variance
from cvxcube.models.axes import Axis
from cvxcube.models.bases import Basis, FlatBasis, OrdinalBasis
from cvxcube.models.cells import Cells, Rows, check_grid, tabulate
from cvxcube.models.eigenspaces import Eigenspaces, LayoutEigenspaces
from cvxcube.models.encoding import of_labels
from cvxcube.models.factors import Factors, Nominal, declared
from cvxcube.models.terms import TermKey, Terms, term_graph


@dataclass(frozen=True, eq=False, repr=False)
class Layout:
    """Cell counts, cell means and within-cell variation on a grid of factors.

    Build one with `from_frame`, `from_array` or `from_summary`.

    Examples
    --------
    >>> frame = {"group": ["a", "a", "b", "b", "b"], "y": [1.0, 2.0, 4.0, 5.0, 6.0]}
    >>> layout = Layout.from_frame(frame, response="y", factors=["group"])
    >>> layout.counts, layout.means
    (array([2., 3.]), array([1.5, 5. ]))
    """

    axes: tuple[Axis, ...]
    cells: Cells
    responses: tuple[str, ...]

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
        if not isinstance(weights, str | None):
            raise InputError("weights must be the name of a column; add them to the frame")
        frame = frames.wrap(frame)
        read = lazy.aggregate if isinstance(frame, nw.LazyFrame) else frames.read_rows
        axes, cells = read(frame, responses, declared(factors), weights)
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
        axes, places = zip(*map(of_labels, given, shape, labels), strict=True)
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
        cells = tabulate(axes, codes, y[kept], n[kept], kept)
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
        axes, cells = frames.encode_rows(table, given, y[:, None], n)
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

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors' names, in the order of the grid's axes."""
        return tuple(axis.name for axis in self.axes)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """Each factor's levels, in grid order."""
        return {axis.name: axis.levels.tolist() for axis in self.axes}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each factor."""
        return tuple(axis.size for axis in self.axes)

    @property
    def n(self) -> int:
        """The number of rows."""
        return round(float(self.cells.counts.sum()))

    @property
    def rank(self) -> int:
        """The number of observed cells."""
        return len(self.cells.index)

    @property
    def complete(self) -> bool:
        """Whether every cell is observed."""
        return self.rank == self.size

    @cached_property
    def balanced(self) -> bool:
        """Whether every cell has the same total weight."""
        return self.complete and bool(np.ptp(self.cells.weights) <= 1e-13 * self.n0)

    @property
    def counts(self) -> Array:
        """The grid of row counts."""
        return self.on_grid(self.cells.counts)

    @property
    def means(self) -> Array:
        """The grid of cell means, NaN where empty; several responses add a last axis."""
        means = self.cells.deviations + self.cells.centre
        return self.on_grid(means[:, 0] if len(self.responses) == 1 else means, np.nan)

    @property
    def empty(self) -> Mask:
        """The grid that marks empty cells."""
        return np.asarray(self.counts == 0)

    @cached_property
    def graph(self) -> nx.DiGraph:
        """Terms with their ``rank``, and edges to the interactions one order higher."""
        return term_graph(dict(zip(self.factors, self.shape, strict=True)))

    def variance(
        self,
        *,
        pool: Sequence[TermKey] | None = None,
        score_above: float | None = None,
        keep: int | None = None,
    ) -> variance.Variance:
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
        return variance.estimate(self, pool, score_above, keep)

    def __repr__(self) -> str:
        kinds = [f"{a.name} ({a.size} {'ordinal' if a.ordinal else 'nominal'})" for a in self.axes]
        state = "balanced" if self.balanced else "unbalanced"
        cells = f"{self.rank:,}" + ("" if self.complete else f" of {self.size:,}")
        return (
            f"{', '.join(self.responses)} by {' x '.join(kinds)}: "
            f"{self.n:,} rows in {cells} cells, {state}"
        )

    # The rest is what the estimators ask of any model.

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def labels(self) -> checks.Labels:
        return [axis.levels for axis in self.axes]

    @cached_property
    def n0(self) -> float:
        return float(self.cells.weights.mean())

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.graph)

    @property
    def within(self) -> tuple[Array, int]:
        """Sums of squares about the full least-squares fit, and their degrees of freedom."""
        if self.cells.within is None or self.n <= self.rank:
            return np.zeros((len(self.responses),) * 2), 0
        return self.cells.within, self.n - self.rank

    @property
    def information(self) -> tuple[float, float]:
        """The least and greatest precision with which a direction is typically observed."""
        weights = self.cells.weights
        return float(weights.min()) * self.rank / self.size, float(weights.max())

    @cached_property
    def codes(self) -> tuple[Ints, ...]:
        """Each observed cell's level on each axis."""
        return np.unravel_index(self.cells.index, self.shape)

    @cached_property
    def spaces(self) -> tuple[Eigenspaces, ...]:
        """The eigenspaces for each choice of difference orders."""
        return tuple(LayoutEigenspaces(b, self.graph, self.n0) for b in product(*self._bases()))

    def _bases(self) -> Iterator[list[Basis]]:
        for axis in self.axes:
            if axis.ordinal:
                yield [OrdinalBasis(axis, order) for order in axis.orders]
            else:
                yield [FlatBasis(axis.size)]

    @cached_property
    def nominal(self) -> "Layout":
        """The same data with every factor nominal, which leaves the terms as they are."""
        return replace(self, axes=tuple(Axis(Nominal(a.name), a.levels, None) for a in self.axes))

    @cached_property
    def observed(self) -> "Layout":
        """The same data without the levels that have none, unless a factor would have only one."""
        used, codes = zip(*(np.unique(c, return_inverse=True) for c in self.codes), strict=True)
        shape = tuple(map(len, used))
        if shape == self.shape or min(shape) < 2:
            return self
        pairs = zip(self.axes, used, strict=True)
        axes = tuple(Axis(Nominal(axis.name), axis.levels[at], None) for axis, at in pairs)
        cells = replace(self.cells, index=np.ravel_multi_index(codes, shape))
        return replace(self, axes=axes, cells=cells)

    @cached_property
    def groups(self) -> int:
        """The number of groups of observed cells that share no level with each other."""
        if self.complete or len(self.axes) == 1:
            return 1
        nodes = np.stack(self.codes) + np.cumsum([0, *self.shape[:-1]])[:, None]
        links = (nodes[:-1].ravel(), nodes[1:].ravel())
        graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(sum(self.shape),) * 2)
        return len(np.unique(connected_components(graph, directed=False)[1][nodes[0]]))

    def on_grid(self, values: Array, fill: float = 0.0) -> Array:
        """Spread values of the observed cells over the grid."""
        grid = np.full((self.size, *values.shape[1:]), fill)
        grid[self.cells.index] = values
        return grid.reshape(*self.shape, *values.shape[1:])

    def scores(self, *, centred: bool = False) -> Array:
        """Return the canonical data ``z``, with a column per response: Hypercube §4.1."""
        means = self.cells.deviations + (0.0 if centred else self.cells.centre)
        return np.asarray(np.sqrt(self.cells.weights)[:, None] * means)

    def image(self, coef: Array) -> Array:
        """Map columns of coefficients to the scale of ``scores``."""
        return np.asarray(np.sqrt(self.cells.weights)[:, None] * coef[self.cells.index])

    def design(self, space: Eigenspaces) -> Array:
        """Return the matrix that maps components in an eigenbasis to the scale of ``scores``."""
        self.require_dense(self.size)
        return np.asarray(np.sqrt(self.cells.weights)[:, None] * space.rows(self.cells.index))

    def require_dense(self, order: int) -> None:
        """Refuse a dense system that is too large, naming the factors."""
        what = f"the order of the dense system for {self}"
        limits.require(order, limits.DENSE_ORDER, what, "bin or drop a factor with many levels")

    def with_scores(self, scores: Array, within: Array | None = None) -> "Layout":
        """Return the same design with one other response, known by its sufficient statistics."""
        means = scores / np.sqrt(self.cells.weights)
        centre = means.mean(keepdims=True)
        deviations = (means - centre)[:, None]
        cells = replace(self.cells, deviations=deviations, centre=centre, within=within, rows=None)
        return self.with_cells(cells)

    def with_cells(self, cells: Cells) -> "Layout":
        other = replace(self, cells=cells, responses=self.responses[: len(cells.centre)])
        other.__dict__["spaces"] = self.spaces  # an eigenbasis is costly, and has no data in it
        return other

    @property
    def rows(self) -> Rows:
        if self.cells.rows is None:
            raise InputError(
                "this layout holds cell summaries and no rows, so there is nothing per row; "
                "use means, to_frame() or predict(frame)"
            )
        return self.cells.rows

    def level_frame(self) -> pd.DataFrame:
        """Return the levels of every cell of the grid, in C order."""
        codes = np.unravel_index(np.arange(self.size), self.shape)
        return pd.DataFrame({a.name: a.levels[c] for a, c in zip(self.axes, codes, strict=True)})


def _oriented(grid: Any, factors: list[str]) -> Any:
    """Transpose a dataframe whose axes are named for the factors the other way round."""
    names = [labels.name for labels in checks.labels_of(grid)]
    if all(name not in factors or factors.index(name) == k for k, name in enumerate(names)):
        return grid
    if all(name not in factors or factors.index(name) == k for k, name in enumerate(names[::-1])):
        return grid.T
    raise InputError(f"the axes are named {names}, but the factors are {factors}")
