"""When each unit's treatment begins, from a column of cohorts or from the treatment itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Ints
from gstar_core.data.grouping import Grouping, group_by, intersection
from gstar_core.errors import InputError, listing
from gstar_core.language.expressions import numbers
from gstar_core.sample.adoption_dates import origins_of
from gstar_core.sample.assignment import Assignment
from gstar_core.sample.periods import period_positions, periods_in_order
from gstar_core.sample.selection import Sample
from gstar_core.spec.results import Notice

NEVER = -1
_WHOLE_GROUPS = "'unit' must name the groups that were treated as a whole"


@dataclass(frozen=True, kw_only=True)
class Cohorts:
    """Units that share their first treated period, from the earliest on."""

    of_rows: Ints
    """Each row's cohort, or `NEVER`."""
    names: Sequence[str]
    starts: Ints
    """Each one's first treated period, among `periods`."""
    origins: Ints
    """Where its event time is zero, on the scale of `positions`."""
    periods: Grouping
    """In their order."""
    positions: Ints
    anticipation: int
    """The number of periods before treatment that may already be affected."""
    notices: Sequence[Notice]

    @property
    def treated(self) -> Bools:
        found: Bools = self.periods.codes >= np.append(self.starts, self.periods.count)[self.of_rows]
        return found

    @property
    def step(self) -> int:
        """The event time from one period to the next."""
        return _step_of(self.positions)

    @property
    def first_affected(self) -> Ints:
        """Each cohort's first period that is treated or anticipates it. A last entry stands for the never treated."""
        firsts = np.searchsorted(self.positions, self.origins - self.anticipation * self.step)
        return np.append(firsts, self.periods.count)


def _step_of(positions: Ints) -> int:
    return max(int(np.gcd.reduce(positions)), 1)


def cohorts_of_treatment(sample: Sample, units: Grouping, time: str, treatment: str, anticipation: int) -> Cohorts:
    """Dates each unit by its first treated row."""
    periods = periods_in_order(sample, time)
    positions, notices = period_positions(sample, time)
    is_on = _switch(sample, treatment)
    assignment = Assignment(units=units, doses=is_on, periods=periods)
    starts, last_off = assignment.starts, assignment.last_untreated
    if len(faulty := np.flatnonzero(last_off >= starts)):
        _refuse_mixed_periods(is_on, units, periods, treatment)
        unit, on, off = units.label(int(faulty[0])), *periods.labels([starts[faulty[0]], last_off[faulty[0]]])
        detail = (
            f"'{treatment}' switches off in {len(faulty):,} of the units: where '{units.name}' is {unit}, it is 1 in "
            f"{on} and 0 in {off}. These estimators need a treatment that lasts; leave those rows out with 'subset', "
            "or send 'cohort' for the effect of having ever been treated"
        )
        raise InputError("treatment_switches_off", detail, "treatment")
    waits = positions[starts.clip(max=periods.count - 1)] - positions[last_off]
    if len(unseen := np.flatnonzero(assignment.adopters & (waits > _step_of(positions)))):
        message = (
            f"'{units.name}' {listing(units.labels(unseen[:1000]))} has no row just before its first treated one, so "
            "treatment may have begun earlier, which would shift its event times; send 'cohort' if the dates are known"
        )
        notices.append(Notice(code="adoption_date_unknown", message=message))
    firsts = np.unique(starts[starts < periods.count])
    return Cohorts(
        of_rows=np.where(starts < periods.count, np.searchsorted(firsts, starts), NEVER)[units.codes],
        names=periods.labels(firsts),
        starts=firsts,
        origins=positions[firsts],
        periods=periods,
        positions=positions,
        anticipation=anticipation,
        notices=notices,
    )


def _refuse_mixed_periods(is_on: Bools, units: Grouping, periods: Grouping, treatment: str) -> None:
    cells = intersection([units, periods])
    if len(mixed := np.flatnonzero(is_on != is_on[cells.representative][cells.codes])):
        period, unit = (each.label(int(each.codes[mixed[0]])) for each in (periods, units))
        detail = f"'{treatment}' is both 0 and 1 in {period} where '{units.name}' is {unit}; {_WHOLE_GROUPS}"
        raise InputError("treatment_varies", detail, "treatment")


def _switch(sample: Sample, treatment: str) -> Bools:
    values = numbers(treatment, sample.table, "treatment")
    if len(odd := np.flatnonzero((values != 0) & (values != 1))):
        detail = (
            f"'{treatment}' must be 0 or 1, but is {values[odd[0]]:g} in row {sample.rows[odd[0]] + 1:,}; for a "
            "column of first treated periods send 'cohort' instead"
        )
        raise InputError("invalid_treatment", detail, "treatment")
    is_on: Bools = values == 1
    return is_on


def cohorts_of_column(sample: Sample, units: Grouping, time: str, cohort: str, anticipation: int) -> Cohorts:
    """Reads each unit's date from a column. Dates that lie in one period make one cohort."""
    periods = periods_in_order(sample, time)
    positions, notices = period_positions(sample, time)
    column = sample.table[cohort]
    given = np.flatnonzero(column.is_valid().to_numpy())
    dates = group_by(cohort, column.take(given)) if len(given) else Grouping(cohort, given, 0)
    date_names = dates.labels(range(dates.count))
    origins, guesses = origins_of(sample, time, cohort, given[dates.representative], date_names)

    # A date after the last period counts only if it is anticipated within the sample.
    is_felt = origins - anticipation * _step_of(positions) <= positions[-1]
    distinct, firsts, ranks = np.unique(origins[is_felt], return_index=True, return_inverse=True)
    of_dates = np.full(dates.count, NEVER)
    of_dates[is_felt] = ranks
    of_rows = np.full(len(column), NEVER)
    of_rows[given] = of_dates[dates.codes]
    if not units.holds_constant(of_rows):
        row = int(np.argmax(of_rows != of_rows[units.representative][units.codes]))
        detail = (
            f"'{cohort}' differs between the rows where '{units.name}' is {units.label(int(units.codes[row]))}; "
            f"it must hold the unit's first treated period in all of them, and {_WHOLE_GROUPS}"
        )
        raise InputError("invalid_cohort", detail, "cohort")

    labels = dict(zip(positions.tolist(), periods.labels(range(periods.count)), strict=True))
    first_dates = np.flatnonzero(is_felt)[firsts]
    return Cohorts(
        of_rows=of_rows,
        names=[labels.get(origin, date_names[date]) for origin, date in zip(distinct, first_dates, strict=True)],
        starts=np.searchsorted(positions, distinct),
        origins=distinct.astype(np.intp),
        periods=periods,
        positions=positions,
        anticipation=anticipation,
        notices=[*notices, *guesses],
    )
