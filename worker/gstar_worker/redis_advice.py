"""What an operator should be told of a Redis that can lose accepted work."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import redis

from gstar_worker.ledger import Ledger
from gstar_worker.logs import event


def _doubts(client: Any) -> Iterator[str]:
    # An ACL or a hosted Redis may withhold either command, and then nothing is known.
    with suppress(redis.ResponseError):
        facts = client.info()
        if (policy := facts.get("maxmemory_policy", "noeviction")) != "noeviction":
            yield f"Redis may evict jobs and results ({policy}); set maxmemory-policy noeviction"
        if not facts.get("aof_enabled", True):
            yield "Redis has no append-only file for persistence, so its restart loses jobs; set appendonly yes"
        elif client.config_get("appendfsync").get("appendfsync", "always") != "always":
            yield "a crash of Redis's host loses the last jobs accepted; set appendfsync always"


def warn_of_a_forgetful_redis(url: str) -> None:
    """In a thread, since Redis may answer only after gstar has started."""
    threading.Thread(target=_warn, args=(url,), daemon=True).start()


def _warn(url: str) -> None:
    client = Ledger(url).redis
    while True:
        with suppress(redis.RedisError):
            doubts = list(_doubts(client))
            break
        time.sleep(1)
    client.close()
    for doubt in doubts:
        event(doubt, logging.WARNING)
