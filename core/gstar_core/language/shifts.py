"""Lags, leads and differences: `l(x, 1)`, `f(x, 1)` and `d(x, 1)`. Each becomes a column of its own."""

from dataclasses import dataclass, replace

from gstar_core.errors import InputError
from gstar_core.language.arguments import arguments_of, constant, whole_numbers
from gstar_core.language.syntax import Call, Chain, Level, Name, Node, Number, Prefix, Values, spelled

SHIFT_FUNCTIONS = ("l", "f", "d")
_STEPS = {"l": "lag", "f": "lead", "d": "lag"}


@dataclass(frozen=True, kw_only=True)
class Shift:
    """The operand's value in the same unit, `steps` periods earlier; or the change since then."""

    operand: Node
    steps: int
    is_difference: bool
    fill: float | None
    """What stands in where the unit lacks that period."""
    sources: frozenset[str]
    """Every name in the operand, also inside its own shifts."""

    @property
    def name(self) -> str:
        """The same however the shift was written."""
        function, steps = ("d", self.steps) if self.is_difference else ("lf"[self.steps < 0], abs(self.steps))
        return f"{function}({spelled(self.operand)}, {steps}{'' if self.fill is None else f', fill = {self.fill}'})"


def _arguments(call: Call, field: str) -> tuple[Node, list[int], Node | None]:
    given = arguments_of(call, ("x", _STEPS[call.function], "fill"), field)
    return given["x"], whole_numbers(given.get(_STEPS[call.function], Number(1)), field), given.get("fill")


def n_steps(call: Call, field: str) -> int:
    """The number of terms that a call such as `l(x, 1:3)` stands for."""
    return len(_arguments(call, field)[1])


def one_for_each_step(call: Call, field: str) -> list[Call]:
    """`l(x, 1:2)` stands for `l(x, 1)` and `l(x, 2)`."""
    operand, steps, fill = _arguments(call, field)
    filling = () if fill is None else (Chain((Name("fill"), fill), ("=",)),)
    calls = (replace(call, arguments=(operand, Number(step), *filling)) for step in steps)
    return [call] if len(steps) == 1 else [replace(each, source=spelled(each), name=None) for each in calls]


def shifts_as_columns(node: Node, field: str, found: list[Shift]) -> Node:
    """The expression with a column's name for each shift. Those are added to `found`, inner ones first."""
    match node:
        case Call(function) if function in SHIFT_FUNCTIONS:
            return _as_column(node, field, found)
        case Call(_, parts):
            return replace(node, arguments=tuple(shifts_as_columns(part, field, found) for part in parts))
        case Chain(parts):
            return replace(node, operands=tuple(shifts_as_columns(part, field, found) for part in parts))
        case Values(parts):
            return Values(tuple(shifts_as_columns(part, field, found) for part in parts))
        case Prefix(_, operand):
            return replace(node, operand=shifts_as_columns(operand, field, found))
        case Level(factor):
            return replace(node, factor=shifts_as_columns(factor, field, found))
    return node


def _as_column(call: Call, field: str, found: list[Shift]) -> Node:
    operand, (steps, *others), filling = _arguments(call, field)
    if others:
        detail = f"{call.source[:80]} makes several terms, so it cannot stand inside another function"
        raise InputError("invalid_expression", detail, field)
    fill = None if filling is None else constant(filling)
    if isinstance(fill, str) or (fill is None and filling not in (None, Name("NA"))):
        raise InputError("invalid_expression", f"'fill' must be a number in {call.source[:80]}", field)
    sources, operand = frozenset(_names(operand)), shifts_as_columns(operand, field, found)
    if steps == 0 and call.function != "d":
        return operand
    steps *= -1 if call.function == "f" else 1
    found.append(Shift(operand=operand, steps=steps, is_difference=call.function == "d", fill=fill, sources=sources))
    return Name(found[-1].name)


def _names(node: Node) -> list[str]:
    match node:
        case Call(_, parts) | Chain(parts):
            return [name for part in parts for name in _names(part)]
        case Prefix(_, operand):
            return _names(operand)
    return [node.name] if isinstance(node, Name) else []
