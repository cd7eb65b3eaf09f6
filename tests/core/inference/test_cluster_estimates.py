import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gstar_core import analyse
from gstar_core.inference.leverage import cluster_batches
from gstar_core.spec.randomization import ClusterEstimatesRequest
from tests.support import literal
from tests.support.literal import Regression
from tests.support.samples import DESIGNS, codes, column, formula, panel, refusal

DATA = panel(n_clusters=9, n_periods=2, mean_size=60).pipe(
    lambda frame: frame[frame.groupby("g").y.transform("size") > 11]
)
DATA = DATA.assign(g=DATA.groupby("g").ngroup())
G = DATA.g.nunique()


def estimate(data, text, **fields):
    return analyse("cluster-estimates", data, text, cluster="g", **fields)


def separately(data, regressors, effects=(), weights=None):
    return np.array([Regression.of(part, "y", regressors, effects, weights).estimates for _, part in data.groupby("g")])


@pytest.mark.parametrize("largest", [0, 2**17])
@pytest.mark.parametrize(("effects", "weights"), DESIGNS)
def test_ibragimov_muller_equals_separate_fits(effects, weights, largest, monkeypatch):
    monkeypatch.setattr(cluster_batches, "_LARGE", largest)
    result = estimate(DATA, formula(["x", "z"], effects), weights=weights, hypotheses="x - z = 0.2")
    estimates = separately(DATA, ["x", "z"], effects, weights) @ [1, -1]
    expected, row = stats.ttest_1samp(estimates, 0.2), result.tests[0]
    assert_allclose(column(result.clusters, "estimate"), estimates, rtol=1e-8)
    assert_allclose(
        [row.statistic, row.p_value, row.conf_low], [*expected, expected.confidence_interval().low], rtol=1e-8
    )


def test_clusters_without_an_estimate_are_left_out_and_named():
    data = DATA.assign(x=np.where(DATA.g.isin([1, 4]), 0.7, DATA.x))
    result = estimate(data, "y ~ x + z + d", hypotheses="x")
    kept = separately(data[~data.g.isin([1, 4])], ["x", "z"])[:, 0]
    assert (result.tests[0].estimate, result.tests[0].df) == (pytest.approx(kept.mean()), G - 3)
    assert [row.cluster for row in result.clusters if row.estimate is None] == ["1", "4"]
    assert any("cluster 1, 4" in each.message for each in result.warnings)


@pytest.mark.parametrize(("text", "name"), [("y ~ x", "x"), ("y ~ d*x", "d:x"), ("y ~ d*x", "x"), ("y ~ d", "d")])
def test_two_samples(text, name):
    estimates = separately(DATA, ["x"])[:, 0] if "x" in name else DATA.groupby("g").y.mean().to_numpy()
    treated = DATA.groupby("g").d.max().to_numpy() == 1
    row = estimate(DATA, text, hypotheses=name, treatment="d").tests[0]
    assert row.statistic == pytest.approx(stats.ttest_ind(estimates[treated], estimates[~treated], equal_var=False)[0])
    assert row.df == min(treated.sum(), (~treated).sum()) - 1


@pytest.mark.parametrize("text", ["y ~ d + x + C(year)", "y ~ d + x | year"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_donald_lang_equals_its_two_steps(text, weights):
    root = np.sqrt(DATA[weights].to_numpy()) if weights else np.ones(len(DATA))
    first = np.column_stack([literal.dummies(DATA, "g"), DATA.x, DATA.year == 2001]) * root[:, None]
    second = stats.linregress(DATA.groupby("g").d.max(), np.linalg.lstsq(first, DATA.y * root)[0][:G])
    (row,) = estimate(
        DATA, text, method="donald_lang", weights=weights, **{} if "|" in text else {"hypotheses": "d"}
    ).tests
    assert_allclose(
        [row.estimate, row.std_error, row.p_value, row.df], [second.slope, second.stderr, second.pvalue, G - 2]
    )


def test_donald_lang_with_effective_clusters():
    g_star = (
        analyse("effective-clusters", DATA, "~ d + x", cluster="g", hypotheses="d", rho=1).effective_clusters[0].g_star
    )
    assert estimate(DATA, "y ~ d + x", method="donald_lang", df="effective_clusters").tests[0].df == pytest.approx(
        g_star - 1
    )


def test_sign_changes_equal_the_literal_test_and_its_inversion():
    estimates, signs = separately(DATA, ["x"])[:, 0], literal.every_weight(G)

    def p_value(null):
        draws = stats.ttest_1samp(signs * (estimates - null), 0, axis=1)[0]
        return literal.p_value(draws[0], draws, ties_count=True)

    row = estimate(DATA, "y ~ x", method="sign_change", hypotheses="x = 0.3", confidence=0.9).tests[0]
    assert (row.p_value, row.replications, row.enumerated) == (p_value(0.3), 2**G, True)
    for end, outward in ((row.conf_low, -1e-6), (row.conf_high, 1e-6)):
        assert p_value(end + outward) < 0.1 <= p_value(end - outward)


def test_warnings_on_small_clusters_and_invalid_levels():
    assert codes(estimate(DATA, "y ~ x", confidence=0.9)) == {"small_clusters", "level_not_valid"}
    assert "cannot_reject" in codes(estimate(DATA[DATA.g < 5], "y ~ x", method="sign_change"))
    assert not codes(analyse("cluster-estimates", "example:states", "log_wage ~ age", cluster="region"))


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"hypotheses": "d"}, "not_estimable"),
        ({"hypotheses": "x", "method": "donald_lang"}, "unsupported_option"),
        ({"hypotheses": "x, d"}, "unsupported_option"),
        ({"hypotheses": "x", "treatment": "post"}, "treatment_varies"),
        ({"seed": 3}, "unsupported_option"),
    ],
)
def test_refusals(fields, code):
    assert refusal("cluster-estimates", DATA, "y ~ x + d", cluster="g", **fields).code == code


@pytest.mark.parametrize("method", ["ibragimov_muller", "donald_lang", "sign_change"])
def test_only_the_method_that_draws_is_pinned_to_a_seed(method):
    request = ClusterEstimatesRequest(formula="y ~ x", cluster="g", method=method)
    assert (request.pinned().seed is not None) == (method == "sign_change")
