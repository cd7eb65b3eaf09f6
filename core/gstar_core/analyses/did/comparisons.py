"""Goodman-Bacon's decomposition of `twfe`'s overall estimate."""

from dataclasses import dataclass, field

import numpy as np

from gstar_core.model.event_study import Averages
from gstar_core.model.findings import Finding
from gstar_core.model.goodman_bacon import KINDS, Comparisons, two_by_two_comparisons
from gstar_core.sample.assignment import Assignment
from gstar_core.spec.trends import ComparisonPair, ComparisonRow


def comparisons_in(source: Averages) -> Comparisons | None:
    """Those of a regression on one treatment dummy.

    They are made on its effect plus its residuals. That is the outcome less all that the other terms explain, and the
    effects of units and periods would cancel in any comparison.
    """
    panel = source.panel
    assignment = Assignment(units=panel.units, doses=panel.affected, periods=panel.cohorts.periods)
    fitted_effects = np.append(0, np.nan_to_num(source.estimates))[source.cells.codes]
    return two_by_two_comparisons(assignment, panel.sample.weights, fitted_effects + source.model.projection.residuals)


@dataclass(frozen=True)
class ComparisonTables:
    """The tables `comparisons` and `comparison_pairs`, and their warnings."""

    kinds: list[ComparisonRow] = field(default_factory=list)
    pairs: list[ComparisonPair] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def comparison_tables(source: Averages, estimate: float) -> ComparisonTables:
    """The comparisons behind the overall `estimate`, by kind and one by one."""
    if np.count_nonzero(source.is_identified) > 1:
        cause = (
            "with a window or anticipation, twfe has several dummies, which Goodman-Bacon's comparisons do not cover"
        )
        return ComparisonTables(findings=[Finding("no_comparisons", cause)])
    comparisons = comparisons_in(source)
    if comparisons is None:
        cause = "the cohorts and periods are too many, or share too few periods, for Goodman-Bacon's comparisons"
        return ComparisonTables(findings=[Finding("no_comparisons", cause)])

    tables = ComparisonTables()
    for place, kind in enumerate(KINDS):
        is_of_the_kind = comparisons.kinds == place
        weights = comparisons.weights[is_of_the_kind]
        mean = weights @ comparisons.estimates[is_of_the_kind] / weights.sum() if len(weights) else None
        tables.kinds.append(ComparisonRow(kind=kind, weight=weights.sum(), estimate=mean, n_comparisons=len(weights)))

    periods = source.panel.cohorts.periods
    names = [*periods.labels(range(periods.count)), "never"]
    names[periods.codes.min()] = "always"
    for place, kind in enumerate(comparisons.kinds):
        tables.pairs.append(
            ComparisonPair(
                cohort=names[comparisons.starts[place]],
                control=names[comparisons.control_starts[place]],
                kind=KINDS[kind],
                weight=comparisons.weights[place],
                estimate=comparisons.estimates[place],
            )
        )
    if not comparisons.is_exact and len(tables.pairs) > 1:
        cause = (
            "Goodman-Bacon's comparisons are exact only in a balanced panel whose weights do not change. Here their "
            f"weighted mean is {comparisons.weights @ comparisons.estimates:.4g}, and the estimate {estimate:.4g}"
        )
        tables.findings.append(Finding("comparisons_approximate", cause))
    return tables
