"""The Celery worker's parent, which takes wake-ups and hands them to its children."""

import os
import socket
import warnings
from contextlib import suppress
from typing import Any

import redis
from celery import signals
from celery.exceptions import SecurityWarning

from gstar_worker import child
from gstar_worker.broker import celery_app
from gstar_worker.ledger import Ledger, milliseconds, new_id
from gstar_worker.settings import WorkerSettings


def run_worker(settings: WorkerSettings) -> int:
    """Works until SIGTERM or SIGINT, then finishes the parts in hand. Returns the exit code."""
    app = celery_app(settings)
    pool = new_id()
    app.conf.update(imports=[child.__name__], gstar_pool=pool)
    app.set_current()

    def take_leave(**_: Any) -> None:
        """Whoever asked for the stop may not wait for a long part, whose loss is then no fault of its job."""
        longest = settings.max_job_seconds + 2 * settings.lease_seconds
        with suppress(redis.RedisError):
            Ledger(settings.redis_address).run("take_leave", pool=pool, ttl=milliseconds(longest))

    signals.worker_shutting_down.connect(take_leave, weak=False)
    # Celery's warning about root concerns pickle.
    warnings.simplefilter("ignore", SecurityWarning)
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
