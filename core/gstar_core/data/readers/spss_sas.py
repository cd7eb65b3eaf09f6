"""SPSS and SAS files, through ReadStat."""

import codecs
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

import pyarrow as pa
import pyreadstat

from gstar_core.data.labels import Labels, file_labels, labelled_table
from gstar_core.data.readers.contract import LoadedTable, ReadOptions, Remarks, require_shape, unreadable
from gstar_core.data.readers.dates import dates_from_days, times_from_seconds
from gstar_core.data.readers.encodings import LenientDecoder
from gstar_core.limits import Limits

_TRANSPORT_RECORD = 80
_DAY = 86_400


@dataclass(frozen=True, kw_only=True)
class _Calendar:
    """How a program stores dates and times, which only a column's display format tells from other numbers."""

    origin: date
    units_in_a_day: int
    """Of dates; times always count seconds."""
    dates: str
    times: str
    durations: str

    def read(self, numbers: pa.Array, display: str, name: str, remarks: Remarks) -> pa.Array:
        def shown_as(formats: str) -> bool:
            return re.fullmatch(rf"({formats})[\d.]*", display, re.IGNORECASE) is not None

        values, shift = numbers.to_numpy(zero_copy_only=False), (self.origin - date(1970, 1, 1)).days
        if shown_as(self.dates):
            return dates_from_days(values / self.units_in_a_day + shift)
        if shown_as(self.times):
            return times_from_seconds(values + shift * _DAY)
        if shown_as(self.durations):
            remarks.add("Durations and times of day were read as seconds", name)
        return numbers


_SPSS = _Calendar(
    origin=date(1582, 10, 14),
    units_in_a_day=_DAY,
    dates="[AEJS]?DATE|MOYR|QYR|WKYR",
    times="DATETIME|YMDHMS",
    durations="[DM]?TIME",
)
_SAS = _Calendar(
    origin=date(1960, 1, 1),
    units_in_a_day=1,
    dates="DATE|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|MONYY|YYMON|(IS|[BE])8601DA",
    times="DATETIME|DTDATE|(DATE|MDY)AMPM|(IS|[BE])8601D[NT]",
    durations="TIME|TIMEAMPM|HHMM|TOD|(IS|[BE])8601TM",
)


def read_sav(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    return _read(pyreadstat.read_sav, _SPSS, data, options, limits)


def read_por(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    return _read(pyreadstat.read_por, _SPSS, data, options, limits)


def read_sas(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    return _read(pyreadstat.read_sas7bdat, _SAS, data, options, limits)


def read_xport(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    # The format does not count its rows, and ReadStat would take a second data set for more of them.
    if len(data) % _TRANSPORT_RECORD:
        raise unreadable("the SAS transport file is cut short")
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise unreadable("the SAS transport file holds several data sets; export one")
    return _read(pyreadstat.read_xport, _SAS, data, options, limits)


def _from_bytes(read: Callable[..., Any], data: bytes, **arguments: Any) -> Any:
    return read(io.BytesIO(data), **arguments)


def _read(
    read: Callable[..., Any], calendar: _Calendar, data: bytes, options: ReadOptions, limits: Limits
) -> LoadedTable:
    opened = partial(_from_bytes, read, data, disable_datetime_conversion=True)
    arguments = {} if options.encoding is None else {"encoding": _iconv_name(options.encoding)}
    encoding = options.encoding
    try:
        encoding = encoding or opened(metadataonly=True)[1].file_encoding
        return _table(partial(opened, **arguments), calendar, limits, lambda text: text)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        is_of_text = isinstance(error, UnicodeError) or re.search("encoding|character set", str(error))
        if read is pyreadstat.read_por or not is_of_text:
            raise
    # ReadStat gives up at one bad byte. Latin-1 hands over every byte, to be decoded here.
    decoder = LenientDecoder(encoding or "utf-8")
    loaded = _table(partial(opened, encoding="ISO-8859-1"), calendar, limits, decoder.from_latin1)
    return LoadedTable(loaded.table, loaded.notes + decoder.notes())


def _table(read: partial[Any], calendar: _Calendar, limits: Limits, decode: Callable[[Any], Any]) -> LoadedTable:
    # Only with `user_missing` does ReadStat say which codes mean missing.
    _, declared = read(metadataonly=True, **({"user_missing": True} if read.args[0] is pyreadstat.read_sav else {}))
    require_shape(limits, max(declared.number_rows or 0, 0), declared.number_columns)
    frame, described = read()
    if len(frame) < (declared.number_rows or 0):
        raise unreadable(f"the file is cut short: it holds {len(frame):,} of its {declared.number_rows:,} rows")
    remarks = Remarks()
    names, columns, labels = [], [], []
    for name, series in frame.items():
        names.append(decode(name))
        if described.readstat_variable_types.get(name) == "string":
            columns.append(pa.array(series.map(decode), pa.string(), from_pandas=True))
        else:
            display = described.original_variable_types.get(name) or ""
            columns.append(calendar.read(pa.array(series, pa.float64(), from_pandas=True), display, names[-1], remarks))
        labels.append(_labels(described, name, declared.missing_ranges.get(name, []), decode))
    return LoadedTable(labelled_table(names, columns, labels), remarks.notes())


def _labels(described: Any, name: str, missing: list[dict[str, Any]], decode: Callable[[Any], Any]) -> Labels:
    values = {
        decode(code): decode(label)
        for code, label in described.variable_value_labels.get(name, {}).items()
        if not any(type(code) is type(span["lo"]) and span["lo"] <= code <= span["hi"] for span in missing)
    }
    return file_labels(decode(described.column_names_to_labels.get(name)), values)


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859")
    return {"MAC-ROMAN": "MACINTOSH", "SHIFT_JIS": name, "UTF-8-SIG": "UTF-8"}.get(name, name.replace("_", "-"))
