"""Puts the report's methods to the stress test, where they are linear in the errors."""

from collections.abc import Mapping

import numpy as np

from gstar_core.analyses.report.checklist import Checklist
from gstar_core.analyses.report.levels import level_name
from gstar_core.analyses.report.methods import combined_name
from gstar_core.analyses.report.rules import Methods, is_in_doubt
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.reduced_form import reduced_form
from gstar_core.fit.supplies import Supply
from gstar_core.inference.randomization import moving_terms_of
from gstar_core.inference.stress import Candidates, Rates, Setting, StressTest, WaldMethod
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import assignment_of, dummy_rows, regressor_column
from gstar_core.spec.report import MethodRow, SkippedMethod, StressRow


def setting_of(model: Model, periods: Grouping | None) -> Setting:
    dummies = [dummy_rows(model, index) for index in model.hypotheses[0].involved]
    if not (known := [each for each in dummies if each is not None]) or len(known) < len(dummies):
        column, clusters = regressor_column(model, model.hypotheses[0].involved[0]), model.clusters
        is_a_dose = column is not None and len(dummies) == 1 and column.min() >= 0
        return Setting(periods=periods, dose=clusters.sum(column) / clusters.sizes if is_a_dose else None)
    exposed = np.any(known, axis=0)
    treated = assignment_of(model, exposed, model.clusters, model.hypotheses[0].involved[0]).treated
    return Setting(periods=periods, treated=None if treated.all() else treated, exposure=exposed.astype(float))


def _on_the_instruments(model: Model, checklist: Checklist, rows: Mapping[str, MethodRow]) -> StressTest:
    """Under the null, Anderson and Rubin's test regresses the errors themselves on the instruments."""
    stages = model.fit.stages
    reduced = model.with_fit(reduced_form(model.fit, stages.outcome, model.sample.n_obs))
    excluded = np.eye(stages.instruments.width)[stages.n_exogenous :]
    wald = {}
    if "AR" in rows:
        variance = checklist.instrument_tester(reduced).variance
        wald["AR"] = WaldMethod(variance, rows["AR"].df or np.inf, is_hotelling=True)
    return StressTest(
        reduced,
        Hypothesis("the excluded instruments", excluded, np.zeros(len(excluded))),
        Candidates(wald=wald, wild={"AR-WCR": False} if "AR-WCR" in rows else {}),
        Setting(periods=checklist.design.periods_of(model)),
    )


def _stress_test(model: Model, checklist: Checklist, rows: Mapping[str, MethodRow]) -> StressTest:
    """`rows` holds the methods that gave the first hypothesis a p-value at this model's level."""
    if len(model.dimensions) > 1:
        raise InputError("unsupported_option", "it works from independent clusters, and these cross each other")
    level = level_name(model)
    if "AR" in rows or "AR-WCR" in rows:
        return _on_the_instruments(model, checklist, rows)
    if not model.fit.has(Supply.HAT_MATRIX):
        raise InputError("unsupported_estimator", "it simulates least squares and Anderson and Rubin's test only")
    wald = {
        name: WaldMethod(checklist.variances[level, name], rows[name].df or np.inf, is_hotelling=name == "CV2")
        for name in ("CV1", "CV2", "CV3")
        if name in rows
    }
    asked = checklist.reassignment if "RI-t" in rows else None
    candidates = Candidates(
        wald=wald,
        wild={name: name == "WCR-S" for name in ("WCR-C", "WCR-S") if name in rows},
        randomization={} if asked is None else {"RI-t": moving_terms_of(model, asked)},
    )
    return StressTest(model, model.hypotheses[0], candidates, setting_of(model, checklist.design.periods_of(model)))


class Stress:
    """The rates of the report's tests at its chosen level. There are none if the model cannot be simulated."""

    def __init__(self, model: Model, checklist: Checklist, rows: Mapping[str, MethodRow], order: list[Methods]) -> None:
        request, self.hypothesis, self.level = checklist.request, model.hypotheses[0].text, level_name(model)
        self._test: StressTest | None = None
        assert request.seed is not None
        with checklist.attempt("stress test", self.level):
            test = _stress_test(model, checklist, rows)
            checklist.skipped += [
                SkippedMethod(method=f"stress test of {method}", level=self.level, reason=reason)
                for method, reason in test.left_out.items()
            ]
            if test.tests:
                self._test = test
                test.run(request.seed, request.replications, lambda: is_in_doubt(order, self.rates_of))

    def rates_of(self, methods: Methods) -> Rates | None:
        return self._test.rates_if_simulated(methods) if self._test else None

    def rows(self, recommended: Methods) -> list[StressRow]:
        singles = [(name,) for name in (self._test.tests if self._test else ())]
        return [
            StressRow(
                hypothesis=self.hypothesis,
                level=self.level,
                method=combined_name(methods),
                worst_rate=rates.worst,
                worst_law=rates.worst_law,
                std_error=rates.error_at(rates.worst),
                power=rates.power,
                samples=rates.samples,
                recommended=methods == recommended,
                **rates.by_law,
            )
            for methods in dict.fromkeys([*singles, recommended])
            if (rates := self.rates_of(methods)) is not None
        ]
