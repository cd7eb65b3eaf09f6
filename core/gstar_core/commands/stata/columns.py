"""The data's columns as a Stata command finds them: by abbreviation, by pattern, and as Stata's numbers."""

from bisect import bisect_left
from dataclasses import replace
from itertools import islice, takewhile

import pyarrow as pa

from gstar_core.commands.stata.dates import DAYS_TO_1970, FIRST_YEAR, IN_A_YEAR, MILLISECONDS_A_DAY
from gstar_core.commands.translation import Columns, not_honoured, unreadable
from gstar_core.data.grouping import is_text
from gstar_core.data.stata_traits import StataTraits, stata_traits
from gstar_core.errors import InputError, listing, suggestion
from gstar_core.language.syntax import Name, Node, Number
from gstar_core.language.writing import binary, call

_MOST_COMPARED = 1_000_000
"""Of names with patterns, in one command."""


def is_a_pattern(name: str) -> bool:
    return name == "_all" or any(mark in name for mark in "*?~")


def matches(pattern: str, name: str) -> bool:
    """Whether a name fits a pattern, in which `*` and `~` stand for any characters and `?` for one."""
    first, *others = ("*" if pattern == "_all" else pattern).replace("~", "*").split("*")
    if not others:
        return len(name) == len(first) and _stands_at(first, name, 0)
    *middle, last = others
    place = len(first)
    end = len(name) - len(last)
    if end < place or not (_stands_at(first, name, 0) and _stands_at(last, name, end)):
        return False
    for part in filter(None, middle):
        starts = (start for start in range(place, end - len(part) + 1) if _stands_at(part, name, start))
        place = next(starts, end) + len(part)
        if place > end:
            return False
    return True


def _stands_at(part: str, name: str, start: int) -> bool:
    if "?" not in part:
        return name.startswith(part, start)
    return all(wanted in ("?", own) for wanted, own in zip(part, name[start:], strict=False))


class Variables:
    """Finds the columns that one command names, and notes what it takes for granted about them."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.names = list(columns)
        self.named: set[str] = set()
        self.in_units: dict[str, str] = {}
        """Columns of dates or text that stand for one of Stata's dates, each with the letter of its unit. That is
        empty for a column that is taken for days only because nothing says otherwise."""
        self._sorted = sorted(columns)
        self._places = {name: place for place, name in enumerate(self.names)}
        self._traits: dict[str, StataTraits] = {}
        self._n_compared = 0

    def find(self, name: str) -> str:
        """The column of this name, or the only one whose name begins so."""
        start = bisect_left(self._sorted, name)
        found = list(takewhile(lambda each: each.startswith(name), self._sorted[start : start + 12]))
        if not name or not (name in self.columns or len(found) == 1):
            mend = f"it could be {listing(found)}" if name and found else suggestion(name[:80], self.columns)
            raise InputError("unknown_column", f"no column '{name[:80]}'; {mend}", "command")
        self.named.add(found[0])
        return found[0]

    def like(self, pattern: str) -> list[str]:
        """The columns that fit a pattern, in the data's order."""
        self._n_compared += len(self.names) * (1 + pattern.count("*") + pattern.count("~") + pattern.count("?"))
        if self._n_compared > _MOST_COMPARED:
            raise unreadable("the command has too many patterns for so many columns; write the names out")
        found = [name for name in self.names if matches(pattern, name)]
        if not found:
            raise InputError("unknown_column", f"no column matches '{pattern[:80]}'", "command")
        if "~" in pattern and "*" not in pattern and len(found) > 1:
            raise unreadable(f"'{pattern[:80]}' must stand for one column, and it could be {listing(found)}")
        self.named.update(found)
        return found

    def between(self, first: str, last: str) -> list[str]:
        """The columns of the range `first-last`."""
        start, end = (self._places[self.find(name)] for name in (first, last))
        if end < start:
            raise unreadable(f"in the range {first}-{last}, '{self.names[end]}' comes first among the data's columns")
        found = list(islice(self.names, start, end + 1))
        self.named.update(found)
        return found

    def type(self, column: str) -> pa.DataType:
        return self.columns[column].type

    def traits(self, column: str) -> StataTraits:
        if column not in self._traits:
            self._traits[column] = stata_traits(self.columns[column])
        return self._traits[column]

    def declare(self, column: str, **traits: str) -> None:
        """Replaces what the file says of a column, as a line such as `fvset` does."""
        self._traits[column] = replace(self.traits(column), **traits)

    def with_role(self, role: str) -> str | None:
        """The `unit` or the `time` of the `xtset` with which the data were saved."""
        marked = (
            name for name, field in self.columns.items() if b"stata.role" in b"".join((field.metadata or {}).values())
        )
        return next((name for name in marked if self.traits(name).role == role), None)

    def counts_milliseconds(self, column: str) -> bool:
        """Whether it is one of Stata's clock times. Other programs hold plain dates as times too."""
        return bool(pa.types.is_timestamp(self.type(column)) and self.traits(column).is_from_stata)

    def expect_unit(self, column: str, unit: str) -> None:
        """Notes that a column of dates or text stands for Stata's count of that unit, or refuses it."""
        traits = self.traits(column)
        if traits.is_from_stata:
            is_its_own = not unit or (unit == "d" and not self.counts_milliseconds(column))
            if is_text(self.type(column)) or not is_its_own:
                why = f"its format is {traits.format[:20]}, so Stata would compare numbers of different units"
                raise not_honoured(f"the comparison of '{column}' with that date", why)
            return
        known = self.in_units.get(column, "")
        if column in self.in_units and (known or "d") != (unit or "d"):
            raise not_honoured(f"the use of '{column}' as dates of two different units")
        self.in_units[column] = known or unit

    def as_number(self, column: str, unit: str = "") -> Node:
        """A column as Stata holds it. One of dates counts days, or the periods of `unit`, from 1960."""
        if not pa.types.is_temporal(self.type(column)):
            return Name(column)
        self.expect_unit(column, unit)
        if unit == "w":
            raise not_honoured(f"a week compared with the dates of '{column}'", "compare them with td()")
        if unit in IN_A_YEAR:
            years = binary(binary(call("year", Name(column)), "-", Number(FIRST_YEAR)), "*", Number(IN_A_YEAR[unit]))
            months = binary(call("month", Name(column)), "-", Number(1))
            return binary(years, "+", call("floor", binary(months, "/", Number(12 // IN_A_YEAR[unit]))))
        since_1970: Node = call("as.numeric", Name(column))
        if self.counts_milliseconds(column):
            milliseconds = call("round", binary(since_1970, "*", Number(1000)))
            return binary(milliseconds, "+", Number(DAYS_TO_1970 * MILLISECONDS_A_DAY))
        if pa.types.is_timestamp(self.type(column)):
            since_1970 = binary(since_1970, "/", Number(86_400))
        return binary(since_1970, "+", Number(DAYS_TO_1970))
