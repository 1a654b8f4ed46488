"""What cvxcube raises and warns."""

import functools
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE_FOLDER = f"{Path(__file__).parents[1]}{os.sep}"
# Code that a warning does not point at. Our cached properties are called through functools.
_OUR_CODE = (_PACKAGE_FOLDER, functools.__file__)
_silent = ContextVar("silent", default=False)

# The packages of each extra, as in pyproject.toml. A message names them one by one, since they
# install the same way wherever cvxcube came from.
EXTRAS = {
    "plot": ["matplotlib>=3.9"],
    "excel": ["openpyxl>=3.1", "python-calamine>=0.5"],
    "parquet": ["duckdb>=1.5", "pyarrow>=17"],
    "stats": ["pyreadstat>=1.3"],
    "sklearn": ["scikit-learn>=1.7.2"],
    "dask": ["dask[dataframe,distributed]>=2025.1", "narwhals-dask>=0.1"],
}


class CvxcubeError(Exception):
    """Base of every error that cvxcube raises on purpose.

    Examples
    --------
    >>> import cvxcube as cc
    >>> try:
    ...     cc.LinearModel([[1.0], [2.0]], [1.0, float("inf")])
    ... except cc.CvxcubeError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(CvxcubeError, ValueError):
    """The data or the request cannot be used; the message gives the cause and the way out.

    Examples
    --------
    >>> import cvxcube as cc
    >>> issubclass(cc.InputError, ValueError)
    True
    """


class InfeasibleError(CvxcubeError):
    """No point satisfies all the constraints.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1.0], [2.0]], [1.0, 3.0])
    >>> try:
    ...     cc.Hypercube(model, over=cc.Convex(lambda d: [d.vector >= 2])).solve()
    ... except cc.InfeasibleError:
    ...     print("d lies between 0 and 1")
    d lies between 0 and 1
    """


class SolverError(CvxcubeError):
    """A solver did not converge, ran out of time, or gave an answer that failed verification.

    Examples
    --------
    >>> import cvxcube as cc
    >>> issubclass(cc.SolverError, cc.CvxcubeError)
    True
    """


class MissingExtraError(CvxcubeError, ImportError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, extra: str) -> None:
        packages = " ".join(f'"{package}"' for package in EXTRAS[extra])
        super().__init__(f"{purpose} needs the '{extra}' extra; run pip install {packages}")


class CvxcubeWarning(UserWarning):
    """The result stands, but something about it deserves a look.

    Examples
    --------
    To stop at the first such warning:

    >>> import warnings
    >>> import cvxcube as cc
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cc.CvxcubeWarning)
    ...     model = cc.LinearModel([[1.0], [2.0]], [1.0, 3.0])
    """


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
    while frame is not None and frame.f_code.co_filename.startswith(_OUR_CODE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, CvxcubeWarning, stacklevel=level)
