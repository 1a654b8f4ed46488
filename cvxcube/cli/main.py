"""The entry point: run a command, and turn its outcome into output and an exit status."""

import io
import os
import sys
from collections.abc import Sequence

from cvxcube.cli import advice
from cvxcube.cli.arguments import parser
from cvxcube.core.errors import CvxcubeError, InfeasibleError, SolverError
from cvxcube.core.escapes import printable

SUCCESS = 0
FAILURE = 1  # of a solve or a cross-check
BAD_INPUT = 2
INTERRUPTED = 130  # as shells report Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the program's own, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args = None
    try:
        args = parser().parse_args(argv)
        from cvxcube.cli.commands import run  # only now, so that --help loads no numerical library

        outcome, caught = run(args)
        warnings = [advice.for_command(message, args) for message in caught]
        for message in warnings:
            _say("warning", message)
        print(outcome.json(warnings) if args.json else outcome.text, flush=True)
        return SUCCESS if outcome.passed else FAILURE
    except CvxcubeError as error:
        _say("error", advice.for_command(str(error), args))
        return FAILURE if isinstance(error, SolverError | InfeasibleError) else BAD_INPUT
    except MemoryError:
        _say("error", "out of memory; bin or drop a factor with many levels")
        return FAILURE
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough, and Python must not flush to it again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return SUCCESS


def _say(kind: str, message: str) -> None:
    one_line = " ".join(message.splitlines())
    print(f"cvxcube: {kind}: {printable(one_line)}", file=sys.stderr)
