"""Lays out Callaway and Sant'Anna's comparisons: for each cohort and period, the rows, the base and the controls."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from gstar_core.arrays import Bools, Floats, Ints, weighted
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.errors import InputError, listing
from gstar_core.fit.columns import crosstab
from gstar_core.fit.effects import Effects, with_slopes
from gstar_core.fit.linear.callaway_santanna import CallawaySantAnna, Comparison
from gstar_core.fit.linear.two_by_two import TwoByTwo
from gstar_core.model.event_study.averages import cells_for
from gstar_core.model.event_study.linear import LinearAverages
from gstar_core.model.event_study.specification import Specification
from gstar_core.model.identification import NOT_IDENTIFIED
from gstar_core.sample.cohorts import NEVER
from gstar_core.spec.did import DidRequest
from gstar_core.spec.results import Notice

_NO_ESTIMATE = (
    "the cohort has no controls that are like it: some value of the covariates is nearly or wholly missing among them, "
    "or a period has too few rows"
)


def repeats_r(request: DidRequest) -> bool:
    """Whether the request asks for the errors of R's did."""
    return (request.vcov or "CV1", request.small_sample, request.df) == ("CV1", "none", "normal")


class _Layout:
    """Makes the comparisons of one panel. Their cells are numbered by `Panel.cell_keys`."""

    def __init__(self, specification: Specification) -> None:
        self.request = specification.request
        self.panel = panel = specification.panel
        self.periods = panel.cohorts.periods
        n_rows = len(panel.sample.rows)
        width = sum(len(term.coefficients) for term in specification.controls)
        numbers = n_rows * width * (3 + len(panel.cohorts.names))
        specification.limits.require(
            "max_memory_bytes", 8 * numbers, "the memory for the controls, in bytes,", "formula"
        )
        columns = [term.column(at, n_rows) for term in specification.controls for at in range(len(term.coefficients))]
        self.covariates = np.reshape(columns, (width, n_rows)).T
        self.weights = weighted(np.ones(n_rows), panel.sample.weights)
        self.first_affected = panel.cohorts.first_affected

    def _periods_of(self, cohort: int) -> Ints:
        """Those in which the cohort has an effect: all that it has rows in, but its base."""
        periods = np.unique(self.periods.codes[self.panel.cohorts.of_rows == cohort])
        return np.asarray(periods[periods != self.panel.references[cohort]])

    def _takes_part(self, cohort: int, period: int) -> Bools:
        """For each cohort, and last for the never treated, whether it is this one or one of its controls."""
        is_untreated = self.first_affected > max(period, self.panel.references[cohort])
        takes_part = is_untreated & (self.request.comparison == "not_yet")
        takes_part[[cohort, NEVER]] = True
        return np.asarray(takes_part)

    def _design(self, cohort: int, rows: Ints, is_later: Bools | None = None) -> TwoByTwo:
        is_treated = self.panel.cohorts.of_rows[rows] == cohort
        return TwoByTwo(self.covariates[rows], is_treated, is_later, self.weights[rows], self.request.adjustment)

    def of_changes(self, cohorts: Ints) -> Iterator[Comparison]:
        """In a balanced panel. Covariates and weights are those of the earlier of the two periods."""
        units = self.panel.units
        grid = np.zeros((units.count, self.periods.count), np.intp)
        grid[units.codes, self.periods.codes] = np.arange(len(units.codes))
        of_units = self.panel.cohorts.of_rows[units.representative]
        are_fixed = units.holds_constant(self.covariates) and units.holds_constant(self.weights)
        for cohort in cohorts.tolist():
            base = int(self.panel.references[cohort])
            alike: dict[tuple[bytes, int], list[int]] = {}
            for period in self._periods_of(cohort).tolist():
                earlier = base if are_fixed else min(period, base)
                alike.setdefault((self._takes_part(cohort, period).tobytes(), earlier), []).append(period)
            for (_, earlier), periods in alike.items():
                chosen = np.flatnonzero(self._takes_part(cohort, periods[0])[of_units])
                yield Comparison(
                    design=self._design(cohort, grid[chosen, earlier]),
                    cells=cohort * self.periods.count + np.array(periods),
                    rows=grid[chosen[:, None], periods],
                    base_rows=grid[chosen, base],
                )

    def of_cross_sections(self, cohorts: Ints) -> Iterator[Comparison]:
        """Where the two periods need not have the same units."""
        for cohort in cohorts.tolist():
            base_rows = self.periods.rows_of(self.panel.references[cohort])
            for period in self._periods_of(cohort).tolist():
                rows = np.append(self.periods.rows_of(period), base_rows)
                rows = rows[self._takes_part(cohort, period)[self.panel.cohorts.of_rows[rows]]]
                design = self._design(cohort, rows, self.periods.codes[rows] == period)
                yield Comparison(
                    design=design, cells=np.array([cohort * self.periods.count + period]), rows=rows[:, None]
                )

    def sizes(self, clusters: Grouping) -> sparse.csc_array:
        """Each cluster's weight in each cohort: the sum over its units of their mean weight, or else over its rows."""
        panel = self.panel
        weights = self.weights / panel.units.sizes[panel.units.codes] if panel.has_single_rows else self.weights
        by_cohort = crosstab(
            clusters.codes, clusters.count, panel.cohorts.of_rows + 1, len(self.first_affected), weights
        )
        return sparse.csc_array(by_cohort)[:, 1:]

    def residuals(self, outcome: Floats) -> Floats:
        """The outcome less each cohort's mean and the covariates' slopes in each period, and any units' effects."""
        cohorts = Grouping("cohort", self.panel.cohorts.of_rows + 1, len(self.first_affected))
        intercepts = [intersection([cohorts, self.periods]), *([self.panel.units] if self.panel.is_balanced else [])]
        slopes = [(self.periods, np.ascontiguousarray(column)) for column in self.covariates.T]
        return Effects(with_slopes(intercepts, slopes), self.panel.sample.weights).sweep(outcome)


def callaway_santanna(specification: Specification) -> LinearAverages:
    """Has a cell for each cohort in each period but its last untreated one, where a comparison can be made."""
    panel, layout = specification.panel, _Layout(specification)
    cohorts = np.setdiff1d(panel.cohorts.of_rows, [NEVER])
    comparisons = list(layout.of_changes(cohorts) if panel.is_balanced else layout.of_cross_sections(cohorts))
    made = [each for each in comparisons if each.design.exists]
    keys = np.sort(np.concatenate([np.empty(0, np.intp), *(each.cells for each in made)]))
    has_a_cell = np.isin(panel.cell_keys, keys)
    if not has_a_cell[panel.treated].any():
        detail = f"no effect is identified, since for every cohort {_NO_ESTIMATE}"
        raise InputError("not_identified", detail, "formula", mend="use fewer or coarser controls")
    if lost := [each.cells for each in comparisons if not each.design.exists]:
        names = panel.cell_names(np.isin(panel.cell_keys, np.concatenate(lost)))
        notice = Notice(code=NOT_IDENTIFIED, message=f"the averages leave out {listing(names)}, where {_NO_ESTIMATE}")
        specification = specification.on(replace(panel, notices=[*panel.notices, notice]))

    estimator = CallawaySantAnna(
        [replace(each, cells=np.searchsorted(keys, each.cells)) for each in made],
        layout.sizes(specification.clusters)[:, keys // panel.cohorts.periods.count],
        lambda: layout.residuals(specification.outcome),
        sample=panel.sample,
        clusters=specification.clusters,
        outcome=specification.outcome,
        limits=specification.limits,
        as_in_r=repeats_r(specification.request),
    )
    return LinearAverages(specification, cells_for(panel.cell_keys, has_a_cell), estimator, Effects([], None), 1)
