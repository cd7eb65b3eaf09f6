"""Splits a command at marks that stand outside its quotes and brackets."""

import re

from gstar_core.commands.translation import unreadable
from gstar_core.language.parser import MAX_DEPTH

STATA_QUOTED = r'"[^"]*"'
R_QUOTED = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*`"""
_CLOSES = {"(": ")", "[": "]", "{": "}"}


def masked(text: str, quoted: str) -> str:
    """The text with all that lies inside quotes or brackets blotted out, so that places in it stay the same."""
    bare = re.sub(quoted, lambda found: "\0" * len(found[0]), text)
    kept, waiting = list[str](), list[str]()
    for char in bare:
        if char in _CLOSES.values() and (not waiting or waiting.pop() != char):
            raise unreadable(f"a '{char}' closes no bracket, after {text[: len(kept)][-40:]!r}")
        kept.append("\0" if waiting else char)
        if char in _CLOSES:
            waiting.append(_CLOSES[char])
        if len(waiting) > MAX_DEPTH:
            raise unreadable(f"brackets are nested more than {MAX_DEPTH} deep")
    if waiting:
        raise unreadable(f"a '{waiting[-1]}' is missing; paste the whole command")
    return "".join(kept)


def split(text: str, mark: str, quoted: str) -> list[str]:
    """At each match of the pattern `mark`. The parts are stripped."""
    parts, start = [], 0
    for found in re.finditer(mark, masked(text, quoted)):
        parts.append(text[start : found.start()].strip())
        start = found.end()
    return [*parts, text[start:].strip()]
