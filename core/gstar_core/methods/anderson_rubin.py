"""Anderson and Rubin's test, which holds its level however weak the instruments are.

It tests that the coefficient is b by asking whether the instruments predict y − bx. So under the null it is a
least-squares regression of the errors on the instruments, and that regression is what the stress test simulates.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

from gstar_core.errors import InputError
from gstar_core.fit.reduced_form import reduced_form
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import remedies
from gstar_core.inference.instruments import anderson_rubin_test, subvector_test, testing_instruments
from gstar_core.inference.stress import Simulation, WaldSimulation, WildSimulation
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.tests import Row
from gstar_core.methods import sources
from gstar_core.methods.case import Case
from gstar_core.methods.method import Method, Outcome, Words, independence
from gstar_core.methods.multiway import CV3_MAX
from gstar_core.methods.wald import CV2, hotelling_words, words_of_variance
from gstar_core.methods.wild import with_weights
from gstar_core.model.advice import Advice
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished

MOST_BOOTSTRAPPED_INSTRUMENTS = 10


def on_the_instruments(case: Case) -> Model:
    """The regression of the outcome on all instruments, with the hypothesis that the test is about."""

    def make() -> Model:
        model = case.model
        excluded = testing_instruments(model, model.hypotheses[0])
        reduced = model.with_fit(reduced_form(model.fit, model.fit.stages.outcome, model.sample.n_obs))
        return reduced.with_contrasts([excluded])

    return case.remembered(on_the_instruments, make)


def _words(model: Model, phrase: str, how: str, *cited: sources.Source) -> Words:
    return Words(
        phrase=f"Anderson and Rubin's test, valid with weak instruments, {phrase}",
        in_a_paper=f"the Anderson-Rubin test ({sources.ANDERSON_RUBIN_1949.citation}) {how}",
        sources=(sources.ANDERSON_RUBIN_1949, *cited),
        assumption=f"that the instruments are valid, however weak they are, and {independence(model)}",
    )


@dataclass(frozen=True)
class AndersonRubin(Method):
    """The test of the first hypothesis, with the best variance that the regression on the instruments has."""

    name = "AR"
    has_own_df = True
    allows_for_weak_instruments = True

    def words(self, model: Model) -> Words:
        if len(model.dimensions) > 1:
            variance = CV3_MAX.words(model)
        elif model.fit.stages.instruments.width > len(model.fit.estimates) or model.hypotheses[0].is_joint:
            variance = hotelling_words(model)
        else:
            variance = words_of_variance(CV2, model)
        phrase = "with CV2 errors (or CV3-max for multiway clusters)"
        words = _words(model, phrase, f"with {variance.in_a_paper}", *variance.sources)
        if model.fit.stages.endogenous.shape[1] == len(model.hypotheses[0].values):
            return words
        source = sources.GUGGENBERGER_KLEIBERGEN_MAVROEIDIS_CHEN_2012
        return words.adding(", minimized over the other endogenous coefficients", source)

    def is_tried(self, case: Case, earlier: Collection[Method]) -> bool:
        return case.model.fit.has(Supply.FIRST_STAGE)

    def plan(self, case: Case) -> Plan[Outcome]:
        row, findings = self._test(case)
        return finished(self.outcome(case, [row], findings))

    def simulation(self, case: Case) -> Simulation | None:
        row, _ = self._test(case)
        variance = self._tester(case, on_the_instruments(case)).variance
        if len(case.model.dimensions) > 1:
            return WaldSimulation(variance, row["df"], power=-1)
        return WaldSimulation(variance, row["df"], is_hotelling=True)

    def _test(self, case: Case) -> tuple[Row, list[Finding]]:
        model = case.model
        tester_for = partial(self._tester, case)

        def test() -> tuple[Row, list[Finding]]:
            if model.fit.stages.endogenous.shape[1] == 1:
                return anderson_rubin_test(model, model.hypotheses[0], tester_for)
            return subvector_test(model, model.hypotheses[0], tester_for, tester_for(on_the_instruments(case)))

        return case.remembered(self, test)

    @staticmethod
    def _tester(case: Case, reduced: Model) -> WaldTests:
        """For a regression on the instruments, which has a hat matrix though the model has none."""
        is_one_way = len(reduced.dimensions) == 1
        options = VarianceOptions(vcov="CV2") if is_one_way else VarianceOptions(vcov="CV3", multiway="max_se")
        return WaldTests(
            model=reduced,
            variance=estimate_variance(reduced, options),
            confidence=case.options.confidence,
            rule="bell_mccaffrey" if is_one_way else "clusters",
        )


@dataclass(frozen=True)
class WildAndersonRubin(Method):
    """The test of the first hypothesis, by the restricted wild cluster bootstrap."""

    name = "AR-WCR"
    allows_for_weak_instruments = True

    def words(self, model: Model) -> Words:
        source = sources.FINLAY_MAGNUSSON_2019
        how = f"by the restricted wild cluster bootstrap ({source.citation})"
        return _words(model, "by the wild cluster bootstrap", how, source)

    def words_with_draws(self, case: Case, outcome: Outcome) -> Words:
        return with_weights(self.words(case.model), outcome)

    def is_tried(self, case: Case, earlier: Collection[Method]) -> bool:
        return case.model.fit.has(Supply.FIRST_STAGE)

    def require_quick(self, case: Case) -> None:
        model = case.model
        count = self._n_excluded(model)
        if MOST_BOOTSTRAPPED_INSTRUMENTS < count < model.clusters.count:
            advice = Advice(model, remedies.anderson_rubin(model))
            raise InputError("too_slow", f"its confidence set takes long with {count} instruments", advice=advice)

    def plan(self, case: Case) -> Plan[Outcome]:
        model = case.model
        count = self._n_excluded(model)
        if count >= model.clusters.count:
            raise InputError("too_few_clusters", f"{count} instruments need more clusters than that")
        of_the_first = replace(case, model=model.testing([model.hypotheses[0].text]))
        return of_the_first.bootstrap("WCR-C", anderson_rubin=True).then(partial(self.outcome_of_analysis, case))

    def simulation(self, case: Case) -> Simulation | None:
        variance = estimate_variance(on_the_instruments(case), case.variance_options("CV1"))
        return WildSimulation(is_jackknifed=False, variance=variance)

    @staticmethod
    def _n_excluded(model: Model) -> int:
        return model.fit.stages.instruments.width - model.fit.stages.n_exogenous


AR = AndersonRubin()
AR_WCR = WildAndersonRubin()
