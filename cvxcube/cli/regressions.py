"""The nmbe command."""

from argparse import Namespace
from typing import Any

import numpy as np

import cvxcube as cc
from cvxcube.cli.files.matrices import read_matrix
from cvxcube.cli.files.reading import read_table
from cvxcube.cli.outcome import Outcome, of_crosscheck, of_table
from cvxcube.cli.tables import file_options, read_formula, roles_of
from cvxcube.core import checks
from cvxcube.report.text import Summary
from cvxcube.tables import frames

_SHOWN = 20


def nmbe(args: Namespace) -> Outcome:
    _check_flags(args)
    model: Any = (
        _model(args) if args.formula is None else read_formula(args, {}, (), None).parametric
    )
    options = file_options(args)
    D = None if args.D is None else read_matrix(args.D, model.names, "D", options)
    if args.select:
        return _select(args, model, D)
    H = np.eye(model.size) if args.H is None else read_matrix(args.H, model.names, "H", options)
    problem = cc.NMBE(model, H, args.h or 0, D=D, weight=args.weight)
    if args.crosscheck:
        return of_crosscheck(cc.crosscheck(problem, time_limit=args.time_limit))
    found = problem.solve(args.solver, time_limit=args.time_limit)
    names = [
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
    fields = {"n": model.n, "columns": model.names} | {name: getattr(found, name) for name in names}
    text = found.summary()
    return of_table(text, text.table, fields)


def _check_flags(args: Namespace) -> None:
    """Refuse a flag that would have no effect."""
    if args.formula is None and not (args.response and args.predictors):
        raise cc.InputError(
            "name the columns with --response and --predictors, or give a --formula"
        )
    if args.formula is not None and (
        args.response or args.predictors or args.no_intercept or args.select
    ):
        raise cc.InputError(
            "--formula takes no --response, --predictors, --no-intercept or --select"
        )
    given = {
        "--H": args.H is not None,
        "--h": args.h is not None,
        "--crosscheck": args.crosscheck,
        "--time-limit": args.time_limit is not None,
        "--solver": args.solver != "auto",
    }
    if args.select and any(given.values()):
        raise cc.InputError(f"--select cannot be used with {max(given, key=given.__getitem__)}")
    if args.crosscheck and given["--solver"]:
        raise cc.InputError("--crosscheck uses every solver; leave --solver out")
    if args.max_size is not None and not args.select:
        raise cc.InputError("--max-size is for --select")


def _model(args: Namespace) -> cc.LinearModel:
    roles = roles_of(numbers=[args.response, *args.predictors])
    table = frames.columns(read_table(args.file, roles, file_options(args)), list(roles))
    y = frames.numeric(table.pop(args.response), f"the response {args.response!r}")
    intercept = (
        {} if args.no_intercept else {checks.free_name("(intercept)", table): np.ones(len(y))}
    )
    return cc.LinearModel(intercept | {name: column.array for name, column in table.items()}, y)


def _select(args: Namespace, model: cc.LinearModel, D: object) -> Outcome:
    always = [] if args.no_intercept else [0]
    most = (
        None
        if args.max_size is None
        else checks.whole(args.max_size, "--max-size", 0) + len(always)
    )
    table = cc.select_variables(model, always=always, max_size=most, D=D, weight=args.weight)
    heading = ["Subsets by the estimated total squared error of their fitted values", repr(model)]
    notes = (
        {"shown": f"the best {_SHOWN} of {len(table):,}; --out has all"}
        if len(table) > _SHOWN
        else {}
    )
    fields = {"n": model.n, "sigma2": model.variance().value, "subsets": table.to_dict("records")}
    return of_table(Summary.of(heading, table[:_SHOWN], notes), table, fields)
