"""What a solve is expected to cost, said before it starts."""

from typing import NamedTuple

from cvxcube.core.errors import warn
from cvxcube.core.progress import Clock

# The speed of two cores, in the rough counts of operations that smoothers give.
OPERATIONS_PER_SECOND = 5e10
# A solve is refused only if its first step would not fit on a machine this many times as fast.
_FASTEST_MACHINE = 4
# A solve that is expected to need more than either of these warns first.
WARNING_SECONDS = 30.0
WARNING_BYTES = 2e9

_MINUTE = 60
_HOUR = 3600


class Forecast(NamedTuple):
    """The expected cost of a solve."""

    step: float = 0.0  # operations in one step
    steps: float = 1.0  # how many steps
    setup: float = 0.0  # operations before the first step
    memory: float = 0.0  # bytes at the peak
    instead: str = ""  # advice on a cheaper way

    def require_time(self, clock: Clock) -> None:
        """Raise if not even the first step can end within the clock's time limit."""
        seconds = (self.setup + self.step) / OPERATIONS_PER_SECOND
        # A step of a second or less is cheaper to try than to predict.
        if seconds > 1 and seconds / _FASTEST_MACHINE > clock.remaining:
            raise clock.expire(
                f"its first step alone would take about {_duration(seconds)}; {self.instead}"
            )

    def announce(self) -> None:
        """Warn if the solve will take long, or much memory."""
        seconds = (self.setup + self.steps * self.step) / OPERATIONS_PER_SECOND
        costs = []
        if seconds > WARNING_SECONDS:
            costs.append(f"about {_duration(seconds)}")
        if self.memory > WARNING_BYTES:
            costs.append(f"{self.memory / 1e9:.1f} GB of memory")
        if costs:
            warn(f"this is expected to take {' and '.join(costs)}; {self.instead}")


def _duration(seconds: float) -> str:
    if seconds < 2 * _MINUTE:
        return f"{seconds:.0f} s"
    if seconds < 2 * _HOUR:
        return f"{seconds / _MINUTE:.0f} minutes"
    return f"{seconds / _HOUR:,.0f} hours"
