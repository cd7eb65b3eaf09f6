"""Chooses between reading all rows into memory and summing them as they pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from gstar_core.data.streams import PART_ROWS, Data, Stream, stream_of
from gstar_core.data.sums.cells import Cells
from gstar_core.data.sums.description import description_of
from gstar_core.data.sums.files import as_rows
from gstar_core.data.sums.stand_ins import memory_for_rows, require_room, rows_for_a_cell
from gstar_core.errors import GstarError, LimitError
from gstar_core.language.on_sums import NEEDS_ROWS
from gstar_core.limits import Limits
from gstar_core.plans import Plan
from gstar_core.spec.requests import Request
from gstar_core.summing.allowed import require_summable, require_within
from gstar_core.summing.layout import layout_for
from gstar_core.summing.nested import nested_effect, nested_sums_plan
from gstar_core.summing.scan import expected_count, keys_in, no_cells, sums_plan

_READ_WHOLE_BYTES = 2**30
"""A stream whose analysis takes no more is read into memory, where every method can run."""
_FEW_ROWS_FOR_A_STAND_IN = 10
"""Unless one stand-in replaces more rows than this, rows that fit in memory are read."""

Models = Callable[[], Sequence[Request]]
"""Gives the checked requests, one for each model, that an analysis fits."""


def _needed(data: Data) -> int:
    return memory_for_rows(data.num_rows, len(data.schema))


def fits_in_memory(data: Data, limits: Limits) -> bool:
    """Whether an analysis can be expected to run on all of these rows and columns."""
    return bool(data.num_rows <= limits.max_rows and _needed(data) <= limits.max_memory_bytes)


def _in_words(n_bytes: int) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.1f} MB"


def _with_the_memory(refusal: GstarError, data: Data, limits: Limits) -> GstarError:
    """A refusal of sums, which also says why the rows cannot serve."""
    past = f"max_memory_bytes = {limits.max_memory_bytes:,}"
    if _needed(data) <= limits.max_memory_bytes:
        past = f"max_rows = {limits.max_rows:,}"
    cause = (
        f"{refusal.cause}. All {data.num_rows:,} rows would take about {_in_words(_needed(data))} of memory, "
        f"and are past the limit {past}"
    )
    return LimitError("limit_exceeded", cause, refusal.field, mend=refusal.mend)


def check_route(analysis: str, models: Models, data: Data, limits: Limits) -> None:
    """Refuses, without reading a row, what can run neither on a stream's rows nor on its sums."""
    if isinstance(data, Stream) and not fits_in_memory(data, limits):
        try:
            require_summable(analysis, models(), data.schema, limits)
        except GstarError as refusal:
            raise _with_the_memory(refusal, data, limits) from None


@dataclass(frozen=True)
class Summing:
    """The pass that would sum a stream's rows."""

    plan: Plan[Cells]
    n_stand_ins: float
    """A rough guess."""
    is_net_of_effects: bool


def summing_of(
    analysis: str,
    models: Sequence[Request],
    stream: Stream,
    limits: Limits,
    *,
    by: Sequence[str] = (),
    for_any_model: bool = False,
) -> Summing:
    """Lays out the sums for some models from a probe of the rows, and refuses a model that they would not serve."""
    probe = stream.probe()
    nested = nested_effect(models, probe, stream, limits)
    nested = None if nested is None or set(by) & set(nested.columns) else nested
    layout = layout_for(models, probe, limits, nested=nested, by=by, for_any_model=for_any_model)
    description = layout.description
    empty = no_cells(stream.schema, layout)
    require_within(analysis, models, description, description.schema_of(empty.keys.schema, empty.fields), limits)

    n_cells = expected_count(keys_in(probe, layout), stream)
    n_stand_ins = min(n_cells * rows_for_a_cell(description), stream.num_rows)
    if n_cells > stream.num_rows / 4:
        require_room(description, round(n_cells), round(n_stand_ins), limits)
    if nested is not None:
        return Summing(nested_sums_plan(models, stream, layout, limits), n_stand_ins, is_net_of_effects=True)
    return Summing(sums_plan(stream, layout, n_cells, limits), n_stand_ins, is_net_of_effects=False)


def table_for(analysis: str, models: Models, data: Data, limits: Limits) -> pa.Table | Plan[pa.Table]:
    """The table on which to run an analysis: the rows, or else the plan of their stand-ins."""
    fits = fits_in_memory(data, limits)
    if not isinstance(data, Stream) and (fits or len(data) < PART_ROWS or description_of(data.schema)):
        return data
    stream = data if isinstance(data, Stream) else stream_of(data)
    if fits and _needed(data) <= _READ_WHOLE_BYTES:
        return stream.whole()

    try:
        require_summable(analysis, checked := models(), data.schema, limits)
        summing = summing_of(analysis, checked, stream, limits)
    except GstarError as refusal:
        if refusal.code not in (NEEDS_ROWS, "limit_exceeded"):
            raise
        if isinstance(data, Stream) and not fits:
            raise _with_the_memory(refusal, data, limits) from None
        # A table that is in memory already may yet do, and each step has its own limit.
        return data.whole() if isinstance(data, Stream) else data
    if fits and (summing.is_net_of_effects or summing.n_stand_ins * _FEW_ROWS_FOR_A_STAND_IN > data.num_rows):
        return stream.whole()

    def stand_ins_of(cells: Cells) -> pa.Table:
        table = as_rows(cells, limits)
        sums = description_of(table.schema)
        assert sums is not None
        require_within(analysis, checked, sums, table.schema, limits)
        return table

    return summing.plan.then(stand_ins_of)
