"""Expiry, a full disk, and several hosts' worth of processes on one Redis and one bucket."""

import io
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.calls import (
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
    undisturbed,
    upload,
)
from tests.support.processes import GSTAR, Command, RedisServer, Server, eventually, free_port, frozen


def test_datasets_and_jobs_expire_but_not_under_a_job(tmp_path):
    with Server(tmp_path, dataset_ttl_seconds=1.5, job_ttl_seconds=1.5) as server:
        http = server.http
        with frozen(server.role("worker")):
            needed = upload(http)
            job_id = submit(http, SHORT_JOB | {"dataset": needed})
            idle = upload(http)
            eventually(lambda: idle not in [file.stem for file in server.files()])
            problem(http.get(f"/v1/datasets/{idle}"), 404, "dataset_not_found")
            assert http.get(f"/v1/datasets/{needed}").status_code == 200
        assert result(http, job_id) == undisturbed(SHORT_JOB)
        eventually(lambda: not server.files() and http.get(f"/v1/jobs/{job_id}").status_code == 404)
        assert answer(http.get("/v1/jobs"))["jobs"] == []
        with server.redis() as redis:
            lasting = {b"gstar:counts", b"gstar:workers", b"gstar:marks", b"gstar:stocktaking", b"gstar:rate:anonymous"}
            eventually(lambda: set(redis.keys("gstar:*")) <= lasting)

        in_use, until = upload(http), time.monotonic() + 3
        while time.monotonic() < until:
            answer(http.post("/v1/regression", json=MODEL | {"dataset": in_use}))


@pytest.mark.parametrize("ending", ["hang-up", "the calculator's death"])
def test_a_call_that_is_cut_off_as_it_writes_leaves_no_file(tmp_path, ending):
    # Small as Parquet, and 200 MB when stored.
    pq.write_table(pa.table(dict.fromkeys("abcde", np.full(5_000_000, 0.5))), file := io.BytesIO())
    with Server(tmp_path) as server:
        upload(server.http)
        kept, (calculator,) = server.files(), server.calculators()
        with server.begin_upload(file.getvalue()) as connection:
            eventually(lambda: server.files() != kept, pause=0.001)
            with frozen(calculator):
                connection.close() if ending == "hang-up" else calculator.kill()
                eventually(lambda: server.files() == kept)
        listed = answer(server.http.get("/v1/datasets"))
        assert [dataset["size_bytes"] for dataset in listed["datasets"]] == [listed["stored_bytes"]]


def small_disk(folder):
    """A command prefix under which the folder is a disk of 4 MB, for that command alone."""
    folder.mkdir()
    prefix = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs -o size=4m none "$0" && exec "$@"',
        folder,
    ]
    with suppress(FileNotFoundError):
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    pytest.skip("this system lets no process mount a small disk of its own")


def test_a_full_disk_is_a_503_and_leaves_nothing_half_stored(tmp_path):
    with Server(tmp_path, prefix=small_disk(tmp_path / "state"), lease_seconds=2) as server:
        http, disk = server.http, f"/proc/{server.process.pid}/root{server.state_dir}"
        kept = upload(http)
        too_much = b"x,y\n" + b"1.5,2.5\n" * 400_000
        problem(http.post("/v1/datasets", content=too_much), 503, "storage_full")
        assert os.listdir(f"{disk}/files/datasets") == [f"{kept}.arrow"]

        # Now Redis cannot write its journal either.
        with open(f"{disk}/ballast", "wb", buffering=0) as ballast, pytest.raises(OSError, match="No space"):
            ballast.writelines([bytes(4096)] * 2000)
        responses = [http.post("/v1/wild-bootstrap", json=SHORT_JOB | {"dataset": kept}) for _ in range(20)]
        assert {response.status_code for response in responses} - {202} == {503}
        assert {response.json().get("code") for response in responses} - {None} == {"storage_full"}
        os.remove(f"{disk}/ballast")
        server.wait_until_ready()
        accepted = [response.json()["id"] for response in responses if response.status_code == 202]
        for job_id in [*accepted, submit(http, SHORT_JOB | {"dataset": kept})]:
            assert result(http, job_id) == undisturbed(SHORT_JOB)
        assert len(answer(http.get("/v1/jobs"))["jobs"]) == len(accepted) + 1


def test_two_apis_and_two_workers_share_one_redis_and_one_bucket(tmp_path):
    port = free_port()
    endpoint, credentials = f"http://127.0.0.1:{port}", {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}

    def bucket_made():
        with suppress(httpx.TransportError):
            return httpx.put(f"{endpoint}/research", trust_env=False).is_success

    with ExitStack() as stack:
        s3 = stack.enter_context(
            Command([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], tmp_path / "s3.log")
        )
        eventually(bucket_made)
        settings = {
            "redis_url": stack.enter_context(RedisServer(tmp_path)).url,
            "storage_url": "s3://research/gstar",
            "s3_endpoint": endpoint,
            "s3_region": "us-east-1",
            "workers": 1,
            "log_level": "debug",
            **{name.upper(): value for name, value in credentials.items()},
        }
        workers = [
            stack.enter_context(
                Command([*GSTAR, "worker"], tmp_path / f"{name}.log", state_dir=tmp_path / name, **settings)
            )
            for name in ("first-worker", "second-worker")
        ]
        first, second = (
            stack.enter_context(Server(tmp_path / name, "api", **settings)).http for name in ("one", "two")
        )
        eventually(lambda: first.get("/readyz").json().get("workers") == 2)

        def objects():
            return re.findall(
                "<Key>(gstar/(?!mark<).*?)</Key>", httpx.get(f"{endpoint}/research", trust_env=False).text
            )

        dataset_id = upload(first)
        assert objects() == [f"gstar/datasets/{dataset_id}.arrow"]
        regression = answer(second.post("/v1/regression", json=MODEL | {"dataset": dataset_id}))
        assert regression == undisturbed(REGRESSION, "regression")
        job_id = submit(second, LONG_JOB | {"dataset": dataset_id})
        assert job(first, job_id, 100)["result"] == undisturbed(LONG_JOB)
        for worker in workers:
            assert job_id in [line["job_id"] for line in worker.events("part claimed")]
            assert [line for line in worker.events() if line["level"] not in ("debug", "info")] == []
        assert second.delete(f"/v1/datasets/{dataset_id}").status_code == 204
        eventually(lambda: not [name for name in objects() if not name.endswith("/")])
        assert not list(tmp_path.rglob("*.arrow"))

        s3.kill()
        problem(first.post("/v1/datasets", content=schools_csv()), 503, "storage_unavailable")


def test_readiness_needs_a_bucket_that_exists_and_answers_and_other_calls_do_not(tmp_path):
    port = free_port()
    settings = {"storage_url": "s3://research/gstar", "s3_endpoint": (endpoint := f"http://127.0.0.1:{port}")}
    settings |= {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "lease_seconds": 3, "calculators": 2}
    with (
        Command([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], tmp_path / "s3.log") as s3,
        Server(tmp_path, ready="/healthz", **settings) as server,
        ThreadPoolExecutor(40) as pool,
    ):
        http = server.http
        eventually(lambda: "Running on" in s3.log.read_text() and metrics(http)["gstar_workers"])
        assert "bucket" in problem(http.get("/readyz"), 503, "storage_unavailable")["detail"]
        httpx.put(f"{endpoint}/research", trust_env=False).raise_for_status()
        server.wait_until_ready()
        stored = {"dataset": upload(http)}
        with frozen(s3.process):
            calls = [("/v1/regression", MODEL | stored), ("/v1/wild-bootstrap", SHORT_JOB | stored)] * 20
            stuck = [pool.submit(http.post, path, json=body) for path, body in calls]
            eventually(lambda: metrics(http)["gstar_calls"] > 2)
            # All of these end while the storage is still frozen.
            assert answer(http.post("/v1/regression", json=REGRESSION)) == undisturbed(REGRESSION, "regression")
            assert result(http, submit(http, SHORT_JOB)) == undisturbed(SHORT_JOB)
            assert http.get("/v1/examples").status_code == 200
            for response in (*(each.result() for each in stuck), http.get("/readyz")):
                problem(response, 503, "storage_unavailable")
            assert server.events("storage is frozen")
        server.wait_until_ready()
        eventually(lambda: http.post("/v1/regression", json=MODEL | stored).status_code == 200)


def test_readiness_needs_every_worker_to_share_the_storage(tmp_path):
    with RedisServer(tmp_path) as store, Server(tmp_path, redis_url=store.url, lease_seconds=2) as server:
        apart = {"redis_url": store.url, "state_dir": tmp_path / "elsewhere", "workers": 1, "lease_seconds": 2}
        with Command([*GSTAR, "worker"], tmp_path / "apart.log", **apart):
            eventually(lambda: server.http.get("/readyz").json().get("code") == "storage_not_shared")
        server.wait_until_ready()
