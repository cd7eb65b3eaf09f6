"""Canay, Romano and Shaikh's test, which changes the signs of the clusters' own estimates."""

from collections.abc import Sequence

import numpy as np

from gstar_core.inference.cluster_estimates.ibragimov_muller import one_sample_test
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.cluster_estimates.tables import EstimateTables
from gstar_core.inference.simulation import SimulatedTests, WildWeights
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.p_values import PValueRule
from gstar_core.inference.simulation.tables import join_blocks
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Block, Plan, finished, together


def sign_change_tests(model: Model, options: EstimateOptions) -> Plan[Findings]:
    """Compares the estimates' mean with its values under other signs (methods.md, E3)."""
    tables = EstimateTables(model=model, options=options)
    hypotheses = model.single_hypotheses("cluster-estimates")
    return together([_test(tables, hypothesis) for hypothesis in hypotheses]).then(tables.findings)


def _test(tables: EstimateTables, hypothesis: Hypothesis) -> Plan[Row]:
    """Tests one hypothesis, and inverts the test.

    The t statistic ranks sign changes as their mean does. That mean is affine in the null, so two numbers a draw give
    every null's p-value.
    """
    options = tables.options
    row, estimates = one_sample_test(tables, hypothesis)
    if np.isnan(row["std_error"]):
        return finished(row)
    signs = WildWeights(
        distribution="rademacher", n_groups=len(estimates), replications=options.replications, seed=options.seed
    )
    needed = 8 * signs.total * (2 * len(tables.model.hypotheses) + 30)
    tables.model.limits.require("max_memory_bytes", needed, "the memory for the draws, in bytes,", "replications")
    slopes = np.array([(estimates - row["estimate"]) / row["std_error"], np.ones(len(estimates))]) / len(estimates)

    def combine(blocks: Sequence[Block]) -> Row:
        simulated = SimulatedTests(
            p_value_rule=PValueRule(ties_count=True),
            confidence=options.confidence,
            replications=signs.total,
            enumerated=signs.enumerated,
        )
        means = join_blocks(blocks, "means")
        if not signs.enumerated:
            means = np.column_stack([means, [0, 1]])  # The actual signs count as one more draw.
        tested = simulated.add_affine(row, AffineDraws.unstudentized(means), row["std_error"])
        least = 2 / signs.total if signs.enumerated else 1 / (signs.total + 1)
        if least >= 1 - options.confidence:
            simulated.warn("cannot_reject", f"with {signs.total} sign changes the p-value is never below {least:.3g}")
        tables.notices += simulated.notices
        return tested

    return Plan(
        signs.block_sizes, lambda block: {"means": np.hstack([slopes @ v for v in signs.pieces(block)])}, combine
    )
