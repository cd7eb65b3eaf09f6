"""Nothing accepted is lost: real processes are killed mid-job, and every job ends once, as if undisturbed."""

from contextlib import suppress

import psutil
import pytest

from tests.support.calls import (
    ENDLESS_JOB,
    LONG_JOB,
    MODEL,
    SHORT_JOB,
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
from tests.support.processes import START_METHODS, Server, eventually, frozen

SUCCEEDED = 'gstar_jobs_total{event="succeeded"}'


@pytest.fixture(scope="module", params=START_METHODS)
def shared_server(request, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("faults"), lease_seconds=2, **START_METHODS[request.param]) as server:
        yield server


@pytest.fixture
def server(shared_server):
    eventually(lambda: len(shared_server.workers()) == 2)
    shared_server.wait_until_ready()
    return shared_server


@pytest.mark.parametrize("victim", ["worker's child", "worker", "api", "redis"])
def test_jobs_outlive_a_killed_process(server, victim):
    before, body = metrics(server.http), LONG_JOB | {"dataset": upload(server.http)}
    long_id = submit(server.http, body)
    under_way(server.http, long_id)
    short_ids = [submit(server.http, SHORT_JOB | {"seed": seed}) for seed in range(4)]
    process = eventually(server.busy_workers)[0] if victim == "worker's child" else server.role(victim)
    process.kill()
    server.wait_until_ready()
    assert result(server.http, long_id) == undisturbed(LONG_JOB)
    for seed, job_id in enumerate(short_ids):
        assert result(server.http, job_id) == undisturbed(SHORT_JOB | {"seed": seed})
    assert metrics(server.http)[SUCCEEDED] == before[SUCCEEDED] + 5
    assert job(server.http, long_id)["progress"] == {
        "done": LONG_JOB["replications"],
        "total": LONG_JOB["replications"],
    }


def test_a_worker_that_stalls_past_its_lease_stores_nothing(server):
    before, job_id = metrics(server.http), submit(server.http, LONG_JOB)
    under_way(server.http, job_id)
    with frozen(eventually(server.busy_workers)[0]):
        done = job(server.http, job_id, 100)
    assert done["result"] == undisturbed(LONG_JOB)
    eventually(lambda: metrics(server.http)["gstar_workers"] == 2 and not server.files("shares"))
    assert job(server.http, job_id) == done
    assert metrics(server.http)[SUCCEEDED] == before[SUCCEEDED] + 1


def test_lost_draws_are_drawn_again(server):
    job_id = submit(server.http, LONG_JOB)
    under_way(server.http, job_id)
    next(server.files("shares")[-1].glob("*.npz")).write_bytes(b"cut short")
    assert result(server.http, job_id) == undisturbed(LONG_JOB)


def test_a_job_that_keeps_killing_its_worker_fails(server):
    job_id = submit(server.http, ENDLESS_JOB)

    def killed_again():
        for holder in server.busy_workers():
            with suppress(psutil.NoSuchProcess):
                holder.kill()
        return job(server.http, job_id)["status"] == "failed"

    eventually(killed_again, 100)
    assert "three times" in problem(server.http.get(f"/v1/jobs/{job_id}/result"), 422, "worker_lost")["detail"]
    assert result(server.http, submit(server.http, SHORT_JOB)) == undisturbed(SHORT_JOB)


def test_with_redis_away_calls_get_503_and_store_nothing(server):
    http, files, jobs = server.http, server.files(), server.http.get("/v1/jobs").json()
    # The supervisor is held, so that it cannot bring Redis back.
    with frozen(server.process):
        server.role("redis").kill()
        eventually(lambda: http.get("/readyz").status_code == 503)
        for response in (
            http.post("/v1/datasets", content=schools_csv()),
            http.post("/v1/wild-bootstrap", json=SHORT_JOB),
            http.post("/v1/regression?async=true", data=MODEL, files={"file": schools_csv()}),
            http.get("/v1/jobs"),
        ):
            problem(response, 503, "redis_unavailable")
            assert "Retry-After" in response.headers
        assert http.get("/healthz").status_code == 200
        assert metrics(http)["gstar_redis_up"] == 0
    server.wait_until_ready()
    assert (server.files(), http.get("/v1/jobs").json()) == (files, jobs)
    assert result(http, submit(http, SHORT_JOB)) == undisturbed(SHORT_JOB)


def test_without_a_worker_jobs_wait_even_if_their_wake_up_is_lost(server):
    with frozen(server.process):
        server.role("worker").kill()
        eventually(lambda: server.http.get("/readyz").status_code == 503)
        problem(server.http.get("/readyz"), 503, "no_worker")
        job_id = submit(server.http, SHORT_JOB)
        with server.redis() as redis:
            assert redis.delete("gstar:wake") == 1
        assert job(server.http, job_id, 0.2)["status"] == "queued"
    assert result(server.http, job_id) == undisturbed(SHORT_JOB)
