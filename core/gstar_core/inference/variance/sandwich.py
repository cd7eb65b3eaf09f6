"""Sums a method's squared scores over the clusters, one-way or multiway."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.inference.variance.eigenvalue_repair import eigenvalue_repair
from gstar_core.inference.variance.multiway import signed_groupings, thompson_lags
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.parameter_counts import unclustered_df
from gstar_core.inference.variance.record import ClusterTerm, ScoreProducts, Variance
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model


@dataclass(frozen=True)
class ClusterScores:
    """One score for each group (G × k), and the groups that count."""

    scores: Floats
    used: Bools | slice = field(default_factory=lambda: slice(None))
    notices: Sequence[Finding] = ()


def clustered_sandwich(
    model: Model,
    options: VarianceOptions,
    *,
    scores: Callable[[Grouping], ClusterScores],
    factor: Callable[[int], float],
    term_covariances: Callable[[Floats], TermCovariances] | None = None,
    multipliers: Callable[[Floats], Floats | None] | None = None,
) -> Variance:
    """From a method's scores under any grouping, and its factor for a number of clusters (methods.md, V1 and V5)."""
    model.require_whole_units()
    n_dimensions = len(model.dimensions)
    signed = signed_groupings(model, options.multiway)
    needed = 24 * len(model.fit.estimates) * sum(groups.count for _, groups in signed)
    model.limits.require("max_memory_bytes", needed, "the memory for the clusters' scores, in bytes,", "formula")
    found = [scores(groups) for _, groups in signed]
    counts = [len(groups.sizes[each.used]) for (_, groups), each in zip(signed, found, strict=True)]
    fewest = min(counts[:n_dimensions])
    terms = [
        ClusterTerm(groups, sign * factor(fewest if options.cluster_factor == "min" else count), each.used)
        for (sign, groups), each, count in zip(signed, found, counts, strict=True)
    ]
    parts = [ScoreProducts(term.factor, each.scores[term.used]) for term, each in zip(terms, found, strict=True)]
    lagged, lag_notices = thompson_lags(model, options.lags, terms, parts)
    repairs, repair_notices = eigenvalue_repair(model, options.multiway, parts + lagged)
    alone = [[part] for part in parts[:n_dimensions]] if options.multiway == "max_se" and n_dimensions > 1 else []
    return Variance(
        candidates=[parts + lagged + repairs, *alone],
        df=fewest - 1 if model.is_clustered else unclustered_df(model, options.small_sample),
        terms=terms,
        notices=[*(notice for each in found for notice in each.notices), *lag_notices, *repair_notices],
        term_covariances=term_covariances,
        multipliers=multipliers,
    )
