"""The rows of a difference-in-differences, and which of them can be compared with untreated ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Ints
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.language.formula import Formula
from gstar_core.model.treatment import clusters_with_any
from gstar_core.sample.cohorts import NEVER, Cohorts, cohorts_of_column, cohorts_of_treatment
from gstar_core.sample.selection import Sample, draw_sample
from gstar_core.spec.did import DidRequest
from gstar_core.spec.results import Notice
from gstar_core.threads import cached_property


@dataclass(frozen=True)
class Panel:
    """A sample with each row's cohort and period."""

    sample: Sample
    unit: str
    cohorts: Cohorts
    notices: Sequence[Notice] = ()

    @property
    def units(self) -> Grouping:
        return self.sample.grouping(self.unit)

    @cached_property
    def treated(self) -> Bools:
        return self.cohorts.treated

    @cached_property
    def references(self) -> Ints:
        """Each cohort's last untreated period in the sample, and at the end that of the never treated."""
        cohorts, found = self.cohorts, np.full(len(self.cohorts.names) + 1, -1)
        np.maximum.at(found, cohorts.of_rows[~self.treated], cohorts.periods.codes[~self.treated])
        return found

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

    def without(self, rows: Bools, reason: str, notice: Notice) -> "Panel":
        kept = np.flatnonzero(~rows)
        return Panel(self.sample.take(kept, reason), self.unit, _take(self.cohorts, kept), [*self.notices, notice])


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
        cohorts = cohorts_of_treatment(dated, dated.grouping(unit), request.time, request.treatment)
    else:
        cohorts = cohorts_of_column(dated, dated.grouping(unit), request.time, str(request.cohort))
    if dated is not sample:
        cohorts = _take(cohorts, np.searchsorted(dated.rows, sample.rows))
    panel = Panel(sample, unit, cohorts, cohorts.notices)
    field = "cohort" if request.treatment is None else "treatment"
    if not panel.treated.any():
        detail = (
            f"no row of the sample is treated; check '{request.treatment or request.cohort}' against '{request.time}'"
        )
        raise InputError("no_treatment", detail, field)
    if always_treated(panel)[panel.treated].all():
        detail = (
            f"no '{unit}' is seen both before and after its treatment begins. 'treatment' must be 0 until then, "
            "'cohort' must be a period, and in repeated cross-sections 'unit' names the treated groups, such as states"
        )
        raise InputError("no_treatment", detail, field)
    return panel


def always_treated(panel: Panel) -> Bools:
    """The rows of units that have no untreated one."""
    found: Bools = ~clusters_with_any(~panel.treated, panel.units)[panel.units.codes]
    return found


def comparable_rows(panel: Panel, request: DidRequest) -> Panel:
    """Leaves out the units and the periods that have no untreated row, and says so."""
    if (rows := always_treated(panel)).any():
        panel = panel.without(rows, "always_treated", _always_treated_notice(panel, rows, request))
    cohorts = panel.cohorts
    has_control = clusters_with_any(~panel.treated, cohorts.periods)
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
    is_later = np.append(cohorts.starts > cohorts.periods.codes.max(), True)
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
