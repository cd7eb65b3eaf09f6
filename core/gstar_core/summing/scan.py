"""The pass over the rows: each block sums some parts of a stream, and the blocks' sums are added in their order."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy import sparse

from gstar_core.arrays import Floats
from gstar_core.data.streams import LEAST_PROBED_ROWS, PART_ROWS, Part, Stream
from gstar_core.data.sums.batches import summed
from gstar_core.data.sums.cells import WEIGHT_FLAW, Cells, Flaw, added, packed, powers_for, unpacked
from gstar_core.data.sums.keys import cell_codes
from gstar_core.data.sums.moments import Moments
from gstar_core.data.sums.stand_ins import require_room, rows_for_a_cell
from gstar_core.errors import InputError
from gstar_core.language.expressions import numbers
from gstar_core.limits import Limits
from gstar_core.plans import Block, Plan, in_bundles
from gstar_core.sample.weights import weight_values
from gstar_core.summing.layout import Layout, column_in

Flaws = NDArray[np.int8]
_BLOCK_ROWS = 4 * PART_ROWS
_STORED_NUMBERS = 2**24
"""In the sums of all blocks together, which one process adds."""
_FEWEST_BLOCKS = 8
_LARGEST = 1e60


def measure_in(batch: pa.Table, name: str, layout: Layout) -> NDArray[Any]:
    """A measure's values, with NaN for missing. Plain numbers keep their type, as narrow ones are quicker to sort."""
    if name in layout.expressions:
        return layout.expressions[name].values(batch)
    column = batch[name]
    is_plain = not column.null_count and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type))
    return column.to_numpy() if is_plain else numbers(name, batch, "formula")


def _marked(layout: Layout, values: list[NDArray[Any]]) -> tuple[dict[int, Flaws], list[str]]:
    """Puts zeros in place of values that cannot be summed. Returns their marks, and the measures never below zero."""
    description = layout.description
    flaws: dict[int, Flaws] = {}
    never_negative = []
    for place, name in enumerate(description.measures):
        column = values[place]
        low, high = float(column.min()), float(column.max())
        if not np.isfinite([low, high]).all():
            is_infinite = np.isinf(column)
            is_missing = np.isnan(column) | (is_infinite & (name in layout.expressions))
            flaws[place] = np.select([is_missing, is_infinite], [Flaw.MISSING, Flaw.OUT_OF_RANGE]).astype(np.int8)
            column = values[place] = np.where(flaws[place], 0, column)
            low, high = float(column.min()), float(column.max())
        if max(high, -low) >= _LARGEST:
            raise InputError("out_of_range", f"'{name}' has a value of 1e60 or more; rescale it", "formula")
        never_negative += [name] * (low >= 0)

    # As on rows, a model blames a missing column before an infinite one, and either before an expression.
    marks = {place: np.zeros_like(each) for place, each in flaws.items()}
    for group in layout.needed_together:
        flawed = [place for place in group if place in flaws]
        plain = [place for place in flawed if description.measures[place] not in layout.expressions]
        is_blamed = np.zeros(len(values[0]) if flawed else 0, bool)
        for place, least in (*((each, Flaw.MISSING) for each in plain), *((each, None) for each in flawed)):
            rows = ~is_blamed & (flaws[place] != Flaw.NONE if least is None else flaws[place] == least)
            marks[place][rows] = flaws[place][rows]
            is_blamed |= rows
    return marks, never_negative


def _weights_in(batch: pa.Table, layout: Layout) -> tuple[Floats | None, Flaws | None]:
    """The rows' weights, with ones in place of those that cannot be used, and the flaws of those."""
    description = layout.description
    if description.weights is None:
        return None, None
    weights = weight_values(description.weights, batch)
    is_invalid = (weights < 0) | (weights >= _LARGEST)
    if description.weights_are_counts:
        is_invalid |= (weights != weights.round()) | (weights >= 1e12)
    flaws = np.select([np.isnan(weights), is_invalid, weights == 0], [Flaw.MISSING, Flaw.OUT_OF_RANGE, Flaw.ZERO])
    return (np.where(flaws, 1.0, weights), flaws.astype(np.int8)) if flaws.any() else (weights, None)


def keys_in(batch: pa.Table, layout: Layout) -> pa.Table:
    """Each row's keys, with their labels."""
    columns = [column_in(batch, name, layout.expressions) for name in layout.description.keys]
    fields = [
        pa.field(name, pa.float64()) if name in layout.expressions else batch.field(name)
        for name in layout.description.keys
    ]
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))


def no_cells(schema: pa.Schema, layout: Layout) -> Cells:
    """The sums of no row."""
    description = layout.description
    k = len(description.measures)

    def field_of(name: str) -> pa.Field:
        is_made_up = name in layout.expressions or name in description.unsummed
        return pa.field(name, pa.float64()) if is_made_up else schema.field(name)

    return Cells(
        description=description.model_copy(update={"never_negative": description.measures}),
        fields=pa.schema([field_of(name).with_type(pa.float64()) for name in description.others]),
        keys=pa.schema([*map(field_of, layout.description.keys), pa.field(WEIGHT_FLAW, pa.int8())]).empty_table(),
        flaws=np.zeros((0, k), np.int8),
        rows=np.zeros(0, np.intp),
        moments=dict.fromkeys(powers_for(description), Moments(np.zeros(0), np.zeros((0, k)), np.zeros((0, k, k)))),
        links=None if description.nested is None else sparse.csr_array((0, 0)),
    )


def cells_of(batch: pa.Table, layout: Layout) -> Cells:
    """The sums of one batch of rows."""
    empty = no_cells(batch.schema, layout)
    changes: dict[str, Any] = {}
    if layout.subsets:
        is_inside = np.any([np.abs(each.values(batch)) > 0 for each in layout.subsets], axis=0)
        changes["n_dropped"] = {"subset": int(np.count_nonzero(~is_inside))}
        batch = batch.filter(is_inside)
    if not len(batch):
        return replace(empty, description=empty.description.model_copy(update=changes))

    # Rows go into one cell if they agree in their keys and in what they lack.
    keys = keys_in(batch, layout)
    values = [measure_in(batch, name, layout) for name in layout.description.measures]
    marks, never_negative = _marked(layout, values)
    weights, weight_flaws = _weights_in(batch, layout)
    flawed = [pa.chunked_array([each]) for each in (*marks.values(), weight_flaws) if each is not None]
    found = summed(values, weights, *cell_codes([*keys.columns, *flawed], len(batch)), list(empty.moments))
    members, sizes = found.members, found.sizes

    flaws = np.zeros((len(sizes), len(values)), np.int8)
    for place, own in marks.items():
        flaws[:, place] = own[members]
    of_the_weight = np.zeros(len(sizes), np.int8) if weight_flaws is None else weight_flaws[members]
    return replace(
        empty,
        description=layout.description.model_copy(update=changes | {"never_negative": tuple(never_negative)}),
        keys=keys.take(members).append_column(WEIGHT_FLAW, pa.array(of_the_weight)),
        flaws=flaws,
        rows=sizes,
        moments=found.moments,
    )


def total_of(parts: Iterable[Cells], limits: Limits) -> Cells:
    """Adds sums in their order as they come, and stops as soon as their cells are too many."""
    waiting: list[Cells] = []
    for part in parts:
        waiting.append(part)
        numbers_held = sum(each.moments[1].root.size for each in waiting[1:])
        if numbers_held > max(waiting[0].moments[1].root.size, 2**18):
            waiting = [_with_room(added(waiting), limits)]
    return _with_room(added(waiting), limits)


def _with_room(cells: Cells, limits: Limits) -> Cells:
    n_stand_ins = int(np.minimum(cells.rows, rows_for_a_cell(cells.description)).sum())
    require_room(cells.description, len(cells), n_stand_ins, limits)
    return cells


def _extrapolated(codes: NDArray[Any], n_rows: int) -> float:
    """How many distinct codes so many rows would have, if new ones kept coming as fast as in these."""
    seen = len(np.unique(codes))
    growth = np.log2(seen / len(np.unique(codes[: (len(codes) + 1) // 2])))
    return float(min(seen * (n_rows / len(codes)) ** min(growth, 1), n_rows))


def expected_count(probed: pa.Table, stream: Stream) -> float:
    """A rough guess of how many distinct combinations some columns of a stream's probe have in all of its rows.

    The first part counts by itself too, since files for each year may all begin with the same persons.
    """
    codes = cell_codes(probed.columns, len(probed))[0]
    first = stream.parts[0].n_rows
    return max(_extrapolated(codes, stream.num_rows), _extrapolated(codes[: min(first, LEAST_PROBED_ROWS)], first))


def blocks_of(parts: Sequence[Part], most: int) -> list[list[Part]]:
    """Runs of parts with about equally many rows."""
    n_rows = sum(part.n_rows for part in parts)
    size = max(n_rows / most, min(_BLOCK_ROWS, n_rows / _FEWEST_BLOCKS))
    blocks: dict[int, list[Part]] = {}
    before = 0
    for part in parts:
        blocks.setdefault(int(before // size), []).append(part)
        before += part.n_rows
    return list(blocks.values())


def sums_plan(stream: Stream, layout: Layout, n_cells: float, limits: Limits) -> Plan[Cells]:
    """The stage that reads every row once. Its work is counted in rows. `n_cells` is a guess, by which it is cut up."""
    description = layout.description
    numbers_each = min(n_cells, 2**15) * (len(description.measures) + 2) ** 2 * len(powers_for(description))
    blocks = blocks_of(stream.parts, max(int(_STORED_NUMBERS / numbers_each), _FEWEST_BLOCKS))

    def run_block(index: int) -> Block:
        return {"sums": packed(total_of((cells_of(batch, layout) for batch in stream.batches(blocks[index])), limits))}

    return stage_of(stream, [sum(part.n_rows for part in block) for block in blocks], run_block, limits)


def stage_of(stream: Stream, sizes: Sequence[int], run_block: Callable[[int], Block], limits: Limits) -> Plan[Cells]:
    """The stage whose blocks each give some packed sums of a stream, and which adds them in their order."""

    def combine(done: Sequence[Block]) -> Cells:
        cells = total_of((unpacked(block["sums"]) for block in done), limits)
        if not len(cells):
            causes = [f"{count:,} ({reason})" for reason, count in cells.description.n_dropped.items()]
            raise InputError("empty_sample", f"no row is left; rows dropped: {', '.join(causes)}")
        return cells.in_order()

    plan = Plan(sizes, run_block, combine)
    return in_bundles(plan) if stream.takes_every_core else plan
