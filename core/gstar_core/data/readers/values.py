"""Columns of Python values, as JSON, workbooks and object columns hold them."""

import datetime
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.readers.cells import Habits, typed_table
from gstar_core.data.readers.columns import NO_TEXT
from gstar_core.data.readers.contract import LoadedTable, quoted
from gstar_core.data.readers.dates import parse_dates
from gstar_core.data.readers.numerals import MISSING_NUMBER

_EXACT = 2**53


def table_from_values(names: Sequence[str], columns: Sequence[Sequence[Any]]) -> LoadedTable:
    """A column of strings stays text unless it holds dates. One of mixed types is read as a CSV file's would be."""
    arrays = []
    notes: list[str] = []
    for name, values in zip(names, columns, strict=True):
        column = column_of(values)
        if pa.types.is_string(column.type) and not set(map(type, values)) <= {str, type(None)}:
            typed = typed_table([name], [column], Habits())
            column, notes = typed.table.column(0), notes + typed.notes
        elif pa.types.is_string(column.type):
            # jsonlite writes a numeric vector without any value as ["NA", "NA"].
            present = pc.if_else(pc.is_in(column, pa.array(["", "NA"])), NO_TEXT, column).combine_chunks()
            dates, remark = (
                (present.cast(pa.float64()), None) if present.null_count == len(present) else parse_dates(present)
            )
            notes += [f"{remark}: {quoted(name)}."] if remark else []
            column = column if dates is None else dates
        arrays.append(column)
    return LoadedTable(pa.Table.from_arrays(arrays, list(names)), notes[:20])


def column_of(values: Sequence[Any]) -> pa.ChunkedArray:
    """Values of one type as that type; any others as text, with numbers written in full."""
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) <= 1 or kinds == {int, float}:
        try:
            return pa.chunked_array([pa.array(values)])
        except (pa.ArrowException, OverflowError):
            pass  # Whole numbers too long for the type.
    texts = {value.strip() for value in values if isinstance(value, str)} - MISSING_NUMBER
    if not any(character.isalpha() for text in texts for character in text):
        values = [_without_mark(value) if isinstance(value, float) else value for value in values]
    return pa.chunked_array([[as_text(value) for value in values]], pa.string())


def _without_mark(value: float) -> str | None:
    """2.5 as 25e-1, which reads the same whatever decimal mark the texts beside it have."""
    if value.is_integer() or not math.isfinite(value):
        return as_text(value)
    sign, digits, exponent = Decimal(str(value)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def as_text(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < _EXACT else str(value)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
