"""The names that R or Stata gives to coefficients, such as `factor(year)2001` and `1.a#c.x`."""

import re
from collections.abc import Iterable
from itertools import islice, permutations, product

from gstar_core.language.bins import BINNED
from gstar_core.language.shifts import shifts_as_columns
from gstar_core.language.syntax import Call, Chain, Level, Name, Node, spelled
from gstar_core.language.terms import Coefficient
from gstar_core.language.variables import without_factor_function
from gstar_core.language.writing import joined
from gstar_core.spec.programs import LEVEL, Program

_MOST_NAMES = 200
"""Of one coefficient, whose parts may come in any order and each in several spellings."""
_NAME_GOES_ON = re.compile(r"[\w.(\[]|::")


def variable_text(node: Node) -> str:
    """The text by which `Program.spellings` knows the variable that this node of a formula stands for."""
    return spelled(shifts_as_columns(without_factor_function(node), "formula", []))


class ProgramNames:
    """Reads and writes the names of some coefficients as a program does."""

    def __init__(self, program: Program, coefficients: Iterable[Coefficient]) -> None:
        self._program = program
        self._spellings: dict[str, list[str]] = {}
        for variable, spelling in program.spellings:
            self._spellings.setdefault(variable, []).append(spelling)
        self._parts: dict[str, Node] = {}
        parts: dict[tuple[Node, str | None], None] = {}
        for coefficient in coefficients:
            parts |= dict.fromkeys(coefficient.key)
            for name in self._whole_names(coefficient):
                pieces = [node if level is None else Level(node, level) for node, level in coefficient.key]
                self._parts.setdefault(name, joined(":", pieces))
        for node, level in parts:
            for spelling in self._spellings_of(node):
                is_one_level = level is not None and LEVEL in spelling
                part = Level(node, str(level)) if is_one_level else node
                self._parts.setdefault(self._filled(spelling, node, level), part)
        # A number of the model is always known by its own name.
        self._parts |= {
            node.name: node
            for node, level in parts
            if isinstance(node, Name) and level is None and node.name in self._parts
        }
        self._lengths = sorted({len(name) for name in self._parts}, reverse=True)

    def _whole_names(self, coefficient: Coefficient) -> list[str]:
        columns = {node.name: level for node, level in coefficient.key if isinstance(node, Name)}
        return self._program.whole_names(columns) if len(columns) == len(coefficient.key) else []

    def _spellings_of(self, node: Node) -> list[str]:
        """A call's own name counts too, since no grammar could read `poly(x, 2)1`."""
        own = [node.title] if isinstance(node, Call) and node.function != BINNED else []
        return [*self._spellings.get(spelled(node), ()), *filter(None, own)]

    def _filled(self, spelling: str, node: Node, level: str | None) -> str:
        written = "" if level is None else self._program.level_as_written(spelled(node), level)
        return spelling.replace(LEVEL, written)

    def of(self, coefficient: Coefficient) -> list[str]:
        """The program's names for one coefficient."""
        choices = [
            [self._filled(spelling, node, level) for spelling in self._spellings_of(node)] or [spelled(node)]
            for node, level in coefficient.key
        ]
        orders = (order for parts in product(*choices) for order in permutations(parts))
        names = list(islice(map(self._program.interaction.join, orders), _MOST_NAMES)) + self._whole_names(coefficient)
        return names + [opening + name + closing for opening, closing in self._program.brackets for name in names]

    def at(self, text: str, start: int) -> tuple[Node, int] | None:
        """The term whose name starts at this place of a text, and the place where that name ends."""
        for opening, closing in self._program.brackets:
            if text.startswith(opening, start) and (term := self._term_at(text, start + len(opening))):
                node, end = term
                if text.startswith(closing, end):
                    return node, end + len(closing)
        return self._term_at(text, start)

    def _term_at(self, text: str, start: int) -> tuple[Node, int] | None:
        parts: list[Node] = []
        joint = self._program.interaction
        end = start
        while name := self._part_at(text, start):
            parts.append(self._parts[name])
            end = start + len(name)
            # The parser itself joins parts by a colon, and so takes gstar's names beside the program's.
            if joint == ":" or not text.startswith(joint, end):
                break
            start = end + len(joint)
        if not parts:
            return None
        return parts[0] if len(parts) == 1 else Chain(tuple(parts), (":",) * (len(parts) - 1)), end

    def _part_at(self, text: str, start: int) -> str | None:
        """The longest name that stands whole at this place."""
        names = (text[start : start + length] for length in self._lengths)
        whole = (name for name in names if name in self._parts and not _NAME_GOES_ON.match(text, start + len(name)))
        return next(whole, None)
