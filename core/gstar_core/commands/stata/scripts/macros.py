"""The macros of a do-file. The text of one that is not known is a mark, which names the line that it depends on."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gstar_core.commands.stata.expression_syntax import MISSING_VALUES
from gstar_core.commands.stata.macros import GLOBAL, LOCAL, expanded, unquoted
from gstar_core.commands.stata.scripts.memory import MISSING, UnknownError
from gstar_core.commands.stata.scripts.values import Expression, Session
from gstar_core.commands.translation import not_honoured
from gstar_core.errors import GstarError

MARK = re.compile(r"\x01([0-9]+)\x02")
_LATER_ARGUMENTS = (LOCAL, "*later")
"""The key of what any numbered local holds that has not been set, once the arguments are known."""
_STEPPED = re.compile(r"(\+\+|--)(\w+)|(\w+)(\+\+|--)")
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
        self.taken_as_empty: dict[int, set[str]] = {}
        """By line, the locals that were used and had not been set."""
        self._unknowns: list[UnknownError] = []
        self._undefined: dict[str, str] = {}
        self._n_temporary = 0

    def temporary_name(self, macro: str) -> str:
        self._n_temporary += 1
        return f"__{self._n_temporary}_{macro}"[:32]

    def set_arguments(self, words: list[str]) -> None:
        """Makes the locals 1, 2 and so on. Those after the last are empty."""
        self.texts = {key: text for key, text in self.texts.items() if not key[1].isdigit() or key[1] == "0"}
        self.texts |= {(LOCAL, str(place)): word for place, word in enumerate(words, 1)} | {_LATER_ARGUMENTS: ""}

    def forget_the_arguments(self, why: UnknownError) -> None:
        self.set_arguments([])
        self.texts[_LATER_ARGUMENTS] = self.mark(why)

    @contextmanager
    def inside_a_program(self, arguments: str) -> Iterator[None]:
        """A program has locals of its own, which begin as its arguments."""
        outer = {key: text for key, text in self.texts.items() if key[0] == LOCAL}
        doubt = self.doubt
        self.texts = {key: text for key, text in self.texts.items() if key[0] == GLOBAL} | {(LOCAL, "0"): arguments}
        self.doubt = None
        self.set_arguments(words_of(arguments))
        if unknown := MARK.search(arguments):
            self.forget_the_arguments(self._unknowns[int(unknown[1])])
        try:
            yield
        finally:
            self.texts = {key: text for key, text in self.texts.items() if key[0] == GLOBAL} | outer
            self.doubt = doubt

    def mark(self, why: UnknownError) -> str:
        """A new text that stands for one that is not known."""
        self._unknowns.append(why)
        return f"\x01{len(self._unknowns) - 1}\x02"

    def require_known(self, text: str) -> None:
        if found := MARK.search(text):
            raise self._unknowns[int(found[1])]

    def never_set(self, script: str) -> dict[str, int]:
        """The locals that were taken as empty and that no line of the script sets, each with its first line."""
        setting = r"(?:\b(?:loc|loca|local|foreach|forv\w*|unab)\s+|\bl\w*\(\s*)(\w+)"
        set_somewhere = {"", *re.findall(setting, script)}
        uses = sorted(self.taken_as_empty.items(), reverse=True)
        return {name: line for line, names in uses for name in sorted(names - set_somewhere)}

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
        if kind == LOCAL and name.isdigit() and _LATER_ARGUMENTS in self.texts:
            return self.texts[_LATER_ARGUMENTS]
        line = self._session.line
        try:
            self.require_known(name)
            if kind == LOCAL and (stepped := _STEPPED.fullmatch(name)):
                return self._stepped(stepped[2] or stepped[3], stepped[1] or stepped[4], is_before=bool(stepped[1]))
            if kind == GLOBAL or name.isdigit():
                why = UnknownError(line, f"the macro '{name[:40]}' is not set in this do-file; set it at the top")
                return self._undefined.setdefault(name, self.mark(why))
            if re.fullmatch(r"\w*", name):
                if self.doubt is not None:
                    return self.mark(self.doubt)
                self.taken_as_empty.setdefault(line, set()).add(name)
                return ""
            return self.value_of(name if name[0] in "=:" else f"={name}")
        except UnknownError as why:
            return self.mark(why)
        except GstarError as refusal:
            return self.mark(UnknownError(line, refusal.detail))

    def _stepped(self, name: str, sign: str, *, is_before: bool) -> str:
        """`++i' adds one to a local and gives its new text, and `i++' its old one."""
        old = self._lookup(LOCAL, name)
        why = UnknownError(self._session.line, f"the macro '{name[:40]}' is not known to be a whole number")
        new = str(int(old) + int(f"{sign[0]}1")) if re.fullmatch(r"-?[0-9]{1,15}", old) else self.mark(why)
        self.texts[LOCAL, name] = new
        return new if is_before else old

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
        if found := re.fullmatch(r"list (?:(uniq|sizeof) (\w+)|(\w+) ?([-|&]) ?(\w+))", text):
            return self._of_lists(found[1] or found[4], found[2] or found[3], found[5] or "")
        if found := re.fullmatch(r'subinstr (local|global) (\w+) "([^"]+)" "([^"]{0,40})"( ?, ?all)?', text):
            self.require_known(old := self._lookup(LOCAL if found[1] == "local" else GLOBAL, found[2]))
            self._session.limits.require("max_formula_length", len(old), "a macro's length", "script")
            return old.replace(found[3], found[4], -1 if found[5] else 1)
        raise not_honoured(f"the macro function '{text[:40]}'")

    def _of_lists(self, operation: str, first: str, second: str) -> str:
        """`: list`, on locals whose words are plain and, where there are two, not repeated."""
        texts = [self._lookup(LOCAL, name) for name in (first, second)]
        self.require_known("".join(texts))
        left, right = (text.split() for text in texts)
        if '"' in "".join(texts) or (second and len(set(left)) + len(set(right)) < len(left) + len(right)):
            raise not_honoured("': list' of words that are quoted or repeated")
        if operation == "sizeof":
            return str(len(left))
        if operation in ("uniq", "|"):
            return " ".join(dict.fromkeys([*left, *right]))
        return " ".join(word for word in left if (word in right) == (operation == "&"))
