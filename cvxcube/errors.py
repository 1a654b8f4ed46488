"""What cvxcube raises and warns."""

import functools
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

# A cached property is called through functools.
_INSIDE = (str(Path(__file__).parent / "_")[:-1], functools.__file__)
_silent = ContextVar("silent", default=False)


class CvxcubeError(Exception):
    """Base of every error that cvxcube raises on purpose."""


class InputError(CvxcubeError, ValueError):
    """The data or the request cannot be used; the message gives the cause and the way out."""


class InfeasibleError(CvxcubeError):
    """No point satisfies all the constraints."""


class SolverError(CvxcubeError):
    """A solver did not converge, ran out of time, or gave an answer that failed verification."""


class MissingExtraError(CvxcubeError, ImportError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(
            f"{purpose} needs the '{extra}' extra: "
            f'in a checkout of cvxcube, run pip install ".[{extra}]"'
        )


class CvxcubeWarning(UserWarning):
    """The result stands, but something about it deserves a look."""


@contextmanager
def silenced(silent: bool = True) -> Iterator[None]:
    """Hold our own warnings back, on this thread alone."""
    token = _silent.set(silent or _silent.get())
    try:
        yield
    finally:
        _silent.reset(token)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    if _silent.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CvxcubeWarning, stacklevel=level)
