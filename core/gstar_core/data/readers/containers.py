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

from gstar_core.data.readers.contract import (
    ambiguous,
    invalid_option,
    named,
    quoted,
    require_memory,
    require_unpacked_size,
    unreadable,
)
from gstar_core.errors import unsupported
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
_OFFICE_PART = "[content_types].xml"
_DOCUMENTATION = re.compile(r"meta[-_ ]?data|read[-_ ]?me|code[-_ ]?book|dictionary", re.IGNORECASE)
_LONGEST_NAME = 250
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


def unpacked(data: bytes, wanted: str | None, limits: Limits, notes: list[str]) -> bytes:
    """The data file inside, or the member `wanted`. A workbook, which is a zip archive too, is returned whole."""
    choice = _Choice(wanted)
    data = _innermost(data, choice, limits, notes)
    choice.require_met()
    return data


def _innermost(data: bytes, choice: "_Choice", limits: Limits, notes: list[str]) -> bytes:
    for _ in range(_MOST_LAYERS + 1):
        opener = next((opener for magic, opener in _STREAMS.items() if re.match(magic, data)), None)
        if opener is not None:
            declared = int.from_bytes(data[-4:], "little")
            if data.startswith(_GZIP) and declared <= _DEFLATE_RATIO * len(data):
                limits.require("max_upload_bytes", declared, "the unpacked size that the gzip file declares", "file")
            data = _drained(opener(data), limits)
        elif data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if _is_workbook(archive):
                require_unpacked_size(limits, sum(member.file_size for member in archive.infolist()))
                return data
            member = _readable(choice.among(_members(archive), notes))
            require_unpacked_size(limits, member.file_size)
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


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    """Not every program puts the parts where Excel does."""
    names = {name.replace("\\", "/").lower() for name in archive.namelist()}
    has_sheets = any(re.search(r"(^|/)(workbook|worksheets/[^/]+)\.(xml|bin)$", name) for name in names)
    if _OFFICE_PART in names and not has_sheets:
        raise unreadable("the file is an Office document, but not a workbook")
    return _OFFICE_PART in names or bool(_WORKBOOK_PARTS & names)


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [
        member
        for member in archive.infolist()
        if not re.search(r"(^|/)($|\.[^./]|__MACOSX/|Thumbs\.db$)", member.filename)
    ]


class _Choice:
    """Which member to read. Of archives within each other, `wanted` applies to the first that has it."""

    def __init__(self, wanted: str | None) -> None:
        self._wanted = wanted
        self._is_met = False
        self._seen: list[str] = []

    def among(self, members: list[zipfile.ZipInfo], notes: list[str]) -> zipfile.ZipInfo:
        if not members:
            raise unreadable("the zip archive holds no file")
        data = [each for each in members if PurePosixPath(each.filename).suffix.lower() in _DATA_SUFFIXES] or members
        self._seen = [member.filename for member in data]
        advice = "unpack the outer archive first" if self._is_met else "name one in 'member'"
        if found := self._matching(members):
            self._is_met, others = True, []
        else:
            found = [each for each in data if not _DOCUMENTATION.search(PurePosixPath(each.filename).name)] or data
            others = [member.filename for member in data if member is not found[0]]
        if len(found) > 1:
            self.require_met()
            listed = named([member.filename for member in found], _LONGEST_NAME)
            raise ambiguous(f"the zip archive holds several files ({listed}); {advice}", "member")
        rest = f"; set 'member' for another ({named(others, _LONGEST_NAME)})" if others and not self._is_met else ""
        notes.append(f"Read {quoted(found[0].filename, _LONGEST_NAME)} from the zip archive{rest}.")
        return found[0]

    def _matching(self, members: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
        """By its path, or else by its name alone and in any case."""
        if self._wanted is None or self._is_met:
            return []
        wanted = "/" + self._wanted.casefold()
        exact = [member for member in members if member.filename == self._wanted]
        return exact[-1:] or [member for member in members if f"/{member.filename.casefold()}".endswith(wanted)]

    def require_met(self) -> None:
        if self._wanted is None or self._is_met:
            return
        if not self._seen:
            raise unsupported("member", "'member' cannot be honoured: the file is not a zip archive of files")
        found = named(self._seen, _LONGEST_NAME)
        raise invalid_option("member", f"is {quoted(self._wanted, _LONGEST_NAME)}, but the zip archive holds {found}")


def _readable(member: zipfile.ZipInfo) -> zipfile.ZipInfo:
    if member.flag_bits & 1:
        raise unreadable("the zip archive is protected by a password; unpack it first")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # Python unpacks the other methods without a bound on each step.
        raise unreadable("the zip archive uses a compression method other than deflate; unpack it first")
    return member
