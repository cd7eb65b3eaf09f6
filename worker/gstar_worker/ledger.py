"""The connection to Redis, which holds the truth about jobs and datasets. `ledger.lua` makes every change."""

import json
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

PREFIX = "gstar:"
WAKE_QUEUE = PREFIX + "wake"
ENDINGS_CHANNEL = PREFIX + "endings"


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
    counts: dict[str, int]
    """Jobs accepted, succeeded, failed and cancelled, and leases lapsed, since Redis was new."""


class Ledger:
    def __init__(self, url: str) -> None:
        # No silent retries: a change whose reply was lost may have been made.
        self.redis: Any = redis.Redis.from_url(
            url, protocol=2, socket_timeout=10, socket_connect_timeout=2, retry=Retry(NoBackoff(), 0)
        )
        self._script = self.redis.register_script(files("gstar_worker").joinpath("ledger.lua").read_text())

    def run(self, operation: str, payload: bytes | str = b"", **arguments: Any) -> Any:
        given = {name: value for name, value in arguments.items() if value is not None}
        return self._script(args=[operation, json.dumps(given), payload])

    def census(self) -> Census:
        workers, waiting, leases, datasets, counts = self.run("census")
        return Census(
            workers=workers,
            jobs_waiting=waiting,
            leases=leases,
            datasets=datasets,
            counts={name: int(n) for name, n in as_hash(counts).items()},
        )
