"""What the commands that read data share: their arguments, and how a refusal is shown."""

import inspect
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gstar_core.errors import GstarError, InputError

if TYPE_CHECKING:
    from gstar_core.data.readers import ReadOptions

_READING = "Reading the file"


def option(kind: Any, panel: str, description: str, *names: str, **more: Any) -> Any:
    return Annotated[kind, typer.Option(*names, help=description, rich_help_panel=panel, **more)]


_DATA = Annotated[
    str, typer.Argument(help="A data file, a folder of Parquet files, `-` for standard input, or `example:NAME`.")
]
_READERS_OPTIONS = {
    "separator": option(str | None, _READING, "One mark, or tab, semicolon or space.", metavar="MARK"),
    "decimal": option(str | None, _READING, "The decimal mark.", metavar="MARK"),
    "encoding": option(str | None, _READING, "The character set, such as cp1252.", metavar="NAME"),
    "sheet": option(str | None, _READING, "A workbook's sheet, by name or by number from 1.", metavar="NAME"),
    "header_row": option(int | None, _READING, "The row of column names, from 1; 0 for none.", metavar="NUMBER"),
    "missing": option(
        list[str] | None, _READING, "A mark that means missing, in place of the usual ones. Repeat it.", metavar="MARK"
    ),
    "member": option(str | None, _READING, "The file to read from a zip archive.", metavar="NAME"),
}


def flag_of(field: str) -> str:
    return "--" + field.replace("_", "-")


@contextmanager
def refusals_shown(options: Collection[str]) -> Iterator[None]:
    """Prints a refusal, after the flag at fault if that is one of the `options`, and ends the command."""
    from gstar_core.formats.wording import visible

    try:
        yield
    except GstarError as error:
        place = f"{flag_of(str(error.field))}: " if error.field in options else ""
        typer.echo(visible(f"gstar: {place}{error.detail} [{error.code}]"), err=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


def command_of(
    name: str,
    work: Callable[[dict[str, Any], "ReadOptions"], None],
    annotations: dict[str, Any],
    required: Collection[str] = (),
    **settings: Any,
) -> Any:
    """It takes the data and the reader's options beside these `annotations`, which may make the data optional."""
    annotations = {"data": _DATA, **annotations, **_READERS_OPTIONS}

    def run(**given: Any) -> None:
        from gstar_core.data.readers import ReadOptions

        with refusals_shown(annotations.keys() - {"data", "formula"}):
            work(given, ReadOptions(**{each: given[each] for each in _READERS_OPTIONS}))

    run.__annotations__ = annotations
    vars(run)["__signature__"] = inspect.Signature(
        [
            inspect.Parameter(
                each,
                inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if annotation is _DATA or each in required else None,
                annotation=annotation,
            )
            for each, annotation in annotations.items()
        ]
    )
    single = typer.Typer(add_completion=False, rich_markup_mode="markdown")
    single.command(name, no_args_is_help=True, **settings)(run)
    return typer.main.get_command(single)
