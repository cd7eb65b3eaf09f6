"""Parquet and Arrow files. Both compress without bound, so sizes are checked before anything is unpacked."""

import struct

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.readers.columns import is_plain_text
from gstar_core.data.readers.contract import (
    LoadedTable,
    ReadOptions,
    require_memory,
    require_shape,
    require_unpacked_size,
    unreadable,
)
from gstar_core.limits import Limits

ARROW_FILE = b"ARROW1"
ARROW_STREAM = b"\xff\xff\xff\xff"


def read_parquet(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    metadata, schema = file.metadata, file.schema_arrow
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    require_shape(limits, max(metadata.num_rows, sum(group.num_rows for group in groups)), len(schema))
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    require_unpacked_size(limits, sum(chunk.total_uncompressed_size for chunk in chunks))
    require_memory(limits, sum(8 * chunk.num_values for chunk in chunks))
    # One long text may stand once in the file for millions of rows, so text is measured before it is spelled out.
    leaves = [index for index in range(metadata.num_columns) if file.schema.column(index).physical_type == "BYTE_ARRAY"]
    table = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=leaves).read()
    table.validate(full=True)
    packed = [
        index
        for index, field in enumerate(table.schema)
        if pa.types.is_dictionary(field.type) and not pa.types.is_dictionary(schema.field(index).type)
    ]
    require_memory(limits, table.nbytes + sum(_spelled_out_size(table.column(index)) for index in packed))
    columns = table.columns
    for index in packed:
        columns[index] = columns[index].cast(columns[index].type.value_type)
    return LoadedTable(pa.Table.from_arrays(columns, table.column_names))


def _spelled_out_size(column: pa.ChunkedArray) -> int:
    if not (is_plain_text(kind := column.type.value_type) or pa.types.is_binary(kind)):
        return 0
    return sum(pc.sum(pc.binary_length(part.dictionary).take(part.indices)).as_py() or 0 for part in column.chunks)


def read_arrow(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    is_file = data.startswith(ARROW_FILE)
    reader = (pa.ipc.open_file if is_file else pa.ipc.open_stream)(pa.py_buffer(data))
    # A file is a stream between its padded magic bytes and its footer.
    start = data.find(ARROW_STREAM, 0, 72) if is_file else 0
    end = len(data) - 10 - int.from_bytes(data[-10:-6], "little") if is_file else len(data)
    n_rows = n_bytes = 0
    for message in pa.ipc.MessageReader.open_stream(pa.py_buffer(data)[start if start >= 0 else 8 : end]):
        if message.type != "schema":
            rows, size = _batch_size(message)
            n_rows, n_bytes = n_rows + rows, n_bytes + size
    require_shape(limits, n_rows, len(reader.schema))
    require_unpacked_size(limits, n_bytes)
    require_memory(limits, n_bytes)
    table = reader.read_all()
    table.validate(full=True)
    return LoadedTable(table)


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
