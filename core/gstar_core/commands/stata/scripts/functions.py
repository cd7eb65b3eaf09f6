"""Stata's functions of numbers, dates and texts, for all rows at once."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.commands.stata.scripts.memory import MISSING, Values
from gstar_core.commands.translation import not_honoured

_NUMBER = re.compile(r" *[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})? *")
_FIRST_DAY = np.datetime64("1960-01-01")
_FIRST_MONTH = np.datetime64("1960-01")


def _month_of(days: Floats) -> Floats:
    """In months since January 1960."""
    is_a_date = np.abs(days) < 600_000
    months = (_FIRST_DAY + np.floor(np.where(is_a_date, days, 0)).astype(int)).astype("M8[M]") - _FIRST_MONTH
    return np.where(is_a_date, months.astype(int), np.nan)


def _first_day_of(months: Floats) -> Floats:
    is_a_month = np.abs(months) < 19_000
    days = (_FIRST_MONTH + np.floor(np.where(is_a_month, months, 0)).astype(int)).astype("M8[D]") - _FIRST_DAY
    return np.where(is_a_month, days.astype(int), np.nan)


def _period(year: Floats, part: Floats, in_a_year: int) -> Floats:
    return np.where(np.isin(part, range(1, in_a_year + 1)), in_a_year * (year - 1960) + part - 1, np.nan)


def _date(month: Floats, day: Floats, year: Floats) -> Floats:
    months = _period(year, month, 12)
    days = _first_day_of(months) + day - 1
    return np.where((_month_of(days) == months) & (day % 1 == 0), days, np.nan)


OF_NUMBERS: dict[tuple[str, int], Callable[..., Any]] = {
    ("abs", 1): np.abs,
    ("asinh", 1): np.arcsinh,
    ("ceil", 1): np.ceil,
    ("exp", 1): np.exp,
    ("float", 1): lambda x: x.astype(np.float32).astype(float),
    ("floor", 1): np.floor,
    ("int", 1): np.trunc,
    ("invlogit", 1): special.expit,
    ("invnormal", 1): special.ndtri,
    ("ln", 1): np.log,
    ("log", 1): np.log,
    ("log10", 1): np.log10,
    ("logit", 1): special.logit,
    ("mod", 2): lambda x, y: np.where(y > 0, x - y * np.floor(x / y), np.nan),
    ("normal", 1): special.ndtr,
    ("round", 1): lambda x: np.floor(x + 0.5),
    ("round", 2): lambda x, y: np.where(y == 0, x, np.floor(x / y + 0.5) * y),
    ("sign", 1): np.sign,
    ("sqrt", 1): np.sqrt,
    ("ym", 2): lambda year, month: _period(year, month, 12),
    ("yq", 2): lambda year, quarter: _period(year, quarter, 4),
    ("mdy", 3): _date,
    ("year", 1): lambda days: _month_of(days) // 12 + 1960,
    ("yofd", 1): lambda days: _month_of(days) // 12 + 1960,
    ("quarter", 1): lambda days: _month_of(days) % 12 // 3 + 1,
    ("month", 1): lambda days: _month_of(days) % 12 + 1,
    ("day", 1): lambda days: np.floor(days) - _first_day_of(_month_of(days)) + 1,
    ("mofd", 1): _month_of,
    ("qofd", 1): lambda days: _month_of(days) // 3,
    ("dofm", 1): _first_day_of,
    ("dofq", 1): lambda quarters: _first_day_of(3 * np.floor(quarters)),
}
"""By name and number of arguments. They take and give NaN for a missing value."""


def numbers_in(texts: Values) -> Floats:
    """As `real()`: a text that is no number gives a missing value."""
    if any(re.fullmatch(r" *\.[a-z] *", text) for text in set(texts)):
        raise not_honoured("an extended missing value in a text")
    return np.array([float(text) if _NUMBER.fullmatch(text) else MISSING for text in texts], float)


def texts_of(numbers: Floats, most_digits: int) -> Values:
    """Whole numbers as texts. Any other would depend on a format."""
    known = numbers[numbers != MISSING]
    if ((known % 1 != 0) | (np.abs(known) >= 10.0**most_digits)).any():
        raise not_honoured("a text made of a fraction or a long number")
    return np.array(["." if number == MISSING else str(int(number)) for number in numbers], object)


def _substring(text: str, start: float, length: float) -> str:
    if not 1 <= abs(start) <= len(text) or length < 0:
        return ""
    return text[int(start) - (start > 0) :][: int(min(length, len(text)))]


def _substituted(text: str, old: str, new: str, count: float) -> str:
    if len(text) * len(new) > 100_000:
        raise not_honoured("so long a text")
    return text.replace(old, new, int(min(max(count, 0), len(text)))) if old else text


_OF_TEXTS: dict[str, tuple[str, Callable[..., str | int]]] = {
    **dict.fromkeys(("lower", "strlower"), ("t", str.lower)),
    **dict.fromkeys(("upper", "strupper"), ("t", str.upper)),
    **dict.fromkeys(("trim", "strtrim"), ("t", lambda text: text.strip(" "))),
    **dict.fromkeys(("length", "strlen"), ("t", len)),
    "strpos": ("tt", lambda text, part: text.find(part) + 1 if text or part else 0),
    "substr": ("tnn", _substring),
    "subinstr": ("tttn", _substituted),
}
"""With a letter for each argument: `t` for a text and `n` for a number."""
_GIVE_NUMBERS = ("length", "strlen", "strpos")


def of_texts(name: str, arguments: list[Values]) -> Values | None:
    """None for a function that is not known here, or for other arguments than it takes."""
    kinds = "".join("t" if each.dtype == object else "n" for each in arguments)
    if (name, kinds) == ("real", "t"):
        return numbers_in(arguments[0])
    if name in ("string", "strofreal") and kinds == "n":
        return texts_of(arguments[0], most_digits=7)
    if name not in _OF_TEXTS or kinds != _OF_TEXTS[name][0]:
        return None
    if name not in ("trim", "strtrim", "subinstr") and not all(text.isascii() for text in set(arguments[0])):
        raise not_honoured(f"{name}() of a text beyond ASCII", "Stata counts its bytes")
    return np.array(list(map(_OF_TEXTS[name][1], *arguments)), float if name in _GIVE_NUMBERS else object)
