"""The settings that workers and the API share. Each is read from the variable GSTAR_ + its name in capitals."""

import ipaddress
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import parse_qs, urlsplit

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, field_validator
from pydantic_settings import NoDecode

from gstar_core.environment import Bytes, EnvironmentSettings, limits_from_environment
from gstar_core.limits import Limits


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _default_state_dir() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gstar"


def _default_region() -> str:
    return os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"


S3 = "s3://"
EVERY_KEY = "*"


@dataclass(frozen=True)
class DataRoot:
    """A folder or an S3 prefix under which datasets may be read in place, written `[NAME=]PLACE`."""

    place: str
    """A folder has no link in it, and a prefix no slash at its end."""
    key_name: str | None

    @classmethod
    def parsed(cls, text: str) -> "DataRoot":
        name, place = (None, text) if text.startswith(("/", S3)) or "=" not in text else text.split("=", 1)
        if place.startswith(S3) and place.removeprefix(S3).strip("/"):
            return cls(place.rstrip("/"), name)
        if not os.path.isabs(place):
            raise ValueError("write each as /FOLDER or s3://BUCKET/PREFIX, with NAME= before it for one key's name")
        return cls(os.path.realpath(place), name)

    def is_open_to(self, owner: str) -> bool:
        return self.key_name in (None, EVERY_KEY) or owner == f"name:{self.key_name}"


class WorkerSettings(EnvironmentSettings):
    state_dir: Path = Field(default_factory=_default_state_dir)
    redis_url: SecretStr | None = None
    storage_url: str | None = None
    s3_endpoint: str | None = None
    s3_region: str = Field(default_factory=_default_region)
    data_roots: Annotated[tuple[DataRoot, ...], NoDecode] = ()
    workers: PositiveInt = Field(default_factory=lambda: min(max(cores(), 2), 8))
    dataset_ttl_seconds: PositiveFloat = 86_400
    job_ttl_seconds: PositiveFloat = 86_400
    lease_seconds: Annotated[float, Field(ge=1)] = 15
    max_job_seconds: PositiveFloat = 14_400
    max_queued_jobs: PositiveInt = 10_000
    max_stored_bytes: Bytes | None = None
    log_level: Annotated[str, Field(pattern="(?i)^(debug|info|warning|error)$")] = "info"
    limits: Limits = Field(default_factory=limits_from_environment)

    @field_validator("state_dir")
    @classmethod
    def _absolute(cls, folder: Path) -> Path:
        return folder.expanduser().resolve()

    @field_validator("data_roots", mode="before")
    @classmethod
    def _listed_roots(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return [DataRoot.parsed(each.strip()) for each in value.split(",") if each.strip()]

    @field_validator("redis_url")
    @classmethod
    def _not_open_to_the_network(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None:
            # Here, because every command loads the settings, and the terminal's need no Redis client.
            from gstar_worker.connections import check_url, escaped

            secret = SecretStr(text := escaped(secret.get_secret_value()))
            if not text.startswith(("redis://", "rediss://", "unix://")):
                raise ValueError("it must start with redis://, rediss:// or unix://")
            check_url(text)
            url = urlsplit(text)
            proves_identity = url.password or {"ssl_certfile", "password"} & parse_qs(url.query).keys()
            if url.scheme != "unix" and not proves_identity and not is_loopback(url.hostname or ""):
                raise ValueError("a Redis on another host needs a password: redis://:PASSWORD@HOST:6379/0")
        return secret

    @field_validator("storage_url")
    @classmethod
    def _folder_or_bucket(cls, url: str | None) -> str | None:
        if url and "://" in url and not url.startswith("s3://"):
            raise ValueError("it must be a folder or s3://BUCKET/PREFIX")
        return url

    @property
    def redis_address(self) -> str:
        if self.redis_url is None:
            raise ValueError("GSTAR_REDIS_URL is not set")
        return self.redis_url.get_secret_value()

    @property
    def has_several_owners(self) -> bool:
        """Only the API knows the keys."""
        return False

    @property
    def beat_seconds(self) -> float:
        """How often leases are renewed and workers say that they are alive."""
        return self.lease_seconds / 5
