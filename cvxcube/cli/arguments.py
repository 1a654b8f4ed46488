"""The commands and their flags."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

import cvxcube
from cvxcube.core.errors import InputError

# The value of --over for each built-in set.
SETS = {
    "block-penalty": "BlockPenalty",
    "penalty": "Penalty",
    "cube": "Cube",
    "submodels": "Submodels",
    "hierarchy": "Hierarchy",
    "polytone": "Polytone",
    "polytone-score": "PolytoneScore",
}
_CRITERIA = ["risk", "gcv", "reml", "posterior"]
# For a flag that takes several values, and may be repeated.
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
_FORMULA_HELP = 'such as "y ~ a*x", in place of the lists of columns'

Parser = argparse.ArgumentParser


class _Parser(Parser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later flag could spoil an abbreviation

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


class _Stated(argparse.Action):
    """Stores a value and notes that it was given, for a flag whose default a formula changes."""

    def __call__(
        self, _: Any, args: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        setattr(args, self.dest, value)
        setattr(args, f"{self.dest}_stated", True)


def source_file(value: str | None) -> str | None:
    """Return the file in a flag's value ``FILE.py:NAME``, or None for any other value."""
    path, _, _ = (value or "").rpartition(":")
    return path if path.endswith(".py") else None


def set_names(args: argparse.Namespace) -> list[str]:
    """Return the values of ``--over``. A command takes none, one or several."""
    over = getattr(args, "over", [])
    return [over] if isinstance(over, str) else list(over)


def parser() -> Parser:
    """Build the parser. Each function below adds a group of flags to a command."""
    program = _Parser(prog="cvxcube", description="Low-risk fits to tables of data.")
    program.add_argument("--version", action="version", version=f"cvxcube {cvxcube.__version__}")
    commands = program.add_subparsers(dest="command", required=True)

    def add_command(name: str, purpose: str, groups: list[Callable[[Parser], None]]) -> None:
        command = commands.add_parser(name, help=purpose, description=purpose)
        for add_group in groups:
            add_group(command)

    problem = [_columns, _loss, _variance, _objective, _time_limit]
    add_command(
        "fit",
        "fit a table, and say which terms matter",
        [*problem, _solver, _prove, _questions, _output, _save, _predict, _plot, _plot_kind, _file],
    )
    add_command(
        "predict",
        "predict at new rows from a saved fit",
        [_saved, _unseen, _output, _file],
    )
    add_command(
        "crosscheck",
        "solve a fit by every route, and compare",
        [*problem, _candidate, _output, _file],
    )
    add_command(
        "compare",
        "rank sets by a risk that is corrected for tuning",
        [_columns, _variance, _comparison, _output, _file],
    )
    add_command(
        "anova",
        "test each term of a table",
        [_columns, _loss, _variance, _anova_type, _questions, _output, _file],
    )
    add_command(
        "nmbe",
        "estimate beta'H beta + h sigma^2 or effect sizes, or choose variables",
        [_regression, _estimand, _candidate, _solver, _time_limit, _output, _plot, _file],
    )
    add_command("demo", "fit the rat litter table", [_output, _plot, _plot_kind])
    return program


def _columns(command: Parser) -> None:
    add = command.add_argument_group("columns").add_argument
    add("--formula", metavar="FORMULA", help=_FORMULA_HELP)
    add("--response", metavar="Y", help="one response, or several", **_LIST)
    add("--nominal", metavar="A", help="factors whose levels are labels", **_LIST)
    add("--ordinal", metavar="T", help="factors along which the means vary smoothly", **_LIST)
    add(
        "--order",
        metavar="T=R",
        help="difference order: T=5, or T=1,2,3 to choose by risk",
        **_LIST,
    )
    add("--levels", metavar="T=L", help="the order of text levels: T=low,medium,high", **_LIST)
    add("--wide", metavar="NAME", help="stack the responses, as the levels of a factor NAME")
    add("--weights", metavar="W", help="precisions: a row has variance sigma2 / W")


def _loss(command: Parser) -> None:
    command.add_argument(
        "--loss",
        metavar="NAME",
        help="for a formula: squared (the default), binomial, poisson, negative_binomial, gamma, "
        "huber, or quantile=0.9",
    )


def _questions(command: Parser) -> None:
    add = command.add_argument_group("questions").add_argument
    each: dict[str, Any] = {"metavar": "TERM", "action": "append", "default": []}
    add("--effect", help="show a term's means, with intervals", **each)
    add("--differences", help="show the differences between a term's levels", **each)


def _save(command: Parser) -> None:
    command.add_argument("--save", metavar="FILE", help="keep the fit, for cvxcube predict")


def _saved(command: Parser) -> None:
    command.add_argument("saved", metavar="SAVED", help="a file that cvxcube fit --save wrote")


def _variance(command: Parser) -> None:
    group = command.add_argument_group("error variance (by default, estimated from the data)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--sigma2", metavar="X", type=float, help="the variance, if you know it")
    add("--pool", metavar="TERM", help="pool these terms, written as a:b", **_LIST)
    add("--keep", metavar="K", type=int, help="pool all but the K smoothest components")


def _objective(command: Parser) -> None:
    names = ", ".join(SETS)
    command.add_argument(
        "--over",
        metavar="SET",
        default="penalty",
        action=_Stated,
        help=f"the fits to choose among: {names}, or FILE.py:NAME",
    )
    command.set_defaults(over_stated=False)
    command.add_argument(
        "--criterion",
        choices=_CRITERIA,
        help="what chooses the fit; by default risk, or posterior with a formula",
    )


def _comparison(command: Parser) -> None:
    add = command.add_argument_group("comparison").add_argument
    names = ", ".join(SETS)
    add("--over", metavar="SET", required=True, help=f"any of {names}, FILE.py:NAME", **_LIST)
    add("--criterion", choices=_CRITERIA, default="risk", help="what chooses d; risk by default")
    add("--replicates", metavar="N", type=int, default=20, help="pairs of refits; 20 by default")
    add(
        "--seed",
        metavar="N",
        type=int,
        default=0,
        help="the seed of the random perturbations; 0 by default",
    )
    add("--jobs", metavar="N", type=int, help="the number of workers; -1 uses all cores")


def _regression(command: Parser) -> None:
    add = command.add_argument_group("model").add_argument
    add("--formula", metavar="FORMULA", help=_FORMULA_HELP)
    add("--response", metavar="Y")
    add("--predictors", metavar="X", **_LIST)
    add("--nominal", metavar="A", help="the factors of a layout, in place of predictors", **_LIST)
    add("--sigma2", metavar="X", type=float, help="an outside estimate of the error variance")
    add(
        "--no-intercept",
        action="store_true",
        help="fit no intercept; by default it is the first coefficient",
    )


def _estimand(command: Parser) -> None:
    group = command.add_argument_group("estimand (by default, the squared length of beta)")
    add = group.add_argument
    add("--H", metavar="FILE", help="a semidefinite matrix, with a row per coefficient")
    add("--h", metavar="X", type=float, help="the multiple of sigma^2; 0 by default")
    add("--D", metavar="FILE", help="the matrix of the general discrepancy")
    add(
        "--weight",
        metavar="X",
        type=float,
        default=1.0,
        help="the weight of the variance term in that discrepancy",
    )
    add(
        "--invariant",
        action="store_true",
        help="let the estimate depend only on the part of beta that H measures",
    )
    add("--standardize", action="store_true", help="take each column at unit spread")
    add("--effects", action="store_true", help="estimate the size of each term's effects instead")
    add("--select", action="store_true", help="rank subsets of the predictors instead")
    add("--max-size", metavar="K", type=int, help="the most predictors in a subset")
    add("--crosscheck", action="store_true", help="solve by every route, and compare")


def _candidate(command: Parser) -> None:
    command.add_argument(
        "--candidate", metavar="FILE.py:NAME", help="check your own answer: a function of the model"
    )


def _solver(command: Parser) -> None:
    command.add_argument(
        "--solver",
        metavar="NAME",
        default="auto",
        help="auto (the default), direct, or a cvxpy solver such as clarabel",
    )


def _prove(command: Parser) -> None:
    command.add_argument(
        "--prove", action="store_true", help="spend up to 60 s proving that no better fit exists"
    )


def _time_limit(command: Parser) -> None:
    command.add_argument(
        "--time-limit", metavar="SECONDS", type=float, help="give up after this long"
    )


def _output(command: Parser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object")
    command.add_argument("--out", metavar="FILE", help="write the table, as .csv, .tsv or .xlsx")


def _anova_type(command: Parser) -> None:
    command.add_argument(
        "--type",
        type=int,
        choices=[1, 2, 3],
        default=3,
        help="the type of the sums of squares; 3 by default",
    )


def _predict(command: Parser) -> None:
    command.add_argument("--predict", metavar="NEW", help="give intervals at the rows of this file")
    _unseen(command)


def _unseen(command: Parser) -> None:
    command.add_argument(
        "--unseen",
        choices=["error", "ignore", "nan"],
        help="at a level that was not fitted: stop (the default), give it no effect, or give NaN",
    )


def _plot(command: Parser) -> None:
    command.add_argument("--plot", metavar="FILE", help="draw the fit, as .png, .pdf or .svg")


def _plot_kind(command: Parser) -> None:
    command.add_argument(
        "--plot-kind",
        metavar="KIND",
        help="fit (the default), effects, differences, residuals, qq, heatmap, shrinkage, path "
        "or graph",
    )


def _file(command: Parser) -> None:
    command.add_argument(
        "file", metavar="FILE", help="a table in any usual format; - is standard input"
    )
    add = command.add_argument_group(
        "reading (needed only where the file is ambiguous)"
    ).add_argument
    add("--sep", metavar="C", help="the field separator; or tab, or space")
    add("--decimal", metavar="C", choices=[".", ","], help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the file in a zip")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    add("--na", metavar="TEXT", help="more spellings of a missing value, in any column", **_LIST)
    add("--fill-down", action="store_true", help="a blank level repeats the one above it")
    add("--keep-totals", action="store_true", help="fit rows that look like totals or means")
