from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gstar_core import analyse
from tests.support import literal
from tests.support.literal import Regression, members
from tests.support.samples import DESIGNS, formula, panel, refusal

DATA = panel(n_clusters=13, n_periods=2, mean_size=5)


def score_variance(model, finer, owners, q):
    """MacKinnon, Nielsen and Webb's statistic, with the Kronecker products written out."""
    influence, residuals = model.influence[:q], model.residuals
    scores = np.array([influence[:, rows] @ residuals[rows] for rows in finer])
    by_coarse = [scores[owners == each] for each in np.unique(owners)]
    totals = np.array([part.sum(axis=0) for part in by_coarse])
    difference = (
        model.factor(len(totals), "CV1") * totals.T @ totals - model.factor(len(scores), "CV1") * scores.T @ scores
    )
    variance = 2 * sum(np.kron(part.T @ part, part.T @ part) for part in by_coarse)
    variance -= 2 * sum(np.kron(np.outer(each, each), np.outer(each, each)) for each in scores)
    if q == 1:
        return difference[0, 0] / np.sqrt(variance[0, 0])
    half = np.array([[1, 0, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 1]])
    return (half @ difference.ravel()) @ np.linalg.solve(half @ variance @ half.T, half @ difference.ravel())


@pytest.mark.parametrize(("effects", "weights"), DESIGNS)
@pytest.mark.parametrize("hypothesis", ["x", "x, z"])
def test_statistic_and_bootstrap_equal_refitting(effects, weights, hypothesis, monkeypatch):
    monkeypatch.setattr("gstar_core.inference.simulation.draws.WEBB_UP_TO", 0)
    data, q = panel(1, n_clusters=7, n_periods=2, mean_size=8), hypothesis.count(",") + 1
    model, finer, owners = Regression.of(data, "y", ["x", "z"], effects, weights), members(data.g), np.arange(7) // 2
    observed = score_variance(model, finer, owners, q)
    flipped = (replace(model, y=literal.by_row(finer, each) * model.residuals) for each in literal.every_weight(7))
    draws = np.array([score_variance(each, finer, owners, q) for each in flipped])
    options = {"cluster": "region", "finer": "g", "hypotheses": hypothesis, "weights": weights}
    (row,) = analyse("clustering-level", data, formula(["x", "z"], effects), **options).tests
    assert (row.statistic, row.p_value) == (
        pytest.approx(observed, rel=1e-7),
        literal.p_value(observed, draws, "upper"),
    )
    assert row.p_value_asymptotic == pytest.approx(stats.norm.sf(observed) if q == 1 else stats.chi2.sf(observed, 3))


def test_no_clustering_is_the_level_of_single_rows():
    expected = score_variance(Regression.of(DATA, "y", ["x"]), members(np.arange(len(DATA))), DATA.g.to_numpy(), 1)
    (row,) = analyse("clustering-level", DATA, "y ~ x", cluster="g", finer=[], replications=99).tests
    assert (row.finer, row.n_finer, row.statistic) == ("none", len(DATA), pytest.approx(expected))


@pytest.mark.parametrize(("shocks", "chosen"), [("none", "none"), ("team", "team"), ("g", "g")])
def test_a_sequence_ends_at_the_level_of_the_shocks(shocks, chosen):
    rng, data = np.random.default_rng(3), panel(n_clusters=60, n_periods=6, mean_size=0)
    shared = 0 if shocks == "none" else rng.normal(size=1000)[data[shocks]]
    data = data.assign(y=shared + rng.normal(size=len(data)))
    result = analyse("clustering-level", data, "y ~ d", cluster="g", finer=[[], "team"], replications=199, seed=1)
    assert [(row.finer, row.coarser) for row in result.tests] == [("none", "team"), ("none", "g"), ("team", "g")]
    assert result.chosen[0].level == chosen


@pytest.mark.parametrize("effects", [(), ("shift",)])
def test_ibragimov_muller_compares_with_the_fine_variances(effects):
    data = panel(n_clusters=24, mean_size=30).assign(coarse=lambda frame: frame.g // 6)
    parts = [(Regression.of(part, "y", ["x"], effects, "w"), members(part.g)) for _, part in data.groupby("coarse")]
    spread = np.var([model.estimates[0] for model, _ in parts], ddof=1)
    errors = np.sqrt([model.variance(groups)[0, 0] for model, groups in parts])
    expected = ((np.random.default_rng(0).normal(size=(400_000, 4)) * errors).var(axis=1, ddof=1) > spread).mean()
    options = {"cluster": "coarse", "finer": "g", "weights": "w", "replications": 400_000, "seed": 1}
    (row,) = analyse("clustering-level", data, formula(["x"], effects), method="ibragimov_muller", **options).tests
    assert 0.05 < expected < 0.95
    assert (row.statistic, row.p_value) == (pytest.approx(spread), pytest.approx(expected, abs=0.004))


@pytest.mark.parametrize("finer", ["year", "region", "g", ["team", []]])
def test_levels_that_are_not_nested_are_refused(finer):
    assert refusal("clustering-level", DATA, "y ~ x", cluster="g", finer=finer).code == "not_nested"
