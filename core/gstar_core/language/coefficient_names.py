"""Finds the coefficients that a hypothesis names: one, those of a whole factor, or those that match a pattern."""

from collections.abc import Callable, Sequence

from gstar_core.data.grouping import level_label
from gstar_core.errors import InputError, suggestion
from gstar_core.language.arguments import constants
from gstar_core.language.bins import unbinned
from gstar_core.language.patterns import matching, pattern_of
from gstar_core.language.shifts import SHIFT_FUNCTIONS, one_for_each_step, shifts_as_columns
from gstar_core.language.syntax import Call, Chain, Level, Name, Node, spelled, split
from gstar_core.language.terms import Coefficient, Key
from gstar_core.language.variables import LevelChoice, indicator_arguments, without_factor_function

_FIELD = "hypotheses"
_INTERCEPT_SPELLINGS = ("_cons", "(Intercept)", "intercept")


def is_a_term(node: Node) -> bool:
    return isinstance(node, Name | Call | Level) or (isinstance(node, Chain) and node.operators[0] == ":")


def _key(node: Node) -> Key:
    parts = split(shifts_as_columns(node, _FIELD, []), ":")
    return frozenset(
        (without_factor_function(part.factor), part.label) if isinstance(part, Level) else (part, None)
        for part in parts
    )


def _spelling(node: Node) -> str:
    match node:
        case Name(text) | Call(title=text):
            return text
        case Level(factor, label):
            return _spelling(factor) + (f"::{label}" if node.is_indicator else f"[T.{label}]")
        case Chain(operands, (":", *_)):
            return ":".join(map(_spelling, operands))
    return spelled(node)


def _levels(node: Node | None) -> tuple[str, ...]:
    return () if node is None else tuple(map(level_label, constants(node, _FIELD)))


class CoefficientNames:
    def __init__(self, coefficients: Sequence[Coefficient], dropped: Sequence[Coefficient]) -> None:
        self.coefficients, self.dropped = coefficients, dropped
        self.all = [*coefficients, *dropped]

    def one(self, node: Node) -> int | None:
        """The place of the coefficient that is spelled so, if there is one."""
        if not is_a_term(node) or any(len(self._steps(part)) > 1 for part in split(node, ":")):
            return None
        key, spelling = _key(node), _spelling(node)
        found = self._places(spelling, lambda each: each.name == spelling or each.key == key)
        if not found and spelling in _INTERCEPT_SPELLINGS:
            found = self._places("Intercept", lambda each: each.name == "Intercept")
        return next(iter(found), None)

    def group(self, node: Node) -> list[int]:
        """The places of all that a pattern, or a term with several coefficients, stands for. There may be none."""
        if not is_a_term(node):
            return []
        text = _spelling(node)
        if isinstance(node, Call) and node.function == "regex":
            return self._like(pattern_of(node, _FIELD), text)
        if isinstance(node, Call) and node.function == "poly":
            return self._places(text, lambda each: _plain(each.name).rstrip("0123456789") == _plain(text))
        wanted = [each for part in split(node, ":") for each in self._alternatives(part)]

        def holds_all(coefficient: Coefficient) -> bool:
            return all(
                any(unbinned(node) in nodes and (level is None or choice.has(level)) for node, level in coefficient.key)
                for nodes, choice in wanted
            )

        if found := self._places(text, lambda each: len(each.key) == len(wanted) and holds_all(each)):
            return found
        # `period` stands for i(period, treat) too, where no other term has its levels.
        inside = [
            each for each in self.all if any(level and [unbinned(node)] == wanted[0][0] for node, level in each.key)
        ]
        is_clear = len(wanted) == 1 and len({frozenset(node for node, _ in each.key) for each in inside}) == 1
        return self._places(text, lambda each: each in inside and holds_all(each)) if is_clear else []

    def _like(self, pattern: str, text: str) -> list[int]:
        names = set(matching(pattern, [each.name for each in self.all], _FIELD))
        if not names:
            raise self._unknown(f"matches '{text[:80]}'", text)
        return self._places(text, lambda each: each.name in names)

    def not_one(self, node: Node) -> InputError:
        """The refusal of a term for which `one` finds nothing."""
        if not self.group(node):
            return self._unknown(f"'{_spelling(node)}'", _spelling(node))
        detail = (
            f"'{_spelling(node)[:80]}' stands for a group of coefficients, so it cannot be part of a sum or product"
        )
        return InputError("invalid_hypothesis", detail, _FIELD)

    def _unknown(self, what: str, text: str) -> InputError:
        mend = suggestion(text, [coefficient.name for coefficient in self.coefficients])
        return InputError("unknown_term", f"no coefficient {what}; {mend}", _FIELD)

    @staticmethod
    def _steps(node: Node) -> Sequence[Node]:
        is_a_shift = isinstance(node, Call) and node.function in SHIFT_FUNCTIONS
        return one_for_each_step(node, _FIELD) if isinstance(node, Call) and is_a_shift else [node]

    def _alternatives(self, part: Node) -> list[tuple[list[Node], LevelChoice]]:
        """For each variable of this part of a term: the nodes of which a coefficient has one, and at which levels."""
        if isinstance(part, Level):
            return [(self._nodes(part.factor), LevelChoice(keep=(part.label,)))]
        if not (isinstance(part, Call) and part.function == "i"):
            return [(self._nodes(part), LevelChoice())]
        given = indicator_arguments(part, _FIELD, [])
        first = LevelChoice(_levels(given.get("keep")) or None, _levels(given.get("ref")) + _levels(given.get("drop")))
        second = LevelChoice(_levels(given.get("keep2")) or None, _levels(given.get("ref2")))
        pairs = (("factor_var", first), ("var", second))
        return [(self._nodes(given[name]), choice) for name, choice in pairs if name in given]

    def _nodes(self, node: Node) -> list[Node]:
        return [shifts_as_columns(without_factor_function(each), _FIELD, []) for each in self._steps(node)]

    def _places(self, text: str, is_meant: Callable[[Coefficient], bool]) -> list[int]:
        """Those that were dropped are left out of a group, as Stata's testparm leaves them."""
        places = [place for place, each in enumerate(self.coefficients) if is_meant(each)]
        if not places and any(map(is_meant, self.dropped)):
            detail = f"'{text}' was dropped as collinear with other terms or the fixed effects, so it has no test"
            raise InputError("term_dropped", detail, _FIELD)
        return places


def _plain(name: str) -> str:
    return name.replace(" ", "")
