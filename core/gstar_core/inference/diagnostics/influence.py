"""Tables on each cluster's size, leverage and influence."""

from dataclasses import dataclass, field

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import listing
from gstar_core.inference.diagnostics.deletions import without_each_cluster
from gstar_core.inference.diagnostics.intraclass_correlation import intraclass_correlation, moulton_factor
from gstar_core.inference.leverage import has_hat, hat_of, quick_hat_of
from gstar_core.inference.leverage.effective_clusters import NO_G_STAR, cluster_shares, effective_number
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import treated_clusters
from gstar_core.spec.diagnostics import ClusterRow, DistributionRow, SummaryRow


@dataclass(kw_only=True)
class InfluenceTables:
    """Collects, for each way of clustering, how much each cluster weighs in each contrast (methods.md, D1 and L3)."""

    treatment: str | None
    max_clusters: int
    summary: list[SummaryRow] = field(default_factory=list)
    distributions: list[DistributionRow] = field(default_factory=list)
    clusters: list[ClusterRow] = field(default_factory=list)
    notices: list[Finding] = field(default_factory=list)

    def _describe(self, clusters: Grouping, hypothesis: str | None, **measures: Floats) -> None:
        self.distributions += [
            DistributionRow.model_validate(
                {"dimension": clusters.name, "hypothesis": hypothesis, "measure": measure} | _summary_statistics(values)
            )
            for measure, values in measures.items()
        ]

    def _warn(self, code: str, message: str) -> None:
        self.notices.append(Finding(code, message))

    def _leverage(self, model: Model, clusters: Grouping) -> Floats:
        if has_hat(model, clusters):
            return hat_of(model, clusters).deletions.leverage
        message = f"too many fixed effects cut across '{clusters.name}' for its leverage; partial leverage is given"
        self._warn("no_leverage", message)
        return np.full(clusters.count, np.nan)

    def add(self, model: Model, clusters: Grouping, hypotheses: list[Hypothesis]) -> None:
        """Adds the rows of one clustering, for each hypothesis."""
        deleted = without_each_cluster(model, clusters)
        sample = model.sample
        geometry = model.fit.geometry
        projection = geometry.projection
        leverage = self._leverage(deleted.design, deleted.clusters)
        hat = quick_hat_of(model, clusters)
        sizes = clusters.sum(sample.observations)
        singular = deleted.singular
        icc_residual = intraclass_correlation(deleted.residuals, projection.weights, clusters, sample)
        if deleted.is_one_step:
            message = (
                f"refits would be slow, so each estimate without a cluster of '{clusters.name}' is one Newton step"
            )
            self._warn("one_step_deletions", message)
        self._describe(clusters, None, n_obs=sizes, leverage=leverage)
        if singular.any():
            names = listing(clusters.labels(np.flatnonzero(singular)[:1000]))
            self._warn("singular_deletions", f"the model is singular without cluster {names} of '{clusters.name}'")
        if clusters.count > self.max_clusters:
            message = (
                f"only the first {self.max_clusters:,} of {clusters.count:,} clusters of '{clusters.name}' are listed"
            )
            self._warn("clusters_not_listed", message)
        for hypothesis in hypotheses:
            # G* judges the regressors alone. Partial leverage also counts a likelihood's information in each row.
            alpha = (hypothesis.matrix @ geometry.directions).T
            in_the_design = (hypothesis.matrix @ deleted.design.fit.geometry.directions).T
            own, totals = (shares[:, 0] for shares in cluster_shares(hat, sample, alpha))
            information = own
            if deleted.design is not model:
                information = quick_hat_of(deleted.design, deleted.clusters).information(in_the_design)[:, 0]
            partial = information / information.sum()
            estimate = float(model.estimates_of(hypothesis)[0])
            without = estimate - deleted.changes @ model.fit.whitened(hypothesis.matrix)[:, 0]
            without[deleted.lost.needed_by(in_the_design[:, 0])] = np.nan
            treated = treated_clusters(model, clusters, hypothesis, self.treatment)
            icc_regressor = intraclass_correlation(
                projection.basis.dot(alpha[:, 0]), projection.weights, clusters, sample
            )
            self._describe(clusters, hypothesis.text, partial_leverage=partial, estimate_without=without)
            if not totals.any():
                self.notices.append(NO_G_STAR)
            if np.isnan(icc_regressor * icc_residual):
                message = (
                    f"'{clusters.name}' has no intraclass correlation: its clusters are single rows, or nothing varies"
                )
                if sample.sums is not None and sample.sums.nested is not None and sample.weights_are_not_counts:
                    message = "weighted sums net of many fixed effects give no intraclass correlation"
                self._warn("no_intraclass_correlation", message)
            self.summary.append(
                SummaryRow(
                    dimension=clusters.name,
                    hypothesis=hypothesis.text,
                    estimate=estimate,
                    n_clusters=clusters.count,
                    size_min=int(sizes.min()),
                    size_median=float(np.median(sizes)),
                    size_mean=float(sizes.mean()),
                    size_max=int(sizes.max()),
                    g_star_0=effective_number(own),
                    g_star_1=effective_number(totals),
                    n_treated=None if treated is None else int(treated.sum()),
                    n_control=None if treated is None else int((~treated).sum()),
                    singular_deletions=int(singular.sum()),
                    icc_residual=icc_residual,
                    icc_regressor=icc_regressor,
                    moulton_factor=moulton_factor(sizes, icc_regressor, icc_residual),
                )
            )
            self.clusters += [
                ClusterRow(
                    dimension=clusters.name,
                    cluster=clusters.label(int(cluster)),
                    hypothesis=hypothesis.text,
                    n_obs=int(sizes[cluster]),
                    leverage=leverage[cluster],
                    partial_leverage=partial[cluster],
                    estimate_without=without[cluster],
                    singular=bool(singular[cluster]),
                    treated=None if treated is None else bool(treated[cluster]),
                )
                for cluster in np.lexsort([-partial, ~np.isnan(without)])[: self.max_clusters]
            ]


def _summary_statistics(values: Floats) -> dict[str, float]:
    """Quartiles as Stata's `summarize` takes them; the coefficient of variation uses the G − 1 standard deviation."""
    values = values[np.isfinite(values)]
    names = ("min", "q1", "median", "q3", "max", "mean", "coefficient_of_variation")
    if not len(values):
        return dict.fromkeys(names, np.nan)
    mean = float(values.mean())
    variation = float(values.std(ddof=1)) / abs(mean) if mean and len(values) > 1 else np.nan
    quantiles = np.quantile(values, [0, 0.25, 0.5, 0.75, 1], method="averaged_inverted_cdf")
    return dict(zip(names, [*map(float, quantiles), mean, variation], strict=True))
