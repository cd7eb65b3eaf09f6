"""Hagemann's permutation test, at a level that is lowered until any variances are allowed."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from gstar_core.arrays import Floats, Ints
from gstar_core.errors import InputError
from gstar_core.inference.cluster_estimates.adjusted_levels import ONLY_THE_LARGEST, adjusted_levels
from gstar_core.inference.cluster_estimates.comparison import Comparison, require_common_path
from gstar_core.inference.cluster_estimates.comparison_tables import ComparisonTables, Interval, compared, decision
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.simulation.draws import seeded_generator, split_evenly
from gstar_core.inference.simulation.p_values import TIE
from gstar_core.inference.wald.tests import Row
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan

ASSUMPTION = "The clusters' estimates are independent and nearly normal, and their variances may differ in any way."
MOST_NUMBERS = 50_000_000
_AT_ONCE = 2**14
_EVERYTHING = (-np.inf, np.inf)


def adjusted_permutation_tests(model: Model, options: EstimateOptions) -> Plan[Findings]:
    """Compares the difference between the arms' means with its values under other labels (few-treated.md)."""
    return compared(model, options, _test)


def _test(tables: ComparisonTables, comparison: Comparison) -> Row:
    """Tests one hypothesis at each level of Hagemann's table. The p-value is the least level that rejects."""
    require_common_path(comparison, "adjusted_permutation", tables.instead("conley_taber"))
    if not (shares := adjusted_levels(*comparison.counts)):
        raise _outside_the_table(tables, comparison)
    estimates = comparison.estimates
    row = tables.begin(comparison, estimates, comparison.difference(estimates), ASSUMPTION, needs_normal=True)
    if not tables.has_spread(comparison, estimates):
        return row
    treated, control = (estimates[arm] for arm in comparison.arms)
    crossings, total, enumerated = _crossings(tables, treated, control)
    n_actual = total - len(crossings)
    null = row["null_value"]
    widest = (treated.min() - control.max(), treated.max() - control.min())

    def interval(share: float) -> Interval:
        """The nulls that are not rejected when this share of the relabellings counts as extreme."""
        if share == ONLY_THE_LARGEST:
            return widest  # Known exactly, and so not left to the draws.
        spare = math.floor(round(share * total, 6)) - n_actual
        return (crossings[spare], crossings[-1 - spare]) if spare >= 0 else _EVERYTHING

    intervals = {2 * level: interval(share) for level, share in shares.items()}
    margin = TIE * (widest[1] - widest[0])
    rejecting = [level for level, (low, high) in intervals.items() if not low - margin <= null <= high + margin]
    p_value = min(rejecting, default=1.0)
    # A test at a lower level is also one at the level that was asked for.
    allowed = {level: each for level, each in intervals.items() if level <= tables.alpha}
    lows, highs = zip(_EVERYTHING, *allowed.values(), strict=True)
    row |= decision(p_value, p_value <= tables.alpha, [(max(lows), min(highs))])

    beyond = n_actual + int(min((crossings <= null + margin).sum(), (crossings >= null - margin).sum()))
    row |= {"p_value_unadjusted": min(2 * beyond / total, 1), "replications": total, "enumerated": enumerated}
    if allowed:
        row["adjusted_level"] = shares[max(allowed) / 2] or 1 / math.comb(sum(comparison.counts), len(treated))
    _warn(tables, comparison, intervals)
    return row


def _relabellings(tables: ComparisonTables, n_all: int, n_treated: int, count: int, *, every: bool) -> Iterator[Ints]:
    """In pieces, the clusters that each one calls treated. The actual labels are the first `n_treated`."""
    rng = seeded_generator(tables.options.seed)
    others = islice(combinations(range(n_all), n_treated), 1, None)
    for size in split_evenly(count, _AT_ONCE):
        if every:
            yield np.array(list(islice(others, size)))
        else:
            yield rng.permuted(np.tile(np.arange(n_all), (size, 1)), axis=1)[:, :n_treated]


def _crossings(tables: ComparisonTables, treated: Floats, control: Floats) -> tuple[Floats, int, bool]:
    """In order, the nulls at which the relabellings tie with the actual labels; their number; whether that is all.

    One that swaps some treated clusters for controls gives the larger difference exactly when the null is above the
    mean of those treated less that of those controls. The actual labels, which always tie, are only counted.
    """
    values = np.concatenate([treated, control]) - control.mean()
    n_treated = len(treated)
    n_others = math.comb(len(values), n_treated) - 1
    every = n_others <= min(tables.options.replications, MOST_NUMBERS // (len(values) * tables.n_tests))
    count = n_others if every else tables.draws(len(values), MOST_NUMBERS)
    crossings = []
    for chosen in _relabellings(tables, len(values), n_treated, count, every=every):
        swapped = (chosen >= n_treated).sum(axis=1)
        crossings.append((values[:n_treated].sum() - values[chosen].sum(axis=1))[swapped > 0] / swapped[swapped > 0])
    return np.sort(np.concatenate(crossings)), count + 1, every


def _outside_the_table(tables: ComparisonTables, comparison: Comparison) -> InputError:
    """The refusal of arms that the table lacks, with the method that suits them."""
    n_few, n_many = sorted(comparison.counts)
    detail = (
        "Hagemann's table of adjusted levels covers 4 to 12 clusters in the smaller arm and up to 20 in the larger, "
        "but there are {} treated and {} controls".format(*comparison.counts)
    )
    advice = None
    if n_few == 1:
        advice = tables.instead("rearrangement")
    elif 4 * n_few <= n_many:
        advice = tables.instead("conley_taber")
    return InputError("not_tabulated", detail, "method", advice=advice)


def _warn(tables: ComparisonTables, comparison: Comparison, intervals: dict[float, Interval]) -> None:
    """Warns where the table, or the number of draws, does not reach the level that was asked for."""
    arms = "{} treated and {} control clusters".format(*comparison.counts)
    usable = [level for level, interval in intervals.items() if interval != _EVERYTHING]
    if min(intervals) > tables.alpha:
        remedy = Remedy("cluster-estimates", {"confidence": round(1 - min(usable), 2)}) if usable else None
        message = f"with {arms} the p-value is never below {min(intervals):g}, so the interval has no ends"
        tables.warn("cannot_reject", message, advice=Advice(tables.model, remedy))
    elif min(usable, default=1) > tables.alpha:
        tables.warn("cannot_reject", "there are too few draws to reach the adjusted level, so the interval has no ends")
    elif tables.alpha not in intervals:
        used = max(level for level in intervals if level < tables.alpha)
        message = (
            f"Hagemann's table has no two-sided level of {tables.alpha:g} for {arms}, "
            f"so the decision and the interval are those of the stricter level {used:g}"
        )
        tables.warn("level_not_tabulated", message)
