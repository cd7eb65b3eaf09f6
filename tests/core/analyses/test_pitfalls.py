"""Properties that every method must have, each of which some other tool lacks."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.fit.effects import absorption
from tests.support.literal import Regression
from tests.support.samples import codes, panel, refusal, term

DATA = panel(n_clusters=14, mean_size=30).assign(dose=lambda frame: frame.d * frame.post)
DRAWN = {"replications": 99, "seed": 5}
TESTS = {
    "CV1": ("regression", {}),
    "CV2": ("regression", {"vcov": "CV2", "df": "bell_mccaffrey"}),
    "CV3": ("regression", {"vcov": "CV3", "df": "hansen"}),
    "HC3": ("regression", {"vcov": "CV3", "cluster": []}),
    "two-way": ("regression", {"cluster": ["g", "shift"], "multiway": "max_se"}),
    "WCR-C": ("wild-bootstrap", DRAWN),
    "WCR-B": ("wild-bootstrap", DRAWN | {"variant": "WCR-B"}),
    "by row": ("wild-bootstrap", DRAWN | {"bootstrap_cluster": []}),
    "pairs": ("pairs-bootstrap", DRAWN),
    "RI": ("randomization", DRAWN | {"treatment": "dose", "time": "year"}),
    "IM": ("cluster-estimates", {}),
}
OTHERS = {
    "G*": ("effective-clusters", {}),
    "diagnostics": ("diagnostics", {}),
    "level": ("clustering-level", DRAWN | {"finer": [[], "team"]}),
    "placebo": (
        "placebo",
        {
            "replications": 40,
            "seed": 5,
            "hypotheses": [],
            "design": "ar1",
            "time": "year",
            "methods": ["HC1", "CV3", "WCR-S"],
            "confidence": 0.6,
        },
    ),
    "report": ("report", DRAWN | {"time": "year"}),
}
METHODS = TESTS | OTHERS
# xtreg's count leaves out effects nested in either dimension, but never written dummies.
EVERY_LEVEL = {"two-way": {"small_sample": "areg"}}


def run(method, data=DATA, text="y ~ dose + x", **fields):
    analysis, options = METHODS[method]
    return analyse(analysis, data, text, **{"cluster": "g", "hypotheses": "dose"} | options | fields)


def figures(result):
    rows = result.tests if hasattr(result, "tests") else getattr(result, result.main_table)
    return np.array(
        [value for row in rows for value in row.model_dump().values() if isinstance(value, int | float)], float
    )


def assert_same(first, second):
    assert_allclose(figures(first), figures(second), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
class TestEveryMethod:
    @pytest.mark.parametrize(
        "recode",
        [
            lambda ids: "s" + ids.astype(str),
            lambda ids: ids / 4,
            lambda ids: pd.Timestamp("2020-01-01") + pd.to_timedelta(ids, unit="D"),
            lambda ids: ids + 12_345_678_901_234_567,
        ],
        ids=["text", "floats", "dates", "17 digits"],
    )
    def test_the_type_of_ids_and_the_order_of_rows_do_not_matter(self, method, recode):
        other = DATA.assign(g=recode(DATA.g), shift=recode(DATA["shift"])).sample(frac=1, random_state=1)
        assert_same(run(method, other, "y ~ dose + x | shift"), run(method, text="y ~ dose + x | shift"))

    def test_a_row_with_a_missing_value_is_dropped_once_and_counted(self, method):
        holes = DATA.astype({"g": float})
        holes.loc[[0, 1], "g" if method != "HC3" else "y"], holes.loc[[1, 2], "w"], holes.loc[3, "x"] = (
            np.nan,
            np.nan,
            np.nan,
        )
        result = run(method, holes, weights="w")
        assert (result.n_obs, result.n_dropped["missing"]) == (len(DATA) - 4, 4)
        assert_same(result, run(method, DATA.iloc[4:], weights="w"))

    def test_effects_that_cut_across_clusters_equal_their_dummies(self, method):
        assert_same(
            run(method, text="y ~ dose + x | shift", **EVERY_LEVEL.get(method, {})),
            run(method, text="y ~ dose + x + C(shift)"),
        )

    def test_frequency_weights_equal_repeated_rows(self, method):
        assert_same(run(method, weights="f", weight_type="frequency"), run(method, DATA.loc[DATA.index.repeat(DATA.f)]))

    def test_the_scale_of_analytic_weights_does_not_matter(self, method):
        assert_same(run(method, DATA.assign(w=1000 * DATA.w), weights="w"), run(method, weights="w"))

    def test_the_units_and_origin_of_a_control_do_not_matter(self, method):
        data = DATA.assign(t=DATA.z.rank() % 9)
        assert_same(
            run(method, data.assign(x=data.x * 1e9, t=data.t + 2000), "y ~ dose + x + t + I(t^2)"),
            run(method, data, "y ~ dose + x + t + I(t^2)"),
        )

    def test_the_settings_are_a_request_that_gives_the_same_result(self, method):
        result = run(method, **{"seed": None} if "seed" in METHODS[method][1] else {})
        again = analyse(result.analysis, DATA, result.settings.pop("formula"), **result.settings)
        assert_allclose(figures(again), figures(result), rtol=0)


@pytest.mark.parametrize("method", TESTS)
class TestEveryTest:
    @pytest.mark.parametrize(("shift", "scale"), [(1e4, 1), (0, 1e9), (0, 1e-9)])
    def test_intervals_shift_and_scale(self, method, shift, scale):
        before = run(method).tests[0]
        after = run(method, DATA.assign(y=DATA.y + shift * DATA.dose, dose=DATA.dose * scale)).tests[0]
        ends = np.sort(np.array([after.conf_low, after.conf_high]) * scale - shift)
        assert_allclose(ends, [before.conf_low, before.conf_high], rtol=1e-6)

    def test_a_null_other_than_zero_centres_the_statistic(self, method):
        moved = run(method, DATA.assign(y=DATA.y + 3 * DATA.dose), hypotheses="dose = 3").tests[0]
        assert (moved.statistic, moved.p_value) == pytest.approx(
            (run(method).tests[0].statistic, run(method).tests[0].p_value)
        )

    def test_one_regressor_without_an_intercept(self, method):
        row = run(method, text="y ~ dose - 1").tests[0]
        assert row.conf_low is None or row.conf_low < row.estimate < row.conf_high
        assert method == "IM" or row.estimate == pytest.approx(DATA.y[DATA.dose == 1].mean())

    def test_a_nearly_collinear_design_keeps_its_interval(self, method):
        nearly = DATA.assign(twin=DATA.x + 1e-6 * DATA.z)
        first, second = (
            run(method, nearly, "y ~ dose + x + twin").tests[0],
            run(method, text="y ~ dose + x + z").tests[0],
        )
        assert (first.conf_low, first.conf_high) == pytest.approx((second.conf_low, second.conf_high), rel=1e-6)


CLUSTERED = ["CV1", "CV2", "CV3", "WCR-C", "WCR-B", "pairs"]


@pytest.mark.parametrize("method", [*CLUSTERED, "IM"])
def test_only_an_intercept(method):
    row = run(method, text="y ~ 1", hypotheses="Intercept").tests[0]
    assert row.conf_low < DATA.y.mean() < row.conf_high


@pytest.mark.parametrize("method", CLUSTERED)
class TestHardDesigns:
    def test_one_cluster_is_refused(self, method):
        analysis, options = METHODS[method]
        assert refusal(analysis, DATA, "y ~ x", cluster="g", subset="g == 0", **options).code == "too_few_clusters"

    @pytest.mark.parametrize("count", [2, 3, 13])
    def test_few_clusters_warn(self, method, count):
        assert "few_clusters" in codes(run(method, subset=f"g < {count}"))

    @pytest.mark.parametrize("text", ["y ~ lone", "y ~ lone:post | g + year", "y ~ lone:x | g", "y ~ lone - 1"])
    def test_one_treated_cluster_is_never_trusted_in_silence(self, method, text):
        result = run(method, DATA.assign(lone=(DATA.g == 2) * 1), text, hypotheses=text.split()[2])
        assert {"rests_on_one_cluster", "few_treated"} <= codes(result)
        assert result.tests[0].std_error is None or result.tests[0].std_error > 1e-6

    def test_two_groups_in_two_periods_say_nothing_of_the_error(self, method):
        result = run(method, text="y ~ d*post", hypotheses="d:post", subset="g < 2")
        (row,) = result.tests
        if result.settings["vcov"] == "CV3":
            # Without the treated group the estimate falls to zero, so all that CV3 measures is the estimate itself.
            assert row.std_error >= abs(row.estimate) / np.sqrt(2)
            assert "rests_on_one_cluster" in codes(result)
        else:
            assert (row.std_error, row.p_value) == (None, None)
            assert "zero_variance" in codes(result)

    def test_a_perfect_fit_has_no_standard_error(self, method):
        result = run(method, DATA.assign(y=0.1 + DATA.x / 3))
        assert (result.tests[0].p_value, "perfect_fit" in codes(result)) == (None, True)


def test_a_sound_design_draws_no_warning():
    data = panel(n_clusters=60, mean_size=0)
    assert not codes(analyse("regression", data, "y ~ d + x + C(year)", cluster="g"))
    larger = pd.concat([data, *[data[data.g == 0]] * 15])
    assert "dominant_cluster" in codes(analyse("regression", larger, "y ~ x", cluster="g"))
    assert "few_treated" in codes(analyse("regression", data, "y ~ I(g > 2):post | g + year", cluster="g"))


def test_collinear_terms_are_dropped_in_formula_order_whatever_their_units():
    result = analyse("regression", DATA, "y ~ x + z + I(1e12*x - 1e12*z) + d + I(0*x) + I(x/1e12) | g", cluster="g")
    assert result.dropped_terms == ["I(1e12*x - 1e12*z)", "d", "I(0*x)", "I(x/1e12)"]


def test_iterated_fixed_effects_equal_dummies(monkeypatch):
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)
    result = analyse("regression", DATA, "y ~ x + C(f) | team + year + shift^post", cluster="g", weights="w")
    data = DATA.assign(both=DATA["shift"] * 2 + DATA.post)
    assert term(result, "x").estimate == pytest.approx(
        Regression.of(data, "y", ["x"], ["f", "team", "year", "both"], "w").estimates[0], rel=1e-11
    )


def test_singletons_go_only_on_request_and_until_none_is_left():
    extra = pd.DataFrame({"g": 0, "team": [900, 900], "shift": [0, 77], "x": 1.0, "y": 2.0})
    data = pd.concat([DATA, extra])
    kept, dropped = (
        analyse("regression", data, "y ~ x | team + shift", cluster="g", drop_singletons=each) for each in (False, True)
    )
    assert (kept.n_obs, dropped.n_obs, dropped.n_dropped["singleton"]) == (len(data), len(DATA), 2)


@pytest.mark.parametrize(
    ("n_rows", "n_clusters", "text", "fields"),
    [
        (60_000, 6, "y ~ x", {"weights": "w", "vcov": "CV2", "df": "bell_mccaffrey"}),
        (1_000_000, 20, "y ~ x", {"vcov": "CV2", "df": "bell_mccaffrey"}),
        (300_000, 60_000, "y ~ x | g", {"vcov": "CV3"}),
        (1_000_000, 5000, "y ~ x | g + firm", {}),
    ],
)
def test_memory_stays_near_the_size_of_the_data(n_rows, n_clusters, text, fields):
    rng = np.random.default_rng(0)
    ids = {"g": rng.integers(0, n_clusters, n_rows), "firm": rng.integers(0, 2500, n_rows)}
    data = pd.DataFrame(ids | {name: rng.uniform(1, 2, n_rows) for name in "xyw"})
    tracemalloc.start()
    result = analyse("regression", data, text, cluster="g", **fields)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert term(result, "x").std_error == pytest.approx(n_rows**-0.5, rel=0.6)
    assert peak < 6 * data.memory_usage().sum()
