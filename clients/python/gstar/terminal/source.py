"""What the DATA argument names."""

import sys
from pathlib import Path

from gstar_core.data.examples import EXAMPLE_PREFIX
from gstar_core.data.readers import ReadOptions
from gstar_core.errors import InputError

Source = str | Path | bytes
"""An example's id, a regular file, or what came through a pipe."""


def source_of(argument: str, reading: ReadOptions) -> Source:
    if argument.startswith(EXAMPLE_PREFIX):
        reading.allow_only((), "a built-in example")
        return argument
    if argument == "-":
        return sys.stdin.buffer.read()
    path = Path(argument)
    try:
        with path.open("rb") as file:
            return path if path.is_file() else file.read()
    except OSError as error:
        raise InputError("unreadable_data", f"cannot read {argument}: {error.strerror}") from None
