"""A regression with dummies for groups of treated rows, and weighted averages of their coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.grouping import Grouping, compact, intersection
from gstar_core.fit.record import Geometry
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.language.terms import TermColumns, named_coefficient
from gstar_core.model.event_study.panel import Panel
from gstar_core.model.fitted import Model
from gstar_core.threads import cached_property


@dataclass(frozen=True)
class Dummies:
    """One for each group of rows but the first, which holds the rows that have none."""

    groups: Grouping
    term: TermColumns


def dummies_for(keys: Ints, rows: Bools) -> Dummies:
    """For each distinct key among these rows. Some rows must be left."""
    shifted = np.where(rows, keys - keys[rows].min() + 1, 0)
    codes, distinct = compact(shifted, int(shifted.max()) + 1)
    groups = Grouping("cell", codes, len(distinct))
    coefficients = tuple(named_coefficient(f"treated cell {each}") for each in range(1, groups.count))
    return Dummies(groups, TermColumns(coefficients, None, groups, np.arange(groups.count) - 1))


@dataclass(frozen=True, kw_only=True)
class Average:
    """Some dummies' coefficients, each weighted by its rows (methods.md, X1)."""

    hypothesis: Hypothesis
    members: Ints
    weight: float
    n_obs: int
    n_clusters: int


class Averages:
    """Of one fitted regression. The arrays have a place for each dummy."""

    def __init__(self, model: Model, panel: Panel, dummies: Dummies) -> None:
        self.model, self.panel, self.dummies = model, panel, dummies
        fit, rows = model.fit, dummies.groups.representative[1:]
        self.cohorts, self.periods = panel.cohorts.of_rows[rows], panel.cohorts.periods.codes[rows]
        self.event_times, self.is_treated = panel.event_times[rows], panel.treated[rows]
        """These four are of one of its rows."""
        self.weights, self.counts = (
            dummies.groups.sum(each)[1:] for each in (model.sample.weights, model.sample.counts)
        )
        places = {each: place for place, each in enumerate(fit.coefficients)}
        self.places = np.array([places.get(each, -1) for each in dummies.term.coefficients])
        self.is_identified: Bools = (self.places >= 0) & ~fit.unidentified[self.places]
        self.estimates: Floats = np.where(self.is_identified, fit.estimates[self.places], np.nan)

    @cached_property
    def _visits(self) -> tuple[Ints, Ints]:
        """Each pair of a dummy and a cluster that share a row."""
        rows = intersection([self.dummies.groups, self.model.clusters]).representative
        rows = rows[self.dummies.groups.codes[rows] > 0]
        return self.dummies.groups.codes[rows] - 1, self.model.clusters.codes[rows]

    @cached_property
    def n_clusters(self) -> Ints:
        return np.bincount(self._visits[0], minlength=len(self.places))

    def clusters_of(self, chosen: Bools) -> Ints:
        return np.unique(self._visits[1][chosen[self._visits[0]]])

    def of(self, name: str, chosen: Bools) -> Average | None:
        """None if none of them is identified."""
        if not len(members := np.flatnonzero(chosen := chosen & self.is_identified)):
            return None
        matrix, weight = np.zeros((1, len(self.model.fit.estimates))), float(self.weights[members].sum())
        matrix[0, self.places[members]] = self.weights[members] / weight
        return Average(
            hypothesis=Hypothesis(name, matrix, np.zeros(1)),
            members=members,
            weight=weight,
            n_obs=round(self.counts[members].sum()),
            n_clusters=len(self.clusters_of(chosen)),
        )

    def _by(self, keys: Ints, chosen: Bools, name: Callable[[int], str]) -> dict[int, Average]:
        found = {key: self.of(name(key), chosen & (keys == key)) for key in np.unique(keys[chosen]).tolist()}
        return {key: average for key, average in found.items() if average is not None}

    def by_event_time(self, *, is_treated: bool) -> dict[int, Average]:
        return self._by(self.event_times, self.is_treated == is_treated, lambda time: f"event time {time}")

    def by_cohort(self) -> dict[int, Average]:
        return self._by(self.cohorts, self.is_treated, lambda cohort: f"cohort {self.panel.cohorts.names[cohort]}")

    def as_coefficients(self, averages: Sequence[Average]) -> Model:
        """A model that has these as its only coefficients, each with a dummy for its rows, to judge their design by.

        They share no dummy. It keeps the fit's hat matrix, and is no use for a variance.
        """
        fit, matrix = self.model.fit, np.vstack([each.hypothesis.matrix for each in averages])
        coefficients, columns = (
            [named_coefficient(each.hypothesis.text) for each in averages],
            np.full(self.dummies.groups.count, -1),
        )
        for place, average in enumerate(averages):
            columns[average.members + 1] = place
        view = replace(
            fit,
            coefficients=tuple(coefficients),
            estimates=matrix @ fit.estimates,
            bread=matrix @ fit.bread,
            terms=[TermColumns(tuple(coefficients), None, self.dummies.groups, columns)],
            geometry=Geometry(fit.projection, matrix @ fit.bread),
            aliases={},
        )
        return replace(self.model, fit=view)
