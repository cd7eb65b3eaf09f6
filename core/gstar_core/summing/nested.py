"""Sums net of fixed effects that are too many to be cells, such as those of persons in states (methods.md, Z3).

A person's rows may lie anywhere in the data. So each block reads all rows, keeps those of its own share of the persons,
and takes their means out in memory.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy import sparse

from gstar_core.arrays import Bools
from gstar_core.data.grouping import Grouping, compact
from gstar_core.data.spellings import spellings_of
from gstar_core.data.streams import Stream
from gstar_core.data.sums.batches import in_order
from gstar_core.data.sums.cells import WEIGHT_FLAW, WITHIN, Cells, packed
from gstar_core.data.sums.description import Nested
from gstar_core.data.sums.keys import cell_codes, runs_of_cells
from gstar_core.data.sums.moments import moments_of_rows
from gstar_core.data.sums.stand_ins import memory_for_rows
from gstar_core.errors import InputError, listing
from gstar_core.language.on_sums import needs_rows
from gstar_core.language.syntax import Name
from gstar_core.limits import Limits
from gstar_core.model.checks import id_fields
from gstar_core.plans import Block, Plan
from gstar_core.sample.selection import draw_sample
from gstar_core.sample.weights import weight_values
from gstar_core.spec.requests import Request
from gstar_core.summing.allowed import LEVEL_FIELDS, formula_of, id_columns_of, terms_of
from gstar_core.summing.layout import Layout
from gstar_core.summing.scan import expected_count, keys_in, measure_in, no_cells, stage_of

MOST_LEVELS = 20_000
"""An absorbed effect with more is taken out of the rows, if it is nested in the clusters."""
_FEWEST_PROBED_LEVELS = 100
_SHARE_BYTES = 2**29


def _groups(table: pa.Table, names: Sequence[str]) -> Grouping:
    codes, distinct = compact(*cell_codes([table[name] for name in names], len(table)))
    return Grouping("^".join(names), codes, len(distinct))


def nested_effect(models: Sequence[Request], probe: pa.Table, stream: Stream, limits: Limits) -> Nested | None:
    """The first model's absorbed effect with the most levels, if they seem very many and each lies in one cluster."""
    model = models[0]
    schema = probe.schema
    formula = formula_of(model, schema, limits)
    ids = {name: field for each in models for name, field in id_columns_of(each, schema).items()}
    within = tuple(name for each in models for name in id_columns_of(each, schema, LEVEL_FIELDS))
    found = {}
    for term in formula.effects:
        effect = tuple(name for variable in term for name in variable.columns)
        elsewhere = {name for other in terms_of(formula) if other != term for each in other for name in each.columns}
        own = [name for name in effect if name not in ids and name not in elsewhere]
        if not own or not all(isinstance(variable.node, Name) for variable in term):
            continue
        columns = tuple(each for name in own for each in (name, *spellings_of(name, schema)))
        rows = probe.select(list(dict.fromkeys([*effect, *within]))).drop_null()
        if not len(rows) or (levels := _groups(rows, effect)).count < _FEWEST_PROBED_LEVELS:
            continue
        count = expected_count(rows.select(list(dict.fromkeys(effect))), stream)
        if count > MOST_LEVELS and levels.nested_in(_groups(rows, within)):
            nested = Nested(
                effect=effect,
                columns=columns,
                within=tuple(dict.fromkeys(within)),
                drops_singletons=model.drop_singletons,
            )
            found[count] = nested
    return found[max(found)] if found else None


def _hashes(column: pa.ChunkedArray) -> NDArray[np.uint64]:
    """A number for each value that is the same in every process, and spread evenly."""
    from pandas.util import hash_array

    if pa.types.is_integer(column.type):
        scrambled = column.fill_null(0).to_numpy().astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        return np.asarray(scrambled >> np.uint64(32))
    if pa.types.is_floating(column.type):
        return np.asarray(hash_array(column.fill_null(0).to_numpy() + 0.0))
    encoded = column.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
    distinct = hash_array(encoded.dictionary.to_numpy(zero_copy_only=False), categorize=False)
    return np.asarray(distinct[encoded.indices.to_numpy()])


def _share(stream: Stream, nested: Nested, index: int, count: int) -> Iterator[pa.Table]:
    """The rows of one of `count` shares of the levels."""
    for batch in stream.batches(stream.parts):
        hashes = sum((_hashes(batch[name]) for name in nested.columns[1:]), _hashes(batch[nested.columns[0]]))
        yield batch.filter(hashes % np.uint64(count) == index)


def _sample_rows(models: Sequence[Request], table: pa.Table, limits: Limits) -> tuple[Bools, dict[str, int]]:
    """Which rows the models use, and how many they drop for each reason. They must all use the same."""
    chosen = []
    for model in models:
        plain = model.model_copy(update={"drop_singletons": False})
        formula = formula_of(model, table.schema, limits)
        for outcome in formula.outcomes or [None]:
            own = replace(formula, outcomes=(outcome,) if outcome else ())
            is_used = np.zeros(len(table), bool)
            sample = draw_sample(plain, own, id_fields(model), model.origin.program.view(table), may_be_empty=True)
            is_used[sample.rows] = True
            chosen.append((is_used, sample.n_dropped))
    if any((is_used != chosen[0][0]).any() for is_used, _ in chosen):
        cause = "models with so many nested fixed effects must all use the same rows to share their sums"
        raise needs_rows(cause, "formula", "send each model and outcome by itself")
    return chosen[0]


def _cells_of_levels(models: Sequence[Request], table: pa.Table, layout: Layout, limits: Limits) -> Cells:
    """The sums of all rows of some levels: as they are, net of the levels' means, and the links between the cells."""
    description = layout.description
    nested = description.nested
    assert nested is not None
    empty = no_cells(table.schema, layout)
    if not len(table):
        return empty
    is_used, n_dropped = _sample_rows(models, table, limits)
    table = table.filter(is_used)
    effect = list(dict.fromkeys([*nested.effect, *nested.columns]))
    if nested.drops_singletons and len(table):
        levels = _groups(table, effect)
        counts = (
            weight_values(description.weights, table)
            if description.weights and description.weights_are_counts
            else None
        )
        is_alone = levels.sum(counts)[levels.codes] == 1
        n_dropped = dict(Counter(n_dropped) + Counter(singleton=int(is_alone.sum())))
        table = table.filter(~is_alone)
    changes: dict[str, Any] = {"n_dropped": n_dropped}
    if not len(table):
        return replace(empty, description=empty.description.model_copy(update=changes))

    keys = keys_in(table, layout)
    order, sizes = runs_of_cells(keys.columns, len(table))
    levels = _groups(table, effect)
    if not levels.nested_in(_groups(table, nested.within)):
        cause = (
            f"'{levels.name}' has too many levels to be cells, and some lie in more than one {listing(nested.within)}"
        )
        raise needs_rows(
            cause, "formula", f"absorb {'^'.join(dict.fromkeys([*nested.within, *nested.effect]))} instead"
        )
    levels = Grouping(levels.name, levels.codes[order], levels.count)
    weights = None if description.weights is None else weight_values(description.weights, table)[order]
    totals = levels.sum(weights)

    # Values are measured from one of their level's own, so that what is constant in a level becomes exactly zero.
    columns = in_order([measure_in(table, name, layout) for name in description.measures], order)
    changes["never_negative"] = tuple(np.array(description.measures)[columns.min(axis=1) >= 0].tolist())
    within = columns - columns[:, levels.representative][:, levels.codes]
    for column in within:
        column -= (levels.sum(column if weights is None else column * weights) / totals)[levels.codes]

    places = levels.codes, np.arange(len(sizes)).repeat(sizes)
    shares = (1 if weights is None else weights) / np.sqrt(totals)[levels.codes]
    incidence = sparse.csr_array((shares, places), (levels.count, len(sizes)))
    changes["nested"] = nested.model_copy(update={"n_levels": levels.count})
    return replace(
        empty,
        description=description.model_copy(update=changes),
        keys=keys.take(order[np.cumsum(sizes) - sizes]).append_column(
            WEIGHT_FLAW, pa.array(np.zeros(len(sizes), np.int8))
        ),
        flaws=np.zeros((len(sizes), len(columns)), np.int8),
        rows=sizes,
        moments={1.0: moments_of_rows(columns, weights, sizes), WITHIN: moments_of_rows(within, weights, sizes)},
        links=sparse.csr_array(sparse.triu(incidence.T @ incidence, 1)),
    )


def nested_sums_plan(models: Sequence[Request], stream: Stream, layout: Layout, limits: Limits) -> Plan[Cells]:
    """The stage that sums the rows, a share of the levels at a time. Its work is counted in rows."""
    nested = layout.description.nested
    assert nested is not None
    needed = memory_for_rows(stream.num_rows, len(stream.schema))
    count = math.ceil(needed / min(_SHARE_BYTES, limits.max_memory_bytes / 4))

    def run_block(index: int) -> Block:
        table = pa.concat_tables(_share(stream, nested, index, count)).unify_dictionaries().combine_chunks()
        try:
            return {"sums": packed(_cells_of_levels(models, table, layout, limits))}
        except InputError as refusal:
            if refusal.code != "invalid_weights":
                raise
            # Its row's number is that within the share.
            detail = "some weight is negative or infinite, or is a frequency weight that is not whole"
            raise InputError(refusal.code, detail, refusal.field) from None

    return stage_of(stream, [max(stream.num_rows // count, 1)] * count, run_block, limits)
