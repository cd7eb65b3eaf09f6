"""The commands for data that are too large for memory, or may not leave this machine."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gstar.terminal.building import command_of, option, refusals_shown
from gstar.terminal.command import ONE_MODEL, SHARED, annotation_of
from gstar_core.spec.options import options_of
from gstar_core.spec.summarize import SummarizeRequest

if TYPE_CHECKING:
    from gstar_core.data.readers import ReadOptions

_OUTPUT = option(Path, "Running and output", "The file of sums to write.", "--output", "-o", metavar="FILE")
_NO_PRIVACY = "Small cells reveal their rows, and no size of cell is a guarantee of privacy."


def _print(text: str) -> None:
    from gstar_core.formats.wording import visible

    for line in text.splitlines():
        print(visible(line))


def summarize_command() -> Any:
    """`gstar summarize`."""
    options = [field for field in options_of(SummarizeRequest) if field.name != "formula"]

    def run(given: dict[str, Any], reading: "ReadOptions") -> None:
        from gstar.sums import write_sums
        from gstar.terminal.progress import progress_bar
        from gstar.terminal.running import fields_given

        with progress_bar(hidden=bool(given["quiet"])) as show:
            written = write_sums(given["data"], fields_given(options, given), given["output"], reading, show)
        _print(str(written))

    own = {field.name: annotation_of(field) for field in options}
    annotations = {"formula": ONE_MODEL, **own, "output": _OUTPUT, "fields": SHARED["fields"], "quiet": SHARED["quiet"]}
    about = f"Write the sums of the rows within cells to a small file, which is a dataset like any other. {_NO_PRIVACY}"
    return command_of("summarize", run, annotations, required=("output",), help=about)


def join_command() -> Any:
    """`gstar join`."""

    def run(
        files: Annotated[list[Path], typer.Argument(help="Files from `gstar summarize`, such as one for each site.")],
        output: Annotated[Path, typer.Option("--output", "-o", help="The file of sums to write.", metavar="FILE")],
        min_cell_size: Annotated[int, typer.Option(min=1, help="Write nothing if some cell has fewer rows.")] = 1,
    ) -> None:
        from gstar.sums import join

        with refusals_shown(("output", "min_cell_size")):
            _print(str(join(files, output=output, min_cell_size=min_cell_size)))

    single = typer.Typer(add_completion=False, rich_markup_mode="markdown")
    single.command("join", no_args_is_help=True, help=f"Add the sums of several sites. {_NO_PRIVACY}")(run)
    return typer.main.get_command(single)


def convert_command() -> Any:
    """`gstar convert`."""

    def run(given: dict[str, Any], reading: "ReadOptions") -> None:
        from gstar.sums import convert

        notes = convert(given["data"], given["folder"], **asdict(reading))
        _print("\n".join([*notes, f"Wrote {given['folder']}."]))

    annotations = {"folder": Annotated[Path, typer.Argument(help="The folder to make.")]}
    about = "Write a CSV or Stata file of any size to a folder of Parquet files, a piece at a time."
    return command_of("convert", run, annotations, required=("folder",), help=about)
