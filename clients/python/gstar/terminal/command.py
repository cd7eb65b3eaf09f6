"""Builds the commands. What they run is imported only then, so that their help need not wait for NumPy and SciPy."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gstar.terminal.building import command_of, flag_of, option
from gstar_core import spec
from gstar_core.analyses.summaries import DESCRIPTIONS
from gstar_core.errors import GstarError
from gstar_core.spec.options import Option, options_of
from gstar_core.spec.requests import Request

if TYPE_CHECKING:
    from gstar_core.data.readers import ReadOptions

_FORMATS = "json, text, csv, html, markdown, latex, word, excel, dta, ado"
_MODEL, _RUNNING = "Model and method", "Running and output"
ONE_MODEL = Annotated[
    str | None, typer.Argument(help="Such as `y ~ x1 + x2 | fe`, or a Stata or R command, in quotes.")
]
_OPTIONAL_DATA = Annotated[str | None, typer.Argument(help="A data file or `example:NAME`, if there is one.")]
_MODELS = Annotated[list[str] | None, typer.Argument(help="A formula or a command for each column, each in quotes.")]
SHARED = {
    "fields": option(Path | None, _MODEL, "A JSON file with further fields of the request.", metavar="FILE"),
    "url": option(
        str | None, _RUNNING, "The server. Without one, it runs here.", "--url", envvar="GSTAR_URL", metavar="URL"
    ),
    "api_key": option(str | None, _RUNNING, "Default: GSTAR_API_KEY, which other users cannot see.", metavar="KEY"),
    "format": option(str | None, _RUNNING, f"{_FORMATS}. Default: by the output's extension, or text.", metavar="NAME"),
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


def annotation_of(field: Option) -> Any:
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


def _request_type(name: str) -> type[Request]:
    """The registry knows it too, but loads every method. That of wild-bootstrap is called WildBootstrapRequest."""
    wanted = f"{name.title().replace('-', '')}Request"
    modules = (import_module(f"{spec.__name__}.{each.name}") for each in iter_modules(spec.__path__))
    found: type[Request] = next(vars(module)[wanted] for module in modules if wanted in vars(module))
    return found


def analysis_command(name: str) -> Any:
    request_type = _request_type(name)
    argument = {"columns": _MODELS} if "models" in request_type.model_fields else {"formula": ONE_MODEL}
    options = [field for field in options_of(request_type) if field.name not in argument]
    if not request_type.needs_data:
        argument = {"data": _OPTIONAL_DATA, **argument}

    def run(given: dict[str, Any], reading: "ReadOptions") -> None:
        from gstar.terminal.running import run_analysis

        run_analysis(name, options, given, reading)

    return command_of(
        name,
        run,
        argument | {field.name: annotation_of(field) for field in options} | SHARED,
        help=DESCRIPTIONS[name],
        epilog="For a list, repeat the option or give JSON such as `[]`. Columns and numbers may be joined by commas.",
    )


def columns_command() -> Any:
    def run(given: dict[str, Any], reading: "ReadOptions") -> None:
        from gstar.terminal.columns import show_columns

        show_columns(given, reading)

    return command_of("columns", run, {}, help="List a data file's columns, with their types and labels.")


def stata_command() -> Any:
    def run(file: Annotated[Path, typer.Argument(help="The request, as Stata's command wrote it.")]) -> None:
        from gstar.terminal.stata import answer_stata
        from gstar_core.formats.wording import visible

        try:
            answer_stata(file)
        except GstarError as error:
            typer.echo(visible(f"gstar: {error.detail} [{error.code}]"), err=True)
            raise typer.Exit(2) from None

    single = typer.Typer(add_completion=False)
    single.command("stata", no_args_is_help=True, help="Answer a request of Stata's gstar command.")(run)
    return typer.main.get_command(single)
