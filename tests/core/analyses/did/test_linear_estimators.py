"""Imputation and Callaway-Sant'Anna against their definitions, R's did, and refits of every draw and deletion."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gstar_core import analyse
from gstar_core.analyses.did.testers import tester_of as make_tester
from gstar_core.inference.linear import linear_stress_test
from gstar_core.inference.stress import Setting
from gstar_core.limits import Limits
from gstar_core.methods import CV2, CV3, HANSEN
from gstar_core.model.event_study import Claim, event_study
from gstar_core.spec.did import DidRequest
from tests.support import literal
from tests.support.samples import codes, column
from tests.support.staggered import DATA, FIELDS, NEVER, UNBALANCED, did, groups_of_treated, rows_of, staggered

RECORDED = Path(__file__).parents[2] / "recorded"
HARD = UNBALANCED.assign(region=lambda frame: frame.g // 4 % 2, f=lambda frame: 1 + frame.index % 3)
HARD = HARD[HARD.groupby("unit").d.transform("min") == 0].reset_index(drop=True)
LONE_COHORT = HARD.assign(cohort=HARD.cohort.where(HARD.g != 0, 2005)).eval("since = year - cohort")
LONE_COHORT["d"] = (LONE_COHORT.since >= 0) * 1
CS = {"method": "callaway_santanna"}


def imputed(frame, weights):
    """Each row's weights in its own gap from the fit to the untreated rows: N × N."""
    years = literal.dummies(frame, "year")
    by_region = np.hstack([years * (frame[["region"]].to_numpy() == each) for each in (0, 1)])
    design = np.hstack([literal.dummies(frame, "unit"), by_region, frame[["x"]], years * frame[["trait"]].to_numpy()])
    root = np.sqrt(weights * (1 - frame.d.to_numpy()))
    return np.eye(len(frame)) - design @ literal.pinv(design * root[:, None]) * root


@pytest.mark.parametrize("weights", [None, "w"])
def test_imputation_and_its_variance_follow_their_definition(weights):
    shares = HARD[weights].to_numpy() if weights else np.ones(len(HARD))
    result = did(HARD, "y ~ x + trait | region^year", weights=weights, vcov="CV1", small_sample="none")
    to_gaps = imputed(HARD, shares)
    gaps = pd.Series(to_gaps @ HARD.y)
    cells = [HARD.cohort, HARD.year]
    means = (gaps * shares**2).groupby(cells).transform("sum") / pd.Series(shares**2).groupby(cells).transform("sum")
    for row, rows in zip(rows_of(result), groups_of_treated(HARD), strict=True):
        a = shares[rows.index] @ to_gaps[rows.index] / shares[rows.index].sum()
        terms = (a * (gaps - means * HARD.d)).groupby(HARD.g).sum()
        assert (row.estimate, row.std_error) == pytest.approx((a @ HARD.y, np.linalg.norm(terms)), rel=1e-8)


def test_imputation_takes_its_leads_from_the_untreated_rows():
    untreated = HARD[HARD.d == 0].eval("lead = since * (cohort < 3000) - (cohort > 3000)")
    expected = analyse("regression", untreated, "y ~ i(lead, ref = -1) + x | unit + year", cluster="g", vcov="CV3")
    leads = did(HARD, "y ~ x", vcov="CV3").event_times[:3]
    for name in ("estimate", "std_error"):
        assert_allclose(column(leads, name), column(expected.coefficients[:3], name), rtol=1e-8)


@pytest.mark.parametrize("weights", [None, "size"])
@pytest.mark.parametrize("fields", [{"df": "bell_mccaffrey"}, {"variant": "WCR-S"}, {"variant": "WCU-S"}], ids=str)
def test_on_a_balanced_panel_imputation_has_the_tests_of_the_extended_regression(fields, weights):
    ours, theirs = (rows_of(did(method=each, weights=weights, **fields)) for each in ("imputation", "etwfe"))
    if "df" in fields:
        for name in ("std_error", "df"):
            assert_allclose(column(ours, name), column(theirs, name), rtol=1e-7)
    elif weights is None:
        for name in ("conf_low", "conf_high"):
            assert_allclose(column(ours, name), column(theirs, name), rtol=1e-6)
    assert_allclose(column(ours, "estimate"), column(theirs, "estimate"), rtol=1e-9)


@pytest.mark.parametrize("fields", [{"vcov": "CV1"}, {"df": "bell_mccaffrey"}, {"df": "hansen"}, CS | {"df": "hansen"}])
def test_frequency_weights_repeat_rows(fields):
    repeated = did(HARD.loc[HARD.index.repeat(HARD.f)], "y ~ x", unit="g", **fields)
    weighted = did(HARD, "y ~ x", unit="g", weights="f", weight_type="frequency", **fields)
    for name in ("estimate", "std_error", "df"):
        assert_allclose(column(rows_of(weighted), name), column(rows_of(repeated), name), rtol=1e-6)


SETTINGS = [
    (HARD, "y ~ x + trait | region^year", {"weights": "w"}),
    (LONE_COHORT, "y ~ x", {}),
    (HARD[(HARD.cohort != NEVER) | (HARD.g == 3)], "y ~ 1", {}),
    (DATA, "y ~ 1", CS | {"comparison": "not_yet"}),
    (DATA, "y ~ trait", CS | {"weights": "size"}),
    (LONE_COHORT, "y ~ x", CS | {"unit": "g", "comparison": "not_yet"}),
]
NAMES = ["hard", "lone cohort", "lone control", "means", "doubly robust", "cross-sections"]


@pytest.mark.parametrize(("data", "text", "fields"), SETTINGS, ids=NAMES)
def test_the_jackknife_does_everything_again(data, text, fields):
    whole = did(data, text, vcov="CV3", **fields).tests[0]
    clusters = data.g.unique()
    without = [fitted(data[data.g != g], text, fields)[1][0].estimate for g in clusters]
    expected = np.sum((np.array(without) - whole.estimate) ** 2) * (len(clusters) - 1) / len(clusters)
    assert whole.std_error**2 == pytest.approx(expected, rel=1e-6)


def fitted(data, text, fields):
    request = DidRequest(formula=text, **FIELDS | fields)
    source = event_study(request, pa.Table.from_pandas(data), Limits()).overall
    averages = [source.of("all", source.is_treated), *source.by_event_time(source.is_treated).values()]
    return make_tester(source, request), averages


def written_out(weights, clusters):
    """q × G × N."""
    own = weights.own.T[:, None] * (clusters.codes == np.arange(clusters.count)[:, None])
    return own - weights.loadings @ weights.columns.T


@pytest.mark.parametrize(("data", "text", "fields"), SETTINGS, ids=NAMES)
def test_the_terms_are_the_linear_functions_of_any_outcome_that_they_are_said_to_be(data, text, fields):
    tester, averages = fitted(data, text, fields)
    other, _ = fitted(data.assign(y=np.random.default_rng(0).normal(size=len(data))), text, fields)
    members, outcome = [each.members for each in averages], other.estimator.outcome
    assert_allclose(outcome @ tester.estimator.weights(members), other.estimator.averages(members), atol=1e-10)
    for vcov in tester.estimator.variances:
        weights = written_out(tester.estimator.term_weights(vcov, members), tester.source.clusters)
        assert_allclose(weights @ outcome, other.estimator.terms(vcov, members).T, atol=1e-8)


@pytest.mark.parametrize(("data", "text", "fields"), SETTINGS, ids=NAMES)
def test_hansens_test_matches_the_moments_of_the_jackknife(data, text, fields):
    tester, (overall, *_) = fitted(data, text, fields)
    (weights,) = written_out(tester.estimator.term_weights("CV3", [overall.members]), tester.source.clusters)
    covariances, terms = weights @ weights.T, weights @ tester.estimator.outcome
    unbiased = terms @ terms * (tester.source.row_weights([overall]) ** 2).sum() / np.trace(covariances)
    row = did(data, text, df="hansen", **fields).tests[0]
    assert (row.df, row.std_error**2) == pytest.approx((np.trace(covariances) ** 2 / (covariances**2).sum(), unbiased))


def test_cv2_is_unbiased_for_imputation_on_a_hard_panel():
    tester, averages = fitted(*SETTINGS[0])
    members = [each.members for each in averages]
    weights = written_out(tester.estimator.term_weights("CV2", members), tester.source.clusters)
    assert_allclose((weights**2).sum(axis=(1, 2)), (tester.estimator.weights(members) ** 2).sum(axis=0), rtol=1e-7)


@pytest.mark.parametrize("variant", ["WCR-C", "WCU-C", "WCR-V"])
@pytest.mark.parametrize("fields", [{}, CS], ids=["imputation", "callaway_santanna"])
def test_the_bootstrap_equals_a_new_estimate_from_each_draw(fields, variant):
    data = staggered(1, (2002, 2004, NEVER), 9).query("not (unit % 5 == 0 and year == 2001)").eval("y = y - 1.5 * d")
    tester, (overall, *_) = fitted(data, "y ~ x", fields)
    estimator, clusters = tester.estimator, tester.source.clusters
    a = tester.source.row_weights([overall])[:, 0]
    (terms,) = written_out(estimator.term_weights("CV3" if "V" in variant else "CV1", [overall.members]), clusters)
    errors = estimator.residuals + a / (a @ a) * overall.estimate * variant.startswith("WCR")
    drawn = errors[:, None] * np.array(literal.every_weight(9)).reshape(-1, 9).T[clusters.codes]
    observed = overall.estimate / np.linalg.norm(terms @ estimator.outcome)
    expected = np.mean(np.abs(a @ drawn) / np.linalg.norm(terms @ drawn, axis=0) > abs(observed) * (1 + 1e-9))
    row = did(data, "y ~ x", variant=variant, distribution="rademacher", replications=512, **fields).tests[0]
    assert 0 < row.p_value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("setting", "method"), [(SETTINGS[0], CV2), (SETTINGS[1], HANSEN), (SETTINGS[4], HANSEN), (SETTINGS[5], CV3)]
)
def test_the_stress_test_rejects_as_often_as_the_test_does_on_rows(setting, method):
    tester, (overall, *_) = fitted(*setting)
    source, tests, claim = tester.source, tester.linear_tests(method), Claim("all", [overall])
    stress = linear_stress_test(source, claim, {method: (tests, None)}, Setting())
    errors = stress.errors(np.random.default_rng(0), 20_000)[:, :, :20_000]
    simulated = stress.tests[method].decider(0.3, 0)(errors).mean()

    rng, clusters = np.random.default_rng(1), source.clusters
    rows = 0.8**0.5 * rng.normal(size=(len(clusters.codes), 20_000))
    rows += 0.2**0.5 * rng.normal(size=(clusters.count, 20_000))[clusters.codes]
    (weights,) = written_out(tester.estimator.term_weights(method.vcov, claim.members), clusters)
    (row,) = tests.tests([claim])
    scale = row["std_error"] / np.linalg.norm(weights @ tester.estimator.outcome)
    statistics = source.row_weights([overall])[:, 0] @ rows / np.linalg.norm(weights @ rows, axis=0) / scale
    assert simulated == pytest.approx(np.mean(2 * stats.t.sf(np.abs(statistics), row["df"]) < 0.3), abs=0.015)


@pytest.mark.parametrize(
    "case",
    json.loads((RECORDED / "callaway_santanna.json").read_text()),
    ids=lambda case: " ".join(case[key] for key in ("layout", "method", "controls")),
)
def test_callaway_santanna_gives_the_figures_of_r(case):
    unit = "row" if case["layout"] == "cross_sections" else "unit"
    result = analyse(
        "did",
        pd.read_csv(RECORDED / "cohorts.csv"),
        f"y ~ {case['controls']}",
        **CS | {"cluster": unit, "time": "period", "cohort": "cohort", "replications": 1, "seed": 1},
        vcov="CV1",
        small_sample="none",
        df="normal",
        subset=None if case["layout"] == "panel" else "kept == 1",
        adjustment={"dr": "doubly_robust", "ipw": "weighting", "reg": "regression"}[case["method"]],
        comparison="never" if case["comparison"] == "nevertreated" else "not_yet",
        weights=case["weights"] or None,
        anticipation=case["anticipation"],
    )
    rows = [result.tests[0], *result.event_times, *result.cohorts]
    assert_allclose(column(rows, "estimate"), case["estimates"], atol=1e-6)
    assert_allclose(column(rows, "std_error"), case["errors"], rtol=1e-6)
    assert ("changing_units" in codes(result)) == (case["layout"] == "gaps")


@pytest.mark.parametrize("adjustment", ["doubly_robust", "weighting", "regression"])
def test_a_clusters_term_is_the_derivative_of_the_estimate_in_its_weight(adjustment):
    """R's DRDID gives one part of this the wrong sign for doubly robust cross-sections."""
    fields = CS | {"unit": "g", "adjustment": adjustment, "weights": "w", "vcov": "CV1", "replications": 1}

    def estimate(cluster, factor):
        data = HARD.assign(w=HARD.w * np.where(HARD.g == cluster, factor, 1))
        return fitted(data, "y ~ x", fields)[1][0].estimate

    tester, (overall, *_) = fitted(HARD, "y ~ x", fields)
    derivatives = [(estimate(cluster, 1.001) - estimate(cluster, 0.999)) / 0.002 for cluster in range(4)]
    assert_allclose(tester.estimator.terms("CV1", [overall.members])[:4, 0], derivatives, atol=1e-6)


def noiseless(data, *, further_effects):
    """Effects differ by unit, cohort and event time. They are returned as `effect`."""
    effect = data.d * (1 + data.unit % 3 + 0.4 * data.since + data.cohort % 2)
    trends = np.sin(data.year) + further_effects * (np.cos(data.year * (1 + data.g // 4 % 2)) + 2 * data.x)
    return data.assign(effect=effect, region=data.g // 4 % 2, y=effect + data.unit % 5 + trends)


@pytest.mark.parametrize("method", ["imputation", "etwfe", "sun_abraham", "callaway_santanna"])
@pytest.mark.parametrize("further_effects", [False, True])
@pytest.mark.parametrize("weights", [None, "size", "w"])
@pytest.mark.parametrize("data", [DATA, HARD], ids=["balanced", "gaps"])
def test_without_noise_an_estimator_is_exact_or_warns(data, weights, further_effects, method):
    data = noiseless(data, further_effects=further_effects)
    text = "y ~ x | region^year" if further_effects else "y ~ 1"
    if method == "callaway_santanna" and further_effects:
        data, text = data.eval("y = y - 2 * x"), "y ~ C(region)"
    result = did(data, text, method=method, weights=weights, vcov="CV1", replications=1)
    truth = [np.average(rows.effect, weights=rows[weights] if weights else None) for rows in groups_of_treated(data)]
    is_exact = np.allclose(column(rows_of(result), "estimate"), truth, atol=1e-8)
    warns = bool({"not_an_average", "changing_units", "changing_weights"} & set(codes(result)))
    assert is_exact != warns
    assert is_exact or method != "imputation"


def test_treated_rows_that_no_untreated_row_predicts_are_left_out_and_named():
    data = noiseless(DATA.assign(region=0), further_effects=False).eval("region = cohort == 2002")
    result = did(data, "y ~ 1 | region^year", vcov="CV1")
    assert result.tests[0].estimate == pytest.approx(data.effect[(data.d == 1) & ~data.region].mean())
    assert result.n_dropped["not_imputed"] == 32
    assert any("cohort 2002 in 2002" in each.message for each in result.warnings if each.code == "not_identified")


@pytest.mark.parametrize("fields", [{}, CS], ids=["imputation", "callaway_santanna"])
def test_cohorts_of_one_cluster_each_still_have_a_test_with_power(fields):
    data = staggered(dates=[2001, 2002, 2003, 2004, 2005, *11 * [NEVER]]).eval("y = y + 20 * d")
    row = did(data, replications=999, **fields).tests[0]
    assert (row.method, row.reliability) == ("CV3 (hansen)", "caution")
    assert row.p_value < 0.01
    assert row.worst_rate <= 0.075
