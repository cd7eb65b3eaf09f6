"""Rows that total or average the others.

A label proves little, since a firm may be called Total S.A. and a county Average. So a row is a summary if its
numbers bear that out, or if it is not laid out as the data are.
"""

import math
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Bools, Floats
from gstar_core.data.readers.contract import named
from gstar_core.data.readers.numerals import PATTERNS
from gstar_core.data.readers.summary_labels import Statistic, summary_labels

_FEWEST_SUMMED = 4
_LONGEST_BLOCK = 5000
_PROBE = 1000
_LUCK, _LUCK_OF_A_NAME = 0.02, 0.0005
"""How seldom a row of data may agree as well. A label that could be a name needs the stronger proof."""
_ROUNDING_OF_PARTS = 1e-3


def summary_rows(table: pa.Table, set_apart: Bools, notes: list[str]) -> list[int]:
    """`table` is typed, and `set_apart` marks the rows below an empty one."""
    if table.num_rows < 2 or table.num_columns < 2:
        return []
    search = _Search(table, set_apart)
    found = search.summaries()
    names = [search.name(row) for row in found]
    if len(found) == 1:
        notes.append(f"The row {named(names)} was left out as a total or other summary of the data.")
    elif found:
        notes.append(f"{len(found):,} rows were left out as totals or other summaries of the data: {named(names)}.")
    if kept := list(dict.fromkeys(map(search.name, search.doubtful()))):
        notes.append(f"Rows with {named(kept)} were kept as data; if they are summaries, exclude them with 'subset'.")
    return found


class _Search:
    def __init__(self, table: pa.Table, set_apart: Bools) -> None:
        self.table = table
        self.set_apart = set_apart
        kinds = table.schema.types
        self.texts = [place for place, kind in enumerate(kinds) if pa.types.is_string(kind)]
        self.numeric = [p for p, kind in enumerate(kinds) if pa.types.is_integer(kind) or pa.types.is_floating(kind)]
        self.labels = summary_labels(table, self.texts)
        self.is_unlabelled = np.ones(table.num_rows, bool)
        self.is_unlabelled[list(self.labels)] = False
        self.first = int(np.argmax(self.is_unlabelled))
        self.last = table.num_rows - 1 - int(np.argmax(self.is_unlabelled[::-1]))
        self.is_data = self.is_unlabelled.copy()
        """Grows as labels turn out to be names."""
        self.found: list[int] = []

    def summaries(self) -> list[int]:
        # A summary covers the rows above it, or if it heads the table those below, so those are judged first.
        heading = [row for row in self.labels if row < self.first]
        self.is_data[[row for row in heading if not self.labels[row].is_bare]] = True
        for row in [*list(self.labels)[len(heading) :], *reversed(heading)]:
            self.is_data[row] = not self._is_labelled_summary(row)
            if not self.is_data[row]:
                self.found.append(row)
        if self.found:
            self.found += [row for row in self.labels if self.is_data[row] and self._is_further_summary(row)]
            self.is_data[self.found] = False
        if np.count_nonzero(self.is_data) > _FEWEST_SUMMED:
            ends = (row for row in (self.last, self.first) if row not in self.labels)
            self.found += [row for row in ends if self._is_unlabelled_summary(row)][:1]
        return sorted(self.found)

    def doubtful(self) -> list[int]:
        return [
            row
            for row, label in self.labels.items()
            if self.is_data[row] and (label.is_plain_total or (label.is_plain and self._stands_alone_outside(row)))
        ]

    def name(self, row: int) -> str:
        if row in self.labels:
            return self.labels[row].text
        return ", ".join(str(column[row].as_py()) for column in self.table.columns if column[row].is_valid)

    def _stands_alone_outside(self, row: int) -> bool:
        return not (self.labels[row].recurs or self.first <= row <= self.last)

    def _is_labelled_summary(self, row: int) -> bool:
        label = self.labels[row]
        is_misfit = self._has_gaps(row, self.table.columns) or label.column in self._numbers_but_for_labels
        if label.recurs and not (is_misfit or label.is_subtotal) and label.column in self._categories:
            return False
        if self._stands_alone_outside(row) and row > self.last:
            if label.is_plain_total and label.column == self.texts[0]:
                return True
            if label.is_plain and (is_misfit or self.set_apart[self.last + 1 : row + 1].any()):
                return True
        spans = [*self._block_above(row), *([slice(None)] if self._stands_alone_outside(row) else [])]
        luck = _LUCK if label.is_bare else _LUCK_OF_A_NAME
        return any(self._chance(row, span, label.statistics) <= luck for span in spans)

    def _is_further_summary(self, row: int) -> bool:
        """Beside another summary it is enough that the numbers fit, though a median of 0 and 1 fits by chance."""
        label = self.labels[row]
        return (
            label.is_bare and self._stands_alone_outside(row) and self._chance(row, slice(None), label.statistics) < 1
        )

    def _is_unlabelled_summary(self, row: int) -> bool:
        """A row with a gap where its name belongs, or one such as United States that adds up the rest."""
        is_nameless = self._has_gaps(row, [self.table.column(next(iter(self.texts), 0))])
        if is_nameless and self._chance(row, slice(None), [np.sum, np.mean]) <= _LUCK_OF_A_NAME:
            return True
        outcomes = []
        for place in self.numeric:
            value, probe = self.table.column(place)[row].as_py(), self._others(place, row, slice(_PROBE), self.is_data)
            if value is not None and (probe != value).any():
                # Numbers of both signs can add up to anything. The probe spares most columns the sum.
                may_be_sum = probe.min() >= 0 and value > probe.max()
                outcomes.append(may_be_sum and _is_sum(value, self._others(place, row, slice(None), self.is_data)))
        return sum(outcomes) > 1 and 2 * sum(outcomes) >= len(outcomes)

    def _has_gaps(self, row: int, columns: list[pa.ChunkedArray]) -> bool:
        """Whether it is empty in a column that every other row without a label fills."""
        gappy = [column for column in columns if column.null_count <= len(self.labels) + 1 and not column[row].is_valid]
        return any(column.take([*{row, *self.labels}]).null_count == column.null_count for column in gappy)

    @cached_property
    def _labelled_columns(self) -> dict[int, pa.ChunkedArray]:
        return {label.column: self.table.column(label.column) for label in self.labels.values()}

    @cached_property
    def _numbers_but_for_labels(self) -> set[int]:
        return {
            place
            for place, column in self._labelled_columns.items()
            if pc.all(pc.match_substring_regex(pc.unique(column.filter(self.is_unlabelled)), PATTERNS["."])).as_py()
        }

    @cached_property
    def _categories(self) -> set[int]:
        """Total beside Male and Female is a value to select by."""
        return {place for place, column in self._labelled_columns.items() if 2 * len(pc.unique(column)) <= len(column)}

    def _block_above(self, row: int) -> list[slice]:
        """The rows that a subtotal would cover, unless they are too many for a table that was made for reading."""
        stop, start = row, 0
        for earlier in reversed(self.found):
            if earlier < stop - 1:
                start = earlier + 1
                break
            stop = min(stop, earlier)
        return [slice(start, stop)] if stop - start <= _LONGEST_BLOCK else []

    def _others(self, place: int, row: int, span: slice, among: Bools) -> Floats:
        is_other = among[span] & (np.arange(*span.indices(self.table.num_rows)) != row)
        values: Floats = self.table.column(place)[span].cast(pa.float64(), safe=False).to_numpy()[is_other]
        return values[np.isfinite(values)]

    def _chance(self, row: int, span: slice, statistics: list[Statistic]) -> float:
        """Roughly how often a row of data would match such statistics of `span` as well; 1 if most cells do not."""
        # A labelled row that was kept may be data, or a summary that could not be proved.
        is_in_doubt = not np.array_equal(self.is_data[span], self.is_unlabelled[span])
        readings = [self.is_data, self.is_unlabelled] if is_in_doubt else [self.is_data]
        return min(self._chance_among(row, span, statistics, among) for among in readings)

    def _chance_among(self, row: int, span: slice, statistics: list[Statistic], among: Bools) -> float:
        chances = []
        for place in self.numeric:
            value = self.table.column(place)[row].as_py()
            if value is not None and math.isfinite(value):
                others = self._others(place, row, span, among)
                if len(others) > 1 and (others != value).any():
                    with np.errstate(all="ignore"):
                        chances.append(_chance_of_match(value, others, statistics))
        return math.prod(chances) if 2 * chances.count(1) <= len(chances) else 1.0


def _chance_of_match(value: float, others: Floats, statistics: list[Statistic]) -> float:
    """That a number like the others would round to the value, allowing for heavy tails; 1 if no statistic does."""
    last_digit = 10.0 ** min(int(Decimal(str(value)).normalize().as_tuple().exponent), 0)
    room = 0.51 * last_digit + 1e-9 * abs(value)
    if not any(abs(f(others) - value) <= room or (f is np.sum and _is_sum(value, others)) for f in statistics):
        return 1.0
    spread = np.maximum(others.std(), room)
    density = 1 / (np.pi * spread * (1 + ((value - others.mean()) / spread) ** 2))
    return float(max(2 * room * density, np.mean(np.abs(others - value) <= room)))


def _is_sum(value: float, others: Floats) -> bool:
    with np.errstate(all="ignore"):
        is_near = abs(others.sum() - value) <= _ROUNDING_OF_PARTS * abs(value)
        return bool(is_near and value > 1.01 * others.max(initial=0))
