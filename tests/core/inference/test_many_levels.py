"""The paths that thousands of crossed levels or of two-way cells take, on small data, against the definitions."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.data.grouping import Grouping
from gstar_core.fit.effects import Dummies, Effects, blockwise
from gstar_core.inference.bootstrap import quadratic_forms, reweighted_scores
from gstar_core.inference.leverage import series_blocks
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
    monkeypatch.setattr(blockwise, "_COLUMNS_AT_ONCE", 5)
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
