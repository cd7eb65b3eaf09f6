"""Goodman-Bacon's comparisons, against the regressions that define them."""

import numpy as np
import pytest

from gstar_core import analyse
from gstar_core.data.grouping import Grouping
from gstar_core.model.goodman_bacon import KINDS, two_by_two_comparisons
from gstar_core.sample.assignment import Assignment

UNIT, PERIOD = np.divmod(np.arange(14 * 7), 7)
STARTS = np.array([0, 0, 2, 2, 2, 3, 5, 5, 5, 5, 6, 7, 9, 9])[UNIT]
OUTCOME = np.random.default_rng(0).normal(size=len(UNIT))


def assignment(rows=slice(None), starts=STARTS):
    units, periods = Grouping("unit", UNIT[rows], 14), Grouping("period", PERIOD[rows], 7)
    return Assignment(units=units, doses=(starts <= PERIOD)[rows], periods=periods)


def two_way_estimate(rows, weights):
    design = np.column_stack([PERIOD >= STARTS, np.eye(14)[UNIT], np.eye(7)[PERIOD]])
    roots = np.sqrt(weights) * rows
    return np.linalg.lstsq(design * roots[:, None], OUTCOME * roots)[0][0]


@pytest.mark.parametrize("weights", [np.ones(len(UNIT)), (1.0 + UNIT % 3) * (2 + PERIOD)])
def test_each_is_a_regression_on_two_cohorts_and_their_mean_is_the_whole(weights):
    found = two_by_two_comparisons(assignment(), weights, OUTCOME)
    assert found.is_exact
    assert found.weights @ found.estimates == pytest.approx(two_way_estimate(True, weights))
    # Each of four cohorts has the three others, the always treated and the never treated.
    assert len(found.weights) == 4 * 5
    for start, other, kind, estimate in zip(
        found.starts, found.control_starts, found.kinds, found.estimates, strict=True
    ):
        window = other <= PERIOD if other < start else other > PERIOD
        rows = window & np.isin(np.minimum(STARTS, 7), [start, other])
        assert estimate == pytest.approx(two_way_estimate(rows, weights))
        assert KINDS[kind] == (
            "already_treated" if other < start else "not_yet_treated" if other < 7 else "never_treated"
        )


def test_a_panel_with_gaps_is_not_called_exact_and_common_trends_still_cancel():
    rows = (STARTS != 3) | (PERIOD % 2 == 0)
    outcome = 2 * (PERIOD >= STARTS) + np.sin(PERIOD) + STARTS.clip(0, 7)
    found = two_by_two_comparisons(assignment(rows), None, outcome[rows])
    assert not found.is_exact
    assert found.estimates == pytest.approx(np.full(20, 2))


def test_one_cohort_alone_has_none():
    assert two_by_two_comparisons(assignment(starts=3), None) is None


def test_a_regression_is_warned_of_the_weight_on_already_treated_controls():
    def message(rows):
        data = {"unit": UNIT, "year": 2000 + PERIOD, "law": (PERIOD >= STARTS) * 1, "y": OUTCOME}
        data = {name: values[rows].tolist() for name, values in data.items()}
        result = analyse("regression", data, "y ~ law | unit + year", cluster="unit")
        return next(each.message for each in result.warnings if each.code == "staggered_adoption")

    # A later cohort's weight against an earlier one: their sizes, the periods between their dates, and those after.
    cohorts = {0: 2, 2: 3, 3: 1, 5: 4, 6: 1}
    bad = sum(cohorts[a] * cohorts[b] * (b - a) * (7 - b) for a in cohorts for b in cohorts if a < b)
    treated = (PERIOD >= STARTS).reshape(14, 7) * 1.0
    net = treated - treated.mean(axis=0) - treated.mean(axis=1)[:, None] + treated.mean()
    assert f"comparisons with {bad / (14 * 7 * (net**2).sum()):.1%} of the weight" in message(slice(None))
    assert "comparisons with about " in message(slice(1, None))
