import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gstar_core import analyse
from gstar_core.fit import columns
from gstar_core.inference.leverage import cluster_batches, hat_blocks
from tests.support import literal
from tests.support.literal import Regression, members
from tests.support.samples import DESIGNS, codes, column, formula, panel, refusal, term

REGRESSORS = ["x", "z"]


def fit(data, effects=(), **fields):
    return analyse("regression", data, formula(REGRESSORS, effects), **{"cluster": "g"} | fields)


def slopes(result, name):
    return column([term(result, each) for each in REGRESSORS], name)


@pytest.fixture(params=["small clusters", "large clusters", "power series"])
def every_path(request, monkeypatch):
    """Sends small data down the paths that large data take."""
    if request.param != "small clusters":
        monkeypatch.setattr(cluster_batches, "_LARGE", 0)
        monkeypatch.setattr(columns, "_ROWS_FOR_A_NUMBER", 0)
    if request.param == "power series":
        monkeypatch.setattr(hat_blocks, "_SERIES_FROM", 0)


@pytest.mark.usefixtures("every_path")
@pytest.mark.parametrize(("effects", "weights"), DESIGNS)
class TestAgainstTheDefinitions:
    @pytest.mark.parametrize("vcov", ["CV1", "CV3"])
    def test_variance_equals_that_with_dummies_and_refits(self, effects, weights, vcov):
        data = panel()
        model = Regression.of(data, "y", REGRESSORS, effects, weights)
        options = {"small_sample": "areg"} if vcov == "CV1" else {}
        result = fit(data, effects, weights=weights, vcov=vcov, return_vcov=True, **options)
        assert_allclose(slopes(result, "estimate"), model.estimates, rtol=1e-10)
        assert_allclose(np.array(result.vcov.matrix)[-2:, -2:], model.variance(members(data.g), vcov), rtol=1e-9)

    def test_cv2_with_its_degrees_of_freedom(self, effects, weights):
        data = panel(1)
        model = Regression.of(data, "y", REGRESSORS, effects)
        terms = literal.weighted_cv2_terms(model, data[weights].to_numpy() if weights else 1, members(data.g))
        result = fit(data, effects, weights=weights, vcov="CV2", df="bell_mccaffrey", hypotheses="x, z")
        assert_allclose(slopes(result, "std_error") ** 2, ((terms @ model.y) ** 2).sum(axis=0), rtol=1e-8)
        assert_allclose(slopes(result, "df"), [literal.satterthwaite(terms[:, j]) for j in range(2)], rtol=1e-7)
        assert result.tests[0].df == pytest.approx(literal.hotelling(terms) - 1, rel=1e-7)

    @pytest.mark.parametrize(("vcov", "rule"), [("CV1", "young"), ("CV3", "hansen")])
    def test_rules_that_remove_the_bias(self, effects, weights, vcov, rule):
        data = panel(2)
        model = Regression.of(data, "y", REGRESSORS, effects, weights)
        terms = model.terms(members(data.g), vcov)[:, 0]
        variance = ((terms @ model.y) ** 2).sum() * (model.influence[0] ** 2).sum() / (terms**2).sum()
        row = term(fit(data, effects, weights=weights, vcov=vcov, df=rule), "x")
        assert_allclose([row.std_error**2, row.df], [variance, literal.satterthwaite(terms)], rtol=1e-8)


@pytest.mark.usefixtures("every_path")
@pytest.mark.parametrize("vcov", ["CV2", "CV3"])
def test_written_dummies_and_their_slopes(vcov):
    data = panel().assign(early=lambda frame: frame.x * (frame.post == 0), late=lambda frame: frame.x * frame.post)
    expected = Regression.of(data, "y", ["early", "late"], ["shift", "year", "f", "g"]).variance(members(data.g), vcov)
    result = analyse("regression", data, "y ~ C(shift) + C(year) + C(post):x + C(f) | g", cluster="g", vcov=vcov)
    assert term(result, "C(post)[T.1]:x").std_error ** 2 == pytest.approx(expected[1, 1], rel=1e-9)


@pytest.mark.usefixtures("every_path")
@pytest.mark.parametrize("effects", [(), ("year",), ("g", "year")])
def test_imbens_kolesar(effects):
    data = panel(3)
    model, groups = Regression.of(data, "y", REGRESSORS, effects), members(data.g)
    residuals, same = model.residuals, np.equal.outer(data.g.to_numpy(), data.g.to_numpy())
    shared = (residuals @ same @ residuals - residuals @ residuals) / (same.sum() - len(data))
    covariance = max(residuals @ residuals / len(data) - shared, 0) * np.eye(len(data)) + shared * same
    expected = literal.satterthwaite(model.terms(groups, "CV2")[:, 0], covariance)
    assert term(fit(data, effects, vcov="CV2", df="imbens_kolesar"), "x").df == pytest.approx(expected, rel=1e-8)


def test_degrees_of_freedom_with_many_clusters_avoid_the_square_matrix():
    data = panel(4, n_clusters=320, n_periods=1, mean_size=1)
    terms = Regression.of(data, "y", REGRESSORS, ["shift"]).terms(members(data.g), "CV2")
    result = fit(data, ["shift"], vcov="CV2", df="bell_mccaffrey", hypotheses="x, z")
    assert term(result, "x").df == pytest.approx(literal.satterthwaite(terms[:, 0]), rel=1e-8)
    assert result.tests[0].df == pytest.approx(literal.hotelling(terms) - 1, rel=1e-8)


@pytest.mark.parametrize(("vcov", "exponent"), [("CV1", 0), ("CV2", 1), ("CV3", 2)])
def test_one_row_in_each_cluster_gives_the_hc_forms(vcov, exponent):
    data = panel()
    model, n = Regression.of(data, "y", REGRESSORS, ["year"]), len(data)
    squares = model.residuals**2 / model.maker.diagonal() ** exponent
    factor = {"CV1": n / (n - 6), "CV2": 1, "CV3": (n - 1) / n}[vcov]
    result = fit(data, ["year"], cluster=[], vcov=vcov)
    assert_allclose(slopes(result, "std_error") ** 2, factor * model.influence**2 @ squares, rtol=1e-10)
    assert term(result, "x").df == n - 6


def test_hc1_from_many_pieces_of_rows_equals_clustering_by_a_row_number():
    data = panel(mean_size=16_000).rename_axis("row").reset_index()
    by_piece, whole = (
        fit(data, ["year"], cluster=cluster, weights="w", small_sample="areg") for cluster in ([], "row")
    )
    assert len(data) > 2**15
    assert_allclose(slopes(by_piece, "std_error"), slopes(whole, "std_error"), rtol=1e-11)


@pytest.mark.parametrize("weights", [None, "w"])
def test_cv2_is_unbiased_under_iid_errors(weights):
    """The variance is quadratic in the errors, so its mean is its sum over the unit vectors."""
    data = panel(5, n_clusters=5, n_periods=2, mean_size=4)
    results = [term(fit(data.assign(y=unit), weights=weights, vcov="CV2"), "x") for unit in np.eye(len(data))]
    assert (column(results, "std_error") ** 2).sum() == pytest.approx(
        (column(results, "estimate") ** 2).sum(), rel=1e-9
    )


def test_cv2_equals_welch_for_two_groups_of_rows():
    data = panel()
    row = term(analyse("regression", data, "y ~ d", cluster=[], vcov="CV2"), "d")
    assert row.statistic == pytest.approx(stats.ttest_ind(data.y[data.d == 1], data.y[data.d == 0], equal_var=False)[0])


def test_small_sample_conventions():
    data, n = panel(), len(panel())
    errors = {
        name: term(fit(data, ["g", "year"], small_sample=name), "x").std_error
        for name in ("xtreg", "areg", "clusters", "none")
    }
    ratios = [(errors[name] / errors["none"]) ** 2 for name in ("xtreg", "areg", "clusters")]
    assert_allclose(ratios, [7 / 6 * (n - 1) / (n - 2 - 1 - 3), 7 / 6 * (n - 1) / (n - 2 - 7 - 3), 7 / 6])
    written = analyse("regression", data, "y ~ x + z + C(g) + C(year)", cluster="g")
    assert term(written, "x").std_error == pytest.approx(errors["areg"])


def test_iid_errors_and_the_fit():
    data = panel()
    model, result = Regression.of(data, "y", REGRESSORS, ["g"]), fit(data, ["g"], vcov="IID")
    rss, within = model.residuals @ model.residuals, data.y - data.groupby("g").y.transform("mean")
    assert_allclose(slopes(result, "std_error") ** 2, rss / (len(data) - 9) * (model.influence**2).sum(axis=1))
    assert result.fit.r_squared == pytest.approx(1 - rss / data.y.var(ddof=0) / len(data))
    assert result.fit.within_r_squared == pytest.approx(1 - rss / (within @ within))


class TestSingularDeletions:
    data = panel().assign(lone=lambda frame: frame.z * (frame.g == 2))

    def test_keep_names_the_cluster_and_uses_it(self):
        result = analyse("regression", self.data, "y ~ x + lone", cluster="g", vcov="CV3")
        model = Regression.of(self.data, "y", ["x", "lone"])
        assert term(result, "x").std_error ** 2 == pytest.approx(model.variance(members(self.data.g), "CV3")[0, 0])
        assert any(each.code == "singular_deletions" and "cluster 2 " in each.message for each in result.warnings)
        assert any(each.code == "rests_on_one_cluster" and "lone" in each.message for each in result.warnings)

    @pytest.mark.parametrize(("text", "effects"), [("", ()), (" | g", ["g"]), (" + C(g)", ["g"])])
    def test_drop_uses_the_others(self, text, effects):
        row = term(
            analyse("regression", self.data, f"y ~ x + lone{text}", cluster="g", vcov="CV3", singular="drop"), "x"
        )
        groups = [rows for index, rows in enumerate(members(self.data.g)) if index != 2]
        expected = Regression.of(self.data, "y", ["x", "lone"], effects).variance(groups, "CV3")[0, 0]
        assert (row.std_error**2, row.df) == (pytest.approx(expected), 5)


class TestJointTests:
    data = panel(n_clusters=12)
    model = Regression.of(data, "y", REGRESSORS)
    f = model.statistic(np.array([[1, -2], [0, 1.0]]), np.array([0.5, 0]), model.variance(members(data.g)))

    @pytest.mark.parametrize(
        ("rule", "law"),
        [
            ("clusters", lambda f: stats.f.sf(f, 2, 11)),
            ("normal", lambda f: stats.chi2.sf(2 * f, 2)),
            ("bester_conley_hansen", lambda f: stats.f.sf(f * 10 / 11, 2, 10)),
        ],
    )
    def test_reference_distributions(self, rule, law):
        (row,) = fit(self.data, hypotheses="x - 2*z = 0.5, z", df=rule).tests
        assert (row.wald, row.df_num, row.p_value) == (pytest.approx(2 * self.f), 2, pytest.approx(law(self.f)))

    def test_more_restrictions_than_the_rank_are_refused(self):
        error = refusal("regression", panel(n_clusters=3), "y ~ x + z + w", cluster="g", hypotheses="x, z, w")
        assert (error.code, error.field) == ("too_many_restrictions", "hypotheses")

    def test_nearly_as_many_warn(self):
        assert "many_restrictions" in codes(fit(panel(n_clusters=4), hypotheses="x, z"))
        assert "many_restrictions" not in codes(fit(panel(n_clusters=40), hypotheses="x, z"))


def test_adjusted_p_values_equal_statsmodels():
    from statsmodels.stats.multitest import multipletests

    rows = fit(panel(), hypotheses=["x", "z", "x = 0.3", "x, z"]).tests
    for method in ("holm", "bonferroni", "sidak"):
        assert_allclose(column(rows, f"p_{method}"), multipletests(column(rows, "p_value"), method=method)[1])


def test_effective_clusters_as_degrees_of_freedom():
    data = panel()
    for effects, rho in [((), 1), (["g"], 0)]:
        (row,) = analyse(
            "effective-clusters", data, formula(REGRESSORS, effects), cluster="g", hypotheses="x", rho=rho
        ).effective_clusters
        assert term(fit(data, effects, df="effective_clusters"), "x").df == pytest.approx(row.g_star - 1)
