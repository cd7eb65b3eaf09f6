"""Where the data of an analysis come from, and how it shows its progress."""

import sys
from collections.abc import Callable
from pathlib import Path

from gstar_core.data.examples import EXAMPLE_PREFIX
from gstar_core.data.readers import ReadOptions
from gstar_core.errors import InputError

Source = str | Path | bytes | None
"""An example's id, a file or folder, what came through a pipe, or nothing for an analysis that needs no data."""
Show = Callable[[str, int, int], None]
"""Takes the stage, the work done and the total, which is 0 where it is not known."""


def source_of(argument: str | None, reading: ReadOptions) -> Source:
    if argument is None:
        reading.allow_only((), "a request without data")
        return None
    if argument.startswith(EXAMPLE_PREFIX):
        reading.allow_only((), "a built-in example")
        return argument
    if argument == "-":
        return sys.stdin.buffer.read()
    path = Path(argument)
    if path.is_dir():
        return path
    try:
        with path.open("rb") as file:
            return path if path.is_file() else file.read()
    except OSError as error:
        raise InputError("unreadable_data", f"cannot read {argument}: {error.strerror}") from None
