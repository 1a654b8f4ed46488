"""The kind of factor that each variable of a formula is, and the table of their cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.core.errors import InputError, warn
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.factors.continuous import Continuous, Linear
from cvxcube.design.factors.nominal import Nominal
from cvxcube.design.factors.periodic import Periodic
from cvxcube.design.factors.shapes import shape_words
from cvxcube.design.factors.splines import transformed
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.formulas.identifiers import warn_if_identifier
from cvxcube.design.formulas.meaning import require_mean, warn_of_added_margins
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.grids.table import read_frame
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import Cells
from cvxcube.design.tables.values import measured


def column_names(frame: Any) -> list[str]:
    """Return what a formula calls each column: its label, as text."""
    return [str(label) for label in frames.labels(frame)]


def read_variables(
    formula: Formula, frame: Any, stated: Sequence[Factor], weights: Any
) -> tuple[tuple[Axis, ...], Cells]:
    """Tabulate a frame by the formula's columns, and return an axis for each of its variables.

    ``stated`` are the factors that the user declared; the others take their kind from the data.
    """
    frame = _needed_columns(frame, formula, weights)
    declared = _by_name(stated, formula)
    factors = factors_of_variables(formula, frame, stated)
    readers = _column_readers(formula, factors)
    _require_shapes_can_hold(formula, factors)

    frame = _with_transformed_response(frame, formula.response)
    response = [formula.response.column]
    column_axes, cells = read_frame(frame, response, readers, weights, lambda sizes: None)

    # Two variables, such as x and log(x), may share one column and so its levels.
    places = [formula.columns.index(variable.column) for variable in formula.variables]
    axes = tuple(
        replace(column_axes[place], factor=factor)
        for place, factor in zip(places, factors, strict=True)
    )
    cells = replace(cells, codes=tuple(cells.codes[place] for place in places))

    numbers = {factor.name for factor in factors if isinstance(factor, Continuous | Periodic)}
    require_mean(formula, numbers)
    warn_of_added_margins(formula, numbers)
    for variable, axis, codes in zip(formula.variables, axes, cells.codes, strict=True):
        named = variable.column in formula.bare
        if variable.kind == "C" and named and _is_quantity(frame, variable.column):
            warn(
                f"{variable.name!r} is nominal in every term, since the formula has "
                f"{variable.spelling}; to fit it as a number too, copy the column"
            )
        if variable == Variable(variable.column) and variable.column not in declared:
            warn_if_identifier(axis, codes, cells, named=named)
    return axes, cells


def factors_of_variables(formula: Formula, frame: Any, stated: Sequence[Factor]) -> list[Factor]:
    """Return the factor that was declared for each variable, or else the one that suits it."""
    declared = _by_name(stated, formula)
    return [_factor(variable, declared, frame) for variable in formula.variables]


def _needed_columns(frame: Any, formula: Formula, weights: Any) -> Any:
    """Check the columns, and bring those of a frame in memory into pandas."""
    names = [formula.response.column, *formula.columns]
    if isinstance(weights, str):
        names.append(weights)
    frames.require_columns(frame, names)
    if isinstance(frame, nw.LazyFrame):
        return frame
    arrays = {name: column.array for name, column in frames.columns(frame, names).items()}
    index = frame.index if isinstance(frame, pd.DataFrame) else None  # weights may be labelled
    return pd.DataFrame(arrays, index=index, copy=False)


def _by_name(stated: Sequence[Factor], formula: Formula) -> dict[str, Factor]:
    known = {*formula.columns, *(variable.name for variable in formula.variables)}
    for factor in stated:
        if factor.name not in known:
            raise InputError(f"factors declares {factor.name!r}, which the formula does not have")
    return {factor.name: factor for factor in stated}


def _factor(variable: Variable, declared: Mapping[str, Factor], frame: Any) -> Factor:
    factor = declared.get(variable.name) or declared.get(variable.column)
    if factor is not None:
        if not _agree(variable, factor):
            raise InputError(f"the formula and factors disagree on the kind of {variable.name!r}")
        return _shaped(_named(factor, variable.name), variable)
    if variable.kind == "C":
        return Nominal(variable.name)
    if variable.kind == "s" or variable.transform or _is_quantity(frame, variable.column):
        return Continuous(variable.name, shape=variable.shape)
    return Nominal(variable.name)


def _named(factor: Factor, name: str) -> Factor:
    """Only a transformed number changes its name, so a user's own kind is never copied."""
    return factor if factor.name == name else replace(factor, name=name)


def _shaped(factor: Factor, variable: Variable) -> Factor:
    """Add to a declared factor the shape that the formula gives it."""
    if not variable.shape:
        return factor
    assert isinstance(factor, Continuous)
    if isinstance(factor, Linear):
        return Continuous(factor.name, size=1, shape=variable.shape)
    return replace(factor, shape=(*shape_words(factor.shape, factor.name), *variable.shape))


def _require_shapes_can_hold(formula: Formula, factors: Sequence[Factor]) -> None:
    """A shape is that of one curve of the fixed terms."""
    for variable, factor in zip(formula.variables, factors, strict=True):
        if not isinstance(factor, Continuous) or factor.shape is None:
            continue
        if variable.name not in formula.fixed_names:
            raise InputError(
                f"{variable.name!r} has a shape, but no fixed term; add one to the formula"
            )
        for other in formula.variables:
            if other.column == variable.column and other.name != variable.name:
                raise InputError(
                    f"{variable.name!r} has a shape, which {other.name!r} could undo, since both "
                    "move with one column; keep one of them"
                )


def _agree(variable: Variable, factor: Factor) -> bool:
    if variable.transform or variable.shape:
        return isinstance(factor, Continuous)
    if variable.kind is None:
        return True
    return factor.smooth == (variable.kind == "s")


def _is_quantity(frame: Any, column: str) -> bool:
    if isinstance(frame, pd.DataFrame):
        return measured(frame[column])
    dtype = frame.collect_schema()[column]
    return bool(dtype.is_numeric() or dtype.is_temporal())


def _column_readers(formula: Formula, factors: Sequence[Factor]) -> list[Factor]:
    """Return the factor that finds the levels of each of ``formula.columns``."""
    readers: dict[str, Factor] = {}
    for variable, factor in zip(formula.variables, factors, strict=True):
        column = variable.column
        if column in readers and readers[column].smooth != factor.smooth:
            raise InputError(f"{column!r} is both nominal and continuous in the formula")
        readers[column] = _named(factor, column)
    return list(readers.values())


def _with_transformed_response(frame: Any, response: Variable) -> Any:
    if response.transform is None:
        return frame
    name = response.column
    if isinstance(frame, pd.DataFrame):
        values = frames.numeric(frame[name], f"the response {name!r}")
        frame = frame.copy(deep=False)
        frame[name] = transformed(response.transform, values, response.name)
        return frame
    if not frame.collect_schema()[name].is_numeric():
        raise InputError(f"the response {name!r} must hold numbers")
    column = nw.col(name).cast(nw.Float64)
    least = frame.select(column.min()).collect().item()
    transformed(response.transform, np.array([least], dtype=float), response.name)  # may refuse
    return frame.with_columns(getattr(column, response.transform)())
