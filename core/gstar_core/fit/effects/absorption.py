"""Absorbed fixed effects: least squares on any number of sets of dummies, through their cross-tabulations."""

from itertools import combinations, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gstar_core.arrays import Floats, Ints, Matrix, as_dense, chunks, filled, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.fit.columns import LevelTable
from gstar_core.fit.effects.conjugate_gradients import (
    AIM,
    SLACK,
    LinearMap,
    conjugate_gradients,
    refined_conjugate_gradients,
)
from gstar_core.fit.effects.cross_tables import CrossTables
from gstar_core.fit.effects.dummies import Sets, as_dummies, dummy_products, take_rows
from gstar_core.fit.effects.leading_sets import LeadingSets
from gstar_core.fit.effects.reduced_equations import ReducedEquations
from gstar_core.fit.effects.semidefinite import SemidefiniteFactor
from gstar_core.fit.effects.separate_groups import GroupedFactor, small_groups
from gstar_core.fit.effects.weak_links import along_strongest_links, within_a_band
from gstar_core.threads import WORTH_A_THREAD, cached_property, in_parallel

DIRECT_LEVELS = 2000
"""Up to this many levels outside the leading sets, the system is factored; past it, iterated."""
DIRECT_LEVELS_AGAIN = 300
"""The same under other weights, where one of many systems is solved only once or twice."""
ACCURACY = 1e-8
"""The largest error in an iterated fit, as a share of the vector's length: a tenth of what counts as collinear."""
PLAIN_STEPS = 300
"""Effects that need more of the cheap steps than this are weakly linked."""
MOST_STEPS = 5000
_LEAST_DIAGONAL = 1e-4
"""As a share of the level's weight. A level that the leading sets span has only rounding on the diagonal."""


class Effects:
    """Removes any sets of fixed effects from a vector, by solving their normal equations (methods.md, F2).

    The dummies D (N × L) have the sets' levels stacked in order. The first set leads, with those after it that share
    its levels. An iterated fit is good to `ACCURACY`, or refused.
    """

    def __init__(self, sets: Sets, weights: Floats | None) -> None:
        self.sets = as_dummies(sets)
        self.weights = weights
        self.n_levels = sum(each.count for each in self.sets)
        self._n_leading = len(list(takewhile(lambda each: each.levels is self.sets[0].levels, self.sets)))
        self._tables, self._direct_levels = CrossTables(), DIRECT_LEVELS
        self._groups: Ints | None = None
        """If set, numbers the linked levels so that no two groups are linked to each other."""

    @property
    def intercepts(self) -> list[Grouping]:
        """The sets that are not slopes. Any of them spans the constant."""
        return [each.levels for each in self.sets if each.values is None]

    @property
    def names(self) -> str:
        return listing(list(dict.fromkeys(each.levels.name for each in self.sets)))

    def take(self, rows: Ints, weights: Floats | None) -> "Effects":
        return Effects(take_rows(self.sets, rows), weights)

    def reweighted(self, weights: Floats | None) -> "Effects":
        """The same levels under other weights, some of which may be zero."""
        again = Effects(self.sets, weights)
        again._tables, again._direct_levels = self._tables, min(DIRECT_LEVELS, DIRECT_LEVELS_AGAIN)
        return again

    def for_many_vectors(self) -> "Effects":
        """The same effects, factored group by group if they fall apart. To look for that would slow a single fit."""
        return self._by_groups or self

    @cached_property
    def _by_groups(self) -> "Effects | None":
        if self.n_linked_levels <= self._direct_levels:
            return None
        if (
            groups := small_groups(self.sets[0].levels, [each.levels for each in self.sets[self._n_leading :]])
        ) is None:
            return None
        again = Effects(self.sets, self.weights)
        again._tables = self._tables
        again._groups = groups
        return again

    def split(self, stacked: NDArray[Any]) -> list[NDArray[Any]]:
        return np.split(stacked, np.cumsum([each.count for each in self.sets])[:-1])

    def sums(self, values: Floats) -> Floats:
        """D' times a vector (N) or a matrix, with no weights."""
        return np.concatenate(in_parallel(lambda each: each.sums(values), self.sets, values.size))

    def times(self, levels: Floats, plus: Floats | None = None) -> Floats:
        """D times a vector (L) or a matrix, added to `plus` if that is given."""
        tables = self.split(levels)

        def piece(rows: slice) -> Floats:
            total = self.sets[0].times(tables[0], rows)
            for each, table in zip(self.sets[1:], tables[1:], strict=True):
                total += each.times(table, rows)
            return total if plus is None else np.add(total, plus[rows], out=total)

        return filled(piece, len(self.sets[0].codes), *levels.shape[1:])

    def tables(self, levels: Floats) -> list[LevelTable]:
        """The same product, as a part of a design matrix."""
        pairs = zip(self.sets, self.split(levels), strict=True)
        return [LevelTable(each.codes, each.values, table) for each, table in pairs]

    @cached_property
    def _squares(self) -> list[Floats]:
        return in_parallel(lambda each: each.squares(self.weights), self.sets, len(self.sets[0].codes))

    @cached_property
    def sizes(self) -> Floats:
        """Each column's weighted sum of squares; one for a column of zeros, as where a resample empties a level."""
        sizes = np.concatenate(self._squares)
        return np.where(sizes > 0, sizes, 1)

    @cached_property
    def _leading(self) -> LeadingSets:
        return LeadingSets(self.sets[: self._n_leading], self.weights, self._squares[: self._n_leading])

    @property
    def is_level_by_level(self) -> bool:
        """Whether all sets share their levels, so that each level is fitted by itself."""
        return self._n_leading == len(self.sets)

    @property
    def n_linked_levels(self) -> int:
        """The levels that are not fitted one by one, but from a system of equations."""
        return sum(each.count for each in self.sets[self._n_leading :])

    @cached_property
    def _equations(self) -> ReducedEquations:
        sets = self.sets[: self._n_leading], self.sets[self._n_leading :]
        return ReducedEquations(self._leading, sets, self.weights, self._squares[self._n_leading :], self._tables)

    @cached_property
    def _factor(self) -> SemidefiniteFactor | GroupedFactor | None:
        sizes = self.sizes[self._leading.n_levels :]
        if self._groups is not None:
            return GroupedFactor(self._equations.as_sparse(), self._groups, sizes)
        return SemidefiniteFactor(self._equations.written_out(), sizes) if len(sizes) <= self._direct_levels else None

    @property
    def solving_cost(self) -> float:
        """About the multiplications that the linked levels take for one vector; infinite if they are iterated."""
        if self._groups is not None:
            return float(2 * (np.bincount(self._groups) ** 2).sum() + 4 * self._equations.size)
        return self.n_linked_levels**2 if self.n_linked_levels <= DIRECT_LEVELS else np.inf

    @cached_property
    def rank(self) -> int:
        """The number of parameters that the effects take from the data."""
        return self._own_rank + sum(levels.unseen for levels in self.intercepts)

    @property
    def _own_rank(self) -> int:
        """The free levels. Where they are iterated, it may be too high with slopes or three sets, as reghdfe's is."""
        if self.is_level_by_level:
            return self._leading.rank if self.sets else 0
        if self._factor is not None:
            return self._leading.rank + self._factor.rank
        later = range(self._n_leading, len(self.sets))
        plain = [index for index, each in enumerate(self.sets) if each.values is None]
        pairs = [pair for pair in combinations(plain, 2) if pair[1] in later]
        counts = in_parallel(lambda pair: self._components(*pair), pairs, self._equations.size)
        shared = [
            max((n for pair, n in zip(pairs, counts, strict=True) if pair[1] == index), default=0) for index in later
        ]
        return self._leading.rank + sum(int(np.count_nonzero(self._squares[index])) for index in later) - sum(shared)

    def _components(self, first: int, second: int) -> int:
        """The groups into which rows join the levels of two sets, by their places. Empty levels count for none."""
        links = self._equations.products_of(first, second) != 0
        used = np.asarray(links.sum(axis=1)).ravel()
        if used.max() == np.count_nonzero(self._squares[second]):
            return 1  # One level meets all of the other set's, as a unit does the periods.
        links, count = sparse.csr_array(links), len(used)
        starts, size = np.pad(links.indptr, (0, links.shape[1]), mode="edge"), sum(links.shape)
        graph = sparse.csr_array((np.ones(links.nnz), links.indices + count, starts), (size, size))
        return len(np.unique(connected_components(graph, directed=False)[1][:count][used > 0]))

    def explained_products(self, left: Matrix, right: Matrix) -> Matrix:
        """What the effects explain of two sides' cross-products, given each one's (L × q) with the dummies."""
        if self.is_level_by_level:
            return left.T @ self._leading.solve(right)
        pieces = chunks(right.shape[1], self.n_levels)
        return np.hstack([left.T @ self.solve(as_dense(right[:, columns])) for columns in pieces])

    def swept_products(self, others: Sets) -> Floats:
        """The cross-products of other dummies after these are partialled out."""
        products = as_dense(dummy_products(others, others, self.weights))
        if not self.sets:
            return products
        links = dummy_products(self.sets, others, self.weights)
        return products - as_dense(self.explained_products(links, links))

    def swept_cross_products(self, left: Sets, right: Sets) -> Matrix:
        """The same between two lists of dummies; sparse where few of their levels are linked."""
        products = dummy_products(left, right, self.weights)
        if not self.sets:
            return products
        links = dummy_products(left, self.sets, self.weights).T, dummy_products(self.sets, right, self.weights)
        explained = self.explained_products(*links)
        if 10 * explained.size > explained.shape[0] * explained.shape[1]:
            return as_dense(products) - as_dense(explained)
        return products - explained

    def solve(
        self, sums: Floats, norms: Floats | float | None = None, aim: float = AIM, start: Floats | None = None
    ) -> Floats:
        """A solution (L × q) of D'WD x = `sums`, where `sums` is D'W times vectors of weighted length `norms`.

        A caller that needs fewer digits than rounding allows says so by its `aim`, a share of that length. One that
        has a solution under similar weights gives it as the `start`.
        """
        count, width = self._leading.n_levels, sums.shape[1]
        if self.is_level_by_level or not width:
            solution: Floats = self._leading.solve(sums) if width else sums
            return solution
        equations, factor = self._equations, self._factor
        lengths = np.sqrt((1 / self.sizes) @ sums**2) if norms is None else np.broadcast_to(norms, width)

        def of_some(columns: slice) -> Floats:
            first = self._leading.solve(sums[:count, columns])
            reduced = sums[count:, columns] - equations.from_leading(first)
            if factor is not None:
                rest = factor.solve(reduced)
            elif start is not None and (known := start[count:, columns]).any():
                rest = known + self._iterate(reduced - equations.multiply(known), lengths[columns], aim)
            else:
                rest = self._iterate(reduced, lengths[columns], aim)
            return np.vstack([first - self._leading.solve(equations.to_leading(rest)), rest])

        if factor is not None or equations.size < WORTH_A_THREAD:
            return of_some(slice(None))
        # A sparse product is quickest with one column, or with many.
        return np.hstack(in_parallel(of_some, chunks(width, 1, 1 if width < 16 else 8), equations.size))

    @cached_property
    def _diagonal(self) -> Floats:
        return np.maximum(self._equations.diagonal, _LEAST_DIAGONAL * self.sizes[self._leading.n_levels :])[:, None]

    @cached_property
    def _for_weak_links(self) -> list[LinearMap]:
        """Preconditioners to try in turn, each of which knows how the second set's levels are linked."""
        second = self.sets[self._n_leading]
        sizes, block = self.sizes[self._leading.n_levels :, None], self._equations.first_block

        def beside_the_rest(own: LinearMap) -> LinearMap:
            return lambda sums: np.vstack([own(sums[: second.count]), sums[second.count :] / sizes[second.count :]])

        banded = None if block is None else within_a_band(block, sizes[: second.count, 0])
        return [*([beside_the_rest(banded)] if banded else []), beside_the_rest(lambda sums: self._along_a_tree(sums))]

    @cached_property
    def _along_a_tree(self) -> LinearMap:
        first, second = self.sets[0], self.sets[self._n_leading]
        sizes = self.sizes[self._leading.n_levels :][: second.count]
        if first.values is not None or second.values is not None:
            return lambda sums: sums / sizes[:, None]
        links = self._equations.products_of(0, self._n_leading)
        return along_strongest_links(links, np.concatenate([self.sizes[: first.count], sizes]))

    def _consistent(self, right: Floats) -> Floats:
        """Each set's sums add up to zero but for rounding, which would hold the residual above its aim."""
        right = right.copy()
        for each, shares, span in zip(
            self.sets[self._n_leading :], self._equations.squares, self._equations.spans, strict=True
        ):
            if each.values is None and self.sets[0].values is None:
                right[span] -= np.outer(shares, right[span].sum(axis=0)) / shares.sum()
        return right

    def _iterate(self, right: Floats, norms: Floats, aim: float) -> Floats:
        """Solves the system without the leading sets, which are swept out exactly."""
        multiply, right, diagonal = self._equations.multiply, self._consistent(right), self._diagonal
        solution, error = conjugate_gradients(multiply, lambda sums: sums / diagonal, right, norms, PLAIN_STEPS, aim)
        for precondition in self._for_weak_links if error > SLACK * aim else ():
            solution, error = refined_conjugate_gradients(multiply, precondition, right, norms, MOST_STEPS, aim)
            if error <= SLACK * aim:
                break
        if error > max(ACCURACY, SLACK * aim):
            detail = (
                f"the fixed effects {self.names} are too weakly connected to be absorbed: the fit stops at a relative "
                f"error of about {error:.0e}, and {ACCURACY:.0e} is needed; absorb fewer or coarser sets"
            )
            raise InputError("not_converged", detail, "formula")
        return solution

    def fitted_levels(self, values: Floats) -> Floats:
        """The effects (L × q) that fit each column of a matrix (N × q)."""
        scaled = weighted(values, self.weights)
        norms = None if self.is_level_by_level else np.sqrt(np.einsum("nq,nq->q", scaled, values))
        return self.solve(self.sums(scaled), norms)

    def sweep(self, values: Floats) -> Floats:
        """Residuals of a vector (N), or of each column of a matrix (N × q), on the dummies."""
        if not (self.sets and values.size):
            return values
        matrix = values.reshape(len(values), -1)
        return self.times(-self.fitted_levels(matrix).reshape(-1, *values.shape[1:]), plus=values)
