"""Expands a Stata varlist, with its wildcards, ranges, and factor and time-series operators."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

from gstar_core.commands.translation import Columns, not_honoured, unreadable
from gstar_core.errors import InputError, listing, suggestion
from gstar_core.language.patterns import matching, wildcard_pattern
from gstar_core.limits import Limits

_OPERATORS = re.compile(r"((?:[A-Za-z0-9]|\([^()]*\))++)\.(?=[\w(*?~])")
_NAME = re.compile(r"[\w*?~]+")
_OPERATOR = re.compile(r"(bn|[iocbLFDSlfds]|)(?:([0-9]{1,15})|\(([^()]*)\))?")
_BASES = {"first": "first", "last": "last", "freq": "frequent", "frequent": "frequent", "none": "none"}
_MOST_LISTED = 1000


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


Term = tuple[Piece, ...]


def column_named(name: str, columns: Columns) -> str:
    """Stata takes any beginning of a name that only one variable has."""
    found = [name] if name in columns else [each for each in columns if each.startswith(name)]
    if len(found) == 1:
        return found[0]
    mend = f"it could be {listing(found)}" if found else suggestion(name, columns)
    raise InputError("unknown_column", f"no column '{name[:80]}'; {mend}", "command")


def read_varlist(text: str, columns: Columns, limits: Limits, *, has_xi: bool = False) -> list[Term]:
    if has_xi:
        text = re.sub(r"(?<![\w.])[iI]\.(\w+)([*|])([iI]\.)?(\w+)", _from_xi, text)
    reader = _Reader(text, columns, limits)
    terms = reader.varlist()
    if reader.place < len(text):
        raise reader.stuck()
    return terms


def _from_xi(found: re.Match[str]) -> str:
    factor, other = f"i.{found[1]}", f"{'i' if found[3] else 'c'}.{found[4]}"
    return f"{factor}##{other}" if found[2] == "*" else f"{other} {factor}#{other}"


def _numlist(text: str) -> tuple[int, ...]:
    numbers: list[int] = []
    for item in re.sub(r"\s*/\s*", "/", text).replace(",", " ").split():
        if not (found := re.fullmatch(r"(-?[0-9]{1,15})(?:/(-?[0-9]{1,15}))?", item)):
            raise unreadable(f"cannot read the numbers ({text[:40]}); write them as 1 2 3 or 1/3")
        first, last = int(found[1]), int(found[2] or found[1])
        if abs(last - first) + len(numbers) > _MOST_LISTED:
            raise unreadable(f"({text[:40]}) lists over {_MOST_LISTED:,} numbers")
        numbers += range(first, last + 1) if last >= first else range(first, last - 1, -1)
    return tuple(numbers)


def _operated(piece: Piece, operators: str) -> Iterator[Piece]:
    """Several, where a lag has a list."""
    choices, place = [piece], 0
    while place < len(operators):
        found = _OPERATOR.match(operators, place)
        if found is None or not found[0] or len(choices) > _MOST_LISTED:
            raise unreadable(f"cannot read the operator '{operators[:40]}.'")
        letter, argument, place = found[1].lower(), found[2] or found[3] or "", found.end()
        if letter in ("l", "f", "d", "s"):
            choices = [_shifted(each, letter, steps) for each in choices for steps in _numlist(argument or "1")]
        else:
            choices = [_as_factor(each, letter, argument) for each in choices]
    return iter(choices)


def _shifted(piece: Piece, letter: str, steps: int) -> Piece:
    if letter in "lf":
        return replace(piece, lag=piece.lag + (steps if letter == "l" else -steps))
    if not 0 <= steps <= (9 if letter == "d" else _MOST_LISTED) or len(piece.differences) > 9:
        raise unreadable(f"the difference of order {steps} is out of range")
    return replace(piece, differences=piece.differences + ((1,) * steps if letter == "d" else (steps,) * bool(steps)))


def _as_factor(piece: Piece, letter: str, argument: str) -> Piece:
    if letter == "c":
        return replace(piece, is_factor=False)
    if letter in ("o", "b") and not argument:
        return replace(piece, is_left_out=True)  # As in o.x and 1b.x, which Stata writes for what it omits.
    piece = replace(piece, is_factor=True)
    if letter == "bn":
        return replace(piece, base="none")
    if letter == "b":
        if not (base := _BASES.get(argument) or (argument if argument.isdigit() else None)):
            raise not_honoured(f"the base ({argument[:40]})", "name the level, as in ib3.x")
        return replace(piece, base=base)
    if letter == "o":
        return replace(piece, omitted=piece.omitted + _numlist(argument))
    return replace(piece, levels=_numlist(argument) or piece.levels)


class _Reader:
    def __init__(self, text: str, columns: Columns, limits: Limits) -> None:
        self.text, self.columns, self.limits, self.place = text, columns, limits, 0

    def stuck(self) -> InputError:
        return unreadable(f"cannot read the variables at {self.text[self.place :][:40]!r}")

    def _take(self, pattern: str | re.Pattern[str]) -> str:
        found = re.compile(pattern).match(self.text, self.place)
        self.place = found.end() if found else self.place
        return found[0] if found else ""

    def _bounded(self, count: int) -> None:
        self.limits.require("max_design_width", count, "the number of terms in the command", "command")

    def varlist(self) -> list[Term]:
        terms: list[Term] = []
        self._take(r"\s*")
        while self.place < len(self.text) and self.text[self.place] != ")":
            terms += self._interaction()
            self._bounded(len(terms))
            self._take(r"\s*")
        return terms

    def _interaction(self) -> list[Term]:
        terms, marks = self._group(), set[str]()
        while mark := self._take(r"\s*##?\s*").strip():
            if len(marks := marks | {mark}) > 1:
                raise unreadable("a term mixes # and ##; put brackets around the part that comes first")
            left, right = (list(map(_interacted, each)) for each in (terms, self._group()))
            self._bounded(len(left) * len(right))
            crossed = [first + second for first, second in product(left, right)]
            terms = crossed if mark == "#" else [*left, *right, *crossed]
        return terms

    def _group(self) -> list[Term]:
        whole = re.compile(r"[\w.]+").match(self.text, self.place)
        if whole and "." in whole[0] and whole[0] in self.columns:
            return [(Piece(column=self._take(r"[\w.]+")),)]
        operators = []
        while found := self._take(_OPERATORS):
            operators.append(found[:-1])
        if self._take(r"\("):
            terms = self.varlist()
            if not self._take(r"\)"):
                raise self.stuck()
        else:
            terms = [(Piece(column=name),) for name in self._names()]
        for each in operators:
            choices = [[list(_operated(piece, each)) for piece in term] for term in terms]
            self._bounded(sum(len(own[0]) for own in choices))
            terms = [term for own in choices for term in zip(*own, strict=True)]
        return terms

    def _names(self) -> list[str]:
        if not (name := self._take(_NAME)):
            raise self.stuck()
        names = list(self.columns)
        if re.search(r"[*?~]", name) or name == "_all":
            pattern = wildcard_pattern(name.replace("~", "*").replace("_all", "*" if name == "_all" else "_all"))
            if not (found := matching(pattern.replace(r"\?", "."), names, "command")):
                raise InputError("unknown_column", f"no column matches '{name[:80]}'", "command")
            return found
        first = column_named(name, self.columns)
        if not self._take(r"\s*-\s*"):
            return [first]
        last = column_named(self._take(_NAME), self.columns)
        if names.index(last) < names.index(first):
            raise unreadable(f"in the range {first}-{last}, '{last}' comes first among the data's columns")
        return names[names.index(first) : names.index(last) + 1]


def _interacted(term: Term) -> Term:
    return tuple(replace(piece, is_factor=piece.is_factor is not False) for piece in term)
