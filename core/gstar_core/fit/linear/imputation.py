"""Borusyak, Jaravel and Spiess's (2024) imputation estimator."""

import numpy as np
from scipy import sparse

from gstar_core.arrays import Bools, Floats, Ints, Matrix, as_dense, chunks, weighted
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.errors import LimitError
from gstar_core.fit.effects import Dummies, Effects, dummy_products
from gstar_core.fit.linear.base import QUICK_NUMBERS, LinearEstimator, Members, TermWeights
from gstar_core.fit.linear.untreated import UntreatedFit
from gstar_core.fit.linear.untreated_blocks import MOST_SHARED, UntreatedBlocks, dummies_in
from gstar_core.sample.selection import Sample
from gstar_core.spec.requests import Vcov
from gstar_core.threads import cached_property

_QUICK_CLUSTERS = 5000
_QUICK_REFITTED_ROWS = 3 * 10**7
_MOST_REFITTED_ROWS = 2 * 10**9
_SINGULAR = 1e-10


class Imputation(LinearEstimator):
    """A cell's effect is the mean gap between its outcomes and what the untreated rows predict (methods.md, X6)."""

    variances = ("CV1", "CV2", "CV3")

    def __init__(self, fit: UntreatedFit, cells: Grouping, sample: Sample, clusters: Grouping, outcome: Floats) -> None:
        """The first of the `cells` holds the untreated rows. The fit must predict all the others."""
        super().__init__(sample, clusters, outcome, fit.limits)
        self.fit = fit
        self.cells = cells
        self.blocks = UntreatedBlocks(fit, clusters)
        self._treated_weights = weighted((cells.codes > 0).astype(float), sample.weights)
        self._gaps = fit.gaps(outcome)
        self._every_parameter: Floats | None = None
        """The weights of γ and of the cells' estimates, once CV2 has needed them."""
        self.sizes = sparse.csr_array(self._by_cluster_and_cell(self._treated_weights))
        self.estimates = self._cell_means(self._treated_weights)
        self.unseen_rows = self._unseen_rows()

    def _by_cluster_and_cell(self, values: Floats) -> Matrix:
        return dummy_products([self.clusters], [self.cells], values)[:, 1:]

    def _cell_means(self, weights: Floats) -> Floats:
        return self.cells.sum(weights * self._gaps)[1:] / self.cells.sum(weights)[1:]

    def _centring(self, vcov: Vcov) -> Floats:
        """The weights of the cells' means about which treated rows' residuals lie. For CV1 they are squared."""
        is_squared = vcov == "CV1" and self.sample.weights_are_not_counts
        return self._treated_weights**2 if is_squared else self._treated_weights

    def _residuals(self, vcov: Vcov) -> Floats:
        means: Floats = np.append(0, self._cell_means(self._centring(vcov)))
        return self._gaps - means[self.cells.codes]

    @cached_property
    def residuals(self) -> Floats:
        return self._residuals("CV1")

    def _unseen_rows(self) -> Bools:
        """Those of cells in one cluster, with the rows before them, and those of a level's only untreated cluster."""
        is_treated = self.cells.codes > 0
        unseen = np.append(False, np.diff(sparse.csc_array(self.sizes > 0).indptr) == 1)[self.cells.codes]
        for units in self.blocks.nested.intercepts:
            unseen |= ((units.sum(unseen * 1.0) > 0) & (units.sum((is_treated & ~unseen) * 1.0) == 0))[units.codes]
        for levels in self.blocks.crossed.intercepts:
            visits = intersection([levels, self.clusters])
            is_control = visits.sum((~is_treated).astype(float)) > 0
            n_controls = np.bincount(levels.codes[visits.representative], is_control, levels.count)
            unseen |= (n_controls == 1)[levels.codes] & ~is_treated
        return np.asarray(unseen)

    def _on_rows(self, by_cell: Matrix) -> Floats:
        """Each row's row of a C × q matrix, and zeros for the untreated."""
        table = as_dense(by_cell)
        return np.vstack([np.zeros(table.shape[1]), table])[self.cells.codes]

    def _weights_of_means(self, shares: Matrix, weights: Floats) -> Floats:
        per_weight = sparse.diags_array(1 / self.cells.sum(weights)[1:]) @ shares
        return self.fit.balanced(weighted(self._on_rows(per_weight), weights))

    def combined_weights(self, shares: Matrix) -> Floats:
        return self._weights_of_means(shares, self._treated_weights)

    # CV1 and CV2.

    def _multipliers(self, vcov: Vcov, members: Members) -> Floats:
        """What multiplies the residuals in each cluster's term, N × q."""
        weights = self.weights(members)
        if vcov == "CV2":
            roots = self._roots_of_counts
            weights /= roots[:, None]
            for cluster, (axes, stretches) in enumerate(self._cv2_adjustments):
                rows = self.clusters.rows_of(cluster)
                weights[rows] += axes @ weighted(axes.T @ weights[rows], stretches)
            weights *= roots[:, None]
        return weights

    def sandwich_terms(self, vcov: Vcov, members: Members) -> Floats:
        residuals = self._residuals(vcov)
        pieces = (self._multipliers(vcov, members[part]) for part in chunks(len(members), len(residuals), 2**23))
        return np.hstack([self.clusters.sum(weighted(each, residuals)) for each in pieces])

    @cached_property
    def _roots_of_counts(self) -> Floats:
        return np.ones(len(self.outcome)) if self.sample.counts is None else np.sqrt(self.sample.counts)

    def _parameter_weights(self, combinations: Floats, centring: Floats) -> Floats:
        """The weights (N × r) of combinations of γ and, after it, the cells' means."""
        if self._every_parameter is not None and centring is self._treated_weights:
            return self._every_parameter @ combinations
        of_shared, of_cells = np.split(combinations, [self.blocks.width])
        return self.blocks.weights_of(of_shared) + self._weights_of_means(of_cells, centring)

    @cached_property
    def _cv2_adjustments(self) -> list[tuple[Floats, Floats]]:
        """For each cluster: the axes along which its residuals are stretched, and by how much (methods.md, X8)."""
        self._require_blocks("CV2")
        width = self.blocks.width + len(self.estimates)
        self.require_memory(4 * width * (len(self.outcome) + width), "CV2")
        roots = self._roots_of_counts
        of_cells = self.combined_weights(np.eye(len(self.estimates)))
        self._every_parameter = np.hstack([self.blocks.weights_of(np.eye(self.blocks.width)), of_cells])
        parameter_weights = self._every_parameter / roots[:, None]
        covariance = parameter_weights.T @ parameter_weights

        # Each cluster's columns are taken net of its nested effects, now as fitted to all of its rows.
        nested = Effects(self.blocks.nested.sets, self.sample.counts)
        cells = [Dummies(self.cells)]
        adjustments = []
        for block in self.blocks.blocks():
            rows = block.rows
            own_cells, dummies = dummies_in(cells, rows)
            places = np.append(block.places, self.blocks.width + own_cells[own_cells > 0] - 1)
            columns = np.hstack([block.columns, dummies[:, own_cells > 0]])
            if nested.sets:
                columns = nested.take(rows, None if nested.weights is None else nested.weights[rows]).sweep(columns)
            both = np.hstack([weighted(columns, roots[rows]), parameter_weights[np.ix_(rows, places)]])
            adjustments.append(_stretches(both, covariance[np.ix_(places, places)]))
        return adjustments

    def term_weights(self, vcov: Vcov, members: Members) -> TermWeights:
        self._require_blocks("this test")
        if vcov == "CV3":
            return self._jackknife_weights(members)
        self.require_memory(len(members) * self.clusters.count * (self.blocks.width + len(self.estimates)), "this test")
        own = self._multipliers(vcov, members)
        loadings = np.array(
            [
                np.hstack([self.blocks.sums(each, self.clusters), as_dense(self._by_cluster_and_cell(each))])
                for each in np.ascontiguousarray(own.T)
            ]
        )
        return self.narrowest(own, loadings, lambda some: self._parameter_weights(some, self._centring(vcov)))

    def _require_blocks(self, what: str) -> None:
        if self.blocks.width > MOST_SHARED:
            detail = (
                f"with imputation, {what} takes at most {MOST_SHARED:,} controls and fixed-effect levels that cut "
                f"across the clusters, and the model has {self.blocks.width:,}"
            )
            raise LimitError("limit_exceeded", detail, "formula", mend="vcov = CV1 and vcov = CV3 have no such limit")

    def is_quick(self, vcov: Vcov, n_averages: int) -> bool:
        if self.blocks.width > MOST_SHARED // 3 or self.clusters.count > _QUICK_CLUSTERS:
            return False
        if vcov == "CV3":
            width = self.blocks.width + n_averages * (2 + len(self._jackknife[2]))
        else:
            width = self.blocks.width + len(self.estimates)
        n_rows = max(len(self.outcome), n_averages * self.clusters.count)
        return n_rows * width * max(n_averages / 3, 1) <= QUICK_NUMBERS

    # The jackknife.

    @property
    def has_quick_jackknife(self) -> bool:
        if self.blocks.width > MOST_SHARED:
            return self.clusters.count * len(self.outcome) <= _QUICK_REFITTED_ROWS
        return self.clusters.count <= _QUICK_CLUSTERS

    def _refit(self, cluster: int) -> tuple[UntreatedFit, Floats]:
        """The fit without a cluster, and the weights of the treated rows that it still predicts."""
        is_own = self.clusters.codes == cluster
        fit = self.fit.without(is_own) if self.fit.weights[~is_own].any() else None
        if fit is None:
            return self.fit, np.zeros(len(is_own))
        return fit, self._treated_weights * ~(is_own | fit.unpredictable())

    def _falls(self) -> tuple[Floats, Floats]:
        """How far γ falls without each cluster (G × K), and each row's gap (N) under γ without its own cluster.

        The fall is NaN where γ does not exist without the cluster.
        """
        falls = np.zeros((self.clusters.count, max(self.blocks.width, 1)))
        own_gaps = self._gaps.copy()

        def delete(cluster: int) -> None:
            block = self.blocks.block(cluster)
            if (deletion := self.blocks.deletion(block)) is None:
                falls[cluster] = np.nan
                return
            weights = self.fit.weights[block.rows]
            residuals = (np.sqrt(weights) * self._gaps[block.rows])[weights > 0]
            fall = (deletion.root.T @ deletion.solve(deletion.basis.T @ residuals)) @ self.blocks.inverse[block.places]
            falls[cluster, : len(fall)] = fall
            own_gaps[block.rows] = self._gaps[block.rows] + block.columns @ fall[block.places]

        def fills(clusters: range) -> list[tuple[Floats, Ints]]:
            return [(falls, np.array(clusters)), (own_gaps, np.concatenate(list(map(self.clusters.rows_of, clusters))))]

        numbers_each = len(own_gaps) // self.clusters.count * self.blocks.width
        self.run_steps("deletions", self.clusters.count, delete, fills, numbers_each)
        return falls, own_gaps

    @cached_property
    def _shared_by_cell(self) -> Floats:
        """Each cell's weighted sums of the shared columns, C × K."""
        return self.blocks.sums(self._treated_weights, self.cells)[1:]

    @cached_property
    def _jackknife(self) -> tuple[Floats, Floats, list[int]]:
        """The `deletions`, and the clusters for which the untreated rows had to be fitted again."""
        weights_left = self.totals - as_dense(self.sizes)
        sums = np.zeros(weights_left.shape)
        refitted = list(range(self.clusters.count))
        if self.blocks.width <= MOST_SHARED:
            falls, own_gaps = self._falls()
            refitted = np.flatnonzero(np.isnan(falls[:, 0])).tolist()
            sums = self.totals * self.estimates + falls[:, : self.blocks.width] @ self._shared_by_cell.T
            sums -= as_dense(self._by_cluster_and_cell(self._treated_weights * own_gaps))

        if (work := len(refitted) * len(self.outcome)) > _MOST_REFITTED_ROWS:
            detail = (
                f"the jackknife fits these fixed effects again without each of {len(refitted):,} clusters, which takes "
                f"{work:,} rows in all, past the limit of {_MOST_REFITTED_ROWS:,}"
            )
            raise LimitError("limit_exceeded", detail, "vcov", mend="vcov = CV1 has no such limit")

        def refit(place: int) -> None:
            fit, weights = self._refit(refitted[place])
            weights_left[refitted[place]] = self.cells.sum(weights)[1:]
            sums[refitted[place]] = self.cells.sum(weights * fit.gaps(self.outcome))[1:]

        def fills(places: range) -> list[tuple[Floats, list[int]]]:
            return [(each, refitted[places.start : places.stop]) for each in (weights_left, sums)]

        self.run_steps("refits", len(refitted), refit, fills, len(self.outcome))
        return weights_left, sums, refitted

    def deletions(self) -> tuple[Floats, Floats]:
        return self._jackknife[:2]

    def _jackknife_weights(self, members: Members) -> TermWeights:
        """The terms depend on γ, on the averages themselves, and on the averages of each refit (methods.md, X7)."""
        q, width, refitted = len(members), self.blocks.width, self._jackknife[2]
        n_parameters = width + q * (1 + len(refitted))
        self.require_memory(q * self.clusters.count * n_parameters + len(self.outcome) * q * len(refitted), "this test")
        indicators = self.indicators(members)
        is_member = self._on_rows(indicators)
        left = self.weights_left(members)
        shared_totals = self._shared_by_cell.T @ indicators
        own = np.zeros(is_member.shape)
        loadings = np.zeros((q, self.clusters.count, n_parameters))
        on_itself = np.arange(q), width + np.arange(q)

        for block in self.blocks.blocks():
            cluster, rows = block.cluster, block.rows
            if cluster in refitted or (deletion := self.blocks.deletion(block)) is None:
                continue
            multipliers = weighted(is_member[rows], self._treated_weights[rows]) / left[cluster]
            loadings[on_itself[0], cluster, on_itself[1]] = multipliers.sum(axis=0)
            # The other clusters' treated rows feel the change in γ, by their mean of the shared columns.
            others = shared_totals / left[cluster]
            others[block.places] -= block.columns.T @ multipliers
            felt = deletion.basis @ deletion.solve(deletion.root @ (self.blocks.inverse[block.places] @ others))
            untreated = self.fit.weights[rows]
            multipliers[untreated > 0] = -weighted(felt, np.sqrt(untreated[untreated > 0]))
            own[rows] = multipliers
            loadings[:, cluster, block.places] = multipliers.T @ block.columns

        averages, clusters = np.nonzero(np.isinf(left).T)
        loadings[averages, clusters, width + averages] = -1
        estimates = [self.weights(members)]
        for cluster in refitted:
            fit, weights = self._refit(cluster)
            loadings[on_itself[0], cluster, on_itself[1]] = -1
            loadings[on_itself[0], cluster, on_itself[1] + q * len(estimates)] = 1
            estimates.append(fit.balanced(weighted(is_member, weights) / left[cluster]))
        stacked = np.hstack(estimates)

        def columns_of(some: Floats) -> Floats:
            return self.blocks.weights_of(some[:width]) + stacked @ some[width:]

        return self.narrowest(self.blocks.net_of_nested(own), loadings, columns_of)


def _stretches(both: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The eigenvectors of the residuals' covariance I − XF' − FX' + XΣX', and its inverse root's values less one.

    `both` is [X, F], a cluster's columns and its rows of the parameters' weights, and Σ is their `covariance`.
    """
    basis, root = np.linalg.qr(both) if len(both) > both.shape[1] else (np.eye(len(both)), both)
    columns, weights = np.split(root, 2, axis=1)
    taken = columns @ weights.T
    values, vectors = np.linalg.eigh(np.eye(len(root)) - taken - taken.T + columns @ covariance @ columns.T)
    return basis @ vectors, 1 / np.sqrt(np.where(values > _SINGULAR, values, np.inf)) - 1
