"""Keys keep owners apart; without keys, only this machine's own callers are served."""

import os
import re
import stat
import subprocess

import pytest

from tests.support.calls import MODEL, REGRESSION, SHORT_JOB, answer, job, metrics, problem, result, submit, upload
from tests.support.processes import GSTAR, Server, environment

KEYS = {name: f"{name}-key-for-tests-only" for name in ("first", "first-renewed", "second", "hasty")}
RATE = 150


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keyed")
    (folder / "keys").write_text(f"# One a line.\n{KEYS['second']}\nhasty:{KEYS['hasty']}\n")
    settings = {
        "api_keys": f"first:{KEYS['first']}, first:{KEYS['first-renewed']}",
        "api_keys_file": folder / "keys",
        "max_requests_per_minute": RATE,
        "allowed_origins": "https://platform.example",
        "log_level": "debug",
    }
    with Server(folder, **settings) as server:
        yield server


def holder(server, name):
    return server.client(headers={"Authorization": f"Bearer {KEYS[name]}"})


def test_every_call_but_the_health_checks_needs_a_key(keyed):
    paths = answer(keyed.http.get("/openapi.json"))["paths"]
    guarded = [(method, path) for path in paths.keys() - {"/healthz", "/readyz"} for method in paths[path]]
    assert len(guarded) > 10
    for method, path in guarded:
        response = keyed.http.request(method, path)
        problem(response, 401, "missing_key")
        assert response.headers["WWW-Authenticate"] == "Bearer"
        problem(keyed.http.request(method, path, headers={"X-API-Key": "first"}), 401, "invalid_key")


def test_a_key_sees_only_its_own(keyed):
    with holder(keyed, "first") as first, holder(keyed, "second") as second:
        dataset_id, same_key = upload(first), {"Idempotency-Key": "one"}
        job_id = submit(first, SHORT_JOB | {"dataset": dataset_id}, headers=same_key)
        assert re.fullmatch("[0-9a-f]{32} [0-9a-f]{32}", f"{dataset_id} {job_id}")
        for method in ("GET", "DELETE"):
            problem(second.request(method, f"/v1/datasets/{dataset_id}"), 404, "dataset_not_found")
        for query in ("", "?async=true"):
            problem(
                second.post(f"/v1/regression{query}", json=MODEL | {"dataset": dataset_id}), 404, "dataset_not_found"
            )
        for method, path in [("GET", ""), ("GET", "/result"), ("POST", "/cancel"), ("DELETE", "")]:
            problem(second.request(method, f"/v1/jobs/{job_id}{path}"), 404, "job_not_found")
        own_id = submit(second, SHORT_JOB, headers=same_key)
        assert [entry["id"] for entry in answer(second.get("/v1/jobs"))["jobs"]] == [own_id] != [job_id]
    with keyed.client(headers={"X-API-Key": KEYS["first-renewed"]}) as renewed:
        assert job(renewed, job_id, 60)["status"] == "succeeded"


def test_one_keys_haste_does_not_slow_another(keyed):
    with holder(keyed, "hasty") as hasty, holder(keyed, "second") as second:
        assert {hasty.get("/v1/jobs").status_code for _ in range(RATE)} == {200}
        response = hasty.get("/v1/jobs")
        assert f"max_requests_per_minute = {RATE}" in problem(response, 429, "rate_limited")["detail"]
        assert 1 <= int(response.headers["Retry-After"]) <= 60
        assert second.get("/v1/jobs").status_code == 200


def test_logs_have_ids_but_no_keys_or_data(keyed):
    data = {"y": [1.25, 2, 3, "confidential"], "x": [1, 2, 4, 987654321], "g": ["secretville", "b", "b", "c"]}
    with holder(keyed, "first") as http:
        for query in ("", "?async=true&wait=60"):
            for formula in ("y ~ x", "x ~ g"):
                http.post(f"/v1/regression{query}", json={"data": data, "formula": formula, "cluster": "g"})
        http.get(f"/v1/jobs/{KEYS['first']}?key={KEYS['first']}")
        job_id = submit(http, SHORT_JOB, headers={"X-Request-ID": "traced-1"})
        result(http, job_id)
    text = keyed.log.read_text()
    assert not [secret for secret in ("confidential", "987654321", "secretville", *KEYS.values()) if secret in text]
    assert [line for line in text.splitlines() if not line.startswith("{")] == text.splitlines()[1:2]
    traced = {line["message"]: line for line in keyed.events() if line.get("request_id") == "traced-1"}
    assert traced["job accepted"]["job_id"] == traced["part claimed"]["job_id"] == job_id
    assert (traced["request"]["route"], traced["request"]["status"]) == ("/v1/wild-bootstrap", 202)


def test_metrics_count_requests_and_jobs(keyed):
    with holder(keyed, "first") as http:
        before = metrics(http)
        result(http, submit(http, SHORT_JOB))
        after = metrics(http)
    accepted = 'gstar_requests_total{method="POST",route="/v1/wild-bootstrap",status="202"}'
    for name in (accepted, 'gstar_jobs_total{event="accepted"}', 'gstar_jobs_total{event="succeeded"}'):
        assert after[name] == before.get(name, 0) + 1
    assert (after["gstar_workers"], after["gstar_redis_up"]) == (2, 1)


def test_only_listed_origins_may_read_answers(keyed):
    for origin, expected in [("https://platform.example",) * 2, ("https://other.example", None)]:
        response = keyed.http.options("/v1/jobs", headers={"Origin": origin, "Access-Control-Request-Method": "GET"})
        assert response.headers.get("Access-Control-Allow-Origin") == expected


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "elsewhere.example"}, "foreign_host"),
        ({"Host": "localhost.elsewhere.example:8000"}, "foreign_host"),
        ({"Origin": "https://elsewhere.example"}, "foreign_origin"),
        ({"Origin": "http://127.0.0.1:1"}, "foreign_origin"),
        ({"Origin": "null"}, "foreign_origin"),
    ],
)
def test_without_keys_foreign_pages_are_refused(http, headers, code):
    problem(http.post("/v1/regression", json=REGRESSION, headers=headers), 403, code)


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1", "[::1]:8000"])
def test_without_keys_the_servers_own_page_is_served(http, host):
    assert http.get("/v1/jobs", headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200


def test_the_embedded_redis_is_private_and_holds_json_messages(service):
    redis = service.role("redis")
    assert redis.net_connections("inet") == []
    [path] = {connection.laddr for connection in redis.net_connections("unix")} - {""}
    assert stat.S_IMODE(os.stat(path).st_mode) == 0o600
    result(service.http, submit(service.http, SHORT_JOB))
    journal = b"".join(file.read_bytes() for file in (service.state_dir / "redis").rglob("*.aof"))
    assert set(re.findall(rb'"content-type": "([^"]*)"', journal)) == {b"application/json"}
    for folder in ("redis", "files"):
        upload(service.http)
        assert stat.S_IMODE((service.state_dir / folder).stat().st_mode) == 0o700


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [
        ("serve --host 0.0.0.0", {}, "--allow-anonymous"),
        ("serve", {"api_keys": "tiny-secret"}, "at least 16"),
        ("serve", {"api_keys": ","}, "holds no key"),
        ("serve", {"max_rows": "many"}, "GSTAR_MAX_ROWS"),
        ("serve --workers 0", {}, "GSTAR_WORKERS"),
        ("serve --host 0.0.0.0", {"apikeys": "tiny-secret"}, "did you mean 'GSTAR_API_KEYS'"),
        ("worker", {}, "needs GSTAR_REDIS_URL"),
    ],
)
def test_an_unsafe_or_unclear_start_is_refused(tmp_path, arguments, settings, words):
    command, variables = [*GSTAR, *arguments.split()], environment(state_dir=tmp_path, port=0, **settings)
    ended = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 2
    assert words in ended.stderr
    assert "tiny-secret" not in ended.stderr
