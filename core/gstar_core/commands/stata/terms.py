"""Builds the terms of gstar's formula from Stata's, so that the same levels are left out."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from gstar_core.commands.stata.columns import Variables
from gstar_core.commands.stata.varlists import BASE_RULES, Piece, Term
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.data.grouping import is_text
from gstar_core.language.syntax import Name, Node, Number, Slopes, String
from gstar_core.language.writing import binary, call, in_identity, joined, literal

Variable = tuple[str, int, tuple[int, ...]]
"""A column with its lag and its differences."""
_Span = frozenset[tuple[Variable, bool, int]]


def variable_of(piece: Piece) -> Variable:
    return piece.column, piece.lag, piece.differences


def span_of(pieces: Iterable[Piece]) -> _Span:
    """What tells a term from others: its variables, each with whether it is a factor, and their powers."""
    powers = Counter((variable_of(piece), bool(piece.is_factor)) for piece in pieces)
    return frozenset((variable, is_factor, 1 if is_factor else n) for (variable, is_factor), n in powers.items())


def node_of(piece: Piece, variables: Variables) -> Node:
    """The variable of a piece, with its lags and differences. A date that is no factor is Stata's number for it."""
    node: Node = Name(piece.column)
    kind = variables.type(piece.column)
    if is_text(kind) and not piece.is_factor:
        why = "Stata takes no text as a number. For its dummies write xi: before the command, and i. before the name"
        raise not_honoured(f"'{piece.column}', which holds text,", why)
    if pa.types.is_temporal(kind) and (piece.differences or not piece.is_factor):
        node = replace(in_identity(variables.as_number(piece.column)), name=piece.column)
    for steps in piece.differences:
        node = call("d", node) if steps == 1 else call("d", node, Number(steps))
    return call("l" if piece.lag > 0 else "f", node, Number(abs(piece.lag))) if piece.lag else node


def powers_of(term: Term, variables: Variables) -> dict[Variable, tuple[Node, int]]:
    """A term's continuous variables, each as one node and with its power: `c.x#c.x` is `I(x^2)`."""
    numbers = [piece for piece in term if not piece.is_factor]
    powers = Counter(map(variable_of, numbers))
    nodes = {variable_of(piece): node_of(piece, variables) for piece in numbers}
    return {
        variable: (nodes[variable] if power == 1 else call("I", binary(nodes[variable], "^", Number(power))), power)
        for variable, power in powers.items()
    }


def _listed(levels: Sequence[int]) -> Node:
    return literal(levels[0]) if len(levels) == 1 else call("c", *map(literal, levels))


def _base_node(base: str) -> Node:
    """A rule, a number, or for xi the text of a level, which then stands in quotes."""
    if base in BASE_RULES:
        return Name(base)
    return Number(int(base)) if base.isascii() and base.isdigit() and len(base) < 16 else String(base.strip('"'))


class TermWriter:
    """In Stata a factor has one base in all of its terms, and loses it only where the model spans it otherwise."""

    def __init__(
        self, terms: Sequence[Term], variables: Variables, saved_bases: Mapping[str, str], *, has_constant: bool
    ) -> None:
        """`saved_bases` has, by column, the base of a factor whose operators name none."""
        self._variables = variables
        self._has_constant = has_constant
        self._present = {span_of(term) for term in terms} | {span_of(())}
        self._bases: dict[Variable, str] = {}
        factors = [piece for term in terms for piece in term if piece.is_factor]
        for piece in factors:
            if piece.base and self._bases.setdefault(variable_of(piece), piece.base) != piece.base:
                raise unreadable(f"'{piece.column}' is given two base levels")
        for piece in factors:
            if variable_of(piece) not in self._bases and piece.column in saved_bases:
                self._take_saved_base(piece, saved_bases[piece.column], factors)

    def _take_saved_base(self, piece: Piece, base: str, factors: Sequence[Piece]) -> None:
        chosen = {str(level) for each in factors if each.column == piece.column for level in each.levels}
        if chosen and (base in chosen or base in ("last", "frequent")):
            why = f"its saved base is {base[:40]}. Write the base with the levels, as in 1bn.{piece.column}"
            raise not_honoured(f"the choice of levels of '{piece.column}'", why)
        self._bases[variable_of(piece)] = base

    def nodes(self, terms: Iterable[Term]) -> list[Node]:
        """The formula's term for each of these, once."""
        return list(dict.fromkeys(map(self._node, terms)))

    def _node(self, term: Term) -> Node:
        factors = {variable_of(piece): piece for piece in term if piece.is_factor}
        numbers = {variable: node for variable, (node, _) in powers_of(term, self._variables).items()}
        has_base = {
            variable: span_of(p for p in term if not p.is_factor or variable_of(p) != variable) in self._present
            for variable in factors
        }
        are_whole = not any(piece.levels or piece.omitted for piece in factors.values())
        # An interaction of factors without their main effects leaves out only the cell where all are at their base.
        if (
            len(factors) > 1
            and are_whole
            and not any(has_base.values())
            and span_of(piece for piece in term if not piece.is_factor) in self._present
            and "none" not in map(self._bases.get, factors)
        ):
            return call("cells", *(self._factor(each, True, None) for each in factors.values()), *numbers.values())
        usual = None if are_whole and (self._has_constant or len(term) > 1) else "first"
        dummies = {variable: self._factor(piece, has_base[variable], usual) for variable, piece in factors.items()}
        parts = ((dummies if piece.is_factor else numbers)[variable_of(piece)] for piece in term)
        return joined(":", list(dict.fromkeys(parts)))

    def _factor(self, piece: Piece, has_base: bool, usual: str | None) -> Node:
        node = node_of(piece, self._variables)
        base = self._bases.get(variable_of(piece))
        if not (piece.levels or piece.omitted):
            chosen = base or usual
            return call("C", node, base=_base_node(chosen)) if has_base and chosen else call("C", node)
        if base in ("last", "frequent") or (len(piece.levels) > 1 and base is None):
            raise not_honoured(f"the choice of levels of '{piece.column}'", "name its base, as in ib1.x or ibn.x")
        dropped = list(piece.omitted)
        if has_base and base and isinstance(_base_node(base), Number) and len(piece.levels) != 1:
            dropped.append(int(base))
        arguments: dict[str, Node] = {"keep": _listed(piece.levels)} if piece.levels else {}
        if has_base and not piece.levels and base in (None, "first"):
            arguments["ref"] = Name("TRUE")
        if dropped:
            arguments["drop"] = _listed(dropped)
        return call("i", node, **arguments)


def effect_nodes(terms: Sequence[Term], variables: Variables) -> list[Node]:
    """The fixed effects of `absorb()`, where a variable is a factor unless it has `c.`."""
    slopes: dict[tuple[Node, ...], dict[Node, None]] = {}
    intercepts = set()
    for term in terms:
        if any(piece.levels or piece.omitted for piece in term):
            raise not_honoured(f"a choice of levels of '{term[0].column}' in absorb()")
        grouping = (replace(piece, is_factor=True) for piece in term if piece.is_factor is not False)
        factors = tuple(dict.fromkeys(node_of(piece, variables) for piece in grouping))
        continuous = tuple(piece for piece in term if piece.is_factor is False)
        numbers = [node for node, _ in powers_of(continuous, variables).values()]
        own = slopes.setdefault(factors, {})
        if numbers:
            own[numbers[0] if len(numbers) == 1 else call("I", joined("*", numbers))] = None
        else:
            intercepts.add(factors)
    # `g##c.x` also lists x by itself, which g's slopes span.
    alone = slopes.pop((), {}).keys() - {node for own in slopes.values() for node in own}
    if alone:
        raise not_honoured("a continuous variable by itself in absorb()", "list it among the regressors")
    effects = []
    for factors, own in slopes.items():
        last = Slopes(factors[-1], tuple(own), with_intercepts=factors in intercepts) if own else factors[-1]
        effects.append(joined("^", [*factors[:-1], last]))
    return effects
