"""Which averages of the periods before treatment the pre-trend test sets to zero."""

import numpy as np

from gstar_core.analyses.did.testers import Tester
from gstar_core.errors import unsupported
from gstar_core.model.event_study import Average

CLUSTERS_FOR_A_RESTRICTION = 4
MOST_RESTRICTIONS = 10
FEWEST_TREATED = 5


def pre_trend_averages(tester: Tester, pre_periods: int | None) -> list[Average]:
    """A test of as many restrictions as clusters has no power, so neighbouring event times are averaged.

    The groups have about equal weight, and the earliest is widened until several treated clusters are behind it.
    """
    source = tester.source
    is_before = ~source.is_affected & source.is_identified & source.is_in_window
    times = np.unique(source.event_times[is_before])
    if pre_periods is not None:
        if pre_periods > len(times):
            detail = f"the sample has {len(times)} event times before treatment besides the reference period"
            raise unsupported("pre_periods", detail)
        groups = np.split(times[-pre_periods:], pre_periods)
    elif (everything := source.of("", is_before)) is None:
        return []
    else:
        [g_star] = tester.effective_clusters([everything])
        count = int(np.clip(g_star // CLUSTERS_FOR_A_RESTRICTION, 1, MOST_RESTRICTIONS))
        weights = np.bincount(np.searchsorted(times, source.event_times[is_before]), source.weights[is_before])
        ranks = (
            np.arange(len(times))
            if len(times) <= count
            else (np.cumsum(weights) - weights / 2) / weights.sum() * count // 1
        )
        groups = np.split(times, np.flatnonzero(np.diff(ranks)) + 1)
        enough = min(FEWEST_TREATED, everything.n_clusters)
        while len(source.clusters_of(is_before & np.isin(source.event_times, groups[0]))) < enough:
            groups[:2] = [np.concatenate(groups[:2])]
    names = [str(each[0]) if len(each) == 1 else f"{each[0]} to {each[-1]}" for each in groups]
    found = (
        source.of(name, is_before & np.isin(source.event_times, each)) for name, each in zip(names, groups, strict=True)
    )
    return [each for each in found if each is not None]
