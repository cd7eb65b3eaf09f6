"""The rules by which a method and a label are chosen for a design. docs/report.md states them for users.

The candidates are put in an order of preference. Where the stress test has simulated them, the choice is the first
that holds its level and has nearly the most power. Elsewhere it follows from the design's warning signs. `a & b` is
the test that rejects where both do.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from gstar_core.inference.cautions.hazards import FEW_CLUSTERS
from gstar_core.inference.stress import Rates
from gstar_core.methods.anderson_rubin import AR, AR_WCR
from gstar_core.methods.evidence import MANY_CLUSTERS, Evidence, warning_signs
from gstar_core.methods.method import Method, all_of
from gstar_core.methods.one_treated import REARRANGEMENT
from gstar_core.methods.randomization import RI_T
from gstar_core.methods.wald import CV1, CV1_MAX, CV2, CV3, CV3_MAX, CV3L, CV3L_MAX
from gstar_core.methods.wild import WCR_C, WCR_S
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
    "few_treated_unreliable",
    "one_cluster_dominates",
    "too_few_clusters",
    "warning_signs",
    "moderate_clusters",
    "many_clusters",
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
"""The candidates that follow the preferred ones in any design without instruments."""
_LINEARIZED: dict[Method, Method] = {CV3: CV3L, CV3_MAX: CV3L_MAX}
"""What takes the jackknife's place where its refits would be slow."""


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
    simulated = _by_simulation(evidence, order, rates_of)
    method = _by_warning_signs(evidence, available, order) if simulated is None else simulated.method

    # Some faults lie in the estimate, or in what every test assumes, and so override a simulation.
    if (fault := _beyond_repair(evidence, available)) is not None:
        return Verdict(fault[0], method, "unreliable", fault[1])
    if evidence.rests_on_one:
        for_one_cluster = _that_can_run([REARRANGEMENT, RI_T, CV3 & WCR_C, CV3, method], available)[0]
        reason = "the estimate rests on one cluster, whose shock only an assumption can tell from the effect"
        return Verdict("rests_on_one_cluster", for_one_cluster, "unreliable", reason)
    return simulated or _without_simulation(evidence, method)


def candidates(evidence: Evidence, available: Collection[Method]) -> list[Method]:
    """The methods to choose among: the more familiar first, unless that is known to fail in such a design."""
    unnamed = [method for method in available if method.is_a_candidate]
    if _allows_for_weak_instruments(available):
        order = [AR_WCR, AR, AR & AR_WCR, *(method for method in unnamed if method.allows_for_weak_instruments)]
    else:
        order = list(dict.fromkeys([*_preferred(evidence), *_CAUTIOUS, *unnamed]))
    if evidence.n_events is not None and RI_T in available and evidence.n_clusters >= _ENOUGH_TO_REASSIGN:
        # With a rare outcome an arm may have no event at all, and then no variance. No error model is that extreme.
        order = [method for method in order if RI_T in method.parts]
    return _that_can_run(order, available)


def _preferred(evidence: Evidence) -> list[Method]:
    """The first candidates in a design without instruments."""
    if _is_easy(evidence):
        return [CV3, WCR_S, CV2 & RI_T]
    if evidence.is_joint or not warning_signs(evidence):
        return [WCR_S, CV2 & RI_T]
    if evidence.few_treated is not None:
        return [CV2 & RI_T, CV2, WCR_S]
    return [CV2 & RI_T, WCR_S] if evidence.has_two_groups else [WCR_S]


def _is_easy(evidence: Evidence) -> bool:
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


def is_in_doubt(order: Sequence[Method], rates_of: RatesOf) -> bool:
    """Whether more samples could change which candidate is chosen, or whether it holds its level."""
    simulated = _simulated(order, rates_of)
    best = _best(simulated)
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


def _best(simulated: dict[Method, Rates]) -> Method | None:
    """Among the candidates that hold their level and can find an effect, the first that has nearly the most power."""
    useful = {method: rates for method, rates in simulated.items() if rates.power > STRESS_LEVEL}
    powers = {method: rates.power for method, rates in useful.items() if rates.worst <= HIGHEST_RATE}

    # Those that may be just past the limit count instead if they are much more powerful, or if no other holds.
    borderline = {method: rates.power for method, rates in useful.items() if is_near_the_limit(rates)}
    if borderline and (not powers or max(borderline.values()) > max(powers.values()) + POWER_FOR_CERTAINTY):
        powers = borderline
    if not powers:
        return None
    enough = max(powers.values()) - POWER_FOR_SIMPLICITY
    return next(method for method, power in powers.items() if power >= enough)


def _by_simulation(evidence: Evidence, order: Sequence[Method], rates_of: RatesOf) -> Verdict | None:
    """The stress test's verdict; None if it found no test that holds, but could not try them all."""
    simulated = _simulated(order, rates_of)
    best = _best(simulated)
    if best is not None and simulated[best].worst > HIGHEST_RATE:
        reason = "this test holds its level within simulation error, and none with as much power does better"
        return Verdict("stress_test_borderline", best, "caution", reason)
    if best is not None:
        reason = "this test holds its level under every error model that was simulated on this design"
        return Verdict("stress_test_passed", best, _label(evidence), reason)
    if not simulated or len(simulated) < len(order):
        return None
    least_bad = min(simulated, key=lambda method: (simulated[method].power <= STRESS_LEVEL, simulated[method].worst))
    reason = "on this design every test either rejects too often under some error model, or never finds an effect"
    return Verdict("stress_test_failed", least_bad, "unreliable", reason)


def _by_warning_signs(evidence: Evidence, available: Sequence[Method], order: Sequence[Method]) -> Method:
    """The method where no simulation shows that one test is enough. Two must then agree wherever the design is hard."""
    preferred: list[Method] = []
    if _allows_for_weak_instruments(available):
        preferred += [AR] if evidence.is_multiway or _is_easy(evidence) else [AR & AR_WCR, *order]
    else:
        # The tests with the largest error are available only with multiway clusters.
        if evidence.is_joint or evidence.has_two_groups:
            preferred += [CV3_MAX & WCR_S, CV3_MAX & WCR_C]
        preferred += [CV3_MAX, CV1_MAX & WCR_C, CV1_MAX]
        if evidence.is_joint:
            preferred += [WCR_S, CV3 & WCR_C]
        if _is_easy(evidence):
            preferred += [CV3, WCR_C]
    preferred += [CV2 & RI_T, CV2 & WCR_S, CV3 & WCR_C, WCR_C, *order, CV1, available[0]]

    def at_hand(method: Method) -> Method:
        return all_of([part if part in available else _LINEARIZED.get(part, part) for part in method.parts])

    return _that_can_run(map(at_hand, preferred), available)[0]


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


def _too_little_information(evidence: Evidence, method: Method) -> tuple[Rule, str] | None:
    """The rule and the reason, where the clusters are too few or too uneven for this method."""
    if any(part.has_own_df for part in method.parts):
        return None
    if evidence.few_treated is not None and len(method.parts) == 1:
        return "few_treated_unreliable", "few clusters identify the effect, and no test here is known to hold for them"
    share = evidence.dominant_share or 0
    if share >= OVERWHELMING_SHARE:
        reason = f"one cluster holds {share:.0%} of the sample, and every method assumes otherwise"
        return "one_cluster_dominates", reason
    if evidence.n_clusters <= TOO_FEW_CLUSTERS or (evidence.g_star < TOO_FEW_EFFECTIVE and not evidence.few_treated):
        reason = f"the data hold the information of about {evidence.g_star:.1f} equal clusters, too few for any test"
        return "too_few_clusters", reason
    return None


def _without_simulation(evidence: Evidence, method: Method) -> Verdict:
    """How far to trust the method that the warning signs chose."""
    if (fault := _too_little_information(evidence, method)) is not None:
        return Verdict(fault[0], method, "unreliable", fault[1])
    if warning_signs(evidence):
        return Verdict("warning_signs", method, "caution", "under these warning signs this test holds its level best")
    if _is_easy(evidence):
        return Verdict("many_clusters", method, _label(evidence), "the clusters are many and alike")
    is_unaided = method in (CV1, CV1_MAX) and (evidence.n_clusters < FEW_CLUSTERS or evidence.is_joint)
    reason = "there is no warning sign, but the effective clusters are too few to rely on the usual test"
    return Verdict("moderate_clusters", method, "caution" if is_unaided else _label(evidence), reason)
