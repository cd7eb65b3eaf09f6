"""Starting and stopping `gstar serve`."""

import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.support.calls import (
    ENDLESS_JOB,
    LONG_JOB,
    REGRESSION,
    SHORT_JOB,
    answer,
    job,
    metrics,
    result,
    submit,
    under_way,
    undisturbed,
    upload,
)
from tests.support.processes import GSTAR, START_METHODS, Server, alive, environment, eventually, free_port, frozen


@pytest.mark.parametrize("start_method", START_METHODS)
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_everything_survives_a_restart_and_no_process_survives_the_stop(tmp_path, ending, start_method):
    folder = tmp_path / ("a long name, with spaces " * 4)
    with Server(folder, lease_seconds=2, **START_METHODS[start_method]) as first:
        assert ("spawn_main" in " ".join(first.workers()[0].cmdline())) == (start_method == "spawn")
        dataset = answer(first.http.get(f"/v1/datasets/{upload(first.http)}"))
        done = job(first.http, submit(first.http, SHORT_JOB), 60)
        running_id = submit(first.http, LONG_JOB | {"dataset": dataset["id"]})
        under_way(first.http, running_id)
        family = first.family()
        first.process.send_signal(ending)
        assert first.process.wait(60) == (0 if ending == signal.SIGINT else -ending)
        eventually(lambda: not any(alive(process) for process in family), 10)
    with Server(folder, lease_seconds=2, workers=1 if ending == signal.SIGINT else 3) as second:
        assert answer(second.http.get(f"/v1/datasets/{dataset['id']}")) == dataset
        assert job(second.http, done["id"]) == done
        assert result(second.http, running_id) == undisturbed(LONG_JOB)


def test_no_temporary_folder_stays_even_after_a_kill(tmp_path):
    with Server(tmp_path) as server:
        temporary = Path(server.temporary)
        before = set(temporary.glob("gstar-mp.*"))
        killed = server.role("api")
        killed.kill()
        eventually(lambda: not alive(killed))
        server.wait_until_ready()
        after = set(temporary.glob("gstar-mp.*"))
        assert (len(before - after), len(after - before)) == (1, 1)
        assert result(server.http, submit(server.http, SHORT_JOB)) == undisturbed(SHORT_JOB)
        server.process.terminate()
        assert server.process.wait(60) == 0
        assert list(temporary.iterdir()) == []


def test_sigterm_drains(tmp_path):
    with Server(tmp_path) as server, ThreadPoolExecutor() as pool:
        job_id = submit(server.http, LONG_JOB)
        waiting = pool.submit(job, server.http, job_id, 3600)
        under_way(server.http, job_id)
        with frozen(*server.calculators()):
            calling = pool.submit(server.http.post, "/v1/regression", json=REGRESSION)
            eventually(lambda: metrics(server.http)["gstar_calls"] == 1)
            server.process.terminate()
            assert waiting.result()["status"] == "running"
        assert answer(calling.result()) == undisturbed(REGRESSION, "regression")
        assert server.process.wait(60) == 0
    with Server(tmp_path) as server:
        assert result(server.http, job_id) == undisturbed(LONG_JOB)
        assert metrics(server.http)["gstar_leases_lapsed_total"] == 0


def test_clean_restarts_do_not_count_against_a_part_that_outlasts_the_drain(tmp_path):
    job_id = None
    for _ in range(3):
        with Server(tmp_path, lease_seconds=1, drain_seconds=2, workers=1) as server:
            job_id = job_id or submit(server.http, ENDLESS_JOB)
            with frozen(*eventually(server.busy_workers)):
                server.process.terminate()
                assert server.process.wait(60) == 0
    with Server(tmp_path, lease_seconds=1, workers=1) as server, server.redis() as redis:
        done = under_way(server.http, job_id)["done"]
        eventually(lambda: metrics(server.http)["gstar_leases_lapsed_total"])
        eventually(lambda: job(server.http, job_id)["progress"]["done"] > done)
        assert [name for name in redis.hkeys(f"gstar:job:{job_id}") if name.startswith(b"tries")] == []


def test_health_checks_find_the_server_of_a_state_folder(service, tmp_path):
    for role in ("api", "worker"):
        assert subprocess.run([*GSTAR, "health", role], env=environment(state_dir=service.state_dir)).returncode == 0
    missed = subprocess.run(
        [*GSTAR, "health", "worker", "--state-dir", tmp_path], env=environment(), capture_output=True
    )
    assert missed.returncode == 1
    assert b"no worker answers" in missed.stderr


def test_the_variables_of_kubernetes_and_of_other_celery_programs_are_not_settings(tmp_path):
    nowhere = f"redis://127.0.0.1:{free_port()}/0"
    foreign = dict.fromkeys(["CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL", "CELERY_RESULT_BACKEND"], nowhere)
    foreign |= dict.fromkeys(["CELERY_CONFIG_MODULE", "CELERY_LOADER", "DJANGO_SETTINGS_MODULE"], "absent.module")
    foreign |= dict.fromkeys(["GSTAR_PORT", "GSTAR_PORT_80_TCP", "GSTAR_REDIS_PORT"], "tcp://127.0.0.1:80")
    foreign |= {"GSTAR_SERVICE_HOST": "127.0.0.1", "GSTAR_PORT_80_TCP_PROTO": "tcp"}
    with Server(tmp_path, options=["--port", "0"], **foreign) as server:
        assert result(server.http, submit(server.http, SHORT_JOB)) == undisturbed(SHORT_JOB)
        assert [line for line in server.events() if line["level"] != "info"] == []


def test_a_state_folder_and_a_port_serve_one_server(service, tmp_path):
    for arguments, words in [
        (["--port", "0", "--state-dir", service.state_dir], "another `gstar serve` is using"),
        (["--port", str(urlsplit(service.url).port), "--state-dir", tmp_path], "choose another --host or --port"),
    ]:
        ended = subprocess.run(
            [*GSTAR, "serve", *arguments], env=environment(), capture_output=True, text=True, timeout=60
        )
        assert ended.returncode == 2
        assert words in ended.stderr
    assert service.http.get("/readyz").status_code == 200
