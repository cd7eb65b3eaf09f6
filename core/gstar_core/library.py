"""The analyses as one Python function, with no server."""

from dataclasses import fields as fields_of
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import EXAMPLE_PREFIX, example_table
from gstar_core.data.readers import LoadedTable, ReadOptions, table_from_frame, table_from_json
from gstar_core.data.sources import Opened, open_path
from gstar_core.errors import InputError, suggestion, unsupported
from gstar_core.limits import Limits

READER_OPTIONS = tuple(option.name for option in fields_of(ReadOptions))


def split_reading(fields: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The request's fields, and the options that say how to read a file."""
    reading = {name: fields[name] for name in READER_OPTIONS if fields.get(name) is not None}
    return {name: value for name, value in fields.items() if name not in READER_OPTIONS}, reading


def load(data: Any, reading: dict[str, Any], limits: Limits) -> LoadedTable | Opened:
    is_example = isinstance(data, str) and data.startswith(EXAMPLE_PREFIX)
    if isinstance(data, str | PathLike) and not is_example:
        return open_path(Path(data), ReadOptions(**reading), limits)
    if name := next(iter(reading), None):
        raise unsupported(name, f"'{name}' cannot be honoured: it says how to read a file, and the data are not one")
    if data is None:
        return LoadedTable(pa.table({}))
    if is_example:
        return LoadedTable(example_table(data.removeprefix(EXAMPLE_PREFIX)), [])
    if isinstance(data, dict | list):
        return table_from_json(data, limits)
    return table_from_frame(data, limits)


def analyse(
    analysis: str, data: Any = None, formula: str | None = None, *, limits: Limits | None = None, **fields: Any
) -> Any:
    """Runs an analysis by the name of its route, with the fields of its request, and returns its result.

    `data` is the path of a file or of a folder of Parquet files, a pandas or Arrow table, columns or rows as in JSON,
    or `"example:NAME"`. With a file, the fields may include the options of `ReadOptions`. A field that is not valid
    raises pydantic's `ValidationError`, and a request that cannot be answered a `GstarError`.
    """
    if analysis not in ANALYSES:
        raise InputError("unknown_analysis", f"no analysis '{analysis}'; {suggestion(analysis, ANALYSES)}")
    chosen, limits = ANALYSES[analysis], limits or Limits()
    fields, reading = split_reading(fields)
    request = chosen.request_type.model_validate({"formula": formula, **fields})
    if data is None and request.needs_data:
        raise InputError("missing_field", f"{analysis} needs data", "data")
    loaded = load(data, reading, limits)
    result = chosen.run(request, loaded.table, limits)
    return result.model_copy(update={"notes": [*loaded.notes, *result.notes]})
