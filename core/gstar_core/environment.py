"""Settings from the environment, which a server and the terminal read alike: GSTAR_ + the name in capitals."""

import dataclasses
from typing import Annotated, Any

from pydantic import ByteSize, Field, PositiveInt, create_model
from pydantic_settings import BaseSettings, SettingsConfigDict

from gstar_core.limits import Limits

Bytes = Annotated[ByteSize, Field(gt=0)]


class EnvironmentSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GSTAR_", env_ignore_empty=True, frozen=True, allow_inf_nan=False)


def limits_from_environment() -> Limits:
    fields: dict[str, Any] = {
        limit.name: (Bytes if limit.name.endswith("_bytes") else PositiveInt, limit.default)
        for limit in dataclasses.fields(Limits)
    }
    values = create_model("Limits", __base__=EnvironmentSettings, **fields)()
    return Limits(**{name: int(value) for name, value in values})
