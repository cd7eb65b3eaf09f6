"""gstar's own language: that of formulas, and that of subsets, weights and hypotheses."""

import re
from dataclasses import replace

from gstar_core.errors import InputError
from gstar_core.language.parser import NUMBER, Grammar, KnownNames, number, parse_with
from gstar_core.language.syntax import (
    COMPARISONS,
    DOT,
    NAME,
    OPERATOR_WORDS,
    Chain,
    Level,
    Name,
    Node,
    Number,
    Prefix,
    Slopes,
    String,
    Values,
    descendants,
)
from gstar_core.limits import Limits
from gstar_core.spec.fields import Source

MOST_IN_A_RANGE = 10_000
MOST_IN_ALL_RANGES = 100_000
INFIXES = [(",",), ("~",), ("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/", "%"), ("%in%",), (":",), ("^",)]
_BACKTICKS = "put odd names in `backticks`"
_TOKENS = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>{NUMBER}(?![\w.]))
    |(?P<level>\[T\..{{0,500}}?\](?=\s*(?:$|[-+*/=,:)])))
    |(?P<indicator>::(?:[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}|-?[\w.]+))
    |(?P<name>{NAME})
    |(?P<dot>\.(?![\w.]))
    |(?P<quoted>`[^`]+`)
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<operator>%in%|%%|\*\*|&&|\|\||[=!<>~]=|[-+*/%^:~|&!=<>,()\[\]])""",
    re.VERBOSE | re.DOTALL,
)
_SPELLINGS = OPERATOR_WORDS | {"||": "|", "&&": "&", "!": "not", "==": "=", "~=": "!=", "**": "^", "%%": "%"}


def _name_hint(rest: str) -> str:
    return "" if re.match(r"[-+*/%^:~|&!=<>,()\[\]]", rest) else _BACKTICKS


def _term_hint(rest: str) -> str:
    return "write a:b or a*b for an interaction" if rest.startswith("#") else _name_hint(rest)


def _slopes(factor: Node, items: tuple[Node, ...]) -> Slopes:
    if len(items) == 1 and isinstance(items[0], Values):
        return Slopes(factor, items[0].items, with_intercepts=False)
    return Slopes(factor, items, with_intercepts=True)


_CONDITIONS = Grammar(
    tokens=_TOKENS,
    literals={"number": number, "string": lambda text: String(text[1:-1]), "quoted": lambda text: Name(text[1:-1])},
    suffixes={
        "level": lambda factor, text: Level(factor, text[3:-1]),
        "indicator": lambda factor, text: Level(factor, text[2:], is_indicator=True),
    },
    infixes=INFIXES,
    prefixes={"not": "=", "-": "^", "+": "^"},
    spellings=_SPELLINGS | {"%in%": "in"},
    has_lists=True,
    code="syntax_error",
    hint=_name_hint,
)
HYPOTHESES = replace(_CONDITIONS, hint=_term_hint)
# Here %in% binds as tightly as in R, so that `a + b %in% a` has two terms.
_FORMULAS = replace(
    HYPOTHESES,
    literals={**_CONDITIONS.literals, "dot": lambda _: DOT},
    prefixes={**_CONDITIONS.prefixes, "~": "~"},
    spellings=_SPELLINGS,
    subscript=_slopes,
)


def parse(text: str, field_name: str) -> Node:
    """The tree of a request's field. A `Source` keeps it, so that it is parsed only once."""
    if isinstance(text, Source) and field_name in text.trees:
        kept: Node = text.trees[field_name]
        return kept
    grammar = {"formula": _FORMULAS, "hypotheses": HYPOTHESES}.get(field_name, _CONDITIONS)
    tree = parse_counted(grammar, text, field_name)
    if isinstance(text, Source):
        text.trees[field_name] = tree
    return tree


def parse_counted(grammar: Grammar, text: str, field_name: str, known_names: KnownNames | None = None) -> Node:
    """The tree of a text whose ranges are few enough to be written out."""
    tree = parse_with(grammar, text, field_name, known_names)
    require_short_ranges(tree, field_name)
    return tree


def require_length(text: str, limits: Limits, what: str, field_name: str) -> None:
    """Refuses a text past the limit. One that gstar wrote from a command is bounded by that command's length."""
    if not (isinstance(text, Source) and text.is_translated):
        limits.require("max_formula_length", len(text), what, field_name)


def require_short_ranges(tree: Node, field_name: str) -> None:
    """Refuses a tree whose ranges, such as `1:9999`, stand for too many values in all, without writing any out."""
    total = 0
    for node in descendants(tree):
        if isinstance(node, Chain) and node.operators == (":",):
            first, last = map(_signed_number, node.operands)
            if first is not None and last is not None and abs(last - first) < MOST_IN_A_RANGE:
                total += int(abs(last - first)) + 1
    if total > MOST_IN_ALL_RANGES:
        detail = f"the ranges hold {total:,} values in all, and at most {MOST_IN_ALL_RANGES:,} are taken"
        raise InputError("invalid_expression", detail, field_name)


def _signed_number(node: Node) -> float | None:
    match node:
        case Number(value):
            return value
        case Prefix("-", Number(value)):
            return -value
    return None
