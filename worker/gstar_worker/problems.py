"""Any error as an RFC 9457 problem, the form in which jobs store it and the API sends it."""

import logging
import shutil
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import redis

from gstar_core.errors import GstarError, LimitError
from gstar_worker.logs import event, log
from gstar_worker.settings import WorkerSettings

Problem = dict[str, Any]
_LEAST_FREE_BYTES = 2**20


class StatusError(GstarError):
    """An error whose status is neither 413 nor 422."""

    def __init__(self, status: int, code: str, detail: str, field: str | None = None) -> None:
        super().__init__(code, detail, field)
        self.status = status


class UnavailableError(StatusError):
    """Redis or the file store cannot do its part just now."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(503, code, detail)


def past_limit(limit: str, most: float, what: str, mend: str = "") -> LimitError:
    shown = f"{most:,.0f}" if most == int(most) else f"{most:g}"
    return LimitError("limit_exceeded", f"{what} is past the limit {limit} = {shown}{mend and '; '}{mend}")


def past_quota(most: int, stored: int, added: int = 0) -> StatusError:
    more = f", and these data take {added:,} more" if added else ""
    mend = "list them with GET /v1/datasets and GET /v1/jobs, and DELETE some" if added <= most else "send fewer data"
    detail = (
        f"your datasets and results take {stored:,} bytes{more}, past the limit max_stored_bytes = {most:,}; {mend}"
    )
    return StatusError(413, "quota_exceeded", detail)


def _is_for_want_of_room(error: redis.RedisError, settings: WorkerSettings | None) -> bool:
    """Whether Redis says that its disk is full, or is the embedded one, which exits when it cannot write."""
    if "No space left" in str(error):
        return True
    with suppress(OSError):
        if settings and (settings.state_dir / "redis" / "url").read_text() == settings.redis_address:
            return shutil.disk_usage(settings.state_dir).free < _LEAST_FREE_BYTES
    return False


def problem_of(error: BaseException, settings: WorkerSettings | None = None) -> Problem:
    """With `settings`, a full disk is told from an outage of the embedded Redis."""
    if isinstance(error, redis.RedisError) and _is_for_want_of_room(error, settings):
        event("the disk that Redis writes to is full", logging.ERROR)
        detail = "the server's disk is full, so it can keep no records until its operator makes room"
        error = UnavailableError("storage_full", detail)
    elif isinstance(error, redis.OutOfMemoryError):
        event("Redis is at maxmemory", logging.WARNING)
        error = UnavailableError("redis_full", "Redis is full, so nothing was stored; delete jobs, or try again later")
    elif isinstance(error, redis.RedisError):
        event("Redis is unavailable", logging.WARNING, error=type(error).__name__)
        error = UnavailableError("redis_unavailable", "Redis does not answer; try again shortly")
    elif isinstance(error, MemoryError):
        error = LimitError("out_of_memory", "the server ran out of memory; use fewer rows, terms or replications")
    elif not isinstance(error, GstarError):
        log.error("internal error", exc_info=error)
        error = StatusError(500, "internal_error", f"gstar failed with {type(error).__name__}; please report this bug")
    status = error.status if isinstance(error, StatusError) else 413 if isinstance(error, LimitError) else 422
    return {
        "type": "about:blank",
        # Python's names for these two differ between its versions.
        "title": {413: "Content Too Large", 422: "Unprocessable Content"}.get(status) or HTTPStatus(status).phrase,
        "status": status,
        "code": error.code,
        "detail": error.detail,
        "field": error.field,
    }
