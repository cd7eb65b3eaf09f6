"""Fits a `did` request, plans its tests, and assembles its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.did import warnings
from gstar_core.analyses.did.checks import check
from gstar_core.analyses.did.choice import Chosen, choose_test
from gstar_core.analyses.did.comparisons import ComparisonTables, comparison_tables
from gstar_core.analyses.did.description import design_of
from gstar_core.analyses.did.effects import NO_TEST, bands_of, effects_of, tests_of
from gstar_core.analyses.did.missed_trends import missed_trends
from gstar_core.analyses.did.pre_trends import pre_trend_averages
from gstar_core.analyses.did.sensitivity import Sensitivity, SensitivityTables, sensitivity_tables
from gstar_core.analyses.did.testers import Requested, Tester, requested_method, tester_of
from gstar_core.analyses.steps import result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import InputError, unsupported
from gstar_core.limits import Limits
from gstar_core.methods import Outcome
from gstar_core.model.event_study import Claim, event_study
from gstar_core.model.findings import Finding, Findings
from gstar_core.plans import Plan, finished, together
from gstar_core.spec.did import CellRow, CohortRow, DidRequest, DidResult, DidTestRow, EventTimeRow
from gstar_core.spec.results import Result

OVERALL, PRE_TRENDS = "overall effect", "pre-trends"


@dataclass(frozen=True)
class _Tested:
    """A row of `tests`, the test behind it, and its warnings."""

    row: DidTestRow
    chosen: Chosen | None
    findings: Sequence[Finding]


def _test(tester: Tester, claim: Claim, requested: Requested, doubts: tuple[str, ...] = ()) -> Plan[_Tested]:
    source = tester.source
    is_a_member = np.isin(np.arange(len(source.estimates)), np.concatenate(claim.members))

    def tested(chosen: Chosen, outcome: Outcome) -> _Tested:
        figures: dict[str, Any] = {"reliability": chosen.reliability, "reason": chosen.reason}
        figures["n_treated"] = len(source.clusters_of(is_a_member))
        figures["g_star"] = min(tester.effective_clusters(claim.averages))
        findings = list(outcome.findings)
        if chosen.rates is not None:
            figures |= {"worst_rate": chosen.rates.worst, "power": chosen.rates.power}
            findings = [each for each in findings if each.code != "many_restrictions"]  # The stress test weighed it.
        if chosen.reliability == "unreliable":
            findings.append(Finding("unreliable_test", str(chosen.reason), subjects=[claim.name]))
        return _Tested(DidTestRow(**outcome.rows[0].model_dump() | figures), chosen, findings)

    def run(chosen: Chosen) -> Plan[_Tested]:
        return tester.plan(chosen.method, [claim]).then(partial(tested, chosen))

    if requested is None:
        return choose_test(tester, claim, doubts).followed_by(run)
    return run(Chosen(method=tester.for_a_joint_test(requested) if claim.is_joint else requested))


def _pre_trend_test(tester: Tester, claim: Claim, request: DidRequest) -> Plan[_Tested]:
    cause = "no treated unit is seen in two periods before its treatment" + " within the window" * bool(request.window)
    if claim.averages:
        try:
            # This shows too many restrictions before any test is chosen.
            tester.case([claim]).wald_rows("CV1", "clusters")
            return _test(tester, claim, requested_method(request))
        except InputError as error:
            if error.code != "too_many_restrictions":
                raise
            if request.pre_periods is not None:
                raise unsupported("pre_periods", error.detail) from None
            cause = error.cause
    finding = Finding("no_pre_trend_test", f"there is no pre-trend test, as {cause}")
    return finished(_Tested(DidTestRow(hypothesis=PRE_TRENDS, method=NO_TEST, n_treated=0), None, [finding]))


class _Did:
    """One request's fits, and the rows of its tables."""

    def __init__(self, request: DidRequest, table: pa.Table, limits: Limits) -> None:
        self.request = request
        self.requested = requested = requested_method(request)
        self.study = study = event_study(request, table, limits)
        sources = (study.overall, study.by_cohort, study.before, study.after)
        self.testers = testers = {source: tester_of(source, request) for source in sources}
        overall = study.overall.of(OVERALL, study.overall.is_averaged)
        assert overall is not None
        self.overall = overall
        self.pre_trends = pre_trend_averages(testers[study.before], request.pre_periods)

        leads = study.before.by_event_time(~study.before.is_affected & study.before.is_in_window)
        lags = study.after.by_event_time(study.after.is_affected & study.after.is_in_window)
        by_cohort = study.by_cohort.by_cohort()
        effects = effects_of(testers[study.before], list(leads.values()), requested)
        effects += effects_of(testers[study.after], list(lags.values()), requested)
        self.event_times = dict(zip([*leads, *lags], effects, strict=True))
        effects = effects_of(testers[study.by_cohort], list(by_cohort.values()), requested)
        self.cohorts = dict(zip(by_cohort, effects, strict=True))
        self.effects = [*self.event_times.values(), *self.cohorts.values()]
        self.findings = list(warnings.of_the_design(study, request))
        self.sensitivity = None
        if request.smoothness or request.relative_magnitudes:
            field_name = "smoothness" if request.smoothness else "relative_magnitudes"
            self.sensitivity = Sensitivity(study, testers[study.before], testers[study.after], requested, field_name)

    def plan(self) -> Plan[Result]:
        study = self.study
        doubts = warnings.doubts_from(self.findings)
        overall = _test(self.testers[study.overall], Claim(OVERALL, [self.overall]), self.requested, doubts)
        pre_trends = _pre_trend_test(self.testers[study.before], Claim(PRE_TRENDS, self.pre_trends), self.request)

        def with_bands(of_tests: list[Finding]) -> Plan[list[Finding]]:
            return bands_of(study, list(self.event_times.values())).then(lambda of_bands: of_tests + of_bands)

        parts: list[Plan[Any]] = [overall, pre_trends, tests_of(self.effects).followed_by(with_bands)]
        return together(parts).then(lambda found: self._result(*found))

    def _cohort_rows(self) -> list[CohortRow]:
        panel = self.study.panel
        of_units = panel.cohorts.of_rows[panel.units.representative]
        total = sum(effect.average.weight for effect in self.cohorts.values())
        return [
            CohortRow(
                cohort=panel.cohorts.names[cohort],
                n_units=int((of_units == cohort).sum()),
                share=effect.average.weight / total,
                **effect.figures,
            )
            for cohort, effect in self.cohorts.items()
        ]

    def _cell_rows(self) -> list[CellRow]:
        source, cohorts = self.study.overall, self.study.panel.cohorts
        periods = cohorts.periods.labels(range(cohorts.periods.count))
        return [
            CellRow(
                cohort=cohorts.names[source.cohorts[each]],
                period=periods[source.periods[each]],
                event_time=source.event_times[each],
                estimate=source.estimates[each],
                n_treated=source.n_clusters[each],
                n_obs=round(source.counts[each]),
            )
            for each in np.flatnonzero(source.is_in_window)
        ]

    def _settings(self) -> dict[str, Any]:
        """What the request left open, and None for the options that do not apply."""
        request = self.request
        settings: dict[str, Any] = {"unit": self.study.panel.unit, "small_sample": None, "estimator": None}
        settings["distribution"] = request.distribution if request.sent("distribution") else None
        has_no_parameters = request.method == "callaway_santanna"
        if self.requested is not None and self.requested.wald.vcov == "CV1":
            is_by_clusters = has_no_parameters and request.small_sample != "none"
            settings["small_sample"] = "clusters" if is_by_clusters else request.small_sample
        if has_no_parameters:
            return settings | {"comparison": request.comparison or "never"}
        return settings | {"adjustment": None}

    def _of_the_trends(self, overall: _Tested, pre_trends: _Tested) -> tuple[dict[str, Any], list[Finding]]:
        """The tables on how far the result rests on parallel trends and on sound comparisons, and their warnings."""
        study = self.study
        missed = []
        if pre_trends.chosen is not None:
            testers = (self.testers[study.before], self.testers[study.overall])
            leads = [
                each
                for each in self.event_times.values()
                if not each.tester.source.is_affected[each.average.members[0]]
            ]
            missed = missed_trends(testers, self.overall, self.pre_trends, leads, pre_trends.chosen.method)
        bounded = SensitivityTables()
        if self.sensitivity is not None:
            reliability = self.sensitivity.reliability(overall.row.reliability, warnings.doubts_from(self.findings))
            bounded = sensitivity_tables(self.sensitivity, self.request, self.overall.estimate, reliability)
        is_twfe = self.request.method == "twfe"
        compared = comparison_tables(study.overall, self.overall.estimate) if is_twfe else ComparisonTables()
        tables = {
            "missed_trends": missed,
            "sensitivity": bounded.intervals,
            "breakdown": bounded.breakdown,
            "comparisons": compared.kinds,
            "comparison_pairs": compared.pairs,
        }
        return tables, [*bounded.findings, *compared.findings]

    def _result(self, overall: _Tested, pre_trends: _Tested, of_effects: list[Finding]) -> Result:
        study, request = self.study, self.request
        tables = {
            "design": design_of(study, request, self.pre_trends),
            "tests": [overall.row, pre_trends.row],
            "event_times": [EventTimeRow(event_time=time, **each.figures) for time, each in self.event_times.items()],
            "cohorts": self._cohort_rows(),
            "cells": [] if request.method == "twfe" else self._cell_rows(),
        }
        found = [
            *self.findings,
            *warnings.of_the_clusters(self.testers[study.overall], self.overall, self.requested),
            *warnings.of_single_clusters(study, request, self.effects, self.requested),
            *warnings.of_few_treated(self.effects, self.requested),
            *overall.findings,
            *pre_trends.findings,
            *of_effects,
        ]
        of_trends, about_trends = self._of_the_trends(overall, pre_trends)
        findings = Findings(
            tables=tables | of_trends, tested=[], notices=found + about_trends, settings=self._settings()
        )
        result = result_of(DID, request, study.overall.model, findings)
        return result.model_copy(update={"dropped_terms": list(study.dropped_controls)})


def plan(request: DidRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    return _Did(request, table, limits).plan()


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
