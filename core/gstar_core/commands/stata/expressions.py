"""Translates the tree of a Stata expression into one of gstar's language.

In Stata a missing number is larger than all others and counts as true, so no condition is ever missing.
"""

import operator
from collections.abc import Collection
from itertools import product

import numpy as np
import pyarrow as pa

from gstar_core.commands.stata.columns import Variables
from gstar_core.commands.stata.dates import date_text, period_of
from gstar_core.commands.stata.expression_syntax import (
    COMPARISONS,
    MISSING_VALUES,
    SUBSCRIPT,
    missing_value,
    parse_expression,
)
from gstar_core.commands.translation import not_honoured
from gstar_core.data.grouping import is_text
from gstar_core.errors import in_words
from gstar_core.language.expressions import MIRRORED
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, String, descendants
from gstar_core.language.writing import binary, call, joined, literal, negation
from gstar_core.limits import Limits

HOLDS = dict(
    zip(COMPARISONS, (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge), strict=True)
)
_SAME = ("abs", "sqrt", "floor", "ceil", "trunc", "asinh", "sign")
_RENAMED = {**{name: name for name in _SAME}, "int": "trunc", "normal": "pnorm", "invlogit": "plogis"}
_MAY_OVERFLOW = ("exp", "ln", "log", "log10", "float")
"""Where these are infinite, Stata's are missing."""
_OF_A_DATE = ("year", "quarter", "month", "day")
_CONDITIONS = ("missing", "mi", "inlist", "inrange")
_GENERATE = "generate the condition as a variable"
_NOT_A_NUMBER = binary(Number(0), "/", Number(0.0))
_MOST_STEPS = 20_000
"""Of one translation. A comparison repeats its operands, so nested ones would otherwise grow without bound."""


def _is_a_condition(node: Node) -> bool:
    match node:
        case Chain(_, (first, *_)):
            return first in ("&", "|", *COMPARISONS)
        case Call(function):
            return function in _CONDITIONS
    return isinstance(node, Prefix) and node.operator == "!"


def _constant(node: Node) -> float | str | None:
    match node:
        case Number(value) | String(value):
            return value
        case Prefix("-", Number(value)):
            return -value
    period = period_of(node)
    return None if period is None else period.number


def _compared(left: Node, mark: str, right: Node) -> Node:
    return binary(left, "=" if mark == "==" else mark, right)


def _is_missing(node: Node) -> Node:
    return call("missing", node)


def _in_single_precision(number: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.float32(number))


class Expressions:
    """Translates the conditions and the weights of one command."""

    def __init__(self, variables: Variables, limits: Limits, complete: Collection[str] = ()) -> None:
        """A row that lacks any of the columns `complete` is left out whatever the condition says of it."""
        self.variables = variables
        self.limits = limits
        self.complete = complete
        self.counts_rows = False
        """Whether an expression has `_n`, and so depends on the order of the rows."""
        self._steps = 0

    def subset(self, text: str) -> Node:
        """The condition of an `if`."""
        return self._condition(parse_expression(text), is_exact=False)

    def weights(self, text: str) -> Node:
        return self._number(parse_expression(text))

    def _column(self, node: Node) -> str | None:
        """The column that a node is by itself, if any."""
        if not isinstance(node, Name) or node.name in ("_n", "_pi", *MISSING_VALUES):
            return None
        if node.name not in self.variables.columns and ("." in node.name or node.name == "_N"):
            raise not_honoured(f"'{node.name}' in an expression", _GENERATE)
        return self.variables.find(node.name)

    def _type(self, node: Node) -> pa.DataType:
        if (column := self._column(node)) is not None:
            return self.variables.type(column)
        return pa.string() if isinstance(node, String) else pa.float64()

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise not_honoured("so long an expression", _GENERATE)

    def _repeated(self, tree: Node, times: int) -> Node:
        """A translated tree, counted for the further places in which it will stand."""
        self._count(times * sum(1 for _ in descendants(tree)))
        return tree

    def _condition(self, node: Node, *, is_exact: bool) -> Node:
        """Unless it `is_exact`, it may be missing where it is false, which a subset takes alike."""
        match node:
            case Chain(parts, ("&" | "|" as mark, *_)):
                return joined(mark, [self._condition(part, is_exact=is_exact) for part in parts])
            case Prefix("!", operand):
                return negation(self._condition(operand, is_exact=True))
            case Chain((left, right), (mark,)) if mark in COMPARISONS:
                return self._comparison(left, mark, right, is_exact=is_exact)
            case Chain(_, (mark, _, *_)) if mark in COMPARISONS:
                raise not_honoured("a chain such as a < b < c", "Stata reads it as (a < b) < c; write a < b & b < c")
            case Call("missing" | "mi", (_, *_) as parts):
                return joined("|", [_is_missing(self._operand(part)) for part in parts])
            case Call("inlist", (value, *items)) if items:
                return joined("|", [self._comparison(value, "==", item, is_exact=is_exact) for item in items])
            case Call("inrange", (value, low, high)):
                return self._condition(self._within(value, low, high), is_exact=is_exact)
            case Call(function) if function in _CONDITIONS:
                raise not_honoured(f"{function}() with these arguments")
        return self._comparison(node, "!=", Number(0), is_exact=is_exact)

    def _within(self, value: Node, low: Node, high: Node) -> Node:
        """`inrange()` in Stata's other terms. A missing value is in no range, and a missing end is no bound."""
        parts: list[Node] = [Prefix("!", Call("mi", (value,), ""))]
        for mark, end in ((">=", low), ("<=", high)):
            bound = binary(value, mark, end)
            if missing_value(end) is None and end != String(""):
                parts.append(bound if _constant(end) is not None else binary(Call("mi", (end,), ""), "|", bound))
        return joined("&", parts)

    def _operand(self, node: Node) -> Node:
        """A node that need not be a number, so a column stays as it is."""
        column = self._column(node)
        return self._number(node) if column is None else Name(column)

    def _comparison(self, left: Node, mark: str, right: Node, *, is_exact: bool) -> Node:
        if missing_value(left) or (_constant(left) is not None and not missing_value(right)):
            left, mark, right = right, MIRRORED.get(mark, mark), left
        if missing_value(right) or right == String(""):
            return self._against_missing(left, mark, right)
        if (value := _constant(right)) is None:
            return self._of_two_variables(left, mark, right)
        own, other = self._against_constant(left, right, value)
        comparison = _compared(own, mark, other)
        # Empty text comes before all other text, as a missing number comes after all others.
        if HOLDS[mark](-1 if isinstance(value, str) and is_text(self._type(left)) else 1, 0):
            return binary(comparison, "|", _is_missing(self._repeated(own, 1)))
        return binary(comparison, "&", negation(_is_missing(self._repeated(own, 1)))) if is_exact else comparison

    def _against_constant(self, left: Node, right: Node, value: float | str) -> tuple[Node, Node]:
        """Both sides of a comparison, such that gstar compares them as Stata does."""
        column = self._column(left)
        if column is None or isinstance(value, str):
            return self._operand(left), literal(value)
        kind, period = self.variables.type(column), period_of(right)
        unit = period.unit if period else ""
        if is_text(kind) and unit:
            self.variables.expect_unit(column, unit)
        elif pa.types.is_temporal(kind) and unit in ("", "d"):
            self.variables.expect_unit(column, unit)
            return Name(column), String(date_text(value, is_a_time=self.variables.counts_milliseconds(column)))
        elif kind == pa.float32() and _in_single_precision(value) != value:
            # Stata compares in double precision, in which a float's 0.3 is not 0.3.
            return call("as.numeric", Name(column)), literal(value)
        return self.variables.as_number(column, unit), literal(value)

    def _against_missing(self, left: Node, mark: str, right: Node) -> Node:
        is_number = right != String("")
        if _constant(left) is not None and is_number:
            return _compared(Number(int(HOLDS[mark](0, 1))), "==", Number(1))
        if_missing = self._of_missing_values(left, mark, right) if is_number else HOLDS[mark](0, 0)
        otherwise = HOLDS[mark](0, 1) if is_number else HOLDS[mark](1, 0)
        if is_number and is_text(self._type(left)) and mark not in ("==", "!="):
            raise not_honoured("text compared with a missing number", 'compare it with ""')
        own = _is_missing(self._operand(left))
        if if_missing == otherwise:
            return _compared(Number(int(otherwise)), "==", Number(1))
        return own if if_missing else negation(own)

    def _of_two_variables(self, left: Node, mark: str, right: Node) -> Node:
        are_dates = all(pa.types.is_temporal(self._type(side)) for side in (left, right))
        if are_dates and self._type(left) == self._type(right):
            own, other = self._operand(left), self._operand(right)
        else:
            own, other = self._facing(left, right), self._facing(right, left)
        rank = -1 if is_text(self._type(left)) else 1
        holds = HOLDS[mark]
        lacks_own, lacks_other = (_is_missing(self._repeated(side, 2)) for side in (own, other))
        both = Number(int(holds(0, 0) if rank < 0 else self._of_missing_values(left, mark, right)))
        if_own_is_missing = call("ifelse", lacks_other, both, Number(int(holds(rank, 0))))
        if_it_is_not = call("ifelse", lacks_other, Number(int(holds(0, rank))), _compared(own, mark, other))
        return call("ifelse", lacks_own, if_own_is_missing, if_it_is_not)

    def _facing(self, node: Node, other: Node) -> Node:
        """A side of a comparison. Against `float()`, doubles that came as text were floats in Stata, as is usual."""
        column = self._column(node)
        faces_a_float = isinstance(other, Call) and other.function == "float"
        if column and faces_a_float and self._type(node) == pa.float64():
            return Name(column) if self.variables.traits(column).is_from_stata else call("float", Name(column))
        return self._number(node)

    def _missing_values(self, node: Node) -> set[str]:
        """Those that a node may be. Arithmetic gives only `.`, but a function may pass an extended one on."""
        if (own := missing_value(node)) is not None:
            return {own}
        if (column := self._column(node)) is not None:
            held = set(self.variables.traits(column).missing_values.split()) & set(MISSING_VALUES)
            return {"."} if column in self.complete or not held else held
        if _is_a_condition(node) or not isinstance(node, Call | Prefix):
            return {"."}
        parts = node.arguments if isinstance(node, Call) else (node.operand,)
        return {"."}.union(*map(self._missing_values, parts))

    def _of_missing_values(self, left: Node, mark: str, right: Node) -> bool:
        """What a comparison gives where both sides are missing, if that does not depend on which missing values."""
        kinds = self._missing_values(left), self._missing_values(right)
        outcomes = {HOLDS[mark](first, second) for first, second in product(*kinds)}
        if len(outcomes) > 1:
            names = [name for side in (left, right) for node in descendants(side) if (name := self._column(node))]
            columns = [name for name in dict.fromkeys(names) if self.variables.traits(name).missing_values]
            held = in_words(sorted(kinds[0] | kinds[1]))
            why = f"it tells {held} apart, and gstar keeps only that a value is missing; missing() is true of them all"
            raise not_honoured(
                f"this comparison of the missing values of '{next(iter(columns), 'an expression')}'", why
            )
        return bool(outcomes.pop())

    def _number(self, node: Node) -> Node:
        self._count(1)
        if _is_a_condition(node):
            return self._condition(node, is_exact=True)
        if (value := _constant(node)) is not None:
            return literal(value)
        if (column := self._column(node)) is not None:
            return self.variables.as_number(column)
        match node:
            case Name("_n"):
                self.counts_rows = True
                return call("row_number")
            case Name("_pi"):
                return Number(np.pi)
            case Name():
                return _NOT_A_NUMBER
            case Prefix(sign, operand):
                return Prefix(sign, self._number(operand))
            case Chain(parts, marks):
                return self._arithmetic(parts, marks)
        assert isinstance(node, Call)
        return self._call(node)

    def _arithmetic(self, parts: tuple[Node, ...], marks: tuple[str, ...]) -> Node:
        operands = tuple(map(self._number, parts))
        if marks[0] != "^":
            return call("finite", Chain(operands, marks)) if "/" in marks else Chain(operands, marks)
        if len(marks) > 8:
            raise not_honoured("so many powers in a row", _GENERATE)
        power = operands[0]
        for exponent in operands[1:]:  # Stata's go from left to right.
            power = call("finite", binary(power, "^", exponent))
        return power

    def _call(self, node: Call) -> Node:
        match node.function, node.arguments:
            case function, (operand,) if function in _RENAMED:
                return call(_RENAMED[function], self._number(operand))
            case function, (operand,) if function in _MAY_OVERFLOW:
                return call("finite", call(function, self._number(operand)))
            case function, (operand,) if function in _OF_A_DATE:
                return call(function, self._dates(function, operand))
            case "round", (operand,):
                return call("floor", binary(self._number(operand), "+", Number(0.5)))
            case "round", (operand, Number(size) as unit) if size:
                units = binary(binary(self._number(operand), "/", unit), "+", Number(0.5))
                return binary(call("floor", units), "*", unit)
            case "mod", (dividend, divisor):
                modulus = self._repeated(self._number(divisor), 1)
                remainder = binary(self._number(dividend), "%", modulus)
                is_positive = binary(modulus, ">", Number(0))
                return (
                    remainder if isinstance(modulus, Number) else call("ifelse", is_positive, remainder, _NOT_A_NUMBER)
                )
            case "cond", (condition, first, second):
                return call("ifelse", self._condition(condition, is_exact=True), *map(self._number, (first, second)))
            case "min" | "max", (_, _, *_):
                return call(f"f{node.function}", *map(self._number, node.arguments))
            case "e", _:
                raise not_honoured(node.source, "it belongs to another command; " + _GENERATE)
        what = "a subscript" if node.function == SUBSCRIPT else f"the function {node.function[:40]}()"
        raise not_honoured(what, _GENERATE)

    def _dates(self, function: str, node: Node) -> Node:
        """The argument of a function such as `year()`, which Stata takes for a number of days."""
        column = self._column(node)
        if column is None or not pa.types.is_temporal(self._type(node)) or self.variables.counts_milliseconds(column):
            raise not_honoured(f"{function}() of anything but a column of dates", _GENERATE)
        return Name(column)
