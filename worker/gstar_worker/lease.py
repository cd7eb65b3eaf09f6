"""A worker's hold on one part of a job. Only the holder can store anything, and a guard keeps it within limits."""

import json
import logging
import os
import socket
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

import psutil
import redis

from gstar_core.errors import GstarError
from gstar_worker.ledger import as_hash, milliseconds, new_id
from gstar_worker.logs import current_ids, event, logging_ids
from gstar_worker.memory import private_bytes
from gstar_worker.problems import Problem, UnavailableError, past_limit, problem_of
from gstar_worker.progress import TurnProgress
from gstar_worker.stores import Stores

T = TypeVar("T")
_PATIENCE_SECONDS = 120
_GUARD_SECONDS = 0.1


class LeaseLostError(Exception):
    """The job was cancelled, or its part was given to another worker."""


def patiently(action: Callable[[], T]) -> T:
    """Outlasts a restart of Redis or of the storage, so that finished work is not thrown away."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return action()
        except (redis.RedisError, UnavailableError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.25)


def process_name() -> str:
    return f"{socket.gethostname()}/{os.getpid()}"


def sign_off(stores: Stores) -> None:
    """This process no longer counts as a worker."""
    with suppress(redis.RedisError):
        stores.ledger.run("beat", worker=process_name(), ttl=0)


class Lease:
    """`part` is `start`, a share of blocks such as `40-60`, or `combine`."""

    def __init__(self, stores: Stores, job_id: str, part: str, holder: str, record: dict[str, bytes]) -> None:
        self.job_id = job_id
        self.part = part
        self.record = record
        self._stores = stores
        self._holder = holder
        self._time = milliseconds(stores.settings.lease_seconds)
        self._began = time.monotonic()
        self._processor_time_before = time.process_time()
        self.progress = TurnProgress()
        self._lost = False
        self._changing = threading.Lock()

    @classmethod
    def claim(cls, stores: Stores, pool: str = "") -> Self | None:
        """`pool` names the parent, which tells Redis if it is asked to stop."""
        holder = f"{process_name()}/{pool}-{new_id()}"
        claimed = stores.ledger.run("claim", holder=holder, lease_time=milliseconds(stores.settings.lease_seconds))
        if not claimed:
            return None
        job_id, part, more_to_do, record = claimed
        if more_to_do:
            stores.wake()
        return cls(stores, job_id.decode(), part.decode(), holder, as_hash(record))

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def _name(self, part: str) -> str:
        return f"{self.job_id} {part} {self._holder}"

    def _run(self, operation: str, payload: bytes | str = b"", **arguments: Any) -> bool:
        ledger = self._stores.ledger
        name = self._name(self.part)
        return bool(ledger.run(operation, payload, id=self.job_id, lease=name, lease_time=self._time, **arguments))

    def confirm(self) -> None:
        if self._lost:
            raise LeaseLostError

    def split(self, shares: list[str], total: int, fingerprint: str, brief: bool = False) -> None:
        """Offers every share but the first to other workers. `brief` ones do not keep a worker for long."""
        arguments = {"shares": shares, "total": str(total), "plan": fingerprint, "next_lease": self._name(shares[0])}
        with self._changing:
            if not patiently(lambda: self._run("split", b"", brief=brief, **arguments)):
                raise LeaseLostError
            self.part = shares[0]
        self._stores.wake()

    def restart_job(self) -> None:
        """Gives up all that was drawn for the job, by any worker, and offers its start again."""
        if patiently(lambda: self._run("restart")):
            event("the job was split by another version of gstar, and starts again", logging.WARNING)
            self._stores.wake()

    def complete_share(self, draws: int) -> None:
        spent = milliseconds(self.seconds)
        if patiently(lambda: self._run("complete_share", draws=str(draws), spent=spent)):
            self._stores.wake()

    def count_refits(self, name: str, done: int, count: int) -> None:
        self.progress.note_refits()
        with suppress(redis.RedisError):
            self._run("count_refits", name=name, done=done, count=count)

    def tell_progress(self, seconds: float) -> None:
        """Adds to the job's record whatever is new after so many seconds of computing."""
        if (news := self.progress.news(seconds)) is not None:
            with self._changing, suppress(redis.RedisError):
                self._run("advance", draws=news.draws, total=str(news.total), steps=news.steps)

    def note_refits(self, files: list[str]) -> None:
        if not patiently(lambda: self._run("note_refits", " ".join(files))):
            raise LeaseLostError

    def pause(self) -> None:
        """Puts the part back in the queue, behind any job that waits."""
        spent = milliseconds(self.seconds)
        if patiently(lambda: self._run("pause", part=self.part, spent=spent)):
            self._stores.wake()

    def succeed(self, result: bytes, total: int) -> None:
        packed = zlib.compress(result, 1)
        if patiently(lambda: self._run("succeed", packed, total=str(total))):
            event("job succeeded", seconds=round(int(self.record["spent"]) / 1000 + self.seconds, 3))

    def fail(self, problem: Problem) -> None:
        if patiently(lambda: self._run("fail", json.dumps(problem))):
            event("job failed", code=problem["code"])

    def abandon(self) -> None:
        with suppress(redis.RedisError):
            self._run("abandon")

    @contextmanager
    def guarded(self) -> Iterator[None]:
        done = threading.Event()
        process = psutil.Process()
        arguments = (done, process, private_bytes(process), current_ids())
        threading.Thread(target=self._guard, args=arguments, daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def overdue(self) -> GstarError | None:
        most = self._stores.settings.max_job_seconds
        if int(self.record["spent"]) / 1000 + self.seconds > most:
            return past_limit("max_job_seconds", most, "the job's computing time", "ask for fewer replications")
        return None

    def _end_process(self) -> None:
        """It signs off first, so that its replacement is not taken for one more."""
        sign_off(self._stores)
        os._exit(1)

    def _guard(self, done: threading.Event, process: psutil.Process, bytes_before: int, ids: dict[str, str]) -> None:
        """Renews the lease, tells the progress, and ends the process to stop unwanted work. Celery replaces it."""
        settings = self._stores.settings
        most_bytes = settings.limits.max_memory_bytes
        renewed = 0.0
        with logging_ids(**ids):
            while not done.wait(_GUARD_SECONDS):
                error = self.overdue()
                if private_bytes(process) - bytes_before > most_bytes:
                    error = past_limit("max_memory_bytes", most_bytes, "the job's memory", "use fewer rows or terms")
                if error:
                    # If Redis is away the lease lapses, and the next try ends here too.
                    with suppress(redis.RedisError):
                        self._run("fail", json.dumps(problem_of(error)))
                    event("job failed", logging.WARNING, code=error.code, detail=error.detail)
                    self._end_process()
                self.tell_progress(time.process_time() - self._processor_time_before)
                if self.seconds - renewed < settings.beat_seconds:
                    continue
                if self._lost:
                    event("stopping work that is no longer wanted")
                    self._end_process()
                with self._changing, suppress(redis.RedisError):
                    self._lost = not self._run("renew")
                    renewed = self.seconds
