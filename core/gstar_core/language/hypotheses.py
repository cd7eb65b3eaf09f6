"""Reads hypotheses into linear restrictions on named coefficients."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.errors import InputError
from gstar_core.language.coefficient_names import CoefficientNames, is_a_term
from gstar_core.language.expressions import FUNCTION_NAMES, evaluate
from gstar_core.language.grammar import HYPOTHESES, parse, parse_counted
from gstar_core.language.patterns import matching, wildcard_pattern
from gstar_core.language.program_names import ProgramNames
from gstar_core.language.smooth_functions import SmoothFunction, smooth_function
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, String, split
from gstar_core.language.terms import Coefficient
from gstar_core.spec.fields import Source
from gstar_core.spec.programs import Program

_WILDCARD = re.compile(r"^\*|\*$|:\*|\*[:\]]")
"""A star that cannot be a product."""


@dataclass(frozen=True)
class Hypothesis:
    """`matrix` (q × k) times the coefficients equals `values` (q). The rows are independent."""

    text: str
    matrix: Floats
    values: Floats
    functions: tuple[SmoothFunction, ...] = ()
    """Those of its restrictions that are not linear. `matrix` has their gradients at the estimates."""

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


def has_patterns(text: str) -> bool:
    return "regex(" in text or "poly(" in text or bool(_wildcards(text))


def _wildcards(text: str) -> list[str]:
    """The names of a list such as `lead*, lag*`; nothing if it is no such list."""
    names = [name.strip() for name in text.split(",")]
    return names if any(map(_WILDCARD.search, names)) and not re.search(r"[\s=]", "".join(names)) else []


def read_hypothesis(
    text: str,
    coefficients: Sequence[Coefficient],
    dropped: Sequence[Coefficient] = (),
    at: Floats | None = None,
    program: Program | None = None,
) -> Hypothesis:
    """The restrictions that a text stands for, with the coefficients named as gstar or as `program` names them.

    A smooth function is taken only if there are estimates `at` which to linearize it (methods.md, T5).
    """
    reader = _Reader(text, CoefficientNames(coefficients, dropped), at)
    if any(text == coefficient.name for coefficient in (*coefficients, *dropped)):
        restrictions: Sequence[Node] = [Name(text)]
    else:
        names = ProgramNames(program or Program(), reader.names.all)
        patterns = [each for name in _wildcards(text) for each in _like(name, coefficients, names)]
        restrictions = patterns or split(_tree(text, names), ",")
    with np.errstate(all="ignore"):
        rows = [row for restriction in restrictions for row in reader.rows(split(restriction, "="))]
    augmented = np.array(rows)
    sizes = np.abs(augmented[augmented != 0])
    if not ((sizes > 1e-40) & (sizes < 1e40)).all():
        raise reader.refusal("holds a number that is too large, too small or not finite")
    if not augmented[:, :-1].any(axis=1).all():
        raise reader.refusal("has a part that restricts no coefficient")
    kept = _independent(augmented[:, :-1])
    if len(_independent(augmented)) > len(kept):
        raise reader.refusal("contradicts itself")
    return Hypothesis(text, augmented[kept, :-1], 0.0 - augmented[kept, -1], tuple(reader.functions))


def _like(wildcard: str, coefficients: Sequence[Coefficient], names: ProgramNames) -> list[Node]:
    """What a pattern stands for among gstar's names or, if it fits none of those, among the program's."""
    pattern = wildcard_pattern(wildcard)
    own: list[Node] = [Call("regex", (String(pattern),), wildcard)]
    if matching(pattern, [each.name for each in coefficients], "hypotheses"):
        return own
    by_alias = {alias: each.name for each in coefficients for alias in names.of(each)}
    found = dict.fromkeys(by_alias[alias] for alias in matching(pattern, list(by_alias), "hypotheses"))
    return [Name(name) for name in found] or own


def _tree(text: str, names: ProgramNames) -> Node:
    if isinstance(text, Source) and text.is_translated:
        return parse(text, "hypotheses")
    return parse_counted(HYPOTHESES, text, "hypotheses", names.at)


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


class _NotLinearError(Exception):
    """Has the restriction read again, as a smooth function."""


class _Reader:
    def __init__(self, text: str, names: CoefficientNames, at: Floats | None) -> None:
        self.text, self.names, self.at = text, names, at
        self.width = len(names.coefficients) + 1
        self.functions: list[SmoothFunction] = []

    def refusal(self, problem: str) -> InputError:
        return InputError("invalid_hypothesis", f"the hypothesis {self.text[:80]!r} {problem}", "hypotheses")

    def rows(self, sides: Sequence[Node]) -> list[Floats]:
        """Those of `a = b = c`, or of `a` alone: the multipliers of the coefficients, then the constant."""
        return [row for pair in pairwise(sides if sides[1:] else [*sides, Number(0)]) for row in self._equal(*pair)]

    def _equal(self, left: Node, right: Node) -> Floats:
        try:
            first, second = self._side(left), self._side(right)
        except _NotLinearError:
            function = smooth_function(left, self.names)
            if not function.places or smooth_function(right, self.names).places:
                return self._linearized(smooth_function(Chain((left, right), ("-",)), self.names))
            null = evaluate(right, pa.table({"": [0]}), "hypotheses")[0]
            return self._linearized(replace(function, null=float(null)))
        if min(len(first), len(second)) > 1:
            raise self.refusal("sets two groups of coefficients equal; compare a group with one value")
        return first - second

    def _linearized(self, function: SmoothFunction) -> Floats:
        if self.at is None:
            raise self.refusal(
                "is not linear in the coefficients, so only the regression analysis takes it; an interaction is "
                "written a:b"
            )
        if not function.places:
            raise self.refusal("has a part that restricts no coefficient")
        value, gradient = function.linearized(self.at)
        if not (np.isfinite([value, *gradient]).all() and gradient.any()):
            raise self.refusal("has no finite value and slope at the estimates")
        self.functions.append(function)
        return np.append(gradient, value - gradient @ self.at - function.null)[None]

    def _side(self, node: Node) -> Floats:
        if self.names.one(node) is None and (places := self.names.group(node)):
            return np.eye(self.width)[places]
        return self._linear(node)[None]

    def _linear(self, node: Node) -> Floats:
        match node:
            case Number(value) if math.isfinite(value):
                return value * np.eye(1, self.width, self.width - 1).ravel()
            case Prefix("-" | "+" as sign, operand):
                return self._linear(operand) * (-1 if sign == "-" else 1)
            case _ if (place := self.names.one(node)) is not None:
                return np.eye(1, self.width, place).ravel()
            case Chain(_, ("^", *_)):
                raise _NotLinearError
            case Call(function) if function in FUNCTION_NAMES:
                raise _NotLinearError
            case _ if is_a_term(node):
                raise self.names.not_one(node)
            case Chain(operands, operators) if set(operators) <= {"+", "-", "*", "/"}:
                total = self._linear(operands[0])
                for operator, operand in zip(operators, operands[1:], strict=True):
                    total = self._combine(total, operator, self._linear(operand))
                return total
        raise self.refusal("is not an equality such as 'x1 - 2*x2 = 0.5'")

    def _combine(self, left: Floats, operator: str, right: Floats) -> Floats:
        if operator in "+-":
            return left + right if operator == "+" else left - right
        if not right[:-1].any():
            return left * float(right[-1] if operator == "*" else 1 / right[-1])
        if operator == "*" and not left[:-1].any():
            return right * float(left[-1])
        raise _NotLinearError
