"""What every reader takes, returns and refuses."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field

import pyarrow as pa

from gstar_core.errors import InputError, listing, unsupported
from gstar_core.limits import Limits

DEFAULT_LIMITS = Limits()
_NAMED_MARKS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " ", "point": "."}


@dataclass(frozen=True)
class ReadOptions:
    """Overrides for the reader's guesses."""

    separator: str | None = None
    """One character, or comma, semicolon, tab, pipe or space."""
    decimal: str | None = None
    """`.` or `,`, or point or comma."""
    encoding: str | None = None
    sheet: str | int | None = None
    """A workbook's sheet, by name or by number from 1."""
    header_row: int | None = None
    """The line or sheet row with the column names, from 1; 0 if there is none."""
    missing: Sequence[str] | None = None
    """The marks that mean missing, in place of the usual ones. An empty cell always does."""
    member: str | None = None
    """The file to read from a zip archive."""

    def __post_init__(self) -> None:
        if self.missing is not None:
            marks = [self.missing] if isinstance(self.missing, str | int | float) else self.missing
            object.__setattr__(self, "missing", tuple(dict.fromkeys(str(mark).strip() for mark in marks)))
        for name in ("separator", "decimal"):
            if (mark := getattr(self, name)) is not None:
                object.__setattr__(self, name, _NAMED_MARKS.get(mark.lower(), mark))
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0'):
            raise invalid_option("separator", "must be one punctuation mark, or comma, semicolon, tab, pipe or space")
        if self.decimal not in (None, ".", ","):
            raise invalid_option("decimal", "must be '.' or ','")
        if self.header_row is not None and self.header_row < 0:
            raise invalid_option("header_row", "counts from 1, and is 0 for a file without column names")
        if self.encoding is not None and not _is_character_set(self.encoding):
            raise invalid_option("encoding", "must name a character set, such as utf-8, utf-16, cp1252 or shift_jis")

    def allow_only(self, honoured: Collection[str], kind: str) -> None:
        for name, value in asdict(self).items():
            if value is not None and name not in honoured:
                raise unsupported(name, f"'{name}' cannot be honoured: it has no meaning for {kind}")


def _is_character_set(name: str) -> bool:
    """Python also has codecs that read escapes or host names; those turn one of these samples into something else."""
    try:
        if "a".encode(name).decode(name) != "a":
            return False
        return "é".encode(name, "replace") not in (b"\\xe9", b"9ca") and "\u0100".encode(name, "replace") != b"\\u0100"
    except (LookupError, ValueError):
        return False


NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class LoadedTable:
    table: pa.Table
    notes: list[str] = field(default_factory=list)
    """What was guessed, changed or left out."""


def invalid_option(name: str, problem: str) -> InputError:
    return InputError("invalid_option", f"'{name}' {problem}", name)


def unreadable(detail: str, field: str = "file") -> InputError:
    return InputError("unreadable_data", detail, field)


def ambiguous(detail: str, field: str) -> InputError:
    """The refusal of a file that can be read in two ways, naming the option that settles it."""
    return InputError("ambiguous_data", detail, field)


def require_shape(limits: Limits, n_rows: int, n_columns: int, field: str = "file") -> None:
    limits.require("max_columns", n_columns, "the number of columns", field)
    limits.require("max_rows", n_rows, "the number of rows", field)
    require_memory(limits, 8 * n_rows * n_columns, field)


def require_memory(limits: Limits, n_bytes: int, field: str = "file") -> None:
    limits.require("max_memory_bytes", n_bytes, "the memory needed to read the data, in bytes,", field)


def require_unpacked_size(limits: Limits, n_bytes: int) -> None:
    limits.require("max_upload_bytes", n_bytes, "the file's size in bytes, after decompression,", "file")


def quoted(text: object, most: int = 40) -> str:
    """A user's value, short and on one line, for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= most else shown[:most] + "…")


def printable(error: BaseException) -> str:
    """A library's complaint, which may quote raw bytes."""
    return "".join(filter(str.isprintable, str(error).partition("\n")[0][:200])) or type(error).__name__


def named(names: Sequence[object], most: int = 40) -> str:
    return listing([quoted(name, most) for name in names])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Remarks:
    """Gathers what was done to columns, so that one note covers all that were treated alike."""

    def __init__(self) -> None:
        self._columns: dict[str, list[str]] = {}

    def add(self, remark: str, column: str) -> None:
        self._columns.setdefault(remark, []).append(column)

    def notes(self) -> list[str]:
        return [f"{remark}: {named(columns)}." for remark, columns in self._columns.items()]
