"""The rules by which a method and a label are chosen for a design. docs/stress-test.md states them for users.

The candidates are put in an order of preference, and the choice is the first that holds its level in the stress test
and has nearly the most power. A design that cannot be simulated gets a cautious test, and is called good only if its
clusters are many and alike. `a & b` is the test that rejects where both do.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from gstar_core.inference.stress import Rates
from gstar_core.methods.anderson_rubin import AR, AR_WCR
from gstar_core.methods.evidence import MANY_CLUSTERS, Evidence, warning_signs
from gstar_core.methods.method import Method
from gstar_core.methods.multiway import CV1_MAX, CV2_ONE_WAY, CV3_MAX, CV3L_MAX
from gstar_core.methods.one_treated import REARRANGEMENT
from gstar_core.methods.randomization import RI_T
from gstar_core.methods.wald import CV1, CV2, CV2L, CV3, CV3L
from gstar_core.methods.wild import WCLR_S, WCR_C, WCR_S
from gstar_core.spec.report import HIGHEST_RATE, STRESS_LEVEL, Reliability

Rule = Literal[
    "no_test",
    "not_identified",
    "incidental_parameters",
    "weak_instruments",
    "persistent_period_shocks",
    "rests_on_one_cluster",
    "stress_test_passed",
    "stress_test_borderline",
    "stress_test_failed",
    "many_clusters",
    "too_few_clusters",
    "not_simulated",
]
"""In the order in which they are tried."""
BY_SIMULATION: tuple[Rule, ...] = ("stress_test_passed", "stress_test_borderline", "stress_test_failed")

RatesOf = Callable[[Method], Rates | None]
"""Gives a method's rates in the stress test, or None if it was not simulated."""

POWER_FOR_SIMPLICITY = 0.1
"""What an earlier candidate may lack of the best one's power, and still be chosen."""
POWER_FOR_CERTAINTY = 0.15
"""The same for one that surely holds its level, against one that holds it only within simulation error."""
TOO_FEW_CLUSTERS = 5
TOO_FEW_EFFECTIVE = 4
OVERWHELMING_SHARE = 0.5
FEWEST_ROWS_FOR_A_DUMMY = 10
_ENOUGH_TO_REASSIGN = 12

_CAUTIOUS = [WCR_S & RI_T, CV2 & WCR_S, CV2, CV3, CV2 & WCR_S & RI_T]
"""The candidates that follow the preferred ones in any design with one-way clusters and no instruments."""
_FOR_A_LIKELIHOOD = [WCR_C, CV3 & WCR_C, CV2 & WCR_C, WCR_C & RI_T, RI_T, CV1]
"""Those that follow them there. WCR-C is then the score bootstrap."""
_MULTIWAY_WITH_FEW_TREATED = [CV3_MAX & CV2_ONE_WAY, CV1_MAX & CV2_ONE_WAY]
_MULTIWAY = [
    CV3_MAX,
    WCR_S,
    WCR_C,
    CV1_MAX,
    CV3,
    CV1,
    CV1_MAX & WCR_C,
    CV3_MAX & WCR_S,
    *_MULTIWAY_WITH_FEW_TREATED,
    CV3_MAX & CV2_ONE_WAY & WCR_S,
    CV2_ONE_WAY,
]
_WITHOUT_SIMULATION = [
    AR & AR_WCR,
    AR,
    CV3_MAX & CV2_ONE_WAY,
    CV3_MAX & WCR_S,
    CV3_MAX,
    CV1_MAX & WCR_C,
    CV1_MAX,
    CV2 & RI_T,
    CV2 & WCR_S,
    CV2 & WCR_C,
    CV3 & WCR_C,
    CV2,
    WCR_C,
    CV3,
]
"""Where nothing shows that one test is enough, the first of these that the model has."""
LINEARIZED: dict[Method, Method] = {CV2: CV2L, CV3: CV3L, CV3_MAX: CV3L_MAX, WCR_S: WCLR_S}
"""What takes a method's place in a likelihood model."""


@dataclass(frozen=True)
class Verdict:
    """The rule that applied, the method that it names, and how far that can be trusted."""

    rule: Rule
    method: Method
    reliability: Reliability
    reason: str


def decide(evidence: Evidence, available: Sequence[Method], rates_of: RatesOf = lambda _: None) -> Verdict:
    """The verdict of the first rule that applies. `available` holds the methods that gave a p-value."""
    if not available:
        return Verdict("no_test", CV1, "unreliable", "no method gives a test; see the warnings")
    order = candidates(evidence, available)
    verdict = _by_simulation(evidence, order, rates_of) or _without_simulation(evidence, available)
    method = verdict.method

    # Some faults lie in the estimate, or in what every test assumes, and so override a simulation.
    if (fault := _beyond_repair(evidence, available)) is not None:
        return Verdict(fault[0], method, "unreliable", fault[1])
    if evidence.rests_on_one:
        for_one_cluster = _that_can_run([REARRANGEMENT, RI_T, CV3 & WCR_C, CV3, method], available)[0]
        reason = "the estimate rests on one cluster, whose shock only an assumption can tell from the effect"
        return Verdict("rests_on_one_cluster", for_one_cluster, "unreliable", reason)
    return verdict


def candidates(evidence: Evidence, available: Collection[Method]) -> list[Method]:
    """The methods to choose among: the more familiar first, unless that is known to fail in such a design."""
    unnamed = [method for method in available if method.is_a_candidate]
    if _allows_for_weak_instruments(available):
        robust = [method for method in unnamed if method.allows_for_weak_instruments]
        return _that_can_run([AR_WCR, AR, AR & AR_WCR, *robust], available)
    if evidence.is_multiway:
        preferred = [] if evidence.few_treated is None else _MULTIWAY_WITH_FEW_TREATED
        return _that_can_run(dict.fromkeys([*preferred, *_MULTIWAY, *unnamed]), available)
    for_a_likelihood = _FOR_A_LIKELIHOOD if evidence.is_a_likelihood else []
    order = list(dict.fromkeys([*_preferred(evidence), *_CAUTIOUS, *for_a_likelihood, *unnamed]))
    events_are_unseen = evidence.n_events is not None and not evidence.events_are_drawn
    if events_are_unseen and RI_T in available and evidence.n_clusters >= _ENOUGH_TO_REASSIGN:
        # With a rare outcome an arm may have no event at all, and then no variance. Normal errors never do that.
        order = [method for method in order if RI_T in method.parts]
    return _that_can_run(order, available)


def _preferred(evidence: Evidence) -> list[Method]:
    """The first candidates in a design without instruments."""
    if is_easy(evidence):
        return [CV3, WCR_S, CV2 & RI_T]
    if evidence.is_joint or not warning_signs(evidence):
        return [WCR_S, CV2 & RI_T]
    if evidence.few_treated is not None:
        return [CV2 & RI_T, CV2, WCR_S]
    if evidence.events_are_drawn:
        return [WCR_S, CV2]
    return [CV2 & RI_T, WCR_S] if evidence.has_two_groups else [WCR_S]


def is_easy(evidence: Evidence) -> bool:
    """Whether one restriction is tested on many clusters that are alike."""
    return evidence.least_g_star >= MANY_CLUSTERS and not evidence.is_joint and not warning_signs(evidence)


def _allows_for_weak_instruments(available: Iterable[Method]) -> bool:
    return any(method.allows_for_weak_instruments for method in available)


def _that_can_run(methods: Iterable[Method], available: Collection[Method]) -> list[Method]:
    """Those of these methods of which every part is available."""
    return [method for method in methods if all(part in available for part in method.parts)]


def _label(evidence: Evidence) -> Reliability:
    """The label of a test that is believed to hold its level."""
    return "caution" if warning_signs(evidence) or evidence.doubts else "good"


def is_near_the_limit(rates: Rates) -> bool:
    """Whether the worst rate is within two simulation errors of the highest that is allowed."""
    return abs(rates.worst - HIGHEST_RATE) <= 2 * rates.error_at(HIGHEST_RATE)


def is_in_doubt(evidence: Evidence, order: Sequence[Method], rates_of: RatesOf) -> bool:
    """Whether more samples could change which candidate is chosen, or whether it holds its level."""
    simulated = _simulated(order, rates_of)
    best = _best(evidence, simulated)
    for method, rates in simulated.items():
        if is_near_the_limit(rates):
            return True
        if method == best:
            break
    return False


def _simulated(order: Sequence[Method], rates_of: RatesOf) -> dict[Method, Rates]:
    """The rates of those candidates that were simulated, in their order."""
    every = {method: rates_of(method) for method in order}
    return {method: rates for method, rates in every.items() if rates is not None}


def _best(evidence: Evidence, simulated: dict[Method, Rates]) -> Method | None:
    """Among the candidates that hold their level and can find an effect, the first that has nearly the most power."""
    useful = {method: rates for method, rates in simulated.items() if rates.power > STRESS_LEVEL}
    powers = {method: rates.power for method, rates in useful.items() if rates.worst <= HIGHEST_RATE}

    # Those that may be just past the limit count instead if no other holds, or if they are much more powerful. Crossed
    # clusters and likelihoods afford too few samples for that bargain: it would let through tests that reject 9%.
    may_bargain = not (evidence.is_multiway or evidence.is_a_likelihood)
    borderline = {method: rates.power for method, rates in useful.items() if is_near_the_limit(rates)}
    gain = max(borderline.values(), default=0) - max(powers.values(), default=0)
    if not powers or (may_bargain and gain > POWER_FOR_CERTAINTY):
        powers = borderline
    if not powers:
        return None
    enough = max(powers.values()) - POWER_FOR_SIMPLICITY
    return next(method for method, power in powers.items() if power >= enough)


def _by_simulation(evidence: Evidence, order: Sequence[Method], rates_of: RatesOf) -> Verdict | None:
    """The stress test's verdict; None if it tried no candidate."""
    simulated = _simulated(order, rates_of)
    best = _best(evidence, simulated)
    if best is not None and simulated[best].worst > HIGHEST_RATE:
        reason = "this test holds its level within simulation error, and none with as much power does better"
        return Verdict("stress_test_borderline", best, "caution", reason)
    if best is not None:
        reason = "this test holds its level under every error model that was simulated on this design"
        return Verdict("stress_test_passed", best, _label(evidence), reason)
    if not simulated:
        return None
    least_bad = min(simulated, key=lambda method: (simulated[method].power <= STRESS_LEVEL, simulated[method].worst))
    reason = "here every simulated test either rejects too often under some error model, or never finds an effect"
    return Verdict("stress_test_failed", least_bad, "unreliable", reason)


def _beyond_repair(evidence: Evidence, available: Collection[Method]) -> tuple[Rule, str] | None:
    """The rule and the reason, where something is wrong that no error model would show."""
    if not evidence.is_identified:
        return "not_identified", "the term is not identified: its estimate depends on which collinear term was dropped"
    if evidence.rows_for_a_dummy < FEWEST_ROWS_FOR_A_DUMMY:
        return "incidental_parameters", "the many dummies bias the estimate itself, which no test allows for"
    if evidence.weak_instruments and not _allows_for_weak_instruments(available):
        return "weak_instruments", "the instruments are weak or of unknown strength, which no test here allows for"
    if evidence.persistent_periods:
        return "persistent_period_shocks", "the regressor persists over time, and no test allows for shocks that do too"
    return None


def _has_too_little_information(evidence: Evidence, method: Method) -> bool:
    """Whether the clusters are too few or too uneven for a method whose degrees of freedom do not allow for that."""
    if any(part.has_own_df for part in method.parts):
        return False
    has_few = evidence.n_clusters <= TOO_FEW_CLUSTERS or evidence.g_star < TOO_FEW_EFFECTIVE
    return has_few or evidence.few_treated is not None or (evidence.dominant_share or 0) >= OVERWHELMING_SHARE


def _without_simulation(evidence: Evidence, available: Sequence[Method]) -> Verdict:
    """The verdict on a design that could not be simulated."""
    if is_easy(evidence):
        method = _that_can_run([AR, CV3_MAX, CV1_MAX, CV3, WCR_C, available[0]], available)[0]
        return Verdict("many_clusters", method, _label(evidence), "the clusters are many and alike")
    method = _that_can_run([*_WITHOUT_SIMULATION, available[0]], available)[0]
    if _has_too_little_information(evidence, method):
        reason = "a few clusters decide the estimate, and no simulation shows that any test holds its level with so few"
        return Verdict("too_few_clusters", method, "unreliable", reason)
    reason = "this design could not be simulated, so this is the most cautious test that the model has"
    return Verdict("not_simulated", method, "caution", reason)
