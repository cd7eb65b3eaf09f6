"""Jobs: read, wait for, follow, list, cancel and remove them."""

import json
from itertools import chain, islice
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse

from gstar_core.formats import FORMATS, choose_format
from gstar_service import schemas
from gstar_service.calculators.protocol import Call
from gstar_service.http.access import Owner
from gstar_service.http.backend import Backend, TheBackend
from gstar_service.http.error_responses import problem_response
from gstar_service.http.job_events import EVENT_STREAM, LAST_EVENT_ID, job_events
from gstar_service.http.openapi import problems, result_formats
from gstar_service.http.request_bodies import while_connected
from gstar_service.http.routes.options import (
    Cursor,
    Format,
    PageSize,
    Prefer,
    StrictRoute,
    Table,
    Wait,
    accepted_types,
    seconds_to_wait,
)
from gstar_worker.jobs import UNFINISHED, Job, unpacked
from gstar_worker.problems import StatusError, problem_of

router = APIRouter(
    prefix="/v1/jobs", tags=["jobs"], route_class=StrictRoute, responses=problems(401, 403, 422, 429, 503)
)
JobId = Annotated[str, Path(alias="id", description="The job's id.")]
_RETRY_SOON = {"Retry-After": "1"}


def encoded_response(content: bytes, call: Call) -> Response:
    return Response(content, 200, _result_headers(call), FORMATS[call.format].media_type)


def _result_headers(call: Call) -> dict[str, str]:
    return {
        "Content-Disposition": f'inline; filename="{call.analysis}.{FORMATS[call.format].extension}"',
        # Labels come from users' data. Should one ever escape its quoting, it still cannot run.
        "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    }


def _stored_json(packed: bytes, headers: dict[str, str], before: bytes = b"", after: bytes = b"") -> Response:
    """A large result is unpacked only as fast as the caller reads it, so that the API never holds it whole."""
    pieces = unpacked(packed)
    first = list(islice(pieces, 2))
    if len(first) < 2:
        return Response(b"".join([before, *first, after]), 200, headers, "application/json")
    return StreamingResponse(chain([before], first, pieces, [after]), 200, headers, "application/json")


async def job_response(backend: Backend, job: Job, result_options: dict[str, str] | None = None) -> Response:
    """The stored result is spliced in as it is, however large."""
    head = json.dumps(backend.linked(job, result_options), separators=(",", ":")).encode()[:-1] + b',"result":'
    if job["status"] == "succeeded":
        return _stored_json(await backend.ask_redis(backend.stores.jobs.packed_result, job), {}, head, b"}")
    headers = _RETRY_SOON if job["status"] in UNFINISHED else None
    return Response(head + b"null}", 200, headers, "application/json")


async def result_response(request: Request, backend: Backend, job: Job, call: Call) -> Response:
    if job["status"] == "failed":
        return problem_response(job["error"])
    if job["status"] == "cancelled":
        raise StatusError(409, "job_cancelled", "the job was cancelled, so it has no result")
    if job["status"] in UNFINISHED:
        detail = f"the job is {job['status']}; ask again, or add ?wait=SECONDS"
        return problem_response(problem_of(StatusError(409, "job_not_finished", detail)), _RETRY_SOON)
    packed = await backend.ask_redis(backend.stores.jobs.packed_result, job)
    if call.wants_plain_json:
        return _stored_json(packed, _result_headers(call))
    return encoded_response(await while_connected(request, backend.encoders.run(call, packed)), call)


@router.get("", summary="List your jobs", response_model=schemas.JobList)
async def list_jobs(backend: TheBackend, owner: Owner, limit: PageSize = 100, cursor: Cursor = None) -> Response:
    """The newest first, without their results, and the bytes that count against your quota."""
    jobs, next_cursor = await backend.ask_redis(backend.stores.jobs.page, owner, limit, cursor)
    sizes, stored = await backend.ask_redis(backend.stores.jobs.sizes, owner, jobs)
    page = {
        "jobs": [backend.listed(job) | {"size_bytes": size} for job, size in zip(jobs, sizes, strict=True)],
        "next_cursor": next_cursor,
        "stored_bytes": stored,
        "max_stored_bytes": backend.settings.max_stored_bytes,
    }
    return JSONResponse(page)


@router.get("/{id}", summary="Read a job, or wait for it", response_model=schemas.Job, responses=problems(404))
async def get_job(
    request: Request, backend: TheBackend, owner: Owner, job_id: JobId, prefer: Prefer, wait: Wait = None
) -> Response:
    """200 whatever its status, with its result once it has succeeded."""
    job = await while_connected(request, backend.job_after(owner, job_id, seconds_to_wait(wait, prefer)))
    return await job_response(backend, job)


@router.get(
    "/{id}/result",
    summary="Read a job's result, in any format",
    responses={200: {"description": "The result.", "content": result_formats()}, **problems(404, 409, 413)},
)
async def get_result(
    request: Request,
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    prefer: Prefer,
    format_name: Format = None,
    table: Table = None,
    wait: Wait = None,
) -> Response:
    """409 until there is one. A job that failed gives its error."""
    chosen = choose_format(format_name, accepted_types(request))
    job = await while_connected(request, backend.job_after(owner, job_id, seconds_to_wait(wait, prefer)))
    call = Call(operation="encode", owner=owner, analysis=job["analysis"], format=chosen.name, table=table)
    return await result_response(request, backend, job, call)


@router.get(
    "/{id}/events",
    summary="Follow a job as server-sent events",
    response_class=StreamingResponse,
    responses={
        200: {"description": "The stream.", "content": {EVENT_STREAM: {}}},
        204: {"description": "`Last-Event-ID` shows that the last event was received."},
        **problems(404),
    },
)
async def follow_job(request: Request, backend: TheBackend, owner: Owner, job_id: JobId) -> Response:
    """Each event's data are the job, without its result. `progress` events come until one named after its ending."""
    job = await backend.job_after(owner, job_id, 0)
    # A browser connects again whenever a stream ends, unless it is told this.
    if request.headers.get("last-event-id") == LAST_EVENT_ID:
        return Response(status_code=204)
    return StreamingResponse(job_events(backend, owner, job), 200, {"X-Accel-Buffering": "no"}, EVENT_STREAM)


@router.post("/{id}/cancel", summary="Cancel a job", response_model=schemas.Job, responses=problems(404))
async def cancel_job(backend: TheBackend, owner: Owner, job_id: JobId) -> Response:
    """A job that has already ended stays as it is."""
    await backend.ask_redis(backend.stores.jobs.cancel, owner, job_id)
    return await job_response(backend, await backend.job_after(owner, job_id, 0))


@router.delete("/{id}", summary="Remove a job and its result", status_code=204, responses=problems(404))
async def delete_job(backend: TheBackend, owner: Owner, job_id: JobId) -> None:
    """One that has not ended is cancelled first. A webhook that has failed is not tried again."""
    await backend.ask_redis(lambda: backend.stores.jobs.cancel(owner, job_id, remove=True))
