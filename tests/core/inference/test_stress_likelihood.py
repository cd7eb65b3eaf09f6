"""For a likelihood the stress test draws whole outcomes under the null, and fits each as gstar itself would."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.inference.stress import LikelihoodStressTest, StressTest, assembly
from tests.support.stress import SEED, assert_same_decisions, by_method, report_with_test


def trial(n_clusters=16, n_treated=5, rows=12, rate=0.35):
    rng = np.random.default_rng(4)
    g = np.repeat(np.arange(n_clusters), rows)
    data = pd.DataFrame({"g": g, "d": (g < n_treated) * 1, "x": rng.normal(size=len(g))})
    mean = rate * np.exp(0.3 * data.x + 0.3 * rng.normal(size=n_clusters)[g])
    return data.assign(yes=(rng.random(len(g)) < mean) * 1, count=rng.poisson(5 * mean), amount=rng.gamma(2, mean))


MODELS = [("logit", "yes"), ("probit", "yes"), ("poisson", "count"), ("poisson", "amount")]


@pytest.mark.parametrize(("estimator", "outcome"), [each for each in MODELS if each[0] != "probit"])
def test_on_the_real_outcome_the_refitted_tests_are_the_real_ones(monkeypatch, estimator, outcome):
    """CV2L and CV3 are not compared, as they keep the leverage of the null; nor is a probit's observed Hessian."""
    cells, cells_of = [], assembly.cells_of
    monkeypatch.setattr(assembly, "cells_of", lambda *args: cells.append(cells_of(*args)) or cells[-1])
    data = trial()
    result, test = report_with_test(data, f"{outcome} ~ d + x", estimator=estimator)
    means = cells[-1].sum(data[outcome].to_numpy(float)) / cells[-1].sizes
    refits, exists = test.fits(means[:, None])
    assert exists.all()
    exact = ["CV1", "WCR-C", "WCLR-S", "RI-t"]
    compared = assert_same_decisions(result, test, lambda each, level: each.on_refits(level, SEED)(refits), exact)
    assert compared == exact


@pytest.mark.parametrize(("estimator", "outcome"), MODELS)
def test_every_error_model_keeps_each_mean_and_so_the_null(estimator, outcome):
    _, test = report_with_test(trial(8, 3), f"{outcome} ~ d", estimator=estimator)
    outcomes, rng = test.fits.outcomes, np.random.default_rng(0)
    under_the_null = outcomes.curve(outcomes.index)[0]
    assert np.ptp(under_the_null) < 1e-9
    for shocks in outcomes.shocks(rng, 40_000).values():
        assert outcomes.means(rng, *shocks).mean(axis=1) == pytest.approx(under_the_null, rel=0.03)


def test_an_outcome_whose_arm_has_no_event_has_no_estimate():
    _, test = report_with_test(trial(8, 3), "yes ~ d", estimator="logit")
    in_some_arm = test.fits.regressors[:, 0] > 0
    means = np.column_stack([np.full(8, 0.25), np.where(in_some_arm, 0, 0.25)])
    assert test.fits(means)[1].tolist() == [True, False]


@pytest.mark.slow
def test_the_rates_are_those_of_whole_regressions_on_simulated_rows():
    data, rng = trial(30, 4, rows=10), np.random.default_rng(3)
    tests = {"CV1": {}, "CV2L": {"vcov": "CV2L", "df": "bell_mccaffrey"}, "CV3": {"vcov": "CV3"}}
    rejected = {method: [] for method in tests}
    spread = np.where(np.arange(30) < 4, 0.6, 0.2)
    for _ in range(400):
        mean = data["count"].mean() * np.exp(spread * rng.normal(size=30) - spread**2 / 2)
        drawn = data.assign(count=rng.poisson(mean[data.g]))
        for method, fields in tests.items():
            result = analyse("regression", drawn, "count ~ d", cluster="g", estimator="poisson", **fields)
            rejected[method].append(result.coefficients[-1].p_value <= 0.05)
    rows = by_method(analyse("report", data, "count ~ d", cluster="g", estimator="poisson", seed=1))
    simulated = {method: rows[method].treated_noisier for method in tests}
    assert simulated == pytest.approx({method: np.mean(each) for method, each in rejected.items()}, abs=0.05)
    assert simulated["CV1"] > simulated["CV2L"] + 0.08


@pytest.mark.parametrize(
    ("text", "estimator", "kind"),
    [
        ("yes ~ d + x", "logit", LikelihoodStressTest),
        ("count ~ x | g", "poisson", StressTest),
        ("I(amount / (1 + amount)) ~ d", "fractional_logit", StressTest),
        ("I(yes + (count > 1)) ~ d + x", "ordered_probit", StressTest),
    ],
)
def test_every_likelihood_is_simulated_and_its_label_follows_its_table(text, estimator, kind):
    result, test = report_with_test(trial(), text, estimator=estimator)
    assert isinstance(test, kind)
    advice = result.recommendation
    assert advice.rule == "stress_test_passed"
    assert by_method(result)[advice.method].worst_rate == advice.worst_rate <= 0.07
