"""The wild cluster bootstrap: draws the weights, and picks the form that the estimator allows.

Each draw multiplies every cluster's residuals, or its scores, by a random weight with mean zero and variance one, and
computes the test statistic again. The p-value is the share of those statistics that are beyond the observed one.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.reduced_form import reduced_form
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap.wild_anderson_rubin import AndersonRubinDraws, AndersonRubinTest
from gstar_core.inference.bootstrap.wild_blocks import DrawnArrays, WildTest, run_block
from gstar_core.inference.bootstrap.wild_instruments import (
    MOST_NUMBERS_IN_A_DRAW,
    RestrictedEfficient,
    RestrictedEfficientTest,
)
from gstar_core.inference.bootstrap.wild_least_squares import LeastSquaresBootstrap
from gstar_core.inference.bootstrap.wild_linearized import RestrictedLinearized, unrestricted_bootstrap
from gstar_core.inference.bootstrap.wild_options import WildOptions
from gstar_core.inference.bootstrap.wild_scores import ScoreBootstrap
from gstar_core.inference.bootstrap.wild_search import NEAR_ESTIMATE, GridSearchedTest, PointwiseBootstrap
from gstar_core.inference.cautions import cautions, remedies
from gstar_core.inference.cautions.design_warnings import bootstrap_method
from gstar_core.inference.cautions.hazards import rests_on_one
from gstar_core.inference.instruments import strength_notices
from gstar_core.inference.simulation import SimulatedTests, WildWeights, wild_weights
from gstar_core.inference.simulation.grid_search import WHOLE_LINE
from gstar_core.inference.simulation.options import require_no_direction
from gstar_core.inference.simulation.p_values import PValueRule, is_bimodal
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.registry import variance_settings
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.tests import Row, with_adjusted_p_values
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Block, Plan
from gstar_core.spec.bootstrap import BootstrapRow

_TOO_FEW_GROUPS = 4


def wild_bootstrap(model: Model, options: WildOptions, shared: WildWeights | None = None) -> Plan[Findings]:
    """Tests each of the model's hypotheses by the wild bootstrap, and inverts the test for a confidence set.

    It draws its own weights, unless it is given some that are `shared` with other outcomes.
    """
    bootstrap = _WildBootstrap(model, options, shared)
    weights = bootstrap.weights
    return Plan(weights.block_sizes, partial(run_block, bootstrap.tests, weights), bootstrap.combine)


def weighted_groups(model: Model, columns: Sequence[str] | None) -> Grouping:
    """The groups of rows that share a weight."""
    groups = model.clusters if columns is None else model.sample.cells(list(columns))
    if groups.count < 2:
        raise InputError("too_few_clusters", f"'{groups.name}' has one group to draw weights for", "bootstrap_cluster")
    return groups


def _hypotheses(model: Model) -> list[Hypothesis]:
    """Those of the model. With instruments, only the one endogenous coefficient can be tested."""
    if not model.fit.has(Supply.SECOND_STAGE):
        return model.hypotheses
    stages = model.fit.stages
    coefficients = model.fit.coefficients
    instead = Advice(model, remedies.PAIRS)
    if stages.endogenous.shape[1] > 1:
        raise unsupported("formula", "the wild bootstrap takes one endogenous regressor", advice=instead)
    if not model.specification.hypotheses:
        return [coefficient_hypothesis(stages.n_exogenous, coefficients)]
    if any(hypothesis.involved != [stages.n_exogenous] for hypothesis in model.hypotheses):
        detail = f"with instruments the wild bootstrap tests {coefficients[-1].name} alone"
        raise unsupported("hypotheses", detail, advice=instead)
    return model.hypotheses


class _WildBootstrap:
    """The observed statistics, a simulated test for each, and what their draws add up to."""

    def __init__(self, model: Model, options: WildOptions, shared: WildWeights | None) -> None:
        self.model = model
        self.options = options
        draws = options.draws
        self.groups = weighted_groups(model, options.bootstrap_cluster)
        self.weights = shared or wild_weights(
            self.groups.count, draws.replications, draws.seed, distribution=options.distribution
        )
        self.hypotheses = _hypotheses(model)
        draws.require_memory(model.limits, self.weights.total, len(self.hypotheses))
        if any(hypothesis.is_joint for hypothesis in self.hypotheses):
            require_no_direction(draws.tail, "a joint test")

        self.variance = estimate_variance(model, options.variance)
        self.tester = WaldTests(model=model, variance=self.variance, confidence=draws.confidence, is_simulated=True)
        self.rows = self.tester.tests(self.hypotheses)
        self._require_memory_for_sums()
        self.tests = self._tests()

    def _require_memory_for_sums(self) -> None:
        fit = self.model.fit
        width = fit.stages.instruments.width if fit.has(Supply.SECOND_STAGE) else len(fit.estimates)
        n_series = sum(len(hypothesis.values) + 2 for hypothesis in self.hypotheses)
        n_groups = sum(self.groups.count + term.groups.count for term in self.variance.terms)
        needed = 8 * n_series * (width + 4) * n_groups // 2
        what = "the memory for the bootstrap's sums, in bytes,"
        self.model.limits.require("max_memory_bytes", needed, what, "hypotheses")

    def _tests(self) -> list[WildTest | None]:
        """One for each hypothesis; None where it has no statistic to compare with."""
        model = self.model
        form = self.options.form
        test_of: Callable[[Hypothesis, Row], WildTest]
        if model.fit.has(Supply.HAT_MATRIX):
            test_of = LeastSquaresBootstrap(model, self.variance, self.groups, form).test
        elif form.is_linearized and not form.imposes_null:
            test_of = unrestricted_bootstrap(model, self.variance, self.groups, form).test
        elif self.options.anderson_rubin:
            return self._anderson_rubin_tests()
        elif model.fit.has(Supply.SECOND_STAGE):
            test_of = self._restricted_efficient_test
        else:
            test_of = self._searched_test
        observed = zip(self.hypotheses, self.rows, strict=True)
        return [None if np.isnan(row["statistic"]) else test_of(hypothesis, row) for hypothesis, row in observed]

    def _anderson_rubin_tests(self) -> list[WildTest | None]:
        fit = self.model.fit
        # The Wald statistic plays no part, so only an exact fit leaves nothing to test.
        if np.isnan(fit.dispersion):
            return [None] * len(self.hypotheses)
        reduced = self.model.with_fit(reduced_form(fit, fit.stages.outcome, self.model.sample.n_obs))
        terms = [(term.groups, term.factor) for term in estimate_variance(reduced, self.options.variance).terms]
        draws = AndersonRubinDraws(fit, self.groups, terms)
        observed = zip(self.hypotheses, self.rows, strict=True)
        return [AndersonRubinTest(draws, row, float(hypothesis.matrix[0, -1])) for hypothesis, row in observed]

    def _restricted_efficient_test(self, hypothesis: Hypothesis, row: Row) -> RestrictedEfficientTest:
        terms = [(term.groups, term.factor) for term in self.variance.terms]
        multiple = float(hypothesis.matrix[0, -1])
        method = RestrictedEfficient(self.model.fit, self.groups, terms, multiple, row["std_error"])
        if self.options.draws.only_p_values:
            return RestrictedEfficientTest(method, row, [])
        needed = 8 * MOST_NUMBERS_IN_A_DRAW * self.weights.total * (len(self.hypotheses) + 1)
        self.model.limits.require("max_memory_bytes", needed, "the memory for the draws, in bytes,", "replications")
        return RestrictedEfficientTest(method, row, method.stretches())

    def _searched_test(self, hypothesis: Hypothesis, row: Row) -> GridSearchedTest:
        """A test whose draws must be worked out again at each null."""
        model = self.model
        fit = model.fit
        form = self.options.form
        method: PointwiseBootstrap
        if form.is_linearized:
            method = RestrictedLinearized(
                model=model,
                variance=self.variance,
                groups=self.groups,
                matrix=hypothesis.matrix,
                jackknifed=form.is_jackknifed,
            )
            grid = NEAR_ESTIMATE
        else:
            factor = self.variance.terms[0].factor
            method = ScoreBootstrap(fit, hypothesis.matrix, self.groups, factor, impose_null=form.imposes_null)
            grid = NEAR_ESTIMATE if form.imposes_null else WHOLE_LINE
        return GridSearchedTest(
            method=method,
            row=row,
            distance=model.estimates_of(hypothesis) - hypothesis.values,
            grid=np.empty(0) if self.options.draws.only_p_values or hypothesis.is_joint else grid,
            weights=self.weights,
            p_value_rule=PValueRule(self.options.draws.tail),
        )

    def combine(self, blocks: Sequence[Block]) -> Findings:
        """The p-values, confidence sets and warnings that follow from all the draws."""
        model = self.model
        options = self.options
        simulated = SimulatedTests(
            p_value_rule=PValueRule(options.draws.tail),
            confidence=options.draws.confidence,
            replications=self.weights.total,
            enumerated=self.weights.enumerated,
            return_draws=options.draws.return_draws,
            only_p_values=options.draws.only_p_values,
        )
        for index, (test, row) in enumerate(zip(self.tests, self.rows, strict=True)):
            if test is None:
                simulated.add_untestable(row)
            else:
                test.finish(simulated, DrawnArrays(blocks, index))
        simulated.add_romano_wolf()
        self._warn_of_few_draws(simulated)
        self._warn_of_two_peaks(simulated)

        in_use = bootstrap_method(options.variant, has_hat=model.fit.has(Supply.HAT_MATRIX))
        of_the_design = cautions(model, self.hypotheses, in_use)
        if not options.anderson_rubin:
            of_the_design += strength_notices(model)
        rows = [BootstrapRow(**row) for row in with_adjusted_p_values(simulated.rows)]
        return Findings(
            tables={"tests": rows, **simulated.plots()},
            tested=self.hypotheses,
            notices=[*self.variance.notices, *self.tester.notices, *of_the_design, *simulated.notices],
            settings=self._settings(),
            statistics=simulated.statistics,
        )

    def _settings(self) -> dict[str, object]:
        cluster_columns = self.model.specification.cluster
        weighted_columns = self.options.bootstrap_cluster
        if weighted_columns is None:
            weighted_columns = [self.groups.name] if self.groups.name in cluster_columns else []
        chosen = {"distribution": self.weights.distribution, "bootstrap_cluster": list(weighted_columns)}
        return variance_settings(self.options.variance, len(cluster_columns)) | chosen

    def _warn_of_few_draws(self, simulated: SimulatedTests) -> None:
        weights = self.weights
        if weights.n_groups <= _TOO_FEW_GROUPS:
            cause = f"{weights.n_groups} bootstrap clusters are too few for the test to mean much, whatever its p-value"
            simulated.warn("too_few_bootstrap_clusters", cause)

        # Symmetric weights give each |t| twice. Mammen's have two values, but are not symmetric.
        n_distinct = 2.0 ** min(weights.n_groups, 60) if weights.distribution == "mammen" else weights.n_possible / 2
        if n_distinct > weights.total:
            simulated.warn_if_coarse(weights.total)
        elif weights.distribution == "webb":
            simulated.warn_if_coarse(n_distinct, limited_by="the clusters allow no more")
        else:
            six_points = Remedy("wild-bootstrap", {"distribution": "webb"})
            simulated.warn_if_coarse(n_distinct, advice=Advice(self.model, six_points))

    def _warn_of_two_peaks(self, simulated: SimulatedTests) -> None:
        model = self.model
        for index, statistics in simulated.statistics.items():
            hypothesis = self.hypotheses[index]
            is_a_t_test = simulated.rows[index].get("df_num") is None
            if not (is_a_t_test and is_bimodal(statistics)):
                continue
            # A weight for each row does not mend an estimate that one cluster decides.
            can_be_finer = self.weights.n_groups < model.sample.n_obs and not rests_on_one(model, [hypothesis])
            by_row = Remedy("wild-bootstrap", {"bootstrap_cluster": []}) if can_be_finer else None
            cause = "the bootstrap statistics have two peaks, a sign that one or two clusters drive the test"
            simulated.warn("bimodal_bootstrap", cause, about=hypothesis.text, advice=Advice(model, by_row))
