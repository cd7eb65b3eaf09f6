"""Chooses the test of one hypothesis by the report's rules and its stress test."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gstar_core.analyses.did.methods import CV2, CV3, HANSEN, WCR_C, WCR_S, Method
from gstar_core.analyses.report.evidence import Evidence, evidence_for, warning_signs
from gstar_core.analyses.report.rules import Methods, candidates, decide, is_in_doubt
from gstar_core.analyses.report.stress import setting_of
from gstar_core.arrays import Floats
from gstar_core.errors import GstarError, in_words
from gstar_core.inference.cautions.hazards import FEW_TREATED
from gstar_core.inference.leverage import has_hat, jackknife_of, quick_hat_of
from gstar_core.inference.stress import Candidates, Rates, StressTest, WaldMethod
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.event_study import Average, Averages
from gstar_core.model.fitted import Model
from gstar_core.spec.did import DidRequest
from gstar_core.spec.report import Reliability

MOST_UNSEEN = 0.2
"""The share of an estimate's variance that may come from clusters whose errors its residuals do not show."""
_MOST_UNSEEN_IF_SIMULATED = 0.5
AMPLE_CLUSTERS = 200
"""From so many effective ones on, the tests agree, and simulating or adjusting them only takes long."""
_AMPLE_FOR_A_RESTRICTION = 40


@dataclass(frozen=True, kw_only=True)
class Choice:
    methods: Sequence[Method]
    """The largest of their p-values counts."""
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


def _wald_methods(model: Model, request: DidRequest, methods: Sequence[Method]) -> dict[str, WaldMethod]:
    """Those that give a p-value."""
    found = {}
    for method in methods:
        with suppress(GstarError):
            tester = method.tester(model, request)
            if not np.isnan((row := tester.tests(model.hypotheses)[0])["p_value"]):
                found[method.name] = WaldMethod(tester.variance, row["df"], is_hotelling=method is CV2)
    return found


def choose(
    name: str, source: Averages, averages: Sequence[Average], request: DidRequest, doubts: tuple[str, ...] = ()
) -> Choice:
    """For the hypothesis that these averages are all zero. No outcome bears on the choice."""
    hypothesis = joint(name, averages)
    model = source.model.with_contrasts([hypothesis])
    view = source.as_coefficients(averages).with_contrasts([replace(hypothesis, matrix=np.eye(len(averages)))])
    evidence = replace(evidence_for(view, view.hypotheses[0], None), doubts=doubts)
    if evidence.least_g_star >= max(AMPLE_CLUSTERS, _AMPLE_FOR_A_RESTRICTION * len(averages)) and not warning_signs(
        evidence
    ):
        reason = f"the clusters are many and alike{f', but {in_words(doubts)}' if doubts else ''}"
        return Choice(methods=[CV3], reliability="caution" if doubts else "good", reason=reason)
    unseen = unseen_shares(model, hypothesis.matrix).max()
    if evidence.rests_on_one and min(each.n_clusters for each in averages) > 1 and unseen <= _MOST_UNSEEN_IF_SIMULATED:
        # CV2 and the bootstraps miss that part, and the stress test shows what it costs.
        lenient = replace(evidence, rests_on_one=False, doubts=(*doubts, "part of it rests on single clusters"))
        # Without its cluster, such a cell is set by the null alone, which makes WCR-S's residuals huge.
        choice = _by_the_rules(model, view, source, lenient, [CV2], request, has_wcr_s=hypothesis.is_joint)
        if choice.reliability != "unreliable" and (unseen <= MOST_UNSEEN or choice.rates is not None):
            return choice
    if evidence.rests_on_one and not hypothesis.is_joint and has_hat(model, model.clusters):
        reason = (
            "much of the estimate rests on single clusters, whose shocks no data can tell from their effects. Hansen's "
            "jackknife counts those effects as noise, which makes the test conservative"
        )
        has_power = averages[0].n_clusters > FEW_TREATED
        return Choice(methods=[HANSEN], reliability="caution" if has_power else "unreliable", reason=reason)
    return _by_the_rules(model, view, source, evidence, [CV2, CV3], request)


def _by_the_rules(
    model: Model,
    view: Model,
    source: Averages,
    evidence: Evidence,
    variances: list[Method],
    request: DidRequest,
    *,
    has_wcr_s: bool = True,
) -> Choice:
    assert request.seed is not None
    wald, bootstraps = _wald_methods(model, request, variances), []
    if _wald_methods(model, request, [Method("CV1")]):
        bootstraps.append(WCR_C)
        with suppress(GstarError):
            jackknife_of(model, model.clusters)
            bootstraps += [WCR_S] * has_wcr_s
    available, stress = [*wald, *(each.name for each in bootstraps)], None

    def rates_of(methods: Methods) -> Rates | None:
        return stress.rates_if_simulated(methods) if stress else None

    with suppress(GstarError):
        simulated = Candidates(wald=wald, wild={each.name: each is WCR_S for each in bootstraps})
        stress = StressTest(model, model.hypotheses[0], simulated, setting_of(view, source.panel.cohorts.periods))
        if stress.tests:
            stress.run(
                request.seed, request.replications, lambda: is_in_doubt(candidates(evidence, available), rates_of)
            )
    verdict, known = decide(evidence, available, rates_of), {each.name: each for each in (*variances, *bootstraps)}
    signs = [*warning_signs(evidence), *evidence.doubts]
    return Choice(
        methods=[known.get(name, Method("CV1")) for name in verdict.methods],
        reliability=verdict.reliability,
        reason=verdict.reason + (f". Warning signs: {in_words(signs)}" if signs else ""),
        rates=rates_of(verdict.methods),
    )
