"""The set that ``--over`` names."""

import inspect
import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path

import cvxcube as cc
from cvxcube.cli.arguments import SETS
from cvxcube.core import checks


def source_file(over: str) -> str | None:
    path = over.rpartition(":")[0]
    return path if path.endswith(".py") else None


def named_set(over: str) -> cc.ClosedSet:
    """Find a built-in set; or run a user's file, where a function of ``d`` stands for `Convex`."""
    path = source_file(over)
    if path is None:
        if over.lower() not in SETS:
            raise checks.unknown("set", over, [*SETS, "FILE.py:NAME"])
        built_in: cc.ClosedSet = getattr(cc, SETS[over.lower()])()
        return built_in
    name, folder = over.rpartition(":")[2], str(Path(path).resolve().parent)
    sys.path.insert(0, folder)  # as when the file is run as a script
    try:
        with redirect_stdout(sys.stderr):
            defined = runpy.run_path(path)
            found = defined.get(name)
            if callable(found):
                takes_d = not inspect.isclass(found) and inspect.signature(found).parameters
                found = cc.Convex(found) if takes_d else found()
    except Exception as error:  # the user's code may fail in any way
        raise cc.InputError(f"{path} raised {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    if name not in defined:
        raise checks.unknown(f"name in {path}", name, [k for k in defined if not k.startswith("_")])
    if not isinstance(found, cc.ClosedSet):
        raise cc.InputError(
            f"{over} must be a set of d, or a function of d that returns constraints"
        )
    return found
