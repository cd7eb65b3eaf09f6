"""Each cell's weight, means and centred cross-products, which can be added over any split of its rows.

The cross-products are kept as a square root, so that nearly collinear columns lose no more digits than in a QR
decomposition of the rows. A column that is constant in a cell keeps its value, and no variance, exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats, Ints, chunks

_LARGE_CELL = 48
"""The rows from which a cell's own matrix product costs less than its share of a batched QR decomposition."""
WELL_CONDITIONED = 1e-5
"""The least eigenvalue of a cell's correlations at which its cross-products keep eleven digits in every direction."""


@dataclass(frozen=True)
class Moments:
    """For C cells and k columns z with weights w."""

    total: Floats
    """Σw, C."""
    mean: Floats
    """C × k."""
    root: Floats
    """R, C × k × k, with R'R = Σw(z − mean)(z − mean)'."""

    def take(self, cells: Ints) -> "Moments":
        """Those of some cells."""
        return Moments(self.total[cells], self.mean[cells], self.root[cells])


def stacked(parts: Sequence[Moments]) -> Moments:
    """The cells of all parts, one after another."""
    return Moments(*(np.concatenate([getattr(each, name) for each in parts]) for name in ("total", "mean", "root")))


def triangles(rows: Floats, starts: Ints, sizes: Ints) -> Floats:
    """R (k × k) of the QR decomposition of each run of rows (n × k). Runs of like size are padded and done together."""
    k = rows.shape[1]
    result = np.zeros((len(starts), k, k))
    classes = np.ceil(2 * np.log2(sizes))
    for size_class in np.unique(classes):
        members = np.flatnonzero(classes == size_class)
        longest = int(sizes[members].max())
        for part in chunks(len(members), longest * k):
            runs = members[part]
            places = np.arange(longest)
            is_filled = places < sizes[runs, None]
            padded = rows[np.where(is_filled, starts[runs, None] + places, 0)] * is_filled[:, :, None]
            result[runs, : min(longest, k)] = np.linalg.qr(padded, mode="r")
    return result


def moments_of_rows(columns: Floats, weights: Floats | None, sizes: Ints) -> Moments:
    """The moments of k × n values whose rows stand cell by cell. It overwrites the values."""
    starts = np.cumsum(sizes) - sizes
    total = sizes.astype(float) if weights is None else np.add.reduceat(weights, starts)

    # Values are measured from their cell's first, so that a constant one becomes exactly zero.
    origin = columns[:, starts]
    shift = np.empty_like(origin)
    for place, column in enumerate(columns):
        column -= origin[place].repeat(sizes)
        shift[place] = np.add.reduceat(column if weights is None else column * weights, starts) / total
    mean = (origin + shift).T

    # A first row may weigh next to nothing and lie far out, so weighted rows are centred at once.
    left = shift.T
    if weights is not None:
        columns -= shift.repeat(sizes, axis=1)
        columns *= np.sqrt(weights)
        left = np.zeros_like(left)

    # Large cells have their cross-products taken, and keep them if they are well conditioned.
    root = np.zeros((len(sizes), len(columns), len(columns)))
    large = np.flatnonzero(sizes >= max(_LARGE_CELL, 2 * len(columns)))
    grams = np.empty((len(large), len(columns), len(columns)))
    for gram, start, size in zip(grams, starts[large].tolist(), sizes[large].tolist(), strict=True):
        own = columns[:, start : start + size]
        np.matmul(own, own.T, out=gram)
    grams -= total[large, None, None] * left[large, :, None] * left[large, None, :]
    root[large], least_eigenvalue = root_of(grams)

    # The others are decomposed from their rows.
    needs_rows = sizes > 1
    needs_rows[large[least_eigenvalue > WELL_CONDITIONED]] = False
    if needs_rows.any():
        own_sizes = sizes[needs_rows]
        rows = columns.T[needs_rows.repeat(sizes)] - left[needs_rows].repeat(own_sizes, axis=0)
        root[needs_rows] = triangles(rows, np.cumsum(own_sizes) - own_sizes, own_sizes)
    return Moments(total, mean, root)


def root_of(grams: Floats) -> tuple[Floats, Floats]:
    """A root R of each matrix of cross-products, and the least eigenvalue of its correlations."""
    lengths = np.sqrt(np.maximum(np.einsum("ckk->ck", grams), 0))
    divisors = np.where(lengths > 0, lengths, 1)
    correlations = grams / divisors[:, :, None] / divisors[:, None, :]
    np.einsum("ckk->ck", correlations)[:] = 1
    values, vectors = np.linalg.eigh(correlations)
    root = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.transpose(0, 2, 1) * lengths[:, None, :]
    return root, values[:, 0]


def pooled(parts: Moments, sizes: Ints) -> Moments:
    """The moments of each run of `sizes` parts together: one more QR decomposition of their roots and their means."""
    starts = np.cumsum(sizes) - sizes
    k = parts.mean.shape[1]
    total = np.add.reduceat(parts.total, starts)
    origin = parts.mean[starts]
    offsets = parts.mean - origin.repeat(sizes, axis=0)
    shift = np.add.reduceat(offsets * parts.total[:, None], starts) / total[:, None]

    between = np.sqrt(parts.total)[:, None] * (offsets - shift.repeat(sizes, axis=0))
    rows = np.concatenate([parts.root, between[:, None]], axis=1).reshape(-1, k)
    root = parts.root[starts]
    joined = sizes > 1
    root[joined] = triangles(rows, starts[joined] * (k + 1), sizes[joined] * (k + 1))
    return Moments(total, origin + shift, root)
