"""Reads hypotheses into linear restrictions on named coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import InputError, suggestion
from gstar_core.language.formula import FACTOR_FUNCTIONS, STATA_FACTOR
from gstar_core.language.syntax import Call, Chain, Level, Name, Node, Number, Prefix, parse, split
from gstar_core.language.terms import Coefficient, Key

_INTERCEPT_SPELLINGS = ("_cons", "(Intercept)", "intercept")


@dataclass(frozen=True)
class Hypothesis:
    """`matrix` (q × k) times the coefficients equals `values` (q). The rows are independent."""

    text: str
    matrix: Floats
    values: Floats

    @property
    def is_joint(self) -> bool:
        return len(self.values) > 1

    @property
    def involved(self) -> list[int]:
        return [int(index) for index in np.flatnonzero(self.matrix.any(axis=0))]


def coefficient_hypothesis(index: int, coefficients: Sequence[Coefficient]) -> Hypothesis:
    return Hypothesis(coefficients[index].name, np.eye(1, len(coefficients), index), np.zeros(1))


def default_hypotheses(coefficients: Sequence[Coefficient]) -> list[Hypothesis]:
    """Each coefficient but the intercept and the dummies of C(x); or each one, if there are no others."""
    chosen = [index for index, coefficient in enumerate(coefficients) if not coefficient.is_control]
    return [coefficient_hypothesis(index, coefficients) for index in chosen or range(len(coefficients))]


def read_hypothesis(text: str, coefficients: Sequence[Coefficient], dropped: Sequence[Coefficient] = ()) -> Hypothesis:
    reader = _Reader(text, coefficients, dropped)
    known = any(text == coefficient.name for coefficient in (*coefficients, *dropped))
    rows = []
    with np.errstate(all="ignore"):
        for restriction in split(Name(text) if known else parse(text, "hypotheses"), ","):
            sides = [reader.linear(side) for side in split(restriction, "=")]
            rows += [left - right for left, right in pairwise(sides)] or sides
    augmented = np.array(rows)
    sizes = np.abs(augmented[augmented != 0])
    if not ((sizes > 1e-40) & (sizes < 1e40)).all():
        raise reader.refusal("holds a number that is too large, too small or not finite")
    if not augmented[:, :-1].any(axis=1).all():
        raise reader.refusal("has a part that restricts no coefficient")
    kept = _independent(augmented[:, :-1])
    if len(_independent(augmented)) > len(kept):
        raise reader.refusal("contradicts itself")
    return Hypothesis(text, augmented[kept, :-1], 0.0 - augmented[kept, -1])


def _independent(rows: Floats) -> list[int]:
    scaled = rows / np.where(rows.any(axis=0), np.abs(rows).max(axis=0), 1)
    basis = np.empty((0, rows.shape[1]))
    kept = []
    for index, row in enumerate(scaled):
        rest = row - (basis @ row) @ basis
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(row):
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
            kept.append(index)
    return kept


def _key(node: Node) -> Key:
    parts: list[tuple[Node, str | None]] = []
    for part in split(node, ":"):
        match part:
            case Level(Call(function, (inner, *_)), label) if function in FACTOR_FUNCTIONS:
                parts.append((inner, label))
            case Level(Name(name), label) if stata := STATA_FACTOR.fullmatch(name):
                parts.append((Name(stata[2]), label))
            case Level(factor, label):
                parts.append((factor, label))
            case _:
                parts.append((part, None))
    return frozenset(parts)


def _spelling(node: Node) -> str:
    match node:
        case Name(text) | Call(source=text):
            return text
        case Level(factor, label):
            return f"{_spelling(factor)}[T.{label}]"
        case Chain(operands, (":", *_)):
            return ":".join(map(_spelling, operands))
    return "?"


class _Reader:
    def __init__(self, text: str, coefficients: Sequence[Coefficient], dropped: Sequence[Coefficient]) -> None:
        self.text = text
        self.coefficients = coefficients
        self.dropped = dropped

    def refusal(self, problem: str) -> InputError:
        return InputError("invalid_hypothesis", f"the hypothesis {self.text[:80]!r} {problem}", "hypotheses")

    def linear(self, node: Node) -> Floats:
        """The multipliers of the coefficients, then the constant."""
        width = len(self.coefficients) + 1
        match node:
            case Number(value) if math.isfinite(value):
                return value * np.eye(1, width, width - 1).ravel()
            case Prefix("-" | "+" as sign, operand):
                return self.linear(operand) * (-1 if sign == "-" else 1)
            case Name() | Call() | Level() | Chain(_, (":", *_)):
                return np.eye(1, width, self._position(node)).ravel()
            case Chain(operands, operators) if set(operators) <= {"+", "-", "*", "/"}:
                total = self.linear(operands[0])
                for operator, operand in zip(operators, operands[1:], strict=True):
                    total = self._combine(total, operator, self.linear(operand))
                return total
        raise self.refusal("is not a linear equality such as 'x1 - 2*x2 = 0.5'")

    def _combine(self, left: Floats, operator: str, right: Floats) -> Floats:
        if operator in "+-":
            return left + right if operator == "+" else left - right
        if not right[:-1].any():
            return left * float(right[-1] if operator == "*" else 1 / right[-1])
        if operator == "*" and not left[:-1].any():
            return right * float(left[-1])
        raise self.refusal("is not linear in the coefficients; an interaction is written a:b")

    def _position(self, node: Node) -> int:
        key, spelling = _key(node), _spelling(node)
        for name in (spelling, "Intercept") if spelling in _INTERCEPT_SPELLINGS else (spelling,):
            for index, coefficient in enumerate((*self.coefficients, *self.dropped)):
                if coefficient.name != name and coefficient.key != key:
                    continue
                if index < len(self.coefficients):
                    return index
                detail = f"'{name}' was dropped as collinear with other terms or the fixed effects, so it has no test"
                raise InputError("term_dropped", detail, "hypotheses")
        choices = [coefficient.name for coefficient in self.coefficients]
        raise InputError("unknown_term", f"no coefficient '{spelling}'; {suggestion(spelling, choices)}", "hypotheses")
