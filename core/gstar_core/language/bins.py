"""Joins some levels of a factor into one, as `bin` does in fixest's `i()`."""

import re

import numpy as np

from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.language.syntax import Call, Chain, Name, Node, String, Values

BINNED = "binned levels"
"""A function of a factor and its bins, which no user can call. Each bin is a list of its name and then its levels."""


def bins_in(node: Node) -> list[tuple[str, Node]]:
    """Each one's name, which may be empty, and its values."""
    found = []
    for each in node.arguments if isinstance(node, Call) and node.function == "list" else (node,):
        match each:
            case Chain((Name(name) | String(name), values), ("=",)):
                found.append((name, values))
            case String(text) if "::" in text or text.startswith("@"):
                detail = f"bin takes no rule such as {text[:40]!r}; list the levels, as in bin = list(late = 5:9)"
                raise InputError("invalid_formula", detail, "formula")
            case _:
                found.append(("", each))
    return found


def unbinned(node: Node) -> Node:
    return node.arguments[0] if isinstance(node, Call) and node.function == BINNED else node


def merged(levels: Grouping, binned: Call) -> Grouping:
    """A bin takes its first level's place, unless all stay numbers, and that level's name if it has none itself."""
    own = levels.labels(range(levels.count))
    level_of, labels, places = {label: level for level, label in enumerate(own)}, list(own), np.arange(levels.count)
    for each in binned.arguments[1:]:
        assert isinstance(each, Values)
        name, *members = (item.value for item in each.items if isinstance(item, String))
        if not (present := [level_of[member] for member in members if member in level_of]):
            detail = f"{levels.name} has no level {listing(members)} to bin; its levels are {listing(own, 12)}"
            raise InputError("unknown_level", detail, "formula")
        places[present] = level_of.get(name, present[0])
        for level in present:
            labels[level] = name or own[present[0]]
    names = list(dict.fromkeys(labels[level] for level in np.argsort(places, kind="stable")))
    if all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", name) for name in (*own, *names)):
        names.sort(key=float)
    code_of = {name: code for code, name in enumerate(names)}
    codes = np.array([code_of[label] for label in labels], np.intp)[levels.codes]
    return Grouping(levels.name, codes, len(names), names.__getitem__)
