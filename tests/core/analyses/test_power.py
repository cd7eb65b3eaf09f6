"""The power of planned trials, against a published figure and against trials that are really run."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.formats import encode
from gstar_core.inference.power import AssumedClusters, TrialDesign, lognormal_sizes, precision_of
from tests.support.samples import codes, panel, refusal

TEXTBOOK = {"clusters": 20, "cluster_size": 25, "icc": 0.2}


def power(data=None, formula=None, **fields):
    return analyse("power", data, formula, **{"seed": 1, "replications": 100} | fields)


def test_equal_clusters_have_the_figures_of_powerupr():
    result = power(**TEXTBOOK, effect=0.4, replications=600)
    (row,) = result.designs
    assert (row.mde, row.df, row.power) == pytest.approx((0.638243423301, 18, 0.420015028446), abs=1e-9)
    assert (row.simulated_power, row.simulated_level) == pytest.approx((0.42, 0.05), abs=0.05)
    assert row.simulated_mde == pytest.approx(row.mde, rel=0.08)
    assert (result.warnings, result.n_obs) == ([], 0)
    assert b"Power curves" in encode(result, "html")


def test_controls_take_up_and_lists():
    fields = {"r_squared_between": 0.5, "r_squared_within": 0.25, "cluster_controls": 2, "take_up": 0.5}
    result = power(**TEXTBOOK | {"icc": [0.2, 0]}, treated=[0.5, 4], **fields)
    assert [(row.icc, row.n_treated) for row in result.designs] == [(0.2, 10), (0.2, 4), (0, 10), (0, 4)]
    assert result.designs[0].df == 16
    assert result.designs[1].std_error == pytest.approx(2 * np.sqrt((0.1 + 0.6 / 25) * (1 / 4 + 1 / 16)))
    assert result.designs[1].df < 5


@pytest.mark.parametrize("stratum_size", [None, 2, 5])
def test_the_formula_is_that_of_the_regression_on_every_row(stratum_size):
    sizes = lognormal_sizes(11, 6, 0.8).round() + 1
    clusters = AssumedClusters(sizes=sizes, icc=0.3, r_squared_between=0, r_squared_within=0, stratum_size=stratum_size)
    rng = np.random.default_rng(0)
    trial = TrialDesign(clusters=clusters, n_clusters=11, n_treated=5, n_controls=0).draw(rng)
    assert trial.is_treated.sum() == 5
    assert np.abs(np.bincount(trial.strata, trial.is_treated - 5 / 11)).max() < 1
    g = np.repeat(np.arange(11), trial.sizes.astype(int))
    data = pd.DataFrame({"g": g, "d": trial.is_treated[g] * 1, "s": trial.strata[g], "y": rng.normal(size=len(g))})
    fitted = analyse("regression", data, "y ~ d | s", cluster="g", vcov="CV2", df="bell_mccaffrey")
    weights = np.linalg.pinv(np.column_stack([data.d, pd.get_dummies(data.s)]).astype(float))[0]
    variance = weights @ (0.3 * (g[:, None] == g) + 0.7 * np.eye(len(g))) @ weights
    precision = precision_of([trial], 0)
    assert (precision.std_error**2, precision.df) == pytest.approx((variance, fitted.coefficients[0].df))


def test_pairs_are_simulated_at_the_level_that_a_report_clusters_by():
    (row,) = power(clusters=24, cluster_size=10, icc=0.1, stratum_size=2, replications=300).designs
    assert row.df == 11
    assert (row.simulated_power, row.simulated_level) == pytest.approx((0.8, 0.05), abs=0.07)


def test_a_design_on_which_no_test_is_reliable_is_warned_of():
    result = power(cluster_sizes=[2000, 5, 5, 5], icc=0.2)
    assert ("unreliable_test" in codes(result)) == (result.designs[0].reliability == "unreliable")
    assert result.designs[0].df < 2


@pytest.mark.parametrize(("formula", "strata"), [("y ~ 1", []), ("y ~ x | block", None), ("y ~ x", "block")])
def test_a_pilot_gives_the_spread_of_estimates_over_real_reassignments(formula, strata):
    data = panel(4, n_clusters=60, mean_size=10).assign(block=lambda frame: frame.g // 4)
    result = power(data, formula, cluster="g", strata=strata)
    is_blocked = strata != []
    controls = np.column_stack([data.x, pd.get_dummies(data.block)]) if is_blocked else np.ones((len(data), 1))
    keys = np.random.default_rng(0).random((60, 2000) if not is_blocked else (15, 4, 2000))
    treated = (keys.argsort(axis=-2) % 2).reshape(60, -1)[data.g]
    net = treated - controls.astype(float) @ np.linalg.lstsq(controls.astype(float), treated)[0]
    spread = (data.y.to_numpy() @ net / (net**2).sum(axis=0)).std()
    assert result.designs[0].std_error * data.y.std() == pytest.approx(spread, rel=0.06)
    assert result.designs[0].mde_in_units == pytest.approx(result.designs[0].mde * data.y.std())
    assert result.settings["strata"] == ("block" if is_blocked else None)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"clusters": 20, "icc": 0.1}, "'cluster_size' is required"),
        (TEXTBOOK | {"treated": 1}, "two in each arm"),
        (TEXTBOOK | {"cluster": "g"}, "there is no 'formula'"),
        (TEXTBOOK | {"stratum_size": 2, "cluster_controls": 9}, "no degree of freedom"),
        ({"formula": "y ~ 1", "cluster": "g"}, "there are none"),
        ({"data": panel(), "formula": "y ~ x | g", "cluster": "g"}, "would absorb"),
        ({"data": panel(), "formula": "y ~ x", "cluster": "g", "icc": 0.1}, "the pilot data set it"),
    ],
)
def test_refusals(fields, words):
    rest = {name: value for name, value in fields.items() if name not in ("data", "formula")}
    assert words in refusal("power", fields.get("data"), fields.get("formula"), **rest).detail
