"""The one result to report, with its reason, its cautions and its paragraph."""

from collections.abc import Sequence

from gstar_core.analyses.report.assessment import Assessment
from gstar_core.analyses.report.comparison import methods_agree
from gstar_core.analyses.report.decision_tree import decision_tree
from gstar_core.analyses.report.warnings import ReportWarnings
from gstar_core.analyses.report.wording import Paragraph
from gstar_core.errors import in_words
from gstar_core.methods.evidence import warning_signs
from gstar_core.methods.multiway import CV2_ONE_WAY
from gstar_core.spec.report import MethodRow, Recommendation, StressRow

LITTLE_POWER = 0.3


def recommendation_of(assessment: Assessment, rows: Sequence[MethodRow], warnings: ReportWarnings) -> Recommendation:
    """The recommendation for the first hypothesis. `rows` holds every method's tests, at every level."""
    choice = assessment.choice
    case = assessment.trial.case
    row = assessment.trial.row_of(choice.method)
    comparable = [each for each in rows if each.hypothesis == row.hypothesis and each.p_value is not None]
    if choice.method != CV2_ONE_WAY:
        # It ignores a dimension that the user asked for, so by itself it is no second opinion.
        comparable = [each for each in comparable if each.method != CV2_ONE_WAY.name]
    without_guesses = [each for each in comparable if not assessment.rests_on_a_guess(each)]
    paragraph = Paragraph(assessment, comparable)
    rates = choice.rates
    return Recommendation(
        **row.model_dump(include={"hypothesis", "level", "method", "p_value", "conf_low", "conf_high"}),
        estimate=assessment.estimate,
        test_estimate=assessment.test_estimate,
        reliability=choice.reliability,
        methods_agree=methods_agree(without_guesses, 1 - case.options.confidence, case.level),
        rule=choice.rule,
        reason=reason_for(assessment),
        warning_signs=warning_signs(assessment.evidence),
        decision_tree=decision_tree(assessment.evidence),
        paragraph=paragraph.text(),
        references=paragraph.references(),
        assumption=f"The test assumes {paragraph.words.assumption}.",
        worst_rate=None if rates is None else rates.worst,
        power=None if rates is None else rates.power,
        cautions=_cautions(assessment, warnings.other_steps),
        folded_warnings=list(warnings.folded),
        plotted_method=None if assessment.plotted is None else assessment.plotted.name,
    )


def reason_for(assessment: Assessment) -> str:
    """Why this method, and why this level if it is not the request's."""
    design = assessment.design
    reason = assessment.choice.reason
    if (rates := assessment.choice.deciding_rates) is not None:
        reason += f" (at worst it rejects {rates.worst:.1%} of true nulls at the 5% level)"
    if design.levels.reason is not None:
        chosen = design.levels.chosen.level
        reason += f"; it clusters by {chosen}, not {design.model.level}, because {design.levels.reason}"
    return reason


def _cautions(assessment: Assessment, other_steps: Sequence[str]) -> str | None:
    """The warnings about the design and the methods, in a few sentences."""
    choice = assessment.choice
    signs = warning_signs(assessment.evidence)
    sentences = []
    if signs:
        sentences.append(f"Warning signs: {'; '.join(signs)}.")
    if doubts := assessment.evidence.doubts:
        sentences.append(f"{'Besides,' if signs else 'Bear in mind that'} {in_words(doubts)}.")
    rates = choice.rates
    if rates is not None and rates.power < LITTLE_POWER and choice.reliability != "unreliable":
        sentences.append(
            f"The test has little power here ({rates.power:.0%} where 80% is the ideal), so a large p-value is weak "
            "evidence that there is no effect."
        )
    if other_steps:
        sentences.append(f"Further warnings concern only {in_words(other_steps)}.")
    return " ".join(sentences) or None


def stress_rows(assessment: Assessment) -> list[StressRow]:
    """The rates of each method that was simulated, and of the recommended combination."""
    case = assessment.trial.case
    choice = assessment.choice
    rows = []
    for method in dict.fromkeys([*choice.rejections.under_the_null, choice.method]):
        if (rates := choice.rejections.rates(method.parts)) is None:
            continue
        row = StressRow(
            hypothesis=case.model.hypotheses[0].text,
            level=case.level,
            method=method.name,
            worst_rate=rates.worst,
            worst_law=rates.worst_model,
            std_error=rates.error_at(rates.worst),
            power=rates.power,
            samples=rates.samples,
            recommended=method == choice.method,
            **rates.by_model,
        )
        rows.append(row)
    return rows
