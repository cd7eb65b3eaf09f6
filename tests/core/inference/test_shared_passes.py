"""The shortcuts that many rows and nested clusters allow, against the long way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.fit.columns import DesignMatrix
from gstar_core.inference.bootstrap.expanded_products import ExpandedProducts
from gstar_core.inference.simulation.draws import wild_weights
from tests.support.samples import column


def survey(n_rows=40_000):
    rng = np.random.default_rng(0)
    state, year = rng.integers(0, 4, n_rows), rng.integers(0, 75, n_rows)
    frame = pd.DataFrame({"state": state, "year": year, "cell": 75 * state + year, "region": state // 2})
    frame["x"], frame["w"] = rng.normal(size=n_rows) + rng.normal(size=300)[frame.cell], rng.uniform(0.5, 2, n_rows)
    frame["age"], frame["one"] = rng.integers(0, 14, n_rows), (frame.cell == 7) * 1
    return frame.assign(y=rng.normal(size=n_rows) + 0.2 * rng.normal(size=300)[frame.cell])


DATA = survey()
FORMULA = "y ~ x + C(age) | state"


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("vcov", ["CV1", "CV3"])
def test_coarser_clusters_in_a_table_give_what_they_give_alone(vcov, weights):
    levels, fields = ["cell", "state", "region", "year"], {"vcov": vcov, "weights": weights}
    table = analyse("table", DATA, FORMULA, models=[{"cluster": each} for each in levels], keep="x", **fields)
    alone = [analyse("regression", DATA, FORMULA, cluster=each, **fields).coefficients[0] for each in levels]
    assert_allclose(column(table.estimates, "std_error"), column(alone, "std_error"), rtol=1e-9)


def slow_statistics(frame, name, clusterings, draws):
    """WCR-C's t statistics by refits, for weights on the first clustering. The factor is left out."""
    others = pd.get_dummies(frame.state).to_numpy(float)
    y, x = (each - others @ np.linalg.lstsq(others, each)[0] for each in (frame.y.to_numpy(), frame[name].to_numpy()))
    found = []
    for weights in draws.T:
        drawn = y * weights[frame[clusterings[0][1]]]
        estimate = x @ drawn / (x @ x)
        scores = x * (drawn - others @ np.linalg.lstsq(others, drawn)[0] - estimate * x) / (x @ x)
        found.append(estimate / np.sqrt(sum(f * (np.bincount(frame[g], scores) ** 2).sum() for f, g in clusterings)))
    return np.array(found)


@pytest.mark.parametrize(
    ("name", "cluster", "terms"),
    [
        ("x", ["cell"], [(300 / 299, "cell")]),
        ("one", ["cell"], [(300 / 299, "cell")]),
        ("x", ["year", "state"], [(75 / 74, "year"), (4 / 3, "state"), (-300 / 299, "cell")]),
    ],
)
def test_draws_equal_refits(name, cluster, terms):
    fields = {"cluster": cluster, "bootstrap_cluster": cluster[:1], "small_sample": "clusters", "seed": 1}
    result = analyse("wild-bootstrap", DATA, f"y ~ {name} | state", replications=99, return_draws=True, **fields)
    draws = np.hstack(list(wild_weights(DATA[cluster[0]].nunique(), 99, 1).all_pieces()))
    with np.errstate(invalid="ignore"):
        expected = slow_statistics(DATA, name, terms, draws)
    assert_allclose(column(result.draws, "statistic"), expected, rtol=1e-8)


def test_expanded_products_give_way_where_the_scores_cancel():
    direct, loadings = np.eye(1, 200), np.eye(200, 1)
    expanded = ExpandedProducts(direct, (loadings, None), [(loadings * (1 - 1e-9), None)], lambda sums: sums)
    assert expanded.of(np.ones((200, 3))) is None


@pytest.mark.parametrize("gap", [1, 1e-7])
def test_the_triangle_of_many_rows_keeps_a_faint_direction(gap):
    first, second, values = np.random.default_rng(0).normal(size=(3, 40_000))
    matrix = DesignMatrix(np.array([first, first + gap * second]), np.eye(2))
    length = np.linalg.norm(matrix.triangle(values) @ [1, -1])
    assert length == pytest.approx(gap * np.linalg.norm(second * values), rel=1e-7)
