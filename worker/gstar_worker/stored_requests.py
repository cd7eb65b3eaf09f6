"""A job's request as Redis keeps it: the fields that were sent, and beside them the defaults of that day.

They stay apart because an option that was sent is honoured or refused, and a default is neither.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from pydantic import create_model

from gstar_core.spec.requests import Request


def defaults_of(kind: type[Request]) -> dict[str, Any]:
    fields = kind.model_fields.items()
    return {name: field.get_default(call_default_factory=True) for name, field in fields if not field.is_required()}


@cache
def first_defaults() -> dict[str, dict[str, Any]]:
    """By analysis, those of the first release, whose jobs do not record any."""
    defaults: dict[str, dict[str, Any]] = json.loads(files(__package__).joinpath("first_defaults.json").read_text())
    return defaults


def stored_request(kind: type[Request], record: Mapping[str, bytes]) -> Request:
    """The job's request under the defaults that it was sent under. A field added since has today's."""
    then = json.loads(record["defaults"]) if "defaults" in record else first_defaults()[record["analysis"].decode()]
    changed: dict[str, Any] = {
        name: (kind.model_fields[name].rebuild_annotation(), then[name])
        for name, today in defaults_of(kind).items()
        if then.get(name, today) != today
    }
    if changed:
        kind = create_model(kind.__name__, __base__=kind, **changed)
    return kind.model_validate(json.loads(record["request"]))
