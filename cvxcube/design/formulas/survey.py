"""A first pass over a lazy frame, which finds the rows from which a design can be chosen.

Those *examples* are a random sample of the distinct rows; a row with each level, and with each
combination of levels that makes a group; and rows with the least and the greatest of each number.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.design.factors.base import Factor
from cvxcube.design.factors.continuous import Continuous
from cvxcube.design.factors.periodic import Periodic
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.parts import nesting
from cvxcube.design.formulas.streams import usable_rows
from cvxcube.design.tables import batches, fingerprints, frames
from cvxcube.design.tables.cells import LeftOut
from cvxcube.design.tables.fingerprints import Fingerprints


class _Plan(NamedTuple):
    """What to look for, by the names of columns."""

    predictors: list[str]
    ranges: list[str]
    level_sets: list[list[str]]
    weights: str | None


@dataclass(frozen=True, eq=False)
class Survey:
    """The ``examples`` among some rows, with the fingerprints of their predictors."""

    plan: _Plan
    usable: int
    left_out: LeftOut
    examples: pd.DataFrame
    prints: Fingerprints

    def __add__(self, other: "Survey") -> "Survey":
        tables = [each.examples for each in (self, other) if each.usable] or [self.examples]
        both = pd.concat(tables, ignore_index=True)
        prints = np.concatenate([self.prints, other.prints])
        chosen = _examples_among(both, self.plan, fingerprints.sampled(prints))
        left_out = LeftOut(*np.add(self.left_out, other.left_out).tolist())
        usable = self.usable + other.usable
        return Survey(self.plan, usable, left_out, both.iloc[chosen], prints[chosen])

    @property
    def has_many_cells(self) -> bool:
        """Whether there are more distinct rows of the predictors than a sample holds."""
        return len(pd.unique(self.prints)) >= fingerprints.SAMPLE_SIZE


def survey(frame: Any, formula: Formula, factors: Sequence[Factor], weights: str | None) -> Survey:
    """Survey a lazy frame that has only the columns that a formula needs."""
    schema = frame.collect_schema()
    plan = _plan(schema, formula, factors, weights)
    found: Survey = batches.fold(frame, partial(_with_batch, plan))
    ordered = {
        name: pd.CategoricalDtype(dtype.categories, ordered=True)
        for name, dtype in schema.items()
        if dtype == nw.Enum  # a batch may have lost its order
    }
    by_print = np.argsort(found.prints, kind="stable")  # so that batches decide nothing
    examples = found.examples.iloc[by_print].astype(ordered).reset_index(drop=True)
    return Survey(plan, found.usable, found.left_out, examples, found.prints[by_print])


def _plan(schema: Any, formula: Formula, factors: Sequence[Factor], weights: str | None) -> _Plan:
    column_of = {variable.name: variable.column for variable in formula.variables}
    curves = [column_of[f.name] for f in factors if isinstance(f, Continuous | Periodic)]
    response = formula.response.column
    ranges = [
        name
        for name in dict.fromkeys([*curves, response])
        if schema[name].is_numeric() or schema[name].is_temporal()
    ]
    nominal = [f.name for f in factors if not f.smooth and f.name in formula.fixed_names]
    units = [(*parents, name) for name, parents in nesting(formula.terms, nominal).items()]
    units += [bar.group for bar in formula.bars]
    level_sets = [[name] for name in [*formula.columns, response] if name not in ranges]
    level_sets += [[column_of[name] for name in names] for names in units]
    return _Plan(formula.columns, ranges, level_sets, weights)


def _with_batch(plan: _Plan, earlier: Survey | None, batch: batches.Batch) -> Survey:
    table = pd.DataFrame(batch, copy=False)
    usable, weights = usable_rows(table, plan.weights)
    weightless = int(np.count_nonzero(weights == 0))
    left_out = LeftOut(int(np.count_nonzero(~usable)) - weightless, weightless)
    if not usable.all():
        table = table[usable]
    prints = fingerprints.of_rows(table[name] for name in plan.predictors)
    rivals = None if earlier is None else earlier.prints
    chosen = _examples_among(table, plan, fingerprints.sampled(prints, rivals))
    found = Survey(plan, len(table), left_out, table.iloc[chosen], prints[chosen])
    return found if earlier is None else earlier + found


def _examples_among(table: pd.DataFrame, plan: _Plan, sample: Any) -> Any:
    """Return the positions of a sample, and of the other examples."""
    chosen = [sample]
    if len(table):
        chosen += [[table[name].argmin(), table[name].argmax()] for name in plan.ranges]
        chosen += [np.flatnonzero(~table.duplicated(names)) for names in plan.level_sets]
    return np.unique(np.concatenate(chosen))


def report(found: Survey) -> None:
    """Say what was left out, and insist that some rows remain."""
    total = found.usable + sum(found.left_out)
    frames.report_missing(found.left_out.missing, total, found.usable)
