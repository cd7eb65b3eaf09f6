"""`did`'s tables on failures of parallel trends, on panels whose trend is known."""

import numpy as np
import pytest

from benchmarks.sensitivity import DESIGNS, SLOPE, sample
from gstar_core import analyse
from gstar_core.formats import encode
from tests.support.samples import codes, refusal

IDS = {"unit": "unit", "cluster": "cluster", "time": "period", "cohort": "cohort"}
STAGGERED = sample(DESIGNS["three dates, uneven clusters"], 18, np.random.default_rng(0)).to_pandas()
EVER = STAGGERED.cohort < 99
NOISE = STAGGERED.y - SLOPE * STAGGERED.period * EVER


def did(outcome, formula="y ~ 1", data=STAGGERED, **fields):
    return analyse("did", data.assign(y=outcome), formula, **IDS, **{"seed": 1, "replications": 9} | fields)


@pytest.mark.parametrize(
    "fields",
    [
        {"method": "imputation"},
        {"method": "sun_abraham", "anticipation": 1},
        {"method": "callaway_santanna", "comparison": "not_yet", "window": [-3, 2]},
    ],
)
def test_a_linear_trend_is_taken_out_and_its_bias_is_foretold(fields):
    fields = fields | {"vcov": "CV3", "smoothness": 0, "relative_magnitudes": 1}
    quiet = NOISE * 1e-6 + 3 * (STAGGERED.period >= STAGGERED.cohort)
    result = did(quiet + 0.5 * STAGGERED.period * EVER, **fields)
    smooth, relative = result.sensitivity
    assert (smooth.conf_low + smooth.conf_high) / 2 == pytest.approx(3, abs=1e-4)
    assert relative.conf_low < 3 + 1e-3 < relative.conf_high
    # The other methods' jackknives weigh the cohorts afresh, and so take the trend's uneven bias for noise.
    if fields["method"] == "sun_abraham":
        # The trend goes on at the largest rate that the bound allows, so the effect is at one end.
        assert (smooth.conf_low, relative.conf_low) == pytest.approx((3, 3), abs=1e-3)
        assert result.breakdown[1].bound == pytest.approx(1 + 6 / (relative.conf_high - 3), rel=1e-2)
    missed = result.missed_trends[0]
    assert 0.5 * missed.bias / missed.slope == pytest.approx(result.tests[0].estimate - 3, abs=1e-4)


def test_a_relative_bound_of_zero_repeats_the_overall_interval():
    result = did(NOISE, method="sun_abraham", vcov="CV2", df="bell_mccaffrey", relative_magnitudes=[0, 1])
    usual, (first, second) = result.tests[0], result.sensitivity
    assert (first.conf_low, first.conf_high, first.df) == pytest.approx((usual.conf_low, usual.conf_high, usual.df))
    assert second.conf_low < first.conf_low
    assert b"Sensitivity: relative magnitudes" in encode(result, "html")


def test_the_label_says_when_the_degrees_of_freedom_ignore_few_clusters():
    plain, chosen = did(NOISE, vcov="CV1", smoothness=0), did(NOISE, smoothness=0)
    assert (plain.sensitivity[0].reliability, "unreliable_sensitivity" in codes(plain)) == ("unreliable", True)
    assert (chosen.sensitivity[0].reliability, "unreliable_sensitivity" in codes(chosen)) == ("caution", False)
    assert chosen.sensitivity[0].df <= 8


def test_a_bound_needs_an_earlier_period():
    error = refusal("did", STAGGERED, "y ~ 1", **IDS, window=[-1, 2], smoothness=0)
    assert (error.code, error.field) == ("no_pre_periods", "smoothness")


def test_the_comparisons_add_up_to_the_estimate_with_a_control_and_are_approximate_with_gaps():
    data = STAGGERED.assign(x=np.cos(np.arange(len(STAGGERED))) + (STAGGERED.period >= STAGGERED.cohort))
    result = did(data.y + data.x, "y ~ x", data, method="twfe", vcov="CV1")
    for table in (result.comparisons, result.comparison_pairs):
        assert sum(row.weight * row.estimate for row in table) == pytest.approx(result.tests[0].estimate)
    assert {row.control for row in result.comparison_pairs} == {"3", "4", "6", "never"}
    message = next(each.message for each in result.warnings if each.code == "staggered_adoption")
    assert f"with {result.comparisons[2].weight:.1%} of the weight" in message
    assert "comparisons_approximate" not in codes(result)
    assert "comparisons_approximate" in codes(did(data.y[3:], data=data[3:], method="twfe", vcov="CV1"))
