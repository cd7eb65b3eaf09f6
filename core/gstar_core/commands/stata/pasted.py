"""Translates one pasted estimation command, with the lines that set it up and the tests that follow it."""

import re

from gstar_core.commands.stata.columns import Variables
from gstar_core.commands.stata.estimation import Estimation, Setting
from gstar_core.commands.stata.estimators import estimator_named
from gstar_core.commands.stata.lines import read_line, without_bare_prefixes
from gstar_core.commands.stata.macros import PastedMacros
from gstar_core.commands.stata.postestimation import Tests, is_a_test
from gstar_core.commands.stata.settings import declare_base, read_panel
from gstar_core.commands.stata.statements import statements_of, without_log_marks
from gstar_core.commands.translation import Beside, Columns, Translation, unreadable
from gstar_core.limits import Limits

_MOST_LINES = 50
"""Besides those that define macros."""
_MARKS_THE_SAMPLE = re.compile(r"ereturn repost ?, ?esample\((\w+)\)")
_STORES_THE_FIT = re.compile(
    r"(est(i|im|ima|imat|imate|imates)? sto(re?)?|eststo|estadd|outreg2?|esttab|estout)\b[^:]*"
)


def translate_stata(text: str, columns: Columns, limits: Limits, beside: Beside) -> Translation:
    """What a pasted command asks for."""
    macros = PastedMacros(limits)
    lines = statements_of(without_log_marks(text), may_end_at_semicolons=True)
    statements = [each for line in lines if (each := macros.read(line.text))]
    if len(statements) > _MOST_LINES:
        raise unreadable(f"send one command, and this has {len(statements):,} lines; /// joins lines")
    tests = []
    while len(statements) > 1 and (is_a_test(statements[-1]) or _STORES_THE_FIT.fullmatch(statements[-1])):
        tests += [statements[-1]] if is_a_test(statements[-1]) else []
        statements.pop()
    if not statements:
        raise unreadable("the command is empty")
    variables = Variables(columns)
    setting = _setting(statements[:-1], variables, limits)
    command = estimation_of(statements[-1], variables, setting, limits, beside)
    following = tests_after(command)
    hypotheses = [following.hypothesis(statement) for statement in reversed(tests)]
    translation = command.finish()
    translation.hypotheses = hypotheses
    return translation


def estimation_of(statement: str, variables: Variables, setting: Setting, limits: Limits, beside: Beside) -> Estimation:
    """An estimation command, read up to its last step."""
    if re.match(r"[^\s~]*\s*~", statement):
        raise unreadable("this is a formula, so send it as 'formula'")
    line = read_line(statement)
    read = estimator_named(line.name)
    command = Estimation(line, variables, setting, limits, beside)
    read(command)
    return command


def tests_after(command: Estimation) -> Tests:
    """What reads the `lincom`, `test` and `testparm` lines that follow a command."""
    outcome = command.outcome.column if command.outcome else ""
    return Tests(command.terms, outcome, command.line.xi_prefix, command.variables, command.limits)


def _setting(statements: list[str], variables: Variables, limits: Limits) -> Setting:
    panel = sample = None
    for statement in map(without_bare_prefixes, statements):
        if marked := _MARKS_THE_SAMPLE.fullmatch(statement):
            sample = marked[1]
        elif statement.startswith(("xtset ", "tsset ")):
            panel = read_panel(statement, variables)
        elif declare_base(statement, variables, limits) is None:
            raise unreadable(
                f"send one command, and this has a line {statement[:60]!r} before its last; /// joins lines"
            )
    return Setting(panel=panel, sample=sample)
