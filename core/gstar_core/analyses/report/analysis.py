"""Assembles the report: reads the design, runs the checklist, chooses a method, and puts it all in tables."""

from functools import partial

import numpy as np
import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.checks.variance import check_variance
from gstar_core.analyses.options import regression_options
from gstar_core.analyses.report.assessment import Assessment, assess
from gstar_core.analyses.report.cases import cases_by_level
from gstar_core.analyses.report.checklist import Checklist, run_checklist
from gstar_core.analyses.report.design import read_design
from gstar_core.analyses.report.recommendation import recommendation_of, stress_rows
from gstar_core.analyses.report.warnings import report_warnings
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import GstarError, unsupported
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.wald import WaldTests
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.report import MethodRow, ReportRequest, ReportResult, SkippedMethod
from gstar_core.spec.requests import Offer, Origin, Request
from gstar_core.spec.results import CoefficientRow, Result

MOST_HYPOTHESES = 20


def check(request: ReportRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    if len(request.hypotheses) > MOST_HYPOTHESES:
        raise unsupported("hypotheses", f"a report takes at most {MOST_HYPOTHESES} hypotheses")
    estimator, columns = check_model(request, schema, limits, uses=("time",))
    if estimator.depends_on_clusters:
        request.refuse("levels", "assigned_by", because=f"the estimates of {estimator.name} depend on the clusters")
    return columns


def plan(request: ReportRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    design = read_design(model_for(request, table, limits, draws_by_row=not request.cluster), request)
    if design.treatment is None:
        described = ("strata", "rebuild") if request.rebuild else ("strata",)
        request.refuse(*described, because="it describes how a 'treatment' was assigned, and none is named or found")
    cases = cases_by_level(design, request)
    coefficients = _coefficients(design.model, request)

    def choose_a_method(checklist: Checklist) -> Plan[Result]:
        trial = checklist.trials[design.levels.chosen.level]
        return assess(design, trial).then(partial(_result, request, coefficients, checklist))

    return run_checklist(design, cases, with_placebo=request.placebo).followed_by(choose_a_method)


def printed_tests(model: Model, request: ReportRequest) -> WaldTests:
    """The tests under CV1, or the variance that the user's own program prints."""
    printed = {name: value for name, value in request.origin.printed.items() if name not in Request.model_fields}
    regression = RegressionRequest(formula=request.formula, cluster=request.cluster, **printed)
    if len(request.cluster) < 2:
        regression = regression.model_copy(update={"multiway": "three_term"})
    # A program's factor for clusters may have no part in its classical variance.
    offer = Offer(frozenset({"small_sample"}))
    checked = regression.model_copy(update={"cluster_factor": "each"}).coming_from(Origin(offer=offer))
    check_variance(checked, model.estimator, regression.vcov)
    if offer.turned_down:
        regression = RegressionRequest(**regression.model_dump(exclude_unset=True, exclude=offer.turned_down))
    variance = estimate_variance(model, regression_options(regression, model.estimator))
    return WaldTests(model=model, variance=variance, confidence=request.confidence, rule=regression.df)


def _coefficients(model: Model, request: ReportRequest) -> tuple[list[CoefficientRow], list[Finding]]:
    """Every coefficient as it is printed, with its warnings."""
    tester = printed_tests(model, request)
    names = [coefficient.name for coefficient in model.fit.coefficients]
    tests = tester.t_tests(names, np.eye(len(names)), [0.0] * len(names))
    return [CoefficientRow(term=name, **row) for name, row in zip(names, tests, strict=True)], tester.notices


def _result(
    request: ReportRequest,
    coefficients: tuple[list[CoefficientRow], list[Finding]],
    checklist: Checklist,
    assessment: Assessment,
) -> Result:
    design = assessment.design
    coefficient_rows, of_the_coefficients = coefficients
    warnings = report_warnings(checklist, assessment)
    rows = _method_rows(checklist)
    plotted = {} if assessment.plotted is None else assessment.trial.outcomes[assessment.plotted].tables
    adviser = Adviser(REPORT, request)
    tables = {
        "recommendation": recommendation_of(assessment, rows, warnings),
        "design": design.record,
        "methods": _with_the_recommended(rows, assessment, list(checklist.trials)),
        "stress_test": stress_rows(assessment),
        "skipped": [
            SkippedMethod(method=each.step, level=each.level, reason=_reason(each.refusal, adviser))
            for each in (*checklist.skipped, *assessment.skipped)
        ],
        "coefficients": coefficient_rows,
        "summary": checklist.influence.summary,
        "distributions": checklist.influence.distributions,
        "clusters": checklist.influence.clusters,
        "level_tests": checklist.level_tests,
        "rejection_rates": [] if checklist.placebo is None else checklist.placebo.tables["rejection_rates"],
        "p_value_curve": plotted.get("p_value_curve", []),
        "histogram": plotted.get("histogram", []),
    }
    findings = Findings(
        tables=tables,
        tested=design.model.hypotheses,
        notices=[*warnings.findings, *of_the_coefficients],
        settings={"treatment": design.treatment},
        shows_all=True,
    )
    return result_of(REPORT, request, design.model, findings)


def _reason(refusal: GstarError, adviser: Adviser) -> str:
    """Why a step was skipped. A report has none of the options that a refusal of one would say to change."""
    return (
        refusal.cause if refusal.code == "unsupported_option" and not refusal.advice else adviser.worded(refusal).detail
    )


def _method_rows(checklist: Checklist) -> list[MethodRow]:
    """Each method's test of each hypothesis, level by level."""
    return [
        row.model_copy(update={"description": method.words(trial.case.model).phrase})
        for trial in checklist.trials.values()
        for method, outcome in trial.outcomes.items()
        for row in outcome.rows
    ]


def _with_the_recommended(rows: list[MethodRow], assessment: Assessment, levels: list[str]) -> list[MethodRow]:
    """The rows with the recommended one marked. A combination of methods is added after the others of its level."""
    chosen = assessment.trial.row_of(assessment.choice.method)
    identities = [(row.hypothesis, row.level, row.method) for row in (*rows, chosen)]
    place = identities.index(identities[-1])
    marked = list(rows) if place < len(rows) else [*rows, chosen]
    marked[place] = marked[place].model_copy(update={"recommended": True})
    return sorted(marked, key=lambda row: levels.index(row.level))


REPORT = Analysis(
    name="report",
    summary=SUMMARIES["report"],
    description=DESCRIPTIONS["report"],
    queued=True,
    request_type=ReportRequest,
    result_type=ReportResult,
    example={
        "dataset": "example:schools",
        "formula": "score ~ treated + baseline + female",
        "cluster": "school",
        "levels": ["classroom", "district"],
        "seed": 1,
    },
    check=check,
    plan=plan,
)
