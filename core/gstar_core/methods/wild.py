"""The wild cluster bootstraps."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap.wild_options import is_a_score_bootstrap
from gstar_core.inference.cautions.design_warnings import MethodInUse, bootstrap_method
from gstar_core.inference.stress import ScoreSimulation, Simulation, WildSimulation
from gstar_core.methods import sources
from gstar_core.methods.case import Case
from gstar_core.methods.method import Method, Outcome, Words, independence
from gstar_core.methods.wald import SIMULATED, Wald
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import WILD_FORMS, Variant

_QUICK_SEARCH = 500_000
"""Rows times columns."""
_COLUMNS_FOR_AN_EFFECT = 5
_QUICK_DRAWS = 5 * 10**6
"""Clusters times draws."""


@dataclass(frozen=True)
class Wild(Method):
    """Ranks the t or Wald statistic among those of outcomes whose residuals get a random weight in each cluster."""

    variant: Variant

    @property
    def name(self) -> str:
        return self.variant

    @property
    def in_use(self) -> MethodInUse:
        """What warnings about the design need to know of it."""
        return bootstrap_method(self.variant)

    @property
    def wald(self) -> Wald:
        """The test whose statistic it bootstraps."""
        return Wald(WILD_FORMS[self.variant].vcov)

    def words(self, model: Model) -> Words:
        citing = partial(Words.citing, assumption=independence(model))
        if self == WCR_S:
            return citing(
                "the wild cluster bootstrap with the null imposed, drawn from jackknifed residuals",
                "the restricted wild cluster bootstrap with jackknifed scores, WCR-S",
                sources.MACKINNON_NIELSEN_WEBB_2022,
            )
        if self == WCLR_S:
            return citing(
                "the wild cluster bootstrap of the linearized model, with the null imposed and jackknifed scores",
                "the restricted wild cluster linearized bootstrap with jackknifed scores, WCLR-S",
                sources.MACKINNON_NIELSEN_WEBB_2025,
            )
        if self != WCR_C:
            phrase = f"the wild cluster bootstrap {self.variant}"
            return Words(phrase=phrase, in_a_paper=phrase, assumption=independence(model))
        if model.fit.has(Supply.HAT_MATRIX):
            return citing(
                "the wild cluster bootstrap with the null imposed, as boottest does by default",
                "the restricted wild cluster bootstrap",
                sources.CAMERON_GELBACH_MILLER_2008,
            )
        if model.fit.has(Supply.SECOND_STAGE):
            return citing(
                "the wild cluster bootstrap of both stages (WRE), with the null imposed",
                "the wild restricted efficient bootstrap",
                sources.DAVIDSON_MACKINNON_2010,
            )
        return citing(
            "the score bootstrap, a wild cluster bootstrap for likelihood models, with the null imposed",
            "the restricted score bootstrap",
            sources.KLINE_SANTOS_2012,
        )

    def words_with_draws(self, case: Case, outcome: Outcome) -> Words:
        return with_weights(self.words(case.model), outcome)

    def plan(self, case: Case) -> Plan[Outcome]:
        return case.bootstrap(self.variant).then(partial(self.outcome_of_analysis, case))

    def is_tried(self, case: Case, earlier: Collection[Method]) -> bool:
        """A likelihood has WCLR-S in WCR-S's place."""
        return self not in (WCR_S, WCLR_S) or case.model.fit.has(Supply.LINEARIZATION) == (self == WCLR_S)

    def require_quick(self, case: Case) -> None:
        if self == WCLR_S:
            require_quick_search(case)

    def simulation(self, case: Case) -> Simulation | None:
        model = case.model
        if self not in (WCR_C, WCR_S, WCLR_S) or not model.fit.supplies & SIMULATED:
            return None
        if is_a_score_bootstrap(model.estimator, self.variant):
            sizes = model.clusters.sum(model.sample.weights)
            return ScoreSimulation(sizes / sizes.sum())
        return WildSimulation(WILD_FORMS[self.variant].is_jackknifed, case.tester("CV1", "clusters").variance)


WCR_C = Wild("WCR-C")
WCR_S = Wild("WCR-S")
WCLR_S = Wild("WCLR-S")


def search_is_slow(case: Case) -> bool:
    """Whether this is a likelihood model too large to fit under each of many nulls, as a confidence set needs."""
    model = case.model
    size = len(model.sample.rows) * (len(model.fit.estimates) + _COLUMNS_FOR_AN_EFFECT * len(model.fit.effects.sets))
    is_large = size > _QUICK_SEARCH or model.clusters.count * case.options.replications > _QUICK_DRAWS
    return is_large and model.fit.has(Supply.LINEARIZATION)


def require_quick_search(case: Case) -> None:
    """Refuses a test whose confidence set needs such a search."""
    if search_is_slow(case):
        raise InputError("too_slow", "its confidence set would need this large model fitted under many nulls")


def with_weights(words: Words, outcome: Outcome) -> Words:
    """A bootstrap's words, and the number and kind of its weights."""
    row = outcome.rows[0]
    if not row.replications:
        return words
    draws = f", with {'all ' if row.enumerated else ''}{row.replications:,} draws of"
    distribution = outcome.settings["distribution"]
    if distribution == "webb":
        return words.adding(f"{draws} six-point weights", sources.WEBB_2023)
    return words.adding(f"{draws} {distribution.capitalize()} weights")
