"""Places periods on a scale of whole steps, where neighbours differ by one and gaps stay gaps."""

import calendar
import datetime
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gstar_core.arrays import Floats, Ints
from gstar_core.threads import cached_property

_FREQUENCIES = (2, 3, 4, 5, 6, 10, 12, 24, 26, 52, 365)
_SINGLE_PRECISION = 2.5e-4
"""How far apart two years with fractions can drift in Stata's `float`."""
_MOST_DRIFT = 0.13
"""The part of a period that rounding may hide."""
_EPOCHS = {"Excel": "1899-12-30", "Stata": "1960-01-01", "R": "1970-01-01"}
_DAY_NUMBERS = range(3000, 80_000)
"""Smaller numbers could be years."""


@dataclass(frozen=True, eq=False)
class Scale:
    """One way to read a column's distinct periods."""

    positions: Ints
    cycles: Ints | None = None
    """Each period's year, or each day's week: a gap between two of these comes back."""
    doubt: str | None = None
    """What the periods were taken for, if a user could have meant something else."""
    _: KW_ONLY
    epoch: str | None = None
    """The date of day zero, if the periods are dates that were saved as numbers of days."""

    @cached_property
    def numbers(self) -> Ints:
        """From 0. One step is the largest that divides every gap."""
        offsets = self.positions - self.positions.min()
        numbers: Ints = offsets // max(np.gcd.reduce(offsets), 1)
        return numbers

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.positions)

    @cached_property
    def steps(self) -> Ints:
        """From each period to the next."""
        return np.diff(self.numbers[self.order])

    @property
    def keeps_apart(self) -> bool:
        return bool(self.steps.all())

    @property
    def n_neighbours(self) -> int:
        return int(np.count_nonzero(self.steps == 1))

    @property
    def skips_at_turn(self) -> bool:
        """Whether periods are missing where one year or week ends and the next begins."""
        if self.cycles is None:
            return False
        turns = np.diff(self.cycles[self.order])
        return bool((turns == 0).any() and (self.steps[turns == 1] > 1).any())


def date_scale(dates: NDArray[Any]) -> Scale:
    """Dates step by months if no two share one, else by days. Failing that, by the span that holds one of each."""
    years, months, days = (dates.astype(f"datetime64[{unit}]").astype(np.int64) for unit in "YMD")
    weeks = (days + 3) // 7  # Day 0 was a Thursday.
    by_days = Scale(days, weeks)
    if by_days.keeps_apart and (by_days.steps == 1).all():
        return by_days
    ticks = Scale(dates.astype(np.int64), days)
    exact = next((scale for scale in (Scale(months, years), by_days) if scale.keeps_apart), ticks)
    spans = [
        Scale(positions, cycles, f"{unit}, as no two of its dates share one")
        for unit, positions, cycles in (
            ("weeks", weeks, years),
            ("quarters", months // 3, years),
            ("years", years, None),
        )
    ]
    return next((scale for scale in (exact, *spans) if scale.keeps_apart and scale.n_neighbours), exact)


def as_dates(day_numbers: NDArray[Any], epoch: str) -> NDArray[Any]:
    """The dates that lie so many days after the epoch."""
    return np.asarray(np.datetime64(epoch, "D") + np.floor(day_numbers).astype("timedelta64[D]"))


def day_of_month(dates: NDArray[Any]) -> Ints:
    """From 1."""
    return np.asarray(dates.astype("datetime64[D]") - dates.astype("datetime64[M]")).astype(np.intp) + 1


def day_number_scale(values: Ints) -> Scale | None:
    """Reads whole numbers as a program's dates, if they then all fall on one day of their months, or on the last."""
    if len(values) < 2 or values.min() < _DAY_NUMBERS.start or values.max() >= _DAY_NUMBERS.stop:
        return None
    readings = []
    for program, epoch in _EPOCHS.items():
        dates = as_dates(values, epoch)
        days = day_of_month(dates)
        is_at_a_turn = bool((days == 1).all() or (day_of_month(dates + 1) == 1).all())
        if is_at_a_turn or (len(values) > 2 and np.ptp(days) == 0):
            doubt = f"{program}'s numbers for dates ({values[0]} is {dates[0]})"
            readings.append((is_at_a_turn, replace(date_scale(dates), doubt=doubt, epoch=epoch)))
    return max(readings, key=lambda reading: reading[0])[1] if readings else None


def fraction_scales(values: Floats) -> Iterator[Scale]:
    """Times such as R's `ts` gives: 2019.25 for a quarter, and 2019.0833, however rounded, for a month."""
    decimals = next((places for places in range(4) if np.allclose(values.round(places), values, 0, 1e-9)), 4)
    for frequency in _FREQUENCIES:
        rounding = frequency * max(10.0**-decimals, _SINGLE_PRECISION)
        counts = (values - values.min()) * frequency
        if np.abs(counts - counts.round()).max() <= (rounding if rounding <= _MOST_DRIFT else 1e-6):
            yield Scale(counts.round().astype(np.int64), np.floor(values).astype(np.int64))


def day_positions(years: Ints, days: Ints) -> Ints | None:
    """For days of the year, from 1."""
    if days.max() > 365 and not all(calendar.isleap(year) for year in years[days > 365].tolist()):
        return None
    positions: Ints = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + days
    return positions


def week_positions(years: Ints, weeks: Ints, *, is_iso: bool) -> Ints:
    """A year has 52 weeks unless the data show a 53rd, or the weeks are ISO's and that year has one."""
    span = np.arange(years.min(), years.max() + 1)
    lengths = 52 + np.isin(span, [*years[weeks == 53], *(long_years(years) if is_iso else [])])
    positions: Ints = (np.cumsum(lengths) - lengths)[years - span[0]] + weeks
    return positions


def long_years(years: Ints) -> list[int]:
    """The years of 53 ISO weeks that end within these."""
    return [year for year in range(years.min(), years.max()) if datetime.date(year, 12, 28).isocalendar().week == 53]
