"""Settings of the whole process that a solve changes for a while, from any number of threads."""

import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

SMALL_ORDER = 700  # matrices with up to this many rows are worked on by one thread
# The modules to which the warnings of cvxpy and its solvers are attributed.
_ADVISING_MODULES = re.compile(r"cvxpy\.|scs\b|cvxcube\.optimize\.conic\.")
_SCS_REMARKS = ("WARNING - large", "Failure:", "ERROR: could not determine")


class _Shared:
    """A context that the first user to arrive enters, and the last to go leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._stack = ExitStack()
        self._lock = threading.Lock()
        self._users = 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._context())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


@cache
def _controller() -> Any:
    return ThreadpoolController()


_limit_blas = _Shared(lambda: _controller().limit(limits=1, user_api="blas"))
_blas_owner = threading.RLock()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, unless another Python thread is doing so.

    Only the thread that set a limit can lift it: some libraries keep a limit for each thread,
    and threadpoolctl ignores all threads but one for the others.
    """
    if not _blas_owner.acquire(blocking=False):
        yield
        return
    try:
        with _limit_blas():
            yield
    finally:
        _blas_owner.release()


def blas_threads(order: int) -> AbstractContextManager[Any]:
    """Use one thread on small matrices.

    NumPy and SciPy each bring a thread pool, and when short calls alternate between them each
    pool spins while the other works.
    """
    return nullcontext() if order > SMALL_ORDER else _one_thread()


@contextmanager
def _without_advice() -> Iterator[None]:
    """Add one filter and remove that one; `warnings.catch_warnings` would undo other threads'."""
    entry = ("ignore", None, Warning, _ADVISING_MODULES, 0)  # any message, on any line
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        current: Any = warnings.filters  # another thread may have put a copy in its place
        for each in (filters, current):
            with suppress(ValueError):
                each.remove(entry)


quiet_cvxpy = _Shared(_without_advice)  # cvxpy's advice is for those who call it themselves


class _WithoutScs:
    """Standard output, less the remarks that SCS prints even when it is told to be silent."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> Any:
        if self.stream is None or text.startswith(_SCS_REMARKS):
            return len(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def _without_remarks() -> Iterator[None]:
    stand_in: Any = _WithoutScs(sys.stdout)
    sys.stdout = stand_in
    try:
        yield
    finally:
        if sys.stdout is stand_in:
            sys.stdout = stand_in.stream


quiet_scs = _Shared(_without_remarks)
