"""R's .rds and .RData files. `rdata` parses them without evaluating anything; this picks out the data frame."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from rdata.parser import CharFlags, RObject, RObjectType, parse_data

from gstar_core.data.labels import Labels, file_labels, labelled_table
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
from gstar_core.data.readers.r_altrep import CONSTRUCTORS
from gstar_core.errors import unsupported
from gstar_core.limits import Limits

_NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
_HEXADECIMAL = re.compile(rb"^-?0x[01](\.[0-9a-f]*)?p[-+]\d+$", re.MULTILINE)


def read_r(path: Path, options: ReadOptions, limits: Limits) -> LoadedTable:
    data = _plain_ascii(path.read_bytes())
    is_workspace = data.startswith(b"RD")
    parsed = parse_data(data, altrep_constructor_dict=CONSTRUCTORS, extension=".rda" if is_workspace else ".rds")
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
    vectors = list(zip(names, frame.value, strict=True))
    if row_names.info.type == RObjectType.STR and "row_names" not in names:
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


def _plain_ascii(data: bytes) -> bytes:
    """R's text form, without the line ends of Windows or the hexadecimal numbers of `ascii = NA`."""
    if not data.startswith((b"A", b"RDA")):
        return data
    return _HEXADECIMAL.sub(lambda found: b"%r" % float.fromhex(found[0].decode()), data.replace(b"\r\n", b"\n"))


def _row_count(row_names: RObject) -> int:
    """R stores the default row names as c(NA, -n)."""
    values = row_names.value
    is_compact = row_names.info.type == RObjectType.INT and len(values) == 2 and np.ma.is_masked(values[0])
    return abs(int(values[1])) if is_compact else len(values)


class _Reader:
    def __init__(self, native_encoding: str) -> None:
        self.decoder = LenientDecoder(native_encoding)

    def text(self, cell: RObject) -> str | None:
        if cell.value is None:
            return None
        if cell.info.gp & CharFlags.LATIN1:
            return str(cell.value.decode("cp1252", "backslashreplace"))
        if cell.value.isascii():
            return str(cell.value.decode())
        return self.decoder.decode(cell.value, says_utf8=bool(cell.info.gp & CharFlags.UTF8))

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
        attributes = self.entries(vector.attributes)
        if vector.info.type == RObjectType.STR:
            texts = self.values(vector)
            return pa.array(texts, pa.string(), mask=self.declared_missing(texts, attributes))
        if vector.info.type not in _NUMERIC:
            return None
        classes = self.texts(attributes.get("class"))
        values, missing = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
        if "integer64" in classes:
            values = values.view(np.int64)
            return pa.array(values, mask=values == np.iinfo(np.int64).min)
        if "factor" in classes:
            levels = pa.array(self.texts(attributes.get("levels")), pa.string())
            # R shows a code without a level as missing too.
            missing = missing | ~((values >= 1) & (values <= len(levels)))
            codes = np.where(missing, 1, values).astype(np.int32) - 1
            return pa.DictionaryArray.from_arrays(pa.array(codes, mask=missing), levels)
        if "Date" in classes:
            return dates_from_days(self.values(vector))
        if "POSIXct" in classes:
            return times_from_seconds(self.values(vector), "UTC")
        return pa.array(values, mask=missing | self.declared_missing(values, attributes))

    def values(self, vector: RObject) -> Any:
        is_text = vector.info.type == RObjectType.STR
        return np.array(self.texts(vector), object) if is_text else np.ma.filled(vector.value.astype(float), np.nan)

    def declared_missing(self, values: Any, attributes: dict[str, RObject]) -> Any:
        """haven keeps SPSS's user-defined missing values among the others."""
        missing = np.zeros(len(values), bool)
        if "na_values" in attributes:
            for mark in self.values(attributes["na_values"]):
                missing |= values == mark
        if "na_range" in attributes and values.dtype != object:
            low, high = self.values(attributes["na_range"])
            missing |= (low <= values) & (values <= high)
        return missing

    def labels(self, vector: RObject) -> Labels:
        """As haven keeps them: the text `label`, and the codes in `labels`, whose names are their labels."""
        attributes = self.entries(vector.attributes)
        label, coded = attributes.get("label"), attributes.get("labels")
        variable = self.texts(label) if label is not None and label.info.type == RObjectType.STR else []
        values = {}
        # A factor's numbers are no longer those that its labels speak of.
        if coded is not None and coded.info.type in (RObjectType.STR, *(() if "levels" in attributes else _NUMERIC)):
            codes, texts = self.values(coded), self.texts(self.entries(coded.attributes).get("names"))
            for code, text, is_missing in zip(codes, texts, self.declared_missing(codes, attributes), strict=False):
                if code is not None and not is_missing:
                    values[code] = text
        return file_labels(variable[0] if len(variable) == 1 else None, values)
