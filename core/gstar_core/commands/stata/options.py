"""The options after a Stata command's comma. Each is taken by the step that honours it, and the rest are refused."""

import re

from gstar_core.commands.text import STATA_QUOTED, masked
from gstar_core.commands.translation import not_honoured, unreadable

_OF_THE_DISPLAY = """
    nohe:ader notab:le nofoot:note nolo:g log nocoef coefl:egend noci nopv:alues noomit:ted omit:ted vsquish plus
    noempty:cells empty:cells base:levels nobase:levels allbase:levels nofvlab:el fvwrap fvwrapon cformat pformat
    sformat nolstretch dep:name title subtitle nooutput nocnsr:eport first ffirst rf sfirst noid th:eta nowarn
    v:erbose timeit tr:ace savefirst savesfirst saverf savefp:refix savesfp:refix saverfp:refix res:iduals d nosamp:le
"""
_OF_THE_SOLVER = """
    iter:ate maxit:erations tol:erance ltol:erance nrtol:erance nonrtol:erance itol:erance dif:ficult tech:nique from
    accel:eration transf:orm pool:size compact fast guess nonest
"""
_WITHOUT_EFFECT = (_OF_THE_DISPLAY + _OF_THE_SOLVER).split()
"""They change neither an estimate nor its variance."""


def abbreviates(word: str, name: str) -> bool:
    """A colon in the name marks its shortest form, as in `cl:uster`."""
    return word.startswith(name.partition(":")[0]) and name.replace(":", "").startswith(word)


class Options:
    def __init__(self, text: str) -> None:
        self.left: list[tuple[str, str]] = []
        for found in re.finditer(r"(\w+)(?:\s*\((\0*)\))?|\S", masked(text, STATA_QUOTED)):
            if found[1] is None:
                raise unreadable(f"cannot read the options at {text[found.start() :][:40]!r}")
            self.left.append((found[1], "" if found[2] is None else text[slice(*found.span(2))].strip()))

    def take(self, *names: str) -> str | None:
        """What stands in the option's brackets, which is empty if it has none; or None without the option."""
        found = [each for each in self.left if any(abbreviates(each[0], name) for name in names)]
        self.left = [each for each in self.left if each not in found]
        if len({value for _, value in found}) > 1:
            raise unreadable(f"the option '{found[0][0]}' is given twice")
        return found[0][1] if found else None

    def has(self, *names: str) -> bool:
        return any([self.take(name) is not None for name in names])  # noqa: C419 (each must be taken)

    def finish(self, command: str) -> None:
        for word, value in self.left:
            if not any(abbreviates(word, name) for name in _WITHOUT_EFFECT):
                raise not_honoured(f"the option '{word}{f'({value})' if value else ''}' of {command}", "leave it out")
