"""Conley-Taber, Ferman-Pinto, and Hagemann's rearrangement and adjusted permutation tests."""

import math
import re
from itertools import combinations, product

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from gstar_core import analyse
from gstar_core.analyses.cluster_estimates import options_of
from gstar_core.analyses.steps import model_for
from gstar_core.errors import InputError
from gstar_core.inference.cluster_estimates import cluster_estimate_tests
from gstar_core.inference.cluster_estimates.adjusted_levels import ONLY_THE_LARGEST, adjusted_levels
from gstar_core.inference.cluster_estimates.rearrangement_bound import least_levels, weight
from gstar_core.limits import Limits
from gstar_core.spec.randomization import ClusterEstimatesRequest
from gstar_core.spec.regression import RegressionRequest
from tests.support import literal
from tests.support.samples import codes, column, refusal

TWO_WAY = "y ~ d | g + year"
ARMS = {"conley_taber": (1, 26), "ferman_pinto": (1, 26), "rearrangement": (1, 26), "adjusted_permutation": (6, 7)}


def did(n_treated=1, n_control=26, *, seed=0, starts=(3,), most_rows=1, n_periods=6):
    """The first clusters are treated. Each cell has up to `most_rows` rows."""
    rng, n_all = np.random.default_rng(seed), n_treated + n_control
    cells = np.repeat(np.arange(n_all * n_periods), rng.integers(1, most_rows + 1, n_all * n_periods))
    g, year, n = cells // n_periods, cells % n_periods, len(cells)
    frame = pd.DataFrame({"g": g, "year": year, "treat": (g < n_treated) * 1, "post": (year >= starts[0]) * 1})
    frame["d"] = frame.treat * (year >= np.resize(starts, n_all)[g])
    frame["x"], frame["w"], frame["f"] = rng.normal(size=n), rng.uniform(0.5, 2, n), rng.integers(1, 4, n)
    frame["y"] = rng.normal(size=n_all)[g] + rng.normal(size=n_periods)[year] + 0.5 * frame.x + rng.normal(size=n)
    return frame


def run(method, data, text=TWO_WAY, **fields):
    drawn = {} if method == "rearrangement" else {"seed": 1}
    fields = {"cluster": "g", "treatment": "d", "time": "year", "confidence": 0.9} | drawn | fields
    return analyse("cluster-estimates", data, text, method=method, **fields)


def figures(result):
    (row,) = result.tests
    return np.array([row.estimate, row.p_value, row.conf_low, row.conf_high], float)


def changes(data, values=None, weights=None):
    """Each cluster's mean after less its mean before."""
    w = data[weights] if weights else pd.Series(1.0, data.index)
    sums = pd.DataFrame({"wy": w * (data.y if values is None else values), "w": w}).groupby([data.g, data.post]).sum()
    means = (sums.wy / sums.w).unstack()
    return (means[1] - means[0]).to_numpy()


def two_way(data, regressors, weights=None):
    design = np.column_stack([data[regressors], literal.dummies(data, "g"), literal.dummies(data, "year")]).astype(
        float
    )
    root = np.sqrt(data[weights].to_numpy()) if weights else np.ones(len(data))
    estimates = np.linalg.lstsq(design * root[:, None], data.y * root)[0]
    return estimates[0], data.y - design @ estimates


def conley_taber_figures(estimate, errors):
    low, high = np.quantile(errors, [0.05, 0.95], method="inverted_cdf")
    return [
        estimate,
        2 * min(np.mean(errors <= estimate), np.mean(errors >= estimate)),
        estimate - high,
        estimate - low,
    ]


@pytest.mark.parametrize("weights", [None, "w"])
def test_conley_taber_equals_its_definition_on_an_unbalanced_panel_of_people(weights):
    data = did(most_rows=4).query("not (g % 4 == 1 and year == 2)")
    estimate, residuals = two_way(data, ["d", "x"], weights)
    result = run("conley_taber", data, "y ~ d + x | g + year", weights=weights)
    assert_allclose(figures(result), conley_taber_figures(estimate, changes(data, residuals, weights)[1:]))


@pytest.mark.parametrize("starts", [(3,), (2, 5)])
def test_conley_taber_with_several_treated_equals_every_choice_of_controls(starts):
    data = did(2, 13, starts=starts)
    estimate, residuals = two_way(data, ["d", "x"])
    paths, residuals = data.d.to_numpy().reshape(15, 6)[:2], residuals.to_numpy().reshape(15, 6)
    paths = paths - paths.mean(axis=1, keepdims=True)
    errors = np.array([(paths * residuals[list(pair)]).sum() for pair in product(range(2, 15), repeat=2)])
    result = run("conley_taber", data, "y ~ d + x | g + year")
    assert_allclose(figures(result), conley_taber_figures(estimate, errors / (paths**2).sum()))
    assert (result.tests[0].replications, result.tests[0].enumerated) == (169, True)


def test_conley_tabers_draws_approach_the_full_list():
    data = did(3, 30, starts=(2, 3, 4))
    drawn, listed = (run("conley_taber", data, replications=count).tests[0] for count in (20_000, 27_000))
    assert (drawn.enumerated, listed.enumerated) == (False, True)
    assert abs(drawn.p_value - listed.p_value) < 3 * drawn.p_value_se


def sized_cells(seed=0, n_control=29):
    rng, data = np.random.default_rng(seed), did(1, n_control, seed=seed)
    data["n"] = np.round(np.r_[8, rng.uniform(3, 60, n_control)])[data.g] + rng.integers(0, 3, len(data))
    return data.assign(y=rng.normal(size=len(data)) * np.sqrt(0.01 + 1 / data.n))


def test_ferman_pinto_equals_its_definition():
    data, rng = sized_cells(), np.random.default_rng(5)
    result = run("ferman_pinto", data, cell_size="n", hypotheses="d = 0.1", replications=50_000)
    net = data.y - 0.1 * data.d
    residuals = changes(data, net - net.groupby(data.year).transform("mean"))
    h = (1 / 9 / data.n).groupby(data.g).sum().to_numpy()
    slope, constant = np.polyfit(h, residuals**2, 1)
    if min(slope, constant) < 0:
        constant, slope = optimize.nnls(np.column_stack([np.ones(30), h]), residuals**2)[0]
    scales, row = np.sqrt(constant + slope * h), result.tests[0]
    assert_allclose([row.variance_constant, row.variance_slope], [constant, slope], atol=1e-12)
    assert_allclose(column(result.clusters, "std_error"), scales)
    assert row.p_value_rank == np.mean(np.abs(residuals) / scales >= abs(residuals[0]) / scales[0])
    draws = rng.choice(residuals / scales, (50_000, 30)) * scales
    p_value = np.mean(np.abs(draws[:, 0] - draws[:, 1:].mean(axis=1)) >= abs(row.estimate - 0.1))
    assert abs(row.p_value - p_value) < 3 * math.sqrt(2) * row.p_value_se


@pytest.mark.parametrize("weights", [None, "w"])
def test_ferman_pinto_on_people_equals_it_on_their_cells(weights):
    data = did(most_rows=9, seed=2)
    w = data[weights] if weights else 1.0
    sums = data.assign(w=w, wy=w * data.y, ww=w**2).groupby(["g", "year", "d"], as_index=False).sum()
    cells = sums.assign(y=sums.wy / sums.w, n=sums.w**2 / sums.ww)
    found, expected = run("ferman_pinto", data, weights=weights), run("ferman_pinto", cells, cell_size="n")
    assert found.tests[0].variance_slope > 0
    assert_allclose(figures(found), figures(expected), rtol=1e-6)


@pytest.mark.parametrize(
    ("q", "level", "rho", "expected"),
    [
        (10, 0.1, 2, 0.6333),
        (15, 0.05, 2, 0.5752),
        (20, 0.05, 2, 0.5020),
        (25, 0.05, 3, 0.6414),
        (50, 0.05, 2, 0.3568),  # Also quoted for q = 49, where the formula gives 0.3596.
        (20, 0.01, 2, 0.6986),
        (30, 0.025, 5, 0.8157),
        (10, 0.05, 2, None),
    ],
)
def test_rearrangement_weights_equal_hagemanns_table(q, level, rho, expected):
    assert weight(q, rho, level) == expected


def bound(q, w, rho):
    t = np.geomspace(1e-5, 2, 100_000)
    least = (stats.norm.cdf(w * t * np.sqrt(q - 1)) ** (q - 1) + 2 * stats.norm.cdf(-q * t)).min()
    area = integrate.quad(lambda y: stats.norm.cdf((1 - w) * rho * y) ** (q - 1) * stats.norm.pdf(y), 0, np.inf)[0]
    return 0.5 ** (q + 1) + area + least


@pytest.mark.parametrize(("q", "level", "rho"), [(12, 0.1, 1.5), (49, 0.05, 2), (60, 0.005, 9), (3000, 0.025, 4)])
def test_the_tabulated_bound_equals_the_formula(q, level, rho):
    w = weight(q, rho, level)
    assert bound(q, w, rho) <= level < bound(q, w - 1e-4, rho)
    assert least_levels(q, rho)[round(w * 10_000)] == pytest.approx(bound(q, w, rho), rel=1e-6)


def test_rearrangement_equals_sorting():
    data = did()
    estimates, result = changes(data), run("rearrangement", data)
    row, controls = result.tests[0], estimates[1:]

    def rejects(null):
        distance = estimates[0] - controls.mean() - null
        pair = [(1 + row.w) * abs(distance), (1 - row.w) * abs(distance)]
        return sorted([*pair, *np.sign(distance) * (controls - controls.mean())])[-2:] == sorted(pair)

    assert_allclose(column(result.clusters, "estimate"), estimates)
    for end, outward in ((row.conf_low, -1e-6), (row.conf_high, 1e-6)):
        assert rejects(end + outward)
        assert not rejects(end - outward)


def test_the_p_value_and_largest_rho_are_where_rearrangement_stops_rejecting():
    data = did().eval("y = y + 5 * d")
    row = run("rearrangement", data).tests[0]
    for factor, expected in ((1.0001, True), (0.9999, False)):
        assert run("rearrangement", data, confidence=1 - row.p_value * factor).tests[0].rejected == expected
        assert run("rearrangement", data, rho=row.largest_rho / factor).tests[0].rejected == expected


def test_adjusted_levels_equal_hagemanns_table():
    assert adjusted_levels(4, 4) == {0.1: pytest.approx(0.0428, abs=1e-4)}
    assert adjusted_levels(5, 5) == pytest.approx({0.1: 0.0595, 0.05: 0.0158}, abs=1e-4)
    assert adjusted_levels(6, 8) == pytest.approx({0.1: 0.0493, 0.05: 0.0120, 0.025: 0.0026}, abs=1e-4)
    assert adjusted_levels(8, 8)[0.005] == ONLY_THE_LARGEST
    for arms in product(range(1, 23), repeat=2):
        levels = adjusted_levels(*arms)
        assert bool(levels) == (4 <= min(arms) <= 12 and max(arms) <= 20)
        assert list(levels.values()) == sorted(levels.values())
        assert all(share < level for level, share in levels.items())


@pytest.mark.parametrize("effect", [0, 1.5, 2, -2.5, 9])
def test_adjusted_permutation_equals_every_relabelling(effect):
    data = did(6, 7).eval(f"y = y + {effect} * d")
    labels = np.array([np.isin(range(13), chosen) for chosen in combinations(range(13), 6)])

    def tail(null):
        draws = np.where(labels, 1 / 6, -1 / 7) @ (changes(data) - null * labels[0])
        return min(np.mean(draws >= draws[0]), np.mean(draws <= draws[0]))

    row, shares = run("adjusted_permutation", data).tests[0], adjusted_levels(6, 7)
    assert row.p_value == min((2 * level for level, share in shares.items() if tail(0) <= share), default=1)
    assert (row.p_value_unadjusted, row.rejected) == (pytest.approx(2 * tail(0)), tail(0) <= shares[0.05])
    for end, outward in ((row.conf_low, -1e-6), (row.conf_high, 1e-6)):
        assert tail(end + outward) <= row.adjusted_level < tail(end - outward)


def test_an_entry_for_only_the_largest_needs_the_arms_to_be_apart():
    data = did(8, 8)
    estimates, row = changes(data), run("adjusted_permutation", data, confidence=0.99).tests[0]
    assert not row.enumerated
    assert row.conf_low == pytest.approx(estimates[:8].min() - estimates[8:].max())


@pytest.mark.parametrize("method", ARMS)
def test_the_interval_holds_the_nulls_that_are_not_rejected(method):
    data = did(*ARMS[method], most_rows=3)
    row = run(method, data).tests[0]
    assert "{" not in row.assumption
    for end, outward in ((row.conf_low, -0.03), (row.conf_high, 0.03)):
        outside, inside = (run(method, data, hypotheses=f"d = {end + step}").tests[0] for step in (outward, -outward))
        assert (outside.rejected, inside.rejected) == (True, False)
        assert outside.p_value <= 0.1 <= inside.p_value


@pytest.mark.parametrize("method", ARMS)
@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("y ~ post*treat", {"treatment": "treat", "time": "post"}),
        ("y ~ post*treat", {"treatment": "treat", "hypotheses": "post:treat"}),
        ("y ~ C(post)*arm", {"treatment": "arm"}),
        ("y ~ treat + post + d", {"treatment": "treat", "hypotheses": "d"}),
        ("y ~ d + C(g) + C(year)", {}),
        ("y ~ half | g + year", {"treatment": "half", "hypotheses": "0.5*half"}),
    ],
)
def test_every_way_to_write_the_model_gives_one_answer(method, text, fields):
    data = did(*ARMS[method]).assign(arm=lambda f: np.where(f.treat, "yes", "no"), half=lambda f: f.d / 2)
    shuffled = data.sample(frac=1, random_state=0)
    assert_allclose(figures(run(method, shuffled, text, **fields)), figures(run(method, data)), rtol=1e-6)


def test_effects_that_the_formula_lacks_are_added_and_said_to_be():
    data = did(most_rows=4)
    result = run("conley_taber", data, "y ~ post*treat + x", treatment="treat")
    assert_allclose(figures(result), figures(run("conley_taber", data, "y ~ d + x | g + year")))
    assert "effects_added" in codes(result)


@pytest.mark.parametrize("method", ARMS)
def test_exchanging_the_arms_changes_only_the_sign(method):
    data = did(*ARMS[method], most_rows=3)
    estimate, p_value, low, high = figures(run(method, data))
    assert_allclose(figures(run(method, data.eval("d = post - d"))), [-estimate, p_value, -high, -low], rtol=1e-6)


@pytest.mark.parametrize("method", ARMS)
def test_frequency_weights_equal_repeated_rows(method):
    data = did(*ARMS[method], most_rows=2)
    found = run(method, data, weights="f", weight_type="frequency")
    assert_allclose(figures(found), figures(run(method, data.loc[data.index.repeat(data.f)])), rtol=1e-6)


@pytest.mark.parametrize("method", ARMS)
def test_a_cross_section_compares_means_net_of_covariates(method):
    data = did(*ARMS[method], most_rows=3)
    slope = np.linalg.lstsq(data[["x", "treat"]].assign(one=1), data.y)[0][0]
    means = (data.y - slope * data.x).groupby(data.g).mean().to_numpy()
    found = column(run(method, data, "y ~ treat + x", treatment="treat", time=None).clusters, "estimate")
    assert_allclose(found - found[0], means - means[0], atol=1e-10)


def test_an_event_study_compares_each_period_with_the_base_in_every_cluster():
    data = did()
    result = run("rearrangement", data, "y ~ C(year)*treat", treatment="treat")
    outcomes = data.y.to_numpy().reshape(27, 6)
    assert_allclose(column(result.clusters, "estimate").reshape(5, 27).T, outcomes[:, 1:] - outcomes[:, :1])


@pytest.mark.parametrize("trend", ["C(g):year", "treat:year"])
def test_controls_get_the_trend_that_the_treated_have(trend):
    data = did()
    result = run("conley_taber", data, f"y ~ d + {trend} | g + year")
    own = np.column_stack([np.arange(6) >= 3, np.arange(6), np.ones(6)])
    assert_allclose(column(result.clusters, "estimate"), np.linalg.lstsq(own, data.y.to_numpy().reshape(27, 6).T)[0][0])
    assert "estimates_not_independent" not in codes(result)


def test_clusters_with_no_estimate_or_in_another_arm_are_left_out():
    result = run("rearrangement", did().query("not (g == 5 and post == 0)"))
    assert (result.tests[0].n_control, "clusters_left_out" in codes(result)) == (25, True)
    data = did().assign(arm=lambda frame: np.select([frame.g == 0, frame.g < 4], ["b", "c"], "a"))
    result = run("conley_taber", data, "y ~ arm", treatment="arm", time=None)
    assert [(row.n_treated, row.n_control) for row in result.tests] == [(1, 23), (3, 23)]


def small_treated():
    data = did(1, 39)
    return pd.concat([data, *[data[data.g > 0]] * 5])


@pytest.mark.parametrize(
    ("method", "data", "fields", "code"),
    [
        ("conley_taber", did(1, 9), {}, "few_controls"),
        ("conley_taber", did(8, 22), {}, "few_controls"),
        ("conley_taber", did(3, 30), {"replications": 5}, "few_replications"),
        ("conley_taber", small_treated(), {}, "unusual_size"),
        ("conley_taber", did(1, 39).eval("y = y * (1 + 5 * treat)"), {}, "unusual_noise"),
        ("conley_taber", did(1, 39).eval("r = g // 3"), {"text": "y ~ d | g + r^year"}, "estimates_not_independent"),
        ("conley_taber", did().eval("y = g + year + d"), {}, "zero_variance"),
        ("ferman_pinto", did(), {}, "no_cell_sizes"),
        ("ferman_pinto", small_treated(), {}, "unusual_size"),
        ("ferman_pinto", did(), {"replications": 5}, "cannot_reject"),
        ("rearrangement", did(1, 10), {}, "cannot_reject"),
        ("rearrangement", small_treated(), {}, "unusual_size"),
        ("adjusted_permutation", did(4, 4), {}, "cannot_reject"),
        ("adjusted_permutation", did(7, 7), {"replications": 9}, "cannot_reject"),
        ("adjusted_permutation", did(7, 7), {"confidence": 0.93}, "level_not_tabulated"),
    ],
)
def test_warnings(method, data, fields, code):
    assert code in codes(run(method, data, **fields))


@pytest.mark.parametrize("method", ARMS)
def test_a_design_that_suits_has_no_warning(method):
    assert not codes(run(method, did(*((6, 7) if method == "adjusted_permutation" else (1, 39)), most_rows=20)))


@pytest.mark.parametrize(
    ("method", "data", "fields", "code"),
    [
        ("conley_taber", did(), {"treatment": None}, "missing_option"),
        ("conley_taber", did(), {"treatment": "x"}, "invalid_treatment"),
        ("conley_taber", did(), {"text": "y ~ d + x", "hypotheses": "d - x"}, "unsupported_option"),
        ("conley_taber", did(), {"text": "y ~ d + x", "hypotheses": "x"}, "no_controls"),
        ("conley_taber", did(), {"text": "y ~ d + post", "time": "treat"}, "treatment_varies"),
        ("conley_taber", did(), {"text": "y ~ treat", "treatment": "treat"}, "unsupported_option"),
        ("conley_taber", did(), {"rho": 3}, "unsupported_option"),
        ("conley_taber", did(), {"cell_size": "f"}, "unsupported_option"),
        ("conley_taber", did(1, 1), {}, "not_estimable"),
        ("ferman_pinto", did(), {"cell_size": "x"}, "invalid_cell_size"),
        ("ferman_pinto", pd.concat([did()] * 2).assign(n=2), {"cell_size": "n"}, "unsupported_option"),
        ("rearrangement", did(), {"seed": 1}, "unsupported_option"),
        ("rearrangement", did(), {"replications": 99}, "unsupported_option"),
        ("adjusted_permutation", did(13, 13), {}, "not_tabulated"),
        ("sign_change", did(), {"treatment": None}, "unsupported_option"),
    ],
)
def test_refusals(method, data, fields, code):
    with pytest.raises(InputError) as caught:
        run(method, data, **fields)
    assert caught.value.code == code


@pytest.mark.parametrize(
    ("method", "data", "fields", "advised"),
    [
        ("rearrangement", did(), {"time": None}, "time = 'year'"),
        ("rearrangement", did(2), {}, "method = conley_taber"),
        ("ferman_pinto", did(2, starts=(2, 4)), {}, "method = conley_taber"),
        ("adjusted_permutation", did(), {}, "method = rearrangement"),
        pytest.param(
            "conley_taber", did(10, 40), {"replications": 10**7}, "replications = 5000000", marks=pytest.mark.slow
        ),
    ],
)
def test_the_advice_in_a_refusal_works(method, data, fields, advised):
    fields = {"cluster": "g", "treatment": "d", "time": "year", "method": method} | fields
    assert f"; try {advised}" in refusal("cluster-estimates", data, TWO_WAY, **fields).detail
    name, value = re.fullmatch(r"(\w+) = '?(\w+)'?", advised).groups()
    assert analyse("cluster-estimates", data, TWO_WAY, **fields | {name: value}).tests[0].p_value is not None


def test_the_default_number_of_draws_is_cut_to_what_can_be_made_at_once(monkeypatch):
    monkeypatch.setattr("gstar_core.inference.cluster_estimates.ferman_pinto.MOST_NUMBERS", 27 * 500)
    result = run("ferman_pinto", did())
    assert result.settings["replications"] == result.tests[0].replications == 500


@pytest.mark.parametrize("method", ARMS)
def test_a_model_that_was_fitted_for_another_request_gives_the_same_tests(method):
    data = did(*ARMS[method]).assign(gappy=lambda frame: frame.year.where(frame.index > 0))
    shared = {"formula": "y ~ post*treat", "cluster": "g"}
    model = model_for(RegressionRequest(**shared), pa.Table.from_pandas(data), Limits())
    expected = run(method, data, shared["formula"], treatment="treat")
    fields = shared | {"method": method, "treatment": "treat", "confidence": 0.9, "seed": expected.settings["seed"]}
    options = options_of(ClusterEstimatesRequest(**fields, time="year"))
    assert cluster_estimate_tests(model, options).run().tables["tests"] == expected.tests
    for time in ("absent", "gappy"):
        with pytest.raises(InputError):
            cluster_estimate_tests(model, options_of(ClusterEstimatesRequest(**fields, time=time)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "arms", "starts", "scales", "is_conservative"),
    [
        ("conley_taber", (1, 39), (3,), np.ones(40), False),
        ("conley_taber", (3, 57), (2, 3, 4), np.ones(60), False),
        ("ferman_pinto", (1, 199), (3,), np.r_[3, np.geomspace(0.5, 4, 199)], False),
        ("rearrangement", (1, 25), (3,), np.r_[2, np.ones(24), 0.01], True),
        ("adjusted_permutation", (6, 7), (3,), np.r_[10, 10, 10, np.ones(10)], True),
    ],
)
def test_size_under_the_methods_own_assumption(method, arms, starts, scales, is_conservative):
    data, rng, count = did(*arms, starts=starts), np.random.default_rng(3), 400
    data["n"] = 100 / scales[data.g] ** 2
    fields = {"cell_size": "n", "replications": 199} if method == "ferman_pinto" else {}
    outcomes = (rng.normal(size=len(data)) * scales[data.g] for _ in range(count))
    rate = np.mean([run(method, data.assign(y=y), **fields).tests[0].rejected for y in outcomes])
    margin = 3 * math.sqrt(0.1 * 0.9 / count)
    print(f"{method} with {arms} clusters rejects {rate:.1%}")
    assert (0 if is_conservative else 0.1 - margin) < rate < 0.1 + margin
