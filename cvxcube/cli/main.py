"""The entry point: run a command, and turn its outcome into output and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

import cvxcube as cc
from cvxcube.cli import layouts, regressions
from cvxcube.cli.arguments import parser
from cvxcube.cli.files.writing import check_destinations
from cvxcube.cli.sets import source_file
from cvxcube.report.text import printable

COMMANDS = {
    "fit": layouts.fit,
    "crosscheck": layouts.crosscheck,
    "anova": layouts.anova,
    "demo": layouts.demo,
    "nmbe": regressions.nmbe,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0; 1 for a failed solve or cross-check; 2 for bad input; or 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(argv)
    except cc.CvxcubeError as error:
        _say("error", error)
        return 1 if isinstance(error, cc.SolverError | cc.InfeasibleError) else 2
    except MemoryError:
        _say("error", "out of memory; bin or drop a factor with many levels")
        return 1
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _run(argv: Sequence[str] | None) -> int:
    args = parser().parse_args(argv)
    flag = vars(args).get
    inputs = [flag("file"), flag("H"), flag("D"), source_file(flag("over", ""))]
    check_destinations([args.out, flag("plot")], inputs)
    # Warnings are held back, so that a failure is one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cc.CvxcubeWarning)
        outcome = COMMANDS[args.command](args)
        outcome.save(args)
    messages = list(dict.fromkeys(str(each.message) for each in caught))
    for message in messages:
        _say("warning", message)
    print(outcome.json(messages) if args.json else outcome.text, flush=True)
    return 0 if outcome.passed else 1


def _say(kind: str, message: object) -> None:
    print(f"cvxcube: {kind}: {printable(' '.join(str(message).splitlines()))}", file=sys.stderr)
