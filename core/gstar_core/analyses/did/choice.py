"""Chooses the test of one hypothesis by the report's rules and its stress test."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gstar_core.analyses.did.methods import case_of
from gstar_core.arrays import Floats
from gstar_core.errors import GstarError, in_words
from gstar_core.inference.cautions.hazards import FEW_TREATED
from gstar_core.inference.leverage import has_hat, jackknife_of, quick_hat_of
from gstar_core.inference.stress import Rates, setting_of
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.methods import CV1, CV2, CV3, HANSEN, WCR_C, WCR_S, Case, Choice, Method, Wald, choose, stress_test_for
from gstar_core.methods.evidence import Evidence, evidence_for, warning_signs
from gstar_core.model.event_study import Average, Averages
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished
from gstar_core.spec.did import DidRequest
from gstar_core.spec.report import Reliability

MOST_UNSEEN = 0.2
"""The share of an estimate's variance that may come from clusters whose errors its residuals do not show."""
_MOST_UNSEEN_IF_SIMULATED = 0.5
AMPLE_CLUSTERS = 200
"""From so many effective ones on, the tests agree, and simulating or adjusting them only takes long."""
_AMPLE_FOR_A_RESTRICTION = 40


@dataclass(frozen=True, kw_only=True)
class Chosen:
    """The test of one hypothesis, with the label and the reason where gstar chose it."""

    method: Method
    reliability: Reliability | None = None
    reason: str | None = None
    rates: Rates | None = None


def unseen_shares(model: Model, contrasts: Floats) -> Floats:
    """Of each contrast's variance under independent errors: what a cluster adds where it alone has a dummy."""
    alphas, deletions = model.fit.whitened(contrasts), quick_hat_of(model, model.clusters).deletions
    shares: Floats = ((deletions.directions @ alphas) ** 2).sum(axis=0) / (alphas**2).sum(axis=0)
    return shares


def joint(name: str, averages: Sequence[Average]) -> Hypothesis:
    return Hypothesis(name, np.vstack([each.hypothesis.matrix for each in averages]), np.zeros(len(averages)))


def choose_test(
    name: str, source: Averages, averages: Sequence[Average], request: DidRequest, doubts: tuple[str, ...] = ()
) -> Plan[Chosen]:
    """Chooses the test of the hypothesis that these averages are all zero. No outcome bears on the choice."""
    hypothesis = joint(name, averages)
    model = source.model.with_contrasts([hypothesis])
    case = replace(case_of(model, request), periods=source.panel.cohorts.periods)
    view = source.as_coefficients(averages).with_contrasts([replace(hypothesis, matrix=np.eye(len(averages)))])
    evidence = replace(evidence_for(view, view.hypotheses[0], None), doubts=doubts)
    is_ample = evidence.least_g_star >= max(AMPLE_CLUSTERS, _AMPLE_FOR_A_RESTRICTION * len(averages))
    if is_ample and not warning_signs(evidence):
        reason = f"the clusters are many and alike{f', but {in_words(doubts)}' if doubts else ''}"
        return finished(Chosen(method=CV3, reliability="caution" if doubts else "good", reason=reason))

    def strictly() -> Plan[Chosen]:
        if evidence.rests_on_one and not hypothesis.is_joint and has_hat(model, model.clusters):
            reason = (
                "much of the estimate rests on single clusters, whose shocks no data can tell from their effects. "
                "Hansen's jackknife counts those effects as noise, which makes the test conservative"
            )
            has_power = averages[0].n_clusters > FEW_TREATED
            return finished(Chosen(method=HANSEN, reliability="caution" if has_power else "unreliable", reason=reason))
        return _by_the_rules(case, view, evidence, [CV2, CV3])

    unseen = unseen_shares(model, hypothesis.matrix).max()
    has_several_in_each = min(each.n_clusters for each in averages) > 1
    if not (evidence.rests_on_one and has_several_in_each and unseen <= _MOST_UNSEEN_IF_SIMULATED):
        return strictly()

    def if_it_holds(chosen: Chosen) -> Plan[Chosen]:
        holds = chosen.reliability != "unreliable" and (unseen <= MOST_UNSEEN or chosen.rates is not None)
        return finished(chosen) if holds else strictly()

    # CV2 and the bootstraps miss that part, and the stress test shows what it costs.
    lenient = replace(evidence, rests_on_one=False, doubts=(*doubts, "part of it rests on single clusters"))
    # Without its cluster, such a cell is set by the null alone, which makes WCR-S's residuals huge.
    return _by_the_rules(case, view, lenient, [CV2], has_wcr_s=hypothesis.is_joint).followed_by(if_it_holds)


def _has_a_p_value(method: Wald, case: Case) -> bool:
    try:
        rows, _ = case.wald_rows(method.vcov, method.df)
    except GstarError:
        return False
    return not np.isnan(rows[0]["p_value"])


def _by_the_rules(
    case: Case, view: Model, evidence: Evidence, variances: list[Wald], *, has_wcr_s: bool = True
) -> Plan[Chosen]:
    """The choice among these variances and the restricted bootstraps. `view` has the averages as its coefficients."""
    available: list[Method] = [method for method in variances if _has_a_p_value(method, case)]
    if _has_a_p_value(CV1, case):
        available.append(WCR_C)
        with suppress(GstarError):
            jackknife_of(case.model, case.model.clusters)
            if has_wcr_s:
                available.append(WCR_S)
    stress_test = None
    with suppress(GstarError):
        stress_test = stress_test_for(case, available, setting_of(view, case.periods))

    def chosen(choice: Choice) -> Chosen:
        signs = [*warning_signs(evidence), *evidence.doubts]
        reason = choice.reason + (f". Warning signs: {in_words(signs)}" if signs else "")
        return Chosen(method=choice.method, reliability=choice.reliability, reason=reason, rates=choice.rates)

    return choose(evidence, available, stress_test, case.options).then(chosen)
