"""A report reads the design from the data, and every analysis warns of what the clusters' sizes do not show."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from tests.support.samples import codes, refusal


def states(starts=(4, 4, 4, 4, 4, 4, 4, 4), n_states=20, counties=3, n_years=8):
    """The first states adopt a law in those years, counted from 2000."""
    rng = np.random.default_rng(0)
    county, t = np.divmod(np.arange(n_states * counties * n_years), n_years)
    state = county // counties
    start = np.array([*starts, *[99] * (n_states - len(starts))])[state]
    data = pd.DataFrame({"state": state, "county": county, "year": 2000 + t, "k": t, "cohort": start})
    data["law"], data["treat"], data["post"] = (t >= start) * 1, (start < 99) * 1, (t >= min(starts)) * 1
    data["x"], data["female"], data["region"] = rng.normal(size=len(t)), rng.integers(0, 2, len(t)), state % 4
    return data.assign(y=rng.normal(size=len(t)), did=data.treat * data.post, wave2=data.post, p=data.post)


STAGGERED = states((2, 2, 3, 3, 5, 5, 6, 6))


def pairs(count=12, size=2, rows=4):
    g = np.repeat(np.arange(count * size), rows)
    rng = np.random.default_rng(1)
    columns = {"g": g, "pair": g // size, "d": (g % size == 0) * 1, "x": rng.normal(size=len(g))}
    return pd.DataFrame(columns | {"y": rng.normal(size=len(g))})


def report(data, text, **fields):
    return analyse("report", data, text, **{"cluster": "state", "replications": 39, "seed": 1} | fields)


@pytest.mark.parametrize("fields", [{}, {"treatment": "arm"}, {"hypotheses": "arm"}])
def test_a_treatment_with_several_named_arms(fields):
    result = report(states().assign(arm=lambda d: d.region.map(dict(enumerate("abcd")))), "y ~ arm + x", **fields)
    assert result.design.treatment == "arm"
    assert {"CV2", "WCR-S", "RI-t"} <= {row.method for row in result.methods}
    assert result.summary[0].n_treated == (None if "hypotheses" in fields else 5)


def test_one_of_several_period_dummies_is_not_the_period():
    data = states().assign(t2=lambda d: 1 * (d.k == 2), t3=lambda d: 1 * (d.k == 3))
    assert report(data, "y ~ x + t2 + t3 | state").design.time is None


@pytest.mark.parametrize(
    ("text", "tested"),
    [
        ("y ~ post*treat", "post:treat"),
        ("y ~ treat*p + x", "treat:p"),
        ("y ~ x + female + treat*post", "treat:post"),
        ("y ~ C(treat)*C(post)", "C(treat)[T.1]:C(post)[T.1]"),
        ("y ~ treat + post + did", "did"),
        ("y ~ post + did | state", "did"),
        ("y ~ x + treat*female", "treat"),
        ("y ~ x*female", "x"),
    ],
)
def test_the_difference_in_differences_is_the_default_hypothesis(text, tested):
    result = report(states(), text)
    assert result.recommendation.hypothesis == result.design.tested == tested
    assert f"The report tests {tested}," in result.design.description


@pytest.mark.parametrize(
    ("text", "time"),
    [("y ~ law | state + year", "year"), ("y ~ law + C(year) + C(state)", "year"), ("y ~ law | k + state", "k")],
)
def test_the_period_and_the_treatment_are_found_as_if_they_were_given(text, time):
    found, told = report(STAGGERED, text), report(STAGGERED, text, time=time, treatment="law")
    assert (found.design.treatment, found.design.time, found.design.n_treated) == ("law", time, 8)
    assert [int(each) % 2000 for each in found.design.adoption_periods] == [2, 3, 5, 6]
    assert (found.design.found, told.design.found) == (["hypotheses", "treatment", "time"], ["hypotheses"])
    assert (found.methods, found.stress_test) == (told.methods, told.stress_test)
    assert found.stress_test[0].serially_correlated is not None


def test_a_law_in_force_for_part_of_its_first_year_is_a_treatment():
    data = STAGGERED.assign(law=STAGGERED.law * np.where(STAGGERED.k == STAGGERED.cohort, 0.4, 1))
    result = report(data, "y ~ law | state + year")
    assert (result.design.treatment, "staggered_adoption" in codes(result)) == ("law", True)


def test_a_dummy_that_comes_and_goes_is_no_treatment():
    result = report(states(counties=1), "y ~ female | state + year")
    assert (result.design.treatment, result.design.time) == (None, "year")


def test_the_requests_fields_override_what_would_be_found():
    result = report(pairs().assign(half=lambda d: d.pair % 2), "y ~ d + x | pair", cluster="g", strata="half")
    assert (result.design.strata, report(pairs(), "y ~ d | pair", cluster="g").design.strata) == ("half", "pair")
    assert refusal("report", pairs(), "y ~ x", cluster="g", strata="pair").field == "strata"


def test_cohorts_are_neither_strata_nor_a_level():
    result = report(STAGGERED, "y ~ law | cohort + year")
    assert (result.design.strata, result.recommendation.level) == (None, "state")


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("y ~ law | state + year", {"cluster": "county"}),
        ("y ~ law | state + year", {"cluster": []}),
        ("y ~ law | state + year", {"cluster": "state^year"}),
        ("y ~ law | county + year", {"cluster": "county", "levels": ["region", "state"]}),
        ("y ~ post*treat", {"cluster": "county", "levels": "state"}),
        ("female ~ treat", {"cluster": "county", "levels": "state", "estimator": "logit"}),
        ("y ~ 1 | x ~ treat", {"cluster": "county", "levels": "state"}),
        ("y ~ law + C(state) + C(year)", {"cluster": "county", "estimator": "random_effects"}),
    ],
)
def test_the_clusters_are_at_least_as_coarse_as_the_assignment(text, fields):
    result = report(STAGGERED, text, **fields)
    assert result.recommendation.level == result.design.assigned_by == "state"
    assert "because the tested regressor was assigned by state" in result.recommendation.paragraph
    assert {row.level for row in result.methods if row.method == "RI-t"} <= {"state"}


@pytest.mark.parametrize(("between", "level"), [(0, "county"), (3, "state")])
@pytest.mark.parametrize("shock", [0, 5])
def test_the_level_follows_the_regressor_and_not_the_errors(between, level, shock):
    data, rng = states(), np.random.default_rng(4)
    data["x"] = np.tile([-1.0, 0.2, 1], 20)[data.county] + between * rng.normal(size=20)[data.state]
    data["y"] += shock * rng.normal(size=20)[data.state]
    assert report(data, "y ~ x", cluster="county", levels="state").recommendation.level == level


def test_a_level_test_that_rejects_is_told_but_not_followed():
    data = states().assign(x=lambda d: d.county % 3 - 1.0)
    data["y"] += 5 * data.x * np.random.default_rng(0).normal(size=20)[data.state]
    result = report(data, "y ~ x", cluster="county", levels="state")
    assert (result.recommendation.level, "coarser_level_favoured" in codes(result)) == ("county", True)


def test_a_level_with_too_few_clusters_lowers_the_label():
    data = states(n_states=60, counties=1).assign(x=lambda d: d.region + d.x / 10)
    advice = report(data, "y ~ x", levels="region").recommendation
    assert (advice.level, advice.reliability) == ("state", "caution")
    assert "correlated within region" in advice.cautions


@pytest.mark.parametrize(("count", "size", "level"), [(12, 2, "pair"), (20, 4, "pair"), (8, 4, "g"), (4, 2, "g")])
def test_pairs_and_many_small_strata_become_the_clusters(count, size, level):
    result = report(pairs(count, size), "y ~ d | pair", cluster="g")
    assert (result.recommendation.level, "small_strata" in codes(result)) == (level, True)


@pytest.mark.parametrize(
    ("data", "text", "cluster", "is_warned"),
    [
        (pairs(), "y ~ d | pair", "g", True),
        (pairs(), "y ~ d + C(pair)", "g", True),
        (pairs(size=6), "y ~ d | pair", "g", True),
        (states().assign(pair=lambda d: d.state % 10), "y ~ law | state + pair^year", "state", True),
        (pairs(), "y ~ d | pair", "pair", False),
        (pairs(), "y ~ d", "g", False),
        (pairs(size=20), "y ~ d | pair", "g", False),
        (pairs(rows=1), "y ~ d | pair", "g", False),
        (pairs(rows=30), "y ~ x | pair", "g", False),
    ],
)
def test_small_strata_are_warned_of_where_cv1_is_too_small(data, text, cluster, is_warned):
    assert ("small_strata" in codes(analyse("regression", data, text, cluster=cluster))) == is_warned


@pytest.mark.parametrize("analysis", ["regression", "wild-bootstrap", "report"])
def test_staggered_adoption_is_warned_of(analysis):
    def is_warned(data, text="y ~ law | state + year"):
        draws = {} if analysis == "regression" else {"replications": 39, "seed": 1}
        return "staggered_adoption" in codes(analyse(analysis, data, text, cluster="state", **draws))

    with_a_gap = states().query("not (state == 0 and k == 4)")
    assert [is_warned(each) for each in (STAGGERED, states(), with_a_gap)] == [True, False, False]
    assert not is_warned(STAGGERED, "y ~ female | state + year")


@pytest.mark.parametrize(
    ("estimator", "rows", "is_warned"),
    [("logit", 8, True), ("probit", 8, True), ("logit", 40, False), ("poisson", 8, False)],
)
def test_dummies_for_small_groups_are_warned_of_where_they_bias_the_slopes(estimator, rows, is_warned):
    data = pairs(8, 2, rows).assign(b=lambda d: np.where(np.arange(len(d)) % rows < 2, np.arange(len(d)) % 2, d.y > 0))
    fields = {"cluster": "g", "estimator": estimator}
    assert ("incidental_parameters" in codes(analyse("regression", data, "b ~ x + C(g)", **fields))) == is_warned
    if estimator == "logit":
        assert (report(data, "b ~ x + C(g)", **fields).recommendation.rule == "incidental_parameters") == is_warned


@pytest.mark.parametrize(
    ("common", "text", "is_warned"),
    [
        (np.sin(np.arange(16) / 3), "y ~ x", True),
        (np.arange(16) % 2, "y ~ x", False),
        (np.arange(16), "y ~ x | year", False),
    ],
)
def test_a_regressor_that_persists_is_warned_of_when_the_periods_are_clusters(common, text, is_warned):
    data = states(counties=1, n_years=16).assign(x=lambda d: d.x + 2 * common[d.k])
    assert (
        "persistent_period_shocks" in codes(analyse("regression", data, text, cluster=["state", "year"]))
    ) == is_warned
    lagged = analyse("regression", data, text, cluster=["state", "year"], time="year", lags=2)
    assert "persistent_period_shocks" not in codes(lagged)
    advice = report(data, text, cluster=["state", "year"]).recommendation
    assert (advice.rule == "stress_test_failed") == (advice.reliability == "unreliable") == is_warned


@pytest.mark.parametrize(("treated", "is_warned"), [(10, True), (50, False)])
@pytest.mark.parametrize("vcov", ["CV1", "CV3"])
def test_a_joint_test_that_few_clusters_carry_is_warned_of(treated, is_warned, vcov):
    data = states((6,) * treated, n_states=100, counties=1)
    leads = {f"lead{k}": data.treat * (data.k == k) for k in range(5)}
    text, fields = f"y ~ law + {' + '.join(leads)} | state + year", {"cluster": "state", "hypotheses": ", ".join(leads)}
    result = analyse("regression", data.assign(**leads), text, vcov=vcov, **fields)
    assert ("many_restrictions" in codes(result)) == is_warned
