"""Works out the texts from which R code builds a formula, where all their parts are spelled out."""

import re

from gstar_core.commands.r.calls import PIPE, Arguments, Call, call_of, parts_of, string_of
from gstar_core.commands.translation import unreadable

_LONGEST = 100_000
_IN_BRACKETS = re.compile(r"(?<![\w.])(\w*+)\.\[([^\[\]]*)\]")


def texts_of(text: str) -> list[str] | None:
    """Of strings, whole numbers and ranges, and of `c()`, `paste()`, `paste0()` and `sprintf()` of these."""
    if (string := string_of(text)) is not None:
        return [re.sub(r"\\([\"'])", r"\1", string)]
    if text in ("NULL", "c()", "character(0)"):
        return []
    if found := re.fullmatch(r"\(?(-?[0-9]{1,9})L?(?: ?: ?([0-9]{1,9})L?)?\)?", text):
        numbers = range(int(found[1]), int(found[2] or found[1]) + 1)
        return list(map(str, numbers)) if 0 < len(numbers) <= 1000 else None
    if (call := call_of(text)) is None or call.function not in ("c", "paste", "paste0", "sprintf"):
        return None
    parts, settings = [], {}
    for name, argument in call.arguments:
        if (part := texts_of(argument)) is None or not (part or call.function == "c"):
            return None
        if name is None or call.function == "c":
            parts.append(part)
        else:
            settings[name] = part[0]
    if call.function == "c":
        return [each for part in parts for each in part]
    return _pasted(call.function, parts, settings) if parts and settings.keys() <= {"sep", "collapse"} else None


def _pasted(function: str, parts: list[list[str]], settings: dict[str, str]) -> list[str] | None:
    count, longest = max(map(len, parts)), sum(max(map(len, part)) + 1 for part in parts)
    if count * (longest + len(parts) * sum(map(len, settings.values()))) > _LONGEST:
        raise unreadable(f"{function}() makes too long a text")
    rows = [[part[place % len(part)] for part in parts] for place in range(count)]
    if function == "sprintf":
        pieces = re.split(r"%[sd]", parts[0][0])
        if settings or len(parts[0]) > 1 or len(pieces) != len(parts) or "%" in "".join(pieces):
            return None
        return ["".join(map(str.__add__, pieces, [*row[1:], ""])) for row in rows]
    if function == "paste0" and "sep" in settings:
        return None
    joined = [settings.get("sep", " " * (function == "paste")).join(row) for row in rows]
    return [settings["collapse"].join(joined)] if "collapse" in settings else joined


def formula_in(text: str) -> str:
    """Without `as.formula()` and its like, and with fixest's `.[...]` filled in. What is unknown stays as it is."""
    first, *steps = parts_of(text, PIPE)
    if steps and all(re.fullmatch(r"(stats::)?(as\.)?formula(\(\.?\)|\(env ?=.*\))?", each) for each in steps):
        return formula_in(first)
    call = call_of(text)
    if call and call.function in ("as.formula", "formula", "xpd"):
        given = [each for name, each in call.arguments if name != "env"]
        return formula_in(given[0]) if len(given) == 1 else text
    if call and call.function == "reformulate":
        text = _reformulated(call) or text
    elif (texts := texts_of(text)) and len(texts) == 1 and "~" in texts[0]:
        text = " ".join(texts[0].split())
    outcome, tilde, right = text.partition("~")
    return _filled(outcome, is_the_outcome=True) + tilde + _filled(right, is_the_outcome=False)


def _reformulated(call: Call) -> str | None:
    given = Arguments(call, ("termlabels", "response"))
    terms, outcome = texts_of(given.take("termlabels") or ""), texts_of(given.take("response") or '""')
    return f"{outcome[0]} ~ {' + '.join(terms)}" if terms and outcome and not given.left else None


def _filled(text: str, *, is_the_outcome: bool) -> str:
    """As fixest does it, with no brackets: `.[c("a", "b")]*z` is `a + b*z`."""

    def filling(found: re.Match[str]) -> str:
        inside = formula_in(found[2].strip())
        if not (texts := parts_of(inside, "~")[1:] if inside.startswith("~") else texts_of(inside)):
            return found[0]
        if len(texts) > 1 and re.match(r"[\w.]", text[found.end() :]):
            return found[0]
        if text.count(".[") * sum(len(found[1]) + len(each) for each in texts) > _LONGEST:
            raise unreadable(".[...] makes too long a formula")
        names = [found[1] + each for each in texts]
        return f"c({', '.join(names)})" if is_the_outcome and len(names) > 1 else " + ".join(names)

    return _IN_BRACKETS.sub(filling, text)
