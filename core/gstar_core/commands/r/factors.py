"""R's ways to make a factor, where the same words mean something else in a formula of gstar's, or nothing."""

import re

import pyarrow as pa

from gstar_core.commands.r.calls import Call, call_of, parts_of
from gstar_core.commands.r.draft import Draft
from gstar_core.commands.r.functions import with_calls_replaced
from gstar_core.commands.text import R_QUOTED, masked
from gstar_core.commands.translation import Columns
from gstar_core.data.grouping import is_text
from gstar_core.language.arguments import constants
from gstar_core.language.grammar import parse
from gstar_core.language.syntax import String, spelled

_JOINS = r"[*/:]"


def code_factors_as_r(found: Draft, columns: Columns, *, is_fixest: bool) -> None:
    for terms in (found.regressors, found.endogenous, found.instruments):
        # Unless it has a factor, fixest multiplies columns as numbers, and R's model.matrix() plays no part.
        is_numeric = is_fixest and not any(_has_a_factor(each, columns) for each in terms)
        lacks_a_constant = not found.effects and bool({"0", "- 1"} & set(terms))
        for place, term in enumerate(terms):
            terms[place] = with_calls_replaced(term, lambda call: _factor(call, found))
            if not is_numeric and (lacks_a_constant or len(parts_of(term, r"[/:]")) > 1):
                terms[place] = _with_logical_factors(terms[place], columns)
            if not is_numeric and (call := call_of(term)) and call.function == "interaction":
                terms[place] = _cells(call) or term


def _has_a_factor(term: str, columns: Columns) -> bool:
    pieces = [each for each in parts_of(term, _JOINS) if not each.startswith("i(")]
    return any("factor(" in each or is_text(columns.get(each, pa.null())) for each in pieces)


def _factor(call: Call, found: Draft) -> str | None:
    names, texts = [name for name, _ in call.arguments], [text for _, text in call.arguments]
    match call.function, names:
        case "relevel", [None, None | "ref"] if texts[1].isdigit():
            return f"C({texts[0]}, position = {texts[1]})"
        case "factor", [None, None | "levels"]:
            # R makes any other value missing.
            found.restrict(f"{texts[0]} %in% {texts[1]}")
            first = constants(parse(texts[1], "command"), "command")[0]
            return f"C({texts[0]}, base = {spelled(String(first)) if isinstance(first, str) else first})"
    return None


def _cells(call: Call) -> str | None:
    if any(name not in (None, "drop") for name, _ in call.arguments):
        return None
    return f"cells({', '.join(f'C({text})' for name, text in call.arguments if name is None)})"


def _with_logical_factors(term: str, columns: Columns) -> str:
    """TRUE and FALSE are levels, so x:(z > 0) without x is a slope for each."""

    def coded(piece: str) -> str:
        call = call_of(piece)
        inside = masked(call.arguments[0][1], R_QUOTED) if call and call.function == "I" and call.arguments else ""
        is_logical = pa.types.is_boolean(columns.get(piece, pa.null())) or re.search(r"[<>&|!]|==|%in%", inside)
        return f"C({piece})" if is_logical else piece

    marks = [*re.findall(_JOINS, masked(term, R_QUOTED)), ""]
    return "".join(coded(piece) + mark for piece, mark in zip(parts_of(term, _JOINS), marks, strict=True))
