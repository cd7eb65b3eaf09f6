"""Stata's rules that turn on the values in the data, and so cannot be settled when a command is read."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.commands.stata.dates import IN_A_YEAR, spelled_periods
from gstar_core.commands.translation import not_honoured
from gstar_core.data.grouping import group_by, is_text
from gstar_core.data.labels import BLANK, MIXED, labels_of
from gstar_core.data.stata_traits import stata_traits
from gstar_core.language.expressions import evaluate
from gstar_core.language.syntax import Node
from gstar_core.spec.programs import FitFacts
from gstar_core.spec.results import Notice

_UNITS = {"d": "days", "w": "weeks", "m": "months", "q": "quarters", "h": "half-years"}


def differs(message: str) -> Notice:
    return Notice(code="differs_from_program", message=message)


def with_column(table: pa.Table, name: str, column: pa.ChunkedArray) -> pa.Table:
    """The table with other values in one column, which keeps its labels."""
    place = table.schema.get_field_index(name)
    return table.set_column(place, table.field(place).with_type(column.type), column)


@dataclass(frozen=True)
class Rule:
    """One rule, which may change the data before the fit, refuse them, or warn after it."""

    def view(self, table: pa.Table) -> pa.Table:
        return table

    def review(self, fit: FitFacts) -> list[Notice]:
        return []


@dataclass(frozen=True)
class DatesInUnits(Rule):
    """A column from another source than Stata, which the command takes for a count of days, months or the like."""

    column: str
    unit: str
    """Its letter. It is empty where the command does not say, and days are then assumed."""

    def view(self, table: pa.Table) -> pa.Table:
        values = table[self.column]
        if is_text(values.type):
            periods = spelled_periods(values)
            if periods is None or periods[1] != self.unit:
                why = f"it holds text, and not {_UNITS[self.unit]} as Stata writes them, such as 2010m9 or 2010q3"
                raise not_honoured(f"the comparison of '{self.column}' with a date", why)
            return with_column(table, self.column, periods[0])
        if pa.types.is_temporal(values.type):
            self._require_unit(pc.unique(values).drop_null().to_numpy(zero_copy_only=False))
        return table

    def _require_unit(self, dates: np.ndarray) -> None:
        months = dates.astype("datetime64[M]")
        if self.unit in IN_A_YEAR:
            periods = months.astype(np.int64) // (12 // IN_A_YEAR[self.unit])
            doubt = "several of its dates fall in one period" * (len(np.unique(periods)) < len(dates))
        elif (dates != dates.astype("datetime64[D]")).any():
            doubt = "it has times of day"
        else:
            doubt = "each of its dates begins a month" * bool(not self.unit and (dates == months).all())
        if doubt:
            why = f"{doubt}, so Stata may hold it in another unit. Send the .dta file, or Stata's numbers for it"
            raise not_honoured(f"'{self.column}' as a number of {_UNITS[self.unit or 'd']}", why)


@dataclass(frozen=True)
class SpacesAreText(Rule):
    """In Stata only the empty text is missing, while gstar's readers take spaces for missing too."""

    column: str

    def view(self, table: pa.Table) -> pa.Table:
        blank = labels_of(table.field(self.column)).traits.get(BLANK, "")
        if blank == MIXED:
            why = "some of its cells hold only spaces, which Stata tells from empty ones; apply strtrim() to it"
            raise not_honoured(f"the text of '{self.column}'", why)
        return with_column(table, self.column, table[self.column].fill_null(blank)) if blank else table


@dataclass(frozen=True)
class PeriodsAsNumbers(Rule):
    """Periods written as `2010m9` become Stata's numbers, so that lags can count in their units."""

    time: str
    lags: tuple[int, ...] = ()
    """If any, the periods are changed only where `own_step` of them exceeds one."""

    def view(self, table: pa.Table) -> pa.Table:
        periods = spelled_periods(table[self.time]) if is_text(table[self.time].type) else None
        if periods is None or (self.lags and own_step(periods[0], self.lags) == 1):
            return table
        return with_column(table, self.time, periods[0])


def own_step(times: pa.ChunkedArray, lags: tuple[int, ...]) -> int:
    """The distance between periods, if each lag is a multiple of it, as `L5.x` is on five-yearly data. Otherwise 1."""
    if is_text(times.type) or pa.types.is_boolean(times.type):
        return 1
    distinct = pc.unique(times).drop_null().to_numpy(zero_copy_only=False)
    if pa.types.is_temporal(times.type):
        distinct = (distinct - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    gaps = np.diff(np.sort(distinct.astype(float)))
    if not len(gaps) or not (gaps < 2**53).all() or (gaps != gaps.round()).any():
        return 1
    step = int(np.gcd.reduce(gaps.astype(np.int64)))
    return step if step and math.gcd(*lags) % step == 0 else 1


@dataclass(frozen=True)
class SortedAsThePanel(Rule):
    """`xtset` sorts the data, so row numbers after it are those of the file only if that is sorted already."""

    keys: tuple[str, ...]

    def view(self, table: pa.Table) -> pa.Table:
        keys = pa.table(
            {name: table[name].cast(pa.string()) if is_text(table[name].type) else table[name] for name in self.keys}
        )
        order = pc.sort_indices(keys, [(name, "ascending") for name in self.keys]).to_numpy()
        if (order != np.arange(len(order))).any():
            raise not_honoured("'in' or _n after xtset", "xtset changes the order of these rows; send them sorted")
        return table


@dataclass(frozen=True)
class NonzeroIsOne(Rule):
    """`logit` and `probit` take every outcome but zero for a success."""

    outcome: str

    def view(self, table: pa.Table) -> pa.Table:
        values = table[self.outcome]
        if not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
            return table
        return with_column(table, self.outcome, pc.not_equal(values, 0).cast(values.type))


@dataclass(frozen=True)
class CountsByDefault(Rule):
    """`[w=x]` stands for frequency weights."""

    weights: Node
    command: str

    def view(self, table: pa.Table) -> pa.Table:
        values = evaluate(self.weights, table, "weights")
        if np.any(values - np.floor(values) > 0):
            others = "aweight or pweight" if self.command == "reghdfe" else "pweight"
            why = f"for {self.command} it means fweight, and these weights are not whole numbers; write {others}"
            raise not_honoured("[w=...]", why)
        return table


@dataclass(frozen=True)
class FactorLevels(Rule):
    """Stata's factor operators take only whole numbers from zero."""

    column: str

    def view(self, table: pa.Table) -> pa.Table:
        if is_text(table[self.column].type) and stata_traits(table.field(self.column)).is_from_stata:
            raise not_honoured(f"the factor '{self.column}'", "it holds text, which needs xi: before the command")
        return table

    def review(self, fit: FitFacts) -> list[Notice]:
        values = fit.sample[self.column]
        if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
            return [
                differs(
                    f"'{self.column}' holds text, where Stata had codes. Its base level is the first in alphabetical "
                    "order, which may not be Stata's; send the codes for Stata's coefficients"
                )
            ]
        if pa.types.is_floating(values.type) or pa.types.is_integer(values.type):
            levels = pc.unique(values).drop_null().to_numpy()
            if len(odd := levels[(levels < 0) | (levels != np.floor(levels))]):
                why = (
                    f"Stata takes only whole numbers from 0 as levels, and it has {odd[0]:g}. For a slope write "
                    f"c.{self.column}, and for its dummies put xi: before the command"
                )
                raise not_honoured(f"the factor '{self.column}'", why)
        return []


@dataclass(frozen=True)
class NeedsItsTime(Rule):
    """`xtreg, fe` leaves out rows whose time is missing. With other clusters than the units, that is not certain."""

    unit: str
    time: str
    is_certain: bool

    def view(self, table: pa.Table) -> pa.Table:
        if not (self.is_certain and table[self.time].null_count):
            return table
        units = table[self.unit].combine_chunks()
        rows = pa.array(np.arange(len(table)), mask=table[self.time].is_null().to_numpy())
        return with_column(table, self.unit, pa.chunked_array([units.take(rows)]))

    def review(self, fit: FitFacts) -> list[Notice]:
        if fit.sample[self.time].null_count:
            why = f"whether Stata uses them depends on its version and the clusters; add 'if !missing({self.time})'"
            raise not_honoured(f"xtreg with rows whose '{self.time}' is missing", why)
        return []


@dataclass(frozen=True)
class OneWeightForEachUnit(Rule):
    """`xtreg, fe` takes no weight that varies within a unit."""

    unit: str
    weights: Node

    def review(self, fit: FitFacts) -> list[Notice]:
        if not group_by(self.unit, fit.sample[self.unit]).holds_constant(evaluate(self.weights, fit.sample, "weights")):
            why = f"Stata refuses them too; areg with absorb({self.unit}) fits the same model and takes them"
            raise not_honoured(f"xtreg with weights that vary within '{self.unit}'", why)
        return []


@dataclass(frozen=True)
class UnitsInClusters(Rule):
    """`xtreg, fe` needs each unit in one cluster. With `nonest` it does not, and still counts no fixed effect."""

    unit: str
    cluster: str
    is_waived: bool

    def review(self, fit: FitFacts) -> list[Notice]:
        units, clusters = (group_by(name, fit.sample[name]) for name in (self.unit, self.cluster))
        if units.nested_in(clusters):
            return []
        if not self.is_waived:
            why = f"Stata refuses it too; areg with absorb({self.unit}) fits the same model and takes these clusters"
            raise not_honoured(f"xtreg where a '{self.unit}' lies in several clusters of '{self.cluster}'", why)
        return [
            differs(
                f"the standard errors are larger than Stata's, because gstar counts the {units.count:,} fixed effects "
                "in the small-sample factor, and xtreg with nonest does not; dfadj makes Stata count them"
            )
        ]


@dataclass(frozen=True)
class KeepsSeparatedRows(Rule):
    """`poisson` does not look for rows that it can predict perfectly."""

    def review(self, fit: FitFacts) -> list[Notice]:
        if not (count := fit.n_dropped.get("separated")):
            return []
        return [
            differs(
                f"Stata's poisson counts the {count:,} separated rows and their clusters, though they bear on no "
                "finite estimate, so its number of observations and its small-sample factor differ"
            )
        ]
