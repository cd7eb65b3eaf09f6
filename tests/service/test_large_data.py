"""Folders that are read in place under the operator's roots, streamed jobs, and uploaded sums."""

import sys
from contextlib import ExitStack, suppress

import httpx
import pyarrow.fs
import pytest
from pydantic import ValidationError

import gstar
from gstar_service.settings import ServiceSettings
from tests.support import calls
from tests.support.processes import Command, Server, eventually, free_port
from tests.support.registers import STREAMED, differences, on_rows, register, streamed_result, write_long_register

MODEL = {"formula": "y ~ law + x | state + year", "cluster": "state", "vcov": "CV3"}
KEYS = {name: name * 6 for name in ("alice", "bob")}


def coefficients(http, dataset, options=""):
    answer = calls.answer(http.post(f"/v1/regression{options}", json=MODEL | {"dataset": dataset}))
    return answer.get("result", answer)["coefficients"]


def are_those_of_the_rows(found):
    return differences(found, on_rows("regression", register(), MODEL)["coefficients"]) == []


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    top = tmp_path_factory.mktemp("roots")
    for name in ("alice/register", "alice-other/register", "bob/register", "public/register"):
        (top / name).mkdir(parents=True)
        for year, rows in register().groupby("year"):
            rows.to_parquet(top / name / f"{year}.parquet", index=False)
    register().to_csv(top / "alice" / "rows.csv", index=False, sep="|")
    register().to_stata(top / "alice" / "rows.dta", write_index=False)
    register().to_parquet(top / "alice" / "rows.parquet")
    (top / "alice" / "link").symlink_to(top / "bob" / "register")
    (top / "alice" / "holds-a-link").mkdir()
    (top / "alice" / "holds-a-link" / "a.parquet").symlink_to(top / "bob" / "register" / "2010.parquet")
    return top


@pytest.fixture(scope="module")
def server(folders, tmp_path_factory):
    settings = {
        "api_keys": ",".join(f"{name}:{key}" for name, key in KEYS.items()),
        "data_roots": f"alice={folders}/alice, bob={folders}/bob, *={folders}/public",
        "max_rows": 1000,
    }
    with Server(tmp_path_factory.mktemp("server"), **settings) as started:
        yield started


@pytest.fixture
def alice(server):
    with server.client(headers={"X-API-Key": KEYS["alice"]}) as client:
        yield client


@pytest.mark.parametrize(
    "path", ["{top}/alice/register", "register", "{top}/public/register/", "rows.csv", "rows.dta", "rows.parquet"]
)
def test_a_folder_or_file_past_the_limits_answers_at_once_and_as_a_job(alice, folders, path):
    dataset = calls.answer(alice.post("/v1/datasets", json={"path": path.format(top=folders)}), 201)
    assert dataset["n_rows"] == 4000
    at_once = coefficients(alice, dataset["id"])
    assert are_those_of_the_rows(at_once)
    assert coefficients(alice, dataset["id"], "?async=true&wait=100") == at_once
    assert alice.delete(f"/v1/datasets/{dataset['id']}").status_code == 204
    assert len(list(folders.glob("*/register/*.parquet"))) == 24


@pytest.mark.parametrize(
    "path",
    [
        "{top}/bob/register",
        "{top}/bob/nothing",
        "{top}/alice-other/register",
        "{top}/alice/../bob/register",
        "../bob/register",
        "{top}/alice/link",
        "{top}/alice/holds-a-link",
        "{top}",
    ],
)
def test_no_path_or_link_leads_outside_a_keys_own_roots(alice, folders, path):
    calls.problem(alice.post("/v1/datasets", json={"path": path.format(top=folders)}), 422, "path_not_allowed")


def test_an_upload_past_the_limits_is_told_of_the_other_ways(alice, folders):
    refusal = calls.problem(
        alice.post("/v1/datasets", content=(folders / "alice/rows.csv").read_bytes()), 413, "limit_exceeded"
    )
    assert "gstar summarize" in refusal["detail"]


def test_a_server_without_roots_reads_no_path(http, folders):
    refusal = calls.problem(http.post("/v1/datasets", json={"path": str(folders)}), 422, "path_not_allowed")
    assert "GSTAR_DATA_ROOTS" in refusal["detail"]


def test_with_several_keys_each_root_must_say_whose_it_is(tmp_path):
    with pytest.raises(ValidationError, match="write NAME="):
        ServiceSettings(api_keys=" ".join(KEYS.values()), data_roots=str(tmp_path))


def test_a_job_that_needs_the_rows_is_refused_before_it_is_queued(alice):
    dataset = calls.answer(alice.post("/v1/datasets", json={"path": "register"}), 201)["id"]
    request = {"dataset": dataset, "formula": "female ~ x", "cluster": "state", "estimator": "logit"}
    assert "MB of memory" in calls.problem(alice.post("/v1/report", json=request), 413, "limit_exceeded")["detail"]


def test_the_python_client_has_a_folder_read_in_place(server, folders):
    with pytest.warns(gstar.GstarWarning):
        result = gstar.regression(folders / "bob" / "register", **MODEL, url=server.url, api_key=KEYS["bob"])
    assert "sums of 4,000 rows" in str(result)


def test_uploaded_sums_are_a_dataset(http, tmp_path):
    sums = gstar.summarize(register(), "y ~ law + x + gappy | year", cluster="state", output=tmp_path / "sums.parquet")
    content = sums.path.read_bytes()
    dataset = calls.answer(http.post("/v1/datasets", content=content), 201)
    missing = {each["name"]: each["n_missing"] for each in dataset["columns"]}
    assert dataset["n_rows"] == 4000
    assert missing == register()[["state", "year", "law", "x", "y", "gappy"]].isna().sum().to_dict()
    assert are_those_of_the_rows(coefficients(http, dataset["id"]))
    job = calls.answer(http.post("/v1/regression?async=true&wait=100", data=MODEL, files={"file": content}))
    assert are_those_of_the_rows(job["result"]["coefficients"])
    assert [note[:35] for note in job["result"]["notes"]] == ["The data are the sums of 4,000 rows"]


@pytest.mark.slow
def test_the_pass_is_shared_shows_progress_and_survives_a_killed_worker(tmp_path):
    folder = write_long_register(tmp_path / "register")
    with Server(tmp_path, data_roots=folder, lease_seconds=2) as server:
        dataset = calls.answer(server.http.post("/v1/datasets", json={"path": str(folder)}), 201)
        job_id = calls.submit(server.http, STREAMED | {"dataset": dataset["id"]})
        assert calls.under_way(server.http, job_id)["total"] == dataset["n_rows"]
        eventually(lambda: len(busy := server.busy_workers()) == 2 and busy)[0].kill()
        assert calls.result(server.http, job_id) == streamed_result(folder)
        assert calls.metrics(server.http)["gstar_leases_lapsed_total"] >= 1


@pytest.mark.slow
def test_a_prefix_on_s3_is_read_in_place(tmp_path, folders):
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"

    def put(key, content=b""):
        with suppress(httpx.TransportError):
            return httpx.put(f"{endpoint}/{key}", content=content, trust_env=False).is_success

    with ExitStack() as stack:
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
        stack.enter_context(Command(command, tmp_path / "s3.log"))
        eventually(lambda: put("research"))
        for file in (folders / "bob" / "register").iterdir():
            assert all(
                put(f"research/{name}/{file.name}", file.read_bytes()) for name in ("open/a", "open/ab", "opened")
            )
        settings = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "s3_endpoint": endpoint}
        settings["storage_url"] = "s3://research/gstar"
        http = stack.enter_context(Server(tmp_path, data_roots="s3://research/open", max_rows=1000, **settings)).http

        for path in ("s3://research/opened", "s3://research/open/../opened", "s3://research"):
            calls.problem(http.post("/v1/datasets", json={"path": path}), 422, "path_not_allowed")
        dataset = calls.answer(http.post("/v1/datasets", json={"path": "s3://research/open/a/"}), 201)["id"]
        assert are_those_of_the_rows(coefficients(http, dataset, "?async=true&wait=100"))
        assert put("research/open/rows.csv", (folders / "alice" / "rows.csv").read_bytes())
        text = calls.answer(http.post("/v1/datasets", json={"path": "s3://research/open/rows.csv"}), 201)["id"]
        assert are_those_of_the_rows(coefficients(http, text))
        s3 = pyarrow.fs.S3FileSystem(
            access_key="dummy", secret_key="dummy", endpoint_override=endpoint, region="us-east-1"
        )
        with s3.open_output_stream("research/open/a/2010.parquet") as file:
            file.write(b"other bytes")
        calls.problem(http.post("/v1/regression", json=MODEL | {"dataset": dataset}), 422, "dataset_changed")
