"""The exact derivative of an expression in one of its columns, row by row."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.language.expressions import columns_in, evaluate
from gstar_core.language.polynomials import POLYNOMIALS, polynomial
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix

_DERIVATIVES: dict[str, Callable[[Any], Any]] = {
    "I": np.ones_like,
    "abs": np.sign,
    "as.numeric": np.ones_like,
    "asinh": lambda x: 1 / np.hypot(1, x),
    "exp": np.exp,
    "finite": np.ones_like,
    "float": np.ones_like,
    "ln": lambda x: 1 / x,
    "log": lambda x: 1 / x,
    "log10": lambda x: 1 / (x * np.log(10)),
    "log1p": lambda x: 1 / (1 + x),
    "log2": lambda x: 1 / (x * np.log(2)),
    "plogis": lambda x: special.expit(x) * special.expit(-x),
    "pnorm": lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi),
    "sqrt": lambda x: 0.5 / np.sqrt(x),
}


class Derivative:
    """Of any expression on one table. A step, such as a comparison or `floor`, counts as flat."""

    def __init__(self, table: pa.Table, column: str, field: str) -> None:
        self.table, self.column, self.field = table, column, field
        self.steps: list[Node] = []
        """Those that were met."""

    def of(self, node: Node) -> Floats:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._slope(node), len(self.table))

    def _value(self, node: Node) -> Floats:
        return evaluate(node, self.table, self.field)

    def _varies(self, node: Node) -> bool:
        return not isinstance(node, Number) and self.column in columns_in(node, self.table.schema, self.field)

    def _slope(self, node: Node) -> Any:
        if not self._varies(node):
            return 0.0
        match node:
            case Name():
                return 1.0
            case Prefix("-" | "+" as sign, operand):
                return self._slope(operand) * (-1 if sign == "-" else 1)
            case Call(function, (operand,)) if function in _DERIVATIVES:
                return _DERIVATIVES[function](self._value(operand)) * self._slope(operand)
            case Call(function, (operand, Number(degree))) if function in POLYNOMIALS:
                slopes = polynomial(self.table.schema, function, operand, self._value(operand), int(degree))[1]
                return slopes * self._slope(operand)
            case Call("pmin" | "pmax" | "fmin" | "fmax" | "coalesce", operands):
                value = self._value(node)
                return np.select([self._value(each) == value for each in operands], list(map(self.of, operands)))
            case Call("ifelse", (condition, if_true, if_false)):
                self._slope(condition)
                return np.where(self._value(condition) != 0, self._slope(if_true), self._slope(if_false))
            case Chain((base, *powers), ("^", *operators)):
                return self._power(base, Chain(tuple(powers), tuple(operators)) if operators else powers[0])
            case Chain(operands, operators) if set(operators) <= {"+", "-", "*", "/"}:
                pairs = [(self._value(each), self._slope(each)) for each in operands]
                return reduce(_combined, zip(operators, pairs[1:], strict=True), pairs[0])[1]
        self.steps.append(node)
        return 0.0

    def _power(self, base: Node, exponent: Node) -> Any:
        x, n = self._value(base), self._value(exponent)
        in_the_base = n * x ** (n - 1) * self._slope(base) if self._varies(base) else 0.0
        return in_the_base + (x**n * np.log(x) * self._slope(exponent) if self._varies(exponent) else 0.0)


def _combined(left: tuple[Any, Any], step: tuple[str, tuple[Any, Any]]) -> tuple[Any, Any]:
    """Values with their derivatives."""
    (u, du), (operator, (v, dv)) = left, step
    if operator == "*":
        return u * v, du * v + u * dv
    if operator == "/":
        return u / v, (du - u / v * dv) / v
    return (u + v, du + dv) if operator == "+" else (u - v, du - dv)
