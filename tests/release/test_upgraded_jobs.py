"""Jobs that outlive the code that accepted or split them, with the worker's steps taken one by one."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import create_model

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.limits import Limits
from gstar_core.spec.bootstrap import WildBootstrapRequest
from gstar_core.spec.report import ReportRequest
from gstar_worker.lease import Lease
from gstar_worker.runner import Runner
from gstar_worker.stored_requests import first_defaults, stored_request
from tests.release.recording import RELEASES, differences, figures_of
from tests.support.calls import LONG_JOB, MODEL, SHORT_JOB, undisturbed

FIRST = RELEASES["30df093"]


def submit(stores, body):
    request = WildBootstrapRequest(**{name: value for name, value in body.items() if name != "dataset"})
    return stores.jobs.submit("owner", "wild-bootstrap", request, body["dataset"], None)["id"]


def work(stores):
    runner = Runner(stores)
    while lease := Lease.claim(stores):
        runner.run(lease)


def stored_result(stores, job_id):
    return json.loads(stores.jobs.result({"id": job_id}))


def change_the_defaults(monkeypatch):
    """As a later release might. CV1 refuses a `singular` that was sent, so the old value cannot just be filled in."""
    changes = {"variant": (str, "WCU-B"), "confidence": (float, 0.5), "singular": (str, "drop"), "added": (int, 3)}
    later = create_model("Later", __base__=WildBootstrapRequest, **changes)
    monkeypatch.setitem(ANALYSES, "wild-bootstrap", replace(ANALYSES["wild-bootstrap"], request_type=later))


def test_a_job_keeps_the_defaults_that_it_was_sent_under(stores, monkeypatch):
    job_id, expected = submit(stores, SHORT_JOB), undisturbed(SHORT_JOB)
    change_the_defaults(monkeypatch)
    work(stores)
    assert stored_result(stores, job_id) == expected | {"settings": expected["settings"] | {"added": 3}}


def test_so_does_a_job_of_the_first_release_which_recorded_none(stores, monkeypatch):
    FIRST.restore(stores.ledger.redis, stores.settings.state_dir)
    stores.jobs.cancel(FIRST.records[f"gstar:dataset:{FIRST.dataset['id']}"][1]["owner"], FIRST.jobs["split"]["id"])
    change_the_defaults(monkeypatch)
    work(stores)
    assert list(differences(figures_of(FIRST.result("WCR-C")), stored_result(stores, FIRST.jobs["queued"]["id"]))) == []


def test_a_report_hands_its_own_defaults_to_the_methods_that_it_runs():
    earlier = stored_request(
        ReportRequest, {"request": json.dumps(MODEL | {"seed": 1}), "defaults": '{"replications": 19}'}
    )
    report = ANALYSES["report"].run(earlier, example_table("schools"), Limits())
    assert report.settings["replications"] == 19
    # The histogram is that of randomization inference, which counts the actual assignment too.
    assert sum(row.count for row in report.histogram) == 19 + 1


@pytest.mark.parametrize("analysis", first_defaults())
def test_the_defaults_that_the_worker_keeps_for_the_first_release_are_its_own(analysis):
    statements = FIRST.interface[ANALYSES[analysis].request_type.__name__]
    pairs = (each.split(" defaults to ") for each in statements if " defaults to " in each)
    # The contract does not show a default that is an empty list.
    kept = {name: value for name, value in first_defaults()[analysis].items() if value != []}
    assert kept == {name: json.loads(value) for name, value in pairs}


def split_by(stores, fingerprint):
    """Takes the first steps of a job as other code would, whose draws are of no use. Returns a lease that it holds."""
    lease = Lease.claim(stores)
    lease.split(["0-1", "1-2", "2-3"], 150_000, fingerprint)
    stores.files.write_share(lease.job_id, "0-1", [{"0_affine": np.zeros((5, 10))}])
    lease.complete_share(10)
    return Lease.claim(stores)


def test_a_job_that_other_code_split_starts_again_and_takes_nothing_more_from_it(stores):
    job_id = submit(stores, LONG_JOB)
    still_working = split_by(stores, "other code")
    Runner(stores).run(Lease.claim(stores))
    still_working.complete_share(10)
    assert stores.jobs.get("owner", job_id)["progress"]["done"] == 0
    work(stores)
    assert stored_result(stores, job_id) == undisturbed(LONG_JOB)
    assert stores.ledger.census().leases == 0


def test_workers_of_two_releases_do_not_restart_each_other_for_ever(stores):
    job_id = submit(stores, LONG_JOB)
    for _ in range(2):
        split_by(stores, "other code")
        Runner(stores).run(Lease.claim(stores))
    Runner(stores).run(Lease.claim(stores))
    assert stored_result(stores, job_id) == undisturbed(LONG_JOB)
    assert stores.ledger.run("due_files")[2] == [job_id.encode()]
