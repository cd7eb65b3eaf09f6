"""Judges the design at the chosen level of clustering, and chooses the method for the first hypothesis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gstar_core.analyses.report.cases import case_at
from gstar_core.analyses.report.checklist import Skipped, attempt
from gstar_core.analyses.report.design import Design, read_design
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import cautions
from gstar_core.inference.cautions.structure_warnings import PERSISTENT, STAGGERED, small_strata
from gstar_core.inference.instruments import are_weak, strength_notices
from gstar_core.inference.stress import LikelihoodStressTest, Rounds, SharedRounds
from gstar_core.methods import WCR_C, Choice, Method, Trial, choose, stress_test_for, try_methods
from gstar_core.methods.evidence import MANY_CLUSTERS, Evidence, effective_clusters_in, evidence_for
from gstar_core.methods.rules import candidates
from gstar_core.model.findings import Finding, as_findings
from gstar_core.model.fitted import Model
from gstar_core.model.repeated_terms import IDENTICAL_TERMS
from gstar_core.plans import Plan
from gstar_core.spec.report import MethodRow, ReportRequest

_INCIDENTAL = "incidental_parameters"


@dataclass(frozen=True)
class Doubt:
    """Something that keeps a test which holds its level from being called good."""

    phrase: str
    """For the verdict."""
    sentence: str
    """For a paper."""


_DOUBTS = {
    STAGGERED: Doubt(
        "adoption is staggered",
        "Because adoption is staggered, the estimate is an average effect only if the effect does not vary with the "
        "cohort or the time since adoption.",
    ),
    _INCIDENTAL: Doubt(
        "the many dummies bias the estimate", "The estimate is subject to an incidental-parameter bias."
    ),
    IDENTICAL_TERMS: Doubt(
        "the tested regressor equals another term in every row",
        "The regressor equals another term in every row, so the estimate is the effect of both together.",
    ),
    PERSISTENT: Doubt("the regressor persists over time", "The test does not allow for period shocks that persist."),
    "weak_instruments": Doubt(
        "the instruments are weak or of unknown strength",
        "The instruments are weak, or their strength cannot be measured, so the point estimate may be badly biased.",
    ),
}
"""By the code of the warning that raises it."""


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The method that a report recommends, and all that the choice rests on."""

    design: Design
    trial: Trial
    """The methods at the chosen level."""
    findings: Sequence[Finding]
    """Those about the design, which hold whatever the method."""
    doubts: Sequence[Doubt]
    evidence: Evidence
    stress_test: Rounds[Method] | None
    skipped: Sequence[Skipped]
    """The stress test, or its parts, where they could not be run."""
    choice: Choice

    @property
    def estimate(self) -> float | None:
        """The regression's estimate for the first hypothesis, whatever the chosen test's is; None if it is joint."""
        model = self.trial.case.model
        hypothesis = model.hypotheses[0]
        return None if hypothesis.is_joint else float(model.estimates_of(hypothesis)[0])

    @property
    def test_estimate(self) -> float | None:
        """The chosen test's own estimate; None unless it differs from the regression's."""
        own = self.trial.row_of(self.choice.method).estimate
        return None if own is None or self.estimate is None or math.isclose(own, self.estimate, rel_tol=1e-6) else own

    def rests_on_a_guess(self, row: MethodRow) -> bool:
        """Whether a row's test depends on strata that nobody sent."""
        return row.strata is not None and self.design.guessed_strata is not None

    @property
    def plotted(self) -> Method | None:
        """The method whose draws a report shows: a part of the chosen one, or else the usual bootstrap."""
        drawn = [method for method, outcome in self.trial.outcomes.items() if "histogram" in outcome.tables]
        return next((method for method in (*self.choice.method.parts, WCR_C) if method in drawn), None)


def recommended(model: Model, request: ReportRequest, *, only_p_values: bool = False) -> Plan[Assessment]:
    """What a report on this model would recommend, without its other levels, diagnostics and words."""
    design = read_design(model, request)
    case = case_at(design.levels.chosen, design, request, only_p_values=only_p_values)
    return try_methods(case).followed_by(lambda trial: assess(design, trial))


def assess(design: Design, trial: Trial, shared: SharedRounds | None = None) -> Plan[Assessment]:
    """Measures the design, simulates the methods that ran at the chosen level, and chooses one.

    With `shared`, the choice is the same, but methods that could not be chosen may have no rates.
    """
    case = trial.case
    findings = _findings(design, case.model)
    codes = _codes_of_the_first_hypothesis(case.model, findings)
    doubts = [doubt for code, doubt in _DOUBTS.items() if code in codes]
    evidence = _evidence(design, case.model, codes, doubts, has_weak_instruments=are_weak(findings))

    skipped: list[Skipped] = []
    stress_test = None
    with attempt("stress test", case.level, skipped):
        stress_test = stress_test_for(case, trial.with_a_p_value, needs_draws=evidence.least_g_star < MANY_CLUSTERS)
        skipped += _not_simulated(stress_test, case.level)
        evidence = replace(
            evidence,
            doubts=(*evidence.doubts, *_doubts_about(stress_test, case.model)),
            events_are_drawn=isinstance(stress_test, LikelihoodStressTest),
            persistent_periods=evidence.persistent_periods and "persistent_shocks" not in stress_test.names,
        )

    if shared is not None and stress_test is not None:
        if case.model.fit.has(Supply.PLAIN_REGRESSION):
            needed = {part for method in candidates(evidence, trial.usable) for part in method.parts}
            tests = {method: test for method, test in stress_test.tests.items() if method in needed}
            stress_test = replace(stress_test, tests=tests)
        stress_test = shared.of(stress_test)

    def assessment(choice: Choice) -> Assessment:
        return Assessment(
            design=design,
            trial=trial,
            findings=findings,
            doubts=doubts,
            evidence=evidence,
            stress_test=stress_test,
            skipped=skipped,
            choice=choice,
        )

    return choose(evidence, trial.usable, stress_test, case.options).then(assessment)


def _not_simulated(stress_test: Rounds[Method], level: str) -> list[Skipped]:
    """The methods and the dimensions of clustering that a stress test leaves out."""
    reasons = {f"stress test of {method.name}": reason for method, reason in stress_test.left_out.items()}
    for clusters in stress_test.without_shocks:
        reasons[f"stress test of shocks to {clusters.name}"] = "the cells in which the clusters cross are too many"
    return [Skipped(what, level, InputError("not_simulated", reason)) for what, reason in reasons.items()]


def _doubts_about(stress_test: Rounds[Method], model: Model) -> list[str]:
    """A phrase for each dimension that was not simulated and may matter.

    One with many effective clusters adds a part to the variance that is estimated all but exactly.
    """
    few = (each for each in stress_test.without_shocks if effective_clusters_in(model, each) < MANY_CLUSTERS)
    return [f"shocks to {clusters.name} could not be simulated" for clusters in few]


def _findings(design: Design, model: Model) -> list[Finding]:
    """The warnings about the design and the fit. They advise nothing, since the recommendation does."""
    return [
        *cautions(model, model.hypotheses, None),
        *as_findings(model.fit.warnings),
        *small_strata(design.model, model.hypotheses[:1]),
        *(finding.without_advice() for finding in strength_notices(model)),
    ]


def _codes_of_the_first_hypothesis(model: Model, findings: Sequence[Finding]) -> set[str]:
    """The findings' codes, but for those that concern only other terms than the first hypothesis's."""
    codes = {finding.code for finding in findings}
    if not any(model.fit.coefficients[index] in model.fit.repeats.values() for index in model.hypotheses[0].involved):
        codes.discard(IDENTICAL_TERMS)
    if len(model.hypotheses) == 1:
        return codes
    own = {finding.code for finding in cautions(model, model.hypotheses[:1], None)}
    return (codes - {STAGGERED, PERSISTENT}) | own


def _evidence(
    design: Design, model: Model, codes: set[str], doubts: Sequence[Doubt], *, has_weak_instruments: bool
) -> Evidence:
    """What the clusters say of the first hypothesis, and what the warnings add to that."""
    phrases = [doubt.phrase for doubt in doubts]
    if model.fit.has(Supply.FIRST_STAGE) and not has_weak_instruments:
        # A label that followed the first stage's F would be best in just the samples that mislead.
        phrases.append("the instruments' strength is itself an estimate")
    if (too_coarse := design.levels.too_coarse) is not None:
        phrases.append(f"the regressor is correlated within {too_coarse}, which has too few clusters to use")
    treatment = design.marks_the_treated if model.level == design.levels.assigned.level else None
    return replace(
        evidence_for(model, model.hypotheses[0], treatment),
        weak_instruments=has_weak_instruments,
        persistent_periods=PERSISTENT in codes,
        rows_for_a_dummy=model.sample.n_obs / model.fit.n_parameters if _INCIDENTAL in codes else float("inf"),
        doubts=tuple(phrases),
    )
