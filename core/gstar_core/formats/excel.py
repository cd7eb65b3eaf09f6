"""An Excel workbook: the document as it reads, and then the result's main table at full precision."""

import datetime
import io
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from gstar_core.errors import LimitError
from gstar_core.formats.blocks import Block, Grid, Heading, as_lines
from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.tables import Dump, flat_text, table_of
from gstar_core.formats.wording import visible

_MOST_ROWS = 1_000_000
_MOST_COLUMNS = 16_000
_MOST_SHOWN = 1000
_NARROWEST_PAGE = 80
_WIDEST_COLUMN = 60
"""In characters."""


def as_xlsx(result: Dump, table: str | None) -> bytes:
    """Text is written as text, so that no label can become a formula or a link."""
    import xlsxwriter

    chosen = table_of(result, table)
    file = io.BytesIO()
    if len(chosen.rows) > _MOST_ROWS or len(chosen.columns) > _MOST_COLUMNS:
        raise LimitError("too_large", f"the table '{chosen.name}' is too large for Excel; ask for CSV", "format")
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # One result always gives the same bytes.
        _add_document(book, result, table if len(chosen.rows) <= _MOST_SHOWN else "warnings")
        sheet = book.add_worksheet(chosen.name)
        sheet.freeze_panes(1, 0)
        for row, values in enumerate(chosen.rows, 1):
            for column, value in enumerate(values):
                if isinstance(value, int | float):
                    sheet.write_number(row, column, value)
                elif value is not None:
                    sheet.write_string(row, column, flat_text(value))
        for column, (name, *cells) in enumerate(zip(chosen.columns, *chosen.rows[:_MOST_SHOWN], strict=True)):
            texts = [flat_text(cell) for cell in cells if not isinstance(cell, int | float | None)]
            looks = {"indent": 1} if texts else {"align": "right"}
            sheet.set_column(column, column, _width([name, *texts]) + 2, book.add_format(looks))
            sheet.write_string(0, column, flat_text(name), book.add_format(looks | {"bold": True}))
    return file.getvalue()


def _width(texts: Iterable[str]) -> int:
    return min(max([10, *map(len, texts)]) + 2, _WIDEST_COLUMN)


def _column_widths(blocks: Sequence[Block]) -> list[int]:
    rows = [row for block in blocks if isinstance(block, Grid) for row in (block.header, *block.rows)]
    rows += [(line[0], "") for block in blocks for line in as_lines(block) if isinstance(line, tuple)]
    widths = [_width(column) for column in zip_longest(("", ""), *rows, fillvalue="")]
    # Text runs across these columns. A narrow table gets one more for it.
    lack = _NARROWEST_PAGE - sum(widths)
    return [*widths, lack] if lack > 0 else widths


def _add_document(book: Any, result: Dump, table: str | None) -> None:
    document = document_of(result, table, Style())
    sheet = book.add_worksheet("document")
    row = 0
    widths = _column_widths(document.blocks)
    for column, width in enumerate(widths):
        sheet.set_column(column, column, width)
    for block in (Heading(": ".join(filter(None, [document.title, document.model]))), *document.blocks):
        if isinstance(block, Grid):
            row = _add_grid(book, sheet, row, block)
            continue
        row += isinstance(block, Heading) and row > 0
        looks = book.add_format({"bold": isinstance(block, Heading), "text_wrap": True, "valign": "top"})
        for line in as_lines(block):
            _add_line(sheet, row, line if isinstance(line, tuple) else [line], widths, looks)
            row += 1
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
    if sum(widths) > 1.5 * _NARROWEST_PAGE:
        sheet.set_landscape()


def _add_line(sheet: Any, row: int, texts: Sequence[str], widths: Sequence[int], looks: Any) -> None:
    """The last text is wrapped across the rest of the page. Excel does not fit a row's height to merged cells."""
    first = len(texts) - 1
    ends = range(first + 1, len(widths) + 1)
    end = next((end for end in ends if sum(widths[:end]) >= _NARROWEST_PAGE), len(widths))
    if end > first + 1:
        sheet.merge_range(row, first, row, end - 1, "", looks)
    for column, text in enumerate(texts):
        sheet.write_string(row, column, visible(text), looks)
    if (count := len(textwrap.wrap(visible(texts[-1]), sum(widths[first:end])))) > 1:
        sheet.set_row(row, min(15 * count, 409))


def _add_grid(book: Any, sheet: Any, row: int, grid: Grid) -> int:
    """Returns the next free row."""
    sheet.write_string(row, 0, visible(grid.caption))
    for place, texts in enumerate([grid.header, *grid.rows], -1):
        looks = {"top": place in (-1, *(grid.rules or [0])), "bottom": place == len(grid.rows) - 1}
        looks["bold"] = place in grid.marked
        stub, words, figures = (
            book.add_format(looks | more)
            for more in ({}, {"indent": 1}, {"align": "center" if grid.rules else "right"})
        )
        for column, text in enumerate(texts):
            chosen = figures if grid.numeric[column] else words if column else stub
            sheet.write_string(row + place + 2, column, visible(text), chosen)
    return row + len(grid.rows) + 2 + (not grid.rules)
