"""The stress test runs the report's very tests, under the error models that the manual states."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.inference.leverage import hat_matrix, of_a_model
from gstar_core.inference.stress import assembly, cluster_space, error_models, rates
from gstar_core.methods import CV1
from tests.support import stress
from tests.support.literal import Regression
from tests.support.samples import DESIGNS, formula, panel
from tests.support.stress import by_method, report_with_test


@pytest.fixture
def exact(monkeypatch):
    monkeypatch.setattr(cluster_space, "ALL_DIRECTIONS", 60)


def staggered(n_clusters=14):
    data = panel(n_clusters=n_clusters)
    return data.assign(on=((data.g % 3 == 0) & (data.year >= 2001 + data.g % 2)) * 1, e=data.x + data.z + data.y / 4)


def assert_same_p_values(result, test, outcome):
    return stress.assert_same_p_values(result, test, test.space.shocks(outcome.to_numpy()))


@pytest.mark.usefixtures("exact")
@pytest.mark.parametrize(("effects", "weights"), DESIGNS)
def test_the_simulated_tests_are_the_real_ones(effects, weights):
    data = staggered()
    result, test = report_with_test(data, formula(["on", "x", "z"], effects), weights=weights, time="year")
    assert assert_same_p_values(result, test, data.y) == ["CV1", "CV2", "CV3", "WCR-C", "WCR-S", "RI-t"]


@pytest.mark.usefixtures("exact")
@pytest.mark.parametrize(
    ("text", "fields", "n_methods"),
    [
        ("y ~ d * post + z", {}, 6),
        ("y ~ d + z | half", {}, 6),
        ("y ~ d + x", {"weights": "f", "weight_type": "frequency"}, 6),
        ("y ~ x + z + w | year", {"hypotheses": "z, w, x + z"}, 5),
        ("y ~ d * post + z", {"hypotheses": "d, d:post", "treatment": "d"}, 6),
        ("y ~ x + z", {"hypotheses": "x - 2*z"}, 5),
        ("y ~ w | e ~ x", {}, 2),
        ("y ~ w | g | e ~ x + z", {}, 2),
    ],
)
def test_so_are_those_of_other_hypotheses_and_models(text, fields, n_methods):
    data = staggered(16)
    data = data.assign(y=data.y - 0.4 * data.x, half=data.g // 8)
    result, test = report_with_test(data, text, **fields)
    assert len(assert_same_p_values(result, test, data.y)) == n_methods


@pytest.mark.parametrize("weights", [None, "w"])
def test_each_error_model_gives_the_estimate_the_variance_that_its_definition_does(weights):
    data = staggered()
    _, test = report_with_test(data, "y ~ on + x | year", weights=weights)
    w = data.w.to_numpy() / data.w.mean() if weights else np.ones(len(data))
    influence = Regression.of(data.assign(w=w), "y", ["on", "x"], ["year"], "w").influence[0] * np.sqrt(w)
    same, rows = (data.g.to_numpy()[:, None] == data.g.to_numpy()) * 1.0, np.eye(len(data))
    usual = error_models.SHARED * same + (1 - error_models.SHARED) * rows
    sizes = pd.Series(w).groupby(data.g).sum()
    by_size, treated = (
        (sizes.mean() / sizes)[data.g].to_numpy() ** 0.5,
        np.where(data.g % 3 == 0, error_models.NOISIER, 1),
    )
    lags = np.abs(data.year.to_numpy()[:, None] - data.year.to_numpy())
    tilted = 1 + (data.year.to_numpy() - data.year.mean()) / data.year.std(ddof=0)
    covariances = {
        "equicorrelated": usual,
        "small_clusters_noisier": usual * np.outer(by_size, by_size),
        "treated_noisier": usual * np.outer(treated, treated),
        "effects_vary": usual * (1 + error_models.SLOPES_ADD),
        "skewed": (same * np.outer(tilted, tilted) + rows) / 2,
        "serially_correlated": (same * error_models.PERSISTENCE**lags + rows) / 2,
    }
    tested = test.tests[CV1].regressors[:, :, :1]
    found = {
        name: model.covariance_of(tested)[0, 0]
        + (0 if model.skewed is None else ((model.skewed * tested).sum(1) ** 2).sum())
        for name, model in test.error_models.items()
    }
    scale = (influence**2 / w).sum()
    assert found == pytest.approx({name: influence @ each @ influence / scale for name, each in covariances.items()})


def test_the_skewed_shock_is_a_standardized_lognormal():
    draws = error_models.standard_lognormal(np.random.default_rng(0), (400_000,))
    assert (draws.mean(), draws.var(), np.median(draws)) == pytest.approx((0, 1, -0.3), abs=0.04)


def trial(n_clusters, n_treated, rows=6):
    g = np.repeat(np.arange(n_clusters), rows)
    return pd.DataFrame({"g": g, "d": (g < n_treated) * 1, "y": np.random.default_rng(1).normal(size=len(g))})


def test_tests_that_are_exact_reject_five_percent_and_have_the_power_of_the_t_test():
    rows = by_method(analyse("report", trial(40, 20), "y ~ d", cluster="g", replications=4000, seed=2))
    for method in ("CV2", "RI-t"):
        assert rows[method].equicorrelated == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / rows[method].samples))
    assert rows["CV2"].power == pytest.approx(0.779, abs=0.045)


@pytest.mark.slow
def test_the_rates_are_those_of_whole_regressions_on_simulated_rows():
    data, rng, rejected = trial(30, 3), np.random.default_rng(3), []
    for _ in range(600):
        errors = np.sqrt(error_models.SHARED) * rng.normal(size=30)[data.g] + np.sqrt(
            1 - error_models.SHARED
        ) * rng.normal(size=180)
        noisier = data.assign(y=errors * np.where(data.d, error_models.NOISIER, 1))
        rejected.append(analyse("regression", noisier, "y ~ d", cluster="g", hypotheses="d").tests[0].p_value <= 0.05)
    row = by_method(analyse("report", data, "y ~ d", cluster="g", seed=1))["CV1"]
    assert row.treated_noisier == pytest.approx(np.mean(rejected), abs=0.055)
    assert row.treated_noisier > 0.2


def test_the_table_and_the_choice_do_not_depend_on_the_outcome():
    data, fields = staggered(), {"cluster": "g", "replications": 99, "seed": 1}
    outcomes = (data.y, 50 * data.on + data.y * np.where(data.g % 3 == 0, 9, 1) ** 2)
    first, second = (analyse("report", data.assign(y=y), "y ~ on + x | g + year", **fields) for y in outcomes)
    assert first.stress_test == second.stress_test
    assert len({(each.recommendation.method, each.recommendation.reliability) for each in (first, second)}) == 1


def test_leaving_out_the_directions_that_do_not_matter_changes_little(monkeypatch):
    data = staggered(24)
    data["noise"] = np.random.default_rng(0).integers(0, 15, len(data))

    def worst():
        result = analyse("report", data, "y ~ on + x + C(noise) | g + year", cluster="g", replications=2000, seed=1)
        return {row.method: row.worst_rate for row in result.stress_test[:6]}

    reduced = worst()
    monkeypatch.setattr(cluster_space, "ALL_DIRECTIONS", 60)
    assert reduced == pytest.approx(worst(), abs=0.035)


def test_more_samples_are_drawn_only_while_the_verdict_is_in_doubt():
    _, test = report_with_test(trial(8, 4), "y ~ d")
    for is_in_doubt, samples in ((False, rates.USUAL_SAMPLES), (True, rates.MOST_SAMPLES)):
        progress = []
        plan = test.plan(1, 9999, lambda _, answer=is_in_doubt: answer)
        assert plan.run(lambda *shown, progress=progress: progress.append(shown)).rates([CV1]).samples == samples
        # The usual rounds are one stage, which workers can share.
        assert progress[:2] == [(0, rates.USUAL_SAMPLES), (rates.ROUND, rates.USUAL_SAMPLES)]
        assert progress[-1] == (samples - rates.ROUND, samples)


def test_a_round_is_the_same_whenever_it_is_drawn():
    _, test = report_with_test(trial(8, 4), "y ~ d")
    first, other, again = (test.run_round(1, number) for number in (3, 0, 3))
    assert all(np.array_equal(first[name], again[name]) for name in first)
    assert not np.array_equal(first["rejected"], other["rejected"])


def test_past_the_limit_on_clusters_the_report_says_so_and_is_cautious(monkeypatch):
    monkeypatch.setattr(assembly, "MOST_CLUSTERS", 10)
    result = analyse("report", trial(40, 3), "y ~ d", cluster="g", replications=99, seed=1)
    assert ("stress test" in {row.method for row in result.skipped}, result.stress_test) == (True, [])
    advice = result.recommendation
    assert (advice.method, advice.rule, advice.reliability) == ("CV2+RI-t", "not_simulated", "caution")


@pytest.mark.parametrize(("n_treated", "are_needed"), [(3, True), (40, False)])
def test_on_many_clusters_the_tests_that_draw_are_simulated_only_if_few_are_effective(
    monkeypatch, n_treated, are_needed
):
    monkeypatch.setattr(assembly, "MOST_FOR_DRAWS", 10)
    result = analyse("report", trial(80, n_treated), "y ~ d", cluster="g", replications=99, seed=1)
    assert ("RI-t" in by_method(result)) == are_needed
    assert ("stress test of RI-t" in {row.method for row in result.skipped}) != are_needed


@pytest.mark.parametrize("n_clusters", [14, 90])
def test_effects_too_many_to_hold_as_columns_give_about_the_same_rates(monkeypatch, n_clusters):
    data = staggered(n_clusters)
    data["noise"] = np.random.default_rng(0).integers(0, len(data) // 5, len(data))

    def worst():
        result = analyse("report", data, "y ~ x + z | noise", cluster="g", replications=4000, seed=1)
        return {method: row.equicorrelated for method, row in by_method(result).items()}

    as_columns = worst()
    monkeypatch.setattr(hat_matrix, "MOST_CROSSED_LEVELS", 3)
    monkeypatch.setattr(of_a_model, "FEW_LEVELS", 3)
    without = worst()
    assert list(without) == ["CV1", "CV3", "WCR-C", "WCR-S"]
    assert without == pytest.approx({method: as_columns[method] for method in without}, abs=0.02)
