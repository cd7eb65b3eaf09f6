"""What Stata's `gstar` command shows and stores, as lines that it can load without knowing any analysis.

Each line is a keyword, a space and the rest:

    print TEXT             a line of the printout
    scalar NAME NUMBER     and `macro NAME TEXT`, for e() or r()
    local NAME NUMBER      for the command's own use
    matrix NAME            begins a matrix. `row NAME` and `column NAME` name its rows and columns, in order, and
                           `values ...` give its cells, row after row. `end` completes it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from gstar_core.formats.stata_names import plain_name, stata_names
from gstar_core.formats.tables import Dump, record_columns, result_type, table_of
from gstar_core.formats.text import as_text

LINE_SIZE = 79
"""Stata's default."""
_ESTIMATES = ("estimate", "std_error", "statistic", "df", "p_value", "conf_low", "conf_high")
_OF_ESTIMATES = ("coefficients", "tests", "methods")
_OTHER_TABLES = ("recommendation", "level_tests", "effective_clusters", "summary", "rejection_rates", "estimates")
_VALUES_ON_A_LINE = 500
"""Mata reads no more than 32,768 bytes of a line."""
_STATA_MISSING = 2.0**1023


def as_ado_lines(result: Dump, table: str | None) -> str:
    """`table` chooses what is printed. What is stored stays the same."""
    lines = [f"print {line}" for line in as_text(result, table, width=LINE_SIZE).split("\n")[:-1]]
    lines += (f"scalar {name} {_number(value)}" for name, value in _scalars(result).items() if value is not None)
    lines += (f"macro {name} {text}" for name, text in _macros(result).items() if text)
    lines.append(f"local left_out {sum(result['n_dropped'].values())}")
    lines.append(f"local outside {result['n_dropped'].get('subset', 0)}")
    analysis = result["analysis"]
    for name in dict.fromkeys((*_OF_ESTIMATES, *_OTHER_TABLES, result_type(analysis).main_table)):
        if name in record_columns(analysis) and result[name]:
            lines += _table(name, table_of(result, name).records())
    if analysis == "regression":
        lines += _estimates(result)
    return "".join(f"{line}\n" for line in lines)


def _number(value: Any) -> str:
    is_number = isinstance(value, int | float) and abs(value) < _STATA_MISSING
    return repr(float(value)) if is_number else "."


def _scalars(result: Dump) -> dict[str, float | None]:
    scalars = {plain_name(name): value for name, value in table_of(result, "scalars").rows}
    scalars["N"] = result["n_obs"]
    scalars["N_clust"] = min(result["n_clusters"].values(), default=None)
    scalars["seed"] = result["settings"].get("seed")
    if result["analysis"] == "regression":
        finite = (row["df"] for row in result["coefficients"] if row["df"] is not None and math.isfinite(row["df"]))
        scalars["df_r"] = min(finite, default=None)
    return scalars


def _macros(result: Dump) -> dict[str, str | None]:
    advice = result.get("recommendation") or {}
    return {
        "analysis": result["analysis"],
        "headline": result.get("headline"),
        "method": advice.get("method"),
        "reliability": advice.get("reliability"),
        "warnings": " ".join(notice["code"] for notice in result["warnings"]),
    }


def _matrix(name: str, rows: Sequence[str], columns: Sequence[str], cells: Sequence[Sequence[Any]]) -> Iterator[str]:
    yield f"matrix {name}"
    yield from (f"row {row}" for row in rows)
    yield from (f"column {column}" for column in columns)
    values = [_number(cell) for row in cells for cell in row]
    for start in range(0, len(values), _VALUES_ON_A_LINE):
        yield f"values {' '.join(values[start : start + _VALUES_ON_A_LINE])}"
    yield "end"


def _table(name: str, records: Sequence[dict[str, Any]]) -> Iterator[str]:
    """A table's numbers, with a row for each term, method or record."""
    numeric = (column for record in records for column, cell in record.items() if isinstance(cell, int | float))
    columns = list(dict.fromkeys((*(_ESTIMATES if name in _OF_ESTIMATES else ()), *numeric)))
    if name == "coefficients":
        rows = stata_names(record["term"] for record in records)
    else:
        rows = [plain_name(record.get("method") or f"r{place}") for place, record in enumerate(records, 1)]
    if columns:
        yield from _matrix(name, rows, columns, [[record.get(column) for column in columns] for record in records])


def _estimates(result: Dump) -> Iterator[str]:
    """`b` and `V`. Only a regression has them, so that `test` and `lincom` never stand in for a bootstrap."""
    estimates = [row["estimate"] for row in result["coefficients"]]
    if not estimates or None in estimates:
        return
    names = stata_names(row["term"] for row in result["coefficients"])
    yield from _matrix("b", ["y1"], names, [estimates])
    cells = (result.get("vcov") or {}).get("matrix", [])
    if len(cells) == len(names) and not any(None in row for row in cells):
        # Stata posts only a matrix that is symmetric to the last digit.
        places = range(len(names))
        yield from _matrix("V", names, names, [[(cells[i][j] + cells[j][i]) / 2 for j in places] for i in places])
