"""The wild cluster bootstraps."""

from dataclasses import dataclass
from functools import partial

from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions.design_warnings import MethodInUse, bootstrap_method
from gstar_core.inference.stress import Simulation, WildSimulation
from gstar_core.methods import sources
from gstar_core.methods.case import Case
from gstar_core.methods.method import Method, Outcome, Words, independence
from gstar_core.methods.wald import Wald
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import WILD_FORMS, Variant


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

    def simulation(self, case: Case) -> Simulation | None:
        if self not in (WCR_C, WCR_S) or not case.model.fit.has(Supply.HAT_MATRIX):
            return None
        return WildSimulation(WILD_FORMS[self.variant].is_jackknifed)


WCR_C = Wild("WCR-C")
WCR_S = Wild("WCR-S")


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
