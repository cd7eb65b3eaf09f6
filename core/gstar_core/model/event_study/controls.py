"""The columns that stand for the controls in imputation and in the extended two-way regression."""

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


def _columns_of(term: TermColumns, n_rows: int) -> list[tuple[str, Floats]]:
    return [(each.name, term.column(index, n_rows)) for index, each in enumerate(term.coefficients)]


def _is_a_trait(term: TermColumns, panel: Panel) -> bool:
    """Whether it differs between units and is fixed within each."""
    columns = (term.column(index, len(panel.sample.rows)) for index in range(len(term.coefficients)))
    return all(panel.units.holds_constant(column) and np.ptp(column) for column in columns)


def _slopes_by_period(name: str, column: Floats, periods: Grouping) -> TermColumns:
    """The first period has none, since the units' effects hold it."""
    has_a_slope = np.bincount(periods.codes, minlength=periods.count) > 0
    has_a_slope[has_a_slope.argmax()] = False
    return _slopes(name, column - column.mean(), periods, has_a_slope)


def with_trends_by_trait(controls: Sequence[TermColumns], panel: Panel) -> Iterator[TermColumns]:
    """The controls, with a slope in each period in place of any that the units' effects would absorb."""
    for term in controls:
        if _is_a_trait(term, panel):
            columns = _columns_of(term, len(panel.sample.rows))
            yield from (_slopes_by_period(name, column, panel.cohorts.periods) for name, column in columns)
        else:
            yield term


def extended_controls(
    controls: Sequence[TermColumns], panel: Panel, cells: Grouping, effects: Effects, limits: Limits
) -> Iterator[TermColumns]:
    """Wooldridge's columns, which keep treated rows from bearing on the controls' slopes (methods.md, X2 and X3).

    The first of the `cells` holds the untreated rows. A trait that is fixed within units gets a slope in each period,
    and in each cell one on its deviation from the cell's mean. Another control keeps one slope, and the treated rows
    get their own on what the untreated rows' fixed effects leave of it.
    """
    n_rows, weights, treated = len(cells.codes), effects.weights, panel.affected
    needed = 16 * n_rows * sum(len(term.coefficients) for term in controls)
    limits.require("max_memory_bytes", needed, "the memory for the controls, in bytes,", "formula")
    untreated = effects.reweighted(weighted((~treated).astype(float), weights))

    def within_cells(values: Floats, size: float) -> Floats:
        means = cells.sum(weighted(values, weights)) / cells.sum(weights)
        deviations = (values - means[cells.codes]) * treated
        varies = cells.sum(deviations**2) > cells.sizes * (_NOISE * size) ** 2
        result: Floats = deviations * varies[cells.codes]
        return result

    for term in controls:
        are_traits = _is_a_trait(term, panel)
        if not are_traits:
            yield term
        for name, column in _columns_of(term, n_rows):
            centred = column - column.mean()
            deviations = within_cells(centred if are_traits else untreated.sweep(centred), float(np.abs(centred).max()))
            if are_traits:
                yield _slopes_by_period(name, column, panel.cohorts.periods)
                yield _slopes(name, deviations, cells, cells.sum(deviations**2) > 0)
            elif deviations.any():
                yield TermColumns((named_coefficient(f"{name} when treated", is_control=True),), deviations)
