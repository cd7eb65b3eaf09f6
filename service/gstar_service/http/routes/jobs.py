"""Jobs: read, wait for, list, cancel and remove them."""

import json
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import JSONResponse

from gstar_core.formats import FORMATS, choose_format
from gstar_service.calculators.protocol import Call
from gstar_service.http import schemas
from gstar_service.http.access import Owner
from gstar_service.http.backend import Backend, TheBackend
from gstar_service.http.error_responses import problem_response
from gstar_service.http.openapi import problems, result_formats
from gstar_service.http.request_bodies import while_connected
from gstar_service.http.routes.options import Format, Prefer, StrictRoute, Table, Wait, seconds_to_wait
from gstar_worker.jobs import UNFINISHED, Job
from gstar_worker.problems import StatusError, problem_of

router = APIRouter(
    prefix="/v1/jobs", tags=["jobs"], route_class=StrictRoute, responses=problems(401, 403, 422, 429, 503)
)
JobId = Annotated[str, Path(alias="id", description="The job's id.")]
_RETRY_SOON = {"Retry-After": "1"}


def encoded_response(content: bytes, call: Call) -> Response:
    chosen = FORMATS[call.format]
    headers = {
        "Content-Disposition": f'inline; filename="{call.analysis}.{chosen.extension}"',
        # Labels come from users' data. Should one ever escape its quoting, it still cannot run.
        "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    }
    return Response(content, 200, headers, chosen.media_type)


def job_path(backend: Backend, job: Job) -> str:
    return f"{backend.settings.root_path}/v1/jobs/{job['id']}"


def _linked(backend: Backend, job: Job, result_options: dict[str, str] | None = None) -> Job:
    path, query = job_path(backend, job), f"?{urlencode(result_options)}" if result_options else ""
    return job | {"links": {"self": path, "result": f"{path}/result{query}", "cancel": f"{path}/cancel"}}


async def job_response(backend: Backend, job: Job, result_options: dict[str, str] | None = None) -> Response:
    """The stored result is spliced in as it is, however large."""
    result = await backend.ask_redis(backend.stores.jobs.result, job) if job["status"] == "succeeded" else b"null"
    head = json.dumps(_linked(backend, job, result_options), separators=(",", ":")).encode()
    headers = _RETRY_SOON if job["status"] in UNFINISHED else None
    return Response(b'%b,"result":%b}' % (head[:-1], result), 200, headers, "application/json")


async def result_response(request: Request, backend: Backend, job: Job, call: Call) -> Response:
    if job["status"] == "failed":
        return problem_response(job["error"])
    if job["status"] == "cancelled":
        raise StatusError(409, "job_cancelled", "the job was cancelled, so it has no result")
    if job["status"] in UNFINISHED:
        detail = f"the job is {job['status']}; ask again, or add ?wait=SECONDS"
        return problem_response(problem_of(StatusError(409, "job_not_finished", detail)), _RETRY_SOON)
    result = await backend.ask_redis(backend.stores.jobs.result, job)
    if not call.wants_plain_json:
        result = await while_connected(request, backend.encoders.run(call, result))
    return encoded_response(result, call)


@router.get("", summary="List your jobs", response_model=schemas.JobList)
async def list_jobs(
    backend: TheBackend,
    owner: Owner,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most jobs on a page.")] = 100,
    cursor: Annotated[int | None, Query(ge=0, le=2**53, description="The last page's `next_cursor`.")] = None,
) -> Response:
    """The newest first, without their results."""
    jobs, next_cursor = await backend.ask_redis(backend.stores.jobs.page, owner, limit, cursor)
    page = {"jobs": [_linked(backend, job) | {"result": None} for job in jobs], "next_cursor": next_cursor}
    return JSONResponse(page)


@router.get("/{id}", summary="Read a job, or wait for it", response_model=schemas.Job, responses=problems(404))
async def get_job(
    request: Request, backend: TheBackend, owner: Owner, job_id: JobId, wait: Wait = None, prefer: Prefer = None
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
    format_name: Format = None,
    table: Table = None,
    wait: Wait = None,
    prefer: Prefer = None,
) -> Response:
    """409 until there is one. A job that failed gives its error."""
    chosen = choose_format(format_name, request.headers.get("accept"))
    job = await while_connected(request, backend.job_after(owner, job_id, seconds_to_wait(wait, prefer)))
    call = Call(operation="encode", owner=owner, analysis=job["analysis"], format=chosen.name, table=table)
    return await result_response(request, backend, job, call)


@router.post("/{id}/cancel", summary="Cancel a job", response_model=schemas.Job, responses=problems(404))
async def cancel_job(backend: TheBackend, owner: Owner, job_id: JobId) -> Response:
    """A job that has already ended stays as it is."""
    await backend.ask_redis(backend.stores.jobs.cancel, owner, job_id)
    return await job_response(backend, await backend.job_after(owner, job_id, 0))


@router.delete("/{id}", summary="Remove a job and its result", status_code=204, responses=problems(404))
async def delete_job(backend: TheBackend, owner: Owner, job_id: JobId) -> None:
    """One that has not ended is cancelled first."""
    await backend.ask_redis(lambda: backend.stores.jobs.cancel(owner, job_id, remove=True))
