"""Where clusters cross, the stress test runs the report's very tests, with shocks in each dimension."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.inference.stress import assembly, error_models, multiway_errors
from tests.support.literal import Regression
from tests.support.samples import formula, panel
from tests.support.stress import assert_same_p_values, by_method, report_with_test

TWO_WAY = {"cluster": ["g", "year"]}
EVERY_TEST = ["CV1", "CV3", "CV3-max", "CV1-max", "CV2-oneway", "WCR-C", "WCR-S"]


def states(n_states=13, n_years=11, rows=1):
    rng = np.random.default_rng(2)
    g, year = np.divmod(np.arange(n_states * n_years).repeat(rows), n_years)
    data = pd.DataFrame({"g": g, "year": year, "on": ((g < 4) & (year > 4)) * 1, "w": rng.uniform(0.5, 2, len(g))})
    for name in ("x", "z", "y"):
        data[name] = rng.normal(size=n_states)[g] + rng.normal(size=n_years)[year] + rng.normal(size=len(g))
    return data.sample(frac=0.9, random_state=0).reset_index(drop=True)


def in_its_slots(test, outcome):
    space = test.space
    return space.restricted_residuals(space.laid_out(space.space.shocks(outcome.to_numpy())).astype(np.float32))


@pytest.mark.parametrize(
    ("text", "rows", "fields"),
    [
        ("y ~ x + z", 1, {}),
        ("y ~ x + z | g", 1, {"weights": "w"}),
        ("y ~ on + x | g + year", 1, {}),
        ("y ~ x + z", 2, {}),
        ("y ~ x + z", 1, {"hypotheses": "x, z"}),
    ],
)
def test_the_simulated_tests_are_the_real_ones(text, rows, fields):
    data = states(rows=rows)
    result, test = report_with_test(data, text, **TWO_WAY, **fields)
    # A draw whose two-way variance is negative is left out of a real p-value, and counts as not extreme here.
    has_every_draw = "invalid_draws" not in {warning.code for warning in result.warnings}
    if not has_every_draw:
        result = result.model_copy(update={"methods": [row for row in result.methods if not row.replications]})
    assert assert_same_p_values(result, test, in_its_slots(test, data.y)) == EVERY_TEST[: 7 if has_every_draw else 5]


def test_the_bootstraps_are_among_those_compared():
    data = states()
    result, test = report_with_test(data, "y ~ x + z", **TWO_WAY)
    assert assert_same_p_values(result, test, in_its_slots(test, data.y)) == EVERY_TEST


@pytest.mark.parametrize("effects", [(), ("g", "year")])
def test_each_error_model_gives_the_estimate_the_variance_that_its_definition_does(effects):
    data = states()
    _, test = report_with_test(data, formula(["on", "x"], effects), **TWO_WAY, time="year")
    influence = Regression.of(data, "y", ["on", "x"], effects).influence[0]
    g, year = data.g.to_numpy(), data.year.to_numpy()
    same_state, same_year, rows = (g[:, None] == g) * 1.0, (year[:, None] == year) * 1.0, np.eye(len(g))
    lags = np.abs(year[:, None] - year)
    usual = error_models.SHARED * (same_state + same_year) + (1 - 2 * error_models.SHARED) * rows
    paths = same_state * error_models.PERSISTENCE**lags
    noisier = np.where(g < 4, error_models.NOISIER, 1)
    persistence = test.errors._persistence
    assert persistence in (multiway_errors.PERIODS_PERSISTENCE, error_models.PERSISTENCE)
    covariances = {
        "equicorrelated": usual,
        "treated_noisier": (0.95 * paths + 0.05 * rows) * np.outer(noisier, noisier),
        "effects_vary": usual * (1 + error_models.SLOPES_ADD),
        "first_dimension_only": (same_state + rows) / 2,
        "second_dimension_only": (same_year + rows) / 2,
        "loadings_vary": (same_state * same_year + rows) / 2,
        "serially_correlated": (paths + rows) / 2,
        "persistent_shocks": ((1 + same_state) / 2 * persistence**lags + rows) / 2,
    }
    drawn = test.errors.by_model(np.random.default_rng(0), 20_000)
    tested = test.space.space.columns[0][:, :, 0]
    found = {name: np.einsum("cm,cmn->n", tested, drawn[name]).var() for name in covariances}
    expected = {name: influence @ each @ influence / (influence @ influence) for name, each in covariances.items()}
    assert found == pytest.approx(expected, rel=0.06)


def test_a_test_that_ignores_a_dimension_fails_under_its_shocks():
    rows = by_method(analyse("report", states(30, 25), "y ~ x", **TWO_WAY, replications=99, seed=1))
    one_way = rows["CV2-oneway"]
    assert min(one_way.first_dimension_only, one_way.second_dimension_only) < 0.09
    assert max(one_way.first_dimension_only, one_way.second_dimension_only) > 0.3
    assert max(rows["CV3-max"].first_dimension_only, rows["CV3-max"].second_dimension_only) < 0.08


@pytest.mark.parametrize(("n_states", "reliability"), [(40, "caution"), (200, "good")])
def test_with_too_many_cells_one_dimension_is_simulated_and_the_report_says_so(monkeypatch, n_states, reliability):
    monkeypatch.setattr(assembly, "MOST_SLOTS", 10)
    data = states(n_states, 30)
    data["x"] = np.random.default_rng(0).normal(size=len(data))
    result = analyse("report", data, "y ~ x", **TWO_WAY, replications=99, seed=1)
    assert "stress test of shocks to g" in {row.method for row in result.skipped}
    assert (result.recommendation.rule, result.recommendation.reliability) == ("stress_test_passed", reliability)
    assert result.stress_test[0].first_dimension_only is None


def test_the_table_does_not_depend_on_the_outcome():
    data = panel(n_clusters=12)
    first, second = (
        analyse("report", data.assign(y=y), "y ~ x", **TWO_WAY, replications=99, seed=1).stress_test[0]
        for y in (data.y, data.y**2 + data.x)
    )
    assert first.model_dump(exclude={"recommended"}) == second.model_dump(exclude={"recommended"})


@pytest.mark.parametrize(("n_treated", "is_tried"), [(3, True), (12, False)])
def test_the_one_way_test_is_by_the_treated_units_and_only_where_they_are_few(n_treated, is_tried):
    data = states(40, 8).assign(on=lambda frame: ((frame.g < n_treated) & (frame.year > 3)) * 1)
    result = analyse("report", data, "y ~ on | g + year", **TWO_WAY, replications=99, seed=1)
    found = [row.p_value for row in result.methods if row.method == "CV2-oneway"]
    by_state = analyse("regression", data, "y ~ on | g + year", cluster="g", vcov="CV2", df="bell_mccaffrey")
    assert found == [pytest.approx(by_state.coefficients[0].p_value)] * is_tried
