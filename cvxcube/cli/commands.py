"""Run a command, and write the files that it was asked for."""

import warnings
from argparse import Namespace

from cvxcube.cli import layouts, predictions, regressions
from cvxcube.cli.arguments import set_names, source_file
from cvxcube.cli.files.writing import check_destinations
from cvxcube.cli.outcome import Outcome
from cvxcube.core.errors import CvxcubeWarning, InputError

COMMANDS = {
    "fit": layouts.fit,
    "crosscheck": layouts.crosscheck,
    "compare": layouts.compare,
    "anova": layouts.anova,
    "predict": predictions.predict,
    "demo": layouts.demo,
    "nmbe": regressions.nmbe,
}


def run(args: Namespace) -> tuple[Outcome, list[str]]:
    """Return the outcome and its warnings, which are held back so that a failure is one line."""
    given = vars(args)  # not every command has every flag
    inputs = [given.get(name) for name in ("file", "saved", "predict", "H", "D")]
    inputs += [source_file(value) for value in (*set_names(args), given.get("candidate"))]
    check_destinations([args.out, given.get("plot"), given.get("save")], inputs)
    if given.get("plot_kind") and args.plot is None:
        raise InputError("--plot-kind is for --plot")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CvxcubeWarning)
        outcome = COMMANDS[args.command](args)
        outcome.save(args)
    distinct_messages = dict.fromkeys(str(each.message) for each in caught)
    return outcome, list(distinct_messages)
