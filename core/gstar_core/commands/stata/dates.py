"""Stata's dates, which count days, weeks, months, quarters or half-years from the start of 1960."""

import datetime
import re
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.commands.translation import unreadable
from gstar_core.language.syntax import Call, Node, Number, String

FIRST_YEAR = 1960
DAYS_TO_1970 = 3653
MILLISECONDS_A_DAY = 86_400_000
IN_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}
"""By the letter that stands for a unit, as in `%tm` and `2020m1`. That of days is `d`."""
_START = datetime.datetime(FIRST_YEAR, 1, 1)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SPELLED = re.compile(r"([0-9]{4})([wmqh])([0-9]{1,2})")


class Period(NamedTuple):
    number: int
    unit: str


def period_of(node: Node) -> Period | None:
    """The value of a constant such as `td(1jan2020)` or `ym(2020, 1)`, or None for any other node."""
    with suppress(ValueError, OverflowError):
        match node:
            case Call("td" | "d", (String(text),)):
                if found := re.fullmatch(r"(\d+)\W*([a-z]{3})[a-z]*\W*(\d{4})", text.lower()):
                    return _day(int(found[3]), _MONTHS.index(found[2]) + 1, int(found[1]))
            case Call("mdy", (Number(int(month)), Number(int(day)), Number(int(year)))):
                return _day(year, month, day)
            case Call("tm" | "tq" | "tw" | "th" | "m" | "q" | "w" | "h" as function, (String(text),)):
                if found := re.fullmatch(r"(\d{4})\D+(\d{1,2})", text):
                    return _part_of_a_year(int(found[1]), function[-1], int(found[2]))
            case Call("ym" | "yq" | "yw" | "yh" as function, (Number(int(year)), Number(int(part)))):
                return _part_of_a_year(year, function[1], part)
            case _:
                return None
    raise unreadable("a date in the command cannot be read; write it as td(31jan2020), tm(2020m1) or tq(2020q1)")


def _day(year: int, month: int, day: int) -> Period:
    return Period((datetime.datetime(year, month, day) - _START).days, "d")


def _part_of_a_year(year: int, unit: str, part: int) -> Period:
    if not 1 <= part <= IN_A_YEAR[unit]:
        raise ValueError
    return Period((year - FIRST_YEAR) * IN_A_YEAR[unit] + part - 1, unit)


def date_text(number: float, *, is_a_time: bool) -> str:
    """The date of a number of days, or the time of a number of milliseconds, as gstar's conditions write it."""
    try:
        moment = _START + datetime.timedelta(**{"milliseconds" if is_a_time else "days": number})
    except OverflowError:
        raise unreadable(f"{number:g} is no date") from None
    return moment.isoformat().removesuffix("T00:00:00")


def day_number(text: str) -> int | None:
    """Stata's number for a date written as 2020-01-31, or None for any other text."""
    try:
        return (datetime.date.fromisoformat(text) - _START.date()).days
    except ValueError:
        return None


def spelled_periods(column: pa.ChunkedArray) -> tuple[pa.ChunkedArray, str] | None:
    """The numbers and the unit of texts such as `2010m9`, which is how Stata exports them. None for other texts."""
    texts = column.cast(pa.string())
    distinct = pc.unique(texts).drop_null()
    periods = []
    for text in distinct.to_pylist():
        if not (found := _SPELLED.fullmatch(text.strip())) or not 1 <= int(found[3]) <= IN_A_YEAR[found[2]]:
            return None
        periods.append(_part_of_a_year(int(found[1]), found[2], int(found[3])))
    if len({period.unit for period in periods}) != 1:
        return None
    numbers = pa.chunked_array([[period.number for period in periods]])
    return numbers.take(pc.index_in(texts, distinct)), periods[0].unit
