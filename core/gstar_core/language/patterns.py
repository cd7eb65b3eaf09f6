"""Picks names by a pattern. RE2 does the matching, so no pattern can take more than linear time."""

import re
from collections.abc import Sequence
from itertools import compress

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.errors import InputError
from gstar_core.language.syntax import Call, String


def matching(pattern: str, names: Sequence[str], field: str) -> list[str]:
    """The names in which the regular expression is found."""
    try:
        found = pc.match_substring_regex(pa.array([*names, ""], pa.string()), pattern)
    except (pa.ArrowInvalid, UnicodeError) as error:
        raise InputError("invalid_pattern", f"{pattern[:80]!r}: {str(error)[:200]}", field) from None
    return list(compress(names, found.to_pylist()))


def pattern_of(call: Call, field: str) -> str:
    """That of `regex("^x")`. R doubles each backslash when it writes a formula out."""
    match call.arguments:
        case (String(pattern),):
            return pattern.replace("\\\\", "\\")
    raise InputError("invalid_pattern", 'regex() takes one pattern in quotes, as in regex("^x")', field)


def wildcard_pattern(text: str) -> str:
    """A regular expression for whole names, in which each `*` of the text stands for any characters."""
    return "^" + ".*".join(map(re.escape, text.split("*"))) + "$"
