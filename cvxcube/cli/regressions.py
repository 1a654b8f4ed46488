"""The nmbe command."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import cvxcube as cc
from cvxcube.cli.files.matrices import read_matrix
from cvxcube.cli.files.reading import read_table
from cvxcube.cli.outcome import Outcome, of_crosscheck, of_table
from cvxcube.cli.sets import named_candidate
from cvxcube.cli.tables import file_options, read_formula, roles_of
from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.design.models.base import Model
from cvxcube.design.tables import frames
from cvxcube.nmbe.forms import quadratic_model
from cvxcube.nmbe.plot import effect_size_plot
from cvxcube.results.report.fits import variance_note
from cvxcube.results.report.text import Summary

_SUBSETS_SHOWN = 20
# The attributes of an estimate that --json prints.
_JSON_KEYS = [
    "estimate",
    "naive",
    "unbiased",
    "objective",
    "sigma2",
    "optimality",
    "solver",
    "C",
    "c",
]

# Flags go by their names in Python here.
_FOR_ONE_FORM = ["H", "h", "crosscheck", "candidate", "time_limit", "solver"]
# The flags that each flag leaves without effect.
_EXCLUDES = {
    "formula": ["response", "predictors", "no_intercept", "select"],
    "nominal": ["predictors", "no_intercept", "select"],
    "select": [*_FOR_ONE_FORM, "invariant", "effects", "sigma2"],
    "effects": [*_FOR_ONE_FORM, "D", "weight", "standardize"],
    "crosscheck": ["solver"],
    "candidate": ["solver"],
}
# The flag without which each flag has no effect.
_NEEDS = {"max_size": "select", "plot": "effects"}
# The value of a flag that was not given, where that is neither None nor False.
_DEFAULTS = {"solver": "auto", "weight": 1.0, "predictors": [], "nominal": []}


def nmbe(args: Namespace) -> Outcome:
    _check_flags(args)
    model: Any = _model(args)
    if args.effects:
        return _effect_sizes(args, model)
    if args.select:
        return _subsets(args, model)
    return _quadratic_form(args, model)


def _check_flags(args: Namespace) -> None:
    """Refuse a flag that would have no effect."""
    names_columns = args.response and (args.predictors or args.nominal)
    if args.formula is None and not names_columns:
        raise cc.InputError(
            "name the columns with --response and --predictors or --nominal, or give a --formula"
        )
    given = {
        flag
        for flag, value in vars(args).items()
        if value is not False and value != _DEFAULTS.get(flag)
    }
    for flag, excluded in _EXCLUDES.items():
        for other in excluded:
            if flag in given and other in given:
                raise cc.InputError(f"{_spelled(flag)} cannot be used with {_spelled(other)}")
    for flag, needed in _NEEDS.items():
        if flag in given and needed not in given:
            raise cc.InputError(f"{_spelled(flag)} is for {_spelled(needed)}")


def _spelled(flag: str) -> str:
    return "--" + flag.replace("_", "-")


def _model(args: Namespace) -> Model:
    if args.formula is not None:
        factors = [cc.Nominal(name) for name in args.nominal]
        return read_formula(args, roles_of(labels=args.nominal), factors, None).parametric
    roles = roles_of(numbers=[args.response, *args.predictors], labels=args.nominal)
    frame = read_table(args.file, roles, file_options(args))
    if args.nominal:
        return cc.Layout.from_frame(frame, args.response, args.nominal)
    return _regression(args, frame)


def _regression(args: Namespace, frame: pd.DataFrame) -> cc.LinearModel:
    y = frames.numeric(frame[args.response], f"the response {args.response!r}")
    columns = frames.columns(frame, args.predictors)
    predictors = {name: column.array for name, column in columns.items()}
    if args.no_intercept:
        return cc.LinearModel(predictors, y)
    intercept = checks.free_name("(intercept)", predictors)
    model = cc.LinearModel({intercept: np.ones(len(y)), **predictors}, y)
    if not args.effects:
        return model
    # The size of an effect is its spread about its mean, over the rows that are fitted.
    centred = model.X - model.X.mean(axis=0)
    centred[:, 0] = 1.0  # the intercept
    return cc.LinearModel(dict(zip(model.names, centred.T, strict=True)), model.y)


def _coefficient_names(model: Any) -> list[str]:
    return [":".join(map(str, labels)) for labels in product(*model.design.labels)]


def _matrix(args: Namespace, flag: str, model: Any) -> Array | None:
    """Read the file of ``--H`` or ``--D``, if it was given."""
    path = getattr(args, flag)
    if path is None:
        return None
    return read_matrix(path, _coefficient_names(model), flag, file_options(args))


def _quadratic_form(args: Namespace, model: Any) -> Outcome:
    quadratic_model(model, "nmbe")  # refuses one that is too large, before H is formed
    H = _matrix(args, "H", model)
    problem = cc.NMBE(
        model,
        np.eye(model.design.size) if H is None else H,
        args.h or 0,
        D=_matrix(args, "D", model),
        weight=args.weight,
        sigma2=args.sigma2,
        invariant=args.invariant,
        standardize=args.standardize,
    )
    if args.crosscheck or args.candidate is not None:
        candidate = named_candidate(args.candidate, model)
        report = cc.crosscheck(problem, candidate=candidate, time_limit=args.time_limit)
        return of_crosscheck(report)
    estimate = problem.solve(args.solver, time_limit=args.time_limit)
    fields = {"n": model.n, "columns": _coefficient_names(model)}
    fields |= {key: getattr(estimate, key) for key in _JSON_KEYS}
    summary = estimate.summary()
    return of_table(summary, summary.table, fields)


def _effect_sizes(args: Namespace, model: Any) -> Outcome:
    table = cc.effect_sizes(model, sigma2=args.sigma2)
    if args.predictors and not args.no_intercept:
        table = table.iloc[1:]  # the intercept is no effect
    variance = cc.Variance(**table.attrs["variance"])
    heading = ["The mean square of each term's effects", repr(model)]
    text = Summary.of(heading, table, variance_note(variance))
    fields = {"n": model.n, "sigma2": variance.value, "terms": table.to_dict("index")}
    return Outcome(text, fields, lambda: table, lambda: effect_size_plot(table))


def _subsets(args: Namespace, model: cc.LinearModel) -> Outcome:
    always = [] if args.no_intercept else [0]
    max_size = None
    if args.max_size is not None:  # the flag does not count the intercept
        max_size = checks.whole(args.max_size, "--max-size", 0) + len(always)
    table = cc.select_variables(
        model,
        always=always,
        max_size=max_size,
        D=_matrix(args, "D", model),
        weight=args.weight,
        standardize=args.standardize,
    )
    exact = table.attrs["exact"]

    heading = ["Subsets by the estimated total squared error of their fitted values", repr(model)]
    notes = {}
    if len(table) > _SUBSETS_SHOWN:
        notes["shown"] = f"the best {_SUBSETS_SHOWN} of {len(table):,}; --out has all"
    notes["search"] = "exact" if exact else "not exact; a better subset may exist"
    fields = {
        "n": model.n,
        "sigma2": model.variance().value,
        "exact": exact,
        "subsets": table.to_dict("records"),
    }
    return of_table(Summary.of(heading, table[:_SUBSETS_SHOWN], notes), table, fields)
