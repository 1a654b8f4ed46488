"""From a file and the flags that name its columns to a layout."""

import csv
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

import cvxcube as cc
from cvxcube.cli.files import arrow, wide
from cvxcube.cli.files.names import position, tidy
from cvxcube.cli.files.options import Options, Role
from cvxcube.cli.files.reading import read_headings, read_table
from cvxcube.cli.files.totals import plainly_total
from cvxcube.core import checks
from cvxcube.core.errors import silenced, warn
from cvxcube.design.formulas.parsing import named_columns
from cvxcube.design.tables.frames import rows
from cvxcube.design.tables.values import kind_of


def file_options(args: Namespace) -> Options:
    return Options(**{each.name: getattr(args, each.name) for each in fields(Options)})


def roles_of(**names: Sequence[str]) -> dict[str, Role]:
    """Map each column to the way it is read, given lists of columns by role."""
    roles: dict[str, Any] = {}
    for role, columns in names.items():
        for name in columns:
            if name in roles:
                raise cc.InputError(f"the column {name!r} is given more than one role")
            roles[name] = role
    return roles


def read_model(args: Namespace) -> cc.Layout | cc.FormulaModel:
    if args.formula is None:
        if not args.response:
            raise cc.InputError("name the response with --response, or give a --formula")
        return _read_layout(args)
    if args.response or args.wide:
        raise cc.InputError("a formula names its own response; leave --response and --wide out")
    orders, levels = _by_factor(args, "order"), _by_factor(args, "levels")
    stated = [*map(cc.Nominal, args.nominal)] + [
        cc.Ordinal(name, _orders(orders.get(name)), _levels(levels.get(name)))
        for name in args.ordinal
    ]
    roles = roles_of(labels=args.nominal, ordered=args.ordinal) | roles_of(labels=list(levels))
    return read_formula(args, roles, stated, args.weights)


def read_formula(
    args: Namespace, roles: Mapping[str, Role], factors: Sequence[Any], weights: str | None
) -> cc.FormulaModel:
    response, variables, dot = named_columns(args.formula)
    wanted: dict[str, Role] = {v.column: "labels" if v.kind == "C" else "either" for v in variables}
    wanted |= {**roles, **roles_of(numbers=[response.column, *filter(None, [weights])])}
    frame = read_table(args.file, wanted, file_options(args), lazily=True, rest=dot)
    with arrow.damage():
        report_weightless(frame, weights)
        return cc.FormulaModel(args.formula, frame, factors=factors, weights=weights)


def read_new_rows(args: Namespace, model: cc.Layout | cc.FormulaModel) -> pd.DataFrame:
    """Read the factors' columns of another file, each as the kind that was fitted."""
    kinds = {name: kind_of(levels) for name, levels in model.column_levels.items()}
    roles: dict[str, Role] = {
        n: "text" if kind == "text" else "either" for n, kind in kinds.items()
    }
    options = replace(file_options(args), sheet=None, keep_totals=True)
    return read_table(args.predict, roles, options)


def _read_layout(args: Namespace) -> cc.Layout:
    nominal, options, responses = list(args.nominal), file_options(args), args.response
    if args.wide is not None and args.wide not in [*nominal, *args.ordinal]:
        nominal.append(args.wide)
    if not nominal and not args.ordinal:
        raise cc.InputError(
            f"name at least one factor, with --nominal or --ordinal{wide.hint(responses)}"
        )
    orders, levels = _by_factor(args, "order"), _by_factor(args, "levels")
    numbers = [*responses, *filter(None, [args.weights])]
    roles = roles_of(numbers=numbers, labels=nominal, ordered=args.ordinal)
    roles |= dict.fromkeys(levels, "labels")
    role = roles.pop(args.wide, None)
    frame = read_table(args.file, roles, options, lazily=role is None)
    if role is not None:
        headings = read_headings(responses, args.wide, role, options)
        responses = [checks.free_name("value", [*roles, args.wide])]
        frame = wide.stacked(frame, args.response, headings, responses[0])
    elif hint := wide.hint(responses):
        warn(f"the columns are fitted as {len(responses)} responses{hint}")
    ordinal = [
        cc.Ordinal(name, _orders(orders.get(name)), _levels(levels.get(name)))
        for name in args.ordinal
    ]
    with arrow.damage():
        layout = cc.Layout.from_frame(frame, responses, [*nominal, *ordinal], args.weights)
        report_weightless(frame, args.weights)
    unchecked = layout.factors if isinstance(frame, nw.LazyFrame) else [args.wide] * bool(role)
    for name in () if options.keep_totals else unchecked:
        if suspects := list(filter(plainly_total, layout.levels[name])):
            warn(f"{checks.listing(suspects)} of {name!r} may be a total, but is fitted as a level")
    return layout


def report_weightless(frame: Any, weights: str | None) -> None:
    if weights is not None:
        zeros = nw.from_native(frame).lazy().filter(nw.col(weights) == 0)
        if count := zeros.select(nw.len()).collect().item():
            warn(f"left out {rows(count)} with a weight of zero")


def _by_factor(args: Namespace, flag: str) -> dict[str, list[str]]:
    """Read ``T=a,b,c`` for some ordinal factors; with no ``T=`` it holds for all of them."""
    found: dict[str, list[str]] = {}
    for given in getattr(args, flag):
        if not args.ordinal:
            raise cc.InputError(f"--{flag} is for factors named with --ordinal")
        name, sign, values = given.partition("=")
        for each in args.ordinal:  # a name may itself hold an equals sign
            if given.startswith(f"{each}="):
                name, values = each, given[len(each) + 1 :]
        names = (
            [args.ordinal[position(name, args.ordinal, "ordinal factor")]] if sign else args.ordinal
        )
        items = next(csv.reader([values if sign else given], skipinitialspace=True), [])
        found |= {each: list(map(tidy, items)) for each in names}
    return found


def _orders(given: list[str] | None) -> list[int] | None:
    try:
        return None if given is None else list(map(int, given))
    except ValueError:
        raise cc.InputError("--order takes whole numbers, as in T=5 or T=1,2,3") from None


def _levels(given: list[str] | None) -> list[Any] | None:
    """Read stated levels as the cells of a nominal column are read."""
    if given is None:
        return None
    with silenced():
        return list(read_headings(given, "--levels", "labels", Options()))
