"""A job's life, as its owner sees it."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor

from tests.support.calls import (
    ENDLESS_JOB,
    LONG_JOB,
    MODEL,
    REGRESSION,
    SHORT_JOB,
    answer,
    job,
    metrics,
    problem,
    result,
    schools_csv,
    submit,
    under_way,
    undisturbed,
    upload,
)
from tests.support.processes import eventually


def test_a_job_is_accepted_then_waited_for(http):
    response = http.post("/v1/wild-bootstrap", json=SHORT_JOB)
    queued = answer(response, 202)
    assert response.headers["Location"] == queued["links"]["self"]
    assert response.headers["Retry-After"] == "1"
    assert (queued["status"], queued["result"], queued["progress"]) == ("queued", None, {"done": 0, "total": 999})
    done = answer(http.get(queued["links"]["self"], headers={"Prefer": "wait=60"}))
    assert (done["status"], done["error"], done["progress"]) == ("succeeded", None, {"done": 999, "total": 999})
    assert done["created_at"] <= done["started_at"] <= done["finished_at"] < done["expires_at"]
    assert done["result"] == answer(http.get(done["links"]["result"])) == undisturbed(SHORT_JOB)


def test_a_seed_is_drawn_and_returned(http):
    first = result(http, submit(http, SHORT_JOB | {"seed": None}))
    assert first["tests"] == undisturbed(SHORT_JOB | {"seed": first["settings"]["seed"]})["tests"]


def test_prefer_queues_a_quick_analysis(http):
    response = http.post("/v1/regression", json=REGRESSION, headers={"Prefer": "respond-async"})
    assert result(http, answer(response, 202)["id"]) == undisturbed(REGRESSION, "regression")
    problem(http.post("/v1/wild-bootstrap?async=false", json=SHORT_JOB), 422, "unsupported_option")


def test_two_prefer_headers_both_count(http):
    headers = [("Prefer", "respond-async"), ("Prefer", "wait=60")]
    assert answer(http.post("/v1/regression", json=REGRESSION, headers=headers))["status"] == "succeeded"


def events_in(response):
    assert response.headers["content-type"].startswith("text/event-stream")
    event = {}
    for line in response.iter_lines():
        if line:
            event.update([line.split(": ", 1)])
        else:
            yield event["event"], json.loads(event["data"]), event.get("id")
            event = {}


def test_progress_comes_as_events_until_the_end(http):
    job_id = submit(http, LONG_JOB)
    with http.stream("GET", f"/v1/jobs/{job_id}/events") as response:
        *earlier, (name, last, last_id) = events_in(response)
    assert (name, last) == ("succeeded", job(http, job_id) | {"result": None})
    assert {name for name, _, _ in earlier} == {"progress"}
    done = [each["progress"]["done"] for _, each, _ in earlier]
    assert done == sorted(done)
    assert any(0 < each < LONG_JOB["replications"] for each in done)
    assert list(events_in(http.get(f"/v1/jobs/{job_id}/events"))) == [(name, last, last_id)]
    assert http.get(f"/v1/jobs/{job_id}/events", headers={"Last-Event-ID": last_id}).status_code == 204
    problem(http.get("/v1/jobs/none/events"), 404, "job_not_found")


def test_the_events_of_a_removed_job_end(http):
    job_id = submit(http, ENDLESS_JOB)
    with http.stream("GET", f"/v1/jobs/{job_id}/events") as response:
        next(events := events_in(response))
        http.delete(f"/v1/jobs/{job_id}")
        assert list(events)[-1][0] == "cancelled"


def test_a_large_file_is_read_whole_after_its_digest_is_taken(http):
    header, rows = schools_csv().split(b"\n", 1)
    options = {"data": MODEL, "files": {"file": header + b"\n" + rows * 40}, "headers": {"Idempotency-Key": "large"}}
    assert len(rows) * 40 > 2**20
    first, again = (answer(http.post("/v1/regression?async=true&wait=60", **options)) for _ in range(2))
    assert (first["result"]["n_obs"], first["id"]) == (40 * rows.count(b"\n"), again["id"])


def test_a_format_is_honoured_at_once_or_in_the_link(http):
    waited = http.post("/v1/wild-bootstrap?format=csv&wait=60", json=SHORT_JOB)
    queued = answer(http.post("/v1/wild-bootstrap?format=csv", json=SHORT_JOB), 202)
    assert waited.text.startswith("hypothesis,")
    assert http.get(queued["links"]["result"] + "&wait=60").text == waited.text


def test_a_job_that_fails_gives_its_error_everywhere(http):
    response = http.post("/v1/wild-bootstrap?wait=60", json=SHORT_JOB | {"subset": "school > 999"})
    error, failed = answer(response, 422), answer(http.get(response.headers["Location"]))
    assert (failed["status"], failed["error"], failed["result"]) == ("failed", error, None)
    assert answer(http.get(failed["links"]["result"]), 422) == error


def test_cancelling_ends_the_wait_the_work_and_its_files(service, http):
    job_id = submit(http, ENDLESS_JOB)
    under_way(http, job_id)
    early = http.get(f"/v1/jobs/{job_id}/result?wait=0.05")
    problem(early, 409, "job_not_finished")
    assert early.headers["Retry-After"] == "1"
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(job, http, job_id, 3600)
        assert answer(http.post(f"/v1/jobs/{job_id}/cancel"))["status"] == "cancelled"
        assert waiting.result()["status"] == "cancelled"
    problem(http.get(f"/v1/jobs/{job_id}/result"), 409, "job_cancelled")
    eventually(lambda: metrics(http)["gstar_leases"] == 0 and not service.files("shares"))
    assert job(http, job_id)["status"] == "cancelled"


def test_an_ended_job_stays_as_it_is_until_removed(http):
    job_id = submit(http, SHORT_JOB)
    done = job(http, job_id, 60)
    assert answer(http.post(f"/v1/jobs/{job_id}/cancel")) == done
    assert http.delete(f"/v1/jobs/{job_id}").status_code == 204
    for method, path in [("GET", ""), ("GET", "/result"), ("POST", "/cancel"), ("DELETE", ""), ("GET", ":result")]:
        problem(http.request(method, f"/v1/jobs/{job_id}{path}"), 404, "job_not_found")


def test_a_large_result_is_unpacked_as_it_is_sent(http):
    job_id = submit(http, SHORT_JOB | {"replications": 120_000, "return_draws": True})
    whole, alone = (http.get(f"/v1/jobs/{job_id}{part}?wait=100") for part in ("", "/result"))
    assert whole.headers["transfer-encoding"] == alone.headers["transfer-encoding"] == "chunked"
    assert answer(whole)["result"] == answer(alone)
    assert http.get(f"/v1/jobs/{job_id}/result?format=csv&table=draws").text.count("\n") == 120_001


def test_jobs_are_listed_in_pages_from_the_newest(http):
    ids = [submit(http, SHORT_JOB) for _ in range(5)]
    first = answer(http.get("/v1/jobs?limit=3"))
    second = answer(http.get(f"/v1/jobs?limit=2&cursor={first['next_cursor']}"))
    assert [entry["id"] for entry in first["jobs"] + second["jobs"]] == ids[::-1]


def test_an_idempotency_key_gives_one_job_however_often_it_is_sent(http):
    headers, body = {"Idempotency-Key": str(uuid.uuid4())}, SHORT_JOB | {"seed": None}
    with ThreadPoolExecutor(8) as pool:
        responses = pool.map(lambda _: http.post("/v1/wild-bootstrap", json=body, headers=headers), range(8))
        assert len({response.json()["id"] for response in responses}) == 1
    other = http.post("/v1/wild-bootstrap", json=SHORT_JOB, headers=headers)
    problem(other, 422, "idempotency_key_reused")


def test_an_idempotency_key_covers_a_forms_file(http):
    sent = {"data": MODEL | {"hypotheses": "treated"}, "headers": {"Idempotency-Key": str(uuid.uuid4())}}
    first, again, other = (
        http.post("/v1/wild-bootstrap", files={"file": schools_csv() + tail}, **sent) for tail in (b"", b"", b"\n")
    )
    assert first.json()["id"] == again.json()["id"]
    problem(other, 422, "idempotency_key_reused")


def test_a_long_job_spreads_over_the_workers_and_outlives_its_dataset(service, http):
    dataset_id = upload(http)
    job_id = submit(http, LONG_JOB | {"dataset": dataset_id})
    assert http.delete(f"/v1/datasets/{dataset_id}").status_code == 204
    under_way(http, job_id)
    eventually(lambda: metrics(http)["gstar_leases"] == 2, 10)
    assert result(http, job_id) == undisturbed(LONG_JOB)
    eventually(lambda: dataset_id not in [file.stem for file in service.files()])


def test_a_short_job_passes_long_ones(http):
    long_ids = [submit(http, ENDLESS_JOB) for _ in range(3)]
    for job_id in long_ids:
        under_way(http, job_id)
    assert result(http, submit(http, SHORT_JOB)) == undisturbed(SHORT_JOB)
    for job_id in long_ids:
        assert answer(http.post(f"/v1/jobs/{job_id}/cancel"))["status"] == "cancelled"
