"""Numbers as people write them, and the marks that stand for a missing one."""

import string
from decimal import Decimal as Exact
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.readers.columns import NO_TEXT, all_true, any_true

Decimal = Literal[".", ","]

MISSING_TEXT = frozenset(
    ["", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "\\N", ".", *(f".{tag}" for tag in string.ascii_lowercase)]
)
"""Missing in any column."""
MISSING_NUMBER = MISSING_TEXT | {
    *("na", "n/a", "n.a.", "N.A.", "NAN", "NaT", "null", "..", "...", "…", ":", "._"),
    *("#NA", "#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#NULL!", "#REF!", "#NAME?"),
    *(f".{tag}" for tag in string.ascii_uppercase),
}
"""Missing among numbers, dates and booleans; among words these may be values."""

CURRENCIES = "$€£¥₹"
_SPACERS = " \u00a0\u202f\u2009'’"
_DECORATION = f"[{CURRENCIES}%]"


def _pattern(decimal: str, grouping: str) -> str:
    marks = [f"[{mark}]" for mark in grouping + _SPACERS]
    # The last form is the Indian one, 12,34,567.
    grouped = [
        *(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in marks),
        rf"[1-9]\d?(?:{marks[0]}\d\d)+{marks[0]}\d{{3}}",
    ]
    digits = rf"(?:(?:\d+|{'|'.join(grouped)})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return rf"^(?:[-+]?{digits}|[-+]?(?i:inf|infinity))$"


PATTERNS: dict[Decimal, str] = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def undecorated(cells: pa.Array) -> pa.Array:
    """Without currency and percent signs, and with ASCII digits and minus."""
    if not any_true(pc.match_substring_regex(cells, f"[{CURRENCIES}%−–０-９]")):
        return cells
    if any_true(wide := pc.match_substring_regex(cells, "[０-９]")):
        cells = pc.if_else(wide, pc.utf8_normalize(cells, "NFKC"), cells)
    cells = pc.replace_substring_regex(cells, "^[−–]", "-")
    cells = pc.replace_substring_regex(cells, rf"^([-+]?)[{CURRENCIES}][\s\p{{Zs}}]?", r"\1")
    return pc.replace_substring_regex(cells, rf"[\s\p{{Zs}}]?{_DECORATION}$", "")


def signed(cells: pa.Array) -> pa.Array:
    """Reads the accountant's (5) and 5- as -5, in a column that has positive numbers and no other negative ones."""
    negative = pc.match_substring_regex(cells, r"^\(.*\d.*\)$|\d-$")
    if not any_true(negative) or all_true(negative) or any_true(pc.match_substring_regex(cells, "^[-−–]")):
        return cells
    return pc.replace_substring_regex(cells, r"^\((.*)\)$|^(.*)-$", r"-\1\2")


def fits(cells: pa.Array, decimal: Decimal) -> bool:
    """Whether every cell is a number with this decimal mark."""
    return all(all_true(pc.match_substring_regex(part, PATTERNS[decimal])) for part in (cells[:100], cells))


def plain_digits(cells: pa.Array, decimal: Decimal) -> pa.Array:
    """Cells that fit `decimal`, as a program would write them."""
    grouping = "," if decimal == "." else "."
    cells = pc.replace_substring_regex(cells, rf"^\+|[{grouping}{_SPACERS}]", "")
    return pc.replace_substring(cells, ",", ".") if decimal == "," else cells


def without_point(fraction: float) -> str:
    """2.5 as 25e-0001, which reads the same whatever decimal mark the texts beside it have."""
    sign, digits, exponent = Exact(str(fraction)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e-000{-int(exponent)}"


def with_points(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Undoes `without_point`, for cells that are to be shown or compared as text."""
    if not any_true(found := pc.match_substring_regex(cells, r"^-?\d+e-000\d+$")):
        return cells
    return pc.if_else(found, pc.if_else(found, cells, NO_TEXT).cast(pa.float64()).cast(pa.string()), cells)
