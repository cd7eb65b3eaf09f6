"""The columns that keep treated rows from bearing on the controls' slopes, as imputation requires."""

from collections.abc import Iterator, Sequence

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.effects import Effects
from gstar_core.language.terms import TermColumns, named_coefficient
from gstar_core.limits import Limits
from gstar_core.model.event_study.panel import Panel

_NOISE = 1e-8


def _slopes(name: str, values: Floats, groups: Grouping, has_slope: Bools) -> TermColumns:
    coefficients = (
        named_coefficient(f"{name} in {groups.name} {each}", is_control=True) for each in np.flatnonzero(has_slope)
    )
    return TermColumns(tuple(coefficients), values, groups, np.where(has_slope, np.cumsum(has_slope) - 1, -1))


def imputation_controls(
    controls: Sequence[TermColumns], panel: Panel, cells: Grouping, effects: Effects, limits: Limits
) -> Iterator[TermColumns]:
    """The first of the `cells` holds the untreated rows (methods.md, X2 and X3).

    A trait that is fixed within units gets a slope in each period, and in each cell one on its deviation from the
    cell's mean. Another control keeps one slope, and the treated rows get their own on what the untreated rows' fixed
    effects leave of it.
    """
    n_rows, weights, treated = len(cells.codes), effects.weights, panel.treated
    needed = 16 * n_rows * sum(len(term.coefficients) for term in controls)
    limits.require("max_memory_bytes", needed, "the memory for the controls, in bytes,", "formula")
    untreated, periods = effects.reweighted(weighted((~treated).astype(float), weights)), panel.cohorts.periods
    has_a_slope = np.bincount(periods.codes, minlength=periods.count) > 0
    has_a_slope[has_a_slope.argmax()] = False

    def within_cells(values: Floats, size: float) -> Floats:
        means = cells.sum(weighted(values, weights)) / cells.sum(weights)
        deviations = (values - means[cells.codes]) * treated
        varies = cells.sum(deviations**2) > cells.sizes * (_NOISE * size) ** 2
        result: Floats = deviations * varies[cells.codes]
        return result

    for term in controls:
        columns = [(each.name, term.column(index, n_rows)) for index, each in enumerate(term.coefficients)]
        are_traits = all(panel.units.holds_constant(column) and np.ptp(column) for _, column in columns)
        if not are_traits:
            yield term
        for name, column in columns:
            centred = column - column.mean()
            deviations = within_cells(centred if are_traits else untreated.sweep(centred), float(np.abs(centred).max()))
            if are_traits:
                yield _slopes(name, centred, periods, has_a_slope)
                yield _slopes(name, deviations, cells, cells.sum(deviations**2) > 0)
            elif deviations.any():
                yield TermColumns((named_coefficient(f"{name} when treated", is_control=True),), deviations)
