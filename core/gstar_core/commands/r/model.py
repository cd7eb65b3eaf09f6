"""One R call while it is read: its frame, its formula's parts as gstar's, its weights and its rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gstar_core.commands.r.arguments import Arguments
from gstar_core.commands.r.coding import Coding
from gstar_core.commands.r.expressions import Expressions, stands_for_an_object
from gstar_core.commands.r.frames import Frame
from gstar_core.commands.r.ids import Id, field_text
from gstar_core.commands.r.program import RProgram
from gstar_core.commands.r.syntax import is_a_formula, right_side, shown
from gstar_core.commands.r.terms import Terms, expanded
from gstar_core.commands.r.variables import Variables
from gstar_core.commands.translation import Beside, Columns, Translation, not_honoured, unreadable
from gstar_core.language.syntax import Call, Chain, Name, Node, Slopes, String, descendants, split
from gstar_core.language.writing import call, joined, negation
from gstar_core.limits import Limits

_DROP_INCOMPLETE_ROWS = ("na.omit", "na.exclude", "na.fail")


class RModel:
    """Each package's reader takes the arguments that are its own, and fills in `translation` through this."""

    def __init__(
        self, arguments: Arguments, columns: Columns, limits: Limits, beside: Beside, *, is_fixest: bool = False
    ) -> None:
        self.arguments = arguments
        self.limits = limits
        self.beside = beside
        self.is_fixest = is_fixest
        self.translation = Translation()
        self.has_dispersion = True
        """Whether R estimates the errors' scale, and so tests by Student's t."""
        self.rules: dict[str, Any] = {}
        """The members of its `RProgram` that depend on the package."""
        data = arguments.take("data")
        self.frame = Frame(data, columns, limits)
        self.expressions = Expressions(columns, data, has_shifts=is_fixest)
        self._in_the_subset = set(self.frame.named)
        self._subset = self._subset_argument(data)
        self._chosen_first = [*self.frame.conditions, *(self._subset if is_fixest else ())]
        for condition in (*self.frame.conditions, *self._subset):
            self.translation.restrict(condition)
        self.variables = Variables(self.expressions, self.translation, self._chosen_first)
        self.coding = Coding(self.variables, is_fixest=is_fixest)

    def _subset_argument(self, data: Node | None) -> list[Node]:
        if (subset := self.arguments.take("subset")) is None:
            return []
        expressions = Expressions(self.expressions.columns, data)
        condition = expressions.condition(self.frame.with_complete_cases(right_side(subset), data))
        self._in_the_subset |= expressions.named | self.frame.named
        return [condition]

    @property
    def is_clustered(self) -> bool:
        return bool(self.translation.clusters(self.beside))

    @property
    def n_sets_of_intercepts(self) -> int:
        """The number of fixed effects that are not slopes alone."""
        last_parts = (split(effect, "^")[-1] for effect in self.translation.effects)
        return sum(not isinstance(each, Slopes) or each.with_intercepts for each in last_parts)

    def sides(self, argument: str) -> tuple[Node, ...]:
        """The formula's parts between its tildes."""
        formula = self.arguments.take(argument)
        if formula is None:
            raise unreadable("the call has no formula")
        if not is_a_formula(formula):
            raise stands_for_an_object(formula)
        if not isinstance(formula, Chain):
            raise unreadable("the formula needs an outcome, as in y ~ x")
        return formula.operands

    def read_outcome(self, outcome: Node) -> None:
        if isinstance(outcome, Call) and outcome.function in ("c", "cbind", "sw", "csw"):
            raise not_honoured(f"the outcome {shown(outcome)}", "send one outcome in each command")
        self.translation.outcome = self.variables.number(outcome)

    def terms(self, part: Node, outcome: Node | None = None) -> Terms:
        """With the `outcome`, a dot stands for all other columns."""
        taken = {each.name for each in descendants(outcome) if isinstance(each, Name)} if outcome else set()
        dot = None if outcome is None else [name for name in self.frame.visible if name not in taken]
        return expanded(part, self.limits, dot, has_powers=self.is_fixest)

    def read_regressors(self, terms: Terms) -> None:
        """Call it once the fixed effects are read, since they stand in for a constant."""
        translation = self.translation
        has_effects = self.n_sets_of_intercepts > 0
        translation.has_constant = terms.has_constant or has_effects
        translation.regressors += self.coding.coded(terms, has_effects=has_effects)
        for offset in terms.offsets:
            assert isinstance(offset, Call)
            self.add_offset(Arguments(offset, ("object",)).required("object"))
        used = {variable for term in terms.terms for variable in term}
        for removed in () if self.is_fixest else (each for each in terms.variables if each not in used):
            self.require_complete(removed)

    def require_complete(self, variable: Node) -> None:
        """Drops the rows that lack a variable which the model does not use, as `model.frame()` does."""
        read = self.variables.read(variable)
        if read.is_several or read.cells or (isinstance(read.node, Call) and read.node.function == "scale"):
            raise not_honoured(f"removing {shown(variable)} from the formula", "write the formula without it")
        self.translation.restrict(negation(call("is.na", read.node)))

    def add_offset(self, offset: Node) -> None:
        self.translation.regressors.append(call("offset", self.expressions.number(offset)))

    def cluster_by(self, ids: Sequence[Id]) -> None:
        self.translation.state(cluster=list(dict.fromkeys(map(field_text, ids))))

    def read_weights_and_offset(self) -> None:
        """Each may be values, and in fixest also a formula or a column's name."""
        for name in ("weights", "offset"):
            if (given := self.arguments.take(name)) is None:
                continue
            values = Name(given.value) if isinstance(given, String) else right_side(given)
            if name == "offset":
                self.add_offset(values)
            else:
                self.translation.weigh_by(self.expressions.number(values))

    def read_missing_rule(self) -> None:
        rule = self.arguments.take("na.action")
        if rule is not None and not any(rule in (Name(name), String(name)) for name in _DROP_INCOMPLETE_ROWS):
            raise not_honoured(f"na.action = {shown(rule)}", "gstar drops incomplete rows, as na.omit does")

    def finished(self) -> Translation:
        translation = self.translation
        if self.expressions.is_shifted and self.frame.conditions:
            what = "a choice of rows in 'data' together with lags"
            raise not_honoured(what, "gstar takes lags from all rows, so send only the chosen ones")
        translation.named |= self.expressions.named | self._in_the_subset
        program = RProgram(
            spellings=tuple(self.coding.spellings),
            logical=frozenset(self.coding.logical),
            in_the_model=frozenset(self.expressions.named),
            in_the_subset=frozenset(self._in_the_subset),
            subset=joined("&", translation.conditions) if translation.conditions else None,
            chosen_first=joined("&", self._chosen_first) if self._chosen_first else None,
            with_a_base=tuple(self.coding.with_a_base),
            drops_other_columns=self.coding.orders_otherwise,
        )
        translation.program = replace(program, **self.rules)
        return translation


def between_bars(node: Node) -> tuple[Node, ...]:
    """The parts of a right side such as `x | firm`. A bar within brackets is R's "or"."""
    return (node,) if isinstance(node, Chain) and node.is_bracketed else split(node, "|")
