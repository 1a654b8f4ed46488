"""The library's messages, with their advice put in terms of the command that was run."""

import re
import shlex
from argparse import Namespace
from collections.abc import Callable

from cvxcube.cli.arguments import SETS, set_names, source_file

Rewrite = tuple[str, str | Callable[[re.Match[str]], str]]

# Python's arguments and calls, and the flags that stand for them.
_AS_FLAGS: list[Rewrite] = [
    (r"\b(prove|invariant)=True", r"--\1"),
    (r"\bsolver='(\w+)' or '(\w+)'", r"--solver \1 or --solver \2"),
    (r"""\b(unseen|criterion|solver|loss)=['"](\w+)['"]""", r"--\1 \2"),
    (r"\bloss=Huber\(\)", "--loss huber"),
    (r"\b(pass (?:it as )?)sigma2(, such as layout\.variance\(pool=\.\.\.\))?", r"\1--sigma2"),
    (r"\b(raise|pass|set|give) time_limit=?", r"\1 --time-limit"),
    (r"\bvariance\(pool=\.\.\.\) or --pool", "--pool"),
    (
        r"\bkeep (needs a single ordinal factor); use pool or score_above",
        r"--keep \1; use --pool in its place",
    ),
    (r"\bOrdinal\(.*, levels=\[.*\]\) or --levels", "--levels"),
    (r"\bwith levels=", "with --levels"),
    (r", or effect_sizes\b", ", or pass --effects"),
    (r"\buse a FormulaModel( with fewer terms)?", r"use a --formula\1, in place of --response"),
    (r"\blet cc\.fit give it a spline.*", "give it a spline by a --formula"),
    (
        r'\bcc\.fit\("(.*)", frame\)',
        lambda call: (
            f"--formula {shlex.quote(call[1])} in place of --response, --nominal and --ordinal"
        ),
    ),
    (r"^n_jobs\b", "--jobs"),
    (r" with Hypercube$", ""),
    (r", or a looser tol\b", ""),  # no flag sets it
]

# For those who have named a built-in set. One who wrote a set in Python can follow Python.
_AS_BUILT_IN_SETS: list[Rewrite] = [
    (r"\buse Submodels\(hierarchical=True\), fix terms with Bounds, or use\b", "use"),
    (r", or intersect the set with Bounds\(.*\)", ""),
    *((rf"\b{name}\(\)", f"--over {flag}") for flag, name in SETS.items()),
]


def for_command(message: str, args: Namespace | None) -> str:
    """Reword a message. ``args`` is None if the command line could not be parsed."""
    if args is None:
        return message
    rewrites = list(_AS_FLAGS)
    if not any(source_file(name) for name in set_names(args)):
        rewrites += _AS_BUILT_IN_SETS
    if _has_several_responses(args):  # which have a covariance, that no flag can state
        rewrites.append((r"\bpass (it as )?--sigma2\b", "pool some terms with --pool"))
    for pattern, replacement in rewrites:
        message = re.sub(pattern, replacement, message)
    return _without_advice_of(_refused_flags(args), message)


def _has_several_responses(args: Namespace) -> bool:
    return args.command in ("fit", "crosscheck") and len(args.response) > 1 and args.wide is None


def _refused_flags(args: Namespace) -> set[str]:
    """Return the flags that messages advise, but that this command would not take."""
    advised = ("solver", "pool", "wide", "prove", "over", "criterion", "effects", "loss")
    refused = {f"--{name}" for name in advised if not hasattr(args, name)}
    if getattr(args, "formula", None) is not None:
        refused |= {"--wide", "--pool"}
    if getattr(args, "wide", None) is not None:
        refused.add("--formula")
    if getattr(args, "select", False):
        refused |= {"--sigma2", "--formula", "--solver"}
    if getattr(args, "crosscheck", False):
        refused.add("--solver")
    return refused


def _without_advice_of(flags: set[str], message: str) -> str:
    """Drop each way out that needs one of these flags.

    A message is a cause, and then advice after a semicolon, with ", or" between the ways out.
    """
    cause, *advice = message.split("; ")
    clauses = [cause]
    for clause in advice:
        if not clause.startswith(("leave ", "see ")):  # those name flags that were given
            ways = [way for way in clause.split(", or ") if not flags & set(way.split())]
            clause = ", or ".join(ways)
        if clause:
            clauses.append(clause)
    return "; ".join(clauses)
