"""Hagemann's rearrangement test, for one treated cluster that may be noisier than the controls."""

import numpy as np

from gstar_core.errors import InputError
from gstar_core.inference.cluster_estimates.comparison import Comparison
from gstar_core.inference.cluster_estimates.comparison_tables import ComparisonTables, compared, decision
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.cluster_estimates.rearrangement_bound import WEIGHTS, largest_rhos, least_levels, weight
from gstar_core.inference.wald.tests import Row
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan

ASSUMPTION = (
    "The clusters' estimates are independent and nearly normal, and the standard deviation of the {few} cluster's is "
    "at most RHO times that of every {many} cluster's but one."
)


def rearrangement_tests(model: Model, options: EstimateOptions) -> Plan[Findings]:
    """Rejects if the lone cluster's estimate, shrunk by a weight, lies beyond all the others (few-treated.md)."""
    return compared(model, options, _test)


def _test(tables: ComparisonTables, comparison: Comparison) -> Row:
    """Tests one hypothesis. The p-value is the least level at which some weight of Hagemann's grid rejects."""
    if comparison.few.sum() > 1:
        detail = "rearrangement needs one treated cluster, or one control, but there are {} treated and {} controls"
        raise InputError(
            "several_treated", detail.format(*comparison.counts), "method", advice=tables.instead("conley_taber")
        )
    estimates = comparison.estimates
    estimate = comparison.difference(estimates)
    rho = tables.options.rho
    row = tables.begin(comparison, estimates, estimate, ASSUMPTION.replace("RHO", f"{rho:g}"), needs_normal=True)
    if not tables.has_spread(comparison, estimates):
        return row

    # The estimate's error, had the lone cluster drawn the shock of each of the q others.
    others = estimates[comparison.many]
    q = len(others)
    errors = (others - others.mean()) * (-1 if comparison.is_reversed else 1)

    # A weight w rejects if (1 − w) times the distance from the null passes every error on that side. Those are the
    # first so many weights of the grid, and the last of them gives the least one-sided level.
    distance = estimate - row["null_value"]
    largest_error = errors.max() if distance > 0 else -errors.min()
    n_rejecting = int(((1 - WEIGHTS) * abs(distance) > largest_error).sum())
    level = tables.alpha / 2
    least_level = float(least_levels(q, rho)[n_rejecting - 1]) if n_rejecting else np.inf
    largest_rho = float(largest_rhos(q, level)[n_rejecting - 1]) if n_rejecting else 0
    p_value = min(2 * least_level, 1)

    w = weight(q, rho, level)
    if w is None:
        interval = (-np.inf, np.inf)
        message = (
            f"with {q} {comparison.arm_names[1]} clusters and rho = {rho:g} the p-value is never below "
            f"{min(2 * least_levels(q, rho)[-1], 1):.3g}, so the interval has no ends"
        )
        tables.warn("cannot_reject", message)
    else:
        interval = (estimate - errors.max() / (1 - w), estimate - errors.min() / (1 - w))
    if p_value == 1:
        n_as_far = int((errors * (np.sign(distance) or 1) >= abs(distance)).sum())
        row["note"] = " ".join(filter(None, [row["note"], _why_p_is_one(comparison, n_as_far)]))
    _warn_of_size(tables, comparison)
    return row | decision(p_value, least_level <= level, [interval]) | {"w": w, "largest_rho": largest_rho or None}


def _why_p_is_one(comparison: Comparison, n_as_far: int) -> str:
    """Says why the test rejects at no level. `n_as_far` other clusters are as extreme as the lone one."""
    few, many = comparison.arm_names
    finding = "it lies only a little beyond"
    if n_as_far:
        finding = f"{n_as_far:,} of the {comparison.many.sum():,} {'lies' if n_as_far == 1 else 'lie'} as far out"
    return (
        f"The p-value is 1 because the test rejects only if the {few} cluster's estimate lies well beyond that of "
        f"every {many} cluster, and here {finding}. That is no evidence that the effect is zero."
    )


def _warn_of_size(tables: ComparisonTables, comparison: Comparison) -> None:
    """Warns if the lone cluster is so small that sampling error alone would make it noisier than `rho` allows."""
    sizes = tables.model.clusters.sum(tables.model.sample.weights)
    few, many = comparison.arm_names
    ratio = float(np.sort(sizes[comparison.many])[-2] / sizes[comparison.few][0])
    if np.sqrt(ratio) > tables.options.rho and ratio > 1 + 1e-9:
        message = (
            f"the second largest {many} cluster is {ratio:.3g} times the size of "
            f"the {few} one, which by sampling error alone would make rho {np.sqrt(ratio):.3g}, "
            "so the test can reject too often"
        )
        tables.warn("unusual_size", message, about=comparison.design.hypothesis.text)
