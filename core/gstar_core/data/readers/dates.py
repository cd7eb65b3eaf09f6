"""Dates as people write them, and as programs count them."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Floats
from gstar_core.data.readers.columns import all_true, any_true

MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {spelling: number for number, name in enumerate(MONTH_NAMES, 1) for spelling in (name, name[:3])}
_MONTHS |= {f"q{quarter}": 3 * quarter - 2 for quarter in range(1, 5)}
_MONTHS |= {spelling: number for number in range(1, 13) for spelling in (str(number), f"{number:02}")}

_YEAR, _DAY, _MONTH, _NAME = r"(?P<year>\d{4})", r"(?P<day>\d\d?)", r"(?P<month>\d\d?)", r"(?P<month>[a-z]{3,9})"
_CLOCK = r"(?:(?:t|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?P<second>:\d\d(?:\.\d{1,6})?)? ?(?P<half>am|pm)?)?"
_DAY_FIRST = f"{_DAY}[-/]{_MONTH}[-/]{_YEAR}"
_MONTH_FIRST = f"{_MONTH}[-/]{_DAY}[-/]{_YEAR}"
_FORMS = {
    f"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}": "Read as dates, year first",
    rf"{_DAY}\. ?{_MONTH}\. ?{_YEAR}": "Read as dates, day first",
    _DAY_FIRST: "Read as dates, day first",
    _MONTH_FIRST: "Read as dates, month first",
    f"{_DAY}[- ]?{_NAME}[- ]?{_YEAR}": "Read as dates",
    f"{_NAME} {_DAY},? {_YEAR}": "Read as dates",
    f"{_YEAR}m{_MONTH}(?P<day>)": "Months were read as their first days",
    f"{_YEAR}[- ]?(?P<month>q[1-4])(?P<day>)": "Quarters were read as their first days",
}
_UNCLEAR = (
    "Dates that do not show which part is the day, or lack the century, were kept as text (write them as 2024-01-31)"
)


def dates_from_days(days: Floats) -> pa.Array:
    """Days since 1970, with NaN for missing. One that Arrow cannot hold is clipped, and stays outside the calendar."""
    return _whole(np.floor(days), 2**30).cast(pa.int32()).cast(pa.date32())


def times_from_seconds(seconds: Floats, zone: str | None = None) -> pa.Array:
    return _whole(np.round(seconds * 1e6), 2**62).cast(pa.timestamp("us", zone))


def _whole(ticks: Floats, bound: int) -> pa.Array:
    return pa.array(np.clip(np.nan_to_num(ticks), -bound, bound).astype(np.int64), mask=np.isnan(ticks))


def parse_iso(cells: pa.Array) -> pa.Array | None:
    if not re.match(r"\d{4}-\d\d-\d\d", _first(cells)):
        return None
    for kind in (pa.date32(), pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.timestamp("ns")):
        try:
            cells[:100].cast(kind)
            return cells.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None


def parse_dates(cells: pa.Array) -> tuple[pa.Array | None, str | None]:
    """The cells as dates or timestamps if all are written in one known form, and a remark on the reading."""
    if (dates := parse_iso(cells)) is not None:
        return dates, None
    first = _first(cells).lower()
    forms = [form for form in _FORMS if re.fullmatch(form + _CLOCK, first)]
    readings = {form: dates for form in forms if (dates := _parse(pc.utf8_lower(cells), form)) is not None}
    if len(readings) == 2 and readings[_DAY_FIRST] != readings[_MONTH_FIRST]:
        return None, _UNCLEAR
    for form, dates in readings.items():
        return dates, _FORMS[form]
    looks_like_dates = r"^\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.](\d\d|\d{4})$"
    is_unclear = re.match(looks_like_dates, first) and all_true(pc.match_substring_regex(cells, looks_like_dates))
    return None, _UNCLEAR if is_unclear else None


def _first(cells: pa.Array) -> str:
    present = cells.drop_null()
    return str(present[0].as_py()) if len(present) else ""


def _parse(cells: pa.Array, form: str) -> pa.Array | None:
    """Rewrites the cells in ISO form, so that Arrow checks the calendar."""
    parts = pc.extract_regex(cells, f"^{form}{_CLOCK}$")
    if parts.null_count > cells.null_count:
        return None
    part = {field.name: pc.struct_field(parts, field.name) for field in parts.type}
    month = pa.array([f"{number:02}" for number in _MONTHS.values()]).take(
        pc.index_in(part["month"], pa.array(list(_MONTHS)))
    )
    if month.null_count > cells.null_count:
        return None
    day = pc.if_else(pc.equal(part["day"], ""), "01", _two_digits(part["day"]))
    text = pc.binary_join_element_wise(part["year"], month, day, "-")
    if any_true(pc.not_equal(part["hour"], "")):
        hour = _two_digits(part["hour"]).cast(pa.int64())
        hour = pc.if_else(pc.and_(pc.equal(hour, 12), pc.not_equal(part["half"], "")), 0, hour)
        hour = pc.if_else(pc.equal(part["half"], "pm"), pc.add(hour, 12), hour).cast(pa.string())
        clock = (_two_digits(hour), ":", _two_digits(part["minute"]), part["second"])
        text = pc.binary_join_element_wise(text, " ", *clock, "")
    return parse_iso(text)


def _two_digits(cells: pa.Array) -> pa.Array:
    return pc.utf8_lpad(cells, 2, "0")
