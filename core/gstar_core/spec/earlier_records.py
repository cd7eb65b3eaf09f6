"""Reads a record that an earlier release stored, before some of today's fields existed."""

from collections.abc import Mapping
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel


@cache
def inner_records(kind: type[BaseModel]) -> dict[str, type[BaseModel]]:
    """The fields that hold a record or a table of records, with the records' type."""
    return {
        name: inner
        for name, field in kind.model_fields.items()
        for inner in (field.annotation, *get_args(field.annotation))
        if isinstance(inner, type) and issubclass(inner, BaseModel)
    }


def with_added_fields(kind: type[BaseModel], stored: Mapping[str, Any]) -> dict[str, Any]:
    """The record's JSON values, and each field that it lacks at its default. So an added field must have one."""
    filled = dict(stored)
    for name, field in kind.model_fields.items():
        if name not in stored and not field.is_required():
            filled[name] = field.get_default(call_default_factory=True)
    for name, inner in inner_records(kind).items():
        if isinstance(content := filled.get(name), dict):
            filled[name] = with_added_fields(inner, content)
        elif content and with_added_fields(inner, content[0]) != content[0]:
            filled[name] = [with_added_fields(inner, row) for row in content]
    return filled


def plotted_by_earlier_releases(recommended: str) -> str:
    """The method whose draws a report shows, if it was stored before reports had `plotted_method`."""
    return next((name for name in recommended.split("+") if name in ("WCR-C", "WCR-S", "AR-WCR", "RI-t")), "WCR-C")
