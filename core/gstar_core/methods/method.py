"""What a method is, and the method that several make together."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gstar_core.errors import in_words
from gstar_core.inference.stress import Simulation
from gstar_core.methods.case import Case
from gstar_core.methods.combination import combined_row
from gstar_core.methods.sources import Source
from gstar_core.model.findings import Finding, Findings, as_findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, together
from gstar_core.spec.report import MethodRow


@dataclass(frozen=True, kw_only=True)
class Words:
    """How a method is spoken of."""

    phrase: str
    """For a table, and a reader who does not know its name."""
    in_a_paper: str
    """What follows "Inference uses", with its citations."""
    sources: tuple[Source, ...] = ()
    """The works that those cite."""
    assumption: str
    """What follows "The test assumes"."""

    @classmethod
    def citing(cls, phrase: str, in_a_paper: str, source: Source, *, assumption: str) -> "Words":
        """The words of a method that one work describes."""
        return cls(phrase=phrase, in_a_paper=in_a_paper, assumption=assumption).adding("", source)

    def adding(self, text: str, source: Source | None = None) -> "Words":
        """The same words, with more for a paper."""
        if source is None:
            return replace(self, in_a_paper=self.in_a_paper + text)
        return replace(self, in_a_paper=f"{self.in_a_paper}{text} ({source.citation})", sources=(*self.sources, source))


def independence(model: Model) -> str:
    """The assumption that most methods share, for this model's clusters."""
    if len(model.dimensions) > 1:
        return "that errors are independent between rows that share no cluster"
    return f"that errors are independent across {'clusters' if model.is_clustered else 'observations'}"


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What one method found in one case."""

    rows: Sequence[MethodRow]
    """One for each hypothesis that it tests."""
    findings: Sequence[Finding] = ()
    tables: Mapping[str, Any] = field(default_factory=dict)
    """Those of its own analysis, such as a bootstrap's `p_value_curve` and `histogram`."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """What it chose where the options left it open."""


class Method(ABC):
    """A test of hypotheses. A subclass is a frozen dataclass, so that equal methods are one method."""

    allows_for_weak_instruments = False
    is_a_candidate = False
    """Whether it may be recommended though no rule names it. It then comes after those that the rules prefer."""

    @property
    @abstractmethod
    def name(self) -> str:
        """As results show it."""

    @property
    def has_own_df(self) -> bool:
        """Whether its degrees of freedom follow from the design, and so allow for few or uneven clusters."""
        return False

    @abstractmethod
    def words(self, model: Model) -> Words:
        """How to speak of it. One name can stand for several procedures, by the estimator and the hypothesis."""

    @abstractmethod
    def plan(self, case: Case) -> Plan[Outcome]:
        """Tests the case's hypotheses, or raises the reason why it cannot."""

    def simulation(self, case: Case) -> Simulation | None:
        """How the stress test runs it on the case's first hypothesis; None if it does not."""
        return None

    def is_tried(self, case: Case, earlier: Collection["Method"]) -> bool:
        """Whether a report lists it, with its result or its refusal, after these earlier methods have been planned."""
        return True

    def require_quick(self, case: Case) -> None:
        """Refuses a case in which it would take too long for a method that nobody asked for by name."""
        return

    def is_usable(self, case: Case, row: MethodRow) -> bool:
        """Whether this row of its outcome could be recommended."""
        return row.p_value is not None

    def words_with_draws(self, case: Case, outcome: Outcome) -> Words:
        """Its words, and what a paper should say of the draws behind this outcome."""
        return self.words(case.model)

    @property
    def parts(self) -> tuple["Method", ...]:
        """The single methods that it is made of."""
        return (self,)

    def __and__(self, other: "Method") -> "AllOf":
        """The test that rejects where both do."""
        return AllOf((*self.parts, *other.parts))

    def outcome(self, case: Case, rows: Iterable[Mapping[str, Any]], findings: Sequence[Finding] = ()) -> Outcome:
        """Its outcome, from each hypothesis's figures."""
        return Outcome(rows=self._named(case, rows), findings=findings)

    def outcome_of_analysis(self, case: Case, findings: Findings) -> Outcome:
        """Its outcome, from the findings of an analysis whose table `tests` has the figures."""
        return Outcome(
            rows=self._named(case, (row.model_dump() for row in findings.tables["tests"])),
            findings=as_findings(findings.notices),
            tables=findings.tables,
            settings=findings.settings,
        )

    def _named(self, case: Case, rows: Iterable[Mapping[str, Any]]) -> list[MethodRow]:
        return [MethodRow(**{**row, "level": case.level, "method": self.name}) for row in rows]


@dataclass(frozen=True)
class AllOf(Method):
    """Rejects where each of its methods does, so it holds its level if any of them does.

    Its p-value is the largest of theirs, and its confidence set the union.
    """

    methods: tuple[Method, ...]

    @property
    def name(self) -> str:
        return "+".join(method.name for method in self.methods)

    @property
    def parts(self) -> tuple[Method, ...]:
        return self.methods

    @property
    def _largest(self) -> str:
        return "larger" if len(self.methods) == 2 else "largest"

    @property
    def phrase(self) -> str:
        """It in a phrase, which needs only its methods' names."""
        names = in_words([method.name for method in self.methods])
        return f"the {self._largest} of the p-values of {names}, so it rejects only if each of them does"

    def words(self, model: Model) -> Words:
        return self.joined([method.words(model) for method in self.methods])

    def joined(self, parts: Sequence[Words]) -> Words:
        """Its words, from those of its methods. The first one's assumption is enough."""
        texts = [part.in_a_paper for part in parts]
        return Words(
            phrase=self.phrase,
            in_a_paper=f"the {self._largest} of the p-values, and the union of the confidence sets, from "
            f"{'; '.join(texts[:-1])}; and from {texts[-1]}",
            sources=tuple(source for part in parts for source in part.sources),
            assumption=parts[0].assumption,
        )

    def plan(self, case: Case) -> Plan[Outcome]:
        return together([method.plan(case) for method in self.methods]).then(self.combined)

    def combined(self, outcomes: Sequence[Outcome]) -> Outcome:
        """Its outcome from those of its methods, for the hypotheses that they all test."""
        by_hypothesis = [{row.hypothesis: row for row in outcome.rows} for outcome in outcomes]
        shared = [name for name in by_hypothesis[0] if all(name in rows for rows in by_hypothesis)]
        return Outcome(
            rows=[combined_row([rows[name] for rows in by_hypothesis], self.name, self.phrase) for name in shared],
            findings=[finding for outcome in outcomes for finding in outcome.findings],
        )


def all_of(methods: Sequence[Method]) -> Method:
    """The test that rejects where each of these does, which for one method is itself."""
    return methods[0] if len(methods) == 1 else AllOf(tuple(methods))
