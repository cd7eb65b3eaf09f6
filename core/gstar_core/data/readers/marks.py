"""The marks for missing values that a user names, and those that Eurostat writes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.grouping import is_text
from gstar_core.data.labels import BLANK, MIXED, labelled_table, labels_of
from gstar_core.data.readers.columns import PADDING, all_true, any_true
from gstar_core.data.readers.contract import LoadedTable, Remarks, named
from gstar_core.data.spellings import SUFFIX

_FLAGS = r"(?:[bcdefimnprsuz]{1,4}|[bcdefimnprsuz]{0,4}[|@][A-Z])"
_FLAGGED = rf"^\s*(:|-?[\d.,]+(?:[eE][-+]?\d+)?)\s*{_FLAGS}\s*$"
_EUROSTAT_HEADER = re.compile(r"\w\\(time_period|time|geo)\s*$", re.IGNORECASE)
_PROBE = 1000


def without_marks(column: pa.ChunkedArray, marks: Collection[str]) -> pa.ChunkedArray:
    """The same column if it has none. A mark that is a number stands for that number, however it is written."""
    if is_text(column.type):
        found = pc.is_in(pc.utf8_trim(column.cast(pa.string()), PADDING), pa.array(list(marks), pa.string()))
    elif pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        numbers = [cast for mark in marks if (cast := _as_number(mark, column.type)) is not None]
        found = pc.is_in(column, pa.array(numbers, column.type))
    elif pa.types.is_temporal(column.type) or pa.types.is_boolean(column.type):
        found = pc.is_in(column.cast(pa.string()), pa.array(list(marks), pa.string()))
    else:
        return column
    return pc.if_else(found, pa.scalar(None, column.type), column) if any_true(found) else column


def _as_number(mark: str, kind: pa.DataType) -> pa.Scalar | None:
    try:
        return pa.scalar(re.sub(r"\.0*$", "", mark)).cast(kind)
    except pa.ArrowInvalid:
        return None


def on_marks(marks: Collection[str]) -> str:
    return f"Cells with the marks in 'missing' ({named(list(marks))}) were read as missing"


def table_without_marks(loaded: LoadedTable, marks: Collection[str]) -> LoadedTable:
    remarks = Remarks()
    columns, labels = [], []
    for field, column in zip(loaded.table.schema, loaded.table.columns, strict=True):
        columns.append(column if field.name.endswith(SUFFIX) else without_marks(column, marks))
        if columns[-1] is not column:
            remarks.add(on_marks(marks), field.name)
        own = labels_of(field)
        values = {code: label for code, label in own.values.items() if code not in marks}
        is_mixed = BLANK in own.traits and columns[-1] is not column
        labels.append(replace(own, values=values, traits={**own.traits, BLANK: MIXED} if is_mixed else own.traits))
    return LoadedTable(labelled_table(loaded.table.column_names, columns, labels), loaded.notes + remarks.notes())


def without_flags(names: Sequence[str], body: pa.Table, notes: list[str]) -> pa.Table:
    """Eurostat writes `12.3 p` for a provisional value and `: c` for a confidential one.

    Elsewhere such a letter may be a unit, so the file must show its origin, by its header or by a flagged colon.
    """
    texts = [index for index, column in enumerate(body.columns) if pa.types.is_string(column.type)]
    has_flagged_colon = (any_true(pc.match_substring_regex(body[i][:_PROBE], rf"^: {_FLAGS}\s*$")) for i in texts)
    if not (any(map(_EUROSTAT_HEADER.search, names)) or any(has_flagged_colon)):
        return body
    remarks = Remarks()
    for index in texts:
        if any_true(pc.match_substring_regex(body[index], _FLAGGED)):
            bare = pc.replace_substring_regex(body[index], _FLAGGED, r"\1")
            if all_true(pc.match_substring_regex(bare, r"^\s*(:|-?[\d.,]+([eE][-+]?\d+)?)?\s*$")):
                body = body.set_column(index, body.field(index), bare)
                remarks.add("Eurostat's flags, such as p for provisional, were removed", names[index].strip())
    notes += remarks.notes()
    return body
