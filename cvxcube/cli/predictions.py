"""Predictions at the rows of a file, from a new fit or from a saved one."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

import cvxcube as cc
from cvxcube.cli.files import sources
from cvxcube.cli.files.options import Role
from cvxcube.cli.files.reading import read_table
from cvxcube.cli.files.writing import table_bytes
from cvxcube.cli.outcome import Outcome, of_table, records
from cvxcube.cli.tables import file_options
from cvxcube.core import checks
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.models.table import TableModel
from cvxcube.design.tables.values import kind_of


def predict(args: Namespace) -> Outcome:
    fit = cc.load(args.saved)
    if not isinstance(fit.model, TableModel):
        raise cc.InputError("this fit is of a matrix, and has no named columns; load it in Python")
    outcome = of_predictions(args, fit, read_new_rows(args, args.file, fit.model))
    if args.out:
        return replace(outcome, text=f"wrote {len(outcome.table()):,} predictions to {args.out}")
    return outcome


def read_new_rows(args: Namespace, path: str, model: TableModel) -> pd.DataFrame:
    """Read the columns that a prediction needs, each as the kind that was fitted."""
    roles: dict[str, Role] = {
        name: "text" if kind_of(levels) == "text" else "measured"
        for name, levels in model.column_levels.items()
    }
    groups = {}  # without its column, a row is of a new group
    design = model.design
    if isinstance(design, FormulaDesign):
        roles |= {offset.column: "measured" for offset in design.formula.offsets}
        only_group = design.coordinates.only_group
        needed = {each.column for each in design.formula.variables if each.name not in only_group}
        if needed:
            groups = {name: roles.pop(name) for name in model.column_levels if name not in needed}

    options = replace(file_options(args), keep_totals=True)
    if args.command == "predict":
        return read_table(path, roles, options, optional=groups)
    with sources.one_table_in(path):  # --sheet is then for the table that was fitted
        return read_table(path, roles, replace(options, sheet=None), optional=groups)


def of_predictions(args: Namespace, fit: Any, new_rows: pd.DataFrame) -> Outcome:
    """Give the new rows with their bands. As text, they are CSV."""
    unseen = args.unseen or "error"
    if isinstance(fit, cc.AffineFit):
        answers = pd.DataFrame(fit.predict(new_rows, unseen=unseen), columns=fit.model.responses)
    else:
        answers = fit.bands(new_rows, unseen=unseen)
    table = new_rows.copy()
    for name, column in answers.items():
        table[checks.free_name(str(name), table.columns)] = column.to_numpy()
    text = table_bytes(table, "-").decode("utf-8-sig").rstrip("\n")
    return of_table(text, table, {"predictions": records(table)})
