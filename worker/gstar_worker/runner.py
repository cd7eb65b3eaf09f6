"""Does one part of a job.

A short job runs whole in one worker's memory. A long stage of a job is split into shares of about half a second, which
any worker can take, and whoever combines them goes on to the next stage. Each block depends only on the seed, its
number and the earlier stages, so a split never changes the result. Refits, which come before any draw, are made in
turns.
A job that other code split starts again, so that one result never mixes the draws of two releases.
"""

import json
import logging
import math
import time
from contextlib import suppress
from dataclasses import replace

import redis

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.streams import Stream
from gstar_core.plans import Block, Plan
from gstar_core.resumable import refits_run_by
from gstar_core.spec.results import Result
from gstar_worker.computing import IDLE_SECONDS, give_back_memory, result_json
from gstar_worker.files import FileStore
from gstar_worker.fingerprint import CODE_FINGERPRINT
from gstar_worker.lease import Lease, LeaseLostError, patiently
from gstar_worker.logs import event, logging_ids
from gstar_worker.problems import StatusError, UnavailableError, problem_of
from gstar_worker.refit_turns import RefitTurn, TurnIsOver
from gstar_worker.stages import Stages
from gstar_worker.stored_requests import stored_request
from gstar_worker.stores import Stores

_SHARE_SECONDS = 0.5
_SHARES_IN_A_TURN = 2
"""How long a worker goes on through stages that are each too short to split."""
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
    shares = []
    first = blocks.start
    while first < blocks.stop:
        end = first + max(min(size, (blocks.stop - first) // 3), math.ceil(size / 8))
        shares.append(f"{first}-{min(end, blocks.stop)}")
        first = end
    return shares


def _file_name(share: str) -> str:
    """Apart from the files that other code wrote, or still writes, for the same job."""
    return f"{CODE_FINGERPRINT}-{share}"


def _stored_shares(lease: Lease) -> list[str]:
    """Those of every stage that has been split, in order."""
    return lease.record.get("shares", b"").decode().split()


def _n_stored(lease: Lease) -> int:
    """How many blocks those shares cover."""
    shares = _stored_shares(lease)
    return _indices(shares[-1]).stop if shares else 0


def _from_a_later_release() -> StatusError:
    detail = "a later version of gstar stored this job, and the worker cannot read it; submit it again"
    return StatusError(409, "version_changed", detail)


class _Blocks:
    """A job's blocks by number, for one turn: those that it runs, and those that earlier turns stored."""

    def __init__(self, lease: Lease, stages: Stages, files: FileStore) -> None:
        self._lease = lease
        self._stages = stages
        self._files = files
        self._shares = _stored_shares(lease)
        self._recalled: dict[int, Block | None] = {}
        self.made: dict[int, Block] = {}

    def make(self, number: int) -> None:
        """Runs a block of the current stage, and keeps it."""
        self._lease.confirm()
        stages = self._stages
        self.made[number] = stages.run_block(number)
        self._lease.progress.add_draws(stages.work(range(number, number + 1)), stages.known_work)

    def numbered(self, number: int) -> Block:
        """A block of the current stage, which some turn has run."""
        if number in self.made:
            return self.made[number]
        if number not in self._recalled:
            self._recalled = self._read(next(share for share in self._shares if number in _indices(share)))
        if (block := self._recalled[number]) is not None:
            return block
        self._lease.confirm()
        return self._stages.run_block(number)

    def _read(self, share: str) -> dict[int, Block | None]:
        numbers = _indices(share)
        stored = self._files.read_share(self._lease.job_id, _file_name(share), len(numbers))
        if stored is None:
            event("a share's file is missing or damaged; drawing it again", logging.WARNING, part=share)
            return dict.fromkeys(numbers)
        return dict(zip(numbers, stored, strict=True))

    def store(self, share: str) -> None:
        """Writes the blocks that were made. If that fails they are drawn again, so a full disk costs only time."""
        with suppress(UnavailableError):
            self._files.write_share(self._lease.job_id, _file_name(share), list(self.made.values()))


class Runner:
    def __init__(self, stores: Stores) -> None:
        self._stores = stores
        self._plans: dict[str, Stages] = {}
        """The plans of the split jobs that this process last worked on, oldest first."""
        self._idle_since: float | None = None
        """None while it works, and once it has tidied up."""

    def tidy_if_idle(self) -> None:
        if (since := self._idle_since) is not None and time.monotonic() - since > IDLE_SECONDS:
            self._idle_since = None
            self._plans = {}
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
        stages = self._plans.pop(lease.job_id, None)
        if lease.part != "start" and lease.record["plan"].decode() != CODE_FINGERPRINT:
            lease.restart_job()
            return

        # A plan that was kept is of no use for a part that lies behind it.
        is_a_share = lease.part not in ("start", "combine")
        first = _indices(lease.part).start if is_a_share else _n_stored(lease)
        if stages is None or first < stages.blocks.start:
            self._forget_ended_jobs()
            stages = Stages(self._prepare(lease), lease.seconds)
        blocks = _Blocks(lease, stages, self._stores.files)
        if is_a_share:
            self._run_share(lease, stages, blocks)
        else:
            self._go_on(lease, stages, blocks, turn)

    def _forget_ended_jobs(self) -> None:
        is_running = self._stores.jobs.is_running
        self._plans = patiently(lambda: {job_id: plan for job_id, plan in self._plans.items() if is_running(job_id)})

    def _prepare(self, lease: Lease) -> Plan[Result]:
        record = lease.record
        datasets = self._stores.datasets
        limits = self._stores.settings.limits
        analysis = ANALYSES[record["analysis"].decode()]
        request = stored_request(analysis.request_type, record)
        dataset_id = record["dataset"].decode()
        checked = analysis.resolve(request, patiently(lambda: datasets.schema(dataset_id)), limits)
        data = patiently(lambda: datasets.table(dataset_id, checked.columns))
        if isinstance(data, Stream):
            # The other cores have workers of their own, which join the pass over the rows.
            data = replace(data, takes_every_core=False)
        return analysis.plan_resolved(checked, data, limits)

    def _run_share(self, lease: Lease, stages: Stages, blocks: _Blocks) -> None:
        for number in _indices(lease.part):
            stages.reach(number, blocks.numbered)
            blocks.make(number)
        blocks.store(lease.part)
        self._complete_share(lease, stages)

    def _go_on(self, lease: Lease, stages: Stages, blocks: _Blocks, turn: RefitTurn) -> None:
        """Runs the job from where its shares end, until it has a result or proves long enough to split."""
        may_split = int(lease.record.get("restarts", 0)) < _RESTARTS_BEFORE_RUNNING_WHOLE
        earlier_drawing = 0.0
        stages.reach(_n_stored(lease), blocks.numbered)
        while stages.result is None:
            # Each worker that joins makes its own plan, so a share must be worth that.
            share_seconds = max(_SHARE_SECONDS, stages.seconds)
            if may_split and earlier_drawing > _SHARES_IN_A_TURN * share_seconds:
                # Many short stages make a long job too. It stores them, and lets other jobs have a turn.
                self._split(lease, stages, blocks, turn, [], brief=False)
                return

            began = lease.seconds
            for count, number in enumerate(stages.blocks, 1):
                blocks.make(number)
                drawing = lease.seconds - began
                left = range(number + 1, stages.blocks.stop)
                per_block = drawing / count
                is_long = drawing > _SHARE_SECONDS / 2 and len(left) > 1 and len(left) * per_block > 2 * share_seconds
                if may_split and is_long:
                    others = shares_of(left, round(share_seconds / per_block))
                    longest = max(share_seconds, per_block, len(left) * per_block / len(others))
                    self._split(lease, stages, blocks, turn, others, brief=stages.seconds + longest < _BRIEF_SECONDS)
                    return
            earlier_drawing += lease.seconds - began
            stages.reach(stages.blocks.stop, blocks.numbered)

        result = result_json(stages.result, json.loads(lease.record["notes"]))
        lease.succeed(result, stages.known_work or 1)

    def _split(
        self, lease: Lease, stages: Stages, blocks: _Blocks, turn: RefitTurn, others: list[str], *, brief: bool
    ) -> None:
        """Stores the blocks that this turn made as one share, and offers the `others`."""
        own = f"{min(blocks.made)}-{max(blocks.made) + 1}"
        # Before the others are offered, since whoever takes one may need these blocks to reach its stage.
        blocks.store(own)
        turn.store()
        lease.split([own, *others], stages.known_work, CODE_FINGERPRINT, brief)
        self._complete_share(lease, stages)

    def _complete_share(self, lease: Lease, stages: Stages) -> None:
        self._plans = dict([*self._plans.items(), (lease.job_id, stages)][-_PLANS_KEPT:])
        lease.complete_share(stages.work(_indices(lease.part)))
