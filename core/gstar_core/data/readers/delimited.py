"""CSV and its relatives. Arrow splits the text into cells; `cells` decides what they hold."""

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gstar_core.data.readers.body import typed_body
from gstar_core.data.readers.cells import Habits
from gstar_core.data.readers.columns import any_true
from gstar_core.data.readers.contract import (
    LoadedTable,
    ReadOptions,
    counted,
    quoted,
    require_memory,
    require_shape,
    unreadable,
)
from gstar_core.data.readers.dialect import SEPARATOR_NAMES, Dialect, sniff
from gstar_core.data.readers.grid import numbered_names
from gstar_core.data.readers.numerals import Decimal
from gstar_core.limits import Limits

_QUOTED = rb'"[^"]*+(?:""[^"]*+)*+"'
_BLOCK_BYTES = 2**23
_MOST_ODD_LINES = 50


def read_delimited(data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    """`data` is UTF-8."""
    if data.endswith((b"\x1a", b"\0")):
        data = data.rstrip(b"\x1a\0")
    dialect = sniff(data, options)
    require_shape(limits, 0, len(dialect.names))
    if b"\xef" in data and (mark := b"\xef\xbb\xbf") in data:
        data = data[: dialect.body_start] + data[dialect.body_start :].replace(mark, b"")
    data = _without_padding(data, dialect)
    splitter = _Splitter(data, dialect, has_usual_marks=options.missing is None)
    splitter.require_size(limits)
    notes = list(dialect.notes)
    cells = splitter.split(notes)
    usual_decimal: Decimal | None = None if dialect.separator == ";" else "."
    habits = Habits(options.decimal, usual_decimal, ["NA"] if splitter.quotes_na else [], options.missing)
    return typed_body(dialect.names, cells, habits, notes)


def _without_padding(data: bytes, dialect: Dialect) -> bytes:
    """Arrow sees a quote only at the very start of a cell, and takes every space for a separator of its own."""
    separator, start = re.escape(dialect.separator.encode()), dialect.body_start
    if dialect.separator == " ":
        padding = rb"(?<![^ \r\n]) +| +(?![^\r\n])"
    elif b'"' in data and re.search(rb'(?:^|[\r\n%s]) +"' % separator, data[start : start + 2**16]):
        padding = rb'(?<![^\r\n%s]) +(?=")' % separator
    else:
        return data
    return data[:start] + re.sub(rb"(%s)|%s" % (_QUOTED, padding), rb"\1", data[start:])


class _Splitter:
    def __init__(self, data: bytes, dialect: Dialect, *, has_usual_marks: bool) -> None:
        self.data = data
        self.dialect = dialect
        self.has_quotes = data.find(b'"', dialect.body_start) >= 0
        self.quotes_na = has_usual_marks and self.has_quotes and b'"NA"' in data and self._leaves_numbers_bare()
        self.n_lines = 1 + max(
            data.count(end, dialect.body_start) for end in (b"\n", b"\r") if end in data or end == b"\n"
        )
        self.odd_lines: list[Any] = []

    def _leaves_numbers_bare(self) -> bool:
        """Such a file, as R writes it, tells Namibia's "NA" from a missing value."""
        start = self.dialect.body_start
        return re.search(rb"\d", re.sub(_QUOTED + rb'|"[^"]*$', b"", self.data[start : start + 2**16])) is not None

    def _arguments(self, *, use_threads: bool) -> dict[str, Any]:
        names = numbered_names(len(self.dialect.names))
        return {
            "input_file": pa.BufferReader(pa.py_buffer(self.data)[self.dialect.body_start :]),
            "read_options": csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=use_threads),
            "parse_options": csv.ParseOptions(
                delimiter=self.dialect.separator,
                newlines_in_values=self.has_quotes,
                invalid_row_handler=None if use_threads else self._on_odd_line,
            ),
            "convert_options": csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,
                null_values=["NA"],
                strings_can_be_null=self.quotes_na,
                quoted_strings_can_be_null=False,
            ),
        }

    def _on_odd_line(self, line: Any) -> str:
        if line.text.replace(self.dialect.separator, "").strip():
            self.odd_lines.append(line)
        return "skip" if len(self.odd_lines) <= _MOST_ODD_LINES else "error"

    def require_size(self, limits: Limits) -> None:
        n_cells = min(self.n_lines * len(self.dialect.names), len(self.data))
        if self.n_lines > limits.max_rows + 1:
            # Empty lines and line breaks within cells are not rows, so count before refusing.
            n_rows = 0
            arguments = self._arguments(use_threads=False)
            arguments["parse_options"].invalid_row_handler = lambda _: "skip"
            try:
                for batch in csv.open_csv(**arguments):
                    n_rows += len(batch)
                    limits.require("max_rows", n_rows, "the number of rows read so far", "file")
            except pa.ArrowInvalid:
                pass  # Splitting names the fault.
        require_memory(limits, 2 * len(self.data) + 12 * n_cells)

    def split(self, notes: list[str]) -> pa.Table:
        if not re.compile(rb"\S").search(self.data, self.dialect.body_start):
            return pa.table({name: pa.array([], pa.string()) for name in numbered_names(len(self.dialect.names))})
        try:
            body = csv.read_csv(**self._arguments(use_threads=True))
        except pa.ArrowInvalid:
            body = self._split_around_odd_lines(notes)
        if self.has_quotes and body.num_rows + 1 < self.n_lines:
            self._check_quotes(body, notes)
        return body

    def _split_around_odd_lines(self, notes: list[str]) -> pa.Table:
        """Comments and closing footnotes may have any width. Any other such line may be data, and is refused."""
        try:
            body = csv.read_csv(**self._arguments(use_threads=False))
        except pa.ArrowInvalid:
            if not self.odd_lines:
                raise unreadable(f"a row runs on for over {_BLOCK_BYTES:,} bytes; is a quote left open?") from None
            raise unreadable(self._describe(self.odd_lines[0])) from None
        end = len(self.data)
        for line in reversed(self.odd_lines):
            start = self.data.rfind(text := line.text.encode(), 0, end)
            is_last = not self.data[start + len(text) : end].strip(b" \t\r\n" + self.dialect.separator.encode())
            is_prose = (line.actual_columns == 1 and " " in line.text.strip()) or re.match(
                r'"?(notes?|sources?)\b', line.text, re.IGNORECASE
            )
            if is_last and is_prose and re.search(r"[^\W\d]", line.text) and "\n" not in line.text:
                end = start
            elif not line.text.startswith("#"):
                earliest = next(odd for odd in self.odd_lines if not odd.text.startswith("#"))
                raise unreadable(self._describe(earliest))
        if self.odd_lines:
            first = quoted(self.odd_lines[0].text)
            notes.append(f"Left out {counted(len(self.odd_lines), 'line')} of comments or footnotes, such as {first}.")
        return body

    def _describe(self, line: Any) -> str:
        found = re.compile(rb"(?<![^\r\n])%s(?![^\r\n])" % re.escape(line.text[:2000].encode())).search(
            self.data, self.dialect.body_start
        )
        start = found.start() if found else max(self.data.find(line.text.encode(), self.dialect.body_start), 0)
        number = 1 + max(self.data.count(b"\n", 0, start), self.data.count(b"\r", 0, start))
        separator = SEPARATOR_NAMES.get(self.dialect.separator, repr(self.dialect.separator))
        if line.text.count('"') % 2:
            advice = "a quote is left open"
        elif line.actual_columns > line.expected_columns:
            advice = f"put cells that hold {separator} in quotes, or set 'separator' or 'header_row'"
        else:
            advice = "the file may be cut short; else fill the row, or set 'separator' or 'header_row'"
        return (
            f"line {number} ({quoted(line.text, 60)}) has {counted(line.actual_columns, 'cell')} separated by "
            f"{separator} where {line.expected_columns:,} are expected; {advice}"
        )

    def _check_quotes(self, body: pa.Table, notes: list[str]) -> None:
        """A quote that is never closed swallows the rows after it."""
        separator = re.escape(self.dialect.separator)
        whole_row = rf"[\r\n](?:[^\r\n{separator}]*{separator}){{{min(body.num_columns - 1, 500)}}}"
        for name, column in zip(self.dialect.names, body.columns, strict=True):
            if not any_true(broken := pc.match_substring_regex(column, r"[\r\n]")):
                continue
            if self.data.count(b'"', self.dialect.body_start) % 2:
                row = pc.index(broken, True).as_py() + 1
                raise unreadable(f"a quote is left open; see column {quoted(name)} in row {row} below the header")
            if any_true(like_rows := pc.match_substring_regex(column, whole_row)):
                row = pc.index(like_rows, True).as_py() + 1
                notes.append(
                    f"The quoted cell of {quoted(name)} in row {row} spans lines; check that it hides no rows."
                )
