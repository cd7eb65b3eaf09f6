"""What surrounds every request: its id, the Host and Origin checks, errors as problems, a log line and metrics."""

import logging
import re
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gstar_service.http.access import check_host_and_origin
from gstar_service.http.error_responses import error_response
from gstar_service.http.metrics import Metrics
from gstar_service.settings import ServiceSettings
from gstar_worker.ledger import new_id
from gstar_worker.logs import event, logging_ids

_PLAIN_ID = re.compile(r"[A-Za-z0-9._-]{1,100}")
_PROBES = ("/healthz", "/readyz", "/metrics")


class RequestMiddleware:
    def __init__(self, app: ASGIApp, settings: ServiceSettings, metrics: Metrics) -> None:
        self._app = app
        self._settings = settings
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, headers, status = time.perf_counter(), Headers(scope=scope), 0
        offered = headers.get("x-request-id", "")
        request_id = offered if _PLAIN_ID.fullmatch(offered) else new_id()

        async def send_stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                stamped = MutableHeaders(scope=message)
                stamped["X-Request-ID"] = request_id
                stamped["X-Content-Type-Options"] = "nosniff"
                stamped.setdefault("Cache-Control", "no-store")
            await send(message)

        with logging_ids(request_id=request_id):
            try:
                check_host_and_origin(self._settings, headers)
                await self._app(scope, receive, send_stamped)
            except Exception as error:
                response = error_response(error, self._settings)
                if not status:
                    await response(scope, receive, send_stamped)
            # The route's pattern, never the URL: a caller can put anything there.
            route, seconds = getattr(scope.get("route"), "path", "other"), time.perf_counter() - began
            self._metrics.record(scope["method"], route, status, seconds)
            level = logging.DEBUG if route in _PROBES else logging.INFO
            event("request", level, method=scope["method"][:10], route=route, status=status, seconds=round(seconds, 4))
        return None
