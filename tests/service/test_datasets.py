"""Uploading, describing and removing datasets."""

import io
from datetime import UTC, datetime

import pandas as pd
import pytest

from gstar_core.data.examples import EXAMPLES
from tests.readers.helpers import zipped
from tests.support.calls import MODEL, answer, problem, upload

CSV = b"y,g,name\n1.5,1,a\n,2,b\n2.5,2,c\n"


@pytest.mark.parametrize("media_type", ["text/csv", "application/json", "application/x-www-form-urlencoded", None])
def test_an_upload_is_described_whatever_its_content_type(http, media_type):
    sent = {"content": CSV, "headers": {"Content-Type": media_type}} if media_type else {"files": {"file": CSV}}
    response = http.post("/v1/datasets", **sent)
    dataset = answer(response, 201)
    assert dataset["n_rows"] == 3
    assert dataset["columns"] == [
        {"name": "y", "type": "number", "n_missing": 1},
        {"name": "g", "type": "integer", "n_missing": 0},
        {"name": "name", "type": "text", "n_missing": 0},
    ]
    assert datetime.fromisoformat(dataset["expires_at"]) > datetime.now(UTC)
    assert answer(http.get(response.headers["Location"])) == dataset


def test_options_in_the_url_or_the_form_override_the_guesses(http):
    bare = b"a,b\nc,d\ne,f\n"
    assert answer(http.post("/v1/datasets", content=bare), 201)["n_rows"] == 2
    assert answer(http.post("/v1/datasets?header_row=0", content=bare), 201)["n_rows"] == 3
    assert answer(http.post("/v1/datasets", data={"header_row": "0"}, files={"file": bare}), 201)["n_rows"] == 3
    both = http.post("/v1/datasets?header_row=1", data={"header_row": "0"}, files={"file": CSV})
    problem(both, 422, "repeated_field")
    problem(http.post("/v1/datasets", data={"headers": "0"}, files={"file": CSV}), 422, "unknown_field")
    problem(http.post("/v1/datasets?sheet=2", content=CSV), 422, "unsupported_option")


def test_a_removed_dataset_is_gone_with_its_file(service, http):
    dataset_id = upload(http)
    assert dataset_id in [file.stem for file in service.files()]
    assert http.delete(f"/v1/datasets/{dataset_id}").status_code == 204
    assert dataset_id not in [file.stem for file in service.files()]
    problem(http.get(f"/v1/datasets/{dataset_id}"), 404, "dataset_not_found")
    problem(http.delete(f"/v1/datasets/{dataset_id}"), 404, "dataset_not_found")
    problem(http.post("/v1/regression", json=MODEL | {"dataset": dataset_id}), 404, "dataset_not_found")


def test_a_dataset_whose_file_was_lost_says_so(service, http):
    dataset_id = upload(http)
    [file] = [file for file in service.files() if file.stem == dataset_id]
    file.write_bytes(file.read_bytes()[:1000])
    problem(http.post("/v1/regression", json=MODEL | {"dataset": dataset_id}), 410, "dataset_lost")
    file.unlink()
    problem(http.post("/v1/regression", json=MODEL | {"dataset": dataset_id}), 410, "dataset_lost")


@pytest.mark.parametrize("content", [b"", b"PAR1\x15 cut short", b"%PDF-1.7"])
def test_what_is_not_a_table_is_refused(http, content):
    assert answer(http.post("/v1/datasets", content=content), 422)["field"] == "file"


def test_examples_are_listed_and_described_but_not_removed(http):
    examples = answer(http.get("/v1/examples"))["examples"]
    assert [example["name"] for example in examples] == list(EXAMPLES)
    assert any("regression" in example["requests"] for example in examples)
    for example in examples:
        assert answer(http.get(f"/v1/datasets/{example['id']}"))["columns"] == example["columns"]
        problem(http.delete(f"/v1/datasets/{example['id']}"), 422, "built_in_dataset")


def test_labels_are_described_and_stored(http):
    frame = pd.DataFrame({"y": [1.0, 2, 4, 8], "region": [1, 1, 1, 2]})
    frame.to_stata(file := io.BytesIO(), write_index=False, value_labels={"region": {1: "North", 2: "South"}})
    dataset = answer(http.post("/v1/datasets", content=file.getvalue()), 201)
    # Clients take each column for a flat row of a table.
    assert dataset["columns"][1] == {"name": "region", "type": "integer", "n_missing": 0}
    assert [tuple(row.values()) for row in dataset["labels"]] == [("region", "1", "North"), ("region", "2", "South")]
    request = {"dataset": dataset["id"], "formula": "y ~ 1", "cluster": [], "subset": "region != 'South'"}
    assert answer(http.post("/v1/regression", json=request))["n_obs"] == 3


@pytest.mark.parametrize(
    ("query", "form"),
    [
        ("member=b.csv&missing=.&missing=-99", {}),
        ("member=b.csv", {"missing": [".", "-99"]}),
        ("", {"member": "b.csv", "missing": '[".", -99]'}),
    ],
)
def test_missing_marks_and_a_member_in_the_url_or_the_form(http, query, form):
    files = {"file": zipped({"a.csv": CSV, "b.csv": "y,g\n1,NA\n.,NA\n-99,ZA\n2,ZA\n4,BW\n"})}
    dataset = answer(http.post(f"/v1/datasets?{query}", data=form, files=files), 201)
    assert [column["n_missing"] for column in dataset["columns"]] == [2, 0]
    model = {"formula": "y ~ 1", "cluster": "g"}
    assert answer(http.post(f"/v1/regression?{query}", data=form | model, files=files))["n_clusters"] == {"g": 3}
    stored = model | {"dataset": dataset["id"]}
    problem(http.post("/v1/regression?missing=.", json=stored), 422, "unsupported_option")
    problem(http.post("/v1/datasets?member=a.csv&member=b.csv", files=files), 422, "repeated_field")


def test_codes_that_are_one_number_stay_apart_in_storage_and_in_a_job(http):
    content = b"y,g\n1,1.1\n2,1.1\n4,1.10\n3,1.10\n7,1.2\n5,1.2\n"
    dataset = answer(http.post("/v1/datasets", content=content), 201)
    assert [(column["name"], column["type"]) for column in dataset["columns"]] == [("y", "integer"), ("g", "number")]
    model = {"formula": "y ~ 1", "cluster": "g"}
    assert answer(http.post("/v1/regression", json=model | {"dataset": dataset["id"]}))["n_clusters"] == {"g": 3}
    job = answer(http.post("/v1/regression?async=true&wait=60", data=model, files={"file": content}))
    assert job["result"]["n_clusters"] == {"g": 3}
