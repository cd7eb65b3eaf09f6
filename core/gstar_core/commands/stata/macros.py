"""Expands the macros that the lines before a Stata command define."""

import re

from gstar_core.commands.stata.options import abbreviates
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.limits import Limits

_MACRO = re.compile(r"`(\w++)'|\$(?:\{(\w++)\}|(\w++)(?!`))")
_ANY_MACRO = re.compile(r"`[^`'\s]{0,80}'?|\$\{?\w{1,80}\}?")
_KINDS = {"loc:al": "`", "gl:obal": "$"}
_MOST_NESTED = 5


def with_macros_expanded(statements: list[str], limits: Limits) -> list[str]:
    """Without the definitions."""
    macros: dict[str, str] = {}
    kept = []
    for statement in statements:
        text = _expanded(statement, macros, limits)
        found = re.fullmatch(r"(\w+) (\w+) ?(.*)", text)
        if found and (marks := [mark for name, mark in _KINDS.items() if abbreviates(found[1], name)]):
            macros[marks[0] + found[2]] = _contents(found[3])
        elif text:
            kept.append(text)
    return kept


def _expanded(text: str, macros: dict[str, str], limits: Limits) -> str:
    def contents(found: re.Match[str]) -> str:
        return macros.get(found[0][0] + found[found.lastindex or 0], found[0])

    for _ in range(_MOST_NESTED):
        length = len(text) + sum(len(contents(each)) - len(each[0]) for each in _MACRO.finditer(text))
        limits.require("max_formula_length", length, "the command's length with its macros expanded", "command")
        text = _MACRO.sub(contents, text)
    if macro := _ANY_MACRO.search(text):
        raise unreadable(
            f"{macro[0]} is a macro, which only Stata can expand. Paste the line that defines it before the command, "
            "write out what it stands for, or run the command in Stata and paste what 'display e(cmdline)' shows"
        )
    return text.strip()


def _contents(text: str) -> str:
    if quoted := re.fullmatch(r'=? ?"([^"]*)"', text):
        return quoted[1]
    if text.startswith(("=", ":")) and not re.fullmatch(r"= ?-?[0-9]*\.?[0-9]+", text):
        raise not_honoured(f"the macro's definition '{text[:60]}'", "only Stata can work it out, so write its value")
    return text.lstrip("= ")
