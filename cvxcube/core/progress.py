"""The clock of one solve: its time limit, and its progress line on a terminal."""

import sys
import threading
import time
from types import TracebackType
from typing import Self

from cvxcube.core.errors import SolverError

QUIET_SECONDS = 2.0


def on_terminal() -> bool:
    """Whether someone is watching standard error."""
    return sys.stderr is not None and sys.stderr.isatty()


class Clock:
    """Counts a solver's steps. Long solves show the count; late ones are stopped."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._started = time.monotonic()
        self._limit = time_limit
        self._steps, self._ticks, self._expired = 0, [0.0] * 3, False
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
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        """Seconds left, which is infinite without a limit."""
        return float("inf") if self._limit is None else self._limit - self.elapsed

    def count(self) -> None:
        """Note one step."""
        self._steps += 1

    def tick(self) -> None:
        """Note the start of a step; raise if one as long as the last two would not end in time."""
        self.count()
        first, second, now = self._ticks = [*self._ticks[1:], self.elapsed]
        if self.remaining < min(second - first, now - second):
            raise self.expire("raise time_limit")

    def expire(self, advice: str) -> SolverError:
        self._expired = True
        return SolverError(f"did not converge within the time limit of {self._limit:g} s; {advice}")

    @property
    def expired(self) -> bool:
        return self._expired or self.remaining < 0

    def _show(self) -> None:
        if self._done.wait(QUIET_SECONDS):
            return
        from tqdm import tqdm

        with tqdm(bar_format="{desc}", leave=False) as line:
            while not self._done.is_set():
                state = self.note or f"{self._steps} steps"
                line.set_description_str(f"solving: {state}, {self.elapsed:.0f} s")
                self._done.wait(0.25)
