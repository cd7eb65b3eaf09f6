"""Randomization rebuilds ready-made columns: each draw equals the regression on data made afresh."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from tests.support.samples import codes, column, refusal

NEVER = 99
ONE_DATE, STAGGERED, ALONE = [2, 2, *[NEVER] * 4], [2, 3, *[NEVER] * 3], [2, *[NEVER] * 5]


def made_from(starts):
    rng = np.random.default_rng(0)
    g, t = np.divmod(np.arange(len(starts) * 10) // 2, 5)
    data = pd.DataFrame({"g": g, "t": t, "y": rng.normal(size=len(g)), "x": rng.normal(3, size=len(g))})
    data = data.assign(trait=rng.normal(size=len(starts))[g], cohort=np.array(starts)[g], post=(t >= 2) * 1)
    treat, did = (data.cohort < NEVER) * 1, (data.t >= data.cohort) * 1
    return data.assign(
        treat=treat,
        did=did,
        arm=np.where(treat, "treated", "control"),
        lead=(data.t == data.cohort - 2) * 1,
        trend=treat * data.t,
        did_x=np.float32(did * data.x),
        centred=treat * (data.x - data.x.mean()),
        dose=did * (data.t - 1),
        squared=(did * (data.t - 1)) ** 2,
    )


BY_PATH, BY_CLUSTER = {"treatment": "did", "time": "t"}, {"treatment": "treat", "hypotheses": "did"}


@pytest.mark.parametrize(
    ("starts", "text", "design", "rebuilt"),
    [
        (ONE_DATE, "did + treat + post + trait", BY_PATH, ["treat"]),
        (ALONE, "did + treat + post + x", BY_PATH, ["treat"]),
        (ONE_DATE, "did + arm + post", BY_PATH, ["arm"]),
        (ONE_DATE, "did + x | treat + t", BY_PATH, ["treat"]),
        (ONE_DATE, "did + post | treat", BY_PATH, ["treat"]),
        (ONE_DATE, "did + treat*x + post", BY_PATH, ["treat"]),
        (ONE_DATE, "did + did_x + x | g + t", BY_PATH, ["did_x"]),
        (ONE_DATE, "treat + post + did", BY_CLUSTER, ["did"]),
        (ONE_DATE, "did_x + did + treat + post + x", BY_CLUSTER, ["did", "did_x"]),
        (ONE_DATE, "treat + did + lead | g + t", BY_CLUSTER, ["did", "lead"]),
        (ONE_DATE, "treat + x + centred", {"treatment": "treat"}, ["centred"]),
        (ONE_DATE, "dose + squared | g + t", {"treatment": "dose", "time": "t"}, ["squared"]),
        (STAGGERED, "did + lead + trend | g + t", BY_PATH, ["lead", "trend"]),
        (STAGGERED, "did + trait | cohort + t", BY_PATH, ["cohort"]),
        (STAGGERED, "did + trait + x | t", BY_PATH, []),
    ],
)
def test_each_draw_is_the_regression_on_data_made_afresh(starts, text, design, rebuilt):
    options = {"cluster": "g", "small_sample": "none"}
    result = analyse("randomization", made_from(starts), f"y ~ {text}", return_draws=True, **options, **design)
    tested = result.tests[0].hypothesis
    samples = (made_from(each) for each in set(permutations(starts)))
    rows = [analyse("regression", each, f"y ~ {text}", hypotheses=tested, **options).tests[0] for each in samples]
    draws = column([row for row in result.draws if row.hypothesis == tested], "statistic")
    assert_allclose(np.sort(draws), np.sort(column(rows, "statistic")), rtol=1e-5)
    assert (result.settings["rebuild"], "columns_rebuilt" in codes(result)) == (rebuilt, bool(rebuilt))
    assert "columns_held_fixed" not in codes(result)
    assert analyse("randomization", made_from(starts), **result.settings).tests == result.tests


def test_a_ready_made_product_equals_the_interaction_and_the_report_follows():
    data, options = made_from([2, 2, 2, *[NEVER] * 7]), {"cluster": "g", "seed": 1}
    written = analyse("randomization", data, "y ~ treat*post", treatment="treat", hypotheses="treat:post", **options)
    report = analyse("report", data, "y ~ did + treat + post", **BY_PATH, **options)
    (row,) = (row for row in report.methods if row.method == "RI-t")
    assert (row.p_value, row.conf_low) == pytest.approx((written.tests[0].p_value, written.tests[0].conf_low))
    assert "columns_rebuilt" in codes(report)


def test_traits_stay_with_clusters_whose_paths_are_all_their_own():
    data = made_from([1, 2, 3, 4, NEVER]).assign(capital=lambda frame: (frame.g == 1) * 1, region=lambda f: f.g % 2)
    result = analyse("randomization", data, "y ~ did + trait + capital | region + t", cluster="g", **BY_PATH)
    assert result.settings["rebuild"] == []


def test_the_request_overrides_what_is_found():
    def run(rebuild):
        data = made_from([1, 2, 3, 4, NEVER])
        return analyse("randomization", data, "y ~ did + cohort + treat | t", cluster="g", **BY_PATH, rebuild=rebuild)

    results = [run(each) for each in (None, [], ["cohort", "treat"])]
    assert [each.settings["rebuild"] for each in results] == [["treat"], [], ["treat", "cohort"]]
    assert len({each.tests[0].conf_low for each in results}) == 3


@pytest.mark.parametrize("name", ["x", "y", "did", "unknown"])
def test_a_column_that_cannot_be_rebuilt_is_refused(name):
    error = refusal("randomization", made_from(ONE_DATE), "y ~ did + x | t", cluster="g", **BY_PATH, rebuild=name)
    assert error.field == "rebuild"


@pytest.mark.parametrize(
    ("text", "fields", "held"),
    [
        ("did + did_x | g + t", {}, "did_x"),
        ("did | g + t", {"weights": "odds"}, "odds"),
        ("did + treat + post", {"subset": "g > 0 | t < 2"}, "treat"),
    ],
)
def test_a_column_that_marks_the_treated_by_an_unknown_rule_is_named(text, fields, held):
    data = made_from([2, 2, 2, *[NEVER] * 4]).assign(odds=lambda frame: 1 + frame.treat)
    result = analyse("randomization", data, f"y ~ {text}", cluster="g", **BY_PATH, **fields)
    assert [each.message.split(":")[0] for each in result.warnings if each.code == "columns_held_fixed"] == [held]
