"""The analyses as one Python function, with no server."""

from os import PathLike
from pathlib import Path
from typing import Any

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.data.readers import LoadedTable, read_table, table_from_frame, table_from_json
from gstar_core.errors import InputError, suggestion
from gstar_core.limits import Limits


def _load(data: Any, limits: Limits) -> LoadedTable:
    if isinstance(data, str) and data.startswith("example:"):
        return LoadedTable(example_table(data.removeprefix("example:")), [])
    if isinstance(data, str | PathLike):
        return read_table(Path(data), limits=limits)
    if isinstance(data, dict | list):
        return table_from_json(data, limits)
    return table_from_frame(data, limits)


def analyse(analysis: str, data: Any, formula: str, *, limits: Limits | None = None, **fields: Any) -> Any:
    """Runs an analysis by the name of its route, with the fields of its request, and returns its result.

    `data` is a file's path, a pandas or Arrow table, columns or rows as in JSON, or `"example:NAME"`. A field that is
    not valid raises pydantic's `ValidationError`, and a request that cannot be answered a `GstarError`.
    """
    if analysis not in ANALYSES:
        raise InputError("unknown_analysis", f"no analysis '{analysis}'; {suggestion(analysis, ANALYSES)}")
    chosen, limits = ANALYSES[analysis], limits or Limits()
    request = chosen.request_type(formula=formula, **fields)
    loaded = _load(data, limits)
    return chosen.run(request, loaded.table, limits).model_copy(update={"notes": list(loaded.notes)})
