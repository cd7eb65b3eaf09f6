"""Plans in stages: each stage is made from the one before, alone or beside other plans."""

from contextlib import contextmanager

import numpy as np
import pytest

from gstar_core.errors import InputError, reworded
from gstar_core.plans import Plan, finished, in_bundles, together


def counting(count, start=0):
    """Adds 0, 1, ..., count - 1 to `start`, in a block for each."""
    return Plan(
        [2] * count, lambda index: {"n": np.array(index)}, lambda blocks: start + sum(int(b["n"]) for b in blocks)
    )


def twice(count):
    """Its second stage has as many blocks as the first one's result."""
    return counting(count).followed_by(lambda total: counting(total, start=100))


def failing(_):
    raise InputError("no_test", "there is none")


def test_a_later_stage_depends_on_an_earlier_one_and_progress_counts_both():
    shown = []
    assert twice(3).then(str).run(lambda *progress: shown.append(progress)) == "103"
    assert shown == [(0, 6), (2, 6), (4, 6), (6, 12), (8, 12), (10, 12)]


def test_plans_side_by_side_share_their_stages():
    both = together([twice(3), finished("done"), twice(4), counting(2)])
    assert len(both.block_sizes) == 3 + 4 + 2
    assert len(both.combine([both.run_block(index) for index in range(9)]).block_sizes) == 3 + 6
    assert both.run() == [103, "done", 115, 1]
    assert together([]).run() == []


def test_bundles_give_the_same_result_in_every_stage():
    assert in_bundles(twice(12)).run() == twice(12).run() == 100 + sum(range(66))


def test_a_refusal_in_a_later_stage_can_be_reworded_or_kept():
    plan = twice(3).then(failing)
    with pytest.raises(InputError, match=r"^in model 2, there is none$"):
        plan.within(lambda: reworded(before="in model 2, ")).run()
    refusal, other = together([plan.or_refusal(), twice(3).or_refusal()]).run()
    assert (refusal.code, other) == ("no_test", 103)


def test_a_context_surrounds_every_step():
    entered = []

    @contextmanager
    def context():
        entered.append(1)
        yield

    twice(3).within(context).run()
    assert len(entered) == (3 + 1) + (3 + 1)
