"""Opens the data at a path: a file that is read whole, or else a stream of the rows of a folder or a large file."""

import io
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pyarrow as pa

from gstar_core.data.conversion import can_be_converted, convert
from gstar_core.data.folders import Listing, LocalFolder, Place, listing_of, stream_in
from gstar_core.data.readers import ReadOptions, read_table
from gstar_core.data.readers.columnar import read_sums
from gstar_core.data.readers.contract import require_memory, require_shape
from gstar_core.data.streams import Data
from gstar_core.data.sums.cells import Cells
from gstar_core.data.sums.files import as_rows, joined
from gstar_core.errors import LimitError
from gstar_core.limits import Limits


@dataclass(frozen=True)
class Opened:
    """A table or a stream, and what was guessed in reading it."""

    table: Data
    notes: Sequence[str] = ()


def sums_in(place: Place, listing: Listing, limits: Limits) -> Cells:
    """The sums of a folder's files together."""
    require_memory(limits, 4 * sum(file.size for file in listing.files), "path")
    sites = []
    for file in listing.files:
        with place.opened(file) as source:
            sites.append(read_sums(source.read(), limits))
    return joined(sites)


def data_in(place: Place, listing: Listing, limits: Limits) -> Opened:
    """The stream of a folder's rows, or the stand-ins of its sums."""
    if not listing.holds_sums:
        return Opened(stream_in(place, listing), listing.notes)
    return Opened(as_rows(sums_in(place, listing, limits), limits))


def _is_a_large_parquet_file(path: Path, limits: Limits) -> bool:
    """Whether reading all of it is past a limit, as its footer shows."""
    from pyarrow import parquet

    with path.open("rb") as file:
        if not path.is_file() or file.read(4) != b"PAR1":
            return False
    try:
        footer = parquet.read_metadata(path)
        require_shape(limits, footer.num_rows, footer.num_columns)
    except (OSError, pa.ArrowException):
        return False
    except LimitError:
        return True
    return path.stat().st_size > limits.max_upload_bytes


def open_path(path: Path, options: ReadOptions, limits: Limits) -> Opened:
    """The data at a path on this machine. A CSV or Stata file past the limits is converted in a temporary folder."""
    if path.is_dir() or (path.is_file() and _is_a_large_parquet_file(path, limits)):
        options.allow_only((), "Parquet files that are read in place")
        place = LocalFolder(path)
        return data_in(place, listing_of(place, limits), limits)
    try:
        loaded = read_table(path, options, limits)
        return Opened(loaded.table, loaded.notes)
    except LimitError:
        if not path.is_file():
            raise
        with path.open("rb") as file:
            if not can_be_converted(file):
                raise
            opened = converted(file, options, limits)
    note = "The file was converted in pieces; `gstar convert` does that once for many analyses."
    return Opened(opened.table, [*opened.notes, note])


def converted_from(place: Place, options: ReadOptions, limits: Limits) -> Opened | None:
    """The rows of a place that is one CSV or Stata file; None for any other."""
    first = next(place.files(), None)
    if first is None or first.name:
        return None
    with place.opened(first) as source, io.BufferedReader(source) as file:
        return converted(file, options, limits) if can_be_converted(file) else None


def converted(file: IO[bytes], options: ReadOptions, limits: Limits) -> Opened:
    """The stream of a CSV or Stata file's rows. They lie in a temporary folder for as long as the stream is in use."""
    place = LocalFolder(Path(tempfile.mkdtemp(prefix="gstar-")))
    remove = weakref.finalize(place, shutil.rmtree, place.path, ignore_errors=True)
    try:
        notes = convert(file, place.path, options, limits)
        return Opened(stream_in(place, listing_of(place, limits)), notes)
    except BaseException:
        remove()
        raise
