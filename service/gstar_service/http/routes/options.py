"""Query options and headers. One that a route does not know is refused, like an unknown field."""

import re
from collections import Counter
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import Depends, Header, Query, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute

from gstar_core.errors import InputError, suggestion
from gstar_core.formats import FORMATS

LONGEST_WAIT_SECONDS = 3600
_REPEATABLE = ("missing",)

Wait = Annotated[
    float | None,
    Query(
        ge=0, le=LONGEST_WAIT_SECONDS, description="Hold the call until the job ends, for at most this many seconds."
    ),
]
Format = Annotated[
    str | None,
    Query(
        alias="format",
        description="The result's format. Default: what `Accept` asks for, or else JSON.",
        json_schema_extra={"enum": list(FORMATS)},
    ),
]
Table = Annotated[str | None, Query(description="Which table a one-table format shows. Default: the main one.")]
PageSize = Annotated[int, Query(ge=1, le=1000, description="The most entries on a page.")]
Cursor = Annotated[int | None, Query(ge=0, le=2**53, description="The last page's `next_cursor`.")]


async def _preferences(
    request: Request,
    _: Annotated[
        str | None, Header(alias="prefer", description="`wait=SECONDS` and `respond-async`, as in RFC 7240.")
    ] = None,
) -> str:
    """Several headers mean the same as one with commas."""
    return ", ".join(request.headers.getlist("prefer"))


Prefer = Annotated[str, Depends(_preferences)]


def seconds_to_wait(wait: float | None, prefer: str) -> float:
    if wait is not None:
        return wait
    preferred = re.search(r'(?i)\bwait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer)
    return min(float(preferred[1]), LONGEST_WAIT_SECONDS) if preferred else 0


def accepted_types(request: Request) -> str | None:
    return ", ".join(request.headers.getlist("accept")) or None


def _query_names(dependant: Dependant) -> list[str]:
    inherited = [name for dependency in dependant.dependencies for name in _query_names(dependency)]
    return [parameter.alias for parameter in dependant.query_params] + inherited


class StrictRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, known = super().get_route_handler(), _query_names(self.dependant)

        async def handle_strictly(request: Request) -> Response:
            for name, count in Counter(name[:100] for name, _ in request.query_params.multi_items()).items():
                if name not in known:
                    detail = f"this call has no query option '{name}'; {suggestion(name, known)}"
                    raise InputError("unknown_field", detail, name)
                if count > 1 and name not in _REPEATABLE:
                    raise InputError("repeated_field", f"'{name}' appears twice in the URL; send it once", name)
            return await handle(request)

        return handle_strictly
