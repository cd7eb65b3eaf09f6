"""Where fixest makes other columns of a formula's terms than R's `model.matrix()` would."""

from collections.abc import Mapping

from gstar_core.commands.r.expressions import SHIFTS, Expressions, Kind
from gstar_core.commands.r.syntax import calls, deparsed, r_call, shown, unbracketed, with_children
from gstar_core.commands.r.terms import Term, Terms
from gstar_core.commands.r.variables import Variable
from gstar_core.commands.translation import not_honoured
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, descendants
from gstar_core.language.writing import joined


def has_indicators(terms: Terms) -> bool:
    return any(calls(node, "i") for term in terms.terms for node in term)


def multiplies_numbers(terms: Terms, expressions: Expressions) -> bool:
    """Whether fixest takes products of the variables as they are, as it does if it sees no sign of a factor."""
    plain = [node for term in terms.terms if not any(calls(each, "i") for each in term) for node in term]
    nodes = plain if has_indicators(terms) else terms.variables
    names = (each for node in nodes for each in descendants(node) if isinstance(each, Name))
    kinds = (expressions.value(each).kind for each in names if each.name in expressions.columns)
    return all(kind == Kind.NUMBER for kind in kinds) and not any("factor" in deparsed(node) for node in nodes)


def as_margins(terms: list[Term]) -> list[Term]:
    """The terms as they count for contrasts. fixest rewrites an `i()` that stands alone, so it is no other's margin."""
    is_alone = (len(term) == 1 and isinstance(term[0], Call) and term[0].function == "i" for term in terms)
    return [(r_call("alone", *term),) if alone else term for term, alone in zip(terms, is_alone, strict=True)]


def refuse_unknown_columns(
    terms: Terms, variables: Mapping[Node, Variable], *, multiplies: bool, has_constant: bool, has_subset: bool
) -> None:
    """Refuses the terms of which fixest makes columns that nobody means, or that gstar cannot write."""
    with_indicators = has_indicators(terms)
    for term in terms.terms:
        what = f"the term {shown(joined(':', term))}"
        n_matrices = sum(variables[node].is_several for node in term)
        # fixest writes its terms out as text and reads them again, without their brackets.
        is_bare = any(isinstance(node, Chain | Prefix) for node in term)
        if is_bare and (with_indicators or (multiplies and len(term) > 1)):
            raise not_honoured(what, "fixest loses the brackets of a condition here; put it in I(...)")
        is_a_factor = any(variables[node].factor or variables[node].cells for node in term)
        if (multiplies and (n_matrices > 1 or is_a_factor)) or sum(calls(node, "i") for node in term) > 1:
            raise not_honoured(what, "fixest makes no dummies of it here; write i(a, i.b) or factor(a)")
        if has_subset and len(term) > 1 and n_matrices and any(calls(node, *SHIFTS) for node in term):
            raise not_honoured(what, "beside 'subset', fixest pairs a lag with the wrong rows; make a column of it")
    if with_indicators:
        _refuse_beside_indicators(terms, variables, has_constant=has_constant)
    has_factors = not multiplies and any(variables[node].may_be_a_factor for node in terms.variables)
    if with_indicators and has_factors and not has_constant:
        raise not_honoured("i() beside another factor in a model with no constant", "write both with i()")


def _refuse_beside_indicators(terms: Terms, variables: Mapping[Node, Variable], *, has_constant: bool) -> None:
    """Refuses what goes astray when fixest rewrites a formula for its `i()` terms."""
    for node in terms.variables:
        if Name("NA") in descendants(node) and sum(node in term for term in terms.terms) > 1:
            why = "its NA makes fixest take it for two variables; make a column of it"
            raise not_honoured(f"{shown(node)} in several terms", why)

    # With no constant, only the first i() keeps all of its levels, even if its dummies do not add up to one.
    alone = [term[0] for term in terms.terms if len(term) == 1 and calls(term[0], "i")]
    complete = [node for node in alone if variables[node].is_ready_to_lose_it]
    if not has_constant and complete and complete[0] != alone[0]:
        what = f"{shown(complete[0])} after {shown(alone[0])} in a model with no constant"
        raise not_honoured(what, "fixest drops its first level all the same; write it first, or give it a 'ref'")


def with_protected_powers(node: Node) -> Node:
    """A variable as fixest names it, with every power in `I()`, even one that is in `I()` already."""
    if isinstance(node, Chain) and node.operators == ("^",) and isinstance(node.operands[1], Number):
        return r_call("I", unbracketed(node))
    return with_children(node, with_protected_powers)
