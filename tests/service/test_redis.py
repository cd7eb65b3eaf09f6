"""A Redis that someone else runs: with an ACL, a memory limit, a failover, or a loss of its records."""

import pytest
import trustme

from tests.support.calls import (
    LONG_JOB,
    MODEL,
    SHORT_JOB,
    answer,
    job,
    problem,
    result,
    schools_csv,
    submit,
    under_way,
    undisturbed,
    upload,
)
from tests.support.network import ReplicatedRedis, behind_tls, certified_by
from tests.support.processes import GSTAR, Command, RedisServer, Server, eventually, free_port, frozen


def warnings_of(command):
    return [line["message"] for line in command.events() if line["level"] not in ("debug", "info")]


@pytest.mark.parametrize("channels", ["&gstar:*", "resetchannels"])
def test_a_user_with_an_acl_an_odd_password_and_options_in_the_url(tmp_path, channels):
    with RedisServer(tmp_path) as store, store.client() as admin:
        admin.execute_command("ACL", "SETUSER", "gstar", "on", ">a/b+c=", "~gstar:*", channels, "+@all", "-@dangerous")
        url = f"redis://gstar:a/b+c=@127.0.0.1:{store.port}/3?health_check_interval=30&client_name=gstar"
        with Server(tmp_path, redis_url=url) as server:
            done = job(server.http, submit(server.http, LONG_JOB | {"dataset": upload(server.http)}), 100)
            assert done["result"] == undisturbed(LONG_JOB)
            assert ["poll" in message for message in warnings_of(server)] == [True] * (channels == "resetchannels")
            assert list(admin.info("keyspace")) == ["db3"]
            assert {each["name"] for each in admin.client_list() if each["user"] == "gstar"} == {"gstar"}


@pytest.mark.parametrize(("role", "database"), [("serve", 0), ("api", 3), ("worker", 0)])
def test_a_redis_in_cluster_mode_is_refused_at_the_start(tmp_path, role, database):
    with RedisServer(tmp_path, "--cluster-enabled", "yes", "--cluster-port", free_port()) as store:
        settings = {"redis_url": f"{store.url[:-1]}{database}", "state_dir": tmp_path / "state", "port": 0}
        with Command([*GSTAR, role], tmp_path / "gstar.log", **settings) as command:
            assert command.process.wait(60) == 2
            assert "is in cluster mode" in command.log.read_text()


def test_a_redis_behind_tls_is_used_only_with_a_trusted_certificate(tmp_path):
    (authority := trustme.CA()).cert_pem.write_to_path(trusted := tmp_path / "authority.pem")
    with RedisServer(tmp_path) as store, behind_tls(store.port, certified_by(authority)) as port:
        url = f"rediss://:only-for-tests@127.0.0.1:{port}/0"
        with Server(tmp_path, redis_url=f"{url}?ssl_ca_certs={trusted}") as server:
            assert result(server.http, submit(server.http, LONG_JOB)) == undisturbed(LONG_JOB)
            assert warnings_of(server) == []
        with Server(tmp_path, "api", redis_url=url) as api:
            problem(api.http.post("/v1/wild-bootstrap", json=SHORT_JOB), 503, "redis_unavailable")


def test_the_api_and_the_workers_follow_a_failover_and_its_reverse(tmp_path):
    with ReplicatedRedis(tmp_path) as pair, Server(tmp_path, redis_url=pair.url, lease_seconds=3) as server:
        http, dataset = server.http, upload(server.http)
        for _ in range(2):
            running = submit(http, LONG_JOB | {"dataset": dataset})
            under_way(http, running)
            pair.fail_over()
            server.wait_until_ready()
            assert result(http, submit(http, SHORT_JOB | {"dataset": upload(http)})) == undisturbed(SHORT_JOB)
            assert result(http, running) == undisturbed(LONG_JOB)
            with pair.primary.client() as primary:
                eventually(lambda: primary.pubsub_numsub("gstar:endings")[0][1] == 1)
        assert [line["process"] for line in server.events("process started")] == ["worker", "api"]


def test_what_was_accepted_outlives_a_crash_of_the_primary(tmp_path):
    with ReplicatedRedis(tmp_path, 0.2) as pair, Server(tmp_path, redis_url=pair.url, lease_seconds=3) as server:
        dataset = upload(server.http)
        pair.crash()
        server.wait_until_ready()
        job_id = submit(server.http, SHORT_JOB | {"dataset": dataset})
        pair.crash()
        server.wait_until_ready()
        assert result(server.http, job_id) == undisturbed(SHORT_JOB)


def test_a_frozen_replica_is_warned_of_and_refuses_nothing(tmp_path):
    with (
        ReplicatedRedis(tmp_path) as pair,
        Server(tmp_path, redis_url=pair.url) as server,
        frozen(pair.replica.process),
    ):
        assert result(server.http, submit(server.http, SHORT_JOB)) == undisturbed(SHORT_JOB)
        assert "replica lags" in warnings_of(server)[0]


def test_at_maxmemory_only_new_data_and_jobs_are_refused(tmp_path):
    with RedisServer(tmp_path) as store, store.client() as admin, Server(tmp_path, redis_url=store.url) as server:
        http, dataset = server.http, upload(server.http)
        done = job(http, submit(http, SHORT_JOB), 60)
        with frozen(server.role("worker")):
            accepted = submit(http, LONG_JOB)
            admin.config_set("maxmemory", 1)
        problem(http.post("/v1/datasets", content=schools_csv()), 503, "redis_full")
        problem(http.post("/v1/wild-bootstrap", json=SHORT_JOB), 503, "redis_full")
        assert result(http, accepted) == undisturbed(LONG_JOB)
        assert job(http, done["id"]) == done
        assert answer(http.post("/v1/regression", json=MODEL | {"dataset": dataset}))["n_obs"]
        assert [len(answer(http.get(f"/v1/{kind}"))[kind]) for kind in ("jobs", "datasets")] == [2, 1]
        assert http.get("/readyz").status_code == 200
        for path in (f"/v1/jobs/{done['id']}", f"/v1/datasets/{dataset}"):
            assert [http.delete(path).status_code, http.get(path).status_code] == [204, 404]
        assert server.files() == []


@pytest.mark.parametrize("lost", ["gstar:*", "gstar:job:" + "?" * 32, "gstar:datasets"])
def test_the_files_of_lost_records_expire(tmp_path, lost):
    with Server(tmp_path, dataset_ttl_seconds=3, lease_seconds=2) as server, server.redis() as redis:
        dataset = upload(server.http)
        under_way(server.http, submit(server.http, LONG_JOB | {"dataset": dataset}))
        (foreign := server.files()[0].with_name("notes.arrow")).touch()
        redis.eval("for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('DEL', key) end", 0, lost)
        eventually(lambda: server.files() == [foreign] and not server.files("shares"))
        problem(server.http.get(f"/v1/datasets/{dataset}"), 404, "dataset_not_found")
        assert result(server.http, submit(server.http, SHORT_JOB)) == undisturbed(SHORT_JOB)
        assert server.events("internal error") == server.events("upkeep failed") == []


def test_each_role_warns_of_a_redis_that_forgets(tmp_path):
    with (
        RedisServer(tmp_path, "--appendonly", "no", "--maxmemory-policy", "allkeys-lru") as store,
        Command([*GSTAR, "worker"], tmp_path / "log", redis_url=store.url, state_dir=tmp_path, workers=2) as worker,
        Server(tmp_path, "api", redis_url=store.url) as api,
    ):
        for role in (api, worker):
            eventually(lambda role=role: len(warnings_of(role)) == 2)
            assert [message.partition("; set ")[2] for message in warnings_of(role)] == [
                "maxmemory-policy noeviction",
                "appendonly yes",
            ]
