"""Brings any reader's columns to unique names and the few types that the analyses know."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.labels import BLANK, MIXED, ORDERED, Labels, checked_labels, labelled_table
from gstar_core.data.readers.contract import LoadedTable, Remarks, named, quoted, require_shape, unreadable
from gstar_core.data.spellings import SUFFIX, own_names
from gstar_core.data.sums.description import ROWS, description_of
from gstar_core.data.sums.files import holds_sums
from gstar_core.limits import Limits

NO_TEXT = pa.scalar(None, pa.string())
_CODE = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?$")
_YEAR_1, _YEAR_10000 = -62_135_596_800.0, 253_402_300_800.0
"""In seconds since 1970."""
PADDING = " \t\r\n\0\u00a0\u2009\u200b\u202f\u3000\ufeff"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\0"))


def describe_columns(table: pa.Table) -> list[dict[str, Any]]:
    """Each column's `name`, `n_missing` and `type`: integer, number, boolean, text, date or timestamp."""
    sums = description_of(table.schema)
    names = [name for name in own_names(table.schema) if sums is None or name not in sums.unsummed]
    return [
        {"name": name, "type": _type_name(table[name].type), "n_missing": _n_missing(table, name)} for name in names
    ]


def count_rows(table: pa.Table) -> int:
    """The rows of a table, or those that it stands in for."""
    return int(len(table) if description_of(table.schema) is None else pc.sum(table[ROWS]).as_py() or 0)


def _n_missing(table: pa.Table, name: str) -> int:
    is_plain = description_of(table.schema) is None
    return int(table[name].null_count if is_plain else count_rows(table.filter(table[name].is_null())))


def _type_name(kind: pa.DataType) -> str:
    tests = {
        "integer": pa.types.is_integer,
        "number": pa.types.is_floating,
        "boolean": pa.types.is_boolean,
        "date": pa.types.is_date,
        "timestamp": pa.types.is_timestamp,
    }
    return next((name for name, test in tests.items() if test(kind)), "text")


def is_plain_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def any_true(flags: pa.Array | pa.ChunkedArray) -> bool:
    return bool(pc.any(flags).as_py())


def all_true(flags: pa.Array | pa.ChunkedArray) -> bool:
    """Missing flags do not count."""
    return bool(pc.all(flags, min_count=0).as_py())


@dataclass(frozen=True)
class _Column:
    name: str
    values: pa.ChunkedArray
    labels: Labels
    spellings: pa.ChunkedArray | None


def standardized(loaded: LoadedTable, limits: Limits, field: str = "file") -> LoadedTable:
    if holds_sums(loaded.table.schema):
        raise unreadable("these are cells of sums, and no rows; give the file as `gstar summarize` wrote it", field)
    table, spellings = _apart_from_spellings(loaded.table)
    require_shape(limits, table.num_rows, table.num_columns, field)
    remarks = Remarks()
    kept = []
    for position, (given, original) in enumerate(zip(table.schema, table.columns, strict=True)):
        name = clean_name(given.name)
        if not name and original.null_count == len(original):
            continue
        if not name:
            name = default_name(position)
            remarks.add("Columns without a name were given one", name)
        if (column := _standard_column(original, name, remarks)) is None:
            remarks.add("Columns that hold lists, records or raw bytes were left out", name)
        else:
            spelled = _standard_column(spellings[position], name, remarks) if position in spellings else None
            kept.append(_Column(name, column, _usable_labels(given, original, column, name, remarks), spelled))
    names = [column.name for column in kept]
    if not kept or not table.num_rows:
        found = f"the columns {named(names)} but no rows" if kept else "no column of numbers, text or dates"
        raise unreadable(f"the data have {found}", field)
    notes = [*loaded.notes, *remarks.notes()]
    places = _by_unique_name(names, [column.values for column in kept], notes)
    return LoadedTable(_assembled({name: kept[place] for name, place in places.items()}), notes)


def _apart_from_spellings(table: pa.Table) -> tuple[pa.Table, dict[int, pa.ChunkedArray]]:
    """Names may still repeat, so spellings are known by standing just after their column."""
    names = table.column_names
    own: list[int] = []
    spellings = {}
    for place, column in enumerate(table.columns):
        fits = place and names[place] == names[place - 1] + SUFFIX and pa.types.is_dictionary(column.type)
        if fits and column.is_null() == table.column(place - 1).is_null():
            spellings[len(own) - 1] = column
        else:
            own.append(place)
    return table.select(own), spellings


def _assembled(columns: dict[str, _Column]) -> pa.Table:
    parts = []
    for name, column in columns.items():
        parts.append((name, column.values, column.labels))
        if column.spellings is not None:
            parts.append((name + SUFFIX, column.spellings, Labels()))
    return labelled_table(*zip(*parts, strict=True))


def _usable_labels(
    given: pa.Field, original: pa.ChunkedArray, column: pa.ChunkedArray, name: str, remarks: Remarks
) -> Labels:
    """Value labels belong to numbers and text, and a number's codes must be numbers."""
    labels, kind = checked_labels(given), _type_name(column.type)
    codes = [code for code in labels.values if kind == "text" or (kind in ("integer", "number") and _CODE.match(code))]
    if codes:
        remarks.add(f"Columns with value labels are used by their {'codes' if kind == 'text' else 'numbers'}", name)
    traits = _traits(given, original, column) | dict(labels.traits)
    return Labels(labels.variable, {code: labels.values[code] for code in codes}, traits)


def _traits(given: pa.Field, original: pa.ChunkedArray, column: pa.ChunkedArray) -> dict[str, str]:
    """What a column's standard form no longer shows."""
    is_a_factor = pa.types.is_dictionary(given.type)
    traits = {ORDERED: ""} if is_a_factor and given.type.ordered else {}
    holds_text = is_plain_text(given.type.value_type if is_a_factor else given.type)
    if holds_text and column.null_count > original.null_count:
        blanks = pc.unique(original.cast(pa.large_string()).filter(column.is_null())).to_pylist()
        is_first = not is_a_factor or blanks == original.chunk(0).dictionary[:1].to_pylist()
        traits[BLANK] = blanks[0] if len(blanks) == 1 and blanks[0] is not None and is_first else MIXED
    return traits


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.translate(_INVISIBLE).split()))


def default_name(position: int) -> str:
    return f"v{position + 1}" if position else "row_names"


def _by_unique_name(names: Sequence[str], columns: Sequence[pa.ChunkedArray], notes: list[str]) -> dict[str, int]:
    """Each column's place. None keeps a name that two different ones share, so a model cannot get the wrong one."""
    first = dict(zip(names[::-1], columns[::-1], strict=True))
    shared = [name for name, count in Counter(names).items() if count > 1]
    differing = {
        name
        for name, column in zip(names, columns, strict=True)
        if not (column is first[name] or column == first[name])
    }
    places: dict[str, int] = {}
    renamed: dict[str, list[str]] = {name: [] for name in shared if name in differing}
    for place, name in enumerate(names):
        unique = name
        if name in differing:
            unique = f"{name}_{len(renamed[name]) + 1}"
            while unique in first or unique in places:
                unique += "_"
            renamed[name].append(unique)
        places.setdefault(unique, place)
    notes += [f"Columns that share the name {quoted(name)} are now {named(new)}." for name, new in renamed.items()][:20]
    if copies := [name for name in shared if name not in differing]:
        notes.append(f"Columns that appear more than once with the same values were kept once: {named(copies)}.")
    return places


def _standard_column(column: pa.ChunkedArray, name: str, remarks: Remarks) -> pa.ChunkedArray | None:
    kind, types = column.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return pa.chunked_array([[value and str(value) for value in column.to_pylist()]], pa.string())
        storage = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
        return _standard_column(storage, name, remarks)
    if types.is_signed_integer(kind) or types.is_boolean(kind):
        return column
    if types.is_floating(kind):
        column = column.cast(pa.float32()) if types.is_float16(kind) else column
        undefined = pc.is_nan(column)
        return pc.if_else(undefined, pa.scalar(None, column.type), column) if any_true(undefined) else column
    if types.is_null(kind):
        return column.cast(pa.float64())
    if types.is_unsigned_integer(kind) or (types.is_decimal(kind) and kind.scale == 0):
        try:
            return column.cast(pa.int64())
        except pa.ArrowInvalid:
            remarks.add("Whole numbers too long for 64 bits were kept as text", name)
            return column.cast(pa.string())
    if types.is_decimal(kind):
        # By way of text, which rounds correctly.
        return column.cast(pa.string()).cast(pa.float64())
    if types.is_dictionary(kind):
        return _standard_factor(column, name, remarks)
    if types.is_temporal(kind) and not types.is_interval(kind):
        return _standard_time(column, name, remarks)
    return None if kind.num_fields else _standard_text(column)


def _standard_text(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    try:
        text = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    blank = pc.or_(pc.equal(text, ""), pc.utf8_is_space(text))
    return pc.if_else(blank, NO_TEXT, text) if any_true(blank) else text


def _standard_factor(column: pa.ChunkedArray, name: str, remarks: Remarks) -> pa.ChunkedArray | None:
    """One dictionary of distinct texts, in the declared order."""
    labels = []
    for chunk in column.chunks:
        values = _standard_column(pa.chunked_array([chunk.dictionary]), name, remarks)
        if values is None or (text := _standard_text(values)) is None:
            return None
        labels.append(text.combine_chunks())
    levels = pc.unique(pa.chunked_array(labels, pa.string())).drop_null()
    codes = [pc.index_in(own, levels).take(chunk.indices) for own, chunk in zip(labels, column.chunks, strict=True)]
    return pa.chunked_array(
        [pa.DictionaryArray.from_arrays(pa.chunked_array(codes, pa.int32()).combine_chunks(), levels)]
    )


def _standard_time(column: pa.ChunkedArray, name: str, remarks: Remarks) -> pa.ChunkedArray:
    kind = column.type
    if pa.types.is_date(kind):
        return _within_calendar(column, name, remarks).cast(pa.date32(), safe=False)
    if pa.types.is_timestamp(kind):
        if kind.tz is not None:
            remarks.add("Times with a zone were converted to UTC", name)
        return _within_calendar(column.cast(pa.timestamp(kind.unit)), name, remarks)
    remarks.add("Durations and times of day were read as seconds", name)
    return _seconds(column)


def _seconds(column: pa.ChunkedArray) -> pa.ChunkedArray:
    kind = column.type
    ticks = column.cast(pa.int32() if kind.bit_width == 32 else pa.int64()).cast(pa.float64(), safe=False)
    if pa.types.is_date32(kind):
        return pc.multiply(ticks, 86_400.0)
    return pc.divide(ticks, {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}["ms" if pa.types.is_date(kind) else kind.unit])


def _within_calendar(column: pa.ChunkedArray, name: str, remarks: Remarks) -> pa.ChunkedArray:
    seconds = _seconds(column)
    outside = pc.or_(pc.less(seconds, _YEAR_1), pc.greater_equal(seconds, _YEAR_10000))
    if not any_true(outside):
        return column
    remarks.add("Dates outside the years 1 to 9999 were read as missing", name)
    return pc.if_else(outside, pa.scalar(None, column.type), column)
