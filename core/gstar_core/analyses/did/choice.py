"""Chooses the test of one claim by the report's rules and its stress test. No outcome bears on the choice."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gstar_core.analyses.did.testers import (
    AMPLE_CLUSTERS,
    BY_G_STAR,
    MOST_UNSEEN,
    LinearTester,
    RegressionTester,
    Tester,
)
from gstar_core.errors import GstarError, in_words
from gstar_core.inference.cautions.hazards import FEW_TREATED
from gstar_core.inference.leverage import has_hat, jackknife_of
from gstar_core.inference.linear import LinearTests, linear_stress_test
from gstar_core.inference.stress import Rates, Setting, setting_of
from gstar_core.inference.stress.assembly import MOST_FOR_DRAWS
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.methods import CV1, CV2, CV3, HANSEN, WCR_C, WCR_S, Choice, Method, Wald, Wild, choose, stress_test_for
from gstar_core.methods.evidence import Evidence, evidence_for, warning_signs
from gstar_core.model.event_study import Claim
from gstar_core.plans import Plan, finished
from gstar_core.spec.bootstrap import WILD_FORMS, WildForm
from gstar_core.spec.report import Reliability

_MOST_UNSEEN_IF_SIMULATED = 0.5
_AMPLE_FOR_A_RESTRICTION = 40
_ENOUGH_FOR_A_RESTRICTION = 8
_PARTLY_ON_SINGLE_CLUSTERS = "part of it rests on single clusters"


@dataclass(frozen=True, kw_only=True)
class Chosen:
    """A test, and what gstar knows of it where it chose it."""

    method: Method
    reliability: Reliability | None = None
    reason: str | None = None
    rates: Rates | None = None


def choose_test(tester: Tester, claim: Claim, doubts: tuple[str, ...] = ()) -> Plan[Chosen]:
    """`doubts` keep a test that holds its level from being called good."""
    q = len(claim.averages)
    view = tester.source.as_coefficients(claim.averages).with_contrasts(
        [Hypothesis(claim.name, np.eye(q), np.zeros(q))]
    )
    evidence = replace(evidence_for(view, view.hypotheses[0], None), doubts=doubts)
    is_ample = evidence.least_g_star >= max(AMPLE_CLUSTERS, _AMPLE_FOR_A_RESTRICTION * q)
    if is_ample and not warning_signs(evidence):
        method: Wald | Wild = tester.for_ample_clusters(claim.averages) if isinstance(tester, LinearTester) else CV3
        reason = f"the clusters are many and alike{f', but {in_words(doubts)}' if doubts else ''}"
        return finished(Chosen(method=method, reliability="caution" if doubts else "good", reason=reason))
    # With so many clusters no bootstrap is simulated, and Hotelling's degrees of freedom allow for the restrictions.
    is_large = evidence.n_clusters * q > MOST_FOR_DRAWS and evidence.least_g_star >= _ENOUGH_FOR_A_RESTRICTION * q
    if claim.is_joint and is_large and not warning_signs(evidence):
        method = tester.for_a_joint_test(BY_G_STAR)
        if _with_a_p_value(tester, claim, [method.wald]):
            reason = "the clusters are many and alike, and the degrees of freedom allow for the number of restrictions"
            return finished(Chosen(method=method, reliability="good", reason=reason))
    setting = setting_of(view, tester.source.panel.cohorts.periods)
    if isinstance(tester, LinearTester):
        return _for_a_linear_estimator(tester, claim, evidence, setting)
    assert isinstance(tester, RegressionTester)
    return _for_a_regression(tester, claim, evidence, setting)


def _chosen(evidence: Evidence, choice: Choice) -> Chosen:
    signs = [*warning_signs(evidence), *evidence.doubts]
    reason = choice.reason + (f". Warning signs: {in_words(signs)}" if signs else "")
    return Chosen(method=choice.method, reliability=choice.reliability, reason=reason, rates=choice.rates)


def _with_a_p_value(tester: Tester, claim: Claim, methods: Sequence[Wald]) -> list[Wald]:
    found = []
    for method in methods:
        with suppress(GstarError):
            rows, _ = tester.case([claim]).wald_rows(method.vcov, method.df)
            if not np.isnan(rows[0]["p_value"]):
                found.append(method)
    return found


def _for_a_linear_estimator(tester: LinearTester, claim: Claim, evidence: Evidence, setting: Setting) -> Plan[Chosen]:
    """Its jackknife sees the shocks of a cluster that has cells to itself, as their distance from the other cells."""
    q, unseen = len(claim.averages), tester.unseen_shares(claim.averages).max()
    adjusted = tester.adjusted_method(q, unseen)
    if tester.unseen_shares(claim.averages, "CV3").any():
        reason = (
            "the estimate does not exist without one cluster, whose shocks no data can tell from the effect. The "
            "jackknife counts the whole estimate as noise, so the test hardly ever rejects"
        )
        return finished(Chosen(method=adjusted, reliability="unreliable", reason=reason))
    if unseen > MOST_UNSEEN:
        evidence = replace(evidence, doubts=(*evidence.doubts, _PARTLY_ON_SINGLE_CLUSTERS))

    available: list[Wald | Wild] = [*_with_a_p_value(tester, claim, [adjusted, CV3])]
    if unseen <= MOST_UNSEEN and tester.estimator.is_quick("CV1", q) and _with_a_p_value(tester, claim, [CV1]):
        # Without its cluster, a cell is set by the null alone, which makes WCR-S's intervals huge.
        available += [WCR_C] if unseen > 0 and not claim.is_joint else [WCR_C, WCR_S]
    tests: dict[Method, tuple[LinearTests, WildForm | None]] = {
        method: (tester.linear_tests(method.wald), WILD_FORMS[method.variant] if isinstance(method, Wild) else None)
        for method in available
    }
    stress_test = None
    with suppress(GstarError):
        stress_test = linear_stress_test(tester.source, claim, tests, setting)
    return choose(evidence, available, stress_test, tester.options, {CV2: adjusted}).then(partial(_chosen, evidence))


def _for_a_regression(tester: RegressionTester, claim: Claim, evidence: Evidence, setting: Setting) -> Plan[Chosen]:
    def among(variances: list[Wald], bootstraps: list[Wild], evidence: Evidence) -> Plan[Chosen]:
        available: list[Method] = [*_with_a_p_value(tester, claim, variances)]
        if _with_a_p_value(tester, claim, [CV1]):
            available.append(WCR_C)
            with suppress(GstarError):
                jackknife_of(tester.model, tester.model.clusters)
                available += bootstraps
        stress_test = None
        with suppress(GstarError):
            stress_test = stress_test_for(tester.case([claim]), available, setting)
        return choose(evidence, available, stress_test, tester.options).then(partial(_chosen, evidence))

    def strictly() -> Plan[Chosen]:
        if not evidence.rests_on_one or claim.is_joint or not has_hat(tester.model, tester.model.clusters):
            return among([CV2, CV3], [WCR_S], evidence)
        reason = (
            "much of the estimate rests on single clusters, whose shocks no data can tell from their effects. Hansen's "
            "jackknife counts those effects as noise, which makes the test conservative"
        )
        has_power = claim.averages[0].n_clusters > FEW_TREATED
        return finished(Chosen(method=HANSEN, reliability="caution" if has_power else "unreliable", reason=reason))

    unseen = tester.unseen_shares(claim.averages).max()
    has_several = min(each.n_clusters for each in claim.averages) > 1
    if not (evidence.rests_on_one and has_several and unseen <= _MOST_UNSEEN_IF_SIMULATED):
        return strictly()

    def if_it_holds(chosen: Chosen) -> Plan[Chosen]:
        holds = chosen.reliability != "unreliable" and (unseen <= MOST_UNSEEN or chosen.rates is not None)
        return finished(chosen) if holds else strictly()

    # CV2 and the bootstraps miss the single clusters' part, and the stress test shows what that costs.
    lenient = replace(evidence, rests_on_one=False, doubts=(*evidence.doubts, _PARTLY_ON_SINGLE_CLUSTERS))
    return among([CV2], [WCR_S] if claim.is_joint else [], lenient).followed_by(if_it_holds)
