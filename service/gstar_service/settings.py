"""The API's settings. Each is read from the variable GSTAR_ + its name in capitals."""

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
    calculators: PositiveInt = Field(default_factory=lambda: min(max(cores(), 4), 8))
    max_waiting_calls: NonNegativeInt = 256
    max_call_seconds: PositiveFloat = 600
    max_requests_per_minute: PositiveInt = 60_000
    drain_seconds: PositiveFloat = 30

    @field_validator("allowed_hosts", "allowed_origins", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return _entries(value.lower()) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _keys_were_found(self) -> Self:
        if not self.owners and (self.api_keys or self.api_keys_file):
            raise ValueError("GSTAR_API_KEYS or GSTAR_API_KEYS_FILE is set, but holds no key")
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
