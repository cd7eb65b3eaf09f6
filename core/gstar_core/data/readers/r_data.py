"""R's .rds and .RData files. `rdata` parses them without evaluating anything; this picks out the data frame."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from rdata.parser import CharFlags, RObject, RObjectType, parse_data

from gstar_core.data.readers.contract import (
    LoadedTable,
    ReadOptions,
    ambiguous,
    invalid_option,
    named,
    quoted,
    require_shape,
    unreadable,
)
from gstar_core.errors import unsupported
from gstar_core.limits import Limits

_NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


def read_r(path: Path, options: ReadOptions, limits: Limits) -> LoadedTable:
    data = path.read_bytes()
    is_workspace = data.startswith(b"RD")
    parsed = parse_data(data, extension=".rda" if is_workspace else ".rds")
    reader = _Reader(options.encoding or parsed.extra.encoding or "utf-8")
    notes: list[str] = []
    if is_workspace:
        frame = reader.chosen_frame(parsed.object, options.sheet, notes)
    elif options.sheet is not None:
        raise unsupported("sheet", "'sheet' cannot be honoured: an .rds file holds one object")
    elif not reader.is_frame(frame := parsed.object):
        raise unreadable("the R file does not hold a data frame; save as.data.frame() of it")
    attributes = reader.entries(frame.attributes)
    row_names = attributes["row.names"]
    n_rows = _row_count(row_names)
    require_shape(limits, n_rows, len(frame.value))
    names = [name or "" for name in reader.texts(attributes["names"])]
    read = [(name, reader.column(vector)) for name, vector in zip(names, frame.value, strict=True)]
    kept = [(name, column) for name, column in read if column is not None and len(column) == n_rows]
    if others := [name for name, column in read if column is None or len(column) != n_rows]:
        notes.append(f"Columns that hold lists, matrices or complex numbers were left out: {named(others)}.")
    if row_names.info.type == RObjectType.STR and "row_names" not in names:
        kept.append(("row_names", reader.column(row_names)))
    return LoadedTable(pa.Table.from_arrays([column for _, column in kept], [name for name, _ in kept]), notes)


def _row_count(row_names: RObject) -> int:
    """R stores the default row names as c(NA, -n)."""
    values = row_names.value
    is_compact = row_names.info.type == RObjectType.INT and len(values) == 2 and np.ma.is_masked(values[0])
    return abs(int(values[1])) if is_compact else len(values)


class _Reader:
    def __init__(self, native_encoding: str) -> None:
        self.native_encoding = native_encoding

    def text(self, cell: RObject) -> str | None:
        if cell.value is None:
            return None
        if cell.info.gp & CharFlags.LATIN1:
            return str(cell.value.decode("cp1252", "backslashreplace"))
        try:
            return str(cell.value.decode("utf-8" if cell.info.gp & CharFlags.UTF8 else self.native_encoding))
        except (UnicodeDecodeError, LookupError):
            # R in the C locale passes UTF-8 through unmarked.
            return str(cell.value.decode("utf-8"))

    def texts(self, vector: RObject | None) -> list[str | None]:
        return [] if vector is None else [self.text(cell) for cell in vector.value]

    def entries(self, pairs: RObject | None) -> dict[str, RObject]:
        """A pairlist, such as attributes or a workspace, by name."""
        found = {}
        while pairs is not None and pairs.info.type == RObjectType.LIST and pairs.tag is not None:
            symbol = pairs.tag.referenced_object or pairs.tag
            found[self.text(symbol.value) or ""], pairs = pairs.value
        return found

    def is_frame(self, value: RObject) -> bool:
        classes = self.texts(self.entries(value.attributes).get("class"))
        return value.info.type == RObjectType.VEC and "data.frame" in classes

    def chosen_frame(self, workspace: RObject, wanted: str | int | None, notes: list[str]) -> RObject:
        frames = {name: value for name, value in self.entries(workspace).items() if self.is_frame(value)}
        if not frames:
            raise unreadable("the R workspace holds no data frame")
        if wanted is None and len(frames) > 1:
            raise ambiguous(
                f"the R workspace holds the data frames {named(list(frames))}; name one in 'sheet'", "sheet"
            )
        name = next(iter(frames)) if wanted is None else str(wanted)
        if name not in frames:
            raise invalid_option(
                "sheet", f"is {quoted(name)}, but the workspace's data frames are {named(list(frames))}"
            )
        notes.append(f"Read the data frame {quoted(name)} from the R workspace.")
        return frames[name]

    def column(self, vector: RObject) -> pa.Array | None:
        if vector.info.type == RObjectType.STR:
            return pa.array(self.texts(vector), pa.string())
        if vector.info.type not in _NUMERIC:
            return None
        attributes = self.entries(vector.attributes)
        classes = self.texts(attributes.get("class"))
        values, missing = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
        if "integer64" in classes:
            values = values.view(np.int64)
            return pa.array(values, mask=values == np.iinfo(np.int64).min)
        if "factor" in classes:
            levels = pa.array(self.texts(attributes.get("levels")), pa.string())
            return pa.DictionaryArray.from_arrays(pa.array(values - 1, mask=missing), levels)
        if "Date" in classes:
            return _ticks(np.floor(values), missing, 2**31).cast(pa.int32()).cast(pa.date32())
        if "POSIXct" in classes:
            return _ticks(np.round(values * 1e6), missing, 2**62).cast(pa.timestamp("us", "UTC"))
        # haven keeps SPSS's user-defined missing values among the others.
        if "na_values" in attributes:
            missing = missing | np.isin(values, attributes["na_values"].value)
        if "na_range" in attributes:
            low, high = attributes["na_range"].value
            missing = missing | ((low <= values) & (values <= high))
        return pa.array(values, mask=missing)


def _ticks(values: Any, missing: Any, bound: int) -> pa.Array:
    missing = missing | ~(np.abs(values) < bound)
    return pa.array(np.where(missing, 0, values).astype(np.int64), mask=missing)
