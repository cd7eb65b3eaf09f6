"""The effects by event time and by cohort, with their intervals and the bands."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gstar_core.analyses.did.testers import MOST_UNSEEN, RegressionTester, Requested, Tester
from gstar_core.arrays import Floats
from gstar_core.inference.bootstrap.bands import BandPart, BootstrapT, FixedErrors, band_critical_values, can_studentize
from gstar_core.inference.simulation import wild_weights
from gstar_core.inference.wald.distributions import critical_value
from gstar_core.methods import HANSEN, Outcome, Wald, Wild
from gstar_core.model.event_study import Average, Claim, EventStudy
from gstar_core.model.findings import Finding
from gstar_core.plans import Plan, finished, together

NO_TEST = "none"
_FIGURES = {"estimate", "std_error", "statistic", "df", "p_value", "conf_low", "conf_high"}


@dataclass(kw_only=True)
class Effect:
    """One row of a table. The plans fill in its `figures` as they are combined."""

    tester: Tester
    average: Average
    is_unseen: bool
    """Whether single clusters, whose shocks its variance cannot estimate, decide much of it."""
    method: Wald | Wild | None
    """None where no test has any meaning."""
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.average.name


def effects_of(tester: Tester, averages: Sequence[Average], requested: Requested) -> list[Effect]:
    """Without a `requested` method, each gets one whose degrees of freedom fit the clusters behind it."""
    if not averages:
        return []
    methods: Sequence[Wald | Wild] = [requested] * len(averages) if requested else tester.usual_methods(averages)
    unseen = {vcov: tester.unseen_shares(averages, vcov) for vcov in {method.wald.vcov for method in methods}}
    effects = []
    for place, g_star in enumerate(tester.effective_clusters(averages)):
        average, method = averages[place], methods[place]
        # Pooled with other rows of its cluster, one cluster's dummy has residuals that say nothing of its shock.
        is_alone = average.n_clusters == 1
        figures = {"estimate": average.estimate, "method": NO_TEST, "g_star": g_star}
        effects.append(
            Effect(
                tester=tester,
                average=average,
                is_unseen=is_alone or bool(unseen[method.wald.vcov][place] > MOST_UNSEEN),
                method=None if is_alone and requested is None else method,
                figures=figures | {"n_treated": average.n_clusters, "n_obs": average.n_obs},
            )
        )
    return effects


def _alike(effects: Sequence[Effect]) -> dict[tuple[Tester, Wald | Wild], list[Effect]]:
    groups: dict[tuple[Tester, Wald | Wild], list[Effect]] = {}
    for effect in effects:
        if effect.method is not None:
            groups.setdefault((effect.tester, effect.method), []).append(effect)
    return groups


def tests_of(effects: Sequence[Effect]) -> Plan[list[Finding]]:
    """Fills in each effect's test and interval."""
    groups = _alike(effects)

    def keep(outcomes: list[Outcome]) -> list[Finding]:
        for group, outcome in zip(groups.values(), outcomes, strict=True):
            for effect, row in zip(group, outcome.rows, strict=True):
                effect.figures |= row.model_dump(include={*_FIGURES, "method", "confidence_set", "replications"})
        return [finding for outcome in outcomes for finding in outcome.findings]

    plans = [
        tester.plan(method, [Claim(each.name, [each.average]) for each in group])
        for (tester, method), group in groups.items()
    ]
    return together(plans).then(keep)


def _band_part(study: EventStudy, tester: Tester, method: Wald, group: list[Effect], *, studentizes: bool) -> BandPart:
    averages = [each.average for each in group]
    df = np.array([each.figures["df"] or _plain_df(each) for each in group], float)
    if not studentizes:
        return FixedErrors(study.in_all_clusters(tester.source, tester.terms(method.vcov, averages)), df)
    assert isinstance(tester, RegressionTester)
    wald_tests = tester.case([Claim("", averages)]).tester(method.vcov, method.df)
    return BootstrapT(wald_tests, method.vcov, tester.source.contrasts(averages), df)


def _plain_df(effect: Effect) -> float:
    """Those of a row that shows none, as its test is a bootstrap or a normal one."""
    return effect.tester.source.clusters.count - 1 if isinstance(effect.method, Wild) else np.inf


def bands_of(study: EventStudy, effects: Sequence[Effect]) -> Plan[list[Finding]]:
    """Fills in the bands of effects that have their intervals. A band is never narrower than the interval.

    The draws cannot show the errors that residuals do not. Such a row has a band only under Hansen's test, at
    Bonferroni's share of the level.
    """
    tested = [each for each in effects if each.figures.get("p_value") is not None]
    if not tested:
        return finished([])
    apart = [each for each in tested if each.is_unseen and each.method == HANSEN and each.average.n_clusters > 1]
    groups = _alike([each for each in tested if not each.is_unseen])
    drawn = [effect for group in groups.values() for effect in group]
    options, n_clusters = tested[0].tester.options, study.after.clusters.count
    share = (1 - options.confidence) / max(len(drawn) + len(apart), 1)

    testers = {each.tester for each in effects}
    studentizes = all(isinstance(each, RegressionTester) and can_studentize(each.model, len(drawn)) for each in testers)
    # Without studentizing, signs would give a row with few clusters too thin tails.
    distribution = "normal" if options.distribution == "auto" and not studentizes else options.distribution
    weights = wild_weights(n_clusters, options.replications, options.seed, distribution=distribution)
    parts = [
        _band_part(study, tester, method.wald, group, studentizes=studentizes)
        for (tester, method), group in groups.items()
    ]

    def keep(of_drawn: Floats) -> list[Finding]:
        of_apart = [critical_value(1 - share, each.figures["df"] or np.nan) for each in apart]
        for effect, critical in zip((*drawn, *apart), (*of_drawn, *of_apart), strict=True):
            figures = effect.figures
            if None not in (figures["conf_low"], figures["conf_high"]):
                figures["band_low"] = min(figures["estimate"] - critical * figures["std_error"], figures["conf_low"])
                figures["band_high"] = max(figures["estimate"] + critical * figures["std_error"], figures["conf_high"])
        if not drawn or weights.total * (1 - options.confidence) >= 4.9:
            return []
        return [Finding("few_draws", f"only {weights.total:,} draws make the bands coarse")]

    critical_values = band_critical_values(parts, weights, 1 - share * len(drawn)) if parts else finished(np.empty(0))
    return critical_values.then(keep)
