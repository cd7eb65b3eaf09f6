"""The API's settings. Each is read from the variable GSTAR_ + its name in capitals."""

import base64
import dataclasses
import hashlib
import re
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    FilePath,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
    model_validator,
)
from pydantic_settings import NoDecode

from gstar_core.limits import Limits
from gstar_worker.settings import WorkerSettings, cores

_SHORTEST_KEY = 16
ORIGIN = re.compile(r"https?://(?:[a-z0-9._-]+|\[[0-9a-f:.]+\])(?::\d+)?")
LISTED_HOST = re.compile(r"(?P<name>(?:\*\.)?[a-z0-9._-]+|\[[0-9a-f:.]+\])(?::(?P<port>\d+))?")
Names = Annotated[tuple[str, ...], NoDecode]


def key_digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()


def _entries(text: str) -> list[str]:
    return text.replace(",", " ").split()


class ServiceSettings(WorkerSettings):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65_535)] = 8000
    root_path: Annotated[str, Field(pattern=r"^(/[A-Za-z0-9._~-]+)*$")] = ""
    api_keys: SecretStr | None = None
    api_keys_file: FilePath | None = None
    allow_anonymous: bool = False
    allowed_hosts: Names = ()
    allowed_origins: Names = ()
    fetch_hosts: Names = ()
    webhook_hosts: Names = ()
    webhook_secret: SecretStr | None = Field(default=None, repr=False)
    calculators: PositiveInt = Field(default_factory=lambda: min(max(cores(), 4), 8))
    max_waiting_calls: NonNegativeInt = 256
    max_call_seconds: PositiveFloat = 600
    max_requests_per_minute: PositiveInt = 60_000
    drain_seconds: PositiveFloat = 30

    @field_validator("allowed_hosts", "allowed_origins", "fetch_hosts", "webhook_hosts", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return _entries(value.lower()) if isinstance(value, str) else value

    @field_validator("allowed_origins")
    @classmethod
    def _as_browsers_send_them(cls, origins: Names) -> Names:
        usual_port = re.compile(r"^(http://.*):80$|^(https://.*):443$")
        return tuple(usual_port.sub(r"\1\2", origin.rstrip("/")) for origin in origins)

    @field_validator("fetch_hosts", "webhook_hosts")
    @classmethod
    def _bare_hosts(cls, hosts: Names) -> Names:
        if not all(map(LISTED_HOST.fullmatch, hosts)):
            raise ValueError("write each as HOST, HOST:PORT or *.DOMAIN, without https:// or a path")
        return hosts

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_service_link(cls, port: Any) -> Any:
        """Kubernetes sets GSTAR_PORT=tcp://ADDRESS:PORT in every pod beside a Service named gstar."""
        return cls.model_fields["port"].default if str(port).startswith("tcp://") else port

    @model_validator(mode="after")
    def _webhooks_can_be_signed(self) -> Self:
        if self.webhook_hosts and len(self.signing_key) < _SHORTEST_KEY:
            raise ValueError(
                "GSTAR_WEBHOOK_HOSTS needs GSTAR_WEBHOOK_SECRET, 16 bytes or more in base64; try `gstar key`"
            )
        return self

    @property
    def signing_key(self) -> bytes:
        """The secret is read as the Standard Webhooks libraries read it."""
        text = self.webhook_secret.get_secret_value() if self.webhook_secret else ""
        try:
            return base64.b64decode(text.removeprefix("whsec_"), validate=True)
        except ValueError:
            return b""

    @property
    def has_several_owners(self) -> bool:
        return len(set(self.owners.values())) > 1

    @model_validator(mode="after")
    def _keys_were_found(self) -> Self:
        if not self.owners and (self.api_keys or self.api_keys_file):
            raise ValueError("GSTAR_API_KEYS or GSTAR_API_KEYS_FILE is set, but holds no key")
        return self

    @model_validator(mode="after")
    def _roots_keep_keys_apart(self) -> Self:
        for root in self.data_roots:
            if root.key_name is None and self.has_several_owners:
                raise ValueError(f"with several keys, write NAME={root.place} in GSTAR_DATA_ROOTS, or *= to share it")
        return self

    @cached_property
    def owners(self) -> dict[bytes, str]:
        """Each key's owner, by the key's digest. Keys of one name share their datasets and jobs."""
        entries = _entries(self.api_keys.get_secret_value()) if self.api_keys else []
        if self.api_keys_file:
            entries += _entries(re.sub(r"(?m)^\s*#.*", "", self.api_keys_file.read_text("utf-8-sig")))
        owners: dict[bytes, str] = {}
        for position, entry in enumerate(entries, 1):
            name, _, key = entry.rpartition(":")
            if len(key) < _SHORTEST_KEY or not key.isascii():
                raise ValueError(f"API key {position} needs at least {_SHORTEST_KEY} ASCII characters; try `gstar key`")
            digest = key_digest(key)
            owner = f"name:{name}" if name else f"key:{key_digest(digest.hex()).hex()[:32]}"
            if owners.setdefault(digest, owner) != owner:
                raise ValueError(f"API key {position} is listed twice, under different names")
        return owners


VARIABLES = [
    f"GSTAR_{name.upper()}"
    for name in (*ServiceSettings.model_fields, *(limit.name for limit in dataclasses.fields(Limits)))
    if name != "limits"
]
