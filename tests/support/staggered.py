"""Panels with staggered adoption, and `did` run on them."""

import numpy as np
import pandas as pd

from gstar_core import analyse
from tests.support.samples import refusal

NEVER = 9999
FIELDS = {"unit": "unit", "time": "year", "cohort": "cohort", "cluster": "g", "replications": 99, "seed": 1}


def staggered(seed=0, dates=(2002, 2003, 2004, NEVER), n_clusters=16):
    """Two units in each cluster, for six years, with effects that differ by cohort and grow."""
    rng, (unit, period) = np.random.default_rng(seed), np.divmod(np.arange(12 * n_clusters), 6)
    frame = pd.DataFrame({"unit": unit, "g": unit // 2, "year": 2000 + period})
    frame["cohort"] = np.resize(dates, n_clusters)[frame.g]
    frame["since"], frame["d"] = frame.year - frame.cohort, (frame.year >= frame.cohort) * 1
    frame["x"], frame["w"] = rng.normal(size=len(frame)), rng.uniform(0.5, 2, len(frame))
    frame["trait"], frame["size"] = rng.normal(size=2 * n_clusters)[unit], rng.uniform(1, 3, 2 * n_clusters)[unit]
    effects = frame.d * (1 + 0.3 * frame.since + frame.cohort % 2 + frame.x / 2)
    shocks = rng.normal(size=(n_clusters, 6))[frame.g, period] + rng.normal(size=len(frame))
    return frame.assign(y=effects + frame.x + frame.trait * period + unit % 3 + shocks)


DATA = staggered()
UNBALANCED = DATA.sample(frac=0.9, random_state=3).reset_index(drop=True)


def did(data=DATA, text="y ~ 1", **fields):
    return analyse("did", data, text, **FIELDS | fields)


def refused(data=DATA, text="y ~ 1", **fields):
    return refusal("did", data, text, **FIELDS | fields)


def rows_of(result):
    return [result.tests[0], *(row for row in result.event_times if row.event_time >= 0), *result.cohorts]


def groups_of_treated(frame):
    """The rows behind each of `rows_of`."""
    treated = frame[frame.d == 1]
    return [treated, *(rows for key in ("since", "cohort") for _, rows in treated.groupby(key))]
