"""Sorts the fixed effects into those that lie inside the clusters and those that cut across them."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Ints, weighted
from gstar_core.data.grouping import Grouping, compact
from gstar_core.fit.effects import Dummies, Effects, non_redundant
from gstar_core.model.own_coefficients import own_levels

FEW_LEVELS = 300
"""So many dummies cost little as columns. A set that has no more inside single clusters is not split."""


def crossed_effects(effects: Effects, clusters: Grouping) -> list[Dummies]:
    """The sets of which any level has rows in several clusters."""
    return [each for each in effects.sets if not each.nested_in(clusters)]


@dataclass(frozen=True)
class Nesting:
    """A model's effects, level by level: firms are nested in states even if a few of them move (methods.md, L1)."""

    nested: Effects
    crossed: list[Dummies]
    places: Ints
    """Where the crossed levels stand among all of the model's."""

    @property
    def n_crossed(self) -> int:
        """The number of levels that cut across clusters."""
        return len(self.places)


@dataclass(frozen=True)
class _Split:
    """One factor as two, each of which counts only in its own rows."""

    is_own: Bools
    """For each level, whether it lies in one cluster."""
    inside: Grouping
    """Those levels. The other rows get a level for each cluster, so that this is nested too."""
    across: Grouping
    """The other levels."""


def nesting_of(effects: Effects, clusters: Grouping, *, splits_every_set: bool = False) -> Nesting:
    """Sorts the effects into nested and crossed ones. A set with many levels inside single clusters is split in two."""
    crossing = crossed_effects(effects, clusters)
    if not crossing:
        return Nesting(effects, [], np.empty(0, np.intp))
    few = 0 if splits_every_set else FEW_LEVELS
    splits = {levels: _split(levels, clusters, few) for levels in dict.fromkeys(each.levels for each in crossing)}

    nested = []
    crossed = []
    places = []
    for each, own_places in zip(effects.sets, effects.split(np.arange(effects.n_levels)), strict=True):
        if each not in crossing:
            nested.append(each)
        elif (split := splits[each.levels]) is None:
            crossed.append(each)
            places.append(own_places)
        else:
            is_inside = split.is_own[each.codes].astype(float)
            nested.append(Dummies(split.inside, weighted(is_inside, each.values)))
            crossed.append(Dummies(split.across, weighted(1 - is_inside, each.values)))
            places.append(own_places[~split.is_own])
    return Nesting(Effects(non_redundant(nested), effects.weights).for_many_vectors(), crossed, np.concatenate(places))


def _split(levels: Grouping, clusters: Grouping, few: int) -> _Split | None:
    """Splits a factor, unless at most `few` of its levels lie in one cluster."""
    if levels.count <= few:
        return None
    is_own, _ = own_levels(levels, clusters)
    if is_own.sum() <= few:
        return None
    keys = np.where(is_own[levels.codes], levels.codes, levels.count + clusters.codes)
    inside, distinct = compact(keys, levels.count + clusters.count)
    across = np.maximum(np.cumsum(~is_own) - 1, 0)[levels.codes]
    n_across = int((~is_own).sum())
    return _Split(is_own, Grouping(levels.name, inside, len(distinct)), Grouping(levels.name, across, n_across))
