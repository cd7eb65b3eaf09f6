"""What an operator should be told of a Redis that gstar cannot use, or that can lose accepted work."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import redis

from gstar_worker.connections import pool_options
from gstar_worker.ledger import Ledger
from gstar_worker.logs import event

IN_CLUSTER_MODE = (
    "the Redis of GSTAR_REDIS_URL is in cluster mode, where one script cannot change all of a job's records; "
    "use one with cluster mode off, which may have replicas"
)


def is_in_cluster_mode(url: str) -> bool:
    """False if Redis does not answer, since gstar may start before it."""
    # A cluster may have no database but the first, and no ACL can withhold HELLO.
    options: dict[str, Any] = pool_options(url) | {"db": 0}
    client: Any = redis.Redis.from_pool(redis.ConnectionPool(**options))
    with suppress(redis.RedisError), client:
        return (b"mode", b"cluster") in pairwise(client.execute_command("HELLO", 2))
    return False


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
    if is_in_cluster_mode(url):
        event(IN_CLUSTER_MODE, logging.ERROR)
    for doubt in doubts:
        event(doubt, logging.WARNING)
