"""A report gives what the separate analyses give, and reads a design as its rules expect."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.analyses.report import checklist
from tests.core.samples import codes, panel, refusal

DRAWN = {"replications": 199, "seed": 3}
FIGURES = {"estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"}


def trial(sizes, treated, *, noise=1, shared_by=1):
    """`shared_by` neighbouring clusters, a `block`, have one shock; `noise` scales the treated clusters' errors."""
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(len(sizes)), sizes)
    d = np.isin(g, treated).astype(int)
    errors = 0.5 * rng.normal(size=len(sizes))[g // shared_by] + rng.normal(size=len(g))
    columns = {"g": g, "block": g // 4, "half": 2 * g + np.arange(len(g)) % 2, "d": d, "x": rng.normal(size=len(g))}
    return pd.DataFrame(columns | {"y": errors * np.where(d, noise, 1)})


def report(data, text="y ~ d + x", **fields):
    return analyse("report", data, text, **{"cluster": "g"} | DRAWN | fields)


@pytest.mark.parametrize("weights", [None, "w"])
def test_each_row_is_that_of_its_own_analysis(weights):
    data, text = panel(n_clusters=14), "y ~ d + x | year"
    separate = {
        "CV1": ("regression", {}),
        "CV2": ("regression", {"vcov": "CV2", "df": "bell_mccaffrey"}),
        "CV3": ("regression", {"vcov": "CV3"}),
        "WCR-C": ("wild-bootstrap", DRAWN),
        "WCR-S": ("wild-bootstrap", DRAWN | {"variant": "WCR-S"}),
        "RI-t": ("randomization", DRAWN | {"treatment": "d"}),
    }
    result = report(data, text, weights=weights, levels="region", hypotheses="d = 0.2")
    assert [(row.level, row.method) for row in result.methods] == [
        *(("g", method) for method in separate),
        *(("region", method) for method in list(separate)[:-1]),
    ]
    for row in result.methods:
        analysis, fields = separate[row.method]
        alone = analyse(analysis, data, text, cluster=row.level, weights=weights, hypotheses="d = 0.2", **fields)
        assert row.model_dump(include=FIGURES) == pytest.approx(alone.tests[0].model_dump(include=FIGURES), rel=1e-9)
    diagnostics = analyse("diagnostics", data, text, cluster="g", weights=weights, hypotheses="d = 0.2")
    assert result.summary[0] == diagnostics.summary[0]
    assert [row for row in result.clusters if row.dimension == "g"] == diagnostics.clusters


@pytest.mark.parametrize(
    ("data", "rule", "method"),
    [
        (trial([10] * 120, range(0, 120, 2)), "many_clusters", "CV3"),
        (trial([10] * 30, range(15)), "moderate_clusters", "WCR-S"),
        (trial([130] + [10] * 59, range(30)), "warning_signs", "WCR-S"),
        (trial([600] + [10] * 59, range(30)), "one_cluster_dominates", "WCR-S"),
        (trial([30] * 40, [1, 2, 3]), "few_treated_randomization", "RI-t"),
        (trial([30] * 40, range(3, 40)), "few_treated_randomization", "RI-t"),
        (trial([10] * 3 + [30] * 37, [0, 1, 2]), "few_treated_unreliable", "CV2"),
        (trial([30] * 40, [1, 2, 3], noise=2), "few_treated_unreliable", "CV2"),
        (trial([30] * 6, [1, 2, 3]), "few_treated_unreliable", "CV2"),
        (trial([30] * 40, [1]), "rests_on_one_cluster", "RI-t"),
    ],
)
def test_designs_reach_their_rules(data, rule, method):
    result = report(data)
    advice = result.recommendation
    assert (advice.rule, advice.method) == (rule, method)
    (row,) = [row for row in result.methods if row.recommended]
    assert (row.method, row.p_value, row.conf_low) == (method, advice.p_value, advice.conf_low)
    assert ("only indicative" in advice.paragraph) == (advice.reliability == "unreliable")


def test_five_clusters_are_too_few():
    assert report(trial([30] * 5, []), "y ~ x").recommendation.rule == "too_few_clusters"


@pytest.mark.parametrize(("noise", "is_warned"), [(1, False), (0.5, False), (2, True)])
def test_only_a_noisier_few_draw_a_warning(noise, is_warned):
    result = analyse("randomization", trial([30] * 40, [1, 2, 3], noise=noise), "y ~ d", cluster="g", treatment="d")
    assert ("unusual_treated_noise" in codes(result)) == is_warned


def test_weak_instruments_are_unreliable():
    data = trial([10] * 60, range(30)).assign(z=np.random.default_rng(1).normal(size=600))
    result = report(data, "y ~ d | x ~ z")
    assert (result.recommendation.hypothesis, result.recommendation.rule) == ("x", "weak_instruments")


@pytest.mark.parametrize(("shared_by", "level"), [(1, "g"), (4, "block")])
def test_the_level_moves_up_when_a_test_rejects_and_never_down(shared_by, level):
    advice = report(trial([20] * 160, range(80), shared_by=shared_by), levels=["half", "block"]).recommendation
    assert advice.level == level
    assert ("in favour of block" in advice.reason) == (level == "block")


def test_a_method_that_does_not_apply_is_listed_with_its_reason():
    result = report(trial([10] * 30, range(15)), "I(y > 0) ~ x", estimator="logit")
    reasons = {row.method: row.reason for row in result.skipped}
    assert set(reasons) == {"diagnostics", "CV2", "WCR-S", "RI-t", "level tests"}
    assert "not available for logit" in reasons["CV2"]
    assert [row.method for row in result.methods] == ["CV1", "CV3", "WCR-C"]


def test_the_treatments_fullest_interaction_is_the_default_hypothesis():
    result = report(panel(n_clusters=14), "y ~ x + d * post", treatment="d")
    assert result.recommendation.hypothesis == "d:post"
    assert "RI-t" in {row.method for row in result.methods}


def test_the_paragraph_states_the_recommended_figures_and_lists_what_it_cites():
    advice = report(trial([10] * 30, range(15))).recommendation
    for figure in (f"{advice.estimate:.4g}", f"p = {advice.p_value:.3f}", f"{advice.conf_high:.4g}", "30 clusters"):
        assert figure in advice.paragraph
    assert [reference.split(",")[0] for reference in advice.references] == ["Carter", "MacKinnon", "MacKinnon"]


def test_placebos_are_those_of_the_placebo_analysis():
    data = trial([10] * 30, range(5))
    alone = analyse("placebo", data, "y ~ d + x", cluster="g", n_treated=5, replications=1000, seed=DRAWN["seed"])
    assert report(data, placebo=True).rejection_rates == alone.rejection_rates
    assert report(data).rejection_rates == []


@pytest.mark.parametrize(("fields", "field"), [({"strata": "block"}, "strata"), ({"hypotheses": "d, x"}, "hypotheses")])
def test_what_a_report_cannot_honour_is_refused(fields, field):
    assert refusal("report", trial([10] * 8, [0, 1]), "y ~ d + x", cluster="g", **fields).field == field


@pytest.mark.parametrize(("spare", "has_cv3"), [(0, True), (-1, False)])
def test_refitting_is_budgeted_by_the_clusters_of_each_dimension(monkeypatch, spare, has_cv3):
    data = panel(n_clusters=8).assign(yes=lambda d: (d.y > 0) * 1)
    budget = len(data) * (data.g.nunique() + data.year.nunique())
    monkeypatch.setattr(checklist, "QUICK_REFITTED_ROWS", budget + spare)
    result = report(data, "yes ~ x", estimator="logit", cluster=["g", "year"])
    assert any(row.method == "CV3" and "year" in row.level and "g" in row.level for row in result.methods) == has_cv3
