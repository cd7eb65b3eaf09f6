"""A function of coefficients that is not linear, such as `a / b`."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.errors import InputError
from gstar_core.language.coefficient_names import CoefficientNames, is_a_term
from gstar_core.language.derivatives import Derivative
from gstar_core.language.expressions import FUNCTION_NAMES, evaluate
from gstar_core.language.syntax import Call, Chain, Name, Node, Prefix


@dataclass(frozen=True)
class SmoothFunction:
    node: Node
    """Each coefficient is a column named after its place."""
    places: tuple[int, ...]
    null: float = 0.0
    """Its value under the hypothesis."""

    def _table(self, values: Floats) -> pa.Table:
        return pa.table({f"b{place}": column for place, column in zip(self.places, values.T, strict=True)})

    def at(self, values: Floats) -> Floats:
        """For each row of values of its own coefficients."""
        return evaluate(self.node, self._table(values), "hypotheses")

    def linearized(self, estimates: Floats) -> tuple[float, Floats]:
        """Its value, and its gradient in all of the coefficients."""
        own, gradient = estimates[None, self.places], np.zeros(len(estimates))
        for place in self.places:
            derivative = Derivative(self._table(own), f"b{place}", "hypotheses")
            gradient[place] = derivative.of(self.node)[0]
            if derivative.steps:
                detail = "a hypothesis takes smooth functions of the coefficients, with no comparison or rounding"
                raise InputError("invalid_hypothesis", detail, "hypotheses")
        return float(self.at(own)[0]), gradient


def smooth_function(node: Node, names: CoefficientNames) -> SmoothFunction:
    """`log(x)` is the coefficient of that name if there is one, and else the log of that of x."""
    places: dict[int, None] = {}

    def with_places(part: Node) -> Node:
        if (place := names.one(part)) is not None:
            places[place] = None
            return Name(f"b{place}")
        match part:
            case Call(function, arguments) if function in FUNCTION_NAMES:
                return replace(part, arguments=tuple(map(with_places, arguments)))
            case _ if is_a_term(part):
                raise names.not_one(part)
            case Chain(operands):
                return replace(part, operands=tuple(map(with_places, operands)))
            case Prefix(_, operand):
                return replace(part, operand=with_places(operand))
        return part

    return SmoothFunction(with_places(node), tuple(places))
