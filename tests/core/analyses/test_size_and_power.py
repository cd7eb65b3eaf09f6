"""Seeded simulations: each test holds its level where theory says that it should, and rejects a false null."""

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from gstar_core import analyse

LEVEL = 0.2
"""Higher than usual, so that a few hundred samples can tell a wrong size."""
SAMPLES = 200
G = np.repeat(np.arange(12), [30, 30, 36, 36, 42, 42, 48, 48, 54, 54, 60, 60])
TEAM, YEAR = np.arange(len(G)) // 6, np.arange(len(G)) % 6
DRAWN = {"replications": 99}


def sample(rng, effect, shocks):
    """`effect` is that of d, of its staggered form, and of x; the errors are shared within `shocks`."""
    d = rng.permutation(np.arange(12) % 2)[G]
    law = d * (rng.integers(1, 6, 12)[G] <= YEAR)
    x = rng.normal(size=len(G)) + rng.normal(size=len(G))[TEAM]
    y = effect * (2 * d + 2 * law + x) + rng.normal(size=len(G))[shocks] + rng.normal(size=len(G))
    return pa.table({"y": y, "x": x, "d": d, "law": law, "g": G, "team": TEAM, "year": YEAR})


def rejections(analysis, text, fields, count, effect=0.0, shocks=G):
    rng = np.random.default_rng(1)
    seeds = ({"seed": seed} if "replications" in fields else {} for seed in range(count))
    results = (analyse(analysis, sample(rng, effect, shocks), text, cluster="g", **fields, **seed) for seed in seeds)
    return sum(result.tests[0].p_value <= LEVEL for result in results)


def assert_holds_level(rejected):
    low, high = stats.binom.interval(0.999, SAMPLES, LEVEL)
    assert low <= rejected <= high


@pytest.mark.parametrize(
    ("analysis", "text", "fields"),
    [
        ("randomization", "y ~ d", DRAWN | {"treatment": "d"}),
        (
            "randomization",
            "y ~ law | g + year",
            DRAWN | {"treatment": "law", "time": "year", "statistic": "coefficient"},
        ),
        ("cluster-estimates", "y ~ x", {}),
        ("cluster-estimates", "y ~ d", {"treatment": "d"}),
        ("cluster-estimates", "y ~ d + x", {"method": "donald_lang"}),
        ("cluster-estimates", "y ~ x", DRAWN | {"method": "sign_change"}),
        ("wild-bootstrap", "y ~ d", DRAWN | {"variant": "WCR-S"}),
        ("regression", "y ~ d", {"vcov": "CV2", "df": "bell_mccaffrey", "hypotheses": "d"}),
    ],
)
@pytest.mark.slow
def test_tests_of_a_coefficient(analysis, text, fields):
    assert_holds_level(rejections(analysis, text, fields, SAMPLES))
    assert rejections(analysis, text, fields, 20, effect=0.7) >= 17


@pytest.mark.parametrize(
    ("text", "fields", "true", "false"),
    [
        ("y ~ d", {"finer": "team"}, TEAM, G),
        ("y ~ d + x", {"finer": [], "hypotheses": "d, x"}, np.arange(len(G)), G),
        ("y ~ 1", {"finer": [], "method": "ibragimov_muller"}, np.arange(len(G)), G),
    ],
)
@pytest.mark.slow
def test_tests_of_the_level_of_clustering(text, fields, true, false):
    assert_holds_level(rejections("clustering-level", text, DRAWN | fields, SAMPLES, shocks=true))
    assert rejections("clustering-level", text, DRAWN | fields, 20, shocks=false) >= 17
