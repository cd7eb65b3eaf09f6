"""Picks the data frame out of what an .rds or .RData file holds."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from gstar_core.data.labels import CONTRASTS, ORDERED, REDUCED, Labels, file_labels, labelled_table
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
from gstar_core.data.readers.dates import dates_from_days, times_from_seconds
from gstar_core.data.readers.encodings import LenientDecoder
from gstar_core.errors import unsupported
from gstar_core.limits import Limits

_NUMERIC = ("LGL", "INT", "REAL")
_LATIN1, _UTF8 = 1 << 2, 1 << 3
Cell = tuple[bytes | None, int]
"""A string, with R's flags for its encoding."""


@dataclass(frozen=True)
class RValue:
    kind: str
    """R's own name for it: LGL, INT and REAL hold an array, STR cells, VEC values, and WORKSPACE pairs of the two."""
    value: Any
    attributes: dict[bytes, "RValue"] = field(default_factory=dict)


def table_of(saved: RValue, encoding: str | None, options: ReadOptions, limits: Limits) -> LoadedTable:
    """`saved` is one object, or a workspace's list of named ones."""
    reader, is_workspace = _Reader(options.encoding or encoding or "utf-8"), saved.kind == "WORKSPACE"
    notes: list[str] = []
    if is_workspace:
        frame = reader.chosen_frame(saved, options.sheet, notes)
    elif options.sheet is not None:
        raise unsupported("sheet", "'sheet' cannot be honoured: an .rds file holds one object")
    elif not reader.is_frame(frame := saved):
        raise unreadable("the R file does not hold a data frame; save as.data.frame() of it")
    attributes = frame.attributes
    row_names = attributes[b"row.names"]
    n_rows = _row_count(row_names)
    require_shape(limits, n_rows, len(frame.value))
    names = [name or "" for name in reader.texts(attributes[b"names"])]
    vectors = list(zip(names, frame.value, strict=True))
    if row_names.kind == "STR" and "row_names" not in names:
        vectors.append(("row_names", row_names))
    kept, columns, labels, others = [], [], [], []
    for name, vector in vectors:
        if (column := reader.column(vector)) is None or len(column) != n_rows:
            others.append(name)
        else:
            kept.append(name)
            columns.append(column)
            labels.append(reader.labels(vector))
    if others:
        notes.append(f"Columns that hold lists, matrices or other special values were left out: {named(others)}.")
    return LoadedTable(labelled_table(kept, columns, labels), notes + reader.decoder.notes())


def _row_count(row_names: RValue) -> int:
    """R stores the default row names as c(NA, -n)."""
    values = row_names.value
    is_compact = row_names.kind == "INT" and len(values) == 2 and np.ma.is_masked(values[0])
    return abs(int(values[1])) if is_compact else len(values)


class _Reader:
    def __init__(self, native_encoding: str) -> None:
        self.decoder = LenientDecoder(native_encoding)

    def text(self, cell: Cell) -> str | None:
        content, flags = cell
        if content is None:
            return None
        if flags & _LATIN1:
            return content.decode("cp1252", "backslashreplace")
        return content.decode() if content.isascii() else self.decoder.decode(content, says_utf8=bool(flags & _UTF8))

    def texts(self, vector: RValue | None) -> list[str | None]:
        return [] if vector is None else [self.text(cell) for cell in vector.value]

    def is_frame(self, value: RValue) -> bool:
        classes = self.texts(value.attributes.get(b"class"))
        return value.kind == "VEC" and "data.frame" in classes

    def chosen_frame(self, workspace: RValue, wanted: str | int | None, notes: list[str]) -> RValue:
        frames: dict[str, RValue] = {
            self.text(name) or "": value for name, value in workspace.value if self.is_frame(value)
        }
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

    def column(self, vector: RValue) -> pa.Array | None:
        attributes = vector.attributes
        if vector.kind == "STR":
            texts = self.values(vector)
            return pa.array(texts, pa.string(), mask=self.declared_missing(texts, attributes))
        if vector.kind not in _NUMERIC:
            return None
        classes = self.texts(attributes.get(b"class"))
        values, missing = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
        if "integer64" in classes:
            values = values.view(np.int64)
            return pa.array(values, mask=values == np.iinfo(np.int64).min)
        if "factor" in classes:
            levels = pa.array(self.texts(attributes.get(b"levels")), pa.string())
            # R shows a code without a level as missing too.
            missing = missing | ~((values >= 1) & (values <= len(levels)))
            codes = np.where(missing, 1, values).astype(np.int32) - 1
            return pa.DictionaryArray.from_arrays(pa.array(codes, mask=missing), levels)
        if "Date" in classes:
            return dates_from_days(self.values(vector))
        if "POSIXct" in classes:
            return times_from_seconds(self.values(vector), "UTC")
        return pa.array(values, mask=missing | self.declared_missing(values, attributes))

    def values(self, vector: RValue) -> Any:
        is_text = vector.kind == "STR"
        return np.array(self.texts(vector), object) if is_text else np.ma.filled(vector.value.astype(float), np.nan)

    def declared_missing(self, values: Any, attributes: dict[bytes, RValue]) -> Any:
        """haven keeps SPSS's user-defined missing values among the others."""
        missing = np.zeros(len(values), bool)
        if b"na_values" in attributes:
            for mark in self.values(attributes[b"na_values"]):
                missing |= values == mark
        if b"na_range" in attributes and values.dtype != object:
            low, high = self.values(attributes[b"na_range"])
            missing |= (low <= values) & (values <= high)
        return missing

    def labels(self, vector: RValue) -> Labels:
        """As haven keeps them: the text `label`, and the codes in `labels`, whose names are their labels."""
        attributes = vector.attributes
        label, coded = attributes.get(b"label"), attributes.get(b"labels")
        variable = self.texts(label) if label is not None and label.kind == "STR" else []
        values = {}
        # A factor's numbers are no longer those that its labels speak of.
        if coded is not None and coded.kind in ("STR", *(() if b"levels" in attributes else _NUMERIC)):
            codes, texts = self.values(coded), self.texts(coded.attributes.get(b"names"))
            for code, text, is_missing in zip(codes, texts, self.declared_missing(codes, attributes), strict=False):
                if code is not None and not is_missing:
                    values[code] = text
        return replace(file_labels(variable[0] if len(variable) == 1 else None, values), traits=self.traits(vector))

    def traits(self, vector: RValue) -> dict[str, str]:
        """What decides how R's models code a factor."""
        attributes = vector.attributes
        traits = {ORDERED: ""} if "ordered" in self.texts(attributes.get(b"class")) else {}
        if b"contrasts" in attributes and b"levels" in attributes:
            contrasts = attributes[b"contrasts"]
            n_levels = len(attributes[b"levels"].value)
            is_reduced = contrasts.kind in _NUMERIC and len(contrasts.value) < n_levels * (n_levels - 1)
            traits[CONTRASTS] = REDUCED if is_reduced else ""
        return traits
