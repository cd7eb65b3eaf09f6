"""Stored datasets: a record in Redis that says whose each is, and a file that holds its rows."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import redis

from gstar_core.data.examples import EXAMPLE_PREFIX, example_table
from gstar_core.data.streams import Data, Stream
from gstar_worker.data_roots import DataRoots
from gstar_worker.files import FileStore
from gstar_worker.ledger import Ledger, milliseconds, new_id, timestamp
from gstar_worker.problems import StatusError, UnavailableError, past_quota
from gstar_worker.settings import WorkerSettings

_LONGEST_WRITE_SECONDS = 3600
HOW_TO_FETCH = 'to fetch a file, first POST {"url": ...} to /v1/datasets'


def no_dataset(name: str = "") -> StatusError:
    usual = f"it may have expired, so upload it again, or name a built-in one as {EXAMPLE_PREFIX}NAME"
    mend = HOW_TO_FETCH if "://" in name else usual
    return StatusError(404, "dataset_not_found", f"no such dataset; {mend}", "dataset")


def example_named(dataset_id: str) -> pa.Table | None:
    return example_table(dataset_id.removeprefix(EXAMPLE_PREFIX)) if dataset_id.startswith(EXAMPLE_PREFIX) else None


def _described(dataset_id: str, description: bytes, expiry: int) -> dict[str, Any]:
    return {"id": dataset_id, **json.loads(description), "expires_at": timestamp(expiry)}


class DatasetStore:
    def __init__(self, settings: WorkerSettings, ledger: Ledger, files: FileStore) -> None:
        self._ttl = milliseconds(settings.dataset_ttl_seconds)
        self._quota = settings.max_stored_bytes
        self._ledger = ledger
        self._files = files
        self.roots = DataRoots(settings)

    @contextlib.contextmanager
    def storing(self, table: Data, owner: str = "", dataset_id: str | None = None) -> Iterator[str]:
        """Writes the file and yields its id. The file is removed unless the caller goes on to record it."""
        dataset_id = dataset_id or new_id()
        names = {"id": dataset_id, "owner": owner}
        stored = self._ledger.run("expect_dataset", ttl=milliseconds(_LONGEST_WRITE_SECONDS), **names)
        try:
            # The file is no smaller than the table, and one that cannot fit is not written.
            size = table.num_rows * len(table.schema) if isinstance(table, Stream) else table.nbytes
            fits = self._quota is None or stored + size <= self._quota
            if fits:
                size = self._files.write_table(dataset_id, table)
                stored, fits = self._ledger.run("charge_dataset", bytes=size, quota=self._quota, **names)
            if not fits:
                raise past_quota(self._quota or 0, stored, size)
        except UnavailableError:
            # A frozen write may yet end, so its file stays expected.
            self._remove_file(dataset_id)
            raise
        except BaseException:
            self.discard(dataset_id)
            raise
        try:
            yield dataset_id
        except (StatusError, redis.OutOfMemoryError):
            # After any other error Redis may have recorded it, so the sweep decides.
            self.discard(dataset_id)
            raise

    def discard(self, dataset_id: str) -> None:
        with contextlib.suppress(redis.RedisError):
            self._ledger.run("discard_dataset", id=dataset_id)
        self._remove_file(dataset_id)

    def abandon(self, dataset_id: str) -> None:
        """For a process that was killed, and may have been storing under this id."""
        with contextlib.suppress(redis.RedisError):
            self._ledger.run("abandon_dataset", id=dataset_id)

    def _remove_file(self, dataset_id: str) -> None:
        """Now if it can; otherwise the sweep will."""
        with contextlib.suppress(UnavailableError):
            self._files.remove_table(dataset_id)

    def add(
        self, owner: str, table: Data, description: dict[str, Any], dataset_id: str | None = None
    ) -> dict[str, Any]:
        with self.storing(table, owner, dataset_id) as dataset_id:
            expiry = self._ledger.run("add_dataset", json.dumps(description), id=dataset_id, owner=owner, ttl=self._ttl)
        return {"id": dataset_id, **description, "expires_at": timestamp(expiry)}

    def describe(self, owner: str, dataset_id: str) -> dict[str, Any]:
        found = self._ledger.run("describe_dataset", id=dataset_id, owner=owner)
        if not found:
            raise no_dataset()
        return _described(dataset_id, *found)

    def keep(self, owner: str, dataset_id: str, seconds: float | None) -> None:
        """Makes the dataset expire so long from now, and no later than a new one would."""
        ttl = self._ttl if seconds is None else min(milliseconds(seconds), self._ttl)
        if not self._ledger.run("keep_dataset", id=dataset_id, owner=owner, ttl=ttl):
            raise no_dataset()

    def page(self, owner: str, limit: int, cursor: int | None) -> dict[str, Any]:
        """Datasets from the newest back, the cursor of the next page, and all that the owner stores."""
        start = "+inf" if cursor is None else f"({cursor}"
        found, stored, following = self._ledger.run("list_datasets", owner=owner, start=start, limit=limit)
        return {
            "datasets": [
                _described(name.decode(), *record) | {"size_bytes": int(size)} for name, size, record in found
            ],
            "next_cursor": following and int(following),
            "stored_bytes": stored,
            "max_stored_bytes": self._quota,
        }

    def remove(self, owner: str, dataset_id: str) -> None:
        """Jobs that were accepted still finish, and the file goes after them."""
        jobs_in_need = self._ledger.run("remove_dataset", id=dataset_id, owner=owner)
        if jobs_in_need is None:
            raise no_dataset()
        if not jobs_in_need:
            self.discard(dataset_id)

    def use(self, owner: str, dataset_id: str) -> pa.Schema:
        """Checks that the dataset is this owner's, and starts its life anew."""
        if (example := example_named(dataset_id)) is not None:
            return example.schema
        if not self._ledger.run("use_dataset", id=dataset_id, owner=owner, ttl=self._ttl):
            raise no_dataset(dataset_id)
        return self.schema(dataset_id)

    def schema(self, dataset_id: str) -> pa.Schema:
        example = example_named(dataset_id)
        return self._files.read_schema(dataset_id) if example is None else example.schema

    def table(self, dataset_id: str, columns: Sequence[str]) -> Data:
        """Some of its columns: in memory, or as a stream."""
        if (example := example_named(dataset_id)) is not None:
            return example.select(columns)
        table = self._files.read_table(dataset_id, columns)
        stream = self.stream(dataset_id, table.schema)
        return table if stream is None else stream

    def stream(self, dataset_id: str, schema: pa.Schema) -> Stream | None:
        """The rows of a dataset that is read in place, or was converted in pieces; None for any other."""
        return self.roots.stream(schema) or self._files.stream(dataset_id, schema)
