"""What ``--over`` and ``--candidate`` name."""

import inspect
import runpy
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import cvxcube as cc
from cvxcube.cli.arguments import SETS, source_file
from cvxcube.core import checks


def named_set(over: str) -> cc.ClosedSet:
    """Find a built-in set by its name, or a user's own by ``FILE.py:NAME``."""
    if source_file(over) is None:
        if over.lower() not in SETS:
            raise checks.unknown("set", over, [*SETS, "FILE.py:NAME"])
        closed_set = getattr(cc, SETS[over.lower()])()
    else:
        closed_set = _use_definition(over, _as_set)
    if not isinstance(closed_set, cc.ClosedSet):
        raise cc.InputError(
            f"{over} must be a set of d, or a function of d that returns constraints"
        )
    return closed_set


def named_candidate(given: str | None, model: Any) -> Any:
    """Call a user's function on the model."""
    if given is None:
        return None
    if source_file(given) is None:
        raise cc.InputError(
            f"--candidate takes FILE.py:NAME, a function of the model, not {given!r}"
        )
    answer = _use_definition(given, lambda value: value(model) if callable(value) else value)
    if answer is None:
        raise cc.InputError(f"{given} gave None; it must return your answer")
    return answer


def _as_set(value: Any) -> Any:
    """A function of ``d`` stands for `Convex`; a class, or a function of nothing, makes a set."""
    if not callable(value):
        return value
    if inspect.isclass(value) or not inspect.signature(value).parameters:
        return value()
    return cc.Convex(value)


def _use_definition(given: str, use: Callable[[Any], Any]) -> Any:
    """Run the file of ``FILE.py:NAME``, and apply ``use`` to what it defines as ``NAME``."""
    path, _, name = given.rpartition(":")
    folder = str(Path(path).resolve().parent)
    sys.path.insert(0, folder)  # as when the file is run as a script
    try:
        with redirect_stdout(sys.stderr):  # what it prints must not spoil --json
            definitions = runpy.run_path(path)
            if name in definitions:
                return use(definitions[name])
    except Exception as error:  # the user's code may fail in any way
        raise cc.InputError(f"{path} raised {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    public = [each for each in definitions if not each.startswith("_")]
    raise checks.unknown(f"name in {path}", name, public)
