"""Reads an estimation command of Stata or R into the fields of a request. Nothing in it is ever executed."""

import re

import pyarrow as pa

from gstar_core.commands.r.estimators import translate_r
from gstar_core.commands.stata.estimators import translate_stata
from gstar_core.commands.translation import Beside, Translation
from gstar_core.data.spellings import own_names
from gstar_core.limits import Limits

__all__ = ["Beside", "Translation", "translate"]

_OPENS_AS_R = re.compile(r"(?:\s*#[^\n]*\n)*[\s>]*[\w.:$]+(?:\[\[[^\n]{0,80}?\]\])?\s*(?:\(|<-|=|\|>|%>%)")


def translate(command: str, schema: pa.Schema, limits: Limits, beside: Beside) -> Translation:
    limits.require("max_formula_length", len(command), "the command's length", "command")
    columns = {name: schema.field(name).type for name in own_names(schema)}
    return (translate_r if _OPENS_AS_R.match(command) else translate_stata)(command, columns, limits, beside)
