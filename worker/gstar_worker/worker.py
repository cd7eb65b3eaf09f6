"""The Celery worker: a parent that takes wake-ups, and forked children that compute."""

import logging
import os
import socket
import warnings
from contextlib import suppress
from typing import Any

import redis
from celery import signals
from celery.exceptions import SecurityWarning

from gstar_worker.broker import WORK_TASK, celery_app
from gstar_worker.computing import prepare_to_compute
from gstar_worker.lease import Lease
from gstar_worker.runner import Runner
from gstar_worker.settings import WorkerSettings
from gstar_worker.stores import Stores
from gstar_worker.upkeep import Upkeep


class _Child:
    """Its connections and threads are made after the fork."""

    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings

    def start(self, **_: Any) -> None:
        prepare_to_compute(queued=True)
        self._stores = Stores(self._settings)
        self._runner = Runner(self._stores)
        self._upkeep = Upkeep(self._stores, self._runner)
        self._upkeep.start()

    def work(self) -> None:
        # If Redis is away, the sweep sends another wake-up when it is back.
        with suppress(redis.RedisError):
            if lease := Lease.claim(self._stores):
                self._runner.run(lease)

    def stop(self, **_: Any) -> None:
        self._upkeep.stop()


def run_worker(settings: WorkerSettings) -> int:
    """Works until SIGTERM or SIGINT, then finishes the parts in hand. Returns the exit code."""
    app, child = celery_app(settings), _Child(settings)

    def work() -> None:
        child.work()

    app.task(name=WORK_TASK)(work)
    # Celery's and its pool's messages go through our own logging. Its warning about root concerns pickle.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    logging.getLogger("multiprocessing").handlers = logging.getLogger().handlers[:]
    warnings.simplefilter("ignore", SecurityWarning)
    signals.worker_process_init.connect(child.start, weak=False)
    signals.worker_process_shutdown.connect(child.stop, weak=False)
    worker = app.Worker(
        hostname=f"gstar-{os.getpid()}@{socket.gethostname()}",
        pool="prefork",
        concurrency=settings.workers,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    return int(worker.exitcode or 0)
