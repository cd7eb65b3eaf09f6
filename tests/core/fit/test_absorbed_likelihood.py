"""Likelihood models with absorbed effects and offsets, their separated rows, and inference without refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special

from gstar_core import GstarError, analyse
from gstar_core.fit.effects import absorption
from gstar_core.inference.leverage import hat_matrix
from gstar_core.methods import wald as wald_methods
from tests.support import literal
from tests.support.samples import codes, panel, refusal, term

G = 8


def _data():
    data, rng = panel(2, n_clusters=G, mean_size=70), np.random.default_rng(0)
    index = 0.4 * data.x + 0.3 * np.sin(data.g) - 0.2 * data["shift"]
    latent = index + rng.logistic(size=len(data))
    return data.assign(
        count=rng.poisson(np.exp(index) * data.w),
        yes=(latent > 0).astype(int),
        share=special.expit(latent).round(1),
        grade=np.digitize(latent, [-1, 0, 1]),
        law=data.d * data.post,
    )


DATA = _data()
OUTCOMES = {"poisson": "count", "logit": "yes", "probit": "yes", "fractional_logit": "share"}
FORMS = {
    "g": "C(g)",
    "team + year + shift": "C(team) + C(year) + C(shift)",
    "g[z] + year": "C(g) + z:C(g) + C(year)",
    "shift[[z]]": "z:C(shift)",
}
DRAWN = {"replications": 49, "seed": 1}
METHODS = {
    "CV1": ("regression", {}),
    "CV3": ("regression", {"vcov": "CV3"}),
    "CV3L": ("regression", {"vcov": "CV3L"}),
    "pairs": ("pairs-bootstrap", DRAWN),
    **{name: ("wild-bootstrap", DRAWN | {"variant": name}) for name in ("WCR-C", "WCU-C", "WCLR-S", "WCLU-S")},
}


def figures(method, estimator, right, data=DATA, **fields):
    analysis, options = METHODS[method]
    text, fields = f"{OUTCOMES[estimator]} ~ {right}", {"hypotheses": "x"} | options | fields
    row = analyse(analysis, data, text, cluster="g", estimator=estimator, **fields).tests[0]
    return [row.estimate, row.statistic, row.p_value, row.conf_low, row.conf_high]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("estimator", "weights"), [("poisson", None), ("logit", "w"), ("probit", None)])
def test_absorbed_effects_equal_their_dummies(estimator, weights, method, form):
    right = "x + law + offset(log(w))"
    dummies = figures(method, estimator, f"{right} + {FORMS[form]}", weights=weights)
    assert figures(method, estimator, f"{right} | {form}", weights=weights) == pytest.approx(dummies, rel=1e-6)


@pytest.mark.parametrize("method", ["CV1", "CV3", "CV3L", "WCLR-S"])
@pytest.mark.parametrize("estimator", OUTCOMES)
def test_so_do_iterated_effects_beside_a_factor(estimator, method, monkeypatch):
    dummies = figures(method, estimator, "x + C(shift) + C(team) + C(year)")
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)
    monkeypatch.setattr(hat_matrix, "MOST_CROSSED_LEVELS", 2)
    assert figures(method, estimator, "x + C(shift) | team + year") == pytest.approx(dummies, rel=1e-6)


def test_cv3l_of_a_coefficient_that_one_cluster_decides_equals_that_with_dummies():
    data = DATA.assign(law=DATA.post * (DATA.g == 1))
    absorbed, dummies = (
        figures("CV3L", "poisson", f"x + law {each}", data, hypotheses="law")
        for each in ("| g + year", "+ C(g) + C(year)")
    )
    assert absorbed == pytest.approx(dummies)


@pytest.mark.parametrize("effects", ["", " | year"])
@pytest.mark.parametrize(
    ("estimator", "family"), [("poisson", sm.families.Poisson()), ("logit", sm.families.Binomial())]
)
def test_offsets_equal_statsmodels(estimator, family, effects):
    columns = np.column_stack([DATA.x, literal.dummies(DATA, *effects.split()[1:])])
    peer = sm.GLM(DATA[OUTCOMES[estimator]], columns, family, offset=np.log(DATA.w) + DATA.z).fit(tol=1e-13)
    text = f"{OUTCOMES[estimator]} ~ offset(log(w)) + x + offset(z){effects}"
    result = analyse("regression", DATA, text, cluster="g", estimator=estimator, vcov="iid")
    found = (
        term(result, "x").estimate,
        term(result, "x").std_error,
        result.fit.log_likelihood,
        result.fit.pseudo_r_squared,
    )
    assert found == pytest.approx((peer.params.iloc[0], peer.bse.iloc[0], peer.llf, 1 - peer.llf / peer.llnull))


@pytest.mark.parametrize(("estimator", "outcome"), [("ols", "y"), ("ordered_probit", "grade"), ("random_effects", "y")])
def test_an_offset_takes_one_from_its_own_coefficient(estimator, outcome):
    plain, shifted = (
        term(analyse("regression", DATA, f"{outcome} ~ x{more}", cluster="g", estimator=estimator), "x")
        for more in ("", " + offset(x)")
    )
    assert (shifted.estimate + 1, shifted.std_error) == pytest.approx((plain.estimate, plain.std_error))


@pytest.mark.parametrize("right", ["x:offset(z)", "x - offset(z)", "x + offset(z, w)", "x | offset(z)"])
def test_a_misplaced_offset_is_refused(right):
    assert "offset(x) takes" in refusal("regression", DATA, f"count ~ {right}", cluster="g", estimator="poisson").detail


def separated_by_a_linear_program(columns, escapes):
    """Maximizes the sum of t, where 0 <= t <= min(1, z in the direction of escape), and z = 0 in the other rows."""
    free, k = escapes != 0, columns.shape[1]
    count = int(free.sum())
    found = optimize.linprog(
        np.append(np.zeros(k), -np.ones(count)),
        A_ub=np.hstack([-columns[free] * escapes[free, None], np.eye(count)]),
        b_ub=np.zeros(count),
        A_eq=np.hstack([columns[~free], np.zeros(((~free).sum(), count))]),
        b_eq=np.zeros((~free).sum()),
        bounds=[(None, None)] * k + [(0, 1)] * count,
    )
    return np.flatnonzero(free)[found.x[k:] > 0.5]


def sparse_counts(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(30, 90))
    data = pd.DataFrame({name: rng.integers(0, rng.integers(3, 12), n) for name in "abc"})
    data["x"], data["u"], data["v"] = (
        rng.normal(size=n),
        rng.integers(-1, 3, n) * (rng.random(n) < 0.15),
        rng.integers(0, 3, n),
    )
    data["count"] = (rng.random(n) < rng.uniform(0.2, 0.6)) * np.exp(rng.normal(0, rng.choice([1, 4]), n))
    return data.assign(yes=(data["count"] > 0).astype(int), row=np.arange(n))


def fitted_or_refused(data, text, estimator):
    try:
        return analyse("regression", data, text, cluster="row", estimator=estimator)
    except GstarError as error:
        return error.code


def check_separation(seed, estimator, effects):
    data, outcome = sparse_counts(seed), OUTCOMES[estimator]
    escapes = 2.0 * data.yes.to_numpy() - 1 if outcome == "yes" else data.yes.to_numpy() - 1.0
    rows = separated_by_a_linear_program(np.hstack([data[["x", "u", "v"]], literal.dummies(data, *effects)]), escapes)
    text = f"{outcome} ~ x + u + v" + f" | {' + '.join(effects)}" * bool(effects)
    result, rest = (fitted_or_refused(each, text, estimator) for each in (data, data.drop(index=rows)))
    if isinstance(result, str):
        assert result in ("separation", "too_few_observations")
        assert isinstance(rest, str)
        return
    assert result.n_dropped.get("separated", 0) == len(rows)
    assert [row.estimate for row in result.coefficients] == pytest.approx([row.estimate for row in rest.coefficients])
    assert ("separated_rows" in codes(result)) == bool(len(rows))


@pytest.mark.slow
@pytest.mark.parametrize("direct_levels", [0, 2000])
@pytest.mark.parametrize(
    ("estimator", "effects"), [("poisson", ""), ("poisson", "ab"), ("poisson", "abc"), ("logit", "ab"), ("probit", "a")]
)
def test_separated_rows_are_those_of_the_linear_program(estimator, effects, direct_levels, monkeypatch):
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", direct_levels)
    for seed in range(12):
        check_separation(seed, estimator, effects)


@pytest.mark.parametrize("right", ["x | g", "x + C(g)"])
@pytest.mark.parametrize("estimator", OUTCOMES)
def test_a_level_of_zeros_is_left_out_and_counted(estimator, right):
    outcome = OUTCOMES[estimator]
    data = DATA.assign(**{outcome: DATA[outcome] * (DATA.g > 0)})
    result = analyse("regression", data, f"{outcome} ~ {right}", cluster="g", estimator=estimator)
    rest = analyse("regression", data[data.g > 0], f"{outcome} ~ {right}", cluster="g", estimator=estimator)
    assert (result.n_dropped["separated"], result.n_clusters) == ((DATA.g == 0).sum(), {"g": G - 1})
    assert term(result, "x").model_dump() == pytest.approx(term(rest, "x").model_dump())


def test_a_separating_regressor_has_no_estimate_and_the_warning_says_so():
    data = DATA.assign(tell=(DATA["count"] == 0) & (DATA.z > 1))
    result = analyse("regression", data, "count ~ x + tell | g", cluster="g", estimator="poisson")
    assert result.dropped_terms == ["tell"]
    assert "no estimate of tell" in next(each.message for each in result.warnings if each.code == "separated_rows")
    assert refusal("regression", data, "count ~ tell | g", cluster="g", estimator="poisson").code == "separation"


def test_effects_alone_are_fitted_by_a_plain_regression_only():
    data = DATA.assign(count=DATA["count"] * (DATA.g > 0))
    result = analyse("regression", data, "count ~ 1 | g + year", cluster="g", estimator="poisson")
    peer = sm.GLM(
        data["count"][data.g > 0], literal.dummies(data[data.g > 0], "g", "year")[:, 1:], sm.families.Poisson()
    ).fit()
    assert (result.coefficients, result.n_obs, result.fit.log_likelihood) == ([], peer.nobs, pytest.approx(peer.llf))
    for analysis, fields in (("regression", {"vcov": "CV3"}), ("report", {})):
        assert "no coefficient" in refusal(analysis, data, "y ~ 1 | g", cluster="g", **fields).detail


def test_singletons_that_separation_makes_are_dropped_on_request():
    data = DATA.assign(pair=np.minimum(DATA.index // 2, 1), tell=DATA.index == 0, count=[0, 3, *DATA["count"][2:]])
    result = analyse(
        "regression", data, "count ~ x + tell | pair", cluster="g", estimator="poisson", drop_singletons=True
    )
    assert (result.n_dropped["separated"], result.n_dropped["singleton"]) == (1, 1)


def logit_terms(columns, coefficients):
    chance = special.expit(columns @ coefficients)
    groups = literal.members(DATA.g)
    scores = np.array([columns[g].T @ (DATA.yes.to_numpy() - chance)[g] for g in groups])
    return scores, np.array([(columns[g].T * (chance * (1 - chance))[g]) @ columns[g] for g in groups])


def ordered_terms(estimator, coefficients):
    """By differencing each cluster's log-likelihood."""
    cdf, step = special.expit if estimator == "ordered_logit" else special.ndtr, 1e-4 * np.eye(len(coefficients))

    def value(at):
        cuts, index = np.array([-np.inf, *at[2:], np.inf]), DATA[["x", "z"]].to_numpy() @ at[:2]
        return np.bincount(DATA.g, np.log(cdf(cuts[DATA.grade + 1] - index) - cdf(cuts[DATA.grade] - index)))

    def slope(at):
        return np.array([value(at + each) - value(at - each) for each in step]).T / 2e-4

    hessians = np.array([slope(coefficients - each) - slope(coefficients + each) for each in step]) / 2e-4
    return slope(coefficients), hessians.transpose(1, 0, 2)


@pytest.mark.parametrize("estimator", ["logit", "ordered_logit", "ordered_probit"])
def test_cv3l_is_one_newton_step_without_each_cluster(estimator):
    text = "yes ~ x + z" if estimator == "logit" else "grade ~ x + z"
    result = analyse("regression", DATA, text, cluster="g", estimator=estimator, vcov="CV3L")
    estimates = np.array([row.estimate for row in result.coefficients])
    columns = sm.add_constant(DATA[["x", "z"]].to_numpy())
    scores, hessians = logit_terms(columns, estimates) if estimator == "logit" else ordered_terms(estimator, estimates)
    steps = np.linalg.solve(hessians.sum(axis=0) - hessians, scores[:, :, None])[:, :, 0]
    assert_allclose([row.std_error**2 for row in result.coefficients], (G - 1) / G * (steps**2).sum(axis=0), rtol=1e-5)


def linearized_draws(variant, tested, null):
    """As MacKinnon, Nielsen and Webb (2025) define them, for every Rademacher draw."""
    columns = sm.add_constant(DATA[["x", "z"]].to_numpy())
    free = [index for index in range(3) if index not in tested or variant.startswith("WCLU")]
    coefficients = np.where(np.isin(range(3), free), 0.0, null)
    peer = sm.GLM(DATA.yes, columns[:, free], sm.families.Binomial(), offset=columns @ coefficients).fit(tol=1e-13)
    coefficients[free] = peer.params
    scores, hessians = logit_terms(columns, coefficients)
    total = hessians.sum(axis=0)
    if variant.endswith("S"):
        steps = np.linalg.solve((total - hessians)[:, free][:, :, free], scores[:, free, None])
        scores = scores + (hessians[:, :, free] @ steps)[:, :, 0]
    for weights in literal.every_weight(G):
        change = np.linalg.solve(total, weights @ scores)
        parts = np.linalg.solve(total, (weights[:, None] * scores - hessians @ change).T)[tested]
        variance = G / (G - 1) * parts @ parts.T
        wald = change[tested] @ np.linalg.solve(variance, change[tested])
        yield change[tested[0]] / np.sqrt(variance[0, 0]) if len(tested) == 1 else wald / len(tested)


def bootstrap(variant, hypothesis, text="yes ~ x + z", **fields):
    fields = {"estimator": "logit", "distribution": "rademacher", "return_draws": True, "cluster": "g"} | fields
    return analyse("wild-bootstrap", DATA, text, variant=variant, hypotheses=hypothesis, **fields)


@pytest.mark.parametrize(("hypothesis", "tested"), [("x = 0.2", [1]), ("x = 0.2, z = 0.2", [1, 2])])
@pytest.mark.parametrize("variant", ["WCLR-C", "WCLR-S", "WCLU-C", "WCLU-S"])
def test_the_linearized_bootstraps_equal_their_definition(variant, hypothesis, tested):
    result, expected = bootstrap(variant, hypothesis), np.array(list(linearized_draws(variant, tested, 0.2)))
    wald = analyse("regression", DATA, "yes ~ x + z", cluster="g", estimator="logit", hypotheses=hypothesis).tests[0]
    assert_allclose(sorted(row.statistic for row in result.draws), np.sort(expected), rtol=1e-6, atol=1e-12)
    assert result.tests[0].statistic == pytest.approx(wald.statistic)
    assert result.tests[0].p_value == pytest.approx(np.mean(np.abs(expected) > abs(wald.statistic)))


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"text": "grade ~ x + z", "estimator": "ordered_probit"},
        {"cluster": ["g", "year"], "bootstrap_cluster": "g"},
    ],
)
def test_the_ends_of_a_restricted_set_are_where_the_test_turns(fields):
    row = bootstrap("WCLR-S", "x", **fields).tests[0]
    for end, outward in ((row.conf_low, -1e-4), (row.conf_high, 1e-4)):
        inside, outside = (bootstrap("WCLR-S", f"x = {end + move}", **fields).tests[0] for move in (-outward, outward))
        assert outside.p_value < 0.05 <= inside.p_value


def test_least_squares_has_no_linearized_methods():
    assert "likelihood models" in refusal("regression", DATA, "y ~ x", cluster="g", vcov="CV3L").detail
    assert "likelihood models" in refusal("wild-bootstrap", DATA, "y ~ x", cluster="g", variant="WCLR-S").detail


def test_the_report_takes_absorbed_effects_and_turns_to_cv3l_where_refits_are_slow(monkeypatch):
    def simulated():
        report = analyse("report", DATA, "count ~ x | g + year", cluster="g", estimator="poisson", **DRAWN)
        return [row.method for row in report.stress_test]

    assert simulated() == ["CV1", "CV2L", "CV3", "WCR-C", "WCLR-S"]
    monkeypatch.setattr(wald_methods, "QUICK_REFITTED_ROWS", 100)
    assert simulated() == ["CV1", "CV2L", "CV3L", "WCR-C", "WCLR-S"]


def test_absorbed_effects_for_small_groups_bias_a_logit_but_not_poisson():
    data = DATA.assign(pair=DATA.index // 3)
    for estimator in ("logit", "poisson"):
        result = analyse("regression", data, f"{OUTCOMES[estimator]} ~ x | pair", cluster="pair", estimator=estimator)
        assert ("incidental_parameters" in codes(result)) == (estimator == "logit")
