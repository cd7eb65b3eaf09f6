"""The clusters of a planned trial, taken from pilot or baseline data."""

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints, as_dense
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.fitting import outcome_values
from gstar_core.inference.leverage import hat_of
from gstar_core.model.fitted import Model

_ALL_TAKEN = 1e-8


class Pilot:
    """Real clusters, each with its own size, stratum and mean residual (methods.md, W4)."""

    def __init__(self, model: Model, strata: Grouping, reference_rows: Bools) -> None:
        """`strata` groups the clusters. The outcome's standard deviation is that of the `reference_rows`."""
        clusters = model.clusters
        outcome = outcome_values(model.formula.outcomes[0], model.sample)
        residuals = model.projection.residuals
        self.sizes: Floats = clusters.sizes.astype(float)
        self.strata = strata
        self.outcome_sd = float(outcome[reference_rows].std(ddof=1)) if reference_rows.sum() > 1 else 0.0
        if not self.outcome_sd > 0 or np.isnan(model.fit.dispersion):
            detail = "the outcome has no variation left after the formula's terms, so the data show no noise"
            raise InputError("perfect_fit", detail, "formula")

        # The fit and the strata take up a share of each cluster's mean error, its leverage, which is given back.
        hat = hat_of(model, clusters)
        loadings = as_dense(hat.loadings(np.ones(len(outcome))) @ hat.whitener)
        means = self._within_strata(np.column_stack([clusters.sum(residuals), loadings]) / self.sizes[:, None])
        leverage = self.sizes * (1 / strata.sum(self.sizes)[strata.codes] + (means[:, 1:] ** 2).sum(axis=1))
        is_seen = (leverage < 1 - _ALL_TAKEN) & (np.abs(means[:, 0]) > _ALL_TAKEN * self.outcome_sd)
        if not is_seen.any():
            detail = (
                f"the formula and the strata fit the mean of every cluster of '{clusters.name}' exactly, and would "
                "absorb a treatment of whole clusters too. Leave the clusters' own effects out; for a panel, make "
                "the change since the baseline the outcome, or the baseline a control"
            )
            raise InputError("not_identified", detail, "formula")
        unseen = np.where(leverage < 1 - _ALL_TAKEN, 1 - leverage, np.nan)
        squares = means[:, 0] ** 2 / unseen
        self.noise: Floats = np.sqrt(np.nan_to_num(squares, nan=float(np.nanmean(squares)))) / self.outcome_sd
        self.n_controls = round(leverage.sum()) - strata.count
        """About how many of the formula's coefficients are estimated from the clusters' means."""

        # The figures that describe such clusters in a design from assumptions.
        total_within = _variance_within(outcome, clusters)
        left_within = _variance_within(residuals, clusters)
        per_row = np.mean(1 / self.sizes)
        total_between = max(np.var(clusters.sum(outcome) / self.sizes, ddof=1) - total_within * per_row, 0)
        left_between = max(np.nanmean(squares) - left_within * per_row, 0)
        self.icc = float(total_between / (total_between + total_within))
        self.r_squared_between = float(max(1 - left_between / total_between, 0)) if total_between else 0.0
        self.r_squared_within = float(max(1 - left_within / total_within, 0)) if total_within else 0.0

    def _within_strata(self, means: Floats) -> Floats:
        """Columns of the clusters' means, less each stratum's mean over its rows."""
        totals = self.strata.sum(means * self.sizes[:, None]) / self.strata.sum(self.sizes)[:, None]
        centred: Floats = means - totals[self.strata.codes]
        return centred

    def most_strata(self, count: int) -> int:
        """The largest number of strata that a draw of so many clusters can have."""
        if self.strata.count == 1:
            return 1
        copies, rest = divmod(count, len(self.sizes))
        return (
            copies * self.strata.count
            + int(np.searchsorted(np.cumsum(np.sort(self.strata.sizes)), rest - 1))
            + (rest > 1)
        )

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints, Floats]:
        """All of the clusters, as often as they fit into the count, and then whole strata or clusters at random."""
        n_pilot = len(self.sizes)
        copies, rest = np.divmod(np.arange(count), n_pilot)
        ranks = rng.permutation(self.strata.count)[self.strata.codes]
        chosen = np.argsort(ranks + rng.random(n_pilot))[rest]
        keys = ranks[chosen] + copies * self.strata.count * (self.strata.count > 1)
        # A stratum that was cut down to one cluster would have no comparison.
        if count > 1 and keys[-1] != keys[-2]:
            keys[-1] = keys[-2]
        return self.sizes[chosen], np.unique(keys, return_inverse=True)[1], self.noise[chosen]

    def errors(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Random signs, so that each cluster keeps the size of its own residual."""
        signs: Floats = rng.choice([-1.0, 1.0], shape)
        return signs


def _variance_within(values: Floats, clusters: Grouping) -> float:
    """The pooled variance around the clusters' means, or 0 if each has one row."""
    deviations = values - (clusters.sum(values) / clusters.sizes)[clusters.codes]
    return float(deviations @ deviations / max(len(values) - clusters.count, 1))
