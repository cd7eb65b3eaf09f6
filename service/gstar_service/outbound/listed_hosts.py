"""Requests that stay on the listed hosts, through every redirect. No message quotes more of a URL than its host."""

import ssl
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import cache

import httpx

from gstar_core.errors import InputError
from gstar_core.version import __version__
from gstar_service.settings import LISTED_HOST
from gstar_worker.problems import StatusError

LONGEST_URL = 8000
_MOST_REDIRECTS = 5
_KEEPS_THE_METHOD = (307, 308)
_TIMEOUT = httpx.Timeout(45, connect=10)
# A compressed answer is left to the readers, which unpack within the limits.
_USUAL_HEADERS = {"User-Agent": f"gstar/{__version__}", "Accept-Encoding": "identity"}


@cache
def _certificates() -> ssl.SSLContext:
    """From SSL_CERT_FILE or SSL_CERT_DIR, if one is set."""
    try:
        return httpx.create_ssl_context()
    except OSError:
        raise StatusError(502, "fetch_failed", "this server's SSL_CERT_FILE is no file of certificates") from None


def authority_of(url: httpx.URL) -> str:
    return url.netloc.decode("ascii")


def _is_listed(url: httpx.URL, entry: str) -> bool:
    listed = LISTED_HOST.fullmatch(entry)
    assert listed is not None
    name, host = listed["name"].strip("[]"), url.raw_host.decode("ascii").lower()
    port = url.port or (443 if url.scheme == "https" else 80)
    has_port = port == int(listed["port"]) if listed["port"] else url.port is None
    return has_port and (host.endswith(name[1:]) if name.startswith("*.") else host == name)


def _cause(error: Exception) -> str:
    if isinstance(error, httpx.TimeoutException):
        return "did not answer in time"
    if isinstance(error, httpx.ConnectError | UnicodeError):
        return "has a certificate that is not trusted" if "CERTIFICATE" in str(error) else "cannot be reached"
    return "broke off its answer"


@dataclass(frozen=True)
class ListedHosts:
    entries: tuple[str, ...]
    variable: str
    """The setting that lists them."""
    field: str
    """Where a caller gives the URL."""

    def require_some(self) -> None:
        if not self.entries:
            detail = f"'{self.field}' is off on this server, until its operator lists hosts in {self.variable}"
            raise InputError("host_not_allowed", detail, self.field)

    def checked(self, address: str | httpx.URL, what: str = "this URL names") -> httpx.URL:
        self.require_some()
        try:
            url = httpx.URL(address if len(str(address)) <= LONGEST_URL else "")
            is_valid = url.scheme in ("http", "https") and url.host and len(str(url)) <= LONGEST_URL
        except (httpx.InvalidURL, ValueError):
            is_valid = False
        if not is_valid:
            raise InputError("invalid_value", f"{what} no http:// or https:// address", self.field)
        if not any(_is_listed(url, entry) for entry in self.entries):
            detail = f"{what} {authority_of(url)[:100]}, which the server's operator has not listed in {self.variable}"
            raise InputError("host_not_allowed", detail, self.field)
        return url

    def failure(self, url: httpx.URL, what: str) -> StatusError:
        return StatusError(502, "fetch_failed", f"{authority_of(url)} {what}", self.field)

    @asynccontextmanager
    async def request(
        self, address: str, headers: Mapping[str, str], content: bytes | None = None
    ) -> AsyncIterator[httpx.Response]:
        """A GET, or with content a POST. A GET's headers are credentials, and do not follow it to another site."""
        url = self.checked(address)
        # The bare transport follows no redirect, keeps no cookie, uses no proxy and logs no URL.
        async with httpx.AsyncHTTPTransport(verify=_certificates()) as transport:
            sent = httpx.Headers(_USUAL_HEADERS | dict(headers))
            for _ in range(_MOST_REDIRECTS + 1):
                method, timeout = "GET" if content is None else "POST", {"timeout": _TIMEOUT.as_dict()}
                request = httpx.Request(method, url, headers=sent, content=content, extensions=timeout)
                if url.userinfo:
                    request = next(httpx.BasicAuth(url.username, url.password).auth_flow(request))
                try:
                    response = await transport.handle_async_request(request)
                    response.request = request
                    follows = content is None or response.status_code in _KEEPS_THE_METHOD
                    if not (response.has_redirect_location and follows):
                        yield response
                        return
                    await response.aclose()
                except (httpx.HTTPError, ssl.SSLError, UnicodeError) as error:
                    raise self.failure(url, _cause(error)) from None
                following = self._redirected(url, response.headers["location"])
                if content is None and following.netloc != url.netloc:
                    sent = httpx.Headers(_USUAL_HEADERS)
                url = following
        raise self.failure(url, f"redirects more than {_MOST_REDIRECTS} times")

    def _redirected(self, url: httpx.URL, location: str) -> httpx.URL:
        try:
            following = self.checked(url.join(location), f"{authority_of(url)} redirects to")
        except (httpx.InvalidURL, ValueError):
            raise self.failure(url, "redirects to an address that is not valid") from None
        if (url.scheme, following.scheme) == ("https", "http"):
            raise self.failure(url, "redirects from https to http")
        return following
