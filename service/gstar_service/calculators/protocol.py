"""What passes between the API and a calculator: two lengths, a JSON header, and a payload."""

import json
import struct
from typing import Any, Literal

from pydantic import BaseModel, Field

from gstar_worker.ledger import new_id

LENGTHS = struct.Struct("!QQ")


class Call(BaseModel):
    """Work on a request's body, on a stored result as it is packed, or on the records of datasets."""

    operation: Literal["upload", "register", "analyse", "encode", "describe", "list"]
    owner: str
    analysis: str = ""
    queued: bool = False
    idempotency_key: str | None = None
    form: list[tuple[str, str]] | None = None
    """A multipart request's fields; its file is then the payload."""
    has_file: bool = False
    file_name: str | None = None
    webhook_url: str | None = None
    read_options: dict[str, Any] = {}
    format: str = "json"
    table: str | None = None
    dataset_id: str = ""
    """The dataset to describe."""
    path: str = ""
    """The folder to register."""
    limit: int = 0
    cursor: int | None = None
    """With `limit`, the page of datasets to list."""
    new_dataset_id: str = Field(default_factory=new_id)
    """What the call stores its data under. The API chooses it, so that it can tidy up after a calculator it ends."""

    @property
    def wants_plain_json(self) -> bool:
        return self.format == "json" and self.table is None


def framed(header: dict[str, Any], payload: bytes) -> tuple[bytes, bytes]:
    text = json.dumps(header).encode()
    return LENGTHS.pack(len(text), len(payload)) + text, payload
