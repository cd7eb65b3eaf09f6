"""The OpenAPI document. Routes read their own bodies, as streams, so the bodies' schemas are added here."""

import json
from collections.abc import Iterator
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.registry import ANALYSES
from gstar_core.formats import FORMATS
from gstar_service.http.error_responses import PROBLEM_TYPE
from gstar_service.outbound.links import DatasetLink
from gstar_service.schemas import Problem

Schema = dict[str, Any]
FILE: Schema = {"type": "string", "format": "binary", "contentMediaType": "application/octet-stream"}
_REFERENCE = "#/components/schemas/{model}"
_CELL = {"type": ["number", "string", "boolean", "null"]}
_DATA_FIELDS = {
    "dataset": {"type": "string", "description": "The id of an uploaded dataset, or `example:NAME`."},
    "data": {
        "description": "The data themselves, instead of `dataset`: by column, or by row.",
        "anyOf": [
            {"type": "object", "additionalProperties": {"type": "array", "items": _CELL}},
            {"type": "array", "items": {"type": "object", "additionalProperties": _CELL}},
        ],
    },
}
_PROBLEMS = {
    401: "The server has API keys, and none of them was sent.",
    403: "A foreign Host or Origin header.",
    404: "No such dataset or job, for this key.",
    409: "The job has no result: not yet (with `Retry-After`), or it was cancelled.",
    413: "Past a size limit or the key's quota, which `detail` names.",
    422: "The request cannot be answered as it stands.",
    429: "Past the key's request rate or its number of unfinished jobs; see `Retry-After`.",
    502: "The host of the file did not send it.",
    503: "Redis or the storage is away, or the server is full; see `Retry-After`.",
}


def reference(name: str) -> Schema:
    return {"$ref": _REFERENCE.format(model=name)}


def problems(*statuses: int) -> dict[int | str, Any]:
    content = {PROBLEM_TYPE: {"schema": reference(Problem.__name__)}}
    return {status: {"description": _PROBLEMS[status], "content": content} for status in statuses}


def result_formats() -> Schema:
    """The media types of a result other than JSON."""
    return {
        entry.media_type.split(";")[0]: {"schema": {"type": "string"}}
        for name, entry in FORMATS.items()
        if name != "json"
    }


def analysis_body(analysis: Analysis[Any]) -> Schema:
    name = analysis.request_type.__name__
    content = {
        "application/json": {"schema": reference(name), "example": dict(analysis.example)},
        "multipart/form-data": {"schema": reference(f"{name}Form")},
    }
    return {"requestBody": {"required": True, "content": content}}


def _or_one_item(field: Schema) -> Schema:
    """A field that takes a list also takes its one item bare."""
    notes = {key: field[key] for key in ("title", "description", "x-default") if key in field}
    choices = field.get("anyOf", [{key: value for key, value in field.items() if key not in notes}])
    lists = [choice for choice in choices if choice.get("type") == "array"]
    if not lists:
        return field
    item = _or_one_item(lists[0]["items"])
    return notes | {"anyOf": [item, lists[0] | {"items": item}, *(choice for choice in choices if choice not in lists)]}


def _default_in_words(field: Schema) -> Schema:
    """Generated clients would require or send a `default`, and an option that is sent must be honoured or refused."""
    if "default" not in field:
        return field
    default, rest = field["default"], {key: value for key, value in field.items() if key != "default"}
    words = "" if default in (None, []) else f"\n\nDefault: `{json.dumps(default)}`."
    return rest | {"description": (field.get("description", "") + words).strip(), "x-default": default}


def _added_schemas() -> Iterator[tuple[str, Schema]]:
    requests = {analysis.request_type.__name__: analysis.request_type for analysis in ANALYSES.values()}
    models: list[type[BaseModel]] = [*requests.values(), Problem, DatasetLink]
    _, found = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)
    for name, schema in found["$defs"].items():
        if "properties" in schema:
            schema["properties"] = {field: _default_in_words(value) for field, value in schema["properties"].items()}
        if name not in requests:
            yield name, schema
            continue
        fields = {field: _or_one_item(value) for field, value in schema["properties"].items()}
        yield name, schema | {"properties": _DATA_FIELDS | fields}
        form = {
            "title": f"{name}Form",
            "required": [*["file"] * requests[name].needs_data, *schema.get("required", ())],
        }
        yield f"{name}Form", schema | form | {"properties": {"file": FILE | {"description": "The data."}} | fields}


def document(app: FastAPI) -> Schema:
    if app.openapi_schema is None:
        whole = get_openapi(
            title=app.title, version=app.version, description=app.description, routes=app.routes, tags=app.openapi_tags
        )
        schemas = dict(_added_schemas()) | whole["components"]["schemas"]
        results = {analysis.result_type.__name__ for analysis in ANALYSES.values()}
        for analysis in ANALYSES.values():
            # Generated clients take the first member of a union that fits.
            schemas[analysis.result_type.__name__]["properties"]["analysis"]["const"] = analysis.name
        any_result = {"anyOf": [reference(name) for name in sorted(results)]}
        schemas["Job"]["properties"]["result"]["anyOf"] = [*any_result["anyOf"], {"type": "null"}]
        whole["paths"]["/v1/jobs/{id}/result"]["get"]["responses"]["200"]["content"]["application/json"]["schema"] = (
            any_result
        )
        whole["components"]["schemas"] = dict(sorted(schemas.items()))
        for operations in whole["paths"].values():
            for operation in operations.values():
                if "security" in operation:
                    # A server without keys asks for none.
                    operation["security"].append({})
        app.openapi_schema = whole
    return app.openapi_schema
