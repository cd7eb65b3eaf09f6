"""`gstar health`: whether a role is alive on this host."""

import http.client
import json
import socket
from contextlib import suppress

import redis

from gstar_service.settings import ServiceSettings
from gstar_service.supervision.embedded_redis import embedded_url
from gstar_service.supervision.startup import ADDRESS_FILE
from gstar_worker.ledger import Ledger
from gstar_worker.settings import WorkerSettings


def api_answers(settings: ServiceSettings) -> bool:
    host, port = settings.host, settings.port
    # `gstar serve` may have had its address from its command line.
    if port == ServiceSettings.model_fields["port"].default:
        with suppress(OSError, ValueError):
            host, port = json.loads((settings.state_dir / ADDRESS_FILE).read_text())
    connection = http.client.HTTPConnection({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port, timeout=5)
    try:
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


def worker_beats(settings: WorkerSettings) -> bool:
    try:
        url = settings.redis_address if settings.redis_url else embedded_url(settings.state_dir)
        workers = Ledger(url).run("live_workers")
    except (redis.RedisError, OSError):
        return False
    return any(worker.decode().startswith(f"{socket.gethostname()}/") for worker in workers)
