"""A job in stages gives the result of one process, however its stages are split among workers."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gstar_core.analyses.registry import ANALYSES
from gstar_core.inference.stress.rates import ROUND, StressTest
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import WildBootstrapRequest
from gstar_core.spec.report import ReportRequest
from gstar_core.spec.results import Result
from gstar_worker.lease import Lease
from gstar_worker.runner import Runner
from gstar_worker.stages import Stages
from tests.support.calls import MODEL, REGRESSION, undisturbed

STAGES = {
    "long ones": (12, 0, 9, 14),
    "a short one first": (1, 1, 12),
    "only short ones": (1,) * 12,
}
"""The blocks in each stage. Each takes a quarter of a second on the test's clock."""


class Work:
    """A plan whose every block depends on all earlier stages, and a clock that only its blocks move."""

    def __init__(self, counts):
        self.counts, self.now, self.runs = counts, 0.0, 0

    def plan(self, stage=0, digest=1):
        def run_block(index):
            self.now += 0.25
            self.runs += 1
            return {"value": np.array([digest * 31 + index])}

        def combine(blocks):
            total = (digest + sum((place + 1) * int(block["value"][0]) for place, block in enumerate(blocks))) % 10007
            if stage + 1 < len(self.counts):
                return self.plan(stage + 1, total)
            return Result(
                analysis="staged", n_obs=total, n_dropped={}, n_clusters={}, dropped_terms=[], settings={}, warnings=[]
            )

        return Plan([10] * self.counts[stage], run_block, combine)


@pytest.fixture(params=STAGES)
def job(request, stores, monkeypatch):
    work = Work(STAGES[request.param])
    expected = work.plan().run().n_obs
    work.runs = 0
    staged = replace(ANALYSES["wild-bootstrap"], plan=lambda *_: work.plan())
    monkeypatch.setitem(ANALYSES, "wild-bootstrap", staged)

    def seconds(lease):
        return work.now - lease.__dict__.setdefault("claimed_at", work.now)

    monkeypatch.setattr(Lease, "seconds", property(seconds))
    asked = WildBootstrapRequest(formula="score ~ treated", cluster="school", seed=1)
    return work, stores.jobs.submit("owner", "wild-bootstrap", asked, "example:schools", None)["id"], expected


def answer(stores, job_id):
    return json.loads(stores.jobs.result({"id": job_id}))["n_obs"]


@pytest.mark.parametrize("n_workers", [1, 3, 100])
def test_each_block_is_run_once_and_counted(stores, job, n_workers):
    work, job_id, expected = job
    runners, done = [Runner(stores) for _ in range(n_workers)], []
    while lease := Lease.claim(stores):
        runners[len(done) % n_workers].run(lease)
        progress = stores.jobs.get("owner", job_id)["progress"]
        assert progress["done"] <= progress["total"]
        done.append(progress["done"])
    assert answer(stores, job_id) == expected
    assert work.runs == sum(work.counts)
    assert len(done) > 2
    assert done == sorted(done)
    assert done[-1] == 10 * sum(work.counts)


def test_lost_files_of_earlier_stages_are_drawn_again(stores, job):
    _, job_id, expected = job
    while lease := Lease.claim(stores):
        stores.files.remove_shares(job_id)
        Runner(stores).run(lease)
    assert answer(stores, job_id) == expected


def test_a_share_that_spans_stages_can_be_run_again(stores, job, monkeypatch):
    """As when its worker dies just after the split."""
    _, job_id, expected = job
    runner = Runner(stores)
    with monkeypatch.context() as patch:
        patch.setattr(Lease, "complete_share", lambda lease, draws: lease.pause())
        runner.run(Lease.claim(stores))
    stores.files.remove_shares(job_id)
    while lease := Lease.claim(stores):
        runner.run(lease)
    assert answer(stores, job_id) == expected


def test_workers_share_a_reports_stress_test(stores, monkeypatch):
    """Every stage counts as long here, and each turn is another worker's."""
    monkeypatch.setattr("gstar_worker.runner._SHARE_SECONDS", 0)
    monkeypatch.setattr(Stages, "seconds", property(lambda _: 0.0, lambda *_: None), raising=False)
    rounds, run_round = [], StressTest.run_round
    body = REGRESSION | {"replications": 2000, "seed": 1}
    expected = undisturbed(body, "report")
    request = ReportRequest(**MODEL, replications=2000, seed=1)
    job_id = stores.jobs.submit("owner", "report", request, "example:schools", None)["id"]
    while lease := Lease.claim(stores):

        def counted(test, seed, number, part=lease.part):
            rounds.append((number, part))
            return run_round(test, seed, number)

        monkeypatch.setattr(StressTest, "run_round", counted)
        Runner(stores).run(lease)
    assert json.loads(stores.jobs.result({"id": job_id})) == expected
    samples = expected["stress_test"][0]["samples"]
    assert [number for number, _ in rounds] == list(range(samples // ROUND))
    assert len({part for _, part in rounds}) > 2
    assert stores.jobs.get("owner", job_id)["progress"]["total"] > 2000 + samples
