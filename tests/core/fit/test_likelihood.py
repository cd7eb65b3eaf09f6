import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

from gstar_core import analyse
from tests.support import literal
from tests.support.samples import codes, column, panel, refusal, term

DATA = panel(n_clusters=9, mean_size=40).assign(
    one=1.0, yes=lambda frame: (frame.y > 0) * 1, grade=lambda frame: np.digitize(frame.y, [-1, 0, 1])
)
PEERS = {"logit": (sm.Logit, "yes"), "probit": (sm.Probit, "yes"), "poisson": (sm.Poisson, "grade")}
OUTCOMES = {name: outcome for name, (_, outcome) in PEERS.items()} | {
    "ordered_logit": "grade",
    "ordered_probit": "grade",
}


def fit(estimator, data=DATA, analysis="regression", regressors="x + z", **fields):
    return analyse(
        analysis, data, f"{OUTCOMES[estimator]} ~ {regressors}", estimator=estimator, **{"cluster": "g"} | fields
    )


def peer(estimator, columns=("one", "x", "z"), **options):
    kind, outcome = PEERS[estimator]
    return kind(DATA[outcome], DATA[list(columns)], **options)


@pytest.mark.parametrize("estimator", PEERS)
def test_equals_statsmodels(estimator):
    expected = peer(estimator).fit(
        disp=False, tol=1e-12, cov_type="cluster", cov_kwds={"groups": DATA.g, "use_correction": False}
    )
    result = fit(estimator)
    assert_allclose(column(result.coefficients, "estimate"), expected.params, rtol=1e-9)
    assert_allclose(column(result.coefficients, "std_error"), expected.bse * np.sqrt(9 / 8), rtol=1e-8)
    assert_allclose(
        [result.fit.log_likelihood, result.fit.pseudo_r_squared], [expected.llf, expected.prsquared], rtol=1e-7
    )
    assert_allclose(
        column(fit(estimator, vcov="iid").coefficients, "std_error"), peer(estimator).fit(disp=False).bse, rtol=1e-7
    )


@pytest.mark.parametrize("law", ["logit", "probit"])
def test_ordered_models_equal_statsmodels(law):
    model = OrderedModel(DATA.grade, DATA[["x", "z"]], distr=law)
    expected, result = model.fit(method="newton", disp=False), fit(f"ordered_{law}")
    cuts = model.transform_threshold_params(expected.params)[1:-1]
    assert [row.term for row in result.coefficients] == ["x", "z", "cut1", "cut2", "cut3"]
    assert_allclose(column(result.coefficients, "estimate"), [*expected.params[:2], *cuts], rtol=1e-6)
    assert result.fit.log_likelihood == pytest.approx(expected.llf)


def test_an_ordered_model_of_two_categories_is_the_binary_one():
    ordered = analyse("regression", DATA, "yes ~ x + C(year)", estimator="ordered_probit", cluster="g", weights="w")
    binary = fit("probit", regressors="x + C(year)", weights="w")
    assert_allclose(column(ordered.coefficients, "std_error"), np.roll(column(binary.coefficients, "std_error"), -1))
    assert ordered.coefficients[-1].estimate == pytest.approx(-binary.coefficients[0].estimate)


@pytest.mark.parametrize("estimator", OUTCOMES)
class TestEveryFamily:
    def test_the_jackknife_fits_again(self, estimator):
        changes = (
            column([term(fit(estimator, DATA[DATA.g != g]), "x") for g in range(9)], "estimate")
            - term(fit(estimator), "x").estimate
        )
        assert term(fit(estimator, vcov="CV3"), "x").std_error ** 2 == pytest.approx(8 / 9 * changes @ changes)

    def test_frequency_weights_are_repeated_rows(self, estimator):
        weighted, repeated = (
            fit(estimator, weights="f", weight_type="frequency"),
            fit(estimator, DATA.loc[DATA.index.repeat(DATA.f)]),
        )
        assert_allclose(column(weighted.coefficients, "std_error"), column(repeated.coefficients, "std_error"))

    def test_a_constant_alone_and_huge_units(self, estimator):
        assert fit(estimator, regressors="1").fit.pseudo_r_squared == pytest.approx(0, abs=1e-12)
        scaled = fit(estimator, DATA.assign(x=DATA.x * 1e9 + 2e12))
        assert term(scaled, "x").statistic == pytest.approx(term(fit(estimator), "x").statistic)

    @pytest.mark.parametrize("share", [1, 0.1])
    def test_separation_names_the_term(self, estimator, share):
        outcome = OUTCOMES[estimator]
        data = DATA.assign(tell=(DATA[outcome] == 0) & (DATA.w < DATA.w.quantile(share) + 1e-9))
        request = "regression", data, f"{outcome} ~ x + tell"
        if estimator == "poisson":
            result = analyse(*request, estimator=estimator, cluster="g")
            assert (result.dropped_terms, result.n_dropped["separated"]) == (["tell"], data.tell.sum())
        else:
            error = refusal(*request, estimator=estimator, cluster="g")
            assert (error.code, "tell" in error.detail) == ("separation", True)

    def test_score_bootstrap_interval_ends(self, estimator):
        def run(null):
            return fit(
                estimator,
                analysis="wild-bootstrap",
                hypotheses=f"x = {null!r}",
                distribution="rademacher",
                confidence=0.8,
            ).tests[0]

        row = run(0.0)
        assert run(row.conf_high + 1e-5).p_value < 0.2 <= run(row.conf_high - 1e-5).p_value


@pytest.mark.parametrize("variant", ["WCR-C", "WCU-C"])
@pytest.mark.parametrize("estimator", PEERS)
def test_the_score_bootstrap_equals_its_definition(estimator, variant):
    model, parameters = peer(estimator), peer(estimator).fit(disp=False, tol=1e-12).params.to_numpy()
    estimate = parameters[1]
    if variant == "WCR-C":
        rest = peer(estimator, ("one", "z"), offset=0.3 * DATA.x.to_numpy()).fit(disp=False, tol=1e-12).params
        parameters = np.array([rest.iloc[0], 0.3, rest.iloc[1]])
    steps = np.bincount(DATA.g, model.score_obs(parameters) @ np.linalg.inv(-model.hessian(parameters))[1])
    flipped, shares = literal.every_weight(9) * steps, np.bincount(DATA.g) / len(DATA)
    errors = np.sqrt(9 / 8 * ((flipped - np.outer(flipped.sum(axis=1), shares)) ** 2).sum(axis=1))
    result = fit(
        estimator,
        analysis="wild-bootstrap",
        hypotheses="x = 0.3",
        variant=variant,
        distribution="rademacher",
        return_draws=True,
    )
    assert_allclose(
        np.sort(column(result.draws, "statistic")), np.sort(flipped.sum(axis=1) / errors), rtol=1e-6, atol=1e-8
    )
    assert result.tests[0].statistic == pytest.approx(
        (steps.sum() if variant == "WCR-C" else estimate - 0.3) / errors[0]
    )


def test_a_joint_score_test():
    model, rest = peer("logit"), peer("logit", ["one"], offset=0.5 * DATA.x.to_numpy()).fit(disp=False, tol=1e-12)
    parameters = np.array([rest.params.iloc[0], 0.5, 0])
    steps = (
        pd.DataFrame(model.score_obs(parameters) @ np.linalg.inv(-model.hessian(parameters))[:, 1:])
        .groupby(DATA.g)
        .sum()
    )
    total = steps.sum().to_numpy()
    centred = steps.to_numpy() - np.outer(np.bincount(DATA.g) / len(DATA), total)
    (row,) = fit("logit", analysis="wild-bootstrap", hypotheses="x = 0.5, z", seed=1).tests
    assert (row.wald, row.confidence_set) == (
        pytest.approx(total @ np.linalg.solve(9 / 8 * centred.T @ centred, total)),
        None,
    )


def test_a_deletion_that_separates_the_data_must_be_dropped_on_purpose():
    data = DATA.assign(tell=((DATA.yes == 1) & (DATA.w < 0.6)) | (DATA.g == 4))
    assert (
        refusal("regression", data, "yes ~ tell", estimator="logit", cluster="g", vcov="CV3").code
        == "singular_deletions"
    )
    result = fit("logit", data, regressors="tell", vcov="CV3", singular="drop")
    assert (term(result, "tell").df, "singular_deletions" in codes(result)) == (7, True)


@pytest.mark.parametrize(
    ("text", "estimator", "code"),
    [
        ("grade ~ x", "logit", "invalid_outcome"),
        ("one ~ x", "probit", "invalid_outcome"),
        ("y ~ x", "poisson", "invalid_outcome"),
        ("y ~ x", "ordered_logit", "invalid_outcome"),
        ("yes ~ x | g", "ordered_logit", "unsupported_option"),
    ],
)
def test_refusals(text, estimator, code):
    assert refusal("regression", DATA, text, estimator=estimator, cluster="g").code == code


class TestSeveralOutcomes:
    def test_a_difference_across_equations_is_the_regression_of_the_difference(self):
        result = analyse("regression", DATA, "c(y, z) ~ x + C(year) | g", cluster="g", hypotheses="y:x = z:x")
        expected = term(
            analyse("regression", DATA, "I(y - z) ~ x + C(year) | g", cluster="g", small_sample="clusters"), "x"
        )
        assert (result.tests[0].estimate, result.tests[0].std_error) == pytest.approx(
            (expected.estimate, expected.std_error)
        )

    def test_likelihood_models_equal_the_stacked_model(self):
        data = DATA.assign(big=(DATA.y > 1) * 1)
        stacked = pd.concat([data.assign(v=data.yes, second=0), data.assign(v=data.big, second=1)])
        expected = term(analyse("regression", stacked, "v ~ x*second", estimator="probit", cluster="g"), "x:second")
        (row,) = analyse(
            "regression", data, "c(yes, big) ~ x", estimator="probit", cluster="g", hypotheses="big:x - yes:x"
        ).tests
        assert (row.estimate, row.std_error) == pytest.approx((expected.estimate, expected.std_error))
