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
from gstar_service.outbound.listed_hosts import ListedHosts
from gstar_service.settings import ServiceSettings
from gstar_worker.problems import past_limit

_LONGEST_CALLBACK_ANSWER = 2**20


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


def _require_success(hosts: ListedHosts, response: httpx.Response) -> None:
    if (status := response.status_code) != 200:
        cause = "; the file is not public, and the credentials or the signed link are missing, wrong or expired"
        raise hosts.failure(response.url, f"answered {status}{cause if status in (401, 403) else ''}")


async def _signed_url(hosts: ListedHosts, callback: str) -> str:
    answer = b""
    async with hosts.request(dataverse.callback_url(callback), {}) as response:
        _require_success(hosts, response)
        async for chunk in response.aiter_raw():
            if len(answer := answer + chunk) > _LONGEST_CALLBACK_ANSWER:
                break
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
                _require_success(hosts, response)
                declared = int(response.headers.get("content-length", 0))
                settings.limits.require("max_upload_bytes", declared, "the file's size", hosts.field)
                yield Download(response.aiter_raw(), _file_name(response))
    except TimeoutError:
        raise past_limit("max_call_seconds", settings.max_call_seconds, "the time to fetch the file") from None
