"""Excel and OpenDocument workbooks."""

import datetime
import io
import zipfile
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from gstar_core.data.readers.body import typed_body
from gstar_core.data.readers.cells import Habits
from gstar_core.data.readers.containers import ZIP
from gstar_core.data.readers.contract import (
    LoadedTable,
    ReadOptions,
    counted,
    invalid_option,
    named,
    printable,
    quoted,
    require_shape,
    unreadable,
)
from gstar_core.data.readers.grid import HEAD_ROWS, count_titles, find_header, numbered_names, title_note
from gstar_core.data.readers.values import as_text, column_of
from gstar_core.data.readers.workbook_repair import repaired
from gstar_core.errors import LimitError
from gstar_core.limits import Limits

_EXCEL_DIGITS = 15


def read_workbook(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    notes: list[str] = []
    try:
        sheet = _opened_sheet(data, options.sheet, notes)
    except CalamineError:
        notes = ["The workbook breaks rules of its format, and was mended in order to read it."]
        try:
            sheet = _opened_sheet(repaired(data), options.sheet, notes)
        except (CalamineError, zipfile.BadZipFile) as error:
            cause = f" ({printable(error)})" if data.startswith(ZIP) else ""
            raise unreadable(f"the file is protected by a password, is damaged or is not a workbook{cause}") from None
    if sheet.start is None:
        raise unreadable(f"the sheet {quoted(sheet.name)} is empty")
    require_shape(limits, max(sheet.height - HEAD_ROWS, 0), sheet.width)
    rows = sheet.to_python()
    top = sheet.start[0]
    head = [[as_text(cell) or "" for cell in row] for row in rows[:HEAD_ROWS]]
    if options.header_row is None:
        header = find_header(head, range(top + 1, top + 1 + HEAD_ROWS), options.missing)
        notes += title_note(head, header, top + header + 1)
    elif options.header_row == 0:
        header = count_titles(head, notes) - 1
    elif not 0 <= (header := options.header_row - 1 - top) < len(rows):
        raise invalid_option(
            "header_row", f"is {options.header_row}, but the sheet fills rows {top + 1} to {top + len(rows)}"
        )
    names = numbered_names(sheet.width) if options.header_row == 0 else [as_text(cell) or "" for cell in rows[header]]
    _fill_merged(sheet, rows, header, notes)
    columns = [_column(cells) for cells in zip(*rows[header + 1 :], strict=True)]
    # A table need not begin in the sheet's first used column.
    kept = [
        (name, column) for name, column in zip(names, columns, strict=False) if name or column.null_count < len(column)
    ]
    if not kept:
        raise unreadable(f"the sheet {quoted(sheet.name)} has no rows below its header")
    names = [name for name, _ in kept]
    cells = pa.Table.from_arrays([column for _, column in kept], names)
    typed = typed_body(names, cells, Habits(options.decimal, missing=options.missing), notes)
    notes = typed.notes
    if long := [name for name, column in kept if _holds_long_ids(column)]:
        notes.append(f"Spreadsheets keep {_EXCEL_DIGITS} digits of a number, so ids may have merged in {named(long)}.")
    table = pa.Table.from_arrays(list(map(_whole_if_possible, typed.table.columns)), typed.table.column_names)
    return LoadedTable(table, notes)


def _opened_sheet(data: bytes, wanted: str | int | None, notes: list[str]) -> CalamineSheet:
    try:
        return _chosen_sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), wanted, notes)
    except CalamineError as error:
        if "limit exceeded" not in str(error):
            raise
        detail = f"the sheet spans too many cells ({printable(error)}); delete any far outside its table, or send CSV"
        raise LimitError("limit_exceeded", detail, "file") from None


def _chosen_sheet(workbook: CalamineWorkbook, wanted: str | int | None, notes: list[str]) -> CalamineSheet:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is not None:
        choices = {str(number): name for number, name in enumerate(names, 1)}
        if isinstance(wanted, str):
            choices |= {name.casefold(): name for name in names}
        if (name := choices.get(str(wanted).casefold())) is None:
            raise invalid_option("sheet", f"is {quoted(wanted)}, but the workbook's sheets are {named(names)}")
        return workbook.get_sheet_by_name(name)
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if not visible:
        hidden = f"; name a hidden one in 'sheet' ({named(names)})" if names else ""
        raise unreadable(f"the workbook has no visible sheet of cells{hidden}")
    chosen = next(filter(_holds_data, map(workbook.get_sheet_by_name, visible)), None)
    chosen = chosen or next((sheet for sheet in map(workbook.get_sheet_by_name, visible) if sheet.start), None)
    chosen = chosen or workbook.get_sheet_by_name(visible[0])
    if others := [name for name in visible if name != chosen.name]:
        notes.append(f"Read the sheet {quoted(chosen.name)}; set 'sheet' for another ({named(others)}).")
    return chosen


def _holds_data(sheet: CalamineSheet) -> bool:
    """Unlike a cover or a codebook, data have rows with several numbers."""
    rows = sheet.to_python(nrows=HEAD_ROWS) if sheet.start else []
    return sum(sum(isinstance(cell, int | float) for cell in row) > 1 for row in rows) > 1


def _fill_merged(sheet: CalamineSheet, rows: list[list[Any]], header: int, notes: list[str]) -> None:
    """A cell merged down a column shows its value in every row, but stores it in the first."""
    top, left = sheet.start or (0, 0)
    count = 0
    for (first, column), (last, _) in sheet.merged_cell_ranges or []:
        if header < first - top < len(rows) and last > first and 0 <= column - left < sheet.width:
            for row in rows[first - top + 1 : last - top + 1]:
                row[column - left] = rows[first - top][column - left]
            count += 1
    if count:
        notes.append(f"Repeated the values of {counted(count, 'merged cell')} in each of their rows.")


def _column(cells: Sequence[Any]) -> pa.ChunkedArray:
    values = [None if cell == "" else cell for cell in cells]
    if set(map(type, values)) >= {datetime.date, datetime.datetime}:
        # Times at midnight come as dates.
        values = [datetime.datetime.combine(v, datetime.time()) if type(v) is datetime.date else v for v in values]
    column = column_of(values)
    return pc.fill_null(column, "") if pa.types.is_string(column.type) else column


def _holds_long_ids(column: pa.ChunkedArray) -> bool:
    is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
    return bool(is_number and (pc.max(column).as_py() or 0) >= 10**_EXCEL_DIGITS)


def _whole_if_possible(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A workbook has one type of number."""
    if not pa.types.is_floating(column.type) or _holds_long_ids(column):
        return column
    try:
        return column.cast(pa.int64())
    except pa.ArrowInvalid:
        return column
