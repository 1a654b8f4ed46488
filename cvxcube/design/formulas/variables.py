"""The kind of factor that each variable of a formula is, and the table of their cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.core.errors import InputError
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.factors.continuous import Continuous, transformed
from cvxcube.design.factors.nominal import Nominal
from cvxcube.design.formulas.parsing import Formula, Variable
from cvxcube.design.grids.table import read_frame
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import Cells
from cvxcube.design.tables.values import measured


def column_names(frame: Any) -> list[str]:
    lazy = isinstance(frame, nw.LazyFrame)
    return [
        n for n in (frame.collect_schema().names() if lazy else frame.columns) if isinstance(n, str)
    ]


def read_variables(
    formula: Formula, frame: Any, stated: Sequence[Factor], weights: Any
) -> tuple[tuple[Axis, ...], Cells]:
    """Tabulate a frame by the formula's columns, and return an axis for each of its variables."""
    names = [formula.response.column, *formula.columns, *[weights] * isinstance(weights, str)]
    frames.require_columns(frame, names)
    given = {factor.name: factor for factor in stated}
    for name in set(given) - {*formula.columns, *(each.name for each in formula.variables)}:
        raise InputError(f"factors declares {name!r}, which the formula does not have")
    if not isinstance(frame, nw.LazyFrame):
        frame = pd.DataFrame(
            {k: c.array for k, c in frames.columns(frame, names).items()}, copy=False
        )
    factors = [_factor(variable, given, frame) for variable in formula.variables]
    readers = {
        v.column: replace(f, name=v.column) for v, f in zip(formula.variables, factors, strict=True)
    }
    frame, response = _with_response(frame, formula.response), [formula.response.column]
    read, cells = read_frame(frame, response, list(readers.values()), weights, lambda _: None)
    axes, codes = [], []
    for variable, factor in zip(formula.variables, factors, strict=True):
        k = list(readers).index(variable.column)
        axis, at = replace(read[k], factor=factor), cells.codes[k]
        if factor.smooth != readers[variable.column].smooth:
            raise InputError(f"{variable.column!r} is both nominal and continuous in the formula")
        axes.append(axis)
        codes.append(at)
    return tuple(axes), replace(cells, codes=tuple(codes))


def _factor(variable: Variable, given: Mapping[str, Factor], frame: Any) -> Factor:
    factor = given.get(variable.name) or given.get(variable.column)
    if factor is None:
        smooth = variable.kind == "s" or variable.transform or _is_quantity(frame, variable.column)
        return (Continuous if smooth and variable.kind != "C" else Nominal)(variable.name)
    if (variable.transform and not isinstance(factor, Continuous)) or (
        variable.kind and factor.smooth == (variable.kind == "C")
    ):
        raise InputError(f"the formula and factors disagree on the kind of {variable.name!r}")
    return replace(factor, name=variable.name)


def _is_quantity(frame: Any, column: str) -> bool:
    if isinstance(frame, pd.DataFrame):
        return measured(frame[column])
    dtype = frame.collect_schema()[column]
    return bool(dtype.is_numeric() or dtype.is_temporal())


def _with_response(frame: Any, response: Variable) -> Any:
    name, transform = response.column, response.transform
    if transform is None:
        return frame
    if isinstance(frame, pd.DataFrame):
        values = frames.numeric(frame[name], f"the response {name!r}")
        return frame.assign(**{name: transformed(transform, values, response.name)})
    if not frame.collect_schema()[name].is_numeric():
        raise InputError(f"the response {name!r} must hold numbers")
    least = frame.select(nw.col(name).cast(nw.Float64).min()).collect().item()
    transformed(transform, np.array([least], dtype=float), response.name)
    return frame.with_columns(getattr(nw.col(name).cast(nw.Float64), transform)())
