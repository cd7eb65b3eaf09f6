"""Now `gstar.terminal`."""

from gstar.terminal import add_commands

__all__ = ["add_commands"]
