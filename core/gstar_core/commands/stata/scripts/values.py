"""Works out a Stata expression on the data in memory, with Stata's missing values and by-groups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.commands.stata.dates import period_of
from gstar_core.commands.stata.expression_syntax import COMPARISONS, SUBSCRIPT, parse_expression
from gstar_core.commands.stata.expressions import HOLDS
from gstar_core.commands.stata.scripts.functions import OF_NUMBERS, of_texts
from gstar_core.commands.stata.scripts.memory import MISSING, MISSING_NUMBERS, Memory, UnknownError, Values
from gstar_core.commands.stata.settings import saved_panel
from gstar_core.commands.stata.varlists import Piece, read_varlist
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.errors import InputError
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, String
from gstar_core.limits import Limits

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": lambda base, power: base**power + 0 * base + 0 * power,
}
_LONGEST_TEXT = 20_000
_KEEP_EXTENDED = ("ceil", "float", "floor", "int", "round")


def as_nan(values: Values) -> Floats:
    """Numbers with NaN for every missing value."""
    if values.dtype == object:
        raise unreadable("a text stands where Stata needs a number")
    numbers: Floats = np.where(values >= MISSING, np.nan, values)
    return numbers


def as_missing(numbers: Floats) -> Floats:
    return np.where(np.abs(numbers) < MISSING, numbers, MISSING)


def is_missing(values: Values) -> Bools:
    found: Bools = values == "" if values.dtype == object else values >= MISSING
    return found


@dataclass(kw_only=True)
class Session:
    """All that an expression may read."""

    memory: Memory
    limits: Limits
    line: int = 0
    default_type: str = "float"
    """That of a new variable."""
    scalars: dict[str, float | UnknownError] = field(default_factory=dict)
    results: Mapping[str, float | str] | UnknownError = field(default_factory=dict)
    """Those in `r()`."""
    last_sample: Callable[[], Ints] | UnknownError | None = None
    """What finds the rows, among those sent, of `e(sample)`."""


class Expression:
    """One expression, within groups of rows that lie together."""

    def __init__(self, text: str, session: Session, groups: Ints | None = None, *, is_scalar: bool = False) -> None:
        self._tree = parse_expression(text)
        self._session = session
        self._memory = session.memory
        self._is_scalar = is_scalar
        self._count = 1 if is_scalar else len(self._memory.rows)
        self._groups = np.zeros(self._count, np.intp) if groups is None else groups
        self._scenario = (0, 0)
        self._doubtful: dict[str, list[str]] = {}
        self.missing_values: set[str] = set()
        """Those that its values may be."""
        self.shifted: set[str] = set()
        """The columns that it reads in other rows."""
        self.replaced: dict[str, Values] = {}
        """The new values of a column that is being replaced, which a row sees in the rows above it."""

    def values(self) -> Values:
        """Its value in each row. It is refused if that depends on which missing value a row of a column has."""
        first = self._once((0, 0))
        most = max(map(len, self._doubtful.values()), default=1)
        for scenario in [(shift, spread) for shift in range(most) for spread in (0, 1)][1:] if most > 1 else ():
            other = self._once(scenario)
            if ((first != other) & ~(is_missing(first) & is_missing(other))).any():
                name = next(iter(self._doubtful))
                raise not_honoured(f"the expression's use of '{name}'", "it tells its missing values apart")
        return first

    def holds(self) -> Bools:
        """Where it is true, which a missing value is."""
        truths: Bools = as_nan(self.values()) != 0
        return truths

    def _once(self, scenario: tuple[int, int]) -> Values:
        self._scenario = scenario
        with np.errstate(all="ignore"):
            values = self._of(self._tree)
        if values.dtype != object:
            held = np.unique(values[values >= MISSING])
            self.missing_values |= {name for name, number in MISSING_NUMBERS.items() if number in held}
        return values

    def _constant(self, value: float | str) -> Values:
        return np.full(self._count, value, object if isinstance(value, str) else float)

    def _of(self, node: Node) -> Values:
        match node:
            case Number(value) | String(value):
                return self._constant(value)
            case Name(name):
                return self._name(name)
            case Prefix("!", operand):
                return np.where(as_nan(self._of(operand)) == 0, 1.0, 0.0)
            case Prefix(sign, operand):
                return as_missing(as_nan(self._of(operand)) * (-1 if sign == "-" else 1))
            case Chain(operands, operators):
                if len(operators) > 1 and operators[0] in COMPARISONS:
                    raise not_honoured("a chain such as a < b < c")
                values = self._of(operands[0])
                for operator, operand in zip(operators, operands[1:], strict=True):
                    values = _operated(values, operator, self._of(operand))
                return values
        assert isinstance(node, Call)
        return self._call(node)

    def _bounds(self) -> tuple[Ints, Ints]:
        """For each row, where its group begins and ends."""
        if self._is_scalar:
            self._memory.variables()
            return np.zeros(1, np.intp), np.full(1, len(self._memory.rows))
        return np.searchsorted(self._groups, self._groups), np.searchsorted(self._groups, self._groups, "right")

    def _name(self, name: str) -> Values:
        if name in MISSING_NUMBERS or name == "_pi":
            return self._constant(MISSING_NUMBERS.get(name, np.pi))
        if name == "_N":
            starts, ends = self._bounds()
            return 1.0 * (ends - starts)
        if name == "_n":
            self._memory.require_order()
            return np.arange(self._count) - self._bounds()[0] + 1.0
        # A variable of the same name, or one that it abbreviates, comes before a scalar.
        if name in self._session.scalars and (name == "_rc" or not self._is_a_variable(name)):
            return self._scalar(name)
        if self._is_scalar:
            raise not_honoured(f"'{name[:40]}' outside a command on the data")
        terms = read_varlist(name, self._memory.variables(), self._session.limits)
        if len(terms) != 1 or terms[0][0].is_factor:
            raise not_honoured(f"'{name[:40]}' in an expression")
        return self._shifted(terms[0][0])

    def _is_a_variable(self, name: str) -> bool:
        return name in self._memory.columns or sum(each.startswith(name) for each in self._memory.columns) == 1

    def _scalar(self, name: str) -> Values:
        value = self._session.scalars[name]
        if isinstance(value, UnknownError):
            raise value
        return self._constant(value)

    def _read(self, name: str) -> Values:
        kinds = self._memory.missing_values(name)
        if len(kinds) > 1:
            self._doubtful.setdefault(name, kinds)
        shift, spread = self._scenario
        place = shift + spread * list(self._doubtful).index(name) if len(kinds) > 1 else 0
        return self._memory.read(name, kinds[place % len(kinds)])

    def _shifted(self, piece: Piece) -> Values:
        values = self._read(piece.column)
        if piece.column in self.replaced and piece.is_shifted:
            if piece.differences:
                raise not_honoured(f"a replace of '{piece.column}' from its own differences")
            # Stata takes a lag only of data that are sorted by time, so earlier periods lie above.
            values = self.replaced[piece.column] if piece.lag > 0 else values
        for steps in piece.differences:
            values = _operated(values, "-", self._lagged(values, steps))
        self.shifted |= {piece.column} if piece.is_shifted else set()
        return self._lagged(values, piece.lag) if piece.lag else values

    def _lagged(self, values: Values, steps: int) -> Floats:
        """Lags follow the values of `xtset`'s time, so a gap gives a missing value."""
        panel = saved_panel(self._memory.variables())
        if panel.time is None or values.dtype == object:
            raise InputError("missing_option", "a lag needs a number, and the time of an xtset", "command")
        times = as_nan(self._memory.read(panel.time))
        units = self._memory.ranks([panel.unit] if panel.unit else [])
        is_known = ~np.isnan(times) & ~(is_missing(self._memory.read(panel.unit)) if panel.unit else np.False_)
        if not is_known.any():
            return np.full(self._count, MISSING)
        keys = (units + 1j * times)[is_known]
        order = np.argsort(keys)
        wanted = units + 1j * np.nan_to_num(times - steps * (panel.delta or 1))
        found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        return np.where(is_known & (keys[found] == wanted), values[is_known][found], MISSING)

    def _call(self, node: Call) -> Values:
        is_constant = all(isinstance(each, Number | String) for each in node.arguments)
        if is_constant and (period := period_of(node)) is not None:
            return self._constant(period.number)
        match node.function, node.arguments:
            case "r", (Name(name),):
                results = self._session.results
                if isinstance(results, UnknownError):
                    raise results
                if name in results:
                    return self._constant(results[name])
            case "scalar", (Name(name),) if name in self._session.scalars:
                return self._scalar(name)
            case "e", (Name("sample"),) if (rows := self._session.last_sample) and not self._is_scalar:
                if isinstance(rows, UnknownError):
                    raise rows
                return 1.0 * np.isin(self._memory.rows, rows())
            case function, (Name(name), index) if function == SUBSCRIPT and not self._is_scalar and name[0] != "_":
                return self._subscripted(self._memory.variables().find(name), as_nan(self._of(index)))
            case "sum", (operand,):
                self._memory.require_order()
                parts = np.split(np.nan_to_num(as_nan(self._of(operand))), np.flatnonzero(np.diff(self._groups)) + 1)
                return np.concatenate([np.cumsum(part) for part in parts])
            case function, arguments if function not in ("e", "c", SUBSCRIPT) and arguments:
                if (values := _function(function, [self._of(each) for each in arguments])) is not None:
                    return values
        raise not_honoured("a subscript of that kind" if node.function == SUBSCRIPT else f"'{node.source[:60]}'")

    def _subscripted(self, name: str, places: Floats) -> Values:
        values = self._read(name)
        starts, ends = self._bounds()
        self.shifted.add(name)
        is_inside = (places >= 1) & (places < ends - starts + 1)
        rows = starts + np.where(is_inside, places - 1, 0).astype(np.intp)
        self._memory.require_order(values, at=rows[is_inside])
        found = values[rows]
        if name in self.replaced:
            found = np.where(rows < np.arange(self._count), self.replaced[name][rows], found)
            if (found != values[rows])[is_inside].any():
                self._memory.require_order()
        return np.where(is_inside, found, "" if values.dtype == object else MISSING)


def _operated(left: Values, operator: str, right: Values) -> Values:
    if (left.dtype == object) != (right.dtype == object):
        raise unreadable("a text and a number stand on the two sides of an operator")
    if operator in COMPARISONS:
        outcomes: Floats = 1.0 * HOLDS[operator](left, right).astype(bool)
        return outcomes
    if operator == "+" and left.dtype == object:
        texts: Values = left + right
        if max(map(len, texts), default=0) > _LONGEST_TEXT:
            raise not_honoured("so long a text")
        return texts
    if operator in "&|":
        truths = as_nan(left) != 0, as_nan(right) != 0
        return np.where(truths[0] & truths[1] if operator == "&" else truths[0] | truths[1], 1.0, 0.0)
    return as_missing(_ARITHMETIC[operator](as_nan(left), as_nan(right)))


def _function(name: str, arguments: list[Values]) -> Values | None:
    """None for a function that is not known here."""
    first, *others = arguments
    if (name, len(arguments)) in OF_NUMBERS:
        values = as_missing(OF_NUMBERS[name, len(arguments)](*map(as_nan, arguments)))
        return np.where(is_missing(first), first, values) if name in _KEEP_EXTENDED else values
    match name, others:
        case "missing" | "mi", _:
            return 1.0 * reduce(np.logical_or, map(is_missing, arguments))
        case "inlist", [_, *_]:
            return np.max([_operated(first, "==", each) for each in others], axis=0)  # type: ignore[no-any-return]
        case "inrange", [low, high]:
            is_above = is_missing(low) | (_operated(first, ">=", low) == 1)
            is_below = is_missing(high) | (_operated(first, "<=", high) == 1)
            return np.where(~is_missing(first) & is_above & is_below, 1.0, 0.0)
        case "cond", [if_true, if_false] if if_true.dtype == if_false.dtype:
            return np.where(as_nan(first) != 0, if_true, if_false)
        case "min" | "max", [_, *_]:
            return as_missing(reduce(np.fmin if name == "min" else np.fmax, map(as_nan, arguments)))
    return of_texts(name, arguments)
