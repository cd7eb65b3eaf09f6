"""Any split of the rows, summed, gives the figures of the whole."""

import re

import numpy as np
import pytest

from gstar_core import GstarError
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.readers import table_from_frame
from gstar_core.data.streams import Part, Stream, stream_of
from gstar_core.limits import Limits
from gstar_core.summing import nested, route
from tests.support.registers import differences, on_rows, register, run, split

DID = "y ~ law + x + z | state + year"
IV = "y ~ x | state + year | dose ~ z + law"
CASES = [
    *(
        ("regression", {"formula": DID, "vcov": vcov, "df": df})
        for vcov, df in [
            ("CV1", "clusters"),
            ("CV1", "young"),
            ("CV1", "effective_clusters"),
            ("CV2", "bell_mccaffrey"),
            ("CV3", "hansen"),
            ("iid", "residual"),
        ]
    ),
    (
        "regression",
        {"formula": "y ~ offer + x + female", "vcov": "CV2", "df": "bell_mccaffrey", "hypotheses": "x, female"},
    ),
    ("regression", {"formula": "y ~ offer + x", "vcov": "CV1", "df": "effective_clusters", "rho": 0.5}),
    ("regression", {"formula": "y ~ law*x + school*z + x:z + I(age^2) + log(z) | name", "vcov": "CV3"}),
    ("regression", {"formula": "log(y) ~ gappy + C(floor(age / 20)) + offset(x) | state[z]", "vcov": "CV3"}),
    ("regression", {"formula": "y ~ law + I(age > 40) + i(year, x)", "subset": "age < 60 & state != 3", "vcov": "CV2"}),
    ("regression", {"formula": "y ~ x + dose + I(x + dose) + year", "cluster": ["state", "year"]}),
    ("regression", {"formula": "y ~ x + z | person", "cluster": ["state", "year"], "conventions": "reghdfe"}),
    ("regression", {"formula": "c(y, gappy) ~ law + x | state"}),
    *(("regression", {"formula": IV, "estimator": each}) for each in ("ols", "liml", "fuller", "gmm", "cue")),
    ("regression", {"formula": IV, "vcov": "CV2"}),
    ("regression", {"formula": IV, "vcov": "CV3"}),
    ("regression", {"command": "reghdfe y law c.x##c.x i.female if age > 30, absorb(state year) cluster(state)"}),
    ("effective-clusters", {"formula": "~ offer + x"}),
    ("diagnostics", {"formula": "y ~ offer + x + female"}),
    ("diagnostics", {"formula": DID, "time": "year"}),
    *(
        ("wild-bootstrap", {"formula": DID, "variant": each, "hypotheses": "law"})
        for each in ("WCR-C", "WCR-S", "WCR-B", "WCU-S")
    ),
    ("wild-bootstrap", {"formula": IV, "hypotheses": "dose"}),
    ("wild-bootstrap", {"formula": "c(y, gappy) ~ law + x | state + year", "hypotheses": "law"}),
    ("wild-bootstrap", {"formula": DID, "bootstrap_cluster": "state^year", "hypotheses": "law"}),
    ("pairs-bootstrap", {"formula": DID}),
    ("randomization", {"formula": "y ~ law*x + z | state + year", "treatment": "law", "time": "year"}),
    ("randomization", {"formula": "y ~ offer + x | region", "treatment": "offer", "strata": "region"}),
    ("cluster-estimates", {"formula": "y ~ x + z"}),
    ("cluster-estimates", {"formula": "y ~ offer + x", "method": "donald_lang"}),
    *(
        (
            "cluster-estimates",
            {
                "formula": DID,
                "method": each,
                "treatment": "law",
                "time": "year",
                "subset": "state in [0, 1, 3, 6, 8, 11]",
            },
        )
        for each in ("conley_taber", "ferman_pinto")
    ),
    ("clustering-level", {"formula": DID, "cluster": "region", "finer": "state", "hypotheses": "law"}),
    *(
        ("did", {"formula": "y ~ x + gappy", "treatment": "law", "time": "year", "method": each, "vcov": vcov})
        for each, vcov in [
            ("twfe", "CV3"),
            ("etwfe", "CV2"),
            ("imputation", "CV1"),
            ("imputation", "CV2"),
            ("imputation", "CV3"),
        ]
    ),
    ("did", {"formula": "y ~ 1", "treatment": "law", "time": "year", "method": "sun_abraham", "vcov": "CV2"}),
    ("did", {"formula": "y ~ 1", "treatment": "law", "time": "year", "method": "callaway_santanna", "df": "hansen"}),
    ("did", {"formula": "y ~ x", "treatment": "law", "time": "year"}),
    (
        "did",
        {
            "formula": "y ~ x",
            "treatment": "law",
            "time": "year",
            "method": "etwfe",
            "smoothness": [0.1],
            "df": "hansen",
        },
    ),
    (
        "table",
        {
            "models": ["y ~ law", "y ~ law + gappy | state + year", {"formula": DID, "subset": "age > 40"}],
            "brackets": "p_value",
            "treatment": "law",
        },
    ),
    ("table", {"models": ["c(x, gappy) ~ offer"], "treatment": "offer", "balance": True}),
    ("report", {"formula": DID}),
    ("report", {"formula": "y ~ z + x + female", "levels": "region"}),
    ("report", {"formula": IV}),
    ("report", {"formula": "y ~ x + z", "cluster": ["state", "year"]}),
]

PERSONS = "y ~ law + x + z | person + year"
NESTED_CASES = [
    *(
        ("regression", {"formula": PERSONS, "vcov": vcov, "df": df})
        for vcov, df in [("CV1", "young"), ("CV2", "bell_mccaffrey"), ("CV3", "hansen"), ("iid", "residual")]
    ),
    (
        "regression",
        {
            "formula": "y ~ law*x + gappy + female + I(age^2) + school | person + region^year",
            "small_sample": "areg",
            "subset": "age > 25",
        },
    ),
    ("regression", {"formula": "y ~ law + x + since_birth | person + year"}),
    ("regression", {"formula": "y ~ law + x | state^person", "drop_singletons": True, "vcov": "CV3"}),
    ("regression", {"formula": "y ~ x | id + year + state[year] | dose ~ z + law"}),
    ("regression", {"command": "reghdfe y law x, absorb(person year) cluster(state)"}),
    ("diagnostics", {"formula": PERSONS}),
    ("wild-bootstrap", {"formula": PERSONS, "variant": "WCR-S"}),
    ("pairs-bootstrap", {"formula": PERSONS}),
    ("randomization", {"formula": PERSONS, "treatment": "law", "time": "year"}),
    ("table", {"models": [PERSONS, "y ~ law | person + year"], "brackets": "p_value"}),
    ("report", {"formula": PERSONS, "levels": "region"}),
]
WEIGHTS = {"none": {}, "frequency": {"weights": "f", "weight_type": "frequency"}, "analytic": {"weights": "w"}}
# The stress test has other draws, no level is tested against single rows, and a curve's points lie on its own steps.
_NOT_COMPARED = re.compile(r"stress_test|worst_rate|power$|reason$|paragraph|level_tests|skipped|p_value_curve|notes")


def request_for(analysis, fields, weights):
    if "command" not in fields:
        fields = {"cluster": "state", **fields, **WEIGHTS[weights]}
    draws = "seed" in ANALYSES[analysis].request_type.model_fields
    if analysis == "cluster-estimates":
        draws = "treatment" in fields
    return fields | ({"seed": 1, "replications": 199} if draws else {})


def without_the_choice(report):
    methods = [row | {"recommended": None} for row in report["methods"] if "+" not in row["method"]]
    return report | {"methods": methods, "recommendation": None, "histogram": None, "warnings": None}


def compared(found, expected):
    assert "sums of" in found["notes"][0]
    if found["analysis"] == "report" and found["recommendation"]["method"] != expected["recommendation"]["method"]:
        # Other draws of the stress test may decide a close choice the other way, as another seed may.
        found, expected = (without_the_choice(each) for each in (found, expected))
    return [each for each in differences(found, expected) if not _NOT_COMPARED.search(each[0])]


def needs_unweighted_rows(analysis, fields):
    method = fields.get("method", "imputation" if analysis == "did" else None)
    return method in ("imputation", "callaway_santanna", "ferman_pinto")


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("number", range(len(CASES)))
def test_any_split_gives_the_figures_of_the_rows(number, weights):
    analysis, fields = CASES[number]
    frame = register()
    request = request_for(analysis, fields, weights)
    if weights == "analytic" and needs_unweighted_rows(analysis, fields):
        with pytest.raises(GstarError, match="with analytic or probability weights needs the rows"):
            run(analysis, split(frame, number), request)
    else:
        assert compared(run(analysis, split(frame, number), request), on_rows(analysis, frame, request)) == []


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("seed", range(8))
def test_cells_of_any_size_and_rows_with_any_flaw(seed, weights):
    rng = np.random.default_rng(seed)
    frame = register(seed, n_rows=[120, 400, 3000, 30_000][seed % 4])
    for name, values in {
        "x": [np.nan, np.inf],
        "y": [np.nan],
        "w": [np.nan, 0],
        "f": [np.nan, 0],
        "state": [np.nan],
    }.items():
        frame[name] = frame[name].astype(float).mask(rng.random(len(frame)) < 0.03, rng.choice(values, len(frame)))
    fields = {
        "formula": "y ~ law + x + log(dose) + gappy | year",
        "subset": "age != 30",
        "vcov": "CV2",
        "df": "bell_mccaffrey",
    }
    request = request_for("regression", fields, weights)
    found = run("regression", split(frame, seed), request)
    assert compared(found, on_rows("regression", frame, request)) == []
    assert min(found["n_dropped"]["missing"], found["n_dropped"]["not_finite"]) > 0


def test_far_means_and_nearly_collinear_columns_keep_six_digits():
    frame = register(n_rows=40_000).assign(
        x=lambda f: f.x + 1e7, z=lambda f: 1e-9 * f.z, t=lambda f: f.age / 100 + 2000
    )
    request = {"formula": "y ~ law + x + z + t + I(t^2) | state + year", "cluster": "state", "vcov": "CV3"}
    found, expected = run("regression", split(frame, 1), request), on_rows("regression", frame, request)
    assert found["dropped_terms"] == []
    # Rounding t² to a double already moves it by 1e-8 of what t leaves of it, and a stand-in is rounded once more.
    for own, other in zip(found["coefficients"], expected["coefficients"], strict=True):
        assert own["estimate"] == pytest.approx(other["estimate"], abs=1e-6 * other["std_error"])
        assert own["std_error"] == pytest.approx(other["std_error"], rel=1e-6)


@pytest.mark.parametrize("weights", ["none", "analytic"])
def test_the_stress_test_finds_the_rates_of_the_rows_within_simulation_error(weights):
    frame = register()
    request = request_for("report", {"formula": DID}, weights)
    found, expected = run("report", split(frame, 1), request), on_rows("report", frame, request)
    assert len(expected["stress_test"]) > 4
    for own, other in zip(found["stress_test"], expected["stress_test"], strict=True):
        assert own["method"] == other["method"]
        for law in ("equicorrelated", "treated_noisier", "effects_vary", "skewed", "serially_correlated"):
            assert abs(own[law] - other[law]) < 3.5 * np.hypot(own["std_error"], other["std_error"])


@pytest.fixture
def _few_levels_are_many(monkeypatch):
    monkeypatch.setattr(nested, "MOST_LEVELS", 0)
    monkeypatch.setattr(nested, "_SHARE_BYTES", 200_000)


@pytest.mark.usefixtures("_few_levels_are_many")
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("number", range(len(NESTED_CASES)))
def test_effects_of_persons_are_taken_out_wherever_their_rows_lie(number, weights):
    analysis, fields = NESTED_CASES[number]
    frame = register().assign(since_birth=lambda f: f.year - f.person % 40, id=lambda f: "p" + f.person.astype(str))
    request = request_for(analysis, fields, weights)
    if weights == "analytic" and fields.get("vcov") == "CV2":
        with pytest.raises(GstarError, match="weighted CV2"):
            run(analysis, split(frame, number), request)
        return
    found, expected = run(analysis, split(frame, number), request), on_rows(analysis, frame, request)
    assert "net of the effects" in found["notes"][0]
    assert [each["code"] for each in expected["warnings"]] == [
        each["code"] for each in found["warnings"] if each["code"] != "no_intraclass_correlation"
    ] or analysis == "report"
    # A warning gives no share of bad comparisons here. With analytic weights there is no CV2 to advise or to choose.
    lacking = r"warnings" + r"|icc_|moulton|methods" * (weights == "analytic")
    assert [each for each in compared(found, expected) if not re.search(lacking, each[0])] == []


@pytest.mark.usefixtures("_few_levels_are_many")
@pytest.mark.parametrize(
    ("analysis", "fields", "words"),
    [
        ("did", {"formula": "y ~ x | person", "time": "year", "treatment": "law"}, "do not serve the did analysis"),
        ("regression", {"formula": "y ~ school:x | person"}, "do not hold school:x"),
        ("regression", {"formula": "y ~ x + offset(z) | person"}, "no offset"),
        ("table", {"models": [PERSONS, "y ~ law | state"]}, "only models that absorb person"),
        ("table", {"models": [PERSONS, "y ~ gappy | person"]}, "must all use the same rows"),
        ("randomization", {"formula": "y ~ law*x | person", "treatment": "law", "time": "year"}, "does not follow"),
        ("randomization", {"formula": "y ~ law + both | person", "treatment": "law", "time": "year"}, "'both' may be"),
    ],
)
def test_what_sums_net_of_persons_lack_is_refused(analysis, fields, words):
    with pytest.raises(GstarError, match=words):
        run(analysis, split(register().assign(both=lambda f: f.law * f.x), 1), {"cluster": "state", **fields})


@pytest.mark.usefixtures("_few_levels_are_many")
def test_a_mover_whom_the_probe_missed_is_refused_with_advice_that_works():
    frame = register(n_rows=80_000)
    frame.loc[len(frame) - 1, ["person", "state"]] = frame.person[0], (frame.state[0] + 1) % 12
    stream = stream_of(table_from_frame(frame).table)
    limits = Limits(max_rows=100, max_memory_bytes=2**26)
    nested._SHARE_BYTES = 2**23
    with pytest.raises(GstarError, match=r"absorb state\^person instead"):
        run("regression", stream, {"formula": PERSONS, "cluster": "state"}, limits)
    request = {"formula": "y ~ law + x | state^person + year", "cluster": "state"}
    found = run("regression", stream, request, limits)
    assert differences(found["coefficients"], on_rows("regression", frame, request)["coefficients"]) == []


@pytest.mark.parametrize(
    ("analysis", "fields", "words"),
    [
        ("regression", {"formula": "offer ~ x", "estimator": "logit"}, "logit needs the rows"),
        ("regression", {"formula": DID, "cluster": []}, "single rows as clusters"),
        ("wild-bootstrap", {"formula": DID, "bootstrap_cluster": []}, "single rows as clusters"),
        ("clustering-level", {"formula": DID, "hypotheses": "law", "finer": []}, "single rows as clusters"),
        ("regression", {"formula": "y ~ l(x)", "unit": "person", "time": "year"}, "other rows"),
        ("regression", {"formula": "y ~ poly(x, 2)"}, "all rows at once"),
        ("regression", {"formula": DID, "subset": "row_number() < 9"}, "row_number"),
        ("regression", {"formula": DID, "margins": "x"}, "marginal effects"),
        ("regression", {"formula": DID, "strata": "region"}, "survey design"),
        ("placebo", {"formula": DID}, "placebo analysis"),
        ("table", {"models": [DID, {"formula": DID, "weights": "w"}]}, "different weights"),
    ],
)
def test_what_needs_the_rows_is_refused_unread_with_their_memory(analysis, fields, words):
    def read(schema, size):
        raise AssertionError("a row was read")

    stream = Stream(table_from_frame(register()).table.schema, [Part(10**9, read)])
    with pytest.raises(GstarError, match=words) as refusal:
        run(analysis, stream, {"cluster": "state", **fields}, Limits())
    assert refusal.value.code == "limit_exceeded"
    assert re.search(r"1,000,000,000 rows would take about \d+\.\d GB", refusal.value.detail)


def test_many_persons_are_noticed_though_each_years_file_begins_with_the_same_ones():
    rng = np.random.default_rng(0)
    person, year = np.tile(np.arange(25_000), 8), np.arange(8).repeat(25_000)
    columns = {"person": person, "year": year, "state": person % 10, "x": rng.normal(size=len(year))}
    table = table_from_frame(columns | {"y": rng.normal(size=len(year))}).table
    found = run("regression", stream_of(table, 25_000), {"formula": "y ~ x | person + year", "cluster": "state"})
    assert "in 80 cells" in found["notes"][0]


def test_cells_that_are_too_many_are_refused_by_their_keys():
    request = {"formula": "y ~ x | person + age", "cluster": "year"}
    with pytest.raises(GstarError, match=r"memory for the sums of [\d,]+ cells of .*person"):
        run("regression", split(register(), 1), request, Limits(max_memory_bytes=300_000))


@pytest.mark.parametrize(("estimator", "is_summed"), [("ols", True), ("logit", False)])
def test_rows_that_fit_are_summed_only_if_they_are_many_and_the_request_allows_it(monkeypatch, estimator, is_summed):
    stream = split(register(), 1)
    request = {"formula": "female ~ x", "cluster": "state", "estimator": estimator}
    assert run("regression", stream, request, Limits())["notes"] == []
    monkeypatch.setattr(route, "_READ_WHOLE_BYTES", 1000)
    assert bool(run("regression", stream, request, Limits())["notes"]) == is_summed


def test_dummies_past_those_that_may_be_keys_are_exact_and_warned_of_unless_they_are_named():
    frame = register()
    frame = frame.assign(**{f"d{each}": frame.age // 2**each % 2 for each in range(4)})
    request = {"formula": "y ~ d0 + d1 + d2 + d3 + x", "cluster": "state"}
    found = run("regression", split(frame, 1), request)
    assert differences(found["coefficients"], on_rows("regression", frame, request)["coefficients"]) == []
    assert [each["message"][:14] for each in found["warnings"] if each["code"] == "summed_dummies"] == [
        "the dummies d3"
    ]
    named = run("regression", split(frame, 1), request | {"hypotheses": "d3"})
    assert [each["message"][:14] for each in named["warnings"] if each["code"] == "summed_dummies"] == [
        "the dummies d2"
    ]


def test_a_term_that_was_computed_from_the_actual_treatment_is_never_reassigned():
    request = {"formula": "y ~ law + log(z + law) | state", "cluster": "state", "treatment": "law", "time": "year"}
    with pytest.raises(GstarError, match="does not follow from these sums"):
        run("randomization", split(register(), 1), request)


def test_a_weight_out_of_range_is_refused_only_in_the_sample():
    frame = register().assign(w=lambda f: f.w.mask(f.age == 30, -1))
    request = {"formula": DID, "cluster": "state", "weights": "w"}
    with pytest.raises(GstarError, match=f"{(frame.age == 30).sum()} rows have a weight that is negative"):
        run("regression", split(frame, 1), request)
    assert run("regression", split(frame, 1), request | {"subset": "age != 30"})["n_obs"] == (frame.age != 30).sum()
