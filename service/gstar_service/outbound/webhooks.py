"""Delivers webhooks, signed as the Standard Webhooks specification lays down."""

import asyncio
import base64
import hmac
import json
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import redis

from gstar_service.outbound.listed_hosts import ListedHosts
from gstar_service.settings import ServiceSettings
from gstar_worker.jobs import Job
from gstar_worker.logs import event
from gstar_worker.problems import problem_of
from gstar_worker.webhook_queue import Delivery, WebhookQueue

_ANSWER_SECONDS = 10
_LEASE_SECONDS = _ANSWER_SECONDS + 5
_AT_ONCE = 100
_LOOK_SECONDS = 0.25
_GONE = 410


def signed_headers(key: bytes, message_id: str, body: bytes) -> dict[str, str]:
    now = str(int(time.time()))
    signature = base64.b64encode(hmac.digest(key, f"{message_id}.{now}.".encode() + body, "sha256")).decode()
    return {"webhook-id": message_id, "webhook-timestamp": now, "webhook-signature": f"v1,{signature}"}


class Webhooks:
    def __init__(
        self,
        settings: ServiceSettings,
        queue: WebhookQueue,
        in_a_thread: Callable[..., Awaitable[Any]],
        document: Callable[[Job], Job],
    ) -> None:
        self.hosts = ListedHosts(settings.webhook_hosts, "GSTAR_WEBHOOK_HOSTS", "webhook")
        self._key = settings.signing_key
        self._queue = queue
        self._in_a_thread = in_a_thread
        self._document = document

    async def deliver(self) -> None:
        """Until it is cancelled. Without listed hosts, it leaves them to an API that has some."""
        sending: set[asyncio.Task[None]] = set()
        try:
            while self.hosts.entries:
                sending = {task for task in sending if not task.done()}
                with suppress(redis.RedisError):
                    due = await self._in_a_thread(self._queue.claim, _AT_ONCE - len(sending), _LEASE_SECONDS)
                    sending |= {asyncio.create_task(self._try(delivery)) for delivery in due}
                await asyncio.sleep(_LOOK_SECONDS)
        finally:
            for task in sending:
                task.cancel()

    async def _try(self, delivery: Delivery) -> None:
        job, status, error = delivery.job, None, None
        message = {"type": f"job.{job['status']}", "timestamp": job["finished_at"], "data": self._document(job)}
        body = json.dumps(message).encode()
        headers = {"Content-Type": "application/json"} | signed_headers(self._key, job["id"], body)
        try:
            async with asyncio.timeout(_ANSWER_SECONDS), self.hosts.request(delivery.url, headers, body) as response:
                status = response.status_code
                error = None if response.is_success else f"the answer was {status}"
        except TimeoutError:
            error = f"no answer in {_ANSWER_SECONDS} s"
        except Exception as fault:
            # Of any kind, since a try that is not settled would be repeated for ever.
            error = problem_of(fault)["detail"]
        level = logging.WARNING if error else logging.INFO
        event(
            "webhook failed" if error else "webhook delivered",
            level,
            job_id=job["id"],
            tries=delivery.tries,
            status=status,
        )
        # If Redis is away it is sent again, and the receiver knows it by its id.
        with suppress(redis.RedisError):
            await self._in_a_thread(self._queue.settle, delivery, error, status == _GONE)
