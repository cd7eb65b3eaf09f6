"""Decides which columns tell the cells apart and which are summed within them.

Ids, factors and text are keys. So are a few dummies and periods among the regressors, since the design is read from
their values: who is treated, and when. Every other number is a measure. An expression that is not linear in the
measures is computed from each row, and is then a key or a measure itself.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.data.grouping import is_text
from gstar_core.data.spellings import SUMMED, spellings_of
from gstar_core.data.sums.description import Derived, Description, Nested
from gstar_core.data.sums.keys import cell_codes
from gstar_core.language.bins import BINNED
from gstar_core.language.expressions import columns_in, evaluate
from gstar_core.language.formula import Formula
from gstar_core.language.grammar import parse
from gstar_core.language.on_sums import degree, product
from gstar_core.language.syntax import Call, Name, Node, descendants, spelled
from gstar_core.language.variables import Variable
from gstar_core.limits import Limits
from gstar_core.model.column_names import PeriodHint, period_hint
from gstar_core.model.treatment import is_a_switch
from gstar_core.sample.weights import weight_columns
from gstar_core.spec.programs import Program
from gstar_core.spec.requests import Request
from gstar_core.summing.allowed import formula_of, has_analytic_weights, id_columns_of, terms_of

MOST_SPLITS = 3
"""The dummies and periods that may each divide the cells further."""
_MOST_DOSES = 24
_MOST_PERIODS = 400
_RARE = 0.01
NOTHING = "nothing" + SUMMED
"""The one measure of sums that would have none."""


@dataclass(frozen=True)
class Expression:
    """What is computed from each row, as a command's program sees the data."""

    node: Node
    program: Program
    field: str = "formula"

    def values(self, table: pa.Table) -> Floats:
        """NaN is missing."""
        return evaluate(self.node, self.program.view(table), self.field)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How to sum the rows for some models."""

    description: Description
    expressions: dict[str, Expression]
    """Of the derived columns, by name."""
    subsets: Sequence[Expression]
    """A row that is in none of them is only counted. Empty if some model takes every row."""
    needed_together: Sequence[tuple[int, ...]]
    """The measures of each model, by place. One flaw is enough to drop a row, so only its first is marked."""


class _Roles:
    """Gives each column and expression of some models its role."""

    def __init__(self, probe: pa.Table, nested: Nested | None) -> None:
        self.nested = nested
        self.probe = probe
        self.schema = probe.schema
        self.keys: dict[str, None] = {}
        self.measures: dict[str, None] = {}
        self.expressions: dict[str, Expression] = {}
        self.derived: dict[str, Derived] = {}
        self.dummies: list[str] = []
        self._splits = 0

    def sources(self, node: Node) -> list[str]:
        return columns_in(node, self.schema, "formula")

    def degree(self, node: Node) -> float:
        measures = [name for name in self.sources(node) if name not in self.keys]
        return degree(node, measures, keys_multiply=self.nested is None)

    def derive(self, nodes: Sequence[Node], program: Program, field: str = "formula") -> str:
        """The name of the column that will hold the product of these expressions."""
        factors = tuple(sorted(map(spelled, nodes)))
        name = " * ".join(factors) + SUMMED
        self.expressions.setdefault(name, Expression(product(nodes), program, field))
        self.derived[name] = Derived(factors=factors, sources=tuple(self.sources(product(nodes))))
        return name

    def column_for(self, node: Node, program: Program) -> str:
        return node.name if isinstance(node, Name) else self.derive([node], program)

    def add_ids(self, names: Iterable[str]) -> None:
        self.keys |= {each: None for name in names for each in (name, *spellings_of(name, self.schema))}

    def add_plain_keys(self, model: Request, formula: Formula) -> None:
        """Ids, factors, and the columns that hold no numbers."""
        self.add_ids(id_columns_of(model, self.schema))
        for variable in formula.variables:
            kinds = {name: self.schema.field(name).type for name in variable.columns}
            self.add_ids(name for name, kind in kinds.items() if is_text(kind) or pa.types.is_temporal(kind))
            is_binned = any(isinstance(each, Call) and each.function == BINNED for each in descendants(variable.node))
            if variable.is_factor and (isinstance(variable.node, Name) or is_binned):
                self.add_ids(variable.columns)

    def add_design_key(self, variable: Variable, program: Program, *, is_outcome: bool = False) -> None:
        """Makes a key of a dummy or a period, while the cells may still be divided."""
        if variable.is_factor or not self.degree(variable.node):
            return
        values = Expression(variable.node, program).values(self.probe)
        seen = values[~np.isnan(values)]
        n_values = len(np.unique(seen))
        is_a_dummy = 0 < n_values <= _MOST_DOSES and is_a_switch(seen)
        if is_outcome:
            is_wanted = is_a_dummy and min(seen.mean(), 1 - seen.mean()) < _RARE
        else:
            is_wanted = is_a_dummy or (n_values <= _MOST_PERIODS and _may_be_a_period(variable, seen))
        if not is_wanted:
            return
        name = self.column_for(variable.node, program)
        if name in self.keys:
            return
        divides = self._divides_the_cells(values)
        if divides and self._splits >= (MOST_SPLITS if self.nested is None else 1):
            self.dummies += [name] * (is_a_dummy and not is_outcome)
            return
        self._splits += divides
        self.add_ids([name])

    @property
    def _cell_keys(self) -> list[str]:
        return [name for name in self.keys if self.nested is None or name not in self.nested.columns]

    def _divides_the_cells(self, values: Floats) -> bool:
        known = [pa.chunked_array([column_in(self.probe, name, self.expressions)]) for name in self._cell_keys]
        finer = [*known, pa.chunked_array([pa.array(values, from_pandas=True)])]
        before, after = (len(np.unique(cell_codes(each, len(values))[0])) for each in (known, finer))
        return after > before

    def add_measures(self, formula: Formula, program: Program) -> list[list[str]]:
        """Adds a formula's other columns. Returns, for each outcome, the measures without which a row is dropped."""
        by_term = []
        for term in terms_of(formula):
            own: list[str] = []
            varying = []
            for variable in term:
                if self.nested is None:
                    # Where they are missing tells a missing expression from an undefined one.
                    self.measures |= {name: None for name in variable.columns if name not in self.keys}
                own_degree = self.degree(variable.node)
                if not own_degree:
                    continue
                if own_degree == 1 and not variable.is_factor:
                    own += [name for name in variable.columns if name not in self.keys]
                    varying.append(variable.node)
                elif (name := self.derive([variable.node], program)) in self.keys or variable.is_factor:
                    self.keys[name] = None
                else:
                    own.append(name)
                    varying.append(variable.node)
            if varying and self.nested is not None:
                varying = [variable.node for variable in term if not variable.is_factor]
            if len(varying) > 1:
                own.append(self.derive(varying, program))
            self.measures |= dict.fromkeys(own)
            by_term.append(own)
        count = len(formula.outcomes)
        shared = [name for own in by_term[count:] for name in own]
        return [list(dict.fromkeys([*own, *shared])) for own in by_term[:count] or [[]]]


def column_in(table: pa.Table, name: str, expressions: dict[str, Expression]) -> pa.Array:
    """A column of the data, or a derived one."""
    if name in expressions:
        values = expressions[name].values(table)
        return pa.array(np.sign(np.abs(values)) if expressions[name].field == "subset" else values, from_pandas=True)
    return table[name].combine_chunks()


def _may_be_a_period(variable: Variable, values: Floats) -> bool:
    are_whole = bool((values == values.round()).all())
    are_years = bool(((values >= 1800) & (values <= 2100)).all())
    hint = period_hint(variable.name, holds_times=are_years, is_a_dummy=False)
    return isinstance(variable.node, Name) and are_whole and hint in (PeriodHint.PERIOD, PeriodHint.TIME)


def _regressors_by_interest(model: Request, formula: Formula) -> list[Variable]:
    """Those that a hypothesis names come first, then the instrumented terms and their instruments."""
    variables = [
        each for term in (*formula.endogenous, *formula.instruments, *formula.terms, *formula.slopes) for each in term
    ]
    texts = [*model.hypotheses, *getattr(model, "keep", ())]
    return sorted(variables, key=lambda each: not any(each.name in text for text in texts))


def _stored_type(kind: pa.DataType) -> str | None:
    if pa.types.is_integer(kind):
        return "int64"
    return {pa.float32(): "float32", pa.bool_(): "bool"}.get(kind)


def layout_for(
    models: Sequence[Request],
    probe: pa.Table,
    limits: Limits,
    *,
    nested: Nested | None = None,
    by: Sequence[str] = (),
    for_any_model: bool = False,
) -> Layout:
    """The layout of sums that serve these checked models, judged from some of the rows.

    `by` names further keys. `for_any_model` keeps every pattern of missing values apart, so that a model with fewer
    columns gets back the rows that it can use.
    """
    roles = _Roles(probe, nested)
    schema = probe.schema
    formulas = [formula_of(model, schema, limits) for model in models]
    pairs = list(zip(models, formulas, strict=True))

    # The keys.
    roles.add_ids(by)
    for model, formula in pairs:
        roles.add_plain_keys(model, formula)
    for model, formula in pairs:
        for variable in _regressors_by_interest(model, formula):
            roles.add_design_key(variable, model.origin.program)
    for model, formula in () if for_any_model or nested else pairs:
        for variable in formula.outcomes:
            roles.add_design_key(variable, model.origin.program, is_outcome=True)
    subsets = [
        Expression(parse(model.subset, "subset"), model.origin.program, "subset") for model in models if model.subset
    ]
    for subset in subsets:
        if roles.degree(subset.node):
            roles.keys[roles.derive([subset.node], subset.program, "subset")] = None

    # The measures.
    groups = [group for model, formula in pairs for group in roles.add_measures(formula, model.origin.program)]
    if not roles.measures:
        roles.measures[NOTHING] = None
        roles.expressions[NOTHING] = Expression(parse("0.0", "formula"), Program())
    measures = list(roles.measures)
    inner = {name for each in formulas for v in each.variables if not isinstance(v.node, Name) for name in v.columns}
    grouped = {name for group in groups for name in group} - inner
    groups += [[name] for name in measures if for_any_model or name not in grouped]

    first = models[0]
    read = {name for each in subsets for name in roles.sources(each.node)} | {*weight_columns(first.weights, schema)}
    read |= {name for each in formulas for name in each.sources}
    used = {*roles.keys, *measures}
    own = [name for name in schema.names if name in used or name in read or not for_any_model]
    description = Description.model_validate(
        {
            "columns": [*own, *(name for name in roles.expressions if name in used)],
            "measures": measures,
            "unsummed": [name for name in own if name not in used],
            "derived": {name: each for name, each in roles.derived.items() if name in used},
            "types": {
                name: kind for name in own if name in measures and (kind := _stored_type(schema.field(name).type))
            },
            "dummies": list(dict.fromkeys(name for name in roles.dummies if name in measures)),
            "weights": first.weights,
            "weights_are_counts": not has_analytic_weights(first),
            "subset": first.subset if for_any_model or nested else None,
            "nested": nested,
        }
    )
    return Layout(
        description=description,
        expressions={name: each for name, each in roles.expressions.items() if name in used},
        subsets=list({spelled(each.node): each for each in subsets}.values()) if len(subsets) == len(models) else [],
        needed_together=list(dict.fromkeys(tuple(map(measures.index, group)) for group in groups)),
    )
