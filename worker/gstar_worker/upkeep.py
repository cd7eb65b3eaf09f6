"""What every worker process does in the background: say that it lives, recover lost work, remove expired files."""

import json
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import redis

from gstar_worker.lease import process_name
from gstar_worker.ledger import milliseconds
from gstar_worker.logs import event, log
from gstar_worker.problems import StatusError, UnavailableError, problem_of
from gstar_worker.runner import Runner
from gstar_worker.stores import Stores

_WORKER_LOST = StatusError(
    422, "worker_lost", "the job's worker died three times at the same step, most likely for want of memory"
)


class Upkeep:
    def __init__(self, stores: Stores, runner: Runner) -> None:
        self._stores = stores
        self._runner = runner
        self._stopped = threading.Event()
        self._reachable_since: float | None = None

    def start(self) -> None:
        # Apart, so that slow storage cannot hold up the recovery of jobs.
        for chore in (self._sweep_jobs, self._remove_files):
            threading.Thread(target=self._repeat, args=(chore,), daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        with suppress(redis.RedisError):
            self._stores.ledger.run("beat", worker=process_name(), ttl=0)

    def _repeat(self, chore: Callable[[], None]) -> None:
        while not self._stopped.is_set():
            try:
                chore()
            except redis.RedisError:
                self._reachable_since = None
            except UnavailableError:
                self._stopped.wait(30)
            except Exception:
                log.exception("upkeep failed")
            self._stopped.wait(min(self._stores.settings.beat_seconds, 1))

    def _sweep_jobs(self) -> None:
        ledger, beat_seconds = self._stores.ledger, self._stores.settings.beat_seconds
        self._runner.tidy_if_idle()
        ledger.run("beat", worker=process_name(), ttl=milliseconds(3 * beat_seconds))
        since = self._reachable_since = self._reachable_since or time.monotonic()
        # After an outage, live workers get time to renew the leases that ran out during it.
        settled = time.monotonic() - since > beat_seconds
        lapsed, needs_wake_up = ledger.run("sweep_jobs", json.dumps(problem_of(_WORKER_LOST)), settled=settled)
        for job_id in lapsed:
            event("a lease lapsed", logging.WARNING, job_id=job_id.decode())
        if needs_wake_up:
            self._stores.wake()

    def _remove_files(self) -> None:
        ledger, files = self._stores.ledger, self._stores.files
        listed, datasets, shares = ledger.run("due_files")
        for index, ids, remove in (("datasets", datasets, files.remove_table), ("shares", shares, files.remove_shares)):
            for due_id in ids:
                remove(due_id.decode())
            if ids:
                ledger.run("forget_files", index=index, ids=[due_id.decode() for due_id in ids], listed=listed)
