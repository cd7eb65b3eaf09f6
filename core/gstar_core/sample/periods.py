"""Numbers a panel's periods so that neighbours differ by one and gaps stay gaps, and says what the gaps cost."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Ints
from gstar_core.data.grouping import Grouping, group_by, intersection, is_text
from gstar_core.data.spellings import as_codes
from gstar_core.errors import InputError, listing
from gstar_core.sample.period_scales import Scale, date_scale
from gstar_core.sample.period_spellings import number_scale, text_scale
from gstar_core.sample.selection import Sample
from gstar_core.spec.results import Notice

_LONG_GAP = 5
"""One gap that skips so many periods may be the turn of the year in a stamp that was not recognised."""
_MANY_GAPS = 10


@dataclass(frozen=True)
class _Gaps:
    description: str
    n_lost: int
    advice: str

    def notice(self) -> Notice:
        cost = f"rows that follow a gap ({self.n_lost:,} in all) have no previous period to difference or lag"
        return Notice(code="regular_gaps", message=f"{self.description}, so {cost}; {self.advice}")


def period_numbers(sample: Sample, time: str) -> Ints:
    """Each row's period, from 0. One step is the largest that divides every gap."""
    if _fixed(time) in sample.table.column_names:
        fixed: Ints = sample.table[_fixed(time)].to_numpy()
        return fixed
    return _require_scale(sample, time).numbers[sample.grouping(time).codes]


def with_fixed_periods(sample: Sample, time: str) -> Sample:
    """A sample whose periods keep their numbers when rows are taken: read afresh, 2, 5 and 8 would be neighbours."""
    return with_given_periods(sample, time, period_numbers(sample, time))


def with_given_periods(sample: Sample, time: str, numbers: Ints) -> Sample:
    """A sample whose rows have these periods, whatever its column of time would be read as."""
    return replace(sample, table=sample.table.append_column(_fixed(time), pa.array(numbers)))


def periods_in_order(sample: Sample, time: str) -> Grouping:
    """For methods that need only the order. Words that name no period keep a factor's order, or else the ids'."""
    periods = sample.grouping(time)
    if (scale := scale_of(sample, time)) is not None:
        order = scale.order
        return Grouping(time, np.argsort(order)[periods.codes], periods.count, lambda at: periods.label(int(order[at])))
    return group_by(time, sample.table[time], as_ids=not pa.types.is_dictionary(sample.table[time].type))


def period_positions(sample: Sample, time: str) -> tuple[Ints, list[Notice]]:
    """Of `periods_in_order`, from 0: in a numeric column's own units if those count time evenly, else in periods."""
    if (scale := scale_of(sample, time)) is None:
        return np.arange(sample.grouping(time).count), order_notices(sample, time)
    steps, notices = scale.numbers[scale.order], [] if scale.doubt is None else [_read_as(time, scale.doubt)]
    kind = sample.table[time].type if time in sample.table.column_names else pa.string()
    if len(steps) > 1 and scale.epoch is None and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        values = sample.table[time].take(sample.grouping(time).representative[scale.order]).to_numpy().astype(float)
        if 0 < (size := (values[1] - values[0]) // steps[1]) < 2**31 and np.array_equal(
            values - values[0], size * steps
        ):
            return int(size) * steps, notices
    return steps, notices


def order_notices(sample: Sample, time: str) -> list[Notice]:
    """For a result that depends on `periods_in_order`."""
    if scale_of(sample, time) is not None or not is_text(sample.table[time].type):
        return []
    periods = periods_in_order(sample, time)
    return [_read_as(time, f"periods in the order {listing(periods.labels(range(periods.count)))}")]


def previous_rows(sample: Sample, units: Grouping, time: str) -> Ints:
    """For each row, that of the same unit one period earlier, or -1."""
    return rows_apart(sample, units, time)(1)


def rows_apart(sample: Sample, units: Grouping, time: str) -> Callable[[int], Ints]:
    """From a number of periods to each row's own of that much earlier, or -1."""
    _require_one_row_each(sample, units, time)
    distinct, ranks = np.unique(period_numbers(sample, time), return_inverse=True)
    keys = units.codes * len(distinct) + ranks
    order = np.argsort(keys)

    def earlier(steps: int) -> Ints:
        places = np.searchsorted(distinct, distinct - steps).clip(max=len(distinct) - 1)
        wanted = np.where((distinct[places] == distinct - steps)[ranks], keys - ranks + places[ranks], -1)
        found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        return np.where(keys[found] == wanted, found, -1)

    return earlier


def period_notices(sample: Sample, time: str, units: Grouping | None = None) -> list[Notice]:
    """For a result that depends on `period_numbers`. With `units`, also the gaps that only some of them have."""
    if _fixed(time) in sample.table.column_names:
        return []  # The step that fixed the periods gave these.
    scale = _require_scale(sample, time)
    notices = [] if scale.doubt is None else [_read_as(time, scale.doubt)]
    gaps = _shared_gaps(sample, time, scale)
    within = None if units is None else _gaps_within(sample, time, units)
    # The units' gaps include the shared ones, whose mend is safer: it leaves a unit's missing rows as gaps.
    if within is not None and (gaps is None or within.n_lost > 2 * gaps.n_lost):
        gaps = within
    return notices if gaps is None else [*notices, gaps.notice()]


def renumbering_advice(time: str, units: Grouping | None = None) -> str:
    whose = "the periods" if units is None else f"the periods of each '{units.name}'"
    return (
        f"if periods on either side of a gap are neighbours, add a column that numbers {whose} 1, 2, 3, ... "
        f"and use it in place of '{time}'"
    )


def _fixed(time: str) -> str:
    """The readers leave no NUL in a column's name."""
    return f"{time}\0period"


def scale_of(sample: Sample, time: str) -> Scale | None:
    """How the column's distinct values are read as periods, or None if they are no periods of one kind."""
    periods = sample.grouping(time)
    if time not in sample.table.column_names:
        return _intersection_scale(periods)
    distinct = as_codes(time, sample.table).take(periods.representative)
    if is_text(distinct.type):
        return text_scale(distinct.to_pylist())
    return date_scale(distinct.to_numpy()) if pa.types.is_temporal(distinct.type) else number_scale(distinct.to_numpy())


def _intersection_scale(periods: Grouping) -> Scale:
    """`year^month` is read as "2019 / 12" would be. `year^wave` may have any number of waves in a year."""
    labels = periods.labels(range(periods.count))
    scale = text_scale(labels)
    if scale is None or (scale.skips_at_turn and (np.diff(scale.positions) > 0).all()):
        return Scale(np.arange(periods.count), doubt=f"periods without gaps in the order {listing(labels)}")
    return scale


def _require_scale(sample: Sample, time: str) -> Scale:
    if (scale := scale_of(sample, time)) is not None:
        return scale
    periods = sample.grouping(time)
    spread = np.unique(np.linspace(0, periods.count - 1, 5, dtype=int))
    shown = listing([repr(label[:40]) for label in periods.labels(spread)])
    detail = (
        f"the values of '{time}', such as {shown}, are not periods of one kind, each spelled one way; "
        "write them as whole numbers, as dates such as 2019-12-31, or as 2019-12 or 2019Q4"
    )
    raise InputError("invalid_time", detail, "time")


def _require_one_row_each(sample: Sample, units: Grouping, time: str) -> None:
    cells = intersection([units, sample.grouping(time)])
    if cells.count < len(cells.codes) or sample.n_obs > cells.count:
        example = cells.label(int(np.argmax(cells.sum(sample.observations))))
        detail = (
            f"'{units.name}' and '{time}' must identify a row, but {example} has several; set 'unit' to the panel id"
        )
        raise InputError("repeated_periods", detail, "unit")


def _successive_rows(sample: Sample, units: Grouping, time: str) -> tuple[Ints, Ints, Ints]:
    """Each pair of a unit's rows with none between them, and how many periods apart they are."""
    _require_one_row_each(sample, units, time)
    numbers = period_numbers(sample, time)
    order = np.lexsort((numbers, units.codes))
    same_unit = np.diff(units.codes[order]) == 0
    return order[:-1][same_unit], order[1:][same_unit], np.diff(numbers[order])[same_unit]


def _read_as(time: str, reading: str) -> Notice:
    advice = f"if that is wrong, add a column that numbers the periods 1, 2, 3, ... and use it in place of '{time}'"
    return Notice(code="time_read_as", message=f"'{time}' was read as {reading}; {advice}")


def _shared_gaps(sample: Sample, time: str, scale: Scale) -> _Gaps | None:
    """Periods that no row has. One or two short gaps of different lengths are an accident of the data."""
    gaps = np.flatnonzero(scale.steps > 1)
    skipped = scale.steps[gaps] - 1
    recur = len(gaps) > 2 or len(set(skipped)) < len(gaps) or scale.skips_at_turn
    if not (recur or (skipped >= _LONG_GAP).any()):
        return None
    periods = sample.grouping(time)
    before, after = periods.labels(scale.order[gaps[0] : gaps[0] + 2])
    where = f"{len(gaps):,} gaps, the first" if len(gaps) > 1 else "a gap"
    n_lost = int(periods.sizes[scale.order[gaps + 1]].sum())
    return _Gaps(f"'{time}' has {where} from {before} to {after}", n_lost, renumbering_advice(time))


def _gaps_within(sample: Sample, time: str, units: Grouping) -> _Gaps | None:
    """Rows that are missing at random leave gaps that are mostly short, and seldom two alike in a row."""
    earlier, later, steps = _successive_rows(sample, units, time)
    gaps = np.flatnonzero(steps > 1)
    if len(gaps) < 2:
        return None
    repeats = (later[:-1] == earlier[1:]) & (np.diff(steps) == 0)
    in_runs = np.count_nonzero((np.append(repeats, False) | np.append(False, repeats))[gaps])
    of_one_length = np.unique(steps[steps > 2], return_counts=True)[1].max(initial=0)
    recur = len(gaps) >= _MANY_GAPS and max(in_runs, of_one_length) > 2 / 3 * len(gaps)
    if not (recur or 2 * len(gaps) > len(steps)):
        return None
    first = gaps[0]
    before, after = sample.grouping(time).labels(sample.grouping(time).codes[[earlier[first], later[first]]])
    unit = units.label(int(units.codes[later[first]]))
    found = f"'{time}' has gaps within '{units.name}', such as from {before} to {after} where it is {unit}"
    return _Gaps(found, len(gaps), renumbering_advice(time, units))
