import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.inference.bootstrap.pairs_kernel import draw_counts
from gstar_core.inference.simulation.draws import seeded_generator
from tests.support import literal
from tests.support.samples import DESIGNS, codes, column, formula, panel, refusal, term

DRAWS = 25


def resamples(data, seed=1):
    """The product's own counts, written out as data in which each copy of a cluster is a new cluster."""
    n_clusters = data.g.nunique()
    for counts in draw_counts(seeded_generator(seed, 0), 2**16 // n_clusters, n_clusters)[:DRAWS]:
        chosen = np.repeat(np.arange(n_clusters), counts.astype(int))
        yield pd.concat([data[data.g == g].assign(copy=copy) for copy, g in enumerate(chosen)])


def pairs(data, text, **fields):
    return analyse("pairs-bootstrap", data, text, cluster="g", replications=DRAWS, seed=1, return_draws=True, **fields)


@pytest.mark.parametrize(("effects", "weights"), DESIGNS)
def test_equals_refitting_each_resample(effects, weights):
    data = panel(n_clusters=10)
    result = pairs(
        data, formula(["x", "z"], effects), weights=weights, hypotheses=["-2*x", "x, z"], small_sample="areg"
    )
    whole = literal.Regression.of(data, "y", ["x", "z"], effects, weights)
    estimates, counted, singles, joints = [], np.linalg.matrix_rank(whole.x), [], []
    for sample in resamples(data):
        model = literal.Regression.of(sample, "y", ["x", "z"], effects, weights)
        variance = model.variance(literal.members(sample["copy"]), counted=counted)
        singles.append(model.statistic(np.array([[-2.0, 0]]), -2 * whole.estimates[:1], variance))
        joints.append(model.statistic(np.eye(2), whole.estimates, variance))
        estimates.append(model.estimates)
    assert_allclose(column(result.draws, "statistic"), [*singles, *joints], rtol=1e-6)
    assert_allclose([term(result, name).std_error for name in "xz"], np.std(estimates, axis=0, ddof=1), rtol=1e-7)
    assert result.tests[0].bootstrap_std_error == pytest.approx(2 * term(result, "x").std_error)
    assert result.tests[0].p_value == literal.p_value(result.tests[0].statistic, np.array(singles))


@pytest.mark.parametrize(
    ("text", "estimator"),
    [
        ("I(y > 0) ~ x", "logit"),
        ("y ~ 1 | g | x ~ near", "ols"),
        ("y ~ 1 | x ~ near + z", "gmm"),
        ("c(y, z) ~ x", "ols"),
    ],
)
@pytest.mark.slow
def test_other_estimators_equal_fitting_the_written_out_resample(text, estimator):
    data = panel(n_clusters=14).assign(near=lambda frame: frame.x + frame.w)
    name, options = "y:x" if text.startswith("c(") else "x", {"estimator": estimator, "small_sample": "clusters"}
    result = pairs(data, text, hypotheses=name, **options)
    rows = [term(analyse("regression", sample, text, cluster="copy", **options), name) for sample in resamples(data)]
    expected = (column(rows, "estimate") - result.tests[0].estimate) / column(rows, "std_error")
    assert_allclose(column(result.draws, "statistic"), expected, rtol=1e-6)


def test_singular_resamples_are_counted_and_spare_the_other_coefficients():
    data = panel(n_clusters=10).assign(lone=lambda frame: frame.z * (frame.g == 3))
    result, without = pairs(data, "y ~ x + lone"), [3 not in set(sample.g) for sample in resamples(data)]
    assert 0 < result.singular_resamples == sum(without)
    assert result.tests[0].invalid_draws == 0
    assert result.tests[1].invalid_draws >= sum(without)
    assert "singular_resamples" in codes(result)
    estimates = [literal.Regression.of(sample, "y", ["x", "lone"]).estimates for sample in resamples(data)]
    assert term(result, "x").std_error == pytest.approx(np.std(estimates, axis=0, ddof=1)[0], rel=1e-6)
    assert term(result, "lone").std_error == pytest.approx(
        np.std(np.array(estimates)[~np.array(without), 1], ddof=1), rel=1e-6
    )


def test_multiway_clustering_is_refused():
    error = refusal("pairs-bootstrap", panel(), "y ~ x", cluster=["g", "year"])
    assert error.field == "cluster"


@pytest.mark.parametrize("estimator", ["ols", "poisson"])
def test_no_draw_with_a_statistic_is_an_error(estimator):
    """The contrast needs every cluster, and no resample of twelve holds them all."""
    total = " + ".join(f"x:C(g)[T.{g}]" for g in range(12))
    options = {"estimator": estimator, "hypotheses": total, "replications": 19, "seed": 1}
    error = refusal("pairs-bootstrap", panel(n_clusters=12), "f ~ z + x:C(g)", cluster="g", **options)
    assert error.code == "no_valid_draws"
