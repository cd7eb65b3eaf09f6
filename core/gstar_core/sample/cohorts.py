"""When each unit's treatment begins, from a column of cohorts or from the treatment itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.grouping import Grouping, group_by, intersection, is_text
from gstar_core.errors import InputError, listing
from gstar_core.language.expressions import numbers, refuse_stray_cells
from gstar_core.sample.period_spellings import text_scale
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
    notices: Sequence[Notice]

    @property
    def treated(self) -> Bools:
        found: Bools = self.periods.codes >= np.append(self.starts, self.periods.count)[self.of_rows]
        return found


def cohorts_of_treatment(sample: Sample, units: Grouping, time: str, treatment: str) -> Cohorts:
    periods, (positions, notices) = periods_in_order(sample, time), period_positions(sample, time)
    is_on = _switch(sample, treatment)
    starts, last_off = np.full(units.count, periods.count), np.full(units.count, -1)
    np.minimum.at(starts, units.codes[is_on], periods.codes[is_on])
    np.maximum.at(last_off, units.codes[~is_on], periods.codes[~is_on])
    if len(faulty := np.flatnonzero(last_off >= starts)):
        _refuse_mixed_periods(is_on, units, periods, treatment)
        unit, on, off = units.label(int(faulty[0])), *periods.labels([starts[faulty[0]], last_off[faulty[0]]])
        detail = (
            f"'{treatment}' switches off in {len(faulty):,} of the units: where '{units.name}' is {unit}, it is 1 in "
            f"{on} and 0 in {off}. These estimators need a treatment that lasts; leave those rows out with 'subset', "
            "or send 'cohort' for the effect of having ever been treated"
        )
        raise InputError("treatment_switches_off", detail, "treatment")
    if len(unseen := np.flatnonzero((last_off >= 0) & (last_off + 1 < starts) & (starts < periods.count))):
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


def cohorts_of_column(sample: Sample, units: Grouping, time: str, cohort: str) -> Cohorts:
    periods, (positions, notices) = periods_in_order(sample, time), period_positions(sample, time)
    column = sample.table[cohort]
    given = np.flatnonzero(column.is_valid().to_numpy())
    dates, codes = (
        group_by(cohort, column.take(given)) if len(given) else Grouping(cohort, given, 0),
        np.full(len(column), NEVER),
    )
    codes[given], names = dates.codes, dates.labels(range(dates.count))
    starts, origins = _placed(sample, time, cohort, given[dates.representative], names, periods, positions)
    order = np.lexsort((origins, starts))[: np.count_nonzero(starts < periods.count)]
    ranks = np.full(dates.count + 1, NEVER)
    ranks[order] = np.arange(len(order))
    of_rows = ranks[codes]
    if not units.holds_constant(of_rows):
        row = int(np.argmax(of_rows != of_rows[units.representative][units.codes]))
        detail = (
            f"'{cohort}' differs between the rows where '{units.name}' is {units.label(int(units.codes[row]))}; "
            f"it must hold the unit's first treated period in all of them, and {_WHOLE_GROUPS}"
        )
        raise InputError("invalid_cohort", detail, "cohort")
    return Cohorts(
        of_rows=of_rows,
        names=[names[each] for each in order],
        starts=starts[order],
        origins=origins[order],
        periods=periods,
        positions=positions,
        notices=notices,
    )


def _placed(
    sample: Sample, time: str, cohort: str, rows: Ints, names: list[str], periods: Grouping, positions: Ints
) -> tuple[Ints, Ints]:
    """Each distinct date's first treated period, or their number for never; and the origin of its event time."""
    labels = periods.labels(range(periods.count))
    known = dict.fromkeys(("0", "inf"), periods.count) | {label: place for place, label in enumerate(labels)}
    starts = np.array([known.get(name, -1) for name in names], np.intp)
    offsets = np.zeros(len(names))
    if len(others := np.flatnonzero(starts < 0)):
        times, dates = _on_one_scale(sample, time, cohort, periods, rows[others], [names[each] for each in others])
        starts[others] = np.searchsorted(times, dates)
        # A date between two periods keeps its distance from them, where event time is in the column's own units.
        if np.array_equal(times - times[0], positions):
            offsets[others] = np.trunc((times[starts[others].clip(max=len(times) - 1)] - dates).clip(0, 2**40))
    if "0" in names and "0" not in labels and labels[0].startswith("-"):
        starts[names.index("0")] = sum(label.startswith("-") for label in labels)
    return starts, np.append(positions, 0)[starts] - offsets.astype(np.intp)


def _on_one_scale(
    sample: Sample, time: str, cohort: str, periods: Grouping, rows: Ints, names: list[str]
) -> tuple[Floats, Floats]:
    """The periods and these dates, which are none of them."""
    table, labels = sample.table, periods.labels(range(periods.count))
    kinds = [table[name].type if name in table.column_names else pa.string() for name in (time, cohort)]
    both = None
    if all(map(pa.types.is_temporal, kinds)):
        pairs = ((time, periods.representative), (cohort, rows))
        both = np.concatenate([pc.cast(table[n].take(r), pa.timestamp("us"), safe=False).to_numpy() for n, r in pairs])
    elif not any(is_text(kind) or pa.types.is_temporal(kind) for kind in kinds):
        both = np.append(numbers(time, table, "time")[periods.representative], numbers(cohort, table, "cohort")[rows])
    elif (scale := text_scale(labels + names)) is not None:
        both = scale.positions
    if both is None or (np.diff(both[: periods.count].astype(float)) <= 0).any():
        refuse_stray_cells(cohort, table, "cohort")
        detail = (
            f"'{cohort}' holds {listing([repr(name[:40]) for name in names])}, which cannot be placed among the "
            f"periods of '{time}', such as {labels[0]}; write both alike, and leave it missing for the never treated"
        )
        raise InputError("invalid_cohort", detail, "cohort")
    return both[: periods.count].astype(float), both[periods.count :].astype(float)
