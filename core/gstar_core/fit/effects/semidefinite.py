"""Solves normal equations that are singular, as those of several sets of dummies are, by pivoted Cholesky."""

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats

REDUNDANT = 1e-11
"""A column is redundant if the others leave less than this share of its sum of squares."""


class SemidefiniteFactor:
    """Solves normal equations that have redundant columns, and counts the others (methods.md, F2).

    Rank is judged against the columns' squared `sizes`.
    """

    def __init__(self, matrix: Floats, sizes: Floats) -> None:
        scale = np.sqrt(np.where(sizes > 0, sizes, 1))
        scaled = matrix / np.outer(scale, scale)
        factor, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=REDUNDANT, lower=1)
        # LAPACK does not apply the tolerance to the first pivot.
        self.rank = int(rank) if scaled.diagonal().max(initial=0) > REDUNDANT else 0
        self._size = len(matrix)
        self._kept = pivots[: self.rank] - 1
        # LAPACK would copy a factor that is not stored by columns, at each use.
        self._lower = np.triu(factor.T[: self.rank, : self.rank]).T
        self._lower *= scale[self._kept, None]
        self._redundant = pivots[self.rank :] - 1
        self._below = factor[self.rank :, : self.rank] * scale[self._redundant, None]

    def null_space(self) -> Floats:
        """For each redundant column, the combination of it and the kept ones that is zero: columns × nullity."""
        basis = np.zeros((self._size, len(self._redundant)))
        basis[self._redundant] = np.eye(len(self._redundant))
        if self.rank:
            basis[self._kept] = -linalg.solve_triangular(self._lower, self._below.T, lower=True, trans="T")
        return basis

    def inverse_root(self) -> Floats:
        """T (columns × rank), with T T' the generalized inverse."""
        root = np.zeros((self._size, self.rank))
        if self.rank:
            root[self._kept] = linalg.solve_triangular(self._lower, np.eye(self.rank), lower=True).T
        return root

    def inverse(self, out: Floats | None = None) -> Floats:
        """The generalized inverse that `solve` applies. It is written into any `out`, a matrix of zeros."""
        inverse = np.zeros((self._size, self._size)) if out is None else out
        if self.rank:
            lower = linalg.lapack.dpotri(self._lower, lower=1)[0]
            whole = lower + lower.T
            np.fill_diagonal(whole, lower.diagonal())
            inverse[np.ix_(self._kept, self._kept)] = whole
        return inverse

    def solve(self, right: Floats) -> Floats:
        solution = np.zeros(right.shape)
        if self.rank:
            solution[self._kept] = linalg.cho_solve((self._lower, True), right[self._kept], check_finite=False)
        return solution
