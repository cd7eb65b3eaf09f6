"""Delivers webhooks, signed as the Standard Webhooks specification lays down."""

import asyncio
import base64
import hmac
import json
import logging
import time
from collections import Counter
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
_AT_ONCE = 1000
_SHARE_OF_A_SOLE_OWNER = 100
_SHARE_AMONG_SEVERAL = 25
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
        self._share = _SHARE_AMONG_SEVERAL if settings.has_several_owners else _SHARE_OF_A_SOLE_OWNER
        self._queue = queue
        self._in_a_thread = in_a_thread
        self._document = document

    async def renew_secret(self, owner: str) -> str:
        """Gives the owner a new signing secret of its own, and returns it as the specification writes one."""
        self.hosts.require_some()
        salt = await self._in_a_thread(self._queue.renew_salt, owner)
        return "whsec_" + base64.b64encode(self._signing_key(salt)).decode()

    def _signing_key(self, salt: bytes | None) -> bytes:
        """An owner's own is derived from the server's, so that Redis holds no secret."""
        return self._key if salt is None else hmac.digest(self._key, b"secret of an owner:" + salt, "sha256")

    async def deliver(self) -> None:
        """Until it is cancelled. Without listed hosts, it leaves them to an API that has some."""
        sending: dict[asyncio.Task[None], str] = {}
        try:
            while self.hosts.entries:
                sending = {task: owner for task, owner in sending.items() if not task.done()}
                with suppress(redis.RedisError):
                    room = _AT_ONCE - len(sending)
                    by_owner = Counter(sending.values())
                    due = await self._in_a_thread(self._queue.claim, room, _LEASE_SECONDS, self._share, by_owner)
                    sending |= {asyncio.create_task(self._try(delivery)): delivery.owner for delivery in due}
                await asyncio.sleep(_LOOK_SECONDS)
        finally:
            for task in sending:
                task.cancel()

    async def _try(self, delivery: Delivery) -> None:
        job, status, error = delivery.job, None, None
        message = {"type": f"job.{job['status']}", "timestamp": job["finished_at"], "data": self._document(job)}
        body = json.dumps(message).encode()
        headers = {"Content-Type": "application/json"} | signed_headers(
            self._signing_key(delivery.salt), job["id"], body
        )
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
