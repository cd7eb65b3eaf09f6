"""What is checked and claimed before a server starts: its settings, its port and its state folder."""

import logging
import os
import re
import socket
from contextlib import suppress
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

from gstar_core.errors import suggestion
from gstar_service.settings import ORIGIN, VARIABLES, ServiceSettings
from gstar_worker.logs import event
from gstar_worker.settings import WorkerSettings, is_loopback

ADDRESS_FILE = "address"
"""In the state folder, while `gstar serve` runs."""
_CLIENTS_VARIABLES = ("GSTAR_URL", "GSTAR_API_KEY")
_SET_BY_KUBERNETES = re.compile(r".*_(SERVICE_HOST|SERVICE_PORT\w*|PORT_\d+_(TCP|UDP)\w*)")
_OPEN_FILES = 10_240


class StartError(Exception):
    """The server cannot start; the message says why and what to do."""


def warn_of_doubtful_settings(settings: WorkerSettings) -> None:
    if settings.redis_url and (url := urlsplit(settings.redis_address)).scheme == "redis" and not url.password:
        event("Redis has no password, so every user of this host can read its results", logging.WARNING)
    # Not refused: container platforms set variables of their own under a service's name.
    for name, value in os.environ.items():
        is_a_link = _SET_BY_KUBERNETES.fullmatch(name) or value.startswith("tcp://")
        if name.startswith("GSTAR_") and name not in (*VARIABLES, *_CLIENTS_VARIABLES) and not is_a_link:
            event(f"{name} is not a setting; {suggestion(name, VARIABLES)}", logging.WARNING)
    for origin in settings.allowed_origins if isinstance(settings, ServiceSettings) else ():
        if not ORIGIN.fullmatch(origin) and origin not in ("*", "null"):
            event(f"the allowed origin {origin} matches no page; write it as https://HOST", logging.WARNING)


def require_a_usable_redis(settings: WorkerSettings) -> None:
    # Here, because the terminal's commands need no Redis client.
    from gstar_worker.redis_advice import IN_CLUSTER_MODE, is_in_cluster_mode

    if settings.redis_url and is_in_cluster_mode(settings.redis_address):
        raise StartError(IN_CLUSTER_MODE)


def allow_many_connections() -> None:
    """macOS starts a process with room for 256 open files, and each waiting call takes one."""
    import resource

    allowed, ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if ceiling == resource.RLIM_INFINITY else min(_OPEN_FILES, ceiling)
    if 0 <= allowed < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, ceiling))


def listen(settings: ServiceSettings) -> socket.socket:
    host, port = settings.host, settings.port
    if not (settings.owners or settings.allow_anonymous or is_loopback(host)):
        raise StartError(
            f"without API keys, anyone who can reach {host} could read every dataset. "
            "Set GSTAR_API_KEYS (`gstar key` makes one), or pass --allow-anonymous if that is what you want"
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise StartError(
            f"cannot listen on {host}:{port} ({error.strerror}); choose another --host or --port"
        ) from None
    # Connections inherit it. Without it, a reply in two writes waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def lock_state_dir(folder: Path) -> IO[bytes]:
    """The folder is taken for as long as any process has the returned file open."""
    # Here, because Windows lacks it and the terminal client runs there too.
    import fcntl

    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("ab")
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise StartError(f"another `gstar serve` is using {folder}; stop it, or choose another --state-dir") from None
    except OSError as error:
        raise StartError(
            f"cannot use the state folder {folder} ({error.strerror}); choose another --state-dir"
        ) from None
    return lock
