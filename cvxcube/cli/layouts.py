"""The commands that work on a layout: fit, crosscheck, anova and demo."""

import csv
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

import cvxcube as cc
from cvxcube.cli.files.names import position, tidy
from cvxcube.cli.files.reading import Options, Role, read_table
from cvxcube.cli.outcome import Outcome, of_crosscheck, of_table
from cvxcube.cli.sets import named_set
from cvxcube.report import fits
from cvxcube.report.text import Summary


def fit(args: Namespace) -> Outcome:
    return _of_fit(_problem(args).solve(args.solver, time_limit=args.time_limit))


def crosscheck(args: Namespace) -> Outcome:
    return of_crosscheck(cc.crosscheck(_problem(args), time_limit=args.time_limit))


def demo(args: Namespace) -> Outcome:
    layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    return _of_fit(cc.Hypercube(layout, over=cc.Cube()).solve())


def anova(args: Namespace) -> Outcome:
    layout = _layout(args)
    if len(layout.responses) > 1:
        raise cc.InputError("anova takes one response")
    table = cc.anova(layout, sigma2=_variance(args, layout))
    variance = table.attrs["variance"]
    notes = {"variance": f"{variance['value']:.6g} ({fits.source(cc.Variance(**variance))})"}
    heading = ["Analysis of variance: each term dropped from the full model", repr(layout)]
    text = Summary.of(heading, table, notes, {"p_value": ".3g"})
    fields = {"n": layout.n, "sigma2": variance["value"], "variance": variance}
    return of_table(text, table, fields | {"terms": table.to_dict("index")})


def _of_fit(result: cc.Fit | cc.AffineFit) -> Outcome:
    variance = result.variance
    fields = {
        "n": result.model.n,
        "sigma2": variance.value,
        "variance": {"value": variance.value, "df": variance.df, "method": variance.method},
        "risk": result.risk,
        "edf": result.edf,
        "optimality": result.optimality,
        "solver": result.solver,
        "orders": result.orders,
        "terms": fits.term_records(result)
        if isinstance(result, cc.Fit)
        else fits.affine_records(result),
    }
    return Outcome(result.summary(), fields, result.to_frame, result.plot)


def _problem(args: Namespace) -> cc.Hypercube | cc.AffinePLS:
    over, several = named_set(args.over), len(args.response) > 1
    if several and not isinstance(over, cc.Penalty):
        raise cc.InputError("several responses are fitted by affine penalties; leave --over out")
    if several and args.sigma2 is not None:
        raise cc.InputError(
            "several responses have a covariance, not --sigma2; use --pool or --keep"
        )
    layout = _layout(args)
    if several:
        return cc.AffinePLS(layout, covariance=_variance(args, layout))
    return cc.Hypercube(layout, over=over, sigma2=_variance(args, layout))


def _variance(args: Namespace, layout: cc.Layout) -> Any:
    if args.pool:
        parts = [[term] if term in layout.factors else term.split(":") for term in args.pool]
        names = layout.factors
        return layout.variance(
            pool=[[names[position(f, names, "factor")] for f in t] for t in parts]
        )
    return args.sigma2 if args.keep is None else layout.variance(keep=args.keep)


def file_options(args: Namespace) -> Options:
    return Options(args.sep, args.decimal, args.encoding, args.sheet, args.date_format, args.na)


def roles_of(**names: Sequence[str]) -> dict[str, Role]:
    """Map each column to the way it is read, given lists of columns by role."""
    roles: dict[str, Any] = {}
    for role, columns in names.items():
        for name in columns:
            if name in roles:
                raise cc.InputError(f"the column {name!r} is given more than one role")
            roles[name] = role
    return roles


def _layout(args: Namespace) -> cc.Layout:
    if not args.nominal and not args.ordinal:
        raise cc.InputError("name at least one factor, with --nominal or --ordinal")
    orders, levels = _by_factor(args, "order"), _by_factor(args, "levels")
    roles = roles_of(
        numbers=[*args.response, *filter(None, [args.weights])],
        labels=args.nominal,
        ordered=args.ordinal,
    )
    frame = read_table(args.file, roles | dict.fromkeys(levels, "labels"), file_options(args))
    ordinal = [
        cc.Ordinal(name, _orders(orders.get(name)), _levels(frame, name, levels.get(name)))
        for name in args.ordinal
    ]
    return cc.Layout.from_frame(frame, args.response, [*args.nominal, *ordinal], args.weights)


def _by_factor(args: Namespace, flag: str) -> dict[str, list[str]]:
    """Read ``T=a,b,c`` for some ordinal factors; with no ``T=`` it holds for all of them."""
    found: dict[str, list[str]] = {}
    for given in getattr(args, flag):
        if not args.ordinal:
            raise cc.InputError(f"--{flag} is for factors named with --ordinal")
        name, sign, values = given.partition("=")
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


def _levels(frame: Any, name: str, given: list[str] | None) -> list[Any] | None:
    """Give stated levels the type of their column."""
    if given is None:
        return None
    schema = nw.from_native(frame).collect_schema()
    try:
        return pd.to_numeric(given).tolist() if schema[name].is_numeric() else given
    except ValueError:
        raise cc.InputError(
            f"{name!r} holds numbers, but its --levels are not all numbers"
        ) from None
