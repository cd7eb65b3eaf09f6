"""Measures, for the rules, how a design bears on one hypothesis."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.fitting import outcome_values
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import hazards_in
from gstar_core.inference.cautions.hazards import FEW_EFFECTIVE_CLUSTERS, VERY_FEW_CLUSTERS, dominant_share, few_treated
from gstar_core.inference.leverage import quick_hat_of
from gstar_core.inference.leverage.effective_clusters import cluster_shares, effective_number
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import regressor_column, size_ratio, treated_clusters

MANY_CLUSTERS = 50
HIGH_LEVERAGE = 0.2
RARE = 0.1
FEW_EVENTS = 50
"""Times the share of the clusters that are effective."""


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What the design says about one hypothesis."""

    n_clusters: int
    smallest_size: int
    g_star: float
    """At rho = 0."""
    g_star_1: float | None
    g_star_groups: tuple[float, float] | None = None
    """Among treated and control clusters, for a treatment of whole clusters or periods."""
    varies_within: bool = True
    rests_on_one: bool = False
    few_treated: str | None = None
    size_ratio: float | None = None
    """Treated over control clusters' mean size, if unusual."""
    dominant_share: float | None = None
    largest_leverage: float = 0.0
    n_events: int | None = None
    """Of an outcome that is nearly always zero, or nearly always one: the other rows, if they are few."""
    is_identified: bool = True
    is_joint: bool = False
    is_multiway: bool = False
    weak_instruments: bool = False
    persistent_periods: bool = False
    rows_for_a_dummy: float = np.inf
    """In a likelihood model whose dummies bias the slopes."""
    doubts: tuple[str, ...] = ()
    """What else keeps a test that holds its level from being called good."""

    @property
    def has_two_groups(self) -> bool:
        """Whether the tested term sets treated clusters against controls."""
        return self.g_star_groups is not None

    @property
    def has_high_leverage(self) -> bool:
        return self.largest_leverage >= max(HIGH_LEVERAGE, 3 / self.n_clusters)

    @property
    def least_g_star(self) -> float:
        return self.g_star if self.varies_within or self.g_star_1 is None else min(self.g_star, self.g_star_1)


def warning_signs(evidence: Evidence) -> list[str]:
    """Those of MacKinnon, Nielsen and Webb (2023, section 6.1), and a rare outcome."""
    signs = {
        "the estimate rests on one cluster": evidence.rests_on_one,
        f"only {evidence.n_clusters} clusters": evidence.n_clusters <= VERY_FEW_CLUSTERS,
        f"few treated or control clusters ({evidence.few_treated})": evidence.few_treated is not None,
        f"treated clusters {evidence.size_ratio or 0:.2g} times the size of the others": evidence.size_ratio
        is not None,
        f"one cluster holds {evidence.dominant_share or 0:.0%} of the sample": evidence.dominant_share is not None,
        f"one cluster has a partial leverage of {evidence.largest_leverage:.2f}": evidence.has_high_leverage,
        f"only {evidence.least_g_star:.1f} effective clusters": evidence.least_g_star
        < min(FEW_EFFECTIVE_CLUSTERS, evidence.n_clusters / 2),
        f"a rare outcome, with {evidence.n_events} events": evidence.n_events is not None,
    }
    return [sign for sign, is_present in signs.items() if is_present]


def _rare_events(model: Model, effective_share: float) -> int | None:
    outcome, n_obs = outcome_values(model.formula.outcomes[0], model.sample), model.sample.n_obs
    count = int(min(weighted((outcome != usual) * 1.0, model.sample.counts).sum() for usual in (0, 1)))
    return count if count < RARE * n_obs and count * effective_share < FEW_EVENTS else None


def evidence_for(model: Model, hypothesis: Hypothesis, treatment: str | None) -> Evidence:
    """Under multiway clustering, that of the dimension with the fewest effective clusters."""
    found = [_evidence_in(model, clusters, hypothesis, treatment) for clusters in model.dimensions]
    return min(found, key=lambda each: (not each.rests_on_one, each.few_treated is None, each.least_g_star))


def _evidence_in(model: Model, clusters: Grouping, hypothesis: Hypothesis, treatment: str | None) -> Evidence:
    directions, involved = model.fit.geometry.directions, hypothesis.involved
    # Across equations a contrast can cancel in the design, so there its first coefficient stands for it.
    alpha = hypothesis.matrix[0] @ directions if model.fit.has(Supply.HAT_MATRIX) else directions[involved[0]]
    hat, sizes = quick_hat_of(model, clusters), clusters.sum(model.sample.weights)
    own, totals = (shares[:, 0] for shares in cluster_shares(hat, model.sample.counts, alpha[:, None]))
    columns = [column for index in involved if (column := regressor_column(model, index)) is not None]
    treated = treated_clusters(model, clusters, hypothesis, treatment)
    shares = totals if totals.any() else own
    groups = unusual_size = None
    # A dummy that nearly every cluster has, such as sex, is no treatment: the others carry next to no information.
    if (
        treated is not None
        and treated.any()
        and not treated.all()
        and (treated.mean() <= 0.5 or own[~treated].sum() >= 0.1 * own.sum())
    ):
        first, second = np.nan_to_num([effective_number(shares[group]) for group in (treated, ~treated)])
        groups = float(first), float(second)
        unusual_size = size_ratio(sizes, treated)
    return Evidence(
        n_clusters=clusters.count,
        smallest_size=int(clusters.sum(model.sample.counts).min()),
        g_star=effective_number(own),
        g_star_1=effective_number(totals) if totals.any() else None,
        g_star_groups=groups,
        varies_within=not all(clusters.holds_constant(column) for column in columns),
        is_identified=not model.fit.confounded(hypothesis.matrix).any(),
        rests_on_one=bool(hazards_in(model, clusters, [hypothesis]).resting),
        few_treated=next((str(few) for index in involved if (few := few_treated(model, index, clusters, own))), None),
        size_ratio=unusual_size,
        dominant_share=dominant_share(sizes),
        largest_leverage=float(own.max() / own.sum()),
        n_events=_rare_events(model, effective_number(own) / clusters.count),
        is_joint=hypothesis.is_joint,
        is_multiway=len(model.dimensions) > 1,
    )
