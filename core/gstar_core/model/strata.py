"""Finds the pairs or blocks of clusters for which a model has effects."""

from dataclasses import dataclass

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import factor_columns, intercept_groups

SMALL_STRATUM = 10
"""The most clusters that a small stratum has, on average (de Chaisemartin and Ramirez-Cuellar 2024)."""
_MATERIAL_BIAS = 0.05


@dataclass(frozen=True)
class Strata:
    """Groups of whole clusters, and the model's effects that lie inside them."""

    groups: Grouping
    effects: Grouping
    clusters: Grouping

    @property
    def size(self) -> float:
        """The mean number of clusters in a stratum."""
        return self.clusters.count / self.groups.count


def strata_in(model: Model, besides: frozenset[str] = frozenset()) -> Strata | None:
    """The finest groups of whole clusters that have effects, from any column but those in `besides`."""
    effects = intercept_groups(model)
    if len(model.dimensions) > 1 or not effects:
        return None
    clusters = model.clusters
    candidates = [model.sample.grouping(name) for name in factor_columns(model) if name not in besides]
    for groups in sorted(candidates, key=lambda each: -each.count):
        if 1 < groups.count < clusters.count and clusters.nested_in(groups):
            for each in effects:
                if each.nested_in(groups) and not each.nested_in(clusters):
                    return Strata(groups, each, clusters)
    return None


def understates_variance(model: Model, strata: Strata, alphas: Floats) -> bool:
    """Whether small strata's effects take so much of the clusters' errors that CV1 is too small for some contrast.

    `alphas` (k × q) holds the contrasts. The effects take one part in `size` of what varies between clusters, and CV1's
    factor makes up one row for each effect.
    """
    if strata.size > SMALL_STRATUM or not model.is_clustered:
        return False
    projection = model.fit.geometry.projection
    cells = intersection([strata.clusters, strata.effects])
    totals = projection.basis.sums(projection.weights, cells) @ alphas
    share_between = (totals**2 / cells.sum(projection.weights)[:, None]).sum(axis=0) / (alphas**2).sum(axis=0)
    bias = share_between / strata.size - strata.effects.count / model.sample.n_obs
    return bool((bias > _MATERIAL_BIAS).any())
