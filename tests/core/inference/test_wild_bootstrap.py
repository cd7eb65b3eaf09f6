from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from gstar_core import analyse
from gstar_core.inference.bootstrap import reweighted_scores
from gstar_core.inference.simulation.draws import WildWeights
from tests.support import literal
from tests.support.literal import Regression, every_weight, members
from tests.support.samples import DESIGNS, codes, column, formula, panel, refusal

VARIANTS = [f"{kind}-{scores}" for kind in ("WCR", "WCU") for scores in "CSVB"]
TAILS = ["symmetric", "equal", "lower", "upper"]
DATA = panel(n_clusters=5, mean_size=8)
CONTRAST = np.array([[1, -2.0]])


def bootstrap(data, text="y ~ x + z", **fields):
    defaults = {"cluster": "g", "hypotheses": "x", "distribution": "rademacher", "seed": 1, "return_draws": True}
    return analyse("wild-bootstrap", data, text, **defaults | fields)


def vcov_of(variant):
    return "CV3" if variant[-1] in "VB" else "CV1"


def counting_every_level(variant):
    return {"variant": variant} | ({"small_sample": "areg"} if vcov_of(variant) == "CV1" else {})


def assert_same_draws(result, observed, draws):
    assert result.tests[0].statistic == pytest.approx(observed, rel=1e-8)
    assert_allclose(np.sort(column(result.draws, "statistic")), np.sort(draws), rtol=1e-7, atol=1e-9)
    assert result.tests[0].p_value == literal.p_value(observed, draws)


@pytest.fixture(params=["written out", "low rank"])
def both_kernels(request, monkeypatch):
    if request.param == "low rank":
        monkeypatch.setattr(reweighted_scores, "_MOST_DENSE", 0)
        monkeypatch.setattr(reweighted_scores, "_MOST_IN_A_FORM", 0)
        monkeypatch.setattr(reweighted_scores, "sparse_if_thin", sparse.csr_array)


@pytest.mark.usefixtures("both_kernels")
class TestAgainstRefitting:
    @pytest.mark.parametrize(("effects", "weights"), DESIGNS)
    @pytest.mark.parametrize("variant", VARIANTS)
    def test_every_variant_at_a_null_other_than_zero(self, variant, effects, weights):
        model, groups = Regression.of(DATA, "y", ["x", "z"], effects, weights), members(DATA.g)
        variance = partial(Regression.variance, groups=groups, vcov=vcov_of(variant))
        expected = literal.wild_bootstrap(model, CONTRAST, np.array([0.3]), variant, groups, every_weight(5), variance)
        options = counting_every_level(variant) | {"weights": weights, "hypotheses": "x - 2*z = 0.3"}
        assert_same_draws(bootstrap(DATA, formula(["x", "z"], effects), **options), *expected)

    @pytest.mark.parametrize("variant", VARIANTS)
    def test_joint_tests(self, variant):
        model, groups = Regression.of(DATA, "y", ["x", "z"], ["year"], "w"), members(DATA.g)
        variance = partial(Regression.variance, groups=groups, vcov=vcov_of(variant))
        expected = literal.wild_bootstrap(
            model, np.eye(2), np.array([0.3, 0]), variant, groups, every_weight(5), variance
        )
        assert_same_draws(
            bootstrap(DATA, "y ~ x + z | year", variant=variant, weights="w", hypotheses="x = 0.3, z"), *expected
        )

    @pytest.mark.parametrize("variant", ["WCR-C", "WCR-B", "WCU-S"])
    @pytest.mark.parametrize("by", ["g", "year"])
    @pytest.mark.parametrize("effects", [(), ("g",), ("region", "post")])
    def test_two_way(self, variant, by, effects):
        model, groups = Regression.of(DATA, "y", ["x", "z"], effects), members(DATA[by])
        variance = partial(Regression.multiway, columns=[DATA.g, DATA.year], vcov=vcov_of(variant))
        expected = literal.wild_bootstrap(
            model, np.eye(1, 2), np.zeros(1), variant, groups, every_weight(len(groups)), variance
        )
        result = bootstrap(
            DATA,
            formula(["x", "z"], effects),
            cluster=["g", "year"],
            bootstrap_cluster=by,
            **counting_every_level(variant),
        )
        assert_same_draws(result, *expected)
        assert result.tests[0].invalid_draws == np.isnan(expected[1]).sum()

    @pytest.mark.parametrize("variant", ["WCR-C", "WCR-S", "WCR-V"])
    @pytest.mark.parametrize(("cluster", "by"), [("region", ["g"]), ("g", ["region"]), ("g", ["region", "post"])])
    def test_weights_at_another_level(self, variant, cluster, by):
        model, groups = Regression.of(DATA, "y", ["x", "z"], ["g", "year"]), members(*(DATA[name] for name in by))
        variance = partial(Regression.variance, groups=members(DATA[cluster]), vcov=vcov_of(variant))
        expected = literal.wild_bootstrap(
            model, np.eye(1, 2), np.zeros(1), variant, groups, every_weight(len(groups)), variance
        )
        result = bootstrap(
            DATA, "y ~ x + z | g + year", cluster=cluster, bootstrap_cluster=by, **counting_every_level(variant)
        )
        assert_same_draws(result, *expected)

    def test_a_weight_for_each_row(self):
        data = DATA.groupby("g").head(2).iloc[:9]
        model, rows = Regression.of(data, "y", ["x"]), members(np.arange(9))
        variance = partial(Regression.variance, groups=members(data.g))
        expected = literal.wild_bootstrap(model, np.eye(1), np.zeros(1), "WCR-C", rows, every_weight(9), variance)
        assert_same_draws(bootstrap(data, "y ~ x", bootstrap_cluster=[]), *expected)


def test_webb_weights_are_enumerated_and_are_the_default_for_few_clusters():
    data = DATA[DATA.g < 3]
    model, groups = Regression.of(data, "y", ["x", "z"]), members(data.g)
    variance = partial(Regression.variance, groups=groups)
    result = bootstrap(data, distribution="auto")
    assert_same_draws(
        result,
        *literal.wild_bootstrap(
            model, np.eye(1, 2), np.zeros(1), "WCR-C", groups, every_weight(3, literal.WEBB), variance
        ),
    )
    assert (result.settings["distribution"], result.tests[0].replications, result.tests[0].p_value_se) == (
        "webb",
        216,
        0,
    )


def test_the_largest_variance_studentizes_each_draw():
    model, groups = Regression.of(DATA, "y", ["x", "z"]), members(DATA.year)

    def variance(each):
        candidates = each.multiway([DATA.g, DATA.year]), each.variance(members(DATA.g)), each.variance(groups)
        return max(candidates, key=lambda matrix: matrix[0, 0])

    expected = literal.wild_bootstrap(model, np.eye(1, 2), np.zeros(1), "WCR-C", groups, every_weight(4), variance)
    assert_same_draws(bootstrap(DATA, cluster=["g", "year"], multiway="max_se"), *expected)


def assert_set_inverts(run, level):
    """`run` gives the test of a null. Its p-value crosses the level at each end, and agrees with the set elsewhere."""
    row = run(0.0)
    pieces = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in row.confidence_set]
    ends = [end for piece in pieces for end in piece if np.isfinite(end)]
    near = [end + side * 1e-6 * row.std_error for end in ends for side in (-1, 1)]
    for null in (*near, *(row.estimate + row.std_error * np.array([-300, -7, -2.1, -0.4, 1.3, 3.3, 40]))):
        assert (run(float(null)).p_value >= level - 1e-12) == any(low <= null <= high for low, high in pieces)
    return pieces


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_interval_ends_are_where_the_p_value_crosses_the_level(variant, tail):
    data, options = panel(2, n_clusters=9), {"variant": variant, "tail": tail, "confidence": 0.9, "return_draws": False}
    (piece,) = assert_set_inverts(lambda null: bootstrap(data, hypotheses=f"x = {null!r}", **options).tests[0], 0.1)
    assert list(np.isinf(piece)) == [tail == "lower", tail == "upper"]


@pytest.mark.parametrize("tail", ["symmetric", "equal"])
@pytest.mark.parametrize("multiway", ["three_term", "max_se"])
def test_sets_under_two_way_clustering(multiway, tail):
    options = {
        "cluster": ["g", "year"],
        "bootstrap_cluster": "g",
        "multiway": multiway,
        "tail": tail,
        "return_draws": False,
    }
    assert assert_set_inverts(lambda null: bootstrap(panel(3, 8), hypotheses=f"x = {null!r}", **options).tests[0], 0.05)


def test_a_set_in_pieces_comes_back_as_it_is():
    data = panel(3, n_clusters=6).assign(lone=lambda frame: (frame.g == 0) + 0.05 * frame.x)
    run = partial(bootstrap, data, "y ~ lone + z", return_draws=False, confidence=0.8)
    pieces = assert_set_inverts(lambda null: run(hypotheses=f"lone = {null!r}").tests[0], 0.2)
    result = run(hypotheses="lone")
    assert len(pieces) > 1
    assert (result.tests[0].conf_low, result.tests[0].conf_high) == pytest.approx((pieces[0][0], pieces[-1][1]))
    assert "confidence_set_in_pieces" in codes(result)


@pytest.mark.parametrize("tail", TAILS)
def test_tails_and_the_curve(tail):
    data = panel(2, n_clusters=9)
    result = bootstrap(data, hypotheses="x = 0.3", tail=tail)
    assert result.tests[0].p_value == literal.p_value(
        result.tests[0].statistic, column(result.draws, "statistic"), tail
    )
    for point in result.p_value_curve[3::9]:
        assert point.p_value == pytest.approx(
            bootstrap(data, hypotheses=f"x = {point.null_value!r}", tail=tail).tests[0].p_value
        )
    assert sum(each.count for each in result.histogram) == 512


def test_unrestricted_intervals():
    data = panel(n_clusters=20)
    result = bootstrap(data, variant="WCU-C", replications=999)
    row, draws = result.tests[0], np.sort(column(result.draws, "statistic"))
    assert_allclose(
        [row.percentile_t_low, row.percentile_t_high], row.estimate - row.std_error * draws[[974, 24]], rtol=1e-7
    )
    assert row.bootstrap_se_high == pytest.approx(row.estimate + stats.t.ppf(0.975, 19) * row.bootstrap_std_error)
    every = bootstrap(DATA, variant="WCU-C", small_sample="none").tests[0]
    assert every.bootstrap_std_error == pytest.approx(every.std_error * np.sqrt(32 / 31))


def test_romano_wolf_steps_down_over_shared_draws():
    result = bootstrap(panel(n_clusters=10), "y ~ x + z + w", hypotheses=["x = 0.3", "z", "w"])
    draws, observed = (
        np.abs(column(result.draws, "statistic")).reshape(3, -1),
        np.abs(column(result.tests, "statistic")),
    )
    order, expected, previous = np.argsort(-observed), np.empty(3), 0
    for rank, index in enumerate(order):
        expected[index] = previous = max(previous, literal.p_value(observed[index], draws[order[rank:]].max(axis=0)))
    assert_allclose(column(result.tests, "p_romano_wolf"), expected)
    assert (expected > column(result.tests, "p_value")).any()


@pytest.mark.parametrize(
    ("distribution", "third", "fourth"),
    [("rademacher", 0, 1), ("webb", 0, 7 / 6), ("mammen", 1, 2), ("normal", 0, 3), ("gamma", 1, 4.5)],
)
def test_moments_of_the_weights(distribution, third, fourth):
    values = np.hstack(
        list(WildWeights(distribution=distribution, n_groups=101, replications=20_000, seed=3).all_pieces())
    )
    assert values.shape == (101, 20_000)
    assert_allclose([(values**power).mean() for power in (1, 2, 3, 4)], [0, 1, third, fourth], atol=0.01, rtol=0.01)
    assert np.abs(np.corrcoef(values) - np.eye(101)).max() < 0.04


def test_the_seed_decides_the_draws_and_is_returned():
    data = panel(n_clusters=30)
    first = bootstrap(data, seed=None, replications=199)
    assert bootstrap(data, seed=first.settings["seed"], replications=199) == first
    assert bootstrap(data, seed=first.settings["seed"] + 1, replications=199).draws != first.draws
    assert first.tests[0].p_value_se == pytest.approx(
        np.sqrt(first.tests[0].p_value * (1 - first.tests[0].p_value) / 199)
    )


def test_one_treated_cluster_is_flagged_as_bimodal():
    data = panel(n_clusters=20).assign(
        lone=lambda frame: (frame.g == 0) * 1, y=lambda frame: frame.y + 3 * (frame.g == 0)
    )
    assert {"bimodal_bootstrap", "few_treated", "rests_on_one_cluster"} <= codes(
        bootstrap(data, "y ~ lone", hypotheses="lone")
    )
    assert "bimodal_bootstrap" not in codes(bootstrap(data))


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"vcov": "CV3"}, "vcov"),
        ({"variant": "WCR-V", "small_sample": "areg"}, "small_sample"),
        ({"singular": "drop"}, "singular"),
        ({"hypotheses": "x, z", "tail": "lower"}, "tail"),
        ({"cluster": ["g", "year"], "multiway": "eigenvalue"}, "multiway"),
        ({"anderson_rubin": True}, "anderson_rubin"),
        ({"replications": 10**9}, "replications"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(fields, field):
    assert refusal("wild-bootstrap", DATA, "y ~ x + z", **{"cluster": "g"} | fields).field == field
