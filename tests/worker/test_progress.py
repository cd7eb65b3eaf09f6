"""A job's progress moves while a turn runs: by its draws, or else by the steps of its other work."""

import pytest

from gstar_core.arrays import chunks
from gstar_core.spec.bootstrap import WildBootstrapRequest
from gstar_worker.lease import Lease


@pytest.fixture
def lease(stores):
    request = WildBootstrapRequest(formula="score ~ treated", cluster="school", replications=99, seed=1)
    stores.jobs.submit("owner", "wild-bootstrap", request, "example:schools", None)
    return Lease.claim(stores)


@pytest.fixture
def shown_after(stores, lease):
    def shown(seconds):
        lease.tell_progress(seconds)
        return tuple(stores.jobs.get("owner", lease.job_id)["progress"].values())

    return shown


def some_work():
    return list(chunks(2, 1, 1))


def test_a_long_pass_moves_it_only_while_pieces_are_finished(lease, shown_after):
    some_work()
    assert shown_after(0.1) == (0, 99)
    assert shown_after(1) == (1, 101)
    assert shown_after(2) == (1, 101)
    some_work()
    assert shown_after(3) == (2, 102)
    lease.succeed(b"{}", 99)
    assert shown_after(4) == (99, 99)


def test_draws_count_before_they_are_stored_and_only_once(lease, shown_after):
    lease.progress.add_draws(40, 300)
    some_work()
    assert shown_after(1) == (40, 300)
    lease.progress.add_draws(20, 300)
    lease.split(["0-2", "2-9"], 300, "code")
    assert shown_after(2) == (60, 300)
    lease.complete_share(60)
    assert shown_after(3) == (60, 300)


def test_refits_are_not_counted_as_steps_too(lease, shown_after):
    some_work()
    lease.count_refits("jackknife", 5, 50)
    assert shown_after(1) == (5, 149)
