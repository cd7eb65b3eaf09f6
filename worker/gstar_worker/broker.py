"""The Celery app. Its one message carries nothing: it wakes a worker, which asks Redis what to do."""

import logging
from typing import Any

import redis
from celery import Celery
from celery.loaders.app import AppLoader
from kombu import Connection
from kombu.exceptions import KombuError
from kombu.transport import redis as transport
from kombu.utils.json import dumps

from gstar_worker.connections import pool_options
from gstar_worker.ledger import WAKE_QUEUE
from gstar_worker.logs import event
from gstar_worker.settings import WorkerSettings

WORK_TASK = "gstar.work"
_PUSH = f"#!lua flags=allow-oom\nreturn redis.call('LPUSH', '{WAKE_QUEUE}', ARGV[1])"


class _Channel(transport.Channel):  # type: ignore[misc]
    """One queue under gstar's prefix, so that an ACL of `~gstar:*` suffices and a full Redis still wakes workers."""

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        options = pool_options(self.connection.client.transport_options["redis_url"])
        self.connection_class = options["connection_class"]
        # kombu wraps the class, to learn when a connection that it polls is closed.
        return {"db": 0} | options | {"connection_class": super()._connparams(asynchronous)["connection_class"]}

    def _queue_bind(self, *_: Any) -> None:
        """Wake-ups name their queue, so no table of routes is stored."""

    def _put(self, queue: str, message: Any, **_: Any) -> None:
        with self.conn_or_acquire() as client:
            client.eval(_PUSH, 0, dumps(message))


class Transport(transport.Transport):  # type: ignore[misc]
    Channel = _Channel


class _PromptConnection(Connection):  # type: ignore[misc]
    """Celery would back off to 30 s between tries, and leave jobs waiting that long after Redis is back."""

    def ensure_connection(self, *arguments: Any, **options: Any) -> Any:
        pace = {"interval_start": 0.25, "interval_step": 0.25, "interval_max": 2}
        return super().ensure_connection(*arguments, **pace | options)


class _Loader(AppLoader):  # type: ignore[misc]
    def on_worker_process_init(self) -> None:
        """A spawned child gets a copy of the app, and its handlers must find the settings in it."""
        self.app.set_current()


class _App(Celery):  # type: ignore[misc]
    """Celery would prefer the CELERY_BROKER_URL of another program on the same host to any setting."""

    def connection_for_write(self, url: str | None = None, **_: Any) -> Any:
        options = {"redis_url": self.conf.gstar_settings.redis_address, "ack_emulation": False}
        return _PromptConnection(transport=f"{__name__}:Transport", transport_options=options)

    connection_for_read = connection_for_write


def celery_app(settings: WorkerSettings) -> Any:
    configuration = {
        "gstar_settings": settings,
        "broker_connection_retry_on_startup": True,
        "broker_connection_max_retries": None,
        # A primary that has become a replica answers with errors, and does not hang up.
        "broker_channel_error_retry": True,
        "accept_content": ["json"],
        "task_serializer": "json",
        "task_default_queue": WAKE_QUEUE,
        "task_ignore_result": True,
        "task_publish_retry": False,
        # Leases, not Celery's redelivery, recover lost work.
        "task_acks_late": False,
        "worker_disable_prefetch": True,
        # For a call that holds the interpreter lock, so that the job's own guard cannot run.
        "task_time_limit": settings.max_job_seconds + settings.lease_seconds,
        "worker_lost_wait": 0.1,
        "worker_proc_alive_timeout": 120,
        "worker_enable_remote_control": False,
        # It touches only tasks that are acknowledged late, but Celery warns unless it is on.
        "worker_cancel_long_running_tasks_on_connection_loss": True,
    }
    # Each of these is named, or Celery would look for it in the environment.
    return _App(
        "gstar", loader=_Loader, backend="disabled", fixups=[], config_source=configuration, set_as_current=False
    )


def wake(app: Any) -> None:
    """A wake-up that is lost only delays a job until the next sweep."""
    try:
        app.send_task(WORK_TASK, ignore_result=True)
    except (KombuError, redis.RedisError, OSError) as error:
        event("a wake-up was not sent", logging.WARNING, error=type(error).__name__)
