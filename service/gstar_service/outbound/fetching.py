"""Fetches a dataset's file, within the limits of an upload."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from email.message import Message
from pathlib import PurePosixPath

import httpx

from gstar_service.outbound import dataverse
from gstar_service.outbound.links import DatasetLink
from gstar_service.outbound.listed_hosts import ListedHosts, authority_of
from gstar_service.settings import ServiceSettings
from gstar_worker.problems import StatusError, past_limit

_LONGEST_ANSWER = 2**20


@dataclass(frozen=True)
class Download:
    chunks: AsyncIterator[bytes]
    file_name: str | None


def _file_name(response: httpx.Response) -> str | None:
    """Not from the path unless it looks like a file's, since a path may be a secret."""
    header = Message()
    header["content-disposition"] = response.headers.get("content-disposition", "")
    last = PurePosixPath(response.url.path)
    return header.get_filename() or (last.name if last.suffix else None)


async def _short_body(response: httpx.Response) -> bytes:
    body = b""
    async for chunk in response.aiter_raw():
        if len(body := body + chunk) > _LONGEST_ANSWER:
            break
    return body


async def _require_success(hosts: ListedHosts, response: httpx.Response) -> None:
    if (status := response.status_code) in (400, 403) and dataverse.asks_for_a_guestbook(await _short_body(response)):
        detail = (
            f"{authority_of(response.url)} gives this file only to those who sign its dataset's guestbook, which gstar "
            "cannot do for you; download the file in Dataverse, and upload it here"
        )
        raise StatusError(502, "guestbook_required", detail, hosts.field)
    if status != 200:
        cause = "; the file is not public, and the credentials or the signed link are missing, wrong or expired"
        raise hosts.failure(response.url, f"answered {status}{cause if status in (401, 403) else ''}")


async def _signed_url(hosts: ListedHosts, callback: str) -> str:
    async with hosts.request(dataverse.callback_url(callback), {}) as response:
        await _require_success(hosts, response)
        answer = await _short_body(response)
    if (url := dataverse.signed_url(answer)) is None:
        raise hosts.failure(response.url, "sent no address for the file; register gstar's own manifest with it")
    return url


@asynccontextmanager
async def downloading(settings: ServiceSettings, link: DatasetLink) -> AsyncIterator[Download]:
    hosts = ListedHosts(settings.fetch_hosts, "GSTAR_FETCH_HOSTS", "url" if link.url else "dataverse_callback")
    credentials = {"Authorization": link.authorization, dataverse.KEY_HEADER: link.dataverse_key}
    try:
        async with asyncio.timeout(settings.max_call_seconds):
            url = await _signed_url(hosts, link.dataverse_callback) if link.dataverse_callback else link.url or ""
            if link.dataverse_file is not None:
                url = dataverse.file_url(url, link.dataverse_file)
            async with hosts.request(url, {name: value for name, value in credentials.items() if value}) as response:
                await _require_success(hosts, response)
                declared = int(response.headers.get("content-length", 0))
                settings.limits.require("max_upload_bytes", declared, "the file's size", hosts.field)
                yield Download(response.aiter_raw(), _file_name(response))
    except TimeoutError:
        raise past_limit("max_call_seconds", settings.max_call_seconds, "the time to fetch the file") from None
