"""The design of a formula: its columns, at any values of its factors."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.base.design import Design, Subspace
from cvxcube.design.base.statistics import Effort
from cvxcube.design.bases.terms import Term, Terms, term_name
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.factors.splines import Spline
from cvxcube.design.formulas.coordinates import Coordinates
from cvxcube.design.formulas.effect_grids import asks_for, effect_grid, factors_of, of_same_columns
from cvxcube.design.formulas.eigenspaces import FormulaEigenspaces
from cvxcube.design.formulas.matrix import PartMatrix
from cvxcube.design.formulas.offsets import offset_of_frame
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.parts import Part, parts_of
from cvxcube.design.formulas.random_blocks import RandomEffects, Slope, require_estimable
from cvxcube.design.formulas.raw_columns import RawColumns
from cvxcube.design.formulas.rows import FormulaRows
from cvxcube.design.formulas.shapes import ShapeConstraint, shape_constraints
from cvxcube.design.formulas.widths import Widths, widened
from cvxcube.design.tables.cells import Cells


class FormulaDesign(Design):
    """The terms that a formula lists: the ``parts`` of the fixed ones, then the ``random`` ones.

    Its coefficients are the components of its eigenspaces. ``widths`` records where the parts were
    given more columns than the default.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        parts: Sequence[Part],
        random: Sequence[RandomEffects],
        widths: Widths,
    ) -> None:
        self.coordinates = coordinates
        self.formula = coordinates.formula
        self.columns = coordinates.columns
        self.axes = tuple(factor.axis for factor in self.columns.values())
        self.random = tuple(random)
        self.widths = widths
        blocks = [block for each in random for block in each.blocks]
        self.matrix = PartMatrix(parts, blocks, _held_at_edges(coordinates))

    @classmethod
    def of_cells(
        cls, formula: Formula, axes: tuple[Axis, ...], cells: Cells, n: int
    ) -> "FormulaDesign":
        """Choose the columns to suit some cells, which may be a sample of a table of ``n`` rows."""
        coordinates = Coordinates.of_cells(formula, axes, cells)
        parts = widened(parts_of(formula.terms, coordinates.columns), {})
        return cls(coordinates, parts, _random_effects(coordinates, cells, n), {})

    # Other designs of the same coordinates.

    def enlarged(self, widths: Widths, cells: Cells) -> "FormulaDesign":
        """Return the same terms with more columns."""
        columns = dict(self.columns)
        for direction, width in widths.items():
            factor = columns[direction.name]
            assert isinstance(factor, CurveColumns)
            if factor.width < width:
                codes = cells.codes[self.factors.index(direction.name)]
                weights = np.bincount(codes, cells.weights, factor.axis.size).astype(float)
                columns[direction.name] = factor.widened(width, weights)
        parts = widened(parts_of(self.formula.terms, columns), widths)
        return FormulaDesign(replace(self.coordinates, columns=columns), parts, self.random, widths)

    def truncated(self, most: Mapping[str, int]) -> "FormulaDesign":
        """Return the same terms with at ``most`` so many eigenspaces of each factor."""
        parts = [part.truncated(most) for part in self.matrix.parts]
        return FormulaDesign(self.coordinates, parts, self.random, {})

    @cached_property
    def lines_only(self) -> "FormulaDesign":
        """The same terms without their curves, as least squares takes them."""
        return self.truncated({name: factor.parametric for name, factor in self.columns.items()})

    @cached_property
    def fixed_only(self) -> "FormulaDesign":
        """The same without its random terms. Its columns are the first of this design's."""
        return FormulaDesign(self.coordinates, self.matrix.parts, (), self.widths)

    @cached_property
    def continued(self) -> "FormulaDesign":
        other = copy(self)
        other.matrix = PartMatrix(self.matrix.parts, self.matrix.random, held=())
        return other

    @property
    def angles(self) -> Array:
        """The angle of each correlated pair of random blocks."""
        return np.array([each.angle for each in self.random if each.bar.correlated])

    def turned(self, angles: Array) -> "FormulaDesign":
        """Return the same design at other `angles`. Its eigenspaces are the same."""
        remaining = iter(angles)
        random = [
            replace(each, angle=float(next(remaining))) if each.bar.correlated else each
            for each in self.random
        ]
        return FormulaDesign(self.coordinates, self.matrix.parts, random, self.widths)

    # Its size.

    @property
    def effort(self) -> Effort:
        advice = "list fewer terms; a Layout takes a full factorial"
        return Effort(self.size, what="the number of coefficients", if_too_large=advice)

    def require_room(self) -> None:
        """Refuse a design that is too large even once its widest blocks are eliminated."""
        self.effort.require_dense(self.size - sum(block.width for block in self.matrix.widest))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.matrix.size,)

    # Its coefficients.

    @property
    def labels(self) -> checks.Labels:
        return [self.names]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A name for each coefficient: its term, and its number within that."""
        names: list[str] = []
        for number, term in enumerate(self.terms):
            width = sum(block.width for block in self.matrix.spans if block.term == number)
            names += [f"{term_name(term)}[{k}]" for k in range(width)]
        return tuple(names)

    @cached_property
    def terms(self) -> Terms:
        random = [term for each in self.random for term in each.bar.terms]
        return Terms([*self.formula.terms, *random])

    @property
    def random_terms(self) -> Mask:
        return np.arange(len(self.terms)) >= len(self.formula.terms)

    @cached_property
    def shapes(self) -> list[ShapeConstraint]:
        return shape_constraints(self.coordinates, self.matrix)

    @property
    def constant(self) -> Array:
        coef = np.zeros(self.size)
        coef[0] = np.sqrt(self.matrix.grid_size)
        return coef

    @property
    def column_scale(self) -> float:
        return self.matrix.grid_size

    def eigenspaces(self, n0: float) -> tuple[FormulaEigenspaces]:
        return (FormulaEigenspaces(self.terms, self.matrix, self.columns, n0),)

    def subspace(self, terms: Any, degree: Any) -> Subspace:
        if degree is not None:
            raise InputError(
                "degree needs a Layout; in a formula, least squares takes a number's line"
            )
        space = self.eigenspaces(1.0)[0]
        kept = self.terms.with_mean(terms)
        spanned = kept[space.term_of] & space.parametric
        at = np.flatnonzero(spanned[space.owner])
        return Subspace(
            partial(_unit_columns, self.size, at),
            kept,
            holds_constant=True,
            column_orders=space.term_orders[space.term_of[space.owner[at]]],
            eigenspaces=spanned,
        )

    # Its rows.

    def rows_at(self, frame: Any, *, lenient: bool) -> FormulaRows:
        values = self.coordinates.of_frame(frame, lenient=lenient)
        return FormulaRows(RawColumns(self.matrix, values), typical=self.coordinates.typical)

    def known_rows(self, frame: Any) -> tuple[FormulaRows, Mask]:
        rows = self.rows_at(frame, lenient=True)
        return rows, self.coordinates.known(frame, rows.values)

    def offset_at(self, frame: Any, unseen: str) -> Array | float:
        return offset_of_frame(self.formula.offsets, frame, unseen)

    def factors_of(self, term: object) -> Term:
        return factors_of(term, self.factors)

    def effect_rows(self, term: object) -> tuple[pd.DataFrame, FormulaRows]:
        frame, values = effect_grid(self.coordinates, self.factors_of(term))
        return frame, FormulaRows(RawColumns(self.matrix, values))

    def margin(self, term: Term, coef: Array) -> Array:
        """The columns of every other factor average to zero."""
        moving = set(of_same_columns(self.formula, term))
        parts = [part for part in self.matrix.parts if set(part.factors) <= moving]
        random = [b for b in self.matrix.random if asks_for(self.coordinates, b.grouping, term)]
        at = self.matrix.columns_of([*parts, *random])
        result = np.zeros(self.size)
        result[at] = coef[at]
        return result


def _held_at_edges(coordinates: Coordinates) -> list[str]:
    """Name the splines whose curves stop at the edge of the data.

    Among correlated predictors, curves that cancel within the data would stop cancelling beyond it.
    A lone predictor has no such partner. A shape needs its curve to go on.
    """
    formula = coordinates.formula
    splines = [
        (variable, factor)
        for variable, factor in zip(formula.variables, coordinates.columns.values(), strict=True)
        if isinstance(factor, Spline) and variable.name in formula.fixed_names
    ]
    if len({variable.column for variable, _ in splines}) < 2:
        return []
    return [variable.name for variable, factor in splines if factor.bends and not factor.shape]


def _random_effects(coordinates: Coordinates, cells: Cells, n: int) -> list[RandomEffects]:
    formula = coordinates.formula
    names = list(coordinates.columns)
    found = []
    first_term = len(formula.terms)
    for bar in formula.bars:
        slope = None
        if bar.slope is not None:
            k = names.index(bar.slope)
            factor = coordinates.columns[bar.slope]
            slope = Slope.of_cells(formula.variables[k], factor, cells.codes[k], cells.weights)
        effects = RandomEffects(bar, first_term, coordinates.groupings[bar.group], slope)
        require_estimable(effects, coordinates.formula.terms, coordinates.columns, n)
        found.append(effects)
        first_term += len(bar.terms)
    return found


def _unit_columns(size: int, at: Ints) -> Array:
    return np.equal.outer(np.arange(size), at).astype(float)
