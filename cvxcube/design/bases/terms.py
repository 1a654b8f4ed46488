"""ANOVA terms: their names, and the graph that orders them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from math import prod

import networkx as nx
import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Mask
from cvxcube.core.errors import InputError

Term = tuple[str, ...]
TermKey = str | Sequence[str]
MEAN = "(mean)"
_KIND_CALL = re.compile(r"\b(?:C|s|factor|as\.factor)\(([^:]*)\)")  # it is no part of a name


def term_name(term: Term) -> str:
    """Return ``(mean)``, ``mother`` or ``mother:litter``."""
    return ":".join(term) or MEAN


def term_graph(sizes: Mapping[str, int]) -> nx.DiGraph:
    """Link each term to the interactions one order higher. Nodes come lowest order first.

    ``sizes`` holds each factor's number of levels.
    """
    graph = nx.DiGraph()
    for order in range(len(sizes) + 1):
        for term in combinations(sizes, order):
            graph.add_node(term, rank=prod(sizes[name] - 1 for name in term))
            for omitted in term:
                margin = tuple(name for name in term if name != omitted)
                graph.add_edge(margin, term)
    return nx.freeze(graph)


class Terms(tuple[Term, ...]):
    """The terms of a model in order, found by any spelling of their key."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self._numbers = {frozenset(term): number for number, term in enumerate(self)}
        factors = {name for term in self for name in term}
        self._longest_first = sorted(factors, key=len, reverse=True)

    def spell(self, key: object) -> Term:
        """Return the factors that a key lists, in the key's own order."""
        if isinstance(key, str):
            key = self._from_text(key)
        if not isinstance(key, tuple | list) or not all(isinstance(name, str) for name in key):
            raise InputError(f"a term is a name or a tuple of names, not {key!r}")
        if frozenset(key) not in self._numbers or len(set(key)) < len(key):
            raise checks.unknown("term", term_name(tuple(key)), map(term_name, self))
        return tuple(key)

    def _from_text(self, text: str) -> Term:
        """Return the first reading that is one of the terms, or else the plainest."""
        for term in self.readings(text):
            if frozenset(term) in self._numbers:
                return term
        return () if text == MEAN else tuple(text.split(":"))

    def readings(self, text: str) -> Iterator[Term]:
        """Read a name as it stands, and then without a formula's ``C()``, ``s()`` and backticks."""
        yield from self._splits(text)
        yield from self._splits(_KIND_CALL.sub(r"\1", text).replace("`", ""))

    def _splits(self, text: str) -> Iterator[Term]:
        """Split a name at colons in every way that gives factors, whose names may hold colons."""
        for name in self._longest_first:
            if text == name:
                yield (name,)
            elif text.startswith(f"{name}:"):
                for others in self._splits(text.removeprefix(f"{name}:")):
                    yield (name, *others)

    def number(self, key: object) -> int:
        """Return the place of a term in this tuple."""
        return self._numbers[frozenset(self.spell(key))]

    def with_mean(self, keys: Iterable[object] | None) -> Mask:
        """Mark some terms and the grand mean. None marks all."""
        if keys is None:
            return np.ones(len(self), dtype=bool)
        marked = np.array([term == () for term in self])
        marked[self.numbers(keys)] = True
        return marked

    def numbers(self, keys: Iterable[object]) -> list[int]:
        """Return the places of several distinct terms."""
        if not isinstance(keys, Iterable):
            raise InputError(f"expected a list of terms, not {keys!r}")
        if isinstance(keys, str):
            keys = [keys]
        found = [self.number(key) for key in keys]
        for number in found:
            if found.count(number) > 1:
                raise InputError(f"the term {term_name(self[number])!r} is given twice")
        return found
