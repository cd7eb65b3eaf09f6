"""Stand-ins for other hosts, all on loopback: a web server, TLS, and an address that moves in a failover."""

import asyncio
import socket
import ssl
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.message import Message
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import anyio.from_thread

from tests.support.processes import RedisServer, eventually


@dataclass
class Received:
    method: str
    target: str
    headers: Message
    body: bytes


class Site:
    """`answers` maps a path to (status, headers, body), or to a function of the request that gives them.

    A body that is not bytes is an iterable of pieces, sent without a length.
    """

    def __init__(self, tls=None):
        self.answers, self.received = {}, []
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                site.received.append(request := Received(self.command, self.path, self.headers, body))
                answer = site.answers.get(self.path.partition("?")[0], (404, {}, b""))
                status, headers, content = answer(request) if callable(answer) else answer
                if isinstance(content, bytes):
                    headers, content = {"Content-Length": len(content)} | headers, [content]
                with suppress(OSError):
                    self.send_response(status)
                    for header in headers.items():
                        self.send_header(*header)
                    self.end_headers()
                    for piece in content:
                        self.wfile.write(piece)

            do_POST = do_GET  # noqa: N815

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.host = f"127.0.0.1:{self._server.server_port}"
        self.url = f"{'https' if tls else 'http'}://{self.host}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def at(self, path):
        return [request for request in self.received if request.target.partition("?")[0] == path]


def certified_by(authority):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    return context


@contextmanager
def behind_tls(port, context):
    """Yields a port that speaks TLS for this one. Not every build of Redis can itself."""

    async def copy(source, sink):
        with suppress(OSError):
            while piece := await source.read(2**16):
                sink.write(piece)
        sink.close()

    async def forward(near_source, near_sink):
        far_source, far_sink = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(copy(near_source, far_sink), copy(far_source, near_sink))

    with anyio.from_thread.start_blocking_portal() as portal:
        server = portal.call(partial(asyncio.start_server, forward, "127.0.0.1", 0, ssl=context))
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            portal.call(server.close)


class MovingAddress:
    """Forwards to the port `target`. As when a DNS name is changed, open connections stay where they were.

    What the target sends takes `delay` seconds more, and is lost if the address is closed meanwhile.
    """

    def __init__(self, target, delay=0):
        self.target, self.delay, self._is_closed = target, delay, False
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._connect, args=(self._listener.accept()[0],), daemon=True).start()

    def _connect(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self.target)) as far:
            back = threading.Thread(target=self._copy, args=(far, near, True), daemon=True)
            back.start()
            self._copy(near, far)
            back.join()

    def _copy(self, source, sink, is_delayed=False):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while piece := source.recv(2**16):
                if is_delayed and self.delay:
                    time.sleep(self.delay)
                    if self._is_closed:
                        break
                sink.sendall(piece)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._is_closed = True
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


class ReplicatedRedis:
    """A primary and its replica behind one address, as hosted Redis services offer them. The replica lags."""

    def __init__(self, folder, lag_seconds=0.01):
        self._folder, self._lag_seconds = folder, lag_seconds
        self.primary, self.replica = self._new_server(), self._new_server()
        self._address = MovingAddress(self.primary.port)
        self.url = self.primary.url.replace(f":{self.primary.port}/", f":{self._address.port}/")
        self._follow()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._address.close()
        self._link.close()
        self.primary.kill()
        self.replica.kill()

    def _new_server(self):
        options = ("--masterauth", "only-for-tests", "--repl-diskless-sync-delay", 0)
        return RedisServer(tempfile.mkdtemp(dir=self._folder), *options)

    def _follow(self):
        self._link = MovingAddress(self.primary.port)
        with self.replica.client() as replica, self.primary.client() as primary:
            replica.replicaof("127.0.0.1", self._link.port)
            eventually(lambda: replica.info("replication")["master_link_status"] == "up")
            primary.publish("caught-up", "")
            eventually(lambda: primary.wait(1, 1000))
        self._link.delay = self._lag_seconds

    def fail_over(self):
        """A planned one: the replica catches up, and the two change places."""
        with self.primary.client() as client:
            client.execute_command("FAILOVER")
            eventually(lambda: client.info("replication")["master_failover_state"] == "no-failover")
            assert client.info("replication")["role"] == "slave"
        self._link.close()
        self.primary, self.replica = self.replica, self.primary
        self._address.target = self.primary.port
        self._follow()

    def crash(self):
        """The primary is gone for good, with all that had not reached the replica. A new replica follows that one."""
        self.primary.process.kill()
        self._link.close()
        self.primary.kill()
        self.primary = self.replica
        with self.primary.client() as client:
            client.replicaof("NO", "ONE")
        self._address.target = self.primary.port
        self.replica = self._new_server()
        self._follow()
