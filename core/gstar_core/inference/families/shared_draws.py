"""Gives each outcome its own clusters' part of draws that were made for the clusters of all outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats, Ints
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.inference.randomization import MovingTerms
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.simulation import WildWeights
from gstar_core.sample.selection import Sample
from gstar_core.threads import cached_property


def _places(own: Sample, own_groups: Grouping, whole: Sample, whole_groups: Grouping) -> Ints:
    """Which of the whole sample's groups each of an outcome's is. Copies of one row are matched in their order."""
    own_order = np.argsort(own.rows, kind="stable")
    whole_order = np.argsort(whole.rows, kind="stable")
    rows = own.rows[own_order]
    copies = np.arange(len(rows)) - np.searchsorted(rows, rows)
    in_whole = np.empty(len(rows), np.intp)
    in_whole[own_order] = whole_order[np.searchsorted(whole.rows[whole_order], rows) + copies]
    return whole_groups.codes[in_whole[own_groups.representative]]


@dataclass(frozen=True, kw_only=True)
class _SharedWeights(WildWeights):
    """The weights of some of the groups."""

    whole: WildWeights
    places: Ints

    @property
    def n_possible(self) -> float:
        return self.whole.n_possible

    @cached_property
    def block_sizes(self) -> list[int]:
        return self.whole.block_sizes

    def pieces(self, block: int) -> Iterator[Floats]:
        return (piece[self.places] for piece in self.whole.pieces(block))


def shared_weights(
    weights: WildWeights, whole: Sample, whole_groups: Grouping, own: Sample, own_groups: Grouping
) -> WildWeights:
    """The wild bootstrap's weights for one outcome's groups, out of those for the whole sample's."""
    return _SharedWeights(
        distribution=weights.distribution,
        n_groups=own_groups.count,
        replications=weights.replications,
        seed=weights.seed,
        whole=weights,
        places=_places(own, own_groups, whole, whole_groups),
    )


@dataclass(frozen=True, kw_only=True)
class _SharedAssignments(Assignments):
    """The whole design's assignments, as they fall on some of its clusters."""

    places: Ints
    paths: Ints
    """The outcome's own number for each of the design's paths."""

    def pieces(self, block: int, numbers_each: int) -> Iterator[Ints]:
        return (self.paths[piece[:, self.places]] for piece in super().pieces(block, numbers_each))


def shared_assignments(assignments: Assignments, whole: MovingTerms, own: MovingTerms) -> Assignments:
    """The assignments of one outcome's clusters, out of those of the clusters that have any outcome."""
    places = _places(own.model.sample, own.model.clusters, whole.model.sample, whole.model.clusters)
    paths = np.full(len(whole.paths.sources), -1)
    paths[whole.paths.actual[places]] = own.paths.actual
    if (paths[whole.paths.actual] < 0).any() or (paths[whole.paths.actual[places]] != own.paths.actual).any():
        detail = (
            f"its rows do not show every arm or path of '{whole.paths.treatment}' that the other outcomes' rows do, "
            "so it cannot share their assignments; test it by itself"
        )
        raise InputError("invalid_treatment", detail, "formula")
    return _SharedAssignments(
        assignments.design, assignments.replications, assignments.seed, places=places, paths=paths
    )
