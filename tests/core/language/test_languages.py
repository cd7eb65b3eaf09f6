"""Formulas, subsets and hypotheses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gstar_core import GstarError, analyse
from gstar_core.data.readers import table_from_frame
from tests.support.literal import Regression
from tests.support.samples import codes, column, panel, refusal

DATA = panel().assign(
    arm=lambda frame: np.array(["Control", "Low dose", "Treatment"])[frame["shift"]],
    day=lambda frame: pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.g, unit="D"),
    gappy=lambda frame: frame.x.where(frame.z > 0.5),
    long=lambda frame: frame.g + 12_345_678_901_234_567,
    **{"log.wage": lambda frame: frame.w, "a b": lambda frame: frame.f, "era": lambda frame: frame.year * 1.0},
)
TABLE = table_from_frame(DATA).table


def fit(text, **fields):
    return analyse("regression", TABLE, text, cluster="g", **fields)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("y ~ x*z - 1", ["x", "z", "x:z"]),
        ("y ~ 0 + (x + z):w", ["x:w", "z:w"]),
        ("y ~ x*z - x:z", ["Intercept", "x", "z"]),
        ("y ~ C(era) | g", ["C(era)[T.2001]", "C(era)[T.2002]", "C(era)[T.2003]"]),
        ("y ~ factor(post) + i.d", ["Intercept", "C(post)[T.1]", "C(d)[T.1]"]),
        ("y ~ C(shift, base=1) + ib1.post", ["Intercept", "C(shift)[T.0]", "C(shift)[T.2]", "C(post)[T.0]"]),
        ("y ~ arm", ["Intercept", "arm[T.Low dose]", "arm[T.Treatment]"]),
        ("y ~ C(post) - 1", ["C(post)[T.0]", "C(post)[T.1]"]),
        ("y ~ C(post):x | g", ["C(post)[T.0]:x", "C(post)[T.1]:x"]),
        ("y ~ log.wage + `a b` + I(shift >= 2) | g^year", ["log.wage", "a b", "I(shift >= 2)"]),
    ],
)
def test_terms_are_named_and_each_name_is_a_hypothesis(text, names):
    result = fit(text, hypotheses=names)
    assert [row.term for row in result.coefficients] == names
    assert list(column(result.tests, "estimate")) == list(column(result.coefficients, "estimate"))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("I(x^2)", DATA.x**2),
        ("I(-z**2^0.5 / 3 + 1e-1)", -(DATA.z ** (2**0.5)) / 3 + 0.1),
        ("log(sqrt(abs(x)) + exp(z))", np.log(np.sqrt(DATA.x.abs()) + np.exp(DATA.z))),
        ("I(x > 0 & z <= 1)", (DATA.x > 0) & (DATA.z <= 1)),
    ],
)
def test_expressions(text, values):
    assert fit(f"y ~ {text}").coefficients[1].estimate == pytest.approx(
        Regression.of(DATA.assign(v=values), "y", ["v"]).estimates[0]
    )


@pytest.mark.parametrize(
    ("subset", "rows"),
    [
        ("year >= 2001 & g != 2 | x > 1", (DATA.year >= 2001) & (DATA.g != 2) | (DATA.x > 1)),
        ("not (g in [1, 2]) and shift not in [0]", ~DATA.g.isin([1, 2]) & (DATA["shift"] != 0)),
        ("arm == 'Low dose' or arm %in% c(\"Control\")", DATA["shift"] < 2),
        ("day > '2020-01-02'", DATA.g > 1),
        ("long != 12345678901234568", DATA.g != 1),
        ("gappy > -100", DATA.gappy.notna()),
        ("gappy != 0", DATA.gappy.notna()),
        ("not gappy > 0", DATA.gappy <= 0),
        ("gappy not in [1]", DATA.gappy.notna()),
        ("gappy > 0 | post", (DATA.gappy > 0) | (DATA.post == 1)),
        ("!missing(gappy)", DATA.gappy.notna()),
    ],
)
def test_subsets_and_their_missing_values(subset, rows):
    result = fit("y ~ x", subset=subset)
    assert (result.n_obs, result.n_dropped["subset"]) == (rows.sum(), (~rows).sum())


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("x = -1", "x + 1 = 0"),
        ("x = z = 0", "x, z"),
        ("2*(x - z/4) = 1e-3", "x = 0.25*z + 0.0005"),
        ("x, z, x + z", "x, z"),
        ("z:x", "x:z"),
        ("_cons", "Intercept"),
    ],
)
def test_hypotheses_that_mean_the_same(first, second):
    one, other = fit("y ~ x*z", hypotheses=[first, second]).tests
    assert (one.p_value, one.df_num) == (pytest.approx(other.p_value), other.df_num)


def test_values_that_are_not_finite_are_dropped_with_a_warning():
    result = fit("y ~ log(x)")
    assert (result.n_dropped["not_finite"], "not_finite" in codes(result)) == ((DATA.x <= 0).sum(), True)


@pytest.mark.parametrize(
    ("text", "fields", "code", "says"),
    [
        ("y ~ Year", {}, "unknown_column", "did you mean 'year'?"),
        ("y ~ __import__('os')", {}, "unknown_function", "__import__"),
        ("y ~ x^2", {}, "invalid_formula", "I(x^2)"),
        ("y ~ x +", {}, "syntax_error", "the end"),
        ("y ~ x#z", {}, "syntax_error", "a:b"),
        ("x + z", {}, "invalid_formula", "outcome"),
        ("y ~ y + x", {}, "invalid_formula", "both sides"),
        ("arm ~ x", {}, "not_numeric", "text"),
        ("y ~ C(year, base=1999)", {}, "unknown_level", "1999"),
        ("y ~ " + "(" * 200 + "x" + ")" * 200, {}, "syntax_error", "nested"),
        ("y ~ " + "*".join(f"(I(x+{i}) + I(z+{i}))" for i in range(30)), {}, "limit_exceeded", "max_design_width"),
        ("y ~ x", {"subset": "x > 99"}, "empty_sample", "subset"),
        ("y ~ x", {"weights": "x"}, "invalid_weights", "negative"),
        ("y ~ x", {"weights": "w", "weight_type": "frequency"}, "invalid_weights", "whole number"),
        ("y ~ x", {"weight_type": "frequency"}, "unsupported_option", "weights"),
        ("y ~ x + z", {"hypotheses": "floor(x)"}, "invalid_hypothesis", "smooth"),
        ("y ~ x", {"hypotheses": "x = 0, x = 1"}, "invalid_hypothesis", "contradicts"),
        ("y ~ x", {"hypotheses": "X"}, "unknown_term", "did you mean 'x'?"),
        ("y ~ arm", {"hypotheses": "arm[T.treatment]"}, "unknown_term", "arm[T.Treatment]"),
        ("y ~ x + d | g", {"hypotheses": "d"}, "term_dropped", "collinear"),
    ],
)
def test_errors_name_the_cause(text, fields, code, says):
    error = refusal("regression", TABLE, text, cluster="g", **fields)
    assert error.code == code
    assert says in error.detail


def test_a_numeric_column_with_stray_cells_is_never_a_silent_factor():
    data = DATA.assign(x=DATA.x.astype(str).where(DATA.index != 5, "see note"))
    error = refusal("regression", data, "y ~ x", cluster="g")
    assert (error.code, "see note" in error.detail) == ("stray_cells", True)


ATOMS = st.sampled_from(
    [
        "x",
        "z",
        "g",
        "y",
        "arm",
        "day",
        "gappy",
        "long",
        "`a b`",
        "i.post",
        "0",
        "1",
        "2.5",
        "1e400",
        "99999999999999999999",
        "'a'",
        "TRUE",
        "[1, 2]",
        "[]",
        "arm[T.Treatment]",
    ]
)
OPERATORS = st.sampled_from([*"+-*/:^|&~,=<%", "**", " in ", " not in ", ">=", "!=", " or "])
FUNCTIONS = st.sampled_from(["", "I", "C", "log", "exp", "c", "missing", "-", "not "])
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: st.builds("{}{}{}".format, inner, OPERATORS, inner) | st.builds("{}({})".format, FUNCTIONS, inner),
    max_leaves=8,
)
TEXTS = EXPRESSIONS | st.text("xyz01.e ()[]`'\"~|+-*:^=,\\\0é", min_size=1, max_size=14)


@settings(max_examples=1200, derandomize=True, deadline=None, database=None)
@given(
    text=TEXTS,
    place=st.sampled_from(["y ~ {}", "{} ~ x", "y ~ x | {}", "y ~ I({})", "y ~ C({})", "subset", "hypotheses"]),
)
@pytest.mark.slow
def test_any_text_gives_an_answer_or_a_refusal(text, place):
    try:
        answer = fit(place.format(text)) if "~" in place else fit("y ~ x + z + arm", **{place: text})
    except GstarError as error:
        answer = error
    assert (
        answer.detail if isinstance(answer, GstarError) else np.isfinite(column(answer.coefficients, "estimate")).all()
    )
