"""Replaces each cluster's rows by the few sums through which its errors reach any test.

A test sees cluster g's errors only through their products with a few columns C_g. If Q_g is an orthonormal basis of
those, with m columns, then the m coordinates Q_g'e stand for all of its rows. The stress test draws these directly.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, as_dense, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.inference.leverage.hat_blocks import transposed
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.sample.selection import Sample

MOST_NUMBERS = 4 * 10**7
"""In the columns that are written out, row by row."""
ALL_DIRECTIONS = 4
"""Up to so many other regressors are all kept, however little they bear on the test."""
MOST_DIRECTIONS = 60
NEGLIGIBLE = 0.002
TOLERABLE = 0.05
"""The shares of the estimate's variance that the directions which are left out may take from CV1."""
_RANK = 1e-10


def too_large(cause: str) -> InputError:
    """The refusal of a simulation that would take too long."""
    return InputError("too_slow", cause)


def affordable_directions(n_rows: int) -> int:
    """How many other regressors may be written out, row by row."""
    return min(MOST_DIRECTIONS, MOST_NUMBERS // (3 * n_rows))


def require_little_left_out(share: float) -> None:
    """Refuses a simulation whose missing regressors would take this share of the estimate's variance."""
    if share > TOLERABLE:
        raise too_large("too many of the other regressors and fixed effects bear on the tested term")


def directions_that_matter(loadings: Floats, n_rows: int) -> Floats:
    """An orthonormal basis (rank × r) of the other regressors that bear on a test.

    Each row of `loadings` is a cluster's products of the tested regressor with them. Estimating their coefficients
    takes that much from its residuals, so the leading singular vectors are kept, and the rest count as known.
    """
    rank = loadings.shape[1]
    affordable = affordable_directions(n_rows)
    if rank <= min(ALL_DIRECTIONS, affordable):
        return np.eye(rank)
    _, lengths, vectors = np.linalg.svd(loadings, full_matrices=False)
    left_out = np.append(np.cumsum(lengths[::-1] ** 2)[::-1], 0)
    count = min(int(np.argmax(left_out <= NEGLIGIBLE)), affordable)
    require_little_left_out(left_out[count])
    directions: Floats = vectors[:count].T
    return directions


def whitened_loadings(hat: HatMatrix, columns: Floats) -> tuple[Floats, Floats]:
    """The clusters' products (Gq × rank) of some columns (N × q) with orthonormal regressors and dummies.

    With them comes the whitener that makes those, whose first columns are the regressors.
    """
    loadings = [hat.loadings(column) for column in columns.T]
    whitener = hat.whitener_along(loadings)
    return np.vstack([as_dense(each @ whitener) for each in loadings]), whitener


class ClusterSpace:
    """Orthonormal coordinates, m for each cluster, for all that some columns span in it (stress-test.md, S1).

    Products of the columns with each other and with any errors are those of their coordinates.
    """

    def __init__(
        self, clusters: Grouping, weights: Floats | None, columns: Sequence[Floats], sample: Sample | None = None
    ) -> None:
        """Stand-ins for sums need their `sample`, which knows their observations and their squared weights."""
        self.stand_ins = sample if sample is not None and sample.sums is not None else None
        self.clusters = clusters
        self.weights = weights

        # An orthonormal basis of all the columns over the whole sample, and the columns in terms of it.
        stacked = np.hstack(columns)
        gram = stacked.T @ weighted(stacked, weights)
        lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
        kept = values > _RANK * values[-1]
        values = values[kept]
        vectors = vectors[:, kept]
        self._basis = stacked @ (vectors / np.sqrt(values) / lengths[:, None])
        in_basis = (vectors * np.sqrt(values) * lengths[:, None]).T

        # Within a cluster that basis often has a lower rank. The eigenvectors of its cross-products there are the
        # cluster's axes, and m is the highest rank of any cluster.
        values, vectors = np.linalg.eigh(self._grams(weights))
        is_real = values > _RANK * np.maximum(values[:, -1:], 1e-8 / clusters.count)
        last = slice(-int(is_real.sum(axis=1).max()), None)
        roots = np.sqrt(np.where(is_real, values, 0))[:, last, None]
        axes = transposed(vectors)[:, last]
        self._from_sums = axes * is_real[:, last, None] / np.where(roots > 0, roots, 1)
        """From a cluster's products with the basis to its coordinates."""

        ends = np.cumsum([each.shape[1] for each in columns])[:-1]
        self.columns = np.split((roots * axes) @ in_basis, ends, axis=2)
        """Each of the given arrays, as G × m × its width."""

    def _grams(self, weights: Floats | None) -> Floats:
        """Each cluster's cross-products of the basis, under these weights."""
        clusters = self.clusters
        grams = np.empty((clusters.count, self._basis.shape[1], self._basis.shape[1]))
        for cluster, rows in enumerate(np.split(clusters.order, clusters.starts[1:])):
            own = self._basis.take(rows, axis=0)
            grams[cluster] = own.T @ weighted(own, None if weights is None else weights[rows])
        return grams

    def axes(self) -> sparse.csr_array:
        """Q', the clusters' orthonormal axes as rows (Gm × N). Times a weighted vector, it gives its coordinates."""
        codes = self.clusters.codes
        n_coordinates = self._from_sums.shape[1]
        values = np.array([np.einsum("nk,nk->n", self._basis, each[codes]) for each in self._from_sums.swapaxes(0, 1)])
        places = (codes * n_coordinates + np.arange(n_coordinates)[:, None]).ravel()
        rows = np.tile(np.arange(len(codes)), n_coordinates)
        return sparse.csr_array((values.ravel(), (places, rows)), (self.clusters.count * n_coordinates, len(codes)))

    def shocks(self, shape: Floats | None = None, periods: Grouping | None = None) -> Floats:
        """The coordinates of errors that have this shape (N; None for ones) in one period and are zero elsewhere.

        G × m × the periods, or × 1 without them.
        """
        clusters = self.clusters
        count = 1 if periods is None else periods.count
        codes = clusters.codes if periods is None else clusters.codes * count + periods.codes
        sums = Grouping("", codes, clusters.count * count).sum(weighted(weighted(self._basis, self.weights), shape))
        shocks: Floats = self._from_sums @ transposed(sums.reshape(clusters.count, count, -1))
        return shocks

    def noise(self, *, rows_repeat: bool) -> Floats:
        """The covariance (G × m × m) of the coordinates when each observation has an error of its own."""
        weights = self.weights if rows_repeat or self.weights is None else self.weights**2
        if self.stand_ins is not None:
            weights = self.stand_ins.weights_to(2)
        covariance: Floats = self._from_sums @ self._grams(weights) @ transposed(self._from_sums)
        return covariance
