"""The parts of an R call that name groups of rows: clusters, panels and fixed effects."""

import pyarrow as pa

from gstar_core.commands.r.arguments import DEFINE_IT
from gstar_core.commands.r.expressions import Expressions
from gstar_core.commands.r.syntax import name_and_value, parse_r, right_side, shown
from gstar_core.commands.r.texts import texts_of
from gstar_core.commands.translation import unreadable
from gstar_core.data.grouping import is_text
from gstar_core.language.syntax import EMPTY, Call, Chain, Name, Node, String, split

_KEEPS_THE_GROUPS = ("factor", "as.factor", "as_factor", "as.character", "I")
Id = tuple[str, ...]
"""A column, or several whose intersection is meant."""


def id_of(node: Node, expressions: Expressions) -> Id:
    """That of `a`, `frame$a`, `factor(a)`, `a^b`, `a:b`, `interaction(a, b)` or `paste(a, b)`."""
    if (name := expressions.column_name(node)) is not None:
        return (name,)
    match node:
        case Chain(parts, ("^" | ":", *_)):
            return tuple(name for part in parts for name in id_of(part, expressions))
        case Call(function, (inner,)) if function in _KEEPS_THE_GROUPS:
            return id_of(inner, expressions)
        case Call("as.integer" | "as.numeric", (inner,)):
            kinds = [expressions.columns[name].type for name in id_of(inner, expressions)]
            is_whole = all(pa.types.is_integer(kind) or pa.types.is_dictionary(kind) for kind in kinds)
            if is_whole or (node.function == "as.numeric" and not any(map(is_text, kinds))):
                return id_of(inner, expressions)
        case Call("interaction" | "paste", arguments):
            pairs = [name_and_value(each) for each in arguments]
            # With no mark between them, 1 and 11 would be one group with 11 and 1.
            is_plain = all(name in (None, "drop") or (name == "sep" and value != String("")) for name, value in pairs)
            parts = tuple(value for name, value in pairs if name is None and not isinstance(value, String))
            if is_plain and parts:
                return tuple(name for part in parts for name in id_of(part, expressions))
    raise unreadable(f"{shown(node)!r} must name a column; if it has an object of your R session, {DEFINE_IT}")


def ids_of(node: Node, expressions: Expressions) -> list[Id]:
    """Those of `~a + b`, `c("a", "b")`, `frame[, c("a", "b")]`, `list(frame$a, frame$b)` or of one id."""
    match node:
        case Call("list" | "cbind" | "data.frame", items) if items:
            return [id_of(name_and_value(each)[1], expressions) for each in items]
        case Call("[", (frame, *rows, chosen)) if rows in ([], [EMPTY]) and texts_of(chosen):
            expressions.require_frame(frame, node)
            node = chosen
    if (texts := texts_of(node)) is None:
        return [id_of(part, expressions) for part in split(right_side(node), "+")]
    trees = (Name(text) if text in expressions.columns else parse_r(text) for text in texts[:100])
    return [id_of(part, expressions) for tree in trees for part in split(right_side(tree), "+")]


def field_text(columns: Id) -> str:
    """As a request's `cluster` or `unit` writes it."""
    return "^".join(dict.fromkeys(columns))
