"""The statements of a do-file that set macros and scalars."""

import re

import numpy as np

from gstar_core.commands.stata.lines import read_line
from gstar_core.commands.stata.macros import GLOBAL, LOCAL, definition_in
from gstar_core.commands.stata.scripts.macros import Macros, number_text, words_of
from gstar_core.commands.stata.scripts.prefixes import Command
from gstar_core.commands.stata.scripts.steps import Step
from gstar_core.commands.stata.scripts.values import Expression, Session, as_nan, is_missing
from gstar_core.commands.translation import not_honoured


def define(command: Command, session: Session, macros: Macros) -> bool:
    """Follows a statement that sets macros or scalars, if it is one."""
    bare = command.bare
    if step := re.fullmatch(r"loc(?:al?)? (\+\+|--)(\w+)", bare):
        bare = f"local {step[2]} = {macros.texts.get((LOCAL, step[2]), '')} {step[1][0]} 1"
    if definition := definition_in(bare):
        kind, macro, contents = definition
        macros.require_known(contents[:1] if bare.endswith(macro + contents) else "")
        macros.texts[kind, macro] = macros.value_of(contents)
    elif command.name in ("tempvar", "tempfile", "tempname"):
        for macro in command.rest.split():
            macros.texts[LOCAL, macro] = macros.temporary_name(macro)
    elif command.is_one_of("sca:lar"):
        if found := re.fullmatch(r"(?:de\w* )?(\w+) ?= ?(.+)", command.rest):
            macros.require_known(bare)
            session.scalars[found[1]] = float(as_nan(Expression(found[2], session, is_scalar=True).values())[0])
    elif command.is_one_of("ma:cro") and re.match(r"(drop|l\w*|dir)\b", command.rest):
        _drop_macros(command.rest.split(), macros)
    elif command.name in _OF_LISTS:
        macros.require_known(bare)
        _OF_LISTS[command.name](command, session, macros)
    else:
        return False
    return True


def _drop_macros(words: list[str], macros: Macros) -> None:
    if words[0] != "drop":
        return
    if not all(re.fullmatch(r"\w+", word) for word in words):
        raise not_honoured("macro drop with a pattern")
    keys = [(LOCAL, word[1:]) if word[0] == "_" else (GLOBAL, word) for word in words[1:]]
    macros.texts |= dict.fromkeys(macros.texts if "_all" in words else keys, "")


def _arguments(command: Command, session: Session, macros: Macros) -> None:
    """`args` names the arguments of a program."""
    for place, macro in enumerate(command.rest.split(), 1):
        macros.texts[LOCAL, macro] = macros.expanded(f"`{place}'")


def _tokenize(command: Command, session: Session, macros: Macros) -> None:
    if "," in command.rest:
        raise not_honoured("tokenize with an option")
    words = words_of(command.rest)
    macros.set_arguments(words_of(words[0]) if len(words) == 1 else words)


def _levels(command: Command, session: Session, macros: Macros) -> None:
    step = Step(read_line(command.bare), session)
    macro = step.line.options.take("l:ocal")
    is_clean = step.line.options.has("c:lean")
    step.finish()
    values = session.memory.read(step.columns(step.line.varlist or "?*?")[0])
    levels = np.unique(values[step.chosen() & ~is_missing(values)])
    if levels.dtype == object:
        if any(re.search(r"""[`$"'\x00-\x02]""", level) for level in levels):
            raise not_honoured("levelsof of texts with quotes or macros")
        text = " ".join(level if is_clean else f'`"{level}"\'' for level in levels)
    elif (levels != np.round(levels)).any():
        raise not_honoured("levelsof of fractions")
    else:
        text = " ".join(map(number_text, levels))
    session.results = {"levels": text, "r": float(len(levels))}
    macros.texts |= {(LOCAL, macro): text} if macro else {}


def _variables(command: Command, session: Session, macros: Macros) -> None:
    """`ds varlist` leaves the names in r(varlist), and `unab macro: varlist` in a local."""
    macro, _, text = command.rest.rpartition(":")
    step = Step(read_line(f"{command.name} {text.strip()}"), session)
    is_negated = step.line.options.has("not")
    step.finish()
    names = step.columns(step.line.varlist or "_all")
    if is_negated:
        names = [name for name in step.columns("_all") if name not in names]
    if command.name == "unab":
        macros.texts[LOCAL, macro.strip()] = " ".join(names)
    else:
        session.results = {"varlist": " ".join(names)}


_OF_LISTS = {"args": _arguments, "tokenize": _tokenize, "levelsof": _levels, "ds": _variables, "unab": _variables}
