"""The one expression grammar behind formulas, subsets and hypotheses. Text becomes a tree, never code."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from gstar_core.errors import InputError

MAX_DEPTH = 30
_BACKTICKS = "put odd names in `backticks`"


@dataclass(frozen=True)
class Number:
    value: int | float


@dataclass(frozen=True)
class String:
    value: str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]
    source: str = field(compare=False)


@dataclass(frozen=True)
class Values:
    items: tuple["Node", ...]


@dataclass(frozen=True)
class Level:
    """A factor's level, as in `C(year)[T.1998]`."""

    factor: "Node"
    label: str
    is_indicator: bool = field(default=False, compare=False)
    """Whether it is written `year::1998`, as `i()` names it."""


@dataclass(frozen=True)
class Slopes:
    """A factor's slopes on some variables: `g[x]` beside its intercepts, `g[[x]]` without."""

    factor: "Node"
    variables: tuple["Node", ...]
    with_intercepts: bool


@dataclass(frozen=True)
class Prefix:
    operator: str
    operand: "Node"


@dataclass(frozen=True)
class Chain:
    """Operands joined by operators of one precedence. Flat, so that a long sum is not a deep tree."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


Node = Number | String | Name | Call | Values | Level | Slopes | Prefix | Chain
DOT = Call(".", (), ".")
"""Among a formula's terms, all other columns."""

COMPARISONS = ("=", "!=", "<", "<=", ">", ">=", "in", "not in")
_LOOSEST_FIRST = [(",",), ("~",), ("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/", "%"), ("%in%",), (":",), ("^",)]
_PRECEDENCE = {operator: rank for rank, operators in enumerate(_LOOSEST_FIRST) for operator in operators}
_PREFIX_OPERAND = {"not": _PRECEDENCE["="], "-": _PRECEDENCE["^"], "+": _PRECEDENCE["^"]}
_SPELLINGS = {
    "or": "|",
    "||": "|",
    "and": "&",
    "&&": "&",
    "!": "not",
    "not": "not",
    "in": "in",
    "==": "=",
    "~=": "!=",
    "**": "^",
    "%%": "%",
}
_TOKEN = re.compile(
    r"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    |(?P<level>\[T\..{0,500}?\](?=\s*(?:$|[-+*/=,:)])))
    |(?P<indicator>::(?:[0-9]{4}-[0-9]{2}-[0-9]{2}|-?[\w.]+))
    |(?P<name>(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*)
    |(?P<dot>\.(?![\w.]))
    |(?P<quoted>`[^`]+`)
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<operator>%in%|%%|\*\*|&&|\|\||[=!<>~]=|[-+*/%^:~|&!=<>,()\[\]])""",
    re.VERBOSE | re.DOTALL,
)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, field_name: str) -> Node:
    return _Parser(text, field_name).whole()


def written(name: str) -> str:
    """A column's name as an expression must spell it."""
    token = _TOKEN.fullmatch(name)
    return name if token and token.lastgroup == "name" and name not in _SPELLINGS else f"`{name}`"


def spelled(node: Node) -> str:
    """The text of a tree, with the same spaces however it was typed."""

    def inner(part: Node) -> str:
        return f"({spelled(part)})" if isinstance(part, Chain) else spelled(part)

    match node:
        case Number(value):
            return str(value)
        case String(text):
            return f"'{text}'" if '"' in text else f'"{text}"'
        case Name(name):
            return written(name)
        case Call(function, parts):
            return f"{function}({', '.join(map(spelled, parts))})"
        case Values(parts):
            return f"[{', '.join(map(spelled, parts))}]"
        case Level(factor, label):
            return f"{spelled(factor)}::{label}" if node.is_indicator else f"{spelled(factor)}[T.{label}]"
        case Slopes(factor, parts):
            return spelled(factor) + spelled(Values(parts if node.with_intercepts else (Values(parts),)))
        case Prefix(operator, operand):
            return f"{'!' if operator == 'not' else operator}{inner(operand)}"
    first, *rest = map(inner, node.operands)
    joints = (each if each in ":^" else f" {each} " for each in node.operators)
    return first + "".join(joint + part for joint, part in zip(joints, rest, strict=True))


def split(node: Node, operator: str) -> tuple[Node, ...]:
    """The operands of a chain of `operator`, or else the node alone."""
    return node.operands if isinstance(node, Chain) and set(node.operators) == {operator} else (node,)


class _Parser:
    def __init__(self, text: str, field_name: str) -> None:
        self.text = text
        self.field_name = field_name
        self.tokens = self._tokenize()
        self.position = 0

    def _error(self, problem: str, start: int) -> InputError:
        before = self.text[max(0, start - 40) : start].strip()
        place = f"at character {start + 1}, after {before!r}" if before else "at the start"
        return InputError("syntax_error", f"{problem} {place}", self.field_name)

    def _tokenize(self) -> list[_Token]:
        tokens: list[_Token] = []
        start = 0
        while start < len(self.text):
            match = _TOKEN.match(self.text, start)
            if match is None:
                is_interaction = self.text[start] == "#" and self.field_name != "subset"
                hint = "write a:b or a*b for an interaction" if is_interaction else _BACKTICKS
                raise self._error(f"cannot read {self.text[start : start + 12]!r} ({hint})", start)
            kind, word = str(match.lastgroup), match.group()
            if kind == "operator" or (kind == "name" and word in _SPELLINGS):
                kind, word = "operator", _SPELLINGS.get(word, word)
            # In a formula it binds as tightly as in R, so that `a + b %in% a` has two terms.
            if (kind, word) == ("operator", "%in%") and self.field_name != "formula":
                word = "in"
            if (kind, word) == ("operator", "in") and tokens and tokens[-1][:2] == ("operator", "not"):
                tokens[-1] = tokens[-1]._replace(text="not in")
            elif kind != "space":
                tokens.append(_Token(kind, word, start))
            start = match.end()
        return [*tokens, _Token("end", "", start)]

    def _next_operator(self) -> str:
        token = self.tokens[self.position]
        return token.text if token.kind == "operator" else ""

    def _take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def _unexpected(self, token: _Token, wanted: str) -> InputError:
        found = "the end" if token.kind == "end" else repr(token.text[:40])
        place = self.tokens.index(token)
        splits_a_name = token.kind in ("name", "number") and self.tokens[place - 1].kind in ("name", "number")
        hint = f" ({_BACKTICKS})" if splits_a_name else ""
        return self._error(f"expected {wanted} but found {found}{hint}", token.start)

    def _close(self, bracket: str) -> int:
        token = self._take()
        if token[:2] != ("operator", bracket):
            raise self._unexpected(token, f"'{bracket}'")
        return token.start + 1

    def whole(self) -> Node:
        node = self._expression(0, 0)
        if self.tokens[self.position].kind != "end":
            raise self._unexpected(self.tokens[self.position], "an operator")
        return node

    def _expression(self, loosest: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise self._error(f"nested more than {MAX_DEPTH} deep", self.tokens[self.position].start)
        node = self._operand(depth)
        while (rank := _PRECEDENCE.get(self._next_operator(), -1)) >= loosest:
            operands, operators = [node], []
            while _PRECEDENCE.get(self._next_operator()) == rank:
                operators.append(self._take().text)
                operands.append(self._expression(rank + 1, depth + 1))
            node = Chain(tuple(operands), tuple(operators))
        return node

    def _items(self, bracket: str, depth: int) -> tuple[tuple[Node, ...], int]:
        items = () if self._next_operator() == bracket else split(self._expression(0, depth + 1), ",")
        return items, self._close(bracket)

    def _operand(self, depth: int) -> Node:
        token = self._take()
        node: Node
        match token.kind, token.text:
            case "number", text:
                return Number(int(text) if text.isdigit() and len(text) < 20 else float(text))
            case "string", text:
                return String(text[1:-1])
            case "operator", "not" | "-" | "+":
                return Prefix(token.text, self._expression(_PREFIX_OPERAND[token.text], depth + 1))
            case "operator", "(":
                node = self._expression(0, depth + 1)
                self._close(")")
                return node
            case "operator", "[":
                return Values(self._items("]", depth)[0])
            case "name", text if self._next_operator() == "(":
                self._take()
                arguments, end = self._items(")", depth)
                node = Call(text, arguments, " ".join(self.text[token.start : end].split()))
                if text == "poly" and self.field_name == "hypotheses" and self.tokens[self.position].kind == "number":
                    node = Name(node.source + self._take().text)
            case "dot", _ if self.field_name == "formula":
                return DOT
            case "name", text:
                node = Name(text)
            case "quoted", text:
                node = Name(text[1:-1])
            case _:
                raise self._unexpected(token, "a name or a number")
        if self._next_operator() == "[" and self.field_name == "formula":
            self._take()
            items = self._items("]", depth)[0]
            if len(items) == 1 and isinstance(items[0], Values):
                return Slopes(node, items[0].items, with_intercepts=False)
            return Slopes(node, items, with_intercepts=True)
        if self.tokens[self.position].kind == "indicator":
            return Level(node, self._take().text[2:], is_indicator=True)
        return Level(node, self._take().text[3:-1]) if self.tokens[self.position].kind == "level" else node
