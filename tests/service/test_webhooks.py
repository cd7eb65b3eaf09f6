"""Webhooks, received by a server on loopback and checked with the specification's own library."""

import threading

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.support.calls import ENDLESS_JOB, REGRESSION, SHORT_JOB, answer, job, metrics, problem, submit
from tests.support.network import Site
from tests.support.processes import Server, eventually, frozen

SECRET = "whsec_" + "0123456789abcdef" * 3
OK = (204, {}, b"")


@pytest.fixture(scope="module")
def sites():
    with Site() as listed, Site() as unlisted:
        yield listed, unlisted
        assert unlisted.received == []


@pytest.fixture
def site(sites):
    sites[0].received.clear()
    return sites[0]


@pytest.fixture(scope="module")
def server(sites, tmp_path_factory):
    settings = {"webhook_hosts": sites[0].host, "webhook_secret": SECRET, "log_level": "debug"}
    with Server(tmp_path_factory.mktemp("webhooks"), **settings) as server:
        yield server


def verified(request, secret=SECRET):
    return Webhook(secret).verify(request.body, dict(request.headers))


def delivery(http, job_id, tries=1):
    return eventually(lambda: (found := job(http, job_id)["webhook"])["tries"] >= tries and found)


@pytest.mark.parametrize("ending", ["succeeded", "failed", "cancelled"])
def test_each_ending_is_announced_once_and_signed(server, site, ending):
    site.answers["/hook"], hook = OK, {"webhook": f"{site.url}/hook?token=hush"}
    if ending == "cancelled":
        server.http.delete(f"/v1/jobs/{(job_id := submit(server.http, ENDLESS_JOB, params=hook))}")
    else:
        body = REGRESSION | ({"subset": "score > 1e9"} if ending == "failed" else {})
        job_id = answer(server.http.post("/v1/regression", params=hook, json=body), 202)["id"]
        assert delivery(server.http, job_id) == {"status": "delivered", "tries": 1, "error": None}
    eventually(lambda: site.received and metrics(server.http)["gstar_webhooks_waiting"] == 0)
    (request,) = site.received
    message = verified(request)
    assert (request.target, message["type"], message["data"]["id"]) == ("/hook?token=hush", f"job.{ending}", job_id)
    if ending != "cancelled":
        assert message["data"] | {"webhook": None} == job(server.http, job_id) | {"result": None, "webhook": None}
    with pytest.raises(WebhookVerificationError):
        verified(request, SECRET.replace("0", "1"))
    with server.redis() as redis:
        assert not any(b"hush" in value for value in redis.hvals(f"gstar:job:{job_id}"))
    assert "hush" not in server.log.read_text() + server.http.get("/v1/jobs").text


def test_a_failure_is_tried_again_under_the_same_id_until_the_receiver_is_gone(server, site):
    statuses = iter([500, 410])
    site.answers["/hook"] = lambda _: (next(statuses), {}, b"a private page")
    job_id = submit(server.http, SHORT_JOB, params={"webhook": f"{site.url}/hook"})
    assert delivery(server.http, job_id, 2) == {"status": "failed", "tries": 2, "error": "the answer was 410"}
    assert [request.headers["webhook-id"] for request in site.received] == [job_id] * 2


def test_a_deleted_jobs_webhook_is_not_tried_again(server, site):
    site.answers["/hook"], hook = (500, {}, b""), {"webhook": f"{site.url}/hook"}
    ended = submit(server.http, SHORT_JOB, params=hook)
    assert delivery(server.http, ended)["status"] == "pending"
    running = submit(server.http, ENDLESS_JOB, params=hook)
    for job_id in (ended, running):
        server.http.delete(f"/v1/jobs/{job_id}")
    eventually(lambda: metrics(server.http)["gstar_webhooks_waiting"] == 0)
    assert [request.headers["webhook-id"] for request in site.received].count(running) == 1


def test_keys_have_turns_and_secrets_of_their_own(site, tmp_path):
    release = threading.Event()
    site.answers |= {"/hook": OK, "/silent": lambda _: release.wait(60) and OK}
    keys = {name: f"{name}-key-for-tests-only" for name in ("stuck", "other")}
    with Server(tmp_path, webhook_hosts=site.host, webhook_secret=SECRET, api_keys=" ".join(keys.values())) as server:
        stuck, other = (server.client(headers={"X-API-Key": key}) for key in keys.values())
        with stuck, other:
            old, new = (answer(other.post("/v1/webhook-secret"))["secret"] for _ in range(2))
            with frozen(*server.workers()):
                for _ in range(110):
                    job_id = submit(stuck, SHORT_JOB, params={"webhook": f"{site.url}/silent"})
                    answer(stuck.post(f"/v1/jobs/{job_id}/cancel"))
            assert delivery(other, submit(other, SHORT_JOB, params={"webhook": f"{site.url}/hook"}))["error"] is None
            assert len(site.at("/silent")) < 110
            release.set()
            eventually(lambda: len({request.headers["webhook-id"] for request in site.at("/silent")}) == 110)
    assert verified(site.at("/silent")[0])["type"] == "job.cancelled"
    assert verified(site.at("/hook")[0], new)["type"] == "job.succeeded"
    for secret in (old, SECRET):
        with pytest.raises(WebhookVerificationError):
            verified(site.at("/hook")[0], secret)


def test_redirects_are_followed_to_listed_hosts_only(server, sites, site):
    site.answers |= {
        "/hook": OK,
        "/moved": (308, {"Location": "/hook"}, b""),
        "/get": (302, {"Location": "/hook"}, b""),
    }
    site.answers["/away"] = (307, {"Location": f"{sites[1].url}/hush"}, b"")
    paths = ("/moved", "/away", "/get")
    moved, away, get = (submit(server.http, SHORT_JOB, params={"webhook": site.url + path}) for path in paths)
    assert delivery(server.http, moved)["status"] == "delivered"
    assert "GSTAR_WEBHOOK_HOSTS" in delivery(server.http, away)["error"]
    assert delivery(server.http, get)["error"] == "the answer was 302"
    assert [verified(request)["data"]["id"] for request in site.at("/hook")] == [moved]
    site.answers["/away"] = site.answers["/get"] = OK
    eventually(lambda: metrics(server.http)["gstar_webhooks_waiting"] == 0)


def test_a_silent_receiver_holds_up_no_other(server, site):
    release = threading.Event()
    site.answers |= {"/hook": OK, "/silent": lambda _: release.wait(60) and OK}
    silent = submit(server.http, SHORT_JOB, params={"webhook": f"{site.url}/silent"})
    eventually(lambda: site.at("/silent"))
    assert (
        delivery(server.http, submit(server.http, SHORT_JOB, params={"webhook": f"{site.url}/hook"}))["error"] is None
    )
    assert delivery(server.http, silent)["error"] == "no answer in 10 s"
    release.set()
    assert delivery(server.http, silent, 2)["status"] == "delivered"


def test_what_cannot_be_delivered_is_refused_with_the_request(server, sites, site, http):
    def post(client, **query):
        return client.post("/v1/regression", json=REGRESSION, params=query)

    assert "is off" in problem(post(http, webhook=site.url), 422, "host_not_allowed")["detail"]
    problem(http.post("/v1/webhook-secret"), 422, "host_not_allowed")
    assert "hush" not in problem(post(server.http, webhook=f"{sites[1].url}/hush"), 422, "host_not_allowed")["detail"]
    problem(post(server.http, webhook=f"ftp://{site.host}"), 422, "invalid_value")
    problem(post(server.http, webhook=site.url, **{"async": "false"}), 422, "unsupported_option")
    site.answers["/hook"], key = OK, {"Idempotency-Key": "one"}
    delivery(server.http, submit(server.http, SHORT_JOB, params={"webhook": f"{site.url}/hook"}, headers=key))
    other = server.http.post("/v1/wild-bootstrap", json=SHORT_JOB, params={"webhook": site.url}, headers=key)
    problem(other, 422, "idempotency_key_reused")


def test_certificates_that_cannot_be_read_are_named(site, tmp_path):
    settings = {"webhook_hosts": site.host, "webhook_secret": SECRET, "fetch_hosts": site.host}
    with Server(tmp_path, SSL_CERT_FILE=tmp_path / "missing.pem", **settings) as server:
        job_id = submit(server.http, SHORT_JOB, params={"webhook": site.url})
        assert "SSL_CERT_FILE" in delivery(server.http, job_id)["error"]
        refusal = problem(server.http.post("/v1/datasets", json={"url": site.url}), 502, "fetch_failed")
        assert "SSL_CERT_FILE" in refusal["detail"]


def test_a_webhook_outlives_the_server(site, tmp_path):
    site.answers["/hook"], settings = (503, {}, b""), {"webhook_hosts": site.host, "webhook_secret": SECRET}
    with Server(tmp_path, **settings) as killed:
        job_id = submit(killed.http, SHORT_JOB, params={"webhook": f"{site.url}/hook"})
        assert delivery(killed.http, job_id)["status"] == "pending"
    site.answers["/hook"] = OK
    with Server(tmp_path, **settings) as server:
        eventually(lambda: job(server.http, job_id)["webhook"]["status"] == "delivered")
    assert verified(site.received[-1])["type"] == "job.succeeded"
