"""Health checks and metrics."""

from contextlib import suppress

import redis
from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from gstar_core.version import __version__
from gstar_service.http.access import identify
from gstar_service.http.backend import Backend, TheBackend
from gstar_service.http.openapi import problems
from gstar_service.schemas import Health, Readiness
from gstar_worker.problems import UnavailableError

router = APIRouter(tags=["operations"], responses=problems(403))


async def _require_shared_storage(backend: Backend) -> None:
    try:
        own = await backend.use_storage(backend.stores.files.mark)
    except UnavailableError as error:
        detail = (
            "the API cannot use its storage; check that the folder or bucket of GSTAR_STORAGE_URL exists and answers"
        )
        raise UnavailableError(error.code, detail) from None
    marks = await backend.ask_redis(backend.stores.ledger.run, "live_marks")
    if not marks:
        # Such a worker may also have just started, or just died.
        raise UnavailableError("no_worker", "no worker has reached its storage; if that lasts, check GSTAR_STORAGE_URL")
    if set(marks) != {own.encode()}:
        detail = "a worker's storage is not the API's; give all the same GSTAR_STORAGE_URL, or mount the same folder"
        raise UnavailableError("storage_not_shared", detail)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", summary="Whether the API lives")
async def health() -> Health:
    """Answers while the process lives, whatever else is away."""
    return Health(version=__version__)


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", summary="Whether jobs can run", responses=problems(503))
async def readiness(backend: TheBackend) -> Readiness:
    """200 only when Redis, a worker and the storage answer too, and the workers share that storage."""
    census = await backend.ask_redis(backend.stores.ledger.census)
    if not census.workers:
        raise UnavailableError("no_worker", "no worker is running; jobs are accepted, and wait for one")
    await _require_shared_storage(backend)
    return Readiness(version=__version__, workers=census.workers)


@router.get(
    "/metrics",
    summary="Prometheus metrics",
    dependencies=[Depends(identify)],
    response_class=PlainTextResponse,
    responses=problems(401),
)
async def metrics(request: Request, backend: TheBackend) -> Response:
    """Requests are this process's; jobs and workers are the whole service's."""
    census = None
    with suppress(redis.RedisError):
        census = await backend.ask_redis(backend.stores.ledger.census)
    calls = sum(backend.calculators.calls.values())
    return Response(request.app.state.metrics.exposition(census, calls), media_type=CONTENT_TYPE_PLAIN_0_0_4)
