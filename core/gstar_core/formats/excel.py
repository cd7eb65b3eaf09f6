"""An Excel workbook: the document as it reads, and then the result's main table at full precision."""

import datetime
import io
from typing import Any

from gstar_core.errors import LimitError
from gstar_core.formats.blocks import Grid, Heading, as_lines
from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.tables import Dump, flat_text, table_of
from gstar_core.formats.wording import visible

_MOST_ROWS, _MOST_COLUMNS = 1_000_000, 16_000
_MOST_SHOWN = 1000


def as_xlsx(result: Dump, table: str | None) -> bytes:
    """Text is written as text, so that no label can become a formula or a link."""
    import xlsxwriter

    chosen, file = table_of(result, table), io.BytesIO()
    if len(chosen.rows) > _MOST_ROWS or len(chosen.columns) > _MOST_COLUMNS:
        raise LimitError("too_large", f"the table '{chosen.name}' is too large for Excel; ask for CSV", "format")
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # One result always gives the same bytes.
        _add_document(book, result, table if len(chosen.rows) <= _MOST_SHOWN else "warnings")
        sheet = book.add_worksheet(chosen.name)
        for row, values in enumerate([chosen.columns, *chosen.rows]):
            for column, value in enumerate(values):
                if isinstance(value, int | float):
                    sheet.write_number(row, column, value)
                elif value is not None:
                    sheet.write_string(row, column, flat_text(value))
    return file.getvalue()


def _add_document(book: Any, result: Dump, table: str | None) -> None:
    document, sheet, row = document_of(result, table, Style()), book.add_worksheet("document"), 0
    sheet.set_column(0, 0, 30)
    sheet.set_column(1, 30, 16)
    for block in (Heading(": ".join(filter(None, [document.title, document.model]))), *document.blocks):
        if not isinstance(block, Grid):
            for line in as_lines(block):
                for column, text in enumerate(line if isinstance(line, tuple) else [line]):
                    sheet.write_string(
                        row, column, visible(text), book.add_format({"bold": isinstance(block, Heading)})
                    )
                row += 1
            continue
        sheet.write_string(row, 0, visible(block.caption))
        for place, texts in enumerate([block.header, *block.rows], -1):
            looks = {"top": place in (-1, *(block.rules or [0])), "bottom": place == len(block.rows) - 1}
            looks["bold"] = place in block.marked
            left, figures = (
                book.add_format(looks | {"align": side}) for side in ("left", "center" if block.rules else "right")
            )
            for column, text in enumerate(texts):
                sheet.write_string(row + place + 2, column, visible(text), figures if block.numeric[column] else left)
        row += len(block.rows) + 3
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
