"""What ``--over`` and ``--candidate`` name."""

import inspect
import runpy
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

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

    def as_set(found: Any) -> Any:
        if not callable(found):
            return found
        takes_d = not inspect.isclass(found) and inspect.signature(found).parameters
        return cc.Convex(found) if takes_d else found()

    found = _defined(over, as_set)
    if not isinstance(found, cc.ClosedSet):
        raise cc.InputError(
            f"{over} must be a set of d, or a function of d that returns constraints"
        )
    return found


def named_candidate(given: str | None, model: Any) -> Any:
    """Call a user's function on the model."""
    if given is None:
        return None
    if source_file(given) is None:
        raise cc.InputError(
            f"--candidate takes FILE.py:NAME, a function of the model, not {given!r}"
        )
    found = _defined(given, lambda found: found(model) if callable(found) else found)
    if found is None:
        raise cc.InputError(f"{given} gave None; it must return your answer")
    return found


def _defined(given: str, use: Callable[[Any], Any]) -> Any:
    """Run the file of ``FILE.py:NAME``, and use what it calls that."""
    path, _, name = given.rpartition(":")
    folder = str(Path(path).resolve().parent)
    sys.path.insert(0, folder)  # as when the file is run as a script
    try:
        with redirect_stdout(sys.stderr):
            defined = runpy.run_path(path)
            if name in defined:
                return use(defined[name])
    except Exception as error:  # the user's code may fail in any way
        raise cc.InputError(f"{path} raised {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    raise checks.unknown(f"name in {path}", name, [k for k in defined if not k.startswith("_")])
