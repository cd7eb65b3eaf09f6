"""Conley and Taber's test, which reads the distribution of the estimate's error from the controls' residuals."""

import math

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.inference.cluster_estimates import ferman_pinto
from gstar_core.inference.cluster_estimates.comparison import Comparison
from gstar_core.inference.cluster_estimates.comparison_tables import ComparisonTables, compared, decision
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.simulation.draws import seeded_generator
from gstar_core.inference.simulation.p_values import TIE, PValueRule
from gstar_core.inference.wald.tests import Row
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import noise_ratio, size_ratio
from gstar_core.plans import Plan

ASSUMPTION = (
    "The {many} clusters are many, and the errors of every cluster, treated or not, are independent of the other "
    "clusters' and have the same distribution."
)
MOST_NUMBERS = 50_000_000
_EXCESS = 1.25
"""How many times its level the test's true size may be without a warning."""


def conley_taber_tests(model: Model, options: EstimateOptions) -> Plan[Findings]:
    """Compares the two-way coefficient with placebo estimates in the controls (few-treated.md)."""
    return compared(model, options, _test)


def _test(tables: ComparisonTables, comparison: Comparison) -> Row:
    """Ranks the null among the values that the estimate, less each placebo error, leaves for the effect."""
    estimate = comparison.coefficient
    row = tables.begin(comparison, comparison.estimates, estimate, ASSUMPTION, needs_normal=False)
    if not tables.has_spread(comparison, comparison.estimates):
        return row
    errors, enumerated = _errors(tables, _parts(comparison))
    # The p-value of a null depends only on its place among these.
    nulls = np.sort(estimate - errors)
    total = len(errors)
    margin = TIE * (nulls[-1] - nulls[0])
    null = row["null_value"]
    beyond = int(min((nulls <= null + margin).sum(), (nulls >= null - margin).sum()))
    needed = max(math.ceil(round(total * tables.alpha / 2, 9)), 1)
    p_value = min(2 * beyond / total, 1)
    row |= decision(p_value, beyond < needed, [(nulls[needed - 1], nulls[-needed])])
    row |= {"replications": total, "enumerated": enumerated}
    if not enumerated:
        row["p_value_se"] = PValueRule("equal").standard_error(p_value, total)
    if comparison.few.sum() == 1:
        row["p_value_rank"] = min(2 * (beyond + 1) / (total + 1), 1)
    _warn(tables, comparison, 2 * needed / (total + 1), enumerated)
    return row


def _parts(comparison: Comparison) -> Floats:
    """Few × many: what each of the few would add to the estimate's error if it had the errors of one of the many."""
    slopes, weights = comparison.placebos
    if comparison.is_reversed:
        weights = comparison.contrast.information[comparison.few]
        return np.outer(weights / weights.sum(), -slopes[0, comparison.many])
    parts: Floats = (slopes[:, comparison.many] * weights[:, None] / weights.sum())[weights > 0]
    return parts


def _errors(tables: ComparisonTables, parts: Floats) -> tuple[Floats, bool]:
    """The placebo errors, each a sum of one entry from every row of `parts`, and whether they are all such sums."""
    n_few, n_many = parts.shape
    seed = tables.options.seed
    if n_few == 1:
        return parts[0], True
    errors = np.zeros(1)
    if n_many**n_few <= tables.options.replications:
        tables.draws(1, MOST_NUMBERS)
        for part in parts:
            errors = np.add.outer(errors, part).ravel()
        return errors, True
    rng = seeded_generator(seed)
    count = tables.draws(n_few, MOST_NUMBERS)
    for part in parts:
        errors = errors + part[rng.integers(n_many, size=count)]
    return errors, False


def _warn(tables: ComparisonTables, comparison: Comparison, size: float, enumerated: bool) -> None:
    """Warns where the test can reject too often. `size` is the chance that one more placebo falls outside."""
    model = tables.model
    few, many = comparison.arm_names
    is_alone = comparison.few.sum() == 1
    if size > _EXCESS * tables.alpha and (is_alone or not enumerated):
        cause = f"{comparison.many.sum()} {many} clusters" if is_alone else "so few draws"
        message = (
            f"with {cause} this test rejects about {size:.1%} of true nulls at a level of {100 * tables.alpha:.3g}%, "
            "even if its assumption holds"
        )
        tables.warn("few_controls" if is_alone else "few_replications", message)
    else:
        tables.warn_of_few_controls(comparison)
    used = comparison.few | comparison.many
    text = comparison.design.hypothesis.text
    if ratio := size_ratio(model.clusters.sum(model.sample.weights)[used], comparison.few[used]):
        message = (
            f"the {few} clusters are {ratio:.2g} times the size of the {many} ones, "
            f"so the test can reject too {'often' if ratio < 1 else 'seldom'}"
        )
        can_be_mended = (
            comparison.design.common_path is not None
            and np.ptp(model.clusters.sum(model.sample.observations)) > 0
            and tables.options.replications * model.clusters.count * tables.n_tests <= ferman_pinto.MOST_NUMBERS
        )
        tables.warn(
            "unusual_size", message, about=text, advice=tables.instead("ferman_pinto") if can_be_mended else None
        )
    elif comparison.few.mean() <= 0.5 and (
        ratio := noise_ratio(model.with_fit(comparison.fit), model.clusters, comparison.few)
    ):
        message = (
            f"the residuals of the {few} clusters have {ratio:.2g} times the variance of the others', "
            "so the test can reject too often"
        )
        tables.warn("unusual_noise", message, about=text)
