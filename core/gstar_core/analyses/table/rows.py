"""Which of a model's coefficients a table shows, and what it says of the others."""

from collections.abc import Sequence

from gstar_core.errors import InputError, suggestion
from gstar_core.language.formula import term_name
from gstar_core.language.patterns import matching, wildcard_pattern
from gstar_core.language.program_names import ProgramNames
from gstar_core.language.terms import INTERCEPT
from gstar_core.language.variables import Term
from gstar_core.model.fitted import Model
from gstar_core.spec.table import TableRequest
from gstar_core.threads import cached_property


class _Names:
    """The coefficients of some models, under gstar's names and under those of each model's own program."""

    def __init__(self, models: Sequence[Model], *, with_dropped: bool = False) -> None:
        self._models = [
            (model.specification.origin.program, [*model.fit.coefficients, *model.fit.dropped * with_dropped])
            for model in models
        ]
        self.coefficients = [each for _, coefficients in self._models for each in coefficients]
        self.own = list(dict.fromkeys(each.name for each in self.coefficients))

    @cached_property
    def _by_alias(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for program, coefficients in self._models:
            in_the_program = ProgramNames(program, coefficients)
            for coefficient in coefficients:
                for alias in in_the_program.of(coefficient):
                    names.setdefault(alias, []).append(coefficient.name)
        return names

    def like(self, pattern: str, field: str) -> list[str]:
        """gstar's names of those that a pattern matches. A factor's name stands for all of its dummies."""
        for form in (pattern, f"{pattern}[T.*]", f"C({pattern})[T.*]", f"{pattern}::*"):
            if names := matching(wildcard_pattern(form), self.own, field):
                return names
        aliases = matching(wildcard_pattern(pattern), list(self._by_alias), field)
        return list(dict.fromkeys(name for alias in aliases for name in self._by_alias[alias]))


def shown_names(models: Sequence[Model], request: TableRequest) -> list[str]:
    """The coefficients of these models that get a row, in order."""
    names = _Names(models)
    if request.keep:
        shown = list(dict.fromkeys(name for pattern in request.keep for name in names.like(pattern, "keep")))
    else:
        shown = list(dict.fromkeys(each.name for each in names.coefficients if not each.is_control))
        shown += [INTERCEPT.name] * (INTERCEPT.name in names.own)
    hidden = {name for pattern in request.drop for name in names.like(pattern, "drop")}
    return [name for name in shown if name not in hidden]


def refuse_unknown_terms(models: Sequence[Model], request: TableRequest) -> None:
    names = _Names(models, with_dropped=True)
    for field in ("keep", "drop"):
        for pattern in getattr(request, field):
            if not names.like(pattern, field):
                detail = f"no model has a term '{pattern[:80]}'; {suggestion(pattern, names.own)}"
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
