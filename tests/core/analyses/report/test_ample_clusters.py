"""A report leaves a slow method out only where thousands of effective clusters make it needless."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.inference.stress import assembly
from gstar_core.methods import ample_clusters, wild

DRAWN = {"cluster": "g", "replications": 99, "seed": 1}


def trial(n_clusters=4000, n_treated=2000):
    rng = np.random.default_rng(0)
    g = np.arange(n_clusters).repeat(2)
    frame = pd.DataFrame({"g": g, "d": (g < n_treated) * 1, "site": rng.integers(0, 20, len(g))})
    return frame.assign(y=rng.poisson(2, len(g)))


@pytest.fixture
def all_are_slow(monkeypatch):
    monkeypatch.setattr(ample_clusters, "_QUICK_DRAWS", 0)
    monkeypatch.setattr(ample_clusters, "_QUICK_LEVELS", 0)
    monkeypatch.setattr(wild, "_QUICK_DRAWS", 0)


def needless(result):
    return {row.method: row.reason for row in result.skipped if "could not change the verdict" in row.reason}


def verdict(result):
    return result.recommendation.model_dump(include={"method", "reliability", "rule", "p_value", "conf_low"})


@pytest.mark.parametrize(
    ("is_simulated", "left_out"), [(True, {"WCR-C", "WCR-S", "RI-t"}), (False, {"CV2", "WCR-C", "WCR-S", "RI-t"})]
)
def test_the_verdict_is_that_of_the_whole_report(is_simulated, left_out, request, monkeypatch):
    if not is_simulated:
        monkeypatch.setattr(assembly, "MOST_CLUSTERS", 100)
        monkeypatch.setattr(ample_clusters, "MOST_CLUSTERS", 100)
    whole = analyse("report", trial(), "y ~ d | site", **DRAWN)
    request.getfixturevalue("all_are_slow")
    short = analyse("report", trial(), "y ~ d | site", **DRAWN)
    assert not needless(whole)
    assert {row.method for row in whole.methods} - {row.method for row in short.methods} == left_out
    assert set(needless(short)) == left_out
    assert all("; try the " in reason for reason in needless(short).values())
    assert verdict(short) == verdict(whole)


def test_the_stress_test_draws_for_fewer_clusters_than_are_ample():
    assert assembly.MOST_FOR_DRAWS < ample_clusters.AMPLE_CLUSTERS


@pytest.mark.usefixtures("all_are_slow")
@pytest.mark.parametrize(
    ("data", "fields"),
    [
        (trial(n_treated=100), {}),
        (trial(1900, 950), {}),
        (trial(), {"hypotheses": ["d", "d = 0, Intercept = 2"]}),
    ],
    ids=["few treated", "few clusters", "a joint test"],
)
def test_a_design_that_calls_for_care_keeps_every_method(data, fields):
    assert not needless(analyse("report", data, "y ~ d", **DRAWN, **fields))


@pytest.mark.usefixtures("all_are_slow")
def test_a_likelihood_keeps_its_bootstrap_if_a_few_clusters_hold_the_information():
    data = trial(6000, 3000)
    uneven = data.assign(y=np.where(data.g % 100, data.y, 10**5 * data.y), large=(data.g % 100 == 0) * 1)
    assert "WCR-C" in needless(analyse("report", data, "y ~ d", estimator="poisson", **DRAWN))
    result = analyse("report", uneven, "y ~ d + large", estimator="poisson", **DRAWN)
    assert result.summary[0].g_star_0 > ample_clusters.AMPLE_CLUSTERS
    assert not needless(result)
