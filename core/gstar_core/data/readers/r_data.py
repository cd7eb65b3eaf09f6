"""Any of R's .rds and .RData files. `rdata` parses them without evaluating anything."""

import re
from collections.abc import Iterator

from rdata.parser import RObject, RObjectType, parse_data

from gstar_core.data.readers.contract import LoadedTable, ReadOptions
from gstar_core.data.readers.r_altrep import CONSTRUCTORS
from gstar_core.data.readers.r_frames import Cell, RValue, table_of
from gstar_core.limits import Limits

_HEXADECIMAL = re.compile(rb"^-?0x[01](\.[0-9a-f]*)?p[-+]\d+$", re.MULTILINE)
_DEPTH = 3
"""From a data frame to its columns, their value labels, and the labels' names."""


def read_r(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    data = _plain_ascii(data)
    is_workspace = data.startswith(b"RD")
    parsed = parse_data(data, altrep_constructor_dict=CONSTRUCTORS, extension=".rda" if is_workspace else ".rds")
    if is_workspace:
        saved = RValue("WORKSPACE", [(name, _value(each, _DEPTH)) for name, each in _entries(parsed.object)])
    else:
        saved = _value(parsed.object, _DEPTH)
    return table_of(saved, parsed.extra.encoding, options, limits)


def _plain_ascii(data: bytes) -> bytes:
    """R's text form, without the line ends of Windows or the hexadecimal numbers of `ascii = NA`."""
    if not data.startswith((b"A", b"RDA")):
        return data
    return _HEXADECIMAL.sub(lambda found: b"%r" % float.fromhex(found[0].decode()), data.replace(b"\r\n", b"\n"))


def _entries(pairs: RObject | None) -> Iterator[tuple[Cell, RObject]]:
    """Of a pairlist, such as attributes or a workspace."""
    while pairs is not None and pairs.info.type == RObjectType.LIST and pairs.tag is not None:
        name = (pairs.tag.referenced_object or pairs.tag).value
        entry, pairs = pairs.value
        yield (name.value, name.info.gp), entry


def _value(parsed: RObject, depth: int) -> RValue:
    kind, content = parsed.info.type.name, parsed.value
    if kind == "STR":
        content = [(cell.value, cell.info.gp) for cell in content]
    elif kind == "VEC":
        content = [_value(each, depth - 1) for each in content] if depth == _DEPTH else []
    attributes = _entries(parsed.attributes if depth else None)
    return RValue(kind, content, {name or b"": _value(each, depth - 1) for (name, _), each in attributes})
