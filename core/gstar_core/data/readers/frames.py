"""Data frames that are already in memory."""

import sys
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from gstar_core.data.readers.columns import standardized
from gstar_core.data.readers.contract import DEFAULT_LIMITS, LoadedTable, require_shape, unreadable
from gstar_core.data.readers.values import side_by_side, table_from_values
from gstar_core.limits import Limits

if TYPE_CHECKING:
    import pandas as pd


def table_from_frame(frame: Any, limits: Limits = DEFAULT_LIMITS) -> LoadedTable:
    """Takes a pandas data frame, whose named index levels become columns, or anything that Arrow takes as a table."""
    if "pandas" in sys.modules and isinstance(frame, sys.modules["pandas"].DataFrame):
        require_shape(limits, len(frame), len(frame.columns), "data")
        return standardized(from_pandas(frame), limits, "data")
    try:
        table = frame if isinstance(frame, pa.Table) else pa.table(frame)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise unreadable(f"a {type(frame).__name__} cannot be read as a table: {error}", "data") from None
    return standardized(LoadedTable(table), limits, "data")


def from_pandas(frame: "pd.DataFrame") -> LoadedTable:
    import pandas as pd

    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    parts = []
    for label, series in frame.items():
        name = "_".join(str(part) for part in label if part != "") if isinstance(label, tuple) else str(label)
        if isinstance(series.dtype, pd.SparseDtype):
            series = pd.Series(series.to_numpy())
        if isinstance(series.dtype, pd.PeriodDtype):
            series = series.dt.to_timestamp()
        if isinstance(series.dtype, pd.CategoricalDtype) and isinstance(
            series.cat.categories, pd.IntervalIndex | pd.PeriodIndex
        ):
            series = series.cat.rename_categories(str)
        try:
            parts.append(LoadedTable(pa.table({name: pa.array(series, from_pandas=True)})))
        except (pa.ArrowException, OverflowError, TypeError, UnicodeEncodeError):
            parts.append(table_from_values([name], [series.astype(object).where(series.notna(), None).tolist()]))
    return side_by_side(parts)
