"""Absorbed fixed effects: least squares on any number of sets of dummies, through their cross-tabulations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gstar_core.arrays import Floats, Ints, Matrix, as_dense, chunks, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.fit.columns import crosstab
from gstar_core.fit.effects.conjugate_gradients import (
    AMPLE,
    LinearMap,
    along_strongest_links,
    conjugate_gradients,
    refined_conjugate_gradients,
)
from gstar_core.fit.effects.semidefinite import SemidefiniteFactor

DIRECT_LEVELS = 2000
"""Up to this many levels outside the largest set, the system is factored; past it, iterated."""
ACCURACY = 1e-8
"""The largest error in an iterated fit, as a share of the vector's length: a tenth of what counts as collinear."""
PLAIN_STEPS = 300
"""Effects that need more of the cheap steps than this are weakly linked."""
MOST_STEPS = 5000


def non_redundant(groupings: Sequence[Grouping]) -> list[Grouping]:
    """The sets that no finer one makes redundant, largest first."""
    kept: list[Grouping] = []
    for grouping in sorted(groupings, key=lambda grouping: -grouping.count):
        if not any(finer.nested_in(grouping) for finer in kept):
            kept.append(grouping)
    return kept


def dummy_products(left: Sequence[Grouping], right: Sequence[Grouping], values: Floats | None) -> Matrix:
    """The cross-products of two lists of dummies, with `values` as the rows' weights."""
    blocks = [[crosstab(a.codes, a.count, b.codes, b.count, values) for b in right] for a in left]
    if all(isinstance(block, np.ndarray) for row in blocks for block in row):
        return np.block(blocks)
    return sparse.block_array([[sparse.csr_array(block) for block in row] for row in blocks], format="csr")


class Effects:
    """Removes any sets of fixed effects from a vector, by solving their normal equations (methods.md, F2).

    The dummies D (N × L) have the groupings' levels stacked in order. An iterated fit is good to `ACCURACY`, or
    refused.
    """

    def __init__(self, groupings: Sequence[Grouping], weights: Floats | None) -> None:
        self.groupings = list(groupings)
        self.weights = weights
        self.n_levels = sum(grouping.count for grouping in groupings)

    def take(self, rows: Ints, weights: Floats | None) -> "Effects":
        return Effects([grouping.take(rows) for grouping in self.groupings], weights)

    def split(self, stacked: Floats) -> list[Floats]:
        return np.split(stacked, np.cumsum([grouping.count for grouping in self.groupings])[:-1])

    @cached_property
    def _level_weights(self) -> list[Floats]:
        return [grouping.sum(self.weights) for grouping in self.groupings]

    @cached_property
    def sizes(self) -> Floats:
        """Each level's weight; one for a level that a resample leaves empty, whose sums are all zero."""
        sizes = np.concatenate(self._level_weights)
        return np.where(sizes > 0, sizes, 1)

    @cached_property
    def _links(self) -> Matrix:
        return dummy_products(self.groupings[:1], self.groupings[1:], self.weights)

    @cached_property
    def _factor(self) -> SemidefiniteFactor | None:
        first, *rest = self.groupings
        if self.n_levels - first.count > DIRECT_LEVELS:
            return None
        return SemidefiniteFactor(Effects([first], self.weights).swept_products(rest), self.sizes[first.count :])

    @cached_property
    def rank(self) -> int:
        """The free levels. For three or more large sets it may be too high, as reghdfe's count is."""
        if len(self.groupings) < 2:
            return self.n_levels
        if self._factor is not None:
            return self.groupings[0].count + self._factor.rank
        return self.n_levels - sum(
            max(_components(earlier, later) for earlier in self.groupings[:index])
            for index, later in enumerate(self.groupings[1:], 1)
        )

    def swept_products(self, others: Sequence[Grouping]) -> Floats:
        """The cross-products of other dummies after these are partialled out."""
        products = as_dense(dummy_products(others, others, self.weights))
        if not self.groupings:
            return products
        links = dummy_products(self.groupings, others, self.weights)
        if len(self.groupings) == 1:
            return products - as_dense(links.T @ (sparse.diags_array(1 / self.sizes) @ links))
        for columns in chunks(len(products), self.n_levels):
            products[:, columns] -= links.T @ self.solve(as_dense(links[:, columns]))
        return products

    def solve(self, sums: Floats, norms: Floats | float | None = None) -> Floats:
        """A solution (L × q) of D'WD x = `sums`, where `sums` is D'W times vectors of weighted length `norms`."""
        count = self.groupings[0].count
        first = sums[:count] / self.sizes[:count, None]
        if len(self.groupings) == 1:
            return first
        reduced = sums[count:] - self._links.T @ first
        if self._factor is not None:
            rest = self._factor.solve(reduced)
        else:
            rest = self._iterate(reduced, np.sqrt((1 / self.sizes) @ sums**2) if norms is None else norms)
        return np.vstack([first - (self._links @ rest) / self.sizes[:count, None], rest])

    @cached_property
    def _other_products(self) -> Matrix:
        return dummy_products(self.groupings[1:], self.groupings[1:], self.weights)

    @cached_property
    def _along_links(self) -> LinearMap:
        first, second = (grouping.count for grouping in self.groupings[:2])
        along = along_strongest_links(self._links[:, :second], self.sizes[: first + second])
        return lambda sums: np.vstack([along(sums[:second]), sums[second:] / self.sizes[first + second :, None]])

    def _iterate(self, right: Floats, norms: Floats | float) -> Floats:
        """Solves the system without the largest set, which is swept out exactly."""
        first, *rest = self.groupings
        first_sizes, sizes = self.sizes[: first.count, None], self.sizes[first.count :, None]

        def multiply(levels: Floats) -> Floats:
            image: Floats = self._other_products @ levels - self._links.T @ ((self._links @ levels) / first_sizes)
            return image

        # Each set's sums add up to zero but for rounding, which would hold the residual above its aim.
        consistent = [
            sums - np.outer(shares, sums.sum(axis=0)) / shares.sum()
            for shares, sums in zip(self._level_weights[1:], Effects(rest, self.weights).split(right), strict=True)
        ]
        right = np.vstack(consistent)
        solution, error = conjugate_gradients(multiply, lambda sums: sums / sizes, right, norms, PLAIN_STEPS)
        if error > AMPLE:
            solution, error = refined_conjugate_gradients(multiply, self._along_links, right, norms, MOST_STEPS)
        if error > ACCURACY:
            detail = (
                f"the fixed effects {listing([grouping.name for grouping in self.groupings])} are too weakly "
                f"connected to be absorbed: the fit stops at a relative error of about {error:.0e}, and "
                f"{ACCURACY:.0e} is needed; absorb fewer or coarser sets"
            )
            raise InputError("not_converged", detail, "formula")
        return solution

    def sweep(self, values: Floats) -> Floats:
        """Residuals of a vector (N), or of each column of a matrix (N × q), on the dummies."""
        if not self.groupings:
            return values
        matrix = values.reshape(len(values), -1)
        scaled = weighted(matrix, self.weights)
        norms = np.sqrt(np.einsum("nq,nq->q", scaled, matrix)) if len(self.groupings) > 1 else None
        effects = self.solve(np.vstack([grouping.sum(scaled) for grouping in self.groupings]), norms)
        for grouping, table in zip(self.groupings, self.split(effects), strict=True):
            matrix = matrix - table.take(grouping.codes, axis=0)
        return matrix.reshape(values.shape)


def _components(first: Grouping, second: Grouping) -> int:
    size = first.count + second.count
    links = sparse.csr_array((np.ones(len(first.codes), bool), (first.codes, second.codes + first.count)), (size, size))
    return int(connected_components(links, directed=False, return_labels=False))
