"""Blank text is missing in gstar, and a value like any other in R."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.commands.translation import not_honoured
from gstar_core.data.labels import BLANK, MIXED, labels_of
from gstar_core.language.expressions import evaluate
from gstar_core.language.syntax import Node


def with_blanks(table: pa.Table, name: str, subset: Node | None, *, is_in_the_model: bool) -> pa.Table:
    """The table with this column's blank cells as R had them.

    Where it had missing cells too, the two can no longer be told apart, and it is refused if that could matter.
    """
    blank = labels_of(table.field(name)).traits.get(BLANK)
    if blank is None:
        return table
    filled = _filled(table, name, "" if blank == MIXED else blank)
    if blank != MIXED:
        return filled
    is_null = table[name].is_null().to_numpy()
    if_blank = _chosen(filled, subset)[is_null]
    if_missing = _chosen(table, subset)[is_null] & (not is_in_the_model)
    if (if_blank != if_missing).any():
        why = "R keeps a blank text or an NA level as a value; give those cells a name, or make them all NA"
        raise not_honoured(f"the column '{name}', which has empty cells of several kinds,", why)
    return table


def _chosen(table: pa.Table, subset: Node | None) -> np.ndarray:
    return np.ones(len(table), bool) if subset is None else evaluate(subset, table, "subset") > 0


def _filled(table: pa.Table, name: str, blank: str) -> pa.Table:
    column = table[name]
    if pa.types.is_dictionary(column.type):
        factor = column.combine_chunks()
        levels = pa.concat_arrays([pa.array([blank], factor.dictionary.type), factor.dictionary])
        codes = pc.fill_null(pc.add(factor.indices, 1), 0).cast(factor.indices.type)
        column = pa.DictionaryArray.from_arrays(codes, levels)
    else:
        column = pc.fill_null(column, blank)
    return table.set_column(table.schema.get_field_index(name), table.field(name), column)
