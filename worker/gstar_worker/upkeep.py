"""What every worker process does in the background: say that it lives, recover lost work, remove expired files."""

import json
import logging
import os
import threading
import time
from collections.abc import Callable

import redis

from gstar_worker.lease import process_name, sign_off
from gstar_worker.ledger import milliseconds
from gstar_worker.logs import event, log
from gstar_worker.problems import StatusError, UnavailableError, problem_of
from gstar_worker.runner import Runner
from gstar_worker.stores import Stores

_STOCKTAKING_SECONDS = 3600
_FILES_AT_ONCE = 500
_WORKER_LOST = StatusError(
    422, "worker_lost", "the job's worker died three times at the same step, most likely for want of memory"
)


class Upkeep:
    def __init__(self, stores: Stores, runner: Runner) -> None:
        self._stores = stores
        self._runner = runner
        self._parent = os.getppid()
        self._stopped = threading.Event()
        self._reachable_since: float | None = None

    def start(self) -> None:
        # Apart, so that slow storage cannot hold up the recovery of jobs.
        beat = self._stores.settings.beat_seconds
        often = min(beat, 1)
        chores = {self._sweep_jobs: often, self._remove_files: often, self._take_stock: often, self._report_mark: beat}
        for chore_and_pause in chores.items():
            threading.Thread(target=self._repeat, args=chore_and_pause, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        sign_off(self._stores)

    def _repeat(self, chore: Callable[[], None], seconds: float) -> None:
        while not self._stopped.is_set():
            try:
                chore()
            except redis.RedisError:
                self._reachable_since = None
            except UnavailableError:
                self._stopped.wait(self._stores.settings.beat_seconds)
            except Exception:
                log.exception("upkeep failed")
            self._stopped.wait(seconds)

    def _sweep_jobs(self) -> None:
        ledger = self._stores.ledger
        beat_seconds = self._stores.settings.beat_seconds
        if os.getppid() != self._parent:
            # Only Linux ends a child with its parent.
            os._exit(1)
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

    def _report_mark(self) -> None:
        ttl = milliseconds(self._stores.settings.lease_seconds + 5)
        self._stores.ledger.run("report_mark", worker=process_name(), mark=self._stores.files.mark(), ttl=ttl)

    def _take_stock(self) -> None:
        """Finds the files that Redis has forgotten, which nothing else would remove."""
        ledger = self._stores.ledger
        life = self._stores.settings.dataset_ttl_seconds
        if not ledger.run("start_stocktaking", ttl=milliseconds(min(life, _STOCKTAKING_SECONDS))):
            return
        try:
            sizes, jobs = self._stores.files.contents()
        except UnavailableError:
            ledger.run("give_up_stocktaking")
            raise
        tables = list(sizes.items())
        strays = 0
        for first in range(0, max(len(tables), len(jobs)), _FILES_AT_ONCE):
            some = slice(first, first + _FILES_AT_ONCE)
            strays += ledger.run("take_stock", datasets=dict(tables[some]), shares=jobs[some], ttl=milliseconds(life))
        if strays:
            event("Redis has no record of some stored files; they will expire", logging.WARNING, files=strays)

    def _remove_files(self) -> None:
        ledger = self._stores.ledger
        files = self._stores.files
        listed, datasets, shares = ledger.run("due_files") or (0, [], [])
        for index, ids, remove in (("datasets", datasets, files.remove_table), ("shares", shares, files.remove_shares)):
            for due_id in ids:
                remove(due_id.decode())
            if ids:
                ledger.run("forget_files", index=index, ids=[due_id.decode() for due_id in ids], listed=listed)
