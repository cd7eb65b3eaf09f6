"""Replaces Stata's macros by their text, which happens before a statement is parsed."""

import re
from collections.abc import Callable

from gstar_core.commands.stata.options import abbreviates
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.limits import Limits

LOCAL, GLOBAL = "`", "$"
Lookup = Callable[[str, str], str]
"""From `LOCAL` or `GLOBAL`, and what stands in the macro's marks, to its text."""

_INNERMOST = re.compile(r"""`(?!")([^`']{0,500}+)'|\$\{([^{}$`]{0,80}+)\}|\$([^\W\d]\w*+)(?!`)""")
_DEFINITION = re.compile(r"(\w+) (\w+) ?(.*)", re.DOTALL)
_MOST_NESTED = 10


def expanded(text: str, lookup: Lookup, limits: Limits) -> str:
    """A statement with its macros replaced, innermost first and inside quotes too, within the limit on length."""
    length = len(text)

    def contents(found: re.Match[str]) -> str:
        nonlocal length
        own = lookup(found[0][0], found[found.lastindex or 0])
        length += len(own) - len(found[0])
        limits.require("max_formula_length", length, "the command's length with its macros expanded", "command")
        return own

    for _ in range(_MOST_NESTED):
        text, count = _INNERMOST.subn(contents, text)
        if not count:
            return re.sub(r'("[^"]*")| +', lambda found: found[1] or " ", text).strip()
    raise unreadable(f"macros are nested more than {_MOST_NESTED} deep")


def definition_in(statement: str) -> tuple[str, str, str] | None:
    """Of a `local` or `global` statement: which it is, the macro's name, and all that follows the name."""
    found = _DEFINITION.fullmatch(statement)
    kinds = [kind for name, kind in (("loc:al", LOCAL), ("gl:obal", GLOBAL)) if found and abbreviates(found[1], name)]
    return (kinds[0], found[2], found[3]) if found and kinds else None


def unquoted(text: str) -> str:
    """A macro's text, without the one pair of quotes that may enclose all of it."""
    if text.startswith('`"') and text.endswith("\"'"):
        return text[2:-2]
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


class PastedMacros:
    """The macros that the lines pasted before a command define. Any other belongs to the user's session."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._texts: dict[tuple[str, str], str] = {}
        self._total = 0

    def read(self, statement: str) -> str:
        """A statement with its macros expanded, or nothing if it defines one."""
        text = expanded(statement, self._lookup, self._limits)
        if stray := re.search(r"""`(?!")[^`'\s]{0,80}'?|\$\{?\w{1,80}""", text):
            raise _unknown(stray[0])
        self._total += len(text)
        what = "a tenth of the length of all lines with their macros expanded"
        self._limits.require("max_formula_length", self._total / 10, what, "command")
        if (definition := definition_in(text)) is None:
            return text
        kind, name, contents = definition
        if contents.startswith(("=", ":")) and not re.fullmatch(r'= ?(-?[0-9]*\.?[0-9]+|"[^"]*")', contents):
            why = "only Stata can work it out, so write its value"
            raise not_honoured(f"the macro's definition '{contents[:60]}'", why)
        self._texts[kind, name] = unquoted(contents.lstrip("= "))
        return ""

    def _lookup(self, kind: str, name: str) -> str:
        if (kind, name) not in self._texts:
            raise _unknown(f"`{name[:80]}'" if kind == LOCAL else f"${name[:80]}")
        return self._texts[kind, name]


def _unknown(macro: str) -> Exception:
    return unreadable(
        f"{macro} is a macro, which only Stata can expand. Paste the line that defines it before the command, "
        "write out what it stands for, or run the command in Stata and paste what 'display e(cmdline)' shows"
    )
