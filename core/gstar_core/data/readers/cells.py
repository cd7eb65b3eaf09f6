"""Decides what columns of text hold: numbers, booleans, dates or words."""

from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.data.readers import numerals
from gstar_core.data.readers.columns import NO_TEXT, PADDING, all_true, any_true
from gstar_core.data.readers.contract import LoadedTable, Remarks, ambiguous, named, quoted
from gstar_core.data.readers.dates import parse_dates
from gstar_core.data.readers.marks import on_marks, without_marks
from gstar_core.data.readers.numerals import MISSING_NUMBER, MISSING_TEXT, Decimal
from gstar_core.data.readers.twins import twin_spellings
from gstar_core.data.spellings import SUFFIX

_BOOLEANS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
_COMMON_MARKS = frozenset(["", "NA", "."])
_GROUPED_OR_DECIMAL = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
TEXT_MARKS = "In text columns, cells with"
DECIMAL_COMMA = "Read with a decimal comma"
TWINS = "Numbers that are written in more than one way, like 1.1 and 1.10, stay apart as ids or levels"
_PROBE = 200


@dataclass(frozen=True)
class Habits:
    """What the file as a whole says about its cells."""

    decimal: str | None = None
    """The decimal mark, if it is known."""
    usual_decimal: Decimal | None = "."
    """The mark to assume where no cell shows it; None if there is no telling."""
    literal: Collection[str] = ()
    """Marks of missing values that are ordinary words in a text column of this file."""
    missing: Collection[str] | None = None
    """The user's marks of missing values, in place of the usual ones."""

    @property
    def number_marks(self) -> frozenset[str]:
        return MISSING_NUMBER if self.missing is None else frozenset(["", *self.missing])

    @property
    def text_marks(self) -> frozenset[str]:
        return MISSING_TEXT - set(self.literal) if self.missing is None else self.number_marks


@dataclass(kw_only=True)
class _Reading:
    """One column, as far as it can be read without the others."""

    values: pa.ChunkedArray
    remarks: list[str] = field(default_factory=list)
    decimal: Decimal | None = None
    """The mark that its cells prove."""
    doubtful_cell: str | None = None
    """A cell such as 1,234, if the column reads as numbers with either mark."""
    numbers: "dict[Decimal, _Reading]" = field(default_factory=dict)
    """Its readings as numbers, by the mark that the file turns out to have. `values` stands if that is not here."""
    remarks_on_marks: list[str] = field(default_factory=list)
    has_one_spelling: bool = False
    """Whether it is known that no number is written in two ways."""


def typed_table(names: Sequence[str], columns: Sequence[pa.ChunkedArray], habits: Habits) -> LoadedTable:
    """Types the text columns; others pass through. Numbers that may be codes are followed by their spellings."""
    with ThreadPoolExecutor(min(pa.cpu_count(), 8)) as pool:
        readings = list(pool.map(lambda column: _read(column, habits), columns))
        decimal = _decimal_mark(names, readings, habits)
        readings = [_settled(reading, decimal, habits) for reading in readings]
        spellings = list(pool.map(_spellings, columns, readings))
    remarks = Remarks()
    typed = []
    for name, reading, spelled in zip(names, readings, spellings, strict=True):
        typed.append((name, reading.values))
        for remark in reading.remarks:
            remarks.add(remark, name)
        if spelled is not None:
            remarks.add(TWINS, name)
            typed.append((name + SUFFIX, spelled))
    table = pa.Table.from_arrays([column for _, column in typed], [name for name, _ in typed])
    return LoadedTable(table, remarks.notes())


def _settled(reading: _Reading, decimal: Decimal, habits: Habits) -> _Reading:
    chosen = reading.numbers.get(decimal, reading)
    if chosen is reading and reading.numbers and habits.decimal is None:
        chosen = reading.numbers["," if decimal == "." else "."]
    chosen = replace(chosen, remarks=[*chosen.remarks, *reading.remarks_on_marks])
    if habits.missing and (values := without_marks(chosen.values, habits.missing)) is not chosen.values:
        return replace(chosen, values=values, remarks=list(dict.fromkeys([*chosen.remarks, on_marks(habits.missing)])))
    return chosen


def _spellings(column: pa.ChunkedArray, reading: _Reading) -> pa.ChunkedArray | None:
    is_number = pa.types.is_floating(reading.values.type) or pa.types.is_integer(reading.values.type)
    if not is_number or not pa.types.is_string(column.type) or reading.has_one_spelling:
        return None
    return twin_spellings(column, reading.values)


def _decimal_mark(names: Sequence[str], readings: Sequence[_Reading], habits: Habits) -> Decimal:
    if habits.decimal is not None:
        return "," if habits.decimal == "," else "."
    proven = {reading.decimal for reading in readings if reading.decimal is not None}
    # In a file that usually has points, a column of "1,2" may be a list of answers, and proves less.
    if proven == {"."} or (proven == {","} and habits.usual_decimal is None):
        return proven.pop()
    for name, reading in zip(names, readings, strict=True):
        cell = reading.doubtful_cell
        if cell is not None and (proven or habits.usual_decimal is None):
            detail = (
                f"{quoted(cell)} in column {quoted(name)} may have a decimal mark or a thousands separator, and the "
                "other cells do not settle it; set 'decimal' to '.' or ','"
            )
            raise ambiguous(detail, "decimal")
    return habits.usual_decimal or "."


def _read(column: pa.ChunkedArray, habits: Habits) -> _Reading:
    if not pa.types.is_string(column.type):
        return _Reading(values=column)
    unmarked = without_marks(column, habits.missing) if habits.missing else column
    reading = _read_plain_numbers(unmarked, habits) or _read_distinct_values(unmarked, habits)
    if habits.missing and unmarked is not column:
        reading.remarks_on_marks = [on_marks(habits.missing)]
    return reading


def _cast(cells: pa.Array | pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | None:
    try:
        # Arrow is slow to fail, so a few cells go first.
        cells[:_PROBE].cast(kind)
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None


def _read_plain_numbers(column: pa.ChunkedArray, habits: Habits) -> _Reading | None:
    """The quick way, for numbers as programs write them."""
    if any_true(missing := pc.is_in(column, pa.array(_COMMON_MARKS & habits.number_marks))):
        column = pc.if_else(missing, NO_TEXT, column)
    if column.null_count == len(column):
        return _Reading(values=column.cast(pa.float64()))
    if (whole := _cast(column, pa.int64())) is not None:
        padded = pc.and_(pc.starts_with(column, "0"), pc.greater(pc.binary_length(column), 1))
        if any_true(padded):
            return None
        return _Reading(
            values=whole, has_one_spelling=pc.min(whole).as_py() >= 0 or not any_true(pc.starts_with(column, "-0"))
        )
    head = column.drop_null()[:_PROBE]
    telling = head.filter(pc.invert(pc.match_substring_regex(head, _GROUPED_OR_DECIMAL)))
    mark = next((mark for mark in numerals.PATTERNS if any_true(pc.match_substring(telling, mark))), None)
    if mark is None or habits.decimal not in (None, mark) or not numerals.fits(head.combine_chunks(), mark):
        return None
    if mark == ",":
        if any_true(pc.match_substring(column, ".")):
            return None
        column = pc.replace_substring(column, ",", ".")
    if (real := _cast(column, pa.float64())) is None or _is_past_exact(real):
        return None
    return _Reading(values=real, remarks=[DECIMAL_COMMA] if mark == "," else [], decimal=mark)


def _is_past_exact(numbers: pa.Array | pa.ChunkedArray) -> bool:
    return bool((pc.max(pc.abs(numbers)).as_py() or 0) >= 2**53)


def _read_distinct_values(column: pa.ChunkedArray, habits: Habits) -> _Reading:
    encoded = pc.dictionary_encode(column)
    codes = pa.chunked_array([chunk.indices for chunk in encoded.chunks])
    written = encoded.chunks[-1].dictionary
    distinct = pc.utf8_trim(written, PADDING)
    cells = _without(distinct, habits.number_marks)
    marks = sorted(set(distinct.filter(cells.is_null()).to_pylist()) - _COMMON_MARKS)
    shared = [f"Cells with {named(marks)} were read as missing"] if marks else []

    def spread(values: pa.Array, remarks: list[str]) -> _Reading:
        return _Reading(values=values.take(codes), remarks=[*remarks, *shared])

    if cells.null_count == len(cells):
        return spread(cells.cast(pa.float64()), [])
    truths = pa.array(_BOOLEANS.values()).take(pc.index_in(pc.ascii_lower(cells), pa.array(list(_BOOLEANS))))
    if truths.null_count == cells.null_count:
        return spread(truths, [])
    dates, on_dates = parse_dates(cells)
    if dates is not None:
        return spread(dates, [on_dates] if on_dates else [])
    if (signed := numerals.signed(cells)) is not cells:
        shared.append("Numbers in brackets or with a minus after them were read as negative")
    bare = numerals.undecorated(signed)
    fitting = [mark for mark in numerals.PATTERNS if numerals.fits(bare, mark)] if _has_one_unit(cells, bare) else []
    has_mark = len(fitting) == 2 and any_true(with_mark := pc.match_substring_regex(bare, "[.,]"))
    if len(fitting) == 2 and not has_mark:
        return spread(*_numbers(cells, bare, "."))
    words, remarks = _words(written, distinct, habits)
    reading = _Reading(values=words.take(codes), remarks=[*remarks, *([on_dates] if on_dates else [])])
    reading.numbers = {mark: spread(*_numbers(cells, bare, mark)) for mark in fitting}
    reading.decimal = fitting[0] if len(fitting) == 1 else None
    reading.doubtful_cell = cells.filter(with_mark)[0].as_py() if has_mark else None
    return reading


def _without(cells: pa.Array, marks: Collection[str]) -> pa.Array:
    return pc.if_else(pc.is_in(cells, pa.array(list(marks))), NO_TEXT, cells)


def _units(cells: pa.Array) -> list[str]:
    return [sign for sign in numerals.CURRENCIES + "%" if any_true(pc.match_substring(cells, sign))]


def _has_one_unit(cells: pa.Array, bare: pa.Array) -> bool:
    """Dollars beside euros, or 5% beside 5, are not one scale."""
    units = [] if bare is cells else _units(cells)
    return len(units) <= 1 and (units != ["%"] or all_true(pc.ends_with(cells, "%")))


def _words(written: pa.Array, distinct: pa.Array, habits: Habits) -> tuple[pa.Array, list[str]]:
    words = numerals.with_points(_without(distinct, habits.text_marks))
    remarks = []
    if marks := sorted(set(distinct.filter(words.is_null()).to_pylist()) - {""}):
        remarks.append(f"{TEXT_MARKS} {named(marks)} were read as missing")
    if not all_true(pc.string_is_ascii(words)):
        words = pc.replace_substring(pc.utf8_normalize(words, "NFC"), "\u00a0", " ")
    if any_true(pc.not_equal(words, written)) and pc.count_distinct(words).as_py() < len(words) - words.null_count:
        remarks.append("Values that differ only in surrounding spaces or in how accents are stored were made one")
    return words, remarks


def _numbers(cells: pa.Array, bare: pa.Array, decimal: Decimal) -> tuple[pa.Array, list[str]]:
    digits = numerals.plain_digits(bare, decimal)
    remarks = []
    if decimal == "," and any_true(pc.match_substring(bare, ",")):
        remarks.append(DECIMAL_COMMA)
    if any_true(pc.less(pc.utf8_length(digits), pc.utf8_length(pc.utf8_ltrim(bare, "+")))):
        remarks.append("Thousands separators were removed")
    units = [] if bare is cells else _units(cells)
    if units == ["%"]:
        # Shifting the exponent gives exactly the number that was formatted as a percentage.
        shifted = _cast(pc.binary_join_element_wise(digits, "e-2", ""), pa.float64())
        shares = pc.divide(digits.cast(pa.float64()), 100.0) if shifted is None else shifted
        return shares, [*remarks, "Percentages were read as shares (5% is 0.05)"]
    if units:
        remarks.append("Currency signs were removed")
    real = digits.cast(pa.float64())
    if _is_past_exact(real):
        digits = pc.replace_substring_regex(digits, r"\.0*$", "")
    if not all_true(pc.match_substring_regex(digits, r"^-?\d+$")):
        return real, remarks
    if (whole := _cast(digits, pa.int64())) is None:
        return cells, ["Whole numbers too long for 64 bits were kept as text"]
    if any_true(pc.match_substring_regex(digits, r"^0\d")):
        is_one_width = len(pc.unique(pc.binary_length(digits)).drop_null()) == 1
        if not is_one_width and pc.count_distinct(whole).as_py() < pc.count_distinct(digits).as_py():
            return cells, ["Ids that differ only in leading zeros were kept apart, as text"]
        remarks.append("Leading zeros were dropped, which merges no two values")
    return whole, remarks
