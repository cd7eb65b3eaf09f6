"""Leases, turns and stored records, step by step."""

import json
import subprocess
import sys

import pytest

from gstar_core.data.examples import example_table
from gstar_core.spec.regression import RegressionRequest
from gstar_worker.lease import Lease
from gstar_worker.problems import StatusError
from gstar_worker.runner import Runner
from tests.support.calls import MODEL
from tests.support.processes import environment, eventually


def submit(stores, owner="owner"):
    return stores.jobs.submit(owner, "regression", RegressionRequest(**MODEL), "example:schools", None)["id"]


def lapse(stores):
    eventually(lambda: stores.ledger.run("sweep_jobs", json.dumps({"code": "worker_lost"}), settled=True)[0])


def test_only_the_current_holder_can_store_a_result(stores):
    job_id, late = submit(stores), Lease.claim(stores)
    assert Lease.claim(stores) is None
    lapse(stores)
    current = Lease.claim(stores)
    late.succeed(b'"late"', 1)
    assert stores.jobs.get("owner", job_id)["status"] == "running"
    current.succeed(b'"current"', 1)
    late.fail({"code": "late"})
    assert stores.jobs.result(stores.jobs.get("owner", job_id)) == b'"current"'
    assert stores.ledger.census().counts == {"accepted": 1, "lapsed": 1, "succeeded": 1}


def test_the_third_lapse_fails_the_job(stores):
    job_id, statuses = submit(stores), []
    for _ in range(3):
        assert Lease.claim(stores).job_id == job_id
        lapse(stores)
        statuses.append(stores.jobs.get("owner", job_id)["status"])
    assert statuses == ["running", "running", "failed"]
    assert Lease.claim(stores) is None


@pytest.mark.parametrize("remove", [False, True])
def test_a_cancelled_job_takes_no_result(stores, remove):
    job_id, lease = submit(stores), Lease.claim(stores)
    stores.jobs.cancel("owner", job_id, remove)
    lease.succeed(b"{}", 1)
    assert stores.ledger.redis.keys(f"*{job_id}*") == ([] if remove else [f"gstar:job:{job_id}".encode()])
    assert stores.ledger.census().counts == {"accepted": 1, "cancelled": 1}


def test_owners_take_turns(stores):
    backlog, other = [submit(stores, "busy") for _ in range(5)], submit(stores, "other")
    assert stores.ledger.census().jobs_waiting == 6
    claimed = [Lease.claim(stores).job_id for _ in range(6)]
    assert claimed[1] == other
    assert sorted(claimed) == sorted([*backlog, other])


def exit_code_of_guarded(stores, statement, **settings):
    """A process that claims the next job, runs the statement, and is then stuck."""
    program = f"""
import time
from gstar_worker.lease import Lease
from gstar_worker.settings import WorkerSettings
from gstar_worker.stores import Stores
stores = Stores(WorkerSettings())
with Lease.claim(stores).guarded():
    {statement}
    time.sleep(30)
"""
    variables = environment(redis_url=stores.settings.redis_address, lease_seconds=5, **settings)
    return subprocess.run([sys.executable, "-c", program], env=variables).returncode


def test_work_that_is_cancelled_in_mid_step_is_stopped(stores):
    job_id = submit(stores)
    assert exit_code_of_guarded(stores, f"stores.jobs.cancel('owner', '{job_id}')") == 1
    assert stores.jobs.get("owner", job_id)["status"] == "cancelled"


def test_a_result_that_redis_would_not_take_is_computed_again(stores, monkeypatch):
    monkeypatch.setattr("gstar_worker.lease._PATIENCE_SECONDS", 0)
    job_id, lease, redis = submit(stores), Lease.claim(stores), stores.ledger.redis
    redis.execute_command("ACL", "SETUSER", "default", "-evalsha")
    Runner(stores).run(lease)
    redis.execute_command("ACL", "SETUSER", "default", "+evalsha")
    lapse(stores)
    Runner(stores).run(Lease.claim(stores))
    assert stores.jobs.get("owner", job_id)["status"] == "succeeded"


def test_a_job_past_its_memory_is_failed_and_its_process_ended(stores):
    job_id = submit(stores)
    assert exit_code_of_guarded(stores, "held = b'x' * 100_000_000", max_memory_bytes="50MB") == 1
    assert "max_memory_bytes = 50,000,000" in stores.jobs.get("owner", job_id)["error"]["detail"]


def test_a_record_from_a_later_release_fails_clearly(stores):
    job_id = submit(stores)
    stores.ledger.redis.hset(f"gstar:job:{job_id}", "format", 2)
    Runner(stores).run(Lease.claim(stores))
    assert stores.jobs.get("owner", job_id)["error"]["code"] == "version_changed"


def test_data_that_came_with_a_refused_job_are_not_kept(stores):
    with pytest.raises(StatusError), stores.datasets.storing(example_table("schools")):
        raise StatusError(429, "too_many_jobs", "")
    assert list(stores.settings.state_dir.rglob("*.arrow")) == []
