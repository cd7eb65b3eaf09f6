"""Finds the table in a grid of cells: its header below any title, and its end above any footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.readers.columns import any_true
from gstar_core.data.readers.contract import ambiguous, counted, named, quoted, unreadable
from gstar_core.data.readers.numerals import MISSING_NUMBER

Row = Sequence[str]
HEAD_ROWS = 200
"""How many rows are looked at to find the header."""
_NUMBER = re.compile(r"[-+−]?[$€£]?[.,]?\d[\d.,:/ -]*(?:[eE][-+]?\d+)?%?")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?|summe|gesamt", re.IGNORECASE)
_MOST_FOOTNOTES = 20
_MOST_LABEL_ROWS = 2
_PROBED_ROWS = 20


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def usual_width(rows: Sequence[Row]) -> int:
    """The width that accounts for the most cells, so that many lines of preamble do not outvote a short table."""
    widths = Counter(len(row) for row in rows if filled(row))
    return max(widths, key=lambda width: (widths[width] * (1 if width > 1 else 0.2), width), default=0)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def _is_all_names(row: Row) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    return not any(_is_number(cell) or cell in MISSING_NUMBER for cell in cells)


def _names_every_column(row: Row, used: int) -> bool:
    """R and pandas leave the first cell empty, above the row names."""
    return filled(row) + (not row[0].strip()) >= used


def find_header(rows: Sequence[Row], first_row: int) -> int:
    """The index of the first row that names most columns and is not a title above a better one."""
    present = [index for index, row in enumerate(rows) if filled(row)]
    if not present:
        raise unreadable("the file is empty")
    width = usual_width(rows)
    used = max(filled(row) for row in rows if len(row) == width)
    for place, index in enumerate(present):
        row = rows[index]
        over_row_names = filled(row) == used - 1 and len(row) > 1 and not row[0].strip()
        if 2 * filled(row) <= used and not over_row_names:
            continue
        following = [rows[later] for later in present[place + 1 : place + 3]]
        if len(following) == 2 and _is_all_names(following[0]) and _names_every_column(following[0], used):
            set_apart = present[place + 1] > index + 1 or row[0].lstrip().startswith("#") or not _is_all_names(row)
            fuller = filled(following[0]) > filled(row) + (len(row) == width - 1 and _is_all_names(following[1]))
            if not _is_all_names(following[1]) and (set_apart or fuller or len(row) > width) and not over_row_names:
                continue
        if row[0].lstrip().startswith("#") and following and following[0][0].lstrip().startswith("#"):
            continue
        _refuse_data_as_header(row, following, first_row + index)
        return index
    return present[0]


def _refuse_data_as_header(row: Row, following: Sequence[Row], number: int) -> None:
    """Years may name columns, but numbers above every number of the next row are data."""
    numbers = [cell.strip() for cell in row if _is_number(cell)]
    below = sum(map(_is_number, following[0])) if following else 0
    are_years = all(re.fullmatch(r"(1[89]|20)\d\d", cell) for cell in numbers) and len(numbers) < filled(row)
    if numbers and len(numbers) >= below and not are_years:
        detail = (
            f"row {number} ({named(row)}) looks like data, not column names; add a header, or set 'header_row' "
            f"to {number} if these are the names, or to 0 to call the columns v1, v2, ..."
        )
        raise ambiguous(detail, "header_row")


def title_note(rows: Sequence[Row], header: int, row_number: int) -> list[str]:
    above = [next(cell for cell in row if cell.strip()) for row in rows[:header] if filled(row)]
    if not above:
        return []
    return [f"Row {row_number} was taken as the header; what stands above it ({quoted(above[0])}) was left out."]


def numbered_names(width: int) -> list[str]:
    return [f"v{number}" for number in range(1, width + 1)]


def _is_blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_string(column.type):
        return column.is_null()
    return pc.fill_null(pc.or_(pc.equal(column, ""), pc.ascii_is_space(column)), False)


def _count_label_rows(body: pa.Table, notes: list[str]) -> int:
    """Rows of units or descriptions hold no number, and have words above at least two columns of numbers."""
    head = [
        ["" if cell is None else str(cell).strip() for cell in column[:_PROBED_ROWS].to_pylist()]
        for column in body.columns
    ]
    rows = list(zip(*head, strict=True))
    count = next((index for index, row in enumerate(rows) if any(map(_is_number, row))), 0)
    if not 0 < count <= _MOST_LABEL_ROWS:
        return 0
    numeric = [column for column in head if _holds_numbers(column[count:])]
    words = [[column[index] for column in numeric if column[index] not in MISSING_NUMBER] for index in range(count)]
    if min(map(len, words)) < 2:
        return 0
    notes.append(f"Left out {counted(count, 'row')} of units or labels below the header ({named(words[0])}).")
    return count


def _holds_numbers(cells: Row) -> bool:
    present = [cell for cell in cells if cell not in MISSING_NUMBER]
    return bool(present) and all(map(_is_number, present))


def without_margins(body: pa.Table, notes: list[str]) -> pa.Table:
    """Leaves out empty rows, rows of units below the header, and footnotes and totals below the table."""
    if body.num_columns > 1 and any_true(_is_blank(body.column(0))):
        empty = reduce(pc.and_, map(_is_blank, body.columns))
        if count := pc.sum(empty).as_py():
            body = body.filter(pc.invert(empty))
            notes.append(f"Left out {counted(count, 'empty row')}.")
    body = body.slice(_count_label_rows(body, notes))
    tail = zip(*(column[-_MOST_FOOTNOTES:].to_pylist() for column in body.columns), strict=True)
    for row in reversed(list(tail)):
        cells = [(index, cell) for index, cell in enumerate(row) if cell is not None and str(cell).strip()]
        if body.num_rows < 2 or body.num_columns < 2 or not cells or not isinstance(first := cells[0][1], str):
            break
        is_footnote = len(cells) == 1 and cells[0][0] == 0 and not _is_number(first) and first not in MISSING_NUMBER
        if not (is_footnote or _TOTAL.fullmatch(first.strip())):
            break
        if any_true(pc.equal(body.column(cells[0][0])[:-1], first)):
            break
        notes.append(f"The row {quoted(first)} below the table was left out as a {'note' if is_footnote else 'total'}.")
        body = body.slice(0, body.num_rows - 1)
    return body
