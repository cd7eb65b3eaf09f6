"""A process that runs jobs. On macOS it is a fresh interpreter, so importing this module is all that sets it up."""

import logging
from contextlib import suppress
from typing import Any

import redis
from billiard.process import current_process
from celery import current_app, shared_task, signals

from gstar_worker.broker import WORK_TASK
from gstar_worker.computing import prepare_to_compute
from gstar_worker.lease import Lease
from gstar_worker.logs import start_logging
from gstar_worker.redis_advice import warn_of_a_forgetful_redis
from gstar_worker.runner import Runner
from gstar_worker.stores import Stores
from gstar_worker.upkeep import Upkeep


def _log_as_gstar(**_: Any) -> None:
    """Celery's and its pool's messages go through our own logging."""
    start_logging("worker", current_app.conf.gstar_settings.log_level)
    logging.getLogger("multiprocessing").handlers = logging.getLogger().handlers[:]


class _Child:
    """Its connections and threads are made in the process that uses them."""

    def start(self, **_: Any) -> None:
        prepare_to_compute(queued=True)
        self._pool = current_app.conf.gstar_pool
        self._stores = Stores(current_app.conf.gstar_settings)
        self._runner = Runner(self._stores)
        self._upkeep = Upkeep(self._stores, self._runner)
        self._upkeep.start()
        # Here, because the parent must have no thread when it forks.
        if current_process().index == 0:
            warn_of_a_forgetful_redis(self._stores.settings.redis_address)

    def work(self) -> None:
        # If Redis is away, the sweep sends another wake-up when it is back.
        with suppress(redis.RedisError):
            if lease := Lease.claim(self._stores, self._pool):
                self._runner.run(lease)
                # The wake-ups of jobs that were held back for this one's sake are spent.
                if "leaves_room" in lease.record and self._stores.ledger.run("needs_wake_up"):
                    self._stores.wake()

    def stop(self, **_: Any) -> None:
        self._upkeep.stop()


_child = _Child()


def _work() -> None:
    _child.work()


shared_task(name=WORK_TASK)(_work)
signals.setup_logging.connect(_log_as_gstar, weak=False)
signals.worker_process_init.connect(_child.start, weak=False)
signals.worker_process_shutdown.connect(_child.stop, weak=False)
