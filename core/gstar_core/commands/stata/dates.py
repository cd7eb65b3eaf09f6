"""Stata's dates, which count days, months or quarters from the start of 1960."""

import datetime
import re
from contextlib import suppress

from gstar_core.commands.translation import unreadable
from gstar_core.language.syntax import Call, Node, Number, String

_START = datetime.datetime(1960, 1, 1)
_IN_A_YEAR = {"m": 12, "q": 4, "w": 52, "h": 2}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def date_number(node: Node) -> int | None:
    """The value of a constant such as `td(1jan2020)` or `ym(2020, 1)`, or None for any other node."""
    with suppress(ValueError, OverflowError):
        match node:
            case Call("td" | "d", (String(text),)):
                if found := re.fullmatch(r"(\d+)\W*([a-z]{3})[a-z]*\W*(\d{4})", text.lower()):
                    return (datetime.datetime(int(found[3]), _MONTHS.index(found[2]) + 1, int(found[1])) - _START).days
            case Call("mdy", (Number(int(month)), Number(int(day)), Number(int(year)))):
                return (datetime.datetime(year, month, day) - _START).days
            case Call("tm" | "tq" | "tw" | "th" as function, (String(text),)):
                if found := re.fullmatch(r"(\d{4})\D+(\d{1,2})", text):
                    return (int(found[1]) - _START.year) * _IN_A_YEAR[function[1]] + int(found[2]) - 1
            case Call("ym" | "yq" | "yw" | "yh" as function, (Number(int(year)), Number(int(part)))):
                return (year - _START.year) * _IN_A_YEAR[function[1]] + part - 1
            case _:
                return None
    raise unreadable("a date in the command cannot be read; write it as td(31jan2020), tm(2020m1) or tq(2020q1)")


def date_text(number: float, *, is_a_time: bool) -> str:
    """Stata counts a time in milliseconds."""
    try:
        moment = _START + datetime.timedelta(**{"milliseconds" if is_a_time else "days": number})
    except OverflowError:
        raise unreadable(f"{number:g} is no date") from None
    return moment.isoformat().removesuffix("T00:00:00")
