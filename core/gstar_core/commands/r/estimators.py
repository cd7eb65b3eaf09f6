"""Translates an R script whose last line fits a model."""

from gstar_core.commands.r import base_r, estimatr, felm, fixest
from gstar_core.commands.r.arguments import Arguments
from gstar_core.commands.r.model import RModel
from gstar_core.commands.r.script import last_call
from gstar_core.commands.r.shown import OF_THE_DISPLAY, shown_fit
from gstar_core.commands.translation import Beside, Columns, Translation
from gstar_core.limits import Limits

_PACKAGES = {function: package for package in (fixest, felm, estimatr, base_r) for function in package.FORMALS}


def translate_r(text: str, columns: Columns, limits: Limits, beside: Beside) -> Translation:
    """The model, rows and variance of the script's last call. Whatever has no known meaning is refused by name."""
    display = shown_fit(last_call(text, columns, limits), _PACKAGES)
    package = _PACKAGES[display.fit.function]
    arguments = Arguments(display.fit, package.FORMALS[display.fit.function])
    model = RModel(arguments, columns, limits, beside, is_fixest=package is fixest)
    package.read(model, display)
    display.arguments.finish(OF_THE_DISPLAY)
    return model.finished()
