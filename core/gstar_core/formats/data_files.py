"""The formats that programs read, at full precision: JSON, CSV and Stata's .dta."""

import datetime
import io
import json
import re
from collections.abc import Sequence
from typing import Any

from gstar_core.formats.paper_table import paper_grid
from gstar_core.formats.tables import Dump, flat_text, is_for_a_paper, table_of

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|-[\d,]+\.?\d*\*+")
"""Also an estimate with its stars, which is no formula."""
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')
_STATA_MISSING = 2.0**1023
_STATA_LONG = 2_147_483_620


def as_json(result: Dump, table: str | None) -> str:
    """The whole result as JSON, or one table as a list of records."""
    content = result if table is None else table_of(result, table).records()
    return json.dumps(content, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def as_csv(result: Dump, table: str | None) -> str:
    """One table as CSV: the named one, or else the main one."""
    rows: list[Sequence[Any]]
    if is_for_a_paper(result, table):
        grid = paper_grid(result)
        remarks = [f"Notes: {result['note']}", *(f"Warning: {each['message']}" for each in result["warnings"])]
        rows = [grid.header, *grid.rows, *([each, *[""] * (len(grid.header) - 1)] for each in remarks)]
    else:
        chosen = table_of(result, table)
        rows = [chosen.columns, *chosen.rows]
    return "".join(",".join(map(_csv_cell, row)) + "\n" for row in rows)


def _csv_cell(value: object) -> str:
    if isinstance(value, int | float):
        # Stata would read true and false as text.
        return str(int(value) if isinstance(value, bool) else value)
    text = flat_text(value)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def as_dta(result: Dump, table: str | None) -> bytes:
    """Release 118, which Stata 14 and later open."""
    import pandas as pd

    chosen = table_of(result, table)
    names = list(chosen.columns)
    if chosen.name == "vcov":
        # Terms are not valid variable names. Column j belongs to the term in row j.
        names = ["term", *(f"v{number}" for number in range(1, len(names)))]
    columns = list(zip(*chosen.rows, strict=True)) or [()] * len(names)
    frame = pd.DataFrame(
        {
            name: _stata_column(cells, column in chosen.text_columns)
            for name, column, cells in zip(names, chosen.columns, columns, strict=True)
        }
    )
    file = io.BytesIO()
    frame.to_stata(
        file,
        write_index=False,
        version=118,
        data_label=f"gstar {result['analysis']}: {chosen.name}",
        variable_labels={name: _stata_text(label)[:80] for name, label in zip(names, chosen.columns, strict=True)},
        # One result always gives the same bytes.
        time_stamp=datetime.datetime(1960, 1, 1),
    )
    return file.getvalue()


def _stata_column(cells: Sequence[Any], is_text: bool) -> Any:
    import numpy as np
    import pandas as pd

    if is_text:
        return pd.Series([_stata_text(cell) for cell in cells], dtype=object)
    if cells and all(isinstance(cell, int) and abs(cell) <= _STATA_LONG for cell in cells):
        return np.array(cells, np.int32)
    numbers = np.array(cells, float)
    return np.where(np.abs(numbers) < _STATA_MISSING, numbers, np.nan)


def _stata_text(value: object) -> str:
    return flat_text(value).replace("\0", "\ufffd").encode(errors="replace").decode()
