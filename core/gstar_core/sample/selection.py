"""Decides, once, which rows an analysis uses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.grouping import Grouping, each_row, group_by, intersection, is_text
from gstar_core.data.spellings import as_codes, spellings_of
from gstar_core.data.sums.description import COUNT, MEAN_WEIGHT, ROWS, WEIGHT, Description, description_of, power_column
from gstar_core.errors import InputError, listing
from gstar_core.language.expressions import columns_in, evaluate, refuse_stray_cells, require_column
from gstar_core.language.formula import Formula
from gstar_core.language.grammar import parse, require_length
from gstar_core.language.on_sums import needs_rows
from gstar_core.language.syntax import Name
from gstar_core.language.terms import factor_levels, require_moderate
from gstar_core.language.variables import Term, Variable
from gstar_core.limits import Limits
from gstar_core.sample.data_slips import doubtful_ids, read_as_cells, summed_row
from gstar_core.sample.summed import notices_of_sums, require_valid_weights, rescaled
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
    def sums(self) -> Description | None:
        """What the rows stand in for, if they are made up from sums and are not the data's own."""
        return description_of(self.table.schema)

    @cached_property
    def observations(self) -> Floats | None:
        """What each row adds to the size of a group. It is `counts`, but stand-ins have it under any weights."""
        return self.counts if self.sums is None else self.table[COUNT].to_numpy()

    @cached_property
    def n_obs(self) -> int:
        return len(self.rows) if self.observations is None else round(self.observations.sum())

    def n_rows_in(self, rows: Bools) -> int:
        """How many of the data's rows these are, or stand in for."""
        return int(np.count_nonzero(rows) if self.sums is None else self.table[ROWS].to_numpy()[rows].sum())

    def weights_to(self, power: float) -> Floats | None:
        """The weights that sum over observations with a power of their analytic weights, if they have any.

        Those of stand-ins may be negative, and are right only for a sum of products of two columns.
        """
        if self.weights is None or self.weights_are_counts or power == 1:
            return self.weights
        if self.sums is None:
            return self.weights**power if power else None
        if self.sums.nested is not None:
            return self.weights * self.mean_weights ** (power - 1)
        scale = self.weights[0] / self.table[WEIGHT][0].as_py()
        return np.asarray(self.table[power_column(power)].to_numpy() * scale**power)

    @property
    def mean_weights(self) -> Floats:
        """Each row's analytic weight; for a stand-in, the mean of those in its cell."""
        assert self.weights is not None
        if self.sums is None:
            return self.weights
        return np.asarray(self.table[MEAN_WEIGHT].to_numpy() * self.weights[0] / self.table[WEIGHT][0].as_py())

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
            levels = intersection([self._levels(variable) for variable in term])
            nested = self.sums and self.sums.nested
            if nested and {each.node for each in term} == set(map(Name, nested.effect)):
                levels = replace(levels, unseen=nested.n_levels - levels.count)
            self._groupings[key] = levels
        return self._groupings[key]

    def _levels(self, factor: Variable) -> Grouping:
        if isinstance(factor.node, Name) and factor.columns:
            return self.grouping(factor.node.name)
        return factor_levels(factor, self.table, as_ids=True)

    def take(self, rows: Ints, reason: str | None = None) -> "Sample":
        """Some rows, or the rows in another order. Those left out are counted under `reason`."""
        weights = None if self.weights is None else self.weights[rows]
        table = self.table.take(rows)
        if weights is not None and not self.weights_are_counts and len(rows):
            weights = weights / weights.mean() if self.sums is None else rescaled(table)
        n_dropped = dict(self.n_dropped)
        if reason is not None:
            is_left_out = np.ones(len(self.rows), bool)
            is_left_out[rows] = False
            n_dropped[reason] = n_dropped.get(reason, 0) + self.n_rows_in(is_left_out)
        return Sample(
            table=table,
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


def draw_sample(request: Request, formula: Formula, ids: Ids, table: pa.Table, *, may_be_empty: bool = False) -> Sample:
    """The rows that a model uses. `may_be_empty` is for a share of the data, which need not have any."""
    for variable in formula.variables:
        if variable.is_factor and variable.node == Name(variable.name) and variable.choice is None:
            refuse_stray_cells(variable.name, table, "formula", may_be_factor=variable not in formula.outcomes)
    sums = description_of(table.schema)
    selection = _Selection(table, sums)
    if request.subset is not None:
        selection.drop("subset", ~(np.abs(evaluate(parse(request.subset, "subset"), table, "subset")) > 0))
    id_names = _id_columns(ids, table.schema)
    weights = None if request.weights is None or sums is not None else weight_values(request.weights, table)
    if sums is not None:
        weights = table[WEIGHT if request.weights == sums.weights else COUNT].to_numpy()
    plain = [v.node.name for v in formula.variables if isinstance(v.node, Name) and v.columns]
    for name in dict.fromkeys([*plain, *id_names]):
        if table[name].null_count:
            selection.drop("missing", table[name].is_null().to_numpy(), name)
    if weights is not None:
        selection.drop("missing", np.isnan(weights), request.weights)
    warnings = read_as_cells(formula) + _drop_not_finite(formula, table, selection)
    if weights is not None:
        if sums is None:
            _check_weights(weights, selection.kept, request)
        else:
            require_valid_weights(table, weights, selection.kept)
        selection.drop("zero_weight", weights == 0)
    if may_be_empty and not selection.kept.any():
        return replace(complete_rows(table[:0], table.column_names[:1]), n_dropped=selection.n_dropped)
    rows = selection.rows()
    is_counts = weights is not None and (request.weight_type == "frequency" or request.weights is None)
    if weights is not None:
        weights = weights[rows] if is_counts else weights[rows] / weights[rows].mean()
    factors = [v.node.name for v in formula.variables if v.is_factor and isinstance(v.node, Name) and v.columns]
    table = _with_amounts_as_numbers(table, ids, factors)
    table = table if len(rows) == len(table) else table.take(rows)
    warnings += [notice for name in dict.fromkeys([*id_names, *factors]) for notice in doubtful_ids(name, table)]
    if sums is not None:
        weights = weights if is_counts else rescaled(table)
        warnings += notices_of_sums(sums, formula)
    elif not any(notice.code == "total_rows" for notice in warnings):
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

    def __init__(self, table: pa.Table, sums: Description | None) -> None:
        self.kept = np.ones(len(table), bool)
        self._stand_for = None if sums is None else table[ROWS].to_numpy()
        self.n_dropped = dict.fromkeys(("subset", "missing", "not_finite", "zero_weight", "singleton"), 0)
        self.causes: list[str] = []
        for reason, count in sums.n_dropped.items() if sums else ():
            self.n_dropped[reason] = count

    def drop(self, reason: str, rows: Bools, name: str | None = None) -> int:
        dropped = self.kept & rows
        count = int(np.count_nonzero(dropped) if self._stand_for is None else self._stand_for[dropped].sum())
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
    if sample.sums is not None and sample.sums.nested is not None:
        # Singletons of the nested effects were dropped before summing, and no others can be dropped afterwards.
        others = [each for each in effects if each.name != "^".join(sample.sums.nested.effect)]
        if any((each.sum(sample.observations) == 1).any() for each in others):
            raise needs_rows("singletons of a second fixed effect need the rows themselves", "drop_singletons")
        return sample
    counts = np.ones(len(sample.rows)) if sample.observations is None else sample.observations.copy()
    is_kept = np.ones(len(counts), bool)
    while len(alone := np.flatnonzero(np.any([e.sum(counts)[e.codes] == 1 for e in effects], axis=0) & is_kept)):
        counts[alone] = 0
        is_kept[alone] = False
    if not is_kept.any():
        raise InputError("empty_sample", "no row is left: each is alone in a fixed-effect level", "drop_singletons")
    return sample.take(np.flatnonzero(is_kept), "singleton")


def one_row_per_observation(sample: Sample, limits: Limits) -> Sample:
    """Repeats rows by their frequency weights, for methods that treat each observation by itself."""
    if sample.sums is not None:
        raise needs_rows("treating single rows as clusters needs the rows themselves, and not their sums", "cluster")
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
