"""Splits a statement at marks that stand outside its quotes and brackets."""

import re

from gstar_core.commands.translation import unreadable
from gstar_core.language.parser import MAX_DEPTH

_QUOTED = re.compile(r'"[^"]*"')
_CLOSES = {"(": ")", "[": "]", "{": "}"}


def masked(text: str) -> str:
    """The text with all that lies inside quotes or brackets blotted out, so that places in it stay the same."""
    bare = _QUOTED.sub(lambda found: "\0" * len(found[0]), text)
    kept, waiting = list[str](), list[str]()
    for char in bare:
        if char in ")]}" and (not waiting or waiting.pop() != char):
            raise unreadable(f"a '{char}' closes no bracket, after {text[: len(kept)][-40:]!r}")
        kept.append("\0" if waiting else char)
        if char in _CLOSES:
            waiting.append(_CLOSES[char])
        if len(waiting) > MAX_DEPTH:
            raise unreadable(f"brackets are nested more than {MAX_DEPTH} deep")
    if waiting:
        raise unreadable(f"a '{waiting[-1]}' is missing; paste the whole command")
    return "".join(kept)


def split(text: str, mark: str) -> list[str]:
    """The parts between the matches of the pattern `mark`, stripped."""
    parts, start = [], 0
    for found in re.finditer(mark, masked(text)):
        parts.append(text[start : found.start()].strip())
        start = found.end()
    return [*parts, text[start:].strip()]
