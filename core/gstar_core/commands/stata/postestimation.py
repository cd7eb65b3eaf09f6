"""Reads `lincom`, `test` and `testparm` into hypotheses, which keep Stata's names for the coefficients."""

import re
from collections.abc import Sequence
from itertools import product

from gstar_core.commands.stata.brackets import masked, split
from gstar_core.commands.stata.columns import Variables, is_a_pattern
from gstar_core.commands.stata.lines import without_bare_prefixes
from gstar_core.commands.stata.options import Options, abbreviates, is_among
from gstar_core.commands.stata.program import operators_of
from gstar_core.commands.stata.terms import span_of
from gstar_core.commands.stata.varlists import Term, read_varlist
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.parser import NUMBER
from gstar_core.limits import Limits

TESTS = ("lincom", "te:st", "testparm")
_TOKEN = re.compile(
    rf"""\s*+(?:(?P<number>{NUMBER}(?![\w.#]))
    |(?:\[(?P<equation>[\w#]+)\]\s*:?\s*)?(?:_(?:b|coef)\[(?P<enclosed>[^\[\]]+)\]|(?P<name>[\w.#]+))
    |(?P<operator>==|[-+*/=()]))""",
    re.VERBOSE,
)
_MOST_TESTED = 1000


def is_a_test(statement: str) -> bool:
    return is_among(re.split(r"[ ,(]", without_bare_prefixes(statement))[0], TESTS)


class Tests:
    """The tests that follow one fit."""

    def __init__(
        self, terms: Sequence[Term], outcome: str, xi_prefix: str | None, variables: Variables, limits: Limits
    ) -> None:
        self._spans = {span_of(term) for term in terms}
        self._outcome = outcome
        self._xi_prefix = xi_prefix
        self._variables = variables
        self._limits = limits
        self._last = ""

    def hypothesis(self, statement: str) -> str:
        """The hypothesis that one of the three commands tests."""
        main, *rest = split(without_bare_prefixes(statement), ",")
        name = re.split(r"[ (]", main)[0]
        text = main.removeprefix(name).strip()
        options = Options(" ".join(rest))
        if not text:
            raise unreadable(f"{name} names no coefficient")
        if name == "lincom":
            options.has("cformat", "pformat", "sformat")
            hypothesis = self._expression(text)
        elif abbreviates(name, "te:st"):
            options.has("not:est")
            earlier = [self._last] if options.has("a:ccumulate") and self._last else []
            hypothesis = self._last = ", ".join([*earlier, *map(self._restrictions, self._specifications(text))])
        else:
            hypothesis = self._last = self._parameters(text, are_equal=options.has("e:qual"))
        options.refuse_the_rest(name)
        self._limits.require("max_formula_length", len(hypothesis), "the hypothesis's length", "command")
        return hypothesis

    @staticmethod
    def _specifications(text: str) -> list[str]:
        """Those of `test (a = b) (c = 0)`, or the one that has no brackets."""
        outline = masked(text)
        if not re.fullmatch(r"(\(\0*\) ?)+", outline):
            return [text]
        return [text[found.start() + 1 : found.end() - 1].strip() for found in re.finditer(r"\(\0*\)", outline)]

    def _restrictions(self, text: str) -> str:
        """An equality, or a list of coefficients that are all zero."""
        if "=" in text:
            return self._expression(text)
        if re.search(r"[-+*/]", text):
            raise unreadable(f"'test {text[:60]}' needs an equality; for a pattern or a range, write testparm")
        return ", ".join(map(self._expression, split(text, " ")))

    def _expression(self, text: str) -> str:
        words, place = [], 0
        while place < len(text):
            token = _TOKEN.match(text, place)
            if token is None:
                raise unreadable(f"cannot read the coefficients at {text[place:][:40]!r}")
            place = token.end()
            if token["number"] or token["operator"]:
                words.append(token["number"] or token["operator"].replace("==", "="))
                continue
            equation, _, name = (token["enclosed"] or token["name"]).strip().rpartition(":")
            if (equation or token["equation"] or "#1") not in ("#1", self._outcome):
                raise not_honoured(f"the equation '{(equation or token['equation'])[:40]}'")
            words.append(self._coefficient(name))
        return " ".join(words).replace("( ", "(").replace(" )", ")")

    def _is_made_by_xi(self, name: str) -> bool:
        return self._xi_prefix is not None and name.startswith(self._xi_prefix)

    def _coefficient(self, name: str) -> str:
        if name == "_cons" or self._is_made_by_xi(name):
            return name
        names = [each for term in read_varlist(name, self._variables, self._limits) for each in self._names(term)]
        if len(names) != 1:
            raise unreadable(f"'{name[:80]}' is not one coefficient")
        return names[0]

    def _parameters(self, text: str, *, are_equal: bool) -> str:
        """Of a varlist, the terms that are in the model."""
        words = split(text, " ")
        names = [word for word in words if self._is_made_by_xi(word)]
        if any("-" in name or "?" in name for name in names):
            raise not_honoured("a range of xi's dummies", "list them, or write a pattern with *")
        varlist = " ".join(word for word in words if word not in names)
        for term in read_varlist(varlist, self._variables, self._limits):
            names += self._names(term) if span_of(term) in self._spans else []
            self._limits.require("max_design_width", len(names), "the number of coefficients tested", "command")
        if not names:
            raise unreadable(f"'testparm {text[:60]}' names no term of the model")
        if are_equal and (
            len(names) < 2 or any(is_a_pattern(name) or re.search(r"(^|#)i\w*\.", name) for name in names)
        ):
            raise not_honoured("the option 'equal' of testparm", "write the equalities out with test")
        return (" = " if are_equal else ", ").join(dict.fromkeys(names))

    def _names(self, term: Term) -> list[str]:
        """Stata's names for a term: one for each choice of levels, or one with `i.` for all of them."""
        choices, count = [], 1
        for piece in term:
            if piece.is_left_out or piece.omitted:
                raise not_honoured(f"a test of a base or omitted level of '{piece.column}'", "its coefficient is zero")
            if piece.is_factor and not piece.levels and self._has_both_forms(piece.column):
                raise not_honoured(f"i.{piece.column} in a test", "the model has its slope too, so name its levels")
            marks = [*map(str, piece.levels)] or ["i"] if piece.is_factor else ["c" * (len(term) > 1)]
            choices.append([f"{mark}{operators_of(piece)}.{piece.column}".removeprefix(".") for mark in marks])
            count *= len(marks)
        if count > _MOST_TESTED:
            raise unreadable(f"a term of the test stands for over {_MOST_TESTED:,} coefficients")
        return ["#".join(parts) for parts in product(*choices)]

    def _has_both_forms(self, column: str) -> bool:
        return all(frozenset({((column, 0, ()), is_factor, 1)}) in self._spans for is_factor in (True, False))
