"""Seeded random formulas, each with its meaning, which is worked out without the parser."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

ODD_NAMES = [
    *["1", "0", "2019", "Height(in)", "µg", "class", "a b", " c", "x+y", "a:b", "p~q", "."],
    *["C(k)", "50%", "it's", 'q"', "back\\", "tick`", "ﬁ", "a|b", "log", "-", "%in%", "年齢"],
]
NOMINAL, NUMBERS = ["a", "b", "c"], ["x", "z"]
BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 5}  # from R's ?Syntax


class Expression(NamedTuple):
    template: str  # with {a} for the column a
    binding: int
    terms: frozenset
    subtracted: frozenset = frozenset()


def table(rng):
    """Every combination of the levels, often enough for any term to have full rank."""
    rows = list(itertools.product("pq", "rst", "uv")) * 6
    frame = pd.DataFrame(rows, columns=NOMINAL)
    return frame.assign(**{name: rng.uniform(1, 5, len(frame)) for name in [*NUMBERS, "y"]})


def odd_names(rng):
    chosen = rng.choice(ODD_NAMES, 6, replace=False).tolist()
    return dict(zip([*NOMINAL, *NUMBERS, "y"], chosen, strict=True))


def spelt(expression, names=None):
    """Write the formula, with the columns' own names or else with others in backticks."""
    columns = {name: name for name in [*NOMINAL, *NUMBERS, "y"]}
    if names:
        columns = {name: "`" + odd.replace("`", "``") + "`" for name, odd in names.items()}
    return ("{y} ~ " + expression.template).format(**columns)


def expression(rng, depth=3):
    """Draw a right side that has some terms, written with as few brackets as R needs."""
    if depth == 0 or rng.random() < 0.15:
        name = str(rng.choice(NOMINAL + NUMBERS))
        return Expression("{" + name + "}", 9, frozenset([frozenset([name])]))
    symbol = str(rng.choice(["+", "+", "*", "*", *BINDING]))
    binding = BINDING[symbol]
    left = expression(rng, depth - 1)
    if symbol == "^":
        terms = products(left.terms, left.terms)
        return Expression(bracketed(left, binding + 1) + "^2", binding, terms, left.subtracted)
    right = expression(rng, depth - 1)
    terms = {
        "+": left.terms | right.terms,
        "-": left.terms - right.terms,
        ":": products(left.terms, right.terms),
        "*": left.terms | right.terms | products(left.terms, right.terms),
        "/": left.terms | products([frozenset().union(*left.terms)], right.terms),
        "%in%": products(left.terms, [frozenset().union(*right.terms)]),
    }[symbol]
    if not terms:
        return left
    subtracted = left.subtracted | right.subtracted
    if symbol == "-":
        subtracted |= right.terms
    template = f"{bracketed(left, binding)} {symbol} {bracketed(right, binding + 1)}"
    return Expression(template, binding, terms, subtracted)


def products(left, right):
    return frozenset(one | other for one in left for other in right)


def bracketed(expression, least_binding):
    if expression.binding < least_binding:
        return f"({expression.template})"
    return expression.template


def indicator_design(terms, frame):
    """A constant; and for each term, its cells' indicators times the product of its numbers."""
    blocks = [np.ones((len(frame), 1))]
    for term in terms:
        cells = frame[sorted(term.intersection(NOMINAL))].assign(all="").sum(axis=1)
        product = frame[sorted(term.intersection(NUMBERS))].prod(axis=1)
        blocks.append(pd.get_dummies(cells).mul(product, axis=0).to_numpy(dtype=float))
    return np.hstack(blocks)
