"""The cases on which a report runs its methods: the one fit, at each level of clustering."""

from gstar_core.analyses.options import seed_of
from gstar_core.analyses.report.design import Design
from gstar_core.methods import Assigned, Case, Options
from gstar_core.model.fitted import Model
from gstar_core.spec.report import ReportRequest


def cases_by_level(design: Design, request: ReportRequest) -> dict[str, Case]:
    """One for the request's level, for each other one that it names, and for those that the design calls for."""
    named = (design.model.clustered_by([name]) for name in request.levels)
    models: dict[str, Model] = {}
    for model in (design.model, *named, design.levels.assigned, design.levels.chosen):
        models.setdefault(model.level, model)
    return {level: case_at(model, design, request) for level, model in models.items()}


def case_at(model: Model, design: Design, request: ReportRequest, *, only_p_values: bool = False) -> Case:
    """The case at this model's level. Only the level of assignment has the tests that rest on the assignment."""
    return Case(
        model=model,
        options=Options(
            confidence=request.confidence,
            replications=request.replications,
            seed=seed_of(request),
            only_p_values=only_p_values,
        ),
        periods=design.periods_of(model) if model.level == design.levels.chosen.level else None,
        assigned=_assigned(design, request) if model.level == design.levels.assigned.level else None,
    )


def _assigned(design: Design, request: ReportRequest) -> Assigned:
    record = design.record
    return Assigned(
        treatment=design.treatment,
        is_named=request.treatment is not None,
        time=design.time if design.varies_in_time else request.time,
        strata=design.strata,
        strata_are_guessed=design.guessed_strata is not None,
        rebuild=request.rebuild,
        has_a_group_of_one=1 in (record.n_treated, record.n_control),
        time_of_changes=record.time if record.adoption_periods or design.varies_in_time else None,
    )
