"""Decides, once, which rows an analysis uses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.grouping import Grouping, each_row, group_by, intersection, is_text
from gstar_core.data.spellings import as_codes, spellings_of
from gstar_core.errors import InputError, listing
from gstar_core.language.expressions import columns_in, evaluate, refuse_stray_cells, require_column
from gstar_core.language.formula import Formula
from gstar_core.language.grammar import parse, require_length
from gstar_core.language.syntax import Name
from gstar_core.language.terms import factor_levels, require_moderate
from gstar_core.language.variables import Term, Variable
from gstar_core.limits import Limits
from gstar_core.sample.data_slips import doubtful_ids, read_as_cells, summed_row
from gstar_core.sample.weights import weight_columns, weight_values
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Notice
from gstar_core.threads import cached_property

Ids = Mapping[str, Sequence[str]]
"""By request field, the further columns that must not be missing."""
_AMOUNTS = ("treatment", "fpc", "latitude", "longitude")


@dataclass(frozen=True, kw_only=True)
class Sample:
    table: pa.Table
    rows: Ints
    """Where each row stood in the data."""
    weights: Floats | None
    """Frequency weights as given; other weights scaled to a mean of one."""
    weights_are_counts: bool
    n_dropped: dict[str, int]
    warnings: tuple[Notice, ...]
    _groupings: dict[str | frozenset[Variable], Grouping] = field(default_factory=dict, repr=False)

    @property
    def counts(self) -> Floats | None:
        """How many observations each row stands for."""
        return self.weights if self.weights_are_counts else None

    @property
    def weights_are_not_counts(self) -> bool:
        """Whether it has analytic or probability weights."""
        return self.weights is not None and not self.weights_are_counts

    @cached_property
    def n_obs(self) -> int:
        return len(self.rows) if self.counts is None else round(self.counts.sum())

    def grouping(self, name: str) -> Grouping:
        """The groups of a column, or of an intersection written `a^b`."""
        if name not in self._groupings:
            parts = id_parts(name, self.table.schema)
            self._groupings[name] = (
                group_by(name, as_codes(name, self.table))
                if parts == [name]
                else replace(intersection([self.grouping(part) for part in parts]), name=name)
            )
        return self._groupings[name]

    def cells(self, names: Sequence[str]) -> Grouping:
        """The intersection of some columns; of none, the single rows."""
        if names:
            return intersection([self.grouping(name) for name in names])
        return self._single_rows

    @cached_property
    def _single_rows(self) -> Grouping:
        rows = self.rows
        return each_row(len(rows), lambda row: f"row {rows[row] + 1}")

    def effect(self, term: Term) -> Grouping:
        """The cells of some factors; the same object each time."""
        if (key := frozenset(term)) not in self._groupings:
            self._groupings[key] = intersection([self._levels(variable) for variable in term])
        return self._groupings[key]

    def _levels(self, factor: Variable) -> Grouping:
        if isinstance(factor.node, Name) and factor.columns:
            return self.grouping(factor.node.name)
        return factor_levels(factor, self.table, as_ids=True)

    def take(self, rows: Ints, reason: str | None = None) -> "Sample":
        """Some rows, or the rows in another order. Those left out are counted under `reason`."""
        weights = None if self.weights is None else self.weights[rows]
        if weights is not None and not self.weights_are_counts and len(rows):
            weights = weights / weights.mean()
        n_dropped = dict(self.n_dropped)
        if reason is not None:
            n_dropped[reason] = n_dropped.get(reason, 0) + len(self.rows) - len(rows)
        return Sample(
            table=self.table.take(rows),
            rows=self.rows[rows],
            weights=weights,
            weights_are_counts=self.weights_are_counts,
            n_dropped=n_dropped,
            warnings=self.warnings,
        )


def complete_rows(table: pa.Table, names: Sequence[str]) -> Sample:
    """The rows that have all of these ids, whatever a request's sample is."""
    columns = list(dict.fromkeys(column for name in names for column in id_columns(name, table.schema)))
    rows = np.flatnonzero(np.logical_and.reduce([table[name].is_valid().to_numpy() for name in columns]))
    table = table.select(columns) if len(rows) == len(table) else table.select(columns).take(rows)
    return Sample(table=table, rows=rows, weights=None, weights_are_counts=False, n_dropped={}, warnings=())


def id_columns(name: str, schema: pa.Schema) -> list[str]:
    """The columns that `Sample.grouping` reads for a name."""
    return _with_spellings(id_parts(name, schema), schema)


def _with_spellings(names: Iterable[str], schema: pa.Schema) -> list[str]:
    return [column for name in names for column in (name, *spellings_of(name, schema))]


def id_parts(name: str, schema: pa.Schema) -> list[str]:
    return [name] if name in schema.names else [part.strip() for part in name.split("^")]


def needed_columns(request: Request, formula: Formula, ids: Ids, schema: pa.Schema, limits: Limits) -> list[str]:
    """Every column that the sample depends on. Refuses unknown ones."""
    columns = [*formula.sources, *_id_columns(ids, schema)]
    require_length(request.weights or "", limits, "the weights' length", "weights")
    columns += weight_columns(request.weights, schema)
    if request.subset is not None:
        require_length(request.subset, limits, "the subset's length", "subset")
        columns += columns_in(parse(request.subset, "subset"), schema, "subset")
    return _with_spellings(dict.fromkeys(columns), schema) or schema.names[:1]


def _id_columns(ids: Ids, schema: pa.Schema) -> list[str]:
    return [
        require_column(column, schema, field_name)
        for field_name, names in ids.items()
        for name in names
        for column in id_parts(name, schema)
    ]


def draw_sample(request: Request, formula: Formula, ids: Ids, table: pa.Table) -> Sample:
    for variable in formula.variables:
        if variable.is_factor and variable.node == Name(variable.name) and variable.choice is None:
            refuse_stray_cells(variable.name, table, "formula", may_be_factor=variable not in formula.outcomes)
    selection = _Selection(len(table))
    if request.subset is not None:
        selection.drop("subset", ~(np.abs(evaluate(parse(request.subset, "subset"), table, "subset")) > 0))
    id_names = _id_columns(ids, table.schema)
    weights = None if request.weights is None else weight_values(request.weights, table)
    plain = [v.node.name for v in formula.variables if isinstance(v.node, Name) and v.columns]
    for name in dict.fromkeys([*plain, *id_names]):
        if table[name].null_count:
            selection.drop("missing", table[name].is_null().to_numpy(), name)
    if weights is not None:
        selection.drop("missing", np.isnan(weights), request.weights)
    warnings = read_as_cells(formula) + _drop_not_finite(formula, table, selection)
    if weights is not None:
        _check_weights(weights, selection.kept, request)
        selection.drop("zero_weight", weights == 0)
    rows = selection.rows()
    is_counts = weights is not None and request.weight_type == "frequency"
    if weights is not None:
        weights = weights[rows] if is_counts else weights[rows] / weights[rows].mean()
    factors = [v.node.name for v in formula.variables if v.is_factor and isinstance(v.node, Name) and v.columns]
    table = _with_amounts_as_numbers(table, ids, factors)
    table = table if len(rows) == len(table) else table.take(rows)
    warnings += [notice for name in dict.fromkeys([*id_names, *factors]) for notice in doubtful_ids(name, table)]
    if not any(notice.code == "total_rows" for notice in warnings):
        warnings += summed_row(formula.columns, table, rows)
    sample = Sample(
        table=table,
        rows=rows,
        weights=weights,
        weights_are_counts=is_counts,
        n_dropped=selection.n_dropped,
        warnings=tuple(warnings),
    )
    return without_singletons(sample, formula) if request.drop_singletons else sample


def _with_amounts_as_numbers(table: pa.Table, ids: Ids, factors: Sequence[str]) -> pa.Table:
    """A treatment of 1 and one of 1.0 are the same, unless the column also serves as an id."""
    for name in ids.get("treatment", ()):
        if name in factors and spellings_of(name, table.schema):
            detail = (
                f"'{name}' writes one number in several ways, such as 1 and 1.0, which leaves its arms in doubt; "
                "write each alike in the data, or name the arms in words"
            )
            raise InputError("invalid_treatment", detail, "treatment")
    amounts = _id_columns({name: ids[name] for name in ids if name in _AMOUNTS}, table.schema)
    codes = _id_columns({name: ids[name] for name in ids if name not in _AMOUNTS}, table.schema)
    only_amounts = set(amounts) - {*codes, *factors}
    return table.drop_columns([spelled for name in only_amounts for spelled in spellings_of(name, table.schema)])


class _Selection:
    """Each row is dropped for the first reason that applies."""

    def __init__(self, n_rows: int) -> None:
        self.kept = np.ones(n_rows, bool)
        self.n_dropped = dict.fromkeys(("subset", "missing", "not_finite", "zero_weight", "singleton"), 0)
        self.causes: list[str] = []

    def drop(self, reason: str, rows: Bools, name: str | None = None) -> int:
        count = int(np.count_nonzero(self.kept & rows))
        if count:
            self.kept &= ~rows
            self.n_dropped[reason] += count
            self.causes.append(f"{count:,} ({reason}{f' in {name!r}' if name else ''})")
        return count

    def rows(self) -> Ints:
        if not self.kept.any():
            cause = f"rows dropped: {listing(self.causes)}" if self.causes else "the data have none"
            raise InputError("empty_sample", f"no row is left; {cause}", "subset" if self.n_dropped["subset"] else None)
        return np.flatnonzero(self.kept)


def _drop_not_finite(formula: Formula, table: pa.Table, selection: _Selection) -> list[Notice]:
    warnings = []
    for variable in dict.fromkeys(formula.variables):
        if isinstance(variable.node, Name) and variable.columns:
            name = variable.node.name
            kind = (as_codes(name, table) if variable.is_factor else table[name]).type
            if pa.types.is_integer(kind) or (variable.is_factor and not pa.types.is_floating(kind)):
                continue
        values = evaluate(variable.node, table, "formula")
        # An event study often gives the never-treated an infinite event time, which is then a level like any other.
        undefined = ~np.isfinite(values) if variable.choice is None else np.isnan(values)
        if not undefined.any():
            continue
        for name in variable.columns:
            selection.drop("missing", undefined & table[name].is_null().to_numpy(), name)
        if count := selection.drop("not_finite", undefined, variable.name):
            message = f"{variable.name} is infinite or undefined in {count:,} rows, which are left out"
            warnings.append(Notice(code="not_finite", message=message))
    return warnings


def _check_weights(weights: Floats, kept: Bools, request: Request) -> None:
    faults = {"negative or infinite": ~np.isfinite(weights) | (weights < 0)}
    if request.weight_type == "frequency":
        faults["not a whole number below 1e12, as a frequency weight must be"] = (weights != np.round(weights)) | (
            weights >= 1e12
        )
    for problem, rows in faults.items():
        if len(found := np.flatnonzero(rows & kept)):
            detail = f"the weight {weights[found[0]]:g} in row {found[0] + 1} is {problem} ({len(found):,} such rows)"
            raise InputError("invalid_weights", detail, "weights")
    require_moderate(weights[kept], str(request.weights), "weights")


def without_singletons(sample: Sample, formula: Formula) -> Sample:
    effects = [sample.effect(term) for term in (*formula.effects, *(each[:-1] for each in formula.slopes))]
    counts = np.ones(len(sample.rows)) if sample.counts is None else sample.counts.copy()
    while len(alone := np.flatnonzero(np.any([e.sum(counts)[e.codes] == 1 for e in effects], axis=0) & (counts > 0))):
        counts[alone] = 0
    if not counts.any():
        raise InputError("empty_sample", "no row is left: each is alone in a fixed-effect level", "drop_singletons")
    return sample.take(np.flatnonzero(counts), "singleton")


def one_row_per_observation(sample: Sample, limits: Limits) -> Sample:
    """Repeats rows by their frequency weights, for methods that treat each observation by itself."""
    if sample.counts is None:
        return sample
    limits.require("max_rows", sample.n_obs, "the sum of the frequency weights", "weights")
    needed = 8 * sample.n_obs * (sample.table.num_columns + 4)
    limits.require("max_memory_bytes", needed, "the memory for one row per observation, in bytes,", "weights")
    repeated = sample.take(np.repeat(np.arange(len(sample.rows)), sample.counts.astype(np.intp)))
    return replace(repeated, weights=None, weights_are_counts=False)


def sorted_by_content(sample: Sample, formula: Formula, ids: Ids) -> Sample:
    """Puts rows in an order of their own, so that draws made per row do not depend on the file's order."""
    outcomes = [name for outcome in formula.outcomes for name in outcome.columns]
    others = sorted({*formula.columns, *_id_columns(ids, sample.table.schema)} - set(outcomes))
    keys: list[Floats | Ints] = []
    for name in _with_spellings([*others, *outcomes], sample.table.schema):
        column = sample.table[name]
        if is_text(column.type):
            column = pa.chunked_array([pc.fill_null(part.cast(pa.large_string()), "") for part in column.chunks])
            keys.append(group_by(name, column).codes)
        else:
            keys.append(column.to_numpy())
    if sample.weights is not None:
        keys.append(sample.weights)
    return sample.take(np.lexsort(keys[::-1])) if keys else sample
