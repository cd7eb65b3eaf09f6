"""Finds numbers that are written in more than one way, such as 1.1 and 1.10, or 1E2 and 10E1."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.readers.columns import NO_TEXT, PADDING
from gstar_core.data.readers.numerals import with_points

_PROBE = 10_000
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def twin_spellings(written: pa.ChunkedArray, numbers: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The cells as a factor in the order of their numbers, if two that differ are one number."""
    if not _may_have_twins(written, numbers):
        return None
    cells = pc.if_else(numbers.is_null(), NO_TEXT, with_points(pc.utf8_trim(written, PADDING)))
    # A program that rounds writes -0.00 beside 0.00.
    cells = pc.if_else(pc.equal(numbers, 0), pc.utf8_ltrim(cells, "-"), cells)
    pairs = pa.table({"number": numbers, "cell": cells}).drop_null().group_by("cell").aggregate([("number", "min")])
    if len(np.unique(pairs["number_min"].to_numpy())) == len(pairs):
        return None
    levels = pairs.sort_by([("number_min", "ascending"), ("cell", "ascending")])["cell"].combine_chunks()
    return pa.chunked_array([pa.DictionaryArray.from_arrays(pc.index_in(cells, levels).combine_chunks(), levels)])


def _may_have_twins(written: pa.ChunkedArray, numbers: pa.ChunkedArray) -> bool:
    """Every column of numbers passes through here, so text is hashed only where it has few values."""
    if numbers.null_count:
        written, numbers = written.filter(numbers.is_valid()), numbers.drop_null()
    if 2 * len(pc.unique(numbers[:_PROBE])) < min(len(numbers), _PROBE):
        return len(pc.unique(written)) > len(pc.unique(numbers))
    rows, keys = np.arange(len(numbers), dtype=np.int32), numbers.to_numpy().view(np.uint64)
    # Each round, one row wins each slot of a hash table, and the rows with its number are compared with it.
    while len(rows):
        bits = len(rows).bit_length()
        keys = (keys ^ (keys >> np.uint64(32))) * _MIXER
        slots, winners = (keys >> np.uint64(64 - bits)).view(np.int64), np.empty(2**bits, np.int32)
        winners[slots] = np.arange(len(rows), dtype=np.int32)
        winner = winners[slots]
        is_settled = keys[winner] == keys
        pairs = np.flatnonzero(is_settled & (winner != np.arange(len(rows))))
        if len(pairs) and written.take(rows[pairs]) != written.take(rows[winner[pairs]]):
            return True
        rows, keys = rows[~is_settled], keys[~is_settled]
    return False
