"""One precedence-climbing parser for gstar's, R's and Stata's expressions. Text becomes a tree, never code.

A `Grammar` is the table that tells the languages apart: their tokens, their operators, and how tightly each binds.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gstar_core.errors import InputError
from gstar_core.language.syntax import EMPTY, Call, Chain, Name, Node, Number, Prefix, Values

MAX_DEPTH = 30
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
END_OF_LINE = ";"
_CLOSES = {"(": ")", "[": "]"}

KnownNames = Callable[[str, int], tuple[Node, int] | None]
"""From a text and a place in it to the name that starts there, if it is a known one, and the place where it ends."""


@dataclass(frozen=True, kw_only=True)
class Grammar:
    """The tokens and operators of one language."""

    tokens: re.Pattern[str]
    """Its groups name the kinds of token: `space`, `newline`, `operator`, `name`, and those of the two tables below."""
    literals: Mapping[str, Callable[[str], Node]]
    """By kind of token, what makes its node."""
    suffixes: Mapping[str, Callable[[Node, str], Node]] = field(default_factory=dict)
    """By kind of token, what joins it to the operand before it, as in `frame$column`."""
    infixes: Sequence[Sequence[str]]
    """The operators between two operands, in groups of equal precedence, from the loosest to the tightest."""
    prefixes: Mapping[str, str | None]
    """Each operator before an operand, and the loosest infix that this operand may hold, if any."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """Other ways to write an operator, words among them."""
    subscript: Callable[[Node, tuple[Node, ...]], Node] | None = None
    """What makes the node of `a[b, c]`."""
    has_lists: bool = False
    """Whether `[a, b]` is an operand."""
    has_empty_arguments: bool = False
    deepest: int = MAX_DEPTH
    code: str
    """That of its refusals."""
    hint: Callable[[str], str] = lambda _: ""
    """From the text that cannot be read to the likely mend."""


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    node: Node | None = None


def number(text: str) -> Number:
    """The node of a numeral, which is exact if it is a whole number that fits in 64 bits."""
    return Number(int(text) if text.isdigit() and len(text) < 20 else float(text))


def parse_with(grammar: Grammar, text: str, field_name: str, known_names: KnownNames | None = None) -> Node:
    """The tree of a whole text. `known_names` finds names that no rule of the grammar could, such as `1.a`."""
    return _Parser(grammar, text, field_name, known_names).whole()


class _Parser:
    def __init__(self, grammar: Grammar, text: str, field_name: str, known_names: KnownNames | None) -> None:
        self.grammar = grammar
        self.text = text
        self.field_name = field_name
        self.ranks = {operator: rank for rank, group in enumerate(grammar.infixes) for operator in group}
        self.tokens = self._tokenize(known_names)
        self.position = 0

    def _error(self, problem: str, start: int) -> InputError:
        before = self.text[max(0, start - 40) : start].strip()
        place = f"at character {start + 1}, after {before!r}" if before else "at the start"
        return InputError(self.grammar.code, f"{problem} {place}", self.field_name)

    def _hint(self, start: int) -> str:
        hint = self.grammar.hint(self.text[start:])
        return f" ({hint})" if hint else ""

    def _tokenize(self, known_names: KnownNames | None) -> list[_Token]:
        tokens: list[_Token] = []
        start = open_brackets = 0
        while start < len(self.text):
            if known_names and (known := known_names(self.text, start)):
                node, end = known
                tokens.append(_Token("known", self.text[start:end], start, node))
                start = end
                continue
            match = self.grammar.tokens.match(self.text, start)
            if match is None:
                raise self._error(f"cannot read {self.text[start : start + 12]!r}{self._hint(start)}", start)
            kind, word = str(match.lastgroup), match.group()
            if kind == "operator" or (kind == "name" and word in self.grammar.spellings):
                kind, word = "operator", self.grammar.spellings.get(word, word)
                open_brackets += (word in _CLOSES) - (word in _CLOSES.values())
            if kind == "newline" and not open_brackets and tokens and self._ends_an_operand(tokens[-1]):
                tokens.append(_Token("operator", END_OF_LINE, start))
            elif (kind, word) == ("operator", "in") and tokens and tokens[-1][:2] == ("operator", "not"):
                tokens[-1] = tokens[-1]._replace(text="not in")
            elif kind not in ("space", "newline"):
                tokens.append(_Token(kind, word, start))
            start = match.end()
        while tokens and tokens[-1][:2] == ("operator", END_OF_LINE):
            tokens.pop()
        return [*tokens, _Token("end", "", start)]

    @staticmethod
    def _ends_an_operand(token: _Token) -> bool:
        return token.kind != "operator" or token.text in _CLOSES.values()

    def _next_operator(self) -> str:
        token = self.tokens[self.position]
        return token.text if token.kind == "operator" else ""

    def _next_rank(self) -> int:
        """The precedence of the next token, or -1 if it is no infix. R's `%any%` share that of `%%`."""
        operator = self._next_operator()
        is_special = len(operator) > 2 and operator[0] == "%"
        return self.ranks.get(operator, self.ranks.get("%%", -1) if is_special else -1)

    def _take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def _unexpected(self, token: _Token, wanted: str) -> InputError:
        if token.kind == "end":
            return self._error(f"expected {wanted} but found the end", token.start)
        return self._error(f"expected {wanted} but found {token.text[:40]!r}{self._hint(token.start)}", token.start)

    def _close(self, bracket: str) -> int:
        """Takes the closing bracket, and returns the place after it."""
        token = self._take()
        if token[:2] != ("operator", bracket):
            raise self._unexpected(token, f"'{bracket}'")
        return token.start + 1

    def whole(self) -> Node:
        node = self._expression(0, 0)
        if self.tokens[self.position].kind != "end":
            raise self._unexpected(self.tokens[self.position], "an operator")
        return node

    def _require_shallow(self, depth: int) -> None:
        if depth > self.grammar.deepest:
            raise self._error(f"nested more than {self.grammar.deepest} deep", self.tokens[self.position].start)

    def _expression(self, loosest: int, depth: int) -> Node:
        """Reads on while the operators bind at least as tightly as the rank `loosest`."""
        self._require_shallow(depth)
        node = self._operand(depth)
        while (rank := self._next_rank()) >= loosest:
            operands, operators = [node], []
            while self._next_rank() == rank:
                operators.append(self._take().text)
                operands.append(self._expression(rank + 1, depth + 1))
            node = Chain(tuple(operands), tuple(operators))
        return node

    def _items(self, bracket: str, depth: int) -> tuple[tuple[Node, ...], int]:
        """The items up to the closing bracket, and the place after that."""
        items: list[Node] = []
        while self._next_operator() != bracket or items:
            is_empty = self.grammar.has_empty_arguments and self._next_operator() in (",", bracket)
            items.append(EMPTY if is_empty else self._expression(self.ranks.get(",", -1) + 1, depth + 1))
            if self._next_operator() != ",":
                break
            self._take()
        return tuple(items), self._close(bracket)

    def _operand(self, depth: int) -> Node:
        token = self._take()
        if token.kind == "operator" and token.text in self.grammar.prefixes:
            loosest = self.grammar.prefixes[token.text]
            rank = len(self.grammar.infixes) if loosest is None else self.ranks[loosest]
            return Prefix(token.text, self._expression(rank, depth + 1))
        node = self._primary(token, depth)
        while True:
            kind = self.tokens[self.position].kind
            if kind in self.grammar.suffixes:
                node = self.grammar.suffixes[kind](node, self._take().text)
            elif self._next_operator() == "[" and self.grammar.subscript is not None:
                self._take()
                node = self.grammar.subscript(node, self._items("]", depth)[0])
            else:
                return node
            depth += 1
            self._require_shallow(depth)

    def _primary(self, token: _Token, depth: int) -> Node:
        if token.node is not None:
            return token.node
        if token.kind in self.grammar.literals:
            return self.grammar.literals[token.kind](token.text)
        match token.kind, token.text:
            case "operator", "(":
                node = self._expression(0, depth + 1)
                self._close(")")
                return replace(node, is_bracketed=True) if isinstance(node, Chain | Prefix) else node
            case "operator", "[" if self.grammar.has_lists:
                return Values(self._items("]", depth)[0])
            case "name", function if self._next_operator() == "(":
                self._take()
                arguments, end = self._items(")", depth)
                return Call(function, arguments, " ".join(self.text[token.start : end].split()))
            case "name", name:
                return Name(name)
        raise self._unexpected(token, "a name or a number")
