"""How often `did`'s default tests and bands err: `python -m benchmarks.event_studies`.

Effects differ by cohort and grow with time, and are shifted so that their average is zero.
"""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.markdown import table
from gstar_core import analyse
from gstar_core.analyses.did.choice import choose_test
from gstar_core.plans import finished

PERIODS, NEVER = 10, 99


def _four_cohorts(rng: np.random.Generator, count: int) -> list[int]:
    return [3, 5, 6, 8] * round(0.15 * count)


def _random_dates(rng: np.random.Generator, count: int) -> list[int]:
    return rng.integers(2, PERIODS, round(0.6 * count)).tolist()


@dataclass(frozen=True, kw_only=True)
class Design:
    dates: Callable[[np.random.Generator, int], list[int]] = _four_cohorts
    """Those of the treated among so many clusters."""
    persistence: float = 0.6
    treated_noise: float = 1.0
    is_skewed: bool = False
    size_spread: float = 0.0
    """Of the log of a cluster's number of units."""
    missing: float = 0.0


DESIGNS = {
    "even": Design(),
    "uneven": Design(size_spread=0.7, missing=0.1),
    "noisy": Design(treated_noise=2),
    "skewed": Design(persistence=1, is_skewed=True),
    "all-treated": Design(dates=lambda _, count: np.resize([3, 5, 7, 9], count).tolist()),
    "random-dates": Design(dates=_random_dates),
    "six-dates": Design(dates=lambda _, count: list(range(3, 9))),
    "hard": Design(dates=_random_dates, size_spread=0.7, missing=0.1, treated_noise=2),
}


def sample(design: Design, count: int, rng: np.random.Generator, noise: np.random.Generator) -> pd.DataFrame:
    """A panel of so many clusters. Its dates, sizes and gaps come from `rng`, and its errors from `noise`."""
    treated = design.dates(rng, count)
    dates = np.array([*treated, *[NEVER] * (count - len(treated))])
    cluster = np.repeat(np.arange(count), np.ceil(2 * rng.lognormal(0, design.size_spread, count)).astype(int))
    unit, period = np.divmod(np.arange(len(cluster) * PERIODS), PERIODS)
    shocks = noise.normal(size=(count, PERIODS))
    if design.is_skewed:
        shocks = (np.exp(shocks) - np.e**0.5) / (np.e * (np.e - 1)) ** 0.5
    for later in range(1, PERIODS):
        shocks[:, later] += design.persistence * shocks[:, later - 1]
    frame = pd.DataFrame({"unit": unit, "period": period, "cluster": cluster[unit], "cohort": dates[cluster[unit]]})
    errors = shocks[frame.cluster, period] + noise.normal(size=len(frame))
    frame["error"] = errors * np.where(frame.cohort < PERIODS, design.treated_noise, 1) + unit % 7 + np.sin(period)
    frame = frame[rng.random(len(frame)) >= design.missing]
    since = frame.period - frame.cohort
    frame = frame.assign(since=since, effect=(since >= 0) * (0.3 * since + np.cos(frame.cohort)))
    # Without never-treated units, the periods in which all are treated are not averaged.
    counts = (frame.since >= 0) & (frame.period < frame.cohort.max())
    frame.loc[counts, "effect"] -= frame.effect[counts].mean()
    return frame.assign(y=frame.error + frame.effect, counts=counts)


def mistakes(frame: pd.DataFrame, method: str, seed: int) -> list[bool]:
    """Whether the overall test, the pre-trend test and the bands err, and whether gstar vouches for the first."""
    fields = {"unit": "unit", "time": "period", "cohort": "cohort", "cluster": "cluster", "method": method}
    result = analyse("did", frame, "y ~ 1", replications=399, seed=seed, **fields)
    truth = frame[frame.counts].groupby("since").effect.mean()
    banded = [row for row in result.event_times if row.band_low is not None]
    escapes = any(not row.band_low <= truth.get(row.event_time, 0) <= row.band_high for row in banded)
    overall, pre_trends = (row.p_value is not None and row.p_value <= 0.05 for row in result.tests)
    return [overall, pre_trends, escapes, result.tests[0].reliability != "unreliable"]


def mistakes_on_one_panel(count: int, method: str, samples: int, name: str, seed: int) -> list[list[bool]]:
    """`mistakes` for new errors on one layout. No outcome bears on the choice of the tests, so it is made once."""
    chosen = {}

    def choose_once(tester, claim, doubts):
        if claim.name not in chosen:
            chosen[claim.name] = choose_test(tester, claim, doubts).run()
        return finished(chosen[claim.name])

    noise = np.random.default_rng([seed, count])
    frames = (sample(DESIGNS[name], count, np.random.default_rng(seed), noise) for _ in range(samples))
    with mock.patch("gstar_core.analyses.did.analysis.choose_test", choose_once):
        return [mistakes(frame, method, seed * samples + place) for place, frame in enumerate(frames)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40, help="for each layout")
    parser.add_argument("--layouts", type=int, default=1, help="for each design")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--clusters", nargs="+", type=int, default=[12, 20, 50])
    parser.add_argument("--methods", nargs="+", default=["imputation", "callaway_santanna"])
    arguments = parser.parse_args()
    names = arguments.designs * arguments.layouts
    rows = [["method", "clusters", "samples", "overall effect", "pre-trends", "bands", "vouched for"]]
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for method, count in product(arguments.methods, arguments.clusters):
            on_one = partial(mistakes_on_one_panel, count, method, arguments.samples)
            found = np.vstack(list(pool.map(on_one, names, range(len(names)))))
            *rates, vouched = found.mean(axis=0)
            rows.append([method, str(count), str(len(found)), *(f"{rate:.1%}" for rate in rates), f"{vouched:.0%}"])
            print(*rows[-1], file=sys.stderr)
    print(table(*rows))


if __name__ == "__main__":
    main()
