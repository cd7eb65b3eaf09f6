"""An .rds file of plain vectors, as the R package sends, without the second that it takes to isolate a parser.

No size that the file declares is allocated unless its bytes are there. Anything unusual goes the isolated way.
"""

import struct
from contextlib import suppress

import numpy as np
import pyarrow as pa

from gstar_core.data.readers.contract import LoadedTable, ReadOptions
from gstar_core.data.readers.isolation import read_isolated
from gstar_core.data.readers.r_frames import Cell, RValue, table_of
from gstar_core.limits import Limits

_VERSION_2 = b"X\n\0\0\0\2"
_HEADER_BYTES = 14
_SYMBOL, _PAIR, _STRING, _END, _REFERENCE = 1, 2, 9, 254, 255
_VECTORS = {10: "LGL", 13: "INT", 14: "REAL", 16: "STR", 19: "VEC"}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_MOST_PARTS = 500_000
"""Strings and vectors, each of which takes far more memory here than in the file."""
_DEEPEST = 4


def read_r_file(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    if data.startswith(_VERSION_2):
        with suppress(ValueError, LookupError, TypeError, OverflowError, struct.error, pa.ArrowException):
            return table_of(_Parser(data).value(), None, options, limits)
    return read_isolated("r_data.read_r", data, options, limits)


class _Parser:
    """Raises `ValueError` at whatever it does not know."""

    def __init__(self, data: bytes) -> None:
        self._data, self._place, self._parts_left = data, _HEADER_BYTES, _MOST_PARTS
        self._symbols: list[bytes] = []

    def _integer(self) -> int:
        self._place += 4
        return int(struct.unpack_from(">i", self._data, self._place - 4)[0])

    def _take(self, n_bytes: int) -> memoryview:
        if not 0 <= n_bytes <= len(self._data) - self._place:
            raise ValueError("cut short")
        self._place += n_bytes
        return memoryview(self._data)[self._place - n_bytes : self._place]

    def _flags(self) -> int:
        self._parts_left -= 1
        if self._parts_left < 0:
            raise ValueError("too many parts")
        return self._integer()

    def _cell(self) -> Cell:
        flags, length = self._flags(), self._integer()
        if flags & 0xFFF != _STRING:
            raise ValueError("no string")
        return None if length == -1 else bytes(self._take(length)), flags >> 12

    def _name(self) -> bytes:
        if (flags := self._flags()) == _SYMBOL:
            self._symbols.append(self._cell()[0] or b"")
            return self._symbols[-1]
        if flags & 0xFF != _REFERENCE or flags >> 8 < 1:
            raise ValueError("no symbol")
        return self._symbols[(flags >> 8) - 1]

    def _attributes(self, depth: int) -> dict[bytes, RValue]:
        found = {}
        while (flags := self._flags()) != _END:
            if flags & 0xFFF != _PAIR | _HAS_TAG:
                raise ValueError("no attribute")
            name = self._name()
            found[name] = self.value(depth)
        return found

    def value(self, depth: int = 0) -> RValue:
        flags, length = self._flags(), self._integer()
        kind = _VECTORS[flags & 0xFF]
        content: object
        if depth > _DEEPEST or length < 0:
            raise ValueError("no plain vector")
        if kind == "REAL":
            content = np.frombuffer(self._take(8 * length), ">f8").astype(np.float64)
        elif kind in ("LGL", "INT"):
            numbers = np.frombuffer(self._take(4 * length), ">i4").astype(np.int32)
            content = np.ma.array(numbers != 0 if kind == "LGL" else numbers, mask=numbers == np.iinfo(np.int32).min)
        else:
            content = [self._cell() if kind == "STR" else self.value(depth + 1) for _ in range(length)]
        return RValue(kind, content, self._attributes(depth + 1) if flags & _HAS_ATTRIBUTES else {})
