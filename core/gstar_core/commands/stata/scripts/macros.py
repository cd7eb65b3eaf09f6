"""The macros of a do-file. The text of one that is not known is a mark, which names the line that it depends on."""

import re

from gstar_core.commands.stata.expression_syntax import MISSING_VALUES
from gstar_core.commands.stata.macros import GLOBAL, LOCAL, expanded, unquoted
from gstar_core.commands.stata.scripts.memory import MISSING, UnknownError
from gstar_core.commands.stata.scripts.values import Expression, Session
from gstar_core.commands.translation import not_honoured
from gstar_core.errors import GstarError

MARK = re.compile(r"\x01([0-9]+)\x02")
_WORD = re.compile(r"""`"(.*?)"'|"([^"]*)"|(\S+)""")


def words_of(text: str) -> list[str]:
    """The words of a list, of which any in quotes are one."""
    return [found[found.lastindex or 0] for found in _WORD.finditer(text)]


def number_text(number: float) -> str:
    """A number as a macro holds it: to 16 digits, without a leading zero."""
    return MISSING_VALUES[0] if number >= MISSING else re.sub(r"^(-?)0\.", r"\1.", f"{number + 0.0:.16g}")


class Macros:
    """The locals and globals, by their kind and name."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.texts: dict[tuple[str, str], str] = {}
        self.doubt: UnknownError | None = None
        """Why a local that has not been seen may have been set. Otherwise it is empty."""
        self._unknowns: list[UnknownError] = []
        self._undefined: dict[str, str] = {}

    def mark(self, why: UnknownError) -> str:
        """A new text that stands for one that is not known."""
        self._unknowns.append(why)
        return f"\x01{len(self._unknowns) - 1}\x02"

    def require_known(self, text: str) -> None:
        if found := MARK.search(text):
            raise self._unknowns[int(found[1])]

    def forget_all(self, why: UnknownError, *kinds: str) -> None:
        """Notes that a line may have set any macro of these kinds."""
        self.texts |= {key: self.mark(why) for key in self.texts if key[0] in kinds}
        self.doubt = why if LOCAL in kinds else self.doubt

    def expanded(self, statement: str) -> str:
        """A backslash keeps the macro after it from being expanded now, so that one is not known."""
        if re.search(r"\\[`$]", statement) and not re.match(r"(u|us|use|sa|sav|save|cd) ", statement):
            why = UnknownError(self._session.line, "a backslash puts off the expansion of a macro")
            statement = re.sub(r"\\(?=[`$])", self.mark(why), statement)
        return expanded(statement, self._lookup, self._session.limits)

    def _lookup(self, kind: str, name: str) -> str:
        if (kind, name) in self.texts:
            return self.texts[kind, name]
        line = self._session.line
        try:
            self.require_known(name)
            if kind == GLOBAL or name.isdigit():
                why = UnknownError(line, f"the macro '{name[:40]}' is not set in this do-file; set it at the top")
                return self._undefined.setdefault(name, self.mark(why))
            if re.fullmatch(r"\w*", name):
                return "" if self.doubt is None else self.mark(self.doubt)
            return self.value_of(name if name[0] in "=:" else f"={name}")
        except UnknownError as why:
            return self.mark(why)
        except GstarError as refusal:
            if changed := re.fullmatch(r"(?:\+\+|--)(\w+)|(\w+)(?:\+\+|--)", name):
                self.texts[LOCAL, changed[1] or changed[2]] = self.mark(UnknownError(line, refusal.detail))
            return self.mark(UnknownError(line, refusal.detail))

    def value_of(self, definition: str) -> str:
        """The text that a definition gives: `= expression`, `: function`, or plain words."""
        if not definition.startswith(("=", ":")):
            return unquoted(definition)
        self.require_known(definition)
        text = definition[1:].strip()
        if definition[0] == "=" and not text.startswith(("++", "--")):
            value = Expression(text, self._session, is_scalar=True).values()[0]
            return value if isinstance(value, str) else number_text(value)
        if found := re.fullmatch(r"word count ?(.*)", text):
            return str(len(words_of(found[1])))
        if found := re.fullmatch(r"word ([1-9][0-9]{0,5}) of ?(.*)", text):
            return "".join(words_of(found[2])[int(found[1]) - 1 :][:1])
        raise not_honoured(f"the macro function '{text[:40]}'")
