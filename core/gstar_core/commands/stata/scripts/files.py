"""The datasets that a do-file loads, saves and sets aside, of which one was sent."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gstar_core.commands.stata.brackets import split
from gstar_core.commands.stata.lines import qualified, read_line
from gstar_core.commands.stata.scripts import steps
from gstar_core.commands.stata.scripts.macros import MARK, words_of
from gstar_core.commands.stata.scripts.memory import Column, Memory, UnknownError
from gstar_core.commands.stata.scripts.prefixes import Command
from gstar_core.commands.stata.scripts.values import Session
from gstar_core.commands.translation import not_honoured
from gstar_core.data.stata_traits import stata_traits

_LOADS = re.compile(r"(u|us|use|sysuse|webuse|insheet|import delim\w*|import exc\w*)\b ?(.*)")
_IS_ABSOLUTE = re.compile(r"[/\\~\x01]|__|\w+:")


def stem_of(path: str) -> str:
    """A file's name without its folder and its extension, in lower case."""
    return re.sub(r"\.\w{1,7}$", "", re.split(r"[/\\]", path)[-1]).lower()


class Files:
    """The data that were sent stand for the first file that is loaded, or else the first whose name has this `stem`."""

    def __init__(self, session: Session, stem: str | None) -> None:
        self._session = session
        self._stem = stem
        self._sent: Memory | None = session.memory.copy()
        """Until a file has been taken for them, or a statement has used them as they are."""
        self._saved: dict[str, Memory] = {}
        self._folder = ""
        self.preserved: tuple[Memory, UnknownError | None] | None = None
        """With the doubt, if any, whether Stata came to that `preserve`."""
        self.loaded: tuple[int, str] | None = None
        """The line and the file of the `use` for which the data sent were taken."""
        if stem is not None:
            session.memory.lost = UnknownError(1, "the data that were sent have not been loaded yet")

    def note_use(self) -> None:
        """Notes that a statement works on the data in memory. If none were loaded, those are the ones sent."""
        self._sent = self._sent if self._stem is not None else None

    def follow(self, command: Command, doubt: UnknownError | None) -> bool:
        """Follows a statement that loads, saves or sets aside the data, if it is one."""
        session = self._session
        if command.name == "preserve":
            self.preserved = session.memory.copy(), doubt
        elif command.name == "restore":
            self.restore(command.rest, doubt)
        elif doubt is not None:
            return False
        elif loading := _LOADS.fullmatch(command.bare):
            self._load(loading[1], loading[2])
        elif command.is_one_of("sa:ve", "saveold"):
            self._saved[self._path(_at_the_comma(command.rest)[0])] = session.memory.copy()
        elif command.name in ("cd", "chdir"):
            folder = "".join(words_of(command.rest)).replace("\\", "/").rstrip("/") + "/"
            self._folder = folder if _IS_ABSOLUTE.match(folder) else self._folder + folder
        elif command.name == "clear" or command.bare == "drop _all":
            if self._sent is None and command.rest in ("", "all", "*", "_all"):
                session.memory.lost = UnknownError(session.line, "the data are cleared")
        else:
            return False
        return True

    def restore(self, options: str, doubt: UnknownError | None) -> None:
        """A pair of which Stata ran both or neither leaves the data as they were."""
        if self.preserved is None:
            return
        memory, earlier_doubt = self.preserved
        if (why := doubt or earlier_doubt) is not None and doubt is not earlier_doubt:
            self.preserved = replace(memory, lost=why), None
            raise why
        if not options.endswith("not"):
            self._session.memory = memory.copy()
        self.preserved = self.preserved if re.search(r"\bpres", options) else None

    def forget_the_saved(self, why: UnknownError) -> None:
        """Notes that a line may have overwritten any file."""
        self._saved = {path: replace(memory, lost=why) for path, memory in self._saved.items()}

    def _path(self, text: str) -> str:
        """In a form that is the same each time."""
        words = words_of(text)
        if len(words) != 1:
            raise not_honoured("a file without a name")
        path = re.sub(r"[/\\]+", "/", words[0]).removesuffix(".dta").removeprefix("./")
        return path if _IS_ABSOLUTE.match(path) else self._folder + path

    def _load(self, command: str, text: str) -> None:
        session = self._session
        main, options = _at_the_comma(text)
        *before, after = split(main, r"(?:^| )using(?![\w./\\-])")
        varlist, conditions = qualified(" ".join(before))
        file, later_conditions = (after, {}) if after.count(" ") < 2 else qualified(after)
        path = self._path(file)
        is_known = path in self._saved and (self._saved[path].lost is None or self._stem is None)
        if self._sent is not None and not is_known and self._stem in (None, stem_of(path)):
            is_text = command.startswith(("insheet", "import delim"))
            self._saved[path] = _as_imported(self._sent, command, options, session) if is_text else self._sent
            self._sent = None
            self.loaded = session.line, MARK.sub("...", path.rpartition("/")[2])
        if path not in self._saved:
            session.memory.lost = None  # Whatever made the last data unknown, this line is now the cause.
            raise not_honoured(f"the file '{MARK.sub('...', path)[-60:]}'", "an audit has one dataset")
        session.memory = self._saved[path].copy()
        session.last_sample = UnknownError(session.line, "e(sample) does not outlast the data")

        rows = " ".join(f"{word} {condition}" for word, condition in (conditions | later_conditions).items())
        if MARK.search(rows + varlist) or (varlist and not command.startswith("u")):
            raise not_honoured("that part of a file")
        for part in filter(None, (rows, varlist)):
            steps.keep_or_drop(steps.Step(read_line(f"keep {part}"), session))


def _at_the_comma(text: str) -> tuple[str, str]:
    main, *options = split(text, ",")
    return main, " ".join(options)


def _as_imported(memory: Memory, command: str, options: str, session: Session) -> Memory:
    """Stata reads a text file's fractions as floats and its names in lower case, unless an option says otherwise."""
    if re.search(r"\b(rowr|nonames|varn\w*\((?!1\)))", options):
        raise not_honoured(f"an option of {command} that leaves rows out")
    keeps_case = re.search(r"\bcase\b(?!\((l|u))", options)
    is_double = "double" in options or (session.default_type == "double" and "asfloat" not in options)
    columns: dict[str, Column] = {}
    for name, column in memory.columns.items():
        field, values = column.field, memory.stored(name)
        if not stata_traits(field).is_from_stata:
            plain = re.sub(r"\W", "", name)
            cased = plain if keeps_case else plain.upper() if "case(u" in options else plain.lower()
            field = field.with_name(cased[:32] if cased and cased[:32] not in columns else name)
            numbers = values.drop_null().to_numpy() if field.type == pa.float64() else np.zeros(0)
            if not is_double and (numbers != np.trunc(numbers)).any():
                field, values = field.with_type(pa.float32()), values.cast(pa.float32(), safe=False)
        columns[field.name] = Column(field, values)
    return replace(memory, columns=columns)
