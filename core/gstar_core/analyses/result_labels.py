"""Gives a result the labels of the columns that it used."""

from collections.abc import Collection, Iterator

import pyarrow as pa

from gstar_core.data.labels import label_rows, labels_of
from gstar_core.spec.names import Piece, cluster_pieces, term_pieces
from gstar_core.spec.results import Record, Result

_MOST_CARRIED_WHOLE = 20
"""Of a column with more value labels, a result carries only those of the codes that it names."""


def labelled(result: Result, schema: pa.Schema) -> Result:
    """The result with the labels of the schema's columns, and of the codes that it names."""
    by_column = {column.name: labels for column in schema if (labels := labels_of(column))}
    if not by_column:
        return result
    named = {(piece.column, piece.code) for piece in _pieces(result, by_column)}
    whole = {column for column, labels in by_column.items() if len(labels.values) <= _MOST_CARRIED_WHOLE}
    rows = [
        row for row in label_rows(schema) if row.code is None or row.column in whole or (row.column, row.code) in named
    ]
    return result.model_copy(update={"labels": rows})


def _pieces(result: Result, columns: Collection[str]) -> Iterator[Piece]:
    terms = set(result.dropped_terms)
    clusters = set()
    tables = (content for _, content in result if isinstance(content, list))
    for row in (vars(row) for table in tables for row in table if isinstance(row, Record)):
        terms.add(row.get("term") or row.get("hypothesis") or "")
        if "cluster" in row:
            clusters.add((row["cluster"], row.get("dimension") or result.settings["cluster"][0]))
    for term in terms:
        yield from term_pieces(term, columns)
    for cluster, dimension in clusters:
        yield from cluster_pieces(cluster, dimension, columns)
