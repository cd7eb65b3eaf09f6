"""CV2L, randomization inference and diagnostics for likelihoods and instruments, beside literal versions."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

from gstar_core import analyse
from gstar_core.inference.diagnostics import deletions
from tests.support import literal
from tests.support.literal import Regression, members
from tests.support.samples import codes, column, panel, refusal, term

RNG = np.random.default_rng(7)
DATA = panel(n_clusters=8, mean_size=30).assign(
    yes=lambda frame: (frame.y > 0) * 1,
    count=lambda frame: RNG.poisson(np.exp(frame.y / 3)),
    grade=lambda frame: np.digitize(frame.y, [-0.7, 0.7]),
    took=lambda frame: 1.5 * frame.d + 0.3 * frame.y + RNG.normal(size=len(frame)),
)
FAMILIES = {"logit": ("yes", sm.families.Binomial()), "poisson": ("count", sm.families.Poisson())}


def working_regression(estimator, data, fitted, regressors):
    """The weighted least squares of one Newton step from statsmodels' fit on some columns."""
    outcome, family = FAMILIES[estimator]
    fit = sm.GLM(data[outcome], sm.add_constant(data[fitted]), family).fit(tol=1e-13)
    variance = family.variance(fit.mu)
    frame = data.assign(step=(data[outcome] - fit.mu) / variance, information=variance)
    return lambda frame=frame, **changes: Regression.of(frame.assign(**changes), "step", regressors, (), "information")


@pytest.mark.parametrize("estimator", FAMILIES)
def test_cv2l_is_cv2_of_the_working_regression(estimator):
    working = working_regression(estimator, DATA, ["d", "x"], ["d", "x"])()
    fields = {"cluster": "g", "estimator": estimator, "vcov": "CV2L", "df": "bell_mccaffrey"}
    row = term(analyse("regression", DATA, f"{FAMILIES[estimator][0]} ~ d + x", **fields), "d")
    groups = members(DATA.g)
    assert row.std_error == pytest.approx(np.sqrt(working.variance(groups, "CV2")[0, 0]), rel=1e-6)
    assert row.df == pytest.approx(literal.satterthwaite(working.terms(groups, "CV2")[:, 0]), rel=1e-6)


def test_least_squares_has_no_cv2l():
    assert "likelihood models" in refusal("regression", DATA, "y ~ x", cluster="g", vcov="CV2L").detail


def randomize(text, **fields):
    return analyse("randomization", DATA, text, cluster="g", treatment="d", seed=1, **fields)


@pytest.mark.parametrize("estimator", FAMILIES)
def test_a_likelihoods_randomization_ranks_the_first_step_from_the_null(estimator):
    under = working_regression(estimator, DATA, ["x"], ["d", "x"])

    def t_statistic(treated):
        model = under(d=DATA.g.isin(treated) * 1)
        return model.statistic(np.eye(1, 2), np.zeros(1), model.variance(members(DATA.g)))

    draws = np.array([t_statistic(each) for each in combinations(range(8), 3)])
    observed = t_statistic([0, 3, 6])
    result = randomize(f"{FAMILIES[estimator][0]} ~ d + x", estimator=estimator, return_draws=True)
    row = result.tests[0]
    found = column(result.draws, "statistic")
    assert_allclose(np.sort(found) / row.statistic, np.sort(draws) / observed, rtol=1e-6)
    assert row.p_value == pytest.approx(literal.p_value(observed, draws, ties_count=True))


@pytest.mark.parametrize(
    ("text", "estimator", "name"),
    [("yes ~ d + x", "logit", "d"), ("grade ~ d + x", "ordered_logit", "d"), ("y ~ x | took ~ d", "ols", "took")],
)
def test_a_searched_set_ends_where_the_test_begins_to_reject(text, estimator, name):
    fields = {"estimator": estimator, "confidence": 0.8}
    row = randomize(text, **fields).tests[0]
    margin = 0.02 * row.std_error
    ends = [row.conf_low - margin, row.conf_low + margin, row.conf_high - margin, row.conf_high + margin]
    p_values = column(randomize(text, **fields, hypotheses=[f"{name} = {end}" for end in ends]).tests, "p_value")
    assert (p_values >= 0.2).tolist() == [False, True, True, False]


@pytest.mark.parametrize("null", [0, 0.7])
def test_with_an_instrument_it_is_the_test_of_the_outcome_less_the_nulls_effect(null):
    instrumented = randomize("y ~ x | year | took ~ d", hypotheses=f"took = {null}").tests[0]
    reduced = randomize(f"I(y - {null} * took) ~ d + x | year").tests[0]
    assert (instrumented.p_value, instrumented.replications) == (reduced.p_value, 56)


@pytest.mark.parametrize(
    ("text", "estimator", "name"),
    [
        ("yes ~ x + z", "probit", "x"),
        ("count ~ x | g + year", "poisson", "x"),
        ("grade ~ x + z", "ordered_logit", "x"),
        ("y ~ x | took ~ d + z", "ols", "took"),
        ("y ~ x | took ~ d + z", "liml", "took"),
    ],
)
def test_the_diagnostics_give_the_estimate_without_each_cluster(text, estimator, name):
    fields = {"cluster": "g", "estimator": estimator}
    rows = analyse("diagnostics", DATA, text, hypotheses=name, **fields).clusters
    refitted = [term(analyse("regression", DATA[DATA.g != int(row.cluster)], text, **fields), name) for row in rows]
    assert_allclose(column(rows, "estimate_without"), column(refitted, "estimate"), rtol=1e-5)
    assert column(rows, "partial_leverage").sum() == pytest.approx(1)


def test_where_refits_are_slow_one_step_stands_for_each_and_the_result_says_so(monkeypatch):
    def diagnosed():
        return analyse("diagnostics", DATA, "yes ~ x + z", cluster="g", estimator="logit", hypotheses="x")

    exact = diagnosed()
    monkeypatch.setattr(deletions, "QUICK_REFITTED_ROWS", 10)
    stepped = diagnosed()
    assert "one_step_deletions" in set(codes(stepped)) - set(codes(exact))
    changes = [column(each.clusters, "estimate_without") - each.summary[0].estimate for each in (stepped, exact)]
    assert_allclose(*changes, atol=0.15 * np.abs(changes[1]).max())


def two_endogenous(seed, strength=0.5, n_clusters=30):
    rng = np.random.default_rng(seed)
    data = panel(seed, n_clusters, mean_size=2)
    a, b, c, error = rng.normal(size=(4, len(data))) + 0.5 * rng.normal(size=(4, n_clusters))[:, data.g]
    first = strength * (a + c) + error + rng.normal(size=len(data))
    second = strength * (b - c) - 0.7 * error + rng.normal(size=len(data))
    return data.assign(a=a, b=b, c=c, first=first, second=second, y=0.5 * second + error)


def subvector_row(data, instruments, hypothesis):
    text = f"y ~ x | first + second ~ {' + '.join(instruments)}"
    result = analyse("report", data, text, cluster="g", hypotheses=hypothesis, replications=99, seed=1)
    return next(row for row in result.methods if row.method == "AR")


def anderson_rubin_wald(data, instruments, first, second):
    frame = data.assign(rest=data.y - first * data["first"] - second * data.second)
    model = Regression.of(frame, "rest", [*instruments, "x"])
    count = len(instruments)
    variance = model.variance(members(data.g), "CV2")
    return model.estimates[:count] @ np.linalg.solve(variance[:count, :count], model.estimates[:count])


@pytest.mark.parametrize("strength", [0.5, 0.05])
@pytest.mark.parametrize("instruments", ["ab", "abc"])
def test_the_subvector_statistic_is_the_least_over_the_other_coefficient(instruments, strength):
    data = two_endogenous(1, strength)
    row = subvector_row(data, instruments, "first = 0.2")

    def wald(angle):
        return anderson_rubin_wald(data, instruments, 0.2, np.tan(angle))

    angles = np.linspace(-1.57, 1.57, 41)
    best = angles[np.argmin([wald(each) for each in angles])]
    least = optimize.minimize_scalar(wald, bounds=(best - 0.08, best + 0.08)).fun
    q = len(instruments) - 1
    assert row.p_value == pytest.approx(stats.f.sf(least / q * row.df / (row.df + q - 1), q, row.df), rel=1e-4)


def test_the_subvector_set_ends_where_the_test_begins_to_reject():
    data = two_endogenous(2)
    row = subvector_row(data, "abc", "first")
    p_values = [subvector_row(data, "abc", f"first = {end}").p_value for end in (row.conf_low, row.conf_high)]
    assert p_values == pytest.approx([0.05, 0.05], abs=1e-4)


def test_a_joint_test_of_every_endogenous_term_is_anderson_and_rubins_own():
    data = two_endogenous(3)
    row = subvector_row(data, "abc", "first = 0, second = 0.5")
    wald = anderson_rubin_wald(data, "abc", 0, 0.5)
    assert row.p_value == pytest.approx(stats.f.sf(wald / 3 * row.df / (row.df + 2), 3, row.df), rel=1e-6)
