"""The effects by event time and by cohort, with their intervals and the bands."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gstar_core.analyses.did.choice import AMPLE_CLUSTERS, MOST_UNSEEN, unseen_shares
from gstar_core.analyses.did.methods import case_of, run
from gstar_core.arrays import Floats
from gstar_core.inference.bootstrap import BootstrapT, band_critical_values
from gstar_core.inference.bootstrap.bands import MOST_STUDENTIZED
from gstar_core.inference.cautions.remedies import BELL_MCCAFFREY
from gstar_core.inference.leverage import has_hat, quick_hat_of
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.inference.simulation import wild_weights
from gstar_core.inference.wald.distributions import critical_value
from gstar_core.methods import CV2, CV3, HANSEN, Outcome, Wald, Wild
from gstar_core.model.event_study import Average, Averages
from gstar_core.model.findings import Finding
from gstar_core.plans import Plan, together
from gstar_core.spec.did import DidRequest

NO_TEST = "none"
_FIGURES = {"estimate", "std_error", "statistic", "df", "p_value", "conf_low", "conf_high"}


@dataclass(kw_only=True)
class Effect:
    """One row of a table. The plans fill in its `figures` as they are combined."""

    source: Averages
    average: Average
    unseen: float
    method: Wald | Wild | None
    """None where no test has any meaning."""
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.average.hypothesis.text

    @property
    def is_unseen(self) -> bool:
        return self.unseen > MOST_UNSEEN


def effective_clusters(source: Averages, contrasts: Floats) -> list[float]:
    model = source.model
    return list(map(effective_number, quick_hat_of(model, model.clusters).information(model.fit.whitened(contrasts)).T))


def effects_of(source: Averages, averages: Sequence[Average], requested: Wald | Wild | None) -> list[Effect]:
    """Without a `requested` method, each gets one whose degrees of freedom fit the clusters behind it."""
    if not averages:
        return []
    model, matrix = source.model, np.vstack([each.hypothesis.matrix for each in averages])
    g_stars = effective_clusters(source, matrix)
    usual = requested or (CV2 if min(g_stars) < AMPLE_CLUSTERS and BELL_MCCAFFREY.suits(model) else CV3)
    effects = []
    for average, unseen, g_star in zip(averages, unseen_shares(model, matrix), g_stars, strict=True):
        method: Wald | Wild | None = usual
        if requested is None and average.n_clusters == 1:
            method = None
        elif requested is None and unseen > MOST_UNSEEN:
            method = HANSEN if has_hat(model, model.clusters) else CV3
        figures = {"estimate": model.estimates_of(average.hypothesis)[0], "method": NO_TEST, "g_star": g_star}
        figures |= {"n_treated": average.n_clusters, "n_obs": average.n_obs}
        # Pooled with other rows of its cluster, one cluster's dummy has residuals that say nothing of its shock.
        unseen = 1.0 if average.n_clusters == 1 else unseen
        effects.append(Effect(source=source, average=average, unseen=unseen, method=method, figures=figures))
    return effects


def _alike(effects: Sequence[Effect]) -> dict[tuple[Averages, Wald | Wild], list[Effect]]:
    groups: dict[tuple[Averages, Wald | Wild], list[Effect]] = {}
    for effect in effects:
        if effect.method is not None:
            groups.setdefault((effect.source, effect.method), []).append(effect)
    return groups


def tests_of(effects: Sequence[Effect], request: DidRequest) -> Plan[list[Finding]]:
    groups = _alike(effects)

    def keep(outcomes: list[Outcome]) -> list[Finding]:
        for group, outcome in zip(groups.values(), outcomes, strict=True):
            for effect, row in zip(group, outcome.rows, strict=True):
                effect.figures |= row.model_dump(include={*_FIGURES, "method", "confidence_set", "replications"})
        return [finding for outcome in outcomes for finding in outcome.findings]

    plans = [
        run(method, case_of(source.model.with_contrasts([each.average.hypothesis for each in group]), request))
        for (source, method), group in groups.items()
    ]
    return together(plans).then(keep)


def bands_of(effects: Sequence[Effect], request: DidRequest) -> Plan[list[Finding]]:
    """It must be combined after `tests_of` them, since a band is never narrower than the interval.

    The bootstrap cannot show the errors that residuals do not. Such a row has a band only under Hansen's test, at
    Bonferroni's share of the level.
    """
    assert request.seed is not None
    apart = [each for each in effects if each.is_unseen and each.method == HANSEN and each.average.n_clusters > 1]
    drawn, parts = list[Effect](), []
    for (source, method), group in _alike([each for each in effects if not each.is_unseen]).items():
        tester, matrix = (
            case_of(source.model, request).tester(method.wald.vcov, method.wald.df),
            np.vstack([each.average.hypothesis.matrix for each in group]),
        )
        rows = tester.t_tests([each.name for each in group], matrix, [0.0] * len(group))
        if has_test := [place for place, row in enumerate(rows) if not np.isnan(row["p_value"])]:
            parts.append(
                BootstrapT(tester, method.wald.vcov, matrix[has_test], np.array([rows[i]["df"] for i in has_test]))
            )
            drawn += [group[place] for place in has_test]
    share, plans = (1 - request.confidence) / max(len(drawn) + len(apart), 1), []
    if drawn:
        count, law = drawn[0].source.model.clusters.count, request.distribution
        # Without studentizing, signs would give a row with few clusters too thin tails.
        law = "normal" if law == "auto" and count > MOST_STUDENTIZED else law
        weights = wild_weights(count, request.replications, request.seed, distribution=law)
        plans.append(band_critical_values(parts, weights, 1 - share * len(drawn)))

    def keep(found: list[Floats]) -> list[Finding]:
        critical = [
            *(found[0] if found else ()),
            *(critical_value(1 - share, e.figures["df"] or np.nan) for e in apart),
        ]
        for figures, value in zip((each.figures for each in (*drawn, *apart)), critical, strict=True):
            if None not in (figures["conf_low"], figures["conf_high"]):
                figures["band_low"] = min(figures["estimate"] - value * figures["std_error"], figures["conf_low"])
                figures["band_high"] = max(figures["estimate"] + value * figures["std_error"], figures["conf_high"])
        if not drawn or weights.total * (1 - request.confidence) >= 4.9:
            return []
        return [Finding("few_draws", f"only {weights.total:,} draws make the bands coarse")]

    return together(plans).then(keep)
