"""Stata's rules that are easy to get wrong, each against the figures worked out another way."""

import random

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from gstar_core import GstarError, analyse
from gstar_core.commands.stata.statements import statements_of
from tests.support.samples import codes, column, refusal, term
from tests.support.stata_commands import random_command
from tests.support.stata_files import EXTENDED, stata_table

RNG = np.random.default_rng(26)
N = 240
FRAME = pd.DataFrame(
    {
        "id": np.repeat(np.arange(40), 6),
        "year": np.tile(np.arange(1950, 1980, 5), 40),
        "x": RNG.normal(size=N),
        "z": RNG.normal(size=N),
        "z2": RNG.normal(size=N),
        "a": RNG.integers(1, 4, N),
        "b": RNG.integers(0, 2, N),
        "n": RNG.integers(1, 5, N),
        "h": RNG.integers(0, 8, N),
        "dose": np.float32(RNG.integers(0, 5, N) / 10),
        "q": RNG.choice([1, 2, np.nan, EXTENDED], N),
        "r": RNG.choice([1, 2, EXTENDED], N),
        "word": RNG.choice(["b", "B", "a"], N),
        "day": pd.Timestamp("2001-01-01") + pd.to_timedelta(RNG.integers(0, 700, N), "D"),
    }
).assign(
    g=lambda d: d.id // 2,
    e=lambda d: d.z + d.z2 + RNG.normal(size=N),
    y=lambda d: d.x + d.e + d.a * d.b + RNG.normal(size=N),
    yes=lambda d: (d.y > 1) * 1,
    month=lambda d: 606 + (d.year - 1950) // 5 * 3,
    lagged=lambda d: d.groupby("id").x.shift(),
)
PLAIN = FRAME.drop(columns=["q", "r"]).assign(
    period=[f"{1960 + each // 12}m{each % 12 + 1}" for each in FRAME.month],
    first=pd.to_datetime([f"{1960 + each // 12}-{each % 12 + 1}-01" for each in FRAME.month]),
)
XTSET = [("_dta", "_TSpanel", "id"), ("_dta", "_TStvar", "year")]


def file(*characteristics, frame=FRAME):
    return stata_table(frame, characteristics, convert_dates={"day": "td"})


FILE = file()


def run(command, data=FILE, analysis="regression", **fields):
    return analyse(analysis, data, command=command, **fields)


def refused(command, data=FILE):
    return refusal("regression", data, None, command=command).detail


def assert_same(result, expected):
    assert result.n_obs == expected.n_obs
    for name in ("estimate", "std_error", "p_value"):
        assert_allclose(column(result.coefficients, name), column(expected.coefficients, name), rtol=1e-7)


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        ("reg y x [{}=n]", "aw"),
        ("areg y x [{}=n], a(h)", "aw"),
        ("ivregress 2sls y (e = z) [{}=n]", "aw"),
        ("logit yes x [{}=n]", "fw"),
        ("oprobit a x [{}=n]", "fw"),
        ("poisson a x [{}=n]", "fw"),
        ("reghdfe y x [{}=n], a(h)", "fw"),
        ("reghdfe y x [{}=n], a(h) version(5)", "aw"),
        ("ppmlhdfe a x [{}=n], a(h)", "pw"),
    ],
)
def test_a_plain_weight_is_the_commands_first_kind(command, kind):
    for word in ("w", "weight", ""):
        assert_same(run(command.format(word)), run(command.format(kind)))


class TestLags:
    EXPECTED = run("reg y lagged, cl(id)")

    @pytest.mark.parametrize(
        ("command", "data"),
        [
            ("xtset id year\nreg y L5.x, cl(id)", FILE),
            ("xtset id year, yearly delta(5)\nreg y L.x, cl(id)", FILE),
            ("reg y L5.x, cl(id)", file(*XTSET)),
            ("reg y L.x, cl(id)", file(*XTSET, ("_dta", "_TSdelta", "+1.4000000000000X+002"))),
            ("xtset id period\nreg y L3.x, cl(id)", PLAIN),
            ("xtset id period, delta(3)\nreg y L.x, cl(id)", PLAIN),
            ("xtset id first\nreg y L.x, cl(id)", PLAIN),
        ],
    )
    def test_they_count_in_deltas(self, command, data):
        assert_same(run(command, data), self.EXPECTED)

    def test_without_xtset_the_delta_is_one_unless_no_row_would_be_left(self):
        five, one = (run(f"reg y {lag}.x, cl(id)", unit="id", time="year") for lag in ("L5", "L"))
        assert_same(five, self.EXPECTED)
        assert_same(one, self.EXPECTED)
        assert ("time_read_as" in codes(five), "time_read_as" in codes(one)) == (True, False)

    def test_december_and_january_are_no_neighbours_as_stamps(self):
        stamped = PLAIN.assign(t=np.tile([201910, 201911, 201912, 202001, 202002, 202003], 40))
        assert run("xtset id t\nreg y L.x", stamped).n_obs == 40 * 4

    def test_one_series_is_not_cut_at_its_clusters(self):
        assert run("tsset t\nreg y L.x, cl(g)", PLAIN.assign(t=range(N))).n_obs == N - 1


@pytest.mark.parametrize(
    ("condition", "expected", "data"),
    [
        ("dose == 0.3 | b", "b == 1", FILE),
        ("dose > 0.3", "dose > 0.25", FILE),
        ("inlist(dose, float(0.3), 0)", "0.25 < dose < 0.35 or dose == 0", FILE),
        ("dose == float(0.3)", "0.25 < dose < 0.35", PLAIN.assign(dose=PLAIN.dose.astype(float).round(8))),
        ("q < .", "q < 9", FILE),
        ("q >= .", "not q < 9", FILE),
        ("r != .", "x == x", FILE),
        ("r == .a", "r > 9", FILE),
        ("lagged != .a", "x == x", FILE),
        ("day >= td(1jan2002)", "day >= '2002-01-01'", FILE),
        ("day >= td(1jan2002)", "day >= '2002-01-01'", PLAIN),
        ("day - 15341 >= 0", "day >= '2002-01-01'", FILE),
        ("period >= tm(2011m1)", "month >= 612", PLAIN),
        ("first >= ym(2011, 1)", "month >= 612", PLAIN),
        ("first > tq(2011q1)", "month > 614", PLAIN),
        ("max(a, b, 0, -1, -2, -3, -4, -5, .) == 3", "a == 3", FILE),
        ("2^a^2 == 16", "a == 2", FILE),
        ("round(x, .5) == 1", "0.75 <= x < 1.25", FILE),
    ],
)
def test_conditions(condition, expected, data):
    assert run(f"reg y if {condition}", data).coefficients[0].estimate == pytest.approx(FRAME.query(expected).y.mean())


def test_extended_missing_values_do_not_matter_in_a_variable_of_the_model():
    assert run("reg y q if q != .").n_obs == (FRAME.q < 9).sum()


@pytest.mark.parametrize("data", [FILE, PLAIN])
def test_a_date_counts_from_1960(data):
    days = (FRAME.day - pd.Timestamp("1960-01-01")).dt.days
    expected = smf.ols("y ~ days", FRAME.assign(days=days)).fit()
    result = run("reg y day", data, hypotheses="day")
    assert_allclose([term(result, name).estimate for name in ("Intercept", "day")], expected.params, rtol=1e-8)


@pytest.mark.parametrize(
    ("command", "data", "base"),
    [
        ("reg y i.a##i.b", file(("a", "_fv_base", "2")), "ib2"),
        ("reg y i.a##i.b", file(("a", "_fv_base", "last"), ("a", "omit", "2")), "ib3"),
        ("reg y ib1.a##i.b", file(("a", "_fv_base", "2")), "ib1"),
        ("fvset base 3 a\nreg y a##b", FILE, "ib3"),
        ("xi: reg y i.a*i.b", file(("a", "_fv_base", "3"), ("a", "omit", "2")), "ib2"),
        ("char a[omit] 3\nxi: reg y i.a*i.b", FILE, "ib3"),
    ],
)
def test_saved_base_levels(command, data, base):
    assert_same(run(command, data), run(f"reg y {base}.a##i.b"))


def test_xtreg_leaves_out_rows_without_a_time():
    gappy = FRAME.assign(year=FRAME.year.where(FRAME.h > 0))
    assert_same(run("xtreg y x, fe r", file(*XTSET, frame=gappy)), run("xtreg y x if h > 0, fe r i(id)"))
    assert "!missing(year)" in refused("xtreg y x, fe cl(g)", file(*XTSET, frame=gappy))


@pytest.mark.parametrize(
    ("command", "same"),
    [
        ("reg y x, cl(g), if b == 1", "reg y x if b == 1, cl(g)"),
        ("reg y x, r, [aw=n], nocons", "reg y x [aw=n], r nocons"),
        ("reg y x o.lagged", "reg y x if year > 1950"),
        ("reg y x, hc3", "reg y x, vce(hc3)"),
        ("logit h x", "logit some x"),
        ("ivregress gmm y (e = z z2), wmatrix(cluster g)", "ivregress gmm y (e = z z2), vce(cluster g)"),
        ("ivregress gmm y (e = z z2), wmat(unadjusted)", "ivregress 2sls y (e = z z2)"),
        ("ivreg2 y (e = z z2), gmm2s", "ivreg2 y (e = z z2)"),
        ("ivregress 2sls y x, r", "ivreg2 y x, r"),
        ("xtreg y x, fe i(id) cl(h) nonest dfadj", "areg y x, a(id) cl(h)"),
    ],
)
def test_two_ways_to_write_one_command(command, same):
    data = PLAIN.assign(some=(PLAIN.h != 0) * 1)
    assert_same(run(command, data), run(same, data))


def test_ivregress_has_its_own_root_mse_and_first_stage():
    result = run("ivregress 2sls y x (e = z z2), cluster(g)")
    first = smf.ols("e ~ x + z + z2", FRAME).fit(cov_type="cluster", cov_kwds={"groups": FRAME.g}, use_t=True)
    expected = first.f_test("z = 0, z2 = 0")
    assert result.fit.rmse == pytest.approx(np.sqrt(result.fit.rss / N))
    assert_allclose(
        [result.first_stage[0].statistic, result.first_stage[0].p_value], [expected.fvalue, expected.pvalue]
    )
    assert run("ivregress 2sls y x (e = z z2), small").fit.rmse == pytest.approx(np.sqrt(result.fit.rss / (N - 3)))


@pytest.mark.parametrize(
    ("command", "data"),
    [
        ("xtreg y x, fe i(id) cl(h) nonest", FILE),
        ("xi: reg y i.a if a > 1", FILE),
        ("reg y i.word", PLAIN),
        ("poisson count x i.a", PLAIN.assign(count=PLAIN.n * (PLAIN.a > 1))),
    ],
)
def test_another_coding_or_factor_is_named(command, data):
    assert "differs_from_program" in codes(run(command, data))


@pytest.mark.parametrize(
    ("command", "named", "data"),
    [
        ("reg y x if q != .", "missing values of 'q'", FILE),
        ("reg y x if q == r", "missing values of 'q'", FILE),
        ("reg y x word", "'word', which holds text", FILE),
        ("reg y i.word", "needs xi:", FILE),
        ("reg y a#dose", "write c.dose", FILE),
        ("reg y x if day > tm(2002m1)", "different units", FILE),
        ("reg y x if day > tm(2002m1)", "one period", PLAIN),
        ("reg y x if period > tq(2011q1)", "'period'", PLAIN),
        ("reg y x first", "begins a month", PLAIN),
        ("reg y x, cl(word)", "only spaces", file(frame=FRAME.assign(word=RNG.choice(["a", "b", "", " "], N)))),
        ("xtset id year\nreg y L.x", "exists in no row", FILE),
        ("xtset year id\nreg y x in 1/100", "changes the order", FILE),
        ("logit yes x [aw=n]", "fweight and pweight", FILE),
        ("reghdfe y x [w=n/3], a(h)", "write aweight", FILE),
        ("xtreg y x [aw=n], fe i(id)", "vary within 'id'", FILE),
        ("xtreg y x, fe i(id) cl(h)", "several clusters", FILE),
        ("xtreg y x, be i(id)", "no between estimator", FILE),
        ("ivregress gmm y (e = z z2), wmatrix(cluster g) vce(robust)", "weight matrix", FILE),
        ("ivreg2 y x (e = z z2), cue r partial(x)", "partialled", FILE),
        ("logit yes x, iterate(1)", "iterate(1)", FILE),
        ("logit yes x, technique(bhhh)", "bhhh", FILE),
        ("reg y x, r, b", "second comma", FILE),
        ("reg y x, cl(L.g)", "operator", FILE),
        ("xi: reg y i.a if a > 1, nocons", "noconstant", FILE),
        ("reg y x z\ntest x z, mtest", "'mtest'", FILE),
        ("reg y x\nmargins, dydx(x)", "one command", FILE),
    ],
)
def test_what_is_not_certain_is_refused_and_never_advised_away(command, named, data):
    detail = refused(command, data)
    assert named in detail
    assert "leave it out" not in detail


A2, A3, B1 = "C(a)[T.2]", "C(a)[T.3]", "C(b)[T.1]"


class TestNames:
    @pytest.mark.parametrize(
        ("command", "name", "own"),
        [
            ("reg y a##b", "2.a + 1.b#2.a", f"{A2} + {A2}:{B1}"),
            ("reg y a##b", "i.a#i.b", "C(a):C(b)"),
            ("reg y c.x##c.x##b", "_b[x] + 2*_b[c.x#c.x] + 1.b#c.x#c.x", f"x + 2*I(x^2) + I(x^2):{B1}"),
            (
                "xtset id year, delta(5)\nreg y L(0/2).x D.z",
                "L.x + l2.x = D1.z + _cons",
                "l(x) + l(x, 2) = d(z) + Intercept",
            ),
            ("xi: reg y i.a*i.b", "_Ia_2 + _IaXb_3_1", f"{A2} + {A3}:{B1}"),
            ("xi: reg y i.a*x", "_IaXx_*", "C(a):x"),
            ('xi: reg y i.word if word != "a"', "_Iword_3", "C(word)[T.b]"),
        ],
    )
    def test_in_hypotheses(self, command, name, own):
        first, second = run(command, hypotheses=[name, own]).tests
        assert first.p_value == pytest.approx(second.p_value, rel=1e-9)

    @pytest.mark.parametrize(
        ("line", "own"),
        [
            ("lincom 2.a+2*_b[ 3.a#1.b ] - .5*[y]lag", f"{A2} + 2*{A3}:{B1} - lagged/2"),
            ("test 2.a 3.a", "C(a)"),
            ("qui test (2.a == 3.a) (z = 1)", f"{A2} = {A3}, z = 1"),
            ("testparm a#b", "C(a):C(b)"),
            ("testparm z* i(2/3).a", "z, C(a)"),
            ("testparm z lagged, equal", "z = lagged"),
            ("test z\nest store m\ntest lagged, accum", "z, lagged"),
        ],
    )
    def test_a_line_after_the_command_is_a_hypothesis(self, line, own):
        *_, first, second = run(f"reg y a##b z lagged, cl(g)\n{line}", hypotheses=own).tests
        assert (first.p_value, first.statistic) == pytest.approx((second.p_value, second.statistic), rel=1e-9)

    def test_in_keep_and_drop(self):
        fields = {"brackets": "none", "keep": ["*.a#1.b", "_Ia_*", "_cons"], "drop": "3.a#1.b"}
        result = analyse("table", FILE, models=["reg y a##b, cl(g)", "xi: reg y i.a, cl(g)"], **fields)
        assert list(dict.fromkeys(row.term for row in result.estimates)) == [f"{A2}:{B1}", A2, A3, "Intercept"]


def test_comments_and_delimiters():
    script = '* a ///\n b\none /* x /* y */ z */ "u // v" // w\n#delimit ;\n* c\nd;\ntwo\n * 3;\n// e\n#d cr\nthree'
    assert list(statements_of(script)) == [(3, 'one "u // v"'), (7, "two * 3"), (11, "three")]


@pytest.mark.parametrize(
    "command",
    [
        "reg y L(1/999)L(1/999)L(1/999).x",
        "reg y " + "##".join(["(a b h n g id)"] * 8),
        "reg y x if " + "inrange(" * 25 + "x" + ", z, z2)" * 25,
        "local a x x x x x x x x x x\n" + "local a `a' `a' `a'\n" * 30 + "reg y `a'",
        "reg y i(1/999999999).a",
    ],
)
def test_what_would_expand_too_far_is_counted_first(command):
    assert any(word in refused(command) for word in ("past the limit", "so long", "lists over"))


def test_random_commands_are_answered_or_refused():
    rng, answered = random.Random(0), 0
    for _ in range(400):
        try:
            answered += bool(run(random_command(rng), FILE))
        except GstarError:
            continue
    assert answered > 20
