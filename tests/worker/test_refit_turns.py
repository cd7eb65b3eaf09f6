"""A job whose refits are made in turns gives the result of one that runs through."""

import json

import numpy as np
import pyarrow as pa
import pytest

from gstar_core.analyses.registry import ANALYSES
from gstar_core.limits import Limits
from gstar_core.resumable import Refits
from gstar_worker.lease import Lease
from gstar_worker.runner import Runner
from gstar_worker.watchdog import storage_unavailable

rng = np.random.default_rng(3)
N = 600
TABLE = pa.table(
    {
        "x": (x := rng.normal(size=N)),
        "y": x + rng.normal(size=N),
        "d": (rng.logistic(size=N) < x) * 1,
        "g": rng.integers(12, size=N),
        "h": rng.integers(3, size=N),
        "f": rng.integers(40, size=N),
    }
)
LOGIT = {"formula": "d ~ x", "estimator": "logit", "cluster": "g", "vcov": "CV3"}
CASES = {
    "logit": ("regression", LOGIT, 12),
    "two ways": ("regression", LOGIT | {"cluster": ["g", "h"]}, 12 + 3 + 36),
    "refitted effects": ("regression", {"formula": "y ~ x | f", "cluster": "g", "vcov": "CV3"}, 12),
    "table": ("table", {"models": [LOGIT, LOGIT | {"estimator": "probit"}], "seed": 1}, 24),
}


@pytest.fixture
def steps(monkeypatch):
    """Makes each turn one refit long, and lists the refits that are made."""
    for name in ("_BLOCK_SECONDS", "_SHORTEST_TURN_SECONDS", "_TURN_PER_PREPARATION"):
        monkeypatch.setattr(f"gstar_worker.refit_turns.{name}", 0)
    monkeypatch.setattr("gstar_core.inference.leverage.of_a_model._refits_are_quicker", lambda *_: True)
    made, run = [], Refits.run
    monkeypatch.setattr(Refits, "run", lambda refits, some: (made.extend(some), run(refits, some)))
    return made


def submitted(stores, name, fields):
    request = ANALYSES[name].request_type.model_validate(fields).pinned()
    expected = json.loads(ANALYSES[name].run(request, TABLE, Limits()).model_dump_json())
    return stores.jobs.submit("owner", name, request, stores.datasets.add("owner", TABLE, {})["id"], None)[
        "id"
    ], expected


def turns(stores, job_id):
    while lease := Lease.claim(stores):
        Runner(stores).run(lease)
        yield stores.jobs.get("owner", job_id)["progress"]


@pytest.mark.parametrize("case", CASES)
def test_each_refit_is_made_once_and_counted(stores, steps, case):
    name, fields, n_refits = CASES[case]
    job_id, expected = submitted(stores, name, fields)
    steps.clear()
    progress = list(turns(stores, job_id))
    assert json.loads(stores.jobs.result({"id": job_id})) == expected
    assert len(steps) == n_refits
    done = [each["done"] for each in progress]
    assert done == sorted(set(done))
    assert len(done) > n_refits / 2
    assert progress[-1] == {"done": n_refits + 1, "total": n_refits + 1}
    assert stores.ledger.run("due_files")[2] == [job_id.encode()]


@pytest.mark.parametrize("fault", ["lost", "not written"])
def test_without_its_files_the_job_runs_through(stores, steps, monkeypatch, fault):
    job_id, expected = submitted(stores, "regression", LOGIT)
    working = turns(stores, job_id)
    assert [next(working)["done"] for _ in range(3)] == [1, 2, 3]

    def refuse(*_):
        raise storage_unavailable()

    if fault == "lost":
        stores.files.remove_shares(job_id)
    else:
        monkeypatch.setattr(stores.files, "write_share", refuse)
    assert list(working) == [{"done": 13, "total": 13}]
    assert json.loads(stores.jobs.result({"id": job_id})) == expected
