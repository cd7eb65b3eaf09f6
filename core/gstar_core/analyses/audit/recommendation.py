"""The test that a regression's report would recommend, without the work that only the report's other rows need."""

from dataclasses import replace
from typing import Any

from gstar_core.analyses.report.assessment import assess
from gstar_core.analyses.report.cases import case_at
from gstar_core.analyses.report.design import read_design
from gstar_core.analyses.report.recommendation import reason_for
from gstar_core.errors import GstarError
from gstar_core.inference.stress import SharedRounds
from gstar_core.methods import try_methods
from gstar_core.model.fitted import Model
from gstar_core.spec.report import ReportRequest

_FEW_DRAWS = 99


def recommendation_for(model: Model, request: ReportRequest, shared: SharedRounds) -> dict[str, Any]:
    """The fields of an audit's row.

    The choice needs to know only which methods give a test. So just the chosen one makes all of its draws.
    """
    try:
        design = read_design(model, request)
        case = case_at(design.levels.chosen, design, request)
        trial = try_methods(case, most_draws=_FEW_DRAWS).run()
        assessment = assess(design, trial, shared).run()
        method = assessment.choice.method
        cut_short = [part for part in method.parts if trial.row_of(part).replications]
        trial = replace(trial, outcomes={**trial.outcomes, **{part: part.plan(case).run() for part in cut_short}})
    except GstarError as refusal:
        return {"reason": f"No test could be chosen: {refusal.detail}"}
    chosen = trial.row_of(method)
    return chosen.model_dump(include={"method", "p_value", "replications", "conf_low", "conf_high"}) | {
        "g_star": assessment.evidence.g_star,
        "reliability": assessment.choice.reliability,
        "reason": " ".join(filter(None, [reason_for(assessment), chosen.note])),
    }
