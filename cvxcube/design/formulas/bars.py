"""Random terms as a formula writes them, in lme4's notation: ``(1 | g)`` and ``(x | g)``."""

from collections.abc import Sequence
from typing import NamedTuple

from cvxcube.core.errors import InputError
from cvxcube.design.bases.terms import Term


class Bar(NamedTuple):
    """An independent effect for each combination of levels of the variables in ``group``.

    The effect is an ``intercept``, a ``slope`` in one variable, or a correlated pair of the two.
    """

    group: Term
    intercept: bool = True
    slope: str | None = None

    @property
    def group_name(self) -> str:
        return ":".join(self.group)

    @property
    def correlated(self) -> bool:
        return self.intercept and self.slope is not None

    @property
    def variables(self) -> Term:
        return self.group if self.slope is None else (*self.group, self.slope)

    @property
    def terms(self) -> list[Term]:
        """The one or two terms that it adds to a model, each under a single name."""
        effects = ["1"] if self.intercept else []
        if self.slope is not None:
            effects.append(self.slope)
        return [(f"({effect} | {self.group_name})",) for effect in effects]


def require_distinct(bars: Sequence[Bar]) -> None:
    """Refuse an effect that two bars both give, since their variances could not be told apart."""
    seen = set()
    for bar in bars:
        effects: list[str | None] = [None] if bar.intercept else []
        if bar.slope is not None:
            effects.append(bar.slope)
        for effect, (name,) in zip(effects, bar.terms, strict=True):
            key = (frozenset(bar.group), effect)
            if key in seen:
                raise InputError(
                    f"the formula has the random term {name} twice. (x | g) includes (1 | g); "
                    "for a slope without an intercept, write (0 + x | g)"
                )
            seen.add(key)
