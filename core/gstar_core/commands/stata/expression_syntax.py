"""The grammar of Stata's expressions, whose operators bind otherwise than a formula's."""

import re
import string

from gstar_core.language.parser import NUMBER, Grammar, number, parse_with
from gstar_core.language.syntax import Call, Name, Node, String

MISSING_VALUES = (".", *(f".{letter}" for letter in string.ascii_lowercase))
"""From the least to the greatest. In a tree each is a `Name`."""
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
SUBSCRIPT = "[]"
"""The function of the `Call` that stands for `x[_n - 1]`."""

_TOKENS = re.compile(
    rf"""(?P<space>\s+)
    |(?P<date>t?[dmqwh]\(\s*[0-9][^()]{{0,40}}\))
    |(?P<number>{NUMBER}(?![\w.]))
    |(?P<name>[\w.]+)
    |(?P<compound>`"[^`]*?"')
    |(?P<string>"[^"]*")
    |(?P<operator>[=!~<>]=|[-+*/^&|!~<>,()\[\]])""",
    re.VERBOSE,
)


def _date(text: str) -> Call:
    """What stands in the brackets of `td(1jan2020)` is no expression."""
    function, _, inside = text.partition("(")
    return Call(function, (String(inside[:-1].strip()),), text)


_GRAMMAR = Grammar(
    tokens=_TOKENS,
    literals={
        "number": number,
        "date": _date,
        "string": lambda text: String(text[1:-1]),
        "compound": lambda text: String(text[2:-2]),
    },
    infixes=[("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/"), ("^",)],
    prefixes={"-": "^", "+": "^", "!": None},
    spellings={"~": "!", "~=": "!="},
    subscript=lambda operand, items: Call(SUBSCRIPT, (operand, *items), SUBSCRIPT),
    code="invalid_command",
    hint=lambda rest: "write ==" if rest.startswith("=") else "",
)


def parse_expression(text: str) -> Node:
    """The tree of an expression, with Stata's own operators and functions."""
    return parse_with(_GRAMMAR, text, "command")


def missing_value(node: Node) -> str | None:
    """The missing value that a node is, such as `.a`."""
    return node.name if isinstance(node, Name) and node.name in MISSING_VALUES else None
