"""The moments of each cell in one batch of rows, by the quicker of two ways. This is where a pass spends its time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gstar_core.arrays import Floats, Ints, chunks
from gstar_core.data.sums.keys import runs_of_codes
from gstar_core.data.sums.moments import WELL_CONDITIONED, Moments, moments_of_rows, root_of

Columns = Sequence[NDArray[Any]]
"""Of any numeric type, with no missing value."""
_FEW_MEASURES = 6
_FEW_CELLS = 2**12
_CACHED_ROWS = 2**15
_SAMPLING_STEP = 17


@dataclass(frozen=True)
class Batch:
    """The cells that some rows fill, in the order of their codes."""

    members: Ints
    """One row of each."""
    sizes: Ints
    moments: dict[float, Moments]
    """By the power of the weights."""


def in_order(values: Columns, order: Ints) -> Floats:
    """The columns as k × n doubles, with their rows in that order."""
    result = np.empty((len(values), len(order)))
    for row, column in zip(result, values, strict=True):
        row[:] = column.take(order, mode="clip")
    return result


def _by_sorting(
    values: Columns, weights: Floats | None, codes: NDArray[Any], span: int, powers: Sequence[float]
) -> Batch:
    order, sizes = runs_of_codes(codes, span)
    columns = in_order(values, order)
    weights = None if weights is None else weights[order]
    moments = {}
    for power in powers:
        own_weights = None if weights is None or power == 0 else weights**power
        moments[power] = moments_of_rows(columns.copy() if len(powers) > 1 else columns, own_weights, sizes)
    return Batch(order[np.cumsum(sizes) - sizes], sizes, moments)


def _members(codes: NDArray[Any], sizes: Ints) -> Ints:
    """One row of each cell, and row 0 for an empty one. A sample of the rows nearly always shows them all."""
    members = np.full(len(sizes), -1)
    members[codes[::_SAMPLING_STEP]] = np.arange(0, len(codes), _SAMPLING_STEP)
    if (is_unseen := (members < 0) & (sizes > 0)).any():
        rows = np.flatnonzero(is_unseen[codes])
        members[codes[rows]] = rows
    return np.asarray(np.maximum(members, 0))


def _by_adding(values: Columns, codes: NDArray[Any], span: int) -> Batch:
    """Adds each unweighted row's products to its cell's, without sorting. It measures from a row of the cell."""
    k = len(values)
    sizes = np.bincount(codes, minlength=span)
    members = _members(codes, sizes)
    origin = in_order(values, members)
    products = np.zeros((span, k, k + 1))
    buffer = np.ones((_CACHED_ROWS, k + 1))
    pointers = np.arange(_CACHED_ROWS + 1, dtype=np.int32)
    for rows in chunks(len(codes), 1, _CACHED_ROWS):
        own = codes[rows].astype(np.intp)
        columns = [column[rows] - start.take(own, mode="clip") for column, start in zip(values, origin, strict=True)]
        with_ones = buffer[: len(own)]
        for place, column in enumerate(columns):
            with_ones[:, place] = column
        by_cell = sparse.csc_array((columns[0], own.astype(np.int32), pointers[: len(own) + 1]), (span, len(own)))
        for place, column in enumerate(columns):
            by_cell.data = column
            products[:, place] += by_cell @ with_ones

    filled = np.flatnonzero(sizes)
    total = sizes[filled].astype(float)
    shift = products[filled, :, k] / total[:, None]
    root, least_eigenvalue = root_of(
        products[filled, :, :k] - total[:, None, None] * shift[:, :, None] * shift[:, None]
    )

    # Cells whose cross-products would lose digits are decomposed from their rows.
    needs_rows = np.zeros(span, bool)
    needs_rows[filled] = least_eigenvalue <= WELL_CONDITIONED
    if needs_rows.any():
        chosen = np.flatnonzero(needs_rows[codes])
        again = _by_sorting([column[chosen] for column in values], None, codes[chosen], span, [1.0])
        root[needs_rows[filled]] = again.moments[1].root
    return Batch(members[filled], sizes[filled], {1.0: Moments(total, origin.T[filled] + shift, root)})


def summed(values: Columns, weights: Floats | None, codes: NDArray[Any], span: int, powers: Sequence[float]) -> Batch:
    """The moments of the columns within the cells that `codes` numbers in `range(span)`."""
    if weights is None and len(values) <= _FEW_MEASURES and span <= _FEW_CELLS:
        return _by_adding(values, codes, span)
    return _by_sorting(values, weights, codes, span, powers)
