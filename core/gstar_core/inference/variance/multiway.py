"""The terms of a variance with several cluster columns, and Thompson's lags for shocks that persist."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from gstar_core.arrays import Ints
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.errors import InputError
from gstar_core.inference.variance.record import ClusterTerm, ScoreProducts
from gstar_core.model.advice import Remedy
from gstar_core.model.findings import Finding, as_findings
from gstar_core.model.fitted import Model
from gstar_core.sample.periods import period_notices, period_numbers
from gstar_core.spec.requests import Multiway


def signed_groupings(model: Model, multiway: Multiway) -> list[tuple[int, Grouping]]:
    """Inclusion and exclusion over the dimensions' intersections (methods.md, V5). The dimensions come first."""
    deepest = 1 if multiway == "two_term" else len(model.dimensions)
    # What is remembered of a grouping, such as its jackknife, is found again only for the very same one.
    return [
        ((-1) ** (size + 1), model.remembered((intersection, chosen), partial(intersection, chosen)))
        for size in range(1, deepest + 1)
        for chosen in combinations(model.dimensions, size)
    ]


def _lagged_parts(part: ScoreProducts, units: Ints, periods: Ints, lags: int) -> list[ScoreProducts]:
    """Products of the scores of groups that belong to one unit and lie up to `lags` periods apart."""
    distinct, ranks = np.unique(periods, return_inverse=True)
    keys = units * len(distinct) + ranks
    order = np.argsort(keys)
    partner = np.zeros_like(part.scores)
    for lag in range(1, lags + 1):
        later = np.searchsorted(distinct, periods + lag).clip(max=len(distinct) - 1)
        found = order[np.searchsorted(keys, units * len(distinct) + later, sorter=order).clip(max=len(keys) - 1)]
        matches = (units[found] == units) & (periods[found] == periods + lag)
        partner[matches] += part.scores[found[matches]]
    return [ScoreProducts(part.factor, part.scores, partner)]


def thompson_lags(
    model: Model, lags: int, terms: Sequence[ClusterTerm], parts: Sequence[ScoreProducts]
) -> tuple[list[ScoreProducts], list[Finding]]:
    """Lagged products of the periods' scores, less those within a unit, which count already (methods.md, V6)."""
    time = model.specification.time
    if not lags or time is None:
        return [], []
    if len(model.dimensions) != 2:
        raise InputError("unsupported_option", "'lags' needs two cluster columns that cross each other", "lags")
    by_time = [clusters.name for clusters in model.dimensions].index(time)
    periods = model.dimensions[by_time]
    units = model.dimensions[1 - by_time]
    cells = terms[2].groups
    numbers = period_numbers(model.sample, time)
    if 2 * lags >= periods.count:
        raise InputError("unsupported_option", f"{lags} lags need more than {2 * lags} periods", "lags")
    lagged = [
        *_lagged_parts(parts[by_time], np.zeros(periods.count, np.intp), numbers[periods.representative], lags),
        *_lagged_parts(parts[2], units.codes[cells.representative], numbers[cells.representative], lags),
    ]
    return lagged, as_findings(period_notices(model.sample, time))


def multiway_remedy(rule: Multiway) -> Remedy:
    """The same test under another rule: a wild bootstrap stays one, and any other becomes a regression."""
    return Remedy("wild-bootstrap", {"multiway": rule}).local().or_else(Remedy("regression", {"multiway": rule}))
