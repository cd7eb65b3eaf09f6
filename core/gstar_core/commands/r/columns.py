"""The arguments of an R call that name columns or choose rows."""

import re
from dataclasses import replace

from gstar_core.commands.r.calls import PIPE, call_of, outside_quotes, parts_of, strings_of
from gstar_core.commands.text import R_QUOTED, masked
from gstar_core.commands.translation import Columns, not_honoured, unreadable
from gstar_core.language.syntax import Call, Chain, Node, Prefix, parse, spelled

_FRAME = r"[\w.$]+"
_AS_FACTOR = ("factor", "as.factor", "as.character", "as.integer", "as.numeric")
_KEEPS_ALL_ROWS = ("as.data.frame", "as_tibble", "as.data.table", "ungroup")


def plain(text: str) -> str:
    """Without `frame$`, and with R's spellings of constants as gstar's."""
    text = outside_quotes(text, r"(?<![\w.])[\w.]+\$", "")
    return outside_quotes(text, r"(?<![\w.])(?:(?:dplyr|stats|fixest|base)::)|(?<=(?<![A-Za-z_.])[0-9])L\b", "")


def column_of(text: str) -> str:
    """`a^b`, `a:b` and `interaction(a, b)` are intersections."""
    call = call_of(text := plain(text))
    if call and (
        call.function in ("interaction", "paste") or (call.function in _AS_FACTOR and len(call.arguments) == 1)
    ):
        return "^".join(column_of(each) for name, each in call.arguments if name is None)
    if len(parts := parts_of(text, r"[\^:]")) > 1:
        return "^".join(map(column_of, parts))
    if not (found := re.fullmatch(rf"""([\w.]+)|`(.+)`|{_FRAME}\[[\[,]\s*["'](.+)["']\]\]?""", text)):
        raise unreadable(f"{text[:60]!r} must name a column")
    return str(found[found.lastindex or 0])


def columns_of(text: str) -> list[str]:
    """Of `~a + b`, `c("a", "b")`, `frame$a` or `a`."""
    texts = strings_of(text) or [text]
    return [column_of(part) for each in texts for part in parts_of(each.lstrip("~ "), r"\+")]


def weights_of(text: str) -> str:
    text = plain(text.lstrip("~ "))
    return columns_of(text)[0] if strings_of(text) or re.fullmatch(r"[\w.]+|`[^`]+`", text) else f"I({text})"


def condition_of(text: str, columns: Columns) -> str:
    text = plain(text.lstrip("~ "))
    if (call := call_of(text)) and call.function == "which" and len(call.arguments) == 1:
        text = call.arguments[0][1]
    for short, word in {"T": "TRUE", "F": "FALSE"}.items():
        text = text if short in columns else outside_quotes(text, rf"(?<![\w.]){short}(?![\w.(])", word)
    return spelled(_never_missing(parse(text, "subset"))) if "%in%" in text and re.search("!|FALSE", text) else text


def _never_missing(node: Node) -> Node:
    """R's `%in%` is false for NA, so that its negation is true."""
    match node:
        case Chain((value, _), ("in",)):
            return Chain((node, Prefix("not", Call("missing", (value,), ""))), ("&",))
        case Chain(parts):
            return replace(node, operands=tuple(map(_never_missing, parts)))
        case Prefix(_, operand):
            return replace(node, operand=_never_missing(operand))
    return node


def conditions_in_data(text: str) -> list[str]:
    """Those by which `data` chooses rows of a frame, as in `subset(frame, x > 1)` or `frame |> filter(x > 1)`."""
    first, *steps = parts_of(text, PIPE)
    conditions = []
    if indexed := re.fullmatch(rf"{_FRAME}\[(\0*)\]", masked(first, R_QUOTED)):
        rows, *rest = parts_of(first[slice(*indexed.span(1))], ",")
        if any(rest) or not re.search(r"[=<>]|%in%|is\.na", rows):
            raise not_honoured(f"data = {first}", "only a condition on the rows can stand in its brackets")
        conditions.append(rows)
    elif (call := call_of(first)) and call.arguments:
        conditions += _of_a_step(call.function, call.arguments[1:]) + conditions_in_data(call.arguments[0][1])
    elif not re.fullmatch(_FRAME, first):
        raise not_honoured(f"data = {first}", "send those data, and name them here")
    for step in steps:
        call = call_of(step)
        conditions += _of_a_step(call.function, call.arguments) if call else _of_a_step(step, [])
    return conditions


def _of_a_step(function: str, arguments: list[tuple[str | None, str]]) -> list[str]:
    is_a_filter = function == "filter" or (function == "subset" and len(arguments) == 1)
    if not ((is_a_filter and all(name in (None, "subset") for name, _ in arguments)) or function in _KEEPS_ALL_ROWS):
        raise not_honoured(f"{function}() in 'data'", "gstar runs no R code, so send the data that it gives")
    return [text for _, text in arguments] if is_a_filter else []
