"""ANOVA terms: their names, and the graph that orders them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, combinations
from math import prod

import networkx as nx
import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Mask
from cvxcube.core.errors import InputError

Term = tuple[str, ...]
TermKey = str | Sequence[str]
MEAN = "(mean)"


def term_name(term: Term) -> str:
    """Return ``(mean)``, ``mother`` or ``mother:litter``."""
    return ":".join(term) or MEAN


def term_graph(sizes: Mapping[str, int]) -> nx.DiGraph:
    """Link each term to the interactions one order higher. Nodes come lowest order first."""
    graph = nx.DiGraph()
    for order in range(len(sizes) + 1):
        for term in combinations(sizes, order):
            graph.add_node(term, rank=prod(sizes[name] - 1 for name in term))
            graph.add_edges_from((term[:i] + term[i + 1 :], term) for i in range(order))
    return nx.freeze(graph)


class Terms(tuple[Term, ...]):
    """The terms of a model in order, found by any spelling of their key."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self._numbers = {frozenset(term): number for number, term in enumerate(self)}
        self._factors = sorted({name for term in self for name in term}, key=len, reverse=True)

    def spell(self, key: object) -> Term:
        """Return the factors that a key lists, in the key's own order."""
        if isinstance(key, str):
            known = (term for term in self.readings(key) if frozenset(term) in self._numbers)
            key = next(known, () if key == MEAN else tuple(key.split(":")))
        if not isinstance(key, tuple | list) or not all(isinstance(name, str) for name in key):
            raise InputError(f"a term is a name or a tuple of names, not {key!r}")
        if frozenset(key) not in self._numbers or len(set(key)) < len(key):
            raise checks.unknown("term", term_name(tuple(key)), map(term_name, self))
        return tuple(key)

    def readings(self, text: str) -> Iterator[Term]:
        """Read a name as it stands, and then as a formula would write it."""
        plain = re.sub(r"\b(?:C|s|factor|as\.factor)\(([^:]*)\)", r"\1", text).replace("`", "")
        return chain(self._readings(text), self._readings(plain))

    def _readings(self, text: str) -> Iterator[Term]:
        """Split a name at colons in every way that gives factors, whose names may hold colons."""
        for name in self._factors:
            if text == name:
                yield (name,)
            elif text.startswith(f"{name}:"):
                yield from ((name, *rest) for rest in self._readings(text[len(name) + 1 :]))

    def number(self, key: object) -> int:
        """Return the place of a term in this tuple."""
        return self._numbers[frozenset(self.spell(key))]

    def with_mean(self, keys: Iterable[object] | None) -> Mask:
        """Mark some terms and the grand mean, or else all."""
        marked = np.array([keys is None or not term for term in self])
        marked[self.numbers(() if keys is None else keys)] = True
        return marked

    def numbers(self, keys: Iterable[object]) -> list[int]:
        """Return the places of several distinct terms."""
        if not isinstance(keys, Iterable):
            raise InputError(f"expected a list of terms, not {keys!r}")
        found = [self.number(key) for key in ([keys] if isinstance(keys, str) else keys)]
        for number in found:
            if found.count(number) > 1:
                raise InputError(f"the term {term_name(self[number])!r} is given twice")
        return found
