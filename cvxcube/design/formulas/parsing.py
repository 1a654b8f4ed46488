"""A formula's response and terms. formulaic parses it, and nothing in it is ever evaluated."""

import keyword
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from cvxcube.core import checks, limits
from cvxcube.core.errors import InputError
from cvxcube.design.bases.terms import Term


class Variable(NamedTuple):
    """A column, perhaps inside ``log`` or ``sqrt``. ``kind`` is ``C``, ``s``, or None if unsaid."""

    column: str
    transform: str | None = None
    kind: str | None = None

    @property
    def name(self) -> str:
        return f"{self.transform}({self.column})" if self.transform else self.column


class Formula(NamedTuple):
    """``terms`` lists the variables' names, lowest order first, after the grand mean."""

    response: Variable
    variables: list[Variable]
    terms: list[Term]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(variable.column for variable in self.variables))


# formulaic reads a call as Python, so a column named like a keyword is disguised by a space.
_KEYWORD = re.compile(r"(\w\( *)(?:`({0})`|({0})\b)".format("|".join(keyword.kwlist)))
_TermSet = dict[frozenset[str], None]  # a set that keeps its order


def parse(text: Any, columns: Sequence[str], aside: Sequence[str | None] = ()) -> Formula:
    """A dot stands for the ``columns`` that are neither the response nor set ``aside``."""
    left, right = _sides(text)
    response = _response(left)
    expansion = _Expansion([name for name in columns if name not in (response.column, *aside)])
    found = expansion.terms(right)
    for variable in expansion.variables.values():  # also one that is only taken away
        if variable.column not in columns:
            raise checks.unknown("column", variable.column, columns)
    if frozenset() not in found:
        raise InputError("a formula keeps its grand mean; to drop it, use Bounds({(): 0})")
    if len(found) < 2:
        raise InputError("a formula needs at least one term on its right side")
    names = [name for name in expansion.variables if any(name in term for term in found)]
    variables = [expansion.variables[name] for name in names]
    if any(variable.column == response.column for variable in variables):
        raise InputError(f"{response.column!r} stands on both sides of the formula")
    terms = sorted((tuple(name for name in names if name in term) for term in found), key=len)
    return Formula(response, variables, terms)


def named_columns(text: str) -> tuple[Variable, list[Variable], bool]:
    """Return a formula's response, the variables that it names, and whether it has a dot."""
    (left, right), expansion = _sides(text), _Expansion(["\0"])
    expansion.terms(right)
    dot = expansion.variables.pop("\0", None) is not None
    return _response(left), list(expansion.variables.values()), dot


def _response(left: Any) -> Variable:
    if hasattr(left, "operator") or (response := _variable(left)).kind:
        raise InputError("the left side of a formula must be one column, or its log or sqrt")
    return response


def _sides(text: Any) -> list[Any]:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if not isinstance(text, str):
        raise InputError(f'a formula is text, such as "y ~ a + x", not {type(text).__name__}')
    try:
        tree: Any = DefaultFormulaParser().get_ast(_KEYWORD.sub(r"\1`\2\3 `", text))
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error).split("\n")[0])
        hint = "; every nominal term is shrunk, so write g for (1 | g)" * ("|" in text)
        raise InputError(f"cannot read the formula {text!r}: {cause}{hint}") from None
    if not (hasattr(tree, "operator") and tree.operator.symbol == "~" and len(tree.args) == 2):
        raise InputError(f'a formula needs a response, as in "y ~ a + x", but it is {text!r}')
    return list(tree.args)


def _variable(token: Any) -> Variable:
    if token.kind.name == "NAME":
        return Variable(token.token)
    pattern = r"(?:([Cs])\()?(?:(log|sqrt)\()?(?:`([^`]+)`|([^\W\d][\w.]*))(?(2)\))(?(1)\))"
    match = re.fullmatch(pattern, token.token) if token.kind.name == "PYTHON" else None
    if match is None or not (match[1] or match[2]):
        raise InputError(
            f"a formula cannot hold {token.token}: its only calls are log, sqrt, C and s, "
            "each of one column. Compute anything else as a column, and put an odd name in "
            "backticks"
        )
    name = match[3] or match[4]
    name = name[:-1] if name.endswith(" ") and keyword.iskeyword(name[:-1]) else name
    return Variable(name, None if match[1] == "C" else match[2], match[1])


class _Expansion:
    """The algebra of terms, which stops as soon as there are too many."""

    def __init__(self, others: list[str]) -> None:
        self._others, self.variables = others, dict[str, Variable]()

    def _named(self, variable: Variable) -> frozenset[str]:
        earlier = self.variables.setdefault(variable.name, variable)
        if (earlier.kind == "C") != (variable.kind == "C") and earlier.kind and variable.kind:
            raise InputError(f"{variable.name!r} is both nominal and continuous in the formula")
        self.variables[variable.name] = variable if variable.kind else earlier
        return frozenset([variable.name])

    def terms(self, node: Any) -> _TermSet:
        if not hasattr(node, "operator"):
            return {frozenset() if node.token == "1" else self._named(_variable(node)): None}
        symbol, chain = node.operator.symbol, list[Any]()
        if symbol == ".":
            return dict.fromkeys(self._named(Variable(name)) for name in self._others)
        while hasattr(node, "operator") and node.operator.symbol == "+" and len(node.args) == 2:
            node, chain = node.args[0], [node.args[1], *chain]  # a long sum needs no recursion
        if chain:
            return _few({term: None for each in [node, *chain] for term in self.terms(each)})
        if symbol not in ("-", "*", ":", "/", "in", "**", "^") or len(node.args) != 2:
            raise InputError(f"a formula cannot hold {symbol!r} there; it takes + - : * / and **")
        left = self.terms(node.args[0])
        if symbol in ("**", "^"):
            return _power(left, node.args[1])
        right = self.terms(node.args[1])
        if symbol == "-":
            return {term: None for term in left if term not in right}
        if symbol in ("/", "in"):
            outer, inner = (left, right) if symbol == "/" else (right, left)
            return outer | _product({frozenset[str]().union(*outer): None}, inner)
        return (
            _product(left, right) if symbol == ":" else _few(left | right | _product(left, right))
        )


def _few(terms: _TermSet) -> _TermSet:
    what = "the number of terms, counted so far,"
    limits.require(
        len(terms), limits.TERMS, what, "list fewer columns, or interactions of lower order"
    )
    return terms


def _product(left: _TermSet, right: _TermSet) -> _TermSet:
    found: _TermSet = {}
    for term in left:
        found.update(dict.fromkeys(term | other for other in right))
        _few(found)
    return found


def _power(terms: _TermSet, exponent: Any) -> _TermSet:
    text = getattr(exponent, "token", "")
    if not (text.isdigit() and int(text)):
        raise InputError("the power in a formula must be a whole number, as in (a + b + c)**2")
    found = terms
    for _ in range(min(int(text), len(terms)) - 1):
        found = found | _product(found, terms)
    return found
