"""The clock of one solve: its time limit, and its progress line on a terminal."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Self

from cvxcube.core.errors import SolverError

QUIET_SECONDS = 2.0  # a solve shows nothing until it has run this long
_REFRESH_SECONDS = 0.25

# It takes the value of the objective at a point, and a function that makes that point.
Listener = Callable[[float, Callable[[], Any]], None]


def on_terminal() -> bool:
    """Whether someone is watching standard error."""
    return sys.stderr is not None and sys.stderr.isatty()


class Clock:
    """Counts a solver's steps. Long solves show the count; late ones are stopped."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._started = time.monotonic()
        self._limit = time_limit
        self._steps = 0
        self._last_tick = 0.0  # seconds from the start
        self._last_step_seconds = 0.0
        self._expired = False
        self._listener: Listener | None = None
        self.note = ""  # shown in place of the count
        self._done = threading.Event()
        self._display: threading.Thread | None = None

    def __enter__(self) -> Self:
        if on_terminal():  # a thread keeps the line moving through one long factorisation
            self._display = threading.Thread(target=self._show, daemon=True)
            self._display.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._done.set()
        if self._display is not None:
            self._display.join()

    @property
    def elapsed(self) -> float:
        """Seconds since the clock was made."""
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        """Seconds left, which is infinite without a limit."""
        return float("inf") if self._limit is None else self._limit - self.elapsed

    def count(self) -> None:
        """Note one step."""
        self._steps += 1

    def tick(self) -> None:
        """Note the start of a step, and raise if it is not likely to end in time."""
        self.count()
        now = self.elapsed
        step_seconds = now - self._last_tick
        # The shorter of the last two steps, so that one slow step does not stop a solve.
        expected_seconds = min(step_seconds, self._last_step_seconds)
        self._last_tick = now
        self._last_step_seconds = step_seconds
        if self.remaining < expected_seconds:
            raise self.expire("raise time_limit")

    def report(self, value: float, make_point: Callable[[], Any]) -> None:
        """Tell of a feasible point, which may have to serve as the answer if time runs out."""
        if self._listener is not None and self._limit is not None:
            self._listener(value, make_point)

    @contextmanager
    def reporting_to(self, listener: Listener | None) -> Iterator[None]:
        """Within this block, pass each `report` to a listener, or to nobody."""
        outer = self._listener
        self._listener = listener
        try:
            yield
        finally:
            self._listener = outer

    def expire(self, advice: str) -> SolverError:
        """Mark the time as used up, and return the error for the caller to raise."""
        self._expired = True
        return SolverError(f"did not converge within the time limit of {self._limit:g} s; {advice}")

    @property
    def expired(self) -> bool:
        """Whether the time is up, or the solve was stopped because it soon would be."""
        return self._expired or self.remaining < 0

    def _show(self) -> None:
        if self._done.wait(QUIET_SECONDS):
            return
        from tqdm import tqdm

        with tqdm(bar_format="{desc}", leave=False) as line:
            while not self._done.is_set():
                state = self.note or f"{self._steps} steps"
                line.set_description_str(f"solving: {state}, {self.elapsed:.0f} s")
                self._done.wait(_REFRESH_SECONDS)
