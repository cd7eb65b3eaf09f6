"""How often `did`'s default tests and bands err with 20 clusters: `python -m benchmarks.event_studies`.

Effects differ by cohort and grow with time, and are shifted so that their average is zero.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.markdown import table
from gstar_core import analyse

CLUSTERS, PERIODS, NEVER = 20, 10, 99
FOUR_COHORTS = [3, 5, 6, 8] * 3 + [NEVER] * 8


@dataclass(frozen=True, kw_only=True)
class Design:
    dates: Callable[[np.random.Generator], list[int]] = lambda _: FOUR_COHORTS
    persistence: float = 0.6
    treated_noise: float = 1.0
    is_skewed: bool = False
    size_spread: float = 0.0
    """Of the log of a cluster's number of units."""
    missing: float = 0.0


DESIGNS = {
    "four cohorts of three": Design(),
    "uneven clusters, a tenth of the rows missing": Design(size_spread=0.7, missing=0.1),
    "treated clusters twice as noisy": Design(treated_noise=2),
    "skewed random walks": Design(persistence=1, is_skewed=True),
    "no never-treated": Design(dates=lambda _: [3, 5, 7, 9] * 5),
    "random dates, some with one cluster": Design(dates=lambda rng: [*rng.integers(2, PERIODS, 12), *[NEVER] * 8]),
    "six treated, each at its own date": Design(dates=lambda _: [*range(3, 9), *[NEVER] * 14]),
}


def sample(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    dates = np.array(design.dates(rng))
    cluster = np.repeat(np.arange(CLUSTERS), np.ceil(2 * rng.lognormal(0, design.size_spread, CLUSTERS)).astype(int))
    unit, period = np.divmod(np.arange(len(cluster) * PERIODS), PERIODS)
    shocks = rng.normal(size=(CLUSTERS, PERIODS))
    if design.is_skewed:
        shocks = (np.exp(shocks) - np.e**0.5) / (np.e * (np.e - 1)) ** 0.5
    for later in range(1, PERIODS):
        shocks[:, later] += design.persistence * shocks[:, later - 1]
    frame = pd.DataFrame({"unit": unit, "period": period, "cluster": cluster[unit], "cohort": dates[cluster[unit]]})
    errors = shocks[frame.cluster, period] + rng.normal(size=len(frame))
    frame["error"] = errors * np.where(frame.cohort < PERIODS, design.treated_noise, 1) + unit % 7 + np.sin(period)
    frame = frame[rng.random(len(frame)) >= design.missing]
    since = frame.period - frame.cohort
    frame = frame.assign(since=since, effect=(since >= 0) * (0.3 * since + np.cos(frame.cohort)))
    # Without never-treated units, the periods in which all are treated are not averaged.
    counts = (frame.since >= 0) & (frame.period < frame.cohort.max())
    frame.loc[counts, "effect"] -= frame.effect[counts].mean()
    return frame.assign(y=frame.error + frame.effect, counts=counts)


def mistakes(name: str, method: str, seed: int) -> list[float]:
    """Whether the overall test, the pre-trend test, the bands and CV1's overall test err, and whether gstar vouches."""
    frame = sample(DESIGNS[name], np.random.default_rng(seed))
    fields = {
        "unit": "unit",
        "time": "period",
        "cohort": "cohort",
        "cluster": "cluster",
        "method": method,
        "seed": seed,
    }
    result = analyse("did", frame, "y ~ 1", replications=399, **fields)
    usual = analyse("did", frame, "y ~ 1", vcov="CV1", replications=1, **fields)
    truth = frame[frame.counts].groupby("since").effect.mean()
    banded = [row for row in result.event_times if row.band_low is not None]
    escapes = any(not row.band_low <= truth.get(row.event_time, 0) <= row.band_high for row in banded)
    overall, pre_trends, by_cv1 = (
        row.p_value is not None and row.p_value <= 0.05 for row in (*result.tests, usual.tests[0])
    )
    return [overall, pre_trends, escapes, by_cv1, result.tests[0].reliability != "unreliable"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0, help="that of the first sample")
    arguments = parser.parse_args()
    rows = [["design", "method", "overall effect", "pre-trends", "bands", "overall effect by CV1", "vouched for"]]
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in DESIGNS:
            for method in ("imputation", "sun_abraham"):
                seeds = range(arguments.seed, arguments.seed + arguments.samples)
                rates = np.mean(list(pool.map(partial(mistakes, name, method), seeds, chunksize=10)), axis=0)
                rows.append([name, method, *(f"{rate:.1%}" for rate in rates[:-1]), f"{rates[-1]:.0%}"])
    print(table(*rows))


if __name__ == "__main__":
    main()
