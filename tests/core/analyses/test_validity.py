"""A small run of the validity benchmark."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import validity
from benchmarks.designs import DESIGNS, FAMILIES
from benchmarks.validity import Outcome, rate_of, shortfalls, simulate
from gstar_core.spec.report import MethodRow

BY_NAME = {design.name: design for design in DESIGNS}
SAMPLES = 120


@pytest.mark.parametrize("name", ["3 treated, effects vary", "10 pairs"])
@pytest.mark.slow
def test_the_recommended_test_holds_its_level_where_cv1_does_not(name):
    outcome = simulate(BY_NAME[name], SAMPLES)
    most = stats.binom.ppf(0.99, SAMPLES, validity.LEVEL)
    assert rate_of(outcome.vouched).rejected <= most < rate_of(outcome.usual).rejected
    assert shortfalls(BY_NAME[name], outcome) == []


@pytest.mark.parametrize("name", ["1 treated", "DiD, 1 of 50"])
def test_the_report_vouches_for_nothing_in_a_hopeless_design(name):
    assert simulate(BY_NAME[name], 2).vouched == []


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_every_design_gets_a_report(family):
    assert all(simulate(design, 1).recommended for design in FAMILIES[family])


def rows(rejected, count=2000, width=1.0):
    spread = stats.norm.ppf((1 + 2 * np.arange(count)) / (2 * count))
    figures = [{"estimate": b, "conf_low": b - width, "conf_high": b + width} for b in spread]
    return [MethodRow.model_construct(p_value=float(i >= rejected), **each) for i, each in enumerate(figures)]


@pytest.mark.parametrize(
    ("rejected", "n_vouched", "width", "expected"),
    [
        (40, 2000, 2, ["rejects too rarely"]),
        (50, 2000, 2, []),
        (160, 2000, 2, []),
        (170, 2000, 2, ["rejects too often"]),
        (50, 999, 2, ["declines"]),
        (100, 2000, 2.6, ["lacks power"]),
    ],
)
def test_the_benchmark_fails_where_the_report_falls_short(rejected, n_vouched, width, expected):
    recommended = rows(rejected, width=width)
    outcome = Outcome(recommended, recommended[:n_vouched], {"CV2": rows(100, width=1.96)})
    assert shortfalls(BY_NAME["10 treated"], outcome) == expected


def test_power_is_not_compared_with_that_of_a_cv2_which_rejects_too_often():
    recommended = rows(100, width=2.6)
    assert shortfalls(BY_NAME["10 treated"], Outcome(recommended, recommended, {"CV2": rows(170, width=1.96)})) == []
