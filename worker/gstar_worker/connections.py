"""How a Redis URL is read. The ledger and Celery connect by this one reading."""

import re
from functools import cache
from typing import Any
from urllib.parse import quote

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

_ADDRESS = r"(?:[\w.-]+|\[[\w:.%]+\])(?::\d+)?(?:/\d*)?(?:\?.*)?"
_WITH_A_PASSWORD = re.compile(rf"(rediss?://(?!{_ADDRESS}$)[^:/@]*:)(.*?)(@{_ADDRESS})")
_DEFAULTS = {"socket_timeout": 10, "socket_connect_timeout": 2}


def escaped(url: str) -> str:
    """Generated passwords hold `/`, `?` and `#`, which would end the host if they were taken as typed."""
    found = _WITH_A_PASSWORD.fullmatch(url)
    return found[1] + quote(found[2], safe="%") + found[3] if found else url


@cache
def _leaving_replicas(kind: type[Any]) -> type[Any]:
    class Connection(kind):  # type: ignore[misc]
        """After a failover an open connection still leads to the old primary, and a new one to the new."""

        def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().read_response(*arguments, **options)
            except redis.ReadOnlyError:
                self.disconnect()
                raise

    return Connection


def pool_options(url: str) -> dict[str, Any]:
    """For `redis.ConnectionPool`. There are no silent retries: a change whose reply was lost may have been made."""
    given: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
    kind = given.get("connection_class", redis.Connection)
    usual = _DEFAULTS if kind is redis.UnixDomainSocketConnection else _DEFAULTS | {"socket_keepalive": True}
    fixed = {"protocol": 2, "retry": Retry(NoBackoff(), 0), "decode_responses": False}
    return usual | given | fixed | {"connection_class": _leaving_replicas(kind)}


def check_url(url: str) -> None:
    """Raises ValueError, without the URL's secrets, if redis-py could not connect by it."""
    try:
        redis.ConnectionPool(**pool_options(url)).make_connection()
    except TypeError as error:
        name = re.search(r"argument '(\w+)'", str(error))
        raise ValueError(f"a Redis URL of this kind has no option {name[1] if name else 'of that name'}") from None
    except (ValueError, redis.RedisError):
        raise ValueError("its port or an option is not valid; write redis://:PASSWORD@HOST:6379/0") from None
