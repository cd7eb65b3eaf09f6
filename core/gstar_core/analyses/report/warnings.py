"""Gathers a report's warnings, and says which of them its recommendation already stands for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from gstar_core.analyses.report.assessment import Assessment
from gstar_core.analyses.report.checklist import Checklist
from gstar_core.analyses.report.comparison import is_close_call
from gstar_core.analyses.report.wording import p_value_text
from gstar_core.errors import in_words
from gstar_core.inference.cautions.design_warnings import HAZARD_CODES
from gstar_core.inference.clustering_level.level_tests import p_value_of
from gstar_core.methods.randomization import STRATA_GUESSED
from gstar_core.methods.rules import is_near_the_limit
from gstar_core.model.findings import Finding, as_findings
from gstar_core.model.identification import NOT_IDENTIFIED
from gstar_core.spec.levels import LevelTestRow
from gstar_core.spec.report import HIGHEST_RATE

_WEIGHED = frozenset(
    {
        *HAZARD_CODES,
        "many_restrictions",
        "small_strata",
        "bimodal_bootstrap",
        "unusual_treated_size",
        "unusual_treated_noise",
        "columns_rebuilt",
        STRATA_GUESSED,
        "paths_filled",
        "small_clusters",
    }
)
"""The codes of the warnings that the recommendation has already taken into account."""


@dataclass(frozen=True, kw_only=True)
class ReportWarnings:
    """The warnings at the chosen level of clustering."""

    findings: Sequence[Finding]
    folded: Sequence[str]
    """The codes of those that a reader can skip: they were weighed, or concern only what is not recommended."""
    other_steps: Sequence[str]
    """The methods and other steps that have such warnings of their own."""


def report_warnings(checklist: Checklist, assessment: Assessment) -> ReportWarnings:
    """Those about the design and the recommended method come first."""
    trial = assessment.trial
    by_step = {method.name: _in_a_report(outcome.findings) for method, outcome in trial.outcomes.items()}
    if checklist.placebo is not None and trial.case.assigned is not None:
        by_step["placebo"] = as_findings(checklist.placebo.notices)

    pertinent = [
        *assessment.findings,
        *as_findings(trial.case.model.sample.warnings),
        *(finding for part in assessment.choice.method.parts for finding in by_step.get(part.name, ())),
        *_of_the_level(checklist.level_tests, assessment),
        *_of_the_simulations(assessment),
    ]
    others = [finding for findings in (*by_step.values(), checklist.influence.notices) for finding in findings]

    shown = {finding.code for finding in pertinent} - _WEIGHED
    folded = {finding.code for finding in (*pertinent, *others)} - shown
    unweighed = folded - _WEIGHED
    return ReportWarnings(
        findings=[*pertinent, *others],
        folded=sorted(folded),
        other_steps=[step for step, findings in by_step.items() if any(each.code in unweighed for each in findings)],
    )


def _in_a_report(findings: Iterable[Finding]) -> list[Finding]:
    """A method's warnings, less what the report says itself.

    Its recommendation says what follows from a hard design, and its own warning of terms that are not identified
    covers its table of coefficients too.
    """
    kept = (finding for finding in findings if finding.code != NOT_IDENTIFIED)
    return [finding.as_a_fact() if finding.code in HAZARD_CODES else finding for finding in kept]


def _of_the_level(level_tests: Sequence[LevelTestRow], assessment: Assessment) -> Iterator[Finding]:
    """Warns if a test rejects the chosen level of clustering."""
    case = assessment.trial.case
    alpha = 1 - case.options.confidence
    p_values = {row.coarser: p_value_of(row) for row in level_tests if row.finer == case.level}
    favoured = [repr(coarser) for coarser, p_value in p_values.items() if p_value is not None and p_value <= alpha]
    if favoured:
        cause = (
            f"a test rejects clustering by '{case.level}' in favour of {in_words(favoured)}. The recommendation "
            "follows the design and not that test"
        )
        yield Finding("coarser_level_favoured", cause, mend="compare the methods at that level")


def _of_the_simulations(assessment: Assessment) -> Iterator[Finding]:
    """Warns where another seed could change the verdict or the label."""
    trial = assessment.trial
    method = assessment.choice.method
    alpha = 1 - trial.case.options.confidence
    row = trial.row_of(method)
    if row.p_value is not None and is_close_call([trial.row_of(part) for part in method.parts], alpha):
        cause = (
            f"the recommended {p_value_text(row, alpha)} is within simulation error of {alpha:.4g}, so another seed "
            "could change the verdict"
        )
        yield Finding("close_call", cause, mend="raise replications")

    rates = assessment.choice.rates
    if rates is not None and rates.worst > HIGHEST_RATE and is_near_the_limit(rates):
        cause = (
            f"the recommended test's worst rejection rate, {rates.worst:.1%} in {rates.samples:,} samples, is within "
            f"simulation error of the limit of {HIGHEST_RATE:.0%}, so another seed could change the label"
        )
        yield Finding("stress_test_in_doubt", cause)
