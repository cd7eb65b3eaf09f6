"""The hat matrix, cluster by cluster: what deleting or adjusting a cluster does.

Fixed effects nested in the clusters are swept out. The others are columns like any regressor, so every answer equals
that with dummies: U = [Z, D] and H = U M U', where M is the identity for Z and the inverse cross-products for D.

Z has k columns and U has K, its `width`. A cluster's `loadings` of a vector u are U_g'u_g. Nearly every method is one
pass over the batches of clusters, which puts each batch's answer in its clusters' places.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import linalg, sparse

from gstar_core.arrays import DENSE_NUMBERS, Bools, Floats, Ints, Matrix, as_dense, chunks, stack_columns, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.effects import Effects, SemidefiniteFactor, dummy_products
from gstar_core.fit.effects.blockwise import LevelFactor, factor_after
from gstar_core.fit.record import Projection
from gstar_core.inference.leverage.cluster_batches import ClusterBatch, LocalDesign
from gstar_core.inference.leverage.hat_blocks import HatBlocks, blocks_from_rows, transposed
from gstar_core.inference.leverage.nesting import FEW_LEVELS, Nesting, nesting_of
from gstar_core.inference.leverage.series_blocks import series_blocks_of
from gstar_core.inference.leverage.term_covariances import TermCovarianceCollector, TermCovariances
from gstar_core.threads import WORTH_A_THREAD, cached_property, in_parallel

T = TypeVar("T")

MOST_CROSSED_LEVELS = 6000
LOST = 1e-12
"""A contrast with more than this share of its squared length along a direction is lost with it."""
MANY_ROWS = 30_000
"""From here on it pays to answer a question without the blocks, where that is possible."""
_FEW_LOOKUPS = 16
"""So many lookups of a factor's columns for each row cost less than the blocks."""
_ROUNDING = 1e-11

Localize = Callable[[Floats, ClusterBatch], Floats]
"""In place of `HatMatrix.local`, where each cluster has its own part of the contrasts (k × q): b × m × q."""


def is_lost(amounts: Floats, alphas: Floats) -> Bools:
    """Whether contrasts (k × q) change along some directions by more than rounding, given the `amounts` (r × q)."""
    lost: Bools = amounts**2 > LOST * (alphas**2).sum(axis=0)
    return lost


@dataclass(frozen=True)
class Deletions:
    """Each cluster's leverage, and what could not be estimated without it (methods.md, L1)."""

    leverage: Floats
    owners: Ints
    """For each direction that only one cluster can estimate, that cluster."""
    directions: Floats
    """Those directions, one a row (× k)."""

    def along(self, alphas: Floats) -> Bools:
        """For each direction and each column α, whether the contrast is lost with it."""
        return is_lost(self.directions @ alphas, alphas)

    def needed_by(self, alphas: Floats) -> Ints:
        """The clusters without which a contrast α (k), or any of several (k × q), cannot be estimated."""
        return np.unique(self.owners[self.along(alphas[:, None] if alphas.ndim == 1 else alphas).any(axis=1)])

    def loses(self, alphas: Floats) -> Bools:
        """For each column α, whether some cluster is needed for it."""
        return np.asarray(self.along(alphas).any(axis=0))


def fits_in_columns(n_crossed_levels: int) -> bool:
    """Whether so many dummies can be columns of U."""
    return n_crossed_levels <= MOST_CROSSED_LEVELS


class HatMatrix:
    """What deleting or adjusting each cluster does to a least-squares fit, with no refit (methods.md, L1 to L3)."""

    def __init__(
        self,
        projection: Projection,
        clusters: Grouping,
        nesting: Nesting | None = None,
        others: "Sequence[HatMatrix]" = (),
    ) -> None:
        """`others` are of the same fit under other clusters. One that is finer may spare a pass over the rows."""
        self._others = tuple(others)
        self.projection = projection
        self.clusters = clusters
        self.k = projection.basis.width
        self.nesting = nesting or nesting_of(projection.effects, clusters)
        self.nested = self.nesting.nested
        self.crossed = self.nesting.crossed
        self.width = self.k + self.nesting.n_crossed
        if not fits_in_columns(self.nesting.n_crossed):
            detail = (
                f"the fixed effects {Effects(self.crossed, None).names} have {self.nesting.n_crossed:,} levels that "
                f"cut across the clusters ('{clusters.name}'), and this method takes at most {MOST_CROSSED_LEVELS:,}; "
                "CV1, CV3 and the bootstraps have no such limit"
            )
            raise InputError("too_many_crossed_levels", detail, "formula")
        self._kept_blocks: list[tuple[ClusterBatch, HatBlocks]] | None = None

    @cached_property
    def level_factor(self) -> LevelFactor:
        """A factorization of D'D, for the crossed effects' dummies after the nested ones."""
        return factor_after(self.nested, self.crossed)

    @cached_property
    def metric(self) -> Floats | None:
        """The inverse of the columns' cross-products: M, K × K. None for the identity, as without crossed effects."""
        if not self.crossed:
            return None
        metric = np.zeros((self.width, self.width))
        metric[: self.k, : self.k] = np.eye(self.k)
        self.level_factor.inverse(out=metric[self.k :, self.k :])
        return metric

    @cached_property
    def whitener(self) -> Floats:
        """What makes the columns orthonormal: T (K × rank), with T T' = M."""
        identity = np.eye(self.k)
        return linalg.block_diag(identity, self.level_factor.inverse_root()) if self.crossed else identity

    def whitener_along(self, loadings: Sequence[Matrix]) -> Floats:
        """A `whitener` that keeps, of many effects, only the combinations that some vectors load on.

        Each row of the `loadings` holds a vector's products with the columns. Its fit on those is the same by either.
        """
        if self.nesting.n_crossed <= max(2 * sum(each.shape[0] for each in loadings), FEW_LEVELS):
            return self.whitener
        assert self.metric is not None
        scale = np.sqrt(Effects(self.crossed, self.projection.weights).sizes)[:, None]
        span = scale * _span_of(np.vstack([as_dense(each) for each in loadings])[:, self.k :].T / scale)
        fitted = self.metric[self.k :, self.k :] @ span
        gram = span.T @ fitted
        on_levels = fitted @ SemidefiniteFactor(gram, gram.diagonal()).inverse_root()
        return np.asarray(linalg.block_diag(np.eye(self.k), on_levels))

    def times_metric(self, matrix: Floats) -> Floats:
        """M times a matrix with K rows."""
        return matrix if self.metric is None else self.metric @ matrix

    def coordinates(self, batch: ClusterBatch) -> Ints:
        """Each local column's place among all K (b × m)."""
        regressors = np.broadcast_to(np.arange(self.k), (len(batch.members), self.k))
        return np.hstack([regressors, batch.levels[0] + self.k])

    def _local_metric(self, level_metric: Floats, stack: Floats) -> Floats:
        """M times a stack in local columns, given the part of M for each cluster's own levels."""
        stack = np.broadcast_to(stack, (len(level_metric), *stack.shape[-2:]))
        return np.concatenate([stack[:, : self.k], level_metric @ stack[:, self.k :]], axis=1)

    @cached_property
    def _grams_from_finer(self) -> Floats | None:
        """Each cluster's cross-products (G × k × k) as the sum of finer clusters', if some are at hand."""
        if self.crossed or self.clusters.count * self.k**2 > DENSE_NUMBERS:
            return None
        for finer in self._others:
            is_few = finer.clusters.count * self.k <= len(self.clusters.codes)
            if finer.keeps_its_blocks and is_few and finer.clusters.nested_in(self.clusters):
                grams = np.zeros((self.clusters.count, self.k, self.k))
                owners = finer.clusters.within(self.clusters)
                for batch, blocks in finer.blocks():
                    own = blocks.times_gram(finer.local(np.eye(self.k), batch))[:, : self.k]
                    np.add.at(grams, owners.codes[batch.members], own)
                return grams
        return None

    def _blocks_of(self, batch: ClusterBatch) -> HatBlocks:
        """A batch's blocks of H: from its rows, or for a large cluster from its cross-products."""
        weights = self.projection.weights
        k = self.k
        metric = None
        if self.metric is not None:
            levels = batch.levels[0] + k
            level_metric = self.metric[levels[:, :, None], levels[:, None, :]]
            metric = partial(self._local_metric, level_metric)

        if not batch.is_large:
            roots = None if weights is None else np.sqrt(weights[batch.rows])
            return blocks_from_rows(batch.padded(weighted(batch.written_out(), roots)), metric)

        # The leverage is the trace of A M, which needs no product of the two.
        gram = batch.gram(weights) if self._grams_from_finer is None else self._grams_from_finer[batch.members]
        on_levels = 0 if metric is None else np.einsum("bij,bij->b", level_metric, gram[:, k:, k:])
        return HatBlocks(gram=gram, metric=metric, traces=np.einsum("bii->b", gram[:, :k, :k]) + on_levels)

    @cached_property
    def _design(self) -> LocalDesign:
        return LocalDesign(self.projection.basis, self.nested, [self.crossed], self.clusters)

    def _are_small(self, sizes: Ints) -> bool:
        """Whether the blocks of clusters of these sizes are together small enough to keep."""
        widths = self._design.widths(sizes)
        sides = widths if self.crossed else np.minimum(sizes, widths)
        return bool(widths @ sides <= DENSE_NUMBERS // 2)

    @cached_property
    def _has_small_blocks(self) -> bool:
        return self._are_small(self.clusters.sizes)

    @cached_property
    def _regressors_alone(self) -> "HatMatrix":
        return HatMatrix(self.projection.without_effects(), self.clusters)

    def regressor_grams(self) -> Floats:
        """Z_g'Z_g for each cluster, G × k × k."""
        grams = np.empty((self.clusters.count, self.k, self.k))
        for batch, blocks in self._regressors_alone.blocks():
            grams[batch.members] = blocks.times_gram(np.eye(self.k))
        return grams

    @cached_property
    def _series(self) -> tuple[ClusterBatch, HatBlocks] | None:
        """The clusters for which a power series is quicker than written-out blocks, as one batch; None if none are."""
        if not self.crossed:
            return None
        assert self.metric is not None
        return series_blocks_of(self._design, self.level_factor, self.metric, self.regressor_grams)

    @cached_property
    def _other_blocks(self) -> list[tuple[ClusterBatch, HatBlocks]] | None:
        """The blocks of the clusters that the series does not serve; None if they are too large to keep."""
        if self._series is None:
            return list(self.blocks()) if self._has_small_blocks else None
        if not self._are_small(self.clusters.sizes[self._is_written_out]):
            return None
        return [(batch, self._blocks_of(batch)) for batch in self._design.batches(self._is_written_out)]

    @cached_property
    def _is_written_out(self) -> Bools:
        """For each cluster, whether the series does not serve it."""
        is_written_out = np.ones(self.clusters.count, bool)
        if self._series is not None:
            is_written_out[self._series[0].members] = False
        return is_written_out

    def _for_each(self, work: Callable[[ClusterBatch, HatBlocks], T]) -> list[T]:
        """One pass over all clusters, by the quickest blocks. The `work` may only multiply by them, in any thread."""
        results = [] if self._series is None else [work(*self._series)]
        if self._other_blocks is not None:
            return results + [work(*pair) for pair in self._other_blocks]

        def with_its_blocks(batch: ClusterBatch) -> T:
            # A copy, so that what the batch works out is let go with its blocks.
            return work(copy := replace(batch), self._blocks_of(copy))

        # A large cluster's block can take much of the memory by itself, so those are made one at a time.
        batches = list(self._design.batches(self._is_written_out))
        results += in_parallel(with_its_blocks, [batch for batch in batches if not batch.is_large], WORTH_A_THREAD)
        return results + [with_its_blocks(batch) for batch in batches if batch.is_large]

    @property
    def keeps_its_blocks(self) -> bool:
        """Whether a pass has been made and its blocks kept, so that another costs little."""
        return self._kept_blocks is not None

    @property
    def knows_its_deletions(self) -> bool:
        """Whether `deletions` costs little or nothing by now."""
        return self.keeps_its_blocks or "deletions" in vars(self)

    def blocks_with(self, clusters: Ints) -> Iterator[tuple[ClusterBatch, HatBlocks]]:
        """The batches that hold any of these clusters, each of which has a null direction, with their blocks."""
        if self._other_blocks is not None:
            return (pair for pair in self._other_blocks if np.isin(pair[0].members, clusters).any())
        batches = self._design.batches(np.isin(np.arange(self.clusters.count), clusters))
        return ((batch, self._blocks_of(batch)) for batch in batches)

    def blocks(self) -> Iterable[tuple[ClusterBatch, HatBlocks]]:
        """Every batch of clusters with its blocks written out. They are kept for the next pass if they are small."""
        if self._kept_blocks is not None:
            return self._kept_blocks
        if not self._has_small_blocks:
            return ((batch, self._blocks_of(batch)) for batch in self._design.batches())
        batches = list(self._design.batches())
        blocks = in_parallel(self._blocks_of, batches, len(self.clusters.codes) * self.k / len(batches))
        self._kept_blocks = list(zip(batches, blocks, strict=True))
        return self._kept_blocks

    def combination(self, coefficients: Floats) -> Floats:
        """U times some coefficients (K × q): N × q."""
        result = self.projection.basis.dot(coefficients[: self.k])
        if self.crossed:
            result += self.nested.sweep(Effects(self.crossed, None).times(coefficients[self.k :]))
        return result

    def local(self, alphas: Floats, batch: ClusterBatch) -> Floats:
        """Contrasts (k × q) in a batch's local columns (m × q)."""
        return np.vstack([alphas, np.zeros((batch.width - self.k, alphas.shape[1]))])

    def loadings(self, values: Floats) -> Matrix:
        """Each cluster's products (G × K) of the columns with a vector that is orthogonal to the nested effects."""
        regressors = self.projection.sums(values, self.clusters)
        if not self.crossed:
            return regressors
        dummies = dummy_products([self.clusters], self.crossed, weighted(values, self.projection.weights))
        is_small = self.clusters.count * self.width <= DENSE_NUMBERS
        return stack_columns([regressors, as_dense(dummies) if is_small else sparse.csr_array(dummies)])

    def local_loadings(self, loadings: Matrix, batch: ClusterBatch) -> Floats:
        """A batch's part of some `loadings`, in its local columns: b × m × 1."""
        if not self.crossed:
            own: Floats = loadings[batch.members, :, None]
            return own
        coordinates = self.coordinates(batch)
        rows = np.broadcast_to(batch.members[:, None], coordinates.shape)
        values = as_dense(loadings[rows.ravel(), coordinates.ravel()]).reshape(coordinates.shape)
        # Padding columns point at level 0, and must read as zero.
        values[:, self.k + 1 :] *= np.diff(batch.levels[0]) > 0
        return values[:, :, None]

    @cached_property
    def residual_loadings(self) -> Matrix:
        """U_g'û_g for each cluster, G × K. Its first k columns are CV1's scores."""
        return self.loadings(self.projection.residuals)

    @cached_property
    def deletions(self) -> Deletions:
        """Each cluster's leverage, and the directions that it alone can estimate."""
        return self._pass_over_blocks(())[0]

    def _pass_over_blocks(self, powers: tuple[float, ...]) -> tuple[Deletions, list[Floats]]:
        """The deletions, and for each power p the scores Z_g'(I − H_gg)^p û_g (G × k)."""
        leverage = np.empty(self.clusters.count)
        adjusted = [np.empty((self.clusters.count, self.k)) for _ in powers]

        def of_a_batch(batch: ClusterBatch, blocks: HatBlocks) -> tuple[Ints, Floats]:
            leverage[batch.members] = blocks.leverage
            for power, scores in zip(powers, adjusted, strict=True):
                sums = self.local_loadings(self.residual_loadings, batch)
                scores[batch.members] = blocks.adjust_sums(sums, power)[:, : self.k, 0]
            singular, rows = blocks.null_directions()
            return batch.members[np.nonzero(singular)[0]], rows[:, : self.k]

        owners, directions = zip(*self._for_each(of_a_batch), strict=True)
        return Deletions(leverage, np.concatenate(owners), np.vstack(directions)), adjusted

    def _adjusted_scores(self, power: float) -> Floats:
        """Z_g'(I − H_gg)^power û_g for each cluster, G × k."""
        # The same pass gives the deletions, which matters when the blocks are too large to keep.
        self.deletions, (scores,) = self._pass_over_blocks((power,))
        return scores

    @cached_property
    def jackknife_scores(self) -> Floats:
        """θ less its value without each cluster, G × k. Only contrasts that survive the deletion can be read off."""
        return self._adjusted_scores(-1)

    @cached_property
    def unbiased_scores(self) -> Floats:
        """CV2's scores, G × k, on rows scaled by the roots of the weights."""
        return self._adjusted_scores(-0.5)

    def information(self, alphas: Floats) -> Floats:
        """Each cluster's sum of squares (G × q) of the regressor behind each contrast, z = Zα."""
        basis = self.projection.basis
        is_narrow = alphas.shape[1] * len(basis.lookups) <= max(_FEW_LOOKUPS, self.k // 2)
        if not self.keeps_its_blocks and is_narrow and basis.n_rows >= MANY_ROWS:
            return basis.squares(alphas, self.projection.weights, self.clusters)
        if self.crossed and not (self._has_small_blocks and self._series is None):
            return self._regressors_alone.information(alphas)
        result = np.empty((self.clusters.count, alphas.shape[1]))
        for batch, blocks in self.blocks():
            result[batch.members] = blocks.squared_lengths(self.local(alphas, batch))
        return result

    def _combined(self, batch: ClusterBatch, coefficients: Floats) -> Floats:
        """A batch's local columns times each of its clusters' coefficients. A subclass may have other columns."""
        return batch.combine(coefficients)

    def adjusted_regressors(self, alphas: Floats, power: float, local: Localize | None = None) -> Floats:
        """What multiplies the residuals in CV2's or CV3's terms: (I − H_gg)^power z_g for every cluster, N × q."""
        result = np.empty((len(self.clusters.codes), alphas.shape[1]))

        def fill(batch: ClusterBatch, blocks: HatBlocks) -> None:
            coefficients = blocks.adjust_coefficients((local or self.local)(alphas, batch), power)
            result[batch.rows] = self._combined(batch, coefficients)

        self._for_each(fill)
        return result

    def adjusted_totals(self, alphas: Floats, power: float, loadings: Matrix) -> Floats:
        """Each cluster's product (G × q) of its `adjusted_regressors` with the vector that has these `loadings`."""
        result = np.empty((self.clusters.count, alphas.shape[1]))

        def fill(batch: ClusterBatch, blocks: HatBlocks) -> None:
            coefficients = blocks.adjust_coefficients(self.local(alphas, batch), power)
            result[batch.members] = (coefficients * self.local_loadings(loadings, batch)).sum(axis=1)

        self._for_each(fill)
        return result

    def _left_out(self, vector: Floats) -> tuple[Floats, Matrix]:
        """A vector as each cluster has it before the columns are fitted to the others, and its `loadings`."""
        return vector, self.loadings(vector)

    def jackknifed(self, vectors: Sequence[Floats], restricted: Floats) -> list[Floats]:
        """Each cluster's residuals from the fit to the others, with the orthonormal contrasts `restricted` imposed.

        Each vector is a combination of the fit's residuals and its regressors.
        """
        vectors, loadings = zip(*map(self._left_out, vectors), strict=True)
        steps = np.empty((len(self.clusters.codes), len(vectors)))

        def fill(batch: ClusterBatch, blocks: HatBlocks) -> None:
            if restricted.size:
                metric = partial(_restricted_metric, blocks, self.local(restricted, batch))
                blocks = replace(blocks, traces=None, metric=metric)
            sums = np.concatenate([self.local_loadings(each, batch) for each in loadings], axis=2)
            steps[batch.rows] = self._combined(batch, blocks.inverse_step(sums))

        self._for_each(fill)
        return [vector + step for vector, step in zip(vectors, steps.T, strict=True)]

    def term_covariances(self, alphas: Floats, power: float, local: Localize | None = None) -> TermCovariances:
        """How the clusters' terms z_g'(I − H_gg)^power û_g covary under independent errors of one variance."""
        collector = TermCovarianceCollector(self.clusters.count, self.width, alphas.shape[1])

        def add(batch: ClusterBatch, blocks: HatBlocks) -> None:
            coefficients = blocks.adjust_coefficients((local or self.local)(alphas, batch), power)
            collector.add(batch.members, blocks, coefficients, self.coordinates(batch))

        self._for_each(add)
        return collector.finish(self.metric)

    def whitened_roots(self) -> Iterator[tuple[Ints, Floats]]:
        """Each batch's clusters, and a few rows (b × r × rank) with their cross-products in orthonormal columns."""
        for batch, blocks in self.blocks():
            roots = blocks.root()
            if not self.crossed:
                yield batch.members, roots
                continue
            coordinates = self.coordinates(batch)
            for part in chunks(len(roots), max(batch.width, self.width) * self.width):
                yield batch.members[part], roots[part] @ self.whitener[coordinates[part]]

    def roots_along(self, coefficients: Floats) -> tuple[Floats, Grouping]:
        """For r combinations (K × r) of the columns: a few rows with each cluster's cross-products, and the owners."""
        weights = self.projection.weights
        roots = np.zeros((self.clusters.count, *[coefficients.shape[1]] * 2))

        def fill(batch: ClusterBatch) -> None:
            local = coefficients[self.coordinates(batch)]
            if batch.is_large and len(batch.rows) > 4 * batch.width:
                grams = transposed(local) @ batch.gram(weights) @ local
            else:
                scale = None if weights is None else np.sqrt(weights[batch.rows])
                rows = batch.padded(weighted(batch.combine(local), scale))
                grams = transposed(rows) @ rows
            root = HatBlocks(gram=grams).short_root()
            roots[batch.members, : root.shape[1]] = root

        in_parallel(fill, self._design.batches(), roots[0].size)
        is_used = roots.any(axis=2)
        return roots[is_used], Grouping("", np.nonzero(is_used)[0], self.clusters.count)

    def roots(self) -> tuple[Matrix, Grouping]:
        """A few rows (R × K) with the same cross-products as each cluster's own, and the cluster of each."""
        owners = []
        parts = []
        for batch, blocks in self.blocks():
            root = blocks.root()
            used = root.any(axis=2)
            member = np.nonzero(used)[0]
            owners.append(batch.members[member])
            places = np.repeat(np.arange(len(member)), root.shape[2]), self.coordinates(batch)[member].ravel()
            parts.append(sparse.csr_array((root[used].ravel(), places), (len(member), self.width)))
        rows = sparse.vstack(parts, format="csr")
        is_full = 4 * rows.nnz >= rows.shape[0] * rows.shape[1]
        return rows.toarray() if is_full else rows, Grouping("", np.concatenate(owners), self.clusters.count)


def _span_of(columns: Floats) -> Floats:
    """An orthonormal basis of what some columns span, beyond rounding."""
    basis, triangle, _ = linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
    lengths = np.abs(triangle.diagonal())
    span: Floats = basis[:, lengths >= _ROUNDING * lengths[0]]
    return span


def _restricted_metric(blocks: HatBlocks, contrasts: Floats, stack: Floats) -> Floats:
    """(M − αα') times a stack: the metric of the fit in which the orthonormal contrasts α are held fixed."""
    return blocks.times_metric(stack) - contrasts @ (contrasts.T @ stack)
