"""Where a result goes, and in which format. All is checked before the work."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from gstar.source import Source
from gstar_core.errors import GstarError, InputError
from gstar_core.formats import FORMATS, Format, check_table, choose_format, encode
from gstar_core.formats.catalog import BINARY
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import visible


def _format_of(path: Path | None) -> str:
    extension = path.suffix.lower().removeprefix(".") if path else ""
    if extension and extension not in (known := [each.extension for each in FORMATS.values()]):
        raise InputError("unknown_format", f"give --format, or end the name in one of {', '.join(known)}", "output")
    return extension or "text"


def _check_writable(path: Path, source: Source) -> None:
    if isinstance(source, Path) and path.exists() and path.samefile(source):
        raise InputError("invalid_value", "this would overwrite the data", "output")
    if not (os.access(path, os.W_OK) if path.exists() else path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError("invalid_value", f"cannot write {path}: its folder is missing, or it is read-only", "output")


@dataclass(frozen=True)
class Destination:
    format: Format
    table: str | None
    path: Path | None

    @classmethod
    def checked(cls, analysis: str, format: str | None, table: str | None, path: Path | None, source: Source) -> Self:
        chosen = choose_format(_format_of(path) if format is None else format)
        check_table(analysis, table)
        if path is not None:
            _check_writable(path, source)
        elif chosen.name in BINARY and sys.stdout.isatty():
            raise InputError("invalid_value", f"{chosen.name} is binary; name a file with --output", "format")
        return cls(chosen, table, path)

    def warn(self, result: Dump) -> None:
        if self.path is not None or self.format.name in ("json", "csv", *BINARY):
            # Nobody is reading a document, which would carry them.
            for notice in result["warnings"]:
                print(visible(f"gstar: warning: {notice['message']} [{notice['code']}]"), file=sys.stderr)

    def write(self, result: Dump) -> None:
        content = encode(result, self.format, self.table) + b"\n" * (self.format.name == "json")
        if self.path is None:
            sys.stdout.buffer.write(content)
            sys.stdout.buffer.flush()
            return
        try:
            self.path.write_bytes(content)
        except OSError as error:
            raise GstarError("unwritable", f"cannot write {self.path}: {error.strerror}", "output") from None
