"""Expands a Stata varlist, with its wildcards, ranges, and factor and time-series operators."""

import re
from dataclasses import dataclass, replace
from itertools import product

from gstar_core.commands.stata.columns import Variables, is_a_pattern
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.errors import InputError
from gstar_core.limits import Limits

BASE_RULES = {"first": "first", "last": "last", "freq": "frequent", "frequent": "frequent", "none": "none"}
XI_TERM = re.compile(r"(?<![^\s(=])[iI]\.(\w+)(?:([*|])([iI]\.)?(\w+))?(?![^\s)=])")
"""What `xi` expands: `i.a`, `i.a*i.b`, `i.a*x` and `i.a|x`."""
_OPERATORS = re.compile(r"((?:[A-Za-z0-9]|\([^()]*\))++)\.(?=[\w(*?~])")
_NAME = re.compile(r"[\w*?~]+")
_OPERATOR = re.compile(r"(bn|[iocbLFDSlfds]|)(?:([0-9]{1,15})|\(([^()]*)\))?")
_NUMBERS = re.compile(r"(-?[0-9]{1,15})(?:(?:/|\((-?[0-9]{1,15})\))(-?[0-9]{1,15}))?")
_MOST_LISTED = 1000
_MOST_INTERACTED = 8
_STEPS_FOR_EACH_TERM = 5
"""How much work a varlist may take, as a multiple of the number of terms that it may have."""


@dataclass(frozen=True, kw_only=True)
class Piece:
    """One variable of a term, with its operators."""

    column: str
    is_factor: bool | None = None
    """None without `i.` or `c.`, where it depends on whether the variable is interacted."""
    lag: int = 0
    differences: tuple[int, ...] = ()
    base: str | None = None
    levels: tuple[int, ...] = ()
    omitted: tuple[int, ...] = ()
    is_left_out: bool = False

    @property
    def is_shifted(self) -> bool:
        return bool(self.lag or self.differences)


Term = tuple[Piece, ...]


def read_varlist(text: str, variables: Variables, limits: Limits, *, has_xi: bool = False) -> list[Term]:
    """The terms of a varlist, in order."""
    text = XI_TERM.sub(_from_xi, text) if has_xi else text
    reader = _Reader(text, variables, limits)
    terms = reader.varlist()
    if reader.place < len(text):
        raise reader.stuck()
    return terms


def _from_xi(found: re.Match[str]) -> str:
    factor, other = f"i.{found[1]}", f"{'i' if found[3] else 'c'}.{found[4]}"
    if found[2] == "|" and found[3]:
        raise unreadable(f"xi takes no factor after the bar of {found[0][:80]}")
    return {None: factor, "*": f"{factor}##{other}", "|": f"{other} {factor}#{other}"}[found[2]]


def whole_numbers(text: str, most: int = _MOST_LISTED) -> tuple[int, ...]:
    """Those of a list such as `1 2 3`, `1/3` or `0(5)20`, which are counted before they are written out."""
    numbers: list[int] = []
    for item in " ".join(text.replace(",", " ").split()).replace(" /", "/").replace("/ ", "/").split():
        if not (found := _NUMBERS.fullmatch(item)) or (found[2] and not int(found[2])):
            raise unreadable(f"cannot read the numbers ({text[:40]}); write them as 1 2 3 or 1/3")
        first, last = int(found[1]), int(found[3] or found[1])
        step = int(found[2] or (1 if last >= first else -1))
        listed = range(first, last + (1 if step > 0 else -1), step)
        if len(listed) + len(numbers) > most:
            raise unreadable(f"({text[:40]}) lists over {most:,} numbers")
        numbers += listed
    return tuple(numbers)


def _shifted(piece: Piece, letter: str, steps: int) -> Piece:
    if letter in "lf":
        return replace(piece, lag=piece.lag + (steps if letter == "l" else -steps))
    if not 0 <= steps <= (9 if letter == "d" else _MOST_LISTED) or len(piece.differences) > 9:
        raise unreadable(f"the difference of order {steps} is out of range")
    return replace(piece, differences=piece.differences + ((1,) * steps if letter == "d" else (steps,) * bool(steps)))


def _as_factor(piece: Piece, letter: str, argument: str) -> Piece:
    if letter == "c":
        # In i.(c.x a) and c.(i.a x), the inner operator holds.
        return piece if piece.is_factor else replace(piece, is_factor=False)
    if letter in ("o", "b") and not argument:
        return replace(piece, is_left_out=True)  # As in o.x and 1b.x, which Stata writes for what it omits.
    if piece.is_factor is False:
        raise not_honoured(f"'{piece.column}' with both c. and a factor's operator")
    piece = replace(piece, is_factor=True)
    if letter == "bn":
        return replace(piece, base="none")
    if letter == "b":
        if not (base := BASE_RULES.get(argument) or (str(int(argument)) if _is_a_level(argument) else None)):
            raise not_honoured(f"the base ({argument[:40]})", "name the level, as in ib3.x")
        return replace(piece, base=base)
    if letter == "o":
        return replace(piece, omitted=piece.omitted + whole_numbers(argument))
    return replace(piece, levels=whole_numbers(argument) or piece.levels)


def _is_a_level(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 16


def _interacted(term: Term) -> Term:
    return tuple(replace(piece, is_factor=piece.is_factor is not False) for piece in term)


class _Reader:
    def __init__(self, text: str, variables: Variables, limits: Limits) -> None:
        self.text = text
        self.variables = variables
        self.limits = limits
        self.place = 0
        self._steps = 0

    def stuck(self) -> InputError:
        return unreadable(f"cannot read the variables at {self.text[self.place :][:40]!r}")

    def _take(self, pattern: str | re.Pattern[str]) -> str:
        found = re.compile(pattern).match(self.text, self.place)
        self.place = found.end() if found else self.place
        return found[0] if found else ""

    def _allow(self, count: int, cost: int = 1) -> None:
        """Refuses, before they are made, too many terms at once or too much work in all."""
        self._steps += count * cost
        size = max(count, self._steps // _STEPS_FOR_EACH_TERM)
        self.limits.require("max_design_width", size, "the number of terms in the command", "command")

    def varlist(self) -> list[Term]:
        terms: list[Term] = []
        self._take(r"\s*")
        while self.place < len(self.text) and self.text[self.place] != ")":
            terms += self._interaction()
            self._allow(len(terms), cost=0)
            self._take(r"\s*")
        return terms

    def _interaction(self) -> list[Term]:
        terms, marks = self._group(), set[str]()
        while mark := self._take(r"\s*##?\s*").strip():
            marks.add(mark)
            if len(marks) > 1:
                raise unreadable("a term mixes # and ##; put brackets around the part that comes first")
            others = self._group()
            length = max(map(len, terms), default=0) + max(map(len, others), default=0)
            if length > _MOST_INTERACTED:
                raise unreadable(f"an interaction has at most {_MOST_INTERACTED} variables")
            self._allow(len(terms) * len(others), cost=length)
            left, right = (list(map(_interacted, each)) for each in (terms, others))
            crossed = [first + second for first, second in product(left, right)]
            terms = crossed if mark == "#" else [*left, *right, *crossed]
        return terms

    def _group(self) -> list[Term]:
        whole = re.compile(r"[\w.]+").match(self.text, self.place)
        if whole and "." in whole[0] and whole[0] in self.variables.columns:
            return [(Piece(column=self.variables.find(self._take(r"[\w.]+"))),)]
        operators = []
        while found := self._take(_OPERATORS):
            operators.append(found[:-1])
        if self._take(r"\("):
            terms = self.varlist()
            if not (terms and self._take(r"\)")):
                raise self.stuck()
        else:
            terms = [(Piece(column=name),) for name in self._names()]
        for each in operators:
            terms = self._operated(terms, each)
        return terms

    def _operated(self, terms: list[Term], operators: str) -> list[Term]:
        """The terms under some operators. A lag with a list makes several of each."""
        place = 0
        while place < len(operators):
            found = _OPERATOR.match(operators, place)
            if found is None or not found[0]:
                raise unreadable(f"cannot read the operator '{operators[:40]}.'")
            letter, argument, place = found[1].lower(), found[2] or found[3] or "", found.end()
            length = max(map(len, terms))
            if letter in ("l", "f", "d", "s"):
                steps = whole_numbers(argument or "1")
                if not steps:
                    raise unreadable(f"the operator '{operators[:40]}.' lists no number")
                self._allow(len(terms) * len(steps), cost=length)
                terms = [tuple(_shifted(piece, letter, step) for piece in term) for term in terms for step in steps]
            else:
                n_levels = len(whole_numbers(argument)) if letter in ("", "i", "o") else 0
                self._allow(len(terms), cost=length * (1 + n_levels))
                terms = [tuple(_as_factor(piece, letter, argument) for piece in term) for term in terms]
        return terms

    def _names(self) -> list[str]:
        if not (name := self._take(_NAME)):
            raise self.stuck()
        if is_a_pattern(name):
            names = self.variables.like(name)
        elif self._take(r"\s*-\s*"):
            names = self.variables.between(name, self._take(_NAME))
        else:
            names = [self.variables.find(name)]
        self._allow(len(names))
        return names
