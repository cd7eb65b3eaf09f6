"""Parquet and Arrow files. Both compress without bound, so sizes are checked before anything is unpacked."""

import struct

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.readers.columns import is_plain_text
from gstar_core.data.readers.contract import (
    LoadedTable,
    ReadOptions,
    named,
    printable,
    require_memory,
    require_shape,
    require_unpacked_size,
    unreadable,
)
from gstar_core.data.readers.isolation import read_isolated
from gstar_core.data.sums.cells import Cells
from gstar_core.data.sums.files import checked_cells, holds_sums
from gstar_core.limits import Limits

_ARROW_FILE = b"ARROW1"
_ARROW_STREAM = b"\xff\xff\xff\xff"
_VIEWS = (pa.string_view(), pa.binary_view())
_BYTES = (pa.binary(), pa.large_binary(), pa.binary_view())


def read_parquet(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    metadata, schema = file.metadata, file.schema_arrow
    # The metadata of single columns are not asked for: pyarrow aborts the process if they are damaged.
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    require_shape(limits, max(metadata.num_rows, sum(group.num_rows for group in groups)), len(schema))
    require_unpacked_size(limits, sum(group.total_byte_size for group in groups))
    if any(pa.types.is_nested(field.type) for field in schema):
        return read_isolated("columnar.read_parquet_unmeasured", data, options, limits)
    # One long text may stand once in the file for millions of rows, so text is measured before it is spelled out.
    texts = [index for index, field in enumerate(schema) if is_plain_text(field.type) or field.type in _BYTES]
    require_memory(
        limits,
        metadata.num_rows * sum(field.type.byte_width for field in schema if pa.types.is_fixed_size_binary(field.type)),
    )
    try:
        table = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts).read()
    except (OSError, pa.ArrowNotImplementedError) as error:
        if "implemented" not in str(error).lower():
            raise
        return read_isolated("columnar.read_parquet_unmeasured", data, options, limits)
    table, notes = _validated(table)
    columns = table.columns
    names = {schema.names[index] for index in texts}
    packed = [i for i, field in enumerate(table.schema) if field.name in names and pa.types.is_dictionary(field.type)]
    require_memory(limits, table.nbytes + sum(_spelled_out_size(columns[index]) for index in packed))
    for index in packed:
        columns[index] = columns[index].cast(columns[index].type.value_type)
    fields = [field.with_type(column.type) for field, column in zip(table.schema, columns, strict=True)]
    return LoadedTable(pa.Table.from_arrays(columns, schema=pa.schema(fields)), notes)


def is_a_file_of_sums(data: bytes) -> bool:
    """Whether a Parquet file has their columns."""
    from pyarrow import parquet

    return holds_sums(parquet.ParquetFile(pa.BufferReader(data)).schema_arrow)


def read_sums(data: bytes, limits: Limits) -> Cells:
    """The sums in a file from `gstar summarize`."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        schema = file.schema_arrow
        if not holds_sums(schema):
            raise unreadable("the file holds rows, and no sums from `gstar summarize`")
        width = sum(each.type.list_size if pa.types.is_fixed_size_list(each.type) else 1 for each in schema)
        require_shape(limits, file.metadata.num_rows, len(schema))
        require_memory(limits, 32 * file.metadata.num_rows * width)
        table = file.read(use_threads=False)
        table.validate(full=True)
    except (OSError, pa.ArrowException) as error:
        raise unreadable(f"the file is no Parquet file of sums, or is damaged ({printable(error)})") from None
    return checked_cells(table.unify_dictionaries())


def _validated(table: pa.Table) -> tuple[pa.Table, list[str]]:
    """Text that is not UTF-8 costs its column. Any other fault is damage, and refuses the file."""
    table.validate()
    sound, garbled = [], []
    for place, column in enumerate(table.columns):
        try:
            column.validate(full=True)
            sound.append(place)
        except pa.ArrowInvalid as error:
            if "UTF8" not in str(error):
                raise
            garbled.append(table.column_names[place])
    notes = [f"Columns whose text is not valid UTF-8 were left out: {named(garbled)}."] if garbled else []
    return table.select(sound), notes


def read_parquet_unmeasured(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    """For lists and delta-encoded text, whose size shows only on reading."""
    from pyarrow import parquet

    return LoadedTable(*_validated(parquet.ParquetFile(pa.BufferReader(data)).read(use_threads=False)))


def _spelled_out_size(column: pa.ChunkedArray) -> int:
    if column.type in _VIEWS:
        # A view is four 32-bit words, of which the first is the length.
        return sum(
            int(np.frombuffer(part.buffers()[1], np.uint32, 4 * len(part))[::4].sum())
            for part in column.chunks
            if len(part)
        )
    return sum(pc.sum(pc.binary_length(part.dictionary).take(part.indices)).as_py() or 0 for part in column.chunks)


def read_arrow(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    is_file = data.startswith(_ARROW_FILE)
    reader = (pa.ipc.open_file if is_file else pa.ipc.open_stream)(pa.py_buffer(data))
    # A file is a stream between its padded magic bytes and its footer.
    start = data.find(_ARROW_STREAM, 0, 72) if is_file else 0
    end = len(data) - 10 - int.from_bytes(data[-10:-6], "little") if is_file else len(data)
    n_rows = n_bytes = 0
    for message in pa.ipc.MessageReader.open_stream(pa.py_buffer(data)[start if start >= 0 else 8 : end]):
        if message.type != "schema":
            rows, size = _batch_size(message)
            n_rows, n_bytes = n_rows + rows, n_bytes + size
    require_shape(limits, n_rows, len(reader.schema))
    require_unpacked_size(limits, n_bytes)
    require_memory(limits, n_bytes)
    table, notes = _validated(reader.read_all())
    views = [column for column in table.columns if column.type in _VIEWS]
    require_memory(limits, n_bytes + sum(map(_spelled_out_size, views)))
    return LoadedTable(table, notes)


def _batch_size(message: pa.ipc.Message) -> tuple[int, int]:
    """A batch's rows and unpacked bytes. pyarrow shows neither, so they are read from Message.fbs's flatbuffer."""
    header = message.metadata.to_pybytes()

    def number(code: str, at: int) -> int:
        return int(struct.unpack_from("<" + code, header, at)[0])

    def field(table: int, slot: int) -> int | None:
        slots = table - number("i", table)
        offset = number("H", slots + 4 + 2 * slot) if 4 + 2 * slot < number("H", slots) else 0
        return table + offset if offset else None

    def child(table: int, slot: int) -> int:
        if (at := field(table, slot)) is None:
            raise unreadable("the Arrow file is damaged: a batch has no description")
        return at + number("I", at)

    batch = child(number("I", 0), 2)
    is_dictionary = message.type == "dictionary"
    if is_dictionary:
        batch = child(batch, 1)
    n_rows = 0 if is_dictionary or (at := field(batch, 0)) is None else number("q", at)
    body = message.body or b""
    if field(batch, 3) is None:
        return n_rows, len(body)
    buffers = child(batch, 2)
    spans = struct.iter_unpack("<qq", header[buffers + 4 : buffers + 4 + 16 * number("I", buffers)])
    return n_rows, sum(max(struct.unpack_from("<q", body, offset)[0], length) for offset, length in spans if length)
