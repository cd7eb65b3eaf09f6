"""The arguments of a call such as `i(year, treat, ref = 2004)`, matched by name and by position as R does."""

import math
from collections.abc import Collection, Sequence

from gstar_core.errors import InputError, in_words
from gstar_core.language.grammar import MOST_IN_A_RANGE
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, String, Values, spelled

TRUTH = {"TRUE": 1, "True": 1, "true": 1, "FALSE": 0, "False": 0, "false": 0}


def arguments_of(call: Call, names: Sequence[str], field: str, columns: Collection[str] = ()) -> dict[str, Node]:
    """The first of `names` is required. `x == 1` reads as `x = 1`, so it is a comparison if x is among `columns`."""
    named: dict[str, Node] = {}
    positional: list[Node] = []
    for argument in call.arguments:
        match argument:
            case Chain((Name(name), value), ("=",)) if name in names and name not in named:
                named[name] = value
            case Chain((Name(name), _), ("=",)) if name not in columns:
                raise _refusal(call, names, field, f"cannot take '{name}' here")
            case _:
                positional.append(argument)
    free = [name for name in names if name not in named]
    found = named | dict(zip(free, positional, strict=False))
    if len(positional) > len(free) or names[0] not in found:
        raise _refusal(call, names, field, f"has too {'many' if positional else 'few'} arguments")
    return found


def _refusal(call: Call, names: Sequence[str], field: str, problem: str) -> InputError:
    return InputError("invalid_expression", f"{call.source[:80]} {problem}; it takes {in_words(names)}", field)


def constant(node: Node) -> float | str | None:
    """The value of a literal, or None."""
    match node:
        case Number(value) if math.isfinite(value):
            return value
        case String(text):
            return text
        case Prefix("-", Number(value)):
            return -value
    return None


def constants(node: Node, field: str) -> list[float | str]:
    """The values of a literal, a list such as `c(-1, Inf)`, or a range such as `-3:3`."""
    match node:
        case Values(items) | Call("c", items) if items:
            return [value for item in items for value in constants(item, field)]
        case Name("Inf"):
            return [math.inf]
        case Prefix("-", Name("Inf")):
            return [-math.inf]
        case Prefix("-", Chain(_, (":",)) | Call("c") as values):
            return [-value for value in whole_numbers(values, field)]
        case Chain((first, last), (":",)) if constant(first) is not None and constant(last) is not None:
            ends = [*whole_numbers(first, field), *whole_numbers(last, field)]
            if abs(ends[1] - ends[0]) < MOST_IN_A_RANGE:
                step = 1 if ends[1] >= ends[0] else -1
                return list(range(ends[0], ends[1] + step, step))
    if (value := constant(node)) is None:
        detail = (
            f"{spelled(node)[:80]} must be a number, a text in quotes, a list such as c(1, 3), or a range such as "
            f"-3:3 of at most {MOST_IN_A_RANGE:,} values"
        )
        raise InputError("invalid_expression", detail, field)
    return [value]


def whole_numbers(node: Node, field: str) -> list[int]:
    values = constants(node, field)
    whole = [int(value) for value in values if not isinstance(value, str) and abs(value) < 2**62 and value % 1 == 0]
    if len(whole) < len(values):
        raise InputError("invalid_expression", f"{spelled(node)[:80]} must be whole numbers", field)
    return whole


def truth(node: Node | None) -> bool | None:
    """None unless it is TRUE or FALSE."""
    value = {"T": 1, "F": 0, **TRUTH}.get(node.name) if isinstance(node, Name) else None
    return None if value is None else bool(value)
