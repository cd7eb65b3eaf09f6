"""The blocks of the hat matrix of many clusters at once, as sparse products that are never written out.

Where thousands of effects cut across the clusters, one cluster's A = U_g'U_g is as large as the whole problem, and its
eigenvalues cost far more than any test needs: a test takes (I − H_gg)^p only times a few vectors. If no eigenvalue of
H_gg is near one, the binomial series gives that to full precision, and each of its terms is one product with A and one
with M. The dummies make A sparse but for the regressors' rows and what the nested effects take out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from gstar_core.arrays import Bools, Floats, Ints, Matrix, as_dense, chunks, product, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Dummies, Effects, SemidefiniteFactor, dummy_products
from gstar_core.fit.effects.blockwise import LevelFactor
from gstar_core.inference.leverage.cluster_batches import ClusterBatch, LocalDesign
from gstar_core.inference.leverage.hat_blocks import HatBlocks, transposed
from gstar_core.threads import FINISHED_PIECES, cached_property

_PRECISION = 1e-16
_FEWEST_TERMS = 8
_MOST_TERMS = 200
"""Enough for eigenvalues up to 0.83."""
_MOST_NUMBERS = 2**24
"""In the clusters' products of the regressors with the dummies."""
_QUICK_NANOSECONDS = 5e7


def _as_sparse(sets: Sequence[Dummies], first_columns: Ints | int, n_columns: int) -> sparse.csr_array:
    """The sets' dummies side by side, rows × `n_columns`, where each row's begin at its first column."""
    n_rows = len(sets[0].codes)
    offsets = np.cumsum([0, *(each.count for each in sets)])
    columns = np.column_stack(
        [first_columns + offset + each.codes for each, offset in zip(sets, offsets, strict=False)]
    )
    values = np.column_stack([np.ones(n_rows) if each.values is None else each.values for each in sets])
    starts = np.arange(n_rows + 1) * len(sets)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (n_rows, n_columns))


@dataclass(frozen=True)
class WideBatch(ClusterBatch):
    """Clusters of any sizes, each of which has all K columns as its local ones (methods.md, L2)."""

    @cached_property
    def rows(self) -> Ints:
        """The sample's rows that it holds, in the sample's order."""
        return np.flatnonzero(self._places >= 0)

    @cached_property
    def _places(self) -> Ints:
        """For each row of the sample, its cluster's place among the members, or −1."""
        places = np.full(self.design.clusters.count, -1)
        places[self.members] = np.arange(len(self.members))
        of_rows: Ints = places[self.design.clusters.codes]
        return of_rows

    @cached_property
    def owners(self) -> Grouping:
        """Its rows, by the members' places."""
        return Grouping("", self._places[self.rows], len(self.members))

    @cached_property
    def basis(self) -> DesignMatrix:
        """The regressors in its rows."""
        basis = self.design.basis
        return basis if len(self.rows) == basis.n_rows else basis.take(self.rows)

    @cached_property
    def crossed(self) -> list[Dummies]:
        """The crossed effects in its rows, with all of their levels."""
        return [each.in_rows(self.rows) for each in self.design.dummies[0]]

    @cached_property
    def nested(self) -> Effects:
        """The nested effects in its rows, which also hold the rows' weights."""
        swept = self.design.swept
        return swept if len(self.rows) == self.design.basis.n_rows else self._swept(swept.weights).for_many_vectors()

    @property
    def n_levels(self) -> int:
        """L, the number of crossed levels."""
        return sum(each.count for each in self.design.dummies[0])

    @property
    def levels(self) -> list[Ints]:
        return [np.broadcast_to(np.arange(self.n_levels), (len(self.members), self.n_levels))]

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """Each member's own copy of the crossed dummies, rows × bL, before the nested effects are swept out."""
        return _as_sparse(self.crossed, self.owners.codes * self.n_levels, len(self.members) * self.n_levels)

    def combine(self, coefficients: Floats) -> Floats:
        k = self.basis.width
        result = self.nested.sweep(self.dummies @ coefficients[:, k:].reshape(-1, coefficients.shape[2]))
        for column, unit in enumerate(np.eye(k)):
            result += weighted(coefficients[:, column].take(self.owners.codes, axis=0), self.basis.dot(unit))
        return result


class SparseGram:
    """Multiplies by each cluster's A = U_g'U_g, from its parts (methods.md, L2).

    With K for the dummies' products with the nested effects, and N for those effects' own, A's corner for the dummies
    is D'D − K'N⁻K. The regressors are orthogonal to the nested effects already.
    """

    def __init__(self, batch: WideBatch, regressor_grams: Floats) -> None:
        """`regressor_grams` is Z_g'Z_g for the batch's clusters, b × k × k."""
        self.batch = batch
        self._regressor_grams = regressor_grams
        weights = batch.nested.weights
        count, k, _ = regressor_grams.shape
        self.shape = count, k + batch.n_levels, k + batch.n_levels

        scaled = batch.dummies if weights is None else sparse.diags_array(weights) @ batch.dummies
        self._among_dummies = sparse.csr_array(batch.dummies.T @ scaled)
        self._with_regressors = np.concatenate([self._sums_by_cell(each) for each in batch.crossed], axis=1)
        self._links = None
        if batch.nested.sets:
            self._links = sparse.csr_array(_as_sparse(batch.nested.sets, 0, batch.nested.n_levels).T @ scaled)

    def _sums_by_cell(self, dummies: Dummies) -> Floats:
        """Each cluster's products of one set's dummies with the regressors: b × levels × k."""
        batch = self.batch
        owners = batch.owners
        cells = Grouping("", owners.codes * dummies.count + dummies.codes, owners.count * dummies.count)
        sums = batch.basis.sums(product(batch.nested.weights, dummies.values), cells)
        return sums.reshape(owners.count, dummies.count, -1)

    def times(self, stack: Floats) -> Floats:
        """A times a stack (b × K × q), or times one matrix (K × q) in every cluster."""
        count, k, _ = self._regressor_grams.shape
        stack = np.broadcast_to(stack, (count, *stack.shape[-2:]))
        slopes = stack[:, :k]
        effects = np.ascontiguousarray(stack[:, k:])
        flat = effects.reshape(-1, stack.shape[2])
        on_levels = self._among_dummies @ flat
        if self._links is not None:
            on_levels -= self._links.T @ self.batch.nested.solve(self._links @ flat)

        image = np.empty(stack.shape)
        image[:, :k] = self._regressor_grams @ slopes + transposed(self._with_regressors) @ effects
        image[:, k:] = self._with_regressors @ slopes + on_levels.reshape(effects.shape)
        return FINISHED_PIECES.add(image)

    def traces(self, level_metric: Floats) -> Floats:
        """Each cluster's leverage tr(A M), from M's corner for the dummies (L × L)."""
        batch = self.batch
        nested = batch.nested
        offsets = np.cumsum([0, *(each.count for each in batch.crossed)])
        placed = list(zip(batch.crossed, offsets, strict=False))

        # tr(D'D M) is a sum over the rows, each of which has one level of each set.
        by_row = np.zeros(len(batch.rows))
        for left, left_offset in placed:
            for right, right_offset in placed:
                entries = level_metric[left_offset + left.codes, right_offset + right.codes]
                by_row += weighted(entries, product(left.values, right.values))
        traces: Floats = np.einsum("bii->b", self._regressor_grams) + batch.owners.sum(weighted(by_row, nested.weights))
        if not nested.sets:
            return traces

        # tr(K'N⁻K M) is a sum over the nested levels, each of which lies in one cluster.
        links: Matrix = dummy_products(nested.sets, batch.crossed, nested.weights)
        by_column = links if isinstance(links, np.ndarray) else links.tocsc()
        by_level = np.zeros(nested.n_levels)
        for part in chunks(batch.n_levels, nested.n_levels):
            solved = nested.solve(as_dense(by_column[:, part]))
            by_level += np.einsum("lq,lq->l", solved, links @ np.ascontiguousarray(level_metric[:, part]))
        owners = np.concatenate([each.levels.within(batch.owners).codes for each in nested.sets])
        return traces - np.bincount(owners, by_level, len(traces))


def terms_needed(gram: SparseGram, metric: Callable[[Floats], Floats], sizes: Floats, most: int) -> Floats:
    """For each cluster, how many terms of the series reach full precision; infinite if more than `most`.

    A fixed random vector stands in for the eigenvalues: its length |U x| shrinks at each product with H_gg, and in the
    end only as fast as the largest lets it. No later ratio of two lengths is below an earlier one, so a cluster is
    given up as soon as the present ratio would be too slow. `sizes` (K) are the columns' sums of squares.
    """
    count, width, _ = gram.shape
    needed = np.full(count, np.inf)
    is_open: Bools = np.ones(count, bool)
    probe = metric(gram.times(np.random.default_rng(0).normal(size=(count, width, 1)) / np.sqrt(sizes)[:, None]))
    image = gram.times(probe)
    lengths = _lengths(probe, image)
    aim = _PRECISION * lengths
    for terms in range(1, most + 1):
        probe = metric(image)
        image = gram.times(probe)
        earlier = lengths
        lengths = _lengths(probe, image)
        needed[is_open & (lengths <= aim)] = terms
        ratios = np.minimum(lengths / np.where(earlier > 0, earlier, 1), 1)
        is_open &= (lengths > aim) & (lengths * ratios ** (most - terms) <= aim)
        if not is_open.any():
            break
    return needed


def _lengths(coefficients: Floats, image: Floats) -> Floats:
    """|U x| for each cluster, from x and A x."""
    lengths: Floats = np.sqrt(np.abs(np.einsum("bmq,bmq->b", coefficients, image)))
    return lengths


@dataclass(frozen=True, kw_only=True)
class SeriesBlocks(HatBlocks):
    """Blocks of which no eigenvalue is near one, so that a power series does all that a test needs (methods.md, L2).

    They have no root and no eigenvalues.
    """

    sparse_gram: SparseGram
    n_terms: int

    def times_gram(self, stack: Floats) -> Floats:
        return self.sparse_gram.times(stack)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.sparse_gram.shape

    @cached_property
    def _series_terms(self) -> int | None:
        return self.n_terms


def series_blocks_of(
    design: LocalDesign,
    factor: LevelFactor,
    metric: Floats,
    regressor_grams: Callable[[], Floats],
) -> tuple[WideBatch, SeriesBlocks] | None:
    """The clusters whose series converges in less time than their written-out blocks take; None if that saves little.

    `metric` is M, and `factor` that of the crossed effects.
    """
    k = design.basis.width
    solving = np.inf if isinstance(factor, SemidefiniteFactor) else factor.cost
    most = _affordable_terms(design, len(metric), min(solving, metric.size))
    if most < _FEWEST_TERMS:
        return None
    on_levels = factor.solve if solving < metric.size else partial(np.matmul, metric[k:, k:])
    times_metric = partial(_times_metric, k, on_levels)

    grams = regressor_grams()
    gram = SparseGram(WideBatch(design, np.arange(design.clusters.count), is_large=False), grams)
    sizes = np.append(np.ones(k), Effects(design.dummies[0], design.swept.weights).sizes)
    needed = terms_needed(gram, times_metric, sizes, most)
    members = np.flatnonzero(np.isfinite(needed))
    if not len(members):
        return None
    if len(members) < len(needed):
        gram = SparseGram(WideBatch(design, members, is_large=False), grams[members])
    blocks = SeriesBlocks(
        sparse_gram=gram, metric=times_metric, traces=gram.traces(metric[k:, k:]), n_terms=int(needed[members].max())
    )
    return gram.batch, blocks


def _affordable_terms(design: LocalDesign, width: int, metric_cost: float) -> int:
    """How many terms of the series cost as much as the written-out blocks; zero where those are quick in any case."""
    sizes = design.clusters.sizes
    k = design.basis.width
    if len(sizes) * width * k > _MOST_NUMBERS:
        return 0

    # Rough costs in nanoseconds. A block's eigenvalues serve any number of vectors, and the series takes them singly.
    widths = design.widths(sizes).astype(float)
    sides = np.minimum(sizes, widths)
    written_out = float((sides**3 / 2 + 20 * sides * widths).sum())
    one_product = 1e5 + len(sizes) * (width * (k + 10) + metric_cost / 30) + 3 * min(sizes.sum(), len(sizes) * width)
    if written_out < _QUICK_NANOSECONDS + 20 * k * sizes.sum():
        return 0
    return int(min(written_out / ((one_product + design.swept.solving_cost) * (k + 3)), _MOST_TERMS))


def _times_metric(k: int, on_levels: Callable[[Floats], Floats], stack: Floats) -> Floats:
    """M times a stack (b × K × q), with all clusters' columns side by side in one product."""
    count, _, q = stack.shape
    image = np.empty(stack.shape)
    image[:, :k] = stack[:, :k]
    side_by_side = np.ascontiguousarray(stack[:, k:].swapaxes(0, 1)).reshape(-1, count * q)
    image[:, k:] = on_levels(side_by_side).reshape(-1, count, q).swapaxes(0, 1)
    return image
