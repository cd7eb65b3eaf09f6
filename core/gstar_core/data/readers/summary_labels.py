"""The words by which a row calls itself a total, a mean or another statistic."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Floats

Statistic = Callable[[Floats], Any]

_TOTAL = (
    "(?:grand |sub-? ?)?totals?|sum|summe|gesamt|insgesamt|zusammen|totale|totaal|totalt|итого|всего|合计|合計|总计"
)
_WHOLE = f"{_TOTAL}|all|overall|ensemble"
_MEAN = "means?|averages?|avg|mittelwert|durchschnitt|moyenne|promedio|media|média"
_STATISTICS: dict[str, Statistic] = {
    _WHOLE: np.sum,
    f"{_WHOLE}|{_MEAN}": np.mean,
    "median": np.median,
    r"sd|s\.d|std|stdev|st\.? ?dev|standard deviation": partial(np.std, ddof=1),
    "variance": partial(np.var, ddof=1),
    "min|minimum": np.min,
    "max|maximum": np.max,
    "count|n|obs|observations": len,
}
_WORDS = "|".join(_STATISTICS)
_LABEL = rf"(?i)^\W*(?:{_WORDS})(?:$|[ .,:(*])|[ (_-](?:{_TOTAL}|{_MEAN})[:)*]?$"
_OF_ALL = r"(?:of |for )?all\b.*"
_BARE = rf"\W*(?:(?:sample|column|(?:un)?weighted|simple|overall) )?(?:{_WORDS})\W*(?:\(.*\)|{_OF_ALL})?"
_PLAIN_TOTAL = rf"(?:{_TOTAL})(?::?|\W*{_OF_ALL})"
_LONGEST = 60
_MOST_ROWS = 2000
_ROWS_AT_EACH_END = 20


@dataclass(frozen=True)
class Label:
    column: int
    text: str
    recurs: bool

    @property
    def is_bare(self) -> bool:
        """Whether it names a statistic and nothing else."""
        return re.fullmatch(_BARE, self.text, re.IGNORECASE) is not None

    @property
    def is_plain(self) -> bool:
        """Bare, and too long to be a code such as SD or a name such as Max."""
        return self.is_bare and len(self.text) > 3

    @property
    def is_plain_total(self) -> bool:
        return re.fullmatch(_PLAIN_TOTAL, self.text, re.IGNORECASE) is not None

    @property
    def is_subtotal(self) -> bool:
        return self.text.lower().startswith("sub")

    @property
    def statistics(self) -> list[Statistic]:
        words = self.text.replace("_", " ")
        called = [compute for names, compute in _STATISTICS.items() if re.search(rf"(?i)\b({names})\b", words)]
        # A row of data can tie with the minimum in many columns at once.
        return [compute for compute in called if self.is_bare or compute in (np.sum, np.mean)]


def summary_labels(table: pa.Table, text_columns: list[int]) -> dict[int, Label]:
    """By row, a cell that begins or ends with such a word."""
    labels: dict[int, Label] = {}
    for place in text_columns:
        column = table.column(place)
        counted = pc.value_counts(column)
        texts = counted.field("values")
        # What stands in many rows is a kind of data, such as the N of a column of Y and N.
        is_rare = pc.less_equal(counted.field("counts"), min(max(len(column) // 2, 2), _MOST_ROWS))
        texts = texts.filter(pc.and_(is_rare, pc.less_equal(pc.utf8_length(texts), _LONGEST)))
        if not len(texts := texts.filter(pc.match_substring_regex(texts, _LABEL))):
            continue
        rows = np.flatnonzero(pc.is_in(column, texts).to_numpy())
        cells = column.take(rows).to_pylist()
        counts = Counter(cells)
        for row, text in zip(rows.tolist(), cells, strict=True):
            if len(rows) <= _MOST_ROWS or not _ROWS_AT_EACH_END <= row < len(column) - _ROWS_AT_EACH_END:
                label = Label(place, text, counts[text] > 1)
                if row not in labels or (labels[row].recurs and not label.recurs):
                    labels[row] = label
    return dict(sorted(labels.items()))
