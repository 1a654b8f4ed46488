"""The algebra of terms: from the tree of a formula's right side to the terms that it lists."""

from collections.abc import Sequence
from typing import NamedTuple

from cvxcube.core import limits
from cvxcube.core.errors import InputError
from cvxcube.design.formulas.calls import Variable, read_variable
from cvxcube.design.formulas.syntax import Call, Dot, Name, Node, Number, Operation, Sum

Product = frozenset[Variable]  # a term, with its variables as they were spelt
Products = dict[Product, None]  # a set that keeps its order
GRAND_MEAN: Product = frozenset()


class Subtraction(NamedTuple):
    term: Product
    outermost: bool  # it is taken from the whole formula, not from a part in brackets


class Expansion:
    """The ``terms`` of a right side, and a record of what was written to get them.

    A dot stands for the ``other_columns``. The work stops as soon as there are too many terms.
    """

    def __init__(self, right_side: Node, other_columns: Sequence[str]) -> None:
        self._right_side = right_side
        self._other_columns = other_columns
        self.mentioned: dict[Variable, None] = {}  # in order, by name or through a dot
        self.written: set[Variable] = set()  # by name
        self.subtractions: list[Subtraction] = []
        self.squared: list[Product] = []  # multiplied by themselves, which changes nothing
        self.nested: list[Product] = []  # the terms that a / or an %in% made
        self.has_dot = False
        self.has_mean = True  # as in R, the last 0 or 1 decides
        self._subtracting = False
        self.terms = _within_limit({GRAND_MEAN: None} | self._expand(right_side))

    def _expand(self, node: Node) -> Products:
        match node:
            case Name() | Call():
                return self._variable(node)
            case Number():
                return self._number(node)
            case Dot():
                return self._dot()
            case Sum():
                return self._sum(node)
            case Operation(symbol="**" | "^"):
                return self._power(node)
            case Operation(symbol=":" | "*"):
                return self._interaction(node)
            case Operation(symbol="/" | "%in%"):
                return self._nesting(node)
            case Operation(symbol="|" | "||"):
                raise InputError(
                    "a bar is a term of its own, which can only be added to the others, "
                    "as in y ~ x + (1 | g)"
                )
        raise InputError("a formula has one ~, between its response and its terms")

    def _variable(self, node: Name | Call) -> Products:
        variable = read_variable(node)
        self.mentioned[variable] = None
        self.written.add(variable)
        return {frozenset([variable]): None}

    def _number(self, node: Number) -> Products:
        if node.text not in ("0", "1"):
            raise InputError(
                f"a formula cannot hold the number {node.text}; "
                f"for a column of that name, write `{node.text}`"
            )
        self.has_mean = self._subtracting if node.text == "0" else not self._subtracting
        return {GRAND_MEAN: None}

    def _dot(self) -> Products:
        self.has_dot = True
        variables = [Variable(column) for column in self._other_columns]
        self.mentioned.update(dict.fromkeys(variables))
        return {frozenset([variable]): None for variable in variables}

    def _sum(self, node: Sum) -> Products:
        terms: Products = {}
        for summand in node.summands:
            if not summand.subtracted:
                terms.update(self._expand(summand.node))
                continue
            self._subtracting = not self._subtracting
            unwanted = self._expand(summand.node)
            self._subtracting = not self._subtracting
            for term in unwanted:
                _remove(term, terms)
                self.subtractions.append(Subtraction(term, outermost=node is self._right_side))
        return _within_limit(terms)

    def _power(self, node: Operation) -> Products:
        """``(a + b + c)**2`` is all products of up to two of those terms."""
        base = self._expand(node.left)
        exponent = node.right
        if not (isinstance(exponent, Number) and exponent.text.isdigit() and int(exponent.text)):
            raise InputError(
                "the power in a formula must be a whole number, as in (a + b + c)**2; "
                "a bare x already bends, so it needs no powers of its own"
            )
        order = int(exponent.text)
        if order > 1 and len(base) == 1 and node.left != Dot():
            self.squared.extend(base)
        terms = base
        for _ in range(min(order, len(base)) - 1):
            terms = terms | _products(terms, base)
        return terms

    def _interaction(self, node: Operation) -> Products:
        """``a:b`` is the product alone, and ``a*b`` is ``a + b + a:b``."""
        left = self._expand(node.left)
        right = self._expand(node.right)
        if isinstance(node.right, Name | Call) and node.right in _multiplied(node.left):
            self.squared.extend(right)
        if node.symbol == ":":
            return _products(left, right)
        return _within_limit(left | right | _products(left, right))

    def _nesting(self, node: Operation) -> Products:
        """``b %in% a`` joins each term of ``b`` to all of ``a``; ``a/b`` is ``a + b %in% a``."""
        left = self._expand(node.left)
        right = self._expand(node.right)
        if node.symbol == "%in%":
            inner = _products(left, _joined(right))
            self.nested.extend(inner)
            return inner
        inner = _products(_joined(left), right)
        self.nested.extend(inner)
        return left | inner


def names_in(term: Product) -> frozenset[str]:
    return frozenset(variable.name for variable in term)


def _remove(term: Product, terms: Products) -> None:
    """Remove a term as it is spelt, or else in any spelling.

    So ``. + C(x) - x`` keeps ``C(x)``, and ``C(a)*b - a:b`` loses its interaction.
    """
    if term in terms:
        del terms[term]
        return
    names = names_in(term)
    for other in list(terms):
        if names_in(other) == names:
            del terms[other]


def _multiplied(node: Node) -> list[Node]:
    """List the operands of a run of ``:`` and ``*``."""
    if isinstance(node, Operation) and node.symbol in (":", "*"):
        return _multiplied(node.left) + _multiplied(node.right)
    return [node]


def _joined(terms: Products) -> Products:
    """Return the one term that has all the variables of these."""
    return {GRAND_MEAN.union(*terms): None}


def _products(left: Products, right: Products) -> Products:
    products: Products = {}
    for term in left:
        products.update({term | other: None for other in right})
        _within_limit(products)
    return products


def _within_limit(terms: Products) -> Products:
    limits.require(
        len(terms),
        limits.TERMS,
        "the number of terms, counted so far,",
        "list fewer columns, or interactions of lower order",
    )
    return terms
