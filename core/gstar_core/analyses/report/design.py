"""Reads the design from the data, where the request does not give it: the period, the treatment and the strata."""

from dataclasses import dataclass, replace

import pyarrow as pa

from gstar_core.analyses.report.levels import Levels, choose_levels
from gstar_core.analyses.report.tested_term import MOST_ARMS, TestedTerm, tested_term
from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping, is_text
from gstar_core.errors import in_words, listing
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions.structure_warnings import columns_behind
from gstar_core.language.expressions import numbers
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import ordered_periods, period_column
from gstar_core.model.strata import strata_in
from gstar_core.model.treatment import (
    assignment_behind,
    assignment_of,
    columns_of,
    doses_of,
    dummy_rows,
    is_a_switch,
    regressor_column,
)
from gstar_core.sample.assignment import Assignment
from gstar_core.spec.report import ReportRequest, StudyDesign

_FEW_PATHS = 30
_MOST_DATES_LISTED = 6


@dataclass(frozen=True, kw_only=True)
class Design:
    """What a report takes the study to be."""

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
    def guessed_strata(self) -> str | None:
        """The strata, if they were read from the formula's effects and not sent."""
        return self.strata if "strata" in self.record.found else None

    @property
    def marks_the_treated(self) -> str | None:
        """The column that says which clusters are treated. Among several named arms, only the tested dummy does."""
        sample = self.model.sample
        name = self.treatment
        is_text_column = name in sample.table.column_names and is_text(sample.table[name].type)
        return None if name is None or (is_text_column and sample.grouping(name).count > 2) else name

    def periods_of(self, model: Model) -> Grouping | None:
        """The periods in their order; None unless this model's clusters last for several."""
        if self.time is None or all(each.nested_in(model.sample.grouping(self.time)) for each in model.dimensions):
            return None
        return ordered_periods(model, self.time)


def read_design(model: Model, request: ReportRequest) -> Design:
    """Takes what the request says of the design, and guesses the rest unless the request declines that."""
    term = None
    if not request.hypotheses:
        term = tested_term(model, request.treatment)
        model = model.testing([term.name])

    time = _period(model, request.treatment)
    levels = choose_levels(model, request, time)
    assigned = levels.assigned

    treatment = request.treatment
    if treatment is None and not request.declines("treatment"):
        treatment, time = _guessed_treatment(assigned, time)
    varies_in_time = treatment is not None and not assigned.clusters.nested_in(model.sample.grouping(treatment))
    assignment = _assignment(assigned, treatment, time if varies_in_time else None)

    strata = request.strata
    if strata is None and not request.declines("strata") and treatment is not None and assignment is not None:
        strata = _guessed_strata(assigned, treatment, assignment)

    counted = assignment if len(assigned.dimensions) == 1 else None
    values = {"hypotheses": term, "treatment": treatment, "time": time, "strata": strata}
    record = StudyDesign(
        tested=model.hypotheses[0].text,
        treatment=treatment,
        time=time,
        strata=strata,
        assigned_by=levels.assigned_by,
        n_treated=None if counted is None else int(counted.treated.sum()),
        n_control=None if counted is None else int((~counted.treated).sum()),
        n_always_treated=None if counted is None else int((counted.ever & ~counted.treated).sum()),
        adoption_periods=_adoption_periods(assigned, assignment, time),
        found=[name for name, value in values.items() if value and not getattr(request, name)],
        description="",
    )
    return Design(
        model=model,
        levels=levels,
        treatment=treatment,
        time=time,
        varies_in_time=varies_in_time,
        strata=strata,
        record=record.model_copy(update={"description": _description(record, term, assigned.level)}),
    )


def _period(model: Model, treatment: str | None) -> str | None:
    """The period, judged by the named treatment or else by the tested dummy."""
    if treatment is not None and treatment in model.sample.table.column_names:
        return period_column(model, doses_of(model, treatment, any_text=True), [treatment])
    index = model.hypotheses[0].involved[0]
    return period_column(model, dummy_rows(model, index), columns_of(model, model.fit.coefficients[index]))


def _has_arms(model: Model, name: str) -> bool:
    """Whether a column is a dummy, or a factor with few levels."""
    kind = model.sample.table[name].type
    values = model.sample.grouping(name)
    if is_text(kind) or any(each.is_factor and name in each.columns for each in model.formula.variables):
        return values.count <= MOST_ARMS
    if values.count == 2:
        return "0" in values.labels([0, 1])
    return not pa.types.is_temporal(kind) and is_a_switch(numbers(name, model.sample.table, "formula"))


def _guessed_treatment(model: Model, time: str | None) -> tuple[str | None, str | None]:
    """The column behind the first hypothesis, if it is a treatment of whole clusters, and then the period."""
    fit = model.fit
    index = model.hypotheses[0].involved[0]
    is_instrumented = fit.has(Supply.FIRST_STAGE) and index >= fit.stages.n_exogenous
    if len(model.specification.cluster) != 1 or is_instrumented:
        return None, time
    fields = assignment_behind(model, fit.coefficients[index], time)
    if fields is None or not _has_arms(model, fields["treatment"]):
        return None, time
    if "time" not in fields:
        return fields["treatment"], time

    # In a panel with one row to a cell any dummy has a path, but a treatment lasts, or has few paths.
    doses = doses_of(model, fields["treatment"], any_text=True)
    assignment = Assignment(units=model.clusters, doses=doses, periods=ordered_periods(model, fields["time"]))
    if assignment.is_absorbing or assignment.path_numbers.max() < min(_FEW_PATHS, model.clusters.count / 2):
        return fields["treatment"], fields["time"]
    return None, time


def _assignment(model: Model, treatment: str | None, time: str | None) -> Assignment | None:
    """Who is treated when; None unless the treatment is one column."""
    if treatment is None or treatment not in model.sample.table.column_names:
        return None
    index = model.hypotheses[0].involved[0]
    periods = None if time is None else ordered_periods(model, time)
    doses = doses_of(model, treatment, any_text=True)
    assignment = assignment_of(model, doses, model.clusters, index, periods)
    tested = regressor_column(model, index)
    is_differenced = model.fit.has(Supply.DIFFERENCED_RESIDUALS)
    if is_differenced and tested is not None and columns_of(model, model.fit.coefficients[index]) == [treatment]:
        # The sample has lost each unit's first period, so only the differences show whose treatment changed.
        changes = Assignment(units=model.clusters, doses=tested).ever
        return replace(assignment, absorbed=assignment.ever & ~changes)
    return assignment


def _guessed_strata(model: Model, treatment: str, assignment: Assignment) -> str | None:
    """Groups of whole clusters that have effects, and within which the treatment differs."""
    strata = strata_in(model, columns_behind(model, model.hypotheses[:1]) | {treatment})
    if strata is None or not replace(assignment, strata=strata.groups).varies_within_strata:
        return None
    return strata.groups.name


def _adoption_periods(model: Model, assignment: Assignment | None, time: str | None) -> list[str]:
    """The periods in which the tested dummy is switched on, as `post:treat` is, or else the treatment."""
    if assignment is None or time is None:
        return []
    involved = model.hypotheses[0].involved
    tested = dummy_rows(model, involved[0]) if len(involved) == 1 else None
    candidates: list[Floats | Bools] = [assignment.doses] if tested is None else [tested, assignment.doses]
    for doses in candidates:
        dated = Assignment(units=model.clusters, doses=doses, periods=ordered_periods(model, time))
        if dated.adoption_periods:
            return dated.adoption_periods
    return []


def _treatment_sentences(record: StudyDesign, level: str) -> list[str]:
    if record.treatment is None:
        return []
    if record.n_treated is None or record.n_control is None:
        return [f"The treatment is {record.treatment}."]
    treated = f"{record.n_treated:,} of the {record.n_treated + record.n_control:,} clusters of {level}"
    if not record.n_always_treated:
        verb = "receives" if record.n_treated == 1 else "receive"
        return [f"The treatment is {record.treatment}, which {treated} {verb}."]
    always = f"Another {record.n_always_treated:,} have it throughout, which in this model makes them controls."
    if record.n_always_treated == 1:
        always = "Another has it throughout, which in this model makes it a control."
    return [f"The treatment is {record.treatment}, which changes in {treated}.", always]


def _guesses_sentence(guessed: list[str]) -> str:
    """Says which fields were guessed, and how to correct them."""
    names = in_words([f"'{name}'" for name in guessed])
    correction = "send that field to correct it" if len(guessed) == 1 else "send any of those fields to correct it"
    declinable = [name for name in guessed if name != "hypotheses"]
    if declinable:
        correction += f", or {declinable[-1]} = [] if there is none"
    return f"gstar chose {names} itself; {correction}."


def _description(record: StudyDesign, term: TestedTerm | None, level: str) -> str:
    """The design in words."""
    sentences = [f"The report tests {record.tested}{f', {term.role}' if term else ''}."]
    if term is not None and term.doubt:
        sentences.append(term.doubt)
    sentences += _treatment_sentences(record, level)
    if dates := record.adoption_periods:
        listed = in_words(dates) if len(dates) <= _MOST_DATES_LISTED else listing(dates)
        sentences.append(f"It begins where {record.time} is {listed}.")
    elif record.time is not None:
        sentences.append(f"The period is {record.time}.")
    if record.strata is not None:
        why = ", since the formula has effects for them" if "strata" in record.found else ""
        sentences.append(f"Treatment is taken to be assigned within the groups of {record.strata}{why}.")
    if record.assigned_by is not None:
        sentences.append(f"The tested regressor was assigned by {record.assigned_by}.")
    if record.found:
        sentences.append(_guesses_sentence(record.found))
    return " ".join(sentences)
