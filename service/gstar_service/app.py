"""The FastAPI app."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from gstar_core.version import __version__
from gstar_service import page
from gstar_service.http import openapi
from gstar_service.http.backend import Backend
from gstar_service.http.error_responses import on_invalid_parameter, on_no_route
from gstar_service.http.metrics import Metrics
from gstar_service.http.middleware import RequestMiddleware
from gstar_service.http.routes import analyses, datasets, health, jobs, manual, packages, platforms
from gstar_service.settings import ORIGIN, ServiceSettings

_DESCRIPTION = """Cluster-robust inference. Upload a dataset, or name a built-in one, and post an analysis of it.
Quick analyses answer at once; those that simulate answer with a job, to poll or to `wait` for.

A one-element list stands for a scalar, and the reverse. An unknown field or option is refused, never ignored."""
_TAGS = [
    {"name": "analyses", "description": "Each takes `dataset`, inline `data`, or a multipart `file`."},
    {"name": "datasets", "description": "Upload once, analyse many times."},
    {"name": "jobs", "description": "Queued analyses and their results."},
    {"name": "operations", "description": "For load balancers and monitoring."},
]


def create_app(settings: ServiceSettings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.backend = backend = Backend(settings)
        async with backend.running():
            yield

    app: FastAPI = FastAPIOffline(
        title="gstar",
        version=__version__,
        description=_DESCRIPTION,
        openapi_tags=_TAGS,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        lifespan=lifespan,
        exception_handlers={RequestValidationError: on_invalid_parameter, HTTPException: on_no_route},
    )
    app.state.metrics = Metrics()
    app.state.framing_origins = [origin for origin in settings.allowed_origins if ORIGIN.fullmatch(origin)]
    for routes in (analyses, datasets, jobs, health, platforms, packages, manual, page):
        app.include_router(routes.router)
    app.add_middleware(RequestMiddleware, settings=settings, metrics=app.state.metrics)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.allowed_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["Content-Disposition", "Location", "Retry-After", "X-Request-ID"],
        )
    app.openapi = lambda: openapi.document(app)  # type: ignore[method-assign]
    return app
