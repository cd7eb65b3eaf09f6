"""Datasets that are read in place, from the folders and S3 prefixes that the operator lists in `GSTAR_DATA_ROOTS`.

Such a dataset is stored as a table without rows, whose metadata list its files.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.fs
from pydantic import BaseModel

from gstar_core.data.folders import (
    ListedFile,
    Listing,
    LocalFolder,
    Place,
    changed,
    is_data,
    outside,
    stream_in,
    unreadable_folder,
)
from gstar_core.data.readers.contract import printable, quoted
from gstar_core.data.streams import Stream
from gstar_core.errors import InputError
from gstar_worker.files import s3_system
from gstar_worker.settings import S3, DataRoot, WorkerSettings

_KEY = b"gstar.folder"


class Location(BaseModel):
    """A folder, a file or a prefix, and the root under which it lies."""

    path: str
    root: str


class _Stored(Location):
    owner: str
    files: list[ListedFile]


@dataclass(frozen=True)
class _S3Prefix:
    """The objects below a prefix, or a single one."""

    system: Any
    path: str
    """`BUCKET/PREFIX`, without a slash at its end."""

    def _listed(self, found: Any) -> ListedFile:
        return ListedFile(name=found.path[len(self.path) + 1 :], size=found.size, modified=found.mtime_ns or 0)

    def files(self) -> Iterator[ListedFile]:
        try:
            if (itself := self.system.get_file_info(self.path)).is_file:
                yield self._listed(itself)
                return
            for found in self.system.get_file_info(pyarrow.fs.FileSelector(self.path, True, recursive=True)):
                # A name with `..` in it counts as hidden, so no server can resolve one to another prefix.
                if found.is_file and is_data((file := self._listed(found)).name):
                    yield file
        except (OSError, pa.ArrowException) as error:
            raise unreadable_folder(f"cannot list {S3}{self.path} ({printable(error)})") from None

    @contextmanager
    def opened(self, file: ListedFile) -> Iterator[Any]:
        found = self.system.get_file_info(f"{self.path}/{file.name}".rstrip("/"))
        if not found.is_file or (found.size, found.mtime_ns or 0) != (file.size, file.modified):
            raise changed(file.name)
        with self.system.open_input_file(found.path) as source:
            yield source


class DataRoots:
    """Finds a caller's path under the roots that are open to them, and opens what was found there."""

    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings

    def _open_to(self, owner: str) -> list[DataRoot]:
        return [root for root in self._settings.data_roots if root.is_open_to(owner)]

    def locate(self, owner: str, path: str) -> Location:
        """A relative path is looked for under each folder. Nothing is said of what exists outside the roots."""
        roots = self._open_to(owner)
        if not roots:
            detail = "this server reads no folder for you; its operator lists such folders in GSTAR_DATA_ROOTS"
            raise InputError("path_not_allowed", detail, "path")
        if path.startswith(S3):
            path = path.rstrip("/")
            is_plain = not {"", ".", ".."} & set(path.removeprefix(S3).split("/"))
            for root in roots:
                if is_plain and f"{path}/".startswith(f"{root.place}/"):
                    return Location(path=path, root=root.place)
            raise outside(path)

        folders = [root.place for root in roots if not root.place.startswith(S3)]
        candidates = [Location(path=os.path.realpath(Path(folder) / path), root=folder) for folder in folders]
        inside = [each for each in candidates if Path(each.path).is_relative_to(each.root)]
        if not inside:
            raise outside(path)
        for each in inside:
            if os.path.exists(each.path):
                return each
        raise unreadable_folder(f"there is no {quoted(path, 200)} in the folders that you may read")

    def place(self, location: Location) -> Place:
        """What lists and opens the files there."""
        if location.root.startswith(S3):
            return _S3Prefix(s3_system(self._settings), location.path.removeprefix(S3))
        return LocalFolder(Path(location.path), Path(location.root))

    def stream(self, schema: pa.Schema) -> Stream | None:
        """The rows of a stored dataset that is read in place; None for any other."""
        if (text := (schema.metadata or {}).get(_KEY)) is None:
            return None
        stored = _Stored.model_validate_json(text)
        if stored.root not in (root.place for root in self._open_to(stored.owner)):
            detail = "the dataset's folder is not in GSTAR_DATA_ROOTS of this process; it must be the same for all"
            raise InputError("path_not_allowed", detail, "dataset")
        return stream_in(self.place(stored), Listing(stored.files, schema.remove_metadata()))


def table_for_listing(owner: str, location: Location, listing: Listing) -> pa.Table:
    """What is stored for a dataset that is read in place."""
    stored = _Stored(path=location.path, root=location.root, owner=owner, files=list(listing.files))
    return listing.schema.with_metadata({_KEY: stored.model_dump_json()}).empty_table()
