"""A small register of persons in states, and the comparison of a result from sums with that from the rows."""

import json
import os
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from threadpoolctl import threadpool_limits

from gstar_core import analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.readers import table_from_frame
from gstar_core.data.streams import Stream, stream_of
from gstar_core.limits import Limits

NO_ROOM_FOR_ROWS = Limits(max_rows=100)


def register(seed=0, n_rows=4000, n_states=12, n_years=6):
    """Uneven states, of which some adopt a `law`. Persons stay in their state, and are seen in any of the years."""
    rng = np.random.default_rng(seed)
    shares = rng.lognormal(0, 0.7, n_states)
    homes = rng.choice(n_states, n_rows // 4, p=shares / shares.sum())
    person = rng.integers(0, len(homes), n_rows)
    state, year = homes[person], rng.integers(0, n_years, n_rows)
    starts = np.resize([2, 99, 3, 99, 4], n_states)
    frame = pd.DataFrame({"person": 7 * person + 1000, "state": state, "region": state // 3, "year": 2010 + year})
    frame["name"] = [f"state {each}" for each in state]
    frame["law"] = (year >= starts[state]).astype("int8")
    frame["offer"] = state % 2
    frame["female"] = person % 2
    frame["school"] = pd.Categorical.from_codes(rng.integers(0, 3, n_rows), ["none", "some", "degree"])
    frame["x"] = rng.normal(size=n_rows) + rng.normal(size=n_states)[state]
    frame["z"] = rng.exponential(size=n_rows).astype("float32")
    frame["age"] = rng.integers(18, 70, n_rows)
    frame["w"], frame["f"] = rng.uniform(0.2, 4, n_rows) * (1 + state % 3), rng.integers(1, 4, n_rows)
    noise = rng.normal(size=n_rows) + rng.normal(size=len(homes))[person]
    frame["dose"] = frame.z + 0.5 * frame.x + 0.5 * noise + rng.normal(size=n_rows)
    shocks = 0.3 * rng.normal(size=(n_states, n_years)).cumsum(axis=1)
    frame["y"] = 0.3 * frame.law + 0.4 * frame.x + shocks[state, year] + noise
    frame["gappy"] = frame.x.pow(2).where(rng.random(n_rows) > 0.1) + rng.normal(size=n_rows)
    return frame


def split(frame, seed) -> Stream:
    """The rows shuffled or sorted, and cut at random places."""
    rng = np.random.default_rng(seed)
    frame = frame.sample(frac=1, random_state=seed) if seed % 3 else frame.sort_values(["state", "year"])
    table: pa.Table = table_from_frame(frame.reset_index(drop=True)).table
    cuts = np.unique([0, 1, *rng.integers(0, len(table), rng.integers(1, 12)), len(table)])
    parts = [stream_of(table[start:stop]).parts[0] for start, stop in pairwise(cuts)]
    return Stream(table.schema, parts)


def run(analysis, data, fields, limits=NO_ROOM_FOR_ROWS):
    chosen = ANALYSES[analysis]
    return chosen.run(chosen.request_type.model_validate(fields), data, limits).model_dump(mode="json")


def on_rows(analysis, frame, fields):
    return run(analysis, table_from_frame(frame).table, fields, Limits())


def differences(found, expected, path="", tolerance=1e-7):
    """The places at which two results differ, with both values."""
    if isinstance(expected, dict) and isinstance(found, dict) and found.keys() == expected.keys():
        return [
            each for name in found for each in differences(found[name], expected[name], f"{path}.{name}", tolerance)
        ]
    if isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        pairs = enumerate(zip(found, expected, strict=True))
        return [each for place, pair in pairs for each in differences(*pair, f"{path}[{place}]", tolerance)]
    if isinstance(expected, float) and isinstance(found, float):
        return [] if found == pytest.approx(expected, rel=tolerance, abs=1e-10) else [(path, found, expected)]
    return [] if found == expected else [(path, found, expected)]


STREAMED = {
    "formula": "y ~ law + x | state + year",
    "cluster": "state",
    "hypotheses": "law",
    "replications": 999,
    "seed": 1,
}
"""A wild bootstrap of the long register."""


def write_long_register(folder, n_files=400):
    """A folder whose rows take seconds to sum, and little disk, since its files are two that repeat."""
    folder.mkdir()
    for number in range(n_files):
        if number < 2:
            register(number, n_rows=200_000)[["y", "law", "x", "state", "year"]].to_parquet(
                folder / f"{number}.parquet"
            )
        else:
            os.link(folder / f"{number % 2}.parquet", folder / f"{number}.parquet")
    return folder


def streamed_result(folder):
    """What the library gives for that bootstrap, with no service in between."""
    with threadpool_limits(1):
        return json.loads(analyse("wild-bootstrap", folder, **STREAMED).model_dump_json())
