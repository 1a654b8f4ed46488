"""The text of a formula as a tree, with R's precedence. Nothing in it is ever evaluated.

The grammar is small enough to read by hand. The formulaic library would not serve: its ``%in%``
binds otherwise than R's, and it reads calls as Python, which alters names such as ``µg``.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from cvxcube.core.errors import InputError


@dataclass(frozen=True)
class Name:
    """The name of a column, without its backticks."""

    text: str


@dataclass(frozen=True)
class Number:
    text: str


@dataclass(frozen=True)
class Dot:
    """All other columns."""


@dataclass(frozen=True)
class Call:
    """``function(argument)``. The argument is None unless it is one well-formed expression."""

    function: str
    argument: "Node | None"
    text: str  # the whole call, as it was written


@dataclass(frozen=True)
class Operation:
    symbol: str
    left: "Node"
    right: "Node"


class Summand(NamedTuple):
    node: "Node"
    subtracted: bool


@dataclass(frozen=True)
class Sum:
    """A run of ``+`` and ``-``. It is flat, so that a long one needs no recursion."""

    summands: tuple[Summand, ...]


Node = Name | Number | Dot | Call | Operation | Sum

_SIGNS = ("+", "-")
# From the loosest binding to the tightest. Each groups from the left.
_PRECEDENCE = [("~",), ("|", "||"), _SIGNS, ("*", "/"), ("%in%",), (":",), ("**", "^")]
_WORD = re.compile(r"[\w.]+")
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_QUOTED = re.compile(r"`(?:[^`]|``)*`")
_TOKEN = re.compile(rf"{_QUOTED.pattern}|{_WORD.pattern}|%in%|\*\*|\|\||\S")


class _UnexpectedError(Exception):
    """The reader's next token does not fit the grammar."""


def read_tree(text: str) -> Node:
    """Return the tree of a whole formula."""
    reader = _Reader(text)
    try:
        tree = reader.expression()
        reader.expect("")
    except _UnexpectedError:
        raise InputError(f"cannot read the formula {text!r}: {reader.complaint()}") from None
    return tree


def quoted(column: str) -> str:
    """Spell a column's name as a formula needs it: in backticks, unless it is a plain word."""
    if re.fullmatch(r"[^\W\d][\w.]*", column):
        return column
    return "`" + column.replace("`", "``") + "`"


class _Reader:
    """Recursive descent through the levels of `_PRECEDENCE`."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = list(_TOKEN.finditer(text))
        self._position = 0

    def _peek(self) -> str:
        """Return the next token, which is empty at the end."""
        if self._position == len(self._tokens):
            return ""
        return self._tokens[self._position].group()

    def _take(self) -> str:
        token = self._peek()
        if token:
            self._position += 1
        return token

    def expect(self, token: str) -> None:
        if self._peek() != token:
            raise _UnexpectedError
        self._take()

    def complaint(self) -> str:
        token = self._peek()
        if not token:
            return "it ends too soon; look for a missing term or bracket"
        if token == "`":
            return "a backtick is not closed"
        return (
            f"{token!r} cannot stand there. Its operators are + - : * / and **, its only calls "
            "are functions of one column, such as log(x), and an odd name goes in backticks"
        )

    def expression(self, level: int = 0) -> Node:
        """Read as far as the first operator that binds more loosely than those of ``level``."""
        if level == len(_PRECEDENCE):
            return self._operand()
        if _PRECEDENCE[level] == _SIGNS:
            return self._sum(level)
        node = self.expression(level + 1)
        while self._peek() in _PRECEDENCE[level]:
            symbol = self._take()
            node = Operation(symbol, node, self.expression(level + 1))
        return node

    def _sum(self, level: int) -> Node:
        summands: list[Summand] = []
        while not summands or self._peek() in _SIGNS:
            subtracted = False
            while self._peek() in _SIGNS:
                if self._take() == "-":
                    subtracted = not subtracted
            summands.append(Summand(self.expression(level + 1), subtracted))
        if len(summands) == 1 and not summands[0].subtracted:
            return summands[0].node
        return Sum(tuple(summands))

    def _operand(self) -> Node:
        token = self._peek()
        if token == "(":
            self._take()
            inside = self.expression()
            self.expect(")")
            return inside
        if _QUOTED.fullmatch(token):
            self._take()
            return Name(token[1:-1].replace("``", "`"))
        if not _WORD.fullmatch(token):
            raise _UnexpectedError
        self._take()
        if token == ".":
            return Dot()
        if _NUMBER.fullmatch(token):
            return Number(token)
        if self._peek() == "(":
            return self._call()
        return Name(token)

    def _call(self) -> Call:
        """Read the brackets after a function's name, whatever they hold."""
        function = self._tokens[self._position - 1]
        opening = self._position
        self._skip_brackets()
        closing = self._position - 1

        self._position = opening + 1
        try:
            argument = self.expression()
        except _UnexpectedError:
            argument = None
        if self._position != closing:
            argument = None
        self._position = closing + 1
        text = self._text[function.start() : self._tokens[closing].end()]
        return Call(function.group(), argument, text)

    def _skip_brackets(self) -> None:
        self.expect("(")
        while self._peek() != ")":
            if self._peek() == "(":
                self._skip_brackets()
            elif not self._take():
                raise _UnexpectedError
        self.expect(")")
