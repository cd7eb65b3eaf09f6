"""SPSS and SAS files, through ReadStat."""

import codecs
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyreadstat

from gstar_core.data.readers.contract import LoadedTable, ReadOptions, named, require_shape, unreadable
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
    labelled = list(described.variable_value_labels)
    notes = [f"Columns with value labels are used by their codes: {named(labelled)}."] if labelled else []
    return LoadedTable(loaded.table, loaded.notes + notes)


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859")
    return {"MAC-ROMAN": "MACINTOSH", "SHIFT_JIS": name, "UTF-8-SIG": "UTF-8"}.get(name, name.replace("_", "-"))
