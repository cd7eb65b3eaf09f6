"""Data that are read a batch of rows at a time, since they may not fit in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from gstar_core.arrays import chunks

PART_ROWS = 2**20
_BATCH_NUMBERS = 2**23
_PROBED_PARTS = 8
_PROBED_ROWS = 2**16
LEAST_PROBED_ROWS = _PROBED_ROWS // _PROBED_PARTS
"""Of each part in a probe, if it has so many."""


@dataclass(frozen=True)
class Part:
    """Rows that one process reads by itself, such as some row groups of a Parquet file."""

    n_rows: int
    read: Callable[[pa.Schema, int], Iterator[pa.Table]]
    """Yields these columns, in batches of at most so many rows."""


@dataclass(frozen=True)
class Stream:
    """It has a table's `schema`, `num_rows` and `select`, but holds no row."""

    schema: pa.Schema
    parts: Sequence[Part]
    takes_every_core: bool = True
    """False where other processes take parts too."""

    @property
    def num_rows(self) -> int:
        """The rows of all parts."""
        return sum(part.n_rows for part in self.parts)

    def select(self, columns: Sequence[str]) -> "Stream":
        """The same rows with only these columns."""
        return replace(self, schema=pa.schema([self.schema.field(name) for name in columns]))

    def batches(self, parts: Sequence[Part]) -> Iterator[pa.Table]:
        """The rows of some parts, in order."""
        size = min(PART_ROWS, max(_BATCH_NUMBERS // max(len(self.schema), 1), 2**10))
        for part in parts:
            yield from part.read(self.schema, size)

    def whole(self) -> pa.Table:
        """Every row, in memory."""
        return pa.concat_tables(self.batches(self.parts)).unify_dictionaries()

    def probe(self) -> pa.Table:
        """The first rows of a few parts that are spread over the data. They are the same in every process."""
        places = np.unique(np.linspace(0, len(self.parts) - 1, _PROBED_PARTS).round().astype(int))
        size = _PROBED_ROWS // len(places)
        heads = [next(self.parts[place].read(self.schema, size)) for place in places]
        return pa.concat_tables(heads).unify_dictionaries()


Data = pa.Table | Stream


def stream_of(table: pa.Table, part_rows: int = PART_ROWS) -> Stream:
    """A table's rows as a stream, so that no step needs them all at once."""

    def read(rows: pa.Table, schema: pa.Schema, size: int) -> Iterator[pa.Table]:
        for batch in chunks(len(rows), 1, size):
            yield rows[batch].select(schema.names)

    pieces = (table[rows] for rows in chunks(len(table), 1, part_rows))
    return Stream(table.schema, [Part(len(each), partial(read, each)) for each in pieces])
