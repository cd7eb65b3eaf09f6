"""The methods that a report tries, and how to try several on one case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gstar_core.errors import GstarError
from gstar_core.methods.ample_clusters import require_needed
from gstar_core.methods.anderson_rubin import AR, AR_WCR
from gstar_core.methods.case import Case
from gstar_core.methods.method import AllOf, Method, Outcome, Words
from gstar_core.methods.multiway import CV1_MAX, CV2_ONE_WAY, CV3_MAX, CV3L_MAX
from gstar_core.methods.one_treated import CONLEY_TABER, FERMAN_PINTO, REARRANGEMENT
from gstar_core.methods.randomization import RI_T, Randomization
from gstar_core.methods.wald import CV1, CV2, CV2L, CV3, CV3L
from gstar_core.methods.wild import WCLR_S, WCR_C, WCR_S, Wild
from gstar_core.plans import Plan, finished, together
from gstar_core.spec.report import MethodRow

METHODS: list[Method] = [
    CV1,
    CV2,
    CV2L,
    CV3,
    CV3L,
    CV3_MAX,
    CV3L_MAX,
    CV1_MAX,
    CV2_ONE_WAY,
    AR,
    WCR_C,
    WCR_S,
    WCLR_S,
    AR_WCR,
    RI_T,
    REARRANGEMENT,
    CONLEY_TABER,
    FERMAN_PINTO,
]
"""In the order of a report's table."""


@dataclass(frozen=True)
class Trial:
    """What came of trying some methods on one case."""

    case: Case
    outcomes: Mapping[Method, Outcome]
    refusals: Mapping[Method, GstarError]

    def row_of(self, method: Method) -> MethodRow:
        """A method's test of the first hypothesis. It has no figures if the method, or a part of it, was refused."""
        if not self.outcomes.keys() >= set(method.parts):
            hypothesis = self.case.model.hypotheses[0].text
            return MethodRow(hypothesis=hypothesis, level=self.case.level, method=method.name)
        return self.outcome_of(method).rows[0]

    def outcome_of(self, method: Method) -> Outcome:
        """That of a method which ran, or of a combination of such methods."""
        if isinstance(method, AllOf):
            return method.combined([self.outcomes[part] for part in method.parts])
        return self.outcomes[method]

    def words_of(self, method: Method) -> Words:
        """A method's words, with what it drew here."""
        if isinstance(method, AllOf):
            return method.joined([self.words_of(part) for part in method.parts])
        if method not in self.outcomes:
            return method.words(self.case.model)
        return method.words_with_draws(self.case, self.outcomes[method])

    @property
    def with_a_p_value(self) -> list[Method]:
        """The methods that could test the first hypothesis."""
        first = self.case.model.hypotheses[0].text
        rows = {method: outcome.rows[0] for method, outcome in self.outcomes.items()}
        return [method for method, row in rows.items() if row.hypothesis == first and row.p_value is not None]

    @property
    def usable(self) -> list[Method]:
        """Those of them that could be recommended."""
        return [method for method in self.with_a_p_value if method.is_usable(self.case, self.row_of(method))]


def try_methods(case: Case, methods: Sequence[Method] = METHODS, *, most_draws: int | None = None) -> Plan[Trial]:
    """Runs each method that has a place in this case. One that is refused, or too slow, is kept with the reason.

    `most_draws` is for a caller that wants only to know which methods give a test. It changes no refusal.
    """
    brief = case
    if most_draws is not None and most_draws < case.options.replications:
        brief = replace(case, options=replace(case.options, replications=most_draws, only_p_values=True))
    plans: dict[Method, Plan[Outcome | GstarError]] = {}
    planned: list[Method] = []
    for method in methods:
        if not method.is_tried(case, planned):
            continue
        try:
            require_needed(method, case, planned)
            method.require_quick(case)
            plans[method] = method.plan(brief if isinstance(method, Wild | Randomization) else case).or_refusal()
        except GstarError as refusal:
            plans[method] = finished(refusal)
        else:
            planned.append(method)

    def trial(results: list[Outcome | GstarError]) -> Trial:
        by_method = dict(zip(plans, results, strict=True))
        outcomes = {method: each for method, each in by_method.items() if isinstance(each, Outcome)}
        refusals = {method: each for method, each in by_method.items() if isinstance(each, GstarError)}
        return Trial(case, outcomes, refusals)

    return together(list(plans.values())).then(trial)
