"""The connection to Redis, which holds the truth about jobs and datasets. The script in `lua/` makes each change."""

import json
import logging
import secrets
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

import redis

from gstar_worker.connections import pool_options
from gstar_worker.logs import event

PREFIX = "gstar:"
WAKE_QUEUE = PREFIX + "wake"
ENDINGS_CHANNEL = PREFIX + "endings"
_SCRIPT_PARTS = ("head", "storage", "webhooks", "jobs", "processes")
_ADMISSIONS = ("submit", "expect_dataset")
"""All that a Redis at `maxmemory` refuses. Accepted work still ends, and users can read and delete."""
_ACTED_UPON = (
    "submit",
    "replay",
    "cancel",
    "add_dataset",
    "remove_dataset",
    "due_files",
    "claim_webhooks",
    "set_webhook_salt",
)
"""Their answers lead to what a failover cannot take back: a word to a caller, or a file's removal."""
_REPLICA_MILLISECONDS = 1000


def new_id() -> str:
    return secrets.token_hex(16)


def milliseconds(seconds: float) -> int:
    return max(round(seconds * 1000), 1)


def timestamp(moment: bytes | int | None) -> str | None:
    if moment is None:
        return None
    return datetime.fromtimestamp(int(moment) / 1000, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def as_hash(flat: list[bytes]) -> dict[str, bytes]:
    return {name.decode(): value for name, value in zip(flat[::2], flat[1::2], strict=True)}


@dataclass(frozen=True, kw_only=True)
class Census:
    workers: int
    jobs_waiting: int
    leases: int
    datasets: int
    webhooks: int
    counts: dict[str, int]
    """Jobs accepted, succeeded, failed and cancelled, and leases lapsed, since Redis was new."""


class Ledger:
    def __init__(self, url: str) -> None:
        self.redis: Any = redis.Redis.from_pool(redis.ConnectionPool(**pool_options(url)))
        self.failovers = 0
        """How often the server has turned out to be a replica."""
        # A replica refuses a script with either head, even one that only reads.
        parts = (files("gstar_worker").joinpath("lua", f"{name}.lua").read_text() for name in _SCRIPT_PARTS)
        script = "".join(parts) + "return op[ARGV[1]]()"
        self._admitting = self.redis.register_script(f"#!lua\n{script}")
        self._script = self.redis.register_script(f"#!lua flags=allow-oom\n{script}")

    def run(self, operation: str, payload: bytes | str = b"", **arguments: Any) -> Any:
        given = {name: value for name, value in arguments.items() if value is not None}
        try:
            return self._send(operation, given, payload)
        except redis.ReadOnlyError:
            # Nothing was changed, and a new connection may lead to the new primary.
            self.failovers += 1
            self.redis.connection_pool.disconnect(inuse_connections=False)
            return self._send(operation, given, payload)

    def _send(self, operation: str, arguments: dict[str, Any], payload: bytes | str) -> Any:
        script = self._admitting if operation in _ADMISSIONS else self._script
        words = [operation, json.dumps(arguments), payload]
        if operation not in _ACTED_UPON:
            return script(args=words)
        # On one connection, which breaks if the primary dies before a replica has the change.
        with self.redis.client() as client:
            answer = script(args=words, client=client)
            # A planned failover interrupts the wait, and brings the replica up to date itself.
            with suppress(redis.ResponseError):
                waits = answer not in (None, []) and self._script(args=["write_to_replicas", "{}"], client=client)
                if waits and not client.wait(1, _REPLICA_MILLISECONDS):
                    event("Redis's replica lags, so a failover now could lose accepted work", logging.WARNING)
            return answer

    def census(self) -> Census:
        workers, waiting, leases, datasets, counts, webhooks = self.run("census")
        return Census(
            workers=workers,
            jobs_waiting=waiting,
            leases=leases,
            datasets=datasets,
            webhooks=webhooks,
            counts={name: int(n) for name, n in as_hash(counts).items()},
        )
