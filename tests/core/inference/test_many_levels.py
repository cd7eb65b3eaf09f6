"""The paths that thousands of crossed levels or of two-way cells take, on small data, against the definitions."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from gstar_core import analyse
from gstar_core.analyses.steps import model_for
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.effects import Dummies, Effects, absorption, blockwise, separate_groups
from gstar_core.inference.bootstrap import quadratic_forms, reweighted_scores
from gstar_core.inference.leverage import hat_matrix, of_a_model, series_blocks
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.inference.stress import cluster_space, tested
from gstar_core.inference.wald import satterthwaite
from gstar_core.limits import Limits
from gstar_core.methods import wald
from gstar_core.spec.regression import RegressionRequest
from tests.core.inference.test_wild_bootstrap import assert_same_draws, bootstrap, counting_every_level, vcov_of
from tests.support import literal
from tests.support.literal import Regression, every_weight, members
from tests.support.samples import column, formula, term


def counties():
    """Counties in 7 states and 3 industries, over 4 years. Only state 0 has the `lone` industry-year."""
    rng = np.random.default_rng(0)
    county, year = np.divmod(np.flatnonzero(rng.random(42 * 4) < 0.9), 4)
    n = len(county)
    frame = pd.DataFrame({"county": county, "year": year, "g": county % 7, "shift": rng.integers(0, 3, n)})
    frame["cell"] = county % 3 * 4 + year
    frame["lone"] = np.where((frame.g == 0) & (year == 3), 99, frame.cell)
    frame["half"] = frame.g * 2 + year % 2
    frame["treated"] = (frame.g < 3) * (year > 1) * 1
    return frame.assign(x=rng.normal(size=n), z=rng.normal(size=n), y=rng.normal(size=n), w=rng.uniform(0.3, 3, n))


DATA = counties()
EFFECTS = [
    ("county", "cell"),
    ("county", "lone"),
    ("cell", "shift"),
    ("g", "cell", "shift"),
    ("county", "half", "cell"),
]


@pytest.fixture
def served(monkeypatch):
    """Sends small data down the path of many levels, and lists how many clusters the series served each time."""
    counts = []
    traces = series_blocks.SparseGram.traces
    monkeypatch.setattr(series_blocks, "_affordable_terms", lambda *_: 200)
    monkeypatch.setattr(
        series_blocks.SparseGram, "traces", lambda *both: counts.append(both[0].shape[0]) or traces(*both)
    )
    monkeypatch.setattr(blockwise, "MANY_LEVELS", 0)
    monkeypatch.setattr(separate_groups, "_COLUMNS_AT_ONCE", 5)
    monkeypatch.setattr(blockwise, "_PANEL", 5)
    return counts


@pytest.mark.parametrize("effects", EFFECTS)
class TestTheSeries:
    def test_cv2_and_its_degrees_of_freedom(self, effects, request):
        def test():
            fields = {"cluster": "g", "vcov": "CV2", "df": "bell_mccaffrey"}
            return term(analyse("regression", DATA, formula(["x", "z"], effects), **fields), "x")

        by_eigenvalues = test()
        served = request.getfixturevalue("served")
        row = test()
        expected = Regression.of(DATA, "y", ["x", "z"], effects).variance(members(DATA.g), "CV2")[0, 0]
        assert (row.std_error**2, row.df) == pytest.approx((expected, by_eigenvalues.df), rel=1e-11)
        assert served == [6 if "lone" in effects else 7]

    @pytest.mark.parametrize("weights", [None, "w"])
    def test_leverage_and_the_estimates_without_each_cluster(self, effects, weights, served):
        model = Regression.of(DATA, "y", ["x", "z"], effects, weights)
        nested = Regression.of(DATA, "y", [], [each for each in effects if each in ("county", "g", "half")], weights)
        leverage = (
            nested.maker.diagonal() - model.maker.diagonal() if effects[0] != "cell" else 1 - model.maker.diagonal()
        )
        fields = {"cluster": "g", "hypotheses": "x", "weights": weights}
        result = analyse("diagnostics", DATA, formula(["x", "z"], effects), **fields)
        rows = sorted(result.clusters, key=lambda row: row.cluster)
        groups = members(DATA.g)
        assert_allclose(column(rows, "leverage"), [leverage[g].sum() for g in groups], rtol=1e-10)
        assert_allclose(column(rows, "estimate_without"), [model.without(g).estimates[0] for g in groups], rtol=1e-10)
        assert served

    def test_a_bootstrap_with_jackknifed_residuals_and_errors(self, effects, served):
        model = Regression.of(DATA, "y", ["x", "z"], effects, "w")
        groups = members(DATA.g)
        variance = partial(Regression.variance, groups=groups, vcov="CV3")
        few = every_weight(7)
        expected = literal.wild_bootstrap(model, np.eye(1, 2), np.array([0.3]), "WCR-B", groups, few, variance)
        fields = {"variant": "WCR-B", "weights": "w", "hypotheses": "x = 0.3"}
        assert_same_draws(bootstrap(DATA, formula(["x", "z"], effects), **fields), *expected)
        assert served


@pytest.mark.parametrize("text", ["y ~ treated + x | county + cell", "y ~ treated | county[year] + cell + shift[z]"])
def test_a_report_is_the_same_by_either_path(text, request):
    def figures():
        rows = analyse("report", DATA, text, cluster="g", hypotheses="treated", replications=99, seed=1).methods
        return [column(rows, name) for name in ("std_error", "df", "p_value")]

    expected = figures()
    served = request.getfixturevalue("served")
    assert_allclose(figures(), expected, rtol=1e-9)
    assert served


@pytest.mark.usefixtures("served")
@pytest.mark.parametrize(
    ("nested", "crossed", "kind"),
    [
        (["county"], ["cell"], blockwise.BlockwiseFactor),
        (["county"], ["cell", "lone", "shift"], blockwise.BlockwiseFactor),
        ([], ["county", "cell"], blockwise.BlockwiseFactor),
        (["g"], ["county", "cell"], blockwise.NestedLast),
        (["year"], ["county", "shift"], blockwise.NestedLast),
    ],
)
def test_each_factor_inverts_the_swept_cross_products(nested, crossed, kind, monkeypatch):
    monkeypatch.setattr(blockwise, "LARGEST_GROUP", 5)

    def sets(names):
        return [Dummies(Grouping(name, DATA[name].factorize()[0], DATA[name].nunique())) for name in names]

    swept = Effects(sets(nested), DATA.w.to_numpy())
    matrix = swept.swept_products(sets(crossed))
    factor = blockwise.factor_after(swept, sets(crossed))
    inverse = np.zeros_like(matrix)
    factor.inverse(inverse)
    rank = np.linalg.matrix_rank(matrix, tol=1e-8)
    root = factor.inverse_root()
    null = factor.null_space()
    assert type(factor) is kind
    assert_allclose(matrix @ inverse @ matrix, matrix, atol=1e-11)
    assert_allclose(factor.solve(matrix), inverse @ matrix, atol=1e-11)
    assert_allclose(root.T @ matrix @ root, np.eye(rank), atol=1e-11)
    assert_allclose(matrix @ null, 0, atol=1e-11)
    assert np.linalg.matrix_rank(null) == len(matrix) - rank


@pytest.mark.parametrize(("variant", "hypotheses"), [("WCR-C", 1), ("WCR-B", 1), ("WCU-S", 1), ("WCR-C", 2)])
@pytest.mark.parametrize("effects", [(), ("county", "year")])
def test_two_way_draws_from_quadratic_forms(variant, hypotheses, effects, monkeypatch):
    used = []
    of = quadratic_forms.QuadraticForms.of
    monkeypatch.setattr(reweighted_scores, "_MOST_DENSE", 0)
    monkeypatch.setattr(quadratic_forms.QuadraticForms, "of", lambda *a, **k: used.append(1) or of(*a, **k))
    model = Regression.of(DATA, "y", ["x", "z"], effects, "w")
    variance = partial(Regression.multiway, columns=[DATA.g, DATA.year], vcov=vcov_of(variant))
    matrix = np.eye(hypotheses, 2)
    expected = literal.wild_bootstrap(
        model, matrix, np.full(hypotheses, 0.3), variant, members(DATA.year), every_weight(4), variance
    )
    fields = {"cluster": ["g", "year"], "weights": "w", "hypotheses": ", ".join(["x = 0.3", "z = 0.3"][:hypotheses])}
    assert_same_draws(
        bootstrap(DATA, formula(["x", "z"], effects), **fields, **counting_every_level(variant)), *expected
    )
    assert used


def firms_by_months():
    """Sixty firms cut across five months, which are the clusters. Two of those are treated in some firms."""
    rng = np.random.default_rng(1)
    firm, month = np.divmod(np.flatnonzero(rng.random(60 * 5) < 0.9), 5)
    n = len(firm)
    frame = pd.DataFrame({"firm": firm, "g": month, "treated": (month < 2) * 1, "large": firm % 3 // 2})
    return frame.assign(x=rng.normal(size=n), y=rng.normal(size=n), w=rng.lognormal(0, 2, n))


@pytest.mark.usefixtures("served")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", [("firm",), ("firm", "g")])
def test_reassignments_need_only_the_effects_that_the_treatment_loads_on(effects, weights, monkeypatch):
    data = firms_by_months()
    groups = members(data.g)

    def statistic(months):
        reassigned = data.assign(d=data.g.isin(months) * data.large)
        model = Regression.of(reassigned, "y", ["d", "x"], effects, weights)
        return model.estimates[0] / np.sqrt(model.variance(groups, "CV1")[0, 0])

    spans = []
    span_of = hat_matrix._span_of
    monkeypatch.setattr(hat_matrix, "FEW_LEVELS", 0)
    monkeypatch.setattr(hat_matrix, "_span_of", lambda columns: spans.append(1) or span_of(columns))
    fields = {"cluster": "g", "treatment": "treated", "weights": weights, "return_draws": True}
    result = analyse("randomization", data, formula(["treated:large", "x"], effects), **fields)
    expected = np.array([statistic(months) for months in combinations(range(5), 2)])
    drawn = np.sort(column(result.draws, "statistic"))
    assert_allclose(drawn / result.tests[0].statistic, np.sort(expected) / expected[0], rtol=1e-8)
    assert spans


def test_degrees_of_freedom_from_sparse_loadings(monkeypatch):
    rng = np.random.default_rng(2)
    loadings = sparse.random_array((400, 300), density=0.005, format="csr", rng=rng)
    root = rng.normal(size=(300, 300)) / 30
    metric = root @ root.T
    own = rng.uniform(1, 2, 400)
    whole = -(loadings @ metric @ loadings.T)
    np.fill_diagonal(whole, own)
    packed = []
    pack = satterthwaite._packed
    monkeypatch.setattr(satterthwaite, "_packed", lambda rows: packed.append(1) or pack(rows))
    for each in (loadings, loadings.toarray()):
        df, _ = satterthwaite.satterthwaite_df(TermCovariances(own[:, None, None], [each], metric))
        assert df[0] == pytest.approx(np.trace(whole) ** 2 / (whole**2).sum(), rel=1e-12)
    assert packed


def regressors_that_matter(data, text):
    model = model_for(
        RegressionRequest(formula=text, cluster="g", hypotheses="x"), pa.Table.from_pandas(data), Limits()
    )
    return tested.regressors_of(tested.tested_in(model, model.hypotheses[0], [model.clusters], 0))


@pytest.mark.parametrize("path", ["every direction", "along the loadings", "by probes"])
def test_the_stress_test_keeps_what_the_effects_take_from_the_clusters_terms(path, monkeypatch):
    rng = np.random.default_rng(3)
    n_clusters = 100 if path == "by probes" else 4
    n = 6000
    data = pd.DataFrame({"g": rng.integers(0, n_clusters, n), "firm": rng.integers(0, 40, n), "y": rng.normal(size=n)})
    data = data.assign(x=rng.normal(size=n), z=rng.normal(size=n))
    monkeypatch.setattr(hat_matrix, "FEW_LEVELS", 0 if path == "along the loadings" else 300)
    monkeypatch.setattr(tested, "_MOST_DECOMPOSED", 0 if path == "by probes" else 1000)
    found = regressors_that_matter(data, "y ~ x + z | firm")

    parts = literal.dummies(data, "g") * found.columns[:, :1]
    others = np.linalg.qr(np.column_stack([data.z, literal.dummies(data, "firm")]))[0]
    taken = ((others.T @ parts) ** 2).sum()
    kept = ((found.columns[:, 1:].T @ parts) ** 2).sum()
    assert_allclose(found.columns.T @ found.columns, np.eye(found.columns.shape[1]), atol=1e-9)
    assert 0 < kept <= taken * (1 + 1e-9)
    assert abs(taken - kept - found.left_out) <= cluster_space.NEGLIGIBLE
    assert (found.left_out > 0) == (path == "by probes")


@pytest.mark.parametrize("most_decomposed", [0, 1000])
def test_effects_that_take_too_much_are_refused_by_either_path(most_decomposed, monkeypatch):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"g": np.arange(1200) // 2, "firm": rng.integers(0, 300, 1200)})
    monkeypatch.setattr(tested, "_MOST_DECOMPOSED", most_decomposed)
    with pytest.raises(InputError, match="too many of the other regressors"):
        regressors_that_matter(data.assign(x=rng.normal(size=1200), y=rng.normal(size=1200)), "y ~ x | firm")


@pytest.mark.parametrize("names", [("county", "cell"), ("county", "lone"), ("county", "half", "g")])
@pytest.mark.parametrize("with_a_trend", [False, True])
def test_effects_that_fall_apart_are_solved_group_by_group(names, with_a_trend, monkeypatch):
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)
    monkeypatch.setattr(separate_groups, "_COLUMNS_AT_ONCE", 5)
    sets = [Dummies(Grouping(name, DATA[name].factorize()[0], DATA[name].nunique())) for name in names]
    columns = literal.dummies(DATA, *names)
    if with_a_trend:
        sets.insert(1, Dummies(sets[0].levels, DATA.year.to_numpy(float)))
        columns = np.hstack([columns, literal.dummies(DATA, "county") * DATA[["year"]].to_numpy()])
    values = DATA[["x", "y"]].to_numpy()
    roots = np.sqrt(DATA[["w"]].to_numpy())
    expected = values - columns @ np.linalg.lstsq(columns * roots, values * roots, rcond=1e-10)[0]

    plain = Effects(sets, DATA.w.to_numpy())
    grouped = plain.for_many_vectors()
    assert plain.solving_cost == np.inf > grouped.solving_cost
    assert_allclose(grouped.sweep(values), expected, atol=1e-10)
    assert grouped.rank == np.linalg.matrix_rank(columns)
    monkeypatch.setattr(separate_groups, "LARGEST_GROUP", 1)
    assert Effects(sets, None).for_many_vectors().solving_cost == np.inf


def test_the_series_serves_nested_effects_that_are_solved_in_groups(served, monkeypatch):
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)
    effects = ("county", "half", "cell")
    row = term(analyse("regression", DATA, formula(["x", "z"], effects), cluster="g", vcov="CV2"), "x")
    expected = Regression.of(DATA, "y", ["x", "z"], effects).variance(members(DATA.g), "CV2")[0, 0]
    assert row.std_error**2 == pytest.approx(expected, rel=1e-10)
    assert served == [7]


def test_a_two_way_report_deletes_each_cell_once(monkeypatch):
    deleted = []
    deleting = of_a_model._deleting
    monkeypatch.setattr(of_a_model, "_deleting", lambda *both: deleted.append(both[1].name) or deleting(*both))
    result = analyse("report", DATA, "y ~ x | cell", cluster=["g", "year"], replications=99, seed=1)
    assert {"CV3", "CV3-max"} <= {row.method for row in result.methods}
    assert sorted(deleted) == ["g", "g^year", "year"]


@pytest.mark.parametrize("cluster", ["g", ["g", "year"]])
def test_a_report_leaves_out_a_weighted_cv2_that_would_be_slow(cluster, monkeypatch):
    def slow_methods(**fields):
        text = "y ~ I(x * (g < 2)) | cell"  # It varies in two clusters only, which is what calls for CV2-oneway.
        result = analyse("report", DATA, text, cluster=cluster, replications=99, seed=1, **fields)
        return [row.method for row in result.skipped if "eigenvalues of a large matrix" in row.reason]

    assert not slow_methods(weights="w")
    monkeypatch.setattr(wald, "_QUICK_SECONDS", 0)
    assert slow_methods(weights="w") == ["CV2" if cluster == "g" else "CV2-oneway"]
    assert not slow_methods()
