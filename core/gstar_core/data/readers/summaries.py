"""Rows that total or average the others.

A label proves little, since a firm may be called Total S.A. and a county Average. So a row is a summary if its
numbers bear that out, or if it is not laid out as the data are.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Bools, Floats
from gstar_core.data.readers.contract import named
from gstar_core.data.readers.numerals import PATTERNS

_TOTAL = (
    "(?:grand |sub-? ?)?totals?|sum|summe|gesamt|insgesamt|zusammen|totale|totaal|totalt|итого|всего|合计|合計|总计"
)
_STATISTICS: dict[str, Callable[[Floats], Any]] = {
    f"{_TOTAL}|all|overall|ensemble": np.sum,
    f"{_TOTAL}|all|overall|ensemble|means?|averages?|avg|mittelwert|durchschnitt|moyenne|promedio|media|média": np.mean,
    "median": np.median,
    "sd|s\\.d|std|stdev|st\\.? ?dev|standard deviation": partial(np.std, ddof=1),
    "variance": partial(np.var, ddof=1),
    "min|minimum": np.min,
    "max|maximum": np.max,
    "count|n|obs|observations": len,
}
_WORDS = "|".join(_STATISTICS)
_LABEL = rf"(?i)^(?:{_WORDS})(?:$|[ .,:(])|[ (](?:{_TOTAL}|mean|average)[:)]?$"
_BARE_LABEL = re.compile(
    rf"(?:(?:sample|column|weighted|overall) )?(?:{_WORDS})\W*(?:\(.*\)|(?:of |for )?all\b.*)?", re.I
)
_PLAIN_TOTAL = re.compile(rf"(?:{_TOTAL})(?::?|\W*(?:of |for )?all\b.*)", re.IGNORECASE)
_MOST_LABELLED = 2000
_FEWEST_SUMMED = 4
_PROBE = 1000
_LUCK, _LUCK_OF_A_NAME = 0.02, 0.0005
"""How seldom a row of data may agree as well. A label that could be a name needs the stronger proof."""
_ROUNDING_OF_PARTS = 1e-3


@dataclass(frozen=True)
class _Label:
    column: int
    text: str
    recurs: bool

    @property
    def is_bare(self) -> bool:
        """Whether it names a statistic and nothing else."""
        return _BARE_LABEL.fullmatch(self.text) is not None

    @property
    def statistics(self) -> list[Callable[[Floats], Any]]:
        return [compute for words, compute in _STATISTICS.items() if re.search(rf"(?i)\b({words})\b", self.text)]


def summary_rows(table: pa.Table, set_apart: Bools, notes: list[str]) -> list[int]:
    """`table` is typed, and `set_apart` marks the rows below an empty one."""
    if table.num_rows < 2 or table.num_columns < 2:
        return []
    rows = _Rows(table, set_apart)
    found = [row for row in rows.labels if rows.is_labelled_summary(row)]
    found = sorted({*found, *(row for row in rows.labels if found and rows.is_further_summary(row))})
    names = [rows.labels[row].text for row in found]
    kept = [label.text for row, label in rows.labels.items() if row not in found and rows.is_doubtful(row)]
    for row in rows.ends(found):
        if rows.is_unlabelled_summary(row):
            found.append(row)
            names.append(rows.name(row))
            break
    if len(found) == 1:
        notes.append(f"The row {named(names)} was left out as a total or other summary of the data.")
    elif found:
        notes.append(f"{len(found):,} rows were left out as totals or other summaries of the data: {named(names)}.")
    if kept := [text for text in dict.fromkeys(kept) if text not in names]:
        notes.append(f"Rows with {named(kept)} were kept as data; if they are summaries, exclude them with 'subset'.")
    return found


class _Rows:
    def __init__(self, table: pa.Table, set_apart: Bools) -> None:
        self.table = table
        self.set_apart = set_apart
        kinds = table.schema.types
        self.texts = [place for place, kind in enumerate(kinds) if pa.types.is_string(kind)]
        self.numeric = [p for p, kind in enumerate(kinds) if pa.types.is_integer(kind) or pa.types.is_floating(kind)]
        self.labels = self._labels()
        self.is_plain = np.ones(table.num_rows, bool)
        self.is_plain[list(self.labels)] = False

    def _labels(self) -> dict[int, _Label]:
        labels: dict[int, _Label] = {}
        for place in self.texts:
            column = self.table.column(place)
            distinct = pc.unique(column)
            matching = distinct.filter(pc.match_substring_regex(distinct, _LABEL))
            if not len(matching):
                continue
            rows = np.flatnonzero(pc.is_in(column, matching).to_numpy())
            # So many are a kind of data, such as the N of a column of Y and N.
            if len(rows) <= min(_MOST_LABELLED, max(len(column) // 2, len(_STATISTICS))):
                texts = column.take(rows).to_pylist()
                for row, text in zip(rows.tolist(), texts, strict=True):
                    labels.setdefault(row, _Label(place, text, texts.count(text) > 1))
        return dict(sorted(labels.items()))

    @cached_property
    def _plain_rows(self) -> Any:
        return np.flatnonzero(self.is_plain)

    def _is_outside(self, row: int) -> bool:
        """Whether it stands above or below all rows without such a label."""
        return len(self._plain_rows) > 0 and not self._plain_rows[0] < row < self._plain_rows[-1]

    def ends(self, found: list[int]) -> list[int]:
        if len(self._plain_rows) <= _FEWEST_SUMMED:
            return []
        return [row for row in self._plain_rows[[-1, 0]].tolist() if row not in found]

    def name(self, row: int) -> str:
        cells = [column[row].as_py() for column in self.table.columns]
        return ", ".join(str(cell) for cell in cells if cell is not None)

    def is_doubtful(self, row: int) -> bool:
        label = self.labels[row]
        is_bare = len(label.text) > 3 and label.is_bare
        return (is_bare and self._is_outside(row) and not label.recurs) or bool(_PLAIN_TOTAL.fullmatch(label.text))

    def is_labelled_summary(self, row: int) -> bool:
        label = self.labels[row]
        is_misfit = self._has_gaps(row) or label.column in self._numbers_but_for_labels
        if label.recurs and not (is_misfit or label.text.lower().startswith("sub")) and self._is_category(label.column):
            return False
        if self._is_outside(row) and not label.recurs:
            is_below = row > self._plain_rows[-1]
            if is_below and _PLAIN_TOTAL.fullmatch(label.text) and label.column == self.texts[0]:
                return True
            is_apart = is_below and self.set_apart[self._plain_rows[-1] + 1 : row + 1].any()
            if len(label.text) > 3 and label.is_bare and (is_apart or (is_misfit and is_below)):
                return True
        spans = [self._block_above(row), *([] if label.recurs else [slice(None)])]
        return any(
            self._chance(row, span, label.statistics) <= (_LUCK if label.is_bare else _LUCK_OF_A_NAME) for span in spans
        )

    def is_further_summary(self, row: int) -> bool:
        """Beside another summary it is enough that the numbers fit, though a median of 0 and 1 fits by chance."""
        label = self.labels[row]
        is_candidate = label.is_bare and not label.recurs and self._is_outside(row)
        return is_candidate and self._chance(row, slice(None), label.statistics) < 1

    def is_unlabelled_summary(self, row: int) -> bool:
        """A row with a gap where its name belongs, or one such as United States that adds up the rest."""
        if (
            self._has_gaps(row, self.texts[:1] or [0])
            and self._chance(row, slice(None), [np.sum, np.mean]) <= _LUCK_OF_A_NAME
        ):
            return True
        outcomes = []
        for place in self.numeric:
            column = self.table.column(place)
            value, probe = column[row].as_py(), self._others(place, row, slice(_PROBE))
            if value is not None and (probe != value).any():
                # Numbers of both signs can add up to anything. The probe spares most columns the sum.
                may_be_sum = probe.min() >= 0 and value > probe.max()
                outcomes.append(may_be_sum and _is_sum(value, self._others(place, row, slice(None))))
        return sum(outcomes) > 1 and 2 * sum(outcomes) >= len(outcomes)

    def _has_gaps(self, row: int, places: list[int] | None = None) -> bool:
        """Whether it is empty in a column that every row of data fills."""
        columns = self.table.columns if places is None else [self.table.column(place) for place in places]
        others = [*self.labels.keys() - {row}]
        return any(
            not column[row].is_valid
            and column.null_count <= len(others) + 1
            and column.null_count == 1 + column.take(pa.array(others, pa.int64())).null_count
            for column in columns
        )

    @cached_property
    def _numbers_but_for_labels(self) -> set[int]:
        places = {label.column for label in self.labels.values()}
        cells = {place: self.table.column(place).filter(pa.array(self.is_plain)) for place in places}
        return {place for place in places if pc.all(pc.match_substring_regex(cells[place], PATTERNS["."])).as_py()}

    def _is_category(self, place: int) -> bool:
        """Total beside Male and Female is a value to select by."""
        return place in self._categories

    @cached_property
    def _categories(self) -> set[int]:
        places = {label.column for label in self.labels.values()}
        return {p for p in places if 2 * pc.count_distinct(self.table.column(p)).as_py() <= self.table.num_rows}

    def _block_above(self, row: int) -> slice:
        """The rows that a subtotal would cover."""
        stop = row
        while stop - 1 in self.labels:
            stop -= 1
        return slice(max((other + 1 for other in self.labels if other < stop), default=0), stop)

    def _others(self, place: int, row: int, span: slice) -> Floats:
        is_other = self.is_plain[span] & (np.arange(*span.indices(self.table.num_rows)) != row)
        values: Floats = self.table.column(place)[span].cast(pa.float64(), safe=False).to_numpy()[is_other]
        return values[np.isfinite(values)]

    def _chance(self, row: int, span: slice, statistics: list[Callable[[Floats], Any]]) -> float:
        """Roughly how often a row of data would match such statistics of `span` as well; 1 if most cells do not."""
        chances = []
        for place in self.numeric:
            value = self.table.column(place)[row].as_py()
            if value is None or not np.isfinite(value):
                continue
            others = self._others(place, row, span)
            if len(others) < 2 or (others == value).all():
                continue
            last_digit = 10.0 ** min(int(Decimal(str(value)).normalize().as_tuple().exponent), 0)
            room = 0.51 * last_digit + 1e-9 * abs(value)
            with np.errstate(all="ignore"):
                fits = any(
                    abs(f(others) - value) <= room or (f is np.sum and _is_sum(value, others)) for f in statistics
                )
                chances.append(_chance_of(value, room, others) if fits else 1.0)
        return math.prod(chances) if 2 * chances.count(1) <= len(chances) else 1.0


def _chance_of(value: float, room: float, others: Floats) -> float:
    """That a number like the others falls within `room` of the value, under a law with heavy tails."""
    spread = max(float(others.std()), room)
    density = 1 / (np.pi * spread * (1 + ((value - others.mean()) / spread) ** 2))
    return float(max(2 * room * density, np.mean(np.abs(others - value) <= room)))


def _is_sum(value: float, others: Floats) -> bool:
    with np.errstate(all="ignore"):
        return bool(
            abs(others.sum() - value) <= _ROUNDING_OF_PARTS * abs(value) and value > 1.01 * others.max(initial=0)
        )
