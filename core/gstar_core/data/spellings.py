"""Numbers that may be codes. As ids 1.1 and 1.10 are two, but as numbers they are one.

Where a column has such a pair, the table holds its cells as they were written in a second column, which serves
wherever the first is an id or a factor.
"""

import pyarrow as pa

SUFFIX = "  (as written)"
"""No other column's name has two spaces in a row."""
SUMMED = "  (summed)"
"""Ends the name of each column that sums have beside the data's own."""


def spellings_of(name: str, schema: pa.Schema) -> list[str]:
    """The name of the second column, if there is one."""
    return [name + SUFFIX] if schema.get_field_index(name + SUFFIX) >= 0 else []


def as_codes(name: str, table: pa.Table) -> pa.ChunkedArray:
    """The column as ids or levels."""
    return table[next(iter(spellings_of(name, table.schema)), name)]


def own_names(schema: pa.Schema) -> list[str]:
    """The columns that a user can name."""
    return [name for name in schema.names if not name.endswith((SUFFIX, SUMMED))]


def without_spellings(table: pa.Table) -> pa.Table:
    return table.select([place for place, name in enumerate(table.column_names) if not name.endswith(SUFFIX)])
