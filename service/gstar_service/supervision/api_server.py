"""`gstar api`: the app under uvicorn."""

import math
import signal
import socket
import sys

import uvicorn

from gstar_service.calculators.pool import preload
from gstar_service.settings import ServiceSettings
from gstar_service.supervision.startup import allow_many_connections, url_of
from gstar_worker.logs import event
from gstar_worker.redis_advice import warn_of_a_forgetful_redis


def run_api(settings: ServiceSettings, listener: socket.socket) -> None:
    allow_many_connections()
    warn_of_a_forgetful_redis(settings.redis_address)
    preload()
    # After that, so that both processes import at once.
    from gstar_service.app import create_app

    app = create_app(settings)

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            app.state.backend.endings.release()
            await super().shutdown(sockets)

    config = uvicorn.Config(
        app,
        # Unlike httptools, h11 bounds the size of headers.
        http="h11",
        loop="asyncio",
        ws="none",
        lifespan="on",
        root_path=settings.root_path,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=math.ceil(settings.drain_seconds),
    )
    # uvicorn raises the signal again once it has drained, which must not turn a clean stop into a failure.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    event("listening", url=url_of(listener))
    Server(config).run([listener])
