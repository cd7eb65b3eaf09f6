"""Callaway and Sant'Anna's (2021) estimator, which makes a two-by-two comparison for each cohort and period."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Ints, Matrix, as_dense
from gstar_core.data.grouping import Grouping
from gstar_core.errors import LimitError
from gstar_core.fit.linear.base import QUICK_NUMBERS, LinearEstimator, Members, TermWeights
from gstar_core.fit.linear.two_by_two import TwoByTwo
from gstar_core.limits import Limits
from gstar_core.sample.selection import Sample
from gstar_core.spec.requests import Vcov
from gstar_core.threads import cached_property

_QUICK_WORK = 3 * 10**8
_MOST_WORK = 3 * 10**10
"""Rows times covariates, over all comparisons and deletions."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """One design of n units or rows, which serves c cells: in a panel, many periods have the same controls."""

    design: TwoByTwo
    cells: Ints
    rows: Ints
    """n × c."""
    base_rows: Ints | None = None
    """In a panel, each unit's row in the base period (n), whose outcome is subtracted."""

    def outcomes(self, values: Floats) -> Floats:
        return values[self.rows] if self.base_rows is None else values[self.rows] - values[self.base_rows, None]

    def add(self, total: Floats, place: int, weights: Floats) -> None:
        """Adds to weights on all rows (N × r) those (n × r) on the outcomes of one of its cells."""
        total[self.rows[:, place]] += weights
        if self.base_rows is not None:
            total[self.base_rows] -= weights


class CallawaySantAnna(LinearEstimator):
    """Averages the cells by the sizes of their cohorts, and counts the noise in those too (methods.md, X11)."""

    def __init__(
        self,
        comparisons: Sequence[Comparison],
        sizes: Matrix,
        residualize: Callable[[], Floats],
        *,
        sample: Sample,
        clusters: Grouping,
        outcome: Floats,
        limits: Limits,
        as_in_r: bool,
    ) -> None:
        """`as_in_r` repeats a slip of R's DRDID in the errors of doubly robust cross-sections."""
        super().__init__(sample, clusters, outcome - outcome.mean(), limits)
        self.comparisons = comparisons
        self.sizes = sizes
        self.as_in_r = as_in_r
        self._residualize = residualize
        self.estimates = np.empty(sizes.shape[1])
        self.unseen_rows = np.zeros(len(outcome), bool)
        self._clusters_in: dict[Comparison, tuple[Ints, Grouping]] = {}
        for each in comparisons:
            self.estimates[each.cells] = each.design.weights @ each.outcomes(self.outcome)
            present, codes = np.unique(clusters.codes[each.rows[:, 0]], return_inverse=True)
            self._clusters_in[each] = present, Grouping(clusters.name, codes, len(present))
            for arm in (each.design.is_treated, ~each.design.is_treated):
                if np.ptp(codes[arm]) == 0:
                    self.unseen_rows[each.rows[arm]] = True
                    self.unseen_rows[each.rows[:0] if each.base_rows is None else each.base_rows[arm]] = True
        self._kept_deletions: dict[Comparison, Floats] = {}

    @cached_property
    def residuals(self) -> Floats:
        return self._residualize()

    @cached_property
    def _places(self) -> dict[int, tuple[Comparison, int]]:
        """For each cell, its comparison and its place in that."""
        return {int(cell): (each, place) for each in self.comparisons for place, cell in enumerate(each.cells)}

    def _entries(self, shares: Matrix) -> Iterator[tuple[int, int, float]]:
        """The cell, the average and the value of each entry of a C × q matrix that is not zero."""
        entries = sparse.coo_array(shares)
        return zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)

    def combined_weights(self, shares: Matrix) -> Floats:
        total = np.zeros((shares.shape[1], len(self.outcome)))
        for cell, average, share in self._entries(shares):
            comparison, place = self._places[cell]
            comparison.add(total[average], place, share * comparison.design.weights)
        return np.ascontiguousarray(total.T)

    @cached_property
    def _cell_terms(self) -> Floats:
        """Each cluster's influence on each cell, G × C."""
        self.require_memory(self.clusters.count * len(self.estimates), "the variance")
        terms = np.zeros((self.clusters.count, len(self.estimates)))
        for each in self.comparisons:
            present, clusters = self._clusters_in[each]
            influence = each.design.influence(as_in_r=self.as_in_r).of(each.outcomes(self.outcome))
            terms[np.ix_(present, each.cells)] = clusters.sum(influence)
        return terms

    def _noise_of_shares(self, cells: Ints) -> Floats:
        """What multiplies some cells' estimates (G × c) in each cluster's influence on their average by its weight."""
        own = as_dense(self.sizes[:, cells]) / self.totals[cells].sum()
        return np.asarray(own - np.outer(own.sum(axis=1), own.sum(axis=0)))

    def sandwich_terms(self, vcov: Vcov, members: Members) -> Floats:
        noise = np.column_stack([self._noise_of_shares(cells) @ self.estimates[cells] for cells in members])
        return as_dense(self._cell_terms @ self.shares(members)) + noise

    @cached_property
    def _jackknife_work(self) -> int:
        adjusted = (each for each in self.comparisons if not each.design.is_plain)
        return sum(self._clusters_in[each][1].count * each.design.x.size for each in adjusted)

    @property
    def has_quick_jackknife(self) -> bool:
        return self._jackknife_work <= _QUICK_WORK and self.clusters.count * len(self.estimates) <= QUICK_NUMBERS

    def deletions(self) -> tuple[Floats, Floats]:
        if self._jackknife_work > _MOST_WORK:
            detail = f"the jackknife would repeat every comparison without each of {self.clusters.count:,} clusters"
            raise LimitError("limit_exceeded", f"{detail}, which takes too long", "vcov", mend="vcov = CV1 is quick")
        weights = self.totals - as_dense(self.sizes)
        estimates = np.tile(self.estimates, (self.clusters.count, 1))

        def repeat(index: int) -> None:
            each = self.comparisons[index]
            present, clusters = self._clusters_in[each]
            places = np.ix_(present, each.cells)
            estimates[places], exists = each.design.estimates_without(clusters, each.outcomes(self.outcome))
            weights[places] *= exists[:, None]

        def fills(indices: range) -> list[tuple[Floats, Ints]]:
            cells = np.concatenate([self.comparisons[index].cells for index in indices])
            return [(weights.T, cells), (estimates.T, cells)]

        count = len(self.comparisons)
        self.run_steps("comparisons", count, repeat, fills, self._jackknife_work // count)
        return weights, weights * estimates

    def is_quick(self, vcov: Vcov, n_averages: int) -> bool:
        numbers = len(self.outcome) * self.clusters.count * n_averages
        return numbers <= QUICK_NUMBERS and self.clusters.count <= 200 and self.has_quick_jackknife

    def averages_at_once(self, vcov: Vcov) -> int:
        return 1

    def term_weights(self, vcov: Vcov, members: Members) -> TermWeights:
        return self._jackknife_weights(members) if vcov == "CV3" else self._influence_weights(members)

    def _influence_weights(self, members: Members) -> TermWeights:
        """The terms depend on each cell's estimate, and on the means and regressions behind it."""
        own = np.zeros((len(members), len(self.outcome)))
        pieces: list[tuple[int, Comparison, int, Floats, Floats]] = []
        for average, cells in enumerate(members):
            shares = self.totals[cells] / self.totals[cells].sum()
            for cell, share, noise in zip(cells.tolist(), shares, self._noise_of_shares(cells).T, strict=True):
                comparison, place = self._places[cell]
                influence = comparison.design.influence(as_in_r=self.as_in_r)
                comparison.add(own[average], place, share * influence.own)
                present, clusters = self._clusters_in[comparison]
                loadings = np.zeros((self.clusters.count, influence.loadings.shape[1] + 1))
                loadings[present, :-1] = share * clusters.sum(influence.loadings)
                loadings[:, -1] = -noise
                columns = np.column_stack([influence.columns, comparison.design.weights])
                pieces.append((average, comparison, place, loadings, columns))

        ends = np.cumsum([0, *(piece[3].shape[1] for piece in pieces)])
        self.require_memory(len(members) * self.clusters.count * ends[-1], "this test")
        stacked = np.zeros((len(members), self.clusters.count, ends[-1]))
        for (average, _, _, loadings, _), start, stop in zip(pieces, ends, ends[1:], strict=False):
            stacked[average, :, start:stop] = loadings

        def columns_of(some: Floats) -> Floats:
            total = np.zeros((len(self.outcome), some.shape[1]))
            for (_, comparison, place, _, columns), start, stop in zip(pieces, ends, ends[1:], strict=False):
                comparison.add(total, place, columns @ some[start:stop])
            return total

        return self.narrowest(np.ascontiguousarray(own.T), stacked, columns_of)

    def _weights_without(self, comparison: Comparison) -> Floats:
        """A comparison's weights (n × G) without each cluster."""
        if (kept := self._kept_deletions.get(comparison)) is not None:
            return kept
        present, clusters = self._clusters_in[comparison]
        weights = np.tile(comparison.design.weights[:, None], self.clusters.count)
        weights[:, present] = comparison.design.weights_without(clusters)[0].T
        if (len(self._kept_deletions) + 1) * weights.size <= QUICK_NUMBERS:
            self._kept_deletions[comparison] = weights
        return weights

    def _jackknife_weights(self, members: Members) -> TermWeights:
        """Each term has a column of its own, since every deletion changes the propensity scores."""
        q, n_clusters = len(members), self.clusters.count
        if len(self.outcome) * (q * n_clusters) ** 2 > 10 * _MOST_WORK:
            detail = f"with callaway_santanna, this test takes too long for {n_clusters:,} clusters"
            mend = "vcov = CV3 with df = effective_clusters has no such limit"
            raise LimitError("limit_exceeded", detail, "df", mend=mend)
        self.require_memory(q * n_clusters * (3 * len(self.outcome) + q * n_clusters), "this test")
        columns = np.repeat(-self.weights(members), n_clusters, axis=1)
        left = self.weights_left(members)
        for cell, average, _ in self._entries(self.indicators(members)):
            comparison, place = self._places[cell]
            shares = self._deletions[0][:, cell] / left[:, average]
            own = columns[:, average * n_clusters : (average + 1) * n_clusters]
            comparison.add(own, place, self._weights_without(comparison) * shares)
        each_its_own = np.eye(q * n_clusters).reshape(q, n_clusters, -1)
        return TermWeights(np.zeros((len(self.outcome), q)), columns, each_its_own)
