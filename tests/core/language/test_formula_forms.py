"""i(), lags, polynomials and the other forms, each against the same columns made by hand."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from tests.support.samples import codes, column, refusal


def firms(seed=0):
    """A panel with gaps, in no order."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame([(firm, year) for firm in range(24) for year in range(1, 8)], columns=["firm", "year"])
    for name in ("y", "x1", "x2", "z"):
        frame[name] = rng.normal(size=len(frame))
    frame["treat"], frame["arm"] = frame.firm % 2, np.array(["a", "b", "c d"])[frame.firm % 3]
    frame["since"] = np.where(frame.treat == 1, frame.year - 3 - frame.firm % 3, np.inf)
    return frame.sample(frac=0.93, random_state=seed).reset_index(drop=True)


DATA = firms()


def fitted(text, data=DATA, **fields):
    return analyse("regression", data, text, **{"cluster": "firm"} | fields)


def names(result):
    return [row.term for row in result.coefficients]


def assert_same(first, second):
    assert first.n_obs == second.n_obs
    for figure in ("estimate", "std_error"):
        np.testing.assert_allclose(column(first.coefficients, figure), column(second.coefficients, figure), rtol=1e-9)


def earlier(frame, name, steps):
    values = frame.set_index(["firm", "year"])[name]
    return values.reindex(pd.MultiIndex.from_arrays([frame.firm, frame.year - steps])).to_numpy()


# The names are those that fixest 0.14 gives.
@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("i(year)", ["Intercept", "year::2", "year::3", "year::4"]),
        ("i(year) | firm", ["year::2", "year::3", "year::4"]),
        ("0 + i(year)", ["year::1", "year::2", "year::3", "year::4"]),
        ("i(year, 2)", ["Intercept", "year::1", "year::3", "year::4"]),
        ("i(year, ref = c(1, 9))", ["Intercept", "year::2", "year::3", "year::4"]),
        ("i(year, keep = 1:2)", ["Intercept", "year::1", "year::2"]),
        ("i(year, drop = 2:3)", ["Intercept", "year::1", "year::4"]),
        ("i(year, treat)", ["Intercept", "year::1:treat", "year::2:treat", "year::3:treat", "year::4:treat"]),
        ("i(year, treat, 3, keep = 2:4)", ["Intercept", "year::2:treat", "year::4:treat"]),
        ("i(year, treat, ref = TRUE, keep = 1:2)", ["Intercept", "year::2:treat"]),
        ("i(year, treat > 0, keep = 2)", ["Intercept", "year::2:treat > 0"]),
        ("i(arm, 'b')", ["Intercept", "arm::a", "arm::c d"]),
        ("i(year, i.treat, keep = 1:2, ref2 = 0)", ["Intercept", "year::1:treat::1", "year::2:treat::1"]),
        ("i(treat, arm, keep2 = 'a')", ["Intercept", "treat::0:arm::a", "treat::1:arm::a"]),
        ("i(treat) + i(arm) - 1", ["treat::0", "treat::1", "arm::b", "arm::c d"]),
        ("i(year, x1, keep = 1) + i(year, x1, keep = 4)", ["Intercept", "year::1:x1", "year::4:x1"]),
    ],
)
def test_i_names_its_terms_as_fixest_does(right, expected):
    result = fitted(f"y ~ {right}", subset="year < 5")
    assert (names(result), result.dropped_terms) == (expected, [])


def test_an_event_study_equals_its_dummies():
    years = [1, 2, 3, 5, 6, 7]
    by_hand = DATA.assign(**{f"d{year}": (DATA.year == year) * DATA.treat for year in years})
    written = fitted(f"y ~ x1 + {' + '.join(f'd{year}' for year in years)} | firm + year", by_hand)
    assert_same(fitted("y ~ x1 + i(year, treat, ref = 4) | firm + year"), written)


def test_an_infinite_event_time_is_a_level():
    result = fitted("y ~ i(since, ref = c(-1, Inf)) | firm + year", hypotheses="since::-3 - since::-2")
    finite = DATA.assign(since=DATA.since.replace(np.inf, -1))
    assert_same(result, fitted("y ~ C(since, base = -1) | firm + year", finite))
    assert result.tests[0].estimate == pytest.approx(result.coefficients[1].estimate - result.coefficients[2].estimate)


@pytest.mark.parametrize(
    ("term", "made"),
    [
        ("l(x1)", lambda: earlier(DATA, "x1", 1)),
        ("l(x1, 2)", lambda: earlier(DATA, "x1", 2)),
        ("l(x1, -1)", lambda: earlier(DATA, "x1", -1)),
        ("f(x1, 2)", lambda: earlier(DATA, "x1", -2)),
        ("d(x1)", lambda: DATA.x1 - earlier(DATA, "x1", 1)),
        ("d(x1, 3)", lambda: DATA.x1 - earlier(DATA, "x1", 3)),
        ("l(d(x1))", lambda: earlier(DATA, "x1", 1) - earlier(DATA, "x1", 2)),
        ("exp(l(x1 * 2))", lambda: np.exp(2 * earlier(DATA, "x1", 1))),
        ("l(x1, 1, fill = 0)", lambda: np.nan_to_num(earlier(DATA, "x1", 1))),
        ("l(x1):z", lambda: earlier(DATA, "x1", 1) * DATA.z),
        ("ifelse(x1 > 0 & treat, z, -1)", lambda: np.where((DATA.x1 > 0) & (DATA.treat == 1), DATA.z, -1)),
        ("pmax(pmin(since, 2), -2)", lambda: DATA.since.clip(-2, 2)),
        ("I(year %in% 2:4)", lambda: DATA.year.between(2, 4) * 1),
        ("I(year %in% c(1, 5:6))", lambda: DATA.year.isin([1, 5, 6]) * 1),
        ("I(x1 + 2 * arm %in% c('a', 'b'))", lambda: DATA.x1 + 2 * DATA.arm.isin(["a", "b"])),
    ],
)
def test_a_term_equals_the_column_made_by_hand(term, made):
    """Lags come from rows that the subset leaves out, too."""
    panel = {"time": "year"} if any(call in term for call in ("l(", "f(", "d(")) else {}
    result = fitted(f"y ~ {term} | firm", subset="year != 3", **panel)
    assert_same(result, fitted("y ~ made | firm", DATA.assign(made=made()), subset="year != 3"))
    assert names(result) == [term]


def test_several_lags_a_differenced_outcome_and_a_lagged_instrument():
    result = fitted("d(y) ~ l(x1, 0:1) | year | x2 ~ l(x2, 1:2) + z", time="year", unit="firm", cluster="arm")
    lags = {f"{name}_{steps}": earlier(DATA, name, steps) for name in ("y", "x1", "x2") for steps in (1, 2)}
    assert_same(
        result, fitted("I(y - y_1) ~ x1 + x1_1 | year | x2 ~ x2_1 + x2_2 + z", DATA.assign(**lags), cluster="arm")
    )
    assert names(result) == ["x1", "l(x1, 1)", "x2"]


def test_one_time_series_needs_no_unit():
    series = DATA[DATA.firm == 0].assign(year=lambda frame: frame.year.rank().astype(int))
    result = fitted("y ~ l(y)", series, cluster=[], time="year")
    assert_same(result, fitted("y ~ before", series.assign(before=earlier(series, "y", 1)), cluster=[]))


@pytest.mark.parametrize("analysis", ["report", "wild-bootstrap", "pairs-bootstrap"])
def test_lags_work_in_other_analyses(analysis):
    fields = {"cluster": "firm", "replications": 99, "seed": 1, "time": "year", "hypotheses": "l(x1,1)"}
    result = analyse(analysis, DATA, "y ~ l(x1) | firm", **fields)
    rows = result.methods if analysis == "report" else result.tests
    assert column(rows, "estimate") == pytest.approx(fitted("y ~ l(x1) | firm", time="year").coefficients[0].estimate)
    assert analysis != "report" or {"CV2", "CV3", "WCR-S"} <= {row.method for row in rows}


def test_a_lag_of_the_treatment_is_reassigned_with_it():
    full = pd.DataFrame([(firm, year) for firm in range(8) for year in range(12)], columns=["firm", "year"])
    rng = np.random.default_rng(1)
    full = full.assign(y=rng.normal(size=96), on=rng.integers(0, 2, 96))
    fields = {"cluster": "firm", "time": "year", "treatment": "on", "hypotheses": "on", "replications": 99, "seed": 1}
    result = analyse("randomization", full, "y ~ on + l(on) | firm + year", **fields)
    by_hand = full.assign(before=earlier(full, "on", 1))
    expected = analyse("randomization", by_hand, "y ~ on + before | firm + year", rebuild="before", **fields)
    assert (result.tests[0].p_value, result.settings["rebuild"]) == (expected.tests[0].p_value, ["l(on, 1)"])


def test_poly_is_orthonormal_over_all_rows_as_in_r():
    basis, triangle = np.linalg.qr(np.vander(DATA.x1, 4, increasing=True))
    by_hand = DATA.assign(**{f"p{j}": basis[:, j] * np.sign(triangle[j, j]) for j in (1, 2, 3)})
    result = fitted("y ~ poly(x1, 3)", subset="year > 2", hypotheses=["poly(x1,3)", "poly(x1, 3)2 = poly(x1, 3)3"])
    expected = fitted("y ~ p1 + p2 + p3", by_hand, subset="year > 2", hypotheses=["p1, p2, p3", "p2 = p3"])
    assert_same(result, expected)
    assert names(result)[1:] == ["poly(x1, 3)1", "poly(x1, 3)2", "poly(x1, 3)3"]
    assert column(result.tests, "p_value") == pytest.approx(column(expected.tests, "p_value"))


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("poly(x1, 2, raw = TRUE)", "x1 + I(x1^2)"),
        ("(x1 + x2 + z)^2", "x1 + x2 + z + x1:x2 + x1:z + x2:z"),
        ("(x1 + x2)^5", "x1 * x2"),
        ("arm + x1 %in% arm", "arm + arm:x1"),
        ("relevel(factor(year), ref = '3')", "C(year, base = 3)"),
        ("relevel(arm, 'b')", "C(arm, base = 'b')"),
        ('regex("^x") + z', "x1 + x2 + z"),
        ('treat:regex("^x\\\\d$")', "treat:x1 + treat:x2"),
        (". - since - arm - treat | firm + year", "x1 + x2 + z | firm + year"),
        (". - since - arm - treat - year | firm | x1 ~ z", "x2 | firm | x1 ~ z"),
        ("x1 + x2 - x2", "x1"),
    ],
)
def test_a_short_form_equals_the_long_one(short, long):
    assert_same(fitted(f"y ~ {short}"), fitted(f"y ~ {long}"))


@pytest.mark.parametrize(
    ("right", "group", "members"),
    [
        ("x1 + C(year)", "C(year)", [f"C(year)[T.{year}]" for year in range(2, 8)]),
        ("x1 + C(year)", "year", [f"C(year)[T.{year}]" for year in range(2, 8)]),
        ("x1 * arm", "arm", ["arm[T.b]", "arm[T.c d]"]),
        ("x1 * arm", "arm:x1", ["x1:arm[T.b]", "x1:arm[T.c d]"]),
        ("x1 * arm", "arm = 0, x1", ["arm[T.b]", "arm[T.c d]", "x1"]),
        (
            "i(year, treat, 4) | firm + year",
            "i(year, treat, keep = 1:3)",
            [f"year::{year}:treat" for year in (1, 2, 3)],
        ),
        ("i(year, treat, 4, 3:5) | firm + year", "year", ["year::3:treat", "year::5:treat"]),
        ("i(year, treat, 4, 3:5) | firm + year", "year::*:treat", ["year::3:treat", "year::5:treat"]),
        ("i(since, c(-1, Inf)) | firm + year", 'regex("::-")', ["since::-4", "since::-3", "since::-2"]),
        ("x1 + x2 + z", "x*", ["x1", "x2"]),
        ("x1 + x2 + z", "*1, z", ["x1", "z"]),
    ],
)
def test_a_group_is_tested_jointly(right, group, members):
    whole, listed = fitted(f"y ~ {right}", hypotheses=[group, ", ".join(members)]).tests
    assert (whole.df_num, whole.p_value) == (len(members), pytest.approx(listed.p_value))


def test_a_group_can_be_bootstrapped():
    fields = {"cluster": "firm", "time": "year", "replications": 99, "seed": 1}
    result = analyse("wild-bootstrap", DATA, "y ~ l(x1, 0:2)", hypotheses=["l(x1, 1:2)", "l(x1), l(x1, 2)"], **fields)
    assert result.tests[0].p_value == result.tests[1].p_value


def test_dummies_without_a_reference_are_flagged():
    assert "not_identified" in codes(fitted("y ~ i(year, treat) | firm + year"))


@pytest.mark.parametrize(
    ("right", "fields", "code", "words"),
    [
        ("i(year, ref = 9)", {}, "unknown_level", "no level 9"),
        ("i(year, cut = 2)", {}, "invalid_expression", "'cut'"),
        ("i(year, treat, ref2 = 1)", {}, "invalid_formula", "second factor"),
        ("i(year, keep = 1:1000000)", {}, "invalid_expression", "at most"),
        ("x1 | i(year)", {}, "invalid_formula", "several terms"),
        ("l(x1)", {}, "missing_option", "'time'"),
        ("l(x1)", {"time": "year", "cluster": "arm"}, "repeated_periods", "'unit'"),
        ("l(x1, 9)", {"time": "year"}, "empty_sample", "that far apart"),
        ("l(x1, 0.5)", {"time": "year"}, "invalid_expression", "whole numbers"),
        ("log(l(x1, 1:2))", {"time": "year"}, "invalid_expression", "several terms"),
        ("lag(x1)", {}, "unknown_function", "l(x)"),
        ("poly(treat, 2)", {}, "invalid_formula", "distinct values"),
        ("x1^2", {}, "invalid_formula", "I(x^2)"),
        ("year %in% 1:2", {}, "invalid_formula", "I(year %in%"),
        ('regex("^q")', {}, "invalid_formula", "finds no column"),
        ('regex("(")', {}, "invalid_pattern", "missing )"),
        ("x1 + arm", {"hypotheses": "q*"}, "unknown_term", "matches 'q*'"),
        ("x1 + arm", {"hypotheses": "arm + x1"}, "invalid_hypothesis", "group"),
    ],
)
def test_a_slip_is_named(right, fields, code, words):
    error = refusal("regression", DATA, f"y ~ {right}", **{"cluster": "firm"} | fields)
    assert (error.code, words in error.detail) == (code, True), error.detail


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("arm/x1", "arm + arm:x1"),
        ("(x1 + x2)/z", "x1 + x2 + x1:x2:z"),
        ("arm/(x1 + x2) - 1", "arm + arm:x1 + arm:x2 - 1"),
        ("x1/x2*z", "x1 + x1:x2 + z + x1:z + x1:x2:z"),
        ("z %in% (x1 + x2)", "x1:x2:z"),
        ("z %in% (x1 * x2)", "x1:x2:z"),
        ("(x1 + x2) %in% z", "z:x1 + z:x2"),
        ("C(arm, position = 2)", "C(arm, base = 'b')"),
    ],
)
def test_a_short_form_has_the_terms_of_the_long_one(short, long):
    assert fitted(f"y ~ {short}").coefficients == fitted(f"y ~ {long}").coefficients


def test_bins_join_levels_of_numbers_and_of_text():
    data = DATA.assign(ends=DATA.year.clip(2, 5), other=(DATA.arm != "a") * 1)
    binned = fitted(
        'y ~ i(year, treat, ref = 3, bin = list("2" = 1:2, late = 5:9))', hypotheses=["year", "year::late:treat"]
    )
    by_hand = fitted("y ~ i(ends, treat, ref = 3)", data, hypotheses=["ends", "ends::5:treat"])
    assert names(binned) == ["Intercept", "year::2:treat", "year::4:treat", "year::late:treat"]
    assert_same(binned, by_hand)
    np.testing.assert_allclose(column(binned.tests, "p_value"), column(by_hand.tests, "p_value"), rtol=1e-9)
    assert_same(fitted("y ~ i(arm, bin = c('b', 'c d'))"), fitted("y ~ other", data))
    assert refusal("regression", DATA, "y ~ i(year, bin = 20:22)", cluster="firm").code == "unknown_level"


def test_scale_standardizes_and_has_a_derivative():
    data = DATA.assign(standard=(DATA.x1 - DATA.x1.mean()) / DATA.x1.std())
    assert_same(fitted("y ~ scale(x1)*z"), fitted("y ~ standard*z", data))
    scaled, plain = (fitted(f"y ~ {each}*z", margins="x1").margins for each in ("scale(x1)", "x1"))
    np.testing.assert_allclose(column(scaled, "estimate"), column(plain, "estimate"), rtol=1e-9)
