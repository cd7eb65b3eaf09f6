"""Hagemann's rearrangement test, for one treated cluster that may be noisier than the controls."""

import numpy as np

from gstar_core.errors import InputError
from gstar_core.inference.cluster_estimates.comparison import Comparison
from gstar_core.inference.cluster_estimates.comparison_tables import ComparisonTables, compared, decision
from gstar_core.inference.cluster_estimates.rearrangement_bound import WEIGHTS, largest_rhos, least_levels, weight
from gstar_core.inference.wald.tests import Row
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan
from gstar_core.spec.randomization import ClusterEstimatesRequest

ASSUMPTION = (
    "The clusters' estimates are independent and nearly normal, and the standard deviation of the {few} cluster's is "
    "at most RHO times that of every {many} cluster's but one."
)


def rearrangement_tests(model: Model, request: ClusterEstimatesRequest) -> Plan[Findings]:
    """Rejects if the lone cluster's estimate, shrunk by a weight, lies beyond all the others (few-treated.md)."""
    return compared(model, request, _test)


def _test(tables: ComparisonTables, comparison: Comparison) -> Row:
    if comparison.few.sum() > 1:
        detail = "rearrangement needs one treated cluster, or one control, but there are {} treated and {} controls"
        raise InputError(
            "several_treated", detail.format(*comparison.counts), "method", advice=tables.instead("conley_taber")
        )
    estimates, rho, level = comparison.estimates, tables.request.rho, tables.alpha / 2
    estimate = comparison.difference(estimates)
    row = tables.begin(comparison, estimates, estimate, ASSUMPTION.replace("RHO", f"{rho:g}"), needs_normal=True)
    if not tables.has_spread(comparison, estimates):
        return row
    others = estimates[comparison.many]
    q, errors = len(others), (others - others.mean()) * (-1 if comparison.is_reversed else 1)
    distance = estimate - row["null_value"]
    # The weights that reject are the first so many of the grid.
    n_rejecting = int(((1 - WEIGHTS) * abs(distance) > (errors.max() if distance > 0 else -errors.min())).sum())
    least = float(least_levels(q, rho)[n_rejecting - 1]) if n_rejecting else np.inf
    largest_rho = float(largest_rhos(q, level)[n_rejecting - 1]) if n_rejecting else 0
    if (w := weight(q, rho, level)) is None:
        interval = (-np.inf, np.inf)
        message = (
            f"with {q} {comparison.arm_names[1]} clusters and rho = {rho:g} the p-value is never below "
            f"{min(2 * least_levels(q, rho)[-1], 1):.3g}, so the interval has no ends"
        )
        tables.warn("cannot_reject", message)
    else:
        interval = (estimate - errors.max() / (1 - w), estimate - errors.min() / (1 - w))
    _warn_of_size(tables, comparison)
    return row | decision(min(2 * least, 1), least <= level, [interval]) | {"w": w, "largest_rho": largest_rho or None}


def _warn_of_size(tables: ComparisonTables, comparison: Comparison) -> None:
    sizes, (few, many) = tables.model.clusters.sum(tables.model.sample.weights), comparison.arm_names
    ratio = float(np.sort(sizes[comparison.many])[-2] / sizes[comparison.few][0])
    if np.sqrt(ratio) > tables.request.rho and ratio > 1 + 1e-9:
        message = (
            f"the second largest {many} cluster is {ratio:.3g} times the size of "
            f"the {few} one, which by sampling error alone would make rho {np.sqrt(ratio):.3g}, "
            "so the test can reject too often"
        )
        tables.warn("unusual_size", message, about=comparison.design.hypothesis.text)
