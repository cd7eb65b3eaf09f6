"""One route for each analysis in the core's registry."""

import json
from typing import Annotated, Any

import redis
from fastapi import APIRouter, Header, Query, Request, Response

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.registry import ANALYSES
from gstar_core.errors import GstarError, unsupported
from gstar_core.formats import check_table, choose_format
from gstar_service import schemas
from gstar_service.calculators.protocol import Call
from gstar_service.http.access import Owner
from gstar_service.http.backend import Backend, TheBackend
from gstar_service.http.error_responses import error_response
from gstar_service.http.openapi import analysis_body, problems, result_formats
from gstar_service.http.request_bodies import Body, receiving, while_connected
from gstar_service.http.routes.datasets import ReadingOptions
from gstar_service.http.routes.jobs import encoded_response, job_response, result_response
from gstar_service.http.routes.options import Format, Prefer, StrictRoute, Table, Wait, accepted_types, seconds_to_wait
from gstar_worker.jobs import UNFINISHED, Job

router = APIRouter(
    prefix="/v1", tags=["analyses"], route_class=StrictRoute, responses=problems(401, 403, 404, 413, 422, 429, 503)
)
Async = Annotated[bool | None, Query(alias="async", description="Queue it as a job, as some analyses always are.")]
Webhook = Annotated[
    str | None, Query(description="Queue it as a job, and POST to this URL when it ends. Its host must be listed.")
]
IdempotencyKey = Annotated[
    str | None, Header(max_length=255, description="Sent again with the same request, it gives the same job.")
]
_SLIGHT_BYTES = 4096


async def _perform(backend: Backend, call: Call, body: Body) -> bytes:
    # Queuing a short request is quick, and must not wait behind heavy calls.
    room = _SLIGHT_BYTES - sum(len(name) + len(value) for name, value in body.form or ())
    if call.queued and not body.has_file and isinstance(body.content, bytes) and len(body.content) <= room:
        return await backend.clerks.run(call, body.content)
    return await backend.calculators.run(call, body.content)


async def _answer_with_job(request: Request, backend: Backend, call: Call, job: Job, seconds: float) -> Response:
    options = {} if call.wants_plain_json else call.model_dump(include={"format", "table"}, exclude_none=True)
    if seconds:
        job = await while_connected(request, backend.job_after(call.owner, job["id"], seconds, known=job))
    if job["status"] in UNFINISHED:
        response = await job_response(backend, job, options)
        response.status_code = 202
        return response
    if call.wants_plain_json and job["status"] != "failed":
        return await job_response(backend, job)
    encoding = Call(operation="encode", owner=call.owner, analysis=call.analysis, **options)
    return await result_response(request, backend, job, encoding)


def _add_route(analysis: Analysis[Any]) -> None:
    async def analyse(
        request: Request,
        backend: TheBackend,
        owner: Owner,
        format_name: Format = None,
        table: Table = None,
        wait: Wait = None,
        as_job: Async = None,
        webhook: Webhook = None,
        idempotency_key: IdempotencyKey = None,
        *,
        prefer: Prefer,
        read_options: ReadingOptions,
    ) -> Response:
        if as_job is False and analysis.queued:
            raise unsupported("async", f"{analysis.name} always runs as a job; add ?wait=SECONDS to wait for it")
        if webhook is not None:
            if as_job is False:
                raise unsupported("webhook", "'webhook' tells of a job's end, so it cannot go with async=false")
            backend.webhooks.hosts.checked(webhook)
        chosen = choose_format(format_name, accepted_types(request))
        if table is not None:
            check_table(analysis.name, table)
        async with receiving(request, backend.settings.limits) as body:
            call = Call(
                operation="analyse",
                owner=owner,
                analysis=analysis.name,
                webhook_url=webhook,
                queued=analysis.queued
                or webhook is not None
                or ("respond-async" in prefer.lower() if as_job is None else as_job),
                idempotency_key=idempotency_key,
                form=body.form,
                has_file=body.has_file,
                read_options=read_options,
                format=chosen.name,
                table=table,
            )
            answer = await while_connected(request, _perform(backend, call, body))
        if not call.queued:
            return encoded_response(answer, call)
        job = json.loads(answer)
        try:
            response = await _answer_with_job(request, backend, call, job, seconds_to_wait(wait, prefer))
        except (GstarError, redis.RedisError) as error:
            response = error_response(error, backend.settings)
        # Even with an error, so that the job can still be found.
        response.headers["Location"] = backend.job_path(job)
        return response

    ended = "The job, if it ended within `wait`; in a format other than JSON, its result alone."
    router.add_api_route(
        f"/{analysis.name}",
        analyse,
        methods=["POST"],
        name=analysis.name.replace("-", "_"),
        summary=analysis.summary,
        description=analysis.description,
        openapi_extra=analysis_body(analysis),
        response_model=analysis.result_type | schemas.Job,
        responses={
            200: {
                "description": ended if analysis.queued else f"The result. Queued: {ended}",
                "content": result_formats(),
            },
            202: {"description": "The job, which has not ended. `Location` is its path.", "model": schemas.Job},
        },
    )


for _analysis in ANALYSES.values():
    _add_route(_analysis)
