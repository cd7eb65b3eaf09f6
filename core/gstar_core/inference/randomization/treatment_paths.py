"""What each cluster's treatment was, and what the regressors would be under another cluster's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.grouping import Grouping, all_rows, level_label
from gstar_core.data.spellings import spellings_of
from gstar_core.errors import InputError, suggestion
from gstar_core.inference.randomization.assignments import ListedAssignments, Permutations
from gstar_core.language.terms import Coefficient, column_of
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import treated_rows
from gstar_core.sample.periods import periods_in_order

_MOST_CELLS = 10**8


class RebuiltColumn(Protocol):
    """A column that changes with the assignment."""

    @property
    def name(self) -> str: ...

    def under(self, path: int, table: pa.Table) -> pa.Table:
        """The table with this column as if every cluster had that path. The columns that it needs have it already."""


def with_column(table: pa.Table, name: str, values: pa.Array | pa.ChunkedArray) -> pa.Table:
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
    """Each -1 becomes the last entry before it in its row, or else the first one after it."""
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
        """For each path."""
        return self.starts >= 0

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
    sample, clusters, is_treated = model.sample, model.clusters, treated_rows(model, treatment, any_text=True)
    values, periods = (
        sample.grouping(treatment),
        all_rows(len(sample.rows)) if time is None else periods_in_order(sample, time),
    )
    if clusters.count * periods.count > _MOST_CELLS:
        raise InputError(
            "invalid_time", f"'{time}' has too many periods ({periods.count:,}) to be a panel's time", "time"
        )
    grid = np.full((clusters.count, periods.count), -1)
    grid[clusters.codes, periods.codes] = values.codes
    if len(odd := np.flatnonzero(grid[clusters.codes, periods.codes] != values.codes)):
        cluster = clusters.label(int(clusters.codes[odd[0]]))
        where, mend = (
            ("", "name the period column as 'time', or ") if time is None else (f" in one period of '{time}'", "")
        )
        detail = (
            f"'{treatment}' varies within cluster {cluster}{where}; {mend}cluster by the level at which it was assigned"
        )
        raise InputError("treatment_varies", detail, "treatment")
    seen = grid >= 0
    distinct, actual = np.unique(carried_forward(grid), axis=0, return_inverse=True)
    if len(distinct) < 2:
        raise InputError(
            "invalid_treatment", f"every cluster has the same '{treatment}': nothing to reassign", "treatment"
        )
    sources = values.representative[distinct]
    treated = is_treated[sources]
    return TreatmentPaths(
        treatment=treatment,
        periods=periods,
        sources=sources,
        actual=actual,
        starts=np.where(treated.any(axis=1), treated.argmax(axis=1), -1),
        n_filled=int((~seen).any(axis=1).sum()),
        is_seen_last=seen[:, -1],
    )


def permutations(model: Model, paths: TreatmentPaths, strata: str | None) -> Permutations:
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
