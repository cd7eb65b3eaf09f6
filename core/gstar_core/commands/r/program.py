"""Where R's figures depend on the data in ways that the call does not show."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.commands.r.blanks import with_blanks
from gstar_core.commands.r.factors import Factor
from gstar_core.commands.r.felm_errors import FelmErrors
from gstar_core.commands.r.sun_abraham import SunAbraham
from gstar_core.commands.translation import different_errors
from gstar_core.errors import listing
from gstar_core.language.expressions import evaluate
from gstar_core.language.syntax import Node
from gstar_core.spec.programs import FitFacts, Program
from gstar_core.spec.results import Notice


@dataclass(frozen=True, kw_only=True)
class RProgram(Program):
    brackets: ClassVar[tuple[tuple[str, str], ...]] = (("`", "`"),)

    logical: frozenset[str] = frozenset()
    """The factors whose levels are FALSE and TRUE, as `spellings` names them."""
    in_the_model: frozenset[str] = frozenset()
    in_the_subset: frozenset[str] = frozenset()
    """Columns, as are those above."""
    subset: Node | None = None
    chosen_first: Node | None = None
    """The part of the subset that R applies before it computes the variables."""
    with_a_base: tuple[Factor, ...] = ()
    keeps_unused_levels: bool = False
    """Whether a factor's base may be a level that the sample lacks, as in fixest."""
    drops_other_columns: bool = False
    """Whether it may choose others among collinear columns than gstar does."""
    counts_zero_weights: bool = False
    keeps_separated_rows: bool = False
    """Whether it keeps the rows that the model predicts perfectly."""
    keeps_rows_that_terms_separate: bool = False
    """Whether it drops only those that a fixed effect predicts. Others show by the terms that are lost with them."""
    counted_by_levels: tuple[str, ...] = ()
    """The clusters whose unused levels it counts."""
    connected_sets: int | None = None
    """The number of sets of intercepts, where it takes one effect in each set after the first to be redundant."""
    felm_errors: FelmErrors | None = None
    without_gaps: str | None = None
    """The periods of Driscoll and Kraay's errors, whose successive values fixest takes for neighbours."""
    lags: float | None = None
    """Of those errors; None for the usual number."""
    sun_abraham: SunAbraham | None = None

    def level_as_written(self, variable: str, level: str) -> str:
        return {"0": "FALSE", "1": "TRUE"}.get(level, level) if variable in self.logical else level

    def view(self, table: pa.Table) -> pa.Table:
        for name in sorted((self.in_the_model | self.in_the_subset).intersection(table.column_names)):
            table = with_blanks(table, name, self.subset, is_in_the_model=name in self.in_the_model)
        if self.sun_abraham is not None:
            self.sun_abraham.require_as_in_fixest(_rows(table, self.subset))
        return table

    def review(self, fit: FitFacts) -> list[Notice]:
        notices = list(map(_different_coding, self._codings(fit))) + list(map(different_errors, self._variances(fit)))
        keeps_some = self.keeps_separated_rows or (self.keeps_rows_that_terms_separate and fit.collinear)
        if keeps_some and (count := fit.n_dropped.get("separated")):
            message = (
                f"R keeps up to {count:,} rows that the model predicts perfectly, with unbounded estimates "
                "for the terms that do so; its counts of rows and parameters then change the other errors a little"
            )
            notices.append(Notice(code="differs_from_program", message=message))
        return notices

    def _codings(self, fit: FitFacts) -> list[str]:
        reasons: list[str | None] = []
        if self.with_a_base:
            whole = _rows(self.view(fit.data), self.chosen_first)
            seen = whole if self.keeps_unused_levels else None
            reasons += [factor.other_coding(fit.sample, seen, whole) for factor in self.with_a_base]
        if fit.collinear and self.drops_other_columns:
            reasons.append(f"among collinear columns R may drop others than {listing(fit.collinear)}")
        return list(filter(None, reasons))

    def _variances(self, fit: FitFacts) -> list[str]:
        reasons = []
        if self.counts_zero_weights and (count := fit.n_dropped.get("zero_weight")):
            reasons.append(f"R counts the {count:,} rows of zero weight among the observations")
        for name in self.counted_by_levels:
            column = fit.sample[name]
            if pa.types.is_dictionary(column.type) and len(pc.unique(column)) < len(column.chunk(0).dictionary):
                reasons.append(f"vcovCL() counts the unused levels of '{name}' as clusters")
        if self.connected_sets is not None and fit.n_levels - max(self.connected_sets - 1, 0) != fit.n_absorbed:
            reasons.append("more of the fixed effects are redundant than R assumes, and gstar counts them")
        if self.felm_errors is not None:
            reasons += self.felm_errors.differences(fit)
        if self.without_gaps in fit.sample.column_names:
            reasons += self._of_driscoll_kraay(fit.sample[self.without_gaps])
        return reasons

    def _of_driscoll_kraay(self, periods: pa.ChunkedArray) -> list[str]:
        reasons = []
        if _has_gaps(periods):
            reasons.append(f"fixest takes the periods on either side of a gap in '{self.without_gaps}' for neighbours")
        n_periods = len(pc.unique(periods))
        if (1 if self.lags is None else self.lags) >= n_periods - 1:
            reasons.append(f"with only {n_periods} periods fixest takes fewer lags")
        return reasons


def _different_coding(why: str) -> Notice:
    message = f"the fit is R's, but some coefficients are measured from another base, because {why}"
    return Notice(code="differs_from_program", message=message)


def _rows(table: pa.Table, condition: Node | None) -> pa.Table:
    return table if condition is None else table.filter(evaluate(condition, table, "subset") > 0)


def _has_gaps(periods: pa.ChunkedArray) -> bool:
    is_a_number = pa.types.is_integer(periods.type) or pa.types.is_floating(periods.type)
    return is_a_number and len(np.unique(np.diff(np.unique(periods.to_numpy())))) > 1
