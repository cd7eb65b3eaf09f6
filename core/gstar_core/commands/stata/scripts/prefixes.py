"""A statement of a do-file, told apart from its prefixes."""

import re
from dataclasses import dataclass

from gstar_core.commands.stata.lines import without_bare_prefixes
from gstar_core.commands.stata.options import is_among

_BY = re.compile(r"(by|bys|byso|bysor|bysort) ([^:(),]*)(?:\(([^():]*)\))? ?(, ?s\w*)? ?:")
_BEFORE_A_COMMAND = re.compile(r"((qui\w*|noi?\w*|cap\w*|_?eststo|xi|vers\w*|asdoc|by\w*)\b[^:]*: ?|asdoc )")
_ONLY_THEMSELVES = re.compile(r"not\w*|nor\w*")
"""Commands such as `notes: text`, which would pass for `noisily`."""


@dataclass(frozen=True, kw_only=True)
class By:
    """The prefix `by keys (within):`."""

    keys: str
    within: str
    sorts: bool


@dataclass(frozen=True)
class Command:
    """One statement, with its macros expanded."""

    text: str
    bare: str
    """Without any prefix."""

    @classmethod
    def of(cls, text: str) -> "Command":
        bare = without_bare_prefixes(text)
        while (found := _BEFORE_A_COMMAND.match(bare)) and not _ONLY_THEMSELVES.fullmatch(found[2] or ""):
            bare = without_bare_prefixes(bare[found.end() :])
        return cls(text, bare)

    @property
    def name(self) -> str:
        return re.split(r'[ ,("]', self.bare)[0]

    @property
    def rest(self) -> str:
        """All that follows its name."""
        return self.bare.removeprefix(self.name).strip()

    @property
    def prefixes(self) -> str:
        return self.text.removesuffix(self.bare)

    @property
    def by(self) -> By | None:
        found = _BY.search(self.prefixes)
        return found and By(keys=found[2], within=found[3] or "", sorts=found[1] != "by" or bool(found[4]))

    def is_one_of(self, *names: str) -> bool:
        """In each name a colon marks the shortest form."""
        return is_among(self.name, names)

    def has_prefix(self, name: str) -> bool:
        return any(is_among(word, [name]) for word in re.findall(r"\w+", self.prefixes))
