"""The options after a Stata command's comma. Each is taken by the step that honours it, and the rest are refused."""

import re
from collections.abc import Iterable, Mapping

from gstar_core.commands.stata.brackets import masked
from gstar_core.commands.translation import not_honoured, unreadable

_OF_THE_DISPLAY = """
    nohe:ader notab:le nofoot:note nofo:oter nolo:g log nocoef coefl:egend noci nopv:alues noomit:ted omit:ted vsquish
    plus noempty:cells empty:cells base:levels nobase:levels allbase:levels nofvlab:el fvwrap fvwrapon cformat pformat
    sformat nolstretch dep:name title subtitle nooutput nocnsr:eport first ffirst rf sfirst noid th:eta nowarn
    v:erbose timeit tr:ace savefirst savesfirst saverf savefp:refix savesfp:refix saverfp:refix res:iduals d nosamp:le
"""
_OF_THE_SOLVER = "dif:ficult from accel:eration transf:orm pool:size compact fast guess nonrtol:erance"
_WITHOUT_EFFECT = (_OF_THE_DISPLAY + _OF_THE_SOLVER).split()
"""They change neither an estimate nor its variance."""
_TOLERANCES = ("tol:erance", "ltol:erance", "nrtol:erance", "itol:erance")
_LOOSEST_TOLERANCE = 1e-3
_FEWEST_ITERATIONS = 10
_MOST_OPTIONS = 100


def abbreviates(word: str, name: str) -> bool:
    """Whether a word is a form of a name, in which a colon marks the shortest form, as in `cl:uster`."""
    return word.startswith(name.partition(":")[0]) and name.replace(":", "").startswith(word)


def is_among(word: str, names: Iterable[str]) -> bool:
    """Whether a word is a form of any of these names."""
    return any(abbreviates(word, name) for name in names)


def number_in(text: str) -> float:
    """The number that an option holds."""
    if not re.fullmatch(r"([0-9]{1,15}(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", text):
        raise unreadable(f"{text[:40]!r} is not a number")
    return float(text)


class Options:
    """Those that no step has taken yet, each with what stands in its brackets."""

    def __init__(self, text: str) -> None:
        self.left: list[tuple[str, str]] = []
        for found in re.finditer(r"(\w+)(?:\s*\((\0*)\))?|\S", masked(text)):
            if found[1] is None:
                raise unreadable(f"cannot read the options at {text[found.start() :][:40]!r}")
            self.left.append((found[1], "" if found[2] is None else text[slice(*found.span(2))].strip()))
        self.left = list(dict.fromkeys(self.left))
        if len(self.left) > _MOST_OPTIONS:
            raise unreadable(f"a command has at most {_MOST_OPTIONS} options")

    def take(self, *names: str) -> str | None:
        """What stands in the option's brackets, which is empty if it has none; or None without the option."""
        found = [each for each in self.left if is_among(each[0], names)]
        self.left = [each for each in self.left if not is_among(each[0], names)]
        if len({value for _, value in found}) > 1:
            raise unreadable(f"the option '{found[0][0]}' is given twice")
        return found[0][1] if found else None

    def has(self, *names: str) -> bool:
        """Takes each of these options, and says whether any was given."""
        values = [self.take(name) for name in names]
        return any(value is not None for value in values)

    def take_those_of_the_solver(self) -> None:
        """They have no effect, unless they stop the search early or choose another variance."""
        for name in _TOLERANCES:
            if (text := self.take(name)) and number_in(text) > _LOOSEST_TOLERANCE:
                raise not_honoured(f"{name.replace(':', '')}({text})", "gstar does not stop so early")
        for name in ("iter:ate", "maxit:erations"):
            if (text := self.take(name)) and number_in(text) < _FEWEST_ITERATIONS:
                raise not_honoured(f"{name.replace(':', '')}({text})", "gstar does not stop so early")
        if "bhhh" in (self.take("tech:nique") or ""):
            raise not_honoured("technique(bhhh)", "it changes the variance to the outer product of the gradients")

    def refuse_the_rest(self, command: str, reasons: Mapping[str, str] | None = None) -> None:
        """Refuses the first option that is left. `reasons` says why, for some."""
        for word, value in self.left[:1]:
            why = [reason for name, reason in (reasons or {}).items() if abbreviates(word, name)]
            raise not_honoured(f"the option '{word}{f'({value[:60]})' if value else ''}' of {command}", "".join(why))

    def finish(self, command: str, reasons: Mapping[str, str]) -> None:
        """Refuses any option of an estimation command that is left and may change a figure."""
        self.left = [each for each in self.left if not is_among(each[0], _WITHOUT_EFFECT)]
        self.refuse_the_rest(command, reasons)
