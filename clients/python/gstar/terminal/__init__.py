"""A `gstar` subcommand for each analysis in the registry, a few that work on data, and one for Stata."""

import io
import sys
from functools import cache
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from gstar_core.analyses.summaries import SUMMARIES

_LISTED = {name: (summary, "Analyses") for name, summary in SUMMARIES.items()}
_LISTED["columns"] = ("A data file's columns, with their types and labels", "Data")
_LISTED["summarize"] = ("Write the sums of the rows to a small file that can take their place", "Data")
_LISTED["join"] = ("Add the sums of several sites", "Data")
_LISTED["convert"] = ("Write a large CSV or Stata file to a folder of Parquet files", "Data")
_LISTED["stata"] = ("Answer a request of Stata's gstar command", "Data")


@cache
def _command(name: str) -> Any:
    from gstar.terminal.command import analysis_command, columns_command, stata_command
    from gstar.terminal.large_data import convert_command, join_command, summarize_command

    others = {"columns": columns_command, "stata": stata_command}
    others |= {"summarize": summarize_command, "join": join_command, "convert": convert_command}
    return others[name]() if name in others else analysis_command(name)


class _WithAnalyses(TyperGroup):
    """Building a command takes time, so these are listed by stand-ins, and built only when one is called."""

    _is_listing = False

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        stand_ins = {
            name: TyperCommand(name, short_help=f"{summary}.", rich_help_panel=panel)
            for name, (summary, panel) in _LISTED.items()
        }
        self.commands = {**stand_ins, **self.commands}

    def main(self, *arguments: Any, **settings: Any) -> Any:
        # Results are written in UTF-8, but on Windows a pipe's text would be in a code page that lacks most scripts.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
        # There Typer would also take `tr*` for files' names, and Stata's `$temp` for a variable of the environment.
        settings["windows_expand_args"] = False
        return super().main(*arguments, **settings)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return _command(cmd_name) if cmd_name in _LISTED and not self._is_listing else self.commands.get(cmd_name)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self._is_listing = True
        try:
            super().format_help(ctx, formatter)
        finally:
            self._is_listing = False


def add_commands(app: typer.Typer) -> None:
    app.info.cls = _WithAnalyses
