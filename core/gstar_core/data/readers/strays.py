"""Finds the cells that keep a column of numbers from being one."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Bools, Ints
from gstar_core.data.readers.columns import is_plain_text
from gstar_core.data.readers.contract import counted, quoted
from gstar_core.data.readers.numerals import CURRENCIES, MISSING_NUMBER, PATTERNS, undecorated

STORED_AS_TEXT = "being stored as text"
_SHOWN = 5
_MANY_LEVELS = 20


def _odd_ones(numbers: pa.Array, counts: Ints) -> Bools:
    """The numbers whose currency or percent sign is not the commonest one."""
    units = pc.dictionary_encode(pc.replace_substring_regex(numbers, f"[^{CURRENCIES}%]", "")).indices.to_numpy()
    odd: Bools = units != np.argmax(np.bincount(units, counts))
    return odd


def stray_cells(column: pa.ChunkedArray) -> str | None:
    """For a text column that is mostly numbers, the end of the sentence "the column is numeric but for ...".

    Rows count from 1, below the header. A declared factor is taken at its word unless it has many numeric levels.
    """
    declared = pa.types.is_dictionary(column.type)
    if not (declared or is_plain_text(column.type)) or column.null_count == len(column):
        return None
    encoded = pc.dictionary_encode(column.cast(pa.large_string()).combine_chunks())
    codes = pc.fill_null(encoded.indices, len(encoded.dictionary)).to_numpy()
    counts = np.bincount(codes, minlength=len(encoded.dictionary) + 1)[:-1]
    values = pc.utf8_trim_whitespace(encoded.dictionary)
    bare = undecorated(values)
    point, comma = (np.asarray(pc.match_substring_regex(bare, pattern)) for pattern in PATTERNS.values())
    marks = np.asarray(pc.is_in(values, pa.array(sorted(MISSING_NUMBER), values.type)))
    numeric = point if counts[point].sum() >= counts[comma].sum() else comma
    words = ~numeric & ~marks
    # Many distinct numbers beside a few distinct words are measurements, however often the words occur.
    measurements = numeric.sum() > _MANY_LEVELS and numeric.sum() > 4 * words.sum()
    if not measurements and (declared or counts[numeric].sum() < max(counts[words].sum(), 1)):
        return None
    if numeric.all():
        words = _odd_ones(values, counts)
    if numeric.all() and not words.any():
        row = int(np.argmax(codes < len(counts)))
        return None if declared else f"{STORED_AS_TEXT}, such as {quoted(column[row].as_py())} in row {row + 1:,}"
    rows = np.flatnonzero(np.append(words if words.any() else marks, False)[codes])
    shown = ", ".join(f"{quoted(column[int(row)].as_py())} in row {row + 1}" for row in rows[:_SHOWN])
    rest = f" and {len(rows) - _SHOWN:,} more" if len(rows) > _SHOWN else ""
    return f"{counted(len(rows), 'cell')}: {shown}{rest}"
