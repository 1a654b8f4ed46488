"""The warning for a conclusion that counts rows where it should count larger units.

If subjects are nested within treatments and both are fixed, a treatment is judged against the
noise within a subject. The conclusion then holds for those very subjects, and for no others.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import warn
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.factors.nested import Nested
from cvxcube.design.formulas.bars import Bar
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.models.base import Model
from cvxcube.design.models.table import TableModel
from cvxcube.design.tables.cells import number_cells
from cvxcube.design.tables.values import kind_of

_ROUNDED_SHARE = 1e-20  # of a contrast's squared length; less than this in a term is rounding


def warn_of_fixed_units(
    model: Model, asked: Sequence[Term], fitted: Sequence[Term], shown: Term = ()
) -> None:
    """Warn if an ``asked`` effect or interaction is judged within the units of a ``fitted`` term.

    A table that has ``shown`` the factors of some units is about those very ones, so they pass.
    """
    sampled = model.sampled
    if not (isinstance(sampled, TableModel) and sampled.has_observations):
        return
    table = _Table(sampled)
    for units in table.candidates(fitted):
        if set(units) <= set(shown):
            continue
        outer = [table.outer_factors(units, term, fitted) for term in asked]
        affected = dict.fromkeys(name for names in outer for name in names)
        if affected:
            names = checks.listing(affected)
            warn(
                f"{term_name(units)!r} is nested within {names} and is fixed, so this judges "
                f"{names} against the noise within those units, and holds for them alone. If they "
                f'are a sample, make them random: "{table.with_random(units)}"'
            )
            return


def warn_of_narrow_intervals(model: Model, names: Term, by: Term, fitted: Sequence[Term]) -> None:
    """Warn likewise of intervals for some factors, within the levels of those in ``by``."""
    asked = [effect for name in names for effect in [(name,), *((name, other) for other in by)]]
    warn_of_fixed_units(model, asked, fitted, shown=(*names, *by))


def factors_in(model: Model, contrast: Array) -> Term:
    """Return the factors whose main effects a contrast of the coefficients involves."""
    design = model.design
    floor = _ROUNDED_SHARE * (contrast @ contrast)
    if isinstance(design, FormulaDesign):
        spans = design.matrix.spans
        parts = [p for p in design.matrix.parts if np.sum(contrast[spans[p]] ** 2) > floor]
        return tuple(name for name in design.factors if any(p.factors == (name,) for p in parts))
    grid = contrast.reshape(design.shape)
    found = []
    for k, name in enumerate(design.factors):
        margin = np.moveaxis(grid, k, 0).reshape(grid.shape[k], -1).sum(axis=1)
        if np.var(margin) > floor:
            found.append(name)
    return tuple(found)


class _Table:
    """A model's factors, and how their levels occur together."""

    def __init__(self, model: TableModel) -> None:
        self._n = model.n
        self._axes = {axis.name: axis for axis in model.design.axes}
        self._codes = dict(zip(model.factors, model.cells.codes, strict=True))
        self._counts: dict[frozenset[str], int] = {}
        design = model.design
        self._nested: list[Term] = []
        if isinstance(design, FormulaDesign):
            self._formula = design.formula
            within = [each for each in design.columns.values() if isinstance(each, Nested)]
            self._nested = [*design.formula.nested, *((*f.parents, f.axis.name) for f in within)]
        else:
            variables = [self._variable(name) for name in model.factors]
            self._formula = Formula(Variable(model.responses[0]), variables, list(design.terms))

    def _variable(self, name: str) -> Variable:
        axis = self._axes[name]
        numbered = not axis.factor.smooth and kind_of(axis.levels) != "text"
        return Variable(name, kind="C" if numbered else None)

    def _count(self, names: Term) -> int:
        """Return the number of combinations of some factors' levels that occur."""
        key = frozenset(names)
        if key not in self._counts:
            shape = [self._axes[name].size for name in key]
            self._counts[key] = 1 + int(number_cells(shape, [self._codes[f] for f in key]).max())
        return self._counts[key]

    def _nominal(self, names: Term) -> bool:
        return not any(self._axes[name].factor.smooth for name in names)

    def candidates(self, fitted: Sequence[Term]) -> Iterator[Term]:
        """Yield the fixed terms that may be units: those written as nested, and lone factors."""
        present = {frozenset(term) for term in fitted}
        lone = [term for term in self._formula.terms if len(term) == 1]
        for term in [*sorted(self._nested, key=len), *lone]:
            if frozenset(term) in present and self._nominal(term) and self._count(term) < self._n:
                yield term

    def _is_constant(self, name: str, units: Term) -> bool:
        """Whether each unit lies at one level of a factor."""
        count = self._count(units)
        return self._axes[name].size <= count and self._count((*units, name)) == count

    def outer_factors(self, units: Term, effect: Term, fitted: Sequence[Term]) -> Term:
        """Return the factors of an effect within whose levels the units are nested.

        An interaction with a factor that varies within the units is rightly judged within them,
        unless the model lets that factor's effect differ from unit to unit.
        """
        if not set(effect) <= set(self._axes):
            return ()
        outer = tuple(name for name in effect if self._is_constant(name, units))
        if not outer or self._count(outer) == self._count(units):
            return ()
        by_unit = {*units, *effect} - (set(outer) - set(units))
        is_fitted = any(by_unit <= set(term) for term in fitted)
        return outer if is_fitted else ()

    def with_random(self, units: Term) -> str:
        """Spell the formula in which the units, and the terms that contain them, are random."""
        formula = self._formula
        bars = {frozenset(units): Bar(units)}
        fixed = []
        for term in filter(None, formula.terms):
            if not set(units) <= set(term):
                fixed.append(term)
                continue
            varying = tuple(
                name for name in term if self._count((*units, name)) > self._count(units)
            )
            finer = (*units, *varying)
            if self._nominal(varying):
                if self._count(finer) < self._n:
                    bars.setdefault(frozenset(finer), Bar(finer))
            elif len(varying) == 1 and 2 * self._count(units) < self._n:
                bars[frozenset(units)] = Bar(units, slope=varying[0])
        return formula.spelled(fixed, [*formula.bars, *bars.values()])
