"""Cuts Stata's text into statements, without their comments and with the number of the line on which each begins."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_PIECE = re.compile(
    r"""(?P<compound>`"[^\n]{0,2000}?"'(?!"'))
    |(?P<quoted>"[^"\n]{0,2000}")
    |(?P<block>/\*)
    |(?P<joint>(?<!\S)///[^\n]*\n?)
    |(?P<comment>(?<!\S)//[^\n]*)
    |(?P<end>[\n;])
    |(?P<plain>[^"`/\n;]+|.)""",
    re.VERBOSE,
)
_DELIMIT = re.compile(r"#[ \t]*d(?:e(?:l(?:i(?:m(?:it?)?)?)?)?)?\b[ \t]*(;|cr)?[^\n]*")
_COMMENT_MARK = re.compile(r"/\*|\*/")
_SPACES = re.compile(r'("[^"]*")|\s+')
_BLANK = re.compile(r"\s*")


class Statement(NamedTuple):
    line: int
    text: str


def statements_of(script: str, *, may_end_at_semicolons: bool = False) -> Iterator[Statement]:
    """The statements of a do-file, in order.

    With `may_end_at_semicolons`, a text that has a semicolon and no `#delimit` is read as if it began with
    `#delimit ;`, as a few lines from the middle of a do-file must be.
    """
    text = script.replace("\r\n", "\n").replace("\r", "\n").removeprefix("\ufeff")
    is_inferred = may_end_at_semicolons and not _DELIMIT.search(text) and _has_a_semicolon(text)
    delimiter = ";" if is_inferred else "\n"
    line = 1
    counted = place = 0
    while (place := _BLANK.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", counted, place)
        counted = place
        if directive := _DELIMIT.match(text, place):
            delimiter = ";" if directive[1] == ";" else "\n"
            place = directive.end()
            continue
        is_a_comment = text[place] == "*"
        body, first, place = _up_to(text, place, "\n" if is_a_comment and is_inferred else delimiter)
        body = _SPACES.sub(lambda found: found[1] or " ", body).strip()
        if body and not body.startswith("*"):
            yield Statement(line + text.count("\n", counted, first), body)


def without_log_marks(pasted: str) -> str:
    """Lines copied from a log, which begins a command with a dot and breaks a long one anywhere, even in a name."""
    text = re.sub(r"(?m)^[ \t]*\. ", "", pasted.replace("\r", ""))
    return re.sub(r"(?<!///)\n> ", "", text).replace("\n> ", "\n")


def _has_a_semicolon(text: str) -> bool:
    lines = (each.text for each in statements_of(text))
    return any(";" in re.sub(r'"[^"]*"', "", each) for each in lines)


def _up_to(text: str, place: int, delimiter: str) -> tuple[str, int, int]:
    """A statement without its comments, the place of its first word, and the place after its delimiter."""
    pieces: list[str] = []
    first = None
    while piece := _PIECE.match(text, place):
        place = piece.end()
        if piece[0] == delimiter:
            break
        if piece.lastgroup == "block":
            place = _after_comment(text, place)
        is_a_comment = piece.lastgroup in ("block", "joint", "comment")
        pieces.append(" " if is_a_comment else piece[0])
        if first is None and pieces[-1].strip():
            first = piece.end() - len(piece[0].lstrip())
        if first is None and piece[0] == "\n":
            break  # What follows a line of comment may be a `#delimit`.
    return "".join(pieces), place if first is None else first, place


def _after_comment(text: str, place: int) -> int:
    """The place after the `*/` that closes a comment. Comments nest."""
    depth = 1
    for mark in _COMMENT_MARK.finditer(text, place):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    return len(text)
