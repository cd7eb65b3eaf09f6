"""JSON data, by columns or by rows."""

import json
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gstar_core.data.readers.columns import standardized
from gstar_core.data.readers.contract import (
    DEFAULT_LIMITS,
    LoadedTable,
    named,
    quoted,
    require_memory,
    require_shape,
    unreadable,
)
from gstar_core.data.readers.values import HALF_A_CHARACTER, table_from_values
from gstar_core.limits import Limits

_LAYOUTS = "JSON data must be {column: [values]} or [{column: value}]"
_OBJECT_BYTES_PER_JSON_BYTE = 8


def table_from_json(data: object, limits: Limits = DEFAULT_LIMITS) -> LoadedTable:
    """Takes parsed JSON: `{column: [values]}` or `[{column: value}]`."""
    return standardized(_load(data, limits, "data"), limits, "data")


def read_json(text: bytes, limits: Limits, missing: Collection[str] | None = None) -> LoadedTable:
    """A JSON file in either layout, or one row on each line."""
    require_memory(limits, _OBJECT_BYTES_PER_JSON_BYTE * len(text))
    try:
        try:
            data = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            rows = b",\n".join(line for line in text.splitlines() if line.strip())
            data = json.loads(b"[%s]" % rows, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise unreadable(f"the file begins like JSON but is not: {error}") from None
    return _load(data, limits, "file", missing)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        seen: set[str] = set()
        repeated = next(name for name, _ in pairs if name in seen or seen.add(name))  # type: ignore[func-returns-value]
        raise unreadable(f"the key {quoted(repeated)} appears twice in one JSON object")
    return fields


def _load(data: object, limits: Limits, field: str, missing: Collection[str] | None = None) -> LoadedTable:
    if isinstance(data, list):
        columns = _from_rows(data, limits, field)
    elif isinstance(data, dict):
        columns = _from_columns(data, limits, field)
    else:
        raise unreadable(_LAYOUTS, field)
    flat = {name: values for name, column in columns.items() if (values := _unboxed(column)) is not None}
    nested = [name for name in columns if name not in flat]
    if nested and not flat:
        raise unreadable(f"{_LAYOUTS}, but {quoted(nested[0])} holds lists or objects", field)
    try:
        loaded = table_from_values([str(name) for name in flat], list(flat.values()), missing)
    except UnicodeEncodeError:
        raise unreadable(f"a column's name cannot be read: {HALF_A_CHARACTER}", field) from None
    if flat and not loaded.table.num_columns:
        raise unreadable(f"the column {quoted(next(iter(flat)))} cannot be read: {HALF_A_CHARACTER}", field)
    notes = [f"Columns that hold lists or objects were left out: {named(nested)}."] if nested else []
    return LoadedTable(loaded.table, loaded.notes + notes + _rounding_note(loaded.table))


def _from_rows(rows: list[Any], limits: Limits, field: str) -> dict[str, list[Any]]:
    require_shape(limits, len(rows), 0, field)
    names: dict[str, Any] = {}
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise unreadable(f"{_LAYOUTS}, but row {number} is {quoted(row)}", field)
        names |= row
    require_shape(limits, len(rows), len(names), field)
    # jsonlite leaves missing values out of a row.
    return {name: [row.get(name) for row in rows] for name in names}


def _from_columns(data: dict[str, Any], limits: Limits, field: str) -> dict[str, list[Any]]:
    if data and all(isinstance(column, dict) for column in data.values()):
        # pandas writes {column: {row: value}}.
        keys = list(dict.fromkeys(key for column in data.values() for key in column))
        require_shape(limits, len(keys), len(data), field)
        return {name: [column.get(key) for key in keys] for name, column in data.items()}
    columns = {name: column if isinstance(column, list) else [column] for name, column in data.items()}
    lengths = {name: len(column) for name, column in columns.items()}
    longest = max(lengths, key=lengths.__getitem__, default="")
    for name, length in lengths.items():
        if length != lengths[longest]:
            found = f"{quoted(name)} has {length:,} values and {quoted(longest)} has {lengths[longest]:,}"
            raise unreadable(f"{_LAYOUTS}, with columns of one length; {found}", field)
    require_shape(limits, lengths.get(longest, 0), len(columns), field)
    return columns


def _unboxed(column: list[Any]) -> Sequence[Any] | None:
    """jsonlite wraps a scalar in a list, and writes NULL as {}. None if most cells hold more than one value."""
    if not {list, dict} & set(map(type, column)):
        return column
    values = [value[0] if isinstance(value, list) and len(value) == 1 else value for value in column]
    values = [None if value in ([], {}) else value for value in values]
    if 2 * sum(isinstance(value, list | dict) for value in values) > len(values) - values.count(None):
        return None
    # As text, the odd one is a stray cell that only a model with this column need mind.
    return [json.dumps(value, default=str) if isinstance(value, list | dict) else value for value in values]


def _rounding_note(table: pa.Table) -> list[str]:
    """jsonlite's default shows as many numbers with a fourth decimal and none with a fifth."""
    rounded = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_floating(column.type):
            values = column.drop_null().to_numpy()
            values = values[(np.abs(values) > 1e-4) & (np.abs(values) < 1e9)]
            if (np.round(values, 4) != values).any():
                return []
            if np.count_nonzero(np.round(values, 3) != values) > max(len(values) // 2, 4):
                rounded.append(name)
    advice = "R's jsonlite rounds so unless it is given digits = NA"
    return [f"No number has more than four decimals ({named(rounded)}); {advice}."] if rounded else []
