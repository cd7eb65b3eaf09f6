"""The data in Stata's memory as a do-file changes them, and which parts of them are no longer known."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.commands.stata.columns import Variables
from gstar_core.commands.stata.dates import DAYS_TO_1970, MILLISECONDS_A_DAY
from gstar_core.commands.stata.expression_syntax import MISSING_VALUES
from gstar_core.commands.stata.rules import DatesInUnits, SpacesAreText
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.data.grouping import is_text
from gstar_core.data.labels import labels_of, with_labels
from gstar_core.data.spellings import without_spellings
from gstar_core.data.stata_traits import StataTraits, stata_traits

MISSING = 2.0**1023
"""Stata's own number for `.`. The extended missing values follow it, so that all compare as they do there."""
MISSING_NUMBERS = {name: MISSING * (1 + place / 4096) for place, name in enumerate(MISSING_VALUES)}
Values = NDArray[Any]
"""One double, or one text as an object, for each row."""


class UnknownError(Exception):
    """Something depends on a line that could not be followed."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line
        self.reason = reason


@dataclass(frozen=True)
class Column:
    field: pa.Field
    values: pa.ChunkedArray | UnknownError
    """For every row that was sent, also those that have been dropped."""


def with_traits(column: pa.Field, traits: StataTraits) -> pa.Field:
    """The field with these traits of Stata's in place of its own."""
    labels = labels_of(column)
    others = {name: text for name, text in labels.traits.items() if not name.startswith("stata.")}
    return with_labels(column.remove_metadata(), replace(labels, traits=others | traits.stored()))


@dataclass(kw_only=True)
class Memory:
    """A dataset. Its columns are never changed in place, so a copy is cheap."""

    columns: dict[str, Column]
    size: int
    """The number of rows that were sent."""
    rows: Ints
    """Those that are left, in their present order."""
    sorted_by: tuple[str, ...] = ()
    ties: tuple[Ints, UnknownError] | None = None
    """For every row sent, a number that it shares with those among which its place is not known; and why."""
    lost: UnknownError | None = None
    """Why nothing at all is known of the data."""
    unseen: dict[str, UnknownError] = field(default_factory=dict)
    """How the names begin of variables that a line may have made."""
    disordered: UnknownError | None = None
    """Why the order of the columns is not known."""

    @classmethod
    def of(cls, table: pa.Table) -> "Memory":
        table = without_spellings(table)
        columns = {each.name: Column(each, table[each.name]) for each in table.schema}
        return cls(columns=columns, size=len(table), rows=np.arange(len(table)))

    def copy(self) -> "Memory":
        return replace(self, columns=dict(self.columns), unseen=dict(self.unseen))

    def variables(self) -> Variables:
        """What finds its columns by name."""
        if self.lost is not None:
            raise self.lost
        return _KnownVariables(self)

    def stored(self, name: str) -> pa.ChunkedArray:
        values = self.columns[name].values
        if isinstance(values, UnknownError):
            raise values
        return values

    def table(self, names: Iterable[str]) -> pa.Table:
        """Some columns in the data's order, with the rows that are left."""
        wanted = set(names)
        fields = [column.field for name, column in self.columns.items() if name in wanted]
        return pa.table([self.stored(each.name) for each in fields], schema=pa.schema(fields)).take(self.rows)

    def missing_values(self, name: str) -> list[str]:
        held = stata_traits(self.columns[name].field).missing_values.split()
        return [each for each in held if each in MISSING_NUMBERS] or ["."]

    def read(self, name: str, missing: str | None = None) -> Values:
        """A column as Stata holds it. Where it has several missing values, each is taken for `missing`."""
        table, is_from_stata = self.table([name]), stata_traits(self.columns[name].field).is_from_stata
        kind = table[name].type
        if is_text(kind):
            texts = (SpacesAreText(name).view(table) if is_from_stata else table)[name].cast(pa.string())
            return np.array(texts.fill_null("").to_pylist(), object)
        values = table[name]
        if pa.types.is_temporal(kind):
            values = (table if is_from_stata else DatesInUnits(name, "").view(table))[name]
            since_1970 = values.cast(pa.timestamp("ms"), safe=False).cast(pa.int64())
            unit = 1.0 if is_from_stata and pa.types.is_timestamp(kind) else float(MILLISECONDS_A_DAY)
            values = pc.divide(pc.add(since_1970, DAYS_TO_1970 * MILLISECONDS_A_DAY), unit)
        filling = MISSING_NUMBERS[missing or self.missing_values(name)[0]]
        numbers: Floats = values.cast(pa.float64(), safe=False).fill_null(filling).to_numpy()
        return numbers

    def write(self, name: str, values: Values, kind: pa.DataType, missing_values: Sequence[str] = ()) -> None:
        """Makes or replaces a column, rounded as its type of storage rounds."""
        is_missing = values == "" if values.dtype == object else values >= MISSING
        if values.dtype != object:
            with np.errstate(over="ignore"):
                values = np.where(is_missing, 0, values).astype(np.float32 if kind == pa.float32() else np.float64)
            is_missing |= np.isinf(values)
            values = np.where(is_missing, 0, np.trunc(values)).astype(np.int64) if pa.types.is_integer(kind) else values
        places = np.full(self.size, -1)
        places[self.rows] = np.arange(len(self.rows))
        stored = pa.array(values, pa.string() if values.dtype == object else None, mask=is_missing)
        stored = stored.take(pa.array(places, mask=places < 0))
        old = self.columns[name].field if name in self.columns else pa.field(name, stored.type)
        held = " ".join(sorted(missing_values)) if set(missing_values) - {"."} else ""
        traits = replace(stata_traits(old), format="%9.0g", missing_values=held)
        self.columns[name] = Column(with_traits(old.with_type(stored.type), traits), pa.chunked_array([stored]))
        self.sorted_by = self.sorted_by[: self.sorted_by.index(name)] if name in self.sorted_by else self.sorted_by

    def require_new(self, name: str) -> None:
        if name in self.columns or not re.fullmatch(r"[^\W\d]\w{0,31}", name):
            raise unreadable(f"'{name[:40]}' cannot be the name of a new variable")

    def copy_column(self, old: str, new: str) -> None:
        """The copy has no part in the panel."""
        traits = replace(stata_traits(self.columns[old].field), role="", delta="")
        self.columns[new] = Column(
            with_traits(self.columns[old].field, traits).with_name(new), self.columns[old].values
        )

    def move(self, names: Sequence[str], place: int) -> None:
        """Puts these columns at this place among the others."""
        others = [name for name in self.columns if name not in names]
        self.columns = {name: self.columns[name] for name in (*others[:place], *names, *others[place:])}

    def forget(self, name: str, why: UnknownError) -> None:
        """Notes that a variable exists, with values that are not known."""
        old = self.columns[name].field if name in self.columns else pa.field(name, pa.float64())
        self.columns[name] = Column(old, why)
        self.sorted_by = self.sorted_by[: self.sorted_by.index(name)] if name in self.sorted_by else self.sorted_by

    def forget_the_order(self, why: UnknownError) -> None:
        self.sorted_by = ()
        self.ties = np.zeros(self.size, np.intp), why

    def keep(self, is_kept: Bools) -> None:
        self.rows = self.rows[is_kept]

    def ranks(self, keys: Sequence[str], descending: Collection[str] = ()) -> Ints:
        """Each row's group by some variables, numbered from 0 in Stata's order. Missing numbers always come last."""
        codes = np.zeros(len(self.rows), np.intp)
        for name in keys:
            if len(self.missing_values(name)) > 1:
                raise not_honoured(f"groups of '{name}'", "gstar does not know which of its missing values a row has")
            distinct, own = np.unique(self.read(name), return_inverse=True)
            if name in descending:
                n_known = len(distinct) if distinct.dtype == object else int((distinct < MISSING).sum())
                own = np.where(own < n_known, n_known - 1 - own, own)
            codes = np.unique(codes * len(distinct) + own, return_inverse=True)[1]
        return codes

    def sort(
        self, keys: Sequence[str], line: int, *, is_stable: bool = False, descending: Collection[str] = ()
    ) -> None:
        """Stata shuffles ties, unless the sort is stable or the data are sorted so already."""
        if self.sorted_by[: len(keys)] == tuple(keys) and not descending:
            return
        codes = self.ranks(keys, descending)
        if not is_stable or self.ties is not None:
            ties = np.zeros(self.size, np.intp)
            ties[self.rows] = codes
            self.ties = ties, UnknownError(line, "the sort has ties, and Stata leaves their order to chance")
        self.rows = self.rows[np.argsort(codes, kind="stable")]
        self.sorted_by = tuple(takewhile(lambda name: name not in descending, keys))

    def require_order(self, values: Values | None = None, at: Ints | None = None) -> None:
        """Raises unless the order of the rows is known, or these values would stand alike in any that is possible.

        With `at`, only the values in those rows matter.
        """
        if self.ties is None:
            return
        codes = self.ties[0][self.rows]
        is_tied = codes[1:] == codes[:-1]
        is_tied &= True if values is None else values[1:] != values[:-1]
        is_tied &= True if at is None else np.isin(codes[1:], codes[at])
        if is_tied.any():
            raise self.ties[1]

    def keep_one_of_each(self, groups: Ints, is_kept: Bools) -> None:
        """Keeps one row of each group. If chance says which, the columns in which its rivals differ become unknown."""
        if self.ties is not None:
            kept = np.empty(groups.max(initial=0) + 1, np.intp)
            kept[groups[is_kept]] = np.flatnonzero(is_kept)
            codes = self.ties[0][self.rows]
            rivals = np.flatnonzero((codes == codes[kept[groups]]) & ~is_kept)
            for name, column in self.columns.items() if len(rivals) else ():
                if isinstance(values := column.values, UnknownError):
                    continue
                if not values.take(self.rows[rivals]).equals(values.take(self.rows[kept[groups[rivals]]])):
                    self.forget(name, self.ties[1])
        self.keep(is_kept)


class _KnownVariables(Variables):
    """An abbreviation or a pattern means nothing certain while a line may have made variables that would fit it."""

    def __init__(self, memory: Memory) -> None:
        super().__init__({name: column.field for name, column in memory.columns.items()})
        self._memory = memory

    def _require_no_unseen(self, beginning: str) -> None:
        for prefix, why in self._memory.unseen.items():
            if prefix.startswith(beginning) or beginning.startswith(prefix):
                raise why

    def find(self, name: str) -> str:
        if name not in self.columns:
            self._require_no_unseen(name)
        return super().find(name)

    def like(self, pattern: str) -> list[str]:
        self._require_no_unseen("" if pattern == "_all" else re.split(r"[*?~]", pattern)[0])
        return super().like(pattern)

    def between(self, first: str, last: str) -> list[str]:
        if self._memory.disordered is not None:
            raise self._memory.disordered
        return super().between(first, last)
