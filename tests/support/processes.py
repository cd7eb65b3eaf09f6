"""Starts gstar's commands on loopback, and finds the processes that they started."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import redis

from gstar_service.supervision.embedded_redis import server_binary

START_METHODS = {"fork": {}, "spawn": {"PYTHONPATH": Path(__file__).with_name("as_on_macos")}}
"""The settings under which a worker starts its children as on Linux, and as on macOS."""
GSTAR = [sys.executable, "-m", "gstar_service"]


def eventually(condition, seconds=60, pause=0.03):
    """The condition's first true value. The time is a bound on a hang, not a target."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(pause)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(**settings):
    """This process's environment, with these settings and nobody's own."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("GSTAR_", "AWS_"))}
    own = {name if name.isupper() else f"GSTAR_{name.upper()}": str(value) for name, value in settings.items()}
    return inherited | {"AWS_EC2_METADATA_DISABLED": "true"} | own


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command:
    """A process whose output goes to a log file. Leaving its `with` block ends it and all that it started."""

    def __init__(self, command, log, **settings):
        self.log = Path(log)
        self.log.parent.mkdir(parents=True, exist_ok=True)
        # A killed process leaves its temporary files behind.
        self.temporary = tempfile.mkdtemp()
        with self.log.open("wb") as output:
            self.process = psutil.Popen(
                [str(word) for word in command],
                env=environment(TMPDIR=self.temporary, **settings),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return [self.process, *self.process.children(recursive=True)]
        return []

    def kill(self):
        family = self.family()
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        eventually(lambda: not any(alive(process) for process in family))
        shutil.rmtree(self.temporary, ignore_errors=True)

    def events(self, message=None):
        lines = [json.loads(line) for line in self.log.read_text().split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if message in (None, line["message"])]


class Server(Command):
    """`gstar serve` or `gstar api` on a free port. Settings are named as in `ServiceSettings`."""

    def __init__(self, folder, role="serve", prefix=(), options=(), ready=None, **settings):
        self.state_dir = Path(settings.setdefault("state_dir", Path(folder) / "state"))
        log = Path(folder) / f"{role}-{time.monotonic_ns()}.log"
        super().__init__([*prefix, *GSTAR, role, *options], log, **{"port": 0, "workers": 2, **settings})
        try:
            self.url = eventually(self._announced_url)
            self.http = self.client()
            self.wait_until_ready(ready or ("/readyz" if role == "serve" else "/healthz"))
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.http.close()
        self.kill()

    def _announced_url(self):
        text = self.log.read_text()
        if not alive(self.process) or "Traceback (most recent" in text:
            raise RuntimeError(f"the server broke down:\n{text[-3000:]}")
        return (found := re.search(r"http://127\.0\.0\.1:\d+", text)) and found[0]

    def client(self, **options):
        return httpx.Client(base_url=self.url, timeout=120, trust_env=False, **options)

    def begin_upload(self, content, size=None, key=None):
        """A bare connection on which an upload has been sent, for a test to hang up or to read by itself."""
        head = ["POST /v1/datasets HTTP/1.1", "Host: localhost", f"Content-Length: {size or len(content)}"]
        head += [f"X-API-Key: {key}"] if key else []
        connection = socket.create_connection(("127.0.0.1", self.http.base_url.port), timeout=60)
        connection.sendall("\r\n".join([*head, "", ""]).encode() + content)
        return connection

    def wait_until_ready(self, path="/readyz"):
        def ready():
            self._announced_url()
            with suppress(httpx.TransportError):
                return self.http.get(path, timeout=2).status_code == 200

        eventually(ready, 120)

    def role(self, name):
        """The supervisor's current `redis`, `worker` or `api` process."""
        started = [line for line in self.events("process started") if line["process"] == name]
        return psutil.Process(started[-1]["process_id"])

    def redis(self):
        return redis.Redis.from_url(self.role("api").environ()["GSTAR_REDIS_URL"])

    def workers(self):
        """The worker's children, less the one that tracks the semaphores of spawned ones."""
        found = []
        for child in self.role("worker").children():
            with suppress(psutil.Error):
                found += [child] * ("_tracker" not in " ".join(child.cmdline()))
        return found

    def busy_workers(self):
        """The worker's children that hold a lease."""
        with self.redis() as client:
            holders = [int(lease.split(b"/")[1]) for lease in client.zrange("gstar:leases", 0, -1)]
        return [child for child in self.role("worker").children() if child.pid in holders and alive(child)]

    def calculators(self, role="calculator"):
        """They are children of the API's fork server. The other roles are `clerk` and `encoder`."""
        ids = [line["process_id"] for line in self.events("calculator started") if line["process"] == role]
        return [child for parent in self.role("api").children() for child in parent.children() if child.pid in ids]

    def files(self, kind="datasets"):
        return sorted((self.state_dir / "files" / kind).glob("*"))


class RedisServer(Command):
    """A Redis of its own on a loopback port, with a password, as a deployment on several hosts has."""

    def __init__(self, folder, *more_options, port=None):
        self.port = port or free_port()
        self.url = f"redis://:only-for-tests@127.0.0.1:{self.port}/0"
        options = (
            f"--bind 127.0.0.1 --port {self.port} --requirepass only-for-tests --appendonly yes --appendfsync always"
        )
        super().__init__(
            [server_binary(), *options.split(), "--dir", folder, *more_options], Path(folder) / "redis.log"
        )
        eventually(self._answers)

    def client(self):
        return redis.Redis.from_url(self.url, retry=None)

    def _answers(self):
        with suppress(redis.RedisError), self.client() as client:
            return client.ping()


@contextmanager
def frozen(*processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()
