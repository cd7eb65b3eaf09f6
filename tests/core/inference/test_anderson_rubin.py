"""Anderson-Rubin confidence sets, against the test itself in a regression of y − bx at one null after another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.inference.bootstrap.wild_scores import ScoreBootstrap
from gstar_core.inference.simulation.statistics import wald_statistics
from tests.support.samples import codes, column


def sample(seed=0, strength=1.0, direct=0.0, slope=0.3, n_clusters=16):
    """`direct` is the effect of the instrument b on the outcome, which makes it invalid."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(n_clusters), 12)
    a, b, x, u, v = rng.normal(size=(5, len(g))) + 0.5 * rng.normal(size=(5, n_clusters))[:, g]
    e = strength * (a + 0.5 * b) + 0.8 * u + 0.6 * v
    data = pd.DataFrame({"g": g, "t": np.arange(len(g)) % 12, "stratum": g % 2, "a": a, "b": b, "x": x, "e": e})
    return data.assign(y=slope * e + x + direct * b + u, w=rng.uniform(0.5, 2, len(g)))


def nearly_irrelevant():
    """The first stage is all but zero, which puts the estimate a million away from any value that is rejected."""
    data = sample(direct=1.0)
    slope = np.linalg.lstsq(data[["b", "x"]].assign(one=1), data.e)[0][0]
    return data.assign(e=data.e - (slope - 1e-6) * data.b)


SHAPES = {
    "interval": (sample(), "a + b", set()),
    "one instrument": (sample(), "a", set()),
    "narrow and far from zero": (sample(strength=1e4, slope=500), "a", set()),
    "whole line": (sample(strength=0), "a", {"unbounded_confidence_set"}),
    "two rays": (nearly_irrelevant(), "b", {"unbounded_confidence_set", "confidence_set_in_pieces"}),
    "empty": (sample(direct=3), "a + b", {"empty_confidence_set"}),
}
SET_CODES = {"unbounded_confidence_set", "confidence_set_in_pieces", "empty_confidence_set"}
DRAWS = {"replications": 199, "seed": 4}


def literal(analysis, data, instruments, null, **fields):
    text = f"net ~ x + {instruments}"
    data, hypotheses = data.assign(net=data.y - null * data.e), instruments.replace(" +", ",")
    return analyse(analysis, data, text, hypotheses=hypotheses, **fields).tests[0].p_value


def assert_inverts(row, p_value_at, n_others=6):
    """Looks just inside and outside every end, and at values over the whole line."""
    pieces = np.nan_to_num(np.array(row.confidence_set, float).reshape(-1, 2) * [-1, 1], nan=np.inf) * [-1, 1]
    ends = pieces[np.isfinite(pieces)]
    step = 1e-5 * np.diff(ends).min() if len(ends) > 1 else 1e-5
    for null in (*(ends - step), *(ends + step), *np.tan(np.linspace(-1.57, 1.57, n_others))):
        p_value = p_value_at(float(null))
        assert ((pieces[:, 0] <= null) & (null <= pieces[:, 1])).any() == (p_value is None or p_value >= 0.05), null


@pytest.mark.parametrize("shape", SHAPES)
def test_the_analytic_set_takes_every_shape(shape):
    data, instruments, expected = SHAPES[shape]
    result = analyse("regression", data, f"y ~ x | e ~ {instruments}", cluster="g")
    assert codes(result) & SET_CODES == expected
    assert_inverts(result.anderson_rubin[0], lambda null: literal("regression", data, instruments, null, cluster="g"))


@pytest.mark.parametrize(
    "fields",
    [
        {"weights": "w", "vcov": "CV3"},
        {"vcov": "iid"},
        {"cluster": []},
        {"df": "normal", "small_sample": "none"},
        {"df": "bester_conley_hansen"},
        {"strata": "stratum", "weights": "w"},
        {"cluster": ["g", "t"]},
        {"cluster": ["g", "t"], "multiway": "max_se"},
        {"cluster": ["g", "t"], "time": "t", "lags": 1},
    ],
    ids=str,
)
def test_the_analytic_set_follows_the_requests_variance(fields):
    data, fields = sample(strength=0.6), {"cluster": "g"} | fields
    (row,) = analyse("regression", data, "y ~ x | e ~ a + b", hypotheses="e = 0.2", **fields).anderson_rubin
    assert row.p_value == pytest.approx(literal("regression", data, "a + b", 0.2, **fields))
    assert_inverts(row, lambda null: literal("regression", data, "a + b", null, **fields))


@pytest.mark.parametrize("multiway", ["three_term", "eigenvalue"])
@pytest.mark.parametrize("seed", range(4))
def test_the_analytic_set_where_the_multiway_variance_can_be_negative(seed, multiway):
    data = sample(seed, n_clusters=6).assign(t=lambda data: data.t % 4)

    def row_at(null):
        fields = {"cluster": ["g", "t"], "multiway": multiway, "hypotheses": f"e = {null!r}"}
        return analyse("regression", data, "y ~ x | e ~ a", **fields).anderson_rubin[0]

    assert_inverts(row_at(0.0), lambda null: row_at(null).p_value)


def test_a_multiple_and_gmm_have_the_same_test():
    def rows(**fields):
        return analyse("regression", sample(), "y ~ x | e ~ a + b", cluster="g", **fields).anderson_rubin

    plain, scaled = rows(hypotheses=["e = 0.5", "x", "-2*e = -1"])
    (gmm,), (default,) = rows(hypotheses="e = 0.5", estimator="gmm"), rows(hypotheses="x")
    assert [scaled.p_value, gmm.p_value] == pytest.approx([plain.p_value] * 2)
    assert_allclose([scaled.conf_high, scaled.conf_low], -2 * np.array(plain.confidence_set[0]))
    assert_allclose(gmm.confidence_set, plain.confidence_set)
    assert (default.hypothesis, default.null_value) == ("e", 0)


def bootstrapped(data, instruments, **fields):
    return analyse("wild-bootstrap", data, f"y ~ x | e ~ {instruments}", anderson_rubin=True, **fields)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_bootstrapped_set_takes_every_shape(shape):
    (data, instruments, expected), fields = SHAPES[shape], DRAWS | {"cluster": "g"}
    result = bootstrapped(data, instruments, **fields)
    assert codes(result) & SET_CODES == expected
    assert_inverts(result.tests[0], lambda null: literal("wild-bootstrap", data, instruments, null, **fields))
    for point in result.p_value_curve[3::15]:
        assert point.p_value == literal("wild-bootstrap", data, instruments, point.null_value, **fields)


def test_a_bootstrapped_set_that_is_all_but_empty_is_found():
    fields, low, high = DRAWS | {"cluster": "g"}, 0.0, 3.0
    for _ in range(12):
        middle = (low + high) / 2
        is_empty = not bootstrapped(sample(direct=middle), "a + b", **fields).tests[0].confidence_set
        low, high = (low, middle) if is_empty else (middle, high)
    data = sample(direct=low)
    row = bootstrapped(data, "a + b", **fields).tests[0]
    assert row.conf_high - row.conf_low < 0.15 * row.std_error
    assert_inverts(row, lambda null: literal("wild-bootstrap", data, "a + b", null, **fields), 0)


@pytest.mark.parametrize("instruments", ["a", "a + b"])
@pytest.mark.parametrize(
    "fields",
    [{"cluster": "g", "distribution": "rademacher", "weights": "w"}, {"cluster": ["g", "t"]}],
    ids=["every sign", "two-way"],
)
def test_the_bootstrapped_set_with_ties_and_with_draws_that_have_no_variance(instruments, fields):
    data = sample(2, n_clusters=7)

    def row_at(null):
        return bootstrapped(data, instruments, hypotheses=f"-2*e = {null!r}", **DRAWS | fields).tests[0]

    assert_inverts(row_at(-0.6), lambda null: row_at(null).p_value)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_wald_statistics_of_many_draws(size):
    rng = np.random.default_rng(0)
    scores, totals = rng.normal(size=(40, size, 9)), rng.normal(size=(size, 40))
    scores[1:4, 0] *= 1e-4
    matrices = scores @ scores.transpose(0, 2, 1)
    expected = [each @ np.linalg.solve(matrix, each) / size for each, matrix in zip(totals.T, matrices, strict=True)]
    matrices[-1], matrices[-2], matrices[-3] = np.nan, -matrices[-2], scores[0, :, 1:size] @ scores[0, :, 1:size].T
    assert_allclose(wald_statistics(totals, matrices.transpose(1, 2, 0)), [*expected[:-3], *[np.nan] * 3], rtol=1e-7)


@pytest.mark.parametrize(("fails_beyond", "is_open"), [(1, True), (5, False)])
def test_a_null_without_a_fit_does_not_count_as_rejected(monkeypatch, fails_beyond, is_open):
    data, at = sample().assign(y=lambda data: 1 * (data.y > 0)), ScoreBootstrap.at

    def run():
        return analyse("wild-bootstrap", data, "y ~ x", estimator="logit", cluster="g", **DRAWS)

    def failing(self, distances):
        observed, simulate = at(self, distances)
        return np.where(distances[:, 0] < -fails_beyond * whole.tests[0].std_error, np.nan, observed), simulate

    whole = run()
    monkeypatch.setattr(ScoreBootstrap, "at", failing)
    result = run()
    assert "untested_nulls" in codes(result) - codes(whole)
    assert_allclose(column(result.tests, "conf_low"), column(whole.tests, "conf_low"))
    assert result.tests[0].conf_high == (None if is_open else whole.tests[0].conf_high)
