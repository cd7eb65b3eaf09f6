"""Runs an analysis with what was typed."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gstar.local import run_here
from gstar.scripts import with_file_name, with_texts
from gstar.source import source_of
from gstar.terminal.building import flag_of
from gstar.terminal.output import Destination
from gstar.terminal.progress import progress_bar
from gstar_core.analyses.registry import ANALYSES
from gstar_core.commands import model_field
from gstar_core.data.readers import ReadOptions
from gstar_core.errors import InputError, unsupported
from gstar_core.spec.options import Option
from gstar_core.spec.parsing import form_fields, strict_json, validated


def _form(options: list[Option], given: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for field in options:
        texts = given[field.name] or []
        if field.kind == "flag":
            texts = ["true"] if texts else []
        if len(texts) > 1 and not field.depth:
            raise InputError("repeated_field", f"{flag_of(field.name)} was given twice; it takes one value")
        for text in texts:
            is_list = field.depth == 1 and field.kind != "text" and not text.lstrip().startswith("[")
            yield from ((field.name, part.strip()) for part in (text.split(",") if is_list else [text]))


def _in_file(path: Path) -> dict[str, Any]:
    try:
        return dict(strict_json(path.read_text("utf-8-sig")).items())
    except (OSError, ValueError, AttributeError, RecursionError) as error:
        raise InputError("invalid_value", f"{path} must hold one JSON object ({error})", "fields") from None


def fields_given(options: list[Option], given: dict[str, Any]) -> dict[str, Any]:
    fields = with_texts(form_fields(list(_form(options, given))))
    model = given.get("columns", given["formula"])
    named = {"models" if isinstance(model, list) else model_field(model): model} if model else {}
    for part in (named, _in_file(given["fields"]) if given["fields"] else {}):
        if twice := sorted(fields.keys() & part.keys()):
            raise InputError("repeated_field", f"'{twice[0]}' was given twice; give it once")
        fields |= part
    return fields


def run_analysis(name: str, options: list[Option], given: dict[str, Any], reading: ReadOptions) -> None:
    analysis = ANALYSES[name]
    request = validated(analysis.request_type, with_file_name(fields_given(options, given), given["data"]))
    if given["api_key"] and not given["url"]:
        raise unsupported("api_key", "a key is for a server, and no --url is given")
    source = source_of(given["data"], reading)
    destinations = [
        Destination.checked(analysis.name, given["format"], given["table"], path, source)
        for path in given["output"] or [None]
    ]
    with progress_bar(hidden=bool(given["quiet"])) as show:
        if given["url"]:
            from gstar.remote import run_on_server

            key = given["api_key"] or os.environ.get("GSTAR_API_KEY", "")
            result = run_on_server(given["url"], key, analysis.name, request, source, reading, show)
        else:
            result = run_here(analysis, request, source, reading, show)
    destinations[0].warn(result)
    for destination in destinations:
        destination.write(result)
