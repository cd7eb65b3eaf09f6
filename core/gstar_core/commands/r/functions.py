"""R's functions that gstar's expressions spell in another way."""

import datetime
import re
from collections.abc import Callable

from gstar_core.commands.r.calls import Call, call_of, string_of
from gstar_core.commands.text import R_QUOTED, masked
from gstar_core.language.grammar import MOST_IN_A_RANGE

_FORMS = {
    ("as.character", 1): "factor({0})",
    ("as.double", 1): "as.numeric({0})",
    ("as_factor", 1): "factor({0})",
    ("between", 3): "I({0} >= {1} & {0} <= {2})",
    ("ceiling", 1): "ceil({0})",
    ("fifelse", 3): "ifelse({0}, {1}, {2})",
    ("if_else", 3): "ifelse({0}, {1}, {2})",
    ("is.finite", 1): "I(!missing(finite({0})))",
}
_LONGEST = 100_000


def with_calls_replaced(text: str, replacement: Callable[[Call], str | None]) -> str:
    """From the inside out. Where there is no replacement, a call stays as it was typed."""
    pieces, start = [], 0
    for found in re.finditer(r"(?<![\w.])([\w.]*+)\((\0*)\)", masked(text, R_QUOTED)):
        whole = f"{found[1]}({with_calls_replaced(text[slice(*found.span(2))], replacement)})"
        call = call_of(whole) if len(whole) < _LONGEST else None
        pieces += [text[start : found.start()], (call and replacement(call)) or whole]
        start = found.end()
    return "".join(pieces) + text[start:]


def respelled(text: str) -> str:
    return with_calls_replaced(text, _in_gstar)


def _in_gstar(call: Call) -> str | None:
    names, texts = [name for name, _ in call.arguments], [text for _, text in call.arguments]
    if not any(names) and (form := _FORMS.get((call.function, len(texts)))):
        return form.format(*texts)
    match call.function, names:
        case "as.Date" | "ymd", [None] if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", string_of(texts[0]) or ""):
            return texts[0]
        case "structure", [None, "class"] if texts[1] == '"Date"' and re.fullmatch(r"-?[0-9]{1,5}", texts[0]):
            return f'"{datetime.date(1970, 1, 1) + datetime.timedelta(int(texts[0]))}"'
        case "log", [None, None | "base"]:
            return f"I(log({texts[0]}) / log({texts[1]}))"
        case "seq", [None | "from", None | "to"] | [None | "from", None | "to", None | "by"]:
            return _sequence(texts)
        case ".", _:
            return f"list({', '.join(f'{name} = {text}' if name else text for name, text in call.arguments)})"
    return None


def _sequence(texts: list[str]) -> str | None:
    if not all(re.fullmatch(r"\(?-?[0-9]{1,9}\)?", each) for each in texts):
        return None
    first, last, *step = (int(each.strip("()")) for each in texts)
    if not step:
        return f"({first}:{last})"
    values = range(first, last + (1 if step[0] > 0 else -1), step[0] or 1)
    return f"c({', '.join(map(str, values))})" if step[0] and 0 < len(values) < MOST_IN_A_RANGE / 10 else None
