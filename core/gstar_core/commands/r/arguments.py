"""A call's arguments, matched to its function's as R does: by whole name, by the start of a name, and by position."""

from collections.abc import Collection, Sequence

from gstar_core.commands.r.syntax import name_and_value, shown
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.syntax import EMPTY, Call, Name, Node, Number, Prefix, String

NULL = Name("NULL")
TRUTH = {"TRUE": True, "T": True, "FALSE": False, "F": False}
DEFINE_IT = "write in its place what dput() shows for it, or define it from constants in a line before the call"


class Arguments:
    """Each is taken by the step that honours it, and `finish` refuses those that are left."""

    def __init__(self, call: Call, formals: Sequence[str], after_dots: Collection[str] = ()) -> None:
        """`formals` are the function's own arguments in their order. Those `after_dots` need their whole names."""
        self.function = call.function
        given = [name_and_value(each) for each in call.arguments]
        whole_names = {name for name, _ in given}
        matched: dict[str, Node] = {}
        for name, value in given:
            if name is not None:
                starts_so = [each for each in formals if each.startswith(name) and each not in whole_names]
                is_abbreviated = name not in formals and name not in after_dots and len(starts_so) == 1
                formal = starts_so[0] if is_abbreviated else name
                if formal in matched:
                    raise unreadable(f"the argument '{formal}' is given twice")
                matched[formal] = value
        free = [each for each in formals if each not in matched]
        unnamed = [value for name, value in given if name is None]
        if surplus := [each for each in unnamed[len(free) :] if each != EMPTY]:
            raise unreadable(f"give a name to the argument {shown(surplus[0])!r} of {call.function}()")
        matched |= zip(free, unnamed, strict=False)
        self.left = {name: value for name, value in matched.items() if value not in (NULL, EMPTY)}

    def take(self, *names: str) -> Node | None:
        """The first that is given of some synonyms."""
        return next((self.left.pop(name) for name in names if name in self.left), None)

    def required(self, name: str) -> Node:
        if (value := self.take(name)) is None:
            raise unreadable(f"{self.function}() needs its argument '{name}'")
        return value

    def truth(self, *names: str, default: bool) -> bool:
        value = self.take(*names)
        if value is None:
            return default
        if not (isinstance(value, Name) and value.name in TRUTH):
            raise unreadable(f"'{names[0]} = {shown(value)}' must be TRUE or FALSE")
        return TRUTH[value.name]

    def number(self, *names: str) -> float | None:
        match self.take(*names):
            case None:
                return None
            case Number(value) if value < 1e15:
                return value
            case Prefix("-", Number(value)) if value < 1e15:
                return -value
            case other:
                raise unreadable(f"'{names[0]} = {shown(other)}' must be a number")

    def choice(self, *names: str, among: Collection[str]) -> str | None:
        """One of some texts, which may be abbreviated."""
        value = self.take(*names)
        if value is None:
            return None
        text = value.value if isinstance(value, String) else ""
        meant = [text] if text in among else [each for each in among if text and each.startswith(text)]
        if len(meant) != 1:
            raise not_honoured(f"{names[0]} = {shown(value)}", f"gstar takes {', '.join(among)}")
        return meant[0]

    def finish(self, without_effect: Collection[str] = ()) -> None:
        for name, value in self.left.items():
            if name not in without_effect:
                what = f"the argument '{name} = {shown(value)[:60]}' of {self.function}()"
                raise not_honoured(what, "gstar has no translation of it, and without it the result may be another")
