"""Several outcomes under the same draws, against literal regressions and published figures."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.formats import encode
from gstar_core.inference.families import sharpened_q_values
from tests.support.samples import codes, column, panel, refusal

OUTCOMES = ["a", "b", "c"]


def trial():
    """Eight clusters. The first has no b, and the second no c and no a, so that no outcome has them all."""
    data = panel(2, n_clusters=8)
    rng = np.random.default_rng(0)
    return data.assign(
        a=(data.y + data.d).where(data.g != 1),
        b=(100 * (data.y + rng.normal(size=len(data)))).where((data.g != 0) & (data.z > 0.2)),
        c=pd.Series(rng.normal(size=len(data)) - data.d).where(data.g != 1),
    )


DATA = trial()


def estimate_and_t(rows, outcome, treated):
    design = np.column_stack([treated, rows.x, np.ones(len(rows))])
    estimator = np.linalg.pinv(design)
    scores = np.bincount(rows.g, estimator[0] * (outcome - design @ (estimator @ outcome)))
    count = rows.g.nunique()
    factor = count / (count - 1) * (len(rows) - 1) / (len(rows) - 3)
    return estimator[0] @ outcome, estimator[0] @ outcome / np.sqrt(factor * scores @ scores)


def literal_step_down(drawn, observed, is_beyond):
    order = np.argsort(-np.abs(observed))
    shares = [is_beyond(np.abs(drawn[order[j:]]).max(axis=0), abs(observed[k])).mean() for j, k in enumerate(order)]
    return np.maximum.accumulate(shares)[np.argsort(order)]


def test_the_bootstrap_gives_a_cluster_one_weight_for_all_of_its_outcomes():
    drawn, observed = [], []
    for name in OUTCOMES:
        rows = DATA.dropna(subset=name)
        fitted = np.polyval(np.polyfit(rows.x, rows[name], 1), rows.x)
        residuals = rows[name].to_numpy() - fitted
        outcomes = (fitted + np.array(signs)[rows.g] * residuals for signs in product([1, -1], repeat=8))
        drawn.append([estimate_and_t(rows, each, rows.d)[1] for each in outcomes])
        observed.append(drawn[-1][0])
    drawn, observed = np.array(drawn), np.array(observed)
    result = analyse("wild-bootstrap", DATA, "c(a, b, c) ~ d + x", cluster="g", distribution="rademacher", seed=1)
    assert [(row.outcome, row.hypothesis) for row in result.tests] == [(name, f"{name}:d") for name in OUTCOMES]
    assert column(result.tests, "statistic") == pytest.approx(observed)
    assert column(result.tests, "p_value") == pytest.approx((abs(drawn) > abs(observed)[:, None] + 1e-8).mean(axis=1))
    expected = literal_step_down(drawn, observed, lambda largest, own: largest > own + 1e-8)
    assert column(result.tests, "p_romano_wolf") == pytest.approx(expected)
    assert [(row.method, row.p_value) for row in result.joint_tests] == [("max_t", expected.min())]
    assert [(row.n_obs, row.n_clusters) for row in result.outcomes] == [(DATA[name].count(), 7) for name in OUTCOMES]
    assert (result.n_obs, result.n_clusters) == (len(DATA.dropna(subset=OUTCOMES, how="all")), {"g": 8})


@pytest.mark.parametrize("statistic", ["t", "coefficient"])
def test_randomization_reassigns_all_clusters_for_every_outcome(statistic):
    assignments = list(combinations(range(8), 3))
    samples = {name: DATA.dropna(subset=name) for name in OUTCOMES}
    estimates, drawn = np.array(
        [
            [estimate_and_t(rows, rows[name].to_numpy(), rows.g.isin(each)) for each in assignments]
            for name, rows in samples.items()
        ]
    ).transpose(2, 0, 1)
    if statistic == "coefficient":
        drawn = estimates / np.sqrt((estimates**2).mean(axis=1, keepdims=True))
    actual = assignments.index((0, 3, 6))
    result = analyse("randomization", DATA, "c(a, b, c) ~ d + x", cluster="g", treatment="d", statistic=statistic)
    expected = literal_step_down(drawn, drawn[:, actual], lambda largest, own: largest > own - 1e-8)
    assert column(result.tests, "p_romano_wolf") == pytest.approx(expected)
    walds = (np.linalg.solve(np.cov(estimates, bias=True), estimates) * estimates).sum(axis=0)
    omnibus = result.joint_tests[1]
    assert (omnibus.statistic, omnibus.p_value) == pytest.approx((walds[actual], (walds >= walds[actual]).mean()))


@pytest.mark.parametrize(
    ("analysis", "fields"),
    [
        ("wild-bootstrap", {"cluster": "team", "variant": "WCR-S", "hypotheses": ["d", "x"]}),
        ("wild-bootstrap", {"cluster": ["g", "year"], "hypotheses": "x"}),
        ("randomization", {"cluster": "team", "treatment": "d", "strata": "region"}),
    ],
)
def test_with_the_same_rows_each_outcome_has_the_test_that_it_has_alone(analysis, fields):
    fields = fields | {"replications": 99, "seed": 3}
    family = analyse(analysis, DATA, "c(y, log(z)) ~ d + x", **fields)
    alone = [row for name in ("y", "log(z)") for row in analyse(analysis, DATA, f"{name} ~ d + x", **fields).tests]
    for name in ("estimate", "p_value", "conf_low"):
        assert column(family.tests, name) == pytest.approx(column(alone, name), nan_ok=True)


@pytest.mark.parametrize("fields", [{}, {"weights": "f", "weight_type": "frequency"}])
@pytest.mark.parametrize("analysis", ["wild-bootstrap", "randomization"])
def test_copies_of_an_outcome_cost_nothing_even_where_single_rows_are_drawn(analysis, fields):
    # The rows are sorted by their outcome, so the two have opposite orders.
    fields = fields | ({"treatment": "post"} if analysis == "randomization" else {})
    result = analyse(analysis, DATA, "c(a, I(-a)) ~ post", cluster=[], replications=199, seed=1, **fields)
    assert 0.05 < result.tests[0].p_value < 0.95
    assert {row.p_romano_wolf for row in result.tests} == {result.tests[0].p_value}


def test_sharpened_q_values_are_andersons():
    """Benjamini and Hochberg's (1995) 15 p-values, through a port of Anderson's do-file."""
    p_values = np.array([1, 4, 19, 95, 201, 278, 298, 344, 459, 3240, 4262, 5719, 6528, 7590, 10000]) / 1e4
    expected = np.array([2, 3, 9, 30, 47, 50, 50, 50, 60, 242, 303, 401, 432, 483, 667]) / 1000
    assert sharpened_q_values(p_values[::-1]) == pytest.approx(expected[::-1])


@pytest.mark.parametrize("analysis", ["wild-bootstrap", "randomization"])
def test_the_index_is_the_test_of_the_literal_index(analysis):
    fields = {"cluster": "g", "seed": 1} | ({"treatment": "d"} if analysis == "randomization" else {})
    reference = (DATA.d == 0) | (analysis == "randomization")
    outcomes = DATA[OUTCOMES] * [1, 1, -1]
    scores = (outcomes - outcomes[reference].mean()) / outcomes[reference].std()
    weights = np.linalg.inv(scores.dropna().cov()).sum(axis=1)
    mean = (scores * weights).sum(axis=1) / (scores.notna() @ weights)
    literal = DATA.assign(index=(mean - mean[reference].mean()) / mean[reference].std())
    expected = analyse(analysis, literal, "index ~ d + x", hypotheses="d", **fields).tests[0]
    result = analyse(analysis, DATA, "c(a, b, I(-c)) ~ d + x", index=True, **fields)
    assert column(result.outcomes, "index_weight") == pytest.approx(weights / weights.sum())
    assert (result.index[0].estimate, result.index[0].p_value) == pytest.approx((expected.estimate, expected.p_value))
    assert len(result.tests) == 3
    assert "Anderson's index" in encode(result, "text").decode()
    assert encode(result, "html").count(b"<figure") >= 3


def test_a_warning_names_its_outcome_unless_it_holds_for_all():
    data = DATA.assign(
        twin=DATA.y + DATA.z / 2, sum=2 * DATA.y + DATA.z / 2 + DATA.w / 99, sparse=DATA.y.where(DATA.g < 4)
    )
    result = analyse("wild-bootstrap", data, "c(y, sparse) ~ x", cluster="g", seed=1, replications=99)
    messages = {each.code: each.message for each in result.warnings}
    assert messages["too_few_bootstrap_clusters"].startswith("for sparse, 4 bootstrap clusters")
    alike = analyse("wild-bootstrap", data, "c(y, twin, sum) ~ x", cluster="g", index=True, seed=1, replications=99)
    assert "negative_index_weight" in codes(alike)
    assert not any(each.message.startswith("for ") for each in alike.warnings)


@pytest.mark.parametrize(
    ("analysis", "text", "fields", "words"),
    [
        ("wild-bootstrap", "y ~ d", {"index": True}, "needs several outcomes"),
        ("wild-bootstrap", "c(y, I(2 * y)) ~ d", {"index": True}, "combination of the others"),
        ("wild-bootstrap", "c(y, nope) ~ d", {}, "no column 'nope'"),
        (
            "randomization",
            "c(y, c) ~ C(arm)",
            {"treatment": "arm"},
            "for the outcome c, its rows do not show every arm",
        ),
    ],
)
def test_refusals(analysis, text, fields, words):
    data = DATA.assign(arm=DATA.d + 2 * (DATA.g == 1))
    assert words in refusal(analysis, data, text, cluster="g", **fields).detail
