import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose

from gstar_core import analyse
from tests.support import literal
from tests.support.literal import Regression, members, pinv
from tests.support.samples import codes, column, panel, refusal, term


def instrumented(seed=0, n_clusters=25, strength=1.0):
    data, rng = panel(seed, n_clusters), np.random.default_rng(seed)
    data = data.assign(a=rng.normal(size=len(data)), b=rng.normal(size=len(data)), one=1.0)
    data["e"] = strength * (data.a + 0.5 * data.b) + 0.5 * data.y + rng.normal(size=len(data))
    return data.assign(y=data.y + 0.3 * data.e)


DATA = instrumented()


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("estimator", "peer"), [("ols", IV2SLS), ("gmm", IVGMM)])
def test_equals_linearmodels(estimator, peer, weights):
    options = {"weight_type": "clustered", "clusters": DATA.g} if estimator == "gmm" else {}
    model = peer(
        DATA.y, DATA[["one", "x"]], DATA[["e"]], DATA[["a", "b"]], weights=DATA[weights] if weights else None, **options
    )
    expected = model.fit(cov_type="clustered", clusters=DATA.g, debiased=True)
    result = analyse("regression", DATA, "y ~ x | e ~ a + b", cluster="g", estimator=estimator, weights=weights)
    assert_allclose(column(result.coefficients, "estimate"), expected.params, rtol=1e-9)
    assert_allclose(column(result.coefficients, "std_error"), expected.std_errors, rtol=1e-9)
    assert result.fit.r_squared == pytest.approx(expected.rsquared)
    if estimator == "gmm":
        assert_allclose([result.fit.hansen_j, result.fit.hansen_p_value], [expected.j_stat.stat, expected.j_stat.pval])


def test_two_endogenous_terms_with_absorbed_effects_and_two_way_clusters():
    exogenous = pd.get_dummies(DATA.year, dtype=float).rename(columns=str)
    expected = IV2SLS(DATA.y, exogenous, DATA[["e", "x"]], DATA[["a", "b", "z"]]).fit(
        cov_type="clustered", clusters=DATA[["g", "shift"]]
    )
    result = analyse(
        "regression",
        DATA,
        "y ~ 1 | year | e + x ~ a + b + z",
        cluster=["g", "shift"],
        small_sample="none",
        return_vcov=True,
    )
    assert_allclose(column(result.coefficients, "estimate"), expected.params[-2:], rtol=1e-9)
    assert result.vcov.matrix[0][0] == pytest.approx(expected.cov.loc["e", "e"])


def test_first_stage_and_anderson_rubin_are_joint_tests_of_the_instruments():
    result = analyse("regression", DATA, "y ~ x | g | e ~ a + b", cluster="g", weights="w")
    first, reduced = (
        analyse("regression", DATA, f"{v} ~ x + a + b | g", cluster="g", weights="w", hypotheses="a, b") for v in "ey"
    )
    (row,) = result.first_stage
    assert (row.statistic, row.p_value) == pytest.approx((first.tests[0].statistic, first.tests[0].p_value))
    assert row.partial_r_squared == pytest.approx(
        1 - first.fit.rss / analyse("regression", DATA, "e ~ x | g", cluster="g", weights="w").fit.rss
    )
    assert result.fit.anderson_rubin_f == pytest.approx(reduced.tests[0].statistic)
    assert "weak_instruments" not in codes(result)
    assert "weak_instruments" in codes(analyse("regression", instrumented(strength=0.05), "y ~ x | e ~ a", cluster="g"))


@pytest.mark.parametrize("estimator", ["ols", "gmm"])
def test_the_jackknife_fits_again(estimator):
    def fit(data, **fields):
        return term(
            analyse("regression", data, "y ~ x | g + year | e ~ a + b", cluster="g", estimator=estimator, **fields), "e"
        )

    changes = column([fit(DATA[DATA.g != g]) for g in range(25)], "estimate") - fit(DATA).estimate
    assert fit(DATA, vcov="CV3").std_error ** 2 == pytest.approx(24 / 25 * changes @ changes)


class TestWildBootstrap:
    data = instrumented(1, n_clusters=6)
    groups = members(data.g)

    def run(self, effects, null, data=None, instruments="a + b", **fields):
        text = f"y ~ x | {' + '.join(effects) + ' | ' if effects else ''}e ~ {instruments}"
        options = {
            "cluster": "g",
            "weights": "w",
            "distribution": "rademacher",
            "small_sample": "areg",
            "return_draws": True,
        }
        return analyse(
            "wild-bootstrap",
            self.data if data is None else data,
            text,
            hypotheses=f"-2*e = {-2 * null!r}",
            **options | fields,
        )

    def two_stage_t(self, exogenous, instruments, regressor, outcome, null):
        fitted = instruments @ pinv(instruments) @ regressor
        second = Regression(np.column_stack([fitted, exogenous]), outcome, 1)
        slope = second.estimates[0]
        # With this outcome, least squares on the fitted regressor leaves the structural residuals.
        structural = Regression(second.x, outcome - slope * (regressor - fitted), 1)
        return structural.statistic(-np.eye(1), np.array([-null]), structural.variance(self.groups))

    @pytest.mark.parametrize("effects", [(), ("g", "year")])
    @pytest.mark.parametrize("excluded", [["a"], ["a", "b"]])
    def test_wre_equals_rebuilding_both_equations(self, effects, excluded):
        controls, first = (Regression.of(self.data, "e", names, effects, "w") for names in (["x"], ["x", *excluded]))
        outcome = Regression.of(self.data, "y", [], effects, "w").y
        structural = Regression(controls.x, outcome - 0.2 * first.y, 0).residuals
        explained = first.x @ (pinv(np.column_stack([first.x, structural])) @ first.y)[:-1]
        draws = []
        for each in literal.every_weight(6):
            signs = literal.by_row(self.groups, each)
            regressor = explained + signs * (first.y - explained)
            draws.append(self.two_stage_t(controls.x, first.x, regressor, 0.2 * regressor + signs * structural, 0.2))
        result = self.run(effects, 0.2, instruments=" + ".join(excluded))
        assert result.tests[0].statistic == pytest.approx(self.two_stage_t(controls.x, first.x, first.y, outcome, 0.2))
        assert_allclose(np.sort(column(result.draws, "statistic")), np.sort(draws), rtol=1e-7)

    def test_anderson_rubin_is_the_bootstrap_of_the_reduced_form(self):
        options = {
            "cluster": "g",
            "weights": "w",
            "distribution": "rademacher",
            "return_draws": True,
            "hypotheses": "a, b",
        }
        expected = analyse("wild-bootstrap", self.data, "I(y - 0.2*e) ~ x + a + b | year", **options)
        result = self.run(["year"], 0.2, anderson_rubin=True)
        assert_allclose(column(result.draws, "statistic"), column(expected.draws, "statistic"), rtol=1e-8)
        assert (result.tests[0].statistic, result.tests[0].p_value) == pytest.approx(
            (expected.tests[0].statistic, expected.tests[0].p_value)
        )

    @pytest.mark.parametrize("anderson_rubin", [False, True])
    def test_interval_ends_are_where_the_p_value_crosses_the_level(self, anderson_rubin):
        options = {"data": instrumented(n_clusters=9), "anderson_rubin": anderson_rubin, "return_draws": False}
        row = self.run((), 0.0, **options).tests[0]
        for end, outward in ((row.conf_low, -1e-5), (row.conf_high, 1e-5)):
            assert (
                self.run((), (end + outward) / -2, **options).tests[0].p_value
                < 0.05
                <= self.run((), (end - outward) / -2, **options).tests[0].p_value
            )

    @pytest.mark.parametrize("instruments", ["a", "a + b"])
    @pytest.mark.parametrize(
        ("strength", "noise", "fields"),
        [
            (1, 1, {}),
            (0.05, 1, {"tail": "equal"}),
            (0.2, 1e-4, {}),
            (1e5, 1, {"tail": "upper"}),
            (0.1, 1, {"cluster": ["g", "year"], "bootstrap_cluster": "g", "tail": "lower"}),
        ],
        ids=["strong", "weak", "errors correlated at nearly one", "nearly exact first stage", "two-way"],
    )
    def test_wres_set_holds_just_the_values_that_it_does_not_reject(self, instruments, strength, noise, fields):
        data = instrumented(2, n_clusters=7)
        errors = data.y - 0.3 * data.e
        regressor = strength * data.a + errors + noise * np.random.default_rng(0).normal(size=len(data))
        data = data.assign(e=regressor, y=0.3 * regressor + errors)
        options = {"cluster": "g", "distribution": "rademacher", "confidence": 0.8} | fields

        def run(nulls):
            hypotheses = [f"e = {float(null)!r}" for null in nulls]
            return analyse("wild-bootstrap", data, f"y ~ x | e ~ {instruments}", hypotheses=hypotheses, **options)

        result = run([0.0])
        row = result.tests[0]
        pieces = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in row.confidence_set]
        ends = np.array([end for piece in pieces for end in piece if np.isfinite(end)])
        curve = result.p_value_curve[::4]
        steps = 1e-6 * (row.std_error + np.abs(ends - row.estimate))
        far = row.estimate + row.std_error * np.array([-1e4, -50, 50, 1e4])
        nulls = [*column(curve, "null_value"), *(ends - steps), *(ends + steps), *far]
        p_values = column(run(nulls).tests, "p_value")
        assert_allclose(p_values[: len(curve)], column(curve, "p_value"))
        assert list(p_values >= 0.2) == [any(low <= null <= high for low, high in pieces) for null in nulls]

    def test_irrelevant_instruments_give_an_unbounded_set(self):
        result = self.run((), 0.0, instrumented(n_clusters=9, strength=0), anderson_rubin=True)
        assert (result.tests[0].conf_low, result.tests[0].conf_high) == (None, None)
        assert "unbounded_confidence_set" in codes(result)


@pytest.mark.parametrize(
    ("analysis", "text", "fields", "code"),
    [
        ("regression", "y ~ 1 | e + x ~ a", {}, "not_identified"),
        ("regression", "y ~ 1 | g | e ~ d", {}, "not_identified"),
        ("regression", "y ~ 1 | g | d ~ a", {}, "not_identified"),
        ("regression", "y ~ C(g) | e ~ a + b", {"estimator": "gmm"}, "singular_weight_matrix"),
        ("regression", "y ~ x | e ~ a", {"vcov": "CV2", "estimator": "liml"}, "unsupported_estimator"),
        ("regression", "y ~ x", {"estimator": "gmm"}, "unsupported_option"),
        ("wild-bootstrap", "y ~ x | e ~ a", {"hypotheses": "x"}, "unsupported_option"),
        ("wild-bootstrap", "y ~ 1 | e + x ~ a + b", {}, "unsupported_option"),
        ("randomization", "y ~ d | e ~ a", {"treatment": "d"}, "invalid_treatment"),
        ("clustering-level", "y ~ x | e ~ a", {"finer": []}, "unsupported_estimator"),
    ],
)
def test_refusals(analysis, text, fields, code):
    assert refusal(analysis, DATA, text, cluster="g", **fields).code == code
