"""Who is treated when. Every method, warning and verdict that speaks of treated units reads it from here."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.grouping import Grouping, all_rows, intersection, sampling_steps
from gstar_core.threads import cached_property

_ROWS_TRIED_FIRST = 5000


def clusters_with_any(rows: Bools, clusters: Grouping) -> Bools:
    """Whether each cluster has one of the marked rows."""
    has_one = np.zeros(clusters.count, bool)
    for step in sampling_steps(len(rows), clusters.count):
        has_one[clusters.codes[::step].compress(rows[::step])] = True
        if has_one.all():
            break
    return has_one


def varies_within(values: Floats | Bools, groups: Grouping) -> Bools:
    """Whether each group has two rows with different values."""
    reference = values[groups.representative]
    varies = np.zeros(groups.count, bool)
    for step in sampling_steps(len(values), groups.count):
        codes = groups.codes[::step]
        varies[codes.compress(values[::step] != reference[codes])] = True
        if varies.all():
            break
    return varies


@dataclass(frozen=True, kw_only=True, eq=False)
class Assignment:
    """A treatment of G units over T periods, as the N rows of a sample show it.

    Each unit is of one of three kinds: `never` treated, `always` treated with one dose, or one of the `switchers`.
    """

    units: Grouping
    """The clusters, or a panel's units."""
    doses: Floats | Bools
    """Each row's treatment. Zero is none, and several arms are numbered from one."""
    periods: Grouping | None = None
    """In their order. None in a cross-section."""
    strata: Grouping | None = None
    """The blocks of whole units within which the treatment was assigned."""
    absorbed: Bools | None = None
    """The units whose treatment a model's fixed effects absorb, so that in its estimate they serve as controls."""

    @cached_property
    def treated_rows(self) -> Bools:
        """The rows with a dose."""
        return self.doses.astype(bool, copy=False)

    @cached_property
    def ever(self) -> Bools:
        """The units that have a treated row."""
        return clusters_with_any(self.treated_rows, self.units)

    @property
    def never(self) -> Bools:
        """The units that have no treated row."""
        return ~self.ever

    @cached_property
    def switchers(self) -> Bools:
        """The units whose dose is not the same in all rows."""
        return varies_within(self.doses, self.units)

    @property
    def always(self) -> Bools:
        """The units that have one dose, other than zero, in all rows."""
        return self.ever & ~self.switchers

    @property
    def treated(self) -> Bools:
        """The units whose treatment shows in the estimate. All others are its controls."""
        return self.ever if self.absorbed is None else self.ever & ~self.absorbed

    @cached_property
    def _periods(self) -> Grouping:
        return self.periods or all_rows(len(self.doses))

    @cached_property
    def cells(self) -> Grouping:
        """The rows of one unit in one period."""
        return intersection([self.units, self._periods])

    def _dates(self, step: int) -> tuple[Ints, Ints]:
        """Each unit's first treated and last untreated period, judged by one row in every `step`."""
        n_periods = self._periods.count
        is_on = self.doses[::step] != 0
        units = self.units.codes[::step]
        periods = self._periods.codes[::step]
        starts = np.full(self.units.count, n_periods)
        np.minimum.at(starts, units, np.where(is_on, periods, n_periods))
        last_untreated = np.full(self.units.count, -1)
        np.maximum.at(last_untreated, units, np.where(is_on, -1, periods))
        return starts, last_untreated

    @cached_property
    def _exact_dates(self) -> tuple[Ints, Ints]:
        return self._dates(1)

    @property
    def starts(self) -> Ints:
        """Each unit's first treated period, or T if it has none."""
        return self._exact_dates[0]

    @property
    def last_untreated(self) -> Ints:
        """Each unit's last untreated period, or -1 if it has none."""
        return self._exact_dates[1]

    @cached_property
    def is_absorbing(self) -> bool:
        """Whether every unit stays treated, in all of its rows, once its treatment has begun."""
        # A sample of the rows already rules most columns out.
        step = len(self.doses) // _ROWS_TRIED_FIRST
        if step > 1 and np.less_equal(*self._dates(step)).any():
            return False
        return bool((self.last_untreated < self.starts).all())

    @property
    def adopters(self) -> Bools:
        """The units that are seen before their treatment begins, and after. There are none unless it is absorbing."""
        if not self.is_absorbing:
            return np.zeros(self.units.count, bool)
        return (self.starts < self._periods.count) & (self.last_untreated >= 0)

    @property
    def is_staggered(self) -> bool:
        """Whether no one date fits all adopters, even given the periods that they lack."""
        adopters = self.adopters
        return bool(adopters.any() and self.last_untreated[adopters].max() >= self.starts[adopters].min())

    @property
    def adoption_periods(self) -> list[str]:
        """The names of the periods in which some adopter's treatment begins."""
        if not self.adopters.any():
            return []
        starts = np.unique(self.starts[self.adopters])
        return self._periods.labels(starts if self.is_staggered else starts[:1])

    def paths(self, chosen: Bools | None = None) -> Floats:
        """The dose of each unit, or each chosen one, in each period: units × T, with NaN where a unit has no row.

        The rows of a cell are taken to have one dose.
        """
        chosen = np.ones(self.units.count, bool) if chosen is None else chosen
        rows = self.cells.representative
        rows = rows[chosen[self.units.codes[rows]]]
        places = np.cumsum(chosen) - 1
        paths = np.full((int(chosen.sum()), self._periods.count), np.nan)
        paths[places[self.units.codes[rows]], self._periods.codes[rows]] = self.doses[rows]
        return paths

    @cached_property
    def path_numbers(self) -> Ints:
        """A number for each unit, which two units share if they have the same doses in the same periods."""
        # A sum with irrational weights tells the paths apart without a table of G × T doses.
        weights = np.sin(1.0 + np.arange(self._periods.count) ** 2)
        rows = self.cells.representative
        sums = np.bincount(self.units.codes[rows], self.doses[rows] * weights[self._periods.codes[rows]])
        return np.unique(sums.round(9), return_inverse=True)[1]

    @property
    def varies_within_strata(self) -> bool:
        """Whether most units off the commonest path share their stratum with a unit on another path.

        That is so in blocks within which treatment was assigned, and not in cohorts, which the treatment made.
        """
        if self.strata is None:
            return False
        paths = self.path_numbers
        strata = self.strata.take(self.units.representative)
        is_mixed = varies_within(paths.astype(float), strata)
        is_unusual = paths != np.bincount(paths).argmax()
        return bool(is_unusual.any() and is_mixed[strata.codes[is_unusual]].mean() >= 0.5)
