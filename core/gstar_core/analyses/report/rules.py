"""The rules by which a report picks a method. docs/report.md states them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from gstar_core.inference.cautions.hazards import FEW_CLUSTERS, FEW_EFFECTIVE_CLUSTERS, VERY_FEW_CLUSTERS

Reliability = Literal["good", "caution", "unreliable"]

TOO_FEW_CLUSTERS = 5
TOO_FEW_EFFECTIVE = 4
MANY_CLUSTERS = 50
HIGH_LEVERAGE = 0.2
OVERWHELMING_SHARE = 0.5
FEW_EFFECTIVE_IN_GROUP = 20
LARGE_CLUSTER = 30
FEWEST_ASSIGNMENTS = 30


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What the design says about one contrast."""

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
    noise_ratio: float | None = None
    """The fewer group's residual variance over the other's, if unusually high."""
    dominant_share: float | None = None
    largest_leverage: float = 0.0
    weak_instruments: bool = False
    n_assignments: int = 0
    """The draws of randomization inference; zero where it does not apply."""
    is_identified: bool = True

    @property
    def has_high_leverage(self) -> bool:
        return self.largest_leverage >= max(HIGH_LEVERAGE, 3 / self.n_clusters)

    @property
    def least_g_star(self) -> float:
        return self.g_star if self.varies_within or self.g_star_1 is None else min(self.g_star, self.g_star_1)


@dataclass(frozen=True)
class Verdict:
    rule: str
    method: str
    reliability: Reliability
    reason: str


def warning_signs(evidence: Evidence) -> list[str]:
    """Those of MacKinnon, Nielsen and Webb (2023, section 6.1)."""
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
    }
    return [sign for sign, is_present in signs.items() if is_present]


def decide(evidence: Evidence, available: Collection[str]) -> Verdict:
    """The first rule that applies. `available` names the methods that gave a p-value."""

    def first(*methods: str) -> str:
        return next((method for method in (*methods, "CV1", *available) if method in available), "CV1")

    careful, bootstrap = first("CV2", "CV3"), first("WCR-S", "WCR-C", "CV3")
    if not available:
        return Verdict("no_test", "CV1", "unreliable", "no method gives a test; see the warnings")
    if not evidence.is_identified:
        reason = "the term is not identified: its estimate depends on which collinear term was dropped"
        return Verdict("not_identified", bootstrap, "unreliable", reason)
    if evidence.weak_instruments:
        reason = "the instruments are weak, which none of these tests allows for; see the warnings"
        return Verdict("weak_instruments", bootstrap, "unreliable", reason)
    if evidence.rests_on_one:
        reason = "the estimate does not exist without one cluster, whose shock cannot be told from the effect"
        return Verdict("rests_on_one_cluster", first("RI-t", "CV3"), "unreliable", reason)
    if evidence.few_treated is not None:
        is_typical = all(sign is None for sign in (evidence.size_ratio, evidence.noise_ratio, evidence.dominant_share))
        if "RI-t" in available and is_typical and evidence.n_assignments >= FEWEST_ASSIGNMENTS:
            reason = (
                "few clusters identify the effect, so standard errors and the bootstrap fail; randomization inference "
                "holds if the treated clusters could as well have been any others"
            )
            return Verdict("few_treated_randomization", "RI-t", "caution", reason)
        reason = "few clusters identify the effect, and they cannot be compared with enough others like them"
        return Verdict("few_treated_unreliable", careful, "unreliable", reason)
    if (evidence.dominant_share or 0) >= OVERWHELMING_SHARE:
        reason = (
            f"one cluster holds {evidence.dominant_share:.0%} of the sample, and every method assumes that none does"
        )
        return Verdict("one_cluster_dominates", bootstrap, "unreliable", reason)
    if evidence.n_clusters <= TOO_FEW_CLUSTERS or evidence.g_star < TOO_FEW_EFFECTIVE:
        reason = f"the data hold the information of about {evidence.g_star:.1f} equal clusters, too few for any test"
        return Verdict("too_few_clusters", careful, "unreliable", reason)
    if warning_signs(evidence):
        reason = "the design shows warning signs, under which this method holds its level best"
        return Verdict("warning_signs", bootstrap, "caution", reason)
    if evidence.least_g_star < MANY_CLUSTERS:
        reliability: Reliability = "good" if bootstrap != "CV1" or evidence.n_clusters >= FEW_CLUSTERS else "caution"
        reason = "there is no warning sign, but the effective clusters are too few to rely on a t distribution"
        return Verdict("moderate_clusters", bootstrap, reliability, reason)
    return Verdict("many_clusters", first("CV3"), "good", "the clusters are many and alike")


def decision_tree(evidence: Evidence) -> str:
    """The branch of Lee and Steigerwald's (2017) tree, with G* at rho = 1 where that exists."""
    g_star, groups = evidence.g_star_1 or evidence.g_star, evidence.g_star_groups
    if groups is not None and min(groups) < FEW_EFFECTIVE_IN_GROUP:
        few = f"G* is {groups[0]:.1f} among treated and {groups[1]:.1f} among control clusters"
        return f"{few}, below {FEW_EFFECTIVE_IN_GROUP}: the wild bootstrap"
    if g_star >= MANY_CLUSTERS:
        return f"G* = {g_star:.1f} is at least {MANY_CLUSTERS}: the t statistic with normal critical values"
    start = f"G* = {g_star:.1f} is below {MANY_CLUSTERS}"
    if evidence.smallest_size < LARGE_CLUSTER:
        return f"{start} and some clusters are small: the wild bootstrap"
    if evidence.varies_within:
        return f"{start}, the clusters are large and the regressor varies within them: Ibragimov and Müller's test"
    return f"{start}, the clusters are large and the regressor is constant within them: Donald and Lang's test"
