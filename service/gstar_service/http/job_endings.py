"""Wakes the calls that wait for a job, the moment Redis publishes its end."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis.asyncio
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from gstar_worker.ledger import ENDINGS_CHANNEL, Ledger
from gstar_worker.logs import event

_PING_SECONDS = 1
_QUIET_SECONDS = 10
_RECONNECT_SECONDS = 0.2


class JobEndings:
    def __init__(self, redis_url: str, ledger: Ledger) -> None:
        self._ledger = ledger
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
        is_allowed = True
        while True:
            try:
                if is_allowed:
                    await self._subscribe()
            except redis.exceptions.NoPermissionError:
                is_allowed = False
                event("Redis's ACL lacks &gstar:*, so waiting calls poll for the end of their jobs", logging.WARNING)
            except (redis.RedisError, OSError):
                pass
            await asyncio.sleep(_RECONNECT_SECONDS)
            self._wake(*self._watchers)

    async def _subscribe(self) -> None:
        given = {"socket_connect_timeout": 2} | dict(parse_url(self._url))
        options: Any = given | {"protocol": 2, "decode_responses": False, "retry": Retry(NoBackoff(), 0)}
        client: Any = redis.asyncio.Redis.from_pool(redis.asyncio.ConnectionPool(**options))
        async with client, client.pubsub() as subscription:
            await subscription.subscribe(ENDINGS_CHANNEL)
            failovers, heard = self._ledger.failovers, time.monotonic()
            # A connection that died in silence answers no ping. One to a demoted primary does, but may hear no more.
            while time.monotonic() - heard < _QUIET_SECONDS and failovers == self._ledger.failovers:
                if (message := await subscription.get_message(timeout=_PING_SECONDS)) is None:
                    await subscription.ping()
                    continue
                heard = time.monotonic()
                if message["type"] == "message":
                    self._wake(message["data"].decode())
                elif message["type"] == "subscribe":
                    # Endings published while nobody listened are gone.
                    self._wake(*self._watchers)
