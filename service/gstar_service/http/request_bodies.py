"""Receives a request's body as a stream, within the upload limit, and notices a caller who has left."""

import asyncio
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import IO, Any, TypeVar

from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from gstar_core.errors import InputError
from gstar_core.limits import Limits
from gstar_worker.files import storage_errors
from gstar_worker.problems import StatusError

T = TypeVar("T")
_IN_MEMORY_BYTES = 2**20
_FORM_FIELD_BYTES = 2**20
_ALL_FORM_FIELDS_BYTES = 2**23
_MOST_FORM_FIELDS = 1100
_SILENCE_SECONDS = 60


@dataclass(frozen=True)
class Body:
    content: bytes | IO[bytes]
    """The raw body, or a multipart request's file. A large one is a temporary file without a name."""
    form: list[tuple[str, str]] | None = None
    has_file: bool = False
    file_name: str | None = None


class _WholeFormParser(MultiPartParser):
    """Starlette's would silently drop the last field of a form that is cut short, and bounds only single fields."""

    ended = False
    _field_characters = 0

    def on_part_end(self) -> None:
        super().on_part_end()
        name, value = self.items[-1]
        self._field_characters += len(name) + (len(value) if isinstance(value, str) else 0)
        if self._field_characters > _ALL_FORM_FIELDS_BYTES:
            raise MultiPartException(
                f"its fields take over {_ALL_FORM_FIELDS_BYTES:,} bytes; send data in the field 'file', or send JSON"
            )

    def on_end(self) -> None:
        self.ended = True


def _caller_left() -> StatusError:
    return StatusError(400, "caller_left", "the connection closed before the answer")


async def _chunks(stream: AsyncIterator[bytes], limits: Limits) -> AsyncGenerator[bytes]:
    received = 0
    while True:
        try:
            async with asyncio.timeout(_SILENCE_SECONDS):
                chunk = await anext(stream, None)
        except TimeoutError:
            raise StatusError(408, "upload_stalled", f"no byte of the body came for {_SILENCE_SECONDS} s") from None
        except ClientDisconnect:
            raise _caller_left() from None
        if chunk is None:
            return
        received += len(chunk)
        limits.require("max_upload_bytes", received, "the body's size so far")
        yield chunk


def _content(file: IO[bytes], size: int) -> bytes | IO[bytes]:
    file.flush()
    file.seek(0)
    return file.read() if size <= _IN_MEMORY_BYTES else file


@asynccontextmanager
async def spooled(stream: AsyncIterator[bytes], limits: Limits) -> AsyncIterator[Body]:
    upload = UploadFile(tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES), size=0)  # type: ignore[arg-type]  # noqa: SIM115
    try:
        with storage_errors():
            async for chunk in _chunks(stream, limits):
                await upload.write(chunk)
            content = _content(upload.file, upload.size or 0)
        yield Body(content)
    finally:
        with storage_errors():
            await upload.close()


@asynccontextmanager
async def _multipart(request: Request, limits: Limits) -> AsyncIterator[Body]:
    parser = _WholeFormParser(
        request.headers,
        _chunks(request.stream(), limits),
        max_files=1,
        max_fields=_MOST_FORM_FIELDS,
        max_part_size=_FORM_FIELD_BYTES,
    )
    try:
        with storage_errors():
            form = await parser.parse()
    except (MultiPartException, ValueError) as error:
        cause = error.message if isinstance(error, MultiPartException) else "it is malformed"
        raise InputError("invalid_form", f"the multipart body cannot be read: {cause}") from None
    try:
        if not parser.ended:
            raise InputError("invalid_form", "the multipart body ends before its closing boundary")
        fields = [(name, value) for name, value in form.multi_items() if isinstance(value, str)]
        files = [(name, value) for name, value in form.multi_items() if not isinstance(value, str)]
        if any(name != "file" for name, _ in files) or any(name == "file" for name, _ in fields):
            raise InputError("invalid_form", "send the data as a file in the field 'file': -F file=@data.csv", "file")
        with storage_errors():
            content = _content(files[0][1].file, files[0][1].size or 0) if files else b""
        yield Body(content, fields, bool(files), files[0][1].filename if files else None)
    finally:
        with storage_errors():
            await form.close()


@asynccontextmanager
async def receiving(request: Request, limits: Limits) -> AsyncIterator[Body]:
    headers = request.headers
    limits.require("max_upload_bytes", int(headers.get("content-length", 0)), "the body's size")
    media_type = headers.get("content-type", "").lower()
    is_form = media_type.startswith("multipart/form-data") and "boundary=" in media_type
    async with _multipart(request, limits) if is_form else spooled(request.stream(), limits) as body:
        yield body


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


async def while_connected(request: Request, work: Coroutine[Any, Any, T]) -> T:
    """Gives up the work if the caller hangs up. The body must have been read."""
    working, leaving = asyncio.create_task(work), asyncio.create_task(_departure(request))
    try:
        await asyncio.wait([working, leaving], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise _caller_left()
        return working.result()
    finally:
        working.cancel()
        leaving.cancel()
