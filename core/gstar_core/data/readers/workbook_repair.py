"""Rewrites an .xlsx file that bends the rules of its format, as those from reporting software often do."""

import io
import re
import zipfile

from gstar_core.data.readers.encodings import mixed_text

_PREFIX = rb"(?:\w+:)?"
_IDLE = re.compile(
    rb'<%(p)sdimension\b[^<>]*/>|<%(p)smergeCell ref="(?![A-Z]+[1-9]\d*(?::[A-Z]+[1-9]\d*)?")[^<>]*/>|&#x?0+;'
    % {b"p": _PREFIX}
)
_UNKNOWN_STATE = re.compile(rb'(<%ssheet [^<>]*)\bstate="(?!visible"|hidden"|veryHidden")[^"<>]*"' % _PREFIX)
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")
_CELL = re.compile(
    rb"(<%(p)sc\b)([^<>]*)(?<!/)(>\s*(?:<%(p)sf\b[^<>]*(?:/>|>[^<]*</[^<>]*>)\s*)?<%(p)sv>([^<]+))" % {b"p": _PREFIX}
)
_TYPE = re.compile(rb' t="([^"]*)"')
_VALUES = {b"n": rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", b"b": rb"[01]|true|false"}
_FREE_TYPES = (b"s", b"str", b"inlineStr", b"e", b"d")


def repaired(data: bytes) -> bytes:
    """Python's zipfile forgives headers that disagree, so writing the archive anew mends those."""
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for member in source.infolist():
            name, part = member.filename.replace("\\", "/").lstrip("/"), source.read(member)
            is_utf8_xml = name.lower().endswith(".xml") and b"\0" not in part[:4]
            target.writestr(name, _repaired_xml(part) if is_utf8_xml else part)
    return file.getvalue()


def _repaired_xml(part: bytes) -> bytes:
    part = _BARE_AMPERSAND.sub(b"&amp;", mixed_text(part).encode())
    return _CELL.sub(_repaired_cell, _UNKNOWN_STATE.sub(rb"\1", _IDLE.sub(b"", part)))


def _repaired_cell(cell: re.Match[bytes]) -> bytes:
    """A value that does not fit its declared type becomes text, to be judged like any other."""
    tag, attributes, rest, value = cell.groups()
    kind = declared[1] if (declared := _TYPE.search(attributes)) else b"n"
    if kind in _FREE_TYPES or (kind in _VALUES and re.fullmatch(_VALUES[kind], value)):
        return cell[0]
    return tag + _TYPE.sub(b"", attributes) + b' t="str"' + rest
