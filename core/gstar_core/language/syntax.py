"""The one tree into which formulas, subsets, hypotheses and the expressions of R and Stata are parsed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

NAME = r"(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*"
OPERATOR_WORDS = {"or": "|", "and": "&", "not": "not", "in": "in"}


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
    name: str | None = field(default=None, compare=False)
    """What its coefficient is called, where a command wrote it otherwise than `source` does."""

    @property
    def title(self) -> str:
        return self.name or self.source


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
    is_bracketed: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Chain:
    """Operands joined by operators of one precedence. Flat, so that a long sum is not a deep tree."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]
    is_bracketed: bool = field(default=False, compare=False)


Node = Number | String | Name | Call | Values | Level | Slopes | Prefix | Chain
DOT = Call(".", (), ".")
"""Among a formula's terms, all other columns."""
EMPTY = Name("")
"""An argument that is left out, as in R's `frame[rows, ]`."""
COMPARISONS = ("=", "!=", "<", "<=", ">", ">=", "in", "not in")


def written(name: str) -> str:
    """A column's name as an expression must spell it."""
    return name if re.fullmatch(NAME, name) and name not in OPERATOR_WORDS else f"`{name}`"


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


def children(node: Node) -> tuple[Node, ...]:
    """The nodes just below this one."""
    match node:
        case Call(_, parts) | Chain(parts) | Values(parts):
            return parts
        case Prefix(_, inner) | Level(inner):
            return (inner,)
        case Slopes(factor, variables):
            return (factor, *variables)
    return ()


def descendants(tree: Node) -> Iterator[Node]:
    """Every node of a tree, each before those below it and to its right."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        waiting += reversed(children(node))
