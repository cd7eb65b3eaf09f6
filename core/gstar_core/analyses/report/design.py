"""Reads the design from the data, where the request does not give it: the period, the treatment and the strata."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gstar_core.analyses.report.levels import Levels, choose_levels, level_name
from gstar_core.analyses.report.tested_term import tested_term
from gstar_core.arrays import Bools, Ints
from gstar_core.data.grouping import Grouping, all_rows, intersection, is_text
from gstar_core.errors import in_words, listing
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions.structure_warnings import columns_behind
from gstar_core.language.expressions import numbers
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import adoption_of, period_column
from gstar_core.model.strata import strata_in
from gstar_core.model.treatment import assignment_behind, clusters_with_any, dummy_rows, is_a_switch, treated_rows
from gstar_core.sample.periods import periods_in_order
from gstar_core.spec.report import ReportRequest, StudyDesign

_MOST_ARMS = 10
_FEW_PATHS = 30


@dataclass(frozen=True, kw_only=True)
class Design:
    model: Model
    """At the request's level, with the hypotheses settled."""
    levels: Levels
    treatment: str | None
    time: str | None
    varies_in_time: bool
    """Whether the treatment changes within a cluster, so that its whole path is what was assigned."""
    strata: str | None
    record: StudyDesign

    @property
    def marks_the_treated(self) -> str | None:
        """The treatment, unless it names several arms. Then the tested arm's dummy says which clusters are treated."""
        sample, name = self.model.sample, self.treatment
        is_named_arms = name in sample.table.column_names and is_text(sample.table[name].type)
        return None if name is None or (is_named_arms and sample.grouping(name).count > 2) else name

    def periods_of(self, model: Model) -> Grouping | None:
        """In order, if this model's clusters last for several."""
        if self.time is None or model.clusters.nested_in(model.sample.grouping(self.time)):
            return None
        return periods_in_order(model.sample, self.time)


def _has_arms(model: Model, name: str) -> bool:
    values = model.sample.grouping(name)
    if is_text(model.sample.table[name].type) or any(
        v.is_factor and name in v.columns for v in model.formula.variables
    ):
        return values.count <= _MOST_ARMS
    if values.count == 2:
        return "0" in values.labels([0, 1])
    is_date = pa.types.is_temporal(model.sample.table[name].type)
    return not is_date and is_a_switch(numbers(name, model.sample.table, "formula"))


def _assignment(model: Model, time: str | None) -> dict[str, str]:
    """The `treatment` behind the first hypothesis, and any `time` in which it varies."""
    index, fit = model.hypotheses[0].involved[0], model.fit
    is_instrumented = fit.has(Supply.FIRST_STAGE) and index >= fit.stages.n_exogenous
    if len(model.specification.cluster) != 1 or is_instrumented:
        return {}
    if (found := assignment_behind(model, fit.coefficients[index], time)) is None:
        return {}
    if not _has_arms(model, name := found["treatment"]):
        return {}
    if "time" in found:
        # In a panel with one row to a cell any dummy has a path, but a treatment lasts, or has few of them.
        periods = periods_in_order(model.sample, found["time"])
        lasts = adoption_of(treated_rows(model, name, any_text=True), model.clusters, periods) is not None
        if not lasts and _paths(model, name, found["time"]).max() >= min(_FEW_PATHS, model.clusters.count / 2):
            return {}
    return found


def _paths(model: Model, treatment: str, time: str | None) -> Ints:
    """A number for each cluster, which is the same where the treatment is the same in every period."""
    clusters, arms = model.clusters, model.sample.grouping(treatment)
    periods = all_rows(len(arms.codes)) if time is None else model.sample.grouping(time)
    rows = intersection([clusters, periods]).representative
    marks = np.bincount(clusters.codes[rows], arms.codes[rows] * np.log(2.5 + periods.codes[rows]), clusters.count)
    return np.unique(marks.round(9), return_inverse=True)[1]


def _strata(model: Model, treatment: str, time: str | None) -> str | None:
    """Groups that have effects, and within which the treatment differs: cohorts do not."""
    found = strata_in(model, columns_behind(model, model.hypotheses[:1]) | {treatment})
    if found is None:
        return None
    strata, paths = found.groups.take(model.clusters.representative), _paths(model, treatment, time)
    is_mixed = strata.sum((paths != paths[strata.representative][strata.codes]) * 1.0) > 0
    is_unusual = paths != np.bincount(paths).argmax()
    return found.groups.name if is_unusual.any() and is_mixed[strata.codes[is_unusual]].mean() >= 0.5 else None


def _treated(model: Model, treatment: str | None) -> Bools | None:
    if treatment is None or treatment not in model.sample.table.column_names:
        return None
    return treated_rows(model, treatment, any_text=True)


def _adoption_periods(model: Model, treatment: str | None, time: str | None) -> list[str]:
    """Of the tested dummy, as `post:treat` is, or else of the treatment."""
    involved = model.hypotheses[0].involved
    tested = dummy_rows(model, involved[0]) if len(involved) == 1 else None
    for rows in (tested, _treated(model, treatment)) if treatment and time else ():
        if rows is not None and time is not None:
            periods = periods_in_order(model.sample, time)
            if (adoption := adoption_of(rows, model.clusters, periods)) is not None and adoption.switches.any():
                starts = np.unique(adoption.starts[adoption.switches])
                return periods.labels(starts if adoption.is_staggered else starts[:1])
    return []


def _description(record: StudyDesign, what: str | None, level: str) -> str:
    sentences = [f"The report tests {record.tested}{f', {what}' if what else ''}."]
    if record.treatment is not None:
        n_treated, n_clusters = record.n_treated or 0, (record.n_treated or 0) + (record.n_control or 0)
        verb = "receives" if n_treated == 1 else "receive"
        arms = f", which {n_treated:,} of the {n_clusters:,} clusters of {level} {verb}" if n_clusters else ""
        sentences.append(f"The treatment is {record.treatment}{arms}.")
    if starts := record.adoption_periods:
        sentences.append(
            f"It begins where {record.time} is {in_words(starts) if len(starts) < 7 else listing(starts)}."
        )
    if record.time is not None and not record.adoption_periods:
        sentences.append(f"The period is {record.time}.")
    if record.strata is not None:
        sentences.append(f"Treatment is taken to be assigned within each {record.strata}.")
    if record.assigned_by is not None:
        sentences.append(f"The tested regressor was assigned by {record.assigned_by}.")
    if record.found:
        fields, is_one = in_words([f"'{name}'" for name in record.found]), len(record.found) == 1
        sentences.append(
            f"gstar chose {fields} itself; send {'that field' if is_one else 'those fields'} to override it."
        )
    return " ".join(sentences)


def read_design(model: Model, request: ReportRequest) -> Design:
    what = None
    if not request.hypotheses:
        name, what = tested_term(model, request.treatment)
        model = model.testing([name])
    rows = _treated(model, request.treatment)
    time = period_column(model, dummy_rows(model, model.hypotheses[0].involved[0]) if rows is None else rows)
    levels = choose_levels(model, request, time)
    assigned = levels.assigned
    found = {} if request.treatment else _assignment(assigned, time)
    treatment, time = request.treatment or found.get("treatment"), found.get("time", time)
    varies = treatment is not None and not assigned.clusters.nested_in(model.sample.grouping(treatment))
    strata = request.strata or (treatment and _strata(assigned, treatment, time if varies else None))
    rows = _treated(model, treatment)
    treated = None if rows is None or len(assigned.dimensions) > 1 else clusters_with_any(rows, assigned.clusters)
    chosen = {"hypotheses": what, "treatment": treatment, "time": time, "strata": strata}
    record = StudyDesign(
        tested=model.hypotheses[0].text,
        treatment=treatment,
        time=time,
        strata=strata,
        assigned_by=levels.assigned_by,
        n_treated=None if treated is None else int(treated.sum()),
        n_control=None if treated is None else int((~treated).sum()),
        adoption_periods=_adoption_periods(assigned, treatment, time),
        found=[name for name, value in chosen.items() if value and not getattr(request, name)],
        description="",
    )
    return Design(
        model=model,
        levels=levels,
        treatment=treatment,
        time=time,
        varies_in_time=varies,
        strata=strata,
        record=record.model_copy(update={"description": _description(record, what, level_name(assigned))}),
    )
