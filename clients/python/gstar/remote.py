"""Runs an analysis on a server, and leaves neither data nor job there."""

import io
import re
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import httpx

from gstar.source import Show, Source
from gstar_core.data.readers import ReadOptions
from gstar_core.errors import GstarError, InputError
from gstar_core.formats.tables import Dump
from gstar_core.spec.requests import Request

_TRIES = 6
_BUSY = (429, 502, 503, 504)
_CHUNK_BYTES = 2**18
_LOOPBACK = re.compile(r"localhost|127[.0-9]+|::1")


class _Upload:
    """A body that starts again for each try."""

    def __init__(self, source: Path | bytes, show: Show) -> None:
        self._source = source
        self._show = show
        self.size = len(source) if isinstance(source, bytes) else source.stat().st_size

    def __iter__(self) -> Iterator[bytes]:
        with io.BytesIO(self._source) if isinstance(self._source, bytes) else self._source.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                self._show("Uploading", file.tell(), self.size)
                yield chunk
        self._show("Reading", 0, 0)


def _refusal(problem: dict[str, Any]) -> GstarError:
    kind = InputError if problem["status"] == 422 else GstarError
    mend = "; set GSTAR_API_KEY or --api-key" if problem["status"] == 401 else ""
    return kind(problem["code"], problem["detail"] + mend, problem.get("field"))


def _answer(response: httpx.Response) -> Any:
    media_type = response.headers.get("content-type", "")
    if media_type.startswith("application/problem+json"):
        raise _refusal(response.json())
    if not (response.is_success and media_type.startswith("application/json")):
        said = response.headers.get("location") or " ".join(response.text.split())[:2000]
        detail = f"{response.url.host} answered {response.status_code}, and not as gstar does: {said}"
        raise GstarError("unexpected_answer", detail, "url")
    return response.json()


class _Server:
    def __init__(self, client: httpx.Client) -> None:
        self._client = client
        self._has_answered = False

    def call(self, method: str, path: str, **options: Any) -> Any:
        """Outlasts a short outage of a server that has answered before."""
        for tries_left in reversed(range(_TRIES)):
            try:
                response = self._client.request(method, path, **options)
            except httpx.TransportError as error:
                if not (tries_left and self._has_answered):
                    address = self._client.base_url.copy_with(userinfo=b"")
                    detail = f"no answer from {address} ({error}); is `gstar serve` running there?"
                    raise GstarError("no_answer", detail, "url") from None
                time.sleep(2)
                continue
            self._has_answered = True
            if response.status_code not in _BUSY or not tries_left:
                break
            pause = response.headers.get("retry-after", "")
            time.sleep(min(int(pause), 60) if pause.isdigit() else 2)
        return _answer(response)

    def remove(self, path: str) -> None:
        try:
            is_gone = self._client.delete(path, timeout=10).status_code in (204, 404)
        except httpx.TransportError:
            is_gone = False
        if not is_gone:
            print(f"gstar: {path} could not be removed, and stays until it expires", file=sys.stderr)


def _client(url: str, key: str) -> httpx.Client:
    if not (key.isascii() and key.isprintable()):
        raise InputError("invalid_value", "an API key has only printable ASCII characters", "api_key")
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise InputError("invalid_value", "give an address such as http://127.0.0.1:8000", "url")
    headers = {"X-API-Key": key} if key else {}
    # A proxy would get the key and the data, and cannot reach this machine.
    transport = httpx.HTTPTransport() if _LOOPBACK.fullmatch(address.host) else None
    return httpx.Client(base_url=address, headers=headers, timeout=httpx.Timeout(900, connect=10), transport=transport)


def run_on_server(
    url: str, key: str, analysis: str, request: Request, source: Source, reading: ReadOptions, show: Show
) -> Dump:
    with _client(url, key.strip()) as client, ExitStack() as cleanup:
        server, notes = _Server(client), []
        if isinstance(source, Path) and source.is_dir():
            # A folder is not sent. The server reads it in place, if it lies under one of the server's roots.
            reading.allow_only((), "Parquet files that are read in place")
            dataset = server.call("POST", "/v1/datasets", json={"path": str(source.absolute())})
            source, notes = dataset["id"], dataset["notes"]
            cleanup.callback(server.remove, f"/v1/datasets/{dataset['id']}")
        elif isinstance(source, Path | bytes):
            # A wrong key or address shows here, before the file is sent.
            server.call("GET", "/v1/jobs", params={"limit": 1})
            body, options = _Upload(source, show), {n: v for n, v in asdict(reading).items() if v is not None}
            length = {"Content-Length": str(body.size)}
            dataset = server.call("POST", "/v1/datasets", content=body, params=options, headers=length)
            source, notes = dataset["id"], dataset["notes"]
            cleanup.callback(server.remove, f"/v1/datasets/{dataset['id']}")
        show("Fitting", 0, 0)
        fields = {"dataset": source, **request.model_dump(mode="json", exclude_unset=True)}
        answer = server.call("POST", f"/v1/{analysis}", json=fields, headers={"Idempotency-Key": secrets.token_hex()})
        if "status" in answer:
            cleanup.callback(server.remove, f"/v1/jobs/{answer['id']}")
            answer = _result_of(server, answer, show)
        return {**answer, "notes": [*notes, *answer["notes"]]}


def _result_of(server: _Server, job: dict[str, Any], show: Show) -> Any:
    while job["status"] in ("queued", "running"):
        done, total = job["progress"]["done"], job["progress"]["total"]
        show("Queued" if job["status"] == "queued" else "Computing" if done else "Fitting", done, done and total)
        job = server.call("GET", f"/v1/jobs/{job['id']}", params={"wait": 0.5})
    # A job without a result says why at this path.
    return job["result"] or server.call("GET", f"/v1/jobs/{job['id']}/result")
