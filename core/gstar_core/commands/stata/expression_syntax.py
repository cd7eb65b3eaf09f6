"""Parses a Stata expression, whose operators bind otherwise than a formula's."""

import re

from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.errors import InputError
from gstar_core.language.parser import MAX_DEPTH
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, String

MISSING = Name(".")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_LOOSEST_FIRST = [("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/"), (), ("^",)]
_RANKS = {operator: rank for rank, operators in enumerate(_LOOSEST_FIRST) for operator in operators}
_OPERAND_RANKS = {"-": _RANKS["^"], "+": _RANKS["^"], "!": len(_LOOSEST_FIRST)}
_TOKEN = re.compile(
    r"""\s*+(?:(?P<date>(?:t[dmqwh]|d)\(\s*[0-9][^()]*\))
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    |(?P<name>[\w.]+)|"(?P<string>[^"]*)"|(?P<operator>[=!~<>]=|\S))""",
    re.VERBOSE,
)


def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    node = parser.expression(0, 0)
    if parser.tokens:
        raise parser.stuck(parser.tokens[-1][1])
    return node


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        found = [(str(each.lastgroup), each[str(each.lastgroup)]) for each in _TOKEN.finditer(text.strip())]
        self.tokens = [(kind, word.replace("~", "!") if kind == "operator" else word) for kind, word in reversed(found)]

    def stuck(self, word: str) -> InputError:
        if word == "[":
            return not_honoured(f"the subscript in {self.text[:60]!r}", "generate the condition as a variable")
        return unreadable(f"cannot read {self.text[:80]!r} at {word[:20]!r}{'; write ==' * (word == '=')}")

    def _next(self) -> str:
        return self.tokens[-1][1] if self.tokens and self.tokens[-1][0] == "operator" else ""

    def _expect(self, operator: str) -> None:
        if self._next() != operator:
            raise self.stuck(self.tokens[-1][1] if self.tokens else "its end")
        self.tokens.pop()

    def expression(self, loosest: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise unreadable(f"the expression is nested more than {MAX_DEPTH} deep")
        node = self._operand(depth)
        while (rank := _RANKS.get(self._next(), -1)) >= loosest:
            operands, operators = [node], []
            while _RANKS.get(self._next()) == rank:
                operators.append(self.tokens.pop()[1])
                operands.append(self.expression(rank + 1, depth + 1))
            node = Chain(tuple(operands), tuple(operators))
        return node

    def _operand(self, depth: int) -> Node:
        kind, word = self.tokens.pop() if self.tokens else ("end", "its end")
        if kind == "number":
            return Number(int(word) if word.isdigit() and len(word) < 19 else float(word))
        if kind == "string":
            return String(word)
        if kind == "date":
            function, _, inside = word.partition("(")
            return Call(function, (String(inside[:-1].strip()),), word)
        if kind == "name" and self._next() != "(":
            return Name(word)
        if kind == "name":
            arguments: list[Node] = []
            while self._next() == ("," if arguments else "("):
                self.tokens.pop()
                arguments.append(self.expression(0, depth + 1))
            self._expect(")")
            return Call(word, tuple(arguments), word)
        if word in _OPERAND_RANKS:
            return Prefix(word, self.expression(_OPERAND_RANKS[word], depth + 1))
        if word != "(":
            raise self.stuck(word)
        node = self.expression(0, depth + 1)
        self._expect(")")
        return node
