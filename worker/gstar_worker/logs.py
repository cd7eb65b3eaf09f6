"""One JSON object a line on standard error. Exception and warning texts may quote data, so they are left out."""

import json
import logging
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

log = logging.getLogger("gstar")
_ids: ContextVar[dict[str, str] | None] = ContextVar("ids", default=None)


def current_ids() -> dict[str, str]:
    return _ids.get() or {}


@contextmanager
def logging_ids(**ids: str) -> Iterator[None]:
    """Adds these ids to every line logged inside."""
    token = _ids.set(current_ids() | ids)
    try:
        yield
    finally:
        _ids.reset(token)


def event(message: str, level: int = logging.INFO, **fields: Any) -> None:
    log.log(level, message, extra={"fields": fields})


class _JsonLines(logging.Formatter):
    def __init__(self, role: str) -> None:
        super().__init__()
        self.role = role

    def format(self, record: logging.LogRecord) -> str:
        error = record.exc_info[1] if record.exc_info else None
        line: dict[str, Any] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self.role,
            "pid": record.process,
            # A library's arguments may hold the exception's text.
            "message": str(record.msg) if error else record.getMessage(),
            **current_ids(),
            **getattr(record, "fields", {}),
        }
        if error:
            line["error"] = type(error).__name__
            line["trace"] = [f"{f.filename}:{f.lineno} {f.name}" for f in traceback.extract_tb(error.__traceback__)]
        return json.dumps(line, default=str)


def _log_warning(message: Any, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
    event("python warning", logging.WARNING, category=category.__name__, where=f"{filename}:{lineno}")


def start_logging(role: str, level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines(role))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    log.setLevel(level.upper())
    warnings.showwarning = _log_warning
