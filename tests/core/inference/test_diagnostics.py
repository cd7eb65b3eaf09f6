import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.inference.leverage import hat_matrix
from tests.support.literal import Regression, members
from tests.support.samples import DESIGNS, codes, column, formula, panel, refusal, term

DATA = panel(n_clusters=8)


def in_cluster_order(result):
    return sorted(result.clusters, key=lambda row: int(row.cluster))


@pytest.mark.parametrize(("effects", "weights"), DESIGNS)
class TestAgainstTheDefinitions:
    @pytest.fixture(autouse=True, params=["kept", "too large to keep"])
    def both_sizes_of_blocks(self, request, monkeypatch):
        if request.param != "kept":
            monkeypatch.setattr(hat_matrix, "DENSE_NUMBERS", 0)
            monkeypatch.setattr(hat_matrix, "MANY_ROWS", 0)

    def test_leverage_and_influence(self, effects, weights):
        model, groups = Regression.of(DATA, "y", ["x", "z"], effects, weights), members(DATA.g)
        result = analyse(
            "diagnostics", DATA, formula(["x", "z"], effects), cluster="g", hypotheses="x - z", weights=weights
        )
        rows, z, leverage = in_cluster_order(result), [1, -1] @ model.influence, 1 - model.maker.diagonal()
        nested = [DATA[name][g].nunique() for g in groups for name in effects if name in ("g", "team")] or 0
        assert_allclose(column(rows, "leverage") + nested, [leverage[g].sum() for g in groups], rtol=1e-9)
        assert_allclose(column(rows, "partial_leverage"), [z[g] @ z[g] / (z @ z) for g in groups], rtol=1e-9)
        assert_allclose(
            column(rows, "estimate_without"), [model.without(g).estimates @ [1, -1] for g in groups], rtol=1e-9
        )
        assert (np.diff(column(result.clusters, "partial_leverage")) <= 0).all()

    def test_effective_clusters(self, effects, weights):
        z, groups = Regression.of(DATA, "y", ["x", "z"], effects, weights).influence[0], members(DATA.g)
        options = {"cluster": "g", "hypotheses": "x", "weights": weights, "rho": [0, 0.3], "treatment": "d"}
        rows = analyse("effective-clusters", DATA, formula(["x", "z"], effects)[2:], **options).effective_clusters
        treated, is_absorbed = np.arange(8) % 3 == 0, bool({"g", "team"} & set(effects))
        for row in rows:
            gamma = np.array(
                [(1 - row.rho) * z[g] @ z[g] + row.rho * z[g].sum() ** 2 * (not is_absorbed) for g in groups]
            )
            expected = [part.sum() ** 2 / (part @ part) for part in (gamma, gamma[treated], gamma[~treated])]
            assert_allclose([row.g_star, row.g_star_treated, row.g_star_control], expected, rtol=1e-9)
            assert (row.n_treated, row.n_control) == (3, 5)


@pytest.mark.parametrize("text", ["y ~ x | g", "y ~ x + C(g)", "y ~ x | team + year"])
def test_g_star_at_rho_one_does_not_exist_with_cluster_effects(text):
    result = analyse("effective-clusters", DATA, text, cluster="g")
    assert [row.g_star is None for row in result.effective_clusters] == [False, True]
    assert "no_g_star" in codes(result)


def test_equal_clusters_are_all_effective():
    data = pd.DataFrame({"g": np.arange(120) // 10, "d": np.arange(120) // 60})
    assert_allclose(column(analyse("effective-clusters", data, "~ d", cluster="g").effective_clusters, "g_star"), 12)


def test_summaries_for_each_dimension_and_their_intersection():
    result = analyse("diagnostics", DATA, "y ~ d + x", cluster=["g", "year"], hypotheses="d", max_clusters=5)
    sizes, (row, *_) = DATA.groupby("g").size(), result.summary
    assert [(each.dimension, each.n_clusters) for each in result.summary] == [("g", 8), ("year", 4), ("g^year", 32)]
    assert (row.size_min, row.size_median, row.size_max, row.n_treated) == (sizes.min(), sizes.median(), sizes.max(), 3)
    assert result.distributions[0].coefficient_of_variation == pytest.approx(sizes.std() / sizes.mean())
    assert len(result.clusters) == 5 + 4 + 5
    assert "clusters_not_listed" in codes(result)


def test_the_moulton_factor_is_the_variance_ratio_under_equicorrelation():
    model, same = Regression.of(DATA, "y", ["x"]), np.equal.outer(*[DATA.g.to_numpy()] * 2)
    pairs, residuals, z = same & ~np.eye(len(DATA), dtype=bool), model.residuals, model.influence[0]
    (row,) = analyse("diagnostics", DATA, "y ~ x", cluster="g").summary
    assert row.icc_residual == pytest.approx(np.outer(residuals, residuals)[pairs].mean() / residuals.var())
    assert row.moulton_factor == pytest.approx(z @ (np.eye(len(DATA)) + row.icc_residual * pairs) @ z / (z @ z))


def test_a_cluster_that_the_estimate_needs_comes_first_without_one():
    data = DATA.assign(lone=(DATA.g == DATA.g.value_counts().index[-1]) * 1)
    result = analyse("diagnostics", data, "y ~ lone + x", cluster="g", hypotheses="lone")
    assert [(row.estimate_without is None, row.singular, row.treated) for row in result.clusters[:2]] == [
        (True,) * 3,
        (False,) * 3,
    ]
    assert {"rests_on_one_cluster", "singular_deletions"} <= codes(result)


@pytest.mark.parametrize("text", ["y ~ x + C(year)", "y ~ x | g + year"])
def test_serial_correlation_follows_wooldridge(text):
    data = panel(n_clusters=30, n_periods=6).groupby(["g", "year"]).head(1).sort_values(["g", "year"])
    data = data[(data.g % 5 > 0) | (data.year != 2002)].reset_index(drop=True)
    columns = pd.concat([data[["y", "x"]], pd.get_dummies(data.year, dtype=float)], axis=1)
    changes = columns.diff()[(data.g.diff() == 0) & (data.year.diff() == 1)]
    residuals = pd.Series(
        Regression(changes.to_numpy()[:, 1:], changes.y.to_numpy(), 1).residuals, changes.index
    ).reindex(data.index)
    pairs = pd.DataFrame({"now": residuals, "before": residuals.shift(), "g": data.g}).dropna()
    second = Regression(pairs[["before"]].to_numpy(), pairs.now.to_numpy(), 1)
    expected = second.statistic(np.eye(1), np.array([-0.5]), second.variance(members(pairs.g))) ** 2
    found = analyse("diagnostics", data, text, cluster="g", time="year").serial_correlation
    assert (found.statistic, found.n_obs, found.df) == (pytest.approx(expected), len(pairs), 29)


def test_serial_correlation_without_a_panel_says_why():
    result = analyse("diagnostics", DATA, "y ~ x", cluster="g", time="year")
    assert result.serial_correlation is None
    assert "no_serial_test" in codes(result)


class TestManyLevelsAcrossClusters:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "g": rng.integers(0, 12, 9000),
            "firm": rng.integers(0, 2100, 9000),
            "x": rng.normal(size=9000),
            "y": rng.normal(size=9000),
        }
    )

    @pytest.mark.slow
    def test_cv3_equals_deleting_each_cluster(self):
        def estimate(rows):
            within = rows[["x", "y"]] - rows.groupby("firm")[["x", "y"]].transform("mean")
            return within.x @ within.y / (within.x @ within.x)

        changes = np.array([estimate(self.data[self.data.g != g]) for g in range(12)]) - estimate(self.data)
        row = term(analyse("regression", self.data, "y ~ x | firm", cluster="g", vcov="CV3"), "x")
        assert row.std_error**2 == pytest.approx(11 / 12 * changes @ changes, rel=1e-8)

    def test_past_the_limit_only_cv1_answers(self, monkeypatch):
        monkeypatch.setattr(hat_matrix, "MOST_CROSSED_LEVELS", 1000)
        assert (
            refusal("regression", self.data, "y ~ x | firm", cluster="g", vcov="CV2").code == "too_many_crossed_levels"
        )
        assert analyse("wild-bootstrap", self.data, "y ~ x | firm", cluster="g", replications=99).tests[0].p_value > 0
