"""Stata files with what pandas cannot write: characteristics, and extended missing values."""

import io
import struct

import numpy as np

from gstar_core.data.readers import ReadOptions, read_table

EXTENDED = 1e300
"""In a column of doubles, `EXTENDED * 1` is written as `.a`, `EXTENDED * 2` as `.b`, and so on."""


def stata_bytes(frame, characteristics=(), version=118, **options):
    """`characteristics` are triples of a variable or `_dta`, a name and a text."""
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, version=version, **options)
    content = file.getvalue()
    for letter in (1, 2, 26):
        stored = np.float64(2.0**1023 * (1 + letter / 4096))
        content = content.replace(np.float64(EXTENDED * letter).tobytes(), stored.tobytes())
    size = 33 if version == 117 else 129
    records = (
        owner.encode().ljust(size, b"\0") + name.encode().ljust(size, b"\0") + text.encode() + b"\0"
        for owner, name, text in characteristics
    )
    tagged = b"".join(b"<ch>" + struct.pack("<I", len(record)) + record + b"</ch>" for record in records)
    return content.replace(b"<characteristics>", b"<characteristics>" + tagged)


def stata_table(frame, characteristics=(), **options):
    """The table that gstar reads from such a file."""
    return read_table(stata_bytes(frame, characteristics, **options), ReadOptions()).table
