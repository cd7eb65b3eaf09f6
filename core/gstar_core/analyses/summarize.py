"""`summarize`: the sums of some data within cells, to be sent in place of the rows."""

import numpy as np
import pyarrow as pa

from gstar_core.analyses.resolution import resolved
from gstar_core.data.grouping import level_label
from gstar_core.data.spellings import SUMMED, spellings_of
from gstar_core.data.streams import Data, Stream, stream_of
from gstar_core.data.sums.cells import WEIGHT_FLAW, Cells
from gstar_core.data.sums.description import description_of
from gstar_core.errors import InputError
from gstar_core.language.expressions import require_column
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.plans import Plan
from gstar_core.spec.summarize import SummarizeRequest
from gstar_core.summing.allowed import require_summable
from gstar_core.summing.route import summing_of


def _check(request: SummarizeRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    columns = check_model(request, schema, limits, uses=("unit", "time"), needs_coefficients=False)[1]
    by = [each for name in request.by for each in (require_column(name, schema, "by"), *spellings_of(name, schema))]
    return sorted({*columns, *by}, key=schema.get_field_index)


def require_large_cells(cells: Cells, least: int) -> Cells:
    """Refuses sums with a cell of fewer rows, and names the smallest."""
    if not (count := int(np.count_nonzero(cells.rows < least))):
        return cells
    smallest = int(cells.rows.argmin())
    keys = cells.keys.drop_columns(WEIGHT_FLAW).slice(smallest, 1).to_pylist()[0]
    parts = [f"{name.removesuffix(SUMMED)} = {level_label(value)[:60]}" for name, value in keys.items()]
    parts += [
        f"{name} is missing"
        for name, flaw in zip(cells.description.measures, cells.flaws[smallest], strict=True)
        if flaw
    ]
    cause = (
        f"{count:,} of the {len(cells):,} cells have fewer than {least:,} rows, and the smallest has "
        f"{cells.rows[smallest]:,} ({', '.join(parts)})"
    )
    mend = "leave out a factor or a dummy, make its groups coarser, or drop those rows with 'subset'"
    raise InputError("small_cells", cause, "min_cell_size", mend=mend)


def summarize_plan(request: SummarizeRequest, data: Data, limits: Limits) -> Plan[Cells]:
    """Checks the request, and plans the pass over the rows."""
    if description_of(data.schema) is not None:
        raise InputError("invalid_value", "the data are sums already; `gstar join` adds several files of them", "data")
    checked = resolved(request, _check, data.schema, limits)
    request = checked.request
    data = data.select(checked.columns)
    require_summable("regression", [request], data.schema, limits)
    stream = data if isinstance(data, Stream) else stream_of(data)
    summing = summing_of("regression", [request], stream, limits, by=request.by, for_any_model=True)
    if not summing.is_net_of_effects and request.sent("drop_singletons") and request.origin.sent == {}:
        request.refuse("drop_singletons", because="sums keep every row; send it with the analysis")
    return summing.plan.then(lambda cells: require_large_cells(cells, request.min_cell_size))
