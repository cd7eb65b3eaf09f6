"""From the design and the methods' rows to the one result to report."""

from dataclasses import dataclass, replace

from gstar_core.analyses.report.checklist import Checklist
from gstar_core.analyses.report.comparison import combined_row, is_close_call, methods_agree
from gstar_core.analyses.report.decision_tree import decision_tree
from gstar_core.analyses.report.evidence import Evidence, evidence_for, warning_signs
from gstar_core.analyses.report.levels import level_name
from gstar_core.analyses.report.rules import Verdict, candidates, decide, is_near_the_limit
from gstar_core.analyses.report.sources import references_in
from gstar_core.analyses.report.stress import Stress
from gstar_core.analyses.report.wording import Paragraph, assumption_of, p_value_text
from gstar_core.errors import in_words
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import cautions
from gstar_core.inference.cautions.structure_warnings import PERSISTENT, STAGGERED, small_strata
from gstar_core.inference.clustering_level.level_tests import p_value_of
from gstar_core.inference.instruments import are_weak, strength_notices
from gstar_core.inference.stress import Rates
from gstar_core.model.findings import Finding, as_findings
from gstar_core.spec.report import HIGHEST_RATE, MethodRow, Recommendation, StressRow

LITTLE_POWER = 0.3
_INCIDENTAL = "incidental_parameters"
_WEIGHED = frozenset(
    {
        *("few_clusters", "few_treated", "few_effective_clusters", "dominant_cluster", "rests_on_one_cluster"),
        *("many_restrictions", "small_strata", "bimodal_bootstrap", "unusual_treated_size", "unusual_treated_noise"),
        *("columns_rebuilt", "paths_filled", "small_clusters"),
    }
)
"""Warnings that the recommendation has already taken into account."""
_DOUBTS = {
    STAGGERED: (
        "adoption is staggered",
        "Because adoption is staggered, the estimate is an average effect only if the effect does not vary with the "
        "cohort or the time since adoption.",
    ),
    _INCIDENTAL: ("the many dummies bias the estimate", "The estimate is subject to an incidental-parameter bias."),
    PERSISTENT: ("the regressor persists over time", "The test does not allow for period shocks that persist."),
    "weak_instruments": (
        "the instruments are weak or of unknown strength",
        "The instruments are weak, or their strength cannot be measured, so the point estimate may be badly biased.",
    ),
}
"""By the warning's code: a phrase for the verdict, and a sentence for the paper."""


@dataclass(frozen=True)
class Advice:
    recommendation: Recommendation
    row: MethodRow
    stress_test: list[StressRow]
    notices: list[Finding]


class Recommender:
    """Works at the chosen level, on the first hypothesis, once every method has run."""

    def __init__(self, checklist: Checklist) -> None:
        self.checklist, self.design, self.alpha = checklist, checklist.design, 1 - checklist.request.confidence
        self.model = model = checklist.design.levels.chosen
        self.level, hypothesis = level_name(model), model.hypotheses[0]
        self.rows = [row for row in checklist.methods if row.hypothesis == hypothesis.text]
        self.at_level = {row.method: row for row in self.rows if row.level == self.level}
        self.notices = [*cautions(model, model.hypotheses, None), *as_findings(model.fit.warnings)]
        self.notices += small_strata(self.design.model, model.hypotheses[:1])
        self.notices += [each.without_advice() for each in strength_notices(model)]
        self.evidence = self._evidence()

    def _codes(self) -> set[str]:
        """Of the warnings that bear on the first hypothesis."""
        model = self.model
        own = self.notices if len(model.hypotheses) == 1 else cautions(model, model.hypotheses[:1], None)
        return {notice.code for notice in self.notices} - {STAGGERED, PERSISTENT} | {notice.code for notice in own}

    def _evidence(self) -> Evidence:
        model, codes = self.model, self._codes()
        doubts = [phrase for code, (phrase, _) in _DOUBTS.items() if code in codes]
        if model.fit.has(Supply.FIRST_STAGE) and not are_weak(self.notices):
            # A label that followed the first stage's F would be best in just the samples that mislead.
            doubts.append("the instruments' strength is itself an estimate")
        if (too_coarse := self.design.levels.too_coarse) is not None:
            doubts.append(f"the regressor is correlated within {too_coarse}, which has too few clusters to use")
        treatment = self.design.marks_the_treated if self.level == level_name(self.design.levels.assigned) else None
        return replace(
            evidence_for(model, model.hypotheses[0], treatment),
            weak_instruments=are_weak(self.notices),
            persistent_periods=PERSISTENT in codes,
            rows_for_a_dummy=model.sample.n_obs / model.fit.n_parameters if _INCIDENTAL in codes else float("inf"),
            doubts=tuple(doubts),
        )

    def _level_test_notices(self) -> list[Finding]:
        rejecting = [
            row.coarser
            for row in self.checklist.level_tests
            if row.finer == self.level and (p_value := p_value_of(row)) is not None and p_value <= self.alpha
        ]
        if not rejecting:
            return []
        message = (
            f"a test rejects clustering by '{self.level}' in favour of {in_words([repr(name) for name in rejecting])}. "
            "The recommendation follows the design and not that test; compare the methods at that level"
        )
        return [Finding("coarser_level_favoured", message)]

    def _simulation_notices(self, parts: list[MethodRow], row: MethodRow, rates: Rates | None) -> list[Finding]:
        messages = []
        if row.p_value is not None and is_close_call(parts, self.alpha):
            messages.append(
                f"the recommended {p_value_text(row, self.alpha)} is within simulation error of {self.alpha:.4g}, so "
                "another seed could change the verdict; raise replications"
            )
        notices = [Finding("close_call", message) for message in messages]
        if rates is not None and rates.worst > HIGHEST_RATE and is_near_the_limit(rates):
            message = (
                f"the recommended test's worst rejection rate, {rates.worst:.1%} in {rates.samples:,} samples, is "
                f"within simulation error of the limit of {HIGHEST_RATE:.0%}, so another seed could change the label"
            )
            notices.append(Finding("stress_test_in_doubt", message))
        return notices

    def _reason(self, verdict: Verdict, rates: Rates | None) -> str:
        levels, reason = self.design.levels, verdict.reason
        if rates is not None:
            reason += f" (at worst it rejects {rates.worst:.1%} of true nulls at the 5% level)"
        if levels.reason is not None:
            reason += f"; it clusters by {self.level}, not {level_name(self.design.model)}, because {levels.reason}"
        return reason

    def _cautions(self, verdict: Verdict, rates: Rates | None, other_methods: list[str]) -> str | None:
        signs, sentences = warning_signs(self.evidence), []
        if signs:
            sentences.append(f"Warning signs: {'; '.join(signs)}.")
        if self.evidence.doubts:
            sentences.append(f"{'Besides,' if signs else 'Bear in mind that'} {in_words(self.evidence.doubts)}.")
        if rates is not None and rates.power < LITTLE_POWER and verdict.reliability != "unreliable":
            sentences.append(
                f"The test has little power here ({rates.power:.0%} where 80% is the ideal), so a large p-value is "
                "weak evidence that there is no effect."
            )
        if other_methods:
            sentences.append(f"Further warnings concern only {in_words(other_methods)}.")
        return " ".join(sentences) or None

    def _paragraph(self, verdict: Verdict, parts: list[MethodRow], row: MethodRow, rates: Rates | None) -> str:
        levels, requested, codes = self.design.levels, level_name(self.design.model), self._codes()
        finer = f"cluster by {requested}" if self.design.model.is_clustered else "treat observations as independent"
        drawn = (self.checklist.simulated.get((self.level, method)) for method in verdict.methods if "WCR" in method)
        return Paragraph(
            model=self.model,
            row=row,
            parts=parts,
            others=[each for each in self.rows if each is not row and each.p_value is not None],
            evidence=self.evidence,
            verdict=verdict,
            rates=rates,
            confidence=self.checklist.request.confidence,
            level_change=levels.reason and f"{finer}, because {levels.reason}",
            distribution=next((each.settings["distribution"] for each in drawn if each), None),
            strata=self.design.strata,
            caveats=[sentence for code, (_, sentence) in _DOUBTS.items() if code in codes],
        ).text()

    def advice(self) -> Advice:
        model, evidence = self.model, self.evidence
        tested = {method: row for method, row in self.at_level.items() if row.p_value is not None}
        # With too few controls the rearrangement test has no weight, and says nothing.
        usable = [name for name, row in tested.items() if name != "rearrangement" or row.conf_low is not None]
        # The second stage's hat matrix ignores the first stage's noise, and no simulation here checks what that costs.
        usable = [name for name in usable if name != "CV2" or model.fit.has(Supply.HAT_MATRIX)]
        stress = Stress(model, self.checklist, tested, candidates(evidence, usable))
        verdict = decide(evidence, usable, stress.rates_of)
        blank = MethodRow(hypothesis=model.hypotheses[0].text, level=self.level, method=verdict.methods[0])
        parts = [self.at_level.get(method, blank) for method in verdict.methods]
        row, rates = combined_row(parts), stress.rates_of(verdict.methods)

        by_method = {method: each for (level, method), each in self.checklist.notices.items() if level == self.level}
        shown = [
            *self.notices,
            *as_findings(model.sample.warnings),
            *(n for m in verdict.methods for n in by_method.get(m, ())),
        ]
        shown += self._level_test_notices() + self._simulation_notices(parts, row, rates)
        notices = shown + [
            notice for each in (*by_method.values(), self.checklist.influence.notices) for notice in each
        ]
        folded = {notice.code for notice in notices} - ({notice.code for notice in shown} - _WEIGHED)
        others = [method for method, each in by_method.items() if any(n.code in folded - _WEIGHED for n in each)]
        # Where a rule overrides the simulation, its rates would reassure about the wrong thing.
        deciding = rates if verdict.rule.startswith("stress_test") else None
        text = self._paragraph(verdict, parts, row, deciding)
        recommendation = Recommendation(
            **row.model_dump(include={"hypothesis", "level", "method", "estimate", "p_value", "conf_low", "conf_high"}),
            reliability=verdict.reliability,
            methods_agree=methods_agree(
                [each for each in self.rows if each.p_value is not None], self.alpha, self.level
            ),
            rule=verdict.rule,
            reason=self._reason(verdict, deciding),
            warning_signs=warning_signs(evidence),
            decision_tree=decision_tree(evidence),
            paragraph=text,
            references=references_in(text),
            assumption=f"The test assumes {assumption_of(verdict, model)}.",
            worst_rate=None if rates is None else rates.worst,
            power=None if rates is None else rates.power,
            cautions=self._cautions(verdict, rates, others),
            folded_warnings=sorted(folded),
        )
        return Advice(recommendation, row, stress.rows(verdict.methods), notices)
