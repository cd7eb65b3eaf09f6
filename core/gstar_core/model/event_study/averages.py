"""Effects of groups of rows, such as one cohort's in one period, and weighted averages of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints, chunks
from gstar_core.data.grouping import Grouping, compact, intersection
from gstar_core.language.terms import TermColumns, named_coefficient
from gstar_core.model.event_study.panel import Panel
from gstar_core.model.fitted import Model
from gstar_core.threads import cached_property


def cells_for(keys: Ints, rows: Bools) -> Grouping:
    """A group for each distinct key among these rows, after a first one for all other rows. Some must be left."""
    shifted = np.where(rows, keys - keys[rows].min() + 1, 0)
    codes, distinct = compact(shifted, int(shifted.max()) + 1)
    return Grouping("cell", codes, len(distinct))


@dataclass(frozen=True, kw_only=True, eq=False)
class Average:
    """A weighted mean of some cells' effects (methods.md, X1)."""

    name: str
    members: Ints
    """The cells, in order."""
    shares: Floats
    """Each member's part of the `weight`."""
    estimate: float
    weight: float
    n_obs: int
    n_clusters: int


@dataclass(frozen=True)
class Claim:
    """That one average, or each of several, is zero."""

    name: str
    averages: Sequence[Average]

    @property
    def is_joint(self) -> bool:
        return len(self.averages) > 1

    @property
    def members(self) -> list[Ints]:
        return [each.members for each in self.averages]

    @property
    def estimates(self) -> Floats:
        return np.array([each.estimate for each in self.averages])


class Averages(ABC):
    """The effects that one fit gives for some cells. The arrays have a place for each cell."""

    def __init__(self, panel: Panel, clusters: Grouping, cells: Grouping, estimates: Floats, weights: Floats) -> None:
        """The first of the `cells` holds the rows that have no effect. An estimate is NaN if it is not identified."""
        self.panel = panel
        self.clusters = clusters
        self.cells = cells
        self.estimates = estimates
        self.weights = weights
        self.counts = cells.sum(panel.sample.observations)[1:]
        self.is_identified: Bools = ~np.isnan(estimates)

        # The rest are those of any one of a cell's rows.
        rows = cells.representative[1:]
        self.cohorts = panel.cohorts.of_rows[rows]
        self.periods = panel.cohorts.periods.codes[rows]
        self.event_times = panel.event_times[rows]
        self.is_treated = panel.treated[rows]
        self.is_affected = panel.affected[rows]
        self.is_in_window = panel.is_in_window[rows]

    @property
    @abstractmethod
    def model(self) -> Model:
        """The model from which a result takes its sample and its warnings about the fit."""

    @abstractmethod
    def row_weights(self, averages: Sequence[Average]) -> Floats:
        """The weights a (N × q) by which the averages are a'y."""

    @abstractmethod
    def as_coefficients(self, averages: Sequence[Average]) -> Model:
        """A model that has these as its only coefficients, each with a dummy for its rows, to judge their design by.

        They share no cell. It is no use for a variance.
        """

    def row_weights_in_pieces(self, averages: Sequence[Average]) -> Iterator[Floats]:
        """`row_weights` for a few averages at a time."""
        return (self.row_weights(averages[part]) for part in chunks(len(averages), len(self.cells.codes), 2**22))

    def dummies_of(self, averages: Sequence[Average]) -> TermColumns:
        """A dummy for the rows of each average."""
        columns = np.full(self.cells.count, -1)
        for place, average in enumerate(averages):
            columns[average.members + 1] = place
        return TermColumns(tuple(named_coefficient(each.name) for each in averages), None, self.cells, columns)

    @property
    def is_averaged(self) -> Bools:
        """The cells of the overall effect."""
        return np.asarray(self.is_treated & self.is_in_window)

    @cached_property
    def _visits(self) -> tuple[Ints, Ints]:
        """Each pair of a cell and a cluster that share a row."""
        rows = intersection([self.cells, self.clusters]).representative
        rows = rows[self.cells.codes[rows] > 0]
        return self.cells.codes[rows] - 1, self.clusters.codes[rows]

    @cached_property
    def n_clusters(self) -> Ints:
        return np.bincount(self._visits[0], minlength=len(self.estimates))

    def clusters_of(self, chosen: Bools) -> Ints:
        return np.unique(self._visits[1][chosen[self._visits[0]]])

    def of(self, name: str, chosen: Bools) -> Average | None:
        """The average of some cells, or None if none of them is identified."""
        chosen = chosen & self.is_identified
        if not len(members := np.flatnonzero(chosen)):
            return None
        weight = float(self.weights[members].sum())
        shares = self.weights[members] / weight
        return Average(
            name=name,
            members=members,
            shares=shares,
            estimate=float(shares @ self.estimates[members]),
            weight=weight,
            n_obs=round(self.counts[members].sum()),
            n_clusters=len(self.clusters_of(chosen)),
        )

    def _by(self, keys: Ints, chosen: Bools, name: Callable[[int], str]) -> dict[int, Average]:
        found = {key: self.of(name(key), chosen & (keys == key)) for key in np.unique(keys[chosen]).tolist()}
        return {key: average for key, average in found.items() if average is not None}

    def by_event_time(self, chosen: Bools) -> dict[int, Average]:
        return self._by(self.event_times, chosen, lambda time: f"event time {time}")

    def by_cohort(self) -> dict[int, Average]:
        return self._by(self.cohorts, self.is_averaged, lambda cohort: f"cohort {self.panel.cohorts.names[cohort]}")
