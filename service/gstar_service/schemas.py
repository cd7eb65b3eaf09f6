"""The API's own documents, as the OpenAPI reference describes them. Analyses' are in `gstar_core.spec`."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from gstar_core.spec.results import LabelRow, Record


class Problem(Record):
    """An error, as in RFC 9457."""

    type: str
    title: str
    status: int
    code: str
    """Stable, for programs."""
    detail: str
    """The cause, and how to mend it."""
    field: str | None
    """The field, query option or header at fault."""


class Column(Record):
    name: str
    type: str
    n_missing: int | None
    """Null for rows that were registered by their `path`."""


class Dataset(Record):
    id: str
    """What an analysis takes as `dataset`."""
    file_name: str | None = None
    """As a multipart upload or the fetched host gave it."""
    n_rows: int
    columns: list[Column]
    labels: list[LabelRow] = Field(default_factory=list)
    """What the file says that its columns and their codes mean."""
    notes: list[str]
    """What was guessed in reading the file."""
    expires_at: datetime | None
    """Each use moves it on. Null for a built-in dataset."""


class StoredDataset(Dataset):
    size_bytes: int
    """Of its columns as they are stored, uncompressed."""


class DatasetList(Record):
    datasets: list[StoredDataset]
    """The newest first."""
    next_cursor: int | None
    """The `cursor` of the next page; null on the last."""
    stored_bytes: int
    """Of all your datasets, the data sent with unfinished jobs, and results."""
    max_stored_bytes: int | None
    """Your quota; null if there is none."""


class Example(Dataset):
    name: str
    description: str
    requests: dict[str, dict[str, Any]]
    """Request bodies that use it, by analysis."""


class ExampleList(Record):
    examples: list[Example]


class Progress(Record):
    """In draws and refits, where the analysis makes any."""

    done: int
    total: int


class JobLinks(Record):
    self: str
    result: str
    cancel: str


class WebhookDelivery(Record):
    status: Literal["pending", "delivered", "failed"]
    tries: int
    error: str | None
    """Why the last try failed."""


class Job(Record):
    id: str
    analysis: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    """The last three are final."""
    progress: Progress
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None
    """Null until the job ends."""
    result: dict[str, Any] | None
    """The analysis's result, once the job has succeeded. Lists of jobs leave it out."""
    error: Problem | None
    webhook: WebhookDelivery | None = None
    """Null unless the request named one."""
    size_bytes: int | None = None
    """In a list of jobs, what it takes of your quota: its packed result, or until it ends the data that only jobs
    still need."""
    links: JobLinks


class WebhookSecret(Record):
    secret: str
    """`whsec_` and the key in base64, as the Standard Webhooks libraries take it."""


class JobList(Record):
    jobs: list[Job]
    """The newest first."""
    stored_bytes: int = 0
    """All that your datasets and results take."""
    max_stored_bytes: int | None = None
    """Your quota, if there is one."""
    next_cursor: int | None
    """The `cursor` of the next page; null on the last."""


class Health(Record):
    status: Literal["ok"] = "ok"
    version: str


class Readiness(Health):
    workers: int
    """Worker processes alive."""
