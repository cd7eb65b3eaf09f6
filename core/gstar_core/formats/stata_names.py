"""Coefficients' names as Stata writes them, such as `_cons`, `1998.year`, `L2D.age` and `2.race#c.age`."""

import re
from collections.abc import Iterable

_LONGEST_NAME = 32
_NAME = r"[^\W\d]\w*"
_LEVEL = r"([0-9]{1,9})"
_FACTOR = re.compile(rf"C\((.+)\)\[(?:T\.)?{_LEVEL}\]|(.+)::{_LEVEL}")
_POWER = re.compile(r"I\((.+)\^([2-8])\)")
_SHIFT = re.compile(r"([lfd])\((.+?)(?:, ?([0-9]{1,6}))?\)")
_BETWEEN_PARTS = re.compile(r"(?<!:):(?!:)")


def stata_names(terms: Iterable[str]) -> list[str]:
    """A name for each term, all different. A term that Stata's operators cannot express gets a plain name."""
    names: dict[str, None] = {}
    for place, term in enumerate(terms, 1):
        name = name_with_operators(term) or plain_name(term)
        while name in names:
            name = f"{plain_name(name)[: _LONGEST_NAME - 8]}_{place}"
            place += 1
        names[name] = None
    return list(names)


def plain_name(text: str) -> str:
    """The text as a valid name, as by Stata's `ustrtoname()`."""
    name = re.sub(r"\W", "_", text)
    return (name if re.match(_NAME, name) else f"_{name}")[:_LONGEST_NAME]


def name_with_operators(term: str) -> str | None:
    """The term in Stata's notation for factors and time series, if it has one."""
    if term == "Intercept":
        return "_cons"
    parts: list[tuple[str, str, str]] = []
    for text in _BETWEEN_PARTS.split(term):
        mark, power = "c", 1
        if factor := _FACTOR.fullmatch(text):
            text, mark = filter(None, factor.groups())
        elif raised := _POWER.fullmatch(text):
            text, power = raised[1], int(raised[2])
        if (variable := _with_shifts(text)) is None:
            return None
        parts += [(mark, *variable)] * power
    if len(parts) == 1 and parts[0][0] == "c":
        _, operators, column = parts[0]
        return f"{operators}.{column}" if operators else column
    return "#".join(f"{mark}{operators}.{column}" for mark, operators, column in parts)


def _with_shifts(text: str) -> tuple[str, str] | None:
    """A variable's time-series operators, in the order that Stata prints them, and its column.

    gstar's `d(x, 2)` is x less its value two periods before, which is Stata's S2.x. D2.x is `d(d(x))`.
    """
    lag = 0
    differences = 0
    seasons: list[int] = []
    while shift := _SHIFT.fullmatch(text):
        steps = int(shift[3] or 1)
        if shift[1] != "d":
            lag += steps if shift[1] == "l" else -steps
        elif steps == 1:
            differences += 1
        else:
            seasons.append(steps)
        text = shift[2]
    if not re.fullmatch(_NAME, text) or len(text) > _LONGEST_NAME:
        return None
    counts = [("L" if lag > 0 else "F", abs(lag)), ("D", differences), *(("S", steps) for steps in seasons)]
    return "".join(letter + (str(count) if count > 1 else "") for letter, count in counts if count), text
