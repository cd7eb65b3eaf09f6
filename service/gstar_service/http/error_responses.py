"""Errors as RFC 9457 responses."""

import json
from collections.abc import Mapping

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from gstar_core.errors import suggestion
from gstar_core.spec.parsing import refusal_of
from gstar_service.settings import ServiceSettings
from gstar_worker.problems import Problem, StatusError, problem_of

PROBLEM_TYPE = "application/problem+json"


def problem_response(problem: Problem, headers: Mapping[str, str] | None = None) -> Response:
    usual = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "2"}, 503: {"Retry-After": "2"}}
    all_headers = usual.get(problem["status"], {}) | dict(headers or {})
    return Response(json.dumps(problem), problem["status"], all_headers, PROBLEM_TYPE)


def error_response(error: Exception, settings: ServiceSettings | None = None) -> Response:
    seconds = getattr(error, "retry_after", None)
    return problem_response(problem_of(error, settings), {"Retry-After": str(seconds)} if seconds else None)


async def on_invalid_parameter(_: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    # The first part of a location is "query", "header" or "path".
    return error_response(refusal_of([{**fault, "loc": fault["loc"][1:]} for fault in error.errors()], (), {}))


async def on_no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    if error.status_code == 404:
        mend = suggestion(request.url.path, request.app.openapi()["paths"])
        refusal = StatusError(404, "not_found", f"there is nothing at this path; {mend}")
    elif error.status_code == 405:
        refusal = StatusError(405, "method_not_allowed", f"this path does not take {request.method}; see /docs")
    else:
        refusal = StatusError(error.status_code, "bad_request", error.detail)
    return problem_response(problem_of(refusal), error.headers)
