"""Columns that were made from the treatment before the data were sent, and so must change with each assignment."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping, compact, intersection, is_text
from gstar_core.errors import InputError, suggestion
from gstar_core.inference.randomization.treatment_paths import (
    ColumnByPath,
    RebuiltColumn,
    TreatmentPaths,
    carried_forward,
    with_column,
)
from gstar_core.language.expressions import numbers
from gstar_core.language.on_sums import needs_rows
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import clusters_with_any
from gstar_core.sample.weights import weight_columns
from gstar_core.threads import cached_property

_SINGLE_PRECISION = 1e-6
_FEWEST_CONTROLS = 3
"""So many must share a column's value before that is taken for more than chance."""


@dataclass(frozen=True)
class _Product:
    """A column that is an assigned one times another."""

    name: str
    assigned: str
    multiplier: Floats | None
    """None for the assigned column's square."""

    def under(self, path: int, table: pa.Table) -> pa.Table:
        assigned = numbers(self.assigned, table, "formula")
        values = assigned * (assigned if self.multiplier is None else self.multiplier)
        return with_column(table, self.name, pa.array(values))


class DerivedColumns:
    """The formula's columns that follow from the treatment, each with the rule that rebuilds it.

    They are found from the data, unless the user has `named` them. A column is either looked up from the cluster's
    path, as an ever-treated dummy or a lead is, or is the product of a rebuilt column and another.
    """

    def __init__(self, model: Model, paths: TreatmentPaths, named: Sequence[str] | None) -> None:
        self.model = model
        self.paths = paths
        self.table = model.sample.table
        outcomes = {name for outcome in model.formula.outcomes for name in outcome.columns}
        self.columns = [name for name in model.formula.columns if name not in (paths.treatment, *outcomes)]
        nested = model.sample.sums and model.sample.sums.nested
        for name in nested.maybe_products if nested else ():
            if name in self.columns and (named is None or name in named):
                cause = f"'{name}' may be the treatment times a column, which sums net of many effects cannot rebuild"
                raise needs_rows(cause, "rebuild", "if it is not, send 'rebuild' without it")
        self.by_path = Grouping("", paths.actual[model.clusters.codes], len(paths.starts))
        self.rebuilt: list[RebuiltColumn] = []
        """In an order in which each needs only earlier ones."""
        self.held: list[str] = []
        """Those that look as if they followed from the treatment, by a rule that is not known."""
        for name in named or ():
            if name not in self.columns:
                detail = f"'{name}' is no regressor or effect beside the treatment; {suggestion(name, self.columns)}"
                raise InputError("invalid_option", detail, "rebuild")
        unexplained = self._find_rules(list(dict.fromkeys(self.columns if named is None else named)), named=bool(named))
        if named is None:
            self._judge_the_rest(unexplained)
        elif unexplained:
            detail = (
                f"'{unexplained[0]}' is neither set by '{paths.treatment}' nor its product with a column of the formula"
            )
            raise InputError("invalid_option", detail, "rebuild")

    def _find_rules(self, names: list[str], *, named: bool) -> list[str]:
        """Adds to `rebuilt` the rule of each column that has one, and returns the other columns."""
        # Products go twice, since one can be made from another.
        searches: list[Callable[[str], RebuiltColumn | None]] = [self._looked_up, self._product, self._product]
        if named:
            searches.append(self._taken_on_trust)
        for search in searches:
            for name in names:
                if (rule := search(name)) is not None:
                    self.rebuilt.append(rule)
            names = [name for name in names if name not in self.names]
        return names

    def _judge_the_rest(self, names: list[str]) -> None:
        """Rebuilds the formula's own lags of rebuilt columns, and lists as `held` what else marks the treated."""
        model = self.model
        shifted = model.formula.shifts_of([self.paths.treatment, *self.names])
        self.rebuilt += filter(None, (self._taken_on_trust(name) for name in names if name in shifted))
        weights = weight_columns(model.specification.weights, self.table.schema)
        fixed = [name for name in (*names, *weights) if name not in self.names]
        self.held = [name for name in fixed if name in shifted or self._marks_the_treated(name)]

    @property
    def names(self) -> list[str]:
        """The names of the rebuilt columns."""
        return [column.name for column in self.rebuilt]

    def _values(self, name: str) -> NDArray[Any]:
        """A column as an array whose entries are equal where its cells are, also for text and missing values."""
        column = self.table[name]
        if column.null_count or is_text(column.type):
            column = pc.dictionary_encode(column.cast(pa.large_string())).combine_chunks().indices.fill_null(-1)
        values: NDArray[Any] = column.to_numpy(zero_copy_only=False)
        return values

    @cached_property
    def _contexts(self) -> list[tuple[Grouping, Grouping]]:
        """What else a column may depend on, and its cells with the paths: the period, or else a factor or dummy."""
        contexts = [self.paths.periods]
        if self.paths.periods.count == 1:
            factors = {name for each in self.model.formula.variables if each.is_factor for name in each.columns}
            discrete = (name for name in self.columns if name in factors and not self.table[name].null_count)
            groupings = (self.model.sample.grouping(name) for name in discrete)
            contexts += [each for each in groupings if not each.nested_in(self.model.clusters)]
        return [(context, intersection([self.by_path, context])) for context in contexts]

    def _lookups(self, name: str) -> Iterator[tuple[ColumnByPath, Grouping]]:
        """Each way in which the column is a function of the path, with the cells in which it is constant."""
        values = self._values(name)
        for context, cells in self._contexts:
            if cells.holds_constant(values) and not context.holds_constant(values):
                sources = np.full((self.by_path.count, context.count), -1)
                rows = cells.representative
                sources[self.by_path.codes[rows], context.codes[rows]] = rows
                yield ColumnByPath(name, context, carried_forward(sources)), cells

    def _taken_on_trust(self, name: str) -> ColumnByPath | None:
        """The first way in which a column is a function of the path, for one that the user has named."""
        return next((lookup for lookup, _ in self._lookups(name)), None)

    def _looked_up(self, name: str) -> ColumnByPath | None:
        """The rule for a column that is a function of the path; None unless that is more than an accident.

        A cluster with a path of its own makes any of its traits a function of the path, so clusters that share one must
        bear it out.
        """
        values = self._values(name)
        for lookup, cells in self._lookups(name):
            if lookup.context is self.paths.periods and (by_event := self._by_event_time(lookup, values)):
                return by_event
            visits = intersection([cells, self.model.clusters])
            shared = np.flatnonzero((np.bincount(cells.codes[visits.representative]) > 1)[cells.codes])
            if lookup.context is not self.paths.periods and 2 * len(shared) < len(values):
                continue
            if not lookup.context.take(shared).holds_constant(values[shared]) or self._marks_every_path(lookup, values):
                return lookup
        return None

    def _by_event_time(self, lookup: ColumnByPath, values: NDArray[Any]) -> ColumnByPath | None:
        """The rule for a column that depends only on the time since adoption, as leads and lags do; else None.

        The never treated have one event time of their own, so the ever-treated dummy is such a column too.
        """
        periods = self.paths.periods
        starts = self.paths.starts[:, None]
        grid = np.where(starts < 0, 0, np.arange(periods.count) - starts + periods.count)
        codes, seen = compact(grid[self.by_path.codes, periods.codes], 2 * periods.count)
        events = Grouping("", codes, len(seen))
        sources = np.full(2 * periods.count, -1)
        sources[seen] = events.representative
        if not events.holds_constant(values):
            return None
        return ColumnByPath(lookup.name, periods, np.where(sources[grid] < 0, lookup.sources, sources[grid]))

    def _marks_every_path(self, lookup: ColumnByPath, values: NDArray[Any]) -> bool:
        """Whether each treated path differs from the untreated one, as a cohort does."""
        treated = self.paths.is_treated
        grid = values[lookup.sources]
        if np.count_nonzero(~treated[self.paths.actual]) < _FEWEST_CONTROLS:
            return False
        return bool((grid[treated] != grid[treated.argmin()]).any(axis=1).all())

    def _numbers(self, name: str) -> Floats | None:
        """A column's values; None unless it is numeric and has no missing value."""
        kind = self.table[name].type
        is_numeric = not (is_text(kind) or pa.types.is_temporal(kind) or self.table[name].null_count)
        return numbers(name, self.table, "formula") if is_numeric else None

    def _product(self, name: str) -> _Product | None:
        """The rule for a column that is an assigned one times itself, or times another column that may be centred."""
        if (values := self._numbers(name)) is None:
            return None
        for assigned in (self.paths.treatment, *self.names):
            if (factor := self._numbers(assigned)) is None or values[factor == 0].any() or not values.any():
                continue
            active = factor != 0
            ratios = values[active] / factor[active]
            if np.allclose(ratios, factor[active], _SINGLE_PRECISION, 0):
                return _Product(name, assigned, None)
            for other in (each for each in self.columns if each not in (name, *self.names)):
                if (multiplier := self._numbers(other)) is not None:
                    shift = np.median(multiplier[active] - ratios)
                    noise = _SINGLE_PRECISION * np.abs(multiplier).max()
                    if np.ptp(ratios) > noise and np.allclose(ratios, multiplier[active] - shift, 0, noise):
                        return _Product(name, assigned, multiplier - shift)
        return None

    def _marks_the_treated(self, name: str) -> bool:
        """Whether a column has one value in all controls, and other values in most treated clusters."""
        clusters = self.model.clusters
        values = self._values(name)
        treated = self.paths.is_treated[self.paths.actual]
        # A cluster that leaves the panel early may have been due for treatment.
        controls = ~treated & self.paths.is_seen_last
        usual = values[controls[clusters.codes]]
        if controls.sum() < _FEWEST_CONTROLS or (usual != usual[0]).any():
            return False
        return bool(clusters_with_any(values != usual[0], clusters)[treated].mean() > 0.5)
