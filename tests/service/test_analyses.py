"""Analyses over HTTP give what the library gives, however the data and the fields are sent."""

import csv
import io
import json

import pytest
from typer.testing import CliRunner

import gstar
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.formats import FORMATS
from gstar_service.cli import app
from tests.support.calls import MODEL, REGRESSION, answer, problem, schools_csv, undisturbed, upload


def coefficients(response):
    body = answer(response)
    return body.get("result", body)["coefficients"]


@pytest.mark.parametrize("name", ANALYSES)
def test_every_example_gives_the_librarys_result(http, name):
    analysis = ANALYSES[name]
    body = dict(analysis.example) | ({"seed": 5} if analysis.queued else {})
    expected = undisturbed(body, name)
    assert answer(http.post(f"/v1/{name}?async=true&wait=100", json=body))["result"] == expected
    if not analysis.queued:
        assert answer(http.post(f"/v1/{name}?wait=100", json=body)) == expected


@pytest.mark.parametrize("query", ["", "?async=true&wait=60"])
def test_every_way_of_sending_data_gives_one_answer(http, query):
    url, table = f"/v1/regression{query}", example_table("schools")
    expected = undisturbed(REGRESSION, "regression")["coefficients"]
    assert coefficients(http.post(url, json=MODEL | {"dataset": upload(http)})) == expected
    assert coefficients(http.post(url, json=MODEL | {"data": table.to_pydict()})) == expected
    assert coefficients(http.post(url, json=MODEL | {"data": table.to_pylist()})) == expected
    assert coefficients(http.post(url, data=MODEL, files={"file": schools_csv()})) == expected
    assert coefficients(http.post(url, files={name: (None, value) for name, value in REGRESSION.items()})) == expected


def test_bodies_too_large_for_memory_take_the_same_road(http):
    header, rows = schools_csv().split(b"\n", 1)
    copies, table = 2**21 // len(rows) + 1, example_table("schools")
    large = header + b"\n" + rows * copies
    by_file = answer(http.post("/v1/regression", data=MODEL, files={"file": large}))
    dataset = answer(http.post("/v1/datasets", content=iter([large[:999], large[999:]])), 201)
    inline = {name: values * copies for name, values in table.to_pydict().items()}
    assert by_file["n_obs"] == table.num_rows * copies
    assert coefficients(http.post("/v1/regression", json=MODEL | {"dataset": dataset["id"]})) == by_file["coefficients"]
    assert coefficients(http.post("/v1/regression", json=MODEL | {"data": inline})) == by_file["coefficients"]


@pytest.mark.parametrize("query", ["", "&async=true&wait=60"])
def test_a_one_call_file_brings_its_options_and_notes(http, query):
    file = b"Survey of 2020\n" + schools_csv().replace(b",", b";").replace(b".", b",")
    body = answer(http.post(f"/v1/regression?separator=semicolon{query}", data=MODEL, files={"file": file}))
    result = body.get("result", body)
    assert result["coefficients"] == undisturbed(REGRESSION, "regression")["coefficients"]
    assert result["notes"] == answer(http.post("/v1/datasets?separator=semicolon", content=file), 201)["notes"] != []


def test_form_fields_spell_lists_numbers_and_truth(http):
    fields = {"cluster": [], "hypotheses": ["treated", "baseline = 1"], "confidence": 0.9, "return_vcov": True}
    form = MODEL | {"cluster": "[]", "hypotheses": fields["hypotheses"], "confidence": "0.9", "return_vcov": "true"}
    sent = answer(http.post("/v1/regression", data=form, files={"file": schools_csv()}))
    assert sent | {"notes": []} == undisturbed(REGRESSION | fields, "regression")


def test_json_as_r_curl_and_powershell_send_it(http):
    expected = undisturbed(REGRESSION, "regression")
    boxed = {name: [value] for name, value in REGRESSION.items()} | {"data": {}, "subset": {}, "weights": None}
    assert answer(http.post("/v1/regression", json=boxed)) == expected
    as_form = {"Content-Type": "application/x-www-form-urlencoded"}
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        content = json.dumps(REGRESSION).encode(encoding)
        assert answer(http.post("/v1/regression", content=content, headers=as_form)) == expected


@pytest.mark.parametrize("name", FORMATS)
def test_a_job_and_a_call_give_the_same_document(http, name):
    direct = http.post(f"/v1/regression?format={name}", json=REGRESSION)
    queued = http.post("/v1/regression?async=true", json=REGRESSION)
    accept = {"Accept": FORMATS[name].media_type}
    fetched = http.get(f"{queued.headers['Location']}/result?wait=60", headers=accept)
    assert (direct.status_code, fetched.status_code) == (200, 200)
    assert direct.headers["content-type"] == fetched.headers["content-type"]
    assert direct.headers["content-type"].startswith(FORMATS[name].media_type)
    # A Stata file's header holds the time.
    assert direct.content[200:] == fetched.content[200:] != b""


def test_csv_holds_the_chosen_table_in_full_precision(http):
    body = REGRESSION | {"hypotheses": "treated = 1"}
    [row] = csv.DictReader(io.StringIO(http.post("/v1/regression?format=csv&table=tests", json=body).text))
    assert float(row["p_value"]) == undisturbed(body, "regression")["tests"][0]["p_value"]


@pytest.mark.parametrize(
    ("query", "change", "status", "code", "field", "words"),
    [
        ("", {"cluster": None}, 422, "missing_field", "cluster", "[]"),
        ("", {"cluster": None, "clusters": "school"}, 422, "unknown_field", "clusters", "did you mean 'cluster'"),
        ("", {"format": "csv"}, 422, "unknown_field", "format", "?format="),
        ("", {"vcov": "HC9"}, 422, "invalid_value", "vcov", "CV3"),
        ("", {"confidence": 95}, 422, "invalid_value", "confidence", "less than 1"),
        ("", {"dataset": None}, 422, "missing_field", "dataset", "'file'"),
        ("", {"dataset": 7}, 422, "invalid_value", "dataset", "string"),
        ("", {"data": {"y": [1]}}, 422, "invalid_value", "dataset", "only one"),
        ("", {"dataset": "0" * 32}, 404, "dataset_not_found", "dataset", "expired"),
        ("", {"dataset": "../lock"}, 404, "dataset_not_found", "dataset", "expired"),
        ("", {"dataset": "example:school"}, 422, "unknown_example", "dataset", "'schools'"),
        ("", {"separator": ";"}, 422, "unsupported_option", "separator", "none was sent"),
        ("?decimal=,", {}, 422, "unsupported_option", "decimal", "none was sent"),
        ("?vcov=CV3", {}, 422, "unknown_field", "vcov", "query option"),
        ("?fromat=csv", {}, 422, "unknown_field", "fromat", "did you mean 'format'"),
        ("?format=csv&format=text", {}, 422, "repeated_field", "format", "twice"),
        ("?wait=soon", {}, 422, "invalid_value", "wait", "number"),
        ("?wait=nan", {}, 422, "invalid_value", "wait", "'wait'"),
    ],
)
def test_a_bad_request_is_told_what_is_wrong(http, query, change, status, code, field, words):
    refusal = problem(http.post(f"/v1/regression{query}", json=REGRESSION | change), status, code)
    assert refusal["field"] == field
    assert words in refusal["detail"]


@pytest.mark.parametrize("query", ["", "?async=true"])
def test_a_wrong_column_is_refused_before_any_job_is_made(http, query):
    refusal = answer(http.post(f"/v1/regression{query}", json=REGRESSION | {"cluster": "School"}), 422)
    assert refusal["field"] == "cluster"
    assert "did you mean 'school'" in refusal["detail"]


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"{",
        b"[]",
        b"formula=y~x",
        b"\xff\x00\xfe",
        b"[" * 100_000,
        b'{"seed": %b}' % (b"9" * 5000),
        rb'{"a": "\ud800"}',
    ],
    ids=lambda content: repr(content[:12]),
)
def test_a_body_that_is_not_a_json_object_is_refused(http, content):
    problem(http.post("/v1/regression", content=content), 422, "invalid_json")


def test_a_field_sent_twice_is_refused(http):
    content = json.dumps(REGRESSION)[:-1] + ', "cluster": "district"}'
    assert problem(http.post("/v1/regression", content=content), 422, "repeated_field")["field"] == "cluster"


def test_a_broken_form_is_refused(http):
    headers = {"Content-Type": "multipart/form-data; boundary=x"}
    problem(http.post("/v1/regression", content=b"no parts", headers=headers), 422, "invalid_form")
    form = http.build_request("POST", "/", headers=headers, files={"file": schools_csv()}, data=MODEL).read()
    cut_short = form.removesuffix(b"--\r\n") + b'\r\nContent-Disposition: form-data; name="subset"\r\n\r\nfemale == 1'
    assert http.post("/v1/regression", content=form, headers=headers).status_code == 200
    problem(http.post("/v1/regression", content=cut_short, headers=headers), 422, "invalid_form")
    problem(http.post("/v1/regression", data=MODEL, files={"upload": schools_csv()}), 422, "invalid_form")
    problem(http.post("/v1/regression", data=MODEL, files={"file": (None, "data.csv")}), 422, "invalid_form")


def test_a_wrong_path_or_method_is_a_problem_too(http):
    assert "'/v1/regression'" in problem(http.post("/v1/regresion"), 404, "not_found")["detail"]
    response = http.get("/v1/regression")
    problem(response, 405, "method_not_allowed")
    assert response.headers["Allow"] == "POST"


def test_a_warnings_advice_can_be_sent_as_it_is(http):
    few = REGRESSION | {"subset": "district <= 2"}
    advice = [
        each for warning in answer(http.post("/v1/regression", json=few))["warnings"] for each in warning["advice"]
    ]
    assert len({each["analysis"] for each in advice}) > 1
    for each in advice:
        sent = answer(
            http.post(f"/v1/{each['analysis']}?wait=100", json=each["fields"] | {"dataset": "example:schools"})
        )
        assert sent.get("result", sent)["settings"]["subset"] == "district <= 2"


def test_power_needs_no_data_over_http_from_python_or_at_the_terminal(http, service_url):
    fields = {"clusters": 20, "cluster_size": 25, "icc": 0.2, "replications": 100, "seed": 1}
    expected = answer(http.post("/v1/power?wait=100", json=fields))["result"]["designs"]
    assert [row.model_dump() for row in gstar.power(url=service_url, **fields).designs] == expected
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in fields.items()]
    typed = CliRunner().invoke(app, ["power", *flags, "--format=json", "--quiet"])
    assert json.loads(typed.stdout)["designs"] == expected
