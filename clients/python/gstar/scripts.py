"""An audit's do-file and log, which may be given by their paths."""

import os
from pathlib import Path
from typing import Any

from gstar_core.errors import InputError

_FILE_ENDINGS = (".do", ".log", ".smcl", ".txt")
_OTHER_PROGRAMS = {".py": 'in Python, call gstar.audit(script="{}")', ".r": 'in R, call gstar_audit(script = "{}")'}


def with_texts(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with the file's text wherever `script` or `log` is a path."""
    return fields | {name: _text_of(fields[name], name) for name in ("script", "log") if _is_a_path(fields.get(name))}


def with_file_name(fields: dict[str, Any], data: object) -> dict[str, Any]:
    """The fields, with the name of the data's file if there is a do-file, which may load several."""
    is_a_file = isinstance(data, str | os.PathLike) and Path(data).is_file()
    return {"file_name": Path(str(data)).name} | fields if is_a_file and fields.get("script") else fields


def is_python_script(script: object) -> bool:
    return _is_a_path(script) and str(script).lower().endswith(".py")


def _is_a_path(value: object) -> bool:
    if not isinstance(value, str) or "\n" in value:
        return isinstance(value, os.PathLike)
    return value.lower().endswith((*_FILE_ENDINGS, *_OTHER_PROGRAMS)) or os.path.exists(value)


def _text_of(name: str | os.PathLike[str], field: str) -> str:
    path = Path(name)
    if mend := _OTHER_PROGRAMS.get(path.suffix.lower()):
        detail = f"gstar reads only Stata's do-files and logs, and your own program runs this one: {mend.format(path)}"
        raise InputError("invalid_value", detail, field)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError("unreadable_data", f"cannot read {path}: {error.strerror}", field) from None
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")  # As Stata wrote before version 14.
