"""Turns a formula's terms into named columns, without ever writing dummies out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.grouping import Grouping, group_by, intersection
from gstar_core.data.spellings import as_codes
from gstar_core.errors import InputError, listing, suggestion
from gstar_core.language.bins import BINNED, merged
from gstar_core.language.expressions import columns_in, evaluate
from gstar_core.language.formula import term_name
from gstar_core.language.on_sums import product
from gstar_core.language.syntax import Call, Name, Node
from gstar_core.language.variables import BASE_RULES, BY_POSITION, LevelChoice, Term, Variable
from gstar_core.limits import Limits

Key = frozenset[tuple[Node, str | None]]
"""What a coefficient multiplies, however it is spelled: each variable with its level, if it is a factor."""
_ABSORB = "least squares can absorb a large factor after '|'"


@dataclass(frozen=True)
class Coefficient:
    name: str
    key: Key
    is_control: bool = False
    """The intercept or one of several dummies of C(x): tested only if a hypothesis names it."""
    is_unit_mean: bool = False


def named_coefficient(name: str, *, is_control: bool = False) -> Coefficient:
    return Coefficient(name, frozenset({(Name(name), None)}), is_control)


INTERCEPT = named_coefficient("Intercept", is_control=True)


@dataclass(frozen=True)
class TermColumns:
    """A term's columns. A row holds `values` (None: 1) in the column of its level, and zero in the others."""

    coefficients: tuple[Coefficient, ...]
    values: Floats | None
    levels: Grouping | None = None
    columns: Ints | None = None
    """For each level its column, or -1 for a base level."""

    def column(self, index: int, n_rows: int) -> Floats:
        values = np.ones(n_rows) if self.values is None else self.values
        if self.levels is None or self.columns is None:
            return values
        column: Floats = values * (self.columns == index)[self.levels.codes]
        return column


def factor_levels(variable: Variable, table: pa.Table, *, as_ids: bool = False) -> Grouping:
    if isinstance(node := variable.node, Call) and node.function == BINNED:
        return merged(factor_levels(replace(variable, node=node.arguments[0]), table), node)
    if isinstance(variable.node, Name) and variable.columns:
        return group_by(variable.node.name, as_codes(variable.node.name, table), as_ids=as_ids)
    return group_by(variable.name, pa.chunked_array([evaluate(variable.node, table, "formula")]))


def column_of(coefficient: Coefficient, table: pa.Table) -> Floats:
    """A coefficient's regressor on any table, such as one with another treatment."""
    numbers = [node for node, label in coefficient.key if label is None]
    column = np.ones(len(table)) * (evaluate(product(numbers), table, "formula") if numbers else 1)
    for node, label in coefficient.key:
        if label is not None:
            columns = tuple(columns_in(node, table.schema, "formula"))
            levels = factor_levels(Variable(node=node, is_factor=True, name="", columns=columns), table)
            column = column * (np.array(levels.labels(range(levels.count))) == label)[levels.codes]
    return column


def build_terms(
    terms: Sequence[Term], table: pa.Table, limits: Limits, *, spans_constant: bool, beside: Iterable[Term] = ()
) -> list[TermColumns]:
    """Codes factors as R does: one keeps its base level where the term without it is not in the model."""
    present = {frozenset(term) for term in (*terms, *beside)}
    if spans_constant:
        present.add(frozenset())
    groupings: dict[Node, Grouping] = {}
    built: list[TermColumns] = []
    for term in terms:
        numeric = [variable.node for variable in term if not variable.is_factor]
        values = evaluate(product(numeric), table, "formula") if numeric else None
        if values is not None:
            require_moderate(values, term_name(term), "formula")
        factors = [variable for variable in term if variable.is_factor]
        if not factors:
            key = frozenset((variable.node, None) for variable in term)
            built.append(TermColumns((Coefficient(term_name(term), key),), values))
            continue
        for factor in factors:
            if factor.node not in groupings:
                groupings[factor.node] = factor_levels(factor, table)
        kept = {
            factor: _kept_levels(factor, groupings[factor.node], has_base=frozenset(term) - {factor} in present)
            for factor in factors
        }
        # As in fixest, the dummies of i() lose their first only if they would add up to the model's constant.
        add_up = all(variable.choice == LevelChoice() for variable in term)
        built.append(_factor_term(term, values, groupings, kept, limits, drops_first=add_up and frozenset() in present))
        if add_up or (len(term) == 1 and term[0].choice is None):
            present.add(frozenset())
    width = sum(len(term.coefficients) for term in built)
    limits.require("max_design_width", width, f"the number of coefficients ({_ABSORB})", "formula")
    return built


def require_moderate(values: Floats, name: str, field: str) -> None:
    """Refuses numbers whose squares and fourth powers would leave the range of a double."""
    largest = max(values.max(initial=0), -values.min(initial=0))
    if not (largest == 0 or 1e-60 < largest < 1e60):
        size = f"about 1e{math.log10(largest):.0f}" if math.isfinite(largest) else "infinite"
        raise InputError("out_of_range", f"the largest value of '{name}' is {size}; rescale it", field)


def _factor_term(
    term: Term,
    values: Floats | None,
    groupings: dict[Node, Grouping],
    kept_levels: dict[Variable, Bools],
    limits: Limits,
    *,
    drops_first: bool,
) -> TermColumns:
    factors = [variable for variable in term if variable.is_factor]
    cells = intersection([groupings[factor.node] for factor in factors])
    what = f"the number of levels of {term_name(term)} ({_ABSORB})"
    limits.require("max_design_width", cells.count, what, "formula")
    level_of = {
        factor: groupings[factor.node].codes[cells.representative] if len(factors) > 1 else np.arange(cells.count)
        for factor in factors
    }
    kept = np.all([kept_levels[factor][level_of[factor]] for factor in factors], axis=0)
    kept[0] &= not drops_first
    if factors[0].in_cells:
        kept = np.any([level_of[each] != base_level(each, groupings[each.node]) for each in factors], axis=0)
    is_control = bool(kept.sum() > 1) and all(v.name.startswith("C(") and v.choice is None for v in term)
    coefficients = []
    for cell in np.flatnonzero(kept):
        labels = [groupings[v.node].label(int(level_of[v][cell])) if v.is_factor else None for v in term]
        parts = list(zip(term, labels, strict=True))
        name = ":".join(v.at(label) for v, label in parts)
        coefficients.append(Coefficient(name, frozenset((v.node, label) for v, label in parts), is_control))
    return TermColumns(tuple(coefficients), values, cells, np.where(kept, np.cumsum(kept) - 1, -1))


def _kept_levels(factor: Variable, levels: Grouping, *, has_base: bool) -> Bools:
    """Those that get a column. `has_base` says that the term without this factor is in the model."""
    if (choice := factor.choice) is None:
        has_base = has_base if factor.base is None else factor.base != BASE_RULES["none"]
        kept: Bools = np.arange(levels.count) != (base_level(factor, levels) if has_base else -1)
        return kept
    labels = levels.labels(range(levels.count))
    for named in filter(None, (choice.drop, choice.keep)):
        if set(named).isdisjoint(labels):
            detail = f"{factor.name} has no level {listing(named)} in the sample; its levels are {listing(labels, 12)}"
            raise InputError("unknown_level", detail, "formula")
    return np.array([choice.has(label) and (place > 0 or not choice.drops_first) for place, label in enumerate(labels)])


def base_level(factor: Variable, levels: Grouping) -> int:
    """The level with which the others are compared."""
    if factor.choice is not None:
        return int(_kept_levels(factor, levels, has_base=True).argmin())
    if factor.base in (None, BASE_RULES["first"], BASE_RULES["none"]):
        return 0
    if factor.base == BASE_RULES["last"]:
        return levels.count - 1
    if factor.base == BASE_RULES["frequent"]:
        return int(levels.sizes.argmax())
    if (base := str(factor.base)).startswith(BY_POSITION):
        if (place := int(base.removeprefix(BY_POSITION))) > levels.count:
            detail = f"{factor.name} has {levels.count} levels in the sample, so none is in position {place}"
            raise InputError("unknown_level", detail, "formula")
        return place - 1
    labels = levels.labels(range(levels.count))
    if factor.base not in labels:
        detail = f"{factor.name} has no level '{factor.base}' in the sample; {suggestion(str(factor.base), labels)}"
        raise InputError("unknown_level", detail, "formula")
    return labels.index(factor.base)
