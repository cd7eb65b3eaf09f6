"""A job's progress as server-sent events."""

import json
import time
from collections.abc import AsyncIterator

from gstar_service.http.backend import Backend
from gstar_worker.jobs import UNFINISHED, Job
from gstar_worker.problems import StatusError

EVENT_STREAM = "text/event-stream"
LAST_EVENT_ID = "end"
_LOOK_SECONDS = 0.25
_QUIET_SECONDS = 15


async def job_events(backend: Backend, owner: str, job: Job) -> AsyncIterator[str]:
    """It stops without a last event if the server stops, and the client then connects again."""
    shown, sent = None, time.monotonic()
    while job["status"] in UNFINISHED:
        if job != shown:
            shown, sent = job, time.monotonic()
            yield f"event: progress\ndata: {json.dumps(backend.listed(job))}\n\n"
        elif time.monotonic() - sent > _QUIET_SECONDS:
            # A comment, so that no proxy takes the connection for dead.
            sent = time.monotonic()
            yield ":\n\n"
        if backend.endings.released:
            return
        try:
            job = await backend.job_after(owner, job["id"], _LOOK_SECONDS, known=job)
        except StatusError:
            # It was removed, which cancels it first.
            job = job | {"status": "cancelled"}
    yield f"event: {job['status']}\nid: {LAST_EVENT_ID}\ndata: {json.dumps(backend.listed(job))}\n\n"
