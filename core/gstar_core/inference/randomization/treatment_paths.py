"""What each cluster's treatment was, and what the regressors would be under another cluster's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.grouping import Grouping, all_rows, level_label
from gstar_core.data.spellings import spellings_of
from gstar_core.errors import InputError, suggestion
from gstar_core.inference.randomization.assignments import ListedAssignments, Permutations
from gstar_core.language.on_sums import without_stale_columns
from gstar_core.language.terms import Coefficient, column_of
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import ordered_periods
from gstar_core.model.treatment import treated_rows
from gstar_core.sample.assignment import Assignment, varies_within

_MOST_CELLS = 10**8


class RebuiltColumn(Protocol):
    """A column that changes with the assignment."""

    @property
    def name(self) -> str: ...

    def under(self, path: int, table: pa.Table) -> pa.Table:
        """The table with this column as if every cluster had that path. The columns that it needs have it already."""


def with_column(table: pa.Table, name: str, values: pa.Array | pa.ChunkedArray) -> pa.Table:
    """The table with one column's values replaced, whatever their type."""
    table = without_stale_columns(table, name)
    place = table.schema.get_field_index(name)
    return table.set_column(place, table.field(place).with_type(values.type), values)


@dataclass(frozen=True)
class ColumnByPath:
    """A column that the path sets, given the period or another `context`."""

    name: str
    context: Grouping
    sources: Ints
    """For each path and level of the context, a row of the sample that holds the value."""

    def under(self, path: int, table: pa.Table) -> pa.Table:
        for name in (self.name, *spellings_of(self.name, table.schema)):
            table = with_column(table, name, table[name].take(self.sources[path, self.context.codes]))
        return table


def carried_forward(grid: Ints) -> Ints:
    """Fills a grid's gaps: each -1 becomes the last entry before it in its row, or else the first one after it."""
    seen = grid >= 0
    latest = np.maximum.accumulate(np.where(seen, np.arange(grid.shape[1]), -1), axis=1)
    return np.take_along_axis(grid, np.where(latest >= 0, latest, seen.argmax(axis=1)[:, None]), axis=1)


@dataclass(frozen=True, kw_only=True)
class TreatmentPaths:
    """The P distinct paths of the treatment over T periods."""

    treatment: str
    periods: Grouping
    sources: Ints
    """P × T: a row of the sample that holds that value of the treatment."""
    actual: Ints
    """Each cluster's path."""
    starts: Ints
    """Each path's first treated period, or -1."""
    n_filled: int
    """Clusters that lack a period, in which their treatment was taken to stay as it was."""
    is_seen_last: Bools
    """Whether each cluster has the last period."""

    @property
    def is_treated(self) -> Bools:
        """Whether each path has the treatment in some period."""
        return self.starts >= 0

    def with_constant_paths_as_one(self) -> "TreatmentPaths":
        """The same, but all clusters whose treatment never changes have one path: the untreated, if there is one."""
        constant = np.flatnonzero((self.sources == self.sources[:, :1]).all(axis=1))
        if len(constant) < 2:
            return self
        kept = constant[self.is_treated[constant].argmin()]
        return replace(self, actual=np.where(np.isin(self.actual, constant), kept, self.actual))

    def columns(
        self, table: pa.Table, coefficients: Sequence[Coefficient], derived: Sequence[RebuiltColumn]
    ) -> Iterator[Floats]:
        """For each path, these regressors (N × q) as if every cluster had it."""
        for path in range(len(self.sources)):
            changed = table
            for column in (ColumnByPath(self.treatment, self.periods, self.sources), *derived):
                changed = column.under(path, changed)
            columns = np.column_stack([column_of(coefficient, changed) for coefficient in coefficients])
            if not np.isfinite(columns).all():
                raise InputError("invalid_treatment", "a regressor is not finite under another assignment", "formula")
            yield columns


def treatment_paths(model: Model, treatment: str, time: str | None) -> TreatmentPaths:
    """The distinct paths of a treatment over the periods of `time`, and the one that each cluster has."""
    clusters = model.clusters
    is_treated = treated_rows(model, treatment, any_text=True)
    values = model.sample.grouping(treatment)
    periods = all_rows(len(values.codes)) if time is None else ordered_periods(model, time)
    if clusters.count * periods.count > _MOST_CELLS:
        detail = f"'{time}' has too many periods ({periods.count:,}) to be a panel's time"
        raise InputError("invalid_time", detail, "time")

    # The values' numbers stand for the doses, since a path has to reproduce the column whatever its type.
    assignment = Assignment(units=clusters, doses=values.codes.astype(float), periods=periods)
    _require_whole_cells(assignment, treatment, time)
    grid = np.nan_to_num(assignment.paths(), nan=-1).astype(np.intp)
    distinct, actual = np.unique(carried_forward(grid), axis=0, return_inverse=True)
    if len(distinct) < 2:
        detail = f"every cluster has the same '{treatment}': nothing to reassign"
        raise InputError("invalid_treatment", detail, "treatment")

    sources = values.representative[distinct]
    treated = is_treated[sources]
    is_seen = grid >= 0
    return TreatmentPaths(
        treatment=treatment,
        periods=periods,
        sources=sources,
        actual=actual,
        starts=np.where(treated.any(axis=1), treated.argmax(axis=1), -1),
        n_filled=int((~is_seen).any(axis=1).sum()),
        is_seen_last=is_seen[:, -1],
    )


def _require_whole_cells(assignment: Assignment, treatment: str, time: str | None) -> None:
    """Refuses a treatment that differs among the rows of one cluster in one period."""
    cells = assignment.cells
    mixed = np.flatnonzero(varies_within(assignment.doses, cells))
    if not len(mixed):
        return
    cluster = assignment.units.label(int(assignment.units.codes[cells.representative[mixed[0]]]))
    detail = f"'{treatment}' varies within cluster {cluster}"
    detail += "; name the period column as 'time', or " if time is None else f" in one period of '{time}'; "
    raise InputError("treatment_varies", f"{detail}cluster by the level at which it was assigned", "treatment")


def permutations(model: Model, paths: TreatmentPaths, strata: str | None) -> Permutations:
    """All shuffles of the clusters' paths, within the strata if there are any."""
    clusters = model.clusters
    if strata is None:
        return Permutations(paths.actual, all_rows(clusters.count))
    blocks = model.sample.grouping(strata)
    if not clusters.nested_in(blocks):
        raise InputError(
            "not_nested", f"each cluster of '{clusters.name}' must lie in one stratum of '{strata}'", "strata"
        )
    design = Permutations(paths.actual, blocks.take(clusters.representative))
    if design.n_possible == 1:
        raise InputError(
            "invalid_treatment", f"no stratum of '{strata}' has clusters that differ in treatment", "strata"
        )
    return design


def listed_assignments(
    model: Model, paths: TreatmentPaths, assignments: Sequence[Sequence[int | float | str]]
) -> ListedAssignments:
    """The user's lists of treated clusters as assignments, with the actual one added if it is missing."""

    def refusal(detail: str) -> InputError:
        return InputError("invalid_assignments", detail, "assignments")

    if sorted(paths.is_treated) != [False, True]:
        raise refusal("a list of treated clusters needs one kind of treatment and an untreated group")
    numbers = {label: number for number, label in enumerate(model.clusters.labels(range(model.clusters.count)))}
    treated = []
    for assignment in assignments:
        labels = {level_label(each) for each in assignment}
        if unknown := sorted(labels - numbers.keys()):
            raise refusal(f"no cluster '{unknown[0]}' in the sample; {suggestion(unknown[0], numbers)}")
        treated.append(np.array(sorted(numbers[label] for label in labels), np.intp))
    actual = np.flatnonzero(paths.is_treated[paths.actual])
    if not any(np.array_equal(each, actual) for each in treated):
        treated.append(actual)
    return ListedAssignments(paths.actual, treated, (int(paths.is_treated.argmin()), int(paths.is_treated.argmax())))
