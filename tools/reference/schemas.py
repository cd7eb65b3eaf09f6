"""A request's fields, with what each takes in words and as a Python type."""

import json
from dataclasses import dataclass
from functools import cache
from typing import Any

from gstar_core.analyses.registry import ANALYSES

Schema = dict[str, Any]
_PYTHON_TYPES = {"boolean": "bool", "integer": "int", "number": "float", "string": "str"}
_BOUNDS = {"minimum": "at least", "exclusiveMinimum": "above", "maximum": "at most", "exclusiveMaximum": "below"}
_BEYOND_ANY_USE = 10**9
"""A bound this large only guards against overflow, and is not worth a reader's time."""


@dataclass(frozen=True, kw_only=True)
class Field:
    """One field. Two analyses share a field if it is equal in all of these."""

    name: str
    description: str
    values: str
    """Its choices or range and its default, in sentences. It is empty where the description says it all."""
    default: str
    python_type: str


def _alternatives(schema: Schema) -> list[Schema]:
    return [each for each in schema.get("anyOf", [schema]) if each.get("type") != "null"]


def _python_types(schema: Schema) -> list[str]:
    types = []
    for each in _alternatives(schema):
        if "enum" in each:
            types.append(f"Literal[{', '.join(map(json.dumps, each['enum']))}]")
        elif each.get("type") == "array":
            # One item may stand for a list of one.
            items = _python_types(each["items"])
            types += [*items, f"Sequence[{' | '.join(items)}]"]
        else:
            types.append(_PYTHON_TYPES.get(each.get("type", ""), "Mapping[str, Any]"))
    return list(dict.fromkeys(types))


def _range(schema: Schema) -> str:
    bounds = {
        words: schema[key] for key, words in _BOUNDS.items() if abs(schema.get(key, _BEYOND_ANY_USE)) < _BEYOND_ANY_USE
    }
    return " and ".join(f"{words} {bound:,.10g}" for words, bound in bounds.items())


def _values(schema: Schema) -> str:
    first = _alternatives(schema)[0]
    if first.get("type") == "array":
        most = f" of up to {first['maxItems']:,}" if "maxItems" in first else ""
        return f"It takes a list{most}. {_values(first['items']).replace('It ', 'Each ')}".strip()
    if "enum" in first:
        *others, last = (f"`{choice}`" for choice in first["enum"])
        return f"It takes {', '.join(others)} or {last}."
    return f"It is {_range(first)}." if _range(first) and len(_alternatives(schema)) == 1 else ""


def _default(schema: Schema) -> str:
    default = schema.get("default")
    if default is None or default == []:
        return ""
    if isinstance(default, bool):
        return f"It is {'on' if default else 'off'} by default."
    return f"The default is `{default if isinstance(default, str) else json.dumps(default)}`."


@cache
def fields_of(analysis: str) -> list[Field]:
    schema = ANALYSES[analysis].request_type.model_json_schema()
    return [
        Field(
            name=name,
            description=" ".join(own["description"].split()),
            values=_values(own),
            default="It is required." if name in schema.get("required", ()) else _default(own),
            python_type=" | ".join(_python_types(own)),
        )
        for name, own in schema["properties"].items()
    ]
