"""Which of a model's coefficients a table shows, and what it says of the others."""

from collections.abc import Sequence

from gstar_core.errors import InputError, suggestion
from gstar_core.fit.record import Fit
from gstar_core.language.formula import term_name
from gstar_core.language.patterns import matching, wildcard_pattern
from gstar_core.language.terms import INTERCEPT, Coefficient
from gstar_core.language.variables import Term
from gstar_core.model.fitted import Model
from gstar_core.spec.table import TableRequest


def _like(pattern: str, names: Sequence[str], field: str) -> list[str]:
    """A factor's name stands for all of its dummies."""
    forms = (pattern, f"{pattern}[T.*]", f"C({pattern})[T.*]", f"{pattern}::*")
    return next(filter(None, (matching(wildcard_pattern(each), names, field) for each in forms)), [])


def shown_names(coefficients: Sequence[Coefficient], request: TableRequest) -> list[str]:
    names = list(dict.fromkeys(each.name for each in coefficients))
    if request.keep:
        shown = list(dict.fromkeys(name for pattern in request.keep for name in _like(pattern, names, "keep")))
    else:
        shown = list(dict.fromkeys(each.name for each in coefficients if not each.is_control))
        shown += [INTERCEPT.name] * (INTERCEPT.name in names)
    hidden = {name for pattern in request.drop for name in _like(pattern, names, "drop")}
    return [name for name in shown if name not in hidden]


def refuse_unknown_terms(fits: Sequence[Fit], request: TableRequest) -> None:
    names = [each.name for fit in fits for each in (*fit.coefficients, *fit.dropped)]
    for field in ("keep", "drop"):
        for pattern in getattr(request, field):
            if not _like(pattern, names, field):
                detail = f"no model has a term '{pattern[:80]}'; {suggestion(pattern, names)}"
                raise InputError("unknown_term", detail, field)


def _effect_name(factors: Term) -> str:
    return "^".join(each.name.removeprefix("C(").removesuffix(")") if each.is_factor else each.name for each in factors)


def hidden_parts(model: Model, shown: Sequence[str]) -> tuple[list[str], bool]:
    """The fixed effects, whether absorbed or hidden dummies; and whether other terms are hidden."""
    formula, hidden = model.formula, [each for each in model.fit.coefficients if each.name not in shown]
    factors = [term for term in formula.terms if all(each.is_factor and each.choice is None for each in term)]
    by_nodes = {frozenset(each.node for each in term): term for term in factors}
    of_hidden = [by_nodes.get(frozenset(node for node, _ in each.key)) if each.is_control else None for each in hidden]
    names = [_effect_name(term) for term in (*formula.effects, *filter(None, of_hidden))]
    names += [f"{_effect_name(term[:-1])}[{term_name(term[-1:])}]" for term in formula.slopes]
    has_others = any(term is None and each != INTERCEPT for each, term in zip(hidden, of_hidden, strict=True))
    return list(dict.fromkeys(names)), has_others
