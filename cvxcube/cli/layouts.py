"""The commands that fit a layout or a formula: fit, crosscheck, compare, anova and demo."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import cvxcube as cc
from cvxcube.cli.files.names import position
from cvxcube.cli.fits import of_fit, with_answers
from cvxcube.cli.outcome import Outcome, of_crosscheck, of_table
from cvxcube.cli.predictions import of_predictions, read_new_rows
from cvxcube.cli.sets import named_candidate, named_estimator, named_set
from cvxcube.cli.tables import read_model
from cvxcube.design.bases.termvalues import ByTerm
from cvxcube.estimators.growth import solve_with_growth
from cvxcube.results.report import fits
from cvxcube.results.report.text import Summary

# How each term is tested, by the type of the sums of squares.
_ANOVA_TYPES = {
    1: "added in turn",
    2: "added to those that do not contain it",
    3: "dropped from the full model",
}


def fit(args: Namespace) -> Outcome:
    if args.unseen and args.predict is None:
        raise cc.InputError("--unseen is for --predict")
    if args.predict is not None and (args.effect or args.differences) and not args.json:
        raise cc.InputError("--predict prints a table of its own; pass --json to have both")
    problem = _problem(args)
    if isinstance(problem, cc.AffinePLS):
        for flag in ("prove", "predict", "effect", "differences"):
            if getattr(args, flag):
                raise cc.InputError(f"--{flag} takes one response")
        return of_fit(args, problem.solve(args.solver, time_limit=args.time_limit))

    model: Any = problem.model
    # New rows are read first, so that a fault in them does not cost a solve.
    new_rows = None if args.predict is None else read_new_rows(args, args.predict, model)
    result = solve_with_growth(problem, args.solver, time_limit=args.time_limit, prove=args.prove)
    outcome = with_answers(args, result, of_fit(args, result), "shrunk")
    if new_rows is None:
        return outcome

    predictions = of_predictions(args, result, new_rows)
    text = outcome.text if args.out else predictions.text
    fields = {**outcome.fields, **predictions.fields}
    return replace(outcome, text=text, fields=fields, table=predictions.table)


def crosscheck(args: Namespace) -> Outcome:
    problem = _problem(args)
    model = problem.model if isinstance(problem, cc.Hypercube) else problem.layout
    candidate = named_candidate(args.candidate, model)
    return of_crosscheck(cc.crosscheck(problem, candidate=candidate, time_limit=args.time_limit))


def compare(args: Namespace) -> Outcome:
    estimators = {name: named_estimator(name) for name in args.over}
    for name, each in estimators.items():
        if args.criterion != "risk" and isinstance(each, cc.ClosedSet):
            estimators[name] = partial(_fit_by_criterion, each, args.criterion)
    model = read_model(args)
    if len(model.responses) > 1:
        raise cc.InputError("compare takes one response")
    table = cc.compare(
        model,
        estimators,
        sigma2=_variance(args, model),
        replicates=args.replicates,
        seed=args.seed,
        n_jobs=args.jobs,
    )
    variance = table.attrs["variance"]
    heading = ["Comparison: risks corrected for the choice of d, best first", repr(model)]
    notes = {
        "variance": f"{variance['value']:.6g} ({fits.source(cc.Variance(**variance))})",
        "simulation error": f"from {args.replicates} pairs of refits; not the error of sampling",
    }
    text = Summary.of(heading, table, notes, {"simulation_error": ".2g", "edf": ".2f"})
    fields = {
        "n": model.n,
        "sigma2": variance["value"],
        "variance": variance,
        "estimators": table.to_dict("index"),
    }
    return of_table(text, table, fields)


def _fit_by_criterion(over: cc.ClosedSet, criterion: str, model: Any, sigma2: float) -> cc.Fit:
    return cc.Hypercube(model, over=over, sigma2=sigma2, criterion=criterion).solve()


def demo(args: Namespace) -> Outcome:
    layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    return of_fit(args, cc.Hypercube(layout, over=cc.Cube()).solve(prove=True))


def anova(args: Namespace) -> Outcome:
    model = read_model(args)
    if len(model.responses) > 1:
        raise cc.InputError("anova takes one response")
    sigma2 = _variance(args, model)
    table = cc.anova(model, sigma2=sigma2, type=args.type)
    variance = table.attrs["variance"]
    heading = [f"Analysis of variance: each term {_ANOVA_TYPES[args.type]}", repr(model)]
    notes = {"variance": f"{variance['value']:.6g} ({fits.source(cc.Variance(**variance))})"}
    text = Summary.of(heading, table, notes, {"p_value": ".3g"})
    fields = {
        "n": model.n,
        "sigma2": variance["value"],
        "variance": variance,
        "terms": table.to_dict("index"),
    }
    outcome = of_table(text, table, fields)
    if not (args.effect or args.differences):
        return outcome
    return with_answers(args, cc.LeastSquares(model, sigma2=sigma2).solve(), outcome, "unshrunk")


def _problem(args: Namespace) -> cc.Hypercube | cc.AffinePLS:
    # A formula has the defaults of cc.fit, and a layout those of Hypercube.
    has_formula = args.formula is not None
    criterion = args.criterion or ("posterior" if has_formula else "risk")
    over = cc.BlockPenalty() if has_formula and not args.over_stated else named_set(args.over)
    if len(args.response) > 1 and args.wide is None:
        return _problem_of_several_responses(args, over)
    model: Any = read_model(args)
    return cc.Hypercube(model, over=over, sigma2=_variance(args, model), criterion=criterion)


def _problem_of_several_responses(args: Namespace, over: cc.ClosedSet) -> cc.AffinePLS:
    if over != cc.Penalty() or args.criterion not in (None, "risk"):
        raise cc.InputError(
            "several responses are fitted by affine penalties and estimated risk; "
            "leave --over and --criterion out"
        )
    if args.sigma2 is not None:
        raise cc.InputError(
            "several responses have a covariance, not --sigma2; use --pool or --keep in its place"
        )
    layout: Any = read_model(args)
    return cc.AffinePLS(layout, covariance=_variance(args, layout))


def _variance(args: Namespace, model: Any) -> Any:
    """Return the error variance that the flags ask for, or None to leave it to the estimator."""
    if not args.pool and args.keep is None:
        return args.sigma2
    if args.formula is not None:
        raise cc.InputError(
            "--pool and --keep are for a layout; in a formula, leave those terms out"
        )
    if args.pool:
        return model.variance(pool=[_factors_in(term, model) for term in args.pool])
    return model.variance(keep=args.keep)


def _factors_in(term: str, layout: Any) -> list[str]:
    """Read ``a:b`` as factors of a layout, whose own names may hold a colon."""
    names = ByTerm(layout.design.terms, layout.design.terms).get(term) or term.split(":")
    return [layout.factors[position(name, layout.factors, "factor")] for name in names]
