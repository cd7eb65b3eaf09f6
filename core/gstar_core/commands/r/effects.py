"""The fixed effects of fixest, felm and estimatr, whose signs for cells and slopes differ."""

from gstar_core.commands.r.ids import Id, id_of
from gstar_core.commands.r.model import RModel
from gstar_core.commands.r.syntax import shown
from gstar_core.commands.translation import not_honoured
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Slopes, split
from gstar_core.language.writing import in_identity, joined

_NONE = (Number(0), Number(1))


def fixest_effects(part: Node, model: RModel) -> list[Node]:
    """Those of `a + b^c + d[x] + e[[x]]`."""
    effects = []
    for effect in _summands(part):
        *others, last = split(effect, "^")
        levels = [_levels(each, model) for each in others]
        if isinstance(last, Call) and last.function in ("[", "[[") and not _is_a_column(last):
            factor, *slopes = last.arguments
            numbers = tuple(map(model.variables.number, slopes))
            *cells, last_factor = split(_levels(factor, model), "^")
            levels += [*cells, Slopes(last_factor, numbers, with_intercepts=last.function == "[")]
        else:
            levels.append(_levels(last, model))
        effects.append(joined("^", [each for level in levels for each in split(level, "^")]))
    return effects


def felm_effects(part: Node, model: RModel) -> list[Node]:
    """`f:x` is a slope for each level if one of the two is a factor. Of two numbers, the formula's reader warns."""
    effects: list[Node] = []
    for effect in _summands(part):
        if not (isinstance(effect, Chain) and effect.operators == (":",)):
            effects.append(_levels(_without_cells(effect, "felm()"), model))
            continue
        factors = [each for each in effect.operands if model.variables.read(each).factor is not None]
        numbers = [model.variables.number(each) for each in effect.operands if each not in factors]
        if len(factors) == 1:
            effects.append(Slopes(_levels(factors[0], model), tuple(numbers), with_intercepts=False))
        else:
            effects.append(joined("^" if factors else ":", [_levels(each, model) for each in effect.operands]))
    return effects


def plain_effects(part: Node, model: RModel) -> list[Node]:
    """estimatr takes each variable of the formula as a factor, however they are joined."""
    return [_levels(each, model) for each in model.terms(part).variables]


def columns_of(effect: Node) -> Id:
    """The columns whose cells an effect of gstar's has; none if it has an expression."""
    factors = [
        each.factor if isinstance(each, Slopes) else each for part in split(effect, "^") for each in split(part, ":")
    ]
    names = tuple(each.name for each in factors if isinstance(each, Name))
    return names if len(names) == len(factors) else ()


def _summands(part: Node) -> list[Node]:
    parts = split(part, "+")
    return [each for inner in parts for each in _summands(inner)] if len(parts) > 1 else [] if part in _NONE else [part]


def _is_a_column(node: Call) -> bool:
    return not isinstance(node.arguments[-1], Name | Call | Chain)


def _without_cells(effect: Node, function: str) -> Node:
    if isinstance(effect, Chain):
        raise not_honoured(f"the effect {shown(effect)} in {function}", "write interaction(a, b) for cells")
    return effect


def _levels(node: Node, model: RModel) -> Node:
    """One set of effects: a column, the cells of several, or the values of an expression."""
    if isinstance(node, Chain) and node.operators[0] == ":":
        return joined(":", [_levels(each, model) for each in node.operands])
    if isinstance(node, Call) and node.function in ("interaction", "paste"):
        return joined("^", list(map(Name, id_of(node, model.expressions))))
    if isinstance(node, Chain):
        raise not_honoured(f"the effect {shown(node)}", "join effects by +, and write interaction(a, b) for cells")
    values = model.variables.factor(node).values
    return values if isinstance(values, Name | Call) else in_identity(values)
