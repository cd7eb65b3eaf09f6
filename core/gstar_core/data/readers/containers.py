"""Unpacks compressed files and archives, on disk until their size is known to be within the limit."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from gstar_core.data.readers.contract import ambiguous, named, quoted, require_memory, require_unpacked_size, unreadable
from gstar_core.limits import Limits

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_STREAMS: dict[bytes, Callable[[bytes], Any]] = {
    _GZIP: lambda data: gzip.open(io.BytesIO(data)),  # noqa: SIM115
    rb"BZh[1-9]1AY&SY": lambda data: bz2.open(io.BytesIO(data)),  # noqa: SIM115
    b"\xfd7zXZ\x00": lambda data: lzma.open(io.BytesIO(data)),  # noqa: SIM115
    b"\\(\xb5/\xfd": lambda data: pa.CompressedInputStream(pa.BufferReader(data), "zstd"),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".json", ".jsonl", ".dta", ".parquet", ".arrow", ".feather", ".gz"),
    *(
        ".xlsx",
        ".xls",
        ".xlsb",
        ".xlsm",
        ".ods",
        ".sav",
        ".zsav",
        ".por",
        ".sas7bdat",
        ".xpt",
        ".rds",
        ".rda",
        ".rdata",
    ),
}
_DEFLATE_RATIO = 1032
_MOST_LAYERS = 3
_STEP = 2**20


def unpacked(data: bytes, limits: Limits, notes: list[str]) -> bytes:
    """The one data file inside. A workbook, which is a zip archive too, is returned whole."""
    for _ in range(_MOST_LAYERS + 1):
        opener = next((opener for magic, opener in _STREAMS.items() if re.match(magic, data)), None)
        if opener is not None:
            declared = int.from_bytes(data[-4:], "little")
            if data.startswith(_GZIP) and declared <= _DEFLATE_RATIO * len(data):
                limits.require("max_upload_bytes", declared, "the unpacked size that the gzip file declares", "file")
            data = _drained(opener(data), limits)
        elif data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if _WORKBOOK_PARTS & set(archive.namelist()):
                require_unpacked_size(limits, sum(member.file_size for member in archive.infolist()))
                return data
            member = _data_member(archive)
            require_unpacked_size(limits, member.file_size)
            notes.append(f"Read {quoted(member.filename, 100)} from the zip archive.")
            data = _drained(archive.open(member), limits)
        else:
            return data
    raise unreadable(f"the file is compressed more than {_MOST_LAYERS} times over; unpack it first")


def _drained(stream: Any, limits: Limits) -> bytes:
    with stream, tempfile.SpooledTemporaryFile(16 * _STEP) as spool:
        while block := stream.read(_STEP):
            size = spool.tell() + len(block)
            limits.require("max_upload_bytes", size, "the number of bytes unpacked so far", "file")
            require_memory(limits, size)
            spool.write(block)
        spool.seek(0)
        return spool.read()


def _data_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not re.search(r"(^|/)($|\.[^./]|__MACOSX/|Thumbs\.db$)", member.filename)
    ]
    if any(member.filename == "[Content_Types].xml" for member in members):
        raise unreadable("the file is an Office document, but not a workbook")
    members = [
        member for member in members if PurePosixPath(member.filename).suffix.lower() in _DATA_SUFFIXES
    ] or members
    if len(members) != 1:
        found = f"several files ({named([member.filename for member in members])})" if members else "no file"
        raise ambiguous(f"the zip archive holds {found}; send one data file", "file")
    if members[0].flag_bits & 1:
        raise unreadable("the zip archive is protected by a password; unpack it first")
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # Python unpacks the other methods without a bound on each step.
        raise unreadable("the zip archive uses a compression method other than deflate; unpack it first")
    return members[0]
