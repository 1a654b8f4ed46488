"""Run a command, and deliver its outcome."""

import warnings
from argparse import Namespace
from collections.abc import Callable

from cvxcube.cli import layouts, regressions
from cvxcube.cli.files.writing import check_destinations
from cvxcube.cli.sets import source_file
from cvxcube.core.errors import CvxcubeWarning

COMMANDS = {
    "fit": layouts.fit,
    "crosscheck": layouts.crosscheck,
    "anova": layouts.anova,
    "demo": layouts.demo,
    "nmbe": regressions.nmbe,
}


def run(args: Namespace, say: Callable[[str, object], None]) -> int:
    flag = vars(args).get
    inputs = [flag("file"), flag("predict"), flag("H"), flag("D")]
    inputs += [source_file(flag(name) or "") for name in ("over", "candidate")]
    check_destinations([args.out, flag("plot")], inputs)
    # Warnings are held back, so that a failure is one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CvxcubeWarning)
        outcome = COMMANDS[args.command](args)
        outcome.save(args)
    messages = list(dict.fromkeys(str(each.message) for each in caught))
    for message in messages:
        say("warning", message)
    print(outcome.json(messages) if args.json else outcome.text, flush=True)
    return 0 if outcome.passed else 1
