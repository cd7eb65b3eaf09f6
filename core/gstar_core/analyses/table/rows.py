"""Which of a model's coefficients a table shows, and what it says of the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from gstar_core.errors import InputError, suggestion
from gstar_core.language.formula import term_name
from gstar_core.language.patterns import matching, wildcard_pattern
from gstar_core.language.program_names import ProgramNames
from gstar_core.language.terms import INTERCEPT, Key, base_level, factor_levels
from gstar_core.language.variables import Term, Variable
from gstar_core.model.column_names import PeriodHint
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import period_hint_of
from gstar_core.model.treatment import involves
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


def _keys_like(patterns: Sequence[str], field: str, models: Sequence[Model]) -> list[Key]:
    """The coefficients that these patterns match in any of the models, however each spells them."""
    keys = []
    by_model = [_Names([model]) for model in models] if patterns else []
    for pattern in patterns:
        for names in by_model:
            by_name = {each.name: each.key for each in names.coefficients}
            keys += [by_name[name] for name in names.like(pattern, field)]
    return list(dict.fromkeys(keys))


def _bases(model: Model) -> dict[Key, str]:
    """For each dummy that is measured against a base level, the name of that level."""
    factors = {each.node: each for term in model.formula.terms for each in term if each.is_factor}
    names = {}
    for node, factor in factors.items():
        levels = factor_levels(factor, model.sample.table)
        names[node] = levels.label(base_level(factor, levels))
    bases: dict[Key, str] = {}
    for term in model.fit.terms:
        used = {part for coefficient in term.coefficients for part in coefficient.key}
        own = sorted(
            names[node] for node in {node for node, _ in used} & names.keys() if (node, names[node]) not in used
        )
        bases |= {coefficient.key: ", ".join(own) for coefficient in term.coefficients if own}
    return bases


class Rows:
    """The table's rows. One term has one row however it is spelled, but a dummy has one for each base."""

    def __init__(self, models: Sequence[Model], treatments: Sequence[str | None], request: TableRequest) -> None:
        kept = _keys_like(request.keep, "keep", models)
        hidden = set(_keys_like(request.drop, "drop", models))
        self.shown: list[list[int]] = []
        """For each model, the places of the coefficients that it shows."""
        for model, treatment in zip(models, treatments, strict=True):
            places = {each.key: place for place, each in enumerate(model.fit.coefficients)}
            keys = kept if request.keep else _usual_keys(model, treatment, request)
            self.shown.append([places[key] for key in keys if key in places and key not in hidden])

        spellings: dict[Key, str] = {}
        for coefficient in (each for model in models for each in model.fit.coefficients):
            spellings.setdefault(coefficient.key, coefficient.name)
        coefficients = [
            [model.fit.coefficients[at] for at in own] for model, own in zip(models, self.shown, strict=True)
        ]
        shows_dummies = len(models) > 1 and any(level for own in coefficients for each in own for _, level in each.key)
        bases = [_bases(model) if shows_dummies else {} for model in models]
        self._names: list[dict[str, str]] = []
        by_key: dict[Key, list[str]] = {key: [] for key in kept}
        for own, own_bases in zip(coefficients, bases, strict=True):
            self._names.append({})
            for coefficient in own:
                key = coefficient.key
                base = own_bases.get(key)
                has_moved = base is not None and any(other.get(key, base) != base for other in bases)
                name = f"{spellings[key]} vs {base}" if has_moved else spellings[key]
                self._names[-1][coefficient.name] = name
                by_key.setdefault(key, []).append(name)
        if not request.keep:
            by_key[INTERCEPT.key] = by_key.pop(INTERCEPT.key, [])
        self.in_order = list(dict.fromkeys(name for names in by_key.values() for name in names))
        self._effects: dict[tuple[frozenset[str], str], str] = {}

    def name(self, number: int, text: str) -> str:
        """The row of a coefficient or a hypothesis of the model with this number."""
        return self._names[number - 1].get(text, text)

    def effect_name(self, name: str) -> str:
        """The first spelling met of some fixed effects or slopes, so that `a^b` and `b^a` are one."""
        groups, _, slope = name.partition("[")
        return self._effects.setdefault((frozenset(groups.split("^")), slope), name)


def _usual_keys(model: Model, treatment: str | None, request: TableRequest) -> list[Key]:
    """All terms but the dummies of controls, and the constant last. With outcomes as rows, the treatment's alone."""
    schema = model.sample.table.schema
    coefficients = model.fit.coefficients
    of_the_treatment = [each.key for each in coefficients if treatment and involves(each, treatment, schema)]
    if request.has_outcomes_as_rows and of_the_treatment:
        return of_the_treatment
    return [*(each.key for each in coefficients if not each.is_control or each.key in of_the_treatment), INTERCEPT.key]


def refuse_unknown_terms(models: Sequence[Model], request: TableRequest) -> None:
    names = _Names(models, with_dropped=True)
    for field in ("keep", "drop"):
        for pattern in getattr(request, field):
            if not names.like(pattern, field):
                detail = f"no model has a term '{pattern[:80]}'; {suggestion(pattern, names.own)}"
                raise InputError("unknown_term", detail, field)


def _effect_name(factors: Term) -> str:
    return "^".join(each.name.removeprefix("C(").removesuffix(")") if each.is_factor else each.name for each in factors)


@dataclass(frozen=True)
class Hidden:
    """What a model holds besides the terms that it shows."""

    effects: list[str]
    """Its fixed effects and its groups' own slopes, as `g` and `g[x]`, whether absorbed or written out."""
    trends: list[str]
    """Those of the slopes that are on a period."""
    has_others: bool


def _is_a_period(model: Model, variable: Variable) -> bool:
    names = [name for name in variable.columns if name in model.sample.table.column_names]
    hints = (PeriodHint.PERIOD, PeriodHint.TIME)
    return any(name == model.specification.time or period_hint_of(model, name) in hints for name in names)


def hidden_parts(model: Model, shown: Sequence[str]) -> Hidden:
    """Sorts the model's absorbed effects and its hidden coefficients."""
    formula = model.formula
    hidden = [each for each in model.fit.coefficients if each.name not in shown and each != INTERCEPT]
    by_nodes = {frozenset(each.node for each in term): term for term in formula.terms}
    intercepts = list(formula.effects)
    slopes = list(formula.slopes)
    has_others = False
    for coefficient in hidden:
        term = by_nodes.get(frozenset(node for node, _ in coefficient.key), ())
        factors = tuple(each for each in term if each.is_factor and each.choice is None)
        others = tuple(each for each in term if each not in factors)
        if factors and not others and coefficient.is_control:
            intercepts.append(factors)
        elif factors and len(others) == 1 and not others[0].is_factor and _is_a_period(model, others[0]):
            slopes.append((*factors, *others))
        else:
            has_others = True
    named = {f"{_effect_name(term[:-1])}[{term_name(term[-1:])}]": term[-1] for term in dict.fromkeys(slopes)}
    effects = [*dict.fromkeys(map(_effect_name, intercepts)), *named]
    return Hidden(effects, [name for name, variable in named.items() if _is_a_period(model, variable)], has_others)


def terms_like(patterns: Sequence[str], model: Model) -> list[str]:
    """The coefficients of one model that any of these patterns of `keep` stands for."""
    names = _Names([model])
    return list(dict.fromkeys(name for pattern in patterns for name in names.like(pattern, "keep")))
