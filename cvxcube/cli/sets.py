"""What ``--over`` and ``--candidate`` name."""

import inspect
import runpy
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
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


def named_estimator(over: str) -> Any:
    """Find a set as `named_set` does, or a user's function of ``(model, sigma2)``."""
    if source_file(over) is None:
        return named_set(over)
    estimator = _use_definition(over, _as_estimator)
    if isinstance(estimator, cc.ClosedSet):
        return estimator
    if not callable(estimator):
        raise cc.InputError(
            f"{over} must be a set of d, a function of d that returns constraints, "
            "or a function of (model, sigma2) that returns a fit"
        )

    def guarded(model: Any, sigma2: float) -> Any:
        with _users_code(over):
            return estimator(model, sigma2)

    return guarded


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


def _as_estimator(value: Any) -> Any:
    """A function that needs two arguments is an estimator. Anything else is read as a set."""
    if callable(value) and not inspect.isclass(value):
        parameters = inspect.signature(value).parameters.values()
        required = [each for each in parameters if each.default is each.empty]
        if len(required) == 2:
            return value
    return _as_set(value)


@contextmanager
def _users_code(given: str) -> Iterator[None]:
    """Run code from ``FILE.py:NAME`` as a script would, and report its failure as bad input."""
    path, _, _ = given.rpartition(":")
    folder = str(Path(path).resolve().parent)
    sys.path.insert(0, folder)
    try:
        with redirect_stdout(sys.stderr):  # what it prints must not spoil --json
            yield
    except Exception as error:  # the user's code may fail in any way
        raise cc.InputError(f"{path} raised {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)


def _use_definition(given: str, use: Callable[[Any], Any]) -> Any:
    """Run the file of ``FILE.py:NAME``, and apply ``use`` to what it defines as ``NAME``."""
    path, _, name = given.rpartition(":")
    with _users_code(given):
        definitions = runpy.run_path(path)
        if name in definitions:
            return use(definitions[name])
    public = [each for each in definitions if not each.startswith("_")]
    raise checks.unknown(f"name in {path}", name, public)
