"""Every part of a result as a table."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args, get_origin

from gstar_core.errors import InputError
from gstar_core.spec.earlier_records import inner_records
from gstar_core.spec.results import Result

Dump = Mapping[str, Any]
"""A result, or one of its records, as JSON values."""

_SHARED_TABLES = {
    "scalars": ("name", "value"),
    "settings": ("name", "value"),
    "n_clusters": ("dimension", "count"),
    "n_dropped": ("reason", "count"),
    "dropped_terms": ("term",),
    "notes": ("note",),
    "all": ("table", "row", "column", "number", "text"),
}
_WHY_ABSENT = {"vcov": "send 'return_vcov': true", "serial_correlation": "it needs a panel with 'time'"}


@dataclass(frozen=True)
class Table:
    """One part of a result as rows of JSON values, from which every format writes it."""

    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    text_columns: Collection[str]
    """Those that hold text or lists, even where every cell is null. The others hold numbers."""

    def records(self) -> list[dict[str, Any]]:
        """The rows, each as a mapping from column to value."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


def result_type(analysis: str) -> type[Result]:
    """The class of an analysis's result."""
    # Loaded on first use, so that the command line starts without SciPy.
    from gstar_core.analyses.registry import ANALYSES

    return ANALYSES[analysis].result_type


@cache
def record_columns(analysis: str) -> dict[str, dict[str, bool]]:
    """For each field that holds records, its columns and whether they are text: an empty table has a header too."""
    tables = sorted(inner_records(result_type(analysis)).items(), key=lambda item: item[0] == "labels")
    return {
        name: {column: _holds_text(field.annotation) for column, field in kind.model_fields.items()}
        for name, kind in tables
    }


def _holds_text(annotation: Any) -> bool:
    """Whether a field of this type can hold text or a list."""
    if annotation is str or get_origin(annotation) in (list, Literal):
        return True
    return any(map(_holds_text, get_args(annotation)))


def check_table(analysis: str, table: str | None) -> str:
    """The name of the table asked for, or of the main one. Refuses a table that this analysis never has."""
    if table is None:
        return result_type(analysis).main_table
    names = [*record_columns(analysis), *_SHARED_TABLES]
    if table not in names:
        detail = f"a result of {analysis} has no table {table[:40]!r}; its tables are {', '.join(names)}"
        raise InputError("unknown_table", detail, "table")
    return table


def is_for_a_paper(result: Dump, table: str | None) -> bool:
    """Whether to lay the result out as a paper's regression table, with a column for each model."""
    return table is None and result["analysis"] == "table"


def table_of(result: Dump, table: str | None) -> Table:
    """The named table of a result, or its main one. Refuses a table that this result lacks."""
    name = check_table(result["analysis"], table)
    if name in _SHARED_TABLES:
        numeric = ("value",) if name == "scalars" else ("count", "row", "number")
        header = _SHARED_TABLES[name]
        return Table(name, header, list(_shared_rows(result, name)), set(header) - set(numeric))
    content = result[name]
    if content is None and name in _WHY_ABSENT:
        raise InputError("unknown_table", f"this result has no '{name}'; {_WHY_ABSENT[name]}", "table")
    if name == "vcov":
        terms = content["terms"]
        rows = [(term, *row) for term, row in zip(terms, content["matrix"], strict=True)]
        first = "(term)" if "term" in terms else "term"
        return Table(name, [first, *terms], rows, {first})
    columns = record_columns(result["analysis"])[name]
    records = content if isinstance(content, list) else [content] * (content is not None)
    text_columns = {column for column, is_text in columns.items() if is_text}
    return Table(name, list(columns), [tuple(map(record.get, columns)) for record in records], text_columns)


def _shared_rows(result: Dump, name: str) -> Iterator[tuple[Any, ...]]:
    """The rows of one of the tables that every analysis has."""
    match name:
        case "scalars":
            for field, content in result.items():
                if _is_number(content):
                    yield field, content
                elif isinstance(content, dict) and field != "settings":
                    yield from ((f"{field}.{key}", value) for key, value in content.items() if _is_number(value))
        case "settings":
            yield from {"analysis": result["analysis"], "version": result["version"], **result["settings"]}.items()
        case "n_clusters" | "n_dropped":
            yield from result[name].items()
        case "all":
            yield from _every_cell(result)
        case _:
            yield from ((text,) for text in result[name])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)


def _every_cell(result: Dump) -> Iterator[tuple[Any, ...]]:
    """Every cell of every table as one long table, for clients that can read only one. Nulls are left out."""
    for name in ("scalars", "settings", "dropped_terms", "notes", *record_columns(result["analysis"])):
        if name not in _SHARED_TABLES and result[name] is None:
            continue
        table = table_of(result, name)
        rows = [dict(map(tuple, table.rows))] if name in ("scalars", "settings") else table.records()
        for number, row in enumerate(rows, 1):
            for column, value in row.items():
                if _is_number(value) and float(value) == value:
                    yield name, number, column, value, None
                elif value is not None:
                    yield name, number, column, None, flat_text(value)


def flat_text(value: object) -> str:
    """A cell as text at full precision; lists are JSON."""
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
