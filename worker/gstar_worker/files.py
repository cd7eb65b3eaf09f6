"""Tables and blocks of draws as files, in a folder or on S3-compatible storage."""

import contextlib
import errno
import io
import json
import logging
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.fs

from gstar_core.arrays import chunks
from gstar_core.data.streams import Data, Part, Stream
from gstar_core.plans import Block
from gstar_worker.ledger import new_id
from gstar_worker.logs import event
from gstar_worker.problems import StatusError, UnavailableError
from gstar_worker.settings import WorkerSettings
from gstar_worker.watchdog import Watchdog, storage_unavailable

P = ParamSpec("P")
T = TypeVar("T")
_BATCH_ROWS = b"gstar.batch_rows"
"""In the metadata of a table that is read a batch at a time, the rows of each."""
_ID = re.compile("[0-9a-f]{32}")


@contextlib.contextmanager
def storage_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        event("storage failed", logging.ERROR, error=str(error))
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise UnavailableError("storage_full", "the server's disk is full; nothing was stored") from error
        raise storage_unavailable() from error


def _watched(method: Callable[Concatenate["FileStore", P], T]) -> Callable[Concatenate["FileStore", P], T]:
    @wraps(method)
    def watched(store: "FileStore", /, *arguments: P.args, **options: P.kwargs) -> T:
        with storage_errors():
            return store.watchdog.run(lambda: method(store, *arguments, **options))

    return watched


def s3_system(settings: WorkerSettings) -> Any:
    """The S3-compatible storage that the settings name."""
    # Credentials come from the instance-metadata service only where the operator asks for that.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    return pyarrow.fs.S3FileSystem(
        endpoint_override=settings.s3_endpoint, region=settings.s3_region, connect_timeout=5, request_timeout=30
    )


class FileStore:
    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        url = settings.storage_url or str(settings.state_dir / "files")
        self._local = not url.startswith("s3://")
        self._root = str(Path(url).expanduser().resolve()) if self._local else url.removeprefix("s3://").rstrip("/")
        self._mark_path = f"{self._root}/mark"
        self.watchdog = Watchdog(lambda: self._read_whole(self._mark_path))

    @cached_property
    def _system(self) -> Any:
        if self._local:
            return pyarrow.fs.LocalFileSystem(use_mmap=True)
        return s3_system(self._settings)

    def _table_path(self, dataset_id: str) -> str:
        return f"{self._root}/datasets/{dataset_id}.arrow"

    def _share_folder(self, job_id: str) -> str:
        return f"{self._root}/shares/{job_id}"

    @contextlib.contextmanager
    def _writing(self, path: str, durable: bool) -> Iterator[Any]:
        if not self._local:
            with self._system.open_output_stream(path, compression=None) as stream:
                yield stream
            return
        Path(self._root).mkdir(mode=0o700, parents=True, exist_ok=True)
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with pa.OSFile(path, "wb") as stream:
            yield stream
        if durable:
            for written in (path, os.path.dirname(path)):
                descriptor = os.open(written, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def _read_whole(self, path: str) -> bytes:
        with self._system.open_input_file(path) as source:
            return bytes(source.read())

    def _write_whole(self, path: str, content: bytes | memoryview) -> None:
        """An object on S3 appears whole; a file must get its name afterwards."""
        draft = f"{path}.{new_id()}" if self._local else path
        try:
            with self._writing(draft, durable=False) as stream:
                stream.write(content)
            if self._local:
                os.replace(draft, path)
        finally:
            if self._local:
                Path(draft).unlink(missing_ok=True)

    @_watched
    def mark(self) -> str:
        """A random name that the storage gets once. Processes that share it read the same."""
        with contextlib.suppress(FileNotFoundError):
            if _ID.fullmatch(found := self._read_whole(self._mark_path).decode(errors="replace")):
                return found
        self._write_whole(self._mark_path, (made := new_id()).encode())
        return made

    @_watched
    def contents(self) -> tuple[dict[str, int], list[str]]:
        """The bytes of each dataset's file, and the jobs that have shares."""
        tables, shares = (
            self._system.get_file_info(pyarrow.fs.FileSelector(f"{self._root}/{kind}", allow_not_found=True))
            for kind in ("datasets", "shares")
        )
        sizes = {each.base_name.removesuffix(".arrow"): each.size for each in tables if each.extension == "arrow"}
        jobs = [each.base_name for each in shares if _ID.fullmatch(each.base_name)]
        return {name: size for name, size in sizes.items() if size is not None and _ID.fullmatch(name)}, jobs

    @_watched
    def write_table(self, dataset_id: str, table: Data) -> int:
        """Returns the file's size in bytes."""
        if isinstance(table, Stream):
            return self._write_stream(dataset_id, table)
        # One uncompressed batch, so that a mapped column is one array and needs no copy.
        whole = table.unify_dictionaries().combine_chunks()
        with self._writing(self._table_path(dataset_id), durable=True) as stream:
            with pa.ipc.new_file(stream, whole.schema) as writer:
                writer.write_table(whole)
            return int(stream.tell())

    def _write_stream(self, dataset_id: str, rows: Stream) -> int:
        schema = rows.schema.with_metadata({_BATCH_ROWS: json.dumps([part.n_rows for part in rows.parts])})
        with self._writing(self._table_path(dataset_id), durable=True) as stream:
            with pa.ipc.new_file(stream, schema) as writer:
                for part in rows.parts:
                    writer.write_table(pa.concat_tables(rows.batches([part])).combine_chunks())
            return int(stream.tell())

    def stream(self, dataset_id: str, schema: pa.Schema) -> Stream | None:
        """The rows of a dataset that was stored from a stream; None for any other."""
        if (sizes := (schema.metadata or {}).get(_BATCH_ROWS)) is None:
            return None

        def read(index: int, columns: pa.Schema, size: int) -> Iterator[pa.Table]:
            table = self._read_batch(dataset_id, index, columns.names)
            return (table[rows] for rows in chunks(len(table), 1, size))

        parts = [Part(n_rows, partial(read, index)) for index, n_rows in enumerate(json.loads(sizes))]
        return Stream(schema.remove_metadata(), parts)

    @_watched
    def _read_batch(self, dataset_id: str, index: int, columns: Sequence[str]) -> pa.Table:
        with self._opened(dataset_id) as source:
            return pa.table(self._reader(source, columns).get_batch(index)).select(columns).replace_schema_metadata()

    def _reader(self, source: Any, columns: Sequence[str]) -> Any:
        """From S3 it fetches only these columns."""
        reader = pa.ipc.open_file(source)
        if self._local:
            return reader
        wanted = sorted({reader.schema.get_field_index(name) for name in columns})
        return pa.ipc.open_file(source, options=pa.ipc.IpcReadOptions(included_fields=wanted))

    @contextlib.contextmanager
    def _opened(self, dataset_id: str) -> Iterator[Any]:
        try:
            with self._system.open_input_file(self._table_path(dataset_id)) as source:
                yield source
        except (FileNotFoundError, pa.ArrowInvalid):
            detail = "the dataset's file is missing or damaged in this server's storage; upload it again"
            raise StatusError(410, "dataset_lost", detail, "dataset") from None

    @_watched
    def read_schema(self, dataset_id: str) -> pa.Schema:
        with self._opened(dataset_id) as source:
            return pa.ipc.open_file(source).schema

    @_watched
    def read_table(self, dataset_id: str, columns: Sequence[str]) -> pa.Table:
        """Some columns. Of a dataset that was stored from a stream, it gives no row."""
        with self._opened(dataset_id) as source:
            reader = self._reader(source, columns)
            is_streamed = _BATCH_ROWS in (reader.schema.metadata or {})
            return (reader.schema.empty_table() if is_streamed else reader.read_all()).select(columns)

    @_watched
    def remove_table(self, dataset_id: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._system.delete_file(self._table_path(dataset_id))

    @_watched
    def write_share(self, job_id: str, share: str, blocks: Sequence[Block]) -> None:
        arrays: dict[str, Any] = {
            f"{i} {name}": array for i, block in enumerate(blocks) for name, array in block.items()
        }
        packed = io.BytesIO()
        np.savez(packed, allow_pickle=False, **arrays)
        # Two workers may write one share, if a lease lapsed.
        self._write_whole(f"{self._share_folder(job_id)}/{share}.npz", packed.getbuffer())

    def read_share(self, job_id: str, share: str, n_blocks: int) -> list[dict[str, Any]] | None:
        """None if the file is missing or damaged."""
        blocks: list[dict[str, Any]] = [{} for _ in range(n_blocks)]
        try:
            content = self.watchdog.run(lambda: self._read_whole(f"{self._share_folder(job_id)}/{share}.npz"))
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                for key in arrays:
                    index, name = key.split(" ", 1)
                    blocks[int(index)][name] = arrays[key]
        except (OSError, UnavailableError, EOFError, ValueError, zipfile.BadZipFile):
            return None
        return blocks

    @_watched
    def remove_shares(self, job_id: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._system.delete_dir(self._share_folder(job_id))
