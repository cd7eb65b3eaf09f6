"""Periods as people write them: 201912, `2019Q4`, `Oct 2019`, `2019-20`, `wave 3`.

Of the readings that fit every period, the one that leaves the fewest gaps is taken.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gstar_core.arrays import Floats, Ints
from gstar_core.data.readers.dates import MONTH_NAMES, parse_dates
from gstar_core.sample.period_scales import (
    Scale,
    date_scale,
    day_number_scale,
    day_positions,
    fraction_scales,
    long_years,
    week_positions,
)

_MONTHS = {name[:length]: number for number, name in enumerate(MONTH_NAMES, 1) for length in (3, 4, 9)}
_CENTURY_TURNS_AT = 50

_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_SHORT_YEAR = r"'?(?P<year>\d\d)"
_MARK = r" ?[-/.:_,]? ?"
_MONTH_NAME = rf"(?P<part>{'|'.join(_MONTHS)})\.?"
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
_STAMP = rf"{_YEAR}(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?"


@dataclass(frozen=True)
class _Form:
    """A year and a part of it."""

    pattern: str
    unit: str
    is_doubtful: bool = False


_PER_YEAR = {"half-year": 2, "quarter": 4, "month": 12, "week": 53, "ISO week": 53, "day": 366}
_NAMED_PARTS = [
    ("month", _MONTH_NAME),
    ("month", r"m(?:onth)? ?(?P<part>\d\d?)"),
    ("quarter", r"(?:q|qtr|quarter) ?0?(?P<part>\d)"),
    ("quarter", r"(?P<part>\d)q"),
    ("half-year", r"[hs](?P<part>\d)"),
    ("half-year", r"(?P<part>\d)h"),
    ("week", r"(?:w|wk|week) ?(?P<part>\d\d?)"),
]
_FORMS = [
    _Form(rf"{_YEAR}-w(?P<part>\d\d)", "ISO week"),
    _Form(rf"{_YEAR}[-/](?P<part>\d\d)", "month"),
    _Form(rf"(?P<part>\d\d)[-/.]{_YEAR}", "month"),
    *(
        _Form(_MARK.join(pieces), unit, is_doubtful=year == _SHORT_YEAR)
        for year in (_YEAR, _SHORT_YEAR)
        for unit, part in _NAMED_PARTS
        for pieces in ((year, part), (part, year))
    ),
    _Form(rf"{_YEAR}{_MARK}(?P<part>\d\d?)", "month", is_doubtful=True),
    _Form(rf"{_YEAR}(?:{_MARK}|0)(?P<part>\d)", "quarter", is_doubtful=True),
    _Form(rf"{_YEAR}{_MARK}(?P<part>\d)", "half-year", is_doubtful=True),
    _Form(rf"{_YEAR}{_MARK}(?P<part>\d\d?)", "week", is_doubtful=True),
    _Form(rf"{_YEAR}{_MARK}(?P<part>\d\d\d)", "day", is_doubtful=True),
    _Form(rf"(?P<part>\d\d?){_MARK}{_YEAR}", "month", is_doubtful=True),
    _Form(rf"(?P<part>\d){_MARK}{_YEAR}", "quarter", is_doubtful=True),
]


def number_scale(values: NDArray[Any]) -> Scale | None:
    """Whole numbers count periods, unless they make more sense as stamps. None if the numbers are no periods."""
    if not np.isfinite(values).all() or np.abs(values).max() > 2**53:
        return None
    if (values != np.round(values)).any():
        return _decimal_scale(values.astype(float))
    counter = Scale(values.astype(np.int64))
    if (dated := day_number_scale(counter.positions)) is not None:
        return dated
    if (counter.steps == 1).all():
        return counter
    texts = [str(value) for value in counter.positions.tolist()]
    # Stata's day numbers have five digits and can look like stamps by chance, so such stamps must close a gap.
    could_be_days = max(map(len, texts)) < 6
    stamps = (
        scale
        for scale in (*_stamp_scales(texts), *_form_scales(texts))
        if scale.n_neighbours > counter.n_neighbours or (not could_be_days and _skips_no_cycle(scale))
    )
    found = _fewest_gaps([*stamps, counter]) or counter
    return replace(found, doubt=None) if np.array_equal(found.numbers, counter.numbers) else found


def text_scale(labels: Sequence[str]) -> Scale | None:
    """None unless all are written in one known way, which may have the same words around it."""
    texts = [" ".join(label.lower().replace("–", "-").split()) for label in labels]
    if (scale := _spelled_scale(texts)) is not None:
        return scale
    texts = [re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| \[yr\d{4}\]$", "", text) for text in texts]
    before = _shared_words(texts)
    after = _shared_words([text.removeprefix(before)[::-1] for text in texts])[::-1]
    scale = _spelled_scale([text.removeprefix(before).removesuffix(after) for text in texts])
    # The numbers in "t-2" and "2 years ago" may count backwards.
    if scale is not None and scale.doubt is None and (after or before.endswith("-")):
        return replace(scale, doubt="periods that rise with the number in them")
    return scale


def _shared_words(texts: Sequence[str]) -> str:
    """What all begin with, up to the first digit."""
    places = takewhile(lambda found: len(found) == 1 and not min(found).isdigit(), map(set, zip(*texts, strict=False)))
    return "".join(min(found) for found in places)


def _spelled_scale(texts: Sequence[str]) -> Scale | None:
    if _matches(_NUMBER, texts):
        values = np.array(texts, float)
        # As text, "2019.1" and "2019.10" are January and October.
        if len(np.unique(values)) == len(values) and (scale := number_scale(values)) is not None:
            return scale
    return _fewest_gaps([*_date_scales(texts), *_span_scales(texts), *_form_scales(texts), *_month_scales(texts)])


def _fewest_gaps(scales: Iterable[Scale]) -> Scale | None:
    """Of equals, the first."""
    return max((scale for scale in scales if scale.keeps_apart), key=lambda scale: scale.n_neighbours, default=None)


def _skips_no_cycle(scale: Scale) -> bool:
    return scale.cycles is not None and bool((np.diff(np.unique(scale.cycles)) == 1).all())


def _matches(pattern: str, texts: Sequence[str]) -> list[re.Match[str]]:
    """All of them, or none."""
    found, compiled = [], re.compile(pattern, re.ASCII)
    for text in texts:
        if (match := compiled.fullmatch(text)) is None:
            return []
        found.append(match)
    return found


def _decimal_scale(values: Floats) -> Scale | None:
    """2019.25 is a fraction of a year, but 2019.12 a month and 2019.4 a quarter."""
    scales = list(fraction_scales(values))
    for places in (1, 2):
        if np.allclose(values.round(places), values, 0, 2e-4):
            scales += _form_scales([f"{value:.{places}f}" for value in values])
            break
    found = _fewest_gaps(scales)
    return found if found is not None and (found.n_neighbours or len(values) == 1) else None


def _form_scales(texts: Sequence[str]) -> Iterator[Scale]:
    """The first form that is beyond doubt, or else every one that fits."""
    for form in _FORMS:
        if not (found := _matches(form.pattern, texts)):
            continue
        years = np.array([_full_year(match["year"]) for match in found])
        parts = np.array([_MONTHS.get(match["part"]) or int(match["part"]) for match in found])
        if (positions := _positions(form.unit, years, parts)) is None:
            continue
        example = int(np.argmax(parts))
        doubt = f"{form.unit}s ({texts[example]} is {form.unit} {parts[example]} of {years[example]})"
        if form.unit == "week" and (cut_short := np.setdiff1d(long_years(years), years[parts == 53])).size:
            yield Scale(positions, years, f"{doubt}, with no week 53 in {cut_short[0]}")
        else:
            yield Scale(positions, years, doubt if form.is_doubtful else None)
        if not form.is_doubtful:
            return


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < _CENTURY_TURNS_AT else 1900)


def _positions(unit: str, years: Ints, parts: Ints) -> Ints | None:
    if parts.min() < 1 or parts.max() > _PER_YEAR[unit]:
        return None
    if unit.endswith("week"):
        return week_positions(years, parts, is_iso=unit == "ISO week")
    return day_positions(years, parts) if unit == "day" else years * _PER_YEAR[unit] + parts


def _date_scales(texts: Sequence[str]) -> Iterator[Scale]:
    if (dates := parse_dates(pa.array([text.upper() for text in texts]))[0]) is not None:
        yield date_scale(dates.to_numpy(zero_copy_only=False))


def _stamp_scales(texts: Sequence[str]) -> Iterator[Scale]:
    """20191231, with or without hours, minutes and seconds."""
    if not (found := _matches(_STAMP, texts)):
        return
    written = ["{}-{}-{}T{}:{}:{}".format(*match.groups("00")) for match in found]
    try:
        dates = np.array(written, "datetime64[s]")
    except ValueError:
        return
    scale = date_scale(dates)
    yield replace(scale, doubt=f"{scale.doubt or 'dates'} ({texts[-1]} is {written[-1].removesuffix('T00:00:00')})")


def _span_scales(texts: Sequence[str]) -> Iterator[Scale]:
    """School and fiscal years, and longer spans that are all of one length: `2019-20`, `1990/1994`, `99/00`."""
    for year in (_YEAR, _SHORT_YEAR):
        if found := _matches(rf"{year} ?[-/_] ?(?:\d\d)?(?P<end>\d\d)", texts):
            starts = np.array([_full_year(match["year"]) for match in found])
            lengths = {(int(match["end"]) - int(match["year"])) % 100 for match in found}
            if lengths == {1} or (year == _YEAR and len(lengths) == 1):
                yield Scale(starts)


def _month_scales(texts: Sequence[str]) -> Iterator[Scale]:
    if found := _matches(_MONTH_NAME, texts):
        yield Scale(np.array([_MONTHS[match["part"]] for match in found]), doubt="months of one calendar year")
