"""Follows one statement of a do-file or, failing that, makes unknown all that it could change."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Ints
from gstar_core.commands.stata.estimators import is_an_estimator
from gstar_core.commands.stata.lines import read_line, without_bare_prefixes
from gstar_core.commands.stata.macros import GLOBAL, LOCAL, definition_in
from gstar_core.commands.stata.options import abbreviates, is_among
from gstar_core.commands.stata.postestimation import is_a_test
from gstar_core.commands.stata.scripts import steps, vocabulary
from gstar_core.commands.stata.scripts.macros import MARK, Macros, number_text, words_of
from gstar_core.commands.stata.scripts.memory import Column, Memory, UnknownError, with_traits
from gstar_core.commands.stata.scripts.regressions import Regression, read_regression
from gstar_core.commands.stata.scripts.values import Expression, Session, as_nan
from gstar_core.commands.stata.settings import declare_base
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.errors import GstarError
from gstar_core.limits import Limits

_STEPS: dict[str, Callable[[steps.Step], None]] = {
    "g:enerate": steps.generate,
    "replace": steps.replace_values,
    "egen": steps.egen,
    "keep": steps.keep_or_drop,
    "drop": steps.keep_or_drop,
    "ren:ame": steps.rename,
    "ta:bulate": steps.numbered,
    "en:code": steps.numbered,
    "so:rt": steps.sort,
    "su:mmarize": steps.summarize,
    "cou:nt": steps.summarize,
}
_BY = re.compile(r"(by|bys|byso|bysor|bysort) ([^:(),]*)(?:\(([^():]*)\))? ?(, ?s\w*)? ?: ?(.*)")
_BEFORE_A_COMMAND = re.compile(r"((qui\w*|noi?\w*|cap\w*|_?eststo|xi|vers\w*|asdoc|by\w*)\b[^:]*: ?|asdoc )")
_MAKES_VARIABLES = re.compile(r"[ ,](g|ge|gen|gene|gener\w*|res|resid\w*|d|groupv\w*|pre\w*) ?\(([^()]*)\)")
_LOADS = re.compile(r"(u|us|use|sysuse|webuse|insheet|import delim\w*|import excel) ")


@dataclass(frozen=True)
class NotRun:
    """A regression or a test that gstar could not run."""

    line: int
    statement: str
    depends_on_line: int | None
    reason: str


def _bare(text: str) -> str:
    """A statement without any prefix."""
    text = without_bare_prefixes(text)
    while found := _BEFORE_A_COMMAND.match(text):
        text = without_bare_prefixes(text[found.end() :])
    return text


class Follower:
    """The state of a do-file, and the regressions found so far."""

    def __init__(self, table: pa.Table, limits: Limits, rows_used: Callable[[Regression], Ints]) -> None:
        """`rows_used` fits a regression, for `e(sample)`."""
        self.session = Session(memory=Memory.of(table), limits=limits)
        self.macros = Macros(self.session)
        self.regressions: list[Regression] = []
        self.not_run: list[NotRun] = []
        self.not_followed: dict[int, str] = {}
        """The lines after which nothing was known of the data, and why."""
        self.loaded: tuple[int, str] | None = None
        """The line and the file of the `use` for which the data sent were taken."""
        self._rows_used = rows_used
        self._sent: Memory | None = self.session.memory.copy()
        """The data that were sent, until a statement has used them."""
        self._files: dict[str, Memory] = {}
        self._folder = ""
        self._preserved: Memory | None = None
        self._last: Regression | None = None
        self._panel_doubt: UnknownError | None = None
        self._label_sets: set[str] = set()

    def follow(self, text: str, doubt: UnknownError | None, *, is_quiet: bool) -> None:
        """Takes a statement with its macros expanded. With a `doubt`, it is not known whether Stata ran it."""
        bare = _bare(text)
        name = re.split(r"[ ,(]", bare)[0]
        try:
            if doubt is not None:
                raise doubt
            self._follow(text, bare, name, is_quiet=is_quiet or text.startswith("qui") or " qui" in text[: -len(bare)])
        except UnknownError as why:
            self._forget(bare, name, why, why.line)
        except GstarError as refusal:
            lacks_a_panel = refusal.code == "missing_option" and self._panel_doubt is not None
            cause = self._panel_doubt if lacks_a_panel else None
            own = UnknownError(self.session.line, refusal.detail)
            self._forget(bare, name, cause or own, None if cause is None else cause.line)

    def _follow(self, text: str, bare: str, name: str, *, is_quiet: bool) -> None:
        session = self.session
        if self._defines(bare, name) or self._moves_data(bare, name):
            return
        if is_among(name, vocabulary.LEAVE_THE_DATA) and not self._changes_something(bare, name):
            if by := _BY.fullmatch(without_bare_prefixes(text)):
                with suppress(GstarError, UnknownError):
                    self._groups(by)
            if not is_among(name, ("di:splay", "la:bel", "fo:rmat")):
                session.results = UnknownError(session.line, f"{name} may have set r()")
            return
        if is_among(name, vocabulary.CHANGE_THE_FIT):
            if re.match(r"est\w* rest|estpost|eret\w* (post|repost|clear)|mean|suest", bare):
                self._forget_the_fit(UnknownError(session.line, f"{name} puts another fit in the place of the last"))
            return
        self.macros.require_known(bare)
        self._sent = None
        if is_an_estimator(name):
            self._regress(re.sub(r"^asdoc ", "", text), bare, is_quiet=is_quiet)
        elif is_a_test(bare):
            self._test(bare)
        elif name in ("xtset", "tsset"):
            if bare != name:
                steps.set_panel(bare, session)
        elif name in ("fvset", "char"):
            self._declare(bare)
        elif step := next((step for form, step in _STEPS.items() if abbreviates(name, form)), None):
            self._step(step, text, bare)
        else:
            raise not_honoured(f"the command '{name[:40]}'")

    def _changes_something(self, bare: str, name: str) -> bool:
        """Whether a command that usually only displays does more here."""
        if found := re.match(r"la\w* de\w* (\w+)", bare):
            self._label_sets.add(found[1])
        changes_a_rule = re.match(r"set (obs|type|varabbrev|emptycells|level) (?!float|on|95)|file read", bare)
        has_an_option = name not in ("esttab", "estout", "outreg2", "gr", "graph") and re.search(r",.*\bg\w*\(", bare)
        makes_variables = has_an_option and re.search(r"[ ,]g(e|en|ene|ener|enera|enerat|enerate)? ?\(", bare)
        return bool(changes_a_rule or makes_variables or (name == "margins" and re.search(r"\bpost\b", bare)))

    def _defines(self, bare: str, name: str) -> bool:
        """Follows a statement that sets macros or scalars, if it is one."""
        session, macros = self.session, self.macros
        if found := re.fullmatch(r"loc(?:al?)? (\+\+|--)(\w+)", bare):
            bare = f"local {found[2]} = {macros.texts.get((LOCAL, found[2]), '')} {found[1][0]} 1"
        if definition := definition_in(bare):
            kind, macro, contents = definition
            macros.require_known(contents[:1] if bare.endswith(macro + contents) else "")
            macros.texts[kind, macro] = macros.value_of(contents)
        elif name in ("tempvar", "tempfile", "tempname"):
            for macro in bare.split()[1:]:
                macros.texts[LOCAL, macro] = f"__{len(macros.texts)}_{session.line}_{macro}"[:32]
        elif abbreviates(name, "sca:lar"):
            if found := re.fullmatch(r"\w+ (?:de\w* )?(\w+) ?= ?(.+)", bare):
                macros.require_known(bare)
                session.scalars[found[1]] = float(as_nan(Expression(found[2], session, is_scalar=True).values())[0])
        elif name == "levelsof":
            self._levels(bare)
        else:
            return False
        return True

    def _levels(self, bare: str) -> None:
        self.macros.require_known(bare)
        step = steps.Step(read_line(bare), self.session)
        macro = step.line.options.take("l:ocal")
        step.finish()
        numbers = as_nan(self.session.memory.read(step.columns(step.line.varlist or "?*?")[0]))[step.chosen()]
        levels = np.unique(numbers[~np.isnan(numbers)])
        if macro is None or (levels != np.round(levels)).any():
            raise not_honoured("levelsof without local(), or of fractions")
        self.macros.texts[LOCAL, macro] = " ".join(map(number_text, levels))
        self.session.results = UnknownError(self.session.line, "levelsof sets r()")

    def _file_in(self, bare: str) -> str:
        """The file that a statement loads or saves, in a form that is the same each time."""
        words = words_of(re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', bare)[0])[2 if bare.startswith("import") else 1 :]
        words = words[1:] if words[:1] == ["using"] else words
        if len(words) != 1:
            raise not_honoured("a part of a file, or a file without a name,")
        path = words[0].replace("\\", "/").removesuffix(".dta")
        return path if re.match(r"[/~\x01]|__|\w:", path) else self._folder + path

    def _moves_data(self, bare: str, name: str) -> bool:
        """Follows a statement that loads, saves or sets aside the data, if it is one."""
        session = self.session
        if _LOADS.match(bare):
            self._load(self._file_in(bare))
        elif is_among(name, ("sa:ve", "saveold")):
            self._files[self._file_in(bare)] = session.memory.copy()
        elif name == "cd":
            self._folder = bare[3:] + "/" if re.match(r'cd "?([/~\x01]|\w:)', bare) else f"{self._folder}{bare[3:]}/"
        elif name == "clear":
            if self._sent is None and re.fullmatch(r"clear( all| \*)?", bare):
                session.memory.lost = UnknownError(session.line, "the data are cleared")
        elif name == "preserve":
            self._preserved = session.memory.copy()
        elif name == "restore":
            if self._preserved is not None and not bare.endswith("not"):
                session.memory = self._preserved.copy()
            self._preserved = self._preserved if bare.endswith("preserve") else None
        else:
            return False
        return True

    def _load(self, file: str) -> None:
        """The first file that is loaded is the one that was sent."""
        if self._sent is not None and self.loaded is None:
            self._files[file], self._sent = self._sent, None
            self.loaded = self.session.line, MARK.sub("...", file.rpartition("/")[2])
        if file not in self._files:
            raise not_honoured(f"the file '{MARK.sub('...', file)[-60:]}'", "an audit has one dataset")
        self.session.memory = self._files[file].copy()
        self.session.last_sample = UnknownError(self.session.line, "e(sample) does not outlast the data")

    def _groups(self, by: re.Match[str]) -> Ints:
        memory = self.session.memory
        step = steps.Step(read_line("by"), self.session)
        try:
            self.macros.require_known(by[0][: by.start(5)])
            keys, within = step.columns(by[2]), step.columns(by[3] or "")
            if by[1] != "by" or by[4]:
                memory.sort([*keys, *within], self.session.line)
            if (np.diff(memory.ranks([*keys, *within])) < 0).any():
                raise memory.ties[1] if memory.ties else unreadable("the data are not sorted as 'by' needs")
        except (GstarError, UnknownError):
            memory.forget_the_order(UnknownError(self.session.line, "the order that 'by' leaves is not known"))
            raise
        return memory.ranks(keys)

    def _step(self, step: Callable[[steps.Step], None], text: str, bare: str) -> None:
        by = _BY.fullmatch(without_bare_prefixes(text))
        line, memory = read_line(bare), self.session.memory
        variables = memory.variables()
        may_fail = text.startswith("cap") and line.name == "drop" and line.varlist.isidentifier() and not memory.unseen
        if may_fail and not any(each.startswith(line.varlist) for each in variables.names):
            return
        if line.name.startswith("en") and any(value in self._label_sets for _, value in line.options.left):
            raise not_honoured("encode with a value label that exists")
        step(steps.Step(line, self.session, by and self._groups(by)))
        if step not in (steps.summarize, steps.generate, steps.replace_values, steps.keep_or_drop):
            self.session.results = UnknownError(self.session.line, f"{line.name} may have set r()")

    def _declare(self, bare: str) -> None:
        memory = self.session.memory
        variables = memory.variables()
        changed = declare_base(bare, variables, self.session.limits)
        if changed is None and (bare.startswith("fvset") or "_dta[" in bare):
            raise not_honoured(f"'{bare[:40]}'")
        for name in changed or ():
            column = memory.columns[name]
            memory.columns[name] = Column(with_traits(column.field, variables.traits(name)), column.values)

    def _regress(self, text: str, bare: str, *, is_quiet: bool) -> None:
        self.macros.require_known(re.sub(r"_?eststo[^:]*:", "", text))
        if re.fullmatch(r"\w+( ?,.*)?", bare):
            return  # It shows the last fit again.
        statement = re.sub(r"_?eststo[^:]*: ?", "", text)
        self._last = regression = read_regression(statement, self.session, is_quiet=is_quiet)
        self.regressions.append(regression)
        self.session.last_sample = cache(partial(self._rows_used, regression))
        self._forget_what_a_fit_makes(text, UnknownError(self.session.line, "gstar does not keep what a fit saves"))

    def _test(self, bare: str) -> None:
        if self._last is None:
            earlier = self.session.last_sample
            raise earlier if isinstance(earlier, UnknownError) else unreadable("no regression comes before this test")
        self._last.tests.append((self.session.line, self._last.reader_of_tests.hypothesis(bare)))
        self.session.results = UnknownError(self.session.line, "gstar does not keep a test's r()")

    def _forget_the_fit(self, why: UnknownError) -> None:
        self._last = None
        self.session.last_sample = self.session.results = why

    def _forget_what_a_fit_makes(self, text: str, why: UnknownError) -> None:
        memory = self.session.memory
        self.session.results = why
        prefixes = ["_I"] * bool(re.search(r"\bxi\b", text)) + ["__hdfe", "_reghdfe"] * ("hdfe" in text)
        names = re.findall(r"(\w+) ?= ?[\w#.]+", text.partition(",")[2]) if "hdfe" in text else []
        names += [found[2] for found in _MAKES_VARIABLES.finditer(text) if re.fullmatch(r"\w+", found[2])]
        for prefix in (*prefixes, *names):
            memory.columns = {n: each for n, each in memory.columns.items() if prefix != "_I" or n[:2] != prefix}
            memory.unseen[prefix] = why

    def _forget(self, bare: str, name: str, why: UnknownError, depends_on: int | None) -> None:
        """Makes unknown whatever a statement could have changed."""
        session, memory = self.session, self.session.memory
        if is_an_estimator(name) or name in vocabulary.OTHER_ESTIMATORS or is_a_test(bare):
            self.not_run.append(NotRun(session.line, MARK.sub("?", bare), depends_on, why.reason))
            if not is_a_test(bare):
                self._forget_the_fit(UnknownError(depends_on or session.line, why.reason))
                self._forget_what_a_fit_makes(bare, why)
            session.results = why
            return
        session.results = why
        if self._forget_macros(bare, name, why) or self._forget_variables(bare, name, why):
            return
        if name in ("xtset", "tsset"):
            steps.forget_the_panel(session)
            self._panel_doubt = why
        if is_among(name, ("xtset", "tsset", "so:rt", "gsort")):
            memory.forget_the_order(why)
        elif name in ("order", "aorder", "move"):
            memory.disordered = why
        elif is_among(name, ("sa:ve", "saveold")):
            self._files = {file: replace(each, lost=why) for file, each in self._files.items()}
        elif is_among(name, (*vocabulary.CHANGE_THE_FIT, "margins")):
            self._forget_the_fit(why)
        elif not is_among(name, (*vocabulary.LEAVE_THE_DATA, "su:mmarize", "cou:nt", "cd")) or name == "set":
            self._lose(name, why)

    def _lose(self, name: str, why: UnknownError) -> None:
        memory = self.session.memory
        if memory.lost is None:
            self.not_followed.setdefault(why.line, why.reason)
        memory.lost = memory.lost or why
        self._sent = None if self.regressions or self.loaded else self._sent
        if name in ("preserve", "restore") and self._preserved is not None:
            self._preserved.lost = why
        if name in ("do", "run", "include", "mata", "mata:", "macro", "ma") or MARK.search(name):
            self.macros.forget_all(why, GLOBAL, *[LOCAL] * (name not in ("do", "run")))

    def _forget_macros(self, bare: str, name: str, why: UnknownError) -> bool:
        macros, words = self.macros, re.findall(r"[\w\x01\x02]+", bare)[1:]
        if is_among(name, ("loc:al", "gl:obal", "tempvar", "tempfile", "tempname", *vocabulary.SET_MACROS)):
            kind = GLOBAL if name.startswith("gl") else LOCAL
            named = words[:1] if is_among(name, ("loc:al", "gl:obal")) else words
            if any(map(MARK.search, named)):
                macros.forget_all(why, kind)
            macros.texts |= {(kind, macro): macros.mark(why) for macro in named}
        elif bare.startswith("file read"):
            macros.forget_all(why, LOCAL)
        elif abbreviates(name, "sca:lar"):
            named = re.findall(r"(\w+) ?=", bare)[:1]
            self.session.scalars |= dict.fromkeys(named or self.session.scalars, why)
        else:
            return name == "tokenize"
        return True

    def _forget_variables(self, bare: str, name: str, why: UnknownError) -> bool:
        """Whether the statement can change only some variables, which are then forgotten."""
        memory, rest = self.session.memory, bare.partition(" ")[2]
        made = [word for found in _MAKES_VARIABLES.finditer(bare) for word in found[2].split()]
        if memory.lost is not None:
            return False
        if is_among(name, ("g:enerate", "egen", "replace", *vocabulary.MAKE_THEIR_FIRST)):
            first = re.match(r"(?:(?:byte|int|long|float|double|str\w*) )?([^\s=,:]+)", rest)
            if first is None or not re.fullmatch(r"\w+", first[1]):
                memory.unseen[""] = why
                return name not in ("replace", "ereplace")
            is_abbreviated = name == "replace" and first[1] not in memory.columns
            for column in (
                [each for each in memory.columns if each.startswith(first[1])] if is_abbreviated else [first[1]]
            ):
                memory.forget(column, why)
            return True
        if made and (is_among(name, (*vocabulary.LEAVE_THE_DATA, "en:code", *vocabulary.CHANGE_WHAT_THEY_NAME))):
            memory.unseen |= {re.split(r"\W", each)[0]: why for each in made}
            return True
        if is_among(name, vocabulary.CHANGE_WHAT_THEY_NAME) or name == "xi":
            varlist = re.split(r"\(|,| if | in | [0-9.]", rest)[0] if name not in ("xi", "recast") else ""
            try:
                columns = steps.Step(read_line("step"), self.session).columns(varlist)
            except (GstarError, UnknownError):
                return False
            is_in_place = name != "winsor2" or "replace" in rest
            for column in columns:
                memory.forget(column, why) if is_in_place else memory.unseen.update({column: why})
            self._forget_what_a_fit_makes(name, why)
            return bool(columns) or (name == "xi" and "pre" not in rest)
        return False
