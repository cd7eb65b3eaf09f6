"""Takes a Stata command apart: `prefixes: name varlist if in [weight], options`."""

import re
from dataclasses import dataclass

from gstar_core.commands.stata.macros import with_macros_expanded
from gstar_core.commands.stata.options import Options, abbreviates
from gstar_core.commands.text import STATA_QUOTED, masked, split
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.limits import Limits

_COMMENT = re.compile(rf"({STATA_QUOTED})|/\*.*?(?:\*/|\Z)|(?<!\S)///[^\n]*\n?|(?<!\S)//[^\n]*", re.DOTALL)
_WITHOUT_A_COLON = ("qui:etly", "n:oisily", "cap:ture")
_WITH_A_COLON = ("eststo", "_eststo", "xi", "vers:ion", *_WITHOUT_A_COLON)
_ELSEWHERE = {
    "svy": "send the design as 'strata', 'cluster' and 'weights' beside the command without it",
    "bootstrap": "leave it out, and use the pairs-bootstrap analysis",
    "jackknife": "leave it out, and send vcov = CV3",
}


@dataclass(frozen=True, kw_only=True)
class Line:
    name: str
    varlist: str
    qualifiers: dict[str, str]
    """By `if`, `in` and `weight`."""
    options: Options
    has_xi: bool
    panel: list[str]
    """The variables of an `xtset` or `tsset` before it."""
    sample: str | None
    """The variable of an `ereturn repost, esample()` before it, which stands in for `if` and `in`."""


def read_line(command: str, limits: Limits) -> Line:
    *before, text = _statements(command, limits)
    panel: list[str] = []
    sample = None
    for statement in before:
        if marked := re.fullmatch(r"ereturn repost ?, ?esample\((\w+)\)", statement):
            sample = marked[1]
            continue
        name, *panel = statement.partition(",")[0].split() or [""]
        if name not in ("xtset", "tsset") or not 0 < len(panel) <= 2 or "delta" in statement:
            raise unreadable(f"send one command, and this has a line {statement[:60]!r} before it; /// joins lines")
        panel = ["", *panel] if name == "tsset" and len(panel) == 1 else panel
    text, has_xi = _without_prefixes(text)
    main, *options = split(text, ",", STATA_QUOTED)
    name, _, rest = main.partition(" ")
    varlist, qualifiers = _qualified(rest)
    return Line(
        name=name,
        varlist=varlist,
        qualifiers=qualifiers,
        options=Options(" ".join(options)),
        has_xi=has_xi,
        panel=panel,
        sample=sample,
    )


def _statements(command: str, limits: Limits) -> list[str]:
    # A log begins a command with a dot, and breaks a long one anywhere, even within a name.
    text = re.sub(r"(?m)^[ \t]*\. ", "", command.replace("\r", ""))
    text = _COMMENT.sub(lambda found: found[1] or " ", re.sub(r"(?<!///)\n> ", "", text).replace("\n> ", "\n"))
    text = re.sub(r"(?m)^[ \t]*(\*|#d).*", "", text)
    parts = split(text, ";" if ";" in masked(text, STATA_QUOTED) else "\n", STATA_QUOTED)
    found = [re.sub(rf"({STATA_QUOTED})|\s+", lambda each: each[1] or " ", part) for part in parts if part]
    if not (found := with_macros_expanded(found, limits)):
        raise unreadable("the command is empty")
    return found


def _without_prefixes(text: str) -> tuple[str, bool]:
    *prefixes, text = split(text, ":", STATA_QUOTED)
    has_xi = False
    for prefix in map(_without_bare_prefixes, prefixes):
        name = re.split(r"[\s,]", prefix)[0]
        if name and not any(abbreviates(name, each) for each in _WITH_A_COLON):
            raise not_honoured(f"the prefix '{name}'", _ELSEWHERE.get(name, ""))
        if name == "xi" and "noomit" in prefix:
            raise not_honoured("xi's option 'noomit'", "write ibn.x without xi")
        has_xi |= name == "xi"
    return _without_bare_prefixes(text), has_xi


def _without_bare_prefixes(text: str) -> str:
    words = text.split(" ")
    while words and any(abbreviates(words[0], each) for each in _WITHOUT_A_COLON):
        words.pop(0)
    return " ".join(words)


def _qualified(text: str) -> tuple[str, dict[str, str]]:
    qualifiers, outline = {}, masked(text, STATA_QUOTED)
    for found in re.finditer(r"\[\0*\]", outline):
        if re.match(r"\s*[a-z]+\s*=(?!=)", inside := text[found.start() + 1 : found.end() - 1]):
            qualifiers["weight"] = inside
            text, outline = (each[: found.start()] + " " + each[found.end() :] for each in (text, outline))
            break
    marks = list(re.finditer(r"(?<![\w.#])(if|in)(?![\w.*#])", outline))
    ends = [*(each.start() for each in marks), len(text)]
    for mark, end in zip(marks, ends[1:], strict=True):
        if mark[0] in qualifiers:
            raise unreadable(f"the command has '{mark[0]}' twice")
        qualifiers[mark[0]] = text[mark.end() : end].strip()
    return text[: ends[0]].strip(), qualifiers
