"""`gstar health`: whether a role is alive on this host."""

import http.client
import socket

import redis

from gstar_service.settings import ServiceSettings
from gstar_worker.ledger import Ledger
from gstar_worker.settings import WorkerSettings


def api_answers(settings: ServiceSettings) -> bool:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    connection = http.client.HTTPConnection(host, settings.port, timeout=5)
    try:
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


def worker_beats(settings: WorkerSettings) -> bool:
    try:
        workers = Ledger(settings.redis_address).run("live_workers")
    except (redis.RedisError, ValueError):
        return False
    return any(worker.decode().startswith(f"{socket.gethostname()}/") for worker in workers)
