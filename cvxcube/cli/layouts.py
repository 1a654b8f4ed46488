"""The commands that work on a layout: fit, crosscheck, anova and demo."""

from argparse import Namespace
from typing import Any

import cvxcube as cc
from cvxcube.bases.termvalues import ByTerm
from cvxcube.cli.files.names import position
from cvxcube.cli.outcome import Outcome, of_crosscheck, of_table
from cvxcube.cli.sets import named_set
from cvxcube.cli.tables import read_layout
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
    layout = read_layout(args)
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
        "terms": result.term_records(),
    }
    return Outcome(result.summary(), fields, result.to_frame, result.plot)


def _problem(args: Namespace) -> cc.Hypercube | cc.AffinePLS:
    over, several = named_set(args.over), len(args.response) > 1 and args.wide is None
    if several and not isinstance(over, cc.Penalty):
        raise cc.InputError("several responses are fitted by affine penalties; leave --over out")
    if several and args.sigma2 is not None:
        raise cc.InputError(
            "several responses have a covariance, not --sigma2; use --pool or --keep"
        )
    layout = read_layout(args)
    if several:
        return cc.AffinePLS(layout, covariance=_variance(args, layout))
    return cc.Hypercube(layout, over=over, sigma2=_variance(args, layout))


def _variance(args: Namespace, layout: cc.Layout) -> Any:
    if args.pool:
        known = ByTerm(layout.terms, layout.terms)
        parts = [known.get(term) or term.split(":") for term in args.pool]
        names = layout.factors
        return layout.variance(
            pool=[[names[position(f, names, "factor")] for f in t] for t in parts]
        )
    return args.sigma2 if args.keep is None else layout.variance(keep=args.keep)
