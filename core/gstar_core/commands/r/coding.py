"""Writes an R formula's terms in gstar's language, with the columns that R's `model.matrix()` gives each factor."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from gstar_core.commands.r import fixest_terms
from gstar_core.commands.r.expressions import SHIFTS
from gstar_core.commands.r.factors import Factor
from gstar_core.commands.r.syntax import calls, deparsed, shown
from gstar_core.commands.r.terms import Term, Terms, with_contrasts
from gstar_core.commands.r.variables import Variable, Variables
from gstar_core.commands.translation import not_honoured
from gstar_core.language.program_names import variable_text
from gstar_core.language.shifts import n_steps, one_for_each_step
from gstar_core.language.syntax import Call, Name, Node, descendants
from gstar_core.language.writing import joined
from gstar_core.spec.programs import LEVEL

_Written = frozenset[tuple[Node, bool]]
"""A term as gstar tells it from others: its variables, and whether each is a factor."""


class Coding:
    """gstar takes a factor's base level by a simpler rule than R, so the base is spelled out where the two differ."""

    def __init__(self, variables: Variables, *, is_fixest: bool) -> None:
        self._variables = variables
        self._is_fixest = is_fixest
        self._read: dict[Node, Variable] = {}
        self._elsewhere: set[_Written] = set()
        """The terms of the parts that were coded earlier, such as the regressors beside instruments."""
        self.spellings: dict[tuple[str, str], None] = {}
        self.logical: set[str] = set()
        self.with_a_base: dict[Factor, None] = {}
        self.orders_otherwise = False
        """Whether R puts a term's dummies in another order than gstar, as it does the cells of several factors."""

    def coded(
        self, terms: Terms, *, has_effects: bool = False, only: Sequence[Term] | None = None, naming: str = "{}"
    ) -> list[Node]:
        """gstar's nodes for the terms of one part, or for `only` some. R names their coefficients as `naming` says."""
        self._read |= {node: self._variables.read(node) for node in terms.variables if node not in self._read}
        # Beside fixed effects, fixest forgets a `- 1` if it has an i() to rewrite.
        has_constant = terms.has_constant or (has_effects and self._is_fixest and fixest_terms.has_indicators(terms))
        factors = self._factors(terms, has_constant=has_constant)
        margins = fixest_terms.as_margins(terms.terms) if self._is_fixest else terms.terms
        contrasts = dict(zip(terms.terms, with_contrasts(margins, factors, has_constant=has_constant), strict=True))
        # A condition that loses its base level in every term is just a number.
        with_dummies = {node for term, own in contrasts.items() for node in term if node not in own}
        as_factors = {node for node in factors if node in with_dummies or not self._read[node].is_logical}
        chosen = [term for term in terms.terms if only is None or term in only]
        present = {self._written(term, as_factors) for term in (*chosen, *[()] * has_constant)}
        self._elsewhere |= present
        self._note_bases(contrasts, chosen)
        nodes = []
        for term in chosen:
            parts = []
            for node in term:
                rest = self._written((each for each in term if each != node), as_factors)
                has_base = node in contrasts[term]
                is_clear = rest in present if has_base else bool(rest) and rest not in self._elsewhere
                is_a_factor = node in as_factors
                parts.append(self._factor(node, has_base, is_clear) if is_a_factor else self._read[node].node)
                self._spell(node, LEVEL if is_a_factor else "TRUE" * has_base, naming)
            n_factors = sum(
                len(self._read[node].parts) or node in as_factors or self._read[node].is_several for node in term
            )
            self.orders_otherwise |= n_factors > 1
            nodes.append(joined(":", parts))
        return nodes

    def _factors(self, terms: Terms, *, has_constant: bool) -> set[Node]:
        """The variables that R codes by dummies or contrasts. Refuses terms whose columns gstar cannot write."""
        self._refuse_twins(terms)
        for term in terms.terms:
            if any(self._read[node].cells for node in term) and (len(term) > 1 or not has_constant):
                raise not_honoured(f"the term {shown(joined(':', term))}", "write factor(a):factor(b) for its cells")
            numbers = [text for node in term for text in _numbers_in(self._read[node])] if len(term) > 1 else []
            if len(set(numbers)) < len(numbers):
                raise not_honoured(f"the term {shown(joined(':', term))}", "write a variable's square as I(x^2)")
        multiplies = self._is_fixest and fixest_terms.multiplies_numbers(terms, self._variables.expressions)
        if self._is_fixest:
            has_subset = bool(self._variables.chosen_first)
            fixest_terms.refuse_unknown_columns(
                terms, self._read, multiplies=multiplies, has_constant=has_constant, has_subset=has_subset
            )
        return {node for node in terms.variables if self._read[node].may_be_a_factor and not multiplies}

    def _refuse_twins(self, terms: Terms) -> None:
        """Two spellings of one variable, such as `f` and `factor(f)`, are two variables to R and one to gstar."""
        first: dict[tuple[Node, bool], Node] = {}
        for node in terms.variables:
            variable = self._read[node]
            if (twin := first.setdefault((variable.node, variable.may_be_a_factor), node)) != node:
                raise not_honoured(f"{shown(twin)} beside {shown(node)}", "they are one variable, so write both alike")

    def _written(self, term: Iterable[Node], as_factors: Collection[Node]) -> _Written:
        return frozenset((self._read[node].node, node in as_factors) for node in term)

    def _factor(self, node: Node, has_base: bool, is_clear: bool) -> Node:
        """A factor in one term. `is_clear` says that gstar's own rule gives it a base exactly where R's does."""
        variable = self._read[node]
        is_text = variable.factor is not None and self._variables.expressions.column_name(node) is not None
        if variable.cells or (is_clear and is_text):
            return variable.node
        factor = variable.factor or Factor(values=variable.node, is_as_stored=False)
        self.orders_otherwise |= not has_base and (factor.base, factor.position, factor.order) != (None, None, "sorted")
        plain = factor if has_base else replace(factor, base=None, position=None)
        return plain.with_base(None if is_clear else "first" if has_base else "none")

    def _note_bases(self, contrasts: dict[Term, set[Node]], chosen: list[Term]) -> None:
        """Notes each factor that loses a level, so that its base can be compared with R's once the rows are known.

        R drops a level even where the model lacks the rest of the term, and the choice of level then changes the fit.
        """
        margins = {frozenset(), *map(frozenset, contrasts)}
        lacks_a_margin = any(frozenset(term) - {node} not in margins for term, own in contrasts.items() for node in own)
        for term in chosen:
            for node in term:
                variable = self._read[node]
                factors = [variable.factor] if variable.factor and node in contrasts[term] else []
                if variable.cells or variable.loses_its_first or (variable.is_ready_to_lose_it and len(term) == 1):
                    factors += variable.parts
                changes_the_fit = lacks_a_margin or (variable.loses_its_first and not variable.is_ready_to_lose_it)
                for factor in (each for each in factors if not calls(each.values, *SHIFTS)):
                    self.with_a_base[replace(factor, base_changes_the_fit=changes_the_fit)] = None

    def _spell(self, node: Node, ending: str, naming: str) -> None:
        """Notes R's name for a variable's coefficients."""
        variable = self._read[node]
        for factor in variable.parts if variable.is_several else ():
            if factor.is_logical and isinstance(factor.values, Name):
                self.logical.add(variable_text(factor.values))
                self.spellings[variable_text(factor.values), f"{factor.values.name}::{LEVEL}"] = None
        if variable.is_several or variable.cells or _has_several_steps(variable.node):
            return
        text = variable_text(variable.node)
        if variable.is_logical or (variable.factor and variable.factor.is_logical):
            self.logical.add(text)
        for form in (node, fixest_terms.with_protected_powers(node)) if self._is_fixest else (node,):
            if (name := naming.format(deparsed(form) + ending)) != text:
                self.spellings[text, name] = None


def _numbers_in(variable: Variable) -> list[str]:
    """The numbers by which it multiplies a term. gstar takes each only once, and R as often as it stands there."""
    node = variable.node
    if variable.may_be_a_factor or not isinstance(node, Call) or node.function not in ("i", *SHIFTS):
        return [] if variable.factor or _has_several_steps(node) else [variable_text(node)]
    if node.function == "i":
        return [variable_text(each) for each in node.arguments[1:2] if len(variable.parts) == 1]
    return [] if _has_several_steps(node.arguments[0]) else list(map(variable_text, one_for_each_step(node, "command")))


def _has_several_steps(node: Node) -> bool:
    """Whether it has a lag such as `l(x, 1:3)`."""
    shifts = (each for each in descendants(node) if isinstance(each, Call) and each.function in SHIFTS)
    return any(n_steps(each, "command") > 1 for each in shifts)
