"""Measures, for the rules, how a design bears on one hypothesis."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.fitting import outcome_values
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import hazards_in
from gstar_core.inference.cautions.hazards import (
    FEW_EFFECTIVE_CLUSTERS,
    VERY_FEW_CLUSTERS,
    FewTreated,
    dominant_share,
    few_treated,
)
from gstar_core.inference.leverage import quick_hat_of
from gstar_core.inference.leverage.effective_clusters import cluster_shares, effective_number
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import regressor_column, size_ratio, treated_clusters

MANY_CLUSTERS = 50
"""From so many effective clusters on, the usual tests can be relied on."""
HIGH_LEVERAGE = 0.2
"""A cluster's share of the information on the tested term."""
RARE = 0.1
FEW_EVENTS = 50
"""An outcome's events are few if they are rare, and fewer than this once multiplied by G*/G."""


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What the design says about one hypothesis."""

    n_clusters: int
    smallest_size: int
    g_star: float
    """The effective number of clusters, if a cluster's errors are independent (rho = 0)."""
    g_star_1: float | None
    """The same if they are all equal (rho = 1); None where fixed effects remove what they share."""
    g_star_groups: tuple[float, float] | None = None
    """Among treated and control clusters, for a treatment of whole clusters or periods."""
    varies_within: bool = True
    """Whether the tested regressor varies within clusters."""
    rests_on_one: bool = False
    """Whether it cannot be estimated without some single cluster."""
    few_treated: FewTreated | None = None
    size_ratio: float | None = None
    """Treated over control clusters' mean size, if unusual."""
    dominant_share: float | None = None
    """The largest cluster's share of the sample, if it stands out."""
    largest_leverage: float = 0.0
    """The largest share that one cluster has of the information on the tested term."""
    n_events: int | None = None
    """Of an outcome that is nearly always zero, or nearly always one: the other rows, if they are few."""
    is_identified: bool = True
    is_joint: bool = False
    is_multiway: bool = False
    is_a_likelihood: bool = False
    events_are_drawn: bool = False
    """Whether the stress test draws whole outcomes, and so sees what rare events do to a test."""
    weak_instruments: bool = False
    persistent_periods: bool = False
    """Whether periods are clusters and the regressor persists, where no simulation tries shocks that do too."""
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
        """Whether one cluster has a large share of the information, and at least three times an equal one."""
        return self.largest_leverage >= max(HIGH_LEVERAGE, 3 / self.n_clusters)

    @property
    def least_g_star(self) -> float:
        """The G* that counts: for a regressor that is constant within clusters, the smaller of the two."""
        return self.g_star if self.varies_within or self.g_star_1 is None else min(self.g_star, self.g_star_1)


def warning_signs(evidence: Evidence) -> list[str]:
    """In words, the warning signs of MacKinnon, Nielsen and Webb (2023, section 6.1), and a rare outcome."""
    signs = []
    if evidence.rests_on_one:
        signs.append("the estimate rests on one cluster")
    if evidence.n_clusters <= VERY_FEW_CLUSTERS:
        signs.append(f"only {evidence.n_clusters} clusters")
    if evidence.few_treated is not None:
        signs.append(f"few treated or control clusters ({evidence.few_treated})")
    if evidence.size_ratio is not None:
        signs.append(f"treated clusters {evidence.size_ratio:.2g} times the size of the others")
    if evidence.dominant_share is not None:
        signs.append(f"one cluster holds {evidence.dominant_share:.0%} of the sample")
    if evidence.has_high_leverage:
        signs.append(f"one cluster has a partial leverage of {evidence.largest_leverage:.2f}")
    if evidence.least_g_star < min(FEW_EFFECTIVE_CLUSTERS, evidence.n_clusters / 2):
        signs.append(f"only {evidence.least_g_star:.1f} effective clusters")
    if evidence.n_events is not None:
        signs.append(f"a rare outcome, with {evidence.n_events} events")
    return signs


def evidence_for(model: Model, hypothesis: Hypothesis, treatment: str | None) -> Evidence:
    """What the clusters say about a hypothesis. Under multiway clustering, the hardest dimension counts."""
    by_dimension = [_evidence_in(model, clusters, hypothesis, treatment) for clusters in model.dimensions]
    return min(by_dimension, key=lambda each: (not each.rests_on_one, each.few_treated is None, each.least_g_star))


def effective_clusters_in(model: Model, clusters: Grouping) -> float:
    """G* of one dimension for the first hypothesis, if a cluster's errors are independent."""
    information, _ = _information(model, clusters, model.hypotheses[0])
    return effective_number(information)


def hardest_dimension(model: Model) -> Grouping:
    """The dimension with the fewest effective clusters for the first hypothesis."""
    return min(model.dimensions, key=lambda clusters: effective_clusters_in(model, clusters))


def _information(model: Model, clusters: Grouping, hypothesis: Hypothesis) -> tuple[Floats, Floats]:
    """Each cluster's information on a hypothesis, if its errors are independent and if they are all equal."""
    # The first restriction stands for the hypothesis. Across equations a contrast can cancel in the design, so there
    # its first coefficient does.
    directions = model.fit.geometry.directions
    has_hat = model.fit.has(Supply.HAT_MATRIX)
    alpha = hypothesis.matrix[0] @ directions if has_hat else directions[hypothesis.involved[0]]

    def make() -> tuple[Floats, Floats]:
        independent, all_equal = cluster_shares(quick_hat_of(model, clusters), model.sample, alpha[:, None])
        return independent[:, 0], all_equal[:, 0]

    return model.remembered((_information, clusters, alpha.tobytes()), make)


def _rare_events(model: Model, effective_share: float) -> int | None:
    """How many observations differ from an outcome's usual 0, or its usual 1, if they are few."""
    outcome = outcome_values(model.formula.outcomes[0], model.sample)
    count = int(min(weighted((outcome != usual) * 1.0, model.sample.observations).sum() for usual in (0, 1)))
    return count if count < RARE * model.sample.n_obs and count * effective_share < FEW_EVENTS else None


def _are_two_groups(treated: Bools, information: Floats) -> bool:
    """Whether the estimate compares these clusters with the others.

    A dummy that nearly every cluster has, such as sex, is no treatment: the others carry next to no information.
    """
    if not treated.any() or treated.all():
        return False
    return bool(treated.mean() <= 0.5 or information[~treated].sum() >= 0.1 * information.sum())


def _evidence_in(model: Model, clusters: Grouping, hypothesis: Hypothesis, treatment: str | None) -> Evidence:
    """The evidence of one dimension of clustering."""
    involved = hypothesis.involved
    information, if_all_equal = _information(model, clusters, hypothesis)
    sizes = clusters.sum(model.sample.weights)

    g_star_groups = None
    unusual_size = None
    treated = treated_clusters(model, clusters, hypothesis, treatment)
    if treated is not None and _are_two_groups(treated, information):
        counted = if_all_equal if if_all_equal.any() else information
        of_the_treated, of_the_controls = np.nan_to_num([effective_number(counted[arm]) for arm in (treated, ~treated)])
        g_star_groups = float(of_the_treated), float(of_the_controls)
        unusual_size = size_ratio(sizes, treated)

    columns = (regressor_column(model, index) for index in involved)
    small_arms = (few_treated(model, index, clusters, information) for index in involved)
    return Evidence(
        n_clusters=clusters.count,
        smallest_size=int(clusters.sum(model.sample.observations).min()),
        g_star=effective_number(information),
        g_star_1=effective_number(if_all_equal) if if_all_equal.any() else None,
        g_star_groups=g_star_groups,
        varies_within=not all(column is None or clusters.holds_constant(column) for column in columns),
        is_identified=not model.fit.confounded(hypothesis.matrix).any(),
        rests_on_one=bool(hazards_in(model, clusters, [hypothesis]).resting),
        few_treated=next(filter(None, small_arms), None),
        size_ratio=unusual_size,
        dominant_share=dominant_share(sizes),
        largest_leverage=float(information.max() / information.sum()),
        n_events=_rare_events(model, effective_number(information) / clusters.count),
        is_joint=hypothesis.is_joint,
        is_multiway=len(model.dimensions) > 1,
        is_a_likelihood=model.fit.has(Supply.LINEARIZATION),
    )
