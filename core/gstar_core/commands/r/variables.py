"""What each variable of an R formula is: a number, a condition, a factor, or several columns."""

from dataclasses import dataclass, replace

from gstar_core.commands.r.arguments import TRUTH, Arguments
from gstar_core.commands.r.expressions import Expressions, Kind, Value, constants_of, only_argument, titled
from gstar_core.commands.r.factors import Factor
from gstar_core.commands.r.syntax import name_and_value, shown
from gstar_core.commands.r.texts import texts_of
from gstar_core.commands.translation import Translation, not_honoured
from gstar_core.language.arguments import constant, constants
from gstar_core.language.syntax import Call, Name, Node, Number, String
from gstar_core.language.writing import binary, call, in_identity, joined, literal, text_of

_MAKES_A_FACTOR = ("factor", "as.factor", "as_factor", "as.character", "ordered", "as.ordered", "C", "relevel")


@dataclass(frozen=True, kw_only=True)
class Variable:
    node: Node
    """In gstar's language. Of a factor, its values."""
    factor: Factor | None = None
    is_logical: bool = False
    is_several: bool = False
    """Whether it is a matrix in R, as `poly(x, 2)` and `i(year)` are."""
    cells: bool = False
    """Whether it is an `interaction()`."""
    parts: tuple[Factor, ...] = ()
    """The factors of `interaction()` or of fixest's `i()`."""
    loses_its_first: bool = False
    """Whether it is an `i()` with `ref = TRUE`."""
    is_ready_to_lose_it: bool = False
    """Whether it is an `i()` whose dummies add up to one, so that beside a constant it loses the first."""

    @property
    def may_be_a_factor(self) -> bool:
        return self.factor is not None or self.is_logical or self.cells


class Variables:
    """Translates the variables of one call."""

    def __init__(self, expressions: Expressions, translation: Translation, chosen_first: list[Node]) -> None:
        self.expressions = expressions
        self._translation = translation
        self.chosen_first = chosen_first
        """The conditions that R applies before it computes a variable, such as those in `data`."""

    def read(self, node: Node) -> Variable:
        match node:
            case Call("poly"):
                return Variable(node=titled(self._polynomial(node), node), is_several=True)
            case Call("i") if self.expressions.has_shifts:
                return self._indicators(node)
            case Call("interaction"):
                return self._cells(node)
            case Call(function) if function in _MAKES_A_FACTOR:
                factor = self.factor(node)
                return Variable(node=factor.values, factor=factor)
            case Call("scale"):
                return Variable(node=self.number(node))
        value = self.expressions.value(node)
        if constant(value.node) is not None:
            raise not_honoured(f"the constant {shown(node)} as a variable", "write a column's name without quotes")
        if value.kind == Kind.TEXT:
            return Variable(node=value.node, factor=Factor(values=value.node, is_as_stored=True))
        return Variable(node=_one_variable(value), is_logical=value.kind == Kind.LOGICAL)

    def number(self, node: Node) -> Node:
        """A variable that must be a number, such as the outcome."""
        if isinstance(node, Call) and node.function == "scale":
            return titled(call("scale", self._of_the_chosen_rows(only_argument(node))), node)
        value = self.expressions.value(node)
        return _one_variable(value if value.kind == Kind.DATE else replace(value, node=self.expressions.number(node)))

    def _of_the_chosen_rows(self, node: Node) -> Node:
        """A number that is missing in the rows which R leaves out before it takes a mean or a scale."""
        is_scaled = isinstance(node, Call) and node.function == "scale"
        values = self.number(node) if is_scaled else self.expressions.number(node)
        if is_scaled or not self.chosen_first:
            return values
        return call("ifelse", joined("&", self.chosen_first), values, Name("NA"))

    def _polynomial(self, node: Call) -> Call:
        given = Arguments(node, ("x", "degree"), after_dots=("raw", "simple"))
        operand = given.required("x")
        degree = literal(given.number("degree") or 1)
        is_raw = given.truth("raw", default=False)
        given.finish(("simple",))
        if is_raw:
            return call("poly", self.number(operand), degree, raw=Name("TRUE"))
        return call("poly", self._of_the_chosen_rows(operand), degree)

    def factor(self, node: Node) -> Factor:
        """The factor that R makes of an expression."""
        if not (isinstance(node, Call) and node.function in _MAKES_A_FACTOR):
            value = self.expressions.value(node)
            if constant(value.node) is not None:
                raise not_honoured(f"the constant {shown(node)} as a factor", "write a column's name without quotes")
            return Factor(values=value.node, is_as_stored=True, is_logical=value.kind == Kind.LOGICAL)
        if node.function == "relevel":
            return self._releveled(Arguments(node, ("x", "ref")))
        given = Arguments(node, ("x", "levels") if node.function in ("factor", "ordered") else ("x",), ("ordered",))
        inner = self.factor(given.required("x"))
        levels = given.take("levels")
        is_ordered = node.function.endswith("ordered") or given.truth("ordered", default=False)
        given.finish()
        keeps_a_factor = node.function in ("as.factor", "as_factor", "C")
        factor = replace(
            inner, is_as_stored=inner.is_as_stored and keeps_a_factor, is_ordered=is_ordered or inner.is_ordered
        )
        if node.function == "as.character":
            return replace(factor, order="text", base=None, position=None, is_ordered=False)
        if node.function == "as_factor":
            return replace(factor, order="appearance")
        return factor if levels is None else self._with_levels(factor, levels)

    def _with_levels(self, factor: Factor, levels: Node) -> Factor:
        """R makes any other value missing."""
        values = Value(factor.values, self._kind(factor))
        self._translation.restrict(self.expressions.membership(values, levels))
        listed = constants(self._levels(factor, levels), "command")
        return replace(factor, base=literal(listed[0]), position=None, order="listed")

    def _kind(self, factor: Factor) -> Kind:
        is_a_column = isinstance(factor.values, Name)
        return self.expressions.value(factor.values).kind if is_a_column else Kind.NUMBER

    def _levels(self, factor: Factor, node: Node) -> Node:
        """Some levels as gstar writes them, where TRUE is 1."""
        if isinstance(node, Call) and node.function == "c" and factor.is_logical and node.arguments:
            return call("c", *(self._levels(factor, each) for each in node.arguments))
        if factor.is_logical and isinstance(node, Name | String):
            word = node.name if isinstance(node, Name) else node.value
            return Number(int(TRUTH[word])) if word in TRUTH else constants_of(node)
        if any(text.startswith("@") for text in texts_of(node) or ()):
            raise not_honoured(f"the pattern in {shown(node)}", "list the levels")
        return constants_of(node)

    def _releveled(self, given: Arguments) -> Factor:
        factor = self.factor(given.required("x"))
        reference = given.required("ref")
        given.finish()
        if isinstance(reference, String):
            return replace(factor, base=self._levels(factor, reference), position=None)
        if not isinstance(reference, Number) or not isinstance(reference.value, int) or factor.base or factor.position:
            raise not_honoured(f"ref = {shown(reference)} in relevel()", "name the level in quotes")
        return replace(factor, position=reference.value)

    def _cells(self, node: Call) -> Variable:
        pairs = [name_and_value(each) for each in node.arguments]
        if not pairs or any(name not in (None, "drop", "sep") for name, _ in pairs):
            raise not_honoured(shown(node), "write interaction(a, b)")
        factors = tuple(replace(self.factor(value), is_as_stored=False) for name, value in pairs if name is None)
        return Variable(node=call("cells", *(each.with_base() for each in factors)), cells=True, parts=factors)

    def _indicators(self, node: Call) -> Variable:
        given = Arguments(node, ("factor_var", "var", "ref", "keep", "bin", "ref2", "keep2", "bin2"))
        factors = [self._plain_factor(given.required("factor_var"))]
        parts = [factors[0].values]
        other = given.take("var")
        if other is not None and _is_a_constant(other) and "ref" not in given.left:
            given.left["ref"] = other
        elif isinstance(other, Name) and other.name.startswith("i."):
            factors.append(self._plain_factor(Name(other.name[2:])))
        elif other is not None and (second := self.read(other)).factor is not None:
            factors.append(self._plain_factor(other))
        elif other is not None:
            if second.is_several or second.cells:
                raise not_honoured(shown(node), "its second variable must be one column")
            parts.append(second.node)
        if len(factors) == 2:
            values = factors[1].values
            parts.append(values if self._kind(factors[1]) == Kind.TEXT else _as_indicators(values))
        options = self._choices(given, factors, node)
        given.finish()
        loses_its_first = options.get("ref") == Name("TRUE")
        chooses_levels = bool(options.keys() - {"bin", "bin2"}) and not loses_its_first
        return Variable(
            node=titled(call("i", *parts, **options), node),
            is_several=True,
            parts=tuple(factors),
            loses_its_first=loses_its_first,
            is_ready_to_lose_it=len(parts) == len(factors) and not chooses_levels,
        )

    def _plain_factor(self, node: Node) -> Factor:
        factor = self.factor(node)
        if factor.base is not None or factor.position is not None:
            raise not_honoured(f"{shown(node)} in i()", "choose the base level by ref")
        return replace(factor, is_as_stored=False, is_in_indicators=True)

    def _choices(self, given: Arguments, factors: list[Factor], whole: Call) -> dict[str, Node]:
        """The levels that `i()` drops, keeps and joins, for each of its factors."""
        options: dict[str, Node] = {}
        if given.left.get("ref") in (Name("TRUE"), Name("T")):
            if len(factors) == 2:
                raise not_honoured(f"ref = TRUE in {shown(whole)}", "name the level")
            options["ref"] = Name("TRUE")
            given.take("ref")
        for factor, suffix in zip(factors, ("", "2"), strict=False):
            for name in (f"ref{suffix}", f"keep{suffix}"):
                if (levels := given.take(name)) is not None:
                    options[name] = self._levels(factor, levels)
            if (bins := given.take(f"bin{suffix}")) is not None:
                options[f"bin{suffix}"] = self._bins(factor, bins)
        return options

    def _bins(self, factor: Factor, bins: Node) -> Node:
        if not (isinstance(bins, Call) and bins.function in ("list", ".")):
            if any("::" in text for text in texts_of(bins) or ()):
                raise not_honoured(f"bin = {shown(bins)}", "list the levels, as in bin = list(late = 5:9)")
            return self._levels(factor, bins)
        pairs = [(name, self._levels(factor, levels)) for name, levels in map(name_and_value, bins.arguments)]
        return call("list", *(levels if name is None else binary(String(name), "=", levels) for name, levels in pairs))


def _is_a_constant(node: Node) -> bool:
    return texts_of(node) is not None or node in (Name("TRUE"), Name("T"))


def _as_indicators(values: Node) -> Node:
    """The second variable of `i()` as a factor, under its own name."""
    return Name(f"i.{values.name}") if isinstance(values, Name) and values.name.isidentifier() else call("C", values)


def _one_variable(value: Value) -> Node:
    """The node of a number in a form that a formula takes as one variable. R counts dates from 1970."""
    if value.kind == Kind.DATE:
        return replace(call("as.numeric", value.node), name=text_of(value.node))
    return value.node if isinstance(value.node, Name | Call) else in_identity(value.node)
