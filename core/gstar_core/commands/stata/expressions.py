"""Rewrites a Stata expression in gstar's language. In Stata a missing number is larger than all others, and true."""

import operator

import pyarrow as pa

from gstar_core.commands.stata.dates import date_number, date_text
from gstar_core.commands.stata.expression_syntax import COMPARISONS, MISSING, parse_expression
from gstar_core.commands.stata.varlists import column_named
from gstar_core.commands.translation import Columns, not_honoured
from gstar_core.data.grouping import is_text
from gstar_core.language.arguments import constant
from gstar_core.language.expressions import MIRRORED
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, String, spelled, written
from gstar_core.limits import Limits

_HOLDS = dict(
    zip(COMPARISONS, (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge), strict=True)
)
_SAME = ("abs", "exp", "sqrt", "floor", "ceil", "trunc", "asinh", "year", "quarter", "month", "day")
_FORMS = {
    **{name: f"{name}({{}})" for name in _SAME},
    **{name: f"finite({name}({{}}))" for name in ("ln", "log", "log10")},
    "int": "trunc({})",
    "round": "floor({} + 0.5)",
    "normal": "pnorm({})",
    "invlogit": "plogis({})",
}
_CONDITIONS = ("missing", "mi", "inlist", "inrange")
_GENERATE = "generate the condition as a variable"


def _is_a_condition(node: Node) -> bool:
    match node:
        case Chain(_, (first, *_)):
            return first in ("&", "|", *COMPARISONS)
        case Call(function):
            return function in _CONDITIONS
    return isinstance(node, Prefix) and node.operator == "!"


def _joined(mark: str, parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"({f' {mark} '.join(parts)})"


class Expressions:
    """Each text that it makes can stand beside any operator, but for a bare comparison."""

    def __init__(self, columns: Columns, limits: Limits) -> None:
        self.columns, self.limits, self.named = columns, limits, set[str]()

    def subset(self, text: str) -> str:
        node = parse_expression(text)
        found = self._condition(node, is_exact=False)
        return found[1:-1] if isinstance(node, Chain) and node.operators[0] in "&|" else found

    def weights(self, text: str) -> str:
        node = parse_expression(text)
        return self._column(node.name) if isinstance(node, Name) else f"I({self._number(node)})"

    def _bounded(self, text: str) -> str:
        self.limits.require("max_formula_length", len(text), "the length of the translated condition", "command")
        return text

    def _column(self, name: str) -> str:
        if name not in self.columns and ("." in name or name == "_N"):
            raise not_honoured(f"'{name}' in an expression", _GENERATE)
        self.named.add(found := column_named(name, self.columns))
        return found

    def _type(self, node: Node) -> pa.DataType:
        if isinstance(node, Name) and node.name not in (".", "_n"):
            return self.columns[self._column(node.name)].type
        return pa.string() if isinstance(node, String) else pa.float64()

    def _condition(self, node: Node, *, is_exact: bool) -> str:
        """Unless it `is_exact`, it may be missing where it is false, which a subset takes alike."""
        match node:
            case Chain(parts, ("&" | "|" as mark, *_)):
                return _joined(mark, [self._condition(part, is_exact=is_exact) for part in parts])
            case Prefix("!", operand):
                inner = self._condition(operand, is_exact=True)
                return f"!{inner}" if isinstance(operand, Call) and operand.function in _CONDITIONS else f"!({inner})"
            case Chain((left, right), (mark,)) if mark in COMPARISONS:
                return self._bounded(self._comparison(left, mark, right, is_exact=is_exact))
            case Chain(_, (mark, _, *_)) if mark in COMPARISONS:
                raise not_honoured("a chain such as a < b < c", "Stata reads it as (a < b) < c; write a < b & b < c")
            case Call("missing" | "mi", parts):
                return _joined("|", [f"missing({self._number(part)})" for part in parts])
            case Call("inlist", (value, *items)) if items:
                return _joined("|", [self._exactly(value, "==", item, is_exact) for item in items])
            case Call("inrange", (value, low, high)):
                parts = (Prefix("!", Call("mi", (value,), "")), Chain((value, high), ("<=",)))
                above: Node = Chain((value, low), (">=",))
                above = above if self._constant(low) is not None else Chain((Call("mi", (low,), ""), above), ("|",))
                return self._condition(Chain((*parts, above)[: 2 + (low != MISSING)], ("&",)), is_exact=is_exact)
            case Call(function) if function in _CONDITIONS:
                raise not_honoured(f"{function}() with these arguments")
        return self._comparison(node, "!=", Number(0), is_exact=is_exact)

    def _exactly(self, left: Node, mark: str, right: Node, is_exact: bool) -> str:
        text = self._bounded(self._comparison(left, mark, right, is_exact=is_exact))
        return text if text.startswith(("(", "missing")) else f"({text})"

    @staticmethod
    def _constant(node: Node) -> float | str | None:
        return constant(node) if (number := date_number(node)) is None else number

    def _comparison(self, left: Node, mark: str, right: Node, *, is_exact: bool) -> str:
        if left == MISSING or (self._constant(left) is not None and right != MISSING):
            left, mark, right = right, MIRRORED.get(mark, mark), left
        kind, own, holds = self._type(left), self._number(left), _HOLDS[mark]
        missing = -1 if is_text(kind) else 1
        """Its rank beside the other values: empty text comes first."""
        if right in (MISSING, String("")):
            if_missing, otherwise = holds(missing, missing), holds(0, missing)
            return f"{'!' * otherwise}missing({own})" if if_missing != otherwise else f"{if_missing:d} == 1"
        if (value := self._constant(right)) is None:
            other, sign = self._number(right), "-" * (missing < 0)
            ranks = f"{sign}missing({own}) {mark} {sign}missing({other})"
            return f"ifelse(missing({own}) | missing({other}), {ranks}, {own} {mark} {other})"
        if pa.types.is_temporal(kind) and not isinstance(value, str):
            value = date_text(value, is_a_time=pa.types.is_timestamp(kind))
        plain = f"{own} {mark} {spelled(String(value)) if isinstance(value, str) else value}"
        if holds(missing, 0):
            return f"({plain} | missing({own}))"
        return f"({plain} & !missing({own}))" if is_exact else plain

    def _number(self, node: Node) -> str:
        if _is_a_condition(node):
            return f"({self._condition(node, is_exact=True)})"
        if (value := self._constant(node)) is not None:
            return spelled(String(value)) if isinstance(value, str) else f"({value})" if value < 0 else str(value)
        match node:
            case Name("_n"):
                return "row_number()"
            case Name("."):
                return "(0 / 0.0)"
            case Name(name):
                return written(self._column(name))
            case Prefix(sign, operand):
                return f"({sign}{self._number(operand)})"
            case Chain(parts, marks):
                return self._arithmetic(parts, marks)
        assert isinstance(node, Call)
        return self._bounded(self._call(node))

    def _arithmetic(self, parts: tuple[Node, ...], marks: tuple[str, ...]) -> str:
        text = self._number(parts[0])
        for mark, part in zip(marks, parts[1:], strict=True):
            text = f"({text} ^ {self._number(part)})" if mark == "^" else f"{text} {mark} {self._number(part)}"
        return f"{'finite' * ('/' in marks)}({text})"

    def _call(self, call: Call) -> str:
        if call.function == "e":
            raise not_honoured("e(sample)", "it is another command's sample; " + _GENERATE)
        match call.function, call.arguments:
            case function, (operand,) if function in _FORMS:
                return _FORMS[function].format(self._number(operand))
            case "mod", (dividend, divisor):
                return f"({self._number(dividend)} % {self._number(divisor)})"
            case "cond", (condition, first, second):
                holds = self._condition(condition, is_exact=True)
                return f"ifelse({holds}, {self._number(first)}, {self._number(second)})"
            case "min" | "max", (first, *others) if others:
                text = self._number(first)
                for other in map(self._number, others):
                    both = f"p{call.function}({text}, {other})"
                    text = self._bounded(f"ifelse(missing({text}), {other}, ifelse(missing({other}), {text}, {both}))")
                return text
        raise not_honoured(f"the function {call.function}()", _GENERATE)
