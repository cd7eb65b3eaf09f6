"""Stata's .dta files, releases 102 to 121. Rows have one width, so NumPy views them in place."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO, Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gstar_core.arrays import chunks
from gstar_core.data.labels import Labels, file_labels, labelled_table
from gstar_core.data.readers.contract import (
    LoadedTable,
    ReadOptions,
    Remarks,
    require_memory,
    require_shape,
    unreadable,
)
from gstar_core.data.readers.encodings import guess_text
from gstar_core.data.readers.stata_characteristics import (
    Characteristics,
    characteristic,
    missing_values_among,
    traits_of,
)
from gstar_core.data.readers.stata_labels import label_sets, label_texts
from gstar_core.limits import Limits

SIGNATURE = rb"<stata_dta>|[\x66-\x69\x6c\x6e-\x73][\x00-\x02]\x01[\x00-\x08]"

_LONG_TEXT, _ALIAS = "V8", "V0"
_LETTER_TYPES = {ord("b"): "i1", ord("i"): "i2", ord("l"): "i4", ord("f"): "f4", ord("d"): "f8"}
_BYTE_TYPES = {251: "i1", 252: "i2", 253: "i4", 254: "f4", 255: "f8"}
_WORD_TYPES = {65530: "i1", 65529: "i2", 65528: "i4", 65527: "f4", 65526: "f8", 32768: _LONG_TEXT, 65525: _ALIAS}
_DAYS_FROM_1960_TO_1970 = 3653
_BYTES_PER_LABEL = 200
_LONGEST_HEADER = 2**26


@dataclass(frozen=True, kw_only=True)
class _Header:
    release: int
    order: Literal["little", "big"]
    n_rows: int
    types: list[str]
    names: list[bytes]
    formats: list[bytes]
    value_labels: list[bytes]
    """The name of each variable's set of labels."""
    variable_labels: list[bytes]
    characteristics: Characteristics
    data_start: int


class _Cursor:
    def __init__(self, data: bytes, at: int = 0) -> None:
        self.data = data
        self.at = at
        self.order: Literal["little", "big"] = "little"

    def take(self, size: int) -> bytes:
        self.at += size
        if self.at > len(self.data):
            raise unreadable("the Stata file is cut short")
        return self.data[self.at - size : self.at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), self.order)

    def texts(self, count: int, size: int) -> list[bytes]:
        return [self.take(size).partition(b"\0")[0] for _ in range(count)]

    def expect(self, tags: bytes) -> None:
        if self.take(len(tags)) != tags:
            raise unreadable(f"the Stata file is damaged: {tags.decode()} is not where it belongs")


def read_stata(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    header = _tagged_header(data, limits) if data.startswith(b"<") else _old_header(data, limits)
    prefix = "<" if header.order == "little" else ">"
    layout = np.dtype([(str(index), prefix + kind) for index, kind in enumerate(header.types)])
    data_end = header.data_start + header.n_rows * layout.itemsize
    if data_end > len(data):
        whole = (len(data) - header.data_start) // layout.itemsize
        raise unreadable(f"the Stata file is cut short: it holds {whole:,} of its {header.n_rows:,} rows")
    if not layout.itemsize:
        raise unreadable("the Stata file has no variables")
    rows = np.frombuffer(data, layout, header.n_rows, header.data_start)
    long_texts, labels_start = _long_texts(data, data_end, header) if header.release >= 117 else ({}, data_end)
    notes: list[str] = []
    texts = {
        index: _padded_texts(rows[str(index)])
        if kind[0] == "S"
        else _referenced_texts(rows[str(index)], long_texts, limits, notes)
        for index, kind in enumerate(header.types)
        if kind[0] == "S" or kind == _LONG_TEXT
    }
    first, *others = _decoded([pa.array(header.names, pa.large_binary()), *texts.values()], options.encoding, notes)
    names, decoded = first.to_pylist(), dict(zip(texts, others, strict=True))
    remarks = Remarks()
    columns = {}
    missing_values = [""] * len(names)
    for index, (name, kind) in enumerate(zip(names, header.types, strict=True)):
        if kind == _ALIAS:
            remarks.add("Aliases of variables in other frames were left out", name)
        elif index in texts:
            columns[index] = decoded[index]
        else:
            numbers, missing_values[index] = _numbers(rows[str(index)], header.release)
            columns[index] = _dated(numbers, header.formats[index], name, remarks)
    labels = _labels(data[labels_start:], header, options.encoding, limits, notes)
    for index in columns:
        traits = traits_of(header.names[index], header.formats[index], missing_values[index], header.characteristics)
        labels[index] = replace(labels[index], traits=traits.stored())
    table = labelled_table([names[i] for i in columns], list(columns.values()), [labels[i] for i in columns])
    return LoadedTable(table, notes + remarks.notes())


def smaller_files(file: IO[bytes], size: int, limits: Limits) -> Iterator[bytes]:
    """A Stata file as several, each with about `size` bytes of its rows and with all of its labels and long texts."""
    head = file.read(_LONGEST_HEADER)
    is_tagged = head.startswith(b"<")
    any_size = replace(limits, max_rows=2**63, max_memory_bytes=2**80)
    header = (_tagged_header if is_tagged else _old_header)(head, any_size)
    width = sum(np.dtype(kind).itemsize for kind in header.types)
    data_end = header.data_start + header.n_rows * width
    if not width or file.seek(0, os.SEEK_END) < data_end:
        raise unreadable(f"the Stata file is cut short: it does not hold its {header.n_rows:,} rows")
    require_memory(limits, 4 * (file.tell() - data_end))
    file.seek(data_end)
    tail = file.read()

    # Each has the same header, but for the number of rows.
    place = head.index(b"</K><N>") + 7 if is_tagged else 6
    n_bytes = 8 if header.release > 117 else 2 if header.release == 102 else 4
    file.seek(header.data_start)
    for rows in chunks(header.n_rows, width, size):
        count = rows.stop - rows.start
        before = head[:place] + count.to_bytes(n_bytes, header.order) + head[place + n_bytes : header.data_start]
        yield before + file.read(count * width) + tail


def _labels(tail: bytes, header: _Header, encoding: str | None, limits: Limits, notes: list[str]) -> list[Labels]:
    sets = label_sets(tail, header.release, header.order, set(header.value_labels) - {b""}, notes)
    # A set is stored once, but spelled out for each variable that shares it.
    sizes = {name: sum(len(label) + _BYTES_PER_LABEL for label in labels.values()) for name, labels in sets.items()}
    require_memory(limits, sum(sizes.get(name, 0) for name in header.value_labels))
    written = dict.fromkeys([*header.variable_labels, *(label for each in sets.values() for label in each.values())])
    texts = label_texts(written, header.release, encoding, notes)
    return [
        file_labels(texts[variable], {code: texts[label] for code, label in sets.get(name, {}).items()})
        for variable, name in zip(header.variable_labels, header.value_labels, strict=True)
    ]


def _tagged_header(data: bytes, limits: Limits) -> _Header:
    cursor = _Cursor(data)
    cursor.expect(b"<stata_dta><header><release>")
    digits = cursor.take(3)
    if not digits.isdigit() or not 117 <= (release := int(digits)) <= 121:
        raise unreadable("the Stata file is of an unknown release; save it with Stata's saveold")
    cursor.expect(b"</release><byteorder>")
    cursor.order = "big" if cursor.take(3) == b"MSF" else "little"
    cursor.expect(b"</byteorder><K>")
    count_size = 4 if release in (119, 121) else 2
    width = cursor.number(count_size)
    cursor.expect(b"</K><N>")
    n_rows = cursor.number(4 if release == 117 else 8)
    require_shape(limits, n_rows, width)
    cursor.expect(b"</N><label>")
    cursor.take(cursor.number(1 if release == 117 else 2))
    cursor.expect(b"</label><timestamp>")
    cursor.take(cursor.number(1))
    cursor.expect(b"</timestamp></header><map>")
    cursor.take(14 * 8)
    cursor.expect(b"</map><variable_types>")
    codes = [cursor.number(2) for _ in range(width)]
    name_size, format_size, label_size = (33, 49, 81) if release == 117 else (129, 57, 321)
    cursor.expect(b"</variable_types><varnames>")
    names = cursor.texts(width, name_size)
    cursor.expect(b"</varnames><sortlist>")
    cursor.take(count_size * (width + 1))
    cursor.expect(b"</sortlist><formats>")
    formats = cursor.texts(width, format_size)
    cursor.expect(b"</formats><value_label_names>")
    value_labels = cursor.texts(width, name_size)
    cursor.expect(b"</value_label_names><variable_labels>")
    variable_labels = cursor.texts(width, label_size)
    cursor.expect(b"</variable_labels><characteristics>")
    characteristics: dict[tuple[bytes, bytes], bytes] = {}
    while data.startswith(b"<ch>", cursor.at):
        cursor.expect(b"<ch>")
        characteristics |= characteristic(cursor.take(cursor.number(4)), name_size)
        cursor.expect(b"</ch>")
    cursor.expect(b"</characteristics><data>")
    types = [_WORD_TYPES.get(code) or _text_type(code) for code in codes]
    return _Header(
        release=release,
        order=cursor.order,
        n_rows=n_rows,
        types=types,
        names=names,
        formats=formats,
        value_labels=value_labels,
        variable_labels=variable_labels,
        characteristics=characteristics,
        data_start=cursor.at,
    )


def _old_header(data: bytes, limits: Limits) -> _Header:
    release = data[0]
    cursor = _Cursor(data, 4)
    cursor.order = "big" if data[1] == 1 else "little"
    width, n_rows = cursor.number(2), cursor.number(2 if release == 102 else 4)
    require_shape(limits, n_rows, width)
    cursor.take((81 if release >= 108 else 32) + (18 if release >= 105 else 0))
    if release >= 111:
        types = [_BYTE_TYPES.get(code) or _text_type(code) for code in cursor.take(width)]
    else:
        types = [_LETTER_TYPES.get(code) or _text_type(code - 127) for code in cursor.take(width)]
    name_size = 33 if release >= 110 else 9
    names = cursor.texts(width, name_size)
    cursor.take(2 * (width + 1))
    formats = cursor.texts(width, 49 if release >= 114 else 12 if release >= 105 else 7)
    value_labels = cursor.texts(width, name_size)
    variable_labels = cursor.texts(width, 81 if release >= 108 else 32)
    characteristics: dict[tuple[bytes, bytes], bytes] = {}
    while release >= 105:
        kind, size = cursor.number(1), cursor.number(4 if release >= 110 else 2)
        if not kind:
            break
        characteristics |= characteristic(cursor.take(size), name_size)
    return _Header(
        release=release,
        order=cursor.order,
        n_rows=n_rows,
        types=types,
        names=names,
        formats=formats,
        value_labels=value_labels,
        variable_labels=variable_labels,
        characteristics=characteristics,
        data_start=cursor.at,
    )


def _text_type(width: int) -> str:
    if not 1 <= width <= 2045:
        raise unreadable("the Stata file is damaged: a variable has an unknown type")
    return f"S{width}"


def _numbers(stored: NDArray[Any], release: int) -> tuple[pa.Array, str]:
    """A column, and which missing values it had. Stata keeps `.` and `.a` to `.z` as the largest of each type."""
    values = stored.astype(stored.dtype.newbyteorder("="))
    if values.dtype.kind == "i":
        missing = values > np.iinfo(values.dtype).max - (27 if release >= 113 else 1)
    else:
        with np.errstate(invalid="ignore"):
            missing = ~(np.abs(values) < 2.0 ** (127 if values.itemsize == 4 else 1023))
            if release <= 105 and values.itemsize == 8:
                missing |= values == 2.0**333
    return pa.array(values, mask=missing if missing.any() else None), missing_values_among(values[missing], release)


def _dated(numbers: pa.Array, display: bytes, name: str, remarks: Remarks) -> pa.Array:
    """Days and clock times become dates. Weeks, months, quarters and years stay Stata's period numbers."""
    if not (found := re.match(rb"%-?(t?d|t[cwmqh])", display, re.IGNORECASE)) or not numbers.is_valid().true_count:
        return numbers
    unit = found[1][-1:].lower()
    if unit not in b"dc":
        remarks.add(
            "Weekly, monthly, quarterly and half-yearly dates are Stata's numbers, 0 at the start of 1960", name
        )
        return numbers
    per_day = 1 if unit == b"d" else 86_400_000
    ticks = pc.subtract(numbers.cast(pa.float64()), float(_DAYS_FROM_1960_TO_1970 * per_day))
    span = pc.min_max(ticks)
    if span["min"].as_py() < -700_000 * per_day or span["max"].as_py() > 2_900_000 * per_day:
        return numbers
    if unit == b"c":
        return pc.round(ticks).cast(pa.int64()).cast(pa.timestamp("ms"))
    return ticks.cast(pa.int32()).cast(pa.date32()) if pc.floor(ticks) == ticks else numbers


def _long_texts(data: bytes, data_end: int, header: _Header) -> tuple[dict[bytes, bytes], int]:
    """The strL values, by the eight bytes with which a row refers to one, and the place where they end."""
    cursor = _Cursor(data, data_end)
    cursor.order = header.order
    cursor.expect(b"</data><strls>")
    split = {117: 4, 118: 2, 119: 3, 120: 2, 121: 3}[header.release]
    texts = {bytes(8): b""}
    while cursor.take(3) == b"GSO":
        variable, row = cursor.number(4), cursor.number(4 if header.release == 117 else 8)
        is_binary = cursor.number(1) == 129
        text = cursor.take(cursor.number(4))
        key = variable.to_bytes(split, header.order) + row.to_bytes(8 - split, header.order)
        texts[key] = text.hex().encode() if is_binary and b"\0" in text else text.partition(b"\0")[0]
    return texts, cursor.at


def _padded_texts(stored: NDArray[Any]) -> pa.Array:
    """Each cell's bytes before its first zero; what follows that may be garbage."""
    cells = np.ascontiguousarray(stored).view(np.uint8).reshape(len(stored), stored.itemsize)
    used = np.logical_and.accumulate(cells != 0, axis=1)
    offsets = np.append(0, np.cumsum(np.count_nonzero(used, axis=1)))
    return pa.Array.from_buffers(
        pa.large_binary(), len(stored), [None, pa.py_buffer(offsets), pa.py_buffer(cells[used])]
    )


def _referenced_texts(
    stored: NDArray[Any], long_texts: dict[bytes, bytes], limits: Limits, notes: list[str]
) -> pa.Array:
    keys, places = np.unique(np.ascontiguousarray(stored).view(np.uint64), return_inverse=True)
    texts = pa.array([long_texts.get(key.tobytes()) for key in keys], pa.large_binary())
    if texts.null_count:
        notes.append("Long strings that the damaged file has lost were read as missing.")
        texts = texts.fill_null(b"")
    require_memory(limits, int(pc.binary_length(texts).to_numpy()[places].sum()))
    return texts.take(places)


def _decoded(columns: list[pa.Array], encoding: str | None, notes: list[str]) -> list[pa.Array]:
    """Older releases do not say their encoding, and newer ones often carry older text, so all of it is judged."""
    if encoding is None:
        with suppress(pa.ArrowInvalid):
            return [column.cast(pa.large_string()) for column in columns]
    distinct = pc.unique(pa.chunked_array(columns))
    joined = b"\0".join(distinct.to_pylist())
    if encoding is None:
        text, note = guess_text(joined)
        notes.append(note)
    else:
        text = joined.decode(encoding, "replace")
    if len(texts := text.split("\0")) != len(distinct) or (encoding is not None and "\ufffd" in text):
        detail = f"the Stata file's text is not valid {encoding}; name its own encoding, or leave 'encoding' out"
        raise unreadable(detail, "encoding")
    decoded = pa.array(texts, pa.large_string())
    return [decoded.take(pc.index_in(column, distinct)) for column in columns]
