"""Joins a pasted script into its last statement, by writing out the objects that the lines before it define."""

import re

from gstar_core.commands.r.calls import PIPE, call_of, outside_quotes, parts_of
from gstar_core.commands.text import R_QUOTED, masked
from gstar_core.commands.translation import Columns, not_honoured
from gstar_core.limits import Limits

_END = r";|(?<=[\w.)\]\0])[ \t\r]*\n\s*(?=[\w.\0])"
"""A line that ends in an operator goes on."""
_ASSIGNS = r"<<?-|(?<![=!<>])=(?!=)"
_OBJECT = re.compile(rf"{R_QUOTED}|(?<![\w.$])(?P<name>[\w.]++)(?!\s*(?:[($]|::|\[\[|=(?!=)))")
_WITHOUT_EFFECT = ("library", "require", "set.seed")


def last_statement(text: str, columns: Columns, limits: Limits) -> str:
    text = outside_quotes(re.sub(r"(?m)^[>+] ", "", text) if text.lstrip().startswith("> ") else text, r"#[^\n]*", "")
    *earlier, last = [outside_quotes(each, r"\s+", " ") for each in parts_of(text, _END) if each] or [""]
    objects: dict[str, str] = {}
    for statement in earlier:
        for name, value in _definitions(statement):
            if name in columns:
                raise not_honoured(f"the object '{name}'", "a column has that name too, so rename the object")
            objects[name] = _as_one_operand(_written_out(value, objects, limits))
    return _written_out(parts_of(last, _ASSIGNS)[-1], objects, limits)


def _definitions(statement: str) -> list[tuple[str, str]]:
    call, (*names, value) = call_of(statement), parts_of(statement, _ASSIGNS)
    if call and call.function in _WITHOUT_EFFECT:
        return []
    if call and call.function == "setFixest_fml" and all((name or "").startswith("..") for name, _ in call.arguments):
        return [(str(name), f".[{text}]") for name, text in call.arguments]
    if len(names) != 1 or not re.fullmatch(r"[\w.]+", names[0]):
        why = "a line before the call can only define an object; send data that already hold any other change"
        raise not_honoured(f"the line {statement[:80]!r}", why)
    return [(names[0], value)]


def _written_out(text: str, objects: dict[str, str], limits: Limits) -> str:
    length = len(text) + sum(len(objects.get(each["name"], "")) for each in _OBJECT.finditer(text))
    limits.require("max_formula_length", length, "the command's length with its objects written out", "command")
    return _OBJECT.sub(lambda each: objects.get(each["name"], each[0]), text)


def _as_one_operand(value: str) -> str:
    """So that after `total <- d$a + d$b`, `y ~ total` has one regressor."""
    outline = masked(value, R_QUOTED).replace("::", "")
    if re.search(rf"~|{PIPE}", outline) or not re.search(r"[-+*/^:<>=!&|%]", outline):
        return value
    return f"I({value})" if re.search(r"(?<![\w.])[^\W\d]|`", value) else f"({value})"
