"""Joins a pasted script into one call, by writing out its pipes and the objects that its earlier lines define."""

import re
from dataclasses import replace

from gstar_core.commands.r.syntax import (
    VERBATIM,
    bare_name,
    deparsed,
    is_a_formula,
    name_and_value,
    named,
    parse_r,
    r_call,
    right_side,
    shown,
    with_children,
)
from gstar_core.commands.r.texts import folded, formula_in, texts_of
from gstar_core.commands.translation import Columns, not_honoured, unreadable
from gstar_core.language.grammar import require_short_ranges
from gstar_core.language.parser import END_OF_LINE
from gstar_core.language.patterns import matching
from gstar_core.language.syntax import Call, Chain, Name, Node, Prefix, String, children, descendants, split
from gstar_core.limits import Limits

_WITHOUT_EFFECT = ("library", "require", "set.seed")
_PLACEHOLDERS = {"%>%": Name("."), "|>": Name("_")}
_TAKES_TEXT_AS_A_FORMULA = ("lm", "glm")
_DEEPEST = 60
_WORK = 5
"""All the lines together may be this many times as long, written out, as one command may be."""


def last_call(text: str, columns: Columns, limits: Limits) -> Node:
    """The script's last statement, with nothing in it that depends on the lines before."""
    is_a_console = text.lstrip().startswith("> ")
    *earlier, last = split(parse_r(re.sub(r"(?m)^[ \t]*[>+] ", "", text) if is_a_console else text), END_OF_LINE)
    script = _Script(columns, limits)
    for statement in earlier:
        script.define(statement)
    call = script.value(_assignment(last)[1])
    require_short_ranges(call, "command")
    return call


def _assignment(statement: Node) -> tuple[Node | None, Node]:
    """Its target, if it has one, and its value."""
    match statement:
        case Chain((target, value), ("=" | "<-",)) | Chain((value, target), ("->",)):
            return target, value
    return None, statement


class _Script:
    def __init__(self, columns: Columns, limits: Limits) -> None:
        self._columns = columns
        self._limits = limits
        self._objects: dict[str, Node] = {}
        self._macros: dict[str, Node] = {}
        self._read_later: dict[str, set[str]] = {}
        """For each object, the formulas that name it. R looks it up when they are used, not when they are made."""
        self._outdated: set[str] = set()
        self._work = 0

    def define(self, statement: Node) -> None:
        target, value = _assignment(statement)
        function = bare_name(value.function) if isinstance(value, Call) and target is None else None
        if function in _WITHOUT_EFFECT:
            return
        if function == "setFixest_fml" and isinstance(value, Call):
            macros = [name_and_value(each) for each in value.arguments]
            if all(name and name.startswith("..") for name, _ in macros):
                self._macros |= {str(name): self.value(terms) for name, terms in macros}
                return
        if not isinstance(target, Name):
            why = "a line before the call can only define an object; send data that already hold any other change"
            raise not_honoured(f"the line {shown(statement)!r}", why)
        if target.name in self._columns:
            raise not_honoured(f"the object '{target.name}'", "a column has that name too, so rename the object")
        self._objects[target.name] = self.value(value)
        self._outdated = (self._outdated | self._read_later.pop(target.name, set())) - {target.name}
        for node in descendants(value) if is_a_formula(value) else ():
            if isinstance(node, Name):
                self._read_later.setdefault(node.name, set()).add(target.name)

    def value(self, node: Node) -> Node:
        """The tree with its objects and pipes written out, and its constant texts worked out."""
        return self._counted(self._value(node))

    def _counted(self, tree: Node) -> Node:
        """Refuses a tree that is too long or too deep, in a time that the limit bounds whatever its size."""
        length = 0
        waiting = [(tree, 0)]
        while waiting:
            node, depth = waiting.pop()
            length += max(1, len(node.value)) if isinstance(node, String) else 1
            self._limits.require("max_formula_length", length, "the command's length, written out,", "command")
            if depth > _DEEPEST:
                raise unreadable(f"with its objects and pipes written out, the call is over {_DEEPEST} deep")
            waiting += [(each, depth + 1) for each in children(node)]
        self._work += length
        what = f"one part in {_WORK} of the length of all the lines, written out,"
        self._limits.require("max_formula_length", self._work / _WORK, what, "command")
        return tree

    def _value(self, node: Node) -> Node:
        match node:
            case Name(name) if name in self._outdated:
                raise not_honoured(f"the formula '{name}'", "an object in it is set after it; move that line above it")
            case Name(name) if name in self._objects:
                return self._as_one_operand(self._counted(self._objects[name]))
            case Name(name):
                return Name(bare_name(name))
            case Chain(operands, operators) if _PLACEHOLDERS.keys() & set(operators):
                return self._piped(operands, operators)
            case Call("xpd" | "fixest::xpd", (formula,)):
                return self._value(formula)
        changed = with_children(node, self._value)
        if isinstance(changed, Call):
            return self._folded(changed)
        return self._with_macros_filled(changed) if is_a_formula(changed) else changed

    @staticmethod
    def _as_one_operand(value: Node) -> Node:
        """So that after `total <- d$a + d$b`, `y ~ total` has one regressor."""
        if not isinstance(value, Chain | Prefix) or is_a_formula(value):
            return value
        is_constant = not any(isinstance(each, Name) for each in descendants(value))
        return replace(value, is_bracketed=True) if is_constant else r_call("I", value)

    def _folded(self, call: Call) -> Node:
        if call.function in _TAKES_TEXT_AS_A_FORMULA and call.arguments:
            name, first = name_and_value(call.arguments[0])
            if isinstance(first, String) and (formula := formula_in(first)):
                return r_call(call.function, named(name, self.value(formula)), *call.arguments[1:])
        value = folded(call)
        is_from_text = is_a_formula(value) and not any(is_a_formula(each) for each in descendants(call))
        return self.value(value) if is_from_text else value if value is call else self._counted(value)

    def _piped(self, operands: tuple[Node, ...], operators: tuple[str, ...]) -> Node:
        value = self._value(operands[0])
        for operator, step in zip(operators, operands[1:], strict=True):
            if operator not in _PLACEHOLDERS:
                value = self._counted(Chain((value, self._value(step)), (operator,)))
                continue
            call = r_call(step.name) if isinstance(step, Name) else step
            if not isinstance(call, Call):
                raise unreadable(f"a pipe must lead to a call, and not to {shown(step)!r}")
            # The piped value stands in as an object, so that it is not read a second time.
            placeholder = _PLACEHOLDERS[operator]
            is_placed = any(name_and_value(each)[1] == placeholder for each in call.arguments)
            arguments = [_with_piped(each, placeholder) for each in call.arguments]
            outer, self._objects[_PIPED.name] = self._objects.get(_PIPED.name, value), value
            value = self.value(r_call(call.function, *([] if is_placed else [_PIPED]), *arguments))
            self._objects[_PIPED.name] = outer
        return value

    def _with_macros_filled(self, formula: Node) -> Node:
        """fixest fills `.[x]`, `..x` and `regex()` in as text, with no brackets: `.[c("a", "b")]*z` is `a + b*z`."""
        outcome = formula.operands[0] if isinstance(formula, Chain) else None
        taken = {each.name for each in descendants(outcome) if isinstance(each, Name)} if outcome else set()

        def filled(node: Node) -> Node:
            if (terms := self._macro_terms(node, taken)) is None:
                return node if is_a_formula(node) and node is not formula else with_children(node, filled)
            text = f"c({', '.join(terms)})" if node is outcome and len(terms) > 1 else " + ".join(terms)
            return self._counted(r_call(VERBATIM, String(text or "1")))

        changed = filled(formula)
        return formula if changed == formula else self._counted(parse_r(deparsed(self._counted(changed))))

    def _macro_terms(self, node: Node, taken: set[str]) -> list[str] | None:
        """The texts that a macro stands for; None if the node is no macro, or one whose value is not known."""
        match node:
            case Name(name) if name in self._macros:
                start, inside = "", self._macros[name]
            case Call("[", (Name(name), inside)) if name.endswith("."):
                start = name[:-1]
            case Call("regex" | "..", (String(pattern),)):
                free = [name for name in self._columns if name not in taken]
                return [deparsed(Name(name)) for name in matching(pattern, free, "command")] or None
            case _:
                return None
        texts = (
            [deparsed(right_side(inside))] if isinstance(inside, Prefix) and is_a_formula(inside) else texts_of(inside)
        )
        if texts is not None:
            self._limits.require("max_formula_length", len(start) * len(texts), "the formula's length", "command")
        return None if texts is None else [start + text for text in texts]


_PIPED = Name("the value\0that is piped")


def _with_piped(node: Node, placeholder: Name) -> Node:
    """The argument with `_PIPED` for the pipe's placeholder. In a formula or another pipe, a dot is not it."""
    if node == placeholder:
        return _PIPED
    if isinstance(node, Chain) and _PLACEHOLDERS.keys() & set(node.operators):
        return replace(node, operands=(_with_piped(node.operands[0], placeholder), *node.operands[1:]))
    is_a_macro = isinstance(node, Call) and node.function == "[" and len(node.arguments) == 2
    return (
        node if is_a_formula(node) or is_a_macro else with_children(node, lambda each: _with_piped(each, placeholder))
    )
