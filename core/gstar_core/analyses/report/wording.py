"""The recommendation as a paragraph for a paper."""

import math
from collections.abc import Sequence

from gstar_core.analyses.report.assessment import Assessment
from gstar_core.data.grouping import NO_CLUSTERING
from gstar_core.errors import in_words
from gstar_core.methods import sources
from gstar_core.methods.evidence import warning_signs
from gstar_core.methods.one_treated import REARRANGEMENT
from gstar_core.methods.rules import Rule
from gstar_core.spec.report import MethodRow

_ENDINGS: dict[Rule, str] = {
    "not_identified": "The term is collinear with others and not identified, so these figures measure no effect.",
    "rests_on_one_cluster": "The estimate rests on one cluster, so the data cannot check what the test assumes.",
}
_USUAL_ENDING = "No method is known to be reliable for this design, so these figures are only indicative."
_MOST_PIECES_LISTED = 3


def p_value_text(row: MethodRow, level: float) -> str:
    """A row's p-value, never more precise than its draws allow, and never rounded onto the level."""
    assert row.p_value is not None
    if row.p_value == 0 and row.replications and row.replications < 1000:
        # Up to two digits, rounded upward, since it is a bound.
        step = 10.0 ** (math.floor(math.log10(1 / row.replications)) - 1)
        return f"p < {math.ceil(1 / row.replications / step - 1e-9) * step:.2g}"
    if row.p_value < 0.001:
        return "p < 0.001"
    places = next((n for n in range(3, 9) if row.p_value == level or round(row.p_value, n) != round(level, 9)), 3)
    return f"p = {row.p_value:.{places}f}"


def rejects(row: MethodRow, level: float) -> bool:
    """Whether a row's test rejects at this level."""
    return row.p_value is not None and row.p_value <= level + 1e-12


class Paragraph:
    """Says how the errors are clustered, which test is used, what it finds, and whether the others agree."""

    def __init__(self, assessment: Assessment, rows: Sequence[MethodRow]) -> None:
        """`rows` holds the tests of the first hypothesis that have a p-value, at every level."""
        self.assessment = assessment
        self.choice = assessment.choice
        self.model = assessment.trial.case.model
        self.confidence = assessment.trial.case.options.confidence
        self.words = assessment.trial.words_of(self.choice.method)
        self.row = assessment.trial.row_of(self.choice.method)
        self.others = [each for each in rows if (each.level, each.method) != (self.row.level, self.row.method)]

    def text(self) -> str:
        """The whole paragraph."""
        sentences = [*self._clustering(), *self._inference(), self._figures(), *self._comparison()]
        sentences += [doubt.sentence for doubt in self.assessment.doubts]
        if self.choice.reliability == "unreliable":
            sentences.append(_ENDINGS.get(self.choice.rule, _USUAL_ENDING))
        return " ".join(sentences)

    def references(self) -> list[str]:
        """The works that it cites, in alphabetical order."""
        cited = {*self.words.sources, sources.MACKINNON_NIELSEN_WEBB_2023}
        if self.model.is_clustered:
            cited.add(sources.CARTER_SCHNEPEL_STEIGERWALD_2017)
        return [source.reference for source in sorted(cited)]

    def _clustering(self) -> list[str]:
        design = self.assessment.design
        evidence = self.assessment.evidence
        if self.model.is_clustered:
            where = " in the weakest dimension" if evidence.is_multiway else ""
            sentences = [
                f"We cluster by {self.row.level}, with {evidence.n_clusters:,} clusters{where} and an effective number "
                f"of {evidence.least_g_star:.1f} ({sources.CARTER_SCHNEPEL_STEIGERWALD_2017.citation})."
            ]
        else:
            sentences = ["We treat each observation as its own cluster."]

        if design.levels.reason is not None:
            as_requested = f"cluster by {design.model.level}"
            if not design.model.is_clustered:
                as_requested = "treat observations as independent"
            sentences.append(f"We do not {as_requested}, because {design.levels.reason}.")

        guide = sources.MACKINNON_NIELSEN_WEBB_2023.citation
        if signs := warning_signs(evidence):
            return [*sentences, f"The design shows these warning signs ({guide}): {'; '.join(signs)}."]
        return [*sentences, f"The design shows none of the usual warning signs ({guide})."]

    def _inference(self) -> list[str]:
        opening = "Inference uses" if len(self.choice.method.parts) == 1 else "We report"
        sentences = [f"{opening} {self.words.in_a_paper}.", f"The test assumes {self.words.assumption}."]
        if (rates := self.choice.deciding_rates) is not None:
            sentences.append(
                f"In {rates.samples:,} simulations on our regressors and clusters under each of {len(rates.by_model)} "
                f"error models, it rejected at most {rates.worst:.1%} of true nulls at the 5% level."
            )
        return sentences

    def _figures(self) -> str:
        row = self.row
        p_value = None if row.p_value is None else p_value_text(row, 1 - self.confidence)
        if row.estimate is None:
            return f"The joint test of {row.hypothesis} {f'gives {p_value}' if p_value else 'has no p-value'}."
        is_an_equation = "=" in row.hypothesis
        subject = "In the test of {}, the estimate" if is_an_equation else "The estimate for {}"
        estimate = f"{subject.format(row.hypothesis)} is {self.assessment.estimate:.4g}"
        if self.assessment.test_estimate is not None:
            estimate += f". The test works from each cluster's own estimate, which gives {row.estimate:.4g}"
        if p_value is None:
            return f"{estimate}; it has no p-value."
        figures = f"{estimate} ({p_value}; {self._confidence_set()})."
        if row.p_value == 1 and self.choice.method == REARRANGEMENT:
            figures += (
                " The p-value is 1 because this test rejects only if the single cluster's estimate lies well beyond "
                "all the others'; it is no evidence that the effect is zero."
            )
        return figures

    def _confidence_set(self) -> str:
        row = self.row
        coverage = f"{100 * self.confidence:g}%"
        pieces = [[row.conf_low, row.conf_high]] if row.confidence_set is None else row.confidence_set
        if not pieces or None in (row.conf_low, row.conf_high):
            return f"the {coverage} confidence set is {'unbounded' if pieces else 'empty'}"
        if len(pieces) > _MOST_PIECES_LISTED:
            return f"the {coverage} confidence set lies between {row.conf_low:.4g} and {row.conf_high:.4g}"
        ranges = in_words([f"{low:.4g} to {high:.4g}" for low, high in pieces])
        return f"{coverage} confidence {'interval' if len(pieces) == 1 else 'set'} {ranges}"

    def _comparison(self) -> list[str]:
        if self.row.p_value is None or not self.others:
            return []
        level = 1 - self.confidence
        null = f"the null at the {100 * level:.4g}% level"
        is_rejected = rejects(self.row, level)
        differing = [row for row in self.others if rejects(row, level) != is_rejected]
        if not differing and is_rejected:
            return [f"Every other method that we tried rejects {null} too."]
        if not differing:
            return [f"No other method that we tried rejects {null}."]

        by_level = [
            in_words([self._name(row) for row in differing if row.level == name]) + self._clustered_by(name)
            for name in dict.fromkeys(row.level for row in differing)
        ]
        singular, plural = ("does not reject", "do not reject") if is_rejected else ("rejects", "reject")
        return [f"Unlike this test, {', and '.join(by_level)} {plural if len(differing) > 1 else singular} {null}."]

    def _name(self, row: MethodRow) -> str:
        """A row's method, with any strata that were guessed for it."""
        is_guessed = self.assessment.rests_on_a_guess(row)
        return f"{row.method} (within each {row.strata}, taken to be the strata)" if is_guessed else row.method

    def _clustered_by(self, level: str) -> str:
        """What follows the names of methods at a level of clustering; nothing at the recommended one."""
        if level == self.row.level:
            return ""
        return " without clustering" if level == NO_CLUSTERING else f" clustered by {level}"
