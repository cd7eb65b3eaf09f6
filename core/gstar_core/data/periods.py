"""Numbers a panel's periods so that neighbours differ by one and gaps stay gaps."""

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Ints
from gstar_core.data.expressions import numbers
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.data.sample import Sample
from gstar_core.errors import InputError


def period_numbers(sample: Sample, time: str) -> Ints:
    """One step is the largest that divides every gap; dates step by months if no two share one, else by days."""
    periods = sample.grouping(time)
    if time not in sample.table.column_names:
        return periods.codes
    distinct = sample.table.select([time]).take(periods.representative)
    if pa.types.is_temporal(distinct[time].type):
        dates = distinct[time].to_numpy()
        scales = (dates.astype(f"datetime64[{unit}]").astype(np.int64) for unit in ("M", "D", "us"))
        values = next((scale for scale in scales if (np.diff(scale) > 0).all()), np.arange(len(dates)))
    else:
        found = numbers(time, distinct, "time")
        if (found != np.round(found)).any() or np.abs(found).max() > 2**53:
            raise InputError("invalid_time", f"'{time}' must hold whole numbers or dates", "time")
        values = found.astype(np.int64)
    steps: Ints = (values - values[0]) // max(np.gcd.reduce(np.diff(values)), 1)
    return steps[periods.codes]


def previous_rows(sample: Sample, units: Grouping, time: str) -> Ints:
    """For each row, that of the same unit one period earlier, or -1."""
    cells = intersection([units, sample.grouping(time)])
    if cells.count < len(cells.codes) or sample.n_obs > cells.count:
        example = cells.label(int(np.argmax(cells.sum(sample.counts))))
        detail = (
            f"'{units.name}' and '{time}' must identify a row, but {example} has several; set 'unit' to the panel id"
        )
        raise InputError("repeated_periods", detail, "unit")
    order = cells.representative
    follows = (np.diff(units.codes[order]) == 0) & (np.diff(period_numbers(sample, time)[order]) == 1)
    previous = np.full(len(order), -1)
    previous[order[1:][follows]] = order[:-1][follows]
    return previous
