"""The nmbe command."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np

import cvxcube as cc
from cvxcube.cli.files.matrices import read_matrix
from cvxcube.cli.files.reading import read_table
from cvxcube.cli.outcome import Outcome, of_crosscheck, of_table
from cvxcube.cli.sets import named_candidate
from cvxcube.cli.tables import file_options, read_formula, roles_of
from cvxcube.core import checks
from cvxcube.design.models.base import Model
from cvxcube.design.tables import frames
from cvxcube.nmbe.forms import quadratic_model
from cvxcube.nmbe.plot import effect_size_plot
from cvxcube.results.report.fits import variance_note
from cvxcube.results.report.text import Summary

_SHOWN = 20
_KEYS = "estimate naive unbiased objective sigma2 optimality solver C c"
_SOLVING = ["H", "h", "crosscheck", "candidate", "time_limit", "solver", "invariant"]
# The flags that each flag leaves without effect.
_EXCLUDES = {
    "formula": ["response", "predictors", "no_intercept", "select"],
    "nominal": ["predictors", "no_intercept", "select"],
    "select": [*_SOLVING, "effects", "sigma2"],
    "effects": [*_SOLVING[:-1], "D", "weight", "standardize"],
    "crosscheck": ["solver"],
    "candidate": ["solver"],
}


def nmbe(args: Namespace) -> Outcome:
    _check_flags(args)
    model: Any = _model(args)
    if args.effects:
        return _effects(args, model)
    options, names = file_options(args), _names(model)
    D = None if args.D is None else read_matrix(args.D, names, "D", options)
    if args.select:
        return _select(args, model, D)
    quadratic_model(model, "nmbe")
    H = np.eye(model.design.size) if args.H is None else read_matrix(args.H, names, "H", options)
    shared = {
        name: getattr(args, name) for name in ("weight", "sigma2", "invariant", "standardize")
    }
    problem = cc.NMBE(model, H, args.h or 0, D=D, **shared)
    if args.crosscheck or args.candidate is not None:
        own = named_candidate(args.candidate, model)
        return of_crosscheck(cc.crosscheck(problem, candidate=own, time_limit=args.time_limit))
    found = problem.solve(args.solver, time_limit=args.time_limit)
    fields = {"n": model.n, "columns": names} | {key: getattr(found, key) for key in _KEYS.split()}
    text = found.summary()
    return of_table(text, text.table, fields)


def _check_flags(args: Namespace) -> None:
    """Refuse a flag that would have no effect."""
    if args.formula is None and not (args.response and (args.predictors or args.nominal)):
        raise cc.InputError(
            "name the columns with --response and --predictors or --nominal, or give a --formula"
        )
    unset = {"solver": "auto", "weight": 1.0, "predictors": [], "nominal": []}
    given = {k for k, v in vars(args).items() if v is not False and v != unset.get(k)}
    for flag in filter(given.__contains__, _EXCLUDES):
        for other in filter(given.__contains__, _EXCLUDES[flag]):
            raise cc.InputError(f"--{flag} cannot be used with --{other.replace('_', '-')}")
    for flag, needed in (("max_size", "select"), ("plot", "effects")):
        if flag in given and needed not in given:
            raise cc.InputError(f"--{flag.replace('_', '-')} is for --{needed}")


def _names(model: Any) -> list[str]:
    return [":".join(map(str, each)) for each in product(*model.design.labels)]


def _effects(args: Namespace, model: Any) -> Outcome:
    table = cc.effect_sizes(model, sigma2=args.sigma2)
    table = table[1:] if args.predictors and not args.no_intercept else table
    variance = cc.Variance(**table.attrs["variance"])
    heading = ["The mean square of each term's effects", repr(model)]
    text = Summary.of(heading, table, variance_note(variance))
    fields = {"n": model.n, "sigma2": variance.value, "terms": table.to_dict("index")}
    return Outcome(text, fields, lambda: table, lambda: effect_size_plot(table))


def _model(args: Namespace) -> Model:
    if args.formula is not None:
        roles, kinds = roles_of(labels=args.nominal), list(map(cc.Nominal, args.nominal))
        return read_formula(args, roles, kinds, None).parametric
    roles = roles_of(numbers=[args.response, *args.predictors], labels=args.nominal)
    frame = read_table(args.file, roles, file_options(args))
    if args.nominal:
        return cc.Layout.from_frame(frame, args.response, args.nominal)
    table = frames.columns(frame, list(roles))
    y = frames.numeric(table.pop(args.response), f"the response {args.response!r}")
    intercept = (
        {} if args.no_intercept else {checks.free_name("(intercept)", table): np.ones(len(y))}
    )
    model = cc.LinearModel(intercept | {name: column.array for name, column in table.items()}, y)
    if not (args.effects and intercept):
        return model
    centred = model.X - model.X.mean(axis=0) * (np.arange(model.design.size) > 0)
    return cc.LinearModel(dict(zip(model.names, centred.T, strict=True)), model.y)


def _select(args: Namespace, model: cc.LinearModel, D: object) -> Outcome:
    always = [] if args.no_intercept else [0]
    most = (
        None
        if args.max_size is None
        else checks.whole(args.max_size, "--max-size", 0) + len(always)
    )
    table = cc.select_variables(
        model, always=always, max_size=most, D=D, weight=args.weight, standardize=args.standardize
    )
    heading = ["Subsets by the estimated total squared error of their fitted values", repr(model)]
    notes = (
        {"shown": f"the best {_SHOWN} of {len(table):,}; --out has all"}
        if len(table) > _SHOWN
        else {}
    )
    notes["search"] = "exact" if table.attrs["exact"] else "not exact; a better subset may exist"
    fields = {"n": model.n, "sigma2": model.variance().value, "exact": table.attrs["exact"]}
    fields["subsets"] = table.to_dict("records")
    return of_table(Summary.of(heading, table[:_SHOWN], notes), table, fields)
