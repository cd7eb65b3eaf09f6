"""Finds, among a model's own columns, the groups for which it has effects and the period."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping, compact, paired
from gstar_core.model.column_names import PeriodHint, period_hint
from gstar_core.model.fitted import Model
from gstar_core.sample.assignment import Assignment
from gstar_core.sample.periods import periods_in_order
from gstar_core.sample.selection import id_columns
from gstar_core.threads import cached_property

MOST_PERIODS = 5000
_ROWS_TRIED_FIRST = 5000


def whole_columns(model: Model, names: list[str]) -> list[str]:
    """Those of these names that are columns of the data, with no missing value in the sample."""
    table = model.sample.table
    present = set(table.column_names)
    return [name for name in dict.fromkeys(names) if name in present and not table[name].null_count]


def effect_columns(model: Model) -> list[str]:
    """The columns that the formula absorbs, or uses as factors."""
    formula = model.formula
    variables = [variable for term in (*formula.effects, *formula.slopes, *formula.terms) for variable in term]
    names = [name for variable in variables if variable.is_factor for name in variable.columns]
    return whole_columns(model, [name for name in names if "\0" not in name])


def factor_columns(model: Model) -> list[str]:
    """The columns that sort the rows into groups: the effects, the factors, the unit and the clusters' own."""
    ids = filter(None, (*model.specification.cluster, model.specification.unit))
    names = [name for each in ids for name in id_columns(each, model.sample.table.schema) if "\0" not in name]
    return whole_columns(model, [*effect_columns(model), *names])


def intercept_groups(model: Model) -> list[Grouping]:
    """The groups that have an intercept each, whether it is absorbed or written as dummies."""
    dummies = [term.levels for term in model.fit.terms if term.levels is not None and term.values is None]
    return [groups for groups in (*model.fit.effects.intercepts, *dummies) if groups.count > 1]


def ordered_periods(model: Model, time: str) -> Grouping:
    """The periods of a column in their order, worked out once for a model."""
    return model.remembered((periods_in_order, time), partial(periods_in_order, model.sample, time))


def period_hint_of(model: Model, name: str) -> PeriodHint:
    """What a column's name and values say for its being the period."""
    column = model.sample.table[name]
    holds_times = pa.types.is_temporal(column.type)
    is_a_dummy = pa.types.is_boolean(column.type)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        some = column.slice(0, _ROWS_TRIED_FIRST).to_numpy()
        holds_times = bool(((some >= 1800) & (some <= 2100) & (some == some.round())).all())
        is_a_dummy = bool(((some == 0) | (some == 1)).all())
    return period_hint(name, holds_times=holds_times, is_a_dummy=is_a_dummy)


def looks_like_a_period(model: Model, name: str) -> bool:
    """Whether a column's name, dates or years suggest a period. None does if the request says that it has none."""
    if model.specification.declines("time"):
        return False
    return period_hint_of(model, name) in (PeriodHint.PERIOD, PeriodHint.TIME)


def _count_cells(periods: Grouping, units: Grouping, rows: slice) -> int:
    keys = paired(units.codes[rows], periods.codes[rows], periods.count)
    return len(compact(keys, units.count * periods.count)[1])


def _crosses(periods: Grouping, units: Grouping) -> bool:
    """Whether most units are seen in most periods, or at least in several."""
    fewest_cells = max(periods.count + 1, units.count + 1, min(0.5 * periods.count, 3) * units.count)
    first_rows = slice(20 * (units.count + periods.count))
    return any(_count_cells(periods, units, rows) >= fewest_cells for rows in (first_rows, slice(None)))


def _has_one_row_to_a_cell(periods: Grouping, units: Grouping) -> bool:
    n_rows = len(units.codes)
    return n_rows <= units.count * periods.count and _count_cells(periods, units, slice(None)) == n_rows


@dataclass(frozen=True)
class _PeriodSearch:
    """Weighs the evidence that each of a model's columns is its period."""

    model: Model
    doses: Floats | Bools | None
    """Those of the treatment or the tested dummy, if there is one."""
    made_of: Collection[str]
    """The columns from which the doses are computed. That the doses follow one of them proves nothing."""

    @cached_property
    def factors(self) -> list[str]:
        return factor_columns(self.model)

    @cached_property
    def hints(self) -> dict[str, PeriodHint]:
        """The columns that could be the period by their names or values, the factors and then the finest first."""
        model = self.model
        outcomes = {name for outcome in model.formula.outcomes for name in outcome.columns}
        names = whole_columns(model, [*self.factors, *(name for name in model.formula.columns if name not in outcomes)])
        hints = {name: period_hint_of(model, name) for name in names}
        counts = {name: model.sample.grouping(name).count for name in names if hints[name] is not PeriodHint.NONE}

        # Several dummies such as t2 and t3 stand for the period together, and none of them is it.
        stems = {name: name.rstrip("0123456789") for name in counts if name not in self.factors and counts[name] == 2}
        in_a_series = {name for name, stem in stems.items() if list(stems.values()).count(stem) > 1}
        likely = [name for name in counts if 1 < counts[name] <= MOST_PERIODS and name not in in_a_series]
        likely.sort(key=lambda name: (name not in self.factors, -counts[name]))
        return {name: hints[name] for name in likely if not self._is_the_treatment(name)}

    def _is_the_treatment(self, name: str) -> bool:
        """Whether it is the treatment itself under a period's name, such as `post` or `T`."""
        periods = self.model.sample.grouping(name)
        if self.doses is None or (name in self.factors and name not in self.made_of):
            return False
        return periods.count == 2 and periods.holds_constant(self.doses)

    def _units_crossing(self, name: str) -> list[Grouping]:
        """The clusters and factors of which most groups are seen in several of this column's periods."""
        model = self.model
        periods = model.sample.grouping(name)
        groupings = dict.fromkeys([*model.dimensions, *map(model.sample.grouping, self.factors)])
        return [
            units
            for units in groupings
            if units is not periods and units.count > 2
            if model.remembered((_crosses, periods, units), partial(_crosses, periods, units))
        ]

    def _have_effects(self, units: Grouping) -> bool:
        return any(groups.nested_in(units) for groups in intercept_groups(self.model))

    def _assignments(self, name: str) -> list[Assignment]:
        """The treatment over this column's periods, for each kind of unit. None if all units share its path."""
        if self.doses is None or self.model.sample.grouping(name).holds_constant(self.doses):
            return []
        periods = ordered_periods(self.model, name)
        return [Assignment(units=units, doses=self.doses, periods=periods) for units in self._units_crossing(name)]

    def treatment_begins_in(self, name: str) -> bool:
        """Whether some units adopt the treatment in one of this column's periods, and keep it."""
        return name not in self.made_of and any(each.adopters.any() for each in self._assignments(name))

    def is_period_by_name(self, name: str) -> bool:
        """Whether the data bear out the hint of its name. The weaker the hint, the more they must show."""
        model = self.model
        hint = self.hints[name]
        periods = model.sample.grouping(name)
        crossing = self._units_crossing(name)
        if not crossing or hint is PeriodHint.PERIOD:
            return bool(crossing)
        if hint is PeriodHint.TIME:
            has_two_way_effects = name in self.factors and any(map(self._have_effects, crossing))
            if has_two_way_effects or (name in self.made_of and self.doses is not None):
                return True

        # A panel sees its units again and again, once in a period. Single rows are no such units.
        is_dense = [2 * len(periods.codes) >= units.count * periods.count for units in crossing]
        return any(
            model.remembered((_has_one_row_to_a_cell, periods, units), partial(_has_one_row_to_a_cell, periods, units))
            for units, dense in zip(crossing, is_dense, strict=True)
            if dense or self._have_effects(units)
        )

    def is_period_by_adoption(self, name: str) -> bool:
        """Whether a factor with no telling name dates the treatment.

        With two levels that is also true of the second factor of an experiment, so then the units need effects too.
        """
        n_periods = self.model.sample.grouping(name).count
        if name in self.made_of or not 1 < n_periods <= MOST_PERIODS:
            return False
        adopted = [each for each in self._assignments(name) if each.adopters.any()]
        return any(n_periods > 2 or self._have_effects(each.units) for each in adopted)


def period_column(model: Model, doses: Floats | Bools | None = None, made_of: Collection[str] = ()) -> str | None:
    """The request's `time`, or else the column that the data show to be the period, or else None.

    `doses` are those of a treatment, and `made_of` names the columns from which they are computed.
    """
    if model.specification.time is not None or model.specification.declines("time"):
        return model.specification.time
    search = _PeriodSearch(model, doses, made_of)
    trials = (
        (search.treatment_begins_in, search.hints),
        (search.is_period_by_name, search.hints),
        (search.is_period_by_adoption, search.factors if doses is not None else ()),
    )
    return next((name for is_the_period, names in trials for name in names if is_the_period(name)), None)
