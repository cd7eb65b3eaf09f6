"""Turns a CSV or Stata file that is too large to read at once into a folder of Parquet files, a piece at a time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import pyarrow as pa

from gstar_core.data.readers import ReadOptions, read_table, stata
from gstar_core.data.readers.cells import DECIMAL_COMMA, TWINS
from gstar_core.data.readers.contract import LoadedTable, ambiguous, quoted, unreadable
from gstar_core.data.readers.dialect import sniff
from gstar_core.data.readers.encodings import as_utf8, is_utf8
from gstar_core.data.readers.files import is_delimited_text
from gstar_core.data.spellings import without_spellings
from gstar_core.data.streams import PART_ROWS
from gstar_core.errors import reworded
from gstar_core.limits import Limits

PIECE_BYTES = 2**25
_MOST_NOTES = 50


def can_be_converted(file: IO[bytes]) -> bool:
    """Whether a file is delimited text or Stata's, and not compressed. It is left at its start."""
    head = file.read(4096)
    file.seek(0)
    return bool(re.match(stata.SIGNATURE, head, re.DOTALL)) or is_delimited_text(head)


def _whole_lines(file: IO[bytes], size: int) -> Iterator[bytes]:
    """The file in pieces that end with a line, and not inside quotes."""
    while piece := file.read(size):
        lines = [piece, file.readline(PIECE_BYTES)]
        n_quotes = sum(each.count(b'"') for each in lines)
        length = len(lines[1])
        while n_quotes % 2 and lines[-1] and length < PIECE_BYTES:
            lines.append(file.readline(PIECE_BYTES))
            n_quotes += lines[-1].count(b'"')
            length += len(lines[-1])
        if length >= PIECE_BYTES:
            raise unreadable(f"a row runs on for over {PIECE_BYTES:,} bytes; is a quote left open?")
        yield b"".join(lines)


def _text_pieces(file: IO[bytes], options: ReadOptions, size: int) -> Iterator[LoadedTable]:
    """Each piece is read under the file's header, with the separator and the decimal mark of the first."""
    encoding = options.encoding
    options = replace(options, encoding=None)
    header = b""
    for number, piece in enumerate(_whole_lines(file, size)):
        if encoding is None and not is_utf8(piece):
            raise ambiguous(
                "a file this large must be UTF-8, or have its character set named in 'encoding'", "encoding"
            )
        piece = as_utf8(piece, encoding, [])
        if number and not piece.strip():
            continue
        with reworded(after=f" (in piece {number + 1} of the file, each of about {size:,} bytes)" * bool(number)):
            loaded = read_table(header + piece, options)
        if not number:
            dialect = sniff(piece, options)
            header = piece[: dialect.body_start]
            has_commas = any(note.startswith(DECIMAL_COMMA) for note in loaded.notes)
            usual = None if dialect.separator == ";" else "."
            decimal = options.decimal or ("," if has_commas else usual)
            options = replace(options, separator=dialect.separator, decimal=decimal)
        yield loaded


def _kind(column: pa.ChunkedArray) -> str:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return "numbers"
    return "dates" if pa.types.is_temporal(column.type) else "truth values" if column.type == pa.bool_() else "text"


def convert(file: IO[bytes], folder: Path, options: ReadOptions, limits: Limits, size: int = PIECE_BYTES) -> list[str]:
    """Writes the file's rows into an existing, empty folder, and returns the notes on how they were read."""
    from pyarrow import parquet

    if not can_be_converted(file):
        raise unreadable("only an uncompressed CSV or Stata file can be converted in pieces")
    notes: dict[str, None] = {}
    kinds: dict[str, str] = {}
    is_stata = re.match(stata.SIGNATURE, file.read(16), re.DOTALL)
    file.seek(0)
    pieces: Iterator[LoadedTable]
    if is_stata:
        pieces = (read_table(each, options) for each in stata.smaller_files(file, size, limits))
    else:
        pieces = _text_pieces(file, options, size)
    for number, piece in enumerate(pieces):
        table = without_spellings(piece.table)
        notes |= {note: None for note in piece.notes if not note.startswith(TWINS) and len(notes) < _MOST_NOTES}
        if len(table.schema) < len(piece.table.schema):
            notes["Numbers that are written in more than one way, like 1.1 and 1.10, are one value."] = None
        for place, (field, column) in enumerate(zip(table.schema, table.columns, strict=True)):
            if column.null_count == len(column):
                table = table.set_column(place, field.with_type(pa.null()), pa.nulls(len(table)))
            elif kinds.setdefault(field.name, _kind(column)) != _kind(column):
                detail = (
                    f"column {quoted(field.name)} holds {kinds[field.name]} early in the file and {_kind(column)} "
                    "later; mend its cells, or list those that mean missing in 'missing'"
                )
                raise unreadable(detail)
        parquet.write_table(table, folder / f"part-{number:06}.parquet", row_group_size=PART_ROWS)
    return list(notes)
