"""What Stata remembers of the data and a command relies on: `xtset`, `tsset`, `fvset` and xi's `char`."""

import re
from dataclasses import dataclass

import pyarrow as pa

from gstar_core.commands.stata.columns import Variables
from gstar_core.commands.stata.dates import MILLISECONDS_A_DAY
from gstar_core.commands.stata.lines import read_line
from gstar_core.commands.stata.macros import unquoted
from gstar_core.commands.stata.options import abbreviates, number_in
from gstar_core.commands.stata.varlists import read_varlist
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.limits import Limits

_OF_THE_FORMAT = ("d:aily", "w:eekly", "m:onthly", "q:uarterly", "h:alfyearly", "y:early", "g:eneric", "noq:uery")
_DAYS_IN = {"week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440, "min": 1 / 1440, "second": 1 / 86400}
_BASES = ("f:irst", "l:ast", "freq:uent", "n:one")
_OMIT = re.compile(r"char (?:define )?(\w+) ?\[omit\] ?(.*)")


@dataclass(frozen=True, kw_only=True)
class Panel:
    """An `xtset` or a `tsset`."""

    unit: str | None = None
    time: str | None = None
    delta: float | None = None
    """The length of a period in the units of `time`, where it was given."""

    def step(self, variables: Variables) -> float | None:
        """As a request's `time_step`. None for dates and text that did not come from Stata, whose units are lost."""
        assert self.time is not None
        kind = variables.type(self.time)
        if variables.counts_milliseconds(self.time):
            return (self.delta or 1) / MILLISECONDS_A_DAY
        is_as_in_stata = pa.types.is_integer(kind) or pa.types.is_floating(kind)
        return self.delta or (1 if is_as_in_stata or variables.traits(self.time).is_from_stata else None)


def saved_panel(variables: Variables) -> Panel:
    """That with which a Stata file was saved."""
    time = variables.with_role("time")
    delta = variables.traits(time).period_length if time else None
    return Panel(unit=variables.with_role("unit"), time=time, delta=delta)


def read_panel(statement: str, variables: Variables) -> Panel:
    """The panel that an `xtset` or `tsset` statement declares."""
    line = read_line(statement)
    names = line.varlist.split()
    if not 0 < len(names) <= 2 or line.qualifiers:
        raise unreadable(f"write {line.name} with the panel's id and its time, as in '{line.name} state year'")
    columns: list[str | None] = [*map(variables.find, names)]
    unit, time = [None, *columns][-2:] if line.name == "tsset" else [*columns, None][:2]
    line.options.has(*_OF_THE_FORMAT)
    is_a_clock = line.options.has("c:locktime") or "%tc" in (line.options.take("f:ormat") or "").lower()
    delta = line.options.take("del:ta")
    line.options.refuse_the_rest(line.name)
    if time is None or not delta:
        return Panel(unit=unit, time=time)
    is_a_number = not pa.types.is_temporal(variables.type(time))
    if pa.types.is_timestamp(variables.type(time)) and is_a_clock and not variables.counts_milliseconds(time):
        raise not_honoured(f"delta() with the times of '{time}'", "send the length of a period in days as 'time_step'")
    in_milliseconds = variables.counts_milliseconds(time) or (is_a_clock and is_a_number)
    return Panel(unit=unit, time=time, delta=_delta(delta, in_milliseconds=in_milliseconds))


def _delta(text: str, *, in_milliseconds: bool) -> float:
    """A number, perhaps with a unit such as `days`."""
    number, _, word = text.partition(" ")
    days = _DAYS_IN.get(word.removesuffix("s"))
    if number.startswith("(") or (word and (days is None or (days < 1 and not in_milliseconds))):
        raise not_honoured(f"delta({text[:40]})", "write it as one number")
    length = number_in(number) * (1 if days is None else days * (MILLISECONDS_A_DAY if in_milliseconds else 1))
    if not 0 < length <= 1e15:
        raise unreadable(f"delta({text[:40]}) is no length of time")
    return length


def declare_base(statement: str, variables: Variables, limits: Limits) -> list[str] | None:
    """Takes a `fvset base` or a `char x[omit]`, and returns the columns that it changes. None for other statements."""
    if found := _OMIT.fullmatch(statement):
        if found[1] != "_dta":
            variables.declare(column := variables.find(found[1]), omit=unquoted(found[2]))
            return [column]
        for column in variables.names:
            variables.declare(column, omits_prevalent=unquoted(found[2]))
        return variables.names
    words = statement.split(" ", 3)
    if len(words) < 4 or words[0] != "fvset" or not abbreviates(words[1], "b:ase"):
        return None
    rules = [name.replace(":", "") for name in _BASES if abbreviates(words[2], name)]
    if not (rules or words[2] == "default" or re.fullmatch("[0-9]{1,15}", words[2])):
        raise unreadable(f"'{words[2][:40]}' is no base level")
    columns = [piece.column for term in read_varlist(words[3], variables, limits) for piece in term]
    for column in columns:
        variables.declare(column, base=rules[0] if rules else "" if words[2] == "default" else str(int(words[2])))
    return columns
