"""Parquet files that are read where they lie, as one dataset.

Its `Listing` is made once, from the files' footers. Whoever reads a part later refuses a file that has changed since.
"""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote

import pyarrow as pa
from pydantic import BaseModel, ConfigDict

from gstar_core.data.readers.columns import clean_name, standardized
from gstar_core.data.readers.contract import LoadedTable, named, printable, quoted
from gstar_core.data.streams import PART_ROWS, Part, Stream
from gstar_core.data.sums.files import holds_sums
from gstar_core.errors import InputError
from gstar_core.limits import Limits

MOST_FILES = 100_000
_EXTENSIONS = (".parquet", ".parq", ".pq")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_ANY_SIZE = Limits(max_rows=2**62, max_memory_bytes=2**62)
_BUFFER_BYTES = 2**20


class ListedFile(BaseModel):
    """A file as it was when its folder was listed."""

    model_config = ConfigDict(frozen=True)

    name: str
    """Its path below the folder, with `/`."""
    size: int
    modified: int
    row_groups: tuple[int, ...] = ()
    """The rows in each."""


class Place(Protocol):
    """A folder, or a prefix in object storage."""

    def files(self) -> Iterator[ListedFile]:
        """Its Parquet files at any depth, as `is_data` tells them."""

    def opened(self, file: ListedFile) -> AbstractContextManager[Any]:
        """The file, to be read at any position. It refuses one that has changed."""


def is_data(name: str) -> bool:
    """Whether a path below a folder is a Parquet file, and no writer's scratch or record such as `_SUCCESS`."""
    return name.lower().endswith(_EXTENSIONS) and not any(part.startswith(("_", ".")) for part in name.split("/"))


def changed(name: str) -> InputError:
    """The refusal of a file that is not the one that was listed."""
    detail = f"{quoted(name, 200)} has changed or gone since its folder was listed; register the folder again"
    return InputError("dataset_changed", detail, "dataset")


def outside(name: str) -> InputError:
    """The refusal of a path or link that leaves the folders that may be read."""
    return InputError("path_not_allowed", f"{quoted(name, 200)} leads outside the folders that you may read", "path")


@dataclass(frozen=True)
class LocalFolder:
    """A folder, or a single file. No file that is read lies outside `root`, whatever links there are."""

    path: Path
    root: Path = Path("/")
    """Without any link in it."""

    def _real(self, name: str) -> Path:
        real = Path(os.path.realpath(self.path / name))
        if not real.is_relative_to(self.root):
            raise outside(name or str(self.path))
        return real

    def _names(self) -> Iterator[str]:
        if self._real("").is_file():
            yield ""
            return

        def fail(error: OSError) -> None:
            raise error

        seen = set()
        for folder, folders, files in os.walk(self.path, onerror=fail, followlinks=True):
            below = Path(folder).relative_to(self.path)
            folders[:] = [each for each in folders if not each.startswith(("_", "."))]
            names = [name for each in files if is_data(name := (below / each).as_posix())]
            for name in (*names, *((below / each).as_posix() for each in folders)):
                if (real := self._real(name)) in seen:
                    raise unreadable_folder(f"a link makes {quoted(name, 200)} appear twice")
                seen.add(real)
            yield from names

    def files(self) -> Iterator[ListedFile]:
        try:
            for name in self._names():
                found = self._real(name).stat()
                yield ListedFile(name=name, size=found.st_size, modified=found.st_mtime_ns)
        except OSError as error:
            raise unreadable_folder(f"cannot read {self.path}: {error.strerror}") from None

    def _descriptor(self, name: str) -> int:
        """Opens each step below the root without following a link, in case one has been put there meanwhile."""
        real = self._real(name)
        if self.root == Path("/"):
            return os.open(real, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
        descriptor = os.open(self.root, os.O_RDONLY)
        for step in real.relative_to(self.root).parts:
            try:
                inner = os.open(step, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=descriptor)
            finally:
                os.close(descriptor)
            descriptor = inner
        return descriptor

    @contextmanager
    def opened(self, file: ListedFile) -> Iterator[Any]:
        try:
            descriptor = self._descriptor(file.name)
        except PermissionError:
            raise unreadable_folder(f"there is no permission to read {quoted(file.name or self.path, 200)}") from None
        except OSError:
            raise changed(file.name) from None
        try:
            found = os.fstat(descriptor)
            if not stat.S_ISREG(found.st_mode) or (found.st_size, found.st_mtime_ns) != (file.size, file.modified):
                raise changed(file.name)
            with open(descriptor, "rb", buffering=0, closefd=False) as source:
                yield source
        finally:
            os.close(descriptor)


def unreadable_folder(detail: str) -> InputError:
    """The refusal of a folder that cannot be one dataset."""
    return InputError("unreadable_data", detail, "path")


@contextmanager
def _parquet_file(place: Place, file: ListedFile) -> Iterator[Any]:
    from pyarrow import parquet

    try:
        with place.opened(file) as source:
            yield parquet.ParquetFile(source, buffer_size=_BUFFER_BYTES, pre_buffer=False)
    except (OSError, pa.ArrowException, UnicodeError) as error:
        raise unreadable_folder(f"{quoted(file.name, 200)} cannot be read as Parquet ({printable(error)})") from None


def _partition(file: ListedFile) -> dict[str, str | None]:
    """The values that folders such as `year=2019` give to all of a file's rows."""
    pairs = (part.partition("=") for part in file.name.split("/")[:-1] if "=" in part[1:])
    return {clean_name(unquote(name)): None if text == _NO_VALUE else unquote(text) for name, _, text in pairs}


def _partition_fields(files: Sequence[ListedFile]) -> list[pa.Field]:
    partitions = [_partition(file) for file in files]
    fields = []
    for name in dict.fromkeys(name for each in partitions for name in each):
        if not all(name in each for each in partitions):
            raise unreadable_folder(f"only some of the files lie in a folder that gives their {quoted(name)}")
        texts = {text for each in partitions if (text := each[name]) is not None}
        are_whole = all(each.removeprefix("-").isdecimal() and each.isascii() and len(each) < 19 for each in texts)
        are_numbers = are_whole and len(set(map(int, texts))) == len(texts)
        fields.append(pa.field(name, pa.int64() if are_numbers else pa.string()))
    return fields


@dataclass(frozen=True)
class Listing:
    """What a folder held when it was listed."""

    files: Sequence[ListedFile]
    schema: pa.Schema
    notes: Sequence[str] = ()

    @property
    def holds_sums(self) -> bool:
        """Whether the files are sums, which are joined and not streamed."""
        return holds_sums(self.schema)


def listing_of(place: Place, limits: Limits) -> Listing:
    """Lists a folder's Parquet files by name, and finds the one type of each column."""
    files = []
    for file in place.files():
        files.append(file)
        if len(files) > MOST_FILES:
            raise unreadable_folder(f"the folder has more than {MOST_FILES:,} Parquet files")
    if not files:
        raise unreadable_folder("the folder has no file whose name ends in .parquet")

    counted: list[ListedFile] = []
    schema = None
    for file in sorted(files, key=lambda each: each.name):
        with _parquet_file(place, file) as source:
            own, footer = source.schema_arrow, source.metadata
            sizes = tuple(footer.row_group(index).num_rows for index in range(footer.num_row_groups))
        counted.append(file.model_copy(update={"row_groups": sizes}))
        limits.require("max_columns", len(own), "the number of columns", "path")
        schema = own if schema is None else _with_columns_of(schema, own, file)
    assert schema is not None
    if holds_sums(schema):
        return Listing(counted, schema)
    if not any(size for file in counted for size in file.row_groups):
        raise unreadable_folder("the Parquet files have no rows")

    names = [clean_name(name) for name in schema.names]
    if "" in names or len(set(names)) < len(names):
        raise unreadable_folder("each column of the Parquet files needs a name of its own")
    nulls = pa.Table.from_arrays([pa.nulls(1, each.type) for each in schema], schema=schema)
    loaded = standardized(LoadedTable(nulls), _ANY_SIZE, "path")
    partitions = [each for each in _partition_fields(counted) if each.name not in names]
    return Listing(counted, pa.schema([*loaded.table.schema, *partitions]), loaded.notes)


def _with_columns_of(schema: pa.Schema, other: pa.Schema, file: ListedFile) -> pa.Schema:
    """The types that hold both files' values, such as doubles for integers and doubles."""
    if holds_sums(schema) and holds_sums(other):
        return schema
    if odd := sorted(set(schema.names) ^ set(other.names)):
        raise unreadable_folder(
            f"{quoted(file.name, 200)} and the files before it do not share the columns {named(odd)}"
        )
    try:
        return pa.unify_schemas([schema, other], promote_options="permissive")
    except pa.ArrowException as error:
        detail = f"{quoted(file.name, 200)} has a column of another type than the files before it ({printable(error)})"
        raise unreadable_folder(detail) from None


def _batches(place: Place, file: ListedFile, groups: list[int], schema: pa.Schema, size: int) -> Iterator[pa.Table]:
    """Some row groups of a file, with these columns in their common types."""
    with _parquet_file(place, file) as source:
        stored = [name for name in source.schema_arrow.names if clean_name(name) in schema.names]
        read = stored or source.schema_arrow.names[:1]
        for batch in source.iter_batches(size, row_groups=groups, columns=read, use_threads=False):
            batch.validate(full=not all(pa.types.is_primitive(each.type) for each in batch.schema))
            table = pa.table(batch).select(stored)
            table = standardized(LoadedTable(table), _ANY_SIZE, "path").table if stored else table
            given = _partition(file)
            columns = [
                table[each.name].cast(each.type)
                if each.name in table.column_names
                else pa.repeat(pa.scalar(given.get(each.name), pa.string()).cast(each.type), len(batch))
                for each in schema
            ]
            yield pa.Table.from_arrays(columns, schema=schema)


def stream_in(place: Place, listing: Listing) -> Stream:
    """The files' rows in order. A part is a run of one file's row groups with about `PART_ROWS` rows."""
    parts = []
    for file in listing.files:
        runs: dict[int, list[int]] = {}
        before = 0
        for group, size in enumerate(file.row_groups):
            if size:
                runs.setdefault(before // PART_ROWS, []).append(group)
            before += size
        for groups in runs.values():
            parts.append(Part(sum(file.row_groups[each] for each in groups), partial(_batches, place, file, groups)))
    return Stream(listing.schema, parts)
