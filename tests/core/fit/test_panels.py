import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from tests.support.literal import Regression, members
from tests.support.samples import codes, column, panel, refusal, term

DATA = (
    panel(n_clusters=30, n_periods=6).groupby(["team", "year"]).head(1).query("w > 0.7").sort_values(["team", "year"])
)


def fit(estimator, text="y ~ x + d", data=DATA, **fields):
    return analyse("regression", data, text, estimator=estimator, **{"cluster": "g", "unit": "team"} | fields)


@pytest.mark.parametrize("vcov", ["CV1", "CV2", "CV3"])
def test_random_effects_in_coarser_clusters_follow_stata(vcov):
    columns = DATA[["x", "d", "y"]].assign(one=1.0)
    means, sizes = columns.groupby(DATA.team).transform("mean"), DATA.groupby("team").y.transform("size")
    within, between = (
        Regression.of(DATA, "y", ["x"], ["team"]),
        Regression.of(columns.groupby(DATA.team).mean(), "y", ["x", "d"]),
    )
    idiosyncratic = (within.residuals**2).sum() / (len(DATA) - 60 - 1)
    unit = (between.residuals**2).sum() / (60 - 3) - idiosyncratic * (1 / DATA.groupby("team").size()).mean()
    theta = 1 - np.sqrt(idiosyncratic / (sizes * unit + idiosyncratic))
    quasi = columns - means.mul(theta, axis=0)
    model, result = (
        Regression(quasi[["one", "x", "d"]].to_numpy(), quasi.y.to_numpy(), 3),
        fit("random_effects", vcov=vcov),
    )
    assert_allclose(column(result.coefficients, "estimate"), model.estimates)
    assert_allclose(column(result.coefficients, "std_error") ** 2, model.variance(members(DATA.g), vcov).diagonal())
    assert_allclose([result.fit.rho, result.fit.theta_max], [unit / (unit + idiosyncratic), theta.max()])


def test_mundlak_terms_give_the_within_estimates_in_an_unbalanced_panel():
    result = fit("correlated_random_effects", "y ~ x + d + C(year)")
    within = analyse("regression", DATA, "y ~ x + C(year) | team", cluster="g")
    assert term(result, "x").estimate == pytest.approx(term(within, "x").estimate)
    assert [row.term for row in result.coefficients if "mean" in row.term][:2] == ["mean(x)", "mean(C(year)[T.2001])"]
    assert (result.tests[0].df_num, result.dropped_terms) == (6, [])


def test_without_unit_effects_it_is_pooled_least_squares():
    data = DATA.assign(y=DATA.y - DATA.groupby("team").y.transform("mean"))
    result = fit("random_effects", "y ~ z", data)
    assert_allclose(
        column(result.coefficients, "std_error"),
        column(analyse("regression", data, "y ~ z", cluster="g").coefficients, "std_error"),
    )
    assert "zero_variance_component" in codes(result)


@pytest.mark.parametrize("time", ["year", "census", "date"])
def test_first_differences_respect_gaps(time):
    data = DATA.assign(census=DATA.year * 10, date=pd.to_datetime("2020-0" + (DATA.year - 1999).astype(str) + "-01"))
    changes = DATA[["y", "x"]].diff()[(DATA.team.diff() == 0) & (DATA.year.diff() == 1)].assign(g=DATA.g).dropna()
    model, result = (
        Regression.of(changes, "y", ["x"]),
        fit("first_difference", data=data.sample(frac=1, random_state=0), time=time),
    )
    assert_allclose(
        [term(result, "x").estimate, term(result, "x").std_error ** 2],
        [*model.estimates, *model.variance(members(changes.g))[0]],
    )
    assert (result.n_obs, result.dropped_terms) == (len(changes), ["d"])


@pytest.mark.parametrize(
    ("estimator", "fields", "code"),
    [
        ("random_effects", {"cluster": "year"}, "not_nested"),
        ("random_effects", {"weights": "w"}, "unsupported_option"),
        ("random_effects", {"unit": "g", "time": "year"}, "repeated_periods"),
        ("nested_random_effects", {"unit": "g"}, "not_nested"),
        ("first_difference", {}, "missing_option"),
        ("first_difference", {"time": "z"}, "invalid_time"),
        ("ols", {}, "unsupported_option"),
    ],
)
def test_refusals(estimator, fields, code):
    assert (
        refusal("regression", DATA, "y ~ x", estimator=estimator, **{"cluster": "g", "unit": "team"} | fields).code
        == code
    )
