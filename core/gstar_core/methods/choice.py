"""Chooses a method: simulates the candidates until the rules are no longer in doubt, and then applies them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gstar_core.inference.stress import Rates, Rejections, Rounds
from gstar_core.methods.case import Options
from gstar_core.methods.evidence import Evidence
from gstar_core.methods.method import Method, all_of
from gstar_core.methods.rules import BY_SIMULATION, LINEARIZED, RatesOf, Rule, candidates, decide, is_in_doubt
from gstar_core.plans import Plan, finished
from gstar_core.spec.report import Reliability


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The method to report, how far to trust it, and why."""

    method: Method
    reliability: Reliability
    rule: Rule
    reason: str
    rejections: Rejections[Method]
    """The stress test's decisions, for every method that it simulated."""

    @property
    def rates(self) -> Rates | None:
        """Those of the chosen method, if it was simulated."""
        return self.rejections.rates(self.method.parts)

    @property
    def deciding_rates(self) -> Rates | None:
        """The same, unless a rule overrode the simulation. They would then reassure about the wrong thing."""
        return self.rates if self.rule in BY_SIMULATION else None


def choose(
    evidence: Evidence,
    available: Sequence[Method],
    stress_test: Rounds[Method] | None,
    options: Options,
    stand_ins: Mapping[Method, Method] | None = None,
) -> Plan[Choice]:
    """The choice among the `available` methods for a design. The outcome has no part in it.

    Without a `stress_test`, the rules decide alone. `stand_ins` maps a method that the rules name, and that this
    estimator lacks, to the available one that takes its place, as a likelihood's linearized methods always do.
    """
    actual = {role: method for role, method in LINEARIZED.items() if method in available} | dict(stand_ins or {})
    roles = {method: role for role, method in actual.items()}
    as_the_rules_know_them = [roles.get(method, method) for method in available]
    order = candidates(evidence, as_the_rules_know_them)

    def really(method: Method) -> Method:
        return all_of([actual.get(part, part) for part in method.parts])

    def rates_in(rejections: Rejections[Method]) -> RatesOf:
        return lambda method: rejections.rates(really(method).parts)

    def needs_more(so_far: Rejections[Method]) -> bool:
        return is_in_doubt(evidence, order, rates_in(so_far))

    def chosen(rejections: Rejections[Method]) -> Choice:
        verdict = decide(evidence, as_the_rules_know_them, rates_in(rejections))
        return Choice(
            method=really(verdict.method),
            reliability=verdict.reliability,
            rule=verdict.rule,
            reason=verdict.reason,
            rejections=rejections,
        )

    if stress_test is None or not stress_test.tests:
        return finished(chosen(Rejections()))
    return stress_test.plan(options.seed, options.replications, needs_more).then(chosen)
