"""Does one part of a job.

A short job runs whole in one worker's memory. A long one is split into shares of about half a second, which any
worker can take. Each block's draws depend only on the seed and its number, so the split never changes the result.
Refits, which come before any draw, are made in turns.
A job that other code split starts again, so that one result never mixes the draws of two releases.
"""

import json
import logging
import math
import time
from contextlib import suppress

import redis

from gstar_core.analyses.registry import ANALYSES
from gstar_core.plans import Block, Plan
from gstar_core.resumable import refits_run_by
from gstar_core.spec.results import Result
from gstar_worker.computing import IDLE_SECONDS, give_back_memory, result_json
from gstar_worker.fingerprint import CODE_FINGERPRINT
from gstar_worker.lease import Lease, LeaseLostError, patiently
from gstar_worker.logs import event, logging_ids
from gstar_worker.problems import StatusError, UnavailableError, problem_of
from gstar_worker.refit_turns import RefitTurn, TurnIsOver
from gstar_worker.stored_requests import stored_request
from gstar_worker.stores import Stores

_SHARE_SECONDS = 0.5
_BRIEF_SECONDS = 3
"""The longest share for which one key may have the last free worker."""
_MOST_SHARES = 10_000
_PLANS_KEPT = 3
_RECORD_FORMAT = b"1"
_RESTARTS_BEFORE_RUNNING_WHOLE = 2
"""Workers of two releases, side by side, would otherwise start each other's splits again for ever."""


def _indices(share: str) -> range:
    first, end = share.split("-")
    return range(int(first), int(end))


def shares_of(blocks: range, size: int) -> list[str]:
    """Shares of about `size` blocks. The last ones shrink, so that the workers finish together."""
    size = max(size, math.ceil(len(blocks) / _MOST_SHARES))
    shares, first = [], blocks.start
    while first < blocks.stop:
        end = first + max(min(size, (blocks.stop - first) // 3), math.ceil(size / 8))
        shares.append(f"{first}-{min(end, blocks.stop)}")
        first = end
    return shares


def _file_name(share: str) -> str:
    """Apart from the files that other code wrote, or still writes, for the same job."""
    return f"{CODE_FINGERPRINT}-{share}"


def _draws(plan: Plan[Result], indices: range) -> int:
    return int(sum(plan.block_sizes[index] for index in indices))


def _from_a_later_release() -> StatusError:
    detail = "a later version of gstar stored this job, and the worker cannot read it; submit it again"
    return StatusError(409, "version_changed", detail)


class Runner:
    def __init__(self, stores: Stores) -> None:
        self._stores = stores
        self._plans: dict[str, Plan[Result]] = {}
        """The plans of the split jobs that this process last worked on, oldest first."""
        self._idle_since: float | None = None
        """None while it works, and once it has tidied up."""

    def tidy_if_idle(self) -> None:
        if (since := self._idle_since) is not None and time.monotonic() - since > IDLE_SECONDS:
            self._idle_since, self._plans = None, {}
            give_back_memory()

    def run(self, lease: Lease) -> None:
        self._idle_since = None
        with logging_ids(job_id=lease.job_id, request_id=lease.record["request_id"].decode()), lease.guarded():
            event("part claimed", logging.INFO if lease.part == "start" else logging.DEBUG, part=lease.part)
            try:
                self._take_turn(lease)
            except LeaseLostError:
                lease.abandon()
            except redis.RedisError:
                event("Redis stayed away; the part will run again when its lease lapses", logging.WARNING)
            except Exception as error:
                lease.fail(problem_of(error))
        self._idle_since = time.monotonic()

    def _take_turn(self, lease: Lease) -> None:
        try:
            with refits_run_by(turn := RefitTurn(lease, self._stores.files)):
                self._run_part(lease, turn)
        except TurnIsOver:
            lease.pause()

    def _run_part(self, lease: Lease, turn: RefitTurn) -> None:
        if overdue := lease.overdue():
            raise overdue
        if lease.record["analysis"].decode() not in ANALYSES or lease.record["format"] != _RECORD_FORMAT:
            raise _from_a_later_release()
        plan = self._plans.pop(lease.job_id, None)
        if lease.part != "start" and lease.record["plan"].decode() != CODE_FINGERPRINT:
            lease.restart_job()
            return
        if plan is None:
            self._forget_ended_jobs()
            plan = self._prepare(lease)
        if lease.part == "start":
            self._start(lease, plan, turn)
        elif lease.part == "combine":
            shares = lease.record["shares"].decode().split()
            self._finish(lease, plan, [block for share in shares for block in self._recall(lease, plan, share)])
        else:
            self._store_share(lease, plan, self._run_blocks(lease, plan, lease.part))

    def _forget_ended_jobs(self) -> None:
        is_running = self._stores.jobs.is_running
        self._plans = patiently(lambda: {job_id: plan for job_id, plan in self._plans.items() if is_running(job_id)})

    def _prepare(self, lease: Lease) -> Plan[Result]:
        record, datasets, limits = lease.record, self._stores.datasets, self._stores.settings.limits
        analysis = ANALYSES[record["analysis"].decode()]
        request = stored_request(analysis.request_type, record)
        dataset_id = record["dataset"].decode()
        columns = analysis.check(request, patiently(lambda: datasets.schema(dataset_id)), limits)
        return analysis.plan(request, patiently(lambda: datasets.table(dataset_id, columns)), limits)

    def _start(self, lease: Lease, plan: Plan[Result], turn: RefitTurn) -> None:
        n_blocks, preparing = len(plan.block_sizes), lease.seconds
        # Each worker that joins prepares its own plan, so a share must be worth that.
        share_seconds = max(_SHARE_SECONDS, preparing)
        may_split = int(lease.record.get("restarts", 0)) < _RESTARTS_BEFORE_RUNNING_WHOLE
        blocks: list[Block] = []
        while len(blocks) < n_blocks:
            lease.confirm()
            blocks.append(plan.run_block(len(blocks)))
            drawing = lease.seconds - preparing
            per_block, left = drawing / len(blocks), n_blocks - len(blocks)
            if may_split and drawing > _SHARE_SECONDS / 2 and left > 1 and left * per_block > 2 * share_seconds:
                others = shares_of(range(len(blocks), n_blocks), round(share_seconds / per_block))
                brief = preparing + max(share_seconds, per_block, left * per_block / len(others)) < _BRIEF_SECONDS
                turn.store()
                lease.split([f"0-{len(blocks)}", *others], _draws(plan, range(n_blocks)), CODE_FINGERPRINT, brief)
                self._store_share(lease, plan, blocks)
                return
        self._finish(lease, plan, blocks)

    def _run_blocks(self, lease: Lease, plan: Plan[Result], share: str) -> list[Block]:
        blocks = []
        for index in _indices(share):
            lease.confirm()
            blocks.append(plan.run_block(index))
        return blocks

    def _store_share(self, lease: Lease, plan: Plan[Result], blocks: list[Block]) -> None:
        self._plans = dict([*self._plans.items(), (lease.job_id, plan)][-_PLANS_KEPT:])
        # A share that cannot be written is drawn again at the end, so a full disk costs only time.
        with suppress(UnavailableError):
            self._stores.files.write_share(lease.job_id, _file_name(lease.part), blocks)
        lease.complete_share(_draws(plan, _indices(lease.part)))

    def _recall(self, lease: Lease, plan: Plan[Result], share: str) -> list[Block]:
        stored = self._stores.files.read_share(lease.job_id, _file_name(share), len(_indices(share)))
        if stored is None:
            event("a share's file is missing or damaged; drawing it again", logging.WARNING, part=share)
            return self._run_blocks(lease, plan, share)
        return list(stored)

    def _finish(self, lease: Lease, plan: Plan[Result], blocks: list[Block]) -> None:
        result = result_json(plan.combine(blocks), json.loads(lease.record["notes"]))
        lease.succeed(result, _draws(plan, range(len(blocks))) or 1)
