"""Sorts rows into cells by their keys. A missing key is a value like any other."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gstar_core.arrays import Ints
from gstar_core.data.grouping import compact, stable_order

_SHORT_SPAN = 2**16


def _numbered(column: pa.ChunkedArray) -> tuple[NDArray[Any], int]:
    """A number for each row's value, and a bound on those numbers."""
    if pa.types.is_integer(column.type) and not column.null_count:
        values = column.to_numpy()
        low = int(values.min())
        span = int(values.max()) - low + 1
        if span <= _SHORT_SPAN:
            # Two bytes hold the difference, whatever they lose of the values themselves.
            return values.astype(np.uint16) - np.uint16(low % _SHORT_SPAN), span
    whole = column.combine_chunks()
    encoded = whole if pa.types.is_dictionary(whole.type) else whole.dictionary_encode()
    return encoded.indices.cast(pa.int64()).fill_null(len(encoded.dictionary)).to_numpy(), len(encoded.dictionary) + 1


def cell_codes(columns: Iterable[pa.ChunkedArray], n_rows: int) -> tuple[NDArray[Any], int]:
    """A number for each row's combination of values, and a bound on those numbers."""
    codes: NDArray[Any] = np.zeros(n_rows, np.uint16)
    span = 1
    for column in columns:
        own, count = _numbered(column)
        if span * count >= _SHORT_SPAN and span > 1:
            codes, distinct = compact(codes, span)
            span = len(distinct)
        kind: Any = np.uint16 if span * count < _SHORT_SPAN else np.int64
        codes = codes.astype(kind, copy=False) * kind(count) + own.astype(kind, copy=False)
        span *= count
    return codes, span


def runs_of_cells(columns: Iterable[pa.ChunkedArray], n_rows: int) -> tuple[Ints, Ints]:
    """The rows cell by cell, each cell's in their order, and the number in each cell."""
    return runs_of_codes(*cell_codes(columns, n_rows))


def runs_of_codes(codes: NDArray[Any], span: int) -> tuple[Ints, Ints]:
    """The same, from each row's number in `range(span)`."""
    order = stable_order(codes, span)
    if span <= _SHORT_SPAN:
        sizes = np.bincount(codes)
        return order, sizes[sizes > 0]
    in_order = codes[order]
    return order, np.diff(np.flatnonzero(in_order[1:] != in_order[:-1]) + 1, prepend=0, append=len(codes))


def order_by_value(columns: Sequence[pa.ChunkedArray]) -> Ints:
    """The rows in the order of their values, which does not depend on how they came."""
    plain = [each.cast(each.type.value_type) if pa.types.is_dictionary(each.type) else each for each in columns]
    table = pa.table({str(place): each for place, each in enumerate(plain)})
    order: Ints = (
        pc.sort_indices(table, [(name, "ascending") for name in table.column_names]).to_numpy().astype(np.intp)
    )
    return order
