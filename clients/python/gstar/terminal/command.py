"""Builds each analysis's command from its request model, and runs it."""

import inspect
import os
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.readers import ReadOptions
from gstar_core.errors import GstarError, InputError, unsupported
from gstar_core.formats import FORMATS
from gstar_core.formats.wording import visible
from gstar_core.spec.options import Option, options_of

_MODEL, _READING, _RUNNING = "Model and method", "Reading the file", "Running and output"


def _option(kind: Any, panel: str, description: str, *names: str, **more: Any) -> Any:
    return Annotated[kind, typer.Option(*names, help=description, rich_help_panel=panel, **more)]


_ARGUMENTS = {
    "data": Annotated[str, typer.Argument(help="A data file, `-` for standard input, or `example:NAME`.")],
    "formula": Annotated[str, typer.Argument(help="Such as `y ~ x1 + x2 | fe`, in quotes.")],
}
_SHARED = {
    "separator": _option(str | None, _READING, "One mark, or tab, semicolon or space.", metavar="MARK"),
    "decimal": _option(str | None, _READING, "The decimal mark.", metavar="MARK"),
    "encoding": _option(str | None, _READING, "The character set, such as cp1252.", metavar="NAME"),
    "sheet": _option(str | None, _READING, "A workbook's sheet, by name or by number from 1.", metavar="NAME"),
    "header_row": _option(int | None, _READING, "The row of column names, from 1; 0 for none.", metavar="NUMBER"),
    "missing": _option(
        list[str] | None, _READING, "A mark that means missing, in place of the usual ones. Repeat it.", metavar="MARK"
    ),
    "member": _option(str | None, _READING, "The file to read from a zip archive.", metavar="NAME"),
    "url": _option(
        str | None, _RUNNING, "The server. Without one, it runs here.", "--url", envvar="GSTAR_URL", metavar="URL"
    ),
    "api_key": _option(str | None, _RUNNING, "Default: GSTAR_API_KEY, which other users cannot see.", metavar="KEY"),
    "format": _option(
        str | None, _RUNNING, f"{', '.join(FORMATS)}. Default: by the output's extension, or text.", metavar="NAME"
    ),
    "table": _option(str | None, _RUNNING, "One table of the result.", metavar="NAME"),
    "output": _option(Path | None, _RUNNING, "Write to this file.", "--output", "-o", metavar="FILE", dir_okay=False),
    "quiet": _option(bool | None, _RUNNING, "Show no progress bar.", "--quiet", "-q"),
}


def flag_of(field: str) -> str:
    return "--" + field.replace("_", "-")


def _annotation(option: Option) -> Any:
    if option.kind == "flag":
        return _option(bool | None, _MODEL, option.description, flag_of(option.name))
    sentences = [option.description]
    if option.choices:
        sentences.append(f"Choices: {', '.join(option.choices)}.")
    if option.default is not None:
        shown = ",".join(map(str, option.default)) if isinstance(option.default, list) else option.default
        sentences.append(f"Default: {shown}.")
    if option.required:
        sentences.append("**Required.**")
    metavar = option.kind.upper() + "..." * bool(option.depth)
    # Always a list, so that an option given twice can be refused instead of overwritten.
    return _option(list[str] | None, _MODEL, " ".join(sentences), flag_of(option.name), metavar=metavar)


def _form(options: list[Option], given: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for option in options:
        texts = given[option.name] or []
        if option.kind == "flag":
            texts = ["true"] if texts else []
        if len(texts) > 1 and not option.depth:
            raise InputError("repeated_field", f"{flag_of(option.name)} was given twice; it takes one value")
        for text in texts:
            is_list = option.depth == 1 and option.kind != "text" and not text.lstrip().startswith("[")
            yield from ((option.name, part.strip()) for part in (text.split(",") if is_list else [text]))


def _run(analysis: Analysis[Any], options: list[Option], given: dict[str, Any]) -> None:
    from gstar.terminal.local import run_here
    from gstar.terminal.output import Destination
    from gstar.terminal.progress import progress_bar
    from gstar.terminal.remote import run_on_server
    from gstar.terminal.source import source_of
    from gstar_core.spec.parsing import form_fields, validated

    request = validated(analysis.request_type, form_fields(list(_form(options, given))) | {"formula": given["formula"]})
    if given["api_key"] and not given["url"]:
        raise unsupported("api_key", "a key is for a server, and no --url is given")
    reading = ReadOptions(**{name: given[name] for name in asdict(ReadOptions())})
    source = source_of(given["data"], reading)
    destination = Destination.checked(analysis.name, given["format"], given["table"], given["output"], source)
    with progress_bar(hidden=bool(given["quiet"])) as show:
        if given["url"]:
            key = given["api_key"] or os.environ.get("GSTAR_API_KEY", "")
            result = run_on_server(given["url"], key, analysis.name, request, source, reading, show)
        else:
            result = run_here(analysis, request, source, reading, show)
    destination.write(result)


def _command(analysis: Analysis[Any]) -> Any:
    options = [option for option in options_of(analysis.request_type) if option.name not in _ARGUMENTS]
    annotations = _ARGUMENTS | {option.name: _annotation(option) for option in options} | _SHARED

    def run(**given: Any) -> None:
        try:
            _run(analysis, options, given)
        except GstarError as error:
            is_option = error.field in annotations and error.field not in _ARGUMENTS
            place = f"{flag_of(str(error.field))}: " if is_option else ""
            typer.echo(visible(f"gstar: {place}{error.detail} [{error.code}]"), err=True)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None

    run.__annotations__ = annotations
    vars(run)["__signature__"] = inspect.Signature(
        [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if name in _ARGUMENTS else None,
                annotation=annotation,
            )
            for name, annotation in annotations.items()
        ]
    )
    single = typer.Typer(add_completion=False, rich_markup_mode="markdown")
    single.command(
        analysis.name,
        help=analysis.description,
        short_help=f"{analysis.summary}.",
        epilog="For a list, repeat the option or give JSON such as `[]`. Columns and numbers may be joined by commas.",
        no_args_is_help=True,
        rich_help_panel="Analyses",
    )(run)
    return typer.main.get_command(single)


@cache
def commands() -> list[Any]:
    return [_command(analysis) for analysis in ANALYSES.values()]
