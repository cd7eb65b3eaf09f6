"""Makes unknown whatever a statement that could not be followed may have changed."""

import re

from gstar_core.commands.stata.columns import matches
from gstar_core.commands.stata.macros import GLOBAL, LOCAL
from gstar_core.commands.stata.scripts import steps, vocabulary
from gstar_core.commands.stata.scripts.macros import MARK, Macros
from gstar_core.commands.stata.scripts.memory import UnknownError
from gstar_core.commands.stata.scripts.prefixes import Command
from gstar_core.commands.stata.scripts.values import Session
from gstar_core.errors import GstarError

_MAKES_VARIABLES = re.compile(r"[ ,](g|ge|gen|gene|gener\w*|res|resid\w*|d|groupv\w*|pre\w*) ?\(([^()]*)\)")


def forget_macros(command: Command, session: Session, macros: Macros, why: UnknownError) -> bool:
    """Whether the statement can change only macros or scalars, which are then forgotten."""
    words = re.findall(r"[\w\x01\x02]+", command.rest)
    if command.is_one_of("loc:al", "gl:obal", "tempvar", "tempfile", "tempname", *vocabulary.SET_MACROS):
        kind = GLOBAL if command.name.startswith("gl") else LOCAL
        named = words[:1] if command.is_one_of("loc:al", "gl:obal") else words
        if any(map(MARK.search, named)):
            macros.forget_all(why, kind)
        macros.texts |= {(kind, macro): macros.mark(why) for macro in named}
    elif command.name == "syntax" or command.bare.startswith("file read"):
        macros.forget_all(why, LOCAL)
    elif command.name == "tokenize" or (command.is_one_of("ma:cro") and command.rest.startswith("s")):
        macros.forget_the_arguments(why)
    elif command.is_one_of("ma:cro"):
        macros.forget_all(why, LOCAL, GLOBAL)
    elif command.is_one_of("sca:lar"):
        named = re.findall(r"(\w+) ?=", command.bare)[:1]
        session.scalars |= dict.fromkeys(named or session.scalars, why)
    else:
        return False
    return True


def forget_what_a_fit_makes(text: str, session: Session, why: UnknownError) -> None:
    """Those are r(), xi's dummies, and the effects and residuals that options save."""
    memory = session.memory
    session.results = why
    names = [found[2] for found in _MAKES_VARIABLES.finditer(text) if re.fullmatch(r"\w+", found[2])]
    if "hdfe" in text:
        names += ["__hdfe", "_reghdfe", *re.findall(r"(\w+) ?= ?[\w#.]+", text.partition(",")[2])]
    if re.search(r"\bxi\b(?!, ?pre)", text) and re.search(r"\b[iI]\.|\x01", text):
        memory.columns = {name: column for name, column in memory.columns.items() if not name.startswith("_I")}
        names.append("_I")
    memory.unseen |= dict.fromkeys(names, why)


def forget_variables(command: Command, session: Session, why: UnknownError) -> bool:
    """Whether the statement can change only some variables, which are then forgotten."""
    memory = session.memory
    made = [word for found in _MAKES_VARIABLES.finditer(command.bare) for word in found[2].split()]
    if memory.lost is not None:
        return False
    if command.is_one_of("g:enerate", "egen", "replace", *vocabulary.MAKE_THEIR_FIRST):
        return _forget_the_first(command, session, why)
    if command.name == "drop" or command.is_one_of("ren:ame"):
        return _forget_the_named(command, session, why)
    if command.name == "xi":
        forget_what_a_fit_makes(command.bare, session, why)
        return "prefix" not in command.rest or bool(made)
    if command.name in vocabulary.MAKE_VARIABLES_BEGINNING:
        memory.unseen |= dict.fromkeys([vocabulary.MAKE_VARIABLES_BEGINNING[command.name], *made], why)
        session.last_sample = why
        return True
    if command.bare.startswith("duplicates tag"):
        memory.unseen |= dict.fromkeys(made, why)
        return True
    if made and command.is_one_of(*vocabulary.LEAVE_THE_DATA, "en:code", *vocabulary.CHANGE_WHAT_THEY_NAME):
        memory.unseen |= {re.split(r"\W", each)[0]: why for each in made}
        return True
    if not command.is_one_of(*vocabulary.CHANGE_WHAT_THEY_NAME):
        return False
    varlist = re.split(r"\(|,| if | in | [-0-9.]| (?:min|max|else|miss\w*|nonm\w*) ?[/=]", command.rest)[0]
    try:
        columns = steps.columns_of(re.sub(r"^(byte|int|long|float|double|str\w*) ", "", varlist), session)
    except (GstarError, UnknownError):
        return False
    is_in_place = command.name != "winsor2" or "replace" in command.rest
    for column in columns:
        if is_in_place:
            memory.forget(column, why)
        else:
            memory.unseen[column] = why
    return bool(columns)


def _forget_the_first(command: Command, session: Session, why: UnknownError) -> bool:
    memory = session.memory
    first = re.match(r"(?:(?:byte|int|long|float|double|str\w*) )?([^\s=,:]+)", command.rest)
    if first is None or not re.fullmatch(r"\w+", first[1]):
        memory.unseen[re.split(r"\W", first[1])[0] if first else ""] = why
        return command.name not in ("replace", "ereplace")
    if re.search(r"\b(after|before)\(", command.rest):
        memory.disordered = why
    if command.name == "predict":
        memory.unseen |= dict.fromkeys(re.findall(r"\w+", re.split(r",| if ", command.rest)[0])[1:], why)
    is_abbreviated = command.name == "replace" and first[1] not in memory.columns
    for column in [each for each in memory.columns if each.startswith(first[1])] if is_abbreviated else [first[1]]:
        memory.forget(column, why)
    return True


def _forget_the_named(command: Command, session: Session, why: UnknownError) -> bool:
    """A `drop` of variables, or a `rename` of one, can change only those that fit its words."""
    memory, words = session.memory, command.rest.split()
    pattern = r"[\w*?]+" if command.name == "drop" else r"\w+"
    if not all(re.fullmatch(pattern, word) for word in words) or {"if", "in", "_all", "*"} & set(words):
        return False
    for word in words if command.name == "drop" else words[:1]:
        for name in (
            [word] if word in memory.columns else [each for each in memory.columns if matches(f"{word}*", each)]
        ):
            memory.forget(name, why)
    if command.name != "drop":
        memory.disordered = why
        for name in words[1:]:
            memory.forget(name, why)
    return True
