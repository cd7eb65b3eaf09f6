"""What Lee and Steigerwald's (2017) decision tree says of a design. A report shows it, and does not follow it."""

from gstar_core.methods.evidence import MANY_CLUSTERS, Evidence

FEW_EFFECTIVE_IN_GROUP = 20
LARGE_CLUSTER = 30


def decision_tree(evidence: Evidence) -> str:
    """Its branch, with G* at rho = 1 where that exists."""
    g_star = evidence.g_star_1 or evidence.g_star
    groups = evidence.g_star_groups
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
