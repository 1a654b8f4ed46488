"""The entry point: run a command, and turn its outcome into output and an exit status."""

import io
import os
import re
import sys
from collections.abc import Sequence

from cvxcube.cli.arguments import parser
from cvxcube.core.errors import CvxcubeError, InfeasibleError, SolverError
from cvxcube.core.escapes import printable

# Advice that is worded for Python, as the command line takes it.
_FLAGS = [
    (r"\b(prove|invariant)=True", r"--\1"),
    (r"\b(unseen|criterion|solver)='(\w+)'", r"--\1 \2"),
    (r"\bpass sigma2(, such as layout\.variance\(pool=\.\.\.\))?", "pass --sigma2"),
    (r"\braise time_limit", "raise --time-limit"),
    (r"\buse a FormulaModel", "use a --formula"),
]


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0; 1 for a failed solve or cross-check; 2 for bad input; or 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = parser().parse_args(argv)
        from cvxcube.cli.commands import run  # only now, so that --help loads no numerical library

        return run(args, _say)
    except CvxcubeError as error:
        _say("error", error)
        return 1 if isinstance(error, SolverError | InfeasibleError) else 2
    except MemoryError:
        _say("error", "out of memory; bin or drop a factor with many levels")
        return 1
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _say(kind: str, message: object) -> None:
    text = " ".join(str(message).splitlines())
    for argument, flag in _FLAGS:
        text = re.sub(argument, flag, text)
    print(f"cvxcube: {kind}: {printable(text)}", file=sys.stderr)
