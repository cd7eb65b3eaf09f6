"""A request model's fields as a person fills them in, at the terminal or on the page."""

from dataclasses import dataclass
from typing import Any, Literal

from gstar_core.spec.requests import Request

_EXPRESSIONS = ("command", "formula", "subset", "hypotheses", "equations", "models", "keep", "drop", "labels", "rows")
_OF_FILES = ("script", "log", "file_name")
_TEXTS = (*_EXPRESSIONS, *_OF_FILES)
"""The text fields that do not name columns."""


@dataclass(frozen=True, kw_only=True)
class Option:
    name: str
    description: str
    kind: Literal["flag", "choice", "number", "column", "text"]
    depth: int
    """0 for one value, 1 for a list, 2 for a list of lists."""
    choices: list[str]
    default: Any
    required: bool


def options_of(model: type[Request]) -> list[Option]:
    schema = model.model_json_schema()
    # These are required unless a command gives them.
    needed = {name for name, field in model.model_fields.items() if field.validate_default and model.needs_a_model}
    needed |= set(schema.get("required", ()))
    return [_option(name, field, name in needed) for name, field in schema["properties"].items()]


def _alternatives(schema: dict[str, Any]) -> list[dict[str, Any]]:
    return [each for each in schema.get("anyOf", [schema]) if each.get("type") not in ("null", None)]


def _option(name: str, field: dict[str, Any], required: bool) -> Option:
    values, depth = _alternatives(field), 0
    while values[0].get("type") == "array":
        values, depth = _alternatives(values[0]["items"]), depth + 1
    types, choices = {each["type"] for each in values}, [choice for each in values for choice in each.get("enum", [])]
    kind: Literal["flag", "choice", "number", "column", "text"] = "text"
    if choices:
        kind = "choice"
    elif types == {"boolean"}:
        kind = "flag"
    elif types <= {"number", "integer"}:
        kind = "number"
    elif types == {"string"} and name not in _TEXTS:
        kind = "column"
    description = " ".join(field.get("description", "").split())
    return Option(
        name=name,
        description=description,
        kind=kind,
        depth=depth,
        choices=choices,
        default=field.get("default"),
        required=required,
    )
