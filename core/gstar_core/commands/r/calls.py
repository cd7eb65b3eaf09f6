"""Takes an R call apart into its function and the texts of its arguments."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gstar_core.commands.text import R_QUOTED, masked, split
from gstar_core.commands.translation import not_honoured, unreadable

_CALL = re.compile(r"(?:\w+::)?([\w.]+)\s*\((\0*)\)")
_NAMED = re.compile(r"([\w.]+)\s*=(?!=)")
PIPE = r"\|>|%>%"
DEFINE_IT = "write in its place what dput() shows for it, or define it from constants in a line before the call"


@dataclass(frozen=True)
class Call:
    function: str
    arguments: list[tuple[str | None, str]]


def parts_of(text: str, mark: str) -> list[str]:
    return split(text, mark, R_QUOTED)


def outside_quotes(text: str, pattern: str, replacement: str) -> str:
    return re.sub(f"(?:{R_QUOTED})|(?P<own>{pattern})", lambda each: replacement if each["own"] else each[0], text)


def call_of(text: str) -> Call | None:
    """None unless the whole text is one call."""
    if not (found := _CALL.fullmatch(masked(text := text.strip(), R_QUOTED))):
        return None
    arguments: list[tuple[str | None, str]] = []
    for each in filter(None, parts_of(text[slice(*found.span(2))], ",")):
        named = _NAMED.match(each)
        arguments.append((named[1], each[named.end() :].strip()) if named else (None, each))
    return Call(found[1], arguments)


def string_of(text: str) -> str | None:
    return text[1:-1] if text[:1] in "\"'" and re.fullmatch(R_QUOTED, text) else None


def strings_of(text: str) -> list[str] | None:
    """Of `"a"` or `c("a", "b")`."""
    call = call_of(text)
    items = [each for _, each in call.arguments] if call and call.function == "c" else [text]
    found = [string for each in items if (string := string_of(each)) is not None]
    return found if len(found) == len(items) else None


def truth_of(text: str) -> bool:
    if text not in ("TRUE", "T", "FALSE", "F"):
        raise unreadable(f"{text[:40]!r} must be TRUE or FALSE")
    return text[0] == "T"


class Arguments:
    """A call's arguments by name, matched as R does. Each is taken by the step that honours it."""

    def __init__(self, call: Call, positions: Sequence[str], others: Sequence[str] = ()) -> None:
        self.function, self.left = call.function, dict[str, str]()
        for name, text in call.arguments:
            if name is not None:
                known = [*positions, *others]
                completions = [name] if name in known else [each for each in known if each.startswith(name)]
                if (full := completions[0] if len(completions) == 1 else name) in self.left:
                    raise unreadable(f"the argument '{full}' is given twice")
                self.left[full] = text
        free, unnamed = [each for each in positions if each not in self.left], [t for n, t in call.arguments if not n]
        if len(unnamed) > len(free):
            raise unreadable(f"give a name to the argument {unnamed[len(free)][:40]!r} of {call.function}()")
        self.left = {
            name: text for name, text in (self.left | dict(zip(free, unnamed, strict=False))).items() if text != "NULL"
        }

    def take(self, *names: str) -> str | None:
        """The first that is given of some synonyms."""
        return next((self.left.pop(name) for name in names if name in self.left), None)

    def finish(self, without_effect: Sequence[str] = ()) -> None:
        for name, text in self.left.items():
            if name not in without_effect:
                raise not_honoured(f"the argument '{name} = {text[:60]}' of {self.function}()", "leave it out")
