"""Sums without the cells behind them: those of a stream of batches, or of a saved fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.rows import Rows
from cvxcube.design.formulas.cross_products import CrossProducts
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.design_changes import raw_map
from cvxcube.design.formulas.rows import FormulaRows
from cvxcube.design.formulas.streams import Stream
from cvxcube.design.formulas.sums import NO_CELLS, CellSums, Sums, Totals

# From a batch of rows to the rows that are summed in their place, and a number to add up with them.
Reweighting = Callable[[Rows], tuple[Rows, float]]


class Sample(NamedTuple):
    """Some rows of a stream, which stand in for all of them where a picture or a check will do."""

    sums: CellSums
    rows: Rows

    def with_design(self, design: FormulaDesign) -> "Sample":
        sums = self.sums.with_design(design)
        return Sample(sums, rows_in(sums, self.rows))


def rows_in(sums: CellSums, rows: Rows) -> Rows:
    """Return some observations, with their rows in the design of these sums."""
    return replace(rows, X=FormulaRows(sums.columns, rows.X.repeats))


@dataclass(frozen=True, eq=False)
class AddedSums(Sums):
    """A ``stream`` gives the sums of other designs, and has a ``sample``. A file has neither."""

    design: FormulaDesign
    _totals: Totals
    _products: CrossProducts
    stream: Stream | None = None
    sample: Sample | None = None

    @property
    def totals(self) -> Totals:
        return self._totals

    @property
    def products(self) -> CrossProducts:
        return self._products

    def with_design(self, design: FormulaDesign) -> "AddedSums":
        sample = None if self.sample is None else self.sample.with_design(design)
        change = raw_map(self.design.matrix, design.matrix)
        if change is not None:
            products = self.products.mapped(change)
            return AddedSums(design, self.totals, products, self.stream, sample)
        if self.stream is None or sample is None:
            raise InputError(NO_CELLS)
        return add_up(self.stream, sample)[0]

    @cached_property
    def root_and_scores(self) -> Array:
        """The lines are factorised first, so that the curves' rounding cannot blur their rank."""
        space = self.design.eigenspaces(1.0)[0]
        lines = (
            space.parametric[space.owner] & ~self.design.random_terms[space.term_of][space.owner]
        )
        cross = self.equations.scores
        remainder = np.block([[self.equations.gram, cross[:, None]], [cross, self.totals.between]])
        least = tolerances.GRAM_RANK * self.equations.diagonal.max()
        blocks = []
        for at in (np.flatnonzero(lines), np.flatnonzero(~lines)):
            values, vectors = np.linalg.eigh(remainder[np.ix_(at, at)])
            seen = values > least
            block = (vectors[:, seen] / np.sqrt(values[seen])).T @ remainder[at]
            remainder -= block.T @ block
            remainder[at] = 0.0
            remainder[:, at] = 0.0
            blocks.append(block)
        found = np.vstack(blocks)
        size = self.design.size
        root = np.zeros((min(self.totals.cells, size + 1), size + 1))
        root[: len(found)] = found[: len(root)]
        if len(found) < len(root):
            root[-1, -1] = np.sqrt(max(remainder[-1, -1], 0.0))
        return root


@dataclass(frozen=True, eq=False)
class _Batch:
    """The sums of a batch. Its ``squares`` and ``products`` are of the response less a guess."""

    n: int
    squares: float
    products: CrossProducts
    extra: float

    def __add__(self, other: "_Batch") -> "_Batch":
        return _Batch(
            n=self.n + other.n,
            squares=self.squares + other.squares,
            products=self.products + other.products,
            extra=self.extra + other.extra,
        )


def _as_they_are(rows: Rows) -> tuple[Rows, float]:
    return rows, 0.0


def _sum_batch(reweighting: Reweighting, guess: float, rows: Rows) -> _Batch:
    rows, extra = reweighting(rows)
    assert isinstance(rows.X, FormulaRows)
    y = rows.y[:, 0] - guess
    products = rows.X.columns.cross_products(rows.weights, y)
    return _Batch(len(y), float(rows.weights @ y**2), products, extra)


def add_up(
    stream: Stream, sample: Sample, reweighting: Reweighting = _as_they_are
) -> tuple[AddedSums, float]:
    """Make one pass, under the design of a sample. Also return the total of the extra numbers.

    Each row counts as a cell of its own.
    """
    design = sample.sums.design
    guess = sample.sums.totals.centre
    whole = stream.total(design, partial(_sum_batch, reweighting, guess))

    # Move from the guess to the weighted mean. The first dense column is constant.
    products = whole.products
    constant = design.matrix.grid_size**-0.5
    weight = products.DD[0, 0] / constant**2
    shift = products.Dy[0] / constant / weight
    products = replace(
        products,
        Zy=products.Zy - shift * products.ZD[:, 0] / constant,
        Dy=products.Dy - shift * products.DD[0] / constant,
    )
    between = max(whole.squares - weight * shift**2, 0.0)
    totals = Totals(whole.n, whole.n, weight, guess + shift, between, within=0.0)
    return AddedSums(design, totals, products, stream, sample), whole.extra
