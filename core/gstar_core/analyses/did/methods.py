"""Runs a test of `regression` or `wild-bootstrap` on the contrasts of an event study."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gstar_core.analyses.report.comparison import combined_row
from gstar_core.analyses.wild_bootstrap import wild_options
from gstar_core.inference.bootstrap import wild_bootstrap
from gstar_core.inference.cautions.design_warnings import HAZARD_CODES, MethodInUse, bootstrap_method, wald_method
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.degrees_of_freedom import VCOV_OF_RULE
from gstar_core.model.findings import Finding, Findings, as_findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished, together
from gstar_core.spec.bootstrap import WILD_FORMS, Variant, WildBootstrapRequest
from gstar_core.spec.did import DidRequest
from gstar_core.spec.report import MethodRow
from gstar_core.spec.requests import DfRule, Vcov

Outcome = tuple[list[MethodRow], list[Finding]]
"""A row for each of a model's contrasts, and the warnings."""

_OF_THE_DESIGN = (*HAZARD_CODES, "small_strata", "staggered_adoption", "singular_deletions", "bimodal_bootstrap")
"""A test would word these for the regression's dummies. `did` gives them for its averages instead."""


@dataclass(frozen=True)
class Method:
    """A variance with its degrees of freedom, or a wild bootstrap."""

    vcov: Vcov
    df: DfRule = "clusters"
    variant: Variant | None = None

    @property
    def name(self) -> str:
        is_usual = self.df == ("bell_mccaffrey" if self.vcov == "CV2" else "clusters")
        return self.variant or (self.vcov if is_usual else f"{self.vcov} ({self.df})")

    @property
    def in_use(self) -> MethodInUse:
        return wald_method(self.vcov, self.df) if self.variant is None else bootstrap_method(self.variant)

    def tester(self, model: Model, request: DidRequest) -> WaldTests:
        options = VarianceOptions(vcov=self.vcov, small_sample=request.small_sample)
        variance = model.remembered((estimate_variance, options), lambda: estimate_variance(model, options))
        return WaldTests(model=model, variance=variance, confidence=request.confidence, rule=self.df, rho=request.rho)

    def plan(self, model: Model, request: DidRequest) -> Plan[Outcome]:
        if self.variant is None:
            tester = self.tester(model, request)
            return finished(self._outcome(tester.tests(model.hypotheses), tester.notices))
        shared = request.model_dump(
            include={"formula", "cluster", "confidence", "replications", "seed", "distribution"}
        )
        asked = WildBootstrapRequest(**shared, variant=self.variant, small_sample=request.small_sample)

        def outcome(findings: Findings) -> Outcome:
            return self._outcome([row.model_dump() for row in findings.tables["tests"]], as_findings(findings.notices))

        return wild_bootstrap(model, wild_options(asked, model.estimator)).then(outcome)

    def _outcome(self, rows: Sequence[dict[str, Any]], notices: Sequence[Finding]) -> Outcome:
        named = [MethodRow(**row | {"level": "", "method": self.name}) for row in rows]
        return named, [each for each in notices if each.code not in _OF_THE_DESIGN]


def bootstrap(variant: Variant) -> Method:
    return Method(WILD_FORMS[variant].vcov, variant=variant)


CV2, CV3, HANSEN = Method("CV2", "bell_mccaffrey"), Method("CV3"), Method("CV3", "hansen")
WCR_C, WCR_S = bootstrap("WCR-C"), bootstrap("WCR-S")


def requested_method(request: DidRequest) -> Method | None:
    if request.variant is not None:
        return bootstrap(request.variant)
    df = request.df or "clusters"
    return None if request.chooses_its_tests else Method(request.vcov or VCOV_OF_RULE.get(df, "CV1"), df)


def largest_p_value(methods: Sequence[Method], model: Model, request: DidRequest) -> Plan[Outcome]:
    """Of the model's one hypothesis."""

    def combined(outcomes: list[Outcome]) -> Outcome:
        return [combined_row([rows[0] for rows, _ in outcomes])], [each for _, notices in outcomes for each in notices]

    return together([method.plan(model, request) for method in methods]).then(combined)
