"""The second promise: what a release stored opens, whole, on today's server."""

import pytest
import redis

from gstar_core.analyses.registry import ANALYSES
from gstar_core.formats import FORMATS
from gstar_service import schemas
from tests.release.recording import API_KEY, IDEMPOTENCY_KEY, RELEASES, differences, figures_of
from tests.support.calls import answer, job, problem, result
from tests.support.processes import RedisServer, Server, eventually


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def upgraded(release, tmp_path_factory):
    """Today's server, on the Redis and the files that the release left when it was killed."""
    folder = tmp_path_factory.mktemp("upgraded")
    with RedisServer(folder) as store:
        with redis.Redis.from_url(store.url) as client:
            release.restore(client, folder / "state")
        with Server(folder, redis_url=store.url, api_keys=API_KEY) as server:
            server.http.headers["X-API-Key"] = API_KEY
            yield server


def test_the_dataset_is_described_as_it_was_and_every_column_can_be_used(release, upgraded):
    described = answer(upgraded.http.get(f"/v1/datasets/{release.dataset['id']}"))
    assert list(differences(release.dataset | {"expires_at": described["expires_at"]}, described)) == []
    assert described.keys() == schemas.Dataset.model_fields.keys()
    for column in described["columns"]:
        body = {"dataset": described["id"], "formula": "y ~ x", "cluster": column["name"]}
        found = answer(upgraded.http.post("/v1/regression", json=body))
        assert found["n_obs"] == described["n_rows"] - column["n_missing"]
        assert found["n_clusters"] == {column["name"]: len(release.table[column["name"]].drop_null().unique())}


def test_the_dataset_joins_its_keys_list_and_quota(release, upgraded):
    (listed,) = eventually(lambda: answer(upgraded.http.get("/v1/datasets"))["datasets"])
    assert listed["id"] == release.dataset["id"]
    assert listed["size_bytes"] == next(file for file in upgraded.files() if file.stem == listed["id"]).stat().st_size


def test_every_job_is_listed_and_those_that_had_ended_are_as_they_were(release, upgraded):
    listed = {each["id"]: each for each in answer(upgraded.http.get("/v1/jobs"))["jobs"]}
    assert list(listed) == [each["id"] for each in reversed(release.jobs.values())]
    for each in release.jobs.values():
        assert listed[each["id"]]["status"] == each["status"] or each["status"] in ("queued", "running")
    problem(upgraded.http.get(f"/v1/jobs/{release.jobs['failed']['id']}/result"), 422, "no_coefficients")
    problem(upgraded.http.get(f"/v1/jobs/{release.jobs['cancelled']['id']}/result"), 409, "job_cancelled")


def test_every_result_is_whole_and_renders_in_every_format(release, upgraded):
    for name, each in release.jobs.items():
        if each["status"] == "succeeded":
            stored = result(upgraded.http, each["id"])
            assert stored == release.result(name) == job(upgraded.http, each["id"])["result"]
            ANALYSES[each["analysis"]].result_type.model_validate(stored)
            for format_name, known in FORMATS.items():
                response = upgraded.http.get(f"/v1/jobs/{each['id']}/result", params={"format": format_name})
                assert response.status_code == 200, (name, format_name, response.text)
                assert response.headers["content-type"].startswith(known.media_type)


def test_a_retry_with_the_same_idempotency_key_finds_its_job(release, upgraded):
    sent = release.jobs["idempotent"]
    body, headers = sent["request"] | {"dataset": release.dataset["id"]}, {"Idempotency-Key": IDEMPOTENCY_KEY}
    assert upgraded.http.post("/v1/regression?async=true", json=body, headers=headers).json()["id"] == sent["id"]


def test_queued_jobs_run(release, upgraded):
    finished = result(upgraded.http, release.jobs["queued"]["id"])
    assert list(differences(figures_of(release.result("WCR-C")), finished)) == []
    with_a_file = result(upgraded.http, release.jobs["queued with a file"]["id"])
    assert (with_a_file["n_obs"], len(with_a_file["notes"])) == (release.dataset["n_rows"], 2)


def test_a_split_job_starts_again_and_its_old_shares_are_removed(release, upgraded):
    job_id = release.jobs["split"]["id"]
    assert list(differences(figures_of(release.result("split, to its end")), result(upgraded.http, job_id))) == []
    assert [line["job_id"] for line in upgraded.events() if "starts again" in line["message"]] == [job_id]
    eventually(lambda: not upgraded.files("shares"))
