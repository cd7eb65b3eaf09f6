"""Places the dates at which treatments begin on the scale of a panel's periods, whether or not rows have them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gstar_core.arrays import Floats, Ints
from gstar_core.data.grouping import is_text
from gstar_core.data.readers.dates import parse_dates
from gstar_core.errors import InputError, listing
from gstar_core.language.expressions import numbers, refuse_stray_cells
from gstar_core.sample.period_scales import Scale, as_dates, day_of_month
from gstar_core.sample.period_spellings import number_scale, text_scale
from gstar_core.sample.periods import period_positions, periods_in_order, scale_of
from gstar_core.sample.selection import Sample
from gstar_core.spec.results import Notice

Dates = NDArray[Any]

_YEARS = range(1500, 2200)
_FARTHEST = 2**40
_FRIDAY, _SATURDAY = 1, 2
"""As remainders of a day's number by seven."""


@dataclass(frozen=True)
class _Calendar:
    """Periods that each last `length` units of time. That at position p begins p × `step` units after the `first`."""

    first: np.datetime64
    step: int
    length: int

    def _offsets(self, dates: Dates) -> Ints:
        return np.asarray(dates.astype(self.first.dtype) - self.first).astype(np.intp)

    def positions(self, dates: Dates) -> Ints:
        """That of the period which holds each date, or of the next one if none does."""
        whole, rest = np.divmod(self._offsets(dates), self.step)
        return np.asarray(whole + (rest >= self.length))

    def span(self, position: int) -> tuple[np.datetime64, np.datetime64]:
        """A period's first day and its last."""
        start = self.first + position * self.step
        return start.astype("datetime64[D]"), (start + self.length).astype("datetime64[D]") - 1


def _months_before(dates: Dates, length: int) -> int:
    """How many months of a period precede that of its date: periods are dated by their start, end or middle."""
    into_calendar_span = int(dates[0].astype("datetime64[M]").astype(int) % length)
    if (day_of_month(dates.astype("datetime64[D]") + 1) == 1).all():
        return length - 1
    begins_there = (day_of_month(dates) == 1).all() and into_calendar_span != length - 1
    return 0 if begins_there else into_calendar_span


def _calendar_of(dates: Dates, positions: Ints) -> _Calendar:
    """The spans of time for which these dates, which are in order and have these positions, stand."""
    days, months = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
    mondays = days - (days.astype(int) + 3) % 7
    quarters, years = (months - months.astype(int) % span for span in (3, 12))
    for starts in (months, days, mondays, quarters, years, dates):
        offsets = (starts - starts[0]).astype(int)
        step = max(int(np.gcd.reduce(offsets)), 1)
        if np.array_equal(offsets, step * positions):
            break
    if starts is months:
        length = 12 if step % 12 == 0 else step if step in (3, 4, 6) else 1
        return _Calendar(starts[0] - _months_before(dates, length), step, length)
    if starts is days and step % 7 == 0:
        ends_its_week = days[0].astype(int) % 7 in (_FRIDAY, _SATURDAY)
        return _Calendar(starts[0] - 6 * int(ends_its_week), step, 7)
    return _Calendar(
        starts[0], step, 7 if starts is mondays else 3 if starts is quarters else 1 + 11 * (starts is years)
    )


class _Timeline:
    """The periods of a sample, in order, with their positions."""

    def __init__(self, sample: Sample, time: str) -> None:
        self.table = sample.table
        self.time = time
        self.periods = periods_in_order(sample, time)
        self.labels = self.periods.labels(range(self.periods.count))
        self.positions = period_positions(sample, time)[0]
        self.scale = scale_of(sample, time)
        self.kind = sample.table[time].type if time in sample.table.column_names else pa.string()
        self.epoch = None if self.scale is None else self.scale.epoch

    @property
    def numbers(self) -> Floats:
        return numbers(self.time, self.table, "time")[self.periods.representative]

    def calendar(self) -> _Calendar | None:
        """None unless the periods are dates, years, or named months, quarters or half-years."""
        if pa.types.is_temporal(self.kind):
            return _calendar_of(_timestamps(self.table[self.time].take(self.periods.representative)), self.positions)
        if self.epoch is not None:
            return _calendar_of(as_dates(self.numbers, self.epoch), self.positions)
        if self.scale is None or self.periods.count < 2:
            return None
        if (dates := _written_dates(self.labels)) is not None:
            return _calendar_of(dates, self.positions)
        counts = np.sort(self.scale.positions)
        step = int((counts[-1] - counts[0]) // self.positions[-1])
        if self.scale.cycles is None:
            is_yearly = counts[0] in _YEARS and counts[-1] in _YEARS
            return _Calendar(np.datetime64(int(counts[0]) - 1970, "Y"), step, 1) if is_yearly else None
        for months in (1, 3, 6):
            parts = self.scale.positions - self.scale.cycles * (12 // months)
            if parts.min() >= 1 and parts.max() <= 12 // months:
                first = np.datetime64((int(counts[0]) - 1) * months - 1970 * 12, "M")
                return _Calendar(first, step * months, months)
        return None

    def position_on(self, scale: Scale | None) -> float | None:
        """That of the last of a scale's values, if the others are the periods and keep their spacing there."""
        if scale is None or self.periods.count < 2:
            return None
        offsets = scale.positions - scale.positions[0]
        size = offsets[-2] / self.positions[-1]
        return float(np.ceil(offsets[-1] / size - 1e-9)) if np.allclose(offsets[:-1], size * self.positions) else None

    def position_of_number(self, value: float) -> float:
        times = self.numbers
        if not np.isfinite(value):
            return value
        if np.array_equal(times, times.round()):
            value = np.floor(value)
        if np.array_equal(times - times[0], self.positions):
            return float(value - times[0])
        if (place := np.searchsorted(times, value)) < len(times) and times[place] == value:
            return float(self.positions[place])
        position = self.position_on(number_scale(np.append(times, value)))
        return np.append(self.positions, np.inf)[place] if position is None else position


def _timestamps(column: pa.ChunkedArray) -> Dates:
    if getattr(column.type, "tz", None):
        column = pc.local_timestamp(column)
    return np.asarray(pc.cast(column, pa.timestamp("us"), safe=False).to_numpy())


def _written_dates(texts: list[str]) -> Dates | None:
    """The dates that all of the texts spell, with a day."""
    if min(map(len, texts)) < len("1/2/2003"):
        return None
    dates = parse_dates(pa.array([text.upper() for text in texts]))[0]
    return None if dates is None else dates.to_numpy(zero_copy_only=False)


def origins_of(sample: Sample, time: str, cohort: str, rows: Ints, names: list[str]) -> tuple[Floats, list[Notice]]:
    """The positions of the distinct dates of a column of cohorts, with infinity for never, and what was guessed.

    The dates have these `names`, and stand in these `rows`. One that lies inside a period has that period's position.
    """
    timeline = _Timeline(sample, time)
    known = {"inf": np.inf} | ({} if timeline.labels[0].startswith("-") else {"0": np.inf})
    known |= dict(zip(timeline.labels, timeline.positions.tolist(), strict=True))
    origins = np.array([known.get(name, np.nan) for name in names], float)
    notices: list[Notice] = []
    if len(others := np.flatnonzero(np.isnan(origins))):
        origins[others], notices = _placed(timeline, cohort, rows[others], [names[each] for each in others])
    return origins.clip(min=-_FARTHEST), notices


def _placed(timeline: _Timeline, cohort: str, rows: Ints, names: list[str]) -> tuple[Floats, list[Notice]]:
    """For dates that are none of the periods."""
    column = timeline.table[cohort]
    dates = None
    if pa.types.is_temporal(column.type):
        dates = _timestamps(column.take(rows))
    elif is_text(column.type):
        dates = _written_dates(names)
    elif not (is_text(timeline.kind) or pa.types.is_temporal(timeline.kind)):
        values = numbers(cohort, timeline.table, "cohort")[rows]
        if timeline.epoch is None:
            return np.array([timeline.position_of_number(each) for each in values]), []
        dates = as_dates(values.clip(-_FARTHEST, _FARTHEST), timeline.epoch)
    if dates is not None and (calendar := timeline.calendar()) is not None:
        return calendar.positions(dates).astype(float), _dates_inside(timeline, calendar, cohort, dates)
    positions = [timeline.position_on(text_scale([*timeline.labels, name])) for name in names]
    if None in positions:
        refuse_stray_cells(cohort, timeline.table, "cohort")
        stray = [repr(name[:40]) for name, position in zip(names, positions, strict=True) if position is None]
        detail = (
            f"'{cohort}' holds {listing(stray)}, which cannot be placed among the periods of '{timeline.time}', such "
            f"as {timeline.labels[0]}; write both alike, and leave it missing for the never treated"
        )
        raise InputError("invalid_cohort", detail, "cohort")
    return np.array(positions, float), []


def _dates_inside(timeline: _Timeline, calendar: _Calendar, cohort: str, dates: Dates) -> list[Notice]:
    """Says how a date after its period's first day was read, since that period is then treated only in part."""
    labels = dict(zip(timeline.positions.tolist(), timeline.labels, strict=True))
    for date, position in zip(dates.astype("datetime64[D]"), calendar.positions(dates).tolist(), strict=True):
        if position in labels and date > (span := calendar.span(position))[0]:
            message = (
                f"a date of '{cohort}' treats the period that holds it: {date} treats {labels[position]}, which was "
                f"taken to last from {span[0]} to {span[1]}; if that is wrong, write each unit's first treated period "
                f"as '{timeline.time}' has it"
            )
            return [Notice(code="date_inside_period", message=message)]
    return []
