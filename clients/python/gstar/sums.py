"""Makes files of sums, and Parquet folders, on this machine. No row leaves it."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from gstar.local import load, own_limits
from gstar.source import Show, source_of
from gstar_core import library
from gstar_core.analyses.summarize import require_large_cells, summarize_plan
from gstar_core.commands import model_field
from gstar_core.data import conversion
from gstar_core.data.readers import ReadOptions
from gstar_core.data.readers.columnar import read_sums
from gstar_core.data.sums.cells import Cells
from gstar_core.data.sums.files import as_parquet, joined, note_on, shown
from gstar_core.errors import InputError, reworded
from gstar_core.spec.parsing import validated
from gstar_core.spec.summarize import SummarizeRequest

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Sums(os.PathLike[str]):
    """A file of sums. Every analysis takes it as its data."""

    path: Path
    n_rows: int
    n_cells: int
    smallest_cell: int
    """Its rows."""
    description: str
    """What the file holds, in words."""

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return self.description


def _cannot_write(path: Path, cause: str | None) -> InputError:
    return InputError("invalid_value", f"cannot write {path}: {cause}", "output")


def _require_writable(output: Path, sources: Sequence[Any]) -> None:
    if output.is_dir() or not os.access(output.parent, os.W_OK):
        raise _cannot_write(output, "it is a folder, or its folder is missing or read-only")
    for source in (Path(each).resolve() for each in sources if isinstance(each, str | os.PathLike)):
        if output.resolve().is_relative_to(source):
            raise _cannot_write(output, "that would overwrite the data, or become a part of them")


def _written(cells: Cells, output: Path, notes: Sequence[str] = ()) -> Sums:
    try:
        size = output.write_bytes(as_parquet(cells))
    except OSError as error:
        raise _cannot_write(output, error.strerror) from None
    smallest = int(cells.rows.min())
    lines = [
        *notes,
        note_on(cells),
        f"Wrote their means and cross-products of {shown(cells.description.measures)} to {output} ({size:,} bytes).",
        f"The smallest cell has {smallest:,} row{'s' * (smallest > 1)}. Small cells reveal their rows, and no size of "
        "cell is a guarantee of privacy.",
    ]
    return Sums(
        path=output,
        n_rows=int(cells.rows.sum()),
        n_cells=len(cells),
        smallest_cell=smallest,
        description="\n".join(lines),
    )


def write_sums(data: Any, fields: dict[str, Any], output: Path, reading: ReadOptions, show: Show) -> Sums:
    """`summarize`, with the fields of its request in one mapping."""
    request = validated(SummarizeRequest, fields, library.READER_OPTIONS)
    _require_writable(output, [data])
    show("Reading", 0, 0)
    if isinstance(data, str | os.PathLike):
        opened = load(source_of(os.fspath(data), reading), reading)
    else:
        reading.allow_only((), "data that are not a file")
        opened = library.load(data, {}, own_limits())
    with threadpool_limits(1):
        cells = summarize_plan(request, opened.table, own_limits()).run(partial(show, "Summing"))
    return _written(cells, output, opened.notes)


def summarize(
    data: Any,
    formula: str,
    *,
    output: FilePath,
    cluster: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    treatment: str | None = None,
    time: str | None = None,
    subset: str | None = None,
    weights: str | None = None,
    weight_type: Literal["analytic", "probability", "frequency"] | None = None,
    min_cell_size: int | None = None,
    **fields: Any,
) -> Sums:
    """Writes the sums of the data within cells to a small Parquet file, which every linear model within them can use.

    `formula` is the widest model, and `by` names further columns to keep for clusters, factors and subsets. Nothing is
    written if a cell has fewer rows than `min_cell_size`, which is no guarantee of privacy. The other `fields` are
    those that every analysis has, and the options for reading a file.
    """
    named = {"cluster": cluster, "by": by, "treatment": treatment, "time": time, "subset": subset, "weights": weights}
    named |= {"weight_type": weight_type, "min_cell_size": min_cell_size, model_field(formula): formula}  # type: ignore[dict-item]
    own, options = library.split_reading(fields | named)
    return write_sums(data, own, Path(output), ReadOptions(**options), lambda *_: None)


def join(files: Sequence[FilePath], *, output: FilePath, min_cell_size: int = 1) -> Sums:
    """Writes the sums of all rows behind several files of sums, such as one from each site.

    Sites that use the same id for a cluster share that cluster.
    """
    paths = [Path(each) for each in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths or len({each.resolve() for each in paths}) < len(paths):
        raise InputError("invalid_value", "name each file of sums once", "files")
    _require_writable(Path(output), paths)
    sites = []
    for path in paths:
        with reworded(before=f"in {path}, "):
            try:
                sites.append(read_sums(path.read_bytes(), own_limits()))
            except OSError as error:
                raise InputError("unreadable_data", f"it cannot be read: {error.strerror}") from None
    return _written(require_large_cells(joined(sites), min_cell_size), Path(output))


def convert(file: FilePath, folder: FilePath, **options: Any) -> list[str]:
    """Writes a CSV or Stata file of any size to a new folder of Parquet files, and returns the notes on its reading.

    The `options` are those of `ReadOptions`.
    """
    reading = ReadOptions(**options)
    source = source_of(os.fspath(file), reading)
    if not (isinstance(source, Path) and source.is_file()):
        raise InputError("invalid_value", "only a file can be converted", "data")
    target = Path(folder)
    if target.exists() or not os.access(target.parent, os.W_OK):
        raise _cannot_write(target, "it exists already, or its folder is missing or read-only")
    # The folder gets its name at the end, so that half of the rows are never taken for all.
    scratch = Path(tempfile.mkdtemp(prefix=".gstar-", dir=target.parent))
    try:
        (draft := scratch / "rows").mkdir()
        with source.open("rb") as rows:
            notes = conversion.convert(rows, draft, reading, own_limits())
        draft.rename(target)
    except OSError as error:
        raise _cannot_write(target, error.strerror or str(error)) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return notes
