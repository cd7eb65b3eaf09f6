"""The arguments of an R call that name columns or choose rows."""

import re
from dataclasses import replace

from gstar_core.commands.r.calls import DEFINE_IT, call_of, outside_quotes, parts_of
from gstar_core.commands.r.functions import respelled
from gstar_core.commands.r.texts import formula_in, texts_of
from gstar_core.commands.text import R_QUOTED, masked
from gstar_core.commands.translation import Columns, unreadable
from gstar_core.language.grammar import parse
from gstar_core.language.syntax import Call, Chain, Node, Prefix, spelled, written

_BY_NAME = re.compile(rf"""(?<![\w.])[\w.$]++\[[\[,]\s*["']([^"']+)["']\]\]?|{R_QUOTED}""")
_AS_FACTOR = ("factor", "as.factor", "as.character", "as.integer", "as.numeric")


def plain(text: str) -> str:
    """Without `frame$`, and with R's spellings of constants as gstar's."""
    text = _BY_NAME.sub(lambda each: written(each[1]) if each[1] else each[0], text)
    text = outside_quotes(text, r"(?<![\w.])[\w.]+\$", "")
    return outside_quotes(
        text, r"(?<![\w.])(?:(?:dplyr|data\.table|lubridate|stats|fixest|base)::)|(?<=(?<![A-Za-z_.])[0-9])L\b", ""
    )


def column_of(text: str) -> str:
    """`a^b`, `a:b` and `interaction(a, b)` are intersections."""
    call = call_of(text := plain(text))
    if call and (
        call.function in ("interaction", "paste") or (call.function in _AS_FACTOR and len(call.arguments) == 1)
    ):
        return "^".join(column_of(each) for name, each in call.arguments if name is None and each[0] not in "\"'")
    if len(parts := parts_of(text, r"[\^:]")) > 1:
        return "^".join(map(column_of, parts))
    if not (found := re.fullmatch(r"([\w.]+)|`(.+)`", text)):
        raise unreadable(f"{text[:60]!r} must name a column; if it has an object of your R session, {DEFINE_IT}")
    return str(found[found.lastindex or 0])


def columns_of(text: str) -> list[str]:
    """Of `~a + b`, `c("a", "b")`, `frame[, c("a", "b")]`, `list(frame$a, frame$b)`, `frame$a` or `a`."""
    text = formula_in(text)
    if (call := call_of(text)) and call.function in ("list", "cbind", "data.frame"):
        return [column_of(each) for _, each in call.arguments]
    indexed = re.fullmatch(r"[^~]+\[(\0*)\]", masked(text, R_QUOTED))
    texts = texts_of(text[slice(*indexed.span(1))].lstrip(", ") if indexed else text) or [text]
    return [column_of(part) for each in texts for part in parts_of(each.lstrip("~ "), r"\+")]


def weights_of(text: str) -> str:
    text = plain(formula_in(text).lstrip("~ "))
    return columns_of(text)[0] if texts_of(text) or re.fullmatch(r"[\w.]+|`[^`]+`", text) else f"I({respelled(text)})"


def condition_of(text: str, columns: Columns) -> str:
    text = respelled(plain(text.lstrip("~ ")))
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
        case Call("I", (operand,)):
            return _never_missing(operand)
    return node
