"""Wakes the calls that wait for a job, the moment Redis publishes its end."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis.asyncio
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from gstar_worker.ledger import ENDINGS_CHANNEL

_QUIET_SECONDS = 10
_RECONNECT_SECONDS = 0.2


class JobEndings:
    def __init__(self, redis_url: str) -> None:
        self._url = redis_url
        self._watchers: dict[str, set[asyncio.Event]] = defaultdict(set)
        self.released = False

    @contextmanager
    def watching(self, job_id: str) -> Iterator[asyncio.Event]:
        """An event that is set whenever the job may have ended."""
        watcher = asyncio.Event()
        self._watchers[job_id].add(watcher)
        try:
            yield watcher
        finally:
            self._watchers[job_id].remove(watcher)
            if not self._watchers[job_id]:
                del self._watchers[job_id]

    def release(self) -> None:
        """Ends every wait, now and later, so that the server can stop."""
        self.released = True
        self._wake(*self._watchers)

    def _wake(self, *job_ids: str) -> None:
        for job_id in job_ids:
            for watcher in self._watchers.get(job_id, ()):
                watcher.set()

    async def listen(self) -> None:
        while True:
            with suppress(redis.RedisError, OSError):
                await self._subscribe()
            await asyncio.sleep(_RECONNECT_SECONDS)

    async def _subscribe(self) -> None:
        client: Any = redis.asyncio.Redis.from_url(
            self._url, protocol=2, socket_connect_timeout=2, retry=Retry(NoBackoff(), 0)
        )
        async with client, client.pubsub() as subscription:
            await subscription.subscribe(ENDINGS_CHANNEL)
            pinged = False
            # A connection that died in silence answers no ping.
            while (message := await subscription.get_message(timeout=_QUIET_SECONDS)) or not pinged:
                if pinged := message is None:
                    await subscription.ping()
                elif message["type"] == "message":
                    self._wake(message["data"].decode())
                elif message["type"] == "subscribe":
                    # Endings published while nobody listened are gone.
                    self._wake(*self._watchers)
