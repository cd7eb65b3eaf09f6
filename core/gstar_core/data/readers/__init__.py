"""Files, inline JSON and data frames as Arrow tables.

A table holds only signed integers, floats without NaN, booleans, text (plain or dictionary), dates and timestamps.
"""

from gstar_core.data.readers.columns import describe_columns
from gstar_core.data.readers.contract import LoadedTable, ReadOptions
from gstar_core.data.readers.files import read_table
from gstar_core.data.readers.frames import table_from_frame
from gstar_core.data.readers.inline import table_from_json
from gstar_core.data.readers.strays import stray_cells

__all__ = [
    "LoadedTable",
    "ReadOptions",
    "describe_columns",
    "read_table",
    "stray_cells",
    "table_from_frame",
    "table_from_json",
]
