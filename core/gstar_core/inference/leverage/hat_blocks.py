"""Each cluster's own block of the hat matrix, worked on from its rows or its cross-products, whichever is smaller.

With independent errors of one variance, cluster g's residuals have the covariance I − H_gg. CV2 multiplies them by
(I − H_gg)^(−1/2), and the jackknife by (I − H_gg)⁻¹. Either power is

    (I − H_gg)^p = I + U M h(A M) U',  where A = U'U and h(λ) = ((1 − λ)^p − 1)/λ,

so it needs only the m × m matrix A, however many rows the cluster has.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gstar_core.arrays import Bools, Floats
from gstar_core.threads import cached_property

SINGULAR = 1e-8
"""An eigenvalue of I − H_gg below this is zero."""
_SERIES_FROM = 200
"""From this side on, a power series may be quicker than the eigenvalues."""
_MOST_SERIES_TERMS = 80
_PIVOTED_FROM = 64
"""From this many columns on, a single cluster's cross-products are first reduced to their rank."""


def transposed(stack: Floats) -> Floats:
    """Each matrix of a stack, transposed."""
    return stack.swapaxes(-1, -2)


def _column_scales(gram: Floats) -> Floats:
    """The columns' lengths, b × m × 1, with a floor so that one which is zero but for rounding is not blown up."""
    lengths = np.sqrt(np.maximum(np.einsum("bii->bi", gram), 0))
    scales: Floats = np.maximum(lengths, 1e-4 * lengths.max(axis=1, keepdims=True, initial=0) + 1e-100)[:, :, None]
    return scales


def _short_root(gram: Floats) -> Floats:
    """Rows (1 × rank × m) with one cluster's cross-products, by a pivoted Cholesky factorization.

    The rank is low where most dummies belong to other clusters.
    """
    scale = _column_scales(gram)[0]
    triangle, pivots, rank, _ = lapack.dpstrf(gram[0] / scale / scale.T)
    root: Floats = np.triu(triangle[: max(rank, 1)])[:, np.argsort(pivots)] * scale.T
    return root[None]


@dataclass(frozen=True, kw_only=True)
class HatBlocks:
    """Undoes, wholly or by half, what the fit takes from each cluster's own residuals (methods.md, L2).

    It holds H_gg = U M U' for b clusters, with U (n × m) given by its rows or by its cross-products A = U'U.
    """

    rows: Floats | None = None
    gram: Floats | None = None
    metric: Callable[[Floats], Floats] | None = None
    """Multiplies a stack (b × m × q) by M; None if M is the identity."""
    tolerance: float = SINGULAR
    traces: Floats | None = None
    """The `leverage`, if its maker has it at less cost than a product with M."""

    def times_gram(self, stack: Floats) -> Floats:
        """A = U'U times a stack (b × m × q)."""
        if self.rows is None:
            assert self.gram is not None
            return self.gram @ stack
        return transposed(self.rows) @ (self.rows @ stack)

    def times_metric(self, stack: Floats) -> Floats:
        """M times a stack (b × m × q)."""
        return stack if self.metric is None else self.metric(stack)

    def squared_lengths(self, coefficients: Floats) -> Floats:
        """Each cluster's sum of squares (b × q) of each combination of its columns."""
        if self.rows is None:
            lengths: Floats = np.maximum((self.times_gram(coefficients) * coefficients).sum(axis=1), 0)
        else:
            lengths = ((self.rows @ coefficients) ** 2).sum(axis=1)
        return lengths

    @cached_property
    def leverage(self) -> Floats:
        """The trace of each block."""
        if self.traces is not None:
            return self.traces
        if self.rows is None:
            assert self.gram is not None
            traces: Floats = np.einsum("bii->b", self.times_metric(self.gram))
        else:
            traces = np.einsum("bnm,bmn->b", self.rows, self.times_metric(transposed(self.rows)))
        return traces

    def root(self) -> Floats:
        """A few rows (b × r × m) with the cluster's cross-products."""
        if self.rows is not None:
            return self.rows
        assert self.gram is not None
        scale = _column_scales(self.gram)
        values, vectors = np.linalg.eigh(self.gram / scale / transposed(scale))
        root: Floats = transposed(vectors * scale) * np.sqrt(np.maximum(values, 0))[:, :, None]
        return root

    @property
    def _is_one_wide_gram(self) -> bool:
        return self.gram is not None and len(self.gram) == 1 and self.gram.shape[1] >= _PIVOTED_FROM

    def short_root(self) -> Floats:
        """A `root`, which for a single cluster with many columns has only as many rows as their rank."""
        return _short_root(self.gram) if self.gram is not None and self._is_one_wide_gram else self.root()

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """H_gg's eigenvalues λ (b × r), and R = Q'U (b × r × m) for its eigenvectors Q."""
        if self.gram is not None and self.metric is None and not self._is_one_wide_gram:
            values, vectors = np.linalg.eigh(self.gram)
            return values, transposed(vectors) * np.sqrt(np.maximum(values, 0))[:, :, None]

        # With any root F of A, the small matrix F M F' has the same eigenvalues as H_gg, apart from zeros.
        root = self.short_root()
        hat = root @ self.times_metric(transposed(root))
        if hat.shape[1] == 1:
            return hat[:, 0], root
        values, vectors = np.linalg.eigh(hat)
        return values, transposed(vectors) @ root

    @property
    def _shape(self) -> tuple[int, ...]:
        """That of the stack that it holds: b × n × m, or b × m × m."""
        stack = self.gram if self.rows is None else self.rows
        assert stack is not None
        return stack.shape

    @cached_property
    def _series_terms(self) -> int | None:
        """How many terms of a power series reach full precision, if a large block's eigenvalues are all small.

        A fixed random vector stands in for the eigenvalues: it dies out only as fast as the largest lets it.
        """
        count, side, width = self._shape
        if side < _SERIES_FROM:
            return None
        probe = np.random.default_rng(0).normal(size=(count, width, 1))
        limit = None
        for terms in range(1, _MOST_SERIES_TERMS):
            probe = self.times_metric(self.times_gram(probe))
            size = np.abs(probe).max(axis=(1, 2))
            limit = 1e-16 * size if limit is None else limit
            if (size <= limit).all():
                return terms
            if (size > 1e20 * limit).any():
                break
        return None

    def _correction(self, stack: Floats, power: float) -> Floats:
        """U' h(H_gg) U times a stack, where 1 + λ h(λ) = (1 − λ)^power, or 0 at λ = 1."""
        if self._series_terms is not None:
            return self._correction_by_series(stack, power, self._series_terms)
        values, rotated = self._spectrum
        is_singular = values > 1 - self.tolerance
        rest = np.where(is_singular, 1, 1 - values)
        # h(λ) in forms that lose no digits at small λ. Where λ = 1, h = −1 gives the generalized inverse.
        h = 1 / rest if power == -1 else 1 / (rest + np.sqrt(rest))
        return transposed(rotated) @ (np.where(is_singular, -1, h)[:, :, None] * (rotated @ stack))

    def _correction_by_series(self, stack: Floats, power: float, n_terms: int) -> Floats:
        """The same from the binomial series of (1 − λ)^power, whose term of order j is a multiple of (A M)^j A."""
        image = self.times_gram(stack)
        coefficient = -power
        total = coefficient * image
        for order in range(1, n_terms):
            image = self.times_gram(self.times_metric(image))
            coefficient *= (order - power) / (order + 1)
            total += coefficient * image
        return total

    def adjust_coefficients(self, coefficients: Floats, power: float) -> Floats:
        """The coefficients c* (b × m × q) for which U c* = (I − H_gg)^power U c. The power is 0, −1/2 or −1."""
        if power == 0:
            return np.broadcast_to(coefficients, (self._shape[0], *coefficients.shape[-2:]))
        return coefficients + self.times_metric(self._correction(coefficients, power))

    def adjust_sums(self, sums: Floats, power: float) -> Floats:
        """U'(I − H_gg)^power u, from the `sums` U'u (b × m × q) of any vectors u."""
        return sums + self._correction(self.times_metric(sums), power)

    def inverse_step(self, sums: Floats) -> Floats:
        """How far the coefficients move when the cluster is deleted, from its residuals' `sums` U'u.

        Its residuals from the fit to the others are u plus U times this step.
        """
        return self.times_metric(self.adjust_sums(sums, -1))

    def null_directions(self) -> tuple[Bools, Floats]:
        """What only its own cluster can estimate: which eigenvalues of H_gg are one (b × r), and their rows of R."""
        if self.leverage.max() < 1 - self.tolerance or self._series_terms is not None:
            return np.zeros((self._shape[0], 0), bool), np.zeros((0, self._shape[2]))
        values, rotated = self._spectrum
        singular = values > 1 - self.tolerance
        return singular, rotated[singular]


def blocks_from_rows(rows: Floats, metric: Callable[[Floats], Floats] | None, tolerance: float = SINGULAR) -> HatBlocks:
    """The blocks of clusters with these rows (b × n × m), held as cross-products if those are smaller."""
    if rows.shape[1] > rows.shape[2]:
        return HatBlocks(gram=transposed(rows) @ rows, metric=metric, tolerance=tolerance)
    return HatBlocks(rows=rows, metric=metric, tolerance=tolerance)
