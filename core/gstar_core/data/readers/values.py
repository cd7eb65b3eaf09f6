"""Columns of Python values, as JSON, workbooks and object columns hold them."""

import datetime
import math
from collections.abc import Collection, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.readers.cells import Habits, typed_table
from gstar_core.data.readers.columns import NO_TEXT
from gstar_core.data.readers.contract import LoadedTable, quoted
from gstar_core.data.readers.dates import parse_dates
from gstar_core.data.readers.numerals import without_point

HALF_A_CHARACTER = "it holds half of a Unicode surrogate pair, which is not text"
_EXACT = 2**53


def table_from_values(
    names: Sequence[str], columns: Sequence[Sequence[Any]], missing: Collection[str] | None = None
) -> LoadedTable:
    """A column of strings stays text unless it holds dates. One of mixed types is read as a CSV file's would be."""
    parts = [_typed(name, values, Habits(missing=missing)) for name, values in zip(names, columns, strict=True)]
    return side_by_side(parts)


def side_by_side(parts: Sequence[LoadedTable]) -> LoadedTable:
    columns = [column for part in parts for column in part.table.columns]
    names = [name for part in parts for name in part.table.column_names]
    return LoadedTable(pa.Table.from_arrays(columns, names), [note for part in parts for note in part.notes][:20])


def _typed(name: str, values: Sequence[Any], habits: Habits) -> LoadedTable:
    notes = []
    try:
        column = column_of(values)
    except UnicodeEncodeError:
        return LoadedTable(pa.table({}), [f"The column {quoted(name)} was left out: {HALF_A_CHARACTER}."])
    if pa.types.is_string(column.type) and not set(map(type, values)) <= {str, type(None)}:
        return typed_table([name], [column], habits)
    if pa.types.is_string(column.type):
        # jsonlite writes a numeric vector without any value as ["NA", "NA"].
        marks = pa.array(["", *(["NA"] if habits.missing is None else habits.missing)])
        present = pc.if_else(pc.is_in(column, marks), NO_TEXT, column).combine_chunks()
        dates, remark = (
            (present.cast(pa.float64()), None) if present.null_count == len(present) else parse_dates(present)
        )
        notes = [f"{remark}: {quoted(name)}."] if remark else []
        column = column if dates is None else dates
    return LoadedTable(pa.table({name: column}), notes)


def column_of(values: Sequence[Any]) -> pa.ChunkedArray:
    """Values of one type as that type; any others as text, with numbers written in full."""
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) <= 1 or kinds == {int, float}:
        try:
            return pa.chunked_array([pa.array(values)])
        except (pa.ArrowException, OverflowError, TypeError):
            pass  # Whole numbers too long for the type, or objects that Arrow does not know.
    texts = [without_point(value) if _is_fraction(value) else as_text(value) for value in values]
    return pa.chunked_array([texts], pa.string())


def _is_fraction(value: object) -> bool:
    return isinstance(value, float) and math.isfinite(value) and not value.is_integer()


def as_text(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < _EXACT else str(value)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
