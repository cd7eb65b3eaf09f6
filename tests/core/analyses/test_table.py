"""A table's figures are those of the analyses that it stands for."""

import numpy as np
import pytest

from gstar_core import analyse
from gstar_core.analyses.table import shared_fits
from tests.support.samples import codes, panel, refusal, term

DATA = panel(n_clusters=14).assign(
    yes=lambda frame: (frame.y > 0) * 1,
    e=lambda frame: frame.z + frame.w + np.sin(frame.y),
    gappy=lambda frame: frame.region.where(frame.x > -1),
)
DRAWS = {"replications": 199, "seed": 4}
MODELS = [
    {"formula": "y ~ x + d"},
    {"formula": "y ~ x + d", "cluster": "region"},
    {"formula": "y ~ x + d", "cluster": "gappy"},
    {"formula": "y ~ x + d", "cluster": ["g", "year"]},
    {"formula": "y ~ x + d", "cluster": []},
    {"formula": "y ~ x + C(year) | team", "weights": "w", "subset": "z < 2"},
    {"formula": "y ~ x", "weights": "f", "weight_type": "frequency"},
    {"formula": "y ~ x", "weights": "f", "weight_type": "frequency", "cluster": []},
    {"formula": "yes ~ x", "estimator": "logit"},
    {"formula": "y ~ x", "estimator": "random_effects"},
    {"formula": "y ~ x", "estimator": "random_effects", "cluster": "region"},
    {"command": "areg y x z if year > 2000, absorb(g) vce(cluster g)"},
]


def table(models, **fields):
    return analyse("table", DATA, models=models, **{"cluster": "g"} | fields)


def column(result, number):
    return {row.term: row for row in result.estimates if row.model == number}


@pytest.mark.parametrize("brackets", ["p_value", "interval"])
@pytest.mark.slow
def test_each_column_is_its_regression_and_its_bootstrap(brackets):
    result = table(MODELS, brackets=brackets, keep="x", **DRAWS)
    for number, model in enumerate(MODELS, 1):
        fields, row, summary = {"cluster": "g"} | model, column(result, number)["x"], result.models[number - 1]
        fitted = analyse("regression", DATA, **fields)
        drawn = analyse("wild-bootstrap", DATA, hypotheses="x", **fields, **DRAWS).tests[0]
        own = term(fitted, "x")
        assert (row.estimate, row.std_error, row.p_value) == pytest.approx((own.estimate, own.std_error, own.p_value))
        assert row.bootstrap_p_value == drawn.p_value
        assert row.stars == sum(drawn.p_value < level for level in (0.1, 0.05, 0.01))
        if brackets == "interval":
            assert (row.bootstrap_low, row.bootstrap_high) == pytest.approx((drawn.conf_low, drawn.conf_high))
        else:
            assert (row.bootstrap_low, row.bootstrap_high, row.confidence_set) == (None, None, None)
        assert (summary.n_obs, summary.n_clusters) == (fitted.n_obs, list(fitted.n_clusters.values()))


def test_columns_with_different_numbers_of_draws():
    counts = (99, 400_000, 300_000)
    fields = {"formula": "y ~ x", "cluster": "g", "distribution": "webb", "seed": 1}
    result = analyse(
        "table", DATA, models=[{"replications": n} for n in counts], brackets="p_value", keep="x", **fields
    )
    alone = [analyse("wild-bootstrap", DATA, replications=n, **fields).tests[0].p_value for n in counts]
    assert [row.bootstrap_p_value for row in result.estimates] == alone


def test_g_star_is_that_of_the_first_row():
    expected = analyse("effective-clusters", DATA, "y ~ d + x | year", cluster="g", hypotheses="d", rho=0)
    assert table(["y ~ d + x | year"]).models[0].g_star == pytest.approx(expected.effective_clusters[0].g_star)


def test_columns_that_differ_only_in_their_tests_share_one_fit(monkeypatch):
    fitted, fit = [], shared_fits.model_for
    monkeypatch.setattr(shared_fits, "model_for", lambda *given, **more: fitted.append(1) or fit(*given, **more))
    table([{}, {"cluster": "region"}, {"vcov": "CV3"}, {"variant": "WCR-S"}], formula="y ~ x | year", **DRAWS)
    assert len(fitted) == 1


def test_rows_are_kept_dropped_and_accounted_for():
    models = ["y ~ x + z + C(year)", "y ~ d + x | year + shift"]
    whole, kept = table(models), table(models, keep=["d", "x"])
    assert list(dict.fromkeys(row.term for row in whole.estimates)) == ["x", "z", "d", "Intercept"]
    assert [each.fixed_effects for each in whole.models] == [["year"], ["year", "shift"]]
    assert [row.term for row in kept.estimates] == ["d", "x", "x"]
    assert [each.has_other_controls for each in (*whole.models, *kept.models)] == [False, False, True, False]
    assert len(column(table(models, keep=["x", "year"], drop="*2001*"), 1)) == 3


def test_only_the_endogenous_term_has_a_bootstrap():
    rows = column(table(["y ~ x | e ~ z + w"], brackets="p_value", **DRAWS), 1)
    expected = analyse("wild-bootstrap", DATA, "y ~ x | e ~ z + w", cluster="g", hypotheses="e", **DRAWS).tests[0]
    assert (rows["e"].bootstrap_p_value, rows["x"].bootstrap_p_value) == (expected.p_value, None)


def test_a_weak_instrument_is_named_once_with_advice_that_a_table_can_follow():
    data = DATA.assign(noise=np.cos(np.arange(len(DATA))), few=DATA.g % 9)
    result = analyse("table", data, models=["y ~ x | e ~ noise"], cluster="few", brackets="p_value", **DRAWS)
    messages = {each.code: each.message for each in result.warnings}
    assert messages["weak_instruments"].count("; try ") == 1
    assert "; try the wild-bootstrap analysis with anderson_rubin" in messages["weak_instruments"]
    assert messages["few_clusters"].count("only 9 clusters") == 1
    assert "see confidence_set" not in str(messages)


def test_the_note_and_the_warnings_name_their_columns():
    data = DATA.assign(lone=(DATA.g == 0) * 1)
    models = ["y ~ x", {"formula": "y ~ lone", "vcov": "CV3"}, {"formula": "y ~ x", "variant": "WCR-S"}]
    result = analyse("table", data, models=models, cluster="g", **DRAWS)
    assert "clustered by g (CV1) in (1) and (3); clustered by g (CV3) in (2)." in result.note
    assert "(WCR-S, 199 draws of Rademacher weights) in (3)." in result.note
    assert {"few_treated", "rests_on_one_cluster"} <= codes(result)
    assert next(each.message for each in result.warnings if each.code == "few_treated").startswith("model 2: lone")
    assert not any("Intercept" in each.message for each in result.warnings)


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"models": ["y ~ x", "y ~ xx"]}, "unknown_column", "in model 2,"),
        ({"models": ["y ~ x"], "keep": "xx"}, "unknown_term", "did you mean 'x'"),
        ({"models": ["y ~ x"], "replications": 99}, "unsupported_option", "brackets = p_value"),
        ({"models": [{"formula": "y ~ x", "margins": "x"}]}, "unsupported_option", "margins"),
        ({"models": ["y ~ 1 | x ~ z"], "estimator": "liml", "variant": "WCR-C"}, "unsupported_estimator", "none"),
        ({}, "missing_field", "formula"),
    ],
)
def test_refusals(fields, code, words):
    error = refusal("table", DATA, None, cluster="g", **fields)
    assert (error.code, words in error.detail) == (code, True)
