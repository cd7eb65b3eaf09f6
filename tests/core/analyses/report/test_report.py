"""A report gives what the separate analyses give, and reads a design as its rules expect."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.methods import wald as wald_methods
from tests.support.samples import codes, panel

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
    singles = [row for row in result.methods if "+" not in row.method]
    assert [(row.level, row.method) for row in singles] == [
        *(("g", method) for method in separate),
        *(("region", method) for method in list(separate)[:-1]),
    ]
    for row in singles:
        analysis, fields = separate[row.method]
        alone = analyse(analysis, data, text, cluster=row.level, weights=weights, hypotheses="d = 0.2", **fields)
        assert row.model_dump(include=FIGURES) == pytest.approx(alone.tests[0].model_dump(include=FIGURES), rel=1e-9)
    diagnostics = analyse("diagnostics", data, text, cluster="g", weights=weights, hypotheses="d = 0.2")
    assert result.summary[0] == diagnostics.summary[0]
    assert [row for row in result.clusters if row.dimension == "g"] == diagnostics.clusters


@pytest.mark.parametrize(
    ("data", "method", "reliability"),
    [
        (trial([10] * 120, range(0, 120, 2)), "CV3", "good"),
        (trial([10] * 30, range(15)), "WCR-S", "good"),
        (trial([30] * 40, [1, 2, 3]), "CV2+RI-t", "caution"),
        (trial([30] * 40, range(3, 40)), "CV2+RI-t", "caution"),
        (trial([30] * 40, [1, 2, 3], noise=2), "CV2+RI-t", "caution"),
        (trial([30] * 6, [1, 2, 3]), "CV2+WCR-S", "caution"),
        (trial([30] * 40, [1]), "rearrangement", "unreliable"),
        (trial([30] * 12, [1]), "RI-t", "unreliable"),
    ],
)
def test_designs_reach_their_methods(data, method, reliability):
    result = report(data, replications=999)
    advice = result.recommendation
    assert (advice.method, advice.reliability) == (method, reliability)
    (row,) = [row for row in result.methods if row.recommended]
    assert (row.method, row.p_value, row.conf_low) == (method, advice.p_value, advice.conf_low)
    if reliability != "unreliable":
        (proof,) = [row for row in result.stress_test if row.recommended]
        assert (proof.method, proof.worst_rate, proof.power) == (method, advice.worst_rate, advice.power)
        assert proof.worst_rate <= 0.07 + (0.02 if advice.rule == "stress_test_borderline" else 0)


def test_a_logit_with_two_clusters_in_each_arm_is_simulated_and_needs_caution():
    result = report(trial([30] * 4, [0, 1]), "I(y > 0) ~ d", estimator="logit")
    rates = {row.method: row.worst_rate for row in result.stress_test}
    assert rates["CV1"] > 0.1
    assert result.recommendation.worst_rate <= 0.07
    assert result.recommendation.reliability == "caution"
    assert next(row.df for row in result.methods if row.method == "CV2L") == pytest.approx(2, abs=0.1)


def test_with_one_treated_cluster_the_headline_is_a_valid_test_with_its_assumption():
    data = trial([30] * 40, [1]).assign(y=lambda d: d.y + 0.5 * d.d)
    result = report(data)
    advice, p_values = result.recommendation, {row.method: row.p_value for row in result.methods}
    assert {"rearrangement", "Conley-Taber", "Ferman-Pinto"} <= p_values.keys()
    assert p_values["CV1"] < 0.001 < 0.05 < advice.p_value
    assert "at most twice the standard deviation" in advice.assumption
    assert advice.assumption in advice.paragraph


@pytest.mark.parametrize(("noise", "is_warned"), [(1, False), (0.5, False), (2, True)])
def test_only_a_noisier_few_draw_a_warning(noise, is_warned):
    result = analyse("randomization", trial([30] * 40, [1, 2, 3], noise=noise), "y ~ d", cluster="g", treatment="d")
    assert ("unusual_treated_noise" in codes(result)) == is_warned


@pytest.mark.parametrize(("estimator", "method"), [("ols", "AR-WCR"), ("gmm", "AR")])
def test_the_first_stage_changes_neither_the_test_nor_the_label(estimator, method):
    data = trial([10] * 60, range(30)).assign(z=np.random.default_rng(1).normal(size=600))
    weak, strong = (report(data.assign(x=data.x + s * data.z), "y ~ d | x ~ z", estimator=estimator) for s in (0, 2))
    for result in (weak, strong):
        advice = result.recommendation
        assert (advice.hypothesis, advice.method, advice.reliability) == ("x", method, "caution")
        assert "Anderson and Rubin 1949" in advice.paragraph
        assert ("instruments are weak" in advice.paragraph) == ("weak_instruments" in codes(result)) == (result is weak)


def test_weak_instruments_for_two_terms_get_the_subvector_test_but_an_exogenous_term_is_unreliable():
    rng = np.random.default_rng(1)
    data = trial([10] * 60, range(30)).assign(a=rng.normal(size=600), b=rng.normal(size=600))
    data = data.assign(e1=data.a + data.b + data.x, e2=data.a + data.b + rng.normal(size=600))
    advice = report(data, "y ~ 1 | e1 + e2 ~ a + b").recommendation
    assert (advice.method, advice.rule, advice.reliability) == ("AR", "stress_test_passed", "caution")
    assert (advice.conf_low, advice.conf_high) == (None, None)
    assert report(data, "y ~ d | e1 + e2 ~ a + b", hypotheses="d").recommendation.rule == "weak_instruments"


def test_a_joint_test_is_recommended_and_simulated():
    data = trial([10] * 30, range(15))
    result, alone = (
        analyse(name, data, "y ~ d + x", cluster="g", hypotheses="d, x", **DRAWN, **more)
        for name, more in (("report", {}), ("wild-bootstrap", {"variant": "WCR-S"}))
    )
    advice = result.recommendation
    assert (advice.method, advice.p_value, advice.estimate) == ("WCR-S", alone.tests[0].p_value, None)
    assert f"The joint test of d, x gives p = {advice.p_value:.3f}" in advice.paragraph
    assert [row.method for row in result.stress_test] == ["CV1", "CV2", "CV3", "WCR-C", "WCR-S"]


def test_a_method_that_does_not_apply_is_listed_with_its_reason():
    result = report(trial([10] * 30, range(15)), "I(y > 0) ~ x", estimator="logit")
    reasons = {row.method: row.reason for row in result.skipped}
    assert set(reasons) == {"RI-t", "level tests"}
    assert "not available for logit" in reasons["level tests"]
    assert [row.method for row in result.methods] == ["CV1", "CV2L", "CV3", "WCR-C", "WCLR-S"]
    assert "MacKinnon, Nielsen and Webb 2025" in result.recommendation.paragraph


def test_the_treatments_fullest_interaction_is_the_default_hypothesis():
    result = report(panel(n_clusters=14), "y ~ x + d * post", treatment="d")
    assert result.recommendation.hypothesis == "d:post"
    assert "RI-t" in {row.method for row in result.methods}


def test_the_paragraph_states_the_recommended_figures_and_lists_what_it_cites():
    advice = report(trial([10] * 30, range(15))).recommendation
    for figure in (
        f"{advice.estimate:.4g}",
        f"p = {advice.p_value:.3f}",
        f"{advice.conf_high:.4g}",
        "30 clusters",
        "199 draws of Rademacher weights",
        "assumes that errors are independent across clusters",
    ):
        assert figure in advice.paragraph
    assert [reference.split(",")[0] for reference in advice.references] == ["Carter", "MacKinnon", "MacKinnon"]


def test_placebos_are_those_of_the_placebo_analysis():
    data = trial([10] * 30, range(5))
    alone = analyse("placebo", data, "y ~ d + x", cluster="g", n_treated=5, replications=1000, seed=DRAWN["seed"])
    assert report(data, placebo=True).rejection_rates == alone.rejection_rates
    assert report(data).rejection_rates == []


def test_the_paragraph_names_the_methods_that_disagree_and_no_p_value_finer_than_the_draws():
    data = trial([30] * 40, [1, 2, 3])
    edge = 0.3 + report(data).methods[0].conf_low - 0.01
    result = report(data.assign(y=data.y + 0.3 * data.d), levels="half", hypotheses=f"d = {edge}")
    differing = {
        row.method for row in result.methods if (row.p_value <= 0.05) != (result.recommendation.p_value <= 0.05)
    }
    sentence = next(each for each in result.recommendation.paragraph.split(". ") if each.startswith("Unlike this test"))
    assert "CV1" in differing
    assert all(method in sentence for method in differing)
    assert "clustered by half" in sentence
    strong = report(trial([10] * 30, range(15)).assign(y=lambda d: d.y + 5 * d.d)).recommendation
    assert ("p < 0.0051" in strong.paragraph, "Every other method" in strong.paragraph) == (True, True)


def test_a_verdict_that_other_draws_could_turn_is_warned_of():
    data = trial([10] * 30, range(15))
    edge = f"d = {report(data, replications=9999).recommendation.conf_high + 0.02}"
    assert ["close_call" in codes(report(data, hypotheses=edge, replications=n)) for n in (199, 9999)] == [True, False]


def test_warnings_that_the_recommendation_has_weighed_are_folded_but_kept():
    result = report(trial([30] * 20, [1, 2, 3]).assign(twin=lambda d: d.d * 2), "y ~ d + x + twin")
    folded = set(result.recommendation.folded_warnings)
    assert {"few_treated", "few_clusters"} <= folded < codes(result)
    assert "not_identified" not in folded
    assert "3 treated" in result.recommendation.cautions


@pytest.mark.parametrize(("spare", "has_cv3"), [(0, True), (-1, False)])
def test_refitting_is_budgeted_by_the_clusters_of_each_dimension(monkeypatch, spare, has_cv3):
    data = panel(n_clusters=8).assign(yes=lambda d: (d.y > 0) * 1)
    budget = len(data) * (data.g.nunique() + data.year.nunique())
    monkeypatch.setattr(wald_methods, "QUICK_REFITTED_ROWS", budget + spare)
    result = report(data, "yes ~ x", estimator="logit", cluster=["g", "year"])
    assert any(row.method == "CV3" and "year" in row.level and "g" in row.level for row in result.methods) == has_cv3
