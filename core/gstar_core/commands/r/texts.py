"""Works out the texts and formulas that R code builds from constants, as with `paste()` and `reformulate()`."""

import re

from gstar_core.commands.r.arguments import NULL, Arguments
from gstar_core.commands.r.syntax import is_a_formula, name_and_value, number_as_text, parse_r, r_call
from gstar_core.commands.translation import unreadable
from gstar_core.language.syntax import Call, Chain, Node, Number, Prefix, String

_LONGEST = 100_000
_MOST_NUMBERS = 1000


def texts_of(node: Node) -> list[str] | None:
    """The texts that strings, numbers, ranges and `c()` of these stand for; None for anything else."""
    match node:
        case String(text):
            return [text]
        case Call("character", (Number(0),)):
            return []
        case Call("c", items):
            texts: list[str] = []
            for item in items:
                if (more := texts_of(name_and_value(item)[1])) is None or len(texts) > _LONGEST:
                    return None
                texts += more
            return texts
        case Chain((first, last), (":",)):
            numbers = _sequence(_whole(first), _whole(last), None)
            return None if numbers is None else list(map(str, numbers))
        case Number(value):
            return [number_as_text(value)]
        case Prefix("-", Number(value)):
            return [number_as_text(-value)]
    return [] if node == NULL else None


def folded(call: Call) -> Node:
    """The value of a call whose arguments are constants, or else the call as it is."""
    match call.function:
        case "paste" | "paste0" | "sprintf":
            texts = _pasted(call)
            return call if texts is None else _vector([String(text) for text in texts])
        case "seq":
            return _seq(call) or call
        case "as.formula" | "formula":
            given = [value for name, value in map(name_and_value, call.arguments) if name != "env"]
            return (formula_in(given[0]) if len(given) == 1 else None) or call
        case "reformulate":
            return _reformulated(call) or call
    return call


def formula_in(node: Node) -> Node | None:
    """A formula, or the one that a text spells."""
    texts = texts_of(node)
    tree = parse_r(texts[0]) if texts and len(texts) == 1 and "~" in texts[0] else node
    return tree if is_a_formula(tree) else None


def _vector(items: list[Node]) -> Node:
    return items[0] if len(items) == 1 else r_call("c", *items)


def _whole(node: Node | None) -> int | None:
    match node:
        case Number(value) if value % 1 == 0:
            return int(value)
        case Prefix("-", Number(value)) if value % 1 == 0:
            return -int(value)
    return None


def _sequence(first: int | None, last: int | None, step: int | None) -> range | None:
    if first is None or last is None or step == 0:
        return None
    step = step or (1 if last >= first else -1)
    is_short = 0 <= (last - first) // step < _MOST_NUMBERS
    return range(first, last + (1 if step > 0 else -1), step) if is_short else None


def _seq(call: Call) -> Node | None:
    given = Arguments(call, ("from", "to", "by"))
    first, last, step = (given.take(name) for name in ("from", "to", "by"))
    if given.left or first is None or last is None or None in (_whole(first), _whole(last)):
        return None
    if step is None:
        return Chain((first, last), (":",), is_bracketed=True)
    numbers = _sequence(_whole(first), _whole(last), _whole(step) or 0)
    return (
        numbers and _vector([Number(each) if each >= 0 else Prefix("-", Number(-each)) for each in numbers])
    ) or None


def _pasted(call: Call) -> list[str] | None:
    parts: list[list[str]] = []
    settings: dict[str, str] = {}
    for name, value in map(name_and_value, call.arguments):
        if not (texts := texts_of(value)):
            return None
        if name is None:
            parts.append(texts)
        else:
            settings[name] = texts[0]
    known = {"paste": {"sep", "collapse"}, "paste0": {"collapse"}}.get(call.function, set())
    if not parts or settings.keys() - known:
        return None
    count = max(map(len, parts))
    longest = sum(max(map(len, part)) + 1 for part in parts) + len(parts) * sum(map(len, settings.values()))
    if count * longest > _LONGEST:
        raise unreadable(f"the text that {call.function}() makes is past the greatest length, {_LONGEST:,}")
    rows = [[part[place % len(part)] for part in parts] for place in range(count)]
    if call.function == "sprintf":
        pieces = re.split(r"%[sd]", parts[0][0])
        if len(parts[0]) > 1 or len(pieces) != len(parts) or "%" in "".join(pieces):
            return None
        return ["".join(map(str.__add__, pieces, [*row[1:], ""])) for row in rows]
    separator = settings.get("sep", " " if call.function == "paste" else "")
    texts = [separator.join(row) for row in rows]
    return [settings["collapse"].join(texts)] if "collapse" in settings else texts


def _reformulated(call: Call) -> Node | None:
    given = Arguments(call, ("termlabels", "response"))
    terms = texts_of(given.required("termlabels"))
    outcome = texts_of(given.take("response") or String(""))
    if given.left or not terms or not outcome:
        return None
    return formula_in(String(f"{outcome[0]} ~ {' + '.join(terms)}"))
