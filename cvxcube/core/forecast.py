"""What a solve is expected to cost, said before it starts."""

from typing import NamedTuple

from cvxcube.core.errors import warn
from cvxcube.core.progress import Clock

RATE = 5e10  # operations a second, in the rough counts that smoothers give, on two cores
_FASTEST = 4  # times that; a step is refused only if it would not fit even so
SECONDS, BYTES = 30.0, 2e9  # beyond which a solve warns


class Forecast(NamedTuple):
    """The operations in a step and before the first; the peak bytes; and a cheaper way."""

    step: float = 0.0
    steps: float = 1.0
    setup: float = 0.0
    memory: float = 0.0
    instead: str = ""

    def require_time(self, clock: Clock) -> None:
        first = (self.setup + self.step) / RATE
        if first > 1 and first / _FASTEST > clock.remaining:
            raise clock.expire(
                f"its first step alone would take about {_spelled(first)}; {self.instead}"
            )

    def announce(self) -> None:
        whole = (self.setup + self.steps * self.step) / RATE
        parts = [f"about {_spelled(whole)}"] * (whole > SECONDS)
        parts += [f"{self.memory / 1e9:.1f} GB of memory"] * (self.memory > BYTES)
        if parts:
            warn(f"this is expected to take {' and '.join(parts)}; {self.instead}")


def _spelled(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
