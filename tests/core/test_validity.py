"""A small run of the validity benchmark."""

import pytest
from scipy import stats

from benchmarks import validity
from benchmarks.designs import DESIGNS
from benchmarks.validity import VOUCHED, Rate, simulate

BY_NAME = {design.name: design for design in DESIGNS}
SAMPLES = 200


@pytest.mark.parametrize("name", ["S: largest 916, c = 0", "3 treated"])
@pytest.mark.slow
def test_the_recommended_test_holds_its_level_where_cv1_does_not(name):
    rates = simulate(BY_NAME[name], SAMPLES, every_method=False)
    low, high = stats.binom.interval(0.99, rates[VOUCHED].samples, validity.LEVEL)
    assert rates[VOUCHED].samples > 0.8 * SAMPLES
    assert low <= rates[VOUCHED].rejected <= high < rates["CV1"].rejected


@pytest.mark.parametrize("name", ["NS: largest 510, x 50% between", "1 treated", "3 treated, smallest"])
def test_the_report_vouches_for_nothing_in_a_hopeless_design(name):
    assert VOUCHED not in simulate(BY_NAME[name], 5, every_method=False)


def test_every_method_of_the_table_runs():
    rates = simulate(BY_NAME["10 treated"], 1) | simulate(BY_NAME["S: largest 916, c = 500, test of z"], 1)
    assert set(rates) == {*validity.METHODS, validity.RECOMMENDED, VOUCHED}


@pytest.mark.parametrize(("rejected", "is_broken"), [(40, True), (50, False), (160, False), (170, True)])
def test_the_benchmark_fails_outside_the_band(rejected, is_broken):
    assert validity.is_broken_promise({VOUCHED: Rate(rejected, 2000)}) is is_broken
