"""From the corrections of fixest's `ssc()` to the fields of a request that come nearest to them."""

from dataclasses import dataclass, field
from typing import Any, Literal

Kind = Literal["iid", "hetero", "cluster", "driscoll_kraay", "conley"]


@dataclass(frozen=True, kw_only=True)
class Corrections:
    """The arguments of `ssc()`, with its defaults."""

    for_parameters: bool = True
    """`K.adj`."""
    effects_counted: Literal["nonnested", "full", "none"] = "nonnested"
    """`K.fixef`."""
    counts_exactly: bool = False
    """`K.exact`."""
    for_clusters: bool = True
    """`G.adj`."""
    takes_fewest_clusters: bool = True
    """Whether `G.df` is "min"."""
    tests_by_clusters: bool = True
    """Whether `t.df` is "min"."""


@dataclass(kw_only=True)
class Nearest:
    fields: dict[str, Any] = field(default_factory=dict)
    differences: list[str] = field(default_factory=list)
    """Why fixest's figures are still others, for `differs_from_program`."""
    needs_connected_effects: bool = False
    """Whether they are also others if more fixed effects are redundant than one in each set after the first."""


def nearest_fields(
    kind: Kind, corrections: Corrections, *, has_effects: bool, is_a_likelihood: bool, uses_t: bool
) -> Nearest:
    """`small_sample`, `cluster_factor` and `df`. fixest `uses_t` for all but Poisson and binomial models."""
    nearest = Nearest()
    has_groups = kind in ("cluster", "driscoll_kraay")
    counts_every_level = kind == "cluster" and corrections.effects_counted == "full"
    uses_the_count = corrections.for_parameters or (uses_t and not (has_groups and corrections.tests_by_clusters))
    if corrections.for_parameters:
        takes_the_rank = counts_every_level or (corrections.counts_exactly and kind != "cluster")
        nearest.fields["small_sample"] = "areg" if takes_the_rank and has_effects and kind != "iid" else "fixest"
        nearest.needs_connected_effects = counts_every_level or corrections.counts_exactly
    else:
        nearest.fields["small_sample"] = "clusters" if has_groups and corrections.for_clusters else "none"
        nearest.needs_connected_effects = uses_the_count
    if has_groups and corrections.for_parameters and not corrections.for_clusters:
        nearest.differences.append("gstar has no factor (N - 1)/(N - K) without G/(G - 1)")
    if kind == "iid" and not corrections.for_parameters and not is_a_likelihood:
        nearest.differences.append("ssc() has fixest divide the sum of squares by N - 1, and gstar has no such rule")
    if has_effects and uses_the_count and corrections.effects_counted == "none":
        nearest.differences.append("ssc() has fixest count no fixed effect in K, and gstar has no such rule")
    if has_effects and kind == "cluster" and corrections.counts_exactly and corrections.effects_counted == "nonnested":
        nearest.differences.append("with K.exact, fixest counts the effects that are not nested in a way of its own")
    if not corrections.takes_fewest_clusters:
        nearest.fields["cluster_factor"] = "each"
    if uses_t:
        nearest.fields["df"] = "clusters" if corrections.tests_by_clusters or not has_groups else "residual"
    if uses_t and has_groups and has_effects and not corrections.tests_by_clusters:
        nearest.differences.append("gstar counts every fixed effect in the N - K degrees of freedom of its tests")
    return nearest
