"""Absorbed slopes, and many levels that cut across the clusters, give what the same model gives with dummies."""

from itertools import combinations

import numpy as np
import pytest

from gstar_core import analyse
from gstar_core.fit.effects import absorption
from gstar_core.inference.leverage import hat_matrix, nesting, of_a_model
from tests.support import literal
from tests.support.samples import codes, panel, refusal, term

DATA = panel(5, n_clusters=9, n_periods=5, mean_size=40).assign(
    t=lambda d: d.year - 2000,
    law=lambda d: d.d * d.post,
    iv=lambda d: d.x + np.sin(d.index),
    # Most firms lie in one cluster.
    firm=lambda d: np.where(d.index % 11 == 0, 100 + d.index % 4, d.team),
)
DRAWN = {"replications": 199, "seed": 1, "hypotheses": "x"}
METHODS = {
    "CV1": ("regression", {"small_sample": "areg", "hypotheses": "x"}),
    "CV2": ("regression", {"vcov": "CV2", "df": "bell_mccaffrey", "hypotheses": "x"}),
    "CV3": ("regression", {"vcov": "CV3", "hypotheses": "x"}),
    "Hansen": ("regression", {"vcov": "CV3", "df": "hansen", "hypotheses": "x"}),
    "iid": ("regression", {"vcov": "iid", "hypotheses": "x"}),
    "two-way": ("regression", {"vcov": "CV3", "cluster": ["g", "shift"], "multiway": "max_se", "hypotheses": "x"}),
    "WCR-C": ("wild-bootstrap", DRAWN | {"small_sample": "areg"}),
    "by team": ("wild-bootstrap", DRAWN | {"small_sample": "areg", "bootstrap_cluster": "team"}),
    **{name: ("wild-bootstrap", DRAWN | {"variant": name}) for name in ("WCR-B", "WCU-B", "WCR-V")},
    "WCR-S": ("wild-bootstrap", DRAWN | {"variant": "WCR-S", "small_sample": "areg"}),
    "joint": ("wild-bootstrap", DRAWN | {"variant": "WCR-B", "hypotheses": "x, law"}),
    "pairs": ("pairs-bootstrap", DRAWN | {"small_sample": "clusters"}),
    "RI": ("randomization", DRAWN | {"hypotheses": "law", "treatment": "law", "time": "year", "small_sample": "areg"}),
    "IM": ("cluster-estimates", {"hypotheses": "x"}),
}
FORMS = {
    "g[t]": "C(g) + t:C(g)",
    "g[t, z] + year": "C(g) + t:C(g) + z:C(g) + C(year)",
    "shift[z] + g": "C(shift) + z:C(shift) + C(g)",
    "g[[z]]": "z:C(g)",
    "team + shift[[t]] + region^post[[z]]": "C(team) + t:C(shift) + z:C(region):C(post)",
}


def figures(method, text, **fields):
    analysis, options = METHODS[method]
    row = analyse(analysis, DATA, text, **{"cluster": "g"} | options | fields).tests[0]
    found = [getattr(row, name) for name in ("estimate", "statistic", "p_value", "conf_low", "conf_high")]
    assert row.p_value is not None
    return pytest.approx([each for each in found if each is not None], rel=1e-6)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", METHODS)
def test_slopes_equal_their_dummies(method, form, weights, monkeypatch):
    absorbed = figures(method, f"y ~ x + law | {form}", weights=weights)
    # A resample leaves many of these dummies empty, which only a literal refit takes exactly.
    monkeypatch.setattr("gstar_core.inference.bootstrap.pairs._refits_are_quicker", lambda _: True)
    assert figures(method, f"y ~ x + law + {FORMS[form]}", weights=weights).expected == absorbed


@pytest.mark.parametrize("form", FORMS)
def test_slopes_in_the_other_analyses(form):
    def both(analysis, template, **fields):
        texts = template.format(f"| {form}"), template.format(f"+ {FORMS[form]}")
        return [analyse(analysis, DATA, text, cluster="g", **fields) for text in texts]

    first, second = both("regression", "y ~ law {} | x ~ iv", small_sample="areg")
    assert term(first, "x").model_dump() == pytest.approx(term(second, "x").model_dump())
    assert first.fit.n_parameters == second.fit.n_parameters
    first, second = (
        [(row.partial_leverage, row.estimate_without) for row in result.clusters]
        for result in both("diagnostics", "y ~ x {}", hypotheses="x")
    )
    np.testing.assert_allclose(first, second, rtol=1e-7)
    first, second = both("placebo", "y ~ x {}", replications=40, seed=1, design="did", time="year")
    # CV1's factor counts nested dummies, but not the same intercepts absorbed.
    first, second = ([row for row in each.rejection_rates if row.method != "CV1"] for each in (first, second))
    assert first == second != []


@pytest.mark.parametrize(
    ("analysis", "fields"),
    [
        *(
            ("cluster-estimates", {"method": method, "treatment": "law", "time": "year", "hypotheses": "law"})
            for method in ("conley_taber", "rearrangement")
        ),
        ("clustering-level", {"finer": "team", "hypotheses": "x", "seed": 1, "replications": 99}),
        ("clustering-level", {"finer": "team", "hypotheses": "x", "method": "ibragimov_muller", "seed": 1}),
    ],
)
def test_trends_in_the_tests_that_compare_clusters(analysis, fields):
    data = DATA.assign(law=DATA.post * (DATA.g == 2))
    results = [
        analyse(analysis, data, f"y ~ law + x {form}", cluster="g", **fields)
        for form in ("| g[t] + year", "+ t:C(g) | g + year")
    ]
    first, second = (getattr(result, result.main_table)[0] for result in results)
    assert (first.statistic, first.p_value) == pytest.approx((second.statistic, second.p_value))


def test_the_report_with_trends_equals_that_with_their_dummies():
    first, second = (
        analyse("report", DATA, f"y ~ law + x {form}", cluster="g", replications=99, seed=1)
        for form in ("| g[t] + year", "+ t:C(g) | g + year")
    )
    assert [row.p_value for row in first.methods] == pytest.approx([row.p_value for row in second.methods])
    assert first.design == second.design
    assert first.stress_test


def test_the_intercepts_of_donald_and_lang_are_where_the_slopes_variable_is_zero():
    first, second = (
        analyse("cluster-estimates", DATA, text, cluster="g", method="donald_lang", hypotheses="d").tests[0]
        for text in ("y ~ d + x | g[[z]]", "y ~ d + x + z:C(g)")
    )
    assert first.model_dump() == pytest.approx(second.model_dump())


def test_an_intercept_beside_slopes_survives_a_deletion_that_loses_a_coefficient():
    data = DATA.assign(law=DATA.post * (DATA.g == 2))
    first, second = (
        term(analyse("regression", data, f"y ~ x + law {form}", cluster="g", vcov="CV3"), "law").std_error
        for form in ("| shift[[z]]", "+ z:C(shift)")
    )
    assert first == pytest.approx(second)


def test_trends_in_calendar_years_lose_no_digits():
    assert figures("CV3", "y ~ x | g[year, I(year^2)]").expected == figures("CV3", "y ~ x | g[t, I(t^2)]")


def test_a_level_in_which_the_variable_is_constant_has_no_slope():
    data = DATA.assign(z=DATA.z.where(DATA.g > 1, 0.1))
    assert analyse("regression", data, "y ~ x | g[z]", cluster="g").fit.n_parameters == 1 + 9 + 7


def test_cv1_counts_nested_slopes_but_not_nested_intercepts_as_fixest_does():
    xtreg, none = (
        term(analyse("regression", DATA, "y ~ x | g[z]", cluster="g", small_sample=factor), "x").std_error
        for factor in ("xtreg", "clusters")
    )
    assert (xtreg / none) ** 2 == pytest.approx((len(DATA) - 1) / (len(DATA) - 2 - 9))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("y ~ g[x]", "belong among the fixed effects"),
        ("y ~ log(g[x])", "belong among the fixed effects"),
        ("y ~ x | g[t]^shift", "belong among the fixed effects"),
        ("y ~ x | g[]", "need a variable"),
        ("y ~ x | g[t + z]", "separate slopes by commas"),
        ("y ~ x | g[C(t)]", "needs a number"),
        ("y ~ x | g[y]", "on both sides"),
    ],
)
def test_misplaced_slopes_are_refused(text, cause):
    assert cause in refusal("regression", DATA, text, cluster="g").detail


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", ["firm + year", "firm[z] + region^shift"])
@pytest.mark.parametrize("method", METHODS)
def test_nesting_is_judged_level_by_level(method, effects, weights, monkeypatch):
    whole = figures(method, f"y ~ x + law | {effects}", weights=weights)
    monkeypatch.setattr(nesting, "FEW_LEVELS", 3)
    monkeypatch.setattr(hat_matrix, "MOST_CROSSED_LEVELS", 26)
    assert figures(method, f"y ~ x + law | {effects}", weights=weights).expected == whole


@pytest.mark.parametrize("direct_levels", [0, 2000])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", ["shift", "team + year", "firm + year", "firm[z] + region^shift"])
@pytest.mark.parametrize("method", ["CV3", "two-way", "WCR-S", "WCR-V", "WCR-B", "WCU-B", "joint", "pairs"])
def test_past_the_limit_on_columns_the_effects_are_fitted_again(method, effects, weights, direct_levels, monkeypatch):
    as_columns = figures(method, f"y ~ x + law | {effects}", weights=weights)
    monkeypatch.setattr(hat_matrix, "MOST_CROSSED_LEVELS", 2)
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", direct_levels)
    assert figures(method, f"y ~ x + law | {effects}", weights=weights).expected == as_columns


def test_randomization_among_many_effects_equals_refitting_each_assignment():
    data = panel(1, n_clusters=6, mean_size=90).assign(cell=lambda d: d.index % 70, d=lambda d: 1 * (d.g < 2))
    result = analyse(
        "randomization", data, "y ~ d + x | cell", cluster="g", treatment="d", hypotheses="d", return_draws=True
    )
    expected = [
        term(analyse("regression", data.assign(d=data.g.isin(pair)), "y ~ d + x | cell", cluster="g"), "d").statistic
        for pair in combinations(range(6), 2)
    ]
    assert sorted(row.statistic for row in result.draws) == pytest.approx(sorted(expected))


class TestPastTheLimit:
    @pytest.fixture(autouse=True)
    def _low_limit(self, monkeypatch):
        monkeypatch.setattr(hat_matrix, "MOST_CROSSED_LEVELS", 2)

    def test_the_estimates_without_each_cluster_are_those_of_refits(self):
        result = analyse("diagnostics", DATA, "y ~ x | firm + year", cluster="g")
        model = literal.Regression.of(DATA, "y", ["x"], ["firm", "year"])
        expected = {str(g): model.without(rows).estimates[0] for g, rows in enumerate(literal.members(DATA.g))}
        assert {row.cluster: row.estimate_without for row in result.clusters} == pytest.approx(expected)
        assert "no_leverage" in codes(result)

    def test_a_coefficient_that_is_lost_with_a_cluster_falls_to_zero(self):
        data = DATA.assign(law=DATA.post * (DATA.g == 2))
        result = analyse("regression", data, "y ~ x + law | g + year", cluster="g", vcov="CV3")
        expected = literal.Regression.of(data, "y", ["x", "law"], ["g", "year"]).variance(
            literal.members(data.g), "CV3"
        )
        assert [row.std_error**2 for row in result.coefficients] == pytest.approx(expected.diagonal())
        assert "singular_deletions" in codes(result)

    def test_the_report_goes_on_without_cv2(self):
        report = analyse("report", DATA, "y ~ x | firm + year", cluster="g", replications=99, seed=1)
        assert {"CV1", "CV3", "WCR-C", "WCR-S"} <= {row.method for row in report.methods}
        assert "at most 2" in next(row.reason for row in report.skipped if row.method == "CV2")
        assert report.summary

    def test_too_many_refits_are_refused(self, monkeypatch):
        monkeypatch.setattr(of_a_model, "MOST_REFITTED_ROWS", 100)
        error = refusal("regression", DATA, "y ~ x | firm + year", cluster="g", vcov="CV3")
        assert (error.code, "each of 9 clusters" in error.detail) == ("limit_exceeded", True)
