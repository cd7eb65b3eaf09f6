"""Follows every piece of advice, as its words give it: it must be accepted, and must not lead back."""

import ast
import json
import random
import re

import numpy as np
import pytest

from gstar_core import GstarError, analyse
from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.registry import ANALYSES
from gstar_core.analyses.warnings import one_of_each, statements_of
from gstar_core.fit.estimator import Input
from gstar_core.fit.estimators import ESTIMATORS
from gstar_core.inference.cautions import remedies
from gstar_core.inference.diagnostics import deletions
from gstar_core.inference.leverage import hat_matrix, of_a_model
from gstar_core.inference.variance import cv2_weighted
from gstar_core.methods import wald as wald_methods
from gstar_core.model.findings import Finding
from gstar_core.spec.requests import Request
from tests.core.analyses.test_any_request import TABLES, random_request
from tests.support.literal import dummies
from tests.support.samples import codes, panel, refusal

DATA = panel(n_clusters=20, mean_size=12).assign(
    one=lambda d: (d.g == 2) * 1,
    few=lambda d: (d.g < 3) * 1,
    law=lambda d: d.one * d.post,
    laws=lambda d: d.few * d.post,
    yes=lambda d: (d.y > 0) * 1,
    near=lambda d: d.x + d.w,
    noisy=lambda d: d.y * (1 + 3 * d.few),
    noisier=lambda d: d.y * (1 + 9 * d.one),
    tell=lambda d: ((d.yes == 1) & (d.w < 0.6)) | (d.g == 4),
)
DRAWN = {"replications": 199, "seed": 1}
VALUE = r"'[^']*'|\[[^\]]*\]|[\w-]+"


def value_of(text):
    return ast.literal_eval(text) if text[0] in "'[" else {"true": True}.get(text, text)


def requests_in(message, analysis, fields):
    """Each request that a message advises."""
    for part in message.split(". Also, "):
        for phrase in part.partition("; try ")[2].split(", or ") if "; try " in part else ():
            changes = {name: value_of(text) for name, text in re.findall(rf"(\w+) = ({VALUE})", phrase)}
            removed = [name for names in re.findall(r"\(without (.*)\)", phrase) for name in names.split(" and ")]
            target, kept = analysis, fields
            if part.startswith("for ") and (outcomes := re.match(r"c\((\w+), [^~]*", fields.get("formula", ""))):
                fields = kept = fields | {"formula": fields["formula"].replace(outcomes[0], f"{outcomes[1]} ")}
            if other := re.match(r"the (\S+) analysis", phrase):
                of_a_panel = (
                    ()
                    if fields.get("estimator") in [each.name for each in ESTIMATORS if Input.PANEL in each.takes]
                    else ("unit", "time")
                )
                kept = {
                    name: fields[name] for name in fields if name in Request.model_fields and name not in of_a_panel
                }
                target, kept = other[1], kept | (DRAWN if ANALYSES[other[1]].queued else {})
            assert changes or other, message
            yield phrase, target, {name: value for name, value in kept.items() if name not in removed} | changes


def assert_same_advice(warning, analysis, fields):
    """The requests in a warning's `advice` are those that its words give, but for the draws of another analysis.

    In a family of outcomes, each advised request has the formula and the tested term of the outcome that it is for.
    """
    is_a_family = analysis in ("wild-bootstrap", "randomization") and fields.get("formula", "").startswith("c(")

    def whole(target, advised):
        request = ANALYSES[target].request_type(**advised)
        return target, request.model_dump_json(
            exclude={"replications", "seed", *["formula", "hypotheses"] * is_a_family}
        )

    if "; try " in warning.message or warning.advice:
        in_words = {whole(target, advised) for _, target, advised in requests_in(warning.message, analysis, fields)}
        assert {whole(each.analysis, each.fields) for each in warning.advice} == in_words


def outcome(analysis, data, fields):
    """The refusal, if any, and every message with its code."""
    try:
        result = analyse(analysis, data, **fields)
    except GstarError as error:
        return error, [(error.code, error.detail)]
    assert len({each.code for each in result.warnings}) == len(result.warnings)
    for warning in result.warnings:
        assert_same_advice(warning, analysis, fields)
    skipped = [(each.method, each.reason) for each in getattr(result, "skipped", ())]
    return None, [(each.code, each.message) for each in result.warnings] + skipped


def follow(analysis, data, fields, accepts, trail=()):
    """Every phrase that is met on the way. `accepts` judges an advised request's refusal, given the last one."""
    error, messages = outcome(analysis, data, fields)
    if trail and error is not None:
        assert accepts(error, trail[-1][2]), (error.detail, fields, trail)
    met = set()
    for code, message in messages:
        for phrase, target, advised in requests_in(message, analysis, fields):
            step = code, phrase, error
            assert step[:2] not in [earlier[:2] for earlier in trail], (message, fields, trail)
            met |= {phrase} | follow(target, data, advised, accepts, (*trail, step))
    return met


def no_refusal(error, last):
    return False


HANSEN, BELL = "vcov = CV3 and df = hansen", "vcov = CV2 and df = bell_mccaffrey"
WCR_S, WCR_C = (f"the wild-bootstrap analysis with variant = WCR-{each}" for each in "SC")
REASSIGNED = "the randomization analysis with treatment = "
TWO_WAY = {"formula": "y ~ x + C(year)", "cluster": ["g", "year"]}
WEAK, TWO_WEAK = "y ~ z | x ~ w", "y ~ 1 | x + z ~ w + f"
CASES = [
    ("regression", "y ~ x", {}, {"vcov = CV3", WCR_S}),
    ("regression", "y ~ x", {"vcov": "CV3"}, set()),
    ("regression", "y ~ x", {"small_sample": "areg"}, {"vcov = CV3 (without small_sample)", WCR_S}),
    ("regression", "y ~ x", {"strata": "region"}, set()),
    ("regression", "yes ~ x", {"estimator": "logit"}, {"vcov = CV3", WCR_C}),
    ("regression", "yes ~ tell", {"estimator": "logit"}, {WCR_C, "vcov = CV3L"}),
    ("regression", "y ~ 1 | x ~ I(one*x)", {}, set()),
    (
        "regression",
        "y ~ x",
        {"cluster": ["g", "year"], "multiway": "max_se"},
        {"vcov = CV3", f"{WCR_S} and multiway = max_se"},
    ),
    ("regression", "c(y, z) ~ x", {}, {"vcov = CV3"}),
    ("regression", "y ~ law | g + year", {}, {HANSEN, f"{REASSIGNED}'law' and time = 'year'"}),
    ("regression", "y ~ one*post", {"vcov": "CV3", "df": "hansen"}, set()),
    ("regression", "y ~ few + x", {"hypotheses": "x"}, {BELL, f"{REASSIGNED}'few' and hypotheses = 'few'"}),
    ("regression", "yes ~ few", {"estimator": "logit"}, {"vcov = CV3"}),
    ("regression", "y ~ I(one*z)", {"vcov": "CV2"}, {HANSEN, f"{REASSIGNED}'one'"}),
    ("regression", "y ~ x + z + w", {"hypotheses": "x, z, w", "subset": "g < 6", "vcov": "CV3"}, {BELL, WCR_C}),
    ("regression", "y ~ x + z", {"hypotheses": "x, z", "df": "young"}, {BELL, "df = clusters"}),
    ("regression", "y ~ x", {"vcov": "CV2", "df": "imbens_kolesar", "weights": "w"}, {"df = bell_mccaffrey"}),
    ("regression", "y ~ x", {"df": "hansen"}, {"vcov = CV3"}),
    ("regression", "y ~ x", {"df": "bell_mccaffrey", "cluster": ["g", "year"]}, set()),
    ("regression", "yes ~ x", {"df": "bell_mccaffrey", "estimator": "logit"}, {"vcov = CV2L"}),
    ("regression", "yes ~ tell", {"estimator": "logit", "vcov": "CV3"}, {"singular = drop"}),
    ("regression", "y ~ x", TWO_WAY | {"vcov": "CV3"}, {"multiway = max_se", "multiway = two_term"}),
    ("regression", "y ~ x", TWO_WAY | {"vcov": "CV3", "multiway": "eigenvalue"}, {"multiway = eigenvalue_scaled"}),
    ("regression", "y ~ x", TWO_WAY | {"time": "year", "lags": 1}, {"multiway = max_se"}),
    (
        "regression",
        WEAK,
        {"hypotheses": "z"},
        {"the wild-bootstrap analysis with anderson_rubin = true and hypotheses = 'x'"},
    ),
    (
        "regression",
        WEAK + " + f",
        {"estimator": "gmm"},
        {"the wild-bootstrap analysis with anderson_rubin = true and estimator = ols"},
    ),
    ("regression", TWO_WEAK, {}, set()),
    ("wild-bootstrap", TWO_WEAK, {"cluster": "team"}, {"the pairs-bootstrap analysis"}),
    ("wild-bootstrap", TWO_WEAK, {"cluster": ["g", "year"]}, set()),
    ("wild-bootstrap", "y ~ x", {"variant": "WCR-S"}, set()),
    ("wild-bootstrap", "y ~ x", {"variant": "WCU-C"}, {"the regression analysis with vcov = CV3", "variant = WCR-S"}),
    (
        "wild-bootstrap",
        "y ~ x",
        {"variant": "WCR-S", "subset": "g < 6", "distribution": "rademacher"},
        {"distribution = webb"},
    ),
    (
        "wild-bootstrap",
        "y ~ laws | g + year",
        {},
        {f"the regression analysis with {BELL}", f"{REASSIGNED}'laws' and time = 'year'"},
    ),
    ("randomization", "noisy ~ few", {"treatment": "few"}, {f"the regression analysis with {BELL}"}),
    ("randomization", "noisier ~ one", {"treatment": "one"}, {f"the regression analysis with {HANSEN}"}),
    ("diagnostics", "y ~ x | g", {}, {"the regression analysis with vcov = CV3", WCR_S}),
    ("cluster-estimates", "y ~ few", {}, {"method = donald_lang"}),
    ("cluster-estimates", "y ~ x", {"method": "donald_lang"}, {"method = ibragimov_muller"}),
    ("cluster-estimates", "y ~ laws | g + year", {}, set()),
    ("cluster-estimates", "y ~ laws | g + year", {"method": "donald_lang"}, set()),
    ("clustering-level", "y ~ few", {"finer": "team", "method": "ibragimov_muller"}, {"method = score_variance"}),
    ("report", "y ~ law | g + year", {}, set()),
    ("report", "yes ~ tell", {"estimator": "logit"}, {"the regression analysis with singular = drop and vcov = CV3"}),
]


def advised(analysis, text, fields):
    request = {"formula": text, "cluster": "g"} | (DRAWN if ANALYSES[analysis].queued else {}) | fields
    follow(analysis, DATA, request, no_refusal)
    messages = outcome(analysis, DATA, request)[1]
    return {phrase for _, message in messages for phrase, *_ in requests_in(message, analysis, request)}


@pytest.mark.parametrize(("analysis", "text", "fields", "expected"), CASES)
def test_advice_suits_the_design_and_works(analysis, text, fields, expected):
    assert advised(analysis, text, fields) == expected


def test_no_method_is_advised_past_its_limit(monkeypatch):
    monkeypatch.setattr(hat_matrix, "MOST_CROSSED_LEVELS", 3)
    monkeypatch.setattr(remedies, "QUICK_REFITTED_EFFECTS", 100)
    for module in (cv2_weighted, remedies):
        monkeypatch.setattr(module, "MOST_LOCAL_COLUMNS", 2)
    for module in (remedies, wald_methods, deletions):
        monkeypatch.setattr(module, "QUICK_REFITTED_ROWS", 100)
    monkeypatch.setattr("gstar_core.inference.leverage.of_a_model.FEW_LEVELS", 3)
    assert advised("regression", "y ~ x | year", {}) == {WCR_C}
    assert advised("regression", "y ~ few:x | team", {"weights": "w"}) == {"vcov = CV3", f"{REASSIGNED}'few'"}
    assert advised("regression", "yes ~ x", {"estimator": "logit"}) == {WCR_C, "vcov = CV3L"}
    assert advised("report", "yes ~ x", {"estimator": "logit"}) == {"the regression analysis with vcov = CV3"}
    for module in (of_a_model, wald_methods):
        monkeypatch.setattr(module, "MOST_REFITTED_ROWS", 100)
    assert advised("report", "yes ~ x", {"estimator": "logit"}) == set()
    assert advised("regression", "yes ~ x", {"estimator": "logit", "vcov": "CV3"}) == {"vcov = CV3L", "vcov = CV1"}


@pytest.mark.parametrize("effects", ["`the id` + `the id`:year", "year:`the id` + `the id`"])
def test_both_readings_of_a_colon_among_the_effects_can_be_written(effects):
    data = DATA.assign(**{"the id": DATA.g})
    (message,) = (
        m
        for code, m in outcome("regression", data, {"formula": f"y ~ x | {effects}", "cluster": "g"})[1]
        if code == "read_as_cells"
    )
    slopes, cells = re.search(r"trends write (.*) instead.* cells write (.*)", message).groups()
    trends = np.column_stack([DATA.year * (DATA.g == g) for g in range(20)])
    expected = np.linalg.lstsq(np.column_stack([DATA.x, trends, dummies(DATA, "g")]), DATA.y)[0][0]
    results = [analyse("regression", data, text, cluster="g") for text in (f"y ~ x | {slopes}", f"y ~ x | {cells}")]
    assert results[0].coefficients[0].estimate == pytest.approx(expected)
    assert results[1].coefficients == analyse("regression", data, f"y ~ x | {effects}", cluster="g").coefficients
    assert not any("read_as_cells" in codes(result) for result in results)


def test_cells_that_leave_nothing_to_estimate_are_explained():
    assert (
        "g[year]"
        in refusal("regression", DATA.groupby(["g", "year"]).head(1), "y ~ x | g + g:year", cluster="g").detail
    )


@pytest.mark.parametrize(
    ("analysis", "text", "fields", "words", "mends"),
    [
        ("placebo", "y ~ x | g", {}, "'time' and set design to did", {"time": "year", "design": "did"}),
        (
            "placebo",
            "y ~ x | g^year",
            {"time": "year", "design": "did"},
            "leave some of them out",
            {"formula": "y ~ x | g"},
        ),
        ("randomization", "y ~ laws", {"treatment": "laws"}, "period column as 'time'", {"time": "year"}),
        ("regression", "yes ~ x | year", {"estimator": "ordered_logit"}, "as C(x)", {"formula": "yes ~ x + C(year)"}),
        ("wild-bootstrap", "yes ~ x", {"estimator": "logit", "vcov": "CV3"}, "leave out vcov", {"vcov": None}),
        ("wild-bootstrap", "yes ~ 1 | x ~ near", {"estimator": "logit"}, "estimator = ols", {"estimator": "ols"}),
    ],
)
def test_a_refusal_says_how_to_mend_the_request(analysis, text, fields, words, mends):
    request = {"formula": text, "cluster": "g"} | (DRAWN if ANALYSES[analysis].queued else {}) | fields
    assert words in outcome(analysis, DATA, request)[0].detail
    assert outcome(analysis, DATA, request | mends)[0] is None


def test_a_readers_advice_can_be_followed_from_python(tmp_path):
    (path := tmp_path / "data.csv").write_text("y;x\n1,250;1\n2,500;2\n2,750;4\n")
    assert refusal("regression", path, "y ~ 1", cluster=[]).field == "decimal"
    assert analyse("regression", path, "y ~ 1", cluster=[], decimal=",").coefficients[0].estimate == pytest.approx(
        6.5 / 3
    )
    assert refusal("regression", DATA, "y ~ 1", cluster=[], decimal=",").code == "unsupported_option"


def another_fault(error, last):
    """Random data may be too poor for any method, and a refused request may have more faults than the one named."""
    is_of_an_option = error.code in ("unsupported_option", "unsupported_estimator", "missing_option")
    return not is_of_an_option or (last is not None and (last.detail, last.field) != (error.detail, error.field))


@pytest.mark.parametrize("analysis", ["regression", "wild-bootstrap", "diagnostics", "cluster-estimates"])
@pytest.mark.slow
def test_advice_on_random_requests(analysis):
    met = set()
    for seed in range(200):
        rng = random.Random(seed)
        text, fields = random_request(analysis, rng)
        met |= follow(analysis, rng.choice(TABLES), {"formula": text} | fields, another_fault)
    assert met


@pytest.mark.parametrize("text", ["y ~ x", "y ~ few", "y ~ one", "y ~ I(x*(1 + 30*few))"])
@pytest.mark.parametrize(
    ("analysis", "fields"),
    [("regression", {"vcov": "CV3"}), ("regression", {"vcov": "CV2"}), ("wild-bootstrap", DRAWN), ("report", DRAWN)],
)
def test_cv1_is_not_warned_against_unless_it_is_used(text, analysis, fields):
    data = DATA.assign(w=np.where(DATA.g == 7, 20, 1))
    messages = outcome(analysis, data, {"formula": text, "cluster": "g", "weights": "w"} | fields)[1]
    assert {"few_clusters", "dominant_cluster"} <= dict(messages).keys()
    assert not any("CV1" in message for _, message in messages)


TO_SEND = [
    *((analysis, {"formula": text, "cluster": "g"} | fields) for analysis, text, fields, _ in CASES),
    ("regression", {"command": "reghdfe y law, absorb(g year) vce(cluster g)"}),
    ("regression", {"command": "regress y i.few##c.x, vce(cluster g)"}),
    ("regression", {"command": "feols(y ~ few + x | year, data, cluster = ~g)"}),
    ("regression", {"formula": "y ~ x", "cluster": "g", "conventions": "fixest"}),
    ("table", {"models": ["y ~ x", "y ~ few + z"], "cluster": "g"}),
    ("table", {"models": ["y ~ x", "regress y few, vce(cluster g)"], "cluster": "g", "brackets": "p_value"} | DRAWN),
    ("did", {"formula": "y ~ 1", "cluster": "g", "time": "year", "treatment": "laws", "vcov": "CV1"}),
]


@pytest.mark.parametrize(("analysis", "fields"), TO_SEND)
def test_each_advised_request_works_when_sent(analysis, fields):
    try:
        result = analyse(
            analysis, DATA, **(DRAWN if ANALYSES[analysis].queued and analysis != "table" else {}) | fields
        )
    except GstarError:
        assert fields in [each[1] for each in TO_SEND[: len(CASES)]]
        return
    warnings = json.loads(result.model_dump_json())["warnings"]
    for warning in warnings:
        assert bool(warning["advice"]) == ("; try " in warning["message"])
        for advised in warning["advice"]:
            draws = DRAWN if ANALYSES[advised["analysis"]].queued else {}
            again = analyse(advised["analysis"], DATA, **draws | advised["fields"])
            assert again.n_obs == result.n_obs
            assert (advised["analysis"], advised["fields"]) != (analysis, fields)
    if (analysis, fields) in TO_SEND[len(CASES) :]:
        assert any(warning["advice"] for warning in warnings)


def test_warnings_of_one_kind_become_one():
    findings = [
        *(Finding("a", "open", subjects=[name]) for name in "xzx"),
        Finding("a", "open", subjects=["w"], mend="see it"),
        Finding("b", "singular"),
        Finding("b", "singular", consequence="; kept"),
        # Punctuation in a name or a cause means nothing.
        *(Finding("c", cause) for cause in ("a: b", "c: b", "a: b; c")),
    ]
    notices = one_of_each(
        statements_of(findings, Adviser(ANALYSES["regression"], Request(formula="y ~ x", cluster=[])))
    )
    assert [each.message for each in notices] == [
        "x, z: open. Also, w: open; see it",
        "singular; kept",
        "a: b. Also, c: b. Also, a: b; c",
    ]
