"""Past a limit, a refusal that names it, and the server goes on. All of it runs under a cap on memory."""

import gzip
import re
import resource
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.calls import (
    LONG_JOB,
    MODEL,
    REGRESSION,
    SHORT_JOB,
    answer,
    metrics,
    problem,
    result,
    submit,
    undisturbed,
    upload,
)
from tests.support.processes import Server, alive, eventually, frozen

LIMITS = {
    "max_upload_bytes": "20MB",
    "max_rows": 300_000,
    "max_columns": 50,
    "max_formula_length": 200,
    "max_design_width": 500,
    "max_memory_bytes": "200MB",
    "max_queued_jobs": 3,
    "max_job_seconds": 3,
    "max_call_seconds": 6,
    "calculators": 1,
    "max_waiting_calls": 1,
}
CAP = 2**30


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("limits"), **LIMITS) as server:
        if hasattr(resource, "prlimit"):
            for process in server.family():
                process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + CAP,) * 2)
        yield server
        assert server.events("a process exited; restarting it") == []


def past(limit, response):
    assert re.search(f"past the limit {limit} = ", problem(response, 413, "limit_exceeded")["detail"]), response.text


def calculator(server):
    """The one process that answers synchronous calls."""
    answer(server.http.post("/v1/regression", json=REGRESSION))
    [process] = server.calculators()
    return process


def test_a_declared_size_is_refused_before_the_body_is_sent(server):
    with server.begin_upload(b"", size=99_999_999_999) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


@pytest.mark.parametrize("media_type", ["text/csv", "multipart/form-data; boundary=x"])
def test_a_streamed_body_is_counted(server, media_type):
    head = b'--x\r\nContent-Disposition: form-data; name="file"; filename="d.csv"\r\n\r\n'
    chunks = iter([head, *[b"1,2\n" * 2**18] * 21])
    past("max_upload_bytes", server.http.post("/v1/datasets", content=chunks, headers={"Content-Type": media_type}))


def test_a_compressed_file_counts_as_unpacked(server):
    twice_the_cap = gzip.compress(b"1,2\n" * 2**20) * (2 * CAP // 2**22)
    past("max_upload_bytes", server.http.post("/v1/datasets", content=twice_the_cap))


def test_rows_and_columns(server):
    past("max_rows", server.http.post("/v1/datasets", content=b"x,y\n" + b"1,2\n" * 300_001))
    wide = {f"x{index}": [1, 2] for index in range(51)}
    past("max_columns", server.http.post("/v1/regression", json=MODEL | {"data": wide}))


def test_formula_design_and_replications(server):
    post = server.http.post
    past(
        "max_formula_length",
        post("/v1/regression", json=REGRESSION | {"formula": "score ~ treated" + " + female" * 30}),
    )
    past("max_design_width", post("/v1/regression", json=REGRESSION | {"formula": "score ~ C(baseline):C(school)"}))
    past("max_replications", post("/v1/wild-bootstrap", json=SHORT_JOB | {"replications": 10**12}))


@pytest.mark.parametrize("query", ["", "?async=true&wait=60"])
def test_memory(server, query):
    rows = b"".join(b"%d,%d,%d,%d\n" % (i * i % 97, i % 489, i * 7 % 11, i % 100_003) for i in range(300_000))
    dataset = answer(server.http.post("/v1/datasets", content=b"y,a,x,g\n" + rows), 201)
    body = {"dataset": dataset["id"], "formula": "y ~ x:C(a)", "cluster": "g", "vcov": "CV3"}
    past("max_memory_bytes", server.http.post(f"/v1/regression{query}", json=body))


def test_memory_that_no_estimate_foresaw(server):
    response = server.http.post("/v1/regression", content=b'{"data": [%b[]]}' % (b"[]," * 6_000_000))
    past("max_memory_bytes", response)
    assert response.json()["detail"].startswith("the call's memory")


def test_unfinished_jobs_and_their_time(server):
    ids = [submit(server.http, LONG_JOB | {"replications": 600_000}) for _ in range(3)]
    response = server.http.post("/v1/wild-bootstrap", json=SHORT_JOB)
    assert "max_queued_jobs = 3" in problem(response, 429, "too_many_jobs")["detail"]
    assert "Retry-After" in response.headers
    for job_id in ids[1:]:
        server.http.delete(f"/v1/jobs/{job_id}")
    past("max_job_seconds", server.http.get(f"/v1/jobs/{ids[0]}/result?wait=100"))
    assert result(server.http, submit(server.http, SHORT_JOB)) == undisturbed(SHORT_JOB)


def test_calls_that_never_end_starve_nothing_else_and_are_stopped(server):
    http, stuck = server.http, calculator(server)
    with frozen(stuck), ThreadPoolExecutor() as pool:
        calls = []
        for count in (1, 2):
            calls.append(pool.submit(http.post, "/v1/regression", json=REGRESSION))
            eventually(lambda count=count: metrics(http)["gstar_calls"] == count)
        refused = http.post("/v1/regression", json=REGRESSION)
        assert "max_waiting_calls = 1" in problem(refused, 503, "server_busy")["detail"]
        assert http.get("/healthz").status_code == http.get("/readyz").status_code == 200
        assert answer(http.post("/v1/wild-bootstrap?wait=60", json=SHORT_JOB))["status"] == "succeeded"
        assert not calls[0].done()
        past("max_call_seconds", calls[0].result())
        assert answer(calls[1].result()) == undisturbed(REGRESSION, "regression")
    assert not alive(stuck)


def test_a_short_request_is_checked_and_datasets_are_described_under_the_limits_too(server):
    http, path = server.http, f"/v1/datasets/{upload(server.http)}"
    kept = answer(http.get(path))
    with frozen(*server.calculators("clerk")), ThreadPoolExecutor() as pool:
        # An idle clerk is always taken before a new one is started.
        stuck = pool.submit(http.post, "/v1/wild-bootstrap", json=SHORT_JOB)
        assert answer(http.post("/v1/regression", json=REGRESSION)) == undisturbed(REGRESSION, "regression")
        past("max_call_seconds", stuck.result())
        assert "async" not in stuck.result().text
    assert answer(http.get(path)) == kept
    with frozen(*server.calculators("clerk")):
        past("max_call_seconds", http.get("/v1/datasets"))


def test_a_burst_of_submissions_waits_and_is_not_refused(server):
    faulty = SHORT_JOB | {"formula": "score ~ absent"}
    with ThreadPoolExecutor(12) as pool:
        for response in pool.map(lambda _: server.http.post("/v1/wild-bootstrap", json=faulty), range(12)):
            problem(response, 422, "unknown_column")


def test_a_forms_fields_are_bounded_together(server):
    response = server.http.post("/v1/datasets", files=[("url", (None, "[" + "0," * 500_000 + "0]"))] * 9)
    assert "fields take over" in problem(response, 422, "invalid_form")["detail"]


def test_a_caller_who_leaves_frees_the_calculator(server):
    stuck = calculator(server)
    with frozen(stuck):
        with pytest.raises(httpx.ReadTimeout):
            server.http.post("/v1/regression", json=REGRESSION, timeout=0.5, headers={"X-Request-ID": "impatient"})
        [line] = eventually(lambda: [line for line in server.events("request") if line["request_id"] == "impatient"])
        assert line["status"] == 400
        eventually(lambda: not alive(stuck))


def test_a_calculator_that_is_killed_costs_one_call(server):
    doomed = calculator(server)
    with frozen(doomed), ThreadPoolExecutor() as pool:
        call = pool.submit(server.http.post, "/v1/regression", json=REGRESSION)
        eventually(lambda: metrics(server.http)["gstar_calls"] == 1)
        doomed.kill()
        problem(call.result(), 503, "calculation_interrupted")
    assert calculator(server) != doomed
