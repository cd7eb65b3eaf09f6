"""Tells a file's format from its bytes and hands it to that format's reader."""

import lzma
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import pyarrow as pa

from gstar_core.data.readers import columnar, stata
from gstar_core.data.readers.columns import standardized
from gstar_core.data.readers.containers import unpacked
from gstar_core.data.readers.contract import (
    DEFAULT_LIMITS,
    NO_OPTIONS,
    LoadedTable,
    ReadOptions,
    printable,
    require_memory,
    unreadable,
)
from gstar_core.data.readers.delimited import read_delimited
from gstar_core.data.readers.encodings import as_utf8
from gstar_core.data.readers.inline import read_json
from gstar_core.data.readers.isolation import read_isolated
from gstar_core.data.readers.marks import table_without_marks
from gstar_core.data.readers.r_plain import read_r_file
from gstar_core.data.sums.files import as_rows
from gstar_core.limits import Limits


@dataclass(frozen=True)
class _Format:
    name: str
    signature: bytes
    """A pattern for the first bytes."""
    read: Callable[[bytes, ReadOptions, Limits], LoadedTable]
    options: tuple[str, ...] = ()


def _isolated(reader: str) -> Callable[[bytes, ReadOptions, Limits], LoadedTable]:
    return partial(read_isolated, reader)


_BINARY_FORMATS = (
    _Format("Stata file", stata.SIGNATURE, stata.read_stata, ("encoding",)),
    _Format("Parquet file", rb"PAR1[\x00-\x1f]", columnar.read_parquet),
    _Format("Arrow file", rb"ARROW1\0|\xff\xff\xff\xff", columnar.read_arrow),
    _Format(
        "workbook",
        rb"PK\x03\x04|\xd0\xcf\x11\xe0",
        _isolated("workbooks.read_workbook"),
        ("sheet", "header_row", "decimal"),
    ),
    _Format("SPSS file", rb"\$FL[23]", _isolated("spss_sas.read_sav"), ("encoding",)),
    _Format("SPSS portable file", rb".{0,60}SPSS PORT FILE", _isolated("spss_sas.read_por")),
    _Format("SAS file", rb"\0{12}\xc2\xea\x81\x60", _isolated("spss_sas.read_sas"), ("encoding",)),
    _Format("SAS transport file", rb"HEADER RECORD\*{7}LIB", _isolated("spss_sas.read_xport"), ("encoding",)),
    _Format(
        "R file",
        rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]\0\0|A\r?\n[23]\r?\n\d{6}\r?\n",
        read_r_file,
        ("encoding", "sheet"),
    ),
)
_NOT_DATA = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"SQLite format 3": "an SQLite database",
    rb"Rar!\x1a|7z\xbc\xaf|.{257}ustar[\0 ]": "a RAR, 7z or tar archive",
    rb"PK\x05\x06": "an empty zip archive",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS can open",
    rb"FEA1": "in the first version of Feather",
    rb"version https://git-lfs": "a Git LFS pointer, not the file that it points to",
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml|table))": "HTML or XML",
}
_JSON = re.compile(rb'(?:(?://|/\*|#|```).*\n)?\s*(?:\{\s*["}]|\[\s*[\[{\]])')
_DAMAGE = (pa.ArrowException, EOFError, OverflowError, UnicodeError, struct.error)
_DAMAGED_ARCHIVE = (zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, ValueError)


def read_table(
    source: Path | bytes | IO[bytes], options: ReadOptions = NO_OPTIONS, limits: Limits = DEFAULT_LIMITS
) -> LoadedTable:
    """Reads a file of any known format. Raises `InputError` or `LimitError` with the cause."""
    data = _content(source, limits)
    notes: list[str] = []
    with _damage_named("compressed file", *_DAMAGED_ARCHIVE):
        data = unpacked(data, options.member, limits, notes)
    options = replace(options, member=None)
    binary = next((known for known in _BINARY_FORMATS if re.match(known.signature, data, re.DOTALL)), None)
    with _damage_named("file" if binary is None else binary.name):
        if binary is not None and binary.read is columnar.read_parquet and columnar.is_a_file_of_sums(data):
            options.allow_only((), "a file of sums")
            return LoadedTable(as_rows(columnar.read_sums(data, limits), limits), notes)
        if binary is None:
            loaded = _read_text(data, options, limits, notes)
        else:
            options.allow_only([*binary.options, "missing"], f"this {binary.name}")
            loaded = binary.read(data, options, limits)
        loaded = standardized(LoadedTable(loaded.table, notes + loaded.notes), limits)
        return table_without_marks(loaded, options.missing) if options.missing else loaded


def is_delimited_text(head: bytes) -> bool:
    """Whether a file that begins so is text in single bytes or UTF-8, and in no other known format."""
    signatures = [*(known.signature for known in _BINARY_FORMATS), *_NOT_DATA, _JSON.pattern]
    return not re.search(rb"[\0-\x08\x0e-\x19]", head) and not any(
        re.match(each, head, re.DOTALL) for each in signatures
    )


def _content(source: Path | bytes | IO[bytes], limits: Limits) -> bytes:
    """An open file is read from its start, wherever another reader left it."""
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return _content(file, limits)
    is_seekable = not isinstance(source, bytes) and source.seekable()
    size = len(source) if isinstance(source, bytes) else source.seek(0, os.SEEK_END) if is_seekable else 0
    limits.require("max_upload_bytes", size, "the file's size in bytes", "file")
    require_memory(limits, size)
    if isinstance(source, bytes):
        return source
    if is_seekable:
        source.seek(0)
    return source.read()


def _read_text(data: bytes, options: ReadOptions, limits: Limits, notes: list[str]) -> LoadedTable:
    for signature, kind in _NOT_DATA.items():
        if re.match(signature, data, re.DOTALL):
            raise unreadable(f"the file is {kind}; send the table as CSV, Stata, Parquet or Excel")
    text = as_utf8(data, options.encoding, notes)
    if _JSON.match(text):
        options.allow_only(["encoding", "missing"], "JSON")
        return read_json(text, limits, options.missing)
    options.allow_only(["separator", "decimal", "encoding", "header_row", "missing"], "delimited text")
    return read_delimited(text, options, limits)


@contextmanager
def _damage_named(kind: str, *others: type[Exception]) -> Iterator[None]:
    try:
        yield
    except (OSError, *_DAMAGE, *others) as error:
        # Decoders report bad data as an OSError without a number. One with a number is the disk's, not the file's.
        if isinstance(error, OSError) and error.errno is not None:
            raise
        raise unreadable(f"the {kind} is damaged or cut short ({printable(error)})") from None
