"""Turns the cells below a header, from a text file or a sheet, into a typed table of only the rows of data."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from gstar_core.data.readers.cells import TEXT_MARKS, Habits, typed_table
from gstar_core.data.readers.contract import LoadedTable
from gstar_core.data.readers.margins import without_footnotes, without_margins
from gstar_core.data.readers.marks import without_flags
from gstar_core.data.readers.summaries import summary_rows
from gstar_core.data.spellings import without_spellings

_ON_TEXT_MARKS = "If one of these is a value, as NA is for Namibia, list the true marks in the option 'missing'."


def typed_body(names: Sequence[str], cells: pa.Table, habits: Habits, notes: list[str]) -> LoadedTable:
    notes = list(notes)
    body = without_margins(names, without_flags(names, cells, notes), habits.number_marks, notes)
    typed = typed_table(names, body.table.columns, habits)
    if summaries := summary_rows(without_spellings(typed.table), body.set_apart, notes):
        # A summary's label or decimals may have decided a column's type.
        body = body.keeping(~np.isin(np.arange(body.table.num_rows), summaries))
        typed = typed_table(names, without_footnotes(body, habits.number_marks, notes).table.columns, habits)
    for note in typed.notes:
        notes.append(f"{note} {_ON_TEXT_MARKS}" if note.startswith(TEXT_MARKS) else note)
    return LoadedTable(typed.table, notes)
