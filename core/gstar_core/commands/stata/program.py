"""Stata as the program behind a request: its names for coefficients, and its rules about the data."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import pyarrow as pa

from gstar_core.commands.stata.columns import Variables
from gstar_core.commands.stata.dates import day_number
from gstar_core.commands.stata.rules import Rule, own_step
from gstar_core.commands.stata.terms import node_of, powers_of, variable_of
from gstar_core.commands.stata.varlists import Piece, Term
from gstar_core.commands.stata.xi import XiFactor, xi_names
from gstar_core.language.program_names import variable_text
from gstar_core.language.syntax import Node
from gstar_core.language.terms import INTERCEPT
from gstar_core.spec.programs import LEVEL, FitFacts, Program
from gstar_core.spec.results import Notice


@dataclass(frozen=True, kw_only=True)
class Stata(Program):
    """Stata, for one command."""

    interaction: ClassVar[str] = "#"
    brackets: ClassVar[tuple[tuple[str, str], ...]] = (("_b[", "]"), ("_coef[", "]"))

    rules: tuple[Rule, ...] = ()
    xi_prefix: str = "_I"
    xi_factors: tuple[XiFactor, ...] = ()
    lags: tuple[int, ...] = ()
    """How far each lag, lead and difference reaches, if the length of a period must be found from the data."""
    knows_delta: bool = False

    def level_as_written(self, variable: str, level: str) -> str:
        days = None if level.isdigit() else day_number(level)
        return level if days is None else str(days)

    def whole_names(self, parts: Mapping[str, str | None]) -> list[str]:
        return xi_names(self.xi_prefix, self.xi_factors, parts) if self.xi_factors else []

    def given(self, table: pa.Table) -> Self:
        if not self.xi_factors:
            return self
        viewed = self.view(table)
        return replace(self, xi_factors=tuple(factor.given(viewed) for factor in self.xi_factors))

    def view(self, table: pa.Table) -> pa.Table:
        for rule in self.rules:
            table = rule.view(table)
        return table

    def time_step(self, time: str, times: pa.ChunkedArray) -> tuple[float | None, list[Notice]]:
        """Stata's delta is 1 unless it is given. Lags that would then find no row show that it was given."""
        step = own_step(times, self.lags) if self.lags else 1
        if step == 1:
            return None, []
        message = (
            f"'{time}' goes up in steps of {step}, and lags count its own units, as after xtset without delta(); "
            f"if you set delta({step}), put that xtset line before the command"
        )
        return 1, [] if self.knows_delta else [Notice(code="time_read_as", message=message)]

    def review(self, fit: FitFacts) -> list[Notice]:
        return [notice for rule in (*self.rules, *self.xi_factors) for notice in rule.review(fit)]


def operators_of(piece: Piece) -> str:
    """A variable's time-series operators as Stata prints them, such as `L2D`."""

    def power(letter: str, count: int) -> str:
        return "" if not count else letter if count == 1 else f"{letter}{count}"

    seasonal = "".join(power("S", steps) for steps in piece.differences if steps > 1)
    return power("L" if piece.lag > 0 else "F", abs(piece.lag)) + power("D", piece.differences.count(1)) + seasonal


def _operator_forms(piece: Piece) -> list[str]:
    printed = operators_of(piece)
    forms = [printed, f"{printed}1"] if len(printed) == 1 else [printed]
    return list(dict.fromkeys([*forms, *(form.lower() for form in forms)]))


def spellings_of(terms: Iterable[Term], variables: Variables) -> tuple[tuple[str, str], ...]:
    """Stata's names for the variables of some terms, as `Program.spellings`."""
    names: dict[tuple[Node, str], None] = {}
    for term in terms:
        names |= dict.fromkeys(_spellings(term, variables))
    texts = {node: variable_text(node) for node in {node for node, _ in names}}
    return ((INTERCEPT.name, "_cons"), *((texts[node], name) for node, name in names))


def _spellings(term: Term, variables: Variables) -> Iterator[tuple[Node, str]]:
    powers = powers_of(term, variables)
    for piece in term:
        for operators in _operator_forms(piece):
            if piece.is_factor:
                node = node_of(piece, variables)
                marks = (LEVEL, f"i{LEVEL}", f"{LEVEL}bn", "i")
                yield from ((node, f"{mark}{operators}.{piece.column}") for mark in marks)
                continue
            node, power = powers[variable_of(piece)]
            plain = f"{operators}.{piece.column}" if operators else piece.column
            yield node, "#".join([f"c{operators}.{piece.column}"] * power)
            if power == 1:
                yield from ((node, name) for name in (plain, f"c.{plain}"))
