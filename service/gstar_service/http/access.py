"""Who may call: API keys, their request rate, and without keys the Host and Origin checks."""

import ipaddress
import math
import re
from typing import Annotated

from fastapi import Depends, Security
from fastapi.security import APIKeyHeader, HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers

from gstar_service.http.backend import TheBackend
from gstar_service.settings import ServiceSettings, key_digest
from gstar_worker.problems import StatusError
from gstar_worker.settings import is_loopback

ANONYMOUS = "anonymous"
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d+)?")
_bearer = HTTPBearer(auto_error=False, scheme_name="bearer", description="The API key, where the server has keys.")
_key_header = APIKeyHeader(name="X-API-Key", auto_error=False, scheme_name="key", description="The same key.")


class RateLimitError(StatusError):
    def __init__(self, most: int, seconds: int) -> None:
        detail = f"your requests are past the limit max_requests_per_minute = {most:,}; poll with ?wait= instead"
        super().__init__(429, "rate_limited", detail)
        self.retry_after = seconds


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def check_host_and_origin(settings: ServiceSettings, headers: Headers) -> None:
    """Without keys, only this stands between the data and a web page that the user happens to have open."""
    authority = headers.get("host", "").lower()
    host = (match[1] or match[2]) if (match := _HOST.fullmatch(authority)) else ""
    # A page can make its own name point here, but not an address.
    known = is_loopback(host) or host in settings.allowed_hosts or (settings.allow_anonymous and _is_address(host))
    if not known and (not settings.owners or (settings.allowed_hosts and not _is_address(host))):
        raise StatusError(403, "foreign_host", "this server does not go by that name; see GSTAR_ALLOWED_HOSTS", "Host")
    origin = headers.get("origin", "").lower()
    allowed = ("", f"http://{authority}", f"https://{authority}", *settings.allowed_origins)
    if not settings.owners and origin not in allowed:
        detail = "pages of other sites may not call this server; see GSTAR_ALLOWED_ORIGINS"
        raise StatusError(403, "foreign_origin", detail, "Origin")


async def identify(
    backend: TheBackend,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Security(_bearer)],
    header_key: Annotated[str | None, Security(_key_header)],
) -> str:
    owners = backend.settings.owners
    if not owners:
        return ANONYMOUS
    # X-API-Key first: a gateway in front may use Authorization for itself.
    key = header_key or (bearer.credentials if bearer else None)
    if not key:
        raise StatusError(401, "missing_key", "send your API key as 'Authorization: Bearer KEY' or 'X-API-Key: KEY'")
    # Looked up by digest, so the time taken says nothing about a key.
    if (owner := owners.get(key_digest(key))) is None:
        raise StatusError(401, "invalid_key", "this server does not know that API key")
    return owner


async def _within_rate(backend: TheBackend, owner: Annotated[str, Depends(identify)]) -> str:
    count, milliseconds = await backend.ask_redis(lambda: backend.stores.ledger.run("count_request", owner=owner))
    if count > (most := backend.settings.max_requests_per_minute):
        raise RateLimitError(most, max(math.ceil(milliseconds / 1000), 1))
    return owner


Owner = Annotated[str, Depends(_within_rate)]
