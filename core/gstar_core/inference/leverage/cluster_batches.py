"""Each cluster's rows of the design, many small clusters at a time or one large one."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints, chunks, product, some_rows, weighted
from gstar_core.data.grouping import Grouping, compact
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Dummies, Effects, take_rows
from gstar_core.threads import cached_property

_LARGE = 2**17
"""Past this many numbers in its rows, a cluster's cross-products come from counts and sums."""


@dataclass(frozen=True)
class LocalDesign:
    """Cuts the design into clusters, each with only the dummies that it touches (methods.md, L1).

    A cluster's local columns are the regressors and then those dummies, after the `swept` effects are removed. `swept`
    must be nested in the clusters. Each list in `dummies` gets its own run of columns.
    """

    basis: DesignMatrix
    swept: Effects
    dummies: Sequence[Sequence[Dummies]]
    clusters: Grouping
    _: KW_ONLY
    only_sums: bool = False
    """Whether every cluster counts as large, since its rows are right only in their sums."""

    @cached_property
    def _most_levels(self) -> list[int]:
        """For each set of dummies, the most that one cluster can touch."""
        return [1 if self.clusters.nested_in(each.levels) else each.count for run in self.dummies for each in run]

    def widths(self, sizes: Ints) -> Ints:
        """A bound on the local columns of clusters of these sizes."""
        return sum((np.minimum(sizes, most) for most in self._most_levels), np.full_like(sizes, self.basis.width))

    def batches(self, chosen: Bools | bool = True) -> Iterator["ClusterBatch"]:
        """Every cluster once, or every `chosen` one: each large one alone, and the others with those of their size."""
        sizes = self.clusters.sizes
        # Clusters of about one size are padded to one height. In a small sample, padding is cheaper than a batch.
        spread = 2.5 if sizes.sum() * self.basis.width <= _LARGE else 1.2
        heights = np.ceil(np.log(sizes) / np.log(spread)).astype(np.intp)
        for height in np.unique(heights):
            members = np.flatnonzero((heights == height) & chosen)
            if not len(members):
                continue
            n_rows = int(sizes[members].max())
            width = int(self.widths(np.array(n_rows)))
            is_tall = n_rows > self.basis.width and 1.2 * n_rows > width
            if self.only_sums or (is_tall and n_rows * width > _LARGE):
                for index in range(len(members)):
                    yield ClusterBatch(self, members[index : index + 1], is_large=True)
            else:
                numbers_each = n_rows * width + (4 * width**2 if self._most_levels else 0)
                for part in chunks(len(members), numbers_each, 2**18):
                    yield ClusterBatch(self, members[part], is_large=False)


@dataclass(frozen=True)
class ClusterBatch:
    """Clusters of about one size, stacked so that one call to BLAS serves them all (methods.md, L1).

    There are b of them, with up to n rows and m local columns. Padding rows and columns are zero.
    """

    design: LocalDesign
    members: Ints
    """The clusters' numbers, rising."""
    is_large: bool
    """Whether it is one cluster whose rows are too many to write out with their dummies."""

    @property
    def filled(self) -> Bools:
        """Which of the b × n places hold a row, and no padding."""
        sizes = self.design.clusters.sizes[self.members]
        return np.arange(sizes.max()) < sizes[:, None]

    @cached_property
    def rows(self) -> Ints:
        """The sample's rows that it holds, cluster after cluster."""
        clusters = self.design.clusters
        if self.is_large:
            return clusters.rows_of(int(self.members[0]))
        filled = self.filled
        places: Ints = (clusters.starts[self.members, None] + np.arange(filled.shape[1]))[filled]
        return clusters.order[places]

    @cached_property
    def _runs(self) -> list[tuple[Ints, Ints]]:
        """For each run of dummies: each row's local columns (sets × rows), and each column's level (b × columns)."""
        if not any(self.design.dummies):
            empty = np.empty((0, len(self.rows)), np.intp), np.empty((len(self.members), 0), np.intp)
            return [empty] * len(self.design.dummies)
        return [self._numbered(run) for run in self.design.dummies]

    def _numbered(self, run: Sequence[Dummies]) -> tuple[Ints, Ints]:
        """Numbers from zero, in each cluster, the levels of these sets that it touches."""
        n_members = len(self.members)
        owner = np.repeat(np.arange(n_members), self.design.clusters.sizes[self.members])

        # The sets' levels are numbered through, and each pair of a cluster and a level gets one key.
        offsets = np.cumsum([0, *(each.count for each in run)])
        span = max(int(offsets[-1]), 1)
        keys = [owner * span + each.codes[self.rows] + offset for each, offset in zip(run, offsets, strict=False)]
        codes, distinct = compact(np.array(keys, np.intp).ravel(), n_members * span)

        # The distinct keys are sorted by cluster, so a pair's local column is its place after its cluster's first.
        owners, levels = np.divmod(distinct, span)
        local = np.arange(len(distinct)) - np.searchsorted(owners, owners)
        level_of = np.zeros((n_members, local.max(initial=-1) + 1), np.intp)
        level_of[owners, local] = levels
        return local[codes].reshape(len(run), len(self.rows)), level_of

    @property
    def levels(self) -> list[Ints]:
        """For each run of dummies, the level behind each local column (b × columns). Padding has level 0."""
        return [level_of for _, level_of in self._runs]

    @property
    def width(self) -> int:
        """m, the number of local columns."""
        return self.design.basis.width + sum(level_of.shape[1] for level_of in self.levels)

    def _dummy_columns(self) -> Iterator[tuple[Ints, Floats | None]]:
        """For each set, each row's local column and its value there."""
        start = self.design.basis.width
        for run, (columns, level_of) in zip(self.design.dummies, self._runs, strict=True):
            for each, own in zip(run, columns, strict=True):
                yield own + start, some_rows(each.values, self.rows)
            start += level_of.shape[1]

    def _swept(self, weights: Floats | None) -> Effects:
        """The nested effects on the batch's rows alone."""
        return self.design.swept.take(self.rows, some_rows(weights, self.rows))

    def padded(self, values: Floats) -> Floats:
        """Values for the batch's rows, arranged by cluster as b × n × ..., with zeros for padding."""
        filled = self.filled
        if filled.all():
            return values.reshape(*filled.shape, *values.shape[1:])
        result = np.zeros((*filled.shape, *values.shape[1:]))
        result[filled] = values
        return result

    def written_out(self) -> Floats:
        """The local columns in each of the batch's rows, after the nested effects: rows × m."""
        regressors = self.design.basis.take(self.rows).written_out()
        k = self.design.basis.width
        width = self.width
        if width == k:
            return regressors
        dummies = np.zeros((len(self.rows), width - k))
        for columns, values in self._dummy_columns():
            dummies[np.arange(len(self.rows)), columns - k] = 1 if values is None else values
        return np.hstack([regressors, self._swept(self.design.swept.weights).sweep(dummies)])

    def gram(self, weights: Floats | None) -> Floats:
        """A large cluster's cross-products, 1 × m × m. The regressors are orthogonal to `swept` under `weights`."""
        basis = self.design.basis.take(self.rows)
        own_weights = some_rows(weights, self.rows)
        k = basis.width
        width = self.width
        gram = np.empty((width, width))
        gram[:k, :k] = basis.gram(own_weights)
        if width > k:
            sets = take_rows([each for run in self.design.dummies for each in run], self.rows)
            gram[k:, :k] = np.vstack([basis.sums(product(own_weights, each.values), each.levels) for each in sets])
            gram[:k, k:] = gram[k:, :k].T
            gram[k:, k:] = self._swept(weights).swept_products(sets)
        return gram[None]

    def sums(self, values: Floats) -> Floats:
        """The local columns' products (b × m) with a vector (N) whose sums over the swept levels are zero."""
        own = values[self.rows]
        if not self.is_large:
            sizes = self.design.clusters.sizes[self.members]
            starts = np.cumsum(sizes) - sizes
            return np.add.reduceat(weighted(self.written_out(), own), starts)
        sums = np.zeros(self.width)
        sums[: self.design.basis.width] = self.design.basis.take(self.rows).total(own)
        for columns, factors in self._dummy_columns():
            sums += np.bincount(columns, weighted(own, factors), self.width)
        return sums[None]

    def combine(self, coefficients: Floats) -> Floats:
        """The local columns times each cluster's own coefficients (b × m × q): the batch's rows × q."""
        if not self.is_large:
            combined: Floats = (self.padded(self.written_out()) @ coefficients)[self.filled]
            return combined
        k = self.design.basis.width
        result = self.design.basis.take(self.rows).dot(coefficients[0, :k])
        dummies = [weighted(coefficients[0, columns], values) for columns, values in self._dummy_columns()]
        if dummies:
            result += self._swept(self.design.swept.weights).sweep(np.sum(dummies, axis=0))
        return result
