"""The request's `weights`: a column, or arithmetic on columns in `I(...)`."""

import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.language.expressions import columns_in, evaluate, numbers, require_column
from gstar_core.language.grammar import parse


def _is_an_expression(weights: str, schema: pa.Schema) -> bool:
    return weights.startswith("I(") and weights not in schema.names


def weight_columns(weights: str | None, schema: pa.Schema) -> list[str]:
    if weights is not None and _is_an_expression(weights, schema):
        return columns_in(parse(weights, "weights"), schema, "weights")
    return [] if weights is None else [require_column(weights, schema, "weights")]


def weight_values(weights: str, table: pa.Table) -> Floats:
    if _is_an_expression(weights, table.schema):
        return evaluate(parse(weights, "weights"), table, "weights")
    return numbers(weights, table, "weights")
