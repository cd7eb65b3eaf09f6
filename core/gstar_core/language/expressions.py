"""Evaluates an expression tree on a table. NaN stands for missing, and conditions are 0, 1 or NaN."""

import datetime
from collections.abc import Callable, Collection, Iterator
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.data.grouping import is_text
from gstar_core.data.labels import ORDERED, labels_of
from gstar_core.data.readers import stray_cells
from gstar_core.data.readers.strays import STORED_AS_TEXT
from gstar_core.data.spellings import as_codes, own_names, spellings_of
from gstar_core.errors import InputError, listing, suggestion
from gstar_core.language.arguments import TRUTH, constant, whole_numbers
from gstar_core.language.bins import BINNED
from gstar_core.language.on_sums import on_stand_ins
from gstar_core.language.polynomials import POLYNOMIALS, polynomial
from gstar_core.language.syntax import (
    COMPARISONS,
    Call,
    Chain,
    Name,
    Node,
    Number,
    Prefix,
    Slopes,
    String,
    Values,
    spelled,
    written,
)

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "as.integer": np.trunc,
    "as.numeric": np.positive,
    "asinh": np.arcsinh,
    "ceil": np.ceil,
    "exp": np.exp,
    "finite": lambda values: np.where(np.isinf(values), np.nan, values),
    "float": lambda values: np.asarray(values).astype(np.float32).astype(np.float64),
    "floor": np.floor,
    "ln": np.log,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "plogis": special.expit,
    "pnorm": special.ndtr,
    "round": np.round,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "trunc": np.trunc,
}
_OF_SEVERAL: dict[str, Callable[[Any, Any], Any]] = {
    "pmin": np.minimum,
    "pmax": np.maximum,
    "fmin": np.fmin,
    "fmax": np.fmax,
    "coalesce": lambda first, second: np.where(np.isnan(first), second, first),
}
_CONSTANTS = TRUTH | {"Inf": np.inf, "NA": np.nan}
"""What these names stand for, unless a column has them."""
_OF_A_DATE = ("year", "quarter", "month", "day")
_MISSING_TESTS = ("missing", "is.na")
FUNCTION_NAMES = (*_FUNCTIONS, *_OF_SEVERAL, "ifelse", *_MISSING_TESTS, *_OF_A_DATE, "row_number")
_ELSEWHERE = {
    **dict.fromkeys(("lag", "lead", "diff", "shift"), "a formula takes l(x), f(x) and d(x), with 'unit' and 'time'"),
    "scale": "scale(x) takes one number, and is a variable of a formula by itself",
    "sunab": "the did analysis with method = sun_abraham takes its place",
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
}
_COMPARE = {"=": "equal", "!=": "not_equal", "<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
MISPLACED_SLOPES = "slopes such as g[x] belong among the fixed effects, as in 'y ~ z | g[x]' or 'y ~ z | g^h[x]'"


def require_column(name: str, schema: pa.Schema, field: str) -> str:
    if schema.get_field_index(name) < 0:
        raise InputError("unknown_column", f"no column '{name}'; {suggestion(name, own_names(schema))}", field)
    return name


def columns_in(node: Node, schema: pa.Schema, field: str, made: Collection[str] = ()) -> list[str]:
    """The columns that an expression reads, among the schema's and those still to be `made`.

    Refuses unknown names and functions.
    """
    _refuse_numbers_as_names(node, schema, field, is_whole=True)
    names = (name for name in _names(node, field) if name not in _CONSTANTS or schema.get_field_index(name) >= 0)
    return [name if name in made else require_column(name, schema, field) for name in dict.fromkeys(names)]


def _refuse_numbers_as_names(node: Node, schema: pa.Schema, field: str, *, is_whole: bool = False) -> None:
    """Where years name the columns, `2019 > 5` is always true and log(2019) a constant; neither was meant."""
    match node:
        case Number(int(value)) if is_whole and schema.get_field_index(str(value)) >= 0:
            detail = f"write `{value}` in backticks for the column, or {value}.0 for the number"
            raise InputError("invalid_expression", detail, field)
        case Prefix(_, operand):
            _refuse_numbers_as_names(operand, schema, field, is_whole=is_whole)
        case Call(_, parts) | Chain(parts) if not (isinstance(node, Call) and node.function == "c"):
            stands_alone = is_whole or isinstance(node, Call) or node.operators[0] in (*COMPARISONS, "%in%")
            is_constant = stands_alone and next(_names(node, field), None) is None and "row_number" not in spelled(node)
            for part in parts:
                _refuse_numbers_as_names(part, schema, field, is_whole=is_constant)


def _names(node: Node, field: str) -> Iterator[str]:
    match node:
        case Name(name):
            yield name
        case Prefix(_, operand):
            yield from _names(operand, field)
        case Slopes():
            raise InputError("invalid_formula", MISPLACED_SLOPES, field)
        case Call(function) if function not in (*FUNCTION_NAMES, "c", *POLYNOMIALS, BINNED):
            mend = _ELSEWHERE.get(function) or suggestion(function, FUNCTION_NAMES)
            raise InputError("unknown_function", f"no function '{function}' here; {mend}", field)
        case Call(_, parts) | Chain(parts) | Values(parts):
            for part in parts:
                yield from _names(part, field)


def refuse_stray_cells(name: str, table: pa.Table, field: str, *, may_be_factor: bool = False) -> None:
    if is_text(table[name].type) and (cells := stray_cells(table[name])):
        mends = ["mend them in the data"]
        if not cells.startswith(STORED_AS_TEXT):
            mends.append("if they mean missing, upload the CSV file or workbook again with all its marks in 'missing'")
        if may_be_factor:
            mends.append(f"for a factor, write C({written(name)})")
        raise InputError("stray_cells", f"column '{name}' is numeric but for {cells}; {'; '.join(mends)}", field)


def numbers(name: str, table: pa.Table, field: str) -> Floats:
    column = table[name]
    if is_text(column.type) or pa.types.is_temporal(column.type):
        refuse_stray_cells(name, table, field)
        kind = "text" if is_text(column.type) else "dates"
        raise InputError("not_numeric", f"column '{name}' holds {kind}, but numbers are needed here", field)
    values: Floats = column.cast(pa.float64(), safe=False).to_numpy()
    return values


def evaluate(node: Node, table: pa.Table, field: str) -> Floats:
    with np.errstate(all="ignore"):
        return np.broadcast_to(_Evaluator(table, field).number(on_stand_ins(node, table.schema, field)), len(table))


class _Evaluator:
    def __init__(self, table: pa.Table, field: str) -> None:
        self.table = table
        self.field = field

    def _refusal(self, detail: str) -> InputError:
        return InputError("invalid_expression", detail, self.field)

    def _column(self, node: Node) -> pa.ChunkedArray | None:
        is_a_column = isinstance(node, Name) and self.table.schema.get_field_index(node.name) >= 0
        return self.table[node.name] if isinstance(node, Name) and is_a_column else None

    def _dates(self, node: Node) -> pa.ChunkedArray | None:
        column = self._column(node)
        return column if column is not None and pa.types.is_temporal(column.type) else None

    def number(self, node: Node) -> Any:
        match node:
            case Number(value):
                return np.float64(value)
            case Name(name) if self._column(node) is None:
                return np.float64(_CONSTANTS[name])
            case Name(name):
                return numbers(name, self.table, self.field)
            case Prefix("not", operand):
                return 1 - self._truth(operand)
            case Prefix(sign, operand):
                return self.number(operand) * (-1 if sign == "-" else 1)
            case Call(function, (operand,)) if function in _MISSING_TESTS:
                column = self._column(operand)
                return 1.0 * (np.isnan(self.number(operand)) if column is None else column.is_null().to_numpy())
            case Call("row_number", ()) if self.field == "subset":
                return np.arange(1.0, len(self.table) + 1)
            case Call("row_number"):
                raise self._refusal("row_number() takes no argument, and belongs in 'subset'")
            case Call(function, (operand,)) if function in _OF_A_DATE:
                if (column := self._dates(operand)) is None:
                    raise self._refusal(f"{function}() takes a column of dates")
                return pc.call_function(function, [column]).cast(pa.float64()).to_numpy()
            case Call("as.numeric", (operand,)) if (dates := self._dates(operand)) is not None:
                return _since_1970(dates)
            case Call(function, (operand,)) if function in _FUNCTIONS:
                return _FUNCTIONS[function](self.number(operand))
            case Call(function, (_, _, *_) as operands) if function in _OF_SEVERAL:
                return reduce(_OF_SEVERAL[function], map(self.number, operands))
            case Call("ifelse", (condition, if_true, if_false)):
                holds = self._truth(condition)
                return np.where(holds == 1, self.number(if_true), np.where(holds == 0, self.number(if_false), np.nan))
            case Call(function, (operand, Number(degree))) if function in POLYNOMIALS:
                return polynomial(self.table.schema, function, operand, self.number(operand), int(degree))[0]
            case Call(function, (operand, *_)) if function == BINNED:
                # Its levels are no numbers, so this tells only where it is missing.
                return np.where(self.number(Call("missing", (operand,), "")) == 1, np.nan, 0.0)
            case Call(function) if function != "c":
                wanted = "a condition and two values" if function == "ifelse" else "one argument"
                raise self._refusal(
                    f"{function}() takes {'two or more arguments' if function in _OF_SEVERAL else wanted}"
                )
            case Chain(operands, operators):
                return self._chain(operands, operators)
            case String(text):
                raise self._refusal(
                    f"the text {text[:40]!r} can only be compared with a column of text, dates or labelled codes"
                )
        raise self._refusal("a list goes after 'in', and a factor's level in a hypothesis")

    def _truth(self, node: Node) -> Any:
        return np.abs(np.sign(self.number(node)))

    def _chain(self, operands: tuple[Node, ...], operators: tuple[str, ...]) -> Any:
        if operators[0] in ("&", "|"):
            return self._connect(operands, decisive=float(operators[0] == "|"))
        if operators[0] in (*COMPARISONS, "%in%"):
            return reduce(np.minimum, map(self._compare, operands, operators, operands[1:]))
        if operators[0] == "^":
            # IEEE has NaN^0 = 1, which would bring a missing value back.
            return reduce(lambda power, base: base**power + 0 * base + 0 * power, map(self.number, operands[::-1]))
        if operators[0] not in _ARITHMETIC:
            raise self._refusal(f"'{operators[0]}' has no meaning inside an expression")
        value = self.number(operands[0])
        for operator, operand in zip(operators, operands[1:], strict=True):
            value = _ARITHMETIC[operator](value, self.number(operand))
        return value

    def _connect(self, operands: tuple[Node, ...], decisive: float) -> Any:
        """Three-valued `and` and `or`: one decisive operand settles it, even beside a missing one."""
        result = self._truth(operands[0])
        for value in map(self._truth, operands[1:]):
            result = np.where((result == decisive) | (value == decisive), decisive, np.maximum(result, value))
        return result

    def _compare(self, left: Node, operator: str, right: Node) -> Any:
        if operator in ("in", "%in%", "not in"):
            found = self._among(left, right)
            found = np.nan_to_num(found) if operator == "%in%" else found  # As in R, whose formulas these are.
            return 1 - found if operator == "not in" else found
        if (codes := self._codes(right, left)) is not None:
            return self._compare_label(left, operator, codes)
        if (codes := self._codes(left, right)) is not None:
            return self._compare_label(right, MIRRORED.get(operator, operator), codes)
        return self._compare_values(left, operator, right)

    def _codes(self, node: Node, other: Node) -> list[Node] | None:
        """What a text stands for, if it faces a column with value labels."""
        if not (isinstance(node, String) and isinstance(other, Name) and (column := self._column(other)) is not None):
            return None
        labels, holds_text = labels_of(self.table.field(other.name)), is_text(column.type)
        # Among texts, a code means itself.
        if not labels.values or (holds_text and (node.value in labels.values or self._occurs(node, other))):
            return None
        if not (codes := labels.codes(node.value)):
            raise labels.unknown(node.value, other.name, self.field)
        return [String(code) if holds_text else Number(int(code) if code.isdigit() else float(code)) for code in codes]

    def _occurs(self, text: Node, column: Node) -> bool:
        return bool((self._compare_values(column, "=", text) == 1).any())

    def _compare_label(self, column: Node, operator: str, codes: list[Node]) -> Any:
        if len(codes) > 1 and operator not in ("=", "!="):
            shared = listing([constant(code) for code in codes])
            raise self._refusal(f"the codes {shared} share a label, so it has no place in their order; use a code")
        outcomes = (self._compare_values(column, operator, code) for code in codes)
        return reduce(np.minimum if operator == "!=" else np.maximum, outcomes)

    def _places_in_order(self, factor: Node, node: Node) -> Any:
        """The places of a node's texts among the levels of an ordered factor. None if `factor` is no such column."""
        column = self._column(factor)
        if column is None or not isinstance(factor, Name) or not pa.types.is_dictionary(column.type):
            return None
        texts = pa.chunked_array([[node.value]]) if isinstance(node, String) else self._column(node)
        if ORDERED not in labels_of(self.table.field(factor.name)).traits or texts is None or not is_text(texts.type):
            return None
        levels = column.combine_chunks().dictionary
        places = pc.index_in(texts.cast(pa.string()), levels)
        if places.null_count > texts.null_count:
            shown = listing(levels.to_pylist(), 12)
            raise self._refusal(f"'{factor.name}' is ordered, so it is compared with one of its levels: {shown}")
        return places.cast(pa.float64()).to_numpy()

    def _compare_values(self, left: Node, operator: str, right: Node) -> Any:
        for factor in () if operator in ("=", "!=") else (left, right):
            places = [self._places_in_order(factor, side) for side in (left, right)]
            if places[0] is not None and places[1] is not None:
                return _compared(places[0], operator, places[1])
        if operator not in ("=", "!=") and (self._is_spelling(left, right) or self._is_spelling(right, left)):
            raise self._refusal(f"numbers are compared by '{operator}' with a number, written without quotes")
        sides = self._comparable(left, right), self._comparable(right, left)
        if sides[0] is not None and sides[1] is not None:
            return pc.call_function(_COMPARE[operator], sides).cast(pa.float64()).to_numpy()
        first = self._at_the_precision_of(right, left)
        second = self._at_the_precision_of(left, right)
        return _compared(first, operator, second)

    def _at_the_precision_of(self, other: Node, node: Node) -> Any:
        """The node's values. A numeral that faces a column of four-byte floats is rounded as that column was.

        Such a column shows 0.3 but holds 0.30000001, so no row would otherwise equal the 0.3 that its user sees.
        """
        column = self._column(other)
        is_rounded = column is not None and column.type == pa.float32() and constant(node) is not None
        return _FUNCTIONS["float"](self.number(node)) if is_rounded else self.number(node)

    def _among(self, left: Node, right: Node) -> Any:
        match right:
            case Chain(_, (":",)):
                own = self.number(left)
                return np.where(np.isnan(own), np.nan, np.isin(own, whole_numbers(right, self.field)))
            case Values(items) | Call("c", items) if any(isinstance(each, Chain) for each in items) and len(items) > 1:
                return reduce(np.maximum, (self._among(left, Values((each,))) for each in items))
            case Values((Chain(_, (":",)) as within,)) | Call("c", (Chain(_, (":",)) as within,)):
                return self._among(left, within)
            case Values(items) | Call("c", items) if items:
                items = tuple(code for item in items for code in self._codes(item, left) or [item])
                column = self._comparable(left, items[0])
                values = [self._comparable(item, left) for item in items]
                if isinstance(column, pa.ChunkedArray) and all(isinstance(value, pa.Scalar) for value in values):
                    found = pc.is_in(column, pa.array(values))
                    return np.where(column.is_null().to_numpy(), np.nan, found.to_numpy())
                return reduce(np.maximum, (self._compare(left, "=", item) for item in items))
        raise self._refusal("'in' needs a list with at least one value, such as [1, 2]")

    def _is_spelling(self, node: Node, other: Node) -> bool:
        """Against a text, numbers that may be codes count as they were written."""
        return (
            isinstance(node, String) and isinstance(other, Name) and bool(spellings_of(other.name, self.table.schema))
        )

    def _facing(self, node: Node, other: Node) -> pa.ChunkedArray | None:
        if isinstance(node, Name) and self._is_spelling(other, node):
            return as_codes(node.name, self.table)
        return self._column(node)

    def _comparable(self, node: Node, other: Node) -> Any:
        """The node in Arrow's terms if it meets `other` as text, dates or exact integers; else None."""
        column, facing = self._facing(node, other), self._facing(other, node)
        if column is not None:
            kind = _comparison_type(column.type)
            meets = _literal(other, kind) is not None if facing is None else _comparison_type(facing.type) == kind
            return column.cast(kind, safe=False) if kind is not None and meets else None
        if facing is None:
            return None
        kind = _comparison_type(facing.type)
        if (literal := _literal(node, kind)) is None and isinstance(node, String):
            wanted = "dates such as '2020-01-31'" if pa.types.is_temporal(facing.type) else "numbers"
            raise self._refusal(f"the text {node.value[:40]!r} is compared with a column that holds {wanted}")
        return literal


def _compared(first: Any, operator: str, second: Any) -> Any:
    return np.where(np.isnan(first) | np.isnan(second), np.nan, getattr(np, _COMPARE[operator])(first, second))


def _since_1970(dates: pa.ChunkedArray) -> Any:
    """Days for dates and seconds for times, as R counts them."""
    microseconds = dates.cast(pa.timestamp("us"), safe=False).cast(pa.int64()).cast(pa.float64(), safe=False)
    return microseconds.to_numpy() / (86_400e6 if pa.types.is_date(dates.type) else 1e6)


def _comparison_type(kind: pa.DataType) -> pa.DataType | None:
    if is_text(kind):
        return pa.large_string()
    if pa.types.is_temporal(kind):
        return pa.timestamp("us")
    return pa.int64() if pa.types.is_integer(kind) else None


def _literal(node: Node, kind: pa.DataType | None) -> pa.Scalar | None:
    match node:
        case Number(int(value)) if kind == pa.int64() and value < 2**63:
            return pa.scalar(value, kind)
        case String(text) if kind == pa.large_string():
            return pa.scalar(text.encode(errors="replace").decode(), kind)
        case String(text) if kind == pa.timestamp("us"):
            try:
                return pa.scalar(datetime.datetime.fromisoformat(text).replace(tzinfo=None), kind)
            except ValueError:
                return None
    return None
