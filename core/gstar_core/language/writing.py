"""Builds trees of gstar's language, and writes the text that reads back as the same tree."""

import math
from collections.abc import Sequence

from gstar_core.errors import InputError
from gstar_core.language.grammar import INFIXES, require_short_ranges
from gstar_core.language.syntax import (
    Call,
    Chain,
    Level,
    Name,
    Node,
    Number,
    Prefix,
    Slopes,
    String,
    Values,
    spelled,
)
from gstar_core.spec.fields import Source

_RANKS = {operator: rank for rank, group in enumerate(INFIXES) for operator in group}
_LONGEST = 500_000
"""Of a text. A translation may repeat an operand, so nested ones could otherwise grow without bound."""


def call(function: str, *arguments: Node, **named: Node) -> Call:
    """The node of a call, with its text, which is what its coefficient is named."""
    parts = (*arguments, *(Chain((Name(name), value), ("=",)) for name, value in named.items()))
    texts = [text_of(each) for each in arguments] + [f"{name}={text_of(value)}" for name, value in named.items()]
    return Call(function, parts, _bounded(f"{function}({', '.join(texts)})"))


def in_identity(expression: Node) -> Call:
    """The node of `I(expression)`, which makes one variable of arithmetic."""
    return expression if isinstance(expression, Call) and expression.function == "I" else call("I", expression)


def joined(operator: str, operands: Sequence[Node]) -> Node:
    """The operands with this operator between each two; one by itself stays as it is."""
    return operands[0] if len(operands) == 1 else Chain(tuple(operands), (operator,) * (len(operands) - 1))


def binary(left: Node, operator: str, right: Node) -> Chain:
    """The node of `left operator right`."""
    return Chain((left, right), (operator,))


def negation(condition: Node) -> Prefix:
    """The node of `!condition`."""
    return Prefix("not", condition)


def literal(value: float | str) -> Node:
    """The node of a constant, as the parser would make it."""
    if isinstance(value, str):
        return String(value)
    size = Name("Inf") if math.isinf(value) else Number(abs(value))
    return Prefix("-", size) if value < 0 else size


def source_of(tree: Node, field_name: str) -> Source:
    """The text of a request's field, which carries its tree and so is never parsed."""
    source = Source(text_of(tree), is_translated=True)
    require_short_ranges(tree, field_name)
    source.trees[field_name] = tree
    return source


def text_of(node: Node) -> str:
    """The text of a tree, with the brackets that it needs or was typed with."""
    match node:
        case Call(source=source):
            return source
        case Values(items):
            return f"[{', '.join(map(text_of, items))}]"
        case Slopes(factor, variables):
            return text_of(factor) + text_of(Values(variables if node.with_intercepts else (Values(variables),)))
        case Prefix(operator, operand):
            return ("!" if operator == "not" else operator) + _inside(operand, _RANKS["^"] - 1)
        case Chain(operands, operators):
            rank = _RANKS[operators[0]]
            pieces = [_inside(operands[0], rank)]
            length = 0
            for operator, operand in zip(operators, operands[1:], strict=True):
                joint = operator if operator in (":", "^") else f" {'==' if operator == '=' else operator} "
                pieces.append(joint + _inside(operand, rank))
                length += len(pieces[-1])
                _require_short(length)
            return "".join(pieces)
    assert isinstance(node, Number | String | Name | Level)
    return spelled(node)


def _inside(node: Node, rank: int) -> str:
    """The text of an operand of an operator of that rank."""
    if isinstance(node, Chain):
        needs_brackets = node.is_bracketed or _RANKS[node.operators[0]] <= rank
    elif isinstance(node, Prefix):
        needs_brackets = node.is_bracketed or rank >= _RANKS["=" if node.operator == "not" else "^"]
    else:
        needs_brackets = False
    return f"({text_of(node)})" if needs_brackets else text_of(node)


def _bounded(text: str) -> str:
    _require_short(len(text))
    return text


def _require_short(length: int) -> None:
    if length > _LONGEST:
        detail = f"an expression is over {_LONGEST:,} characters long when it is written out; make a column of it"
        raise InputError("invalid_command", detail, "command")
