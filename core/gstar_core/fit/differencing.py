"""Least squares on changes within units, between periods that follow each other."""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.effects import Effects
from gstar_core.fit.least_squares import least_squares
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import build_regressors
from gstar_core.language.terms import TermColumns
from gstar_core.limits import Limits
from gstar_core.sample.periods import previous_rows, renumbering_advice, with_fixed_periods
from gstar_core.sample.selection import Sample


def fit_differences(
    sample: Sample,
    units: Grouping,
    time: str,
    terms: Sequence[TermColumns],
    intercept: bool,
    outcome: Floats,
    limits: Limits,
) -> tuple[Sample, Fit]:
    """The intercept, if there is one, is that of the differences: a trend in levels. A pair has its later weight."""
    previous = previous_rows(sample, units, time)
    rows = np.flatnonzero(previous >= 0)
    if not len(rows):
        detail = f"no '{units.name}' has two periods of '{time}' in a row"
        if len(sample.rows) > units.count:
            detail += f"; {renumbering_advice(time, units)}"
        raise InputError("empty_sample", detail, "time")
    needed = 16 * len(rows) * sum(len(term.coefficients) for term in terms)
    limits.require("max_memory_bytes", needed, "the memory for the differences, in bytes,", "formula")

    def differenced(values: Floats) -> Floats:
        return values[rows] - values[previous[rows]]

    changes = [
        TermColumns((coefficient,), differenced(term.column(index, len(outcome))))
        for term in terms
        for index, coefficient in enumerate(term.coefficients)
    ]
    later = with_fixed_periods(sample, time).take(rows, "no_previous_period")
    effects = Effects([], later.weights)
    regressors = build_regressors(changes, intercept, effects, len(rows), limits)
    return later, least_squares(regressors, changes, differenced(outcome), effects, later.n_obs)
