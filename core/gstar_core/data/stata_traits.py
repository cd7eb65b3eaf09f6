"""What a Stata file knows of a column besides its labels, on which the meaning of a Stata command may depend."""

import math
from dataclasses import dataclass, fields

import pyarrow as pa

from gstar_core.data.labels import labels_of

_PREFIX = "stata."


@dataclass(frozen=True, kw_only=True)
class StataTraits:
    """Each is empty where the file says nothing, and all are for a column from any other source."""

    format: str = ""
    """Its display format, such as `%9.0g` or `%td`. Every column of a Stata file has one."""
    missing_values: str = ""
    """The missing values that it holds, such as `. .a`, if any of them is an extended one."""
    base: str = ""
    """The base level that `fvset` gave it: a number, `first`, `last`, `frequent` or `none`."""
    omit: str = ""
    """The level that `xi` leaves out."""
    omits_prevalent: str = ""
    """Not empty if `xi` otherwise leaves out the most frequent level."""
    role: str = ""
    """`unit` or `time`, if the data were saved after an `xtset` that names it."""
    delta: str = ""
    """For the column of time, the length of one period in its own units."""

    @property
    def is_from_stata(self) -> bool:
        return bool(self.format)

    @property
    def period_length(self) -> float:
        """The delta, which is 1 unless it was given."""
        try:
            length = float(self.delta)
        except ValueError:
            return 1.0
        return length if 0 < length < math.inf else 1.0

    def stored(self) -> dict[str, str]:
        """As they travel among a column's labels."""
        return {_PREFIX + each.name: text for each in fields(self) if (text := getattr(self, each.name))}


def stata_traits(column: pa.Field) -> StataTraits:
    """Those that a column carries."""
    stored = labels_of(column).traits
    return StataTraits(**{each.name: stored.get(_PREFIX + each.name, "") for each in fields(StataTraits)})
