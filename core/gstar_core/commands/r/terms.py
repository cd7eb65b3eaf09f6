"""Expands one part of an R formula into its terms, as R's `terms()` does, and says how R codes each factor."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from gstar_core.commands.r.syntax import name_and_value, r_call, shown, unbracketed
from gstar_core.commands.r.texts import texts_of
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.formula import MOST_INTERACTED
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, Prefix, descendants
from gstar_core.language.writing import literal
from gstar_core.limits import Limits

Term = tuple[Node, ...]
"""An interaction of variables, each of them a tree of R's."""
_Set = frozenset[int]
"""A term, as the places of its variables in the order in which the formula first names them."""
_DOT = Name(".")
_SEVERAL_MODELS = ("sw", "sw0", "csw", "csw0", "mvsw")


@dataclass(frozen=True)
class Terms:
    terms: list[Term]
    """Main effects first, then interactions of two, and so on."""
    has_constant: bool
    offsets: list[Node]
    variables: list[Node]
    """Also those that a minus removes, since R still drops the rows that lack them."""


def expanded(part: Node, limits: Limits, dot: Sequence[str] | None = None, *, has_powers: bool = False) -> Terms:
    """The terms of a right side, in which `.` stands for the columns `dot`.

    In fixest, which `has_powers`, `^2` after anything is its square, and not its interactions.
    """
    expansion = _Expansion(limits, dot, has_powers)
    sets = expansion.terms(part, is_added=True)
    variables = list(expansion.places)
    terms = [tuple(variables[place] for place in sorted(each)) for each in sorted(sets, key=len)]
    with_offsets = [term for term in terms if any(map(_is_an_offset, term))]
    if any(len(term) > 1 for term in with_offsets):
        raise not_honoured("offset() in an interaction", "add it to the formula by itself")
    # R keeps an offset even after a minus.
    offsets = list(filter(_is_an_offset, variables))
    others = [each for each in variables if not _is_an_offset(each)]
    return Terms([term for term in terms if term not in with_offsets], expansion.has_constant, offsets, others)


def with_contrasts(terms: Sequence[Term], factors: Collection[Node], *, has_constant: bool) -> list[set[Node]]:
    """For each term, the factors that lose their base level in it. The others get a dummy for every level.

    One loses it if the rest of the term lies within an earlier term. Without a constant, the very first keeps it.
    """
    holders: dict[Node, set[int]] = {}
    coded: list[set[Node]] = []
    for place, term in enumerate(terms):
        rests = {
            each: [holders.get(other, set()) for other in term if other != each] for each in term if each in factors
        }
        coded.append({each for each, rest in rests.items() if not rest or set.intersection(*rest)})
        for each in term:
            holders.setdefault(each, set()).add(place)
    if not has_constant:
        for term, own in zip(terms, coded, strict=True):
            if (first := next((each for each in term if each in factors), None)) is not None:
                own.discard(first)
                break
    return coded


def _is_an_offset(variable: Node) -> bool:
    return isinstance(variable, Call) and variable.function == "offset"


def _each_step(shift: Call) -> list[Node]:
    """fixest writes `l(x, 1:2)` out as `l(x, 1) + l(x, 2)` before it expands the formula."""
    if (
        len(shift.arguments) < 2
        or name_and_value(shift.arguments[0])[0]
        or name_and_value(shift.arguments[1])[0] == "fill"
    ):
        return []
    operand, steps, *others = shift.arguments
    texts = texts_of(name_and_value(steps)[1]) or []
    if not all(re.fullmatch(r"-?[0-9]{1,9}", text) for text in texts):
        return []
    return [r_call(shift.function, operand, literal(int(text)), *others) for text in texts]


def _distinct(terms: Iterable[_Set]) -> list[_Set]:
    return list(dict.fromkeys(terms))


class _Expansion:
    def __init__(self, limits: Limits, dot: Sequence[str] | None, has_powers: bool) -> None:
        self._limits = limits
        self._dot = dot
        self._has_powers = has_powers
        self._work = 0
        self._is_bare: dict[Node, bool] = {}
        self.places: dict[Node, int] = {}
        self.has_constant = True

    def terms(self, node: Node, *, is_added: bool) -> list[_Set]:
        """`is_added` is false after a minus, where 0 and 1 change their meanings."""
        match node:
            case Number(0 | 1 as value):
                self.has_constant = (value == 1) == is_added
                return []
            case Number():
                raise unreadable(f"the number {shown(node)} is no term; put arithmetic in I(...), as in I(x / 100)")
            case Prefix("+", operand):
                return self.terms(operand, is_added=is_added)
            case Prefix("-", operand):
                self.terms(operand, is_added=not is_added)
                return []
            case Chain((_, Number()), ("^",)) if self._has_powers:
                return self._power_of_a_variable(r_call("I", unbracketed(node)), is_bare=True)
            case Call("I") if self._has_powers:
                return self._power_of_a_variable(node, is_bare=False)
            case Chain((base, Number(order)), ("^",)) if order >= 2 and order % 1 == 0:
                return self._power(self._nonempty(base, is_added), int(order))
            case Chain(_, ("^", *_)):
                raise not_honoured(f"'^' in the term {shown(node)}", "put arithmetic in I(...), as in I(x^2)")
            case Chain(operands, ("+" | "-", *_) as operators):
                return self._sum(operands, operators, is_added)
            case Chain((first, *rest), operators) if set(operators) <= {"*", "/", ":", "%in%"}:
                terms = self._nonempty(first, is_added)
                for operator, operand in zip(operators, rest, strict=True):
                    terms = self._joined(terms, operator, self._nonempty(operand, is_added))
                return terms
            case Call("l" | "f" | "d") if self._has_powers and len(steps := _each_step(node)) > 1:
                self._count(len(steps))
                return [term for each in steps for term in self._variable(each)]
            case Call(function) if function in _SEVERAL_MODELS:
                raise not_honoured(
                    f"{function}()", "it makes several models; list them one by one in the table analysis"
                )
            case Call("c") | Chain(_, ("|", *_)) if self._has_powers or isinstance(node, Call):
                raise not_honoured(
                    f"{shown(node)} among the terms", "put a condition in I(...), as in I(x %in% c(1, 2))"
                )
        if node != _DOT:
            return self._variable(unbracketed(node))
        if self._dot is None:
            raise not_honoured("'.' in this part of the formula", "name the columns")
        self._count(len(self._dot))
        return [term for name in self._dot for term in self._variable(Name(name))]

    def _nonempty(self, node: Node, is_added: bool) -> list[_Set]:
        if not (terms := self.terms(node, is_added=is_added)):
            raise not_honoured(f"{shown(node)} in an interaction", "put arithmetic in I(...), as in I(x / 100)")
        return terms

    def _power_of_a_variable(self, node: Node, *, is_bare: bool) -> list[_Set]:
        """fixest reads x^2 as I(x^2), and yet takes the two for different variables."""
        if self._is_bare.setdefault(node, is_bare) != is_bare:
            raise not_honoured(f"{shown(node)} beside the same power without I()", "write both alike")
        return self._variable(unbracketed(node))

    def _variable(self, node: Node) -> list[_Set]:
        if node in self.places and Name("NA") in descendants(node):
            raise not_honoured(f"{shown(node)}, written twice,", "its NA makes R take it for two; make a column of it")
        return [frozenset({self.places.setdefault(node, len(self.places))})]

    def _sum(self, operands: tuple[Node, ...], operators: tuple[str, ...], is_added: bool) -> list[_Set]:
        terms = dict.fromkeys(self.terms(operands[0], is_added=is_added))
        for operator, operand in zip(operators, operands[1:], strict=True):
            if operator == "+":
                terms |= dict.fromkeys(self.terms(operand, is_added=is_added))
                continue
            for removed in self.terms(operand, is_added=not is_added):
                terms.pop(removed, None)
        return list(terms)

    def _joined(self, left: list[_Set], operator: str, right: list[_Set]) -> list[_Set]:
        if operator == "/":
            return _distinct([*left, *self._crossed([frozenset().union(*left)], right)])
        if operator == "%in%":
            return self._crossed(left, [frozenset().union(*right)])
        crossed = self._crossed(left, right)
        return crossed if operator == ":" else _distinct([*left, *right, *crossed])

    def _power(self, terms: list[_Set], order: int) -> list[_Set]:
        crossed = terms
        for _ in range(min(order, len(terms)) - 1):
            crossed = self._crossed(terms, crossed)
        return crossed

    def _crossed(self, left: list[_Set], right: list[_Set]) -> list[_Set]:
        self._count(len(left) * len(right))
        crossed = _distinct(first | second for first in left for second in right)
        if max(map(len, crossed)) > MOST_INTERACTED:
            raise unreadable(f"an interaction has at most {MOST_INTERACTED} variables")
        return crossed

    def _count(self, more: int) -> None:
        """Counted over the whole formula and before the terms are made, so that no product can hang."""
        self._work += more
        self._limits.require("max_design_width", self._work, "the number of interactions in the formula", "command")
