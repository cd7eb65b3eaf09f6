"""The formulas of R's packages, as gstar's."""

import re
from itertools import product

from gstar_core.commands.r.calls import call_of, parts_of
from gstar_core.commands.r.columns import column_of, plain
from gstar_core.commands.r.draft import Draft
from gstar_core.commands.r.functions import respelled
from gstar_core.commands.r.texts import formula_in
from gstar_core.commands.text import R_QUOTED, masked
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.syntax import written

_SEVERAL_MODELS = re.compile(r"(?<![\w.])(c?sw0?|mvsw)\s*\(")
_MACRO = re.compile(r"(?<![\w.])(\.\[[^\]]*\]?|\.\.\w+)")
_COMPARES = r"[<>&]|[=!]=|^!"
_MOST_EXPANDED = 1000


def sides_of(text: str | None) -> list[str]:
    """Split at each `~`."""
    if text is None:
        raise unreadable("the call has no formula")
    macro = _MACRO.search(text := formula_in(text))
    if macro or len(sides := parts_of(respelled(plain(text)), "~")) < 2:
        name = (macro[0] if macro else text)[:60]
        raise unreadable(
            f"{name} stands for an object in your R session; write the formula that formula(fit) shows, or paste "
            "lines before the call that build it from constants"
        )
    if several := _SEVERAL_MODELS.search(text):
        raise not_honoured(f"{several[1]}()", "it makes several models; list them one by one in the table analysis")
    return sides


def outcome_of(text: str) -> str:
    if (call := call_of(text)) and call.function in ("c", "cbind"):
        raise not_honoured(f"the outcome {text}", "send one outcome in each command")
    return text if call or re.fullmatch(r"[\w.]+|`[^`]+`", text) else f"I({_unbracketed(text)})"


def _unbracketed(text: str) -> str:
    return text[1:-1].strip() if re.fullmatch(r"\(\0*\)", masked(text, R_QUOTED)) else text


def terms_of(text: str, *, has_powers: bool = False) -> list[str]:
    """In fixest, which `has_powers`, `x^2` is the square."""
    terms = []
    for part in filter(None, parts_of(text, r"\+")):
        first, *removed = parts_of(part, "-")
        terms += [_term(first, has_powers=has_powers)] * bool(first) + [f"- {each}" for each in removed]
    return terms


def _term(text: str, *, has_powers: bool) -> str:
    outline, pieces, start = masked(text, R_QUOTED), [], 0
    for end in (*(each.start() for each in re.finditer(r"[*/:]", outline)), len(text)):
        piece = text[start:end].strip()
        inside = _unbracketed(piece)
        is_a_power = has_powers and re.fullmatch(r"[\w.]+\s*\^\s*[0-9]+", piece)
        is_a_condition = inside != piece and re.search(_COMPARES, masked(inside, R_QUOTED))
        pieces.append((f"I({inside})" if is_a_power or is_a_condition else piece) + text[end : end + 1])
        start = end + 1
    return "".join(pieces)


def expanded(text: str) -> list[str]:
    """Each term by itself, with its variables sorted, so that two lists of terms can be compared."""
    found = []
    for term in terms_of(text):
        if len(parts_of(term, "/")) > 1:
            raise not_honoured(f"the term {term} in iv_robust()", "write a + a:b for a/b")
        if len(factors := parts_of(term, r"\*")) == 1 and _unbracketed(term) == term:
            found.append(":".join(sorted(parts_of(term, ":"))))
            continue
        products = [""]
        for factor in factors:
            if (
                len(products := [f"{a}:{b}" for a, b in product(products, ["", *expanded(_unbracketed(factor))])])
                > _MOST_EXPANDED
            ):
                raise unreadable(f"the term {term[:60]!r} has too many interactions")
        found += filter(None, (":".join(sorted(filter(None, parts_of(each, ":")))) for each in products))
    return list(dict.fromkeys(found))


def effects_of(text: str) -> list[str]:
    found = []
    for effect in parts_of(text, r"\+"):
        call = call_of(effect)
        is_a_product = call is not None and call.function in ("interaction", "paste")
        found.append("^".join(map(written, column_of(effect).split("^"))) if is_a_product else effect)
    return [each for each in found if each not in ("0", "1", "")]


def take_sun_abraham(found: Draft) -> None:
    for term in found.regressors:
        if (call := call_of(term)) and call.function == "sunab":
            given = [each for each in call.arguments if each != ("ref.p", "-1")]
            if [name for name, _ in given] not in ([None, None], ["cohort", "period"]):
                raise not_honoured(term, "did takes sunab(cohort, period) with no further argument")
            cohort, time = (column_of(text) for _, text in given)
            found.staggered = {"cohort": cohort, "time": time, "method": "sun_abraham"}
            units = [each for each in found.effects if each != written(time)]
            found.staggered |= {"unit": column_of(units[0])} if units else {}
            found.regressors.remove(term)
            return
