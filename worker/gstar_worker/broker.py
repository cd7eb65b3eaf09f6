"""The Celery app. Its one message carries nothing: it wakes a worker, which asks Redis what to do."""

import logging
from typing import Any
from urllib.parse import parse_qs, urlsplit

import redis
from celery import Celery
from kombu import Connection
from kombu.exceptions import KombuError

from gstar_worker.ledger import WAKE_QUEUE
from gstar_worker.logs import event
from gstar_worker.settings import WorkerSettings

WORK_TASK = "gstar.work"


class _PromptConnection(Connection):  # type: ignore[misc]
    """Celery would back off to 30 s between tries, and leave jobs waiting that long after Redis is back."""

    def ensure_connection(self, *arguments: Any, **options: Any) -> Any:
        pace = {"interval_start": 0.25, "interval_step": 0.25, "interval_max": 2}
        return super().ensure_connection(*arguments, **pace | options)


def _broker_url(redis_url: str) -> str:
    url = urlsplit(redis_url)
    options = parse_qs(url.query)
    if url.scheme == "unix":
        return f"redis+socket://{url.netloc}{url.path}?virtual_host={options.get('db', ['0'])[0]}"
    if url.scheme == "rediss" and "ssl_cert_reqs" not in options:
        # Unlike redis-py, Celery would skip the certificate check.
        return f"{redis_url}{'&' if url.query else '?'}ssl_cert_reqs=required"
    return redis_url


def celery_app(settings: WorkerSettings) -> Any:
    app = Celery("gstar", set_as_current=False)
    app.conf.update(
        broker_url=_broker_url(settings.redis_address),
        broker_transport_options={
            "ack_emulation": False,
            "socket_timeout": 10,
            "socket_connect_timeout": 2,
            "socket_keepalive": True,
        },
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=WAKE_QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        # Leases, not Celery's redelivery, recover lost work.
        task_acks_late=False,
        worker_disable_prefetch=True,
        # For a call that holds the interpreter lock, so that the job's own guard cannot run.
        task_time_limit=settings.max_job_seconds + settings.lease_seconds,
        worker_lost_wait=0.1,
        worker_proc_alive_timeout=120,
        worker_enable_remote_control=False,
        # It touches only tasks that are acknowledged late, but Celery warns unless it is on.
        worker_cancel_long_running_tasks_on_connection_loss=True,
    )
    app.amqp.Connection = _PromptConnection
    return app


def wake(app: Any) -> None:
    """A wake-up that is lost only delays a job until the next sweep."""
    try:
        app.send_task(WORK_TASK, ignore_result=True)
    except (KombuError, redis.RedisError, OSError) as error:
        event("a wake-up was not sent", logging.WARNING, error=type(error).__name__)
