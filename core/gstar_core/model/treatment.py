"""Reads a model's treatment: its doses, the clusters that count as treated, and the column that assigned them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.data.grouping import Grouping, group_by, intersection, is_text
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.language.expressions import columns_in, numbers
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.language.syntax import Name
from gstar_core.language.terms import INTERCEPT, Coefficient
from gstar_core.model.column_names import PeriodHint
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import (
    effect_columns,
    intercept_groups,
    period_column,
    period_hint_of,
    whole_columns,
)
from gstar_core.sample.assignment import Assignment, varies_within
from gstar_core.sample.assignment import clusters_with_any as clusters_with_any

UNUSUAL_SIZE = 2
"""How many times larger or smaller than the others the treated clusters may be."""
UNUSUAL_NOISE = 2
"""How many times the residual variance of the other group the fewer group may have."""
_ROUNDING = 1e-7


def involves(coefficient: Coefficient, column: str, schema: pa.Schema) -> bool:
    """Whether a coefficient's regressor is computed from this column."""
    # The intercept, cut points and unit means have names that are no column's.
    nodes = (node for node, _ in coefficient.key if not isinstance(node, Name) or node.name in schema.names)
    return coefficient is not INTERCEPT and any(column in columns_in(node, schema, "formula") for node in nodes)


def columns_of(model: Model, coefficient: Coefficient) -> list[str]:
    """The columns from which a coefficient's regressor is computed, but for those with missing values."""
    schema = model.sample.table.schema
    return [name for name in whole_columns(model, model.formula.columns) if involves(coefficient, name, schema)]


def regressor_column(model: Model, index: int) -> Floats | None:
    """A coefficient's regressor as the data give it; None for an intercept or a cut point."""
    key = model.fit.coefficients[index].key
    for term in model.fit.terms:
        for position, coefficient in enumerate(term.coefficients):
            if coefficient.key == key:
                return term.column(position, len(model.sample.rows))
    return None


def is_a_switch(values: Floats) -> bool:
    """Whether the values are 0 or 1, but for a few between, as where a law is in force for part of its first year."""
    if any(((part < 0) | (part > 1)).any() for part in (values[:100], values)):
        return False
    n_between = np.count_nonzero((values > 0) & (values < 1))
    return bool(2 * n_between <= min(np.count_nonzero(values == 1), np.count_nonzero(values == 0)))


def dummy_rows(model: Model, index: int) -> Bools | None:
    """The rows in which a coefficient's regressor is on; None unless it is a switch."""
    column = regressor_column(model, index)
    return column != 0 if column is not None and is_a_switch(column) else None


def doses_of(model: Model, treatment: str, *, any_text: bool = False) -> Floats:
    """A treatment's column as numbers. The arms of a text column are numbered from its base level, which is zero.

    Text with more than two values is refused, unless `any_text` allows it.
    """
    table = model.sample.table
    if treatment not in table.column_names:
        raise InputError("unknown_column", f"'treatment' must be one column, not '{treatment}'", "treatment")
    if is_text(table[treatment].type):
        arms = group_by(treatment, table[treatment], as_ids=False)
        if any_text or arms.count <= 2:
            return arms.codes.astype(float)
    return numbers(treatment, table, "treatment")


def treated_rows(model: Model, treatment: str, *, any_text: bool = False) -> Bools:
    """The rows in which `doses_of` is not zero."""
    return doses_of(model, treatment, any_text=any_text).astype(bool)


def assignment_of(
    model: Model, doses: Floats | Bools, clusters: Grouping, index: int, periods: Grouping | None = None
) -> Assignment:
    """Who is treated when, as the estimate of the coefficient at `index` sees it.

    Where the model compares each cluster with itself, one whose treatment never changes is a control, however long it
    has been treated.
    """
    assignment = Assignment(units=clusters, doses=doses, periods=periods)
    absorbed = _absorbed_clusters(model, assignment, index)
    return assignment if absorbed is None else replace(assignment, absorbed=absorbed)


def _absorbed_clusters(model: Model, assignment: Assignment, index: int) -> Bools | None:
    """The clusters whose treatment is taken up by the model's other terms; None if there is no such cluster."""
    clusters = assignment.units
    if not assignment.switchers.any():
        return None

    # Effects that lie inside the clusters absorb any treatment that is constant within them.
    inner_effects = [groups for groups in intercept_groups(model) if groups.nested_in(clusters)]
    if inner_effects:
        changes = assignment.switchers.copy()
        for groups in inner_effects:
            if groups.count > clusters.count:
                changes &= clusters_with_any(varies_within(assignment.doses, groups), groups.within(clusters))
        absorbed = assignment.ever & ~changes
        return absorbed if changes.any() and absorbed.any() else None

    # Other terms can do the same, such as a dummy for the always treated, or the units' means. The estimate is a
    # weighted sum of the outcomes, and then the weights of those clusters add up to zero.
    always = assignment.always
    if not always.any():
        return None
    geometry = model.fit.geometry
    projection = geometry.projection
    sums = model.remembered(("basis sums", clusters), lambda: projection.basis.sums(projection.weights, clusters))
    direction = geometry.directions[index]
    largest_possible = np.linalg.norm(direction) * np.sqrt(clusters.sum(projection.weights)[always].sum())
    return always if abs(sums[always].sum(axis=0) @ direction) <= _ROUNDING * largest_possible else None


def treated_clusters(model: Model, clusters: Grouping, hypothesis: Hypothesis, treatment: str | None) -> Bools | None:
    """The treated clusters by the `treatment` column, or else by the tested regressor if it is 0 or 1."""
    index = hypothesis.involved[0]
    if treatment is not None:
        return assignment_of(model, doses_of(model, treatment), clusters, index).treated
    column = regressor_column(model, index) if len(hypothesis.involved) == 1 else None
    if column is None or not ((column == 0) | (column == 1)).all():
        return None
    return assignment_of(model, column, clusters, index).treated


def size_ratio(sizes: Floats, treated: Bools) -> float | None:
    """The treated clusters' mean size over that of the others; None unless it is unusual."""
    if treated.all() or not treated.any():
        return None
    ratio = float(sizes[treated].mean() / sizes[~treated].mean())
    return None if 1 / UNUSUAL_SIZE <= ratio <= UNUSUAL_SIZE else ratio


def noise_ratio(model: Model, clusters: Grouping, treated: Bools) -> float | None:
    """The residual variance of the fewer group, treated or control, over that of the other; None unless it is high."""
    if not model.fit.has(Supply.HAT_MATRIX) or treated.all() or not treated.any():
        return None
    projection = model.projection
    fewer = treated if treated.mean() <= 0.5 else ~treated
    squares = clusters.sum(weighted(projection.residuals**2, projection.weights))
    sizes = clusters.sum(projection.weights)
    own = float(squares[fewer].sum() / sizes[fewer].sum())
    other = float(squares[~fewer].sum() / sizes[~fewer].sum())
    return own / other if own > UNUSUAL_NOISE * other > 0 else None


def assignment_behind(model: Model, coefficient: Coefficient, period: str | None = None) -> dict[str, str] | None:
    """The fields `treatment`, and `time` if it is needed, by which a regressor could have been given to whole clusters.

    A known `period` is tried first.
    """
    sample = model.sample
    clusters = model.clusters
    treatments = [name for name in columns_of(model, coefficient) if sample.grouping(name).count > 1]
    for name in treatments:
        if clusters.nested_in(sample.grouping(name)):
            return {"treatment": name}
    for name in treatments:
        arms = sample.grouping(name)
        for time in _possible_periods(model, name, period):
            periods = sample.grouping(time)
            cells = intersection([clusters, periods])
            is_a_panel = 2 * cells.count >= clusters.count * periods.count and cells.count > periods.count
            if is_a_panel and cells.nested_in(arms) and not periods.nested_in(arms):
                return {"treatment": name, "time": time}
    return None


def _possible_periods(model: Model, treatment: str, known: str | None) -> list[str]:
    """The columns over which a treatment may run, the likeliest first.

    A factor with two levels and no telling name is as likely to be the other arm of a factorial experiment.
    """
    if model.specification.declines("time"):
        return []
    guessed = period_column(model, model.sample.grouping(treatment).codes > 0, [treatment])
    factors = [
        name
        for name in effect_columns(model)
        if model.sample.grouping(name).count > 2 and period_hint_of(model, name) is not PeriodHint.EVENT
    ]
    others = [
        name
        for name in whole_columns(model, model.formula.columns)
        if period_hint_of(model, name) in (PeriodHint.PERIOD, PeriodHint.TIME) and model.sample.grouping(name).count > 2
    ]
    return whole_columns(model, [*filter(None, [model.specification.time, known, guessed]), *factors, *others])
