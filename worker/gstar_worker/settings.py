"""The settings that workers and the API share. Each is read from the variable GSTAR_ + its name in capitals."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated
from urllib.parse import parse_qs, urlsplit

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, field_validator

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


class WorkerSettings(EnvironmentSettings):
    state_dir: Path = Field(default_factory=_default_state_dir)
    redis_url: SecretStr | None = None
    storage_url: str | None = None
    s3_endpoint: str | None = None
    s3_region: str = Field(default_factory=_default_region)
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
