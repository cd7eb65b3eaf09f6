"""Reads a formula into outcomes, terms, fixed effects and instruments."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow as pa

from gstar_core.data.spellings import own_names
from gstar_core.language.grammar import parse, require_length
from gstar_core.language.patterns import matching, pattern_of
from gstar_core.language.shifts import Shift
from gstar_core.language.syntax import (
    DOT,
    Call,
    Chain,
    Name,
    Node,
    Number,
    Prefix,
    Slopes,
    Values,
    spelled,
    split,
    written,
)
from gstar_core.language.variables import Term, Variable, VariableReader, as_factor, invalid_formula
from gstar_core.limits import Limits
from gstar_core.spec.fields import Source

MOST_INTERACTED = 10


@dataclass(frozen=True, kw_only=True)
class Formula:
    outcomes: tuple[Variable, ...]
    intercept: bool
    """Whether a constant is estimated; with `effects` it is absorbed instead."""
    terms: tuple[Term, ...]
    effects: tuple[Term, ...] = ()
    """Factors with an absorbed intercept for each level."""
    slopes: tuple[Term, ...] = ()
    """Absorbed slopes: each is some factors and, last, a number."""
    offsets: tuple[Variable, ...] = ()
    """Terms whose coefficient is one."""
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    doubtful_cells: tuple[tuple[tuple[str, ...], str], ...] = ()
    """Effects such as g:t, as their factors and the number that may have been meant as a trend, both as written."""
    shifts: tuple[Shift, ...] = ()
    """Lags, leads and differences. The variables name them as columns, which must be made in this order."""
    sources: tuple[str, ...] = ()
    """The columns of the data that it names, also in shifts and in terms that it removes."""

    @property
    def has_coefficients(self) -> bool:
        """Otherwise it has fixed effects alone, as in `y ~ 1 | firm`."""
        return bool(self.intercept or self.terms or self.endogenous)

    @property
    def variables(self) -> list[Variable]:
        terms = (
            self.outcomes,
            self.offsets,
            *self.terms,
            *self.effects,
            *self.slopes,
            *self.endogenous,
            *self.instruments,
        )
        return [variable for term in terms for variable in term]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for variable in self.variables for name in variable.columns))

    def shifts_of(self, columns: Iterable[str]) -> list[str]:
        """The names of those that are made from any of these columns."""
        return [shift.name for shift in self.shifts if not set(columns).isdisjoint(shift.sources)]

    def with_offsets_in_the_outcome(self) -> "Formula":
        """As a linear model takes them."""
        if not self.offsets:
            return self
        nodes, columns = [each.node for each in self.offsets], [name for each in self.offsets for name in each.columns]
        outcomes = (
            replace(each, node=Chain((each.node, *nodes), ("-",) * len(nodes)), columns=(*each.columns, *columns))
            for each in self.outcomes
        )
        return replace(self, outcomes=tuple(outcomes), offsets=() if self.outcomes else self.offsets)


def term_name(term: Term) -> str:
    return ":".join(variable.name for variable in term)


def read_formula(text: str, schema: pa.Schema, limits: Limits, *, needs_outcome: bool = True) -> Formula:
    """The formula that a text stands for, among these columns."""
    require_length(text, limits, "the formula's length", "formula")
    has_outcome = "~" in text and not text.lstrip().startswith("~")
    if needs_outcome and not has_outcome:
        raise invalid_formula("the formula needs an outcome, as in 'y ~ x'")
    if not isinstance(text, Source):
        return _read(parse(text, "formula"), schema, limits, has_outcome=has_outcome)
    last: _Reading | None = text.last_reading
    if last is None or last.limits != limits or not last.schema.equals(schema, check_metadata=True):
        formula = _read(parse(text, "formula"), schema, limits, has_outcome=has_outcome)
        last = text.last_reading = _Reading(schema, limits, formula)
    return last.formula


class _Reading(NamedTuple):
    schema: pa.Schema
    limits: Limits
    formula: Formula


def _read(tree: Node, schema: pa.Schema, limits: Limits, *, has_outcome: bool) -> Formula:
    sides = split(tree.operand if isinstance(tree, Prefix) and tree.operator == "~" else tree, "~")
    reader = _Reader(schema, limits)
    outcomes = reader.outcomes(sides[0]) if has_outcome else ()
    reader.set_aside()
    right, *instrument_side = sides[1:] if has_outcome and len(sides) > 1 else sides
    parts = list(split(right, "|"))
    if len(instrument_side) > 1 or not 1 <= len(parts) - len(instrument_side) <= 2:
        raise invalid_formula("a formula has the form 'y ~ x', 'y ~ x | fe' or 'y ~ x | fe | endogenous ~ instruments'")
    endogenous = reader.terms_alone(parts.pop()) if instrument_side else ()
    instruments = reader.terms_alone(instrument_side[0]) if instrument_side else ()
    effects, slopes = reader.effects(parts[1]) if len(parts) == 2 else ((), ())
    doubtful = reader.doubtful_cells(parts[1]) if effects else ()
    regressors, offsets = reader.offsets(parts[0])
    reader.set_aside()
    terms, intercept = reader.terms_and_intercept(regressors)
    formula = Formula(
        outcomes=outcomes,
        intercept=intercept and not effects,
        terms=terms,
        effects=effects,
        slopes=slopes,
        offsets=offsets,
        endogenous=endogenous,
        instruments=instruments,
        doubtful_cells=doubtful,
        shifts=tuple(reader.variables.shifts.values()),
        sources=tuple(reader.variables.columns),
    )
    _check_roles(formula)
    return formula


def _check_roles(formula: Formula) -> None:
    if not (formula.has_coefficients or formula.effects):
        raise invalid_formula("the formula has no coefficient to estimate")
    for outcome in formula.outcomes:
        if (outcome,) in (
            *formula.terms,
            *formula.endogenous,
            *formula.instruments,
            *(term[-1:] for term in formula.slopes),
        ):
            raise invalid_formula(f"'{outcome.name}' is on both sides of the formula")
    for term in formula.endogenous:
        if term in (*formula.terms, *formula.instruments):
            raise invalid_formula(
                f"'{term_name(term)}' is both endogenous and exogenous; list it only before the second '~'"
            )


def _as_written(variable: Variable) -> str:
    assert isinstance(variable.node, Name | Call)
    return written(variable.node.name) if isinstance(variable.node, Name) else variable.node.source


def _factors_of(effect: Node) -> list[Node]:
    return [part for piece in split(effect, "^") for part in split(piece, ":")]


def _signed(node: Node) -> list[tuple[str, Node]]:
    """The parts of a sum, each with its sign."""
    if isinstance(node, Chain) and node.operators[0] in "+-":
        return [*_signed(node.operands[0]), *zip(node.operators, node.operands[1:], strict=True)]
    if isinstance(node, Prefix) and node.operator in "+-":
        return [(node.operator, node.operand)]
    return [("+", node)]


class _Reader:
    def __init__(self, schema: pa.Schema, limits: Limits) -> None:
        self.variables = VariableReader(schema, limits)
        self.limits = limits
        self.work = 0
        self.unused = [name for name in own_names(schema) if "\0" not in name]
        """The columns from which `.` and `regex()` choose."""
        self.has_patterns = False

    def set_aside(self) -> None:
        """The columns that have been named so far."""
        self.unused = [name for name in self.unused if name not in self.variables.columns]

    def outcomes(self, node: Node) -> tuple[Variable, ...]:
        nodes = node.arguments if isinstance(node, Call) and node.function in ("c", "cbind") else (node,)
        for part in nodes:
            self.variables.refuse_number_as_name(part)
        if not nodes or any(not isinstance(part, Name | Call) for part in nodes):
            raise invalid_formula("the outcome is a column, an expression in I(...), or several of these in c(...)")
        return tuple(dict.fromkeys(self.variables.variable(part) for part in nodes))

    def effects(self, node: Node) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        """The intercepts and the slopes."""
        intercepts, slopes = list[Term](), list[Term]()
        for effect in () if node in (Number(0), Number(1)) else split(node, "+"):
            *others, last = _factors_of(effect)
            sloped = last if isinstance(last, Slopes) else Slopes(last, (), with_intercepts=True)
            if sloped is last and not sloped.variables:
                raise invalid_formula("the brackets after a fixed effect need a variable, as in g[x]")
            factors = tuple(as_factor(self.variables.variable(part)) for part in (*others, sloped.factor))
            intercepts += [factors] * sloped.with_intercepts
            slopes += [(*factors, self._slope(each)) for each in sloped.variables]
        return self._distinct(intercepts), self._distinct(slopes)

    def _slope(self, node: Node) -> Variable:
        if not isinstance(node, Name | Call):
            raise invalid_formula("separate slopes by commas and put arithmetic in I(...), as in g[t, I(t^2)]")
        if (variable := self.variables.variable(node)).is_factor:
            raise invalid_formula(f"a slope needs a number, and {variable.name} is a factor; for its cells write g^h")
        return variable

    def doubtful_cells(self, node: Node) -> tuple[tuple[tuple[str, ...], str], ...]:
        """Among regressors, g:t with a numeric t is a slope for each g. Among the effects it is cells, as g^t is."""
        effects, found = [each for each in split(node, "+") if not isinstance(_factors_of(each)[-1], Slopes)], []
        for piece in (piece for effect in effects for piece in split(effect, "^")):
            variables = [self.variables.variable(part) for part in split(piece, ":")]
            numeric = [variable for variable in variables if self._is_number(variable)]
            if len(variables) > 1 and numeric:
                # The groups are usually an effect by themselves, and else come first.
                trend = ([variable for variable in numeric if variable.node not in effects] or numeric)[-1]
                found.append((tuple(_as_written(each) for each in variables if each is not trend), _as_written(trend)))
        return tuple(found)

    def _is_number(self, variable: Variable) -> bool:
        kinds = map(self.variables.type_of, variable.columns)
        return not (variable.is_factor or any(map(pa.types.is_temporal, kinds)))

    def offsets(self, node: Node) -> tuple[Node, tuple[Variable, ...]]:
        """The right side without its `offset()` terms, and those."""
        kept: list[tuple[str, Node]] = [("+", Number(1))]
        offsets = []
        for sign, part in _signed(node):
            if sign == "+" and isinstance(part, Call) and part.function == "offset" and len(part.arguments) == 1:
                offsets.append(self.variables.variable(replace(part, function="I")))
            else:
                kept.append((sign, part))
        signs, parts = zip(*kept, strict=True)
        return (Chain(parts, signs[1:]) if len(parts) > 1 else parts[0]) if offsets else node, tuple(offsets)

    def terms_alone(self, node: Node) -> tuple[Term, ...]:
        terms, intercept = self.terms_and_intercept(node)
        if not (terms and intercept):
            raise invalid_formula(
                "'0', '1' and '- 1' belong among the regressors, not in an interaction or the instruments"
            )
        return terms

    def terms_and_intercept(self, node: Node) -> tuple[tuple[Term, ...], bool]:
        terms: dict[frozenset[Variable], Term] = {}
        intercept = True
        for sign, part in _signed(node):
            self.limits.require("max_design_width", len(terms), "the number of terms in the formula", "formula")
            if part in (Number(0), Number(1)):
                intercept = (part == Number(1)) == (sign == "+")
                continue
            for term in self._expand(part):
                if sign == "+":
                    terms.setdefault(frozenset(term), term)
                elif terms.pop(frozenset(term), None) is None and not self.has_patterns:
                    raise invalid_formula(f"'- {term_name(term)}' removes no term; write I(a - b) for a difference")
        return self._distinct(terms.values()), intercept

    def _expand(self, node: Node) -> tuple[Term, ...]:
        match node:
            case Chain(_, ("+" | "-", *_)):
                return self.terms_alone(node)
            case Chain(operands, operators) if set(operators) <= {"*", "/", ":"}:
                terms = self._expand(operands[0])
                for operator, operand in zip(operators, operands[1:], strict=True):
                    terms = self._joined(terms, operator, operand)
                return terms
            case Chain((inner, Call("c") | Chain(_, (":",)) | Values()), ("%in%",)):
                raise invalid_formula(f"put a condition in I(...), as in I({spelled(inner)[:80]} %in% c(1, 2))")
            case Chain((inner, outer), ("%in%",)):
                return self._nested(self._expand(outer), self._expand(inner))
            case Chain((base, Number(int(order))), ("^",)) if order and len(terms := self._expand(base)) > 1:
                crossed = terms
                for _ in range(min(order, len(terms)) - 1):
                    crossed = self._distinct((*crossed, *self._cross(crossed, terms)))
                return crossed
            case Call("." | "regex"):
                return self._columns_like(node)
            case Chain(_, operators):
                odd = next(operator for operator in operators if operator not in ("*", "/", ":"))
                advice = "join them with '+'" if odd == "," else "put arithmetic in I(...), as in I(x^2)"
                raise invalid_formula(f"'{odd}' has no meaning between terms; {advice}")
        return self._distinct(self.variables.terms(node))

    def _joined(self, terms: tuple[Term, ...], operator: str, operand: Node) -> tuple[Term, ...]:
        if operator == "/" and isinstance(operand, Number):
            raise invalid_formula("'/' nests one term in another; put arithmetic in I(...), as in I(x / 100)")
        more = self._expand(operand)
        if operator == "/":
            return self._distinct((*terms, *self._nested(terms, more)))
        crossed = self._cross(terms, more)
        return crossed if operator == ":" else self._distinct((*terms, *more, *crossed))

    def _nested(self, outer: tuple[Term, ...], inner: tuple[Term, ...]) -> tuple[Term, ...]:
        """As in R, c within a + b is the one term a:b:c."""
        return self._cross((tuple(dict.fromkeys(variable for term in outer for variable in term)),), inner)

    def _columns_like(self, call: Call) -> tuple[Term, ...]:
        names = self.unused if call == DOT else matching(pattern_of(call, "formula"), self.unused, "formula")
        if not names:
            raise invalid_formula(f"'{call.source[:80]}' finds no column that the formula does not use otherwise")
        self.variables.count(len(names))
        self.has_patterns = True
        return tuple((self.variables.variable(Name(name)),) for name in names)

    def _cross(self, first: tuple[Term, ...], second: tuple[Term, ...]) -> tuple[Term, ...]:
        # Counted over the whole formula, so that many small products cannot add up to a hang.
        self.work += len(first) * len(second)
        self.limits.require("max_design_width", self.work, "the number of interactions in the formula", "formula")
        crossed = self._distinct(tuple(dict.fromkeys(left + right)) for left in first for right in second)
        if max(map(len, crossed)) > MOST_INTERACTED:
            raise invalid_formula(f"an interaction has at most {MOST_INTERACTED} variables")
        return crossed

    def _distinct(self, terms: Iterable[Term]) -> tuple[Term, ...]:
        distinct: dict[frozenset[Variable], Term] = {}
        for term in terms:
            distinct.setdefault(frozenset(term), term)
        self.limits.require("max_design_width", len(distinct), "the number of terms in the formula", "formula")
        return tuple(distinct.values())
