"""`gstar serve`: runs Redis, the worker and the API as children, restarts whichever exits, and stops them all."""

import json
import logging
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial

import redis

from gstar_service.settings import ServiceSettings
from gstar_service.supervision.embedded_redis import embedded_redis
from gstar_service.supervision.startup import ADDRESS_FILE, StartError, listen, lock_state_dir, url_of
from gstar_worker.ledger import Ledger
from gstar_worker.logs import event

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_STEADY_SECONDS = 3
_LONGEST_PAUSE_SECONDS = 2


class _Reaper:
    """A shell that ends the children's process groups if the supervisor is killed, which closes the pipe to it."""

    def __init__(self) -> None:
        script = 'while read -r line; do groups=$line; done; for each in $groups; do kill -s KILL -- "-$each"; done'
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", script], stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )
        self._groups: set[int] = set()

    def watch(self, group: int, lives: bool) -> None:
        self._groups = self._groups | {group} if lives else self._groups - {group}
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):
            self._process.stdin.write(f"{' '.join(map(str, self._groups))}\n".encode())

    def close(self) -> None:
        self._process.communicate()


@dataclass(kw_only=True)
class _Role:
    name: str
    command: Sequence[str]
    environment: dict[str, str]
    descriptors: Sequence[int]
    reaper: _Reaper
    process: "subprocess.Popen[bytes] | None" = None
    started: float = 0
    next_start: float = 0
    pause: float = 0

    def keep_running(self) -> None:
        now = time.monotonic()
        if self.process and (code := self.process.poll()) is not None:
            event("a process exited; restarting it", logging.WARNING, process=self.name, exit_code=code)
            self.kill()
            steady = now - self.started > _STEADY_SECONDS
            self.pause = 0 if steady else min(2 * self.pause + 0.1, _LONGEST_PAUSE_SECONDS)
            self.next_start = now + self.pause
        if self.process is None and now >= self.next_start:
            # In a session of its own, so that Ctrl-C reaches the supervisor alone and the order of stopping holds.
            self.process = subprocess.Popen(
                self.command,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                pass_fds=self.descriptors,
                start_new_session=True,
            )
            self.reaper.watch(self.process.pid, lives=True)
            self.started = now
            event("process started", process=self.name, process_id=self.process.pid)

    @property
    def alive(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def kill(self) -> None:
        """Ends it and whatever it started."""
        if self.process:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.reaper.watch(self.process.pid, lives=False)
            self.process.wait()
            self.process = None


class _Signals:
    """Counts requests to stop, and sleeps until one comes or a child exits."""

    def __init__(self) -> None:
        self.stops = 0
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno())
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in _STOP_SIGNALS:
            # nohup asks that a hang-up be ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._count)

    def _count(self, *_: object) -> None:
        self.stops += 1

    def sleep(self, seconds: float) -> None:
        if select.select([self._reader], [], [], seconds)[0]:
            self._reader.recv(4096)


def _stop(roles: Sequence[_Role], signals: _Signals, seconds: float) -> None:
    """Lets them finish what is in hand, unless that takes too long or Ctrl-C comes again."""
    deadline = time.monotonic() + seconds
    for role in roles:
        if role.process:
            role.process.terminate()
    while any(role.alive for role in roles) and signals.stops < 2 and time.monotonic() < deadline:
        signals.sleep(0.2)
    for role in roles:
        role.kill()


def _await_redis(role: _Role, url: str, signals: _Signals) -> bool:
    role.keep_running()
    client = Ledger(url).redis
    while role.alive and not signals.stops:
        with suppress(redis.RedisError):
            return bool(client.ping())
        signals.sleep(0.02)
    return bool(signals.stops)


def serve(settings: ServiceSettings) -> None:
    with ExitStack() as stack:
        lock = stack.enter_context(lock_state_dir(settings.state_dir))
        # The supervisor holds the port, so calls wait while the API restarts.
        listener = stack.enter_context(listen(settings))
        (address := settings.state_dir / ADDRESS_FILE).write_text(json.dumps(listener.getsockname()[:2]))
        stack.callback(address.unlink, missing_ok=True)
        signals = _Signals()
        environment = os.environ | {
            "GSTAR_STATE_DIR": str(settings.state_dir),
            "GSTAR_WORKERS": str(settings.workers),
            "GSTAR_HOST": settings.host,
            "GSTAR_PORT": str(settings.port),
            "GSTAR_ALLOW_ANONYMOUS": str(settings.allow_anonymous),
        }
        new_role = partial(_Role, environment=environment, reaper=stack.enter_context(closing(_Reaper())))
        storage = []
        if settings.redis_url is None:
            embedded = stack.enter_context(embedded_redis(settings.state_dir))
            environment["GSTAR_REDIS_URL"] = embedded.url
            storage.append(new_role(name="redis", command=embedded.command, descriptors=[lock.fileno()]))
            stack.callback(_stop, storage, signals, settings.drain_seconds)
            if not _await_redis(storage[0], embedded.url, signals):
                raise StartError(f"the embedded Redis did not start; see {embedded.log}, or set GSTAR_REDIS_URL")
        gstar = [sys.executable, "-P", "-m", "gstar_service"]
        roles = [
            new_role(name="worker", command=[*gstar, "worker"], descriptors=[]),
            new_role(
                name="api",
                command=[*gstar, "api", "--socket", str(listener.fileno())],
                descriptors=[listener.fileno()],
            ),
        ]
        stack.callback(_stop, roles, signals, settings.drain_seconds)
        url = url_of(listener)
        print(f"gstar is at {url} (reference: {url}/docs). Ctrl-C stops it.", flush=True)
        while not signals.stops:
            for role in (*storage, *roles):
                role.keep_running()
            signals.sleep(0.1 if any(role.process is None for role in (*storage, *roles)) else 5)
        event("stopping")
        listener.close()
