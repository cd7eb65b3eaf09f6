"""Runs an analysis in this process, as a worker would."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from gstar.source import Show, Source
from gstar_core.analyses.base import Analysis
from gstar_core.data.examples import EXAMPLE_PREFIX, example_table
from gstar_core.data.readers import LoadedTable, ReadOptions, read_table
from gstar_core.data.sources import Opened, open_path
from gstar_core.environment import limits_from_environment
from gstar_core.errors import InputError
from gstar_core.formats.tables import Dump
from gstar_core.limits import Limits
from gstar_core.spec.requests import Request


def own_limits() -> Limits:
    try:
        return limits_from_environment()
    except ValidationError as error:
        fault = error.errors()[0]
        name = "".join(map(str, fault["loc"][:1])).upper()
        raise InputError("invalid_setting", f"GSTAR_{name}: {fault['msg']}") from None


def load(source: Source | LoadedTable, reading: ReadOptions) -> LoadedTable | Opened:
    if isinstance(source, Path):
        return open_path(source, reading, own_limits())
    if source is None:
        return LoadedTable(pa.table({}))
    if isinstance(source, str):
        return LoadedTable(example_table(source.removeprefix(EXAMPLE_PREFIX)))
    return source if isinstance(source, LoadedTable) else read_table(source, reading, own_limits())


def run_here(
    analysis: Analysis[Any], request: Request, source: Source | LoadedTable, reading: ReadOptions, show: Show
) -> Dump:
    show("Reading", 0, 0)
    limits, loaded = own_limits(), load(source, reading)
    checked = analysis.resolve(request, loaded.table.schema, limits)
    table = loaded.table.select(checked.columns)
    show("Fitting", 0, 0)
    # The order of a threaded sum would change the last digits from the server's.
    with threadpool_limits(1):
        plan = analysis.plan_resolved(checked, table, limits)
        result = plan.run(partial(show, "Computing"))
    result = result.model_copy(update={"notes": [*loaded.notes, *result.notes]})
    dump: Dump = json.loads(result.model_dump_json())
    return dump
