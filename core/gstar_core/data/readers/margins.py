"""Rows around a table's data: empty ones, units or years below the header, and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Bools
from gstar_core.data.readers.columns import any_true
from gstar_core.data.readers.contract import counted, named, quoted
from gstar_core.data.readers.grid import YEAR, Row, is_number
from gstar_core.data.readers.numerals import with_points
from gstar_core.data.readers.values import as_text

_MOST_FOOTNOTES = 100
_MOST_LABEL_ROWS = 4
_PROBED_ROWS = 50
_PERIOD = re.compile(rf"{YEAR}(\s?[-–/]\s?\d{{2,4}})?")
_NAMES_A_PERIOD = re.compile(
    r"(.* )?(years?|period|date|time|wave|units?|as of|jahr|année|año|anno|ano|jaar|год)\W*", re.IGNORECASE
)
_NAMES_A_NOTE = re.compile(r"(notes?|sources?|quelle|fuente)\s*(:.*)?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Body:
    table: pa.Table
    set_apart: Bools
    """For each row, whether an empty one stood above it."""

    def keeping(self, rows: Bools) -> "Body":
        return Body(self.table.filter(pa.array(rows)), self.set_apart[rows])

    def between(self, start: int, stop: int | None = None) -> "Body":
        return Body(self.table[start:stop], self.set_apart[start:stop])

    def rows(self, start: int, stop: int | None = None) -> list[Row]:
        columns = (with_points(c) if pa.types.is_string(c.type) else c for c in self.table[start:stop].columns)
        return list(zip(*([(as_text(cell) or "").strip() for cell in c.to_pylist()] for c in columns), strict=True))


def without_margins(names: Sequence[str], table: pa.Table, marks: frozenset[str], notes: list[str]) -> Body:
    """`marks` are those of missing values."""
    body = _without_repeated_headers(names, _without_empty_rows(table, notes), notes)
    body = without_footnotes(body, marks, notes)
    return body.between(_count_label_rows(body, marks, notes))


def _is_blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_string(column.type):
        return column.is_null()
    return pc.fill_null(pc.or_(pc.equal(column, ""), pc.ascii_is_space(column)), False)


def _without_empty_rows(table: pa.Table, notes: list[str]) -> Body:
    if table.num_columns > 1 and any_true(_is_blank(table.column(0))):
        empty = reduce(pc.and_, map(_is_blank, table.columns)).to_numpy()
        if empty.any():
            notes.append(f"Left out {counted(int(empty.sum()), 'empty row')}.")
            return Body(table, np.append(False, empty[:-1])).keeping(~empty)
    return Body(table, np.zeros(table.num_rows, bool))


def _without_repeated_headers(names: Sequence[str], body: Body, notes: list[str]) -> Body:
    """Files that were joined end to end have them."""
    if sum(map(bool, names)) < 2:
        return body
    repeats = np.ones(len(body.set_apart), bool)
    for name, column in zip(names, body.table.columns, strict=True):
        repeats &= pc.fill_null(pc.equal(column.cast(pa.string()), name), not name).to_numpy()
        if not repeats.any():
            return body
    notes.append(f"Left out {counted(int(repeats.sum()), 'repeat')} of the header.")
    return body.keeping(~repeats)


def without_footnotes(body: Body, marks: frozenset[str], notes: list[str]) -> Body:
    count = body.table.num_rows
    start = max(count - _MOST_FOOTNOTES, 1)
    if body.table.num_columns < 2 or all(all(row) for row in body.rows(max(count - 1, 0))):
        return body
    tail, found = body.rows(start), []
    numbered = max((place + 1 for place, row in enumerate(tail) if any(map(is_number, row))), default=0)
    data_have_ids = numbered > 3 and all(row[0] and any(map(is_number, row)) for row in tail[:numbered])
    for place, row in reversed(list(enumerate(tail))):
        if not (cells := [cell for cell in row if cell]):
            break
        stands_alone = len(cells) == 1 and row[0] and not is_number(row[0]) and row[0] not in marks
        is_announced = len(cells) < len(row) and _NAMES_A_NOTE.fullmatch(cells[0])
        is_sparse = place >= numbered and 2 * len(cells) <= len(row)
        is_below_a_gap = is_sparse and body.set_apart[start + numbered : start + place + 1].any()
        is_indented = is_sparse and data_have_ids and not row[0] and not marks.issuperset(cells)
        if not (stands_alone or is_announced or is_below_a_gap or is_indented):
            break
        above = body.table.column(row.index(cells[0]))[: start + place]
        if not is_below_a_gap and any_true(pc.equal(above.cast(pa.string()), cells[0])):
            break
        found.append(cells[0])
    if len(found) > 3:
        notes.append(f"Left out {counted(len(found), 'row')} of notes below the table, from {quoted(found[-1])} on.")
    else:
        notes += [f"The row {quoted(first)} below the table was left out as a note." for first in found]
    return body.between(0, count - len(found))


def _count_label_rows(body: Body, marks: frozenset[str], notes: list[str]) -> int:
    """The most rows at the top of which each describes the columns, or is a heading among rows that do."""
    most = len(list(takewhile(lambda row: not _is_plainly_data(row), body.rows(0, _MOST_LABEL_ROWS))))
    rows = [["" if cell in marks else cell for cell in row] for row in body.rows(0, _PROBED_ROWS)] if most else []
    for count in range(min(most, len(rows) - 1), 0, -1):
        columns = _Columns(rows[count:])
        if not columns.describe(rows[count - 1], follows_labels=count > 1):
            continue
        if all(columns.describe(row) or columns.is_heading(row) for row in rows[: count - 1]):
            shown = [cell for row in rows[:count] for cell in columns.over_numbers(row)]
            notes.append(
                f"Left out {counted(count, 'row')} of years, units or labels below the header ({named(shown)})."
            )
            return count
    if len(rows) > 1 and _Columns(rows[1:]).has_stray_year(rows[0]):
        shown = [cell for cell in rows[0] if cell]
        notes.append(f"The first row ({named(shown)}) was kept as data; delete it if it gives the columns' years.")
    return 0


def _counts_columns(row: Row) -> bool:
    return len(row) > 2 and all(cell == str(number) for number, cell in enumerate(row, 1))


def _is_plainly_data(row: Row) -> bool:
    return any(is_number(cell) and not _PERIOD.fullmatch(cell) for cell in row) and not _counts_columns(row)


class _Columns:
    """What the rows of data hold, by which to judge a row above them."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.cells = [[cell for cell in column if cell] for column in zip(*rows, strict=True)]
        self.numeric = [
            place for place, cells in enumerate(self.cells) if 5 * sum(map(is_number, cells)) > 4 * len(cells)
        ]
        self.worded = [place for place, cells in enumerate(self.cells) if cells and not any(map(is_number, cells))]
        self.full = [place for place, cells in enumerate(self.cells) if 10 * len(cells) >= 9 * len(rows)]

    def over_numbers(self, row: Row) -> list[str]:
        return [row[place] for place in self.numeric if row[place]]

    def _lacks_an_id(self, row: Row) -> bool:
        """The data are named by their first full column of words, or else by their first column."""
        ids = [place for place in self.full if place in self.worded][:1] or [0]
        return ids[0] in self.full and (not row[ids[0]] or _NAMES_A_PERIOD.fullmatch(row[ids[0]]) is not None)

    def is_heading(self, row: Row) -> bool:
        return not any(map(is_number, row)) and (self._lacks_an_id(row) or bool(self.over_numbers(row)))

    def describe(self, row: Row, *, follows_labels: bool = False) -> bool:
        """Whether the row gives the columns' units, years or running numbers."""
        cells = self.over_numbers(row)
        if not any(map(is_number, row)):
            return len(cells) >= (1 if self._lacks_an_id(row) else 2)
        if _counts_columns(row):
            return bool(self.worded)
        if not (years := self._years(row)):
            return False
        if self._lacks_an_id(row):
            is_announced = follows_labels or any(map(_NAMES_A_PERIOD.fullmatch, row))
            return len(years) > 1 or is_announced or self._is_far(row, years[0])
        has_known_id = any(row[place] in self.cells[place] for place in self.worded)
        enough = any if len({row[place] for place in years}) == 1 else all
        return not has_known_id and len(years) > 1 and enough(self._is_far(row, place) for place in years)

    def _years(self, row: Row) -> list[int]:
        """Where the row has a year above other numbers."""
        numbers = [place for place in self.numeric if _PERIOD.fullmatch(row[place])]
        return [p for p in numbers if 2 * sum(bool(_PERIOD.fullmatch(c)) for c in self.cells[p]) < len(self.cells[p])]

    def has_stray_year(self, row: Row) -> bool:
        return any(self._is_far(row, place) for place in self._years(row))

    def _is_far(self, row: Row, place: int) -> bool:
        """Whether the year has more or fewer digits than every number below it."""
        lengths = {len(re.split("[.,]", cell.lstrip("+-"))[0]) for cell in self.cells[place] if is_number(cell)}
        return len(self.cells[place]) > 4 and (max(lengths) < 3 or min(lengths) > 5)
