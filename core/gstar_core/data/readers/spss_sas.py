"""SPSS and SAS files, through ReadStat."""

import codecs
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyreadstat

from gstar_core.data.labels import Labels, file_labels, labelled_table
from gstar_core.data.readers.contract import LoadedTable, ReadOptions, require_shape, unreadable
from gstar_core.data.readers.frames import from_pandas
from gstar_core.limits import Limits

_TRANSPORT_RECORD = 80


def read_sav(path: Path, options: ReadOptions, limits: Limits) -> LoadedTable:
    return _read(pyreadstat.read_sav, path, options, limits)


def read_por(path: Path, options: ReadOptions, limits: Limits) -> LoadedTable:
    return _read(pyreadstat.read_por, path, options, limits)


def read_sas(path: Path, options: ReadOptions, limits: Limits) -> LoadedTable:
    return _read(pyreadstat.read_sas7bdat, path, options, limits)


def read_xport(path: Path, options: ReadOptions, limits: Limits) -> LoadedTable:
    # The format does not count its rows, and ReadStat would take a second data set for more of them.
    data = path.read_bytes()
    if len(data) % _TRANSPORT_RECORD:
        raise unreadable("the SAS transport file is cut short")
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise unreadable("the SAS transport file holds several data sets; export one")
    return _read(pyreadstat.read_xport, path, options, limits)


def _read(read: Callable[..., Any], path: Path, options: ReadOptions, limits: Limits) -> LoadedTable:
    arguments = {} if options.encoding is None else {"encoding": _iconv_name(options.encoding)}
    _, declared = read(str(path), metadataonly=True, **arguments)
    require_shape(limits, max(declared.number_rows or 0, 0), declared.number_columns)
    frame, described = read(str(path), **arguments)
    if len(frame) < (declared.number_rows or 0):
        raise unreadable(f"the file is cut short: it holds {len(frame):,} of its {declared.number_rows:,} rows")
    loaded = from_pandas(frame)
    names = loaded.table.column_names
    missing = (
        read(str(path), metadataonly=True, user_missing=True, **arguments)[1].missing_ranges
        if read is pyreadstat.read_sav
        else {}
    )
    labels = [_labels(described, name, missing.get(name, [])) for name in names]
    return LoadedTable(labelled_table(names, loaded.table.columns, labels), loaded.notes)


def _labels(described: Any, name: str, missing: list[dict[str, Any]]) -> Labels:
    values = {
        code: label
        for code, label in described.variable_value_labels.get(name, {}).items()
        if not any(type(code) is type(span["lo"]) and span["lo"] <= code <= span["hi"] for span in missing)
    }
    return file_labels(described.column_names_to_labels.get(name), values)


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859")
    return {"MAC-ROMAN": "MACINTOSH", "SHIFT_JIS": name, "UTF-8-SIG": "UTF-8"}.get(name, name.replace("_", "-"))
