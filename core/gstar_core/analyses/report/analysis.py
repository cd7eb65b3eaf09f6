"""Assembles the report."""

import numpy as np
import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.checks.variance import check_variance
from gstar_core.analyses.options import regression_options
from gstar_core.analyses.report.checklist import Checklist
from gstar_core.analyses.report.design import Design, read_design
from gstar_core.analyses.report.levels import level_name
from gstar_core.analyses.report.recommendation import Recommender
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import unsupported
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.wald import WaldTests
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, together
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.report import ReportRequest, ReportResult
from gstar_core.spec.requests import Request
from gstar_core.spec.results import CoefficientRow, Result

MOST_HYPOTHESES = 20


def check(request: ReportRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    if len(request.hypotheses) > MOST_HYPOTHESES:
        raise unsupported("hypotheses", f"a report takes at most {MOST_HYPOTHESES} hypotheses")
    estimator, columns = check_model(request, schema, limits, uses=("time",))
    if estimator.depends_on_clusters:
        request.refuse("levels", "assigned_by", because=f"the estimates of {estimator.name} depend on the clusters")
    return columns


def _models(design: Design, request: ReportRequest) -> list[Model]:
    """One for each level in the table: the request's, the other ones that it names, and those of the design."""
    named = (design.model.clustered_by([name]) for name in request.levels)
    models: dict[str, Model] = {}
    for model in (design.model, *named, design.levels.assigned, design.levels.chosen):
        models.setdefault(level_name(model), model)
    return list(models.values())


def _checklist(design: Design, request: ReportRequest, models: list[Model]) -> Checklist:
    checklist, model, assigned = (
        Checklist(request=request, adviser=Adviser(REPORT, request), design=design),
        design.model,
        design.levels.assigned,
    )
    for each in models:
        checklist.add_influence(each)
        checklist.add_variances(each)
        checklist.add_bootstraps(each)
        checklist.add_anderson_rubin(each)
    checklist.add_randomization(assigned)
    checklist.add_tests_of_one_treated(assigned)
    columns = list(dict.fromkeys(name for each in models for name in each.specification.cluster))
    checklist.add_level_tests(model, [model.sample.grouping(name) for name in columns])
    if request.placebo:
        checklist.add_placebo(assigned, columns, design.record.n_treated if design.record.n_control else None)
    return checklist


def _as_printed(model: Model, request: ReportRequest) -> WaldTests:
    """CV1, or the variance that the user's own program prints."""
    printed = {name: value for name, value in request.origin.printed.items() if name not in Request.model_fields}
    as_a_regression = RegressionRequest(formula=request.formula, cluster=request.cluster, **printed)
    if len(request.cluster) < 2:
        as_a_regression = as_a_regression.model_copy(update={"multiway": "three_term"})
    check_variance(as_a_regression.model_copy(update={"cluster_factor": "each"}), model.estimator, as_a_regression.vcov)
    variance = estimate_variance(model, regression_options(as_a_regression, model.estimator))
    return WaldTests(model=model, variance=variance, confidence=request.confidence, rule=as_a_regression.df)


def plan(request: ReportRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    design = read_design(model_for(request, table, limits, draws_by_row=not request.cluster), request)
    if design.treatment is None:
        described = ("strata", "rebuild") if request.rebuild else ("strata",)
        request.refuse(*described, because="it describes how a 'treatment' was assigned, and none is named or found")
    model, models = design.model, _models(design, request)
    tester = _as_printed(model, request)
    names = [coefficient.name for coefficient in model.fit.coefficients]
    tests = tester.t_tests(names, np.eye(len(names)), [0.0] * len(names))
    checklist = _checklist(design, request, models)

    def result(_: list[None]) -> Result:
        advice, order = Recommender(checklist).advice(), [level_name(each) for each in models]
        chosen, rows = advice.row, checklist.methods
        rows = sorted(
            rows if any(row is chosen for row in rows) else [*rows, chosen], key=lambda r: order.index(r.level)
        )
        drawn = (checklist.simulated.get((chosen.level, name)) for name in (*chosen.method.split("+"), "WCR-C"))
        shown = next(filter(None, drawn), None)
        tables = {
            "recommendation": advice.recommendation,
            "design": design.record,
            "methods": [row.model_copy(update={"recommended": row is chosen}) for row in rows],
            "stress_test": advice.stress_test,
            "skipped": checklist.skipped,
            "coefficients": [CoefficientRow(term=name, **row) for name, row in zip(names, tests, strict=True)],
            "summary": checklist.influence.summary,
            "distributions": checklist.influence.distributions,
            "clusters": checklist.influence.clusters,
            "level_tests": checklist.level_tests,
            "rejection_rates": checklist.rejection_rates,
            "p_value_curve": shown.tables["p_value_curve"] if shown else [],
            "histogram": shown.tables["histogram"] if shown else [],
        }
        findings = Findings(
            tables=tables,
            tested=model.hypotheses,
            notices=[*advice.notices, *tester.notices],
            settings={"treatment": design.treatment},
            shows_all=True,
        )
        return result_of(REPORT, request, model, findings)

    return together(checklist.plans).then(result)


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
