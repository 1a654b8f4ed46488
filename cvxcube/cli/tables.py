"""From a file and the flags that name its columns to a model."""

import csv
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

import cvxcube as cc
from cvxcube.cli.files import arrow, wide
from cvxcube.cli.files.names import position, tidy
from cvxcube.cli.files.options import Options, Role
from cvxcube.cli.files.reading import read_headings, read_table
from cvxcube.cli.files.totals import plainly_total
from cvxcube.cli.losses import named_loss
from cvxcube.core import checks
from cvxcube.core.errors import silenced, warn
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.formulas.parsing import named_columns
from cvxcube.design.tables.frames import rows


def file_options(args: Namespace) -> Options:
    return Options(**{each.name: getattr(args, each.name) for each in fields(Options)})


def roles_of(**names: Sequence[str | None]) -> dict[str, Role]:
    """Map each column to the way it is read, given lists of columns by role.

    A None, from a flag that was not given, is passed over.
    """
    roles: dict[str, Any] = {}
    for role, columns in names.items():
        for name in filter(None, columns):
            if name in roles:
                raise cc.InputError(f"the column {name!r} is given more than one role")
            roles[name] = role
    return roles


def read_model(args: Namespace) -> cc.Layout | cc.FormulaModel:
    """Read the model of ``fit``, ``crosscheck`` or ``anova``."""
    if args.formula is None:
        if getattr(args, "loss", None) not in (None, "squared"):
            raise cc.InputError("--loss needs a --formula, in place of the lists of columns")
        if not args.response:
            raise cc.InputError("name the response with --response, or give a --formula")
        return _read_layout(args)
    if args.response or args.wide:
        raise cc.InputError("a formula names its own response; leave --response and --wide out")
    factors = [*map(cc.Nominal, args.nominal), *_ordinal_factors(args)]
    return read_formula(args, _factor_roles(args), factors, args.weights)


def read_formula(
    args: Namespace, roles: Mapping[str, Role], factors: Sequence[Any], weights: str | None
) -> cc.FormulaModel:
    """Read a formula's columns. ``roles`` and ``factors`` are what other flags say of them."""
    response, variables, has_dot = named_columns(args.formula)
    all_roles = {variable.column: _role_of(variable) for variable in variables}
    all_roles |= roles
    all_roles |= roles_of(numbers=[response.column, weights])
    loss = named_loss(getattr(args, "loss", None))
    if loss == "binomial":
        all_roles[response.column] = "measured"  # numbers, or two labels
    frame = read_table(args.file, all_roles, file_options(args), lazily=True, every_column=has_dot)
    with arrow.damage():
        _report_zero_weights(frame, weights)
        return cc.FormulaModel(args.formula, frame, factors=factors, weights=weights, loss=loss)


def _role_of(variable: Variable) -> Role:
    if variable.kind == "C":
        return "labels"
    is_bare_name = variable == Variable(variable.column)
    return "either" if is_bare_name else "measured"


def _factor_roles(args: Namespace) -> dict[str, Role]:
    roles = roles_of(labels=args.nominal, ordered=args.ordinal)
    # Stated levels are matched as they are written, not as numbers or dates.
    return roles | roles_of(labels=list(_by_factor(args, "levels")))


def _read_layout(args: Namespace) -> cc.Layout:
    nominal = list(args.nominal)
    if args.wide is not None and args.wide not in [*nominal, *args.ordinal]:
        nominal.append(args.wide)
    wide_hint = wide.hint(args.response)
    if not nominal and not args.ordinal:
        raise cc.InputError(f"name at least one factor, with --nominal or --ordinal{wide_hint}")
    factors = [*nominal, *_ordinal_factors(args)]
    roles = roles_of(numbers=[*args.response, args.weights], labels=nominal, ordered=args.ordinal)
    roles |= _factor_roles(args)

    if args.wide is None:
        frame = read_table(args.file, roles, file_options(args), lazily=True)
        responses = args.response
        if wide_hint:
            warn(f"the columns are fitted as {len(responses)} responses{wide_hint}")
    else:
        responses = [checks.free_name("value", roles)]
        frame = _read_wide(args, roles, responses[0])
    with arrow.damage():
        layout = cc.Layout.from_frame(frame, responses, factors, args.weights)
        _report_zero_weights(frame, args.weights)

    if args.wide is not None and not args.keep_totals:  # only rows are checked for totals
        totals = list(filter(plainly_total, layout.levels[args.wide]))
        if totals:
            warn(
                f"{checks.listing(totals)} of {args.wide!r} may be a total, "
                "but is fitted as a level"
            )
    return layout


def _read_wide(args: Namespace, roles: Mapping[str, Role], response: str) -> pd.DataFrame:
    """Stack the ``--response`` columns into one, with their headings as a factor."""
    options = file_options(args)
    in_file = {name: role for name, role in roles.items() if name != args.wide}
    frame = read_table(args.file, in_file, options)
    levels = read_headings(args.response, args.wide, roles[args.wide], options)
    return wide.stacked(frame, args.response, levels, response)


def _report_zero_weights(frame: Any, weights: str | None) -> None:
    if weights is None:
        return
    zeros = nw.from_native(frame).lazy().filter(nw.col(weights) == 0)
    count = zeros.select(nw.len()).collect().item()
    if count:
        warn(f"left out {rows(count)} with a weight of zero")


def _ordinal_factors(args: Namespace) -> list[cc.Ordinal]:
    orders = _by_factor(args, "order")
    levels = _by_factor(args, "levels")
    return [
        cc.Ordinal(name, _orders(orders.get(name)), _levels(levels.get(name)))
        for name in args.ordinal
    ]


def _by_factor(args: Namespace, flag: str) -> dict[str, list[str]]:
    """Read each ``T=a,b,c`` of a flag, as the items for the ordinal factor ``T``."""
    items_by_factor: dict[str, list[str]] = {}
    for given in getattr(args, flag):
        if not args.ordinal:
            raise cc.InputError(f"--{flag} is for factors named with --ordinal")
        names, listed = _split_assignment(given, args.ordinal)
        items = next(csv.reader([listed], skipinitialspace=True), [])
        for name in names:
            items_by_factor[name] = list(map(tidy, items))
    return items_by_factor


def _split_assignment(given: str, ordinal: list[str]) -> tuple[list[str], str]:
    """Split ``T=a,b,c`` into its factor and the rest. With no ``T=``, it is for every factor."""
    if "=" not in given:
        return ordinal, given
    for name in reversed(ordinal):
        if given.startswith(f"{name}="):  # a name may itself hold an equals sign
            return [name], given.removeprefix(f"{name}=")
    name, _, listed = given.partition("=")
    return [ordinal[position(name, ordinal, "ordinal factor")]], listed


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
