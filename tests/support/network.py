"""Stand-ins for other hosts, all on loopback: a web server, and an address that moves in a failover."""

import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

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


class MovingAddress:
    """Forwards to the port `target`. As when a DNS name is changed, open connections stay where they were."""

    def __init__(self, target):
        self.target = target
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._connect, args=(self._listener.accept()[0],), daemon=True).start()

    def _connect(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self.target)) as far:
            back = threading.Thread(target=self._copy, args=(far, near), daemon=True)
            back.start()
            self._copy(near, far)
            back.join()

    @staticmethod
    def _copy(source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while piece := source.recv(2**16):
                sink.sendall(piece)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


class ReplicatedRedis:
    """A primary and its replica behind one address, as hosted Redis services offer them."""

    def __init__(self, folder):
        options = ("--masterauth", "only-for-tests", "--repl-diskless-sync-delay", 0)
        self.primary, self.replica = (RedisServer(Path(folder) / name, *options) for name in ("one", "two"))
        with self.replica.client() as client:
            client.replicaof("127.0.0.1", self.primary.port)
        self._address = MovingAddress(self.primary.port)
        self.url = self.primary.url.replace(f":{self.primary.port}/", f":{self._address.port}/")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._address.close()
        self.primary.kill()
        self.replica.kill()

    def fail_over(self):
        """A planned one: the replica catches up, and the two change places."""
        with self.primary.client() as client:
            eventually(lambda: client.info("replication").get("slave0", {}).get("state") == "online")
            client.execute_command("FAILOVER")
            eventually(lambda: client.info("replication")["master_failover_state"] == "no-failover")
            assert client.info("replication")["role"] == "slave"
        self.primary, self.replica = self.replica, self.primary
        self._address.target = self.primary.port
