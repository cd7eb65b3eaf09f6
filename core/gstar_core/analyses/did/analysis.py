"""Checks a `did` request, and assembles its result."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.checks.variance import check_df, check_variance
from gstar_core.analyses.did import wording
from gstar_core.analyses.did.choice import MOST_UNSEEN, Chosen, choose_test, joint, unseen_shares
from gstar_core.analyses.did.effects import NO_TEST, bands_of, effective_clusters, effects_of, tests_of
from gstar_core.analyses.did.methods import case_of, requested_method, run
from gstar_core.analyses.did.pre_trends import pre_trend_averages
from gstar_core.analyses.steps import result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import GstarError, InputError, unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import cautions
from gstar_core.inference.cautions.structure_warnings import STAGGERED
from gstar_core.inference.wald.degrees_of_freedom import DATA_BASED
from gstar_core.language.expressions import require_column
from gstar_core.limits import Limits
from gstar_core.methods import CV2, Outcome, Wald, Wild
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.event_study import Average, Averages, EventStudy, event_study
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.support import Needs
from gstar_core.plans import Plan, finished, together
from gstar_core.spec.did import CellRow, CohortRow, DidRequest, DidResult, DidTestRow, EventTimeRow
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.results import Result

OVERALL, PRE_TRENDS = "overall effect", "pre-trends"
NEEDS = Needs("did", Supply.PLAIN_REGRESSION)


def check(request: DidRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    request.refuse("hypotheses", because="did tests the overall effect and the pre-trends")
    estimator, columns = check_model(request, schema, limits, NEEDS, uses=("unit", "time"), needs_coefficients=False)
    require_one_cluster_column(request, "did")
    if (request.treatment is None) == (request.cohort is None):
        detail = "did needs either 'treatment', a column of 0 and 1, or 'cohort', one of first treated periods"
        raise InputError("missing_option" if request.cohort is None else "invalid_option", detail, "cohort")
    field = "treatment" if request.cohort is None else "cohort"
    columns.append(require_column(getattr(request, field), schema, field))
    if request.variant is not None:
        request.refuse("vcov", "df", because="a bootstrap's 'variant' sets the variance and takes the place of df")
    if (method := requested_method(request)) is None:
        request.refuse("small_sample", "rho", because="gstar chooses the tests unless 'vcov' or 'df' is sent")
    else:
        shared = request.model_dump(include={"formula", "cluster", "small_sample", "rho"})
        as_a_regression = RegressionRequest(**shared, vcov=method.wald.vcov)
        check_df(as_a_regression, estimator, method.wald.df)
        check_variance(as_a_regression, estimator, method.wald.vcov)
    return list(dict.fromkeys(columns))


def _test(
    name: str, source: Averages, averages: Sequence[Average], request: DidRequest, doubts: tuple[str, ...] = ()
) -> Plan[tuple[DidTestRow, list[Finding]]]:
    """That these averages are all zero."""
    hypothesis, method = joint(name, averages), requested_method(request)
    if method is not None and hypothesis.is_joint and method.wald.df in DATA_BASED:
        method = CV2  # The other such rules have no joint test.
    choosing = (
        choose_test(name, source, averages, request, doubts) if method is None else finished(Chosen(method=method))
    )
    is_a_member = np.isin(np.arange(len(source.places)), np.concatenate([each.members for each in averages]))
    figures: dict[str, Any] = {"n_treated": len(source.clusters_of(is_a_member))}
    figures["g_star"] = min(effective_clusters(source, hypothesis.matrix))
    case = case_of(source.model.with_contrasts([hypothesis]), request)

    def row(choice: Chosen, outcome: Outcome) -> tuple[DidTestRow, list[Finding]]:
        notices = list(outcome.findings)
        verdict: dict[str, Any] = {"reliability": choice.reliability, "reason": choice.reason}
        if choice.rates is not None:
            verdict |= {"worst_rate": choice.rates.worst, "power": choice.rates.power}
            notices = [each for each in notices if each.code != "many_restrictions"]  # The stress test has weighed it.
        if choice.reliability == "unreliable":
            notices.append(Finding("unreliable_test", str(choice.reason), subjects=[name]))
        return DidTestRow(**outcome.rows[0].model_dump() | figures | verdict), notices

    return choosing.followed_by(lambda choice: run(choice.method, case).then(partial(row, choice)))


def _pre_trend_test(
    source: Averages, averages: Sequence[Average], request: DidRequest
) -> Plan[tuple[DidTestRow, list[Finding]]]:
    def without_a_test(cause: str) -> tuple[DidTestRow, list[Finding]]:
        notice = Finding("no_pre_trend_test", f"there is no pre-trend test, as {cause}")
        return DidTestRow(hypothesis=PRE_TRENDS, method=NO_TEST, n_treated=0), [notice]

    def settled(tested: tuple[DidTestRow, list[Finding]] | GstarError) -> tuple[DidTestRow, list[Finding]]:
        if not isinstance(tested, GstarError):
            return tested
        if tested.code != "too_many_restrictions":
            raise tested
        if request.pre_periods is not None:
            raise unsupported("pre_periods", tested.detail)
        return without_a_test(tested.cause)

    if not averages:
        return finished(without_a_test("no treated unit is seen in two periods before its treatment"))
    return _test(PRE_TRENDS, source, averages, request).or_refusal().then(settled)


def _cautions(source: Averages, overall: Average, method: Wald | Wild | None) -> list[Finding]:
    """Those of any regression, as if the overall effect were the coefficient of the treatment."""
    view = source.as_coefficients([overall])
    is_slight = (
        bool(unseen_shares(source.model, overall.hypothesis.matrix)[0] <= MOST_UNSEEN) and overall.n_clusters > 1
    )
    found = cautions(view, view.hypotheses, None if method is None else method.in_use, ignores_resting=is_slight)
    return [each for each in found if each.code != STAGGERED]


def _cells(study: EventStudy) -> list[CellRow]:
    source, cohorts, estimates = study.overall, study.panel.cohorts, study.overall.estimates
    return [
        CellRow(
            cohort=cohorts.names[source.cohorts[each]],
            period=cohorts.periods.label(int(source.periods[each])),
            event_time=source.event_times[each],
            estimate=estimates[each],
            n_treated=source.n_clusters[each],
            n_obs=round(source.counts[each]),
        )
        for each in range(len(estimates))
    ]


def plan(request: DidRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    study, method = event_study(request, table, limits), requested_method(request)
    overall, notices = study.overall.of(OVERALL, study.overall.is_treated), list(wording.design_notices(study, request))
    assert overall is not None
    before, after = (
        source.by_event_time(is_treated=is_after) for source, is_after in ((study.before, False), (study.after, True))
    )
    by_cohort, pre_trends = study.by_cohort.by_cohort(), pre_trend_averages(study.before, request.pre_periods)
    event_times = effects_of(study.before, list(before.values()), method) + effects_of(
        study.after, list(after.values()), method
    )
    cohorts = effects_of(study.by_cohort, list(by_cohort.values()), method)
    doubts = ("adoption is staggered",) * any(each.code == STAGGERED for each in notices)
    tests = together(
        [_test(OVERALL, study.overall, [overall], request, doubts), _pre_trend_test(study.before, pre_trends, request)]
    )
    effects = together([tests_of([*event_times, *cohorts], request), bands_of(event_times, request)])

    def result(found: list[Any]) -> Result:
        panel, model, total = study.panel, study.overall.model, sum(each.weight for each in by_cohort.values())
        of_units = panel.cohorts.of_rows[panel.units.representative]
        tables = {
            "design": wording.design_of(study, request, pre_trends),
            "tests": [row for row, _ in found[0]],
            "event_times": [
                EventTimeRow(event_time=time, **effect.figures)
                for time, effect in zip([*before, *after], event_times, strict=True)
            ],
            "cohorts": [
                CohortRow(
                    cohort=panel.cohorts.names[cohort],
                    n_units=int((of_units == cohort).sum()),
                    share=effect.average.weight / total,
                    **effect.figures,
                )
                for cohort, effect in zip(by_cohort, cohorts, strict=True)
            ],
            "cells": [] if request.method == "twfe" else _cells(study),
        }
        warnings = [*notices, *_cautions(study.overall, overall, method)]
        warnings += wording.single_cluster_notices(study, request, [*event_times, *cohorts], method)
        warnings += wording.few_treated_notices([*event_times, *cohorts], method)
        warnings += [each for own in (*(own for _, own in found[0]), *found[1]) for each in own]
        settings: dict[str, Any] = {"unit": panel.unit, "small_sample": None, "estimator": None}
        settings["distribution"] = request.distribution if request.sent("distribution") else None
        if method is not None and method.wald.vcov == "CV1":
            settings["small_sample"] = request.small_sample
        findings = Findings(tables=tables, tested=[], notices=warnings, settings=settings)
        return result_of(DID, request, model, findings).model_copy(
            update={"dropped_terms": list(study.dropped_controls)}
        )

    return together([tests, effects]).then(result)


DID = Analysis(
    name="did",
    summary=SUMMARIES["did"],
    description=DESCRIPTIONS["did"],
    queued=True,
    request_type=DidRequest,
    result_type=DidResult,
    example={
        "dataset": "example:states",
        "formula": "log_wage ~ age + female",
        "cluster": "state",
        "time": "year",
        "treatment": "policy",
        "seed": 1,
    },
    check=check,
    plan=plan,
)
