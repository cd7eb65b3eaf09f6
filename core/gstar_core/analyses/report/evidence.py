"""Measures, for the rules, how a design bears on one contrast."""

import numpy as np

from gstar_core.analyses.report.rules import Evidence
from gstar_core.data.grouping import Grouping
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import hazards_in
from gstar_core.inference.cautions.hazards import dominant_share, few_treated
from gstar_core.inference.leverage import quick_hat_of
from gstar_core.inference.leverage.effective_clusters import cluster_shares, effective_number
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import noise_ratio, regressor_column, size_ratio, treated_clusters


def evidence_for(model: Model, hypothesis: Hypothesis, treatment: str | None, n_assignments: int) -> Evidence:
    """Under multiway clustering, that of the dimension with the fewest effective clusters."""
    found = [_evidence_in(model, clusters, hypothesis, treatment, n_assignments) for clusters in model.dimensions]
    return min(found, key=lambda each: (not each.rests_on_one, each.few_treated is None, each.least_g_star))


def _evidence_in(
    model: Model, clusters: Grouping, hypothesis: Hypothesis, treatment: str | None, n_assignments: int
) -> Evidence:
    directions, involved = model.fit.geometry.directions, hypothesis.involved
    # Across equations a contrast can cancel in the design, so there its first coefficient stands for it.
    alpha = hypothesis.matrix[0] @ directions if model.fit.has(Supply.HAT_MATRIX) else directions[involved[0]]
    hat, sizes = quick_hat_of(model, clusters), clusters.sum(model.sample.weights)
    own, totals = (shares[:, 0] for shares in cluster_shares(hat, model.sample.counts, alpha[:, None]))
    columns = [column for index in involved if (column := regressor_column(model, index)) is not None]
    treated = treated_clusters(model, clusters, hypothesis, treatment)
    shares = totals if totals.any() else own
    groups = unusual_size = unusual_noise = None
    # A dummy that nearly every cluster has, such as sex, is no treatment: the others carry next to no information.
    if (
        treated is not None
        and treated.any()
        and not treated.all()
        and (treated.mean() <= 0.5 or own[~treated].sum() >= 0.1 * own.sum())
    ):
        first, second = np.nan_to_num([effective_number(shares[group]) for group in (treated, ~treated)])
        groups = float(first), float(second)
        unusual_size, unusual_noise = size_ratio(sizes, treated), noise_ratio(model, clusters, treated)
    return Evidence(
        n_clusters=clusters.count,
        smallest_size=int(clusters.sum(model.sample.counts).min()),
        g_star=effective_number(own),
        g_star_1=effective_number(totals) if totals.any() else None,
        g_star_groups=groups,
        varies_within=not all(clusters.holds_constant(column) for column in columns),
        is_identified=not model.fit.confounded(hypothesis.matrix).any(),
        rests_on_one=bool(hazards_in(model, clusters, [hypothesis]).resting),
        few_treated=next((how for column in columns if (how := few_treated(column, clusters, own))), None),
        size_ratio=unusual_size,
        noise_ratio=unusual_noise,
        dominant_share=dominant_share(sizes),
        largest_leverage=float(own.max() / own.sum()),
        n_assignments=n_assignments,
    )
