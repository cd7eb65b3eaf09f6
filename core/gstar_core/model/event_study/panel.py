"""The rows of a difference-in-differences, and which of them can be compared with untreated ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Ints
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.errors import InputError, listing
from gstar_core.language.formula import Formula
from gstar_core.sample.assignment import Assignment, clusters_with_any
from gstar_core.sample.cohorts import NEVER, Cohorts, cohorts_of_column, cohorts_of_treatment
from gstar_core.sample.selection import Sample, draw_sample
from gstar_core.spec.did import DidRequest
from gstar_core.spec.results import Notice
from gstar_core.threads import cached_property


@dataclass(frozen=True, kw_only=True)
class Panel:
    """A sample with each row's cohort and period."""

    sample: Sample
    unit: str
    cohorts: Cohorts
    window: tuple[float, float]
    """The first and last event times to show and average."""
    notices: Sequence[Notice]

    @property
    def units(self) -> Grouping:
        return self.sample.grouping(self.unit)

    @cached_property
    def treated(self) -> Bools:
        return self.cohorts.treated

    @cached_property
    def affected(self) -> Bools:
        """The rows that are treated, or anticipate it. All others are called untreated, and serve for comparison."""
        found: Bools = self.cohorts.periods.codes >= self.cohorts.first_affected[self.cohorts.of_rows]
        return found

    @cached_property
    def is_in_window(self) -> Bools:
        """The rows whose event times are shown."""
        return np.asarray((self.event_times >= self.window[0]) & (self.event_times <= self.window[1]))

    @cached_property
    def references(self) -> Ints:
        """Each cohort's last untreated period in the sample, and at the end that of the never treated."""
        cohorts = self.cohorts
        found = np.full(len(cohorts.names) + 1, -1)
        np.maximum.at(found, cohorts.of_rows[~self.affected], cohorts.periods.codes[~self.affected])
        return found

    @cached_property
    def cell_keys(self) -> Ints:
        """A number for each row's cohort and period."""
        return self.cohorts.of_rows * self.cohorts.periods.count + self.cohorts.periods.codes

    @cached_property
    def has_single_rows(self) -> bool:
        """Whether no unit has two rows in a period, as in a panel and unlike repeated cross-sections."""
        return intersection([self.units, self.cohorts.periods]).count == len(self.sample.rows)

    @property
    def is_balanced(self) -> bool:
        """Whether each unit has one row in each period."""
        n_periods = np.count_nonzero(self.cohorts.periods.sizes)
        return bool(self.has_single_rows and len(self.sample.rows) == self.units.count * n_periods)

    @cached_property
    def is_before(self) -> Bools:
        """The rows of units that are treated later, but for those of the reference periods."""
        cohorts = self.cohorts
        found: Bools = (cohorts.of_rows != NEVER) & (cohorts.periods.codes < self.references[cohorts.of_rows])
        return found

    @cached_property
    def event_times(self) -> Ints:
        """Without meaning for the never treated."""
        cohorts = self.cohorts
        found: Ints = cohorts.positions[cohorts.periods.codes] - np.append(cohorts.origins, 0)[cohorts.of_rows]
        return found

    def without(self, rows: Bools, reason: str | None = None, *notices: Notice) -> "Panel":
        """The other rows. Those left out are counted under the `reason`."""
        kept = np.flatnonzero(~rows)
        return replace(
            self,
            sample=self.sample.take(kept, reason),
            cohorts=_take(self.cohorts, kept),
            notices=[*self.notices, *notices],
        )

    def cell_name(self, cohort: int, period: int) -> str:
        return f"cohort {self.cohorts.names[cohort]} in {self.cohorts.periods.label(int(period))}"

    def cell_names(self, rows: Bools) -> list[str]:
        """Those of the cells that some rows lie in."""
        return [self.cell_name(*divmod(key, self.cohorts.periods.count)) for key in np.unique(self.cell_keys[rows])]


def _take(cohorts: Cohorts, rows: Ints) -> Cohorts:
    return replace(
        cohorts, of_rows=cohorts.of_rows[rows], periods=replace(cohorts.periods, codes=cohorts.periods.codes[rows])
    )


def panel_of(request: DidRequest, unit: str, sample: Sample, table: pa.Table) -> Panel:
    """Treatment is dated from all rows of the subset, so that a missing outcome cannot move a date."""
    dated = sample
    if sum(sample.n_dropped.values()) > sample.n_dropped["subset"]:
        ids = {"unit": [unit], "time": [request.time], "treatment": list(filter(None, [request.treatment]))}
        plain = request.model_copy(update={"weights": None, "drop_singletons": False})
        dated = draw_sample(plain, Formula(outcomes=(), intercept=True, terms=()), ids, table)
    if request.treatment is not None:
        cohorts = cohorts_of_treatment(
            dated, dated.grouping(unit), request.time, request.treatment, request.anticipation
        )
    else:
        cohorts = cohorts_of_column(
            dated, dated.grouping(unit), request.time, str(request.cohort), request.anticipation
        )
    if dated is not sample:
        cohorts = _take(cohorts, np.searchsorted(dated.rows, sample.rows))
    first, last = request.window or (-np.inf, np.inf)
    panel = Panel(sample=sample, unit=unit, cohorts=cohorts, window=(first, last), notices=cohorts.notices)
    field = "cohort" if request.treatment is None else "treatment"
    if not panel.treated.any():
        detail = (
            f"no row of the sample is treated; check '{request.treatment or request.cohort}' against '{request.time}'"
        )
        raise InputError("no_treatment", detail, field)
    if always_treated(panel, request)[panel.treated].all():
        if request.anticipation:
            detail = f"with {request.anticipation} periods of anticipation, no treated '{unit}' has an untreated row"
            raise InputError("no_treatment", detail, "anticipation")
        detail = (
            f"no '{unit}' is seen both before and after its treatment begins. 'treatment' must be 0 until then, "
            "'cohort' must be a period, and in repeated cross-sections 'unit' names the treated groups, such as states"
        )
        raise InputError("no_treatment", detail, field)
    return panel


def always_treated(panel: Panel, request: DidRequest) -> Bools:
    """The rows of units that have no untreated one, or of such cohorts for a method that compares whole cohorts."""
    if request.method == "callaway_santanna":
        return np.asarray(panel.affected & (panel.references[panel.cohorts.of_rows] < 0))
    return Assignment(units=panel.units, doses=panel.affected).always[panel.units.codes]


def comparable_rows(panel: Panel, request: DidRequest) -> Panel:
    """Leaves out the units and the periods that have no untreated row, and says so."""
    if (rows := always_treated(panel, request)).any():
        panel = panel.without(rows, "always_treated", _always_treated_notice(panel, rows, request))
    cohorts = panel.cohorts
    has_control = clusters_with_any(~panel.affected, cohorts.periods)
    if (rows := ~has_control[cohorts.periods.codes]).any():
        periods = listing(cohorts.periods.labels(np.unique(cohorts.periods.codes[rows])))
        if rows[panel.treated].all():
            detail = (
                f"every unit is treated where '{request.time}' is {periods}, and none before, so the effect cannot be "
                "told from those periods' own; the design needs units that are treated later or never"
            )
            raise InputError("no_comparison", detail, "cohort" if request.treatment is None else "treatment")
        where = "the event times and cohorts leave" if request.method == "twfe" else "the estimates leave"
        message = (
            f"no unit is untreated where '{request.time}' is {periods}, so {where} those periods out, and the last "
            "units to be treated serve only as controls"
        )
        panel = panel.without(rows, "no_comparison", Notice(code="no_never_treated", message=message))
    cohorts = panel.cohorts
    is_later = cohorts.first_affected > cohorts.periods.codes.max()
    return replace(panel, cohorts=replace(cohorts, of_rows=np.where(is_later[cohorts.of_rows], NEVER, cohorts.of_rows)))


def _always_treated_notice(panel: Panel, rows: Bools, request: DidRequest) -> Notice:
    units = panel.units.labels(np.unique(panel.units.codes[rows])[:1000])
    done = "so they are left out"
    if request.method == "twfe":
        done = "so the overall estimate uses them as controls, and the event times and cohorts leave them out"
    message = f"units with no untreated row ('{panel.unit}' {listing(units)}) cannot show an effect, {done}"
    if request.cohort is not None:
        dates = listing([panel.cohorts.names[each] for each in np.unique(panel.cohorts.of_rows[rows])])
        message += f". Their '{request.cohort}' is {dates}; if that stands for never treated, make it missing"
    return Notice(code="always_treated", message=message)
