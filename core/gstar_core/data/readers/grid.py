"""Finds the header in a grid of cells, below any title or notes."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise

from gstar_core.data.readers.contract import ambiguous, named, quoted, unreadable
from gstar_core.data.readers.numerals import MISSING_NUMBER
from gstar_core.errors import InputError

Row = Sequence[str]
HEAD_ROWS = 200
"""How many rows are looked at to find the header."""
_NUMBER = re.compile(r"[-+−]?[$€£]?[.,]?\d[\d.,:/ -]*(?:[eE][-+]?\d+)?%?")
YEAR = r"(?:1[89]|20)\d\d"
_MOST_NOTES = 30


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def usual_width(rows: Sequence[Row]) -> int:
    """The width that accounts for the most cells, so that many lines of preamble do not outvote a short table."""
    widths = Counter(len(row) for row in rows if filled(row))
    return max(widths, key=lambda width: (widths[width] * (1 if width > 1 else 0.2), width), default=0)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def _is_all_names(row: Row) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    return not any(is_number(cell) or cell in MISSING_NUMBER for cell in cells)


def _could_be_header(row: Row, used: int) -> bool:
    """A row of data whose values are all missing has no numbers either, but it repeats a mark or has no letters."""
    cells = [cell.strip() for cell in row[1:] if cell.strip()]
    are_marks = (len(cells) > 1 and len(set(cells)) == 1) or not re.search(r"\w", "".join(cells) or row[0])
    return _is_all_names(row) and _names_every_column(row, used) and not are_marks


def _is_note(row: Row, below: Sequence[Row], used: int) -> bool:
    """Whether, before any row of data, another names every column: more of them, or else below a title."""
    has_gaps = not _names_every_column(row, used)
    for place, later in enumerate(below):
        is_better = filled(later) > filled(row) if has_gaps else place > 0
        if is_better and _is_header_of(later, below[place + 1 : place + 4], used):
            return True
        is_title = filled(later) == 1 and _is_all_names(later)
        if not (is_title or (has_gaps and filled(later) < used and sum(map(is_number, later)) < 2)):
            return False
    return False


def _is_header_of(row: Row, data: Sequence[Row], used: int) -> bool:
    """It has a different name for each column, above numbers. Two or more years may name columns of other numbers."""
    years = [cell for cell in row if re.fullmatch(YEAR, cell.strip())]
    if years and (len(years) < 2 or any(re.fullmatch(YEAR, cell.strip()) for later in data[:1] for cell in later)):
        return False
    names = [f"year {cell}" if cell in years else cell.strip() for cell in row]
    is_above_numbers = any(is_number(cell) for later in data for cell in later)
    return is_above_numbers and _could_be_header(names, used) and len(set(names) - {""}) == filled(row)


def _names_every_column(row: Row, used: int) -> bool:
    """R and pandas leave the first cell empty, above the row names."""
    return filled(row) + (not row[0].strip()) >= used


def find_header(rows: Sequence[Row], numbers: Sequence[int], missing: Collection[str] | None = None) -> int:
    """The index of the first row that names most columns and is not a title above a better one.

    `numbers` has each row's number as `header_row` counts it.
    """
    if missing:
        rows = [["NA" if cell.strip() in missing and not is_number(cell) else cell for cell in row] for row in rows]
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
        below = [rows[later] for later in present[place + 1 : place + _MOST_NOTES]]
        if len(row) != width - 1 and _is_note(row, below, used):
            continue
        following = below[:2]
        if len(following) == 2 and _could_be_header(following[0], used):
            set_apart = present[place + 1] > index + 1 or row[0].lstrip().startswith("#") or not _is_all_names(row)
            fuller = filled(following[0]) > filled(row) + (len(row) == width - 1 and _is_all_names(following[1]))
            if not _is_all_names(following[1]) and (set_apart or fuller or len(row) > width) and not over_row_names:
                continue
        if row[0].lstrip().startswith("#") and following and following[0][0].lstrip().startswith("#"):
            continue
        above = present[place - 1] if place else None
        if above is not None and _could_name_some_columns(rows[above], row) and _has_values(row):
            if filled(rows[above]) > 1:
                return above
            # One cell alone may as well be a title.
            if _looks_like_data(row, following) or any(cell.strip() in MISSING_NUMBER - {""} for cell in row):
                raise _no_header(row, numbers[index], "if that row names some of the columns", numbers[above])
        if _looks_like_data(row, following):
            raise _no_header(row, numbers[index], "if these are the names", numbers[index])
        return index
    return present[0]


def _could_name_some_columns(row: Row, data: Row) -> bool:
    """Whether a row has the shape of the data, and only names and blanks."""
    return len(row) == len(data) and _is_all_names(row) and not row[0].lstrip().startswith("#")


def _has_values(row: Row) -> bool:
    """Whether it has numbers that do not read as columns' names, as years or rising whole numbers after a name do."""
    numbers = [cell.strip() for cell in row if is_number(cell)]
    is_named = not is_number(row[0]) and not any(cell.strip() in MISSING_NUMBER - {""} for cell in row)
    if not (is_named and all(cell.isdecimal() for cell in numbers)):
        return bool(numbers)
    are_years = all(re.fullmatch(YEAR, cell) for cell in numbers)
    count_up = len(numbers) > 1 and all(float(later) == float(earlier) + 1 for earlier, later in pairwise(numbers))
    return not (are_years or count_up)


def _looks_like_data(row: Row, following: Sequence[Row]) -> bool:
    """Whether it has as many numbers as the next row. Years may name columns, though."""
    numbers = [cell.strip() for cell in row if is_number(cell)]
    below = sum(map(is_number, following[0])) if following else 0
    are_years = all(re.fullmatch(YEAR, cell) for cell in numbers) and len(numbers) < filled(row)
    return bool(numbers) and len(numbers) >= below and not are_years


def _no_header(row: Row, number: int, condition: str, candidate: int) -> InputError:
    detail = (
        f"row {number} ({named(row)}) looks like data, not column names; add a header, or set 'header_row' "
        f"to {candidate} {condition}, or to 0 to call the columns v1, v2, ..."
    )
    return ambiguous(detail, "header_row")


def count_titles(rows: Sequence[Row], notes: list[str]) -> int:
    """For a table without a header: the rows at its top that are words, and do not have its shape."""
    width = usual_width(rows)
    for index, row in enumerate(rows):
        cells = [cell for cell in row if cell.strip()]
        if cells and (is_number(cells[0]) or (len(row) == width and (len(cells) > 1 or width == 1))):
            if above := _first_cells(rows[:index]):
                notes.append(f"What stands above the table ({quoted(above[0])}) was left out.")
            return index
    return 0


def _first_cells(rows: Sequence[Row]) -> list[str]:
    return [next(cell for cell in row if cell.strip()) for row in rows if filled(row)]


def title_note(rows: Sequence[Row], header: int, row_number: int) -> list[str]:
    if not (above := _first_cells(rows[:header])):
        return []
    return [f"Row {row_number} was taken as the header; what stands above it ({quoted(above[0])}) was left out."]


def numbered_names(width: int) -> list[str]:
    return [f"v{number}" for number in range(1, width + 1)]
