"""Parsing the text of a term.

A term may come from a model's file or from a center, so it is never handed to Python. The grammar:

    terms    = term {"," term}
    term     = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
    sum      = product {("+" | "-") product}
    product  = signed {("*" | "/") signed}
    signed   = ("-" | "+") signed | atom ["**" signed]
    atom     = number | span | text | name | name "(" [arguments] ")" | "(" term ")"
    argument = [name "="] term
"""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from fusion_sources.names import tidy
from fusion_sources.source import SourceError

LONGEST, DEEPEST = 20_000, 40
PI = "pi"
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# A point belongs to a name only before a digit, as in PM2.5.
BARE_NAME = r"[^\W\d](?:\w|\.(?=[0-9]))*"

_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_TOKEN = re.compile(
    rf"(?P<number>{_DECIMAL}(?:[eE][+-]?[0-9]+)?(?![\w.]))"
    rf"|(?P<span>{_DECIMAL}[^\W\d][\w.]*)"
    rf"|(?P<name>{BARE_NAME})"
    r"|(?P<quoted>`(?:[^`]|``)*`)"
    r"""|(?P<text>"(?:[^"]|"")*"|'(?:[^']|'')*')"""
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/<>(),=])"
    r"|(?P<space>\s+)"
)
_BACKTICKS = "put a name with spaces or signs in backticks"
_HINTS = {"^": "write a power as **", **dict.fromkeys("`\"'", "this quote is never closed")}


class TermError(SourceError):
    """A term cannot be used. The message is one line, and points at the place."""


class Place(NamedTuple):
    term: str
    at: int

    def error(self, why: str) -> TermError:
        rest = self.term[self.at :]
        where = f"character {self.at + 1} ({_clipped(rest, 12)})" if rest else "its end"
        return TermError(f"the term {_clipped(self.term, 80)}, at {where}: {why}")


class Tree(NamedTuple):
    """A part of a term. The `word` of an operator is its sign, and that of a call its name."""

    kind: Literal["number", "span", "text", "column", "operator", "call", "keyword"]
    word: str
    place: Place
    parts: tuple["Tree", ...] = ()
    depth: int = 1

    def walk(self) -> Iterator["Tree"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def may_be_pi(self) -> bool:
        """In backticks it is always a column."""
        return (self.kind, self.word) == ("column", PI) and self.place.term[self.place.at] != "`"


def parse(text: str) -> list[Tree]:
    """The terms in a text, which commas separate."""
    if len(text) > LONGEST:
        raise Place(text, LONGEST).error(f"it is longer than {LONGEST} characters")
    return _Parser(text).terms()


def counter_in(target: str) -> str | None:
    """The column of a target such as increase(kWh). Its name needs no backticks here."""
    if not (found := re.fullmatch(r"\s*increase\((.+)\)\s*", target)):
        return None
    name = found[1].strip()
    return tidy(_unquoted(name) if re.fullmatch("`.+`", name) else name) or None


class _Token(NamedTuple):
    kind: str
    word: str
    place: Place


def _tokens(text: str) -> Iterator[_Token]:
    at = 0
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            hint = _HINTS.get(text[at], f"this sign has no meaning here; {_BACKTICKS}")
            raise Place(text, at).error(hint)
        if found.lastgroup != "space":
            yield _Token(str(found.lastgroup), found[0], Place(text, at))
        at = found.end()
    yield _Token("end", "", Place(text, at))


class _Parser:
    def __init__(self, text: str) -> None:
        self._ahead = [*_tokens(text)][::-1]
        self._nesting = 0

    def terms(self) -> list[Tree]:
        trees = [self._term()]
        while self._take(","):
            trees.append(self._term())
        if self._ahead[-1].kind != "end":
            raise self._expected("an operator")
        return trees

    def _term(self) -> Tree:
        tree = self._sum()
        if sign := self._take(*COMPARISONS):
            tree = _branch("operator", sign, tree, self._sum())
            if again := self._take(*COMPARISONS):
                raise again.place.error("write a range as a product: (0 < a)*(a < 1)")
        return tree

    def _sum(self) -> Tree:
        tree = self._product()
        while sign := self._take("+", "-"):
            tree = _branch("operator", sign, tree, self._product())
        return tree

    def _product(self) -> Tree:
        tree = self._signed()
        while sign := self._take("*", "/"):
            tree = _branch("operator", sign, tree, self._signed())
        return tree

    def _signed(self) -> Tree:
        # Every recursion passes here.
        self._nesting += 1
        _check_depth(self._nesting, self._ahead[-1].place)
        if sign := self._take("-", "+"):
            tree = self._signed()
            tree = _branch("operator", sign, tree) if sign.word == "-" else tree
        else:
            tree = self._atom()
            if sign := self._take("**"):
                tree = _branch("operator", sign, tree, self._signed())
        self._nesting -= 1
        return tree

    def _atom(self) -> Tree:
        if self._take("("):
            tree = self._term()
            self._close()
            return tree
        token = self._ahead.pop()
        match token.kind:
            case "number":
                return Tree("number", token.word, token.place)
            case "span":
                return Tree("span", token.word, token.place)
            case "text":
                return Tree("text", _unquoted(token.word), token.place)
            case "quoted" if name := tidy(_unquoted(token.word)):
                return Tree("column", name, token.place)
            case "name" if self._take("("):
                return _branch("call", token, *self._arguments())
            case "name":
                return Tree("column", tidy(token.word), token.place)
        raise token.place.error("expected a column, a number or a function")

    def _arguments(self) -> list[Tree]:
        arguments: list[Tree] = []
        if self._take(")"):
            return arguments
        while not arguments or self._take(","):
            if self._ahead[-1].kind == "name" and self._ahead[-2].word == "=":
                name, _ = self._ahead.pop(), self._ahead.pop()
                arguments.append(_branch("keyword", name, self._term()))
            else:
                arguments.append(self._term())
        self._close()
        return arguments

    def _close(self) -> None:
        if not self._take(")"):
            raise self._expected("')'")

    def _take(self, *signs: str) -> _Token | None:
        return self._ahead.pop() if self._ahead[-1].word in signs else None

    def _expected(self, what: str) -> TermError:
        token = self._ahead[-1]
        if token.word == "=":
            return token.place.error("write a comparison as ==")
        named = token.kind in ("name", "number", "span")
        return token.place.error(f"expected {what}" + f"; {_BACKTICKS}" * named)


def _branch(kind: Literal["operator", "call", "keyword"], token: _Token, *parts: Tree) -> Tree:
    depth = 1 + max((part.depth for part in parts), default=0)
    _check_depth(depth, token.place)
    return Tree(kind, token.word, token.place, parts, depth)


def _check_depth(depth: int, place: Place) -> None:
    if depth > DEEPEST:
        raise place.error(f"it is nested more than {DEEPEST} deep")


def _unquoted(word: str) -> str:
    return word[1:-1].replace(2 * word[0], word[0])


def _clipped(text: str, most: int) -> str:
    return repr(text if len(text) <= most else f"{text[:most]}…")
