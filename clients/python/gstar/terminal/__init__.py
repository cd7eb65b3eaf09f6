"""A `gstar` subcommand for each analysis in the registry."""

from typing import Any

import typer
from typer.core import TyperGroup


class _WithAnalyses(TyperGroup):
    """The registry loads SciPy, so it is read only when the server's own commands do not suffice."""

    def _load_analyses(self) -> None:
        from gstar.terminal.command import commands

        for command in commands():
            self.add_command(command)

    def list_commands(self, ctx: Any) -> list[str]:
        self._load_analyses()
        return super().list_commands(ctx)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.commands:
            self._load_analyses()
        return super().get_command(ctx, cmd_name)


def add_commands(app: typer.Typer) -> None:
    app.info.cls = _WithAnalyses
