"""Translates R's expressions into gstar's. Each has a kind, since R's operators mean other things for other kinds."""

import datetime
import math
import re
from dataclasses import dataclass, replace
from enum import Enum

import pyarrow as pa

from gstar_core.commands.r.arguments import DEFINE_IT, TRUTH, Arguments
from gstar_core.commands.r.syntax import COMPARISONS, deparsed, name_and_value, number_as_text, shown
from gstar_core.commands.r.texts import texts_of
from gstar_core.commands.translation import Columns, not_honoured, unreadable
from gstar_core.data.grouping import is_text
from gstar_core.data.labels import ORDERED, labels_of
from gstar_core.errors import InputError, suggestion
from gstar_core.language.arguments import constant
from gstar_core.language.syntax import EMPTY, Call, Chain, Name, Node, Number, Prefix, String, Values, descendants
from gstar_core.language.writing import binary, call, in_identity, joined, literal, negation, text_of


class Kind(Enum):
    """Its value names it in messages."""

    NUMBER = "a number"
    LOGICAL = "a condition"
    TEXT = "text or a factor"
    DATE = "a date"


@dataclass(frozen=True)
class Value:
    node: Node
    """In gstar's language."""
    kind: Kind


_OF_ONE_NUMBER = {
    **{name: name for name in ("abs", "asinh", "exp", "floor", "log10", "log1p", "log2", "plogis", "pnorm")},
    **{name: name for name in ("round", "sign", "sqrt", "trunc")},
    "ceiling": "ceil",
}
_OF_A_DATE = ("year", "quarter", "month", "day")
_CONSTANTS: dict[str, Node] = {"pi": Number(math.pi), "Inf": Name("Inf"), "NA": Name("NA"), "NA_real_": Name("NA")}
SHIFTS = ("l", "f", "d")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


class Expressions:
    """The translator for one frame, whose columns are those that came with the request."""

    def __init__(self, columns: Columns, frame: Node | None, *, has_shifts: bool = False) -> None:
        self.columns = columns
        self.frame = frame
        """What `frame$column` may be taken from. Without `data`, the first that is met."""
        self.has_shifts = has_shifts
        """Whether fixest's `l()`, `f()` and `d()` are known."""
        self.named: set[str] = set()
        self.is_shifted = False

    def column_name(self, node: Node) -> str | None:
        """The column that `x`, `frame$x`, `frame[["x"]]` or `frame[, "x"]` names. None for any other expression."""
        match node:
            case Name(name) if name in self.columns or not (name in TRUTH or name in _CONSTANTS):
                return self.known(name)
            case Call("$" | "[[", (frame, String(name))) | Call("[", (frame, Name(""), String(name))):
                self.require_frame(frame, node)
                return self.known(name)
        return None

    def require_frame(self, frame: Node, whole: Node) -> None:
        self.frame = self.frame or frame
        if frame != self.frame:
            why = f"its frame is not {shown(self.frame)}, so its rows may be others; name the column alone"
            raise not_honoured(shown(whole), why)

    def known(self, name: str) -> str:
        if name.startswith("..") and name not in self.columns:
            raise stands_for_an_object(Name(name))
        if name not in self.columns:
            mend = f"{suggestion(name, list(self.columns))} (if it is an object in your R session, {DEFINE_IT})"
            raise InputError("unknown_column", f"no column '{name}'; {mend}", "command")
        self.named.add(name)
        return name

    def number(self, node: Node) -> Node:
        """An expression that arithmetic can take, where TRUE is 1."""
        value = self.value(node)
        if value.kind not in (Kind.NUMBER, Kind.LOGICAL):
            raise not_honoured(shown(node), f"it is {value.kind.value}, and a number is needed there")
        return value.node

    def condition(self, node: Node) -> Node:
        """An expression that chooses rows. Numbers would be places of rows in R, so they are refused."""
        if isinstance(node, Call) and node.function == "which" and len(node.arguments) == 1:
            node = node.arguments[0]
        value = self.value(node)
        if value.kind != Kind.LOGICAL:
            raise not_honoured(f"choosing rows by {shown(node)}", "write a condition, such as x == 1")
        return _where_true(value.node)

    def value(self, node: Node) -> Value:
        if (name := self.column_name(node)) is not None:
            return Value(Name(name), _kind_of(self.columns[name].type))
        match node:
            case Number(number):
                return Value(literal(number), Kind.NUMBER)
            case String():
                return Value(node, Kind.TEXT)
            case Name(name) if name in TRUTH:
                return Value(Number(int(TRUTH[name])), Kind.LOGICAL)
            case Name(name):
                return Value(_CONSTANTS[name], Kind.LOGICAL if name == "NA" else Kind.NUMBER)
            case Prefix("!", operand):
                return Value(negation(self.number(operand)), Kind.LOGICAL)
            case Prefix("-" | "+" as sign, operand):
                return Value(Prefix(sign, self.number(operand)), Kind.NUMBER)
            case Chain():
                return self._chain(node)
            case Call():
                value = self._call(node)
                return replace(value, node=titled(value.node, node))
        raise not_honoured(shown(node))

    def _chain(self, chain: Chain) -> Value:
        match chain:
            case Chain((left, right), (operator,)) if operator in COMPARISONS:
                return Value(self._comparison(left, operator, right), Kind.LOGICAL)
            case Chain((left, right), ("%in%",)):
                return Value(self.membership(self.value(left), right), Kind.LOGICAL)
            case Chain((left, right), ("%%",)):
                return Value(binary(self.number(left), "%", self.number(right)), Kind.NUMBER)
            case Chain((left, right), ("%/%",)) if isinstance(right, Number) and right.value % 1 == 0:
                return Value(call("floor", binary(self.number(left), "/", right)), Kind.NUMBER)
            case Chain((*_, Number(0)), ("^", *_)):
                raise not_honoured(shown(chain), "R makes it 1 even where its base is missing")
        if odd := [each for each in chain.operators if each not in ("+", "-", "*", "/", "^", "&", "|")]:
            raise not_honoured(f"'{odd[-1]}' in {shown(chain)}")
        operands = tuple(map(self.number, chain.operands))
        return Value(replace(chain, operands=operands), Kind.LOGICAL if chain.operators[0] in "&|" else Kind.NUMBER)

    def _comparison(self, left: Node, operator: str, right: Node) -> Node:
        first, second = self.value(left), self.value(right)
        is_an_order = operator not in ("==", "!=")
        sides = [self._facing(second, first, is_an_order), self._facing(first, second, is_an_order)]
        if is_an_order and first.kind == second.kind == Kind.TEXT and not self._have_an_order(sides):
            why = "R orders text by the computer's language; compare with == or %in%, or make it an ordered factor"
            raise not_honoured(f"{shown(left)} {operator} {shown(right)}", why)
        return binary(sides[0], "=" if operator == "==" else operator, sides[1])

    def _have_an_order(self, texts: list[Node]) -> bool:
        """Whether one is an ordered factor, or they are compared with digits, which every language orders alike."""
        return any(
            ORDERED in labels_of(self.columns[each.name]).traits
            if isinstance(each, Name)
            else isinstance(each, String) and re.fullmatch(r"[0-9][-0-9]*", each.value)
            for each in texts
        )

    def _facing(self, other: Value, own: Value, is_an_order: bool) -> Node:
        """One side of a comparison, converted as R converts it to meet the other."""
        numbers = (Kind.NUMBER, Kind.LOGICAL)
        written = constant(own.node)
        if own.kind == Kind.DATE and other.kind in numbers:
            return self._days(own)
        if own.kind in numbers and other.kind != Kind.TEXT:
            # R reads four-byte floats into eight bytes, and so does not find 0.3 among them.
            is_short = isinstance(own.node, Name) and self._type(own.node) == pa.float32()
            return call("as.numeric", own.node) if is_short else own.node
        if own.kind == other.kind or {own.kind, other.kind} == {Kind.DATE, Kind.TEXT}:
            return own.node
        # R compares a number with a text as text.
        if not is_an_order and Kind.LOGICAL not in (own.kind, other.kind):
            if isinstance(written, str):
                is_a_numeral = re.fullmatch(r"-?[0-9]{1,15}", written) and number_as_text(int(written)) == written
                return literal(int(written)) if is_a_numeral else own.node
            if written is not None and isinstance(other.node, Name):
                return String(number_as_text(written))
            if constant(other.node) is not None:
                return own.node
        raise not_honoured(f"comparing {text_of(own.node)[:40]}, {own.kind.value}, with {other.kind.value}")

    def _type(self, name: Name) -> pa.DataType | None:
        return self.columns[name.name].type if name.name in self.columns else None

    def _days(self, date: Value) -> Node:
        if isinstance(date.node, String):
            return literal((datetime.date.fromisoformat(date.node.value) - datetime.date(1970, 1, 1)).days)
        return call("as.numeric", date.node)

    def membership(self, subject: Value, choices: Node) -> Node:
        """R's `%in%`, which is never missing."""
        items: list[Node] = []
        has_missing = False
        for each in _flattened(choices):
            if each == Name("NA"):
                has_missing = True
            elif isinstance(each, Chain) and each.operators == (":",):
                items += self._range(subject, each)
            elif constant((choice := self.value(each)).node) is None:
                raise not_honoured(f"%in% {shown(choices)}", "list its values, as in c(1, 2)")
            elif Kind.DATE in (subject.kind, choice.kind) and subject.kind != choice.kind:
                raise not_honoured(f"%in% {shown(choices)}", 'write each date as as.Date("2020-01-31")')
            else:
                items.append(self._facing(subject, choice, is_an_order=False))
        own = self._facing(subject, subject, is_an_order=False)
        among = binary(own, "in", Values(tuple(items))) if items else Number(0)
        return call("coalesce", among, call("missing", own) if has_missing else Number(0))

    def _range(self, subject: Value, numbers: Chain) -> list[Node]:
        ends = [constant(self.number(each)) for each in numbers.operands]
        if subject.kind == Kind.TEXT and (texts := texts_of(numbers)):
            return list(map(String, texts))
        if subject.kind in (Kind.TEXT, Kind.DATE) or any(not isinstance(end, int) for end in ends):
            raise not_honoured(f"%in% {shown(numbers)}", "list its values, as in c(1, 2)")
        return [Chain(numbers.operands, (":",))]

    def _call(self, node: Call) -> Value:
        function = node.function
        if function in _OF_ONE_NUMBER:
            return Value(call(_OF_ONE_NUMBER[function], self.number(only_argument(node))), Kind.NUMBER)
        if function in _OF_A_DATE:
            return Value(call(function, self.value(only_argument(node)).node), Kind.NUMBER)
        if function in SHIFTS and self.has_shifts:
            return self._shift(node)
        match function:
            case "I":
                inner = self.value(only_argument(node))
                return inner if inner.kind in (Kind.TEXT, Kind.DATE) else Value(call("I", inner.node), inner.kind)
            case "as.numeric" | "as.double" | "as.integer":
                inner = self.value(only_argument(node))
                number = self._days(inner) if inner.kind == Kind.DATE else self.number(only_argument(node))
                return Value(call("as.integer" if function == "as.integer" else "as.numeric", number), Kind.NUMBER)
            case "as.logical":
                return Value(call("I", binary(self.number(only_argument(node)), "!=", Number(0))), Kind.LOGICAL)
            case "is.na":
                return Value(call("is.na", self.value(only_argument(node)).node), Kind.LOGICAL)
            case "is.finite":
                finite = call("finite", self.number(only_argument(node)))
                return Value(call("I", negation(call("missing", finite))), Kind.LOGICAL)
            case "log":
                return self._logarithm(Arguments(node, ("x", "base")))
            case "pmin" | "pmax":
                return self._extreme(node)
            case "ifelse" | "if_else" | "fifelse":
                return self._either(node)
            case "between":
                return self._between(Arguments(node, ("x", "left", "right")))
            case "as.Date" | "ymd" | "structure":
                return Value(_date(node), Kind.DATE)
            case "[" if isinstance(node.arguments[0], Name) and node.arguments[0].name.endswith("."):
                raise stands_for_an_object(node)
            case "[" | "[[" | "$":
                raise not_honoured(shown(node), 'name a column as x, frame$x or frame[["x"]]')
        why = "gstar runs no R code; compute it in R, and send it as a column or a number"
        raise not_honoured(f"the function {function}() in {shown(node)[:50]}", why)

    def _logarithm(self, given: Arguments) -> Value:
        logarithm = call("log", self.number(given.required("x")))
        base = given.take("base")
        given.finish()
        ratio = logarithm if base is None else call("I", binary(logarithm, "/", call("log", self.number(base))))
        return Value(ratio, Kind.NUMBER)

    def _extreme(self, node: Call) -> Value:
        pairs = [name_and_value(each) for each in node.arguments]
        options = Arguments(
            replace(node, arguments=tuple(each for each in node.arguments if name_and_value(each)[0])), ()
        )
        function = f"f{node.function[1:]}" if options.truth("na.rm", default=False) else node.function
        options.finish()
        operands = [self.number(value) for name, value in pairs if name is None]
        if len(operands) < 2:
            raise unreadable(f"{node.function}() takes two or more numbers")
        return Value(call(function, *operands), Kind.NUMBER)

    def _either(self, node: Call) -> Value:
        formals = ("condition", "true", "false") if node.function == "if_else" else ("test", "yes", "no")
        given = Arguments(node, formals)
        parts = [given.required(name) for name in formals]
        given.finish()
        values = [self.value(each) for each in parts]
        if odd := [each.kind for each in values if each.kind in (Kind.TEXT, Kind.DATE)]:
            raise not_honoured(shown(node), f"it holds {odd[0].value}; make a column of it")
        is_logical = values[1].kind == values[2].kind == Kind.LOGICAL
        return Value(call("ifelse", *(each.node for each in values)), Kind.LOGICAL if is_logical else Kind.NUMBER)

    def _between(self, given: Arguments) -> Value:
        subject, low, high = (given.required(name) for name in ("x", "left", "right"))
        given.finish()
        if any(isinstance(each, Call) and each.function == "between" for each in descendants(subject)):
            raise not_honoured("between() inside between()")
        bounds = [self._comparison(subject, ">=", low), self._comparison(subject, "<=", high)]
        return Value(in_identity(joined("&", bounds)), Kind.LOGICAL)

    def _shift(self, node: Call) -> Value:
        steps_name = "lead" if node.function == "f" else "lag"
        given = Arguments(node, ("x", "k", "fill"), after_dots=(steps_name,))
        operand = self.value(given.required("x"))
        steps = given.take("k", steps_name)
        fill = given.take("fill")
        given.finish()
        self.is_shifted = True
        filling = {} if fill in (None, Name("NA")) else {"fill": self.number(fill or EMPTY)}
        shifted = call(node.function, operand.node, *([] if steps is None else [constants_of(steps)]), **filling)
        return Value(shifted, Kind.NUMBER if node.function == "d" or filling else operand.kind)


def constants_of(node: Node) -> Node:
    """A number, a text, a range or `c()` of these, which gstar writes as R does."""
    match node:
        case Call("c", items) if items:
            return call("c", *(constants_of(name_and_value(each)[1]) for each in items))
        case Prefix("-", Call("c") | Chain(_, (":",)) | Name("Inf") as values):
            return Prefix("-", constants_of(values))
        case Chain((first, last), (":",)):
            return replace(node, operands=(constants_of(first), constants_of(last)))
        case Call("as.Date" | "ymd" | "structure"):
            return _date(node)
    if constant(node) is None and node != Name("Inf"):
        raise unreadable(f"{shown(node)!r} must be a constant; if it has an object of your R session, {DEFINE_IT}")
    return node


def only_argument(node: Call) -> Node:
    given = Arguments(node, ("x",))
    argument = given.required("x")
    given.finish()
    return argument


def stands_for_an_object(node: Node) -> InputError:
    return unreadable(
        f"{shown(node)[:60]} stands for an object in your R session; write the formula that formula(fit) shows, or "
        "paste lines before the call that build it from constants"
    )


def titled(translated: Node, original: Call) -> Node:
    """A translated call under the name that it was typed with, which its coefficient then has."""
    if not isinstance(translated, Call) or any(
        isinstance(each, Call) and each.function == "$" for each in descendants(original)
    ):
        return translated
    title = original.source or deparsed(original)
    is_the_same = title.replace(" ", "") == translated.source.replace(" ", "") and "#" not in title
    return replace(translated, source=title) if is_the_same else replace(translated, name=title)


def _kind_of(column: pa.DataType) -> Kind:
    if is_text(column):
        return Kind.TEXT
    if pa.types.is_temporal(column):
        return Kind.DATE
    return Kind.LOGICAL if pa.types.is_boolean(column) else Kind.NUMBER


def _flattened(node: Node) -> list[Node]:
    if isinstance(node, Call) and node.function == "c":
        return [each for item in node.arguments for each in _flattened(name_and_value(item)[1])]
    if isinstance(node, Call) and node.function == "as.Date" and (texts := texts_of(only_argument(node))):
        return [replace(node, arguments=(String(text),)) for text in texts]
    return [node]


def _date(node: Call) -> String:
    match node.arguments:
        case (String(text),) if node.function != "structure" and _ISO_DATE.fullmatch(text):
            try:
                return String(datetime.date.fromisoformat(text).isoformat())
            except ValueError:
                raise unreadable(f"{text!r} is no date") from None
        case (days, Chain((Name("class"), String("Date")), ("=",))) if node.function == "structure":
            if isinstance(count := constant(days), int) and abs(count) < 500_000:
                return String((datetime.date(1970, 1, 1) + datetime.timedelta(count)).isoformat())
    raise not_honoured(shown(node), 'write a date as as.Date("2020-01-31")')


def _where_true(condition: Node) -> Node:
    """A condition that holds in the same rows, without what only tells FALSE from NA."""
    match condition:
        case Call("I", (inner,)) | Call("coalesce", (inner, Number(0))):
            return _where_true(inner)
        case Chain(operands, ("&" | "|", *_)):
            return replace(condition, operands=tuple(map(_where_true, operands)))
    return condition
