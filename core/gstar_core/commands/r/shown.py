"""Finds the fit inside the calls that only show it, such as `summary()` and `coeftest()`."""

from collections.abc import Collection
from dataclasses import dataclass

from gstar_core.commands.r.arguments import Arguments
from gstar_core.commands.r.syntax import r_call
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.errors import in_words
from gstar_core.language.syntax import Call, Node

_FORMALS = {
    "summary": ("object", "vcov", "cluster", "ssc"),
    "coeftable": ("object", "vcov", "ssc", "cluster"),
    "coeftest": ("x", "vcov."),
    "etable": ("x",),
    "print": ("x",),
    "tidy": ("x",),
}
OF_THE_DISPLAY = ("digits", "conf.int")
"""Arguments that change no figure."""


@dataclass(frozen=True)
class Shown:
    fit: Call
    function: str | None
    """The call around the fit that says which variance to show, if any does."""
    arguments: Arguments
    """Those of that call, without the fit."""


def shown_fit(statement: Node, estimators: Collection[str]) -> Shown:
    """The estimation call in a statement, with the options under which it is shown."""
    function = None
    options = Arguments(r_call("summary"), ())
    while isinstance(statement, Call) and statement.function in _FORMALS:
        given = Arguments(statement, _FORMALS[statement.function])
        inner = given.required(_FORMALS[statement.function][0])
        if statement.function == "coeftest" or given.left.keys() - set(OF_THE_DISPLAY):
            if function is not None:
                raise not_honoured(f"{function}() of {statement.function}()", "choose the variance in one call")
            function, options = statement.function, given
        statement = inner
    if not isinstance(statement, Call):
        raise unreadable(
            "send one call, such as feols(y ~ x | firm, data), or the line that fits the model and then its summary"
        )
    if statement.function not in estimators:
        raise not_honoured(f"the function {statement.function}()", f"of R's, gstar reads {in_words(list(estimators))}")
    return Shown(statement, function, options)
