"""Several keys on one server: none takes every worker, and none stores past its quota."""

import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xlsxwriter

from tests.support.calls import (
    ENDLESS_JOB,
    MODEL,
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
from tests.support.processes import Server, alive, eventually, frozen

KEYS = {name: f"{name}-key-for-tests-only" for name in ("busy", "other", "thrifty", "refitting", "leaving", "tidy")}
QUOTA = 2_000_000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    keys = " ".join(f"{name}:{key}" for name, key in KEYS.items())
    with Server(tmp_path_factory.mktemp("tenants"), api_keys=keys, max_stored_bytes=QUOTA) as server:
        yield server


def holder(server, name):
    return server.client(headers={"X-API-Key": KEYS[name]})


def binary_outcomes(n_rows, n_clusters):
    rng = np.random.default_rng(1)
    x = rng.normal(size=n_rows)
    frame = pd.DataFrame({"x": x, "y": (rng.logistic(size=n_rows) < x) * 1, "g": rng.integers(n_clusters, size=n_rows)})
    return frame.to_parquet()


JACKKNIFE = {"formula": "y ~ x", "estimator": "logit", "cluster": "g", "vcov": "CV3"}


def test_a_worker_is_kept_for_the_other_keys(server):
    with holder(server, "busy") as busy, holder(server, "other") as other:
        eventually(lambda: metrics(busy)["gstar_workers"] == 2)
        body = JACKKNIFE | {
            "dataset": answer(busy.post("/v1/datasets", content=binary_outcomes(40_000, 20_000)), 201)["id"]
        }
        ids = [answer(busy.post("/v1/regression?async=true", json=body), 202)["id"] for _ in range(3)]
        # A frozen worker stands for one in a long step that nothing can split.
        with frozen(*eventually(server.busy_workers)):
            assert result(other, submit(other, SHORT_JOB)) == undisturbed(SHORT_JOB)
            assert metrics(busy)["gstar_leases"] == 1
        for job_id in ids:
            busy.delete(f"/v1/jobs/{job_id}")


def test_brief_shares_of_one_key_still_use_every_worker(server):
    with holder(server, "busy") as busy:
        job_id = submit(busy, ENDLESS_JOB)
        eventually(lambda: len(server.busy_workers()) == 2 and job(busy, job_id)["progress"]["done"])
        assert busy.delete(f"/v1/jobs/{job_id}").status_code == 204


def test_refits_show_progress_and_let_the_same_keys_short_job_pass(server):
    with holder(server, "refitting") as http:
        dataset = answer(http.post("/v1/datasets", content=binary_outcomes(40_000, 20_000)), 201)["id"]
        job_id = answer(http.post("/v1/regression?async=true", json=JACKKNIFE | {"dataset": dataset}), 202)["id"]
        first = eventually(lambda: (progress := job(http, job_id)["progress"])["done"] and progress)
        assert result(http, submit(http, SHORT_JOB)) == undisturbed(SHORT_JOB)
        later = job(http, job_id)["progress"]
        assert first["done"] <= later["done"] < later["total"]
        assert later["total"] > 15_000, "it counts a refit for each cluster"
        http.delete(f"/v1/jobs/{job_id}")
        eventually(lambda: not server.files("shares"))


def stored(http, **query):
    return answer(http.get("/v1/datasets", params=query))


def test_a_key_lists_and_deletes_its_datasets_and_stays_within_its_quota(server):
    with holder(server, "thrifty") as http, holder(server, "other") as other:
        assert stored(http) == {"datasets": [], "next_cursor": None, "stored_bytes": 0, "max_stored_bytes": QUOTA}
        ids = [answer(http.post("/v1/datasets", files={"file": ("schools.csv", schools_csv())}), 201)["id"]]
        size = next(file for file in server.files() if file.stem == ids[0]).stat().st_size
        ids += [upload(http) for _ in range(QUOTA // size - 1)]
        files = server.files()
        for refused in (
            http.post("/v1/datasets", content=schools_csv()),
            http.post("/v1/datasets", content=binary_outcomes((QUOTA - size * len(ids)) // 10 + 9, 9)),
        ):
            assert "GET /v1/datasets" in problem(refused, 413, "quota_exceeded")["detail"]
        assert server.files() == files
        assert upload(other) not in [each["id"] for each in stored(http)["datasets"]]

        first = stored(http, limit=2)
        rest = stored(http, cursor=first["next_cursor"])
        listed = first["datasets"] + rest["datasets"]
        assert ([each["id"] for each in listed], rest["next_cursor"]) == (ids[::-1], None)
        assert listed[-1] == answer(http.get(f"/v1/datasets/{ids[0]}")) | {"size_bytes": size}
        assert (listed[-1]["file_name"], first["stored_bytes"]) == ("schools.csv", size * len(ids))

        http.delete(f"/v1/datasets/{ids.pop()}")
        for dataset_id in [*ids, upload(http)]:
            http.delete(f"/v1/datasets/{dataset_id}")
        assert stored(http)["stored_bytes"] == 0


def test_data_sent_with_a_job_count_until_it_ends_and_its_result_until_it_goes(server):
    with holder(server, "thrifty") as http:
        before, sent = stored(http)["stored_bytes"], {"data": MODEL, "files": {"file": schools_csv()}}
        with frozen(server.role("worker")):
            job_id = answer(http.post("/v1/regression?async=true", **sent), 202)["id"]
            waiting = stored(http)["stored_bytes"]
        assert job(http, job_id, 60)["status"] == "succeeded"
        assert before < stored(http)["stored_bytes"] < before + 5000 < waiting
        http.delete(f"/v1/jobs/{job_id}")
        assert stored(http)["stored_bytes"] == before
        large = {"data": JACKKNIFE, "files": {"file": binary_outcomes(400_000, 9)}}
        assert "fewer data" in problem(http.post("/v1/regression?async=true", **large), 413, "quota_exceeded")["detail"]


def test_the_list_of_jobs_shows_what_deleting_each_would_free(server):
    with holder(server, "tidy") as http:
        for count in (99, 9999):
            result(http, submit(http, SHORT_JOB | {"replications": count, "return_draws": True}))
        fields = {name: value for name, value in ENDLESS_JOB.items() if name != "dataset"}
        answer(http.post("/v1/wild-bootstrap", data=fields, files={"file": schools_csv()}), 202)
        listed = answer(http.get("/v1/jobs"))
        assert listed["max_stored_bytes"] == QUOTA
        left = listed["stored_bytes"]
        for each in listed["jobs"]:
            assert each["size_bytes"] > 0
            http.delete(f"/v1/jobs/{each['id']}")
            left -= each["size_bytes"]
            assert answer(http.get("/v1/jobs"))["stored_bytes"] == left
        assert left == 0


@pytest.mark.parametrize("ending", ["hang-up", "the calculator's death"])
def test_no_parser_and_no_file_outlives_its_call(server, ending):
    with xlsxwriter.Workbook(file := io.BytesIO()) as workbook:
        workbook.add_worksheet().write_column(0, 0, ["x", 1, 2])

    def started_parser():
        children = [child for calculator in server.calculators() for child in calculator.children()]
        return next((child for child in children if "isolation" in " ".join(child.cmdline())), None)

    with server.begin_upload(file.getvalue(), key=KEYS["leaving"]) as connection:
        parser = eventually(started_parser)
        if ending == "hang-up":
            parser.suspend()
            connection.close()
        else:
            parser.parent().kill()
        try:
            eventually(lambda: not alive(parser))
        finally:
            with suppress(psutil.NoSuchProcess):
                parser.kill()
    assert [path for path in Path(server.temporary).rglob("*") if path.is_file()] == []
