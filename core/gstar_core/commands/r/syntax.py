"""R's grammar, as far as estimation calls need it, and the text that R would write for a tree.

`frame$column`, `frame[rows, ]` and `frame[["column"]]` become calls of `$`, `[` and `[[`, as they are in R.
"""

import json
import re
from collections.abc import Callable
from dataclasses import replace

from gstar_core.commands.translation import unreadable
from gstar_core.language.parser import END_OF_LINE, NUMBER, Grammar, number, parse_with
from gstar_core.language.syntax import EMPTY, NAME, Call, Chain, Name, Node, Number, Prefix, String, Values, descendants

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
VERBATIM = "verbatim text"
"""A function that no user can call, whose one argument is written without quotes."""
_INFIXES = [
    (END_OF_LINE,),
    ("=",),
    ("<-",),
    ("->",),
    ("~",),
    ("|", "||"),
    ("&", "&&"),
    COMPARISONS,
    ("+", "-"),
    ("*", "/"),
    ("%%", "|>"),
    (":",),
    ("^",),
]
_RANKS = {operator: rank for rank, group in enumerate(_INFIXES) for operator in group}
_PREFIXES = {"~": "|", "!": "==", "-": "^", "+": "^"}
_NAME = r"(?:[^\W\d]|\.(?![0-9]))[\w.]*"
_TOKENS = re.compile(
    rf"""(?P<newline>\n)
    |(?P<space>[^\S\n]+|\#[^\n]*)
    |(?P<number>{NUMBER}L?(?![\w.]))
    |(?P<name>(?:{_NAME}:::?)?{_NAME})
    |(?P<quoted>`[^`]+`)
    |(?P<member>\$\s*(?:{_NAME}|`[^`]+`))
    |(?P<string>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')
    |(?P<operator>%[^%\n]{{0,20}}%|\|>|<<-|<-|->|\*\*|&&|\|\||[=!<>]=|[-+*/^:~|&!=<>,;()\[\]])""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPES = {"n": "\n", "t": "\t", "\\": "\\", '"': '"', "'": "'", "`": "`"}
_PACKAGES = frozenset(
    [
        "base",
        "broom",
        "data.table",
        "dplyr",
        "estimatr",
        "fixest",
        "forcats",
        "foreign",
        "haven",
        "lfe",
        "lmtest",
        "lubridate",
        "readr",
        "readxl",
        "rio",
        "sandwich",
        "stats",
        "tibble",
        "tidyr",
        "utils",
    ]
)
"""Those whose functions are known by their bare names."""


def _string(token: str) -> String:
    def unescaped(escape: re.Match[str]) -> str:
        if escape[1] not in _ESCAPES:
            raise unreadable(f"the escape {escape[0]!r} in a text is not read; write the character itself")
        return _ESCAPES[escape[1]]

    return String(re.sub(r"\\(.)", unescaped, token[1:-1], flags=re.DOTALL))


def _subscript(target: Node, items: tuple[Node, ...]) -> Node:
    if len(items) == 1 and isinstance(items[0], Values):
        return r_call("[[", target, *items[0].items)
    return r_call("[", target, *items)


def _hint(rest: str) -> str:
    is_a_program = re.match(r"[{}\\@]|in\b|else\b", rest)
    return "gstar runs no R code, so it reads no loop, block or function of your own" if is_a_program else ""


_R = Grammar(
    tokens=_TOKENS,
    literals={
        "number": lambda text: number(text.removesuffix("L")),
        "string": _string,
        "quoted": lambda text: Name(text[1:-1]),
    },
    suffixes={"member": lambda frame, text: r_call("$", frame, String(text[1:].strip().strip("`")))},
    infixes=_INFIXES,
    prefixes=_PREFIXES,
    spellings={"**": "^", "<<-": "<-"},
    subscript=_subscript,
    has_lists=True,
    has_empty_arguments=True,
    deepest=40,
    code="invalid_command",
    hint=_hint,
)


def parse_r(text: str) -> Node:
    """The tree of some R code. Several statements are one chain, joined by `END_OF_LINE`."""
    return parse_with(_R, text, "command")


def r_call(function: str, *arguments: Node) -> Call:
    """A call that nobody typed, and so has no text of its own."""
    return Call(function, arguments, "")


def bare_name(name: str) -> str:
    """A function's name without `package::`, where that package is a known one."""
    package, _, bare = name.replace(":::", "::").rpartition("::")
    return bare if package in _PACKAGES else name


def name_and_value(argument: Node) -> tuple[str | None, Node]:
    """The two sides of `name = value`, or None and an argument that has no name."""
    match argument:
        case Chain((Name(name) | String(name), value), ("=",), is_bracketed=False):
            return name, value
    return None, argument


def named(name: str | None, value: Node) -> Node:
    """The argument `name = value`."""
    return value if name is None else Chain((Name(name), value), ("=",))


def with_children(node: Node, change: Callable[[Node], Node]) -> Node:
    """The node with each child changed. The names of arguments are no children, and a changed call loses its text."""
    match node:
        case Call(function, arguments):
            changed = tuple(named(name, change(value)) for name, value in map(name_and_value, arguments))
            is_as_typed = changed == arguments and bare_name(function) == function
            return node if is_as_typed else r_call(bare_name(function), *changed)
        case Chain(operands):
            return replace(node, operands=tuple(map(change, operands)))
        case Prefix(_, operand):
            return replace(node, operand=change(operand))
    return node


def is_a_formula(node: Node) -> bool:
    return (isinstance(node, Prefix) and node.operator == "~") or (isinstance(node, Chain) and "~" in node.operators)


def right_side(node: Node) -> Node:
    """`a + b`, from `~a + b`. Anything else stays as it is."""
    return node.operand if isinstance(node, Prefix) and node.operator == "~" else node


def shown(node: Node) -> str:
    """The start of a tree's text, for a message."""
    return deparsed(node)[:80]


def deparsed(node: Node) -> str:
    """The text of a tree as R writes it, which is also how R names a coefficient."""
    match node:
        case Number(value):
            return number_as_text(value)
        case String(text):
            return json.dumps(text, ensure_ascii=False)
        case Name(name):
            return name if node == EMPTY or re.fullmatch(rf"{NAME}|\.[\w.]*", name) else f"`{name}`"
        case Call(function, (String(text),)) if function == VERBATIM:
            return text
        case Call("$", (frame, String(column))):
            return f"{_operand(frame, len(_INFIXES))}${deparsed(Name(column))}"
        case Call("[" | "[[" as opening, (target, *items)):
            inside = ", ".join(map(deparsed, items))
            return f"{_operand(target, len(_INFIXES))}{opening}{inside}{']' * len(opening)}"
        case Call(function, arguments):
            return f"{function}({', '.join(map(deparsed, arguments))})"
        case Prefix(operator, operand):
            return operator + _operand(operand, _RANKS[_PREFIXES[operator]] - 1)
        case Chain(operands, operators):
            first, *rest = (_operand(each, _rank(operators[0])) for each in operands)
            joints = (each if each in ("/", "^", ":", "%%", "%/%") else f" {each} " for each in operators)
            return first + "".join(joint + text for joint, text in zip(joints, rest, strict=True))
    return "[...]"


def unbracketed(node: Node) -> Node:
    return replace(node, is_bracketed=False) if isinstance(node, Chain | Prefix) else node


def number_as_text(value: float) -> str:
    """What `as.character()` makes of a number: 15 digits, and an exponent where that is shorter."""
    fixed = f"{value:.15g}"
    digits, _, exponent = f"{value:.14e}".partition("e")
    scientific = f"{digits.rstrip('0').rstrip('.')}e{exponent}"
    return scientific if exponent and len(scientific) < len(fixed) else fixed


def _rank(operator: str) -> int:
    return _RANKS.get(operator, _RANKS["%%"])


def _operand(node: Node, rank: int) -> str:
    """The text of an operand of an operator of that rank."""
    is_loose = isinstance(node, Chain) and _rank(node.operators[0]) <= rank
    is_bracketed = isinstance(node, Chain | Prefix) and node.is_bracketed
    return f"({deparsed(node)})" if is_loose or is_bracketed else deparsed(node)


def calls(node: Node, *functions: str) -> bool:
    """Whether any of these functions is called in a tree."""
    return any(isinstance(each, Call) and each.function in functions for each in descendants(node))
