"""Reads the variables of which a formula's terms are made: columns, expressions, factors, lags and polynomials."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import pyarrow as pa

from gstar_core.data.grouping import is_text, level_label
from gstar_core.data.labels import labels_of
from gstar_core.errors import InputError, listing
from gstar_core.language.arguments import arguments_of, constant, constants, truth, whole_numbers
from gstar_core.language.bins import BINNED, bins_in
from gstar_core.language.expressions import MISPLACED_SLOPES, columns_in
from gstar_core.language.polynomials import HIGHEST_DEGREE, POLYNOMIAL, STANDARDIZED
from gstar_core.language.shifts import SHIFT_FUNCTIONS, Shift, n_steps, one_for_each_step, shifts_as_columns
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, Slopes, String, Values, spelled
from gstar_core.limits import Limits

FACTOR_FUNCTIONS = ("C", "factor", "as.factor")
STATA_FACTOR = re.compile(r"i(?:b([0-9]{1,18}))?\.(.+)")
INDICATOR_ARGUMENTS = ("factor_var", "var", "ref", "keep", "drop", "ref2", "keep2", "bin", "bin2")
BASE_RULES = {name: f"\0{name}" for name in ("first", "last", "frequent", "none")}
"""What stands for a base level that is not named, as in `C(x, base=last)`. No level reads like these."""
BY_POSITION = "\0position "


@dataclass(frozen=True)
class LevelChoice:
    """Which of a factor's levels get a dummy in `i()`, as term names spell them."""

    keep: tuple[str, ...] | None = None
    drop: tuple[str, ...] = ()
    drops_first: bool = False

    def has(self, level: str) -> bool:
        return level not in self.drop and (self.keep is None or level in self.keep)


@dataclass(frozen=True, kw_only=True)
class Variable:
    """A column or an expression, as a number or as a factor."""

    node: Node
    is_factor: bool
    name: str = field(compare=False)
    columns: tuple[str, ...] = field(compare=False)
    base: str | None = field(default=None, compare=False)
    choice: LevelChoice | None = None
    """For a factor in `i()`."""
    in_cells: bool = field(default=False, compare=False)
    """For a factor in `cells()`, which leaves out only the cell where all factors are at their base."""

    def at(self, level: str | None) -> str:
        """Its part of a coefficient's name."""
        if level is None:
            return self.name
        return f"{self.name}[T.{level}]" if self.choice is None else f"{self.name}::{level}"


Term = tuple[Variable, ...]
"""An interaction of variables."""


def invalid_formula(detail: str) -> InputError:
    return InputError("invalid_formula", detail, "formula")


def without_factor_function(node: Node) -> Node:
    """x, from `C(x)` or `i.x`."""
    match node:
        case Call(function, (inner, *_)) if function in (*FACTOR_FUNCTIONS, "relevel"):
            return without_factor_function(inner)
        case Name(name) if stata := STATA_FACTOR.fullmatch(name):
            return Name(stata[2])
    return node


def indicator_arguments(call: Call, field_name: str, columns: Collection[str]) -> dict[str, Node]:
    """A constant in second place is the reference level, as in fixest."""
    match call.arguments:
        case (factor, Chain(_, (":",)) | Call("c") | Prefix("-") as second, *rest):
            call = replace(call, arguments=(factor, Chain((Name("ref"), second), ("=",)), *rest))
        case (factor, second, *rest) if constant(second) is not None:
            call = replace(call, arguments=(factor, Chain((Name("ref"), second), ("=",)), *rest))
    return arguments_of(call, INDICATOR_ARGUMENTS, field_name, columns)


class VariableReader:
    def __init__(self, schema: pa.Schema, limits: Limits) -> None:
        self.limits = limits
        self.schema = schema
        self.shifts: dict[str, Shift] = {}
        """By the name of the column that each will be."""
        self._shifted_types: dict[str, pa.DataType] = {}
        self._n_expanded = 0
        self._names = frozenset(schema.names)
        self.columns: dict[str, None] = {}
        """Those of the data that have been named."""

    def terms(self, node: Node) -> tuple[Term, ...]:
        """What a name or a call among the regressors stands for."""
        match node:
            case Call("i"):
                return (self._indicators(node),)
            case Call("cells", parts) if parts:
                return (tuple(replace(self.variable(each), in_cells=True) for each in parts),)
            case Call("poly"):
                return tuple((each,) for each in self._polynomials(node))
            case Call(function) if function in SHIFT_FUNCTIONS:
                self.count(n_steps(node, "formula"))
                return tuple((self.variable(each),) for each in one_for_each_step(node, "formula"))
        return ((self.variable(node),),)

    def variable(self, node: Node) -> Variable:
        match node:
            case Name(name) if name not in self._names and (stata := STATA_FACTOR.fullmatch(name)):
                return as_factor(self.variable(Name(stata[2])), stata[1])
            case Name(name) if name not in self._names and name.startswith("c.") and name[2:] in self._names:
                return self.variable(Name(name[2:]))
            case Name(name):
                return self._expression(node, name)
            case Call(function, (inner,)) if function in FACTOR_FUNCTIONS:
                return as_factor(self._argument(inner) if isinstance(inner, Chain) else self.variable(inner))
            case Call(function, (inner, Chain((Name("base" | "ref"), base), ("=",)))) if (
                function in (*FACTOR_FUNCTIONS, "relevel") and constant(base) is not None
            ):
                return self._with_base(self._argument(inner), base)
            case Call("C", (inner, Chain((Name("base"), Name(rule)), ("=",)))) if rule in BASE_RULES:
                return as_factor(self._argument(inner), BASE_RULES[rule])
            case Call("C", (inner, Chain((Name("position"), Number(int(place))), ("=",)))) if place:
                return as_factor(self._argument(inner), f"{BY_POSITION}{place}")
            case Call("scale", (inner,)):
                if (operand := self._argument(inner)).is_factor:
                    raise invalid_formula(f"scale() takes a number, and {operand.name[:80]} is a factor")
                return replace(operand, node=Call(STANDARDIZED, (operand.node, Number(1)), node.title), name=node.title)
            case Call("relevel", (inner, base)) if constant(base) is not None:
                return self._with_base(self._argument(inner), base)
            case Call(function) if function in (*FACTOR_FUNCTIONS, "relevel"):
                usual = "C" if function == "relevel" else function
                raise invalid_formula(f"write {usual}(x), or {function}(x, base=LEVEL) to choose the base level")
            case Call("offset"):
                raise invalid_formula(
                    "offset(x) takes one expression, and is added to the regressors as a term by itself"
                )
            case Call("i" | "cells" | "poly" | "regex" as function):
                raise invalid_formula(
                    f"{function}() makes several terms, so it belongs among the regressors, by itself"
                )
            case Slopes():
                raise invalid_formula(MISPLACED_SLOPES)
            case Call():
                return self._expression(node, node.title)
        self.refuse_number_as_name(node)
        raise invalid_formula(
            "a term is a column, a function such as log(x), C(x) or I(...), or an interaction of these"
        )

    def refuse_number_as_name(self, node: Node) -> None:
        if isinstance(node, Number) and str(node.value) in self._names:
            raise invalid_formula(f"write `{node.value}` in backticks, since the column's name is a number")

    def _columns_in(self, node: Node) -> tuple[str, ...]:
        columns = columns_in(node, self.schema, "formula", made=self.shifts)
        self.columns |= dict.fromkeys(name for name in columns if name not in self.shifts)
        return tuple(columns)

    def type_of(self, column: str) -> pa.DataType:
        """That of a column of the data, or of a shift."""
        return self._shifted_types[column] if column in self.shifts else self.schema.field(column).type

    def count(self, n_terms: int) -> None:
        """Refuses a formula whose ranges and patterns stand for too many terms in all, before any of them is made."""
        self._n_expanded += n_terms
        what = "the number of terms that the formula's lags, polynomials and patterns stand for"
        self.limits.require("max_design_width", self._n_expanded, what, "formula")

    def _expression(self, node: Node, name: str) -> Variable:
        shifts: list[Shift] = []
        node = shifts_as_columns(node, "formula", shifts)
        name = node.name if isinstance(node, Name) and not shifts else name  # A lag of zero is the column itself.
        for shift in shifts:
            columns = self._columns_in(shift.operand)
            keeps_type = isinstance(shift.operand, Name) and columns and not shift.is_difference and shift.fill is None
            self._shifted_types[shift.name] = self.type_of(columns[0]) if keeps_type else pa.float64()
            self.shifts[shift.name] = shift
        columns = self._columns_in(node)
        is_factor = isinstance(node, Name) and bool(columns) and is_text(self.type_of(node.name))
        return Variable(node=node, is_factor=is_factor, name=name, columns=columns)

    def _argument(self, node: Node) -> Variable:
        """Inside a call, arithmetic needs no I()."""
        return self.variable(node) if isinstance(node, Name | Call) else self._expression(node, spelled(node))

    def _with_base(self, factor: Variable, base: Node) -> Variable:
        return as_factor(factor, self._levels(factor, base)[0])

    def _levels(self, factor: Variable, values: Node | None) -> tuple[str, ...]:
        """As term names spell them. A value label stands for its code."""
        found = [] if values is None else constants(values, "formula")
        return tuple(self._code(factor, each) if isinstance(each, str) else level_label(each) for each in found)

    def _code(self, factor: Variable, level: str) -> str:
        if not (isinstance(factor.node, Name) and factor.node.name in self._names):
            return level
        column = self.schema.field(factor.node.name)
        labels = labels_of(column)
        codes = [level] if level in labels.values else labels.codes(level)
        if len(codes) > 1:
            raise invalid_formula(
                f"the codes {listing(codes)} of '{column.name}' share a label; give one of them as the base"
            )
        if labels.values and not (codes or is_text(column.type) or level.lstrip("-").isdigit()):
            raise labels.unknown(level, column.name, "formula")
        return codes[0] if codes else level

    def _indicators(self, call: Call) -> Term:
        given = indicator_arguments(call, "formula", self._names)
        factor = self._chosen(given["factor_var"], given.get("ref"), given.get("keep"), given.get("drop"))
        factor = self._binned(factor, given.get("bin"))
        other = self._argument(given["var"]) if "var" in given else None
        if other is not None and other.is_factor:
            other = self._chosen(given["var"], given.get("ref2"), given.get("keep2"), None)
            return factor, self._binned(other, given.get("bin2"))
        if given.keys() & {"ref2", "keep2", "bin2"}:
            raise invalid_formula(f"ref2, keep2 and bin2 need a second factor in {call.source[:80]}, as in i(f, i.g)")
        return (factor,) if other is None else (factor, other)

    def _binned(self, factor: Variable, bins: Node | None) -> Variable:
        if bins is None:
            return factor
        lists = (Values(tuple(map(String, (name, *self._levels(factor, values))))) for name, values in bins_in(bins))
        return replace(factor, node=Call(BINNED, (factor.node, *lists), factor.name))

    def _chosen(self, node: Node, ref: Node | None, keep: Node | None, drop: Node | None) -> Variable:
        factor, drops_first = self._argument(node), truth(ref) is True
        dropped = (*self._levels(factor, None if drops_first else ref), *self._levels(factor, drop))
        choice = LevelChoice(self._levels(factor, keep) or None, dropped, drops_first)
        name = node.name if isinstance(node, Name) else factor.name
        if isinstance(node, Name) and name not in self._names:
            name = spelled(factor.node)
        return replace(factor, is_factor=True, name=node.title if isinstance(node, Call) else name, choice=choice)

    def _polynomials(self, call: Call) -> list[Variable]:
        given = arguments_of(call, ("x", "degree", "raw"), "formula")
        operand, degrees = self._argument(given["x"]), whole_numbers(given.get("degree", Number(1)), "formula")
        is_raw = truth(given.get("raw", Name("FALSE")))
        if len(degrees) > 1 or not 1 <= degrees[0] <= HIGHEST_DEGREE or is_raw is None or operand.is_factor:
            raise invalid_formula(f"write poly(x, 2) or poly(x, 2, raw = TRUE), for a degree up to {HIGHEST_DEGREE}")
        self.count(degrees[0])
        variables = []
        for degree in range(1, degrees[0] + 1):
            name, parts = f"{call.title}{degree}", (operand.node, Number(degree))
            node = Call("I", (Chain(parts, ("^",)),), name) if is_raw else Call(POLYNOMIAL, parts, name)
            variables.append(replace(operand, node=node, name=name))
        return variables


def as_factor(variable: Variable, base: str | None = None) -> Variable:
    name = variable.name if variable.name.startswith("C(") and variable.is_factor else f"C({variable.name})"
    return replace(variable, is_factor=True, name=name, base=base or variable.base)
