"""cvxpy expressions in the words in which a user wrote them."""

import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.termvalues import ByEigenspace
from cvxcube.optimize.conic import internals

# A text of more characters is cut to its head and its tail.
_LONGEST = 90
_HEAD = 65
_TAIL = 20

# Patterns in what cvxpy prints, and what a user would have written.
_PLAINER = [
    (r"\s+", " "),
    (r"(?<![\w\])])\[[-+\d.e \[\]]{16,}\]", "[...]"),  # a long array of numbers
    (r"Promote\(([^(),]*), \([\d, ]*\)\)", r"\1"),  # a scalar that was broadcast
    (r", None, False\)", ")"),  # the defaults of axis and keepdims
    (r"\bPnorm(Approx)?\(", "norm("),
    (r"\bPower(Approx)?\(", "power("),
    (r"\bSum\(", "sum("),
    (r"\+ -", "- "),
]


class _Named(ByEigenspace):
    """Its entries print under the keys by which they were asked for."""

    def __init__(self, space: Eigenspaces, vector: Any, name: str) -> None:
        super().__init__(space, vector)
        self._name = name

    def __getitem__(self, key: object) -> Any:
        spelled = ", ".join(map(repr, key)) if isinstance(key, tuple) and key else repr(key)
        return internals.renamed(super().__getitem__(key), f"{self._name}[{spelled}]")


def on_terms(function: Callable[[Any], Any], space: Eigenspaces) -> Callable[[Any], Any]:
    """Turn a user's function of a value by term into one of a cvxpy vector."""
    argument_name = None
    with suppress(TypeError, ValueError):  # not every callable has a signature
        argument_name = next(iter(inspect.signature(function).parameters), None)
    return lambda vector: function(_Named(space, vector, argument_name or vector.name()))


def readable(tree: Any) -> str:
    """Return an expression or a constraint as one short line."""
    text = str(tree)
    for pattern, plainer in _PLAINER:
        text = re.sub(pattern, plainer, text)
    return text if len(text) <= _LONGEST else f"{text[:_HEAD]} ... {text[-_TAIL:]}"
