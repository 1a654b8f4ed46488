"""The commands that work on a layout: fit, crosscheck, anova and demo."""

import json
from argparse import Namespace
from dataclasses import replace
from typing import Any

import cvxcube as cc
from cvxcube.cli.files.names import position
from cvxcube.cli.files.writing import table_bytes
from cvxcube.cli.outcome import Outcome, of_crosscheck, of_table
from cvxcube.cli.sets import named_candidate, named_set
from cvxcube.cli.tables import read_model, read_new_rows
from cvxcube.core import checks
from cvxcube.design.bases.termvalues import ByTerm
from cvxcube.results.report import fits
from cvxcube.results.report.text import Summary

_TYPES = {
    1: "added in turn",
    2: "added to those that do not contain it",
    3: "dropped from the full model",
}


def fit(args: Namespace) -> Outcome:
    if args.unseen and args.predict is None:
        raise cc.InputError("--unseen is for --predict")
    problem = _problem(args)
    if not isinstance(problem, cc.Hypercube):
        if args.predict is not None or args.prove:
            raise cc.InputError(f"{'--prove' if args.prove else '--predict'} takes one response")
        return _of_fit(problem.solve(args.solver, time_limit=args.time_limit))
    model: Any = problem.model
    new = None if args.predict is None else read_new_rows(args, model)
    result = problem.solve(args.solver, time_limit=args.time_limit, prove=args.prove)
    if new is None:
        return _of_fit(result)
    bands = result.bands(new, unseen=args.unseen or "error")
    for name, column in bands.items():
        new[checks.free_name(str(name), new.columns)] = column
    outcome = _of_fit(result)
    text = outcome.text if args.out else table_bytes(new, "-").decode("utf-8-sig").rstrip("\n")
    fields = {
        **outcome.fields,
        "predictions": json.loads(
            new.to_json(orient="records", date_format="iso", double_precision=15)
        ),
    }
    return replace(outcome, text=text, fields=fields, table=lambda: new)


def crosscheck(args: Namespace) -> Outcome:
    problem = _problem(args)
    model = problem.model if isinstance(problem, cc.Hypercube) else problem.layout
    candidate = named_candidate(args.candidate, model)
    return of_crosscheck(cc.crosscheck(problem, candidate=candidate, time_limit=args.time_limit))


def demo(args: Namespace) -> Outcome:
    layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    return _of_fit(cc.Hypercube(layout, over=cc.Cube()).solve(prove=True))


def anova(args: Namespace) -> Outcome:
    layout = read_model(args)
    if len(layout.responses) > 1:
        raise cc.InputError("anova takes one response")
    table = cc.anova(layout, sigma2=_variance(args, layout), type=args.type)
    variance = table.attrs["variance"]
    notes = {"variance": f"{variance['value']:.6g} ({fits.source(cc.Variance(**variance))})"}
    heading = [f"Analysis of variance: each term {_TYPES[args.type]}", repr(layout)]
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
    if isinstance(result, cc.Fit):
        fields |= {
            name: getattr(result, name) for name in ("criterion", "objective", "lower_bound")
        }
    return Outcome(result.summary(), fields, result.to_frame, result.plot)


def _problem(args: Namespace) -> cc.Hypercube | cc.AffinePLS:
    blocks = args.formula is not None and not hasattr(args, "over_stated")
    over = cc.BlockPenalty() if blocks else named_set(args.over)
    several = len(args.response) > 1 and args.wide is None
    if several and (over != cc.Penalty() or args.criterion not in (None, "risk")):
        raise cc.InputError(
            "several responses are fitted by affine penalties and estimated risk; "
            "leave --over and --criterion out"
        )
    if several and args.sigma2 is not None:
        raise cc.InputError(
            "several responses have a covariance, not --sigma2; use --pool or --keep"
        )
    model: Any = read_model(args)
    if several:
        return cc.AffinePLS(model, covariance=_variance(args, model))
    criterion = args.criterion or ("risk" if args.formula is None else "posterior")
    return cc.Hypercube(model, over=over, sigma2=_variance(args, model), criterion=criterion)


def _variance(args: Namespace, layout: Any) -> Any:
    if args.formula is not None and (args.pool or args.keep is not None):
        raise cc.InputError(
            "--pool and --keep are for a layout; in a formula, leave those terms out"
        )
    if args.pool:
        known = ByTerm(layout.terms, layout.terms)
        parts = [known.get(term) or term.split(":") for term in args.pool]
        names = layout.factors
        return layout.variance(
            pool=[[names[position(f, names, "factor")] for f in t] for t in parts]
        )
    return args.sigma2 if args.keep is None else layout.variance(keep=args.keep)
