"""Which of a formula's columns a name in `margins` stands for."""

from collections.abc import Sequence
from contextlib import suppress

from gstar_core.errors import InputError, suggestion, unsupported
from gstar_core.language.formula import Formula
from gstar_core.language.grammar import parse
from gstar_core.language.shifts import shifts_as_columns
from gstar_core.language.syntax import Name
from gstar_core.language.variables import Variable, without_factor_function


def regressors_of(formula: Formula) -> list[Variable]:
    """The variables in the terms that have coefficients."""
    return [variable for term in (*formula.terms, *formula.endogenous) for variable in term]


def margin_column(text: str, formulas: Sequence[Formula]) -> str:
    """It may be written `x`, `C(x)`, `i.x` or `l(x)`. Refuses one whose effect the coefficients do not give."""
    columns = [name for formula in formulas for variable in regressors_of(formula) for name in variable.columns]
    name = text
    with suppress(InputError):
        node = shifts_as_columns(without_factor_function(parse(text[:1000], "margins")), "margins", [])
        name = node.name if isinstance(node, Name) and text not in columns else text
    for formula in formulas:
        absorbed = (variable for term in (*formula.effects, *formula.slopes, formula.offsets) for variable in term)
        if any(name in variable.columns for variable in absorbed):
            detail = (
                f"'{name}' is in an offset or an absorbed effect, which has no coefficient; write it as a regressor"
            )
            raise unsupported("margins", detail)
    if name not in columns:
        detail = f"'{text[:80]}' is no column of which a regressor is made; {suggestion(text, columns)}"
        raise InputError("unknown_term", detail, "margins")
    return name
