"""Reads an estimation command of Stata or R into the fields of a request. Nothing in it is ever executed."""

import re

import pyarrow as pa

from gstar_core.commands.r.estimators import translate_r
from gstar_core.commands.stata.pasted import translate_stata
from gstar_core.commands.translation import Beside, Translation
from gstar_core.data.spellings import own_names
from gstar_core.limits import Limits

__all__ = ["Beside", "Translation", "model_field", "translate"]

_OPENS_AS_R = re.compile(r"(?:\s*#[^\n]*\n)*[\s>]*[\w.:$]+(?:\[\[[^\n]{0,80}?\]\])?\s*(?:\(|<-|=|\|>|%>%)")


def model_field(text: str) -> str:
    """Whether it is a `formula` or a `command`, whose `~` follows Stata's `if` or lies in R's brackets."""
    outcome, tilde, _ = text.partition("~")
    is_one_outcome = re.fullmatch(r"\s*(`[^`]*`|[\w.]*(\s*\(.*\))?)\s*", outcome, re.DOTALL)
    is_closed = outcome.count("(") == outcome.count(")") or "`" in outcome
    return "formula" if tilde and is_one_outcome and is_closed else "command"


def translate(command: str, schema: pa.Schema, limits: Limits, beside: Beside) -> Translation:
    limits.require("max_formula_length", len(command), "the command's length", "command")
    columns = {name: schema.field(name) for name in own_names(schema)}
    return (translate_r if _OPENS_AS_R.match(command) else translate_stata)(command, columns, limits, beside)
