"""Driscoll and Kraay's (1998) kernel: any correlation within a period, and less and less between periods."""

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import InputError, unsupported
from gstar_core.inference.dependence.record import Dependence
from gstar_core.model.findings import as_findings
from gstar_core.sample.periods import order_notices, periods_in_order
from gstar_core.sample.selection import Sample


def usual_lags(n_periods: int) -> int:
    """fixest's rule."""
    return int(n_periods**0.25 + 1e-9)


def lag_weights(lags: int) -> Floats:
    """Bartlett's, from the first lag on."""
    return 1 - np.arange(1, lags + 1) / (lags + 1)


def close_periods(sample: Sample, time: str, lags: int | None) -> Dependence:
    """Lags count the periods that the sample has, so gaps close (methods.md, V13)."""
    periods = periods_in_order(sample, time)
    if periods.count < 2:
        raise InputError("too_few_clusters", f"'{time}' has one period in the sample, and a variance needs two", "time")
    lags = usual_lags(periods.count) if lags is None else lags
    if lags >= periods.count:
        raise unsupported("lags", f"{lags} lags need more than the {periods.count} periods of '{time}'")

    def products(values: Floats) -> Floats:
        earlier = values / 2
        for lag, weight in enumerate(lag_weights(lags), 1):
            earlier[lag:] += weight * values[:-lag]
        half = values.T @ earlier
        return half + half.T

    return Dependence(
        groups=periods,
        products=products,
        count=periods.count,
        source=f"{periods.count:,} periods with {lags} lag{'s' * (lags != 1)}",
        independent="independent periods",
        notices=as_findings(order_notices(sample, time)),
    )
