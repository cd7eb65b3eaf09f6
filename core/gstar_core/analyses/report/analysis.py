"""Assembles the report."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.report.checklist import Checklist, level_name
from gstar_core.analyses.report.evidence import evidence_for
from gstar_core.analyses.report.rules import decide, decision_tree, warning_signs
from gstar_core.analyses.report.wording import paragraph
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.data.grouping import is_text
from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import cautions
from gstar_core.inference.clustering_level.level_tests import p_value_of
from gstar_core.inference.instruments import are_weak, instrument_tests
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.wald import WaldTests
from gstar_core.language.syntax import Name
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import involves, treated_clusters
from gstar_core.plans import Plan, together
from gstar_core.spec.report import MethodRow, Recommendation, ReportRequest, ReportResult
from gstar_core.spec.results import CoefficientRow

MOST_HYPOTHESES = 20
AGREEING_WIDTHS = 1.5
"""Methods agree if they reach one verdict and no interval is more than this many times as wide as another."""


def check(request: ReportRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    if len(request.hypotheses) > MOST_HYPOTHESES:
        raise unsupported("hypotheses", f"a report takes at most {MOST_HYPOTHESES} hypotheses")
    if request.treatment is None:
        request.refuse("strata", because="it describes how a 'treatment' was assigned, and none is named")
    estimator, columns = check_model(request, schema, limits, uses=("time",))
    if estimator.depends_on_clusters:
        request.refuse("levels", because=f"the estimates of {estimator.name} depend on the clusters")
    return columns


def _focused(model: Model, request: ReportRequest) -> Model:
    """Without hypotheses: the treatment's fullest interaction, the endogenous term, or else the first regressor."""
    if request.hypotheses:
        model.single_hypotheses("a report")
        return model
    fit, schema = model.fit, model.sample.table.schema
    treated = [c for c in fit.coefficients if request.treatment and involves(c, request.treatment, schema)]
    name = fit.coefficients[fit.stages.n_exogenous].name if fit.has(Supply.FIRST_STAGE) else model.hypotheses[0].text
    name = max(treated, key=lambda coefficient: len(coefficient.key)).name if treated else name
    return model.testing([name])


def _treatment(model: Model, request: ReportRequest) -> str | None:
    """The named one, or a tested column of 0 and 1 that is constant in clusters, or in their periods."""
    if request.treatment is not None or len(request.cluster) != 1 or len(model.hypotheses[0].involved) != 1:
        return request.treatment
    match list(model.fit.coefficients[model.hypotheses[0].involved[0]].key):
        case [(Name(name), _)] if name in model.formula.columns:
            values = model.sample.grouping(name)
            cells = model.sample.cells([*request.cluster, *filter(None, [request.time])])
            return name if values.count == 2 and cells.holds_constant(values.codes) and _is_arm(model, name) else None
    return None


def _is_arm(model: Model, name: str) -> bool:
    return is_text(model.sample.table[name].type) or "0" in model.sample.grouping(name).labels([0, 1])


def plan(request: ReportRequest, table: pa.Table, limits: Limits) -> Plan[ReportResult]:
    model = _focused(model_for("report", request, table, limits, draws_by_row=not request.cluster), request)
    tester = _cv1_tester(model, request)
    names = [coefficient.name for coefficient in model.fit.coefficients]
    tests = tester.t_tests(names, np.eye(len(names)), [0.0] * len(names))
    coefficients = [CoefficientRow(term=name, **row) for name, row in zip(names, tests, strict=True)]
    others = [name for name in dict.fromkeys(request.levels) if [name] != request.cluster]
    models = [model, *(model.clustered_by([name]) for name in others)]
    checklist = Checklist(request=request, treatment=_treatment(model, request))
    for each in models:
        checklist.add_influence(each)
        checklist.add_variances(each)
        checklist.add_bootstraps(each)
    checklist.add_randomization(model)
    checklist.add_level_tests(model, [model.sample.grouping(name) for name in (*request.cluster, *others)])
    if request.placebo:
        treated = treated_clusters(model, model.clusters, model.hypotheses[0], checklist.treatment)
        n_treated = int(treated.sum()) if treated is not None and checklist.treatment and not treated.all() else None
        checklist.add_placebo(model, [*request.cluster, *others], n_treated)

    def result(_: list[None]) -> ReportResult:
        chosen = _chosen_level(models, checklist, 1 - request.confidence)
        level = level_name(chosen)
        first_stage = instrument_tests(chosen, lambda each: _cv1_tester(each, request))[2]
        is_weak = are_weak(first_stage)
        recommendation = _recommend(
            chosen, checklist, is_weak, moved_from=None if chosen is model else level_name(model)
        )
        shown = checklist.simulated.get((level, recommendation.method)) or checklist.simulated.get((level, "WCR-C"))
        order = [level_name(each) for each in models]
        methods = [
            row.model_copy(
                update={
                    "recommended": (row.hypothesis, row.level, row.method)
                    == (recommendation.hypothesis, level, recommendation.method)
                }
            )
            for row in sorted(checklist.methods, key=lambda row: order.index(row.level))
        ]
        notices = [*cautions(chosen, model.hypotheses, None), *checklist.notices.get(level, []), *tester.notices]
        notices += checklist.influence.notices + first_stage
        tables = {
            "recommendation": recommendation,
            "methods": methods,
            "skipped": checklist.skipped,
            "coefficients": coefficients,
            "summary": checklist.influence.summary,
            "distributions": checklist.influence.distributions,
            "clusters": checklist.influence.clusters,
            "level_tests": checklist.level_tests,
            "rejection_rates": checklist.rejection_rates,
            "p_value_curve": shown.p_value_curve if shown else [],
            "histogram": shown.histogram if shown else [],
        }
        settings = {"treatment": checklist.treatment}
        findings = Findings(tables=tables, tested=model.hypotheses, notices=notices, settings=settings, shows_all=True)
        return result_of(ReportResult, request, model, findings)

    return together(checklist.plans).then(result)


def _cv1_tester(model: Model, request: ReportRequest) -> WaldTests:
    options = VarianceOptions(vcov="CV1", small_sample=model.estimator.small_sample)
    return WaldTests(model=model, variance=estimate_variance(model, options), confidence=request.confidence)


def _chosen_level(models: list[Model], checklist: Checklist, level: float) -> Model:
    """The request's level, or the next coarser one for as long as a test rejects in its favour. Never a finer one."""
    by_name = {
        level_name(each): each for each in models if any(row.level == level_name(each) for row in checklist.methods)
    }
    chosen = models[0]
    while tests := [row for row in checklist.level_tests if row.finer == level_name(chosen) and row.coarser in by_name]:
        nearest = max(tests, key=lambda row: row.n_coarser)
        if (p_value := p_value_of(nearest)) is None or p_value > level:
            break
        chosen = by_name[nearest.coarser]
    return chosen


def methods_agree(rows: list[MethodRow], level: float) -> bool:
    verdicts = {row.p_value < level for row in rows if row.p_value is not None}
    widths = [np.inf if row.conf_low is None or row.conf_high is None else row.conf_high - row.conf_low for row in rows]
    return len(verdicts) == 1 and bool(max(widths) <= AGREEING_WIDTHS * min(widths) < np.inf)


def _recommend(model: Model, checklist: Checklist, weak_instruments: bool, moved_from: str | None) -> Recommendation:
    request, hypothesis, level = checklist.request, model.hypotheses[0], level_name(model)
    rows = {row.method: row for row in checklist.methods if (row.level, row.hypothesis) == (level, hypothesis.text)}
    tested = {method: row for method, row in rows.items() if row.p_value is not None}
    reassigned = checklist.simulated.get((level, "RI-t"))
    evidence = evidence_for(
        model, hypothesis, checklist.treatment, reassigned.tests[0].replications if reassigned else 0
    )
    evidence = replace(evidence, weak_instruments=weak_instruments)
    verdict, signs = decide(evidence, tested), warning_signs(evidence)
    agree, row = methods_agree(list(tested.values()), 1 - request.confidence), rows[verdict.method]
    text, references = paragraph(row, evidence, verdict, signs, request.confidence, methods_agree=agree)
    moved = f"; a test rejects clustering by {moved_from} in favour of {level}" if moved_from else ""
    return Recommendation(
        **row.model_dump(include={"hypothesis", "level", "method", "estimate", "p_value", "conf_low", "conf_high"}),
        reliability=verdict.reliability,
        methods_agree=agree,
        rule=verdict.rule,
        reason=verdict.reason + moved,
        warning_signs=signs,
        decision_tree=decision_tree(evidence),
        paragraph=text,
        references=references,
    )


REPORT = Analysis(
    name="report",
    summary="Every method side by side, with a recommendation",
    description=(
        "From one fit: cluster sizes, leverage and G* at each candidate level; tests for the level; CV1, CV2, CV3, "
        "WCR-C, WCR-S and randomization inference; and which result to report, with a paragraph for a paper."
    ),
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
