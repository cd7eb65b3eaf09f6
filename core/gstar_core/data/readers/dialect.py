"""Works out how a delimited file is laid out, from its first lines."""

import csv
import re
from dataclasses import dataclass
from itertools import accumulate, islice

from gstar_core.data.readers.contract import ReadOptions, invalid_option, unreadable
from gstar_core.data.readers.grid import (
    HEAD_ROWS,
    count_titles,
    filled,
    find_header,
    numbered_names,
    title_note,
    usual_width,
)

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas", " ": "spaces"}
LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_HEAD_BYTES = 2**22


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: list[str]
    """One for each cell of a row; empty where the header has none."""
    body_start: int
    """The byte at which the rows begin."""
    notes: list[str]


def sniff(data: bytes, options: ReadOptions) -> Dialect:
    start, skipped = 0, 0
    separator = options.separator
    if declared := re.match(rb'"?sep=([\t -~])"?[,;\t]*(?:\r\n|\r|\n)', data, re.IGNORECASE):
        start, skipped, separator = declared.end(), 1, separator or declared[1].decode()
    if options.header_row:
        line = next(islice(LINE.finditer(data), min(options.header_row - 1, len(data)), None), None)
        if line is None or not line[0].strip():
            raise invalid_option("header_row", f"is {options.header_row}, but that line is empty or past the end")
        start, skipped = line.start(), options.header_row - 1
    elif blank := re.compile(rb"\s*[\r\n]").match(data, start):
        start, skipped = blank.end(), skipped + len(blank[0].splitlines())
    lines = _head(data, start)
    texts = [line.decode() for line in lines]
    notes = []
    if separator is None:
        separator = _guess_separator(texts)
        if separator != ",":
            notes.append(f"Columns were taken to be separated by {SEPARATOR_NAMES[separator]}.")
    rows, ends = _parse(texts, separator)
    if not any(map(filled, rows)):
        raise unreadable("the first line is not a row of a table" if data.strip() else "the file is empty")
    if options.header_row == 0:
        titles = lines[: [0, *ends][count_titles(rows, notes)]]
        return Dialect(separator, numbered_names(usual_width(rows)), start + sum(map(len, titles)), notes)
    numbers = [skipped + end + 1 for end in (0, *ends)]
    header = 0 if options.header_row else find_header(rows, numbers, options.missing)
    notes += title_note(rows, header, numbers[header])
    # Between commas, an extra cell is more often a decimal comma than a row name, unless names are quoted as R does.
    may_be_from_r = separator != "," or texts[ends[header] - 1].startswith('"')
    names = _aligned(rows[header], rows[header + 1 :], may_be_from_r, notes)
    return Dialect(separator, names, start + sum(map(len, lines[: ends[header]])), notes)


def _head(data: bytes, start: int) -> list[bytes]:
    lines = [line[0] for line in islice(LINE.finditer(data, start, start + 4 * _HEAD_BYTES), HEAD_ROWS)]
    kept = sum(size <= _HEAD_BYTES for size in accumulate(map(len, lines)))
    if lines and not kept:
        raise unreadable(f"the first line is longer than {_HEAD_BYTES:,} bytes, so the file is not a table")
    return lines[:kept]


def _parse(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of the line on which each ends."""
    if separator == " ":
        lines = [line.strip(" \r\n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # A huge cell ends the sample.
    return rows, ends


def _guess_separator(lines: list[str]) -> str:
    def regular_rows(separator: str) -> float:
        rows = [row for row in _parse(lines, separator)[0] if filled(row)]
        width = usual_width(rows)
        has_header = any(len(row) in (width, max(width - 1, 2)) and re.search(r"[^\W\d]", "".join(row)) for row in rows)
        if width < 2 or (len(rows[0]) == 1 and not has_header):
            return 0
        # Words, dates and padding hold spaces too, so spaces must do far better than the rest.
        return sum(len(row) == width for row in rows) * (0.3 if separator == " " else 1)

    scores = {mark: regular_rows(mark) for mark in SEPARATOR_NAMES if any(mark in line for line in lines)}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    return next(mark for mark in ",;\t" if mark not in scores or mark == "\t")


def _aligned(header: list[str], rows: list[list[str]], may_be_from_r: bool, notes: list[str]) -> list[str]:
    """Fits the names to rows that are all one cell wider, or to a header that alone ends in a separator."""
    width = usual_width(rows)
    if 0 < width < len(header) and not filled(header[width:]):
        return header[:width]
    rows = [row for row in rows if len(row) == width]
    if width > len(header) and not any(filled(row[len(header) :]) for row in rows):
        return header + [""] * (width - len(header))
    if may_be_from_r and width == len(header) + 1 and len({row[0] for row in rows}) == len(rows):
        notes.append("Each row has one more cell than the header; the first was taken as R's row name.")
        return ["", *header]
    return header
