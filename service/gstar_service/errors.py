"""Errors as RFC 9457 responses, and pydantic's findings as errors that name the field and the mend."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from gstar_core.errors import InputError, suggestion
from gstar_worker.problems import Problem, StatusError, problem_of

PROBLEM_TYPE = "application/problem+json"
_QUERY_OPTIONS = ("format", "table", "wait", "async")


def problem_response(problem: Problem, headers: Mapping[str, str] | None = None) -> Response:
    usual = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "2"}, 503: {"Retry-After": "2"}}
    all_headers = usual.get(problem["status"], {}) | dict(headers or {})
    return Response(json.dumps(problem), problem["status"], all_headers, PROBLEM_TYPE)


def error_response(error: Exception) -> Response:
    seconds = getattr(error, "retry_after", None)
    return problem_response(problem_of(error), {"Retry-After": str(seconds)} if seconds else None)


def invalid(faults: Sequence[Mapping[str, Any]], choices: Iterable[str]) -> InputError:
    """The most telling of pydantic's findings. A misspelt name explains a missing one, so it goes first."""
    fault = min(faults, key=lambda fault: fault["type"] != "extra_forbidden")
    message = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:
        return InputError("invalid_value", message)
    name = str(fault["loc"][0])[:100]
    if fault["type"] == "extra_forbidden":
        mend = f"it belongs in the URL, as ?{name}=" if name in _QUERY_OPTIONS else suggestion(name, choices)
        return InputError("unknown_field", f"there is no field '{name}'; {mend}", name)
    if fault["type"] == "missing":
        mend = ": a column, a list of columns, or [] to make each row its own cluster" if name == "cluster" else ""
        return InputError("missing_field", f"'{name}' is required{mend}", name)
    return InputError("invalid_value", f"'{name}': {message[:1].lower()}{message[1:]}", name)


async def on_invalid_parameter(_: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    # The first part of a location is "query", "header" or "path".
    return error_response(invalid([{**fault, "loc": fault["loc"][1:]} for fault in error.errors()], ()))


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
