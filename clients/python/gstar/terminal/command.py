"""Builds each analysis's command from its request model, and runs it."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from gstar.local import run_here
from gstar.source import source_of
from gstar.terminal.building import command_of, flag_of, option
from gstar.terminal.output import Destination
from gstar.terminal.progress import progress_bar
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.registry import ANALYSES
from gstar_core.commands import model_field
from gstar_core.data.readers import ReadOptions
from gstar_core.errors import InputError, unsupported
from gstar_core.formats import FORMATS
from gstar_core.spec.options import Option, options_of
from gstar_core.spec.parsing import form_fields, strict_json, validated

_MODEL, _RUNNING = "Model and method", "Running and output"
_ONE_MODEL = Annotated[
    str | None, typer.Argument(help="Such as `y ~ x1 + x2 | fe`, or a Stata or R command, in quotes.")
]
_MODELS = Annotated[list[str] | None, typer.Argument(help="A formula or a command for each column, each in quotes.")]
_SHARED = {
    "fields": option(Path | None, _MODEL, "A JSON file with further fields of the request.", metavar="FILE"),
    "url": option(
        str | None, _RUNNING, "The server. Without one, it runs here.", "--url", envvar="GSTAR_URL", metavar="URL"
    ),
    "api_key": option(str | None, _RUNNING, "Default: GSTAR_API_KEY, which other users cannot see.", metavar="KEY"),
    "format": option(
        str | None, _RUNNING, f"{', '.join(FORMATS)}. Default: by the output's extension, or text.", metavar="NAME"
    ),
    "table": option(str | None, _RUNNING, "One table of the result.", metavar="NAME"),
    "output": option(
        list[Path] | None,
        _RUNNING,
        "Write to this file. Repeat it for more.",
        "--output",
        "-o",
        metavar="FILE",
        dir_okay=False,
    ),
    "quiet": option(bool | None, _RUNNING, "Show no progress bar.", "--quiet", "-q"),
}


def _annotation(field: Option) -> Any:
    if field.kind == "flag":
        return option(bool | None, _MODEL, field.description, flag_of(field.name))
    sentences = [field.description]
    if field.choices:
        sentences.append(f"Choices: {', '.join(field.choices)}.")
    if field.default is not None:
        shown = ",".join(map(str, field.default)) if isinstance(field.default, list) else field.default
        sentences.append(f"Default: {shown}.")
    if field.required and "required" not in field.description:
        sentences.append("**Required.**")
    metavar = field.kind.upper() + "..." * bool(field.depth)
    # Always a list, so that an option given twice can be refused instead of overwritten.
    return option(list[str] | None, _MODEL, " ".join(sentences), flag_of(field.name), metavar=metavar)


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
        return dict(strict_json(path.read_text("utf-8")).items())
    except (OSError, ValueError, AttributeError, RecursionError) as error:
        raise InputError("invalid_value", f"{path} must hold one JSON object ({error})", "fields") from None


def _fields(options: list[Option], given: dict[str, Any]) -> dict[str, Any]:
    fields, model = form_fields(list(_form(options, given))), given.get("columns", given["formula"])
    named = {"models" if isinstance(model, list) else model_field(model): model} if model else {}
    for part in (named, _in_file(given["fields"]) if given["fields"] else {}):
        if twice := sorted(fields.keys() & part.keys()):
            raise InputError("repeated_field", f"'{twice[0]}' was given twice; give it once")
        fields |= part
    return fields


def _run(analysis: Analysis[Any], options: list[Option], given: dict[str, Any], reading: ReadOptions) -> None:
    request = validated(analysis.request_type, _fields(options, given))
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


def analysis_command(name: str) -> Any:
    analysis = ANALYSES[name]
    argument = {"columns": _MODELS} if "models" in analysis.request_type.model_fields else {"formula": _ONE_MODEL}
    options = [field for field in options_of(analysis.request_type) if field.name not in argument]
    return command_of(
        name,
        partial(_run, analysis, options),
        argument | {field.name: _annotation(field) for field in options} | _SHARED,
        help=analysis.description,
        epilog="For a list, repeat the option or give JSON such as `[]`. Columns and numbers may be joined by commas.",
    )
