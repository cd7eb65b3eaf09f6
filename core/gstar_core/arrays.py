"""Array types, and the size of the pieces in which large arrays are worked."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gstar_core.threads import FINISHED_PIECES, in_parallel

T = TypeVar("T")

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Matrix = Any
"""A dense array or a SciPy sparse one, used only through `@`, `.T` and `as_dense`."""

WORKING_SIZE = 2**20
"""Numbers in one temporary array: 8 MB."""
PIECE = 2**17
DENSE_NUMBERS = 2**23
"""Numbers up to which a mostly empty matrix is still kept dense."""


def chunks(count: int, numbers_each: int, budget: int = WORKING_SIZE) -> Iterator[slice]:
    """Slices of `range(count)` that each hold about `budget` numbers."""
    step = max(1, budget // max(numbers_each, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))
        FINISHED_PIECES.add(None)


def in_pieces(function: Callable[[slice], T], n_rows: int, at_least: int = 0) -> list[T]:
    """The function of each piece of the rows. Pieces stay in the processor's cache, and threads share them out."""
    if n_rows < 2 * (size := max(PIECE, at_least)):
        return [function(slice(0, n_rows))]
    return in_parallel(function, chunks(n_rows, 1, size), size)


def summed(function: Callable[[slice], Floats], n_rows: int, size_of_sum: int = 0) -> Floats:
    """The sum over those pieces, which are long enough for adding them up to cost little."""
    total, *rest = in_pieces(function, n_rows, 8 * size_of_sum)
    return sum(rest, total)


def filled(function: Callable[[slice], Floats], n_rows: int, *width: int) -> Floats:
    """An array whose rows are made in those pieces."""
    if n_rows < 2 * PIECE:
        return function(slice(0, n_rows))
    result = np.empty((n_rows, *width))
    in_pieces(lambda rows: np.copyto(result[rows], function(rows)), n_rows)
    return result


def some_rows(values: Floats | None, rows: slice | Ints) -> Floats | None:
    return None if values is None else values[rows]


def as_dense(matrix: Matrix) -> Floats:
    dense: Floats = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return dense


def stack_columns(parts: list[Matrix]) -> Matrix:
    """Side by side; dense only if all are."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.hstack(parts)
    return sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")


def sparse_if_thin(matrix: Matrix) -> Matrix:
    """Sparse, if products with it are then faster."""
    is_thin = isinstance(matrix, np.ndarray) and 20 * np.count_nonzero(matrix) < matrix.size
    return sparse.csr_array(matrix) if is_thin else matrix


def qr_triangle(matrix: Floats) -> Floats:
    """R of the QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def weighted(values: Floats, weights: Floats | None) -> Floats:
    """Rows times their weights; None stands for weights of one."""
    return values if weights is None else values * weights.reshape(-1, *[1] * (values.ndim - 1))


def product(first: Floats | None, second: Floats | None) -> Floats | None:
    """The product of two vectors, where None stands for ones."""
    return second if first is None else weighted(first, second)
