"""The wild cluster bootstrap: draws the weights, and picks the form that the estimator allows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.reduced_form import reduced_form
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap.wild_anderson_rubin import AndersonRubinDraws, AndersonRubinTest
from gstar_core.inference.bootstrap.wild_blocks import DrawnArrays, WildTest, run_block
from gstar_core.inference.bootstrap.wild_instruments import RestrictedEfficient
from gstar_core.inference.bootstrap.wild_least_squares import LeastSquaresBootstrap, vcov_of
from gstar_core.inference.bootstrap.wild_linearized import RestrictedLinearized, unrestricted_bootstrap
from gstar_core.inference.bootstrap.wild_scores import ScoreBootstrap
from gstar_core.inference.bootstrap.wild_search import GridSearchedTest, PointwiseBootstrap
from gstar_core.inference.cautions import cautions, remedies
from gstar_core.inference.cautions.design_warnings import bootstrap_method
from gstar_core.inference.cautions.hazards import rests_on_one
from gstar_core.inference.instruments import strength_notices
from gstar_core.inference.simulation import SimulatedTests, WildWeights, wild_weights
from gstar_core.inference.simulation.p_values import PValueRule, is_bimodal
from gstar_core.inference.simulation.tables import require_memory_for_draws, require_upper_tail
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.options import VarianceOptions, variance_options
from gstar_core.inference.variance.registry import variance_settings
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.tests import Row, with_adjusted_p_values
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Block, Plan
from gstar_core.spec.bootstrap import BootstrapRow, WildBootstrapRequest

# Weak instruments give sets that reach to infinity; a likelihood far from its maximum says nothing.
_WHOLE_LINE = np.concatenate([[-1e6], 3 * np.tan(np.linspace(-np.pi / 2, np.pi / 2, 65)[1:-1]), [1e6]])
_NEAR_ESTIMATE = np.array([-8, -6, -4.5, -3.5, *np.linspace(-3, 3, 13), 3.5, 4.5, 6, 8])


def wild_bootstrap(model: Model, request: WildBootstrapRequest, *, searches_sets: bool = True) -> Plan[Findings]:
    """Unless it `searches_sets`, it gives only the confidence sets that need no search."""
    assert request.seed is not None
    groups = model.clusters if request.bootstrap_cluster is None else model.sample.cells(request.bootstrap_cluster)
    if groups.count < 2:
        raise InputError("too_few_clusters", f"'{groups.name}' has one group to draw weights for", "bootstrap_cluster")
    weights = wild_weights(groups.count, request.replications, request.seed, distribution=request.distribution)
    hypotheses = _hypotheses(model)
    require_memory_for_draws(request, model.limits, weights.total, len(hypotheses))
    if any(hypothesis.is_joint for hypothesis in hypotheses):
        require_upper_tail(request, "a joint test")
    options = variance_options(request, model.estimator, vcov_of(request.variant))
    tester = WaldTests(
        model=model, variance=estimate_variance(model, options), confidence=request.confidence, is_simulated=True
    )
    rows = tester.tests(hypotheses)
    tests = _tests(request, tester, options, groups, weights, list(zip(hypotheses, rows, strict=True)))
    if not searches_sets:
        tests = [replace(each, grid=np.empty(0)) if isinstance(each, GridSearchedTest) else each for each in tests]

    def combine(blocks: Sequence[Block]) -> Findings:
        found = SimulatedTests(
            p_value_rule=PValueRule(request.tail),
            confidence=request.confidence,
            replications=weights.total,
            enumerated=weights.enumerated,
            return_draws=request.return_draws,
        )
        for index, (test, row) in enumerate(zip(tests, rows, strict=True)):
            if test is None:
                found.add_untestable(row)
            else:
                test.finish(found, DrawnArrays(blocks, index))
        found.add_romano_wolf()
        _warn(found, model, hypotheses, weights)
        warnings = cautions(
            model, hypotheses, bootstrap_method(request.variant, has_hat=model.fit.has(Supply.HAT_MATRIX))
        )
        warnings += [] if request.anderson_rubin else strength_notices(model)
        settings = variance_settings(options, len(request.cluster)) | {
            "distribution": weights.distribution,
            "bootstrap_cluster": request.bootstrap_cluster
            if request.bootstrap_cluster is not None
            else [name for name in request.cluster if name == groups.name][:1],
        }
        return Findings(
            tables={"tests": [BootstrapRow(**row) for row in with_adjusted_p_values(found.rows)], **found.plots()},
            tested=hypotheses,
            notices=[*tester.variance.notices, *tester.notices, *warnings, *found.notices],
            settings=settings,
        )

    return Plan(weights.block_sizes, partial(run_block, tests, weights), combine)


def _hypotheses(model: Model) -> list[Hypothesis]:
    if not model.fit.has(Supply.SECOND_STAGE):
        return model.hypotheses
    stages, coefficients = model.fit.stages, model.fit.coefficients
    if stages.endogenous.shape[1] > 1:
        raise unsupported(
            "formula", "the wild bootstrap takes one endogenous regressor", advice=Advice(model, remedies.PAIRS)
        )
    if not model.specification.hypotheses:
        return [coefficient_hypothesis(stages.n_exogenous, coefficients)]
    if any(hypothesis.involved != [stages.n_exogenous] for hypothesis in model.hypotheses):
        detail = f"with instruments the wild bootstrap tests {coefficients[-1].name} alone"
        raise unsupported("hypotheses", detail, advice=Advice(model, remedies.PAIRS))
    return model.hypotheses


def _tests(
    request: WildBootstrapRequest,
    tester: WaldTests,
    options: VarianceOptions,
    groups: Grouping,
    weights: WildWeights,
    observed: list[tuple[Hypothesis, Row]],
) -> list[WildTest | None]:
    """None for a hypothesis that has no statistic to compare with."""
    model, fit, variance = tester.model, tester.model.fit, tester.variance
    width = fit.stages.instruments.width if fit.has(Supply.SECOND_STAGE) else len(fit.estimates)
    n_series = sum(len(hypothesis.values) + 2 for hypothesis, _ in observed)
    needed = 8 * n_series * (width + 4) * sum(groups.count + term.groups.count for term in variance.terms) // 2
    model.limits.require("max_memory_bytes", needed, "the memory for the bootstrap's sums, in bytes,", "hypotheses")
    jackknifed = request.variant.endswith("S")
    if fit.has(Supply.HAT_MATRIX) or request.variant.startswith("WCLU"):
        bootstrap = (
            LeastSquaresBootstrap(model, variance, groups, request.variant)
            if fit.has(Supply.HAT_MATRIX)
            else unrestricted_bootstrap(model, variance, groups, jackknifed=jackknifed)
        )
        return [None if np.isnan(row["statistic"]) else bootstrap.test(each, row) for each, row in observed]
    if request.anderson_rubin:
        # The Wald statistic plays no part, so only an exact fit leaves nothing to test.
        if np.isnan(fit.dispersion):
            return [None] * len(observed)
        reduced = model.with_fit(reduced_form(fit, fit.stages.outcome, model.sample.n_obs))
        terms = [(term.groups, term.factor) for term in estimate_variance(reduced, options).terms]
        draws = AndersonRubinDraws(fit, groups, terms)
        return [AndersonRubinTest(draws, row, float(each.matrix[0, -1])) for each, row in observed]

    def searched(hypothesis: Hypothesis, row: Row) -> GridSearchedTest:
        method: PointwiseBootstrap
        grid, multiple = _WHOLE_LINE, float(hypothesis.matrix[0, -1])
        if request.variant.startswith("WCLR"):
            method = RestrictedLinearized(
                model=model, variance=variance, groups=groups, matrix=hypothesis.matrix, jackknifed=jackknifed
            )
            grid = _NEAR_ESTIMATE[: 0 if hypothesis.is_joint else None]
        elif fit.has(Supply.RESTRICTED_SCORES):
            imposed = request.variant == "WCR-C"
            method = ScoreBootstrap(fit, hypothesis.matrix, groups, variance.terms[0].factor, impose_null=imposed)
            grid = (_NEAR_ESTIMATE if imposed else _WHOLE_LINE)[: 0 if hypothesis.is_joint else None]
        else:
            terms = [(term.groups, term.factor) for term in variance.terms]
            method = RestrictedEfficient(fit, groups, terms, multiple, row["std_error"])
        return GridSearchedTest(
            method=method,
            row=row,
            distance=model.estimates_of(hypothesis) - hypothesis.values,
            grid=grid,
            weights=weights,
            p_value_rule=PValueRule(request.tail),
        )

    return [None if np.isnan(row["statistic"]) else searched(each, row) for each, row in observed]


def _warn(found: SimulatedTests, model: Model, hypotheses: list[Hypothesis], weights: WildWeights) -> None:
    if weights.n_groups <= 4:
        message = f"{weights.n_groups} bootstrap clusters are too few for the test to mean much, whatever its p-value"
        found.warn("too_few_bootstrap_clusters", message)
    n_points = 2.0 ** min(weights.n_groups, 60) if weights.distribution == "mammen" else weights.n_possible / 2
    if n_points > weights.total:
        found.warn_if_coarse(weights.total)
    elif weights.distribution == "webb":
        found.warn_if_coarse(n_points, limited_by="the clusters allow no more")
    else:
        found.warn_if_coarse(n_points, advice=Advice(model, Remedy("wild-bootstrap", {"distribution": "webb"})))
    for index, statistics in found.statistics.items():
        if found.rows[index].get("df_num") is None and is_bimodal(statistics):
            # A weight for each row does not mend an estimate that one cluster decides.
            by_row = Remedy("wild-bootstrap", {"bootstrap_cluster": []})
            can_be_finer = weights.n_groups < model.sample.n_obs and not rests_on_one(model, [hypotheses[index]])
            found.warn(
                "bimodal_bootstrap",
                "the bootstrap statistics have two peaks, a sign that one or two clusters drive the test",
                about=hypotheses[index].text,
                advice=Advice(model, by_row if can_be_finer else None),
            )
