"""Follows one statement of a do-file or, failing that, makes unknown all that it could change."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Ints
from gstar_core.commands.stata.estimators import is_an_estimator
from gstar_core.commands.stata.lines import read_line
from gstar_core.commands.stata.macros import GLOBAL, LOCAL
from gstar_core.commands.stata.postestimation import is_a_test
from gstar_core.commands.stata.scripts import dummies, egen, recoding, steps, summaries, vocabulary
from gstar_core.commands.stata.scripts.definitions import define
from gstar_core.commands.stata.scripts.files import Files
from gstar_core.commands.stata.scripts.forgetting import forget_macros, forget_variables, forget_what_a_fit_makes
from gstar_core.commands.stata.scripts.macros import MARK, Macros
from gstar_core.commands.stata.scripts.memory import Memory, UnknownError
from gstar_core.commands.stata.scripts.prefixes import By, Command
from gstar_core.commands.stata.scripts.regressions import Regression, read_regression
from gstar_core.commands.stata.scripts.values import Session
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.errors import GstarError
from gstar_core.limits import Limits

_STEPS: dict[str, Callable[[steps.Step], None]] = {
    "g:enerate": steps.generate,
    "replace": steps.replace_values,
    "clonevar": steps.clone,
    "egen": egen.egen,
    "gegen": egen.gegen,
    "keep": steps.keep_or_drop,
    "drop": steps.keep_or_drop,
    "duplicates": steps.drop_duplicates,
    "ren:ame": steps.rename,
    "order": steps.order,
    "so:rt": steps.sort,
    "gsort": steps.sort,
    "ta:bulate": recoding.numbered,
    "en:code": recoding.numbered,
    "recode": recoding.recode,
    "xtile": recoding.xtile,
    "destring": recoding.destring,
    "tostring": recoding.tostring,
    "xi": dummies.xi,
    "su:mmarize": summaries.summarize,
    "cou:nt": summaries.summarize,
}
_KEEP_RESULTS = ("g:enerate", "replace", "keep", "drop", "so:rt", "di:splay", "la:bel", "fo:rmat", "sca:lar")
"""They leave r() as it was."""
_DECLARE_A_PANEL = ("xtset", "tsset", "iis", "tis")
_BARE_NAME = re.compile(r"(?<![\w.#\[])[^\W\d]\w*(?![\w.#\[\]])")
_RETURN_CODE = "_rc"


@dataclass(frozen=True)
class NotRun:
    """A regression or a test that gstar could not run."""

    line: int
    statement: str
    depends_on_line: int | None
    reason: str


class Follower:
    """The state of a do-file, and the regressions found so far."""

    def __init__(
        self, table: pa.Table, limits: Limits, rows_used: Callable[[Regression], Ints], stem: str | None = None
    ) -> None:
        """`rows_used` fits a regression, for `e(sample)`. `stem` names the file for which the table stands."""
        self.session = Session(memory=Memory.of(table), limits=limits)
        self.macros = Macros(self.session)
        self.files = Files(self.session, stem)
        self.regressions: list[Regression] = []
        self.not_run: list[NotRun] = []
        self.not_followed: dict[int, str] = {}
        """The lines after which nothing was known of the data, and why."""
        self._rows_used = rows_used
        self._last: Regression | None = None
        self._panel_doubt: UnknownError | None = None
        self._label_sets: set[str] = set()

    def follow(self, command: Command, doubt: UnknownError | None, *, is_quiet: bool) -> None:
        """With a `doubt`, it is not known whether Stata ran it."""
        session = self.session
        if command.has_prefix("cap:ture"):
            session.scalars[_RETURN_CODE] = UnknownError(session.line, "gstar does not know whether it failed")
        try:
            groups = None if command.by is None else self._groups(command.by, doubt)
            if self.files.follow(command, doubt):
                return
            if doubt is not None:
                raise doubt
            self._follow(command, groups, is_quiet=is_quiet or command.has_prefix("qui:etly"))
        except UnknownError as why:
            self.forget(command, why, why.line)
        except GstarError as refusal:
            cause = self._panel_doubt if refusal.code == "missing_option" else None
            self.forget(command, cause or UnknownError(session.line, refusal.detail), cause.line if cause else None)

    def _follow(self, command: Command, groups: Ints | None, *, is_quiet: bool) -> None:
        session = self.session
        if define(command, session, self.macros) or self._confirms(command):
            return
        if vocabulary.leaves_the_data(command):
            self._note_settings(command)
            self.macros.taken_as_empty.pop(session.line, None)
            if not command.is_one_of(*_KEEP_RESULTS):
                session.results = UnknownError(session.line, f"{command.name} may have set r()")
            return
        if command.is_one_of(*vocabulary.CHANGE_THE_FIT):
            if not re.match(r"eststo|est\w* (?!rest|use|esample)|eret\w* (?!post|repost|clear)", command.bare):
                why = f"{command.name} puts another fit in the place of the last"
                self._forget_the_fit(UnknownError(session.line, why))
            return
        self.macros.require_known(command.name)
        step = next((step for form, step in _STEPS.items() if command.is_one_of(form)), None)
        if step is not None or is_an_estimator(command.name):
            self.files.note_use()
        elif not (is_a_test(command.bare) or command.name in (*_DECLARE_A_PANEL, "fvset", "char")):
            raise not_honoured(f"the command '{command.name[:40]}'")
        self.macros.require_known(command.bare)
        if is_an_estimator(command.name):
            self._regress(command, groups, is_quiet=is_quiet)
        elif is_a_test(command.bare):
            self._test(command.bare)
        elif command.name in _DECLARE_A_PANEL:
            if command.rest:
                steps.set_panel(command.bare, session)
        elif step is not None:
            self._step(step, command, groups)
        else:
            steps.declare(command.bare, session)

    def _note_settings(self, command: Command) -> None:
        if found := re.match(r"la\w* de\w* (\w+)", command.bare):
            self._label_sets.add(found[1])
        if found := re.match(r"set type (float|double)", command.bare):
            self.session.default_type = found[1]

    def _confirms(self, command: Command) -> bool:
        """Follows `capture confirm variable name`, if it is that."""
        found = re.fullmatch(r"conf\w* (new )?v\w* (\w+)( ?, ?ex\w*)?", command.bare)
        if found is None or not command.has_prefix("cap:ture"):
            return False
        memory = self.session.memory
        try:
            column = memory.variables().find(found[2])
            memory.stored(column)
            exists = column == found[2] or not (found[1] or found[3])
        except GstarError:
            exists = False
        self.session.scalars[_RETURN_CODE] = 110.0 * exists if found[1] else 111.0 * (not exists)
        return True

    def _groups(self, by: By, doubt: UnknownError | None) -> Ints:
        """Each row's group under a `by` prefix, which may sort the data whatever the command."""
        memory = self.session.memory
        try:
            if doubt is not None:
                raise doubt
            self.macros.require_known(by.keys + by.within)
            keys, within = (steps.columns_of(names, self.session) for names in (by.keys, by.within))
            if by.sorts:
                memory.sort([*keys, *within], self.session.line)
            if (np.diff(memory.ranks([*keys, *within])) < 0).any():
                raise memory.ties[1] if memory.ties else unreadable("the data are not sorted as 'by' needs")
        except (GstarError, UnknownError):
            memory.forget_the_order(UnknownError(self.session.line, "the order that 'by' leaves is not known"))
            raise
        return memory.ranks(keys)

    def _step(self, step: Callable[[steps.Step], None], command: Command, groups: Ints | None) -> None:
        session, line = self.session, read_line(f"{command.name} {command.rest}")
        if command.has_prefix("cap:ture") and _surely_fails(command, session.memory):
            return
        if line.name.startswith("en") and any(value in self._label_sets for _, value in line.options.left):
            raise not_honoured("encode with a value label that exists")
        if not command.is_one_of(*_KEEP_RESULTS):
            session.results = UnknownError(session.line, f"{line.name} may have set r()")
        step(steps.Step(line, session, groups))

    def _regress(self, command: Command, groups: Ints | None, *, is_quiet: bool) -> None:
        statement = re.sub(r"(_?eststo|\bby)[^:]*: ?|^asdoc ", "", command.prefixes).lstrip() + command.bare
        self.macros.require_known(statement)
        if re.fullmatch(r"\w+( ?,.*)?", command.bare):
            return  # It shows the last fit again.
        regression = read_regression(statement, self.session, groups, is_quiet=is_quiet)
        if command.by is None or groups is None:
            self._last = regression
            self.regressions.append(regression)
            self.session.last_sample = cache(partial(self._rows_used, regression))
        else:
            self.regressions += regression.by_group(groups, steps.columns_of(command.by.keys, self.session))
            self._forget_the_fit(UnknownError(self.session.line, "'by' fits one regression for each group"))
        why = UnknownError(self.session.line, "gstar does not keep what a fit saves")
        forget_what_a_fit_makes(statement, self.session, why)

    def _test(self, bare: str) -> None:
        if self._last is None:
            earlier = self.session.last_sample
            raise earlier if isinstance(earlier, UnknownError) else unreadable("no regression comes before this test")
        name, _, rest = bare.partition(" ")
        statement = f"{name} {_BARE_NAME.sub(self._value_of_a_scalar, rest)}"
        self._last.tests.append((self.session.line, self._last.reader_of_tests.hypothesis(statement)))
        self.session.results = UnknownError(self.session.line, "gstar does not keep a test's r()")

    def _value_of_a_scalar(self, name: re.Match[str]) -> str:
        """As in Stata, a variable that the name could abbreviate comes first."""
        value = self.session.scalars.get(name[0])
        if value is None or any(column.startswith(name[0]) for column in self.session.memory.columns):
            return name[0]
        if isinstance(value, UnknownError):
            raise value
        return f"({value!r})" if value < 0 else repr(value)

    def _forget_the_fit(self, why: UnknownError) -> None:
        self._last = None
        self.session.last_sample = self.session.results = why

    def forget(self, command: Command, why: UnknownError, depends_on: int | None) -> None:
        """Makes unknown whatever a statement could have changed, and lists it if it is a regression or a test."""
        session = self.session
        session.results = why
        only_fits = is_an_estimator(command.name) or command.name.rstrip(":") in vocabulary.OTHER_ESTIMATORS
        if only_fits or is_a_test(command.bare) or _looks_like_a_regression(command):
            self.not_run.append(NotRun(session.line, MARK.sub("?", command.bare), depends_on, why.reason))
        if only_fits:
            self._forget_the_fit(UnknownError(depends_on or session.line, why.reason))
            forget_what_a_fit_makes(command.text, session, why)
        elif is_a_test(command.bare) or forget_macros(command, session, self.macros, why):
            return
        elif not forget_variables(command, session, why):
            self._forget_more(command, why)

    def _forget_more(self, command: Command, why: UnknownError) -> None:
        """For a statement whose effects do not end at macros and variables."""
        memory = self.session.memory
        if command.name in _DECLARE_A_PANEL:
            steps.forget_the_panel(self.session)
            self._panel_doubt = why
        if command.is_one_of(*_DECLARE_A_PANEL, "so:rt", "gsort"):
            memory.forget_the_order(why)
        elif command.name in ("order", "aorder", "move"):
            memory.disordered = why
        elif command.is_one_of("sa:ve", "saveold"):
            self.files.forget_the_saved(why)
        elif command.is_one_of(*vocabulary.CHANGE_THE_FIT, "margins"):
            self._forget_the_fit(why)
        elif command.bare.startswith("set type") or not (
            vocabulary.leaves_the_data(command) or command.is_one_of("su:mmarize", "cou:nt", "cd", "ds")
        ):
            self._lose_the_data(command, why)

    def _lose_the_data(self, command: Command, why: UnknownError) -> None:
        memory = self.session.memory
        if memory.lost is None:
            self.not_followed.setdefault(why.line, why.reason)
        memory.lost = memory.lost or why
        last = self._last
        self._forget_the_fit(why)
        self._last = last if command.is_one_of(*vocabulary.KEEP_THE_FIT, *_STEPS) else None
        if command.name in ("do", "run", "include", "mata", "mata:") or MARK.search(command.name):
            self.macros.forget_all(why, GLOBAL, *[LOCAL] * (command.name not in ("do", "run")))
            self.session.scalars = dict.fromkeys(self.session.scalars, why)
            self.files.forget_the_saved(why)


def _looks_like_a_regression(command: Command) -> bool:
    """Whether a command that gstar does not know is best listed with the regressions that were not run."""
    known = ("regsave", *_STEPS, *vocabulary.LEAVE_THE_DATA, *vocabulary.CHANGE_THE_FIT, "loc:al", "gl:obal")
    has_a_variance = re.search(r",.*\b(cl\w*\(|vce\(|robust\b)", command.bare)
    return not command.is_one_of(*known) and bool(
        has_a_variance or "reg" in command.name or "eststo" in command.prefixes
    )


def _surely_fails(command: Command, memory: Memory) -> bool:
    """Whether Stata must refuse it, for a variable that is absent or that exists already."""
    variables = memory.variables()
    if command.is_one_of("g:enerate", "egen") and (found := steps.NEW_VARIABLE.fullmatch(command.rest)):
        return found[2] in memory.columns and not isinstance(memory.columns[found[2]].values, UnknownError)
    if command.is_one_of("drop", "ren:ame") and re.fullmatch(r"(?!i[fn] )[\w* ]+", command.rest):
        words = command.rest.split()
        for word in words if command.name == "drop" else words[:1]:
            with suppress(UnknownError):
                try:
                    variables.like(word) if "*" in word or word == "_all" else variables.find(word)
                except GstarError:
                    return True
    return False
